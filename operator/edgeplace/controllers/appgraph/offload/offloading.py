"""Sending an app's services away from a site, on to a cheaper one, and home again."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from edgeplace.api.online import Offload
from edgeplace.api.reasons import Cause, ServiceReason
from edgeplace.cluster.topology import Topology
from edgeplace.controllers.appgraph.app import App
from edgeplace.controllers.appgraph.offload.gain import drains, gainful_part
from edgeplace.controllers.appgraph.offload.policies import Dso, Policy
from edgeplace.controllers.appgraph.offload.records import is_away, newcomers
from edgeplace.controllers.appgraph.offload.relocation import Options, lateness, relocate
from edgeplace.controllers.appgraph.offload.speeds import timing_of
from edgeplace.controllers.appgraph.placement.choice import Choice, cooldown_left
from edgeplace.controllers.appgraph.resolve.component import Note
from edgeplace.plan.solving import Priority, Solver
from edgeplace_solvers.arrays import Bools, Floats
from edgeplace_solvers.online.dso import slack
from edgeplace_solvers.placement.problem import Assignment

_SLACK_TO_RETURN = 0.8
"""A service that missed its sub-deadline returns once it would use no more of it than this."""


@dataclass(frozen=True)
class Offloading:
    choice: Choice
    records: Mapping[int, Offload]
    """By service: the way back."""
    stranded: Sequence[int] = ()
    """The services that stay on a low battery, with nowhere to go."""
    kept: Sequence[int] = ()
    """Those that stay because leaving would drain it faster."""


@dataclass(frozen=True)
class _Proposal:
    target: Assignment | None
    """None while the solver works on it."""
    cause: Cause
    note: Note
    leaves_home: bool = False
    """If so, the way back has to be recorded."""


@dataclass(frozen=True, eq=False)
class Offloader:
    """Amends placement's choice, whose target is the `basis`."""

    app: App
    solver: Solver
    policy: Policy
    records: Mapping[int, Offload]
    choice: Choice

    def decide(self) -> Offloading:
        """Leaving a low battery comes first. Only an app at rest returns, or moves on."""
        leavers = [i for i in range(len(self._basis)) if self._low_sites(i)]
        if (target := self._best_exit([i for i in leavers if i in self._movable])) is None:
            online = self.app.graph.status.online
            waiting = self._waiting([i for i in leavers if online and self._name(i) in online.stranded])
            return replace(waiting, kept=[i for i in leavers if online and self._name(i) in online.kept])
        stranded = [i for i in leavers if self._sites(target[i]) & self._low_sites(i)]
        if target != self._basis:
            low = {site for i in leavers for site in self._low_sites(i)}
            target = gainful_part(self.app, low, self._basis, target)
        kept = [i for i in leavers if i not in stranded and self._sites(target[i]) & self._low_sites(i)]
        return replace(self._carry_out(leavers, target, stranded), kept=kept)

    def _carry_out(self, leavers: list[int], target: Assignment, stranded: Sequence[int]) -> Offloading:
        if target != self._basis:
            return self._evacuate(leavers, target, stranded)

        if not ((self._away or isinstance(self.policy, Dso)) and self._at_rest()):
            return Offloading(self.choice, self.records, stranded)
        if wait := cooldown_left(self.app):
            choice = replace(self.choice, recheck=min(wait, self.choice.recheck or wait))
            return Offloading(choice, self.records, stranded)
        if proposal := self._return() or self._move_on() or self._offload_late():
            return self._adopt(proposal, stranded)
        return Offloading(self.choice, self.records, stranded)

    def _waiting(self, stranded: Sequence[int]) -> Offloading:
        """A first placement on a low battery would be undone within the second, so it waits too."""
        return Offloading(self.choice if self.app.planned_before else Choice(None), self.records, stranded)

    def _evacuate(self, leavers: list[int], target: Assignment, stranded: Sequence[int]) -> Offloading:
        sites = self._names(site for i in leavers for site in self._low_sites(i))
        note = Note(ServiceReason.OFFLOADED, f"the battery at {sites} is low")
        running = {i for i in leavers if target[i] != self._basis[i] and self.app.components[i].pods}
        return self._adopt(_Proposal(target, Cause.BATTERY_LOW, note, leaves_home=True), stranded, running)

    def _best_exit(self, movers: list[int]) -> Assignment | None:
        """The first try that moves them all within the deadline, else the one that comes nearest."""
        if not movers:
            return self._basis
        havens = self._havens(movers)
        anywhere = {i: self._nodes_at(i, havens) for i in movers}
        tries = {"first choice": self._preferred(movers, havens), "offload": anywhere}
        # What is left behind may talk to what leaves, so that taking it along is quicker.
        if followers := {i: self._nodes_at(i, havens) for i in self._movable if i not in movers}:
            tries["offload all"] = anywhere | followers
        found: list[tuple[int, float, int, Assignment]] = []
        for purpose, options in tries.items():
            if (target := self._relocate(purpose, options, Priority.URGENT)) is None:
                return None
            left = sum(bool(self._sites(target[i]) & self._low_sites(i)) for i in movers)
            found.append((left, lateness(self.app, target), len(found), target))
            if found[-1][:2] == (0, 0):
                break
        left, *_, best = min(found)
        return best if left < len(movers) else self._basis

    def _return(self) -> _Proposal | None:
        ready = [i for i in sorted(self._away) if self._may_leave_refuge(i) and not self._still_late(i)]
        comers = newcomers(self._topology, self._basis, {i: self._home(i) for i in ready})
        closed = {site for site, group in comers.items() if not self.policy.takes(site, group, guest=False)}
        homes = {i: self._topology.at_sites(self._home(i)) for i in ready if not self._home(i) & closed}
        note = Note(ServiceReason.RETURNED, "it is back from being offloaded")
        return self._unless_later(_Proposal(self._relocate("return", homes), Cause.RETURNED, note))

    def _move_on(self) -> _Proposal | None:
        """To a site that has come to be preferred, such as one where the sun has risen."""
        guests = [i for i in sorted(self._away) if self.records[i].reason == Cause.BATTERY_LOW]
        if not (guests := [i for i in guests if self._may_leave_refuge(i)]):
            return None
        preference = self.policy.preference
        present = max(preference(site) for i in guests for site in self._sites(self._basis[i]))
        guests = [i for i in guests if present in map(preference, self._sites(self._basis[i]))]
        better = self._havens(guests, better_than=present)
        options = self._preferred(guests, better) if better else {}
        note = Note(ServiceReason.OFFLOADED, "a cheaper site has power to spare")
        target = self._relocate("move on", options)
        homes = {site for i in guests for site in self._home(i)} & self.policy.supplies.batteries.keys()
        if target and drains(self.app, homes, self._basis, target):
            return None
        return self._unless_later(_Proposal(target, Cause.SPARE_POWER, note))

    def _offload_late(self) -> _Proposal | None:
        """DSO also sends a service to the cloud when it misses its share of the deadline."""
        if not isinstance(self.policy, Dso) or (deadline := self.app.problem.deadline) is None:
            return None
        used, cloud = slack(timing_of(self.app, self._basis), deadline).used, self._topology.cloud
        late = [i for i in self._movable if used[i] > 1 and not cloud[list(self._basis[i])].all()]
        target = self._relocate("late", dict.fromkeys(late, cloud))
        if target and (
            target == self._basis or self._mean_latency(target) >= self._mean_latency(self._basis)
        ):
            return None
        note = Note(ServiceReason.OFFLOADED, "it missed its sub-deadline")
        return _Proposal(target, Cause.SUB_DEADLINE_MISSED, note, leaves_home=True)

    def _unless_later(self, proposal: _Proposal) -> _Proposal | None:
        if (target := proposal.target) is None:
            return proposal
        if target == self._basis:
            return None
        # Home is where placement had put it, so the way back answers to the deadline only if part stays away.
        all_home = not any(is_away(self.app, self.records[i], target[i]) for i in self._away)
        return proposal if all_home or lateness(self.app, target) <= lateness(self.app, self._basis) else None

    def _adopt(self, proposal: _Proposal, stranded: Sequence[int], urgent: Iterable[int] = ()) -> Offloading:
        if proposal.target is None:
            return self._waiting(stranded)
        records = dict(self.records)
        for i, (before, after) in enumerate(zip(self._basis, proposal.target, strict=True)):
            if proposal.leaves_home and i not in self._away and self._sites(before) != self._sites(after):
                records[i] = Offload(
                    service=self._name(i),
                    sites=tuple(self._topology.site_names[site] for site in sorted(self._sites(before))),
                    nodes=self._topology.names(before),
                    reason=proposal.cause,
                    time=int(self.app.now),
                )
        choice = Choice(proposal.target, proposal.cause, proposal.note, self.choice.urgent.union(urgent))
        return Offloading(choice, records, stranded)

    def _relocate(
        self, purpose: str, options: Options, priority: Priority = Priority.OPTIONAL
    ) -> Assignment | None:
        return relocate(self.app, self.solver, purpose, self._basis, options, priority)

    @property
    def _basis(self) -> Assignment:
        assert self.choice.target is not None
        return self.choice.target

    @property
    def _topology(self) -> Topology:
        return self.app.topology

    @cached_property
    def _movable(self) -> list[int]:
        return [i for i, component in enumerate(self.app.components) if not component.hold]

    @cached_property
    def _away(self) -> set[int]:
        return {i for i, record in self.records.items() if is_away(self.app, record, self._basis[i])}

    def _name(self, i: int) -> str:
        return self.app.components[i].name

    def _at_rest(self) -> bool:
        app = self.app
        busy = any(c.status.pending or (c.pinning.rolling and not c.hold) for c in app.components)
        return not (busy or app.stale) and self._basis == tuple(
            component.desired_nodes for component in app.components
        )

    def _may_leave_refuge(self, i: int) -> bool:
        """A reading that is missing at either end moves nothing."""
        return not (self._sites(self._basis[i]) | self._home(i)) & self.policy.supplies.unknown

    def _still_late(self, i: int) -> bool:
        return (
            self.records[i].reason == Cause.SUB_DEADLINE_MISSED and self._used_at_home[i] > _SLACK_TO_RETURN
        )

    @cached_property
    def _used_at_home(self) -> Floats:
        app, home = self.app, list(self._basis)
        if app.problem.deadline is None or not isinstance(self.policy, Dso):
            return np.zeros(len(home))
        for i in self._away:
            home[i] = app.components[i].spread_over(self.records[i].nodes) or home[i]
        return slack(timing_of(app, tuple(home)), app.problem.deadline).used

    def _havens(self, services: Collection[int], better_than: tuple[float, ...] | None = None) -> list[int]:
        """The sites with power for these services as guests."""
        policy, sites = self.policy, range(len(self._topology.sites))
        barred = {site for i in services for site in self._low_sites(i)}
        wanted = (site for site in sites if better_than is None or policy.preference(site) < better_than)
        return [site for site in wanted if site not in barred and policy.takes(site, services, guest=True)]

    def _preferred(self, services: Iterable[int], havens: list[int]) -> Options:
        """For each service, the most preferred of the havens where it is allowed."""
        topology, preference, options = self._topology, self.policy.preference, {}
        for i in services:
            usable = set(havens) & set(topology.site_of[self.app.components[i].allowed].tolist())
            best = min(map(preference, usable), default=None)
            options[i] = self._nodes_at(i, [site for site in usable if preference(site) == best])
        return options

    def _nodes_at(self, i: int, havens: Collection[int]) -> Bools:
        """With the sites that it has and may keep."""
        kept = self._sites(self._basis[i]) - self._low_sites(i)
        if havens and len(self._sites(self._basis[i])) == 1 and i in self._away:
            kept = set()
        return self._topology.at_sites({*havens, *kept})

    def _low_sites(self, i: int) -> set[int]:
        home = self._home(i) if i in self._away else None
        sites = self._sites(self._basis[i])
        return {site for site in sites if self.policy.is_low(site, home is not None and site not in home)}

    def _mean_latency(self, assignment: Assignment) -> float:
        timing = timing_of(self.app, assignment)
        return timing.latency(timing.mean(np.ones(len(assignment))))

    def _home(self, i: int) -> set[int]:
        return {self._topology.site_index[name] for name in self.records[i].sites}

    def _sites(self, nodes: Iterable[int]) -> set[int]:
        return self._topology.sites_of(nodes)

    def _names(self, sites: Iterable[int]) -> str:
        return ", ".join(self._topology.site_names[site] for site in sorted(set(sites)))
