"""The daemon's one HTTP port: actions for clients, metrics for Prometheus, and discovery for Envoy."""

import secrets
from collections.abc import Callable
from functools import partial

from aiohttp import web
from prometheus_client import generate_latest

from edgeplace.errors import InputError, UnavailableError
from edgeplace_lab.sandbox.daemon.cadvisor import Cadvisor
from edgeplace_lab.sandbox.daemon.cluster import Actions, Cluster
from edgeplace_lab.sandbox.daemon.exporters import NodeExporter, SiteExporter


def application(cluster: Cluster) -> web.Application:
    actions = Actions(cluster)
    exporters: dict[str, Callable[[], bytes]] = {
        "nodes": partial(generate_latest, NodeExporter(cluster.world)),
        "cadvisor": partial(generate_latest, Cadvisor(cluster.world)),
        "sites": partial(generate_latest, SiteExporter(cluster.world)),
        "requests": cluster.requests.exposition,
    }

    async def act(request: web.Request) -> web.Response:
        offered = request.headers.get("Authorization", "").encode(errors="replace")
        if not secrets.compare_digest(offered, f"Bearer {cluster.api.token}".encode()):
            raise web.HTTPUnauthorized
        try:
            result = await getattr(actions, request.match_info["action"])(**await request.json())
        except InputError as error:
            raise web.HTTPBadRequest(text=str(error)) from None
        except UnavailableError as error:
            raise web.HTTPServiceUnavailable(text=str(error)) from None
        return web.json_response(result)

    async def export(request: web.Request) -> web.Response:
        body = exporters[request.match_info["exporter"]]()
        return web.Response(body=body, content_type="text/plain")

    async def discover(request: web.Request) -> web.Response:
        answer = await cluster.mesh.discover(request.match_info["kind"], await request.json())
        return web.json_response(answer) if answer else web.Response(status=304)

    app = web.Application()
    app.router.add_post("/control/{action:[a-z][a-z_]*}", act)
    app.router.add_get(f"/metrics/{{exporter:{'|'.join(exporters)}}}", export)
    app.router.add_post("/v3/discovery:{kind}", discover)
    return app
