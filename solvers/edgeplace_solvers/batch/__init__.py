"""Independent tasks on unlike machines, by LLFFD and FFDDE.

"Energy-conscious scheduling in edge environments: hybridization of traditional control and DE algorithm",
doi:10.3389/frobt.2025.1656516. `model` is the paper's problem, and `jobs` packs Kubernetes Jobs.
"""
