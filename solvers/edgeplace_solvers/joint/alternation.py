"""Alternate between choosing the sites of spread services and placing the rest around them."""

import math
import time
from contextlib import suppress
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from edgeplace_solvers.evolution.pareto import trade_off
from edgeplace_solvers.joint.counts import counts_from, fewest_uncrowded, site_count, widths
from edgeplace_solvers.joint.layout import Layout
from edgeplace_solvers.joint.offers import Offers
from edgeplace_solvers.joint.screening import Screen
from edgeplace_solvers.joint.search import SiteSearch, offers_to, replaced
from edgeplace_solvers.joint.uneven import CountSearch, wherever_there_is_room
from edgeplace_solvers.joint.verdict import Verdict, judge_unrouted, routed_cost
from edgeplace_solvers.placement.bound import lower_bound
from edgeplace_solvers.placement.checks import check
from edgeplace_solvers.placement.cost import evaluate
from edgeplace_solvers.placement.fit import violations
from edgeplace_solvers.placement.graph import graph_of
from edgeplace_solvers.placement.money import with_prices_as_energy, with_real_costs
from edgeplace_solvers.placement.problem import (
    Assignment,
    Cost,
    NoPlacementError,
    Objective,
    Placement,
    PlacementProblem,
)
from edgeplace_solvers.placement.solve import ALGORITHMS, place

_ROUNDS = 3
_SHARE_OF_TIME = 1 / 3
"""For one placement of the other services, so that the site search and later rounds get a turn."""
_JUDGED_AT_ONE_SITE = 200


def plan(
    problem: PlacementProblem, algorithm: str = "auto", *, seed: int = 0, time_limit: float = 10.0
) -> Placement:
    """A plan that fits, or `NoPlacementError`. With no movable service at several sites, it is `place`.

    Otherwise those services get the sites at which the best routing serves the objective best, and
    `algorithm` places the rest. The cost then includes routes and queues, and there is no lower bound.
    A service with `most_sites` also gets the best of its `site_counts`, and one that is `uneven` the best
    count for each site and node.
    """
    check(problem)
    spread = [
        index
        for index in graph_of(problem).order
        if index < len(problem.services)
        and problem.services[index].site_counts[-1] > 1
        and not problem.services[index].fixed
    ]
    if problem.objective is Objective.COST:
        cheapest = plan(with_prices_as_energy(problem), algorithm, seed=seed, time_limit=time_limit)
        return with_real_costs(cheapest, partial(routed_cost if spread else evaluate, problem))
    if spread and algorithm in ALGORITHMS:
        return _Alternation(problem, spread, algorithm, seed, time_limit).run()
    stop_at = time.monotonic() + time_limit
    placement = place(problem, algorithm, seed=seed, time_limit=time_limit)
    if movers := _counted(problem, spread, algorithm):
        judge = partial(judge_unrouted, problem)
        search = CountSearch(problem, movers, judge, _JUDGED_AT_ONE_SITE, stop_at)
        if (best := search.improve(judge(placement.assignment))).assignment != placement.assignment:
            return Placement(best.assignment, best.cost, lower_bound(problem, best.cost))
    return placement


def _counted(problem: PlacementProblem, spread: list[int], algorithm: str) -> list[int]:
    """The services whose counts are searched. At one site, a published algorithm's choice stays its own."""
    return [
        index
        for index, service in enumerate(problem.services)
        if service.uneven
        and not service.fixed
        and (index in spread or (algorithm == "auto" and service.replicas > 2))
    ]


