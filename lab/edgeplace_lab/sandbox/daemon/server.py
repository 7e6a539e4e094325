"""The daemon's one HTTP port: actions for clients, metrics for Prometheus, and discovery for Envoy."""

import secrets
from collections.abc import Callable, Mapping
from functools import partial

from aiohttp import web
from prometheus_client import generate_latest

from edgeplace.errors import InputError, UnavailableError
from edgeplace_lab.sandbox.daemon.cadvisor import Cadvisor
from edgeplace_lab.sandbox.daemon.cluster import Actions, Cluster
from edgeplace_lab.sandbox.daemon.exporters import NodeExporter, SiteExporter
from edgeplace_lab.sandbox.real.actions import RealActions
from edgeplace_lab.sandbox.real.cluster import RealCluster


def for_real_nodes(cluster: RealCluster) -> web.Application:
    exporters = {"sites": partial(generate_latest, SiteExporter(cluster.world))}
    return _application(cluster.api.token, RealActions(cluster), exporters, "real nodes")


def for_stand_ins(cluster: Cluster) -> web.Application:
    async def discover(request: web.Request) -> web.Response:
        answer = await cluster.mesh.discover(request.match_info["kind"], await request.json())
        return web.json_response(answer) if answer else web.Response(status=304)

    exporters: dict[str, Callable[[], bytes]] = {
        "nodes": partial(generate_latest, NodeExporter(cluster.world)),
        "cadvisor": partial(generate_latest, Cadvisor(cluster.world)),
        "sites": partial(generate_latest, SiteExporter(cluster.world)),
        "requests": cluster.requests.exposition,
    }
    app = _application(cluster.api.token, Actions(cluster), exporters, "stand-in nodes")
    app.router.add_post("/v3/discovery:{kind}", discover)
    return app


def _application(
    token: str, actions: object, exporters: Mapping[str, Callable[[], bytes]], nodes: str
) -> web.Application:
    async def act(request: web.Request) -> web.Response:
        offered = request.headers.get("Authorization", "").encode(errors="replace")
        if not secrets.compare_digest(offered, f"Bearer {token}".encode()):
            raise web.HTTPUnauthorized
        if not hasattr(actions, action := request.match_info["action"]):
            raise web.HTTPBadRequest(
                text=f"this sandbox has {nodes}, and so cannot {action.replace('_', ' ')}"
            )
        try:
            result = await getattr(actions, action)(**await request.json())
        except InputError as error:
            raise web.HTTPBadRequest(text=str(error)) from None
        except UnavailableError as error:
            raise web.HTTPServiceUnavailable(text=str(error)) from None
        return web.json_response(result)

    async def export(request: web.Request) -> web.Response:
        body = exporters[request.match_info["exporter"]]()
        return web.Response(body=body, content_type="text/plain")

    app = web.Application()
    app.router.add_post("/control/{action:[a-z][a-z_]*}", act)
    app.router.add_get(f"/metrics/{{exporter:{'|'.join(exporters)}}}", export)
    return app
