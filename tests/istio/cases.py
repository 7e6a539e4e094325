"""A small mesh, and a table of rules for it. records.json says what the real istiod makes of each."""

from dataclasses import dataclass

from edgeplace.snapshot.nodes import HOSTNAME, REGION, ZONE
from edgeplace_lab.sandbox.daemon.mesh.callers import SUBZONE, Caller
from tests.support import manifests as m

ROOT, HOST, PUBLIC_NAME = "istio-system", "web.shop.svc.cluster.local", "web.example.org"
NODES = [
    *map(m.node, ("harbour-1", "harbour-2", "ridge-1")),
    m.node("cloud-1", region="central"),
    m.node("isle-1", region="west"),
    *(m.node(f"ridge-{rack}", labels={SUBZONE: rack}) for rack in "abc"),
    m.node("harbour-a", labels={SUBZONE: "a"}),
]
CALLERS = {
    "sidecar": Caller.of_load("sidecar", "shop", NODES[0]),
    "sidecar in front": Caller.of_load("sidecar", "front", NODES[0]),
    "gateway": Caller.of_load("gateway", "shop", NODES[0]),
    "waypoint": Caller.of_load("waypoint", "shop", NODES[0]),
}


def pod(app, node, *, ready=True, labels=None):
    """`ready` is both what the sandbox's kubelet is asked for, and what it then reports."""
    template = m.deployment(app, cpu="10m", memory="1Mi", nodeName=node)["spec"]["template"]
    metadata = {
        "name": f"{app}-{node}" + ("" if ready else "-new"),
        "namespace": "shop",
        "labels": {"app": app} | (labels or {}),
        "annotations": {"sandbox.edgeplace.dev/ready": str(ready)},
    }
    status = {"podIP": "127.128.0.1", "conditions": [{"type": "Ready", "status": str(ready)}]}
    return {"apiVersion": "v1", "kind": "Pod", **template, "metadata": metadata, "status": status}


def service(name, **spec):
    manifest = m.service(name, "shop")
    manifest["metadata"]["labels"] = {"istio.io/use-waypoint": "waypoint"}
    manifest["spec"] |= spec
    return manifest


PODS = [
    *(pod("web", node, labels={"version": "v1"}) for node in ("harbour-1", "ridge-1", "isle-1")),
    *(pod("web", node, labels={"version": "v2"}) for node in ("harbour-2", "cloud-1")),
    *(pod("racked", node) for node in ("harbour-1", "harbour-a", "ridge-a", "ridge-b", "ridge-c")),
    *(pod("surging", node) for node in ("harbour-1", "ridge-1")),
    pod("surging", "harbour-1", ready=False),
    pod("relabelled", "harbour-1", labels={"istio-locality": "north.ridge"}),
    pod("relabelled", "harbour-2"),
]
SERVICES = [
    *map(service, ("web", "racked", "surging", "relabelled")),
    service("same-zone", selector={"app": "web"}, trafficDistribution="PreferSameZone"),
    service("same-node", selector={"app": "web"}, trafficDistribution="PreferSameNode"),
]


@dataclass
class Case:
    objects: list[dict]
    """Oldest first."""
    service: str = "web"


def rule(policy=None, name="web", namespace="shop", host=HOST, **spec):
    return m.destination_rule(
        name, namespace, host=host, **({} if policy is None else {"trafficPolicy": policy}), **spec
    )


def routes(*http, name="web", namespace="shop", hosts=(HOST,), **spec):
    manifest = m.destination_rule(name, namespace, hosts=list(hosts), http=list(http), **spec)
    return manifest | {"kind": "VirtualService"}


def to(*weights, **settings):
    """A route, from pairs of a subset and its weight."""
    destinations = [
        {"destination": {"host": HOST} | ({"subset": subset} if subset else {}), "weight": weight}
        for subset, weight in weights or [("", 100)]
    ]
    return {"route": destinations, **settings}


def locality(**setting):
    return {"loadBalancer": {"localityLbSetting": setting}}


def spread(shares, origin="north/harbour/*"):
    return locality(distribute=[{"from": origin, "to": shares}])


def tls(mode, seconds):
    """The stand-in has no TLS, so a connect timeout tells which rule a caller got."""
    return {"tls": {"mode": mode}, "connectionPool": {"tcp": {"connectTimeout": f"{seconds}s"}}}


