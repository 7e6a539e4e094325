"""A random cluster and what befalls it. It follows from the seed alone, so it needs no operator to run."""

import random
from dataclasses import dataclass, field

from tests.support.manifests import chain, deployment, node, site

STRATEGIES = {
    "default": {"type": "RollingUpdate"},
    "surge 1, unavailable 0": {
        "type": "RollingUpdate",
        "rollingUpdate": {"maxSurge": 1, "maxUnavailable": 0},
    },
    "surge 0, unavailable 1": {
        "type": "RollingUpdate",
        "rollingUpdate": {"maxSurge": 0, "maxUnavailable": 1},
    },
    "surge 100%, unavailable 50%": {
        "type": "RollingUpdate",
        "rollingUpdate": {"maxSurge": "100%", "maxUnavailable": "50%"},
    },
    "Recreate": {"type": "Recreate"},
    "StatefulSet": None,
}
MOVE_TIMEOUT = 90
_SITES = ("harbour", "ridge", "cloud")
_PAUSES = (0, 5, 5, 10, 20, 45, 100, 400)


@dataclass
class Service:
    name: str
    app: str
    strategy: str
    replicas: int
    cpu: int
    options: dict
    """Its further fields in the AppGraph."""
    do_not_disrupt: bool

    @property
    def kind(self):
        return "StatefulSet" if self.strategy == "StatefulSet" else "Deployment"

    def workload(self):
        notes = {"karpenter.sh/do-not-disrupt": "true"} if self.do_not_disrupt else None
        manifest = deployment(self.name, replicas=self.replicas, cpu=f"{self.cpu}m", annotations=notes)
        if strategy := STRATEGIES[self.strategy]:
            manifest["spec"]["strategy"] = strategy
        return manifest | {"kind": self.kind}


@dataclass
class Scenario:
    seed: int
    mechanism: str
    nodes: dict
    """The cores of each. A node's site is the start of its name."""
    services: dict
    apps: dict
    """The placement policy of each."""
    budgets: list
    """Each is the services that it covers, and its limit."""
    max_moves: int
    skew: int
    solver_delay: int
    eager: bool
    steps: list = field(default_factory=list)
    """Each is a time, the name of a method of `Disturbances`, and its arguments."""

    def infrastructure(self):
        yield site("harbour", links={"ridge": "5ms", "cloud": "20ms"})
        yield site("ridge")
        yield site("cloud", tier="Cloud")
        for name, cores in self.nodes.items():
            yield node(name, cpu=str(cores))
        for i, (names, limit) in enumerate(self.budgets):
            selector = {"matchExpressions": [{"key": "app", "operator": "In", "values": names}]}
            spec = {"selector": selector, **limit}
            yield {"kind": "PodDisruptionBudget", "metadata": {"name": f"budget-{i}"}, "spec": spec}

    def graph(self, app):
        services = [
            {"name": each.name, "cycles": "200M", "workload": {"kind": each.kind}, **each.options}
            for each in self.services.values()
            if each.app == app
        ]
        fixed = {"objective": "Latency", "cooldown": "1m", "moveTimeout": f"{MOVE_TIMEOUT}s"}
        return chain(app, services, placement=fixed | self.apps[app])

    def describe(self):
        yield f"cores {self.nodes}, budgets {self.budgets}, apps {self.apps}"
        flags = ("mechanism", "max_moves", "skew", "solver_delay", "eager")
        yield ", ".join(f"{flag} {getattr(self, flag)}" for flag in flags)
        for each in self.services.values():
            held = ", do-not-disrupt" * each.do_not_disrupt
            size = f"{each.replicas} x {each.cpu}m"
            yield f"{each.app}/{each.name}: {size}, {each.strategy}{held} {each.options}"


