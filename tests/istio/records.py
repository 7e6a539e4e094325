"""Envoy configuration cut down to what decides traffic, and the file that keeps the real istiod's."""

import json
import re
from collections import defaultdict
from pathlib import Path

PATH = Path(__file__).with_name("records.json")
_UNLIMITED = 2**32 - 1
_LIMITS = ("max_connections", "max_pending_requests", "max_requests", "max_retries")


def read():
    """By case: {"refused": message}, or each caller's summary."""
    return {
        case: {caller: summary for callers, summary in grouped.items() for caller in callers.split(", ")}
        for case, grouped in json.loads(PATH.read_text())["cases"].items()
    }


def write(version, records):
    """One line for each set of callers that fare alike, so that a change reads well in a diff."""
    entries = []
    for case, summaries in records.items():
        alike = defaultdict(list)
        for caller, summary in summaries.items():
            alike[json.dumps(summary, sort_keys=True)].append(caller)
        lines = ",\n".join(f'    "{", ".join(callers)}": {text}' for text, callers in alike.items())
        entries.append(f"  {json.dumps(case)}: {{\n{lines}\n  }}")
    PATH.write_text(f'{{"istiod": {json.dumps(version)}, "cases": {{\n' + ",\n".join(entries) + "\n}}\n")


def plain(value):
    """One spelling of protobuf's JSON: names with underscores, and durations as numbers."""
    if isinstance(value, dict):
        return {
            re.sub(r"(?<=[a-z])(?=[A-Z0-9])", "_", key).lower(): plain(each) for key, each in value.items()
        }
    if isinstance(value, list):
        return list(map(plain, value))
    return float(value[:-1]) if isinstance(value, str) and re.fullmatch(r"[\d.]+s", value) else value


def summary(route, clusters, assignments):
    """What becomes of a request that takes a route. Clusters and assignments are lists, all made plain."""
    if route is None:
        return "no route"
    action = route["route"]
    targets = action.get("weighted_clusters", {}).get("clusters") or [
        {"name": action["cluster"], "weight": 1}
    ]
    total = sum(target["weight"] for target in targets)
    clusters = {cluster["name"]: cluster for cluster in clusters}
    groups = {each["cluster_name"]: each.get("endpoints", []) for each in assignments}
    upstreams = {
        _subset(name): _upstream(clusters[name], groups[name]) if name in clusters else "missing"
        for name in (target["name"] for target in targets)
    }
    shares = {_subset(target["name"]): round(100 * target["weight"] / total) for target in targets}
    return _given(
        upstreams=upstreams,
        shares=len(shares) > 1 and shares,
        timeout=action.get("timeout"),
        retries=_retries(action.get("retry_policy")),
    )


def _subset(cluster_name):
    """A waypoint's clusters say `http/subset` where the others say `subset`."""
    direction, *_, subset, _ = cluster_name.partition(".svc.")[0].split("|")
    return (subset.partition("/")[2] if direction == "inbound-vip" else subset) or "all"


def _retries(policy):
    if not policy:
        return "none"
    parts = {
        "on": [*policy["retry_on"].split(","), *policy.get("retriable_status_codes", [])],
        "per try": policy.get("per_try_timeout"),
        "back-off": policy.get("retry_back_off", {}).get("base_interval"),
        "other hosts": policy.get("retry_host_predicate") and policy["host_selection_retry_max_attempts"],
        "other priorities": policy.get("retry_priority", {}).get("typed_config", {}).get("update_frequency"),
    }
    parts["on"] = "+".join(map(str, parts["on"]))
    return ", ".join(
        [str(policy["num_retries"]), *(f"{name} {each}" for name, each in parts.items() if each)]
    )


def _upstream(cluster, groups):
    balancing = cluster.get("common_lb_config", {})
    [limits] = cluster["circuit_breakers"]["thresholds"]
    [options] = cluster.get("typed_extension_protocol_options", {"": {}}).values()
    lifetime = options.get("common_http_protocol_options", {})
    return _given(
        balancer=cluster.get("lb_policy", "ROUND_ROBIN"),
        weighted="locality_weighted_lb_config" in balancing,
        # Envoy's default is 50.
        panic=balancing.get("healthy_panic_threshold", {"value": 50}).get("value"),
        localities=sorted(_locality(group) for group in groups if group.get("lb_endpoints")),
        outliers=cluster.get("outlier_detection"),
        connect=cluster["connect_timeout"],
        keepalive=cluster.get("upstream_connection_options", {}).get("tcp_keepalive"),
        limits={name: limits[name] for name in _LIMITS if limits[name] != _UNLIMITED} | lifetime,
    )


def _locality(group):
    name = "/".join(filter(None, map(group["locality"].get, ("region", "zone", "sub_zone"))))
    health = [each.get("health_status", "HEALTHY") for each in group["lb_endpoints"]]
    ready = f"{health.count('HEALTHY')}/{len(health)}"
    return f"p{group.get('priority', 0)} {name} w{group['load_balancing_weight']} {ready}"


def _given(**fields):
    return {name: value for name, value in fields.items() if value}