def one(policy, service="web"):
    return Case([rule(policy, host=service)], service)


HOME = spread({"north/harbour/*": 99, "north/ridge/*": 1})
CLOUD, RIDGE = spread({"central/*": 100}), spread({"north/ridge/*": 100})
DETECT = {"outlierDetection": {"consecutive5xxErrors": 5}}
WEST = [{"from": "north", "to": "west"}]
VERSIONS = rule(subsets=[{"name": name, "labels": {"version": name}} for name in ("v1", "v2")])
ZONES = rule(subsets=[{"name": name, "labels": {ZONE: name}} for name in ("harbour", "ridge")])
GATEWAY = f"{ROOT}/sandbox"
PORT = {"port": {"number": 80}}
ROUND_ROBIN = {"loadBalancer": {"simple": "ROUND_ROBIN"}}
SELECTED, OTHERS = ({"matchLabels": {"app": app}} for app in ("load", "other"))

BALANCING = {
    "no rule": Case([]),
    "round robin": one(ROUND_ROBIN),
    "random": one({"loadBalancer": {"simple": "RANDOM"}}),
    "weights with a standby": one(HOME),
    "a region's share is split by pods": one(spread({"north/*": 90, "central/*": 10})),
    "an unlisted origin": one(spread({"central/*": 100}, origin="north/ridge/*")),
    "weights that are turned off": one(
        DETECT | locality(enabled=False, **HOME["loadBalancer"]["localityLbSetting"])
    ),
    "weights over subzones are rounded up": one(HOME, "racked"),
    "an unready pod is listed": one(HOME, "surging"),
    "an unready pod is left out if there can be a panic": one(
        HOME | {"outlierDetection": {"minHealthPercent": 1}}, "surging"
    ),
    "a pod's own locality label": one(HOME, "relabelled"),
    "outlier detection alone": one(DETECT),
    "outlier detection alone, over subzones": one(DETECT, "racked"),
    "failover to a region": one(DETECT | locality(failover=WEST)),
    "failover with no outlier detection": one(locality(failover=WEST)),
    "failover by region and zone": one(DETECT | locality(failoverPriority=[REGION, ZONE])),
    "failover by node": one(DETECT | locality(failoverPriority=[ZONE, HOSTNAME])),
    "failover by a label's value, then to a region": one(
        DETECT | locality(failoverPriority=["version=v2"], failover=WEST)
    ),
    "weights beside failoverPriority": one(
        DETECT | locality(failoverPriority=[ZONE], **HOME["loadBalancer"]["localityLbSetting"])
    ),
    "a Service that prefers its zone": Case([], "same-zone"),
    "a Service that prefers its node": Case([], "same-node"),
    "outlier detection on a Service that prefers its zone": one(
        {"outlierDetection": {"minHealthPercent": 1}}, "same-zone"
    ),
    "weights replace a Service's preference": one(CLOUD, "same-zone"),
    "zone-aware balancing": one({"loadBalancer": {"zoneAwareLbSetting": {"enabled": True}}}),
}

FAILING = {
    "ejection for lost connections only": one(
        HOME
        | {
            "outlierDetection": {
                "splitExternalLocalOriginErrors": True,
                "consecutiveLocalOriginFailures": 3,
                "consecutive5xxErrors": 0,
                "consecutiveGatewayErrors": 5,
                "maxEjectionPercent": 100,
                "minHealthPercent": 1,
                "interval": "1s",
                "baseEjectionTime": "1m30s",
            }
        }
    ),
    "no count of local failures": one(
        {"outlierDetection": {"splitExternalLocalOriginErrors": True, "consecutiveLocalOriginFailures": 0}}
    ),
    "a connection pool": one(
        {
            "connectionPool": {
                "tcp": {
                    "connectTimeout": "1500ms",
                    "maxConnections": 7,
                    "maxConnectionDuration": "1m",
                    "tcpKeepalive": {"time": "2s", "interval": "1500ms", "probes": 2},
                },
                "http": {
                    "http1MaxPendingRequests": 5,
                    "http2MaxRequests": 6,
                    "maxRetries": 4,
                    "maxRequestsPerConnection": 9,
                    "idleTimeout": "3s",
                },
            }
        }
    ),
    "a timeout and retries": Case(
        [routes(to(timeout="2s", retries={"attempts": 4, "perTryTimeout": "500ms", "backoff": "5ms"}))]
    ),
    "no retries": Case([routes(to(retries={"attempts": 0}))]),
    "retries of a status at other localities": Case(
        [routes(to(retries={"attempts": 6, "retryOn": "503,reset", "retryRemoteLocalities": True}))]
    ),
}

