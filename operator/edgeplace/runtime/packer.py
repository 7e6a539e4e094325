"""Packs Jobs off the control loop's thread, since a large batch takes seconds."""

import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass

from edgeplace.plan.packing import Algorithm, Packing, PackRequest, pack_now
from edgeplace.report.metrics import Telemetry

log = logging.getLogger(__name__)

_REST_AFTER_FAULT = 15.0


@dataclass(frozen=True)
class Packed:
    """A packing is ready."""


class BackgroundPacker:
    def __init__(
        self,
        on_answer: Callable[[Packed], None],
        telemetry: Telemetry,
        pack: Callable[[PackRequest], Packing] = pack_now,
    ) -> None:
        self._on_answer, self._telemetry, self._pack = on_answer, telemetry, pack
        self._changed = threading.Condition()
        self._requests: dict[Algorithm, PackRequest] = {}
        """Each stays here until it is answered."""
        self._answers: dict[Algorithm, Packing] = {}

    def ask(self, request: PackRequest) -> Packing | None:
        """An answer is given once. It is not dropped for a newer request, which might never stop coming."""
        with self._changed:
            if (answer := self._answers.pop(request.algorithm, None)) is None:
                self._requests[request.algorithm] = request
                self._changed.notify()
            return answer

    def work(self, stop: threading.Event) -> None:
        while not stop.is_set():
            with self._changed:
                if not self._changed.wait_for(lambda: self._requests, 1.0):
                    continue
                request = next(iter(self._requests.values()))
            try:
                answer = self._pack(request)
            except Exception:
                log.exception("a solver failed", extra={"object": "Jobs"})
                self._telemetry.errors.inc()
                stop.wait(_REST_AFTER_FAULT)
                answer = {}  # It speaks of no Job, so each is asked about again.
            with self._changed:
                del self._requests[request.algorithm]
                self._answers[request.algorithm] = answer
            self._on_answer(Packed())
