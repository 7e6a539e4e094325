from ipaddress import IPv4Address

import pytest

from edgeplace_lab.sandbox.real.wiring import Link, Wires, Wiring

SITES = {10: "cloud", 11: "harbour", 12: "harbour", 13: "ridge"}
VIA_HARBOUR = {("cloud", "harbour"): Link(0.02, None), ("harbour", "ridge"): Link(0.005, None)}


def packet(address, size=1000):
    return (b"\x45" + bytes(15) + IPv4Address(address).packed).ljust(size, b"\0")


def deliveries(sender, *packets, **wiring):
    """When each packet arrives and where, if all are sent at time zero."""
    wires, arrived = Wires(), []
    wires.rewire(Wiring(**{"sites": SITES} | wiring))
    for each in packets:
        wires.send(0, sender, each)
    while (now := wires.next_event()) is not None:
        arrived += [(pytest.approx(now), receiver) for receiver, _ in wires.arrivals(now)]
    return arrived


def test_a_packet_reaches_the_node_that_has_its_address_or_its_pod():
    assert deliveries(10, packet("192.0.2.11"), packet("198.18.13.7")) == [(0, 11), (0, 13)]


def test_a_packet_for_any_other_address_goes_nowhere():
    assert (
        deliveries(10, packet("203.0.113.1"), packet("192.0.2.99"), b"\x60" + packet("192.0.2.11")[1:]) == []
    )


def test_only_a_users_machine_has_a_router_for_cluster_ips():
    wiring = {"sites": SITES | {100: "harbour"}, "routers": {100: 11}}
    assert deliveries(100, packet("198.19.0.5"), **wiring) == [(0, 11)]
    assert deliveries(10, packet("198.19.0.5"), **wiring) == []


def test_a_packet_takes_the_path_of_least_delay():
    links = VIA_HARBOUR | {("cloud", "ridge"): Link(0.1, None)}
    assert deliveries(13, packet("192.0.2.10"), links=links) == [(0.025, 10)]


def test_packets_queue_for_a_links_bandwidth():
    links = {("cloud", "harbour"): Link(0.02, 8e6)}
    assert deliveries(10, *[packet("192.0.2.11")] * 2, links=links) == [(0.021, 11), (0.022, 11)]


def test_a_link_drops_what_its_buffer_cannot_hold():
    arrived = deliveries(
        10, *[packet("192.0.2.11", 1500)] * 1000, links={("cloud", "harbour"): Link(0, 24e6)}
    )
    assert len(arrived) == pytest.approx(200, abs=1)


def test_a_site_that_is_cut_off_reaches_only_itself():
    both = packet("192.0.2.10"), packet("192.0.2.12")
    assert deliveries(11, *both, cut={"harbour"}, lans={"harbour": Link(0.001, None)}) == [(0.001, 12)]
    assert deliveries(10, packet("192.0.2.11"), cut={"harbour"}) == []


def test_a_path_through_a_cut_site_is_lost_or_goes_round():
    assert deliveries(13, packet("192.0.2.10"), links=VIA_HARBOUR, cut={"harbour"}) == []
    links = VIA_HARBOUR | {("cloud", "ridge"): Link(0.1, None)}
    assert deliveries(13, packet("192.0.2.10"), links=links, cut={"harbour"}) == [(0.1, 10)]


def test_a_machine_without_power_sends_nothing():
    assert deliveries(14, packet("192.0.2.10")) == []
