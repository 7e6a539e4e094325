"""Local search over the sites and nodes of the services that run at several sites."""

import time
from collections.abc import Iterator, Sequence
from itertools import chain, islice

from edgeplace_solvers.joint.offers import Offer, Offers, replicas_of
from edgeplace_solvers.joint.screening import Screen, layout_under, screening_prices
from edgeplace_solvers.joint.verdict import Verdict, judge
from edgeplace_solvers.placement.packing import Packing
from edgeplace_solvers.placement.problem import Assignment, PlacementProblem

_SWAPS_JUDGED = 24
"""How far down the screened list to look before calling a choice of sites the best in reach."""
_EFFORT = 60_000
"""Each judgement spends its routing problem's origins x sites of this. It bounds the search repeatably."""


class SiteSearch:
    """Judges each plan once, within a fixed effort and until `stop_at` on the monotonic clock."""

    def __init__(self, problem: PlacementProblem, spread: Sequence[int], stop_at: float) -> None:
        self.problem, self.spread = problem, spread
        self._stop_at = stop_at
        self._verdicts: dict[Assignment, Verdict] = {}
        size = len(problem.network.latency) * sum(problem.services[index].sites for index in spread)
        self._judgements = max(_EFFORT // size, 20 * len(spread))

    def judge(self, assignment: Assignment) -> Verdict:
        if assignment not in self._verdicts:
            self._verdicts[assignment] = judge(self.problem, assignment)
        return self._verdicts[assignment]

    def improve(self, best: Verdict) -> Verdict:
        """Exchange one site or set of nodes at a time, while that gains."""
        limit = len(self._verdicts) + self._judgements
        settled = turn = 0
        while settled < len(self.spread):
            settled += 1
            for offers, chosen, rest in self._neighbours(best, self.spread[turn % len(self.spread)]):
                if len(self._verdicts) >= limit or time.monotonic() > self._stop_at:
                    return best
                if (found := self.landing(rest, offers, chosen, to_beat=best)).beats(best):
                    best, settled = found, 0
                    break
            turn += 1
        return best

    def landing(
        self, assignment: Assignment, offers: Offers, chosen: list[Offer], to_beat: Verdict | None = None
    ) -> Verdict:
        """The plan with a service on the chosen offers, and its odd replicas where they do least good.

        The scheduler decides which sites get those, so a move must pay however it decides.
        """

        def with_spares(at: Sequence[Offer]) -> Verdict:
            return self.judge(replaced(assignment, offers.index, replicas_of(chosen, at)))

        roomy = [offer for offer in chosen if offer.spare is not None]
        any_landing = with_spares(roomy[: offers.odd])
        if len(roomy) == offers.odd or (to_beat and not any_landing.beats(to_beat)):
            return any_landing
        roomy.sort(key=lambda offer: with_spares([offer]).order, reverse=True)
        worst = with_spares(roomy[: offers.odd])
        return any_landing if worst.beats(any_landing) else worst

    def _neighbours(self, best: Verdict, index: int) -> Iterator[tuple[Offers, list[Offer], Assignment]]:
        offers = offers_to(self.problem, best.assignment, index)
        if (chosen := offers.held(best.assignment[index])) is None:
            return
        layout = layout_under(self.problem, best.assignment, best.loads)
        rankings = [
            Screen(offers, layout, price).swaps(chosen, best.loads.get(index))
            for price in screening_prices(self.problem, best)
        ]
        exchanged = (
            [new if offer == old else offer for offer in chosen]
            for old, new in chain.from_iterable(zip(*rankings, strict=True))
        )
        for each in islice(filter(offers.suffice, exchanged), _SWAPS_JUDGED * len(rankings)):
            yield offers, each, best.assignment


def offers_to(problem: PlacementProblem, assignment: Assignment, index: int) -> Offers:
    """The offers to one service in the room that the rest of the assignment leaves."""
    packing = Packing(problem)
    for other in packing.unplaced():
        if other != index:
            packing.put(other, assignment[other])
    return Offers(packing, index)


def replaced(assignment: Assignment, index: int, replicas: tuple[int, ...]) -> Assignment:
    return (*assignment[:index], replicas, *assignment[index + 1 :])
