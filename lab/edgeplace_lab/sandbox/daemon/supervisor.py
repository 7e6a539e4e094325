"""Run the real programs as children that cannot outlive the daemon."""

import asyncio
import contextlib
import os
from collections.abc import Awaitable, Callable, Mapping, Sequence

import aiohttp

from edgeplace.errors import UnavailableError
from edgeplace_lab.sandbox.folder import Folder
from edgeplace_lab.sandbox.processes import die_with_parent
from edgeplace_lab.sandbox.programs import Commands

_READY_SECONDS = 240


class Supervisor:
    def __init__(self, folder: Folder, commands: Commands, lock: int) -> None:
        self.folder = folder
        self._commands = commands
        self._lock = lock
        self._children: dict[str, asyncio.subprocess.Process] = {}

    def add_commands(self, commands: Commands) -> None:
        self._commands |= commands

    def can_start(self, program: str) -> bool:
        return program in self._commands

    def running(self, name: str) -> bool:
        return name in self._children and self._children[name].returncode is None

    def pids(self) -> dict[str, int | None]:
        return {name: child.pid if self.running(name) else None for name, child in self._children.items()}

    async def start(
        self,
        name: str,
        arguments: Sequence[str],
        *,
        program: str | None = None,
        read_output: bool = False,
        environment: Mapping[str, str] | None = None,
        stdin: int = asyncio.subprocess.DEVNULL,
    ) -> asyncio.subprocess.Process:
        """Start a child, unless one of this name is running."""
        if not self.running(name):
            with self.folder.log(name).open("a") as log:
                self._children[name] = await asyncio.create_subprocess_exec(
                    *self._commands[program or name],
                    *arguments,
                    env={**os.environ, **(environment or {})},
                    stdin=stdin,
                    stdout=asyncio.subprocess.PIPE if read_output else log,
                    stderr=log,
                    pass_fds=[self._lock],
                    preexec_fn=die_with_parent,
                )
        return self._children[name]

    async def run(self, program: str, arguments: Sequence[str], stdin: str = "") -> None:
        """Run a program to its end. It must succeed."""
        pipe = asyncio.subprocess.PIPE
        command = [*self._commands[program], *arguments]
        child = await asyncio.create_subprocess_exec(
            *command, stdin=pipe, stdout=asyncio.subprocess.DEVNULL, stderr=pipe, preexec_fn=die_with_parent
        )
        _, errors = await child.communicate(stdin.encode())
        if child.returncode:
            raise UnavailableError(errors.decode(errors="replace").strip())

    async def kill(self, *names: str) -> None:
        """There is no gentler way: no state is worth it, and the API server would wait for every watch."""
        children = [self._children[name] for name in names if self.running(name)]
        for child in children:
            with contextlib.suppress(ProcessLookupError):
                child.kill()
        for child in children:
            await child.wait()

    async def forget(self, name: str) -> None:
        await self.kill(name)
        self._children.pop(name, None)

    async def wait_until(self, name: str, ready: Callable[[], Awaitable[object]]) -> None:
        """Poll until a child has done something, and fail with its log if it ends or takes too long."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_READY_SECONDS):
                while self.running(name):
                    with contextlib.suppress(aiohttp.ClientError, OSError):
                        if await ready():
                            return
                    await asyncio.sleep(0.1)
        problem = f"was not ready in {_READY_SECONDS} s" if self.running(name) else "has ended"
        raise UnavailableError(f"{name} {problem}. {self.folder.log_tail(name)}")
