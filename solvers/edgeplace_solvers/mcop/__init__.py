"""MOEA/D-MCOP: which tasks of each device's application to offload, trading time for battery.

"A Multiobjective Computation Offloading Algorithm for Mobile Edge Computing", doi:10.1109/JIOT.2020.2996762.
`model` is the problem, `generate` draws the paper's instances, and `solve` finds their fronts.
"""
