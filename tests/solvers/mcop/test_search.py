import itertools

import numpy as np
import pytest

from edgeplace_solvers.evolution.pareto import trade_off
from edgeplace_solvers.mcop.decomposition import Settings
from edgeplace_solvers.mcop.generate import random_system
from edgeplace_solvers.mcop.genes import Genetics, Plan
from edgeplace_solvers.mcop.model import Device, System, Task
from edgeplace_solvers.mcop.schedule import Scheduler
from edgeplace_solvers.mcop.solve import moead_mcop


@pytest.mark.parametrize("seed", range(15))
def test_the_operators_never_break_precedence(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(1, 12, 4)
    genetics = Genetics([[np.flatnonzero(rng.random(task) < 0.3) for task in range(n)] for n in sizes], 4)
    plans = [Plan(genetics.random_locations(rng), genetics.random_order(rng)) for _ in range(2)]
    for _ in range(20):
        plans.append(genetics.cross(plans[rng.integers(len(plans))], plans[-1], rng))
        plans.append(genetics.mutate(plans[-1], rng))
    owner = np.repeat(np.arange(4), sizes)
    for plan in plans:
        assert sorted(plan.order) == list(range(sizes.sum()))
        assert (owner[plan.order] == owner).all()
        assert set(plan.location) <= {0, 1, 2, 3}
        turn = plan.order.argsort()
        assert all((turn[before] < turn[task]).all() for task, before in enumerate(genetics.predecessors))
    assert len({plan.order.tobytes() for plan in plans}) > 2


def test_crossover_takes_a_head_from_one_parent_and_the_rest_in_the_others_order():
    genetics, rng = Genetics([[()] * 4], 2), np.random.default_rng(0)
    one, other = Plan(np.zeros(4, dtype=int), np.arange(4)), Plan(np.ones(4, dtype=int), np.arange(4)[::-1])
    children = [genetics.cross(one, other, rng) for _ in range(40)]
    assert {tuple(child.order) for child in children} == {(3, 0, 1, 2), (3, 2, 0, 1), (3, 2, 1, 0)}
    assert {tuple(child.location) for child in children} == {(1,) * n + (0,) * (4 - n) for n in range(1, 5)}


def test_generated_applications_have_one_start_and_one_end():
    system = random_system(np.random.default_rng(0), 10, 20)
    assert 15 <= len(system.devices) <= 45
    for device in system.devices:
        assert 10 <= len(device.tasks) <= 20
        assert all(task.predecessors for task in device.tasks[1:])
        followed = {before for task in device.tasks for before in task.predecessors}
        assert followed == set(range(len(device.tasks) - 1))


def test_the_search_finds_most_of_the_true_front_of_a_small_system_repeatably():
    graph = [(), (0,), (0,), (1, 2)]
    tasks = tuple(Task((1 + n / 4, 3.0), 4, 1, 1, before) for n, before in enumerate(graph))
    scheduler = Scheduler(System((Device(tasks, core_power=(4, 1)),)))
    every = itertools.product(itertools.product(range(3), repeat=4), [(0, 1, 2, 3), (0, 2, 1, 3)])
    points = np.array(
        [scheduler.schedule(Plan(*map(np.array, each)), dvfs=True).objectives for each in every]
    )
    front, again = (moead_mcop(scheduler, Settings(30, 20, 8)) for _ in range(2))
    true = points[trade_off(points)].tolist()
    assert sum(point in true for point in front.objectives.tolist()) >= 0.75 * len(true) > 5
    assert [plan.location.tolist() for plan in front.genomes] == [p.location.tolist() for p in again.genomes]


def test_a_neighbourhood_must_hold_two_parents():
    with pytest.raises(ValueError, match="neighbours"):
        Settings(neighbours=1)
