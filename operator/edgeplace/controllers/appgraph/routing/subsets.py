"""The Subsets mechanism's bookkeeping. Proxies learn of rules and routes separately, so order matters."""

import hashlib
import math
import re
from collections.abc import Collection, Mapping

from edgeplace.cluster.localities import Locality
from edgeplace.controllers.appgraph.routing.weights import Table
from edgeplace.snapshot.base import Json
from edgeplace.snapshot.istio import IstioObject, RoutingRecord

PROPAGATION = 12.0
"""Seconds allowed for a change to reach every proxy. A busy istiod holds one back for up to 10."""


def subset_name(site: str) -> str:
    """A DNS label, as Istio requires, that differs for every site."""
    if re.fullmatch(r"[a-z0-9-]{1,53}", site):
        return f"edgeplace-{site}"
    return f"edgeplace-{hashlib.sha256(site.encode()).hexdigest()[:12]}"


def http_routes(host: str, table: Table, places: Mapping[str, Locality]) -> list[Json]:
    """A route for each origin, then one for everyone else that lets Istio balance over all pods."""
    by_origin = [
        {
            "name": f"from-{origin}",
            "match": [{"sourceLabels": places[origin].labels}],
            "route": [
                {"destination": {"host": host, "subset": subset_name(site)}, "weight": weight}
                for site, weight in row.items()
            ],
        }
        for origin, row in table.items()
    ]
    return [*by_origin, {"name": "elsewhere", "route": [{"destination": {"host": host}}]}]


def subsets_in_use(routes: IstioObject | None) -> set[str]:
    entries = routes.spec.get("http", []) if routes and routes.record else []
    return {
        hop.get("destination", {}).get("subset") for entry in entries for hop in entry.get("route", [])
    } - {None}


def reconcile_subsets(
    before: RoutingRecord,
    defined: Collection[str],
    wanted: Collection[str],
    in_use: Collection[str],
    now: float,
) -> tuple[dict[str, float], float | None]:
    """The subsets that the rule must have, with when each was added, and when the unwanted fell idle.

    One that is on record but no longer `defined` was taken out by someone else, and starts afresh.
    """
    # Records keep whole seconds, and rounding down would cut the wait short.
    stamp = float(math.ceil(now))
    standing = {name: added_at for name, added_at in before.subsets.items() if name in defined}
    subsets = dict.fromkeys(wanted, stamp) | standing
    unwanted = standing.keys() - set(wanted)
    if not unwanted or unwanted & set(in_use):
        return subsets, None
    if before.retired_at is None:
        return subsets, stamp
    if now < before.retired_at + PROPAGATION:
        return subsets, before.retired_at
    return {name: subsets[name] for name in wanted}, None
