"""Cores and links against queueing theory and Linux's rules, in virtual time."""

import asyncio
import random
import selectors
import statistics

import pytest

from edgeplace.errors import InputError
from edgeplace_lab.sandbox.daemon.physics import Links, NodeCpu
from edgeplace_lab.sandbox.daemon.sharing import Cgroup, Processor


class SkippingSelector(selectors.SelectSelector):
    now = 0.0

    def select(self, timeout=None):
        assert timeout is not None, "every task waits, and no timer is set"
        self.now += timeout
        return []


def in_virtual_time(main):
    selector = SkippingSelector()
    loop = asyncio.SelectorEventLoop(selector)
    loop.time = lambda: selector.now
    with asyncio.Runner(loop_factory=lambda: loop) as runner:
        return runner.run(main())


async def timed(job, after=0):
    await asyncio.sleep(after)
    clock = asyncio.get_running_loop().time
    began = clock()
    await job
    return clock() - began


async def stays(*jobs):
    return pytest.approx(await asyncio.gather(*map(timed, jobs)))


async def mean_stay(rate, job, count=12_000):
    """Of Poisson arrivals."""
    chance, tasks = random.Random(1), []
    for _ in range(count):
        await asyncio.sleep(chance.expovariate(rate))
        tasks.append(asyncio.create_task(timed(job(chance))))
    return statistics.fmean(await asyncio.gather(*tasks))


@pytest.mark.parametrize(
    ("cores", "busy", "work", "textbook"),
    [
        # First come, first served would give 1.5 here: only sharing is blind to how work varies.
        (1, 0.5, lambda chance: 1, 1 / (1 - 0.5)),
        (2, 1.2, lambda chance: chance.expovariate(1), 1 / (1 - 0.6**2)),
        (4, 2, lambda chance: chance.expovariate(1), 25 / 23),
    ],
    ids=["M/D/1-PS", "M/M/2", "M/M/4"],
)
def test_the_pods_of_a_node_are_one_queue(cores, busy, work, textbook):
    async def main():
        node, pods = Processor(cores), [Cgroup(weight) for weight in ([1, 2, 3] if cores > 1 else [1])]
        return await mean_stay(busy, lambda chance: node.run(chance.choice(pods), work(chance)))

    assert in_virtual_time(main) == pytest.approx(textbook, rel=0.05)


def test_a_request_is_no_limit_and_a_job_uses_one_core():
    async def main():
        node, pod = Processor(4), Cgroup(weight=0.1)
        assert await stays(node.run(pod, 1)) == [1]
        assert await stays(*(node.run(pod, 1) for _ in range(8))) == [2] * 8

    in_virtual_time(main)


def test_short_cores_go_by_requests_and_what_one_pod_leaves_goes_to_the_other():
    async def main():
        one, two, large, small = Processor(1), Processor(2), Cgroup(weight=3), Cgroup(weight=1)
        assert await stays(one.run(large, 3), one.run(small, 3)) == [4, 6]
        assert await stays(two.run(large, 1), two.run(small, 1), two.run(small, 1)) == [1, 1.5, 1.5]

    in_virtual_time(main)


@pytest.mark.parametrize(
    ("jobs", "expected"),
    [([0.04], [0.04]), ([0.06], [0.11]), ([0.04, 0.04], [0.115, 0.115]), ([1], [1.95])],
)
def test_half_a_core_runs_at_full_speed_for_50_ms_in_each_100(jobs, expected):
    async def main():
        node, pod = Processor(4), Cgroup(limit=0.5)
        assert await stays(*(node.run(pod, work) for work in jobs)) == expected

    in_virtual_time(main)


def test_a_throttled_pod_leaves_its_cores_to_others():
    async def main():
        node = Processor(1)
        assert await stays(node.run(Cgroup(limit=0.1), 0.02), node.run(Cgroup(), 0.05)) == [0.11, 0.06]

    in_virtual_time(main)


