"""What Open vSwitch's extension fields and actions do to packets. test_learn.py has the learn action."""

import pytest
from offloading import RIGS
from os_ken.ofproto import ofproto_v1_3_parser as parser
from peers import ETHER, IPV4, PAYLOAD, udp
from scapy.layers.inet import IP, TCP, UDP
from scapy.layers.l2 import Dot1Q, Ether

from knit.lab import LabError, wait_until

FRAME = udp()
HOST = "02:00:00:00:00:0"
MANY_FLOWS = [udp(port) for port in range(1000, 1120)]


def between(source, destination):
    return udp(ether=Ether(src=f"{HOST}{source}", dst=f"{HOST}{destination}"))


def forward_twice(rig, *frames):
    """The second time, their paths are cached."""
    sent = rig.forward(*frames)
    assert sorted_frames(rig.forward(*frames)) == sorted_frames(sent)
    return sent


def sorted_frames(sent):
    return {port: sorted(frames) for port, frames in sent.items()}


def cache_hits(rig):
    return rig.switch.ctl("counters")["cache"]["hits"]


def trace_text(rig):
    return "\n".join(step["text"] for step in rig.switch.ctl("trace", "in_port=1", FRAME.hex())["steps"])


EFFECTS = {
    "load": ("load:7->eth_src[0..3],2", {2: [between(7, 2)]}),
    "masked set_field": ("set_field:00:00:00:00:00:04/00:00:00:00:00:04->eth_dst,2", {2: [between(1, 6)]}),
    "move": ("move:udp_src[]->udp_dst[],2", {2: [udp(1111)]}),
    "push and pop": ("push:eth_src,push:eth_dst,pop:eth_src,pop:eth_dst,2", {2: [between(2, 1)]}),
    "pop from an empty stack": ("pop:eth_src,2", {2: [FRAME]}),
    "overlapping registers": ("load:5->reg3,move:xxreg0[0..3]->eth_src[0..3],2", {2: [between(5, 2)]}),
    "output to a field": ("load:3->reg9[4..19],output:reg9[4..19]", {3: [FRAME]}),
    "truncation": ("output(port=2,max_len=60),3", {2: [FRAME[:60]], 3: [FRAME]}),
    "clone": ("clone(load:7->eth_src[0..3],2),3", {2: [between(7, 2)], 3: [FRAME]}),
    "note": ("note:01.02,2", {2: [FRAME]}),
    "exit": ("2,exit,3", {2: [FRAME]}),
    "a cleared in_port": ("load:0->in_port[],1", {1: [FRAME]}),
    "a tag by vlan_tci": (
        "load:0xb005->vlan_tci[],2",
        {2: [udp(ether=ETHER / Dot1Q(prio=5, vlan=5))]},
    ),
    "a longer packet": (
        f"check_pkt_larger({len(FRAME) - 1})->reg0[0],load:1->reg0[1],output:reg0[0..1]",
        {3: [FRAME]},
    ),
    "no longer packet": (
        f"check_pkt_larger({len(FRAME)})->reg0[0],load:1->reg0[1],output:reg0[0..1]",
        {2: [FRAME]},
    ),
    "a miss in a resubmit": ("resubmit(,9),2", {2: [FRAME]}),
}


@pytest.mark.core
@pytest.mark.parametrize("actions, sent", EFFECTS.values(), ids=EFFECTS)
def test_an_action_has_its_effect(rig, actions, sent):
    rig.switch.add_flows(f"udp,actions={actions}")
    assert forward_twice(rig, FRAME) == sent


