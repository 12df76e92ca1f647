"""Flows that packets add with the learn action, and that fin_timeout ends sooner."""

import pytest
from os_ken.ofproto import ofproto_v1_3_parser as parser
from peers import ETHER, IPV4, PAYLOAD, udp
from scapy.layers.inet import TCP
from traffic import assert_connected

from knit.lab import wait_until

FRAME = udp()


def from_host(number):
    return FRAME[:8] + (1 << 24 | number).to_bytes(4) + FRAME[12:]


def learning_switch(settings=""):
    return [
        f"actions=learn(table=1,priority=1,{settings}eth_dst=eth_src,output:in_port),resubmit(,1)",
        "table=1,priority=0,actions=flood",
    ]


def learned(rig):
    return [flow for flow in rig.flows("table=1") if "priority=0" not in flow]


def wait_to_learn(rig, count):
    wait_until(lambda: len(learned(rig)) == count, f"{count} learned flows")
    return learned(rig)


def segment(flags):
    return bytes(ETHER / IPV4 / TCP(flags=flags) / PAYLOAD)


@pytest.mark.core
def test_a_learning_switch_carries_tcp(lab):
    one, other, _ = (lab.add_host(n, f"p{n}") for n in (1, 2, 3))
    switch = lab.start_switch("--port=p1", "--port=p2", "--port=p3")
    switch.add_flows(*learning_switch("hard_timeout=300,"))
    one.wait_to_reach(other)

    def has_learned_both():
        flows = switch.ofctl("--no-names dump-flows", "table=1")
        return all(f"dl_dst={host.mac} actions=output:{host.number}" in flows for host in (one, other))

    wait_until(has_learned_both, "a learned flow for each host")
    assert_connected(one, other)
    assert switch.port(3, "counters")["tx_bytes"] < switch.port(2, "counters")["tx_bytes"] / 10


def test_a_learned_flow_has_what_the_action_names_and_takes_packets(rig):
    specs = "eth_type=0x800,ip_dst=ip_src,reg1[0..3]=0,"
    specs += "load:udp_src->reg2[8..23],load:5->eth_src[0..3],output:in_port"
    rig.switch.add_flows(
        f"udp,in_port=1,actions=learn(table=1,priority=7,cookie=0x42,idle_timeout=60,{specs})",
        "in_port=2,actions=resubmit(,1)",
    )
    assert rig.forward(FRAME) == {}
    assert wait_to_learn(rig, 1) == [
        "cookie=0x42, table=1, idle_timeout=60, priority=7,ip,reg1=0/0xf,nw_dst=192.0.2.1"
        " actions=load:0x457->NXM_NX_REG2[8..23],load:0x5->NXM_OF_ETH_SRC[0..3],output:1"
    ]
    reply = FRAME[:26] + FRAME[30:34] + FRAME[26:30] + FRAME[34:]
    assert rig.forward(FRAME, reply, port=2) == {1: [reply[:11] + b"\5" + reply[12:]]}


def test_a_host_that_moves_away_and_back_is_learned_each_time(rig):
    rig.switch.add_flows(*learning_switch())
    for port in 1, 2, 1, 2:
        rig.forward(FRAME, port=port)
        wait_until(lambda: [flow[-8:] for flow in learned(rig)] == [f"output:{port}"], "the new port")


def test_a_flow_that_a_controller_deleted_is_learned_again(rig):
    rig.switch.add_flows(*learning_switch())
    for _ in range(3):
        rig.forward(FRAME)
        wait_to_learn(rig, 1)
        rig.switch.ofctl("del-flows", f"table=1,dl_dst={ETHER.src}")


def test_a_flood_of_new_addresses_stays_within_the_limit(rig):
    rig.switch.add_flows(learning_switch("limit=100,cookie=7,")[0], "table=1,priority=0,actions=2")
    for first in range(0, 5000, 100):
        frames = [from_host(number) for number in range(first, first + 100)]
        assert sorted(rig.forward(*frames)[2]) == frames
    assert len(wait_to_learn(rig, 100)) == rig.switch.count_flows() - 2
    rig.switch.ofctl("del-flows", "table=1,cookie=7/-1")
    rig.forward(from_host(9999))
    wait_to_learn(rig, 1)


def test_the_result_says_whether_there_was_room(rig):
    rig.switch.add_flows(
        "actions=learn(table=1,limit=1,result_dst=reg0[0],eth_dst=eth_src),resubmit(,2)",
        "table=2,reg0=1,actions=2",
        "table=2,reg0=0,actions=3",
    )
    known, other = from_host(1), from_host(2)
    assert rig.forward(known) == {2: [known]}
    wait_to_learn(rig, 1)
    for _ in range(2):
        assert rig.forward(known, other) == {2: [known], 3: [other]}
    rig.switch.ofctl("del-flows", "table=1")
    assert rig.forward(other) == {2: [other]}


def test_learned_flows_go_with_the_last_flow_that_has_delete_learned(rig):
    action = "learn(table=1,cookie=7,delete_learned,eth_dst=eth_src)"
    rig.switch.add_flows(
        f"in_port=1,actions={action}", f"in_port=2,actions={action}", "table=1,cookie=8,actions=2"
    )
    rig.forward(from_host(1), from_host(2))
    wait_to_learn(rig, 3)
    rig.switch.ofctl("del-flows", "table=0,in_port=1")
    rig.switch.add_flows(f"in_port=2,actions={action},3")
    assert len(learned(rig)) == 3
    rig.switch.ofctl("mod-flows", "table=0,in_port=2,actions=3")
    assert learned(rig) == ["cookie=0x8, table=1, actions=output:2"]


def test_learning_again_puts_off_the_hard_timeout(rig):
    rig.switch.add_flows(*learning_switch("hard_timeout=2,send_flow_rem,"))
    rig.switch.add_flows("table=2,hard_timeout=4,actions=drop")
    wait_until(lambda: rig.forward(FRAME) and not rig.flows("table=2"), "twice the time-out to pass")
    assert not any(isinstance(each, parser.OFPFlowRemoved) for each in rig.channel.barrier())
    assert rig.channel.expect(parser.OFPFlowRemoved).match["eth_dst"] == ETHER.src


@pytest.mark.parametrize("flags", ["FA", "R"])
def test_the_end_of_a_connection_shortens_time_outs_but_lengthens_none(rig, flags):
    rig.switch.add_flows(
        "tcp,idle_timeout=600,hard_timeout=70,actions=fin_timeout(idle_timeout=50,hard_timeout=80),2"
    )
    for _ in range(2):
        rig.forward(segment("A"))
    assert "idle_timeout=600, hard_timeout=70" in rig.flows()[0]
    assert rig.forward(segment(flags)) == {2: [segment(flags)]}
    wait_until(lambda: "idle_timeout=50, hard_timeout=70" in rig.flows()[0], "the shorter time-out")


def test_a_learned_flow_expires_soon_after_its_connection_ends(rig):
    rig.switch.add_flows(
        "in_port=1,actions=learn(table=1,idle_timeout=600,fin_idle_timeout=1,eth_src,output:in_port)",
        "in_port=2,actions=resubmit(,1)",
    )
    rig.forward(segment("S"))
    wait_to_learn(rig, 1)
    assert rig.forward(segment("FA"), port=2) == {1: [segment("FA")]}
    wait_to_learn(rig, 0)
