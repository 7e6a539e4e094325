"""Programs that conda-forge has built. They need no root, and no conda."""

import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

from edgeplace.errors import UnavailableError
from edgeplace_lab.sandbox.programs.cache import cached, place_of, run_step

_CHANNEL = "conda-forge"
_INSTALLER = Path(__file__).with_name("conda_installer.py")

_failures: dict[Path, str] = {}
"""By prefix. A process asks for kubectl again and again, and should wait for a dead network only once."""


def installed(name: str, *specs: str) -> Path:
    """The prefix of a cached environment that has these packages, each such as `etcd==3.4.16`."""
    key = [_CHANNEL, *specs]
    prefix = place_of(name, key)

    def install(draft: Path) -> None:
        if prefix in _failures:
            raise UnavailableError(_failures[prefix])
        if find_spec("rattler") is None:
            raise UnavailableError('the sandbox needs py-rattler: run `pip install ".[sandbox]"` in a clone')
        with tempfile.TemporaryDirectory(dir=draft) as downloads:
            command = [sys.executable, "-P", str(_INSTALLER), _CHANNEL, str(draft), str(prefix), downloads]
            try:
                run_step(f"fetching {', '.join(specs)} from {_CHANNEL}", [*command, *specs], cwd=draft)
            except UnavailableError as error:
                _failures[prefix] = str(error)
                raise

    return cached(name, key, install)