class _Alternation:
    def __init__(
        self, problem: PlacementProblem, spread: list[int], algorithm: str, seed: int, time_limit: float
    ) -> None:
        self.problem, self.spread = problem, spread
        self.algorithm, self.seed, self.time_limit = algorithm, seed, time_limit
        self.stop_at = time.monotonic() + time_limit
        # A published algorithm's choices must stay its own.
        rest = [
            index for index, each in enumerate(problem.services) if not each.fixed and index not in spread
        ]
        self.search = SiteSearch(problem, spread, rest if algorithm == "auto" else (), self.stop_at)
        counted = _counted(problem, spread, algorithm)
        self.counts = CountSearch(problem, counted, self.search.judge, self.search.judgements, self.stop_at)
        self.fixed = tuple((each.current or ()) if each.fixed else () for each in problem.services)
        """The assignment before anything that can move has a place."""
        self.front: list[Assignment] = []
        self._placed: dict[object, Assignment] = {}
        """What `place` has answered, since different starts often come to the same sites."""

    def run(self) -> Placement:
        found: list[Verdict] = []
        if current := self._current():
            with suppress(NoPlacementError):
                found.append(self._alternate(self.search.judge(self._kept(current))))
        try:
            found += map(self._alternate, self._fresh_starts())
        except NoPlacementError:
            if not found:
                raise
        best = self._best(found)
        cost = routed_cost(self.problem, best.assignment)
        return Placement(best.assignment, cost, front=self._front(best.assignment, cost))

    def _best(self, verdicts: list[Verdict]) -> Verdict:
        return reduce(lambda best, other: other if self.search.prefers(other, best) else best, verdicts)

    def _current(self) -> Assignment | None:
        """The spread services where they are now, if they all still fit there."""
        assignment = self.fixed
        for index in self.spread:
            replicas = tuple(sorted(self.problem.services[index].current or ()))
            assignment = replaced(assignment, index, replicas)
            offers = offers_to(self.problem, assignment, index)
            if not (offers.fit_unevenly if offers.service.uneven else offers.fit)(replicas):
                return None
        return assignment

    def _kept(self, spread_only: Assignment) -> Assignment:
        """With the rest placed too. `auto` starts with them where they are, since `place` sees no routes."""
        whole = tuple(tuple(sorted(service.current or ())) for service in self.problem.services)
        if self.algorithm == "auto" and all(whole) and not violations(self.problem, whole):
            return whole
        return self._place_rest(spread_only)

    def _fresh_starts(self) -> list[Verdict]:
        """Plans that owe nothing to the current one: at the fewest sites, and the best at more.

        A caller gains little from a new site until its callees are there too, so all widen together.
        """
        fewest = {index: fewest_uncrowded(self.problem.services[index]) for index in self.spread}
        narrow, wide = self._fresh(fewest), []
        for counts in widths(self.problem, fewest):
            with suppress(NoPlacementError):
                assignment = self._open_sites(narrow.assignment, counts)
                if not violations(self.problem, assignment):
                    wide.append(self.search.judge(assignment))
        if not wide:
            return [narrow]
        return [narrow, self.search.worst_landing(self._best(wide).assignment, self.spread)]

    def _fresh(self, counts: dict[int, int]) -> Verdict:
        opened = self._open_sites(self.fixed, counts)
        try:
            assignment = self._place_rest(opened)
        except NoPlacementError:
            # The spread services took room that others needed, so let those choose first.
            assignment = self._open_sites(self._place_rest(opened, weightless=True), counts)
            if faults := violations(self.problem, assignment):
                raise NoPlacementError(faults[0].reason, faults[0].service) from None
        return self.search.worst_landing(assignment, self.spread)

    def _open_sites(self, around: Assignment, counts: dict[int, int]) -> Assignment:
        """Give each spread service sites near its callers. One that finds no room gets to choose first."""
        order, promoted = list(counts), set[int | None]()
        while True:
            assignment = tuple(() if index in order else at for index, at in enumerate(around))
            try:
                for index in order:
                    assignment = replaced(assignment, index, self._opening(assignment, index, counts[index]))
            except NoPlacementError as error:
                if error.service in promoted or error.service == order[0]:
                    raise
                promoted.add(error.service)
                order.sort(key=lambda index: index not in promoted)
            else:
                return assignment

    def _opening(self, assignment: Assignment, index: int, wanted: int) -> tuple[int, ...]:
        try:
            offers = self._offers_with_room(assignment, index, wanted)
        except NoPlacementError:
            if not self.problem.services[index].uneven:
                raise
            return wherever_there_is_room(self.problem, assignment, index)
        screen = Screen(offers, Layout(self.problem, assignment), self.problem.energy_price)
        return offers.replicas(screen.opening(routed=offers.service.routed))

    def _offers_with_room(self, assignment: Assignment, index: int, wanted: int) -> Offers:
        """For the number of sites nearest to `wanted` that have room."""
        shortages = []
        for count in counts_from(self.problem, index, wanted):
            offers = offers_to(self.problem, assignment, index, count)
            try:
                offers.require_enough()
            except NoPlacementError as shortage:
                shortages.append(shortage)
            else:
                return offers
        raise shortages[0]

    def _alternate(self, best: Verdict) -> Verdict:
        for round_ in range(_ROUNDS):
            moved = self.counts.improve(self.search.improve(best))
            if round_ and moved is best:
                break
            best = moved
            with suppress(NoPlacementError):
                around = self.search.judge(self._place_rest(best.assignment, self._queueing(best)))
                if around.beats(best):
                    best = around
                    continue
            break
        return best

    def _queueing(self, verdict: Verdict) -> float:
        """The seconds that routes and queues add, which `place` does not see."""
        added = verdict.cost.latency - evaluate(self.problem, verdict.assignment).latency
        return max(added, 0.0) if math.isfinite(added) else 0.0

    def _place_rest(
        self, assignment: Assignment, queueing: float = 0.0, *, weightless: bool = False
    ) -> Assignment:
        """Place the other services around the spread ones, which if `weightless` take up no room.

        One that could spread, but is at one site, is placed with the others.
        """
        problem, services = self.problem, list(self.problem.services)
        for index in self.spread:
            count = site_count(problem, assignment, index)
            services[index] = replace(services[index], sites=count, most_sites=None)
            if count == 1 and not weightless:
                continue
            services[index] = replace(services[index], fixed=True, current=assignment[index])
            if weightless:
                services[index] = replace(
                    services[index], cycles=0.0, requests=np.zeros_like(services[index].requests)
                )
        pinned = replace(
            problem,
            services=tuple(services),
            deadline=None if problem.deadline is None else max(problem.deadline - queueing, 0.0),
            conflicts=frozenset(
                pair for pair in problem.conflicts if not (weightless and {*pair} & {*self.spread})
            ),
        )
        if all(service.fixed for service in services) and not violations(pinned, assignment):
            return assignment
        question = tuple(service.current if service.fixed else None for service in services), queueing
        if not weightless and question in self._placed:
            return self._placed[question]
        # A limit also sets the search's budget of work, so it only follows the clock once time runs short.
        time_limit = min(self.time_limit * _SHARE_OF_TIME, max(self.stop_at - time.monotonic(), 0.0))
        placement = place(pinned, self.algorithm, seed=self.seed, time_limit=time_limit)
        if not weightless:
            self.front += [each for each, _ in placement.front]
            self._placed[question] = placement.assignment
        return placement.assignment

    def _front(self, chosen: Assignment, cost: Cost) -> tuple[tuple[Assignment, Cost], ...]:
        """The plans on the algorithm's fronts that stay undominated once they are routed."""
        if not self.front:
            return ()
        costs = {each: routed_cost(self.problem, each) for each in dict.fromkeys(self.front)} | {chosen: cost}
        plans = list(costs.items())
        return tuple(plans[i] for i in trade_off(np.array([(c.latency, c.energy) for _, c in plans])))