LOOKUP = {
    "of two rules the older policy survives": Case([rule(CLOUD, "older"), rule(RIDGE, "newer")]),
    "a caller's namespace shadows": Case([rule(CLOUD), rule(RIDGE, namespace="front")]),
    "an exact host beats a wildcard": Case([rule(CLOUD, "all", host="*.local"), rule(RIDGE)]),
    "the root namespace comes last": Case([rule(CLOUD, namespace=ROOT), rule(RIDGE, host="*.local")]),
    "a private rule": Case([rule(CLOUD, exportTo=["."])]),
    "a rule exported to another namespace only": Case([rule(CLOUD, exportTo=["front"])]),
    "an exact host that is exported elsewhere hides a wildcard": Case(
        [rule(CLOUD, exportTo=["front"]), rule(RIDGE, "all", host="*.local")]
    ),
    "a newer public rule beside one exported by name": Case(
        [rule(CLOUD, "a", exportTo=["front"]), rule(RIDGE, "b")]
    ),
    "an older public rule beside one exported by name": Case(
        [rule(RIDGE, "a"), rule(CLOUD, "b", exportTo=["front"])]
    ),
    "a root rule that turns TLS off for one namespace": Case(
        [rule(tls("DISABLE", 1), namespace=ROOT, host="*.local", exportTo=["front"])]
    ),
    "a root rule for gateways only hides the weights from them": Case(
        [rule(tls("SIMPLE", 1), namespace=ROOT, exportTo=[ROOT]), rule(HOME)]
    ),
    "of two mesh-wide rules the older wins, not the first by name": Case(
        [
            rule(tls("ISTIO_MUTUAL", 1), "older", ROOT, "*.local"),
            rule(tls("DISABLE", 2), "newer", ROOT, "*.local"),
        ]
    ),
    "a host's rule inherits nothing from a mesh-wide one": Case(
        [rule(tls("ISTIO_MUTUAL", 1), namespace=ROOT, host="*.local"), rule(HOME)]
    ),
    "a user's rule with only TLS": one({"tls": {"mode": "ISTIO_MUTUAL"}}),
    "a rule that selects the caller": Case([rule(CLOUD), rule(RIDGE, "z", workloadSelector=SELECTED)]),
    "a rule that selects others in the Service's namespace": Case(
        [rule(CLOUD), rule(RIDGE, "z", workloadSelector=OTHERS)]
    ),
    "a rule that selects others hides the weights from its namespace": Case(
        [rule(CLOUD), rule(RIDGE, namespace="front", workloadSelector=OTHERS)]
    ),
    "a private rule beside one that selects others": Case(
        [rule(CLOUD, exportTo=["."]), rule(RIDGE, "z", workloadSelector=OTHERS)]
    ),
    "a port's policy masks": one(CLOUD | DETECT | {"portLevelSettings": [PORT | ROUND_ROBIN]}),
    "a subset's balancer masks": Case(
        [rule(CLOUD | DETECT, subsets=[{"name": "a", "trafficPolicy": ROUND_ROBIN}]), routes(to(("a", 1)))]
    ),
    "a subset's port masks everything": Case(
        [
            rule(
                CLOUD | DETECT,
                subsets=[{"name": "a", "trafficPolicy": {"portLevelSettings": [PORT | ROUND_ROBIN]}}],
            ),
            routes(to(("a", 1))),
        ]
    ),
}

