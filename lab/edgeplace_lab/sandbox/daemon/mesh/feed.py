"""One Envoy's supply of configuration from the stand-in, and how much of it that Envoy has taken."""

import asyncio
import contextlib
import hashlib
import json

from edgeplace_lab.sandbox.daemon.mesh.envoy import LONG_POLL_SECONDS
from edgeplace_lab.sandbox.daemon.mesh.xds import Resources
from edgeplace_lab.sandbox.manifest import Manifest


class Feed:
    def __init__(self) -> None:
        self._answers: dict[tuple[str, str], Manifest] = {}
        self._taken: dict[tuple[str, str], str] = {}
        self._published = asyncio.Event()

    @property
    def taken(self) -> bool:
        return all(self._taken.get(key) == answer["version_info"] for key, answer in self._answers.items())

    def start_again(self) -> None:
        self._taken.clear()

    def publish(self, resources: Resources) -> None:
        self._answers = {
            key: {"version_info": hashlib.sha256(json.dumps(items).encode()).hexdigest(), "resources": items}
            for key, items in resources.items()
        }
        self._taken = {key: version for key, version in self._taken.items() if key in resources}
        self._published.set()
        self._published = asyncio.Event()

    async def discover(self, kind: str, request: Manifest) -> Manifest | None:
        """Hold a poll until there is something new. Each poll tells which version Envoy has accepted."""
        key = kind, "".join(request.get("resource_names", []))
        self._taken[key] = version = request.get("version_info", "")
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(LONG_POLL_SECONDS):
                while key not in self._answers or self._answers[key]["version_info"] == version:
                    await self._published.wait()
                    self._taken.setdefault(key, version)
                return self._answers[key]
        return None
