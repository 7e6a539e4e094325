"""What the reader of a plan should know about the input that it was made from."""

from collections.abc import Iterable, Iterator

from edgeplace.api import DEFAULT_SITE, GROUP
from edgeplace.cluster.topology import Topology
from edgeplace.controllers.appgraph.app import App
from edgeplace.controllers.loop import Plan
from edgeplace.snapshot.nodes import ZONE
from edgeplace.wording import plural, some

GUESSES_ANNOTATION = f"{GROUP}/guessed-flows"
"""On a drafted AppGraph: the flows that no manifest or metric showed, each as `from>to`."""


def flow_labels(ends: Iterable[tuple[str, str]]) -> list[str]:
    return [f"{tail}>{head}" for tail, head in ends]


def caveats(plan: Plan) -> Iterator[str]:
    for planned in plan.apps:
        if planned.decision:
            app = planned.decision.app
            notes = (_guessed_flows(app), _default_figures(app), _unseen_pods(app))
            yield from (f"{app.graph.key}: {note}" for note in notes if note)
    if plan.topology.site_names == (DEFAULT_SITE,) and (note := zone_note(plan.topology)):
        yield note


def zone_note(topology: Topology) -> str | None:
    """One node is one site, with or without a label."""
    homeless = [
        node.name
        for node, site in zip(topology.nodes, topology.site_of, strict=True)
        if topology.site_names[site] == DEFAULT_SITE and not node.labels.get(ZONE)
    ]
    if not homeless or len(topology.nodes) == 1:
        return None
    which = "No node has" if len(homeless) == len(topology.nodes) else f"Some nodes ({some(homeless)}) lack"
    return (
        f"{which} the label {ZONE}, so they are planned as one site, {DEFAULT_SITE!r}. "
        f"If they are apart, label each: kubectl label node {homeless[0]} {ZONE}=SITE"
    )


def _guessed_flows(app: App) -> str | None:
    flows = flow_labels((flow.tail, flow.head) for flow in app.graph.spec.flows if flow.per_request)
    # A flow whose size was learnt has been seen after all.
    guessed = set(app.graph.annotations.get(GUESSES_ANNOTATION, "").split()) - app.demand.learnt.keys()
    count = sum(flow in guessed for flow in flows)
    # With one service there is nothing else that its one flow could be.
    if not count or 2 * count < len(flows) or len(app.components) == 1:
        return None
    return (
        f"the graph is mostly guesses: `init` found no evidence for {count} of its {len(flows)} flows, so do "
        f"not enforce this plan. Correct spec.flows, then remove the annotation {GUESSES_ANNOTATION}."
    )


def _default_figures(app: App) -> str | None:
    demand, flows = app.demand, app.graph.spec.flows
    learnt = {label for label, sizes in demand.learnt.items() if sizes.size is not None}
    labels = flow_labels((flow.tail, flow.head) for flow in flows)
    defaulted = {
        ("cycles", "service"): [origin == "Default" for _, origin in demand.cycles],
        ("size", "flow"): [f.size is None and n not in learnt for f, n in zip(flows, labels, strict=True)],
        ("rate", "source"): [inflow.status.rate_from == "Default" for inflow in demand.inflows],
    }
    # Cycles weigh most in a prediction, so they are judged on their own too.
    groups = (defaulted["cycles", "service"], [flag for flags in defaulted.values() for flag in flags])
    if not any(2 * sum(flags) > len(flags) for flags in groups):
        return None
    counts = ", ".join(
        f"{figure} for {sum(flags)} of {plural(len(flags), owner)}"
        for (figure, owner), flags in defaulted.items()
        if any(flags)
    )
    return f"the figures are mostly guesses, from defaults: {counts}. Declare them, or pass --prometheus-url."


def _unseen_pods(app: App) -> str | None:
    unseen = [component.name for component in app.components if component.hold and not component.pods]
    if not unseen:
        return None
    return (
        f"Fixed services stay where their pods are, and no pods were read for {some(unseen)}. The nodes "
        "shown for them are guesses: add `kubectl get pods -o yaml` to the files, or pass --cluster."
    )
