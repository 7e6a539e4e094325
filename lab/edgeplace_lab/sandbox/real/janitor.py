"""The process that clears up after real nodes, however the daemon ends.

The kernel removes their processes, mounts and networks by itself, but not their cgroups or their disks.
"""

import os
import signal
import subprocess
import sys
from pathlib import Path

from edgeplace_lab.sandbox.folder import Folder


def start(folder: Folder, lock: int) -> None:
    """It begins when this process ends and so closes a pipe, and holds the folder's lock until done."""
    reading_end, _ = os.pipe()
    command = [sys.executable, "-m", __name__, str(folder.path)]
    subprocess.Popen(command, stdin=reading_end, pass_fds=[lock], start_new_session=True, cwd="/")


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    sys.stdin.read()
    Folder(Path(sys.argv[1])).clear()
