"""Where the API server asks whether Istio accepts a write. It remembers each refusal."""

import base64
import logging
import socket
import ssl
from pathlib import Path

from aiohttp import web

from edgeplace_lab.sandbox.daemon.addresses import LOCALHOST
from edgeplace_lab.sandbox.daemon.api import Api
from edgeplace_lab.sandbox.daemon.mesh.base import Mesh

_log = logging.getLogger(__name__)


class Webhook:
    def __init__(self, api: Api, mesh: Mesh, certificate: Path) -> None:
        self.refusals: list[str] = []
        self._api = api
        self._mesh = mesh
        self._certificate = certificate

    async def start(self) -> None:
        """The API server calls only over TLS. Its own certificate is good for this address too."""
        tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        tls.load_cert_chain(self._certificate, self._certificate.with_suffix(".key"))
        runner = web.ServerRunner(web.Server(self._answer, access_log=None))
        await runner.setup()
        listener = socket.create_server((LOCALHOST, 0))
        await web.SockSite(runner, listener, ssl_context=tls).start()
        hook = {
            "name": "validation.istio.io",
            "clientConfig": {
                "url": f"https://{LOCALHOST}:{listener.getsockname()[1]}/validate",
                "caBundle": base64.b64encode(self._certificate.read_bytes()).decode(),
            },
            "rules": [
                {
                    "operations": ["CREATE", "UPDATE"],
                    "apiGroups": ["networking.istio.io"],
                    "apiVersions": ["*"],
                    "resources": ["*"],
                }
            ],
            "admissionReviewVersions": ["v1"],
            "sideEffects": "None",
            "timeoutSeconds": 30,
        }
        path = "/apis/admissionregistration.k8s.io/v1/validatingwebhookconfigurations"
        await self._api.call("POST", path, {"metadata": {"name": "istio-validator"}, "webhooks": [hook]})

    async def _answer(self, call: web.BaseRequest) -> web.Response:
        review = await call.json()
        answer = await self._mesh.review(review)
        request, response = review["request"], answer["response"]
        if not response.get("allowed"):
            name = f"{request['kind']['kind']} {request['namespace']}/{request.get('name', '')}"
            if (refusal := f"{name}: {response['status']['message']}") not in self.refusals:
                _log.error("refused %s", refusal)
                self.refusals.append(refusal)
        return web.json_response(answer)
