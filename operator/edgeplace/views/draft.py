"""A drafted AppGraph as YAML that is meant to be edited."""

import math

import yaml

from edgeplace.api import API_VERSION
from edgeplace.draft.graph import Draft
from edgeplace.snapshot.base import Json


def draft_yaml(draft: Draft, metadata: Json) -> str:
    lines = [
        f"apiVersion: {API_VERSION}",
        "kind: AppGraph",
        f"metadata: {_inline(metadata)}",
        "spec:",
        "  pattern: Calls",
        "  mode: Recommend  # it changes nothing until this says Enforce",
    ]
    for field, items in (("sources", draft.sources), ("services", draft.services), ("flows", draft.flows)):
        lines.append(f"  {field}:")
        for item, comment in items:
            remark = "".join(filter(str.isprintable, comment))
            lines.append(f"    - {_inline(item)}{remark and f'  # {remark}'}")
    return "\n".join(lines) + "\n"


def _inline(value: Json) -> str:
    return yaml.safe_dump(value, default_flow_style=True, sort_keys=False, width=math.inf).strip()
