"""Any cluster, reached by kubectl, with a provider for the few things that the API cannot do."""

import json
import os
import subprocess
from contextlib import contextmanager
from dataclasses import dataclass

from edgeplace_lab.sandbox import programs
from edgeplace_lab.sandbox.manifest import key_of, labels_of, site_of
from tests.support.deploy import run
from tests.support.nodes import wait_until_usable

MARK = "edgeplace.dev/test-cluster"
_CONTROL_PLANE = "node-role.kubernetes.io/control-plane"


class UnfitClusterError(Exception):
    pass


@dataclass(frozen=True)
class Layout:
    """The nodes that the tests use. The first three are workers, each at a site of its own."""

    near: str
    """At the site where the AppGraph says that the users are."""
    far: str
    operator: str
    safe: str
    """It is never stopped. Requests are sent from it, and the operator falls back to it."""
    sites: dict[str, str]

    @classmethod
    def of(cls, nodes):
        nodes = sorted(nodes, key=key_of)
        safe = next((node for node in nodes if _CONTROL_PLANE in labels_of(node)), nodes[0])
        workers = {
            site_of(node): key_of(node)
            for node in reversed(nodes)
            if site_of(node) not in ("", site_of(safe)) and _CONTROL_PLANE not in labels_of(node)
        }
        if len(workers) < 3:
            raise UnfitClusterError(
                f"the tests need workers in three zones other than that of {key_of(safe)}"
            )
        near, far, operator = sorted(workers.values())[:3]
        return cls(near, far, operator, key_of(safe), {key_of(node): site_of(node) for node in nodes})


class Cluster:
    """It has the methods of a Sandbox that `tests.support.cluster` uses."""

    def __init__(self, kubeconfig, provider):
        self.environment = os.environ | {"KUBECONFIG": str(kubeconfig)}
        self.namespace = "default"
        self._provider = provider
        if labels_of(self.get("namespace", "kube-system")).get(MARK) != "true":
            raise UnfitClusterError(
                f"the cluster of {kubeconfig} is not marked as a test cluster. The tests stop its nodes and "
                f"delete every AppGraph. If they may, run: kubectl label namespace kube-system {MARK}=true"
            )

    def kubectl(self, *arguments, stdin=None, check=True):
        command = [programs.kubectl(), f"--namespace={self.namespace}", *map(str, arguments)]
        result = subprocess.run(
            command, env=self.environment, input=stdin or "", capture_output=True, text=True, timeout=600
        )
        assert not (check and result.returncode), f"kubectl {arguments}: {result.stderr}"
        return result

    def helm(self, *arguments, stdin=None):
        return run(programs.helm(), *arguments, stdin=stdin, env=self.environment)

    def apply(self, *objects):
        self.kubectl(
            "apply", "-f", "-", stdin=json.dumps({"apiVersion": "v1", "kind": "List", "items": objects})
        )

    def get(self, kind, name, namespace=None):
        return self._read(namespace, kind, name, "--ignore-not-found")

    def items(self, kind, selector="", namespace=None):
        return self._read(namespace, kind, f"--selector={selector}")["items"]

    def stop_node(self, node):
        run(self._provider, "stop", node)

    def start_node(self, node):
        run(self._provider, "start", node)
        wait_until_usable(self, node)

    @contextmanager
    def cut_off(self, node):
        """The node keeps running, and hears nothing from other sites."""
        site = site_of(self.get("node", node))
        run(self._provider, "cut", node, site)
        try:
            yield
        finally:
            run(self._provider, "mend", node, site)
            wait_until_usable(self, node)

    def load_image(self, archive, nodes):
        for node in nodes:
            run(self._provider, "load", node, archive)

    def _read(self, namespace, *arguments):
        found = self.kubectl("get", *arguments, f"--namespace={namespace or self.namespace}", "--output=json")
        return json.loads(found.stdout or "null")
