"""The default scheduler: taints, node affinity, CPU and topology spread, with their default weights."""

import math
from collections import Counter

from tests.operator.histories.objects import (
    PREFERRED,
    REQUIRED,
    is_terminating,
    labels_of,
    meets,
    millicores,
    node_affinity,
    node_of,
    selects,
)
from tests.operator.histories.store import name_of

_UNSCHEDULABLE = [{"type": "PodScheduled", "status": "False", "reason": "Unschedulable"}]
_SCHEDULED = [{"type": "PodScheduled", "status": "True"}, {"type": "Ready", "status": "False"}]


def schedule(store, pod):
    if not (nodes := feasible_nodes(store, pod)):
        store.patch("Pod", name_of(pod), {"status": {"conditions": _UNSCHEDULABLE}})
        return
    preference, spread = _preference(pod, nodes), _soft_spread(store, pod, nodes)
    emptiness = [free_millicores(store, node) / _millicores_of(node) for node in nodes]
    best = max(range(len(nodes)), key=lambda i: 2 * preference[i] + 2 * spread[i] + emptiness[i])
    binding = {"spec": {"nodeName": name_of(nodes[best])}, "status": {"conditions": _SCHEDULED}}
    store.patch("Pod", name_of(pod), binding)


def feasible_nodes(store, pod):
    """`pod` may be a template."""
    eligible = [node for node in store.all("Node") if is_open(node) and admits(pod["spec"], node)]
    nodes = [node for node in eligible if free_millicores(store, node) >= millicores(pod["spec"])]
    for spread in _spreads(pod, "DoNotSchedule"):
        assert spread["nodeTaintsPolicy"] == "Honor", "only this policy is modelled"
        counts, key = _counts(store, pod, spread, eligible), spread["topologyKey"]
        least = min(counts.values(), default=0)
        nodes = [node for node in nodes if counts[labels_of(node)[key]] + 1 - least <= spread["maxSkew"]]
    return nodes


def is_open(node):
    """No pod here tolerates a NoSchedule taint."""
    return not node["spec"].get("taints")


def admits(pod_spec, node):
    if (required := node_affinity(pod_spec).get(REQUIRED)) is None:
        return True
    return any(_matches(term, node) for term in required["nodeSelectorTerms"])


def free_millicores(store, node):
    """A terminating pod still has its room."""
    name = name_of(node)
    return _millicores_of(node) - sum(millicores(p["spec"]) for p in store.all("Pod") if node_of(p) == name)


def _millicores_of(node):
    return int(node["status"]["allocatable"]["cpu"]) * 1000


def _matches(term, node):
    by_label, by_field = term.get("matchExpressions", ()), term.get("matchFields", ())
    fields = {"metadata.name": name_of(node)}
    return bool(by_label or by_field) and meets(labels_of(node), by_label) and meets(fields, by_field)


def _preference(pod, nodes):
    terms = node_affinity(pod["spec"]).get(PREFERRED, ())
    sums = [sum(term["weight"] for term in terms if _matches(term["preference"], node)) for node in nodes]
    return [each / (max(sums) or 1) for each in sums]


def _soft_spread(store, pod, nodes):
    costs = [0.0] * len(nodes)
    for spread in _spreads(pod, "ScheduleAnyway"):
        counts = _counts(store, pod, spread, nodes)
        for i, node in enumerate(nodes):
            count = counts[labels_of(node)[spread["topologyKey"]]]
            costs[i] += count * math.log(len(counts) + 2) + spread["maxSkew"] - 1
    return [(max(costs) + min(costs) - cost) / max(costs) if max(costs) else 1 for cost in costs]


def _spreads(pod, kind):
    return [s for s in pod["spec"].get("topologySpreadConstraints", ()) if s["whenUnsatisfiable"] == kind]


def _counts(store, pod, spread, nodes):
    """How many of the pods that a spread selects are in each of these nodes' domains."""
    domains = {name_of(node): labels_of(node)[spread["topologyKey"]] for node in nodes}
    same = {key: labels_of(pod)[key] for key in spread.get("matchLabelKeys", ()) if key in labels_of(pod)}
    counts = Counter(dict.fromkeys(domains.values(), 0))
    for other in store.all("Pod"):
        alike = (
            selects(spread["labelSelector"], labels_of(other)) and same.items() <= labels_of(other).items()
        )
        if alike and node_of(other) in domains and not is_terminating(other):
            counts[domains[node_of(other)]] += 1
    return counts
