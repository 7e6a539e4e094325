"""What one policy's run came to."""

from collections import defaultdict
from dataclasses import asdict, dataclass, field

import numpy as np
from pydantic.alias_generators import to_camel

from edgeplace.api.status import Move
from edgeplace.simulate.physics import AppInterval, Interval
from edgeplace.simulate.scenario import EPOCH, Scenario
from edgeplace.snapshot.base import Json, Key
from edgeplace_solvers.arrays import Floats

Series = list[float | None]

_LATENCIES = np.geomspace(1e-5, 1e3, 2000)
"""The upper edges of a histogram, under 1% apart."""


@dataclass(frozen=True)
class Summary:
    requests: float
    served_share: float
    on_time_share: float
    """Of all requests. In an app with no deadline, any that is served is on time."""
    mean_latency_seconds: float | None
    p99_latency_seconds: float | None
    """Both of the requests that were served."""
    edge_energy_joules: float
    cloud_energy_joules: float
    """Both above idle."""
    cost: float
    moves: int
    dark_seconds: float
    least_charge: float | None
    final_stored_joules: float
    edge_site_energy_joules: float = 0.0
    """All that the Edge sites drew: idle, work, links and other load."""
    link_bytes: float = 0.0
    """Sent between sites, counted on each link that they crossed."""


@dataclass(eq=False)
class Outcome:
    policy: str
    scenario: Scenario
    times: list[float] = field(default_factory=list)
    """The end of each interval."""
    series: dict[str, dict[str, Series]] = field(
        default_factory=lambda: defaultdict(lambda: defaultdict(list))
    )
    """By figure, then by site, node, app or budget: a value for each interval."""
    moves: list[tuple[Key, Move]] = field(default_factory=list)
    picture: tuple[float, str] | None = None
    """When most services were offloaded, and the plan then as SVG."""
    _totals: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    _histogram: Floats = field(default_factory=lambda: np.zeros(len(_LATENCIES)))

    def add(self, interval: Interval, speeds: Floats) -> None:
        declared, totals, seconds = self.scenario.declared, self._totals, interval.seconds
        truth, snapshot = declared.topology, declared.snapshot
        self.times.append(interval.start + seconds)
        prices = np.array([truth.sites[site].price_per_core_hour for site in truth.site_of])
        totals["cost"] += float(interval.busy @ prices) * seconds / 3600
        totals["edge"] += float(interval.watts[~truth.cloud].sum()) * seconds
        totals["cloud"] += float(interval.watts[truth.cloud].sum()) * seconds
        totals["dark"] += seconds * len(interval.dark)
        tariffs = truth.network.price_per_byte
        for link, rate in (each for app in interval.apps.values() for each in app.carried.items()):
            totals["bytes"] += rate * seconds
            totals["cost"] += 0.0 if tariffs is None else rate * seconds * tariffs.item(link)
        for name, spec, drawn in zip(
            truth.site_names, truth.sites, interval.site_watts.tolist(), strict=True
        ):
            totals["edge sites"] += drawn * seconds if spec.tier == "Edge" else 0.0
            self.series["sitePowerWatts"][name].append(drawn)
        self.series["cost"]["total"].append(totals["cost"])
        for name, charge in interval.charges.items():
            self.series["charge"][name].append(charge)
            self.series["harvestWatts"][name].append(interval.harvests[name])
        for node, speed in enumerate(speeds.tolist()):
            if truth.sites[truth.site_of[node]].frequency_scaling:
                self.series["frequencyRatio"][truth.node_names[node]].append(speed)
        for key, app in snapshot.apps.items():
            self._add_requests(str(key), interval.apps[key], app.spec.deadline, seconds)
        for key, budget in snapshot.budgets.items():
            apps = (interval.apps[k].site_watts for k, app in snapshot.apps.items() if budget.covers(app))
            whole = [name in (budget.spec.whole_sites or ()) for name in truth.site_names]
            watts = float(np.where(whole, interval.site_watts, sum(apps)).sum())
            totals[f"budget {key}"] += watts * seconds
            self.series["budgetWatts"][str(key)].append(watts)
            self.series["budgetAverageWatts"][str(key)].append(totals[f"budget {key}"] / self.times[-1])

    def _add_requests(self, app: str, result: AppInterval, deadline: float | None, seconds: float) -> None:
        latencies = np.concatenate(list(result.latencies.values()))
        counts = np.concatenate(
            [
                np.full(len(found), result.rates[s] * seconds / len(found))
                for s, found in result.latencies.items()
            ]
        )
        served = np.isfinite(latencies)
        self._totals["requests"] += counts.sum()
        self._totals["lost"] += counts[~served].sum()
        self._totals["late"] += counts[served & (latencies > (deadline or np.inf))].sum()
        self._totals["seconds"] += counts[served] @ latencies[served]
        bins = np.minimum(np.searchsorted(_LATENCIES, latencies[served]), len(_LATENCIES) - 1)
        histogram = np.bincount(bins, counts[served], len(_LATENCIES)).astype(np.float64)
        self._histogram += histogram
        self.series["p99LatencySeconds"][app].append(_p99(histogram))
        self.series["lostShare"][app].append(float(counts[~served].sum() / (counts.sum() or 1)))
        self.series["powerWatts"][app].append(result.power)

    @property
    def summary(self) -> Summary:
        totals, charges = self._totals, self.series["charge"]
        requests, served = float(totals["requests"]), float(totals["requests"] - totals["lost"])
        return Summary(
            requests=requests,
            served_share=served / requests if requests else 1.0,
            on_time_share=max(served - float(totals["late"]), 0.0) / requests if requests else 1.0,
            mean_latency_seconds=float(totals["seconds"]) / served if self._histogram.any() else None,
            p99_latency_seconds=_p99(self._histogram),
            edge_energy_joules=totals["edge"],
            cloud_energy_joules=totals["cloud"],
            cost=totals["cost"],
            moves=len(self.moves),
            dark_seconds=totals["dark"],
            least_charge=min((value or 0.0 for found in charges.values() for value in found), default=None),
            final_stored_joules=sum(
                (charges[name][-1] or 0.0) * plant.capacity for name, plant in self.scenario.plants.items()
            ),
            edge_site_energy_joules=totals["edge sites"],
            link_bytes=totals["bytes"],
        )

    def to_json(self) -> Json:
        return {
            "policy": self.policy,
            "summary": {to_camel(name): value for name, value in asdict(self.summary).items()},
            "moves": [
                move.to_json() | {"app": str(app), "time": move.time - EPOCH} for app, move in self.moves
            ],
            "times": self.times,
            "series": {
                figure: {name: [v and float(f"{v:.5g}") for v in values] for name, values in found.items()}
                for figure, found in self.series.items()
            },
        }


def _p99(histogram: Floats) -> float | None:
    sums = histogram.cumsum()
    return float(_LATENCIES[np.searchsorted(sums, 0.99 * sums[-1])]) if sums[-1] else None
