"""What the tests of the services share."""

import contextlib
import select
from collections import Counter

import pytest
from conftest import checked_lab
from peers import Wire

from knit.lab import wait_until
from knit.lab.services import ServiceNetwork
from knit.topology import load_topology

on_both = pytest.mark.parametrize("ovs", [False, True], ids=["knitd", "ovs"])


def make_network(lab, topology, ovs, *host_nodes):
    """With a wire at each host, in `wires` by the host's number. Its switches are not started."""
    topology = load_topology(topology) if isinstance(topology, str) else topology
    network = ServiceNetwork(lab, topology, range(len(topology.names)) if ovs else ())
    network.wires = {
        host.number: Wire.open(lab, host.namespace, "eth0") for host in network.add_hosts(*host_nodes)
    }
    return network


@contextlib.contextmanager
def shared_network(topology, ovs, *host_nodes):
    with checked_lab() as lab:
        yield make_network(lab, topology, ovs, *host_nodes)


def arrivals(network):
    """What the hosts have received since the last call, with their numbers, but for probes for links."""
    found = []
    for number, wire in network.wires.items():
        while select.select([wire.socket], [], [], 0)[0]:
            found.append((number, wire.receive()))
    return [(number, frame) for number, frame in found if frame[6:11] != b"\x02knit"]


def assert_delivers(network, sent, expected):
    """Both are lists of a host's number and a frame. Nothing else may arrive meanwhile."""
    arrivals(network)
    for number, frame in sent:
        network.wires[number].send(frame)
    found = []
    wait_until(lambda: found.extend(arrivals(network)) or len(found) >= len(expected), "the frames to arrive")
    arrived, wanted = Counter(found), Counter((number, bytes(frame)) for number, frame in expected)
    assert arrived == wanted, f"surplus: {list(arrived - wanted)}; missing: {list(wanted - arrived)}"


def wait_for_ports(network, cable, is_up):
    """Until the switches at its ends know."""

    def knows(node, port):
        shown = network.switches[node].ofctl("dump-ports-desc").split(f" {port}(")[1]
        return (shown.split("state:")[1].split()[0] == "LIVE") == is_up

    wait_until(lambda: all(knows(*end) for end in cable.ends), "the switches to notice")


@contextlib.contextmanager
def cut(network, cable):
    network.cut(cable)
    wait_for_ports(network, cable, False)
    yield
    network.mend(cable)
    wait_for_ports(network, cable, True)


def wait_for_error(network, text):
    return network.wait_for_status(lambda status: any(text in each for each in status["errors"]), repr(text))


def dump(network):
    return [
        sorted(
            switch.ofctl(command).splitlines()[1:]
            if "groups" in command
            else switch.ofctl(command).splitlines()
        )
        for switch in network.switches.values()
        for command in ("--no-stats dump-flows", "dump-groups")
    ]
