"""An AppGraph with all that the later steps need to know of it, down to the solvers' problem."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from edgeplace.api.status import Trial
from edgeplace.cluster.topology import Topology
from edgeplace.cluster.view import ClusterView
from edgeplace.controllers.appgraph.demand.measure import Demand
from edgeplace.controllers.appgraph.demand.other_work import other_work
from edgeplace.controllers.appgraph.resolve.component import Component
from edgeplace.controllers.appgraph.resolve.spreading import Spreading, aversions, spreading_of
from edgeplace.scheduling.eligibility import Exclusions, conflict
from edgeplace.scheduling.reservations import Reservations
from edgeplace.snapshot.readings import Readings
from edgeplace.snapshot.resources import AppGraph
from edgeplace_solvers.arrays import Floats
from edgeplace_solvers.placement.cost import rates
from edgeplace_solvers.placement.problem import (
    Flow,
    Objective,
    Pattern,
    PlacementProblem,
    Service,
    Sink,
    Source,
)


@dataclass(frozen=True, eq=False)
class Available:
    """What everything else in the cluster leaves to an app, on its turn."""

    resources: list[str]
    free: Floats
    """Nodes by `resources`, as if the app's own pods were not there."""
    other_cores: Floats
    other_traffic: Floats | None

    @classmethod
    def to(cls, graph: AppGraph, components: Sequence[Component], reservations: Reservations) -> Self:
        own, loads = [component.workload.ref for component in components], reservations.loads
        resources = sorted({resource for component in components for resource in component.requests})
        free = reservations.nodes.free(resources, without=own)
        return cls(resources, free, loads.other_cores(graph.key, own), loads.other_traffic(graph.key))


@dataclass(frozen=True, eq=False)
class App:
    """It never changes. A step that learns more returns that, or a copy of this."""

    cluster: ClusterView
    graph: AppGraph
    components: tuple[Component, ...]
    demand: Demand
    available: Available
    energy_price: float = 0.0
    trial: Trial | None = None
    """Its last optional move, while that is being checked."""
    unsteered: frozenset[int] = frozenset()
    """The routed services that are planned as if they had no weights, since their requests follow none."""

    @property
    def topology(self) -> Topology:
        return self.cluster.topology

    @property
    def readings(self) -> Readings:
        return self.cluster.snapshot.readings

    @property
    def now(self) -> float:
        return self.cluster.now

    @property
    def planned_before(self) -> bool:
        return any(component.status.nodes for component in self.components)

    @property
    def resources(self) -> list[str]:
        """The columns of `problem.nodes.free`."""
        return self.available.resources

    def excluding(self, more: Sequence[Exclusions]) -> Self:
        """With further nodes ruled out for each service."""
        if not any(more):
            return self
        pairs = zip(self.components, more, strict=True)
        return replace(
            self, components=tuple(replace(c, exclusions=c.exclusions | extra) for c, extra in pairs)
        )

    @cached_property
    def problem_as_capped(self) -> PlacementProblem:
        """At the frequencies that nodes really run at. Placement plans for full speed, as caps follow it."""
        nodes, ratios = self.problem.nodes, self.topology.speed_ratio
        if (ratios == 1).all():
            return self.problem
        slowed = replace(
            nodes, frequency=nodes.frequency * ratios, core_power=self.topology.capped_core_power
        )
        return replace(self.problem, nodes=slowed)

    @cached_property
    def problem(self) -> PlacementProblem:
        """Each service's `current` is where the last decision wants it."""
        spec, topology, available = self.graph.spec, self.topology, self.available
        cores = np.where(topology.cores > 0, topology.cores, 1.0)
        problem = PlacementProblem(
            network=replace(topology.network, busy=available.other_traffic),
            nodes=replace(topology.offering(cores - available.other_cores, available.free), cores=cores),
            services=tuple(
                self._service(component, cycles, spreading_of(component))
                for component, (cycles, _) in zip(self.components, self.demand.cycles, strict=True)
            ),
            sources=tuple(
                Source(inflow.status.name, topology.site_index[inflow.site], inflow.status.rate)
                for inflow in self.demand.inflows
            ),
            sinks=tuple(Sink(sink.name, topology.site_index[sink.site]) for sink in spec.sinks),
            flows=self._flows(),
            pattern=Pattern(spec.pattern),
            objective=Objective(spec.placement.objective),
            deadline=spec.deadline,
            conflicts=self._conflicts(),
            energy_price=self.energy_price,
            aversions=aversions(self.components),
        )
        return self._with_other_work(problem)

    @cached_property
    def stale(self) -> str | None:
        """Why the metrics cannot be trusted. Until they can, only what is urgent changes."""
        if failure := self.readings.failure:
            return failure
        held = [inflow.status.name for inflow in self.demand.inflows if inflow.status.rate_from == "Held"]
        return f"Prometheus no longer has a request rate for {', '.join(held)}" if held else None

    def _with_other_work(self, problem: PlacementProblem) -> PlacementProblem:
        services = zip(self.components, problem.services, rates(problem).tolist(), strict=False)
        found = [other_work(component, rate * service.cycles) for component, service, rate in services]
        if not any(found):
            return problem
        pairs = zip(problem.services, found, strict=True)
        return replace(problem, services=tuple(replace(each, other_work=work) for each, work in pairs))

    def _service(self, component: Component, cycles: float, spreading: Spreading) -> Service:
        fixed = bool(component.hold and component.scheduled_on)
        return Service(
            name=component.name,
            cycles=cycles,
            requests=np.array(
                [component.requests[resource] for resource in self.resources], dtype=np.float64
            ),
            allowed=component.allowed,
            replicas=len(component.scheduled_on) if fixed else component.replicas,
            sites=len(self.topology.sites_of(component.scheduled_on)) if fixed else component.sites,
            routed=component.spec.route is not None
            and self.components.index(component) not in self.unsteered,
            current=component.desired_nodes,
            fixed=fixed,
            cpu_limit=component.cpu_limit,
            most_sites=spreading.most_sites,
            most_per_node=spreading.most_per_node,
            most_per_site=spreading.most_per_site,
            avoided=spreading.avoided,
            uneven=component.pinning.counts_replicas,
        )

    def _flows(self) -> tuple[Flow, ...]:
        spec = self.graph.spec
        names = [
            *(component.name for component in self.components),
            *(inflow.source.name for inflow in self.demand.inflows),
            *(sink.name for sink in spec.sinks),
        ]
        vertices: dict[str, list[int]] = {}
        for vertex, name in enumerate(names):
            vertices.setdefault(name, []).append(vertex)
        flows = []
        for flow in spec.flows:
            size, response = self.demand.sizes(flow)
            calls = (response, flow.per_request) if spec.pattern == "Calls" else (0.0, 1.0)
            flows += [Flow(tail, vertices[flow.head][0], size, *calls) for tail in vertices[flow.tail]]
        return tuple(flows)

    def _conflicts(self) -> frozenset[tuple[int, int]]:
        workloads = [component.workload for component in self.components]
        return frozenset(
            (min(i, j), max(i, j))
            for i, one in enumerate(workloads)
            if one.pod_spec.host_ports or one.pod_spec.pod_anti_affinity
            for j, other in enumerate(workloads)
            if conflict(one, other)
        )
