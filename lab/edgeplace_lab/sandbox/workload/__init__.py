"""The app that tests and benchmarks run on real kubelets. The Go files here are its source."""

import json

from edgeplace_lab.sandbox.daemon.annotations import Behaviour
from edgeplace_lab.sandbox.manifest import Manifest

IMAGE = "localhost/sandbox/workload:1"
PORT = 8080
NODE_HEADER = "x-sandbox-node"
CORE_HERTZ = 2e9
"""What one of the machine's cores counts as, whatever its clock. It turns cycles into CPU time."""


def containerised(workload: Manifest, image: str = IMAGE) -> Manifest:
    """Make a Deployment's first container really do what its `sandbox.edgeplace.dev` annotations say.

    The result behaves alike on stand-ins and on real nodes. Its Service needs `targetPort: 8080`.
    """
    template = workload["spec"]["template"]
    behaviour = Behaviour.of(template)
    calls = [
        {"service": call.service, "size": round(call.size), "perRequest": call.per_request}
        for call in behaviour.calls
    ]
    template["spec"]["containers"][0] |= {
        "image": image,
        "args": [
            "serve",
            f"--work={(behaviour.cycles or 0) / CORE_HERTZ:.6f}s",
            f"--exponential={json.dumps(behaviour.service_time == 'exponential')}",
            f"--response-size={round(behaviour.response_size)}",
            f"--calls={json.dumps(calls)}",
        ],
        "env": [{"name": "NODE_NAME", "valueFrom": {"fieldRef": {"fieldPath": "spec.nodeName"}}}],
        "readinessProbe": {
            "httpGet": {"path": "/ready", "port": PORT},
            "periodSeconds": 2,
            "timeoutSeconds": 5,
        },
    }
    return workload
