"""Passes connections from the machine's loopback to the server node's. None can be opened the other way."""

import asyncio
import contextlib

from edgeplace_lab.sandbox.daemon.addresses import LOCALHOST
from edgeplace_lab.sandbox.real.namespaces import NetworkNamespace


async def relay(outside: NetworkNamespace, port: int) -> asyncio.Server:
    async def connect(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with contextlib.closing(writer), contextlib.suppress(OSError):
            inner_reader, inner_writer = await asyncio.open_connection(LOCALHOST, port)
            await asyncio.gather(_copy(reader, inner_writer), _copy(inner_reader, writer))

    return await asyncio.start_server(connect, sock=outside.listen(LOCALHOST, port))


async def _copy(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    with contextlib.closing(writer), contextlib.suppress(OSError):
        while chunk := await reader.read(2**16):
            writer.write(chunk)
            await writer.drain()
