"""Checks on Istio: its CRDs, the callers' proxies, and what its MeshConfig does to weights."""

from collections.abc import Iterator

from edgeplace.cluster.proxies import is_ambient, is_gateway, waypoint_of
from edgeplace.doctor.cluster import routed_apps
from edgeplace.doctor.findings import Finding
from edgeplace.errors import InputError
from edgeplace.kube import Api, ApiError
from edgeplace.observe.documents import parse_documents
from edgeplace.plan.settings import Settings
from edgeplace.snapshot.base import Json, Key
from edgeplace.snapshot.cluster import Snapshot
from edgeplace.snapshot.resources import AppGraph
from edgeplace.wording import some


def check_istio(snapshot: Snapshot) -> Finding:
    routed = routed_apps(snapshot)
    if not snapshot.has_istio:
        effect = f"{some(app.key for app in routed)} cannot be routed" if routed else "only placement works"
        message = f"its networking.istio.io/v1 CRDs are missing, so {effect}"
        return Finding(
            "Istio", "fail" if routed else "warn", message, "istioctl install (Istio 1.22 or later)"
        )
    faults = (fault for app in routed for fault in _callers_without_a_proxy(app, snapshot))
    return next(faults, Finding("Istio", "ok", "its CRDs are installed"))


def _callers_without_a_proxy(app: AppGraph, snapshot: Snapshot) -> Iterator[Finding]:
    """It is the caller's proxy that follows weights, so a sidecar anywhere else proves nothing."""
    names = {service.name: service.routed_service for service in app.spec.services}
    for flow in app.spec.flows:
        if not (name := names.get(flow.head)):
            continue
        service, ref = Key(app.namespace, name), app.workload_refs.get(flow.tail)
        calls = snapshot.readings.calls.get(service)
        if ref:
            pods, who = list(snapshot.living_pods(ref)), f"{ref.name}, which calls {service}, has no sidecar"
            if not pods or any(call.caller == (ref.namespace, ref.name) for call in calls or ()):
                continue
        else:
            # A source has no pods of its own. It may be a gateway, or any pod outside the app.
            own, who = set(app.workload_refs.values()), f"no caller of {service} is seen to have a sidecar"
            others = (pod for pod in snapshot.pods.values() if pod.workload not in own)
            pods = [pod for pod in others if pod.namespace == app.namespace or is_gateway(pod)]
            if calls is not None:
                continue
        ambient = any(is_ambient(pod, snapshot) for pod in pods)
        if any(pod.has_proxy for pod in pods) or (ambient and waypoint_of(service, snapshot)):
            continue
        if ambient:
            remedy = f"istioctl waypoint apply -n {app.namespace} --enroll-namespace; run it at each site"
            yield Finding("Istio", "warn", f"{service} has no waypoint, and ztunnel ignores weights", remedy)
        else:
            remedy = f"kubectl label namespace {app.namespace} istio-injection=enabled; then restart its pods"
            yield Finding("Istio", "warn", f"{who}, and only Istio's proxies follow weights", remedy)


def check_mesh_config(api: Api, snapshot: Snapshot) -> Iterator[Finding]:
    """With the user's own credentials: the operator may read no ConfigMap."""
    if not routed_apps(snapshot):
        return
    istiods = (pod.namespace for pod in snapshot.pods.values() if pod.labels.get("app") == "istiod")
    namespace = next(istiods, Settings().istio_namespace)
    try:
        path = f"/api/v1/namespaces/{namespace}/configmaps"
        found = api.request("GET", path, query={"labelSelector": "istio.io/rev"})["items"]
    except ApiError as error:
        if error.status != 403:
            raise
        message = f"you may not list ConfigMaps in {namespace}, so Istio's MeshConfig is not checked"
        yield Finding("MeshConfig", "warn", message, "run doctor as an administrator")
        return
    for item in found:
        name = f"{namespace}/{item['metadata']['name']}"
        try:
            documents = parse_documents(item.get("data", {}).get("mesh", ""), f"ConfigMap {name}")
        except InputError as error:
            yield Finding("MeshConfig", "warn", str(error), "correct it")
            continue
        for config in documents:
            for message, remedy in _overrides(config) if isinstance(config, dict) else ():
                yield Finding("MeshConfig", "warn", f"{name}: {message}", remedy)


def _overrides(config: Json) -> Iterator[tuple[str, str]]:
    def block(name: str) -> Json:
        return value if isinstance(value := config.get(name), dict) else {}

    if (exported := config.get("defaultDestinationRuleExportTo")) and exported != ["*"]:
        yield (
            "defaultDestinationRuleExportTo hides the weights from callers in other namespaces",
            "give each routed Service a DestinationRule of your own, with exportTo: ['*']",
        )
    balancing = [f"localityLbSetting.{key}" for key in block("localityLbSetting") if key != "enabled"]
    if balancing := balancing + ["zoneAwareLbSetting"] * ("zoneAwareLbSetting" in config):
        yield (
            f"the weights replace {some(balancing)} for routed Services",
            "remove `route` from a service that should keep it",
        )
    if blocks := [
        key for key in ("connectionPool", "outlierDetection") if key in block("defaultTrafficPolicy")
    ]:
        yield (
            f"a routed Service's rule replaces the {' and '.join(blocks)} of defaultTrafficPolicy",
            "repeat what should stay in a DestinationRule for each",
        )
