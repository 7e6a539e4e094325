"""An image registry on the server node. Nodes pull from it over their links, whatever host a name has."""

import hashlib
import json
import tarfile
import tempfile
from pathlib import Path
from typing import IO, Any, NamedTuple, Self

from aiohttp import web

from edgeplace.errors import InputError
from edgeplace_lab.sandbox.real.addresses import REGISTRY_PORT, SERVER

_MANIFEST = "application/vnd.oci.image.manifest.v1+json"
_CONFIG = "application/vnd.oci.image.config.v1+json"
_LAYER = "application/vnd.oci.image.layer.v1.tar"
_HOSTS = f"""\
server = "http://{SERVER}:{REGISTRY_PORT}"
[host."http://{SERVER}:{REGISTRY_PORT}"]
capabilities = ["pull", "resolve"]
"""
_COMPRESSIONS = {b"\x1f\x8b": "+gzip", b"\x28\xb5": "+zstd"}


class Reference(NamedTuple):
    host: str
    repository: str
    tag: str

    @classmethod
    def parse(cls, text: str) -> Self:
        """With the defaults that every container runtime fills in."""
        host, _, rest = text.partition("/")
        if not rest or not (host == "localhost" or "." in host or ":" in host):
            host, rest = "docker.io", text
        repository, _, tag = rest.partition(":")
        official = host == "docker.io" and "/" not in repository
        return cls(host, f"library/{repository}" if official else repository, tag or "latest")


class Registry:
    def __init__(self, folder: Path) -> None:
        self.hosts = folder / "hosts"
        """containerd's `config_path`, which it reads anew for each pull."""
        self._blobs = folder / "blobs"
        self._manifests: dict[tuple[str, str], bytes] = {}
        for each in (self.hosts, self._blobs):
            each.mkdir(parents=True)

    def add(self, archive: Path) -> list[str]:
        """Take in the output of `docker save`, and return the names of its images."""
        try:
            with tarfile.open(archive) as files:
                images = json.load(_member(files, "manifest.json"))
                names = [name for image in images for name in self._add_image(files, image)]
        except (OSError, tarfile.TarError, KeyError, TypeError, ValueError) as error:
            raise InputError(f"{archive} is not an archive from `docker save`: {error}") from None
        if not names:
            raise InputError(f"no image in {archive} has a name. Save it by its name, and not by its ID")
        return names

    def application(self) -> web.Application:
        app = web.Application()
        app.router.add_get("/v2/{repository:.+}/manifests/{version}", self._manifest)
        app.router.add_get("/v2/{repository:.+}/blobs/sha256:{digest:[0-9a-f]{64}}", self._blob)
        return app

    def _add_image(self, files: tarfile.TarFile, image: dict[str, Any]) -> list[str]:
        manifest = {
            "schemaVersion": 2,
            "mediaType": _MANIFEST,
            "config": self._store(_member(files, image["Config"]), _CONFIG),
            "layers": [self._store(_member(files, layer), _LAYER) for layer in image["Layers"]],
        }
        text, names = json.dumps(manifest).encode(), list(image["RepoTags"] or ())
        for host, repository, tag in map(Reference.parse, names):
            self._manifests[repository, tag] = self._manifests[repository, _digest(text)] = text
            (folder := self.hosts / Path(host).name).mkdir(exist_ok=True)
            (folder / "hosts.toml").write_text(_HOSTS)
        return names

    def _store(self, source: IO[bytes], media_type: str) -> dict[str, object]:
        media_type += _COMPRESSIONS.get(source.read(2), "")
        source.seek(0)
        digest = hashlib.sha256()
        with tempfile.NamedTemporaryFile(dir=self._blobs, delete=False) as draft:
            while chunk := source.read(2**20):
                digest.update(chunk)
                draft.write(chunk)
        blob = Path(draft.name).replace(self._blobs / digest.hexdigest())
        return {"mediaType": media_type, "digest": f"sha256:{blob.name}", "size": blob.stat().st_size}

    async def _manifest(self, request: web.Request) -> web.Response:
        if not (
            text := self._manifests.get((request.match_info["repository"], request.match_info["version"]))
        ):
            raise web.HTTPNotFound
        return web.Response(
            body=text, content_type=_MANIFEST, headers={"Docker-Content-Digest": _digest(text)}
        )

    async def _blob(self, request: web.Request) -> web.FileResponse:
        return web.FileResponse(self._blobs / request.match_info["digest"])


def _member(files: tarfile.TarFile, name: str) -> IO[bytes]:
    if (member := files.extractfile(name)) is None:
        raise KeyError(name)
    return member


def _digest(content: bytes) -> str:
    return f"sha256:{hashlib.sha256(content).hexdigest()}"
