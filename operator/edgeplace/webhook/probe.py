"""Finds out whether the API server reaches the webhook, with a dry run that the webhook marks."""

import time
from dataclasses import dataclass

from edgeplace.kube import Api, path_of
from edgeplace.snapshot.base import Json, Key
from edgeplace.snapshot.kinds import KINDS
from edgeplace.webhook.registration import PROBE, TIMEOUT
from edgeplace.webhook.reviews import READY, UNREADY


@dataclass(frozen=True)
class Outcome:
    mark: str | None
    timed_out: bool

    def failure(self, target: str) -> str | None:
        if self.mark == READY:
            return None
        if self.mark == UNREADY:
            return f"the webhook at {target} has not read the cluster yet"
        if self.timed_out:
            return f"the API server got no answer from {target} within {TIMEOUT} s"
        return f"the API server cannot connect to {target}, or does not trust its certificate"


def probe_with_app(api: Api, app: Key) -> Outcome:
    patch = {"metadata": {"labels": {PROBE: "true"}, "annotations": {PROBE: None}}}
    return _dry_run(api, "PATCH", path_of(KINDS["AppGraph"], app), patch)


def probe_with_pod(api: Api, namespace: str) -> Outcome:
    """The pod passes restricted Pod Security, and a quota that asks for requests and limits."""
    amounts = {"cpu": "10m", "memory": "16Mi"}
    container = {
        "name": "probe",
        "image": "registry.k8s.io/pause:3.10",
        "resources": {"requests": amounts, "limits": amounts},
        "securityContext": {"allowPrivilegeEscalation": False, "capabilities": {"drop": ["ALL"]}},
    }
    pod = {
        "metadata": {
            "generateName": "edgeplace-probe-",
            "labels": {PROBE: "true", "sidecar.istio.io/inject": "false"},
        },
        "spec": {
            "containers": [container],
            "automountServiceAccountToken": False,
            "securityContext": {"runAsNonRoot": True, "seccompProfile": {"type": "RuntimeDefault"}},
        },
    }
    return _dry_run(api, "POST", path_of(KINDS["Pod"], Key(namespace, "")), pod)


def _dry_run(api: Api, method: str, path: str, body: Json) -> Outcome:
    started = time.monotonic()
    answer = api.request(method, path, body, {"dryRun": "All"})
    mark = answer["metadata"].get("annotations", {}).get(PROBE)
    return Outcome(mark, timed_out=time.monotonic() - started >= TIMEOUT)
