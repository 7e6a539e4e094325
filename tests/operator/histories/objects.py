"""Reads plain manifests as Kubernetes does."""

import json
import zlib

HOSTNAME = "kubernetes.io/hostname"
ZONE = "topology.kubernetes.io/zone"
REQUIRED = "requiredDuringSchedulingIgnoredDuringExecution"
PREFERRED = "preferredDuringSchedulingIgnoredDuringExecution"


def labels_of(manifest):
    return manifest["metadata"].get("labels", {})


def meets(labels, expressions):
    def holds(key, operator, values=()):
        if operator in ("In", "NotIn"):
            return (labels.get(key) in values) == (operator == "In")
        return {"Exists": key in labels, "DoesNotExist": key not in labels}[operator]

    return all(holds(**expression) for expression in expressions)


def selects(selector, labels):
    wanted = selector.get("matchLabels", {})
    return wanted.items() <= labels.items() and meets(labels, selector.get("matchExpressions", ()))


def node_affinity(pod_spec):
    return pod_spec.get("affinity", {}).get("nodeAffinity", {})


def condition(manifest, kind):
    conditions = manifest.get("status", {}).get("conditions", ())
    return next((each["status"] for each in conditions if each["type"] == kind), None)


def is_ready(manifest):
    return condition(manifest, "Ready") == "True"


def is_terminating(manifest):
    return "deletionTimestamp" in manifest["metadata"]


def node_of(pod):
    return pod["spec"].get("nodeName")


def millicores(pod_spec):
    return int(pod_spec["containers"][0]["resources"]["requests"]["cpu"].removesuffix("m"))


def controller_of(manifest):
    """The uid of its controller, if it has one."""
    owners = manifest["metadata"].get("ownerReferences", ())
    return next((owner["uid"] for owner in owners if owner.get("controller")), None)


def controlled_by(owner):
    identity = {field: owner["metadata"][field] for field in ("name", "uid")}
    return {"apiVersion": "apps/v1", "kind": owner["kind"], "controller": True, **identity}


def revision_of(template):
    return f"{zlib.crc32(json.dumps(template, sort_keys=True).encode()):08x}"


def scaled(value, total, round_up):
    """A count, or a percentage of `total`."""
    if isinstance(value, int):
        return value
    return (int(value.removesuffix("%")) * total + 99 * round_up) // 100
