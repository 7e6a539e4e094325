"""MOMFEA-MS: service deployment and task offloading, four objectives each, evolved in one population.

"Edge computing service deployment and task offloading based on multi-task high-dimensional multi-objective
optimization", arXiv:2312.04101. `multitask` is the search, and `deployment` and `offloading` are its tasks.
"""
