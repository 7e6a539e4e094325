"""Stands between the operator and the sandbox's real API server, to break the line at chosen moments."""

import asyncio
import threading
import time

import aiohttp
import yaml
from aiohttp import web

_LISTS_OVER = 3.0
_HOUSEKEEPING = ("/leases", "/events", "/secrets", "/mutatingwebhookconfigurations")


class ApiProxy:
    def __init__(self, kubeconfig, folder):
        self._config = yaml.safe_load(kubeconfig.read_text())
        self._upstream = self._config["clusters"][0]["cluster"]["server"]
        self._loop = asyncio.new_event_loop()
        self._open = set()
        self._writes = 0
        self.kubeconfig = folder / "proxied.kubeconfig"
        self.is_cut = False
        self.holding_writes = False
        self.refusing_with = None
        """An HTTP status for every other write."""
        self.around_write = lambda: False
        """Called before and after each write. If it returns true, the request goes no further."""
        self.refused = 0
        self.expired_watches = set()
        """The paths of the watches that were answered with 410 Gone."""
        self._watched = set()
        self._asked_at = {}

    def __enter__(self):
        threading.Thread(target=self._loop.run_forever, daemon=True).start()
        port = self._call(self._start())
        self._config["clusters"][0]["cluster"] = {"server": f"http://127.0.0.1:{port}"}
        self.kubeconfig.write_text(yaml.safe_dump(self._config))
        return self

    def __exit__(self, *_):
        self.cut()
        self._call(self._runner.cleanup())
        self._call(self._session.close())
        self._loop.call_soon_threadsafe(self._loop.stop)

    def cut(self):
        self.is_cut, self.holding_writes = True, False
        for transport in list(self._open):
            self._loop.call_soon_threadsafe(transport.abort)

    def only_watches(self, path):
        """Whether the lists that follow the start of a watch are over, so that it alone brings news."""
        return path in self._watched and time.monotonic() - self._asked_at[path] > _LISTS_OVER

    def _call(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(60)

    async def _start(self):
        connector = aiohttp.TCPConnector(ssl=False, limit=0)
        self._session = aiohttp.ClientSession(connector=connector, timeout=aiohttp.ClientTimeout())
        self._runner = web.ServerRunner(
            web.Server(self._handle, handler_cancellation=True), shutdown_timeout=1
        )
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", 0).start()
        return self._runner.addresses[0][1]

    async def _handle(self, request):
        own = any(part in request.path for part in _HOUSEKEEPING) or "dryRun" in request.query
        write = request.method != "GET" and not own
        while write and self.holding_writes:
            await asyncio.sleep(0.05)
        self._writes += write
        if write and self.refusing_with and self._writes % 2:
            self.refused += 1
            return web.json_response({"message": "try again"}, status=self.refusing_with)
        transport = request.transport
        self._open.add(transport)
        try:
            if not (self.is_cut or (write and self.around_write())):
                return await self._forward(request, write)
        except (aiohttp.ClientError, ConnectionError):
            pass  # The API server is away, which the operator must see as a broken line.
        finally:
            self._open.discard(transport)
        transport.abort()
        return web.Response()

    async def _forward(self, request, write):
        headers = {
            name: request.headers[name]
            for name in ("Authorization", "Content-Type")
            if name in request.headers
        }
        if "watch" in request.query:
            self._watched.add(request.path)
        self._asked_at[request.path] = time.monotonic()
        url = self._upstream + request.raw_path
        async with self._session.request(
            request.method, url, headers=headers, data=await request.read() or None
        ) as answer:
            if write and self.around_write():
                raise ConnectionError
            response = web.StreamResponse(status=answer.status, headers={"Content-Type": answer.content_type})
            await response.prepare(request)
            async for chunk in answer.content.iter_any():
                if b'"code":410' in chunk:
                    self.expired_watches.add(request.path)
                await response.write(chunk)
            return response
