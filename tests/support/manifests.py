"""Builders of manifests. Keyword arguments are fields, spelt as in YAML."""

API = "edgeplace.dev/v1alpha1"
NOT_READY = {"status": {"conditions": [{"type": "Ready", "status": "Unknown"}]}}


def requiring(key, *values):
    """An affinity for the nodes that have one of these values of a label."""
    terms = [{"matchExpressions": [{"key": key, "operator": "In", "values": list(values)}]}]
    return {"nodeAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": {"nodeSelectorTerms": terms}}}


ON_LINUX = requiring("kubernetes.io/os", "linux")


def _object(api_version, kind, name, namespace=None, **body):
    metadata = {"name": name} | ({"namespace": namespace} if namespace else {})
    return {"apiVersion": api_version, "kind": kind, "metadata": metadata, **body}


def node(name, zone=None, *, region="north", cpu="4", memory="4Gi", labels=None, extra=None, **spec):
    """A ready Node. Its zone defaults to its name up to the last dash."""
    room = {"cpu": cpu, "memory": memory, "pods": "110", **(extra or {})}
    status = {
        "capacity": room,
        "allocatable": dict(room),
        "conditions": [{"type": "Ready", "status": "True"}],
    }
    manifest = _object("v1", "Node", name, spec=spec, status=status)
    topology = {
        "kubernetes.io/hostname": name,
        "topology.kubernetes.io/region": region,
        "topology.kubernetes.io/zone": name.rpartition("-")[0] if zone is None else zone,
    }
    manifest["metadata"]["labels"] = {key: value for key, value in topology.items() if value} | (labels or {})
    return manifest


def site(name, *, frequency="2GHz", power=("3W", "9W"), links=None, **spec):
    """An EdgeSite. `links` maps a site to its one-way latency."""
    hardware = [{"frequency": frequency, "idlePower": power[0], "maxPower": power[1]}]
    linked = [
        {"site": other, "latency": delay, "bandwidth": "200Mbps"} for other, delay in (links or {}).items()
    ]
    return _object(API, "EdgeSite", name, spec={"hardware": hardware, "links": linked, **spec})


def deployment(name, namespace=None, *, replicas=1, cpu="500m", memory="256Mi", annotations=None, **pod_spec):
    """A Deployment. `annotations` and other keywords go to its pod template."""
    requests = {"cpu": cpu, "memory": memory}
    container = {"name": "main", "image": f"example.org/{name}:1", "resources": {"requests": requests}}
    template = {
        "metadata": {"labels": {"app": name}} | ({"annotations": annotations} if annotations else {}),
        "spec": {"containers": [container], **pod_spec},
    }
    spec = {"replicas": replicas, "selector": {"matchLabels": {"app": name}}, "template": template}
    return _object("apps/v1", "Deployment", name, namespace, spec=spec)


def limited(workload, cpu):
    """The workload, with a CPU limit."""
    workload["spec"]["template"]["spec"]["containers"][0]["resources"]["limits"] = {"cpu": cpu}
    return workload


def service(name, namespace=None):
    spec = {"selector": {"app": name}, "ports": [{"name": "http", "port": 80, "targetPort": 8080}]}
    return _object("v1", "Service", name, namespace, spec=spec)


def flow(tail, head, size="1k", **fields):
    return {"from": tail, "to": head, "size": size, **fields}


def app(name, namespace=None, **spec):
    return _object(API, "AppGraph", name, namespace, spec=spec)


def chain(name, services, namespace=None, *, at="harbour", rate=1, size="1k", **spec):
    """An AppGraph whose services (names, or entries) follow one another from a source at one site."""
    entries = [{"name": entry, "cycles": "10M"} if isinstance(entry, str) else entry for entry in services]
    names = ["users", *(entry["name"] for entry in entries)]
    flows = [flow(tail, head, size) for tail, head in zip(names, names[1:], strict=False)]  # noqa: RUF007
    sources = [{"name": "users", "site": at, "rate": rate}]
    return app(name, namespace, **{"sources": sources, "services": entries, "flows": flows, **spec})


def budget(name, namespace=None, **spec):
    return _object(API, "EnergyBudget", name, namespace, spec=spec)


def destination_rule(name, namespace=None, **spec):
    return _object("networking.istio.io/v1", "DestinationRule", name, namespace, spec=spec)


def job(name, namespace=None, *, cpu="500m", cycles="10G", algorithm="ffdde", **spec):
    """A suspended Job with the batch label."""
    template = deployment(name, cpu=cpu, restartPolicy="Never")["spec"]["template"]
    manifest = _object(
        "batch/v1", "Job", name, namespace, spec={"suspend": True, "template": template, **spec}
    )
    manifest["metadata"]["labels"] = {"edgeplace.dev/batch": algorithm}
    manifest["metadata"]["annotations"] = {"edgeplace.dev/cycles": cycles}
    return manifest
