"""Nicira's packet-ins, and packets that pause at the controller."""

import struct

import nicira as nx
import pytest
from nicira import VERSIONS, monitor, nicira, packed
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser
from peers import packet_out, udp

pytestmark = pytest.mark.core

BRIDGE, STACK, TABLE, ACTIONS, ACTION_SET = 0x8000, 0x8001, 0x8004, 0x8006, 0x8007
OURS = (BRIDGE, b"knit" + bytes(4) + (0xABC).to_bytes(8, "big"))
BAD_CONJUNCTION, STALE = (ofp.OFPET_EXPERIMENTER, 15), (ofp.OFPET_EXPERIMENTER, 35)


@pytest.fixture
def channel(rig, open_channel):
    opened = open_channel()
    opened.apply(nicira(nx.SET_PACKET_IN_FORMAT, struct.pack("!I", 2)))
    yield opened
    rig.channel.barrier()


def next_packet_in(channel):
    return {each.type: bytes(each.data) for each in channel.expect(parser.NXTPacketIn2).properties}


def actions(*items):
    encoded = bytearray()
    for action in items:
        action.serialize(encoded, len(encoded))
    return bytes(4) + encoded


def resume(*continuation, frame=udp(), more=()):
    from_port_1 = bytes.fromhex("80000004 00000001")
    inner = bytes(4) + packed(*continuation)
    return nicira(
        nx.RESUME, packed((nx.PACKET, frame), (nx.METADATA, from_port_1), (nx.CONTINUATION, inner), *more)
    )


TO_2 = (ACTIONS, actions(parser.OFPActionOutput(2)))


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize(
    "form, name", [("nxt_packet_in", "NXT_PACKET_IN "), ("nxt_packet_in2", "NXT_PACKET_IN2")]
)
def test_ovs_ofctl_reads_the_packet_in(own_rig, version, form, name):
    own_rig.switch.add_flows(
        "actions=set_field:7->pkt_mark,set_field:0x100000002->xreg1,set_field:9->metadata,resubmit(,3)",
        "table=3,cookie=5,ip,actions=controller",
    )
    watcher = monitor(own_rig, version, "65534", options=[f"--packet-in-format={form}"])
    own_rig.wires[1].send(udp())
    watcher.wait_for_log("tp_dst=2222")
    assert name in watcher.log()
    context = "pkt_mark=0x7,reg2=0x1,reg3=0x2,metadata=0x9,in_port=1"
    assert f"table_id=3 cookie=0x5 total_len=83 {context} (via action)" in watcher.log()


@pytest.mark.parametrize("version", VERSIONS)
def test_ovs_ofctl_resumes_a_paused_packet(own_rig, version):
    own_rig.switch.add_flows(
        "udp,actions=set_field:3->reg0,push:reg0,push:udp_src,set_field:0->reg0,"
        "resubmit(,1),pop:reg0,output:reg0",
        "table=1,cookie=5,udp,actions=controller(userdata=01.02,pause),pop:udp_dst,output:2",
    )
    watcher = monitor(own_rig, version, "resume")
    own_rig.wires[1].send(udp())
    assert [own_rig.wires[port].receive() for port in (2, 3)] == [udp(1111)] * 2
    for text in "userdata=01.02", "continuation.stack=", "unroll_xlate(table=1, cookie=5)":
        assert text in watcher.log()


def test_a_paused_packet_keeps_its_action_set_and_may_be_changed(rig, channel):
    rig.switch.add_flows(
        "actions=write_actions(output:3),goto_table:1",
        "table=1,actions=controller(pause,max_len=20),goto_table:2",
        "table=2,udp,tp_dst=7,actions=output:2",
    )
    assert rig.forward(udp()) == {}
    paused = next_packet_in(channel)
    assert paused[nx.PACKET] == udp() and nx.BUFFER_ID not in paused
    channel.apply(nicira(nx.RESUME, packed(*{**paused, nx.PACKET: udp(7)}.items())))
    assert rig.collect() == {2: [udp(7)], 3: [udp(7)]}


def test_a_buffered_packet_in_tells_its_buffer_and_length(rig, channel):
    rig.switch.add_flows("actions=controller(max_len=20,reason=no_match,userdata=aa)")
    rig.wires[1].send(udp())
    told = next_packet_in(channel)
    assert [told[kind] for kind in (nx.PACKET, nx.REASON, nx.USERDATA)] == [udp()[:20], b"\0", b"\xaa"]
    assert int.from_bytes(told[nx.FULL_LEN], "big") == len(udp())
    release = packet_out(b"", 2)
    release.buffer_id, release.data = int.from_bytes(told[nx.BUFFER_ID], "big"), None
    channel.apply(release)
    assert rig.collect() == {2: [udp()]}


def test_the_meter_of_a_controller_action_limits_its_packet_ins(rig, channel):
    rig.switch.ofctl("add-meter", "meter=4,pktps,burst,stats,bands=type=drop,rate=1,burst_size=3")
    rig.switch.add_flows(
        "udp,tp_dst=1,actions=controller(meter_id=4),output:2", "udp,tp_dst=2,actions=controller"
    )
    assert rig.forward(*[udp(1)] * 20, udp(2)) == {2: [udp(1)] * 20}
    passed = list(iter(lambda: next_packet_in(channel)[nx.PACKET], udp(2)))
    assert 3 <= len(passed) < 10


