"""How long processes were ready to run but had no CPU, by the kernel's own count."""

import contextlib
from collections.abc import Iterable
from pathlib import Path


class CpuWait:
    """Counts from its making. It stays at zero on a kernel that keeps no such count."""

    def __init__(self, pids: Iterable[int]) -> None:
        self._pids = tuple(pids)
        self._at_first = self._nanoseconds()

    def seconds(self) -> float:
        """Summed over all their threads."""
        return sum(now - self._at_first.get(thread, 0) for thread, now in self._nanoseconds().items()) / 1e9

    def _nanoseconds(self) -> dict[Path, int]:
        waits = {}
        for pid in self._pids:
            with contextlib.suppress(OSError):  # A process or a thread may end meanwhile.
                for thread in Path(f"/proc/{pid}/task").iterdir():
                    with contextlib.suppress(OSError):
                        waits[thread] = int((thread / "schedstat").read_text().split()[1])
        return waits
