"""The real istiod does what records.json says. With EDGEPLACE_RECORD_ISTIOD set, the file is rewritten."""

import json
import os
import subprocess
import time
from contextlib import closing, contextmanager
from datetime import datetime

import pytest
import requests

from edgeplace_lab.sandbox import programs
from edgeplace_lab.sandbox.daemon.mesh import real_envoy
from edgeplace_lab.sandbox.daemon.mesh.callers import Destination
from edgeplace_lab.sandbox.manifest import is_true
from tests.istio import records
from tests.istio.cases import CALLERS, CASES, NODES, PODS, PUBLIC_NAME, ROOT, SERVICES, pod
from tests.istio.subscriber import Subscriber
from tests.support import manifests as m
from tests.support.cluster import field, wait_for

NO_POD = "127.16.0.1"
SUBSETS = ("", "a", "v1", "v2", "harbour", "ridge")


@pytest.fixture(scope="module")
def mesh(sandbox):
    sandbox.kubectl("create", "-f", programs.gateway_api_crds())
    sandbox.kubectl("wait", "--for=condition=Established", "crd/gateways.gateway.networking.k8s.io")
    for namespace in ("shop", "front"):
        sandbox.kubectl("create", "namespace", namespace)
    wait_for(lambda: sandbox.get("serviceaccount", "default", "shop"))
    pods = [*PODS, pod("waypoint", "harbour-1")]
    sandbox.apply(NODES, pods, SERVICES)
    for service in SERVICES:
        destination = Destination(CALLERS["gateway"], "shop", service["metadata"]["name"])
        for manifest in real_envoy.gateway_objects(destination, 80).values():
            sandbox.apply(manifest | {"metadata": manifest["metadata"] | {"namespace": ROOT}})
    declare_waypoint(sandbox)

    def started(wanted):
        found = sandbox.get("pod", wanted["metadata"]["name"], "shop")
        return found["status"].get("podIP") and is_true(found, "Ready") == is_true(wanted, "Ready")

    wait_for(lambda: all(map(started, pods)))
    wait_for(
        lambda: ask(sandbox, synced(sandbox), CALLERS["waypoint"], "web") != "no route",
        "the waypoint",
        timeout=60,
    )
    return sandbox


def declare_waypoint(sandbox):
    """The objects that istiod's deployment controller would make and fill in."""
    listeners = [{"name": "mesh", "port": 15008, "protocol": "HBONE"}]
    gateway = {
        "apiVersion": "gateway.networking.k8s.io/v1",
        "kind": "Gateway",
        "metadata": {"name": "waypoint", "namespace": "shop"},
        "spec": {"gatewayClassName": "istio-waypoint", "listeners": listeners},
    }
    service = m.service("waypoint", "shop")
    service["spec"]["ports"] = [{"name": "mesh", "port": 15008}]
    sandbox.apply(gateway, service)
    status = {"status": {"addresses": [{"type": "Hostname", "value": "waypoint.shop.svc.cluster.local"}]}}
    patch = ("--subresource=status", "--type=merge", "--patch", json.dumps(status))
    sandbox.kubectl("patch", "gateways.gateway.networking.k8s.io/waypoint", "-n", "shop", *patch)


@pytest.fixture(scope="module")
def expected(mesh):
    if not os.environ.get("EDGEPLACE_RECORD_ISTIOD"):
        yield records.read()
        return
    found = {}
    yield found
    assert found.keys() == CASES.keys(), "the records are rewritten only by a run of every case"
    version = subprocess.check_output([programs.istiod(), "version", "--short"], text=True)
    records.write(version.split()[-1], found)


def get(url, **query):
    with requests.Session() as session:
        session.trust_env = False
        response = session.get(url, params=query, timeout=60)
    assert response.ok, response.text
    return response.json()


def dump(istiod, node, kinds):
    found = get(f"{istiod['debug']}/config_dump", proxyID=node["id"].split("~")[2], types=kinds)
    return records.plain(found.get("configs", []))


