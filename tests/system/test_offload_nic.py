"""rte_flow on model NICs that lack things, fill up and fail."""

import pytest
from offloading import CALLS, FAILOVER, nic_rig
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser
from peers import DATAPATH, ETHER, udp
from scapy.layers.inet import IP, UDP

from knit.lab import wait_until

FLOWS = ["priority=9,udp,udp_dst=7,actions=3", "priority=1,actions=group:1"]


def load(rig):
    rig.ctl("add-group", FAILOVER)
    rig.add_flows(*FLOWS)


def assert_forwards_rightly(rig):
    assert rig.forward(udp(7), udp()) == {2: [udp()], 3: [udp(7)]}


@pytest.mark.parametrize(
    "model, modes, states",
    [
        ({}, ["transfer"] * 3, ["offloaded", "offloaded"]),
        ({"refuses": ["JUMP"]}, ["transfer"] * 3, ["offloaded", "marked"]),
        ({"refuses": ["JUMP", "MARK"]}, ["transfer"] * 3, ["offloaded", "the device has refused it"]),
        ({"switched_ports": 0}, ["mark"] * 3, ["marked", "marked"]),
        ({"refuses": ["COUNT"]}, ["mark"] * 3, ["marked", "marked"]),
        (
            {"switched_ports": 0b101, "marking_ports": 0},
            ["transfer", None, "transfer"],
            ["offloaded", "marked"],
        ),
        ({"switched_ports": 0, "n_priorities": 1}, ["mark"] * 3, ["marked", "software"]),
        ({"switched_ports": 0, "marking_ports": 0}, [None] * 3, ["no port is offloaded"] * 2),
    ],
)
def test_each_flow_gets_as_much_as_the_nic_can_do(lab, model, modes, states):
    rig = nic_rig(lab, **model)
    load(rig)
    assert [port["mode"] for port in rig.ctl("offload")["ports"]] == modes
    flows = [flow["offload"] for flow in rig.dump("dump-flows")]
    assert all(state in (flow["state"], flow["reason"]) for state, flow in zip(states, flows)), flows
    assert_forwards_rightly(rig)
    packets = rig.ctl("offload")["packets"]
    assert (packets["offloaded"], packets["marked"]) == (states.count("offloaded"), states.count("marked"))
    assert [flow["packets"] for flow in rig.dump("dump-flows")] == [1, 1]
    assert rig.switch.daemon.stop() == 0 and rig.panel.n_rules == 0


def test_a_mark_is_counted_and_is_not_believed_for_a_fragment(lab):
    rig = nic_rig(lab, switched_ports=0)
    load(rig)
    first_fragment = bytes(ETHER / IP(flags="MF") / UDP(dport=7) / bytes(40))
    for frame in first_fragment, udp(7):
        assert rig.forward(frame) == {3: [frame]}
    assert rig.dump("dump-flows")[0]["offload"]["marked_packets"] == 1


@pytest.mark.parametrize("call", [call for call in CALLS if call != "flush"])
def test_traffic_stays_right_whichever_call_fails_and_returns_to_the_nic_afterwards(lab, call):
    def rewrite_flows():
        for flow in FLOWS * 2:
            rig.ctl("mod-flows", flow.partition("actions")[0] + "actions=1", strict=True)
            rig.add_flows(flow)
            for port, number in (7, 3), (8, 2):
                rig.wires[1].send(udp(port))
                assert rig.wires[number].receive() == udp(port)
            rig.ctl("counters")

    rig = nic_rig(lab)
    load(rig)
    for period in 17, 5, 2, 1:
        setattr(rig.panel.fails_every, call, period)
        rewrite_flows()
    # A NIC that has had its rest takes the flows back, until the next call fails.
    wait_until(lambda: "offloaded" not in rig.states().values() or rewrite_flows(), "the fall-back")
    setattr(rig.panel.fails_every, call, 0)
    rig.forget_sent()
    wait_until(lambda: rig.forward(udp(7), udp()) and set(rig.states().values()) == {"offloaded"}, "offload")
    assert rig.forward_offloaded(udp(7), udp()) == {2: [udp()], 3: [udp(7)]}


def test_ports_whose_rules_cannot_be_removed_are_down_until_they_can(lab):
    rig = nic_rig(lab)
    load(rig)
    rig.panel.fails_every.destroy = rig.panel.fails_every.flush = 1
    rig.ctl("del-flows", "udp")
    assert rig.panel.ports_down == 0b111 and "cannot flush its rules" in rig.switch.daemon.log()
    assert "has failed" in rig.states()[1]
    rig.panel.fails_every.destroy = rig.panel.fails_every.flush = 0
    wait_until(lambda: rig.states() == {1: "offloaded"}, "the NIC to recover")
    assert rig.panel.ports_down == 0 and rig.forward_offloaded(udp(7)) == {2: [udp(7)]}


def test_a_full_nic_fails_over_and_keeps_the_busiest_flows(lab):
    rig = nic_rig(lab, capacity=36)
    rig.ctl("add-group", FAILOVER)
    rig.add_flows(*(f"priority={port},in_port=1,udp,udp_dst={port},actions=group:1" for port in range(1, 21)))
    assert rig.states()[20] == "the device is full"
    wait_until(
        lambda: rig.forward(*[udp(20)] * 10) and rig.states()[20] == "offloaded", "the busy flow's turn"
    )
    rig.panel.capacity = 0
    rig.set_link(2, False)
    assert rig.forward_offloaded(udp(20)) == {3: [udp(20)]}
    rig.set_link(2, True)
    assert rig.forward_in_software(udp(20)) == {2: [udp(20)]}


def test_nothing_is_offloaded_while_fragments_are_dropped(lab):
    rig = nic_rig(lab)
    load(rig)
    rig.channel.apply(parser.OFPSetConfig(DATAPATH, ofp.OFPC_FRAG_DROP, 128))
    assert set(rig.states().values()) == {"the switch is set to drop fragments"}
    rig.channel.apply(parser.OFPSetConfig(DATAPATH, ofp.OFPC_FRAG_NORMAL, 128))
    assert set(rig.states().values()) == {"offloaded"}


def test_a_real_driver_without_rte_flow_forwards_in_software(make_rig):
    rig = make_rig("--offload=rte_flow", kinds=("dpdk:net_pcap0,iface=", "", ""))
    rig.switch.add_flows("actions=2")
    assert rig.forward(udp()) == {2: [udp()]}
    reasons = [port["reason"] for port in rig.switch.ctl("offload")["ports"]]
    assert "takes none" in reasons[0] and "not a DPDK device" in reasons[1]
