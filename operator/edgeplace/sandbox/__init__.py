"""A real Kubernetes control plane, Prometheus and Envoy as local processes, with stand-ins for the rest."""

from edgeplace.sandbox.client import Sandbox
from edgeplace.sandbox.load import Load, LoadReport

__all__ = ["Load", "LoadReport", "Sandbox"]
