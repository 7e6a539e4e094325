"""Local search over the sites and nodes of the services that run at several sites."""

import time
from collections import deque
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import chain, islice, permutations, product

from edgeplace_solvers.joint.counts import counts_near, site_count, sites_of, unsettledness
from edgeplace_solvers.joint.offers import Offer, Offers
from edgeplace_solvers.joint.screening import Screen, layout_under, screening_prices
from edgeplace_solvers.joint.verdict import Verdict, judge
from edgeplace_solvers.placement.packing import Packing
from edgeplace_solvers.placement.problem import Assignment, NoPlacementError, PlacementProblem

_SWAPS_JUDGED = 24
"""How far down the screened list to look before calling a choice of sites the best in reach."""
_SWAPS_FOLLOWED = 8
_REPLIES_JUDGED = 2
_EFFORT = 60_000
"""Each judgement spends its routing problem's origins x sites of this. It bounds the search repeatably."""
_MOST_JUDGED = 400

_Change = dict[int, tuple[int, ...]]
"""The new replicas of the services that move."""


class SiteSearch:
    """Judges each plan once, within a fixed effort and until `stop_at` on the monotonic clock.

    It moves the `spread` services, and those of the `followers` that exchange data with one.
    """

    def __init__(
        self, problem: PlacementProblem, spread: Sequence[int], followers: Collection[int], stop_at: float
    ) -> None:
        self.problem = problem
        self._stop_at = stop_at
        self._verdicts: dict[Assignment, Verdict] = {}
        size = len(problem.network.latency) * sum(problem.services[index].sites for index in spread)
        self.judgements = min(max(_EFFORT // size, 20 * len(spread)), _MOST_JUDGED)
        self._swaps_judged = _SWAPS_JUDGED
        self._elastic = [index for index in spread if len(problem.services[index].site_counts) > 1]
        if self._elastic:
            # Every service of an app may be one, and each must get its turns within the same effort.
            self.judgements = min(max(_EFFORT // size, 6 * len(spread)), _MOST_JUDGED // 4)
            self._swaps_judged = min(max(self.judgements // (4 * len(spread)), 2), _SWAPS_JUDGED)
        ends = {pair for flow in problem.flows for pair in permutations((flow.tail, flow.head))}
        self._pairs = [*permutations(spread, 2), *sorted(ends.intersection(product(spread, followers)))]
        self._movers = list(dict.fromkeys(chain(spread, *self._pairs)))

    def judge(self, assignment: Assignment) -> Verdict:
        if assignment not in self._verdicts:
            self._verdicts[assignment] = judge(self.problem, assignment)
        return self._verdicts[assignment]

    def prefers(self, one: Verdict, other: Verdict) -> bool:
        """By rank. Of equal plans: for the present numbers of sites, and then for the fewest."""
        if one.beats(other) or other.beats(one):
            return one.beats(other)
        return unsettledness(self.problem, one.assignment) < unsettledness(self.problem, other.assignment)

    def improve(self, best: Verdict) -> Verdict:
        """Change a service's number of sites, a site or its nodes while that gains, and then two at once."""
        limit, turns = len(self._verdicts) + self.judgements, deque(self._movers)
        # Ties are within a tolerance, so a chain of them could lead back to where it began.
        left = set[Assignment]()
        while True:
            left.add(best.assignment)
            alone = (chain(self._recounts(best, index), self._swaps(best, index)) for index in turns)
            together = (self._double_swaps(best, *pair) for pair in self._pairs)
            for change in chain.from_iterable(chain(alone, together)):
                if len(self._verdicts) >= limit or time.monotonic() > self._stop_at:
                    return best
                tried = tuple(change.get(index, at) for index, at in enumerate(best.assignment))
                if self.prefers(self.judge(tried), best):
                    landed = self.worst_landing(tried, change)
                    if self.prefers(landed, best) and landed.assignment not in left:
                        best = landed
                        break
            else:
                return best
            mover = next(iter(change))
            turns.rotate(-1 - turns.index(mover) if self._elastic else -1)

    def worst_landing(self, assignment: Assignment, moved: Iterable[int]) -> Verdict:
        """The plan with the moved services' odd replicas at the sites where they do least good.

        The scheduler decides which sites get those, so a move must pay however it decides. Those of an
        `uneven` service go where the plan says.
        """
        worst = self.judge(assignment)
        for index in moved:
            service = self.problem.services[index]
            if service.replicas % site_count(self.problem, assignment, index) and not service.uneven:
                offers = offers_to(self.problem, worst.assignment, index)
                landed = self._land(worst.assignment, offers, offers.held(worst.assignment[index]) or [])
                worst = landed if worst.beats(landed) else worst
        return worst

    def _land(self, assignment: Assignment, offers: Offers, chosen: list[Offer]) -> Verdict:
        def with_spares(at: Sequence[Offer]) -> Verdict:
            return self.judge(replaced(assignment, offers.index, offers.replicas(chosen, at)))

        roomy = [offer for offer in chosen if offer.spare is not None]
        if len(roomy) <= offers.odd:
            return self.judge(assignment)
        return with_spares(sorted(roomy, key=lambda offer: with_spares([offer]).order, reverse=True))

    def _recounts(self, best: Verdict, index: int) -> Iterator[_Change]:
        """The service at other numbers of sites: keeping those that it has, and choosing afresh."""
        if index not in self._elastic:
            return
        service, held = self.problem.services[index], sites_of(self.problem, best.assignment[index])
        layout = layout_under(self.problem, best.assignment, best.loads)
        price = screening_prices(self.problem, best)[0]
        for count in counts_near(self.problem, index, len(held)):
            offers = offers_to(self.problem, best.assignment, index, count)
            try:
                offers.require_enough()
            except NoPlacementError:
                continue
            screen = Screen(offers, layout, price)
            for keeping in (held, ()):
                yield {index: offers.replicas(screen.opening(routed=service.routed, keeping=keeping))}

    def _swaps(self, best: Verdict, index: int) -> Iterator[_Change]:
        offers = offers_to(self.problem, best.assignment, index)
        if chosen := offers.held(best.assignment[index]):
            for replicas in self._screened(best, {}, offers, chosen, self._swaps_judged):
                yield {index: replicas}
            # Routing shuns a lone thrifty site that is slow, so no single swap leads to a set of them.
            layout = layout_under(self.problem, best.assignment, best.loads)
            for price in screening_prices(self.problem, best):
                screen = Screen(offers, layout, price)
                for routed in (False, True):
                    yield {index: offers.replicas(screen.opening(routed=routed))}

    def _double_swaps(self, best: Verdict, index: int, partner: int) -> Iterator[_Change]:
        """One service moves as if its partner took no room. The partner then gives way, or follows."""
        offers = offers_to(self.problem, replaced(best.assignment, partner, ()), index)
        chosen = offers.held(best.assignment[index])
        held = offers_to(self.problem, best.assignment, partner).held(best.assignment[partner])
        if not (chosen and held):
            return
        for replicas in self._screened(best, {}, offers, chosen, _SWAPS_FOLLOWED):
            replies = offers_to(self.problem, replaced(best.assignment, index, replicas), partner)
            kept = [replies.renewed(offer.site, offer.nodes) or offer for offer in held]
            for reply in self._screened(best, {index: replicas}, replies, kept, _REPLIES_JUDGED):
                yield {index: replicas, partner: reply}

    def _screened(
        self, best: Verdict, change: _Change, offers: Offers, chosen: list[Offer], count: int
    ) -> Iterator[tuple[int, ...]]:
        """The replicas after each of the most promising swaps that fit, once `change` is made."""
        if not offers.all:
            return
        assignment = tuple(change.get(index, at) for index, at in enumerate(best.assignment))
        loads = {index: load for index, load in best.loads.items() if index not in change}
        layout = layout_under(self.problem, assignment, loads)
        rankings = [
            Screen(offers, layout, price).swaps(chosen, best.loads.get(offers.index))
            for price in screening_prices(self.problem, best)
        ]
        swapped = (
            offers.replicas([new if offer == old else offer for offer in chosen])
            for old, new in chain.from_iterable(zip(*rankings, strict=True))
        )
        yield from islice(filter(offers.fit, swapped), count * len(rankings))


def offers_to(
    problem: PlacementProblem, assignment: Assignment, index: int, sites: int | None = None
) -> Offers:
    """The offers to one service in the room that the rest leave. By default, for as many sites as it has."""
    packing = Packing(problem)
    for other in packing.unplaced():
        if other != index:
            packing.put(other, assignment[other])
    return Offers(packing, index, sites or site_count(problem, assignment, index))


def replaced(assignment: Assignment, index: int, replicas: tuple[int, ...]) -> Assignment:
    return (*assignment[:index], replicas, *assignment[index + 1 :])
