"""The checks that Istio's webhook makes and its CRDs do not, for the fields that steer traffic."""

import http
import itertools
import re
from collections.abc import Iterable, Iterator

from edgeplace.snapshot.nodes import REGION, ZONE
from edgeplace_lab.sandbox.daemon.mesh.callers import SUBZONE
from edgeplace_lab.sandbox.manifest import Manifest

_DNS_LABEL = re.compile(r"[a-zA-Z0-9]([-a-zA-Z0-9]{0,61}[a-zA-Z0-9])?")
_RETRY_CONDITIONS = {
    *("5xx", "gateway-error", "reset", "reset-before-request", "connect-failure", "envoy-ratelimited"),
    *("retriable-4xx", "refused-stream", "retriable-status-codes", "retriable-headers"),
    *("http3-post-connect-failure", "cancelled", "deadline-exceeded", "internal", "resource-exhausted"),
    "unavailable",
    *(str(status.value) for status in http.HTTPStatus),
}


def problems(manifest: Manifest) -> list[str]:
    """Why Istio would refuse an object, in its own words where the tests compare them."""
    check = {"DestinationRule": _destination_rule, "VirtualService": _virtual_service}.get(manifest["kind"])
    spec = manifest.get("spec") or {}
    return [*check(spec), *_export(spec, manifest["metadata"].get("namespace", ""))] if check else []


def _destination_rule(spec: Manifest) -> Iterator[str]:
    if not spec.get("host"):
        yield "empty domain name not allowed"
    subsets = spec.get("subsets") or []
    names = [subset.get("name", "") for subset in subsets]
    yield from _subset_names(names)
    yield from (f"duplicate subset names: {name}" for name in sorted(set(names)) if names.count(name) > 1)
    for holder in (spec, *subsets):
        policy = holder.get("trafficPolicy")
        if policy == {}:
            yield "traffic policy must have at least one field"
        for level in (policy, *policy.get("portLevelSettings", [])) if policy else ():
            if level.keys() == {"port"}:
                yield "port traffic policy must have at least one field"
            if level.get("connectionPool") == {}:
                yield "connection pool must have at least one field"
            yield from _outlier_detection(level.get("outlierDetection", {}))
            yield from _load_balancer(level.get("loadBalancer", {}))


def _virtual_service(spec: Manifest) -> Iterator[str]:
    if not any(spec.get(protocol) for protocol in ("http", "tcp", "tls")):
        yield "http, tcp or tls must be provided in virtual service"
    for route in spec.get("http") or []:
        if not any(route.get(action) for action in ("route", "redirect", "directResponse", "delegate")):
            yield "HTTP route, redirect or direct_response is required"
        destinations = route.get("route") or []
        weights = [entry.get("weight", 0) for entry in destinations]
        yield from (f"weight {weight} < 0" for weight in weights if weight < 0)
        if len(weights) > 1 and sum(weights) == 0:
            yield "total destination weight = 0"
        yield from _subset_names(filter(None, (entry["destination"].get("subset") for entry in destinations)))
        yield from _retries(route.get("retries", {}))


def _export(spec: Manifest, namespace: str) -> Iterator[str]:
    exported = [namespace if entry == "." else entry for entry in spec.get("exportTo") or []]
    if len(set(exported)) < len(exported):
        yield "duplicate entries in exportTo"
    if "*" in exported and len(exported) > 1:
        yield "cannot have both public (*) and non-public exportTo values for a resource"
    if "workloadSelector" in spec and set(exported) - {namespace}:
        yield "destination rule with workload selector cannot have exportTo beyond current namespace"


def _retries(retries: Manifest) -> Iterator[str]:
    attempts = retries.get("attempts", 0)
    if attempts < 0:
        yield "attempts cannot be negative"
    if attempts == 0 and retries.keys() & {"perTryTimeout", "retryOn", "retryRemoteLocalities"}:
        yield "http retry policy configured when attempts are set to 0 (disabled)"
    for condition in retries["retryOn"].split(",") if retries.get("retryOn") else ():
        if condition not in _RETRY_CONDITIONS:
            yield f'"{condition}" is not a valid retryOn policy'


def _subset_names(names: Iterable[str]) -> Iterator[str]:
    return (f"subset name is invalid: {name}" for name in names if not _DNS_LABEL.fullmatch(name))


def _outlier_detection(outliers: Manifest) -> Iterator[str]:
    if outliers.get("consecutiveLocalOriginFailures") and not outliers.get("splitExternalLocalOriginErrors"):
        yield (
            "outlier detection consecutive local origin failures is specified, "
            "but split external local origin errors is set to false"
        )
    for field in ("maxEjectionPercent", "minHealthPercent"):
        if not 0 <= outliers.get(field, 0) <= 100:
            yield f"percentage {outliers[field]} is not in range 0..100"


def _load_balancer(balancer: Manifest) -> Iterator[str]:
    if balancer.keys() >= {"localityLbSetting", "zoneAwareLbSetting"}:
        yield "only one of localityLbSetting and zoneAwareLbSetting can be set"
    setting = balancer.get("localityLbSetting") or {}
    distribute, failover = setting.get("distribute") or [], setting.get("failover") or []
    if distribute and failover:
        yield "can not simultaneously specify 'distribute' and 'failover'"
        return
    for label in setting.get("failoverPriority", []) if failover else ():
        if label in (REGION, ZONE, SUBZONE):
            yield f"can not simultaneously set 'failover' and topology label '{label}' in 'failover_priority'"
            return
    for entry in distribute:
        weights = entry.get("to") or {}
        if not all(1 <= weight <= 100 for weight in weights.values()):
            yield "locality weight must be in range [1, 100]"
            return
        if sum(weights.values()) != 100:
            yield f"total locality weight {sum(weights.values())} != 100"
            return
        yield from _localities(list(weights))
    yield from _localities([entry.get("from", "") for entry in distribute])
    for entry in failover:
        regions = entry.get("from", ""), entry.get("to", "")
        if regions[0] == regions[1]:
            yield "locality lb failover settings must specify different regions"
        if "/" in "".join(regions):
            yield "locality lb failover only specify region"
        if "*" in "".join(regions):
            yield "locality lb failover region should not contain '*' wildcard"


def _localities(localities: list[str]) -> Iterator[str]:
    for locality in localities:
        if "*" in locality[:-1]:
            yield f"locality {locality} wildcard '*' number can not exceed 1 and must be in the end"
        if "" in locality.split("/", 2):
            yield f"locality {locality} must not contain empty region/zone/subzone info"
    for earlier, later in itertools.combinations(localities, 2):
        parts = zip(earlier.split("/"), later.split("/"), strict=False)
        # Istio misses a wildcard that comes after a locality which it covers.
        if all(first in (second, "*") for first, second in parts):
            yield f"locality {later} overlap with previous specified ones"
