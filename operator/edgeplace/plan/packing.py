"""How the Job controller asks for a packing. The caller's packer may answer on a later pass."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal

from edgeplace.snapshot.base import Key
from edgeplace_solvers.batch import jobs
from edgeplace_solvers.placement.problem import Nodes

Algorithm = Literal["ffdde", "llffd"]


@dataclass(frozen=True, eq=False)
class PackRequest:
    algorithm: Algorithm
    pods: Mapping[Key, jobs.Job]
    """One pod of each Job, oldest first."""
    widths: Mapping[Key, int]
    """How many pods each Job runs at once."""
    nodes: Nodes
    node_names: tuple[str, ...]
    seed: int


Packing = Mapping[Key, tuple[str, ...]]
"""By Job, the node of each pod. It is empty for a Job that the others leave no room for."""

Packer = Callable[[PackRequest], Packing | None]
"""None means that it is still working. A packing may be that of an earlier request, and no longer fit."""


def pack_now(request: PackRequest) -> Packing:
    """A Job runs whole or not at all, and the room that a part of one took goes back to the others."""
    waiting, widths = list(request.pods), request.widths
    while True:
        units = [key for key in waiting for _ in range(widths[key])]
        pods = [request.pods[key] for key in units]
        found = jobs.pack(pods, request.nodes, request.algorithm, seed=request.seed)
        placed: dict[Key, list[str]] = {key: [] for key in request.pods}
        for key, node in zip(units, found, strict=True):
            if node is not None:
                placed[key].append(request.node_names[node])
        partial = [key for key in waiting if 0 < len(placed[key]) < widths[key]]
        if not partial:
            return {key: tuple(nodes) for key, nodes in placed.items()}
        waiting.remove(partial[-1])
