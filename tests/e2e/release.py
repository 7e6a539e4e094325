"""The operator as users run it: a Helm release of the chart, with the image that the Dockerfile makes."""

import json
from dataclasses import dataclass
from pathlib import Path

from edgeplace.snapshot.nodes import HOSTNAME
from edgeplace_lab.sandbox.programs.cache import cached
from edgeplace_lab.sandbox.readback import is_serving
from scripts.images import build_image
from tests.support import manifests as m
from tests.support.cluster import field, wait_for
from tests.support.deploy import ROOT, run

HOME = "edgeplace-system"
LAST_RELEASE = "059c0de"
_IMAGE = "localhost/edgeplace"
_KINDS = [f"{plural}.edgeplace.dev" for plural in ("appgraphs", "edgesites", "energybudgets")]


@dataclass(frozen=True)
class Version:
    source: Path
    tag: str
    archive: Path

    @classmethod
    def of_checkout(cls, folder):
        return cls(ROOT, "e2e", build_image(ROOT, f"{_IMAGE}:e2e", folder / "image.tar"))

    @classmethod
    def of_commit(cls, commit):
        def build(folder):
            run("git", "archive", "--prefix=source/", f"--output={folder / 'source.tar'}", commit, cwd=ROOT)
            run("tar", "--extract", "--file=source.tar", cwd=folder)
            build_image(folder / "source", f"{_IMAGE}:{commit}", folder / "image.tar")

        folder = cached("release", [commit], build)
        return cls(folder / "source", commit, folder / "image.tar")


class Release:
    def __init__(self, cluster):
        self._cluster = cluster
        self._loaded = set()
        self.version = None

    def install(self, version, nodes, **values):
        """Or upgrade. Its pod goes to the first of `nodes` that is up. It returns once that pod leads."""
        cluster = self._cluster
        cluster.load_image(version.archive, [node for node in nodes if (version, node) not in self._loaded])
        self._loaded |= {(version, node) for node in nodes}
        affinity = m.requiring(HOSTNAME, *nodes)
        first = {"matchExpressions": [{"key": HOSTNAME, "operator": "In", "values": nodes[:1]}]}
        affinity["nodeAffinity"]["preferredDuringSchedulingIgnoredDuringExecution"] = [
            {"weight": 100, "preference": first}
        ]
        values |= {
            "image": {"repository": _IMAGE, "tag": version.tag},
            "affinity": affinity,
            "tolerations": [{"key": "node-role.kubernetes.io/control-plane", "operator": "Exists"}],
        }
        cluster.kubectl("apply", f"--namespace={HOME}", "-f", version.source / "deploy/base/namespace.yaml")
        chart = version.source / "deploy/helm/edgeplace"
        options = (f"--namespace={HOME}", "--values=-", "--wait", "--timeout=5m")
        cluster.helm("upgrade", "--install", "edgeplace", chart, *options, stdin=json.dumps(values))
        wait_for(lambda: self.leader()["spec"]["containers"][0]["image"].endswith(version.tag), interval=1)
        self.version = version

    def uninstall(self):
        self.version = None
        self._cluster.helm("uninstall", "edgeplace", f"--namespace={HOME}", "--ignore-not-found", "--wait")

    def erase(self):
        """Leave the cluster as one that has never had edgeplace."""
        self.uninstall()
        if self._cluster.get("crd", _KINDS[0]):
            # With no operator, nothing would take an earlier run's finalizers off.
            for graph in json.loads(self._cluster.kubectl("get", _KINDS[0], "-A", "-o=json").stdout)["items"]:
                where = (graph["metadata"]["name"], f"--namespace={graph['metadata']['namespace']}")
                self._cluster.kubectl(
                    "patch", _KINDS[0], *where, "--type=merge", '-p={"metadata":{"finalizers":null}}'
                )
        self._cluster.kubectl("delete", "crd", *_KINDS, "--ignore-not-found")

    def leader(self):
        """The serving pod that holds the Lease."""
        holder = field(self._cluster, "lease", "edgeplace", "spec.holderIdentity", HOME) or ""
        pods = filter(is_serving, self._cluster.items("pods", namespace=HOME))
        leading = [pod for pod in pods if holder.startswith(pod["metadata"]["name"])]
        assert leading, f"no serving pod is {holder!r}"
        return leading[0]

    def log(self):
        return self._cluster.kubectl(
            "logs", f"--namespace={HOME}", "deployment/edgeplace", "--tail=100", check=False
        ).stdout
