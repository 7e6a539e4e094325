"""The ways in which a site can fail while Kubernetes still believes its pods to be ready."""

from typing import Literal

Fault = Literal["refusal", "silence"]
"""Its pods reset every connection, or every packet for them is dropped."""
