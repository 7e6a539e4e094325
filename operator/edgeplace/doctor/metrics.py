"""Checks on what Prometheus has, as the operator would read it."""

from collections.abc import Iterator

from edgeplace.api.reasons import ConditionType
from edgeplace.cluster.sites import site_doubts
from edgeplace.cluster.topology import Topology
from edgeplace.doctor.findings import Finding
from edgeplace.snapshot.cluster import Snapshot
from edgeplace.snapshot.readings import Readings
from edgeplace.wording import some
from edgeplace_solvers.online.battery import Battery


def check_metrics(snapshot: Snapshot, topology: Topology) -> Iterator[Finding]:
    readings = snapshot.readings
    if not readings.enabled:
        yield Finding(
            "Prometheus", "warn", "none is given, so metrics were not checked", _how_to_reach(snapshot)
        )
        return
    if readings.failure:
        remedy = (
            "check --prometheus-url, its token and CA, any --queries, and that no NetworkPolicy is in the way"
        )
        yield Finding("Prometheus", "fail", readings.failure, remedy)
        return
    yield Finding("Prometheus", "ok", "it answers")

    ready = [name for name, node in snapshot.nodes.items() if node.ready]
    if unseen := [name for name in ready if name not in readings.busy]:
        message = f"no node_cpu_seconds_total for {some(unseen)}, so other work there goes unseen"
        remedy = "run node_exporter on every node, and scrape it with a `node` label that is the Node's name"
        if readings.unmatched:
            message += f", while that from {some(readings.unmatched)} matches no Node"
        yield Finding("Node metrics", "warn", message, remedy)
    elif ready:
        yield Finding("Node metrics", "ok", "every ready node's CPU use is known")
    if unseen := [
        name for name in ready if topology.figures[topology.node_index[name]].frequency_from == "Default"
    ]:
        message = f"the speed of {some(unseen)} is neither measured nor declared, so a default is used"
        remedy = "set spec.hardware[].frequency in the EdgeSite: node_exporter finds no cpufreq on most VMs"
        yield Finding("Node metrics", "warn", message, remedy)

    if readings.pod_cpu:
        yield Finding("Container metrics", "ok", "the CPU use of pods is known")
    elif snapshot.pods:
        message = "no container_cpu_usage_seconds_total for any pod, so waits may be taken for work"
        remedy = "scrape the kubelets' /metrics/cadvisor, or declare each service's `cycles`"
        yield Finding("Container metrics", "warn", message, remedy)
    yield from _check_requests(readings)
    for site in snapshot.sites.values():
        for doubt in site_doubts(site, topology):
            yield Finding(
                "Measurements", "warn", f"{site.name}: {doubt}", f"kubectl edit edgesite {site.name}"
            )
    for app in snapshot.apps.values():
        if (
            condition := app.status.condition(ConditionType.METRICS_PLAUSIBLE)
        ) and condition.status == "False":
            remedy = f"kubectl edit appgraph {app.name} -n {app.namespace}"
            yield Finding("Measurements", "warn", f"{app.key}: {condition.message}", remedy)

    for name, site in snapshot.sites.items():
        if battery := site.spec_or_defaults.battery:
            supply = readings.supplies.get(name)
            if battery.charge and supply and supply.charge is not None and not supply.problem:
                yield _charge_finding(name, Battery(battery.capacity, battery.reserve, supply.charge))
            else:
                problem = (supply and supply.problem) or "its charge is unknown"
                remedy = f"set spec.battery's queries and unit: kubectl edit edgesite {name}"
                yield Finding("Battery", "fail" if battery.charge else "warn", f"{name}: {problem}", remedy)


def _charge_finding(site: str, battery: Battery) -> Finding:
    message = f"{site} is at {battery.charge:.0%}"
    if not battery.spent:
        return Finding("Battery", "ok", message)
    remedy = f"compare its power with its harvest: kubectl describe edgesite {site}"
    return Finding("Battery", "warn", f"{message}, with a reserve of {battery.reserve:.0%}", remedy)


def _check_requests(readings: Readings) -> Iterator[Finding]:
    if called := {*readings.calls, *readings.ingress, *readings.arrivals, *readings.streams}:
        yield Finding("Request metrics", "ok", f"requests are seen to {some(sorted(called))}")
    else:
        message = "no requests are seen by Istio, Traefik or ingress-nginx, so declared rates are used"
        remedy = "send the app some requests, and scrape those proxies with `namespace` and `pod` labels"
        yield Finding("Request metrics", "warn", message, remedy)
    if readings.unmatched_backends:
        message = f"the ingress' requests to {some(readings.unmatched_backends)} match no Service"
        remedy = "use an Ingress or an HTTPRoute, or an IngressRoute with one rule and its Service's name"
        yield Finding("Request metrics", "warn", message, remedy)


def _how_to_reach(snapshot: Snapshot) -> str:
    names = ("prometheus-operated", "prometheus-k8s", "prometheus")
    if found := next((key for name in names for key in sorted(snapshot.services) if key.name == name), None):
        forward = f"kubectl -n {found.namespace} port-forward service/{found.name} 9090"
        return f"{forward}; then pass --prometheus-url http://localhost:9090"
    return "pass the --prometheus-url that the operator uses"
