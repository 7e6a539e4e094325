import itertools

import numpy as np
import pytest

from edgeplace_solvers.batch.jobs import Job, pack
from edgeplace_solvers.placement.problem import Nodes

ALGORITHMS = ["ffdde", "llffd"]


def nodes_with(free, frequency=1e9, core_power=2.0, overhead=0.0):
    ones = np.ones(len(free))
    free = np.array(free, dtype=float).reshape(len(free), -1)
    return Nodes(ones.astype(int), ones * frequency, ones * core_power, ones * overhead, ones, free)


def job(request, allowed, cycles=1e9):
    return Job(cycles, np.atleast_1d(request).astype(float), np.array(allowed, dtype=bool))


def random_batch(seed, jobs, nodes):
    rng = np.random.default_rng(seed)
    cluster = nodes_with(
        rng.integers(1, 6, (nodes, 2)), rng.uniform(1e9, 3e9, nodes), rng.uniform(1, 5, nodes), 0.5
    )
    batch = [job(rng.integers(0, 4, 2), rng.random(nodes) < 0.7, rng.uniform(1e9, 9e9)) for _ in range(jobs)]
    return batch, cluster


def room_left(jobs, nodes, packing):
    room = nodes.free.copy()
    for each, node in zip(jobs, packing, strict=True):
        if node is not None:
            room[node] -= each.requests
    return room


def is_legal(jobs, nodes, packing):
    allowed = all(node is None or each.allowed[node] for each, node in zip(jobs, packing, strict=True))
    return allowed and (room_left(jobs, nodes, packing) >= 0).all()


def score(jobs, nodes, packing):
    energy = makespan = 0
    for each, node in zip(jobs, packing, strict=True):
        if node is not None:
            seconds = each.cycles / nodes.frequency[node]
            energy += seconds * nodes.core_power[node]
            makespan = max(
                makespan, seconds * (1 + nodes.sharing_overhead[node] * np.log(packing.count(node)))
            )
    return packing.count(None), round(energy + 0.1 * makespan, 9)


@pytest.mark.parametrize("seed", range(4))
def test_packings_fit_leave_out_only_what_has_no_room_and_ffdde_is_no_worse(seed):
    jobs, nodes = random_batch(seed, 12, 5)
    packings = [pack(jobs, nodes, algorithm) for algorithm in ALGORITHMS]
    for packing in packings:
        assert is_legal(jobs, nodes, packing)
        room = room_left(jobs, nodes, packing)
        for each, node in zip(jobs, packing, strict=True):
            assert node is not None or not (each.allowed & (each.requests <= room).all(axis=1)).any()
    assert score(jobs, nodes, packings[0]) <= score(jobs, nodes, packings[1])


@pytest.mark.parametrize("seed", range(4))
def test_ffdde_finds_the_best_packing_of_a_small_batch(seed):
    jobs, nodes = random_batch(seed, 5, 3)
    every = itertools.product([None, 0, 1, 2], repeat=5)
    best = min(score(jobs, nodes, packing) for packing in every if is_legal(jobs, nodes, packing))
    assert score(jobs, nodes, pack(jobs, nodes)) == best


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_job_that_fits_nowhere_holds_up_no_other(algorithm):
    jobs = [job(9, [1, 1]), job(1, [0, 0]), job(1, [0, 1])]
    assert pack(jobs, nodes_with([4, 4]), algorithm) == (None, None, 1)
    assert pack([], nodes_with([4]), algorithm) == ()


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_room_is_judged_as_the_scheduler_does(algorithm):
    # Tenths add up to a whole, and a resource that is overdrawn stops only the jobs that ask for it.
    assert pack([job([0.1, 0], [1])] * 4, nodes_with([[0.3, -1]]), algorithm).count(0) == 3


def test_llffd_spreads_in_order_of_arrival_and_ffdde_saves_energy():
    nodes, jobs = nodes_with([4, 4], core_power=np.array([5, 1])), [job(1, [1, 1])] * 2
    assert sorted(pack(jobs, nodes, "llffd")) == [0, 1]
    assert pack(jobs, nodes, "ffdde") == (1, 1)


def test_ffdde_lets_two_small_jobs_pass_a_large_one():
    jobs = [job(4, [1]), job(2, [1]), job(2, [1])]
    assert pack(jobs, nodes_with([4]), "llffd") == (0, None, None)
    assert pack(jobs, nodes_with([4]), "ffdde") == (None, 0, 0)


def test_the_same_seed_gives_the_same_packing():
    jobs, nodes = random_batch(9, 12, 6)
    assert pack(jobs, nodes, seed=3) == pack(jobs, nodes, seed=3)


def test_an_unknown_algorithm_is_refused():
    with pytest.raises(ValueError, match="use ffdde or llffd"):
        pack([], nodes_with([1]), "best")
