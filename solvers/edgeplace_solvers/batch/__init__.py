"""Independent tasks on unlike machines, by LLFFD and FFDDE.

"Energy-conscious scheduling in edge environments: hybridization of traditional control and DE algorithm",
doi:10.3389/frobt.2025.1656516. `model` is the paper's problem, and `jobs` packs Kubernetes Jobs.
"""

from edgeplace_solvers.batch.differential import Settings
from edgeplace_solvers.batch.model import Batch, Schedule, ffdde, llffd

__all__ = ["Batch", "Schedule", "Settings", "ffdde", "llffd"]
