"""Each site's charge and harvest, by the queries in its EdgeSite."""

from edgeplace.observe.prometheus import Prometheus
from edgeplace.snapshot.cluster import Snapshot
from edgeplace.snapshot.supply import Supply


class BatteryReader:
    def __init__(self, prometheus: Prometheus) -> None:
        self._prometheus = prometheus

    def read(self, snapshot: Snapshot) -> dict[str, Supply]:
        return {}
