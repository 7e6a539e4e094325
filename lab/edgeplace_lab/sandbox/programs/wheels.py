"""Programs that come in the wheels of the `sandbox` extra."""

from importlib import metadata
from pathlib import Path

from edgeplace.errors import UnavailableError


def from_wheel(distribution: str, program: str) -> Path:
    try:
        files = [file for file in metadata.files(distribution) or [] if file.name == program]
    except metadata.PackageNotFoundError:
        files = []
    if not files:
        raise UnavailableError(f'the sandbox needs {distribution}: run `pip install ".[sandbox]"` in a clone')
    # A wheel may also install a small launcher of the same name.
    return max((Path(file.locate()).resolve() for file in files), key=lambda path: path.stat().st_size)
