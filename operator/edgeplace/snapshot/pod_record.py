"""The annotation that records edgeplace's part in a pod, under the Pods mechanism."""

from typing import Literal

from edgeplace.api import GROUP
from edgeplace.api.base import Report
from edgeplace.snapshot.base import Json

POD_ANNOTATION = f"{GROUP}/pod"
DELETION_COST = "controller.kubernetes.io/pod-deletion-cost"


class Detachment(Report):
    """What was taken from a pod, so that its ReplicaSet would start another beside it."""

    labels: dict[str, str]
    owners: tuple[Json, ...]
    node_lost: bool | None = None
    """It was left running on a node that fell silent, and is no part of a move."""


class PodRecord(Report):
    version: Literal[1] = 1
    app: str
    admission: str | None = None
    """The id of the review, if the webhook saw the pod."""
    node: str | None = None
    """The node that the webhook gave it."""
    cost: int | None = None
    """The deletion cost that edgeplace set. Any other is the user's."""
    detached: Detachment | None = None

    @property
    def annotation(self) -> str:
        return self.model_dump_json(by_alias=True, exclude_none=True)
