"""Images of single programs, as archives in the format of `docker save`. Making one needs no engine."""

import hashlib
import io
import json
import platform
import re
import subprocess
import tarfile
from collections.abc import Sequence
from pathlib import Path

from edgeplace_lab.sandbox.programs.cache import cached

_ARCHITECTURES = {"x86_64": "amd64", "aarch64": "arm64"}


def image_of(program: Path, reference: str, arguments: Sequence[str] = ()) -> Path:
    """An image that holds a program, as /NAME, and the shared libraries that it needs."""

    def write(folder: Path) -> None:
        layer = folder / "layer.tar"
        with tarfile.open(layer, "w", dereference=True) as files:
            files.add(program, program.name, filter=_for_anyone)
            # A position-independent program needs the loader even if `ldd` calls it static.
            loader = {path for path in _libraries(Path("/bin/sh")) if "/ld-" in path}
            for library in sorted(_libraries(program) | loader):
                files.add(library, filter=_for_anyone)
        with layer.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
        config = {
            "architecture": _ARCHITECTURES.get(platform.machine(), platform.machine()),
            "os": "linux",
            "config": {"Entrypoint": [f"/{program.name}"], "Cmd": list(arguments), "User": "65532"},
            "rootfs": {"type": "layers", "diff_ids": [f"sha256:{digest}"]},
        }
        contents = [{"Config": "config.json", "RepoTags": [reference], "Layers": [layer.name]}]
        with tarfile.open(folder / "image.tar", "w") as archive:
            for name, document in (("manifest.json", contents), ("config.json", config)):
                entry, text = tarfile.TarInfo(name), json.dumps(document).encode()
                entry.size = len(text)
                archive.addfile(entry, io.BytesIO(text))
            archive.add(layer, layer.name)
        layer.unlink()

    key = [reference, *arguments, str(program), str(program.stat().st_mtime_ns)]
    return cached(f"{program.name}-image", key, write) / "image.tar"


def _libraries(program: Path) -> set[str]:
    listing = subprocess.run(["ldd", program], capture_output=True, text=True, check=False).stdout
    return set(re.findall(r"(/\S+) \(0x", listing))


def _for_anyone(entry: tarfile.TarInfo) -> tarfile.TarInfo:
    entry.mode, entry.uid, entry.gid, entry.mtime = 0o755, 0, 0, 0
    return entry