def test_a_packet_in_never_exceeds_a_message(rig, channel):
    userdata, large = ".".join(["ab"] * 8000), udp(payload=bytes(60000))
    rig.switch.add_flows(
        f"in_port=1,actions=controller(userdata={userdata},pause),output:2",
        f"in_port=2,actions=controller(userdata={userdata})",
    )
    channel.send(*(packet_out(large, ofp.OFPP_TABLE, in_port=port) for port in (1, 2)))
    told = next_packet_in(channel)
    assert nx.CONTINUATION not in told and len(told[nx.USERDATA]) == 8000
    assert 57000 < len(told[nx.PACKET]) < int.from_bytes(told[nx.FULL_LEN], "big") == len(large)
    rig.switch.daemon.wait_for_log("dropped a paused packet")


def test_what_the_version_cannot_say_is_not_skipped_on_resuming(rig, channel):
    rig.switch.ofctl("add-meter", "meter=4,pktps,bands=type=drop,rate=1")
    rig.switch.ctl("add-flow", "actions=controller(pause),meter:4,output:2")
    rig.wires[1].send(udp())
    kind, _ = channel.error_for(nicira(nx.RESUME, packed(*next_packet_in(channel).items())))
    assert (kind, rig.collect()) == (ofp.OFPET_BAD_ACTION, {})


@pytest.fixture
def holding_rig(make_rig):
    return make_rig("--hold-repeats=60000")


def test_held_packets_differ_by_their_registers_and_keep_them(holding_rig):
    rig = holding_rig
    rig.switch.add_flows("actions=set_field:2->reg5,goto_table:1", "table=1,priority=0,actions=controller")
    assert rig.forward(udp(), udp()) == {}
    rig.switch.add_flows("actions=set_field:3->reg5,goto_table:1")
    assert rig.forward(udp(), udp()) == {}
    assert [rig.channel.expect(parser.OFPPacketIn).match["reg5"] for _ in range(2)] == [2, 3]
    rig.channel.send(packet_out(udp(), 2, in_port=1))
    assert [rig.wires[2].receive() for _ in range(3)] == [udp()] * 3
    assert rig.forward(udp(1), udp(1)) == {}
    rig.switch.add_flows("table=1,reg5=3,actions=output:reg5")
    assert rig.wires[3].receive() == udp(1)


def test_a_conjunction_answers_held_packets(holding_rig):
    rig = holding_rig
    rig.switch.add_flows("priority=0,actions=controller")
    assert rig.forward(udp(), udp()) == {}
    clauses = "in_port=1,actions=conjunction(1,1/2)", "udp,actions=conjunction(1,2/2)"
    rig.switch.ofctl("--bundle add-flows", "-", stdin="\n".join([*clauses, "conj_id=1,actions=2"]))
    assert rig.wires[2].receive() == udp()


def test_a_continuation_needs_no_state_in_the_switch(rig):
    rig.channel.apply(resume(OURS, *[(STACK, b"\1")] * 4096, TO_2))
    assert rig.collect() == {2: [udp()]}


@pytest.mark.parametrize(
    "sent, expected",
    [
        (resume(TO_2), STALE),
        (resume((BRIDGE, bytes(16)), TO_2), STALE),
        (resume(OURS, TO_2, frame=bytes(13)), (ofp.OFPET_BAD_REQUEST, ofp.OFPBRC_BAD_PACKET)),
        (
            resume(OURS, TO_2, more=[(nx.FULL_LEN, b"\0\0\1\0")]),
            (ofp.OFPET_BAD_REQUEST, ofp.OFPBRC_BAD_PACKET),
        ),
        (resume(OURS, (TABLE, b"\xfe"), TO_2), (ofp.OFPET_BAD_REQUEST, ofp.OFPBRC_BAD_TABLE_ID)),
        (resume(OURS, TO_2, (0x8099, b"")), (ofp.OFPET_TABLE_FEATURES_FAILED, ofp.OFPTFFC_BAD_TYPE)),
        (resume(OURS, TO_2, (STACK, bytes(17))), (ofp.OFPET_TABLE_FEATURES_FAILED, ofp.OFPTFFC_BAD_LEN)),
        (
            resume(OURS, TO_2, *[(STACK, b"\1")] * 4097),
            (ofp.OFPET_TABLE_FEATURES_FAILED, ofp.OFPTFFC_BAD_ARGUMENT),
        ),
        (
            resume(OURS, TO_2, (ACTIONS, actions(parser.OFPActionGroup(9)))),
            (ofp.OFPET_BAD_ACTION, ofp.OFPBAC_BAD_OUT_GROUP),
        ),
        (resume(OURS, TO_2, (ACTIONS, actions(parser.NXActionConjunction(0, 2, 1)))), BAD_CONJUNCTION),
        (
            resume(OURS, TO_2, (ACTION_SET, actions(parser.NXActionExit()))),
            (ofp.OFPET_BAD_ACTION, ofp.OFPBAC_BAD_TYPE),
        ),
    ],
    ids=lambda value: None if isinstance(value, tuple) else len(value),
)
def test_a_bad_continuation_is_refused_whole(rig, sent, expected):
    [error] = rig.channel.errors_for(sent)
    assert (error.type, error.exp_type if error.type == ofp.OFPET_EXPERIMENTER else error.code) == expected
    assert rig.collect() == {}