@contextmanager
def connected(istiod, node):
    """istiod's debug page finds a proxy by name, so an earlier connection must have gone."""
    name = node["id"].split("~")[2]
    wait_for(lambda: name not in json.dumps(get(f"{istiod['debug']}/connections")), interval=0.02)
    with closing(Subscriber(istiod["xds"], node)) as subscriber:
        subscriber.subscribe("cluster.v3.Cluster")
        yield subscriber


def synced(sandbox):
    """istiod's addresses, once it gives a new connection all that the API server holds."""
    sandbox.sync_mesh()
    istiod, node = sandbox.status()["istiod"], real_envoy.node(CALLERS["sidecar"], NO_POD)
    with connected(istiod, node):
        wait_for(
            lambda: istiod["mark"] in (each["name"] for each in dump(istiod, node, "cds")), interval=0.05
        )
    return istiod


def ask(sandbox, istiod, caller, service):
    """What istiod would have a caller do with a request for a Service."""
    host = f"{service}.shop.svc.cluster.local"
    waypoint = caller.via == "waypoint"
    address = field(sandbox, "pod", caller.workload.pod, "status.podIP", "shop") or NO_POD
    names = [f"outbound|80|{subset}|{host}" for subset in SUBSETS]
    if waypoint:
        names = [f"inbound-vip|80|{f'http/{subset}'.rstrip('/')}|{host}" for subset in SUBSETS]

    node = real_envoy.node(caller, address)
    with connected(istiod, node) as subscriber:
        subscriber.subscribe("listener.v3.Listener")
        subscriber.subscribe("route.v3.RouteConfiguration", ["http.80" if caller.via == "gateway" else "80"])
        subscriber.subscribe("endpoint.v3.ClusterLoadAssignment", names)
        assignments = wait_for(lambda: dump(istiod, node, "eds"), interval=0.02)
        clusters, tables = dump(istiod, node, "cds"), dump(istiod, node, "lds" if waypoint else "rds")
    return records.summary(first_route(tables, caller, service), clusters, assignments)


def first_route(tables, caller, service):
    """The route of a request for `/` with no headers."""
    host = f"{service}.shop.svc.cluster.local"
    if caller.via == "waypoint":
        hosts = [
            virtual_host
            for listener in tables
            for chain in listener.get("filter_chains", [])
            if chain.get("name") == f"inbound-vip|80|http|{host}"
            for virtual_host in chain["filters"][-1]["typed_config"]["route_config"]["virtual_hosts"]
        ]
    else:
        names = [PUBLIC_NAME, f"{service}.shop.test"] if caller.via == "gateway" else [host]
        hosts = [each for name in names for each in tables[0]["virtual_hosts"] if name in each["domains"]]
    routes = hosts[0].get("routes", []) if hosts else []
    return next((route for route in routes if "headers" not in route["match"]), None)


def create_in_order(sandbox, objects):
    """The message of the first refusal, if any. Ages are whole seconds, and Istio breaks a tie by name."""
    created = {}
    for manifest in objects:
        group = manifest["kind"]
        wait_for(lambda group=group: time.time() >= created.get(group, 0) + 1, interval=0.05)
        result = sandbox.kubectl("create", "-f-", "-ojson", stdin=json.dumps(manifest), check=False)
        if result.returncode:
            assert "denied the request" in result.stderr, "the CRD refused it before Istio was asked"
            return " ".join(result.stderr.partition("denied the request: ")[2].split())
        stamp = json.loads(result.stdout)["metadata"]["creationTimestamp"]
        created[group] = datetime.fromisoformat(stamp).timestamp()
    return None


@pytest.mark.parametrize("name", CASES)
def test_istiod_does_as_recorded(mesh, expected, name):
    case = CASES[name]
    try:
        if refusal := create_in_order(mesh, case.objects):
            found = {"refused": refusal}
        else:
            istiod = synced(mesh)
            found = {label: ask(mesh, istiod, caller, case.service) for label, caller in CALLERS.items()}
    finally:
        if case.objects:
            everything = json.dumps({"apiVersion": "v1", "kind": "List", "items": case.objects})
            mesh.kubectl("delete", "--ignore-not-found", "--wait=false", "-f-", stdin=everything)
    if os.environ.get("EDGEPLACE_RECORD_ISTIOD"):
        expected[name] = found
    assert found == expected.get(name)
