"""Every check in turn. One that cannot be made never stops the others."""

from collections.abc import Iterator
from dataclasses import replace

from edgeplace.cluster.topology import Topology
from edgeplace.doctor.cluster import check_agents, check_nodes, check_pins, check_resources
from edgeplace.doctor.findings import Finding
from edgeplace.doctor.installation import check_crds, check_operator, check_permissions
from edgeplace.doctor.istio import check_istio, check_mesh_config
from edgeplace.doctor.metrics import check_metrics
from edgeplace.doctor.webhook import check_webhook
from edgeplace.kube import Api, ApiError
from edgeplace.observe.cache import Records, read_cluster
from edgeplace.observe.metrics import MetricsReader
from edgeplace.snapshot.base import Key
from edgeplace.snapshot.cluster import Snapshot
from edgeplace.wording import some

SHIPPED_ACCOUNT = Key("edgeplace-system", "edgeplace")

_KINDS = (
    "EdgeSite",
    "AppGraph",
    "EnergyBudget",
    "Node",
    "Namespace",
    "Pod",
    "Service",
    "Deployment",
    "StatefulSet",
    "DestinationRule",
    "VirtualService",
)


def examine(api: Api, metrics: MetricsReader | None, account: Key | None, now: float) -> Iterator[Finding]:
    yield Finding("Kubernetes", "ok", api.request("GET", "/version")["gitVersion"])
    yield check_crds(api)

    records, hidden = _read(api)
    snapshot = Snapshot(records, now=now)
    snapshot = replace(snapshot, readings=metrics.read(snapshot)) if metrics else snapshot
    topology, operator = Topology(snapshot), account or SHIPPED_ACCOUNT
    scales_frequency = any(site.frequency_scaling for site in topology.sites)
    yield from check_permissions(api, operator, account is not None, scales_frequency)
    yield check_operator(api, operator.namespace, now)
    yield from check_webhook(api, snapshot)
    if hidden:
        message = f"you may not list {some(sorted(hidden))}, so some checks are left out"
        yield Finding("Permissions", "warn", message, "run doctor as an administrator")

    if "Node" not in hidden:
        yield from check_nodes(snapshot, topology)
        yield from check_agents(topology)
        yield from check_resources(snapshot, topology)
    yield from check_pins(snapshot)
    if hidden.isdisjoint(("Pod", "DestinationRule", "VirtualService")):
        yield check_istio(snapshot)
        yield from check_mesh_config(api, snapshot)
    yield from check_metrics(snapshot, topology)


def _read(api: Api) -> tuple[Records, set[str]]:
    """And the kinds that the user may not list."""
    records, hidden = Records(), set()
    for kind in _KINDS:
        try:
            records |= read_cluster(api, [kind], lenient=True)
        except ApiError as error:
            if error.status != 403:
                raise
            hidden.add(kind)
    return records, hidden
