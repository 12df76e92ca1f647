"""A placement, installed as flows."""

import json

import pytest
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether
from services import arrivals, dump, make_network, on_both, wait_for_error
from test_plan import plan

from knit.lab import wait_until
from knit.lab.services import EXAMPLES, save
from knit.topology import read_topology

pytestmark = pytest.mark.service

# Hosts 3 to 5 stand in for the functions.
NAMES = {3: "firewall", 4: "nat", 5: "cache"}


def functions_met(network, one, other):
    """By a packet, which must come out as it went in."""
    packet = bytes(
        Ether(src="02:00:00:00:ff:01", dst="02:00:00:00:ff:02")
        / IP(src=f"192.0.2.{one}", dst=f"192.0.2.{other}")
        / UDP()
        / bytes(18)
    )
    network.wires[one].send(packet)
    met = []
    while True:
        for number, frame in wait_until(lambda: arrivals(network), "the packet"):
            if number in NAMES:
                met.append(NAMES[number])
                network.wires[number].send(frame)
            elif (number, frame) == (other, packet):
                return met


@on_both
def test_packets_meet_their_functions_in_order_also_after_a_cut(lab, ovs):
    network = make_network(lab, read_topology(EXAMPLES / "backbone.gml"), ovs, 1, 4, 2, 3, 3)
    placed = plan("place", EXAMPLES / "backbone.gml", "--chains", EXAMPLES / "chains.csv", "--json")
    path = save(lab.folder / "placed.json", placed)
    network.start_service(
        "knit.apps.chains", KNIT_CHAINS=path, KNIT_CHAINS_PORTS=EXAMPLES / "chain_ports.csv"
    )
    network.start()
    network.wait_for_map()
    assert functions_met(network, 1, 2) == ["firewall", "nat", "cache"]
    assert functions_met(network, 2, 1) == ["nat", "firewall"]
    before = dump(network)
    for text, complaint in (
        (placed.replace('"cache"', '"proxy"'), "has no port for 'proxy' on switch 3, which 'web' needs"),
        (placed[:100], "line 1: it is not JSON"),
        (json.dumps({"results": [{"chains": [{"walk": [1]}]}]}), "is not the JSON of knit-plan place"),
    ):
        save(path, text)
        wait_for_error(network, complaint)
        assert dump(network) == before
    network.cut(network.cable(2, 3))
    network.wait_for_map()
    assert functions_met(network, 1, 2) == ["firewall", "nat", "cache"]
