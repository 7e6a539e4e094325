"""The operator's image, built from deploy/Dockerfile as an archive that a node can import."""

import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from edgeplace.errors import UnavailableError
from edgeplace_lab.sandbox.programs.cache import cached, run_step

_BASES_SCRIPT = Path(__file__).with_name("local_base_images.sh")
_BASES = ("base", "uv")


def build_image(source: Path, name: str, archive: Path) -> Path:
    """With Docker, on the Dockerfile's own base images. With no engine, by buildah on ones made here."""
    if _has_docker():
        run_step(f"building {name}", ["docker", "build", *_build_arguments(name)], cwd=source)
        run_step(f"saving {name}", ["docker", "save", f"--output={archive}", name], cwd=source)
        return archive
    with buildah_store() as settings:
        build_with_buildah(source, name, settings)
        save = ["buildah", "push", name, f"docker-archive:{archive}:{name}"]
        run_step(f"saving {name}", save, cwd=source, env=settings)
    return archive


def missing_builders() -> list[str]:
    """The Debian packages that `build_image` lacks."""
    return [] if _has_docker() else [name for name in ("buildah", "debootstrap") if not shutil.which(name)]


@contextmanager
def buildah_store() -> Iterator[dict[str, str]]:
    """Variables under which buildah keeps its images in a temporary folder, and runs them by chroot."""
    with tempfile.TemporaryDirectory(prefix="edgeplace-images-") as folder:
        storage = Path(folder, "storage.conf")
        storage.write_text(f'[storage]\ndriver="vfs"\ngraphroot="{folder}/images"\nrunroot="{folder}/run"\n')
        yield {"CONTAINERS_STORAGE_CONF": str(storage), "BUILDAH_ISOLATION": "chroot"}


def build_with_buildah(source: Path, name: str, settings: Mapping[str, str]) -> None:
    if missing := missing_builders():
        raise UnavailableError(f"the image needs a Docker engine, or `apt-get install {' '.join(missing)}`")
    bases = cached("base-images", [_BASES_SCRIPT.read_text()], _make_bases)
    on_bases = []
    for each in _BASES:
        pull = ["buildah", "pull", "--quiet", f"oci:{each}"]
        image_id = run_step(f"reading the image {each}", pull, cwd=bases, env=settings).strip()
        on_bases.append(f"--build-arg={each.upper()}={image_id}")
    command = ["buildah", "build", "--pull-never", *on_bases, *_build_arguments(name)]
    run_step(f"building {name}", command, cwd=source, env=settings)


def _build_arguments(name: str) -> list[str]:
    return ["--file=deploy/Dockerfile", f"--tag={name}", "."]


def _has_docker() -> bool:
    docker = shutil.which("docker")
    return bool(docker and not subprocess.run([docker, "info"], capture_output=True, check=False).returncode)


def _make_bases(folder: Path) -> None:
    if not (uv := shutil.which("uv")):
        raise UnavailableError("the image's build needs uv on PATH, where the make targets put it")
    with buildah_store() as settings, tempfile.TemporaryDirectory() as scratch:
        run_step("making the base images (once)", [_BASES_SCRIPT, scratch, uv], cwd=folder, env=settings)
        for name in _BASES:
            save = ["buildah", "push", "--disable-compression", f"localhost/{name}", f"oci:{folder / name}"]
            run_step(f"saving the image {name}", save, cwd=folder, env=settings)
