"""MOEA/D-MCOP on a cluster.

A location gene is a service's node. Pods have no running order, so the order genes decide which service gets
a node that several want. A plan sets no frequencies, so there is no DVFS pass.
"""

import numpy as np

from edgeplace_solvers.arrays import Ints
from edgeplace_solvers.mcop.decomposition import Settings, evolve
from edgeplace_solvers.mcop.genes import Genetics, Plan
from edgeplace_solvers.placement.front import Plans
from edgeplace_solvers.placement.graph import graph_of
from edgeplace_solvers.placement.problem import Placement, PlacementProblem


def solve(problem: PlacementProblem, seed: int, time_limit: float) -> Placement:
    plans, rng = Plans(problem, time_limit), np.random.default_rng(seed)
    if plans.movable:
        settings = Settings(generations=plans.generations(Settings.population, Settings.generations))
        evolve(_ServiceSpace(plans), settings, rng, plans.out_of_time)
    return plans.front()


class _ServiceSpace:
    def __init__(self, plans: Plans) -> None:
        self._plans = plans
        graph, flows = graph_of(plans.problem), plans.problem.flows
        gene_of = {service: gene for gene, service in enumerate(plans.movable)}
        feeders = [{flows[index].tail for index in graph.incoming[service]} for service in plans.movable]
        predecessors = [sorted(gene_of[tail] for tail in tails & gene_of.keys()) for tails in feeders]
        self._genetics = Genetics([predecessors], len(plans.nodes))
        self._quick = _quick_genes(plans)
        # Seconds and joules are weighed as multiples of one fair plan's.
        fair = plans.point(plans.decode(np.array([genes[0] for genes in self._quick])))
        self._units = [unit or 1.0 for unit in fair]

    def first_population(self, size: int, rng: np.random.Generator) -> list[Plan]:
        locations = [self._genetics.random_locations(rng) for _ in range(size // 2)]
        locations += list(np.column_stack([rng.choice(genes, size - size // 2) for genes in self._quick]))
        return [Plan(location, self._genetics.random_order(rng)) for location in locations]

    def breed(self, one: Plan, other: Plan, rng: np.random.Generator) -> Plan:
        return self._genetics.offspring(one, other, rng)

    def objectives(self, genome: Plan) -> tuple[float, float]:
        latency, energy = self._plans.point(self._plans.decode(genome.location, genome.order))
        return latency / self._units[0], energy / self._units[1]


def _quick_genes(plans: Plans) -> list[Ints]:
    """Algorithm 1 for each service: the nodes at home if their mean beats the best trip, else that trip."""
    problem, graph, homes = plans.problem, graph_of(plans.problem), _home_sites(plans.problem)
    network, site = problem.network, problem.nodes.site[plans.nodes]
    quick = []
    for service, options in zip(plans.movable, plans.options, strict=True):
        home = homes[service]
        flows = [problem.flows[index] for index in graph.incoming[service] + graph.outgoing[service]]
        size = sum(flow.size + flow.response_size for flow in flows)
        run = problem.services[service].cycles / problem.nodes.frequency[plans.nodes]
        trip = run + 2 * network.latency[home, site] + size * network.seconds_per_byte[home, site]
        local, remote = np.flatnonzero(options & (site == home)), np.flatnonzero(options & (site != home))
        stays = len(local) and run[local].mean() < trip[remote].min(initial=np.inf)
        quick.append(local if stays else remote[[trip[remote].argmin()]])
    return quick


def _home_sites(problem: PlacementProblem) -> dict[int, int]:
    """A vertex's home stands for the paper's device: it is the site where its largest input began."""
    graph = graph_of(problem)
    homes = dict(graph.terminal_site)
    for vertex in graph.order:
        inputs = [problem.flows[index] for index in graph.incoming[vertex]]
        homes.setdefault(vertex, homes[max(inputs, key=lambda flow: flow.size).tail] if inputs else 0)
    return homes
