import numpy as np
import pytest

from edgeplace_solvers.mcop.channel import link_rates
from edgeplace_solvers.mcop.generate import random_system
from edgeplace_solvers.mcop.genes import Plan
from edgeplace_solvers.mcop.model import Device, System, Task
from edgeplace_solvers.mcop.schedule import Scheduler

SERVER = 3


def worked_example():
    """Table II of the paper."""
    times = [(1, 3, 4), (3, 4, 5), (1, 2, 4), (3, 5, 7), (2, 5, 6), (2, 4, 6), (1, 3, 4)]
    graph = [(), (0,), (0,), (0,), (0,), (1, 2, 3), (4, 5)]
    tasks = tuple(Task(local, 3, 1, 1, before) for local, before in zip(times, graph, strict=True))
    return Scheduler(System((Device(tasks),))), Plan(np.array([2, 0, SERVER, 0, 1, 2, SERVER]), np.arange(7))


def random_case(seed):
    rng = np.random.default_rng(seed)
    scheduler = Scheduler(System(random_system(rng, 1, 12).devices[:5]))
    return scheduler, Plan(scheduler.genetics.random_locations(rng), scheduler.genetics.random_order(rng))


def test_the_worked_example_gives_10_16_and_21():
    scheduler, plan = worked_example()
    schedule = scheduler.schedule(plan)
    assert (schedule.start[5], schedule.finish[5], schedule.completion[0]) == (10, 16, 21)
    assert schedule.energy.tolist() == [4, 12, 1.6, 12, 10, 6, 1.6]


def test_dvfs_slows_the_one_task_of_the_worked_example_that_has_slack():
    scheduler, plan = worked_example()
    schedule = scheduler.schedule(plan, dvfs=True)
    assert schedule.ratio.tolist() == [1, 1, 1, 1, 0.5, 1, 1]
    assert (schedule.finish[4], schedule.energy[4]) == (14, 5)
    assert schedule.objectives == pytest.approx((21, 42.2))


def test_an_offloaded_chain_uploads_while_the_server_works():
    tasks = (Task((9, 9, 9), 1, 5, 1), Task((9, 9, 9), 1, 5, 1, (0,)))
    schedule = Scheduler(System((Device(tasks),))).schedule(Plan(np.array([SERVER, SERVER]), np.arange(2)))
    assert (schedule.start.tolist(), schedule.finish.tolist()) == ([0, 1], [7, 12])


@pytest.mark.parametrize("seed", range(25))
def test_dvfs_delays_nothing_and_saves_energy_on_each_task_that_it_slows(seed):
    scheduler, plan = random_case(seed)
    full, scaled = scheduler.schedule(plan), scheduler.schedule(plan, dvfs=True)
    assert (scaled.completion == full.completion).all()
    assert (scaled.start == full.start).all()
    assert ((scaled.energy < full.energy) == (scaled.finish > full.finish)).all()
    assert (scaled.energy <= full.energy).all()
    assert (scaled.ratio[plan.location == SERVER] == 1).all()


@pytest.mark.parametrize("seed", range(10))
def test_tasks_follow_their_predecessors_and_never_share_a_core(seed):
    scheduler, plan = random_case(seed)
    schedule = scheduler.schedule(plan, dvfs=True)
    for task, before in enumerate(scheduler.genetics.predecessors):
        for earlier in before:
            both_offloaded = plan.location[task] == plan.location[earlier] == SERVER
            assert (schedule.finish if both_offloaded else schedule.start)[task] >= schedule.finish[earlier]
    for order in np.split(plan.order, scheduler.genetics.bounds[1:-1]):
        for core in range(SERVER):
            queue = order[plan.location[order] == core]
            assert (schedule.start[queue[1:]] >= schedule.finish[queue[:-1]]).all()


@pytest.mark.slow
def test_the_compiled_kernels_give_the_same_schedule():
    scheduler, plan = random_case(0)
    compiled = Scheduler(scheduler.system, compiled=True).schedule(plan, dvfs=True)
    assert (compiled.finish == scheduler.schedule(plan, dvfs=True).finish).all()


def test_the_latency_based_start_offloads_only_what_is_quicker_on_the_server():
    scheduler, _ = worked_example()
    offloaded = scheduler.quick_locations(np.random.default_rng(0)) == SERVER
    assert np.flatnonzero(offloaded).tolist() == [3]


def test_only_other_cells_on_the_same_channel_interfere():
    gain = np.array([[6.0, 4], [1, 30], [9, 7]])
    cell, channel, power = np.array([0, 1, 1]), np.array([0, 0, 1]), np.array([1.0, 1, 1])
    rates = link_rates(gain, cell, channel, power, bandwidth=10, noise=1)
    assert rates == pytest.approx(10 * np.log2([1 + 6 / 2, 1 + 30 / 5, 1 + 7]))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Device(()), "at least one task"),
        (lambda: Device((Task((1,), 1, 1, 1),)), "each of the 3 cores"),
        (lambda: Device((Task((1, 1, 1), 1, 1, 1, (0,)),)), "after its predecessors"),
        (lambda: System(()), "needs devices"),
        (lambda: System(worked_example()[0].system.devices, (0.5,)), "highest must be 1"),
    ],
)
def test_an_impossible_system_is_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()
