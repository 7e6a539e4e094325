"""From objects and metrics to a draft for each namespace."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

from edgeplace.api import DEFAULT_SITE
from edgeplace.cluster.sites import unknown_site
from edgeplace.cluster.topology import Topology
from edgeplace.draft.addresses import find_addresses
from edgeplace.draft.caveats import zone_note
from edgeplace.draft.evidence import Evidence
from edgeplace.draft.graph import Draft, Member, draft_graph
from edgeplace.draft.inventory import Inventory
from edgeplace.draft.objects import Program
from edgeplace.draft.policies import reason_to_stay, routed_service
from edgeplace.draft.roles import CONSUMER, TELEMETRY, find_roles
from edgeplace.draft.traffic import Labels, callees_in, find_traffic
from edgeplace.errors import InputError
from edgeplace.observe.autoscalers import Autoscaler
from edgeplace.observe.finder import NodeFinder
from edgeplace.snapshot.cluster import Snapshot
from edgeplace.wording import plural, some

Traffic = Sequence[tuple[Labels, float]]

_WHY_UNPLACEABLE = {
    "DaemonSet": "a DaemonSet runs on every node",
    "Job": "a Job serves no requests",
    "CronJob": "a CronJob serves no requests",
    "Pod": "a Pod with no owner cannot be moved",
}


def survey(
    snapshot: Snapshot, namespace: str, traffic: Traffic | None, site: str | None
) -> Mapping[str, Draft]:
    """`namespace` is where to look in `traffic` if the snapshot has no workloads at all."""
    topology, finder = Topology(snapshot), NodeFinder(snapshot, [])
    if site and topology.nodes and site not in topology.site_index:
        raise InputError(f"--site: {unknown_site(site, topology)}")

    def site_of(labels: Labels) -> str | None:
        node = finder.proxy(labels)
        return site or (node and _site_of(node, topology))

    names = sorted({workload.namespace for workload in snapshot.workloads.values()} or {namespace})
    drafts = {name: _draft(Inventory(snapshot, name), topology, traffic, site, site_of) for name in names}
    return {name: draft for name, draft in drafts.items() if draft}


def _draft(
    inventory: Inventory,
    topology: Topology,
    traffic: Traffic | None,
    site: str | None,
    site_of: Callable[[Labels], str | None],
) -> Draft | None:
    seen = callees_in(traffic or (), inventory.namespace)
    members = {
        name: Member(program.kind, routed_service(program, inventory, seen), reason_to_stay(program))
        for name, program in inventory.programs.items()
    } or dict.fromkeys(sorted(seen), Member())
    if not members:
        return None
    evidence = Evidence()
    find_addresses(inventory, evidence)
    roles = find_roles(inventory, evidence)
    unasked = {name for name, role in roles.background.items() if role in (CONSUMER, TELEMETRY)}
    find_traffic(traffic or (), inventory.namespace, members, unasked, site_of, evidence)

    serving = inventory.programs.keys() - roles.background.keys()
    entries = {callee for _, callee in evidence.arrivals} or roles.entries.keys()
    first = entries or serving - {call.callee for call in evidence.named if call.caller in serving}
    running = _pods_by_site(first, inventory, topology)
    start = site or _likeliest_site(running, topology)

    draft = draft_graph(members, roles, evidence, start)
    draft.notes += [*left_out(inventory), *_autoscaled(inventory)]
    if traffic is not None and not (evidence.rates or evidence.arrivals):
        draft.notes.append(
            f"Prometheus has seen no requests to namespace {inventory.namespace} in the last hour: check "
            "that its pods have Istio's sidecar, and send the app some."
        )
    if zones := zone_note(topology):
        draft.notes.append(zones)
    if not site and not any(origin for origin, _ in evidence.arrivals) and len(topology.site_names) != 1:
        draft.notes.append(_site_note(start, running[start], topology))
    return draft


def left_out(inventory: Inventory) -> Iterator[str]:
    """A line for each kind of workload that is in no draft."""
    by_kind = defaultdict(list)
    for workload in inventory.unplaceable:
        by_kind[workload.kind].append(workload.name)
    for pod in inventory.snapshot.pods_by_workload.get(None, ()):
        if pod.namespace == inventory.namespace:
            by_kind["Pod"].append(pod.name)
    for kind, names in by_kind.items():
        why = _WHY_UNPLACEABLE.get(kind, f"only Deployments and StatefulSets are placed, and not a {kind}")
        yield f"Left out, since {why}: {some(names, 12)}."
    for program in inventory.here(Program):
        if (kind := inventory.programs[program.name].kind) != program.kind:
            yield f"{program.kind} {program.name} is left out, since a {kind} has its name. Add it by hand."


def _autoscaled(inventory: Inventory) -> Iterator[str]:
    scaled = [
        f"{program.name} ({plural(program.replicas, 'replica')})"
        for name in dict.fromkeys(scaler.target_name for scaler in inventory.here(Autoscaler))
        if (program := inventory.programs.get(name))
    ]
    if scaled:
        yield f"These have an autoscaler, and are planned with no fewer than its minimum: {some(scaled, 12)}."


def _site_of(node: str, topology: Topology) -> str:
    return topology.site_names[int(topology.site_of[topology.node_index[node]])]


def _pods_by_site(workloads: Iterable[str], inventory: Inventory, topology: Topology) -> Counter[str]:
    refs = (inventory.programs[name].ref for name in workloads if name in inventory.programs)
    pods = (pod for ref in refs for pod in inventory.snapshot.pods_by_workload.get(ref, ()))
    return Counter(
        _site_of(p.node, topology) for p in pods if p.node in topology.node_index and not p.deleted
    )


def _likeliest_site(entry_pods: Counter[str], topology: Topology) -> str:
    """Where most of the entries' pods run. Failing that, users are at the edge."""

    def unlikeliness(name: str) -> tuple[int, bool, bool, bool]:
        tier = topology.sites[topology.site_index[name]].tier
        # A zone that was never described as a cloud may still be called one.
        return -entry_pods[name], tier == "Cloud", "cloud" in name, name == DEFAULT_SITE

    return min(topology.site_names, key=unlikeliness, default=DEFAULT_SITE)


def _site_note(site: str, entry_pods: int, topology: Topology) -> str:
    if not topology.site_names:
        return (
            "No nodes are known, so the source names no site, and is planned as equally far from all. "
            "Pass --site, or set spec.sources[0].site."
        )
    reason = ", where the pods that take them run" if entry_pods else ""
    return f"Requests are taken to start at site {site}{reason}. Pass --site if they do not."