@pytest.mark.parametrize(
    "match, matching, other",
    [
        ("tcp,tcp_flags=+syn-ack", IPV4 / TCP(flags="S"), IPV4 / TCP(flags="SA")),
        ("ip,nw_ttl=7", IP(ttl=7), IP(ttl=8)),
        ("ip,ip_frag=later", IP(frag=3), IP(flags="MF")),
        ("ip,ip_frag=first", IP(flags="MF"), IP()),
        ("vlan_tci=0x3000/0x3000", Dot1Q(prio=1) / IPV4, Dot1Q(prio=2) / IPV4),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_an_extension_field_tells_frames_apart(rig, match, matching, other):
    matching, other = (bytes(ETHER / headers / PAYLOAD) for headers in (matching, other))
    rig.switch.add_flows(f"priority=2,{match},actions=2", "priority=1,actions=3")
    assert forward_twice(rig, matching, other) == {2: [matching], 3: [other]}


@pytest.mark.parametrize("sizes", [(100, 101, 100), (101, 100, 101)], ids=str)
def test_a_cached_path_serves_only_packets_on_its_side_of_a_length(rig, sizes):
    rig.switch.add_flows("actions=check_pkt_larger(100)->reg0[0],load:1->reg0[1],output:reg0[0..1]")
    for size in sizes:
        frame = FRAME.ljust(size)
        assert forward_twice(rig, frame) == {3 if size > 100 else 2: [frame]}


def test_a_resubmit_returns_with_the_changes_that_it_made(rig):
    rig.switch.add_flows(
        "actions=resubmit(,5),3",
        "table=5,actions=load:1->pkt_mark[],resubmit(7,2)",
        "table=2,in_port=7,pkt_mark=1,actions=2,move:in_port[0..3]->eth_dst[0..3]",
    )
    assert forward_twice(rig, FRAME) == {2: [FRAME], 3: [between(1, 1)]}
    assert rig.switch.ofctl("dump-flows").count(f"n_packets=2, n_bytes={2 * len(FRAME)},") == 3


def test_a_flow_sees_the_output_of_the_action_set(rig):
    rig.switch.add_flows(
        "actions=write_actions(2),goto_table:1", "table=1,actset_output=2,actions=write_actions(3)"
    )
    assert forward_twice(rig, FRAME) == {3: [FRAME]}


def test_a_clone_in_the_running_action_set_does_not_run_the_set_again(rig):
    rig.switch.add_flows("actions=write_actions(resubmit(,1))", "table=1,actions=clone(2)")
    assert forward_twice(rig, FRAME) == {2: [FRAME]}


def test_the_action_set_runs_after_an_exit(rig):
    rig.switch.add_flows("actions=write_actions(2),goto_table:1", "table=1,actions=exit,3")
    assert forward_twice(rig, FRAME) == {2: [FRAME]}


def test_an_expired_ttl_is_reported_only_to_the_controllers_named(rig, open_channel):
    channel = open_channel()
    channel.apply(parser.OFPSetAsync(channel.datapath, [7, 0], [0, 0], [0, 0]))
    expiring = [bytes(ETHER / IP(ttl=1) / UDP(dport=port) / PAYLOAD) for port in (1, 2)]
    rig.switch.add_flows("udp,udp_dst=1,actions=dec_ttl(5),2", "udp,udp_dst=2,actions=dec_ttl(5,0),2")
    assert rig.forward(*expiring) == {}
    packet_in = channel.expect(parser.OFPPacketIn)
    assert (packet_in.reason, packet_in.data) == (channel.datapath.ofproto.OFPR_INVALID_TTL, expiring[1])


CLAUSES = [
    f"priority=5,dl_src={HOST}1,actions=conjunction(8,1/2)",
    f"priority=5,dl_src={HOST}3,actions=conjunction(8,1/2)",
    f"priority=5,dl_dst={HOST}2,actions=conjunction(8,2/2)",
    f"priority=5,dl_dst={HOST}4,actions=conjunction(8,2/2)",
]
PAIRS = [(source, destination) for source in (1, 3, 5) for destination in (2, 4, 6)]


@pytest.fixture
def admitted(rig):
    """Adds a conjunction that leads to port 2. Gives a function that tells which pairs of hosts match it."""

    def probe():
        sent = forward_twice(rig, *(between(*pair) for pair in PAIRS))
        assert sum(map(len, sent.values())) == len(PAIRS)
        return [pair for pair in PAIRS if between(*pair) in sent.get(2, [])]

    rig.switch.add_flows(*CLAUSES, "priority=5,conj_id=8,actions=2", "priority=1,actions=3")
    return probe


def test_a_conjunction_needs_a_flow_of_each_clause(admitted):
    assert admitted() == [(1, 2), (1, 4), (3, 2), (3, 4)]


def test_a_conjunction_yields_to_a_higher_priority_and_needs_its_own_flow(rig, admitted):
    rig.switch.add_flows(f"priority=6,dl_src={HOST}1,actions=3")
    assert admitted() == [(3, 2), (3, 4)]
    rig.switch.ofctl("del-flows", "conj_id=8")
    assert admitted() == []


def test_clauses_of_different_priorities_do_not_combine(rig, admitted):
    rig.switch.add_flows(f"priority=4,dl_src={HOST}5,actions=conjunction(8,1/2)")
    assert (5, 2) not in admitted()


def test_a_bundle_changes_a_conjunction_wholly_or_not_at_all(rig, admitted):
    changes = [
        f"delete_strict priority=5,dl_src={HOST}1",
        f"add priority=5,dl_dst={HOST}6,actions=conjunction(8,2/2)",
    ]
    before = admitted()
    with pytest.raises(LabError, match="OFPBAC_BAD_OUT_GROUP"):
        rig.switch.ofctl("--bundle add-flows", "-", stdin="\n".join([*changes, "add arp,actions=group:9"]))
    assert admitted() == before
    rig.switch.ofctl("--bundle add-flows", "-", stdin="\n".join(changes))
    assert admitted() == [(3, 2), (3, 4), (3, 6)]


@pytest.mark.parametrize("command", ["mod-flows", "--bundle mod-flows", "add-flow"])
def test_a_clause_becomes_a_plain_flow_and_a_clause_again(rig, admitted, command):
    before = admitted()
    rig.switch.ofctl(command, f"priority=5,dl_src={HOST}1,actions=2")
    assert admitted() == [(1, 2), (1, 4), (1, 6), (3, 2), (3, 4)]
    rig.switch.ofctl(command, CLAUSES[0])
    assert admitted() == before


@pytest.mark.parametrize("algorithm", ["modulo_n", "hash_threshold", "hrw", "iter_hash"])
def test_multipath_spreads_flows_and_keeps_each_on_its_link(rig, algorithm):
    rig.switch.add_flows(
        f"actions=multipath(symmetric_l3l4+udp,50,{algorithm},3,0,reg0[0..1]),resubmit(,1)",
        *(f"table=1,reg0={link},actions={port}" for link, port in enumerate(["in_port", 2, 3])),
    )
    shares = [len(frames) for frames in forward_twice(rig, *MANY_FLOWS).values()]
    assert len(shares) == 3 and sum(shares) == len(MANY_FLOWS) and min(shares) >= 20


def test_a_symmetric_hash_gives_both_directions_one_link(rig):
    rig.switch.add_flows("actions=multipath(symmetric_l3l4,0,hrw,64,0,eth_src[0..7]),2")
    for port in range(1000, 1005):
        there = ETHER / IPV4 / TCP(sport=port, dport=80) / PAYLOAD
        back = ETHER / IP(src=IPV4.dst, dst=IPV4.src) / TCP(sport=80, dport=port) / PAYLOAD
        assert len({Ether(frame).src for frame in rig.forward(there, back)[2]}) == 1


def test_bundles_follow_the_liveness_of_their_members(own_rig):
    rig, backed_up = own_rig, bytes(ETHER / IPV4 / TCP() / PAYLOAD)
    rig.switch.add_flows(
        "udp,actions=bundle(symmetric_l3l4+udp,0,hrw,ofport,members:2,3)",
        "tcp,actions=bundle_load(eth_src,0,active_backup,ofport,reg0[0..15],members:2,3),output:reg0[0..15]",
    )
    spread = sorted_frames(forward_twice(rig, backed_up, *MANY_FLOWS))
    assert backed_up in spread[2] and min(len(spread[2]), len(spread[3])) >= 35
    rig.set_link(2, False)
    assert sorted_frames(forward_twice(rig, backed_up, *MANY_FLOWS)) == {3: sorted([backed_up, *MANY_FLOWS])}
    rig.set_link(2, True)
    assert sorted_frames(forward_twice(rig, backed_up, *MANY_FLOWS)) == spread


def nested(levels):
    """Each level resubmits to the same table, until a register has been shifted that often."""
    shift = "move:xxreg0[0..126]->xxreg0[1..127],load:1->xxreg0[0]"
    return [f"priority=1,actions={shift},resubmit(,0)", f"priority=2,xxreg0={(1 << levels) - 1:#x},actions=2"]


def repeating(action, times):
    """Runs the action that often, in 64 resubmits and a remainder."""
    first = ["resubmit(,1)"] * 64 + [action] * (times % 64) + ["2"]
    second = [action] * (times // 64)
    return [f"actions={','.join(first)}", f"table=1,actions={','.join(second)}", "table=2,actions="]


LIMITS = {
    "too_deep": (nested(64), nested(65), "resubmit(,0)"),
    "too_many_resubmits": (*(repeating("resubmit(,2)", n - 64) for n in (4096, 4097)), "resubmit(,2)"),
    "stack_overflow": (*(repeating("push:reg0[]", n) for n in (4096, 4097)), "push:"),
}


@pytest.mark.parametrize("reason", LIMITS)
def test_a_packet_beyond_a_limit_is_dropped_with_none_of_its_outputs(rig, reason):
    within, beyond, place = LIMITS[reason]
    before = rig.drops(reason)
    rig.switch.add_flows(*within)
    assert forward_twice(rig, FRAME) == {2: [FRAME]}
    rig.switch.ofctl("del-flows")
    rig.switch.add_flows(beyond[0].replace("actions=", "actions=3,"), *beyond[1:])
    assert forward_twice(rig, FRAME) == {}
    assert rig.drops(reason) == before + 2
    assert rig.switch.ctl("trace", "in_port=1", FRAME.hex())["outputs"] == []
    *steps, last = trace_text(rig).splitlines()
    assert reason in last and place in "\n".join(steps[-3:])


@pytest.mark.parametrize(
    "command, argument, sent",
    [
        ("add-flow", "table=1,priority=9,udp,udp_dst=2222,actions=3", {3: [FRAME]}),
        ("add-flow", "table=7,actions=3", {2: [FRAME], 3: [FRAME]}),
        ("mod-flows", "table=1,reg0=1,actions=3", {3: [FRAME]}),
        ("del-flows", "table=1", {}),
        ("mod-group", "group_id=1,type=indirect,bucket=output:3", {3: [FRAME]}),
    ],
    ids=["a better flow", "a flow where there was a miss", "other actions", "no flow", "another bucket"],
)
def test_a_cached_path_follows_a_change(rig, command, argument, sent):
    rig.switch.add_groups("group_id=1,type=indirect,bucket=output:2")
    rig.switch.add_flows(
        "actions=load:1->reg0[],resubmit(,1),resubmit(,7)", "table=1,priority=1,reg0=1,actions=group:1"
    )
    before = cache_hits(rig)
    assert forward_twice(rig, FRAME) == {2: [FRAME]}
    assert cache_hits(rig) == before + 1
    rig.switch.ofctl(command, argument)
    assert forward_twice(rig, FRAME) == sent


def test_a_flow_that_is_deleted_reports_the_packets_of_its_cached_paths(rig):
    rig.switch.add_flows("actions=resubmit(,1)", "table=1,send_flow_rem,actions=2")
    forward_twice(rig, *MANY_FLOWS)
    rig.switch.ofctl("del-flows", "table=1")
    assert rig.channel.expect(parser.OFPFlowRemoved).packet_count == 2 * len(MANY_FLOWS)


def test_cached_packets_keep_a_flow_from_idling_out(rig):
    rig.switch.add_flows("actions=resubmit(,1),resubmit(,2)", "table=1,idle_timeout=2,actions=2")
    rig.switch.add_flows("table=2,hard_timeout=4,actions=3")
    sent = wait_until(lambda: 3 not in (sent := rig.forward(FRAME)) and [sent], "the other flow to expire")
    assert sent == [{2: [FRAME]}]


@pytest.mark.parametrize("device", RIGS)
def test_offload_leaves_flows_with_extensions_in_software(lab, device):
    rig = RIGS[device](lab)
    rig.add_flows(
        "priority=1,actions=2",
        "priority=2,udp,udp_dst=1,actions=load:3->reg0[],output:reg0[0..15]",
        "priority=3,udp,udp_dst=2,nw_ttl=64,actions=3",
        "priority=4,udp,udp_dst=3,actions=conjunction(1,1/2)",
        "priority=4,in_port=2,actions=conjunction(1,2/2)",
        "priority=5,udp,udp_dst=3,conj_id=1,actions=3",
    )
    assert rig.forward_in_software(udp(1), udp(2)) == {3: [udp(1), udp(2)]}
    assert rig.forward_in_software(udp(3), port=2) == {3: [udp(3)]}
    assert rig.forward(udp(3)) == {2: [udp(3)]}
    assert rig.forward_offloaded(udp(4)) == {2: [udp(4)]}
    assert [priority for priority, state in rig.states().items() if state == "offloaded"] == [1]
