"""An app that computes, and its twin: the same Deployment with no AppGraph, as a control.

Each has a pod that sends it requests through its Service's cluster IP, and counts the failures.
"""

import json
import math
from collections import Counter
from contextlib import contextmanager
from typing import NamedTuple

from edgeplace.snapshot.nodes import HOSTNAME
from edgeplace_lab.sandbox import workload
from edgeplace_lab.sandbox.manifest import is_true
from tests.support import manifests as m
from tests.support.cluster import field, nodes_of, pods, wait_for, wait_for_rollout

APP, TWIN = "web", "twin"
RATE = 10


class Tally(NamedTuple):
    served: Counter
    """By the node that answered."""
    failures: int


class Shop:
    def __init__(self, cluster, layout):
        self._cluster = cluster
        self._layout = layout
        self._before = dict.fromkeys((APP, TWIN), Tally(Counter(), 0))

    def open(self, node, image=workload.IMAGE, senders_on=None):
        """Start both on `node`. They may run on the near node and the far one."""
        cluster, layout = self._cluster, self._layout
        with self._cordoned(layout.far if node == layout.near else layout.near):
            cluster.apply(
                *(self._deployment(name, image) for name in (APP, TWIN)), *map(m.service, (APP, TWIN))
            )
            wait_for_rollout(cluster, APP, TWIN, interval=1)
        cluster.apply(*(self._sender(name, senders_on or layout.safe) for name in (APP, TWIN)))
        for name in (APP, TWIN):
            self.wait_for_answers(node, name)
        # The first requests may have come before kube-proxy knew the Service.
        self._before = {name: self.tally(name) for name in (APP, TWIN)}

    def describe(self, users_node, **placement):
        """Apply the AppGraph, with its users at a node's site."""
        sites = [self._layout.sites[node] for node in (self._layout.near, self._layout.far)]
        service = {"name": APP, "cycles": "2M"}
        placement = {"objective": "Latency", "cooldown": "1s"} | placement
        self._cluster.apply(
            m.site(sites[0], links={sites[1]: "20ms"}),
            m.site(sites[1]),
            m.chain("shop", [service], at=self._layout.sites[users_node], rate=RATE, placement=placement),
        )

    def wait_until_settled(self, node, **options):
        """The AppGraph is Ready, and the app's only pod serves on `node`."""

        def settled():
            graph = self._cluster.get("appgraph", "shop")
            status = graph.get("status", {})
            assert is_true(graph, "Ready"), status.get("conditions")
            assert status["observedGeneration"] == graph["metadata"]["generation"]
            assert [pod["spec"].get("nodeName") for pod in pods(self._cluster, APP)] == [node]
            return nodes_of(self._cluster, APP) == [node]

        wait_for(settled, f"the app to settle on {node}", interval=1, **options)

    def wait_for_answers(self, node, name=APP, **options):
        """Wait until a node has answered two more seconds' worth of requests."""
        enough = wait_for(lambda: self.tally(name), interval=1).served[node] + 2 * RATE
        wait_for(
            lambda: self.tally(name).served[node] >= enough, f"answers from {node}", interval=1, **options
        )

    def tally(self, name=APP):
        """Since the shop opened."""
        path = f"/api/v1/namespaces/{self._cluster.namespace}/pods/{name}-users:{workload.PORT}/proxy/"
        counts, before = json.loads(self._cluster.kubectl("get", "--raw", path).stdout), self._before[name]
        return Tally(Counter(counts["served"]) - before.served, counts["failures"] - before.failures)

    def assert_no_worse_than_twin(self, by_seconds=0):
        """If the twin failed no request, nor may the app. If it failed some, chance is allowed for."""
        app, twin = self.tally(APP), self.tally(TWIN)
        print(f"Of {app.served.total() + app.failures} requests, {app.failures} failed; twin {twin.failures}")
        assert app.failures <= twin.failures + 3 * math.sqrt(twin.failures) + by_seconds * RATE

    def lives(self):
        """What changes if the app's pod is replaced or restarted."""
        return [
            (pod["metadata"]["uid"], pod["status"]["containerStatuses"][0]["restartCount"])
            for pod in pods(self._cluster, APP)
        ]

    def _deployment(self, name, image):
        allowed = m.requiring(HOSTNAME, self._layout.near, self._layout.far)
        work = {"sandbox.edgeplace.dev/cycles": "2M"}
        found = m.deployment(name, cpu="50m", memory="32Mi", annotations=work, affinity=allowed)
        [container] = workload.containerised(found, image)["spec"]["template"]["spec"]["containers"]
        # kube-proxy hears of a pod's end no sooner than its kubelet does.
        container["lifecycle"] = {"preStop": {"sleep": {"seconds": 3}}}
        return found

    def _sender(self, name, node):
        address = field(self._cluster, "service", name, "spec.clusterIP")
        container = {
            "name": "send",
            "image": workload.IMAGE,
            "args": ["send", f"--service={address}", f"--rate={RATE}"],
        }
        spec = {"nodeName": node, "containers": [container]}
        return {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": f"{name}-users"}, "spec": spec}

    @contextmanager
    def _cordoned(self, node):
        self._cluster.kubectl("cordon", node)
        try:
            yield
        finally:
            self._cluster.kubectl("uncordon", node)
