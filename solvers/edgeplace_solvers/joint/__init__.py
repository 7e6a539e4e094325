"""Placement and routing together: sites are chosen for the demand that routing must then serve."""

from edgeplace_solvers.joint.alternation import plan
from edgeplace_solvers.joint.stages import routing_problem

__all__ = ["plan", "routing_problem"]