def scenario_of(seed):
    rng = random.Random(seed)
    names = ["harbour-1", "ridge-1", *rng.sample(["harbour-2", "ridge-2", "cloud-1"], rng.randint(1, 2))]
    owners = rng.choice(
        [["shop"], ["shop"], ["shop"] * 2, ["shop"] * 2, ["shop", "blog"], ["shop", "shop", "blog"]]
    )
    services = {
        name: _service(rng, name, app) for name, app in zip(("web", "api", "db"), owners, strict=False)
    }
    limit = rng.choice(
        [{"maxUnavailable": 1}, {"maxUnavailable": 1}, {"maxUnavailable": 0}, {"minAvailable": 1}]
    )
    scenario = Scenario(
        seed=seed,
        mechanism="Pods" if seed % 2 else "Template",
        nodes={name: rng.choice([2, 4, 4]) for name in sorted(names)},
        services=services,
        apps={
            app: {"enforcement": rng.choice(["Standby", "Strict"]), "maxMoves": rng.choice([1, 3])}
            for app in dict.fromkeys(owners)
        },
        budgets=rng.choice(
            [[], [], [(["web"], limit)], [(list(services), limit)], [(list(services), limit)]]
        ),
        max_moves=rng.choice([1, 50, 50]),
        skew=rng.choice([0, 0, 0, 30, -30, 7200, -7200]),
        solver_delay=rng.choice([0, 0, 0, 10]),
        eager=rng.random() < 0.2,
    )
    time = rng.choice([0, 100, 100])
    for _ in range(rng.randint(1, 5)):
        time += rng.choice(_PAUSES)
        scenario.steps += [(time + later, *step) for later, *step in _disturbance(rng, scenario)]
    if scenario.mechanism == "Pods" and rng.random() < 0.3:
        start = max(rng.choice(scenario.steps)[0] + rng.choice([-5, 5, 10]), 0)
        scenario.steps += [
            (start, "cut_webhook", True),
            (start + rng.choice([20, 200]), "cut_webhook", False),
        ]
    # A pin does most harm once its app can no longer be planned.
    if rng.random() < 0.15:
        start = rng.choice(scenario.steps)[0] + 5
        scenario.steps += [
            (start, "spoil_graph", "shop", True),
            (start + 5, rng.choice(["lose", "delete_node"]), "harbour-1"),
        ]
    scenario.steps.sort(key=lambda step: step[0])
    return scenario


def _service(rng, name, app):
    replicas = rng.choice([1, 1, 2, 2, 3])
    chances = {
        ("allowDowntime", True): 0.7,
        ("allowCloud", False): 0.3,
        ("placement", "Fixed"): 0.04,
        ("sites", 2): 0.15 * (replicas > 1),
    }
    options = dict(option for option, chance in chances.items() if rng.random() < chance)
    strategy, cpu = rng.choice(list(STRATEGIES)), rng.choice([500, 500, 1000])
    return Service(name, app, strategy, replicas, cpu, options, do_not_disrupt=rng.random() < 0.04)


def _disturbance(rng, scenario):
    """Its steps, each with the seconds after the first at which it comes."""
    # The users are at harbour, so that is where most pods are.
    where = rng.choice(["harbour-1", *scenario.nodes])
    service, app = rng.choice(list(scenario.services)), rng.choice(list(scenario.apps))
    zone, later = rng.choice(_SITES), rng.choice([20, 60, 200, 500])
    better = (0, "speed_up", rng.choice(_SITES[1:]), rng.choice(["4GHz", "8GHz"]))

    def perhaps(*step):
        return [(later, *step)] * (rng.random() < 0.5)

    flaps = [(110 * i + t, act, where) for i in range(3) for t, act in ((0, "lose"), (60, "bring_back"))]
    return rng.choice(
        [
            [(0, "lose", where), *perhaps("bring_back", where)],
            [(0, "lose", where), *perhaps("delete_node", where)],
            [(0, "delete_node", where)],
            [(0, "cordon", where, True), *perhaps("cordon", where, False)],
            [(0, "add_node", f"{zone}-3", rng.choice([2, 4]))],
            flaps,
            [(0, "break_node", where)],
            [
                (0, "break_node", "ridge-1"),
                rng.choice([(0, "speed_up", "ridge", "8GHz"), (0, "lose", "harbour-1")]),
            ],
            [(0, "slow_down", where)],
            [better],
            [better],
            [(0, "scale", service, rng.choice([0, 1, 2, 3])), *perhaps("scale", service, 2)],
            [(0, "scale", service, rng.choice([4, 5, 6])), *perhaps("scale", service, 1)],
            [(0, "release", service, str(rng.randrange(2, 99)))],
            [(0, "release", service, "bad"), *perhaps("release", service, "mended")],
            [(0, "keep_out_of", service, zone, rng.choice(["edit", "apply"]))],
            [
                (20 * i, "reapply", service, rng.choice(["apply", "replace"]))
                for i in range(rng.choice([1, 1, 4]))
            ],
            [(0, "spoil_graph", app, True), *perhaps("spoil_graph", app, False)],
            [(0, "spoil_site", zone, True), *perhaps("spoil_site", zone, False)],
            [(0, "spoil_annotation", service, rng.randrange(3)), (later, "reapply", service, "replace")],
            [(0, "delete_workload", service), *perhaps("reapply", service, "replace")],
            [(0, "crash", rng.randrange(4), later), rng.choice([better, (0, "lose", where)])],
            [(0, "race", rng.randint(1, 3)), rng.choice([better, (0, "cordon", where, True)])],
        ]
    )
