"""Keeps Python's cycle collector from holding up reviews and rescues.

A full collection stops every thread, for a third of a second on a cluster of 1,000 nodes. By default one
would run every few seconds, though nearly all that the operator drops is freed at once without it.
"""

import gc

_THRESHOLDS = (2000, 5, 1000)
"""Young collections take a few milliseconds. A full one comes after ten million lasting allocations."""


def quieten_collector() -> None:
    """For when the cluster has been read. Those records are still freed once nothing refers to them."""
    if not gc.get_freeze_count():
        gc.collect()
        gc.freeze()
        gc.set_threshold(*_THRESHOLDS)
