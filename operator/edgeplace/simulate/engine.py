"""The loop: the world runs until something happens, then the operator decides."""

from collections.abc import Callable, Hashable
from functools import lru_cache, partial

from edgeplace.controllers.loop import Plan, decide
from edgeplace.plan.solutions import SolutionCache
from edgeplace.plan.solving import Answer, Request, solve_now
from edgeplace.simulate.cluster import Cluster
from edgeplace.simulate.monitor import Monitor
from edgeplace.simulate.outcome import Outcome
from edgeplace.simulate.physics import Interval, Physics
from edgeplace.simulate.policies import manifests_under
from edgeplace.simulate.scenario import EPOCH, Scenario
from edgeplace.views.drawing import draw_plan

_WARM_UP = 3600.0
_WARM_UP_PASS = 15.0
_FINEST_INTERVAL = 60.0
_MEMOS = 4096


def simulate(
    scenario: Scenario, policy: str, progress: Callable[[float], None] = lambda time: None
) -> Outcome:
    """`progress` hears how many seconds have been simulated."""
    return _Run(scenario, policy).finish(progress)


class _Run:
    def __init__(self, scenario: Scenario, policy: str) -> None:
        self._scenario = scenario
        self._cluster = Cluster(
            manifests_under(policy, scenario), scenario.declared.topology, EPOCH - _WARM_UP
        )
        self._physics, self._monitor = Physics(scenario, self._cluster), Monitor(scenario)
        self._memo_for: Callable[[Hashable], SolutionCache] = lru_cache(_MEMOS)(lambda _: SolutionCache())
        self._outcome = Outcome(policy, scenario)
        self._noted: set[Hashable] = set()
        self._most_offloaded = -1
        self._topology = scenario.declared.topology

    def finish(self, progress: Callable[[float], None]) -> Outcome:
        scenario, cluster, physics = self._scenario, self._cluster, self._physics
        self._settle()
        # A burst that falls between two passes must still hit the queues.
        interval = min(scenario.step, max(scenario.demand.step, _FINEST_INTERVAL))
        edges = [time for failure in scenario.failures for time in (failure.start, failure.end)]
        time, last = 0.0, None
        while time < scenario.duration:
            advance = partial(cluster.advance, EPOCH + time, physics.down(time), scenario.move_delay)
            due = _next_multiple(time - 1e-3, scenario.step) <= time + 1e-3
            if advance() or due:
                self._note(time, self._decide(time, last))
                advance()
            ends = [_next_multiple(time + 1e-3, period) for period in (scenario.step, interval)]
            ends += [edge for edge in edges if edge > time]
            end = min(*ends, cluster.next_event(EPOCH + time) - EPOCH, scenario.duration)
            last = physics.run(time, end, cluster.store.snapshot(EPOCH + time).apps)
            self._outcome.add(last, cluster.speeds)
            progress(time := end)
        return self._outcome

    def _settle(self) -> None:
        """The apps are running, where the operator wants them, before the clock starts."""
        time = -_WARM_UP
        self._cluster.advance(EPOCH + time, (), 0.0)
        while time < 0:
            plan = self._decide(time, None)
            changed = self._cluster.advance(EPOCH + time, (), 0.0)
            if not changed and not any(app.writes for app in plan.apps):
                return
            time += _WARM_UP_PASS

    def _decide(self, time: float, last: Interval | None) -> Plan:
        readings = self._monitor.read(time, self._physics.charges, last)
        snapshot = self._cluster.store.snapshot(EPOCH + time, readings)
        plan = decide(snapshot, self._scenario.settings, self._solve, earlier=self._topology)
        self._topology = plan.topology
        for sequence in plan.sequences():
            for write in sequence:
                self._cluster.store.apply(write)
        return plan

    def _solve(self, request: Request) -> Answer:
        """A memo holds one answer, and demand keeps coming back to earlier levels, so each has its own."""
        memo = self._memo_for((request.fingerprint, *(each.current for each in request.problem.services)))
        seed, time_limit = self._scenario.settings.seed, self._scenario.time_limit
        return memo.around(partial(solve_now, seed=seed, time_limit=time_limit))(request)

    def _note(self, time: float, plan: Plan) -> None:
        for app in plan.apps:
            for move in app.status.moves:
                # A move's time is in whole seconds, and two passes may share one.
                identity = app.graph.key, move.time, move.service, *move.to
                fresh = move.time == int(EPOCH + time) and identity not in self._noted
                if fresh and set(move.origin) != set(move.to):
                    self._noted.add(identity)
                    self._outcome.moves.append((app.graph.key, move))
        offloaded = sum(len(app.status.online.offloaded) for app in plan.apps if app.status.online)
        if offloaded > self._most_offloaded:
            self._most_offloaded, self._outcome.picture = offloaded, (time, draw_plan(plan))


def _next_multiple(time: float, period: float) -> float:
    return (time // period + 1) * period