ROUTES = {
    "routes that name no gateway": Case([VERSIONS, routes(to(("v1", 70), ("v2", 30)))]),
    "routes by the caller's zone": Case(
        [
            ZONES,
            routes(
                to(("harbour", 100), match=[{"sourceLabels": {ZONE: "ridge"}}]),
                to(("harbour", 0), ("ridge", 100), match=[{"sourceLabels": {ZONE: "harbour"}}]),
                to(),
            ),
        ]
    ),
    "routes by the caller's namespace": Case(
        [VERSIONS, routes(to(("v2", 1), match=[{"sourceNamespace": "front"}]), to(("v1", 1)))]
    ),
    "a route to a subset that is not defined": Case([routes(to(("v3", 100)))]),
    "a gateway's own routes": Case(
        [VERSIONS, routes(to(("v2", 1), timeout="3s"), hosts=[PUBLIC_NAME], gateways=[GATEWAY])]
    ),
    "routes for a gateway and the mesh": Case(
        [
            VERSIONS,
            routes(
                to(("v2", 1), match=[{"gateways": [GATEWAY]}]),
                to(("v1", 1)),
                hosts=[HOST, PUBLIC_NAME],
                gateways=["mesh", GATEWAY],
            ),
        ]
    ),
    "of two sets of routes the older wins": Case(
        [VERSIONS, routes(to(("v1", 1)), name="older"), routes(to(("v2", 1)), name="newer")]
    ),
    "private routes beat older public ones": Case(
        [VERSIONS, routes(to(("v1", 1))), routes(to(("v2", 1)), namespace="front", exportTo=["."])]
    ),
    "no route matches": Case([routes(to(match=[{"headers": {"user": {"exact": "ada"}}}]))]),
}

CHECKED = {
    "a weight of zero": one(spread({"a/b/*": 100, "a/c/*": 0})),
    "weights that total 99": one(spread({"a/b/*": 70, "a/c/*": 29})),
    "origins that overlap": one(
        locality(distribute=[{"from": origin, "to": {"north/*": 100}} for origin in ("a/*", "a/b/*")])
    ),
    "a wide origin after a narrow one": one(
        locality(distribute=[{"from": origin, "to": {"north/*": 100}} for origin in ("a/b/*", "a/*")])
    ),
    "a whole region after one of its zones": one(
        locality(distribute=[{"from": origin, "to": {"north/*": 100}} for origin in ("a/b/*", "a")])
    ),
    "a locality with no region": one(spread({"/b/*": 100})),
    "a wildcard in the middle": one(spread({"*/b": 100})),
    "weights beside failover": one(locality(failover=WEST, **HOME["loadBalancer"]["localityLbSetting"])),
    "failover beside a priority of zones": one(locality(failover=WEST, failoverPriority=[ZONE])),
    "failover to a zone": one(locality(failover=[{"from": "north", "to": "west/isle"}])),
    "failover to the same region": one(locality(failover=[{"from": "north", "to": "north"}])),
    "weights beside zone-aware balancing": one(
        {"loadBalancer": HOME["loadBalancer"] | {"zoneAwareLbSetting": {"enabled": True}}}
    ),
    "an empty policy": one({}),
    "an empty connection pool": one({"connectionPool": {}}),
    "an empty policy for a port": one({"portLevelSettings": [PORT]}),
    "local failures that are not split off": one({"outlierDetection": {"consecutiveLocalOriginFailures": 3}}),
    "ejecting 101%": one({"outlierDetection": {"maxEjectionPercent": 101}}),
    "bad weights for a port": one({"portLevelSettings": [PORT | spread({"a/*": 99})]}),
    "bad weights for a subset": Case([rule(subsets=[{"name": "a", "trafficPolicy": spread({"a/*": 99})}])]),
    "a subset with a dot in its name": Case([rule(subsets=[{"name": "eu.west"}])]),
    "a subset that is defined twice": Case([rule(subsets=[{"name": "a"}, {"name": "a"}])]),
    "a rule exported to all and to one": Case([rule(HOME, exportTo=["*", "front"])]),
    "an exported rule with a selector": Case([rule(HOME, exportTo=["front"], workloadSelector=OTHERS)]),
    "a lone destination of weight zero": Case([routes(to(("", 0)))]),
    "route weights that are all zero": Case([routes(to(("a", 0), ("b", 0)))]),
    "a negative route weight": Case([routes(to(("a", -1), ("b", 5)))]),
    "a route with no destination": Case([routes({"timeout": "1s"})]),
    "retry conditions with no attempts": Case([routes(to(retries={"retryOn": "503"}))]),
    "an unknown retry condition": Case([routes(to(retries={"attempts": 1, "retryOn": "sometimes"}))]),
}

CASES = BALANCING | FAILING | LOOKUP | ROUTES | CHECKED
