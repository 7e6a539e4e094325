"""The daemon's life. `lifecycle.start` runs it with its orders as one JSON argument."""

import asyncio
import json
import logging
import os
import resource
import secrets
import signal
import socket
import sys
import threading
from pathlib import Path
from typing import Any

import aiohttp
from aiohttp import web

from edgeplace.errors import UnavailableError
from edgeplace_lab.sandbox.daemon.addresses import LOCALHOST, claim_ports
from edgeplace_lab.sandbox.daemon.cluster import Cluster
from edgeplace_lab.sandbox.daemon.server import for_real_nodes, for_stand_ins
from edgeplace_lab.sandbox.daemon.supervisor import Supervisor
from edgeplace_lab.sandbox.example import example_nodes
from edgeplace_lab.sandbox.folder import Endpoints, Folder
from edgeplace_lab.sandbox.real import janitor
from edgeplace_lab.sandbox.real.cluster import RealCluster


async def _serve(orders: dict[str, Any]) -> None:
    folder = Folder(Path(orders["folder"]))
    real_nodes = orders["real_nodes"]
    supervisor = Supervisor(folder, orders["commands"], orders["lock"])
    claim, ports = claim_ports()
    token = secrets.token_urlsafe(32)
    connector = aiohttp.TCPConnector(limit=0)
    async with aiohttp.ClientSession(connector=connector, timeout=aiohttp.ClientTimeout(total=60)) as http:
        cluster: Cluster | RealCluster
        if real_nodes:
            janitor.start(folder, orders["lock"])
            cluster = RealCluster(supervisor, http, ports, token, real_nodes)
            await cluster.connect()
            # Prometheus is in the server node's network, and scrapes this port there.
            app, listeners = (
                for_real_nodes(cluster),
                [claim, socket.create_server((LOCALHOST, ports.control))],
            )
        else:
            cluster = Cluster(supervisor, http, ports, token, Path(orders["istio_crds"]))
            app, listeners = for_stand_ins(cluster), [claim]
        runner = web.AppRunner(app, access_log=None, handler_cancellation=True)
        await runner.setup()
        for listener in listeners:
            await web.SockSite(runner, listener).start()

        async def boot() -> None:
            await cluster.boot(example_nodes() if orders["example"] else [])
            control = f"http://{LOCALHOST}:{ports.control}"
            folder.write_endpoints(Endpoints(cluster.api.url, cluster.prometheus.url, control, token))

        await asyncio.gather(boot(), cluster.run())


def _end_with_starter() -> None:
    if not os.read(sys.stdin.fileno(), 1):
        os.kill(os.getpid(), signal.SIGTERM)


def main() -> None:
    """There is no shutdown: however this process ends, the kernel kills its children."""
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    threading.Thread(target=_end_with_starter, daemon=True).start()
    try:
        asyncio.run(_serve(json.loads(sys.argv[1])))
    except UnavailableError as error:
        sys.exit(str(error))


main()