def test_a_cancelled_job_uses_no_more():
    async def main():
        node, pod = Processor(1), Cgroup()
        abandoned = asyncio.create_task(node.run(pod, 100))
        asyncio.get_running_loop().call_later(1, abandoned.cancel)
        assert await stays(node.run(pod, 2)) == [2.5]
        assert pod.used == pytest.approx(2.5)

    in_virtual_time(main)


def test_background_load_takes_cores_and_a_node_is_never_more_than_busy():
    async def main():
        cpu = NodeCpu()
        cpu.processor.configure(cores=2, background=1)
        await asyncio.sleep(2)
        cpu.read()
        assert (cpu.busy, cpu.idle) == pytest.approx((1, 1))
        assert await stays(*(cpu.processor.run(cpu.cgroups["pod"], 1) for _ in range(3))) == [3] * 3
        cpu.read()
        assert (cpu.busy, cpu.idle, cpu.utilisation) == pytest.approx((4, 1, 1))
        assert (cpu.processor.used, cpu.cgroups["pod"].used) == pytest.approx((8, 3))

    in_virtual_time(main)


def test_flows_from_two_sites_queue_on_the_link_that_they_share():
    async def main():
        links = Links()
        links.set("a", "b", 0.5, None)
        links.set("b", "c", 2, 8000)
        return await mean_stay(0.5, lambda chance: links.carry(chance.choice("ab"), "c", 1000), 8000)

    assert in_virtual_time(main) == pytest.approx(0.5 / 2 + 2 + 1 / (1 - 0.5), rel=0.03)


def test_a_links_directions_are_apart_and_a_lan_does_not_queue():
    async def main():
        links = Links()
        links.set("a", "b", 0.5, 8000)
        links.set_lan("a", 0.1, 8000)
        paths = ["ab", "ab", "ba", "aa", "aa", "bb"]
        assert await stays(*(links.carry(*path, 1000) for path in paths)) == [2.5, 2.5, 1.5, 1.1, 1.1, 0]

    in_virtual_time(main)


def test_traffic_takes_the_path_of_least_delay():
    async def main():
        links = Links()
        links.set("a", "b", 0.01, 8e6)
        links.set("b", "c", 0.02, None)
        assert await stays(links.carry("c", "a", 1000)) == [0.031]
        links.set("a", "c", 0.005, None)
        assert await stays(links.carry("c", "a", 1000), links.carry("a", "unlinked", 1000)) == [0.005, 0]

    in_virtual_time(main)


def test_traffic_goes_round_a_site_that_is_cut_off_or_not_at_all():
    async def main():
        links = Links()
        links.set("a", "b", 1, None)
        links.set("b", "c", 1, None)
        links.cut_off(["b"])
        pairs = ["ab", "ba", "ac", "bz", "bb", "az"]
        assert [pair for pair in pairs if links.reaches(*pair)] == ["bb", "az"]
        links.set("a", "c", 5, None)
        assert (links.delay("a", "c"), links.delay("a", "b")) == (5, float("inf"))
        links.cut_off([])
        assert links.delay("a", "c") == 2

    in_virtual_time(main)


def test_a_message_waits_out_a_cut_even_if_it_was_on_its_way():
    async def main():
        links, loop = Links(), asyncio.get_running_loop()
        links.set("a", "b", 2, None)
        loop.call_later(1, links.cut_off, ["b"])
        loop.call_later(10, links.cut_off, [])

        async def sent_during_the_cut():
            await asyncio.sleep(3)
            await links.carry("b", "a", 0)

        assert await stays(links.carry("a", "b", 0), sent_during_the_cut()) == [10, 12]

    in_virtual_time(main)


@pytest.mark.parametrize("link", [("a", 1, None), ("b", -1, None), ("b", float("nan"), None), ("b", 1, 0)])
def test_an_impossible_link_is_refused(link):
    with pytest.raises(InputError):
        Links().set("a", *link)
