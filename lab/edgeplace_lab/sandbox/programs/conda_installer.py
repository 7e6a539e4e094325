"""The script that fills one conda environment. It is a process of its own, so that it can be killed."""

import asyncio
import os
import sys
from pathlib import Path

import rattler


async def _install(channel: str, draft: str, prefix: str, downloads: str, *specs: str) -> None:
    """Write the files in `draft`. Those that hold their own path get `prefix`, where they will end up."""
    client = rattler.Client.default_client()
    records = await rattler.solve(
        [channel],
        specs,
        gateway=rattler.Gateway(cache_dir=Path(downloads, "index"), client=client),
        virtual_packages=rattler.VirtualPackage.detect(cache_dir=Path(downloads, "machine")),
    )
    await rattler.install(
        records,
        target_prefix=draft,
        alternative_target_prefix=prefix,
        cache_dir=Path(downloads, "packages"),
        client=client,
        execute_link_scripts=False,
        show_progress=False,
    )


if __name__ == "__main__":
    status = 0
    try:
        asyncio.run(_install(*sys.argv[1:]))
    except Exception as error:  # rattler's errors share no narrower class.
        print(error, file=sys.stderr, flush=True)
        status = 1
    # Python's own shutdown races with rattler's threads, and may abort after a good install.
    os._exit(status)
