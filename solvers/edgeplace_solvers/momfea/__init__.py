"""MOMFEA-MS: service deployment and task offloading, four objectives each, evolved in one population.

"Edge computing service deployment and task offloading based on multi-task high-dimensional multi-objective
optimization", arXiv:2312.04101. `multitask` is the search, and `deployment` and `offloading` are its tasks.
"""

from edgeplace_solvers.momfea.deployment import Deployment
from edgeplace_solvers.momfea.multitask import Individuals, Settings, Task, momfea_ms
from edgeplace_solvers.momfea.offloading import Offloading
from edgeplace_solvers.momfea.region import Region, random_region

__all__ = [
    "Deployment",
    "Individuals",
    "Offloading",
    "Region",
    "Settings",
    "Task",
    "momfea_ms",
    "random_region",
]
