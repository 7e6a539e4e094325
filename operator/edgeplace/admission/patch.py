"""The JSON Patch that holds a new pod to its node, beside whatever affinity it has."""

from collections.abc import Sequence
from copy import deepcopy

from edgeplace.snapshot.base import Json
from edgeplace.snapshot.nodes import HOSTNAME
from edgeplace.snapshot.pod_record import DELETION_COST, POD_ANNOTATION, PodRecord
from edgeplace.snapshot.pods import REQUIRED


def pod_patch(pod: Json, record: PodRecord, barred: Sequence[str] = ()) -> list[Json]:
    """With no node in its `record`, the pod is only kept off the `barred` hostnames."""
    notes = (pod["metadata"].get("annotations") or {}) | {POD_ANNOTATION: record.annotation}
    notes |= {DELETION_COST: str(record.cost)} if record.cost else {}
    patch = [{"op": "add", "path": "/metadata/annotations", "value": notes}]
    if record.node:
        field, rule = "matchFields", {"key": "metadata.name", "operator": "In", "values": [record.node]}
    elif barred:
        field, rule = "matchExpressions", {"key": HOSTNAME, "operator": "NotIn", "values": list(barred)}
    else:
        return patch
    affinity = deepcopy(pod["spec"].get("affinity") or {})
    required = affinity.setdefault("nodeAffinity", {}).setdefault(REQUIRED, {})
    # Terms are ORed, so a term of our own would loosen the user's rule. An empty one matches nothing.
    for term in filter(None, required.get("nodeSelectorTerms") or ()):
        term.setdefault(field, []).append(rule)
    required.setdefault("nodeSelectorTerms", [{field: [rule]}])
    return [*patch, {"op": "add", "path": "/spec/affinity", "value": affinity}]
