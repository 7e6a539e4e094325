"""What wakes the control loop."""

import threading
import time
from dataclasses import dataclass

from edgeplace.observe.cache import Change
from edgeplace.plan.solving import Priority
from edgeplace.runtime.background import Answered
from edgeplace.runtime.packer import Packed
from edgeplace.runtime.relevance import loses_node, only_restates_figures
from edgeplace.snapshot.base import Key
from edgeplace.snapshot.readings import Readings


@dataclass(frozen=True)
class WebhookNews:
    """The webhook has begun to answer, or to fail, and these apps have moves that wait on it."""

    apps: frozenset[Key]


Wakeup = Change | Answered | Packed | Readings | WebhookNews | None
"""An object changed, a solver answered, Prometheus was read, or (None) all is to be looked at."""

_GATHER = 0.05
"""Changes come in bursts, such as a pod's, and one pass serves them all."""


class Wakeups:
    def __init__(self) -> None:
        self._arrived = threading.Condition()
        self._wakeups: list[Wakeup] = []
        self.urgent = False
        """Whether it holds a lost node or a rescue, for which routine writes should stand aside."""

    def put(self, wakeup: Wakeup) -> None:
        if isinstance(wakeup, Change) and only_restates_figures(wakeup):
            return
        rescue = isinstance(wakeup, Answered) and wakeup.priority is Priority.URGENT
        with self._arrived:
            self._wakeups.append(wakeup)
            self.urgent |= rescue or (isinstance(wakeup, Change) and loses_node(wakeup))
            self._arrived.notify()

    def take(self, timeout: float, gather: float = 0.0) -> list[Wakeup]:
        """All that it holds, once it holds anything. It waits `gather` seconds more, if none is urgent."""
        with self._arrived:
            if not self._arrived.wait_for(lambda: self._wakeups, timeout):
                return []
            self._arrived.wait_for(lambda: self.urgent, gather)
        time.sleep(_GATHER)
        with self._arrived:
            wakeups, self._wakeups, self.urgent = self._wakeups, [], False
        return wakeups
