"""One pass of every controller. `run`, `plan`, `explain` and `simulate` all call `decide`."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from edgeplace.cluster.draw import SiteDraw, site_draws
from edgeplace.cluster.topology import Topology
from edgeplace.cluster.view import ClusterView
from edgeplace.controllers import edgesite, job, node
from edgeplace.controllers.appgraph.reconcile import AppGraphController, AppPlan
from edgeplace.controllers.energybudget import Account
from edgeplace.plan.faults import Faults
from edgeplace.plan.packing import Packer, pack_now
from edgeplace.plan.power import PowerUsage
from edgeplace.plan.settings import Settings
from edgeplace.plan.solving import Solver
from edgeplace.plan.writes import Write
from edgeplace.scheduling.reservations import Reservations
from edgeplace.snapshot.base import Key
from edgeplace.snapshot.cluster import Snapshot

_RELEASE_REVIEW = 1.0

Usages = Mapping[Key, PowerUsage | None]
"""What each app under a budget drew when it was last decided. None is for an app that had no plan."""


@dataclass(frozen=True, eq=False)
class Plan:
    apps: tuple[AppPlan, ...]
    batch: job.BatchPlan
    others: tuple[tuple[Write, ...], ...]
    """Sequences for sites, budgets, nodes, and apps that vanished without their finalizer."""
    recheck: float | None
    """Seconds after which what is not an app needs another pass."""
    topology: Topology
    usages: Usages
    """For the next pass, which may take only some of a budget's apps."""
    draws: Mapping[str, SiteDraw] = field(default_factory=dict)
    """By site, with the apps as planned."""

    def sequences(self) -> Iterator[tuple[Write, ...]]:
        """Each is made in order, and does not depend on the others."""
        yield from filter(None, (*(app.writes for app in self.apps), self.batch.writes, *self.others))


def decide(
    snapshot: Snapshot,
    settings: Settings,
    solver: Solver,
    only: Collection[Key] | None = None,
    refusals: Mapping[Key, str] | None = None,
    earlier: Topology | None = None,
    on_fault: Callable[[str, Exception], None] | None = None,
    usages: Usages | None = None,
    packer: Packer | None = pack_now,
) -> Plan:
    """The writes that bring the cluster closer to what its resources ask for.

    `only` limits the pass to some apps. Budgets count the others by `usages`, which are the last plan's.
    `refusals` says, by app, why its last writes were refused. `earlier` is the last plan's topology, which
    only saves time. With no `packer`, Jobs are left for another pass.
    With `on_fault`, a step that raises is reported by its subject and left out, and the others go on.
    """
    cluster, faults = ClusterView.of(snapshot, earlier), Faults(on_fault)
    reservations = Reservations(cluster)
    graphs = AppGraphController(cluster, settings, solver, reservations, faults)

    accounts = _open_accounts(snapshot, settings, faults)
    plans: dict[Key, AppPlan] = {}
    due = {key for key in (snapshot.apps if only is None else only) if settings.manages(key.namespace)}
    covered = {app.key for account in accounts for app in account.apps}
    drawn = {key: usage for key, usage in (usages or {}).items() if key in covered and key not in due}
    for key in (key for key in snapshot.apps if key in due):
        graph = snapshot.apps[key]
        prices = [account.price for account in accounts if account.resource.covers(graph)]
        price, refusal = sum(prices) if prices else None, (refusals or {}).get(key)
        if plan := faults.about(f"AppGraph {key}").attempt(graphs.reconcile, graph, price, refusal):
            plans[key] = plan
            drawn |= {key: plan.power} if key in covered else {}
    orphans = graphs.release_orphans()

    draws = faults.about("Sites' power").attempt(_draws, cluster, reservations, plans) or {}
    online = {key: (plans.get(key) or app).status.online for key, app in snapshot.apps.items()}
    others: list[Sequence[Write] | None] = [
        *(
            faults.about(f"EnergyBudget {a.resource.key}").attempt(_close, a, plans, drawn, draws)
            for a in accounts
        ),
        *(release.writes for release in orphans),
        *(
            faults.about(f"EdgeSite {s.name}").attempt(edgesite.reconcile, s, cluster, draws.get(s.name))
            for s in snapshot.sites.values()
        ),
        *([write] for write in faults.about("Nodes").attempt(node.reconcile, cluster, online) or ()),
    ]
    batch = job.BatchPlan()
    if packer:
        batch = faults.about("Jobs").attempt(job.reconcile, cluster, settings, reservations, packer) or batch

    waits = [batch.recheck, *(_RELEASE_REVIEW for release in orphans if not release.done)]
    sequences = tuple(tuple(writes) for writes in others if writes)
    recheck = min(filter(None, waits), default=None)
    return Plan(tuple(plans.values()), batch, sequences, recheck, cluster.topology, drawn, draws)


def _draws(
    cluster: ClusterView, reservations: Reservations, plans: Mapping[Key, AppPlan]
) -> dict[str, SiteDraw]:
    loads = ((plans.get(key) or app).status.load for key, app in cluster.snapshot.apps.items())
    return site_draws(cluster, reservations.loads.other_cores(), cluster.topology.link_shares(loads))


def _open_accounts(snapshot: Snapshot, settings: Settings, faults: Faults) -> list[Account]:
    """One whose price cannot be worked out is left out, so that its apps are still reconciled."""

    def priced(account: Account) -> bool:
        return faults.about(f"EnergyBudget {account.resource.key}").attempt(lambda: account.price) is not None

    budgets = (budget for key, budget in sorted(snapshot.budgets.items()) if settings.manages(key.namespace))
    return list(filter(priced, (Account(budget, snapshot) for budget in budgets)))


def _close(
    account: Account, plans: Mapping[Key, AppPlan], usages: Usages, draws: Mapping[str, SiteDraw]
) -> list[Write]:
    """An app with no plan goes on running, so its power is unknown and not zero."""
    apps = {app.key: app for app in account.apps}
    if not apps.keys() <= usages.keys() or (apps and apps.keys().isdisjoint(plans)):
        return []
    statuses = ((plans.get(key) or app).status for key, app in apps.items() if usages[key] is None)
    unknown = any(service.running_on for status in statuses for service in status.services)
    return account.writes([usage for key in apps if (usage := usages[key])], not unknown, draws)
