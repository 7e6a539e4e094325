"""One round of queries, whose number does not grow with the cluster."""

import logging
from collections.abc import Mapping
from dataclasses import replace

from edgeplace.observe.batteries import BatteryReader
from edgeplace.observe.prometheus import Prometheus, PrometheusError
from edgeplace.observe.series import interpret
from edgeplace.snapshot.cluster import Snapshot
from edgeplace.snapshot.readings import Readings

log = logging.getLogger(__name__)


class MetricsReader:
    def __init__(self, prometheus: Prometheus, queries: Mapping[str, str]) -> None:
        self._prometheus, self._queries = prometheus, queries
        self._batteries = BatteryReader(prometheus)
        self._last = Readings(enabled=True)

    def read(self, snapshot: Snapshot) -> Readings:
        """It never raises: a failure is part of the readings."""
        before = self._last
        try:
            results = {
                name: self._prometheus.query(promql) for name, promql in self._queries.items() if promql
            }
            self._last = replace(
                interpret(results, snapshot, before),
                supplies=self._batteries.read(snapshot),
                demand=self._batteries.demand(snapshot),
            )
            if before.failure:
                log.info("Prometheus answers again")
        except PrometheusError as error:
            self._last = replace(interpret({}, snapshot, before), failure=str(error))
            if before.failure != self._last.failure:
                log.warning(str(error), extra={"cause": str(error.__cause__)[:500]})
        return self._last
