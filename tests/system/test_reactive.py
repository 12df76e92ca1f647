"""Reactive forwarding, with its messages counted on the wire."""

import collections

import pytest
from services import arrivals, assert_delivers, make_network, on_both
from traffic import assert_connected

from knit.lab import wait_until
from knit.lab.services import EXAMPLES
from knit.lab.wiretap import Wiretap
from knit.topology import read_topology

pytestmark = pytest.mark.service

# Table 5 of the paper, for a path of P among N switches and E links: the least, the most, and the rules.
PAPER = {
    "fwd": lambda p, n, e: (17 * p, 2 * e + n + 15 * p, 3),
    "ifwd": lambda p, n, e: (8 * p + 6, 2 * e + n + 6 * p + 6, 2),
}
RING_FLOOD = 6  # packet-ins, in a ring of four: two of the copies meet a switch that has had one


def frame(source, destination, serial=0):
    return bytes.fromhex(f"0200000000{destination:02x} 0200000000{source:02x} 88b5") + serial.to_bytes(46)


def start(network, manner, application="knit.apps.reactive"):
    network.start_service(application, KNIT_REACTIVE=manner)
    network.start()
    network.wait_for_map()


def wait_for_packet_ins(tap, count):
    counts = collections.Counter()
    wait_until(lambda: counts.update(tap.take()) or counts["packet_in"] >= count, "the packet-ins")
    assert counts["packet_in"] == count


def events(network):
    return [
        line.split("switches ")[1] for line in network.controller.log().splitlines() if "new flow" in line
    ]


@on_both
def test_a_first_ping_costs_what_the_paper_says(lab, ovs):
    network = make_network(lab, read_topology(EXAMPLES / "backbone.gml"), ovs, 1, 4)
    tap, (path, n_switches, n_links) = Wiretap(lab), (4, 6, 7)
    for manner, n_unicast in ("fwd", 3 * path), ("ifwd", 3):
        start(network, manner)
        for host in network.hosts:
            host.namespace.ip("neighbour flush all")
        least, most, n_rules = PAPER[manner](path, n_switches, n_links)
        # Each switch floods the ARP request once, out of all its ports but one.
        expected = collections.Counter(
            packet_in=2 * n_links - n_switches + 2 + n_unicast,
            packet_out=n_switches + n_unicast,
            **dict.fromkeys(("flow_mod", "barrier_request", "barrier_reply"), n_rules * path),
        )
        counts = tap.count_first_ping(*network.hosts)
        wait_until(lambda: counts.update(tap.take()) or counts >= expected, "the last messages")
        assert counts == expected and least <= counts.total() <= most
        assert network.count_rules() == (2 * n_switches + n_rules * path, 0)
        assert_connected(*network.hosts)


@pytest.mark.parametrize("manner", ["fwd", "ifwd"])
def test_a_burst_is_one_event_and_flows_follow_cuts_and_moves(lab, manner):
    network, tap = make_network(lab, "ring:4", False, 1, 2, 3), Wiretap(lab)
    start(network, manner, str(EXAMPLES / "new_flows.py"))
    assert_delivers(network, [(2, frame(2, 1))], [(1, frame(2, 1)), (3, frame(2, 1))])
    wait_for_packet_ins(tap, RING_FLOOD)
    burst = [frame(1, 2, serial) for serial in range(100)]
    with network.controller_stopped():
        network.wires[1].send(*burst)
        wait_for_packet_ins(tap, len(burst))
    received = []
    wait_until(lambda: received.extend(arrivals(network)) or len(received) >= len(burst), "the burst")
    assert sorted(received) == [(2, each) for each in burst]

    def wait_to_reach(host):
        wait_until(
            lambda: network.wires[1].send(burst[0]) or (host, burst[0]) in arrivals(network), "a frame"
        )

    network.cut(network.cable(1, 2))
    network.wait_for_map()
    wait_to_reach(2)
    network.wires[3].send(frame(2, 0xFF))
    wait_to_reach(3)
    wait_until(lambda: len(events(network)) >= 3, "the events")
    assert events(network) == ["[1, 2]", "[1, 4, 3, 2]", "[1, 4, 3]"]


@pytest.mark.parametrize("manner", ["fwd", "ifwd"])
def test_a_flood_s_late_copy_is_no_new_flow(lab, manner):
    network, tap = make_network(lab, "ring:4", False, 1, 2, 3, 4), Wiretap(lab)
    start(network, manner, str(EXAMPLES / "new_flows.py"))
    question, answer, last = frame(2, 1), frame(1, 2), frame(4, 2)
    with network.switches[network.nodes[3]].daemon.paused():
        assert_delivers(network, [(2, question)], [(1, question), (3, question)])
        assert_delivers(network, [(1, answer)], [(2, answer)])
    # The controller knows the destination by now, and switch 4 has yet to report its two copies.
    wait_for_packet_ins(tap, RING_FLOOD + (2 if manner == "fwd" else 1))
    network.wires[4].send(last)
    received = []
    wait_until(lambda: received.extend(arrivals(network)) or (2, last) in received, "the last frame")
    assert sorted(received + arrivals(network)) == [(2, last), (4, question)]
    wait_until(lambda: len(events(network)) >= 2, "the events")
    assert [each[:2] for each in events(network)] == ["[1", "[4"]
