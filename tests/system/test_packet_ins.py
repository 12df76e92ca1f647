"""What goes to the controller: buffers, reasons, fairness in a storm, and held repeats."""

import functools
import operator
import struct

import pytest
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser
from os_ken.ofproto import ofproto_v1_4 as ofp14
from peers import DATAPATH, DATAPATH_1_4, ETHER, IPV4, PAYLOAD, flow, message, packet_out, udp
from scapy.contrib.mpls import MPLS
from scapy.layers.inet import ICMP, IP, UDP, fragment
from scapy.layers.l2 import ARP, Dot1Q

from knit.lab import wait_until

pytestmark = pytest.mark.core

LONG = udp(payload=bytes(range(250)) * 4)
LLDP = bytes.fromhex("0180c200000e 020000000001 88cc").ljust(60, b"\0")
BPDU = bytes.fromhex("0180c2000000 020000000001 0026 424203").ljust(60, b"\0")


def release(packet_in, port):
    return parser.OFPPacketOut(DATAPATH, packet_in.buffer_id, 1, [parser.OFPActionOutput(port)])


def packet_in_for(rig, frame):
    rig.wires[1].send(frame)
    return rig.channel.expect(parser.OFPPacketIn)


def send_in_batches(rig, frames):
    """So that the port's socket loses none."""
    for at in range(0, len(frames), 500):
        expected = rig.switch.port(1, "counters")["rx_packets"] + len(frames[at : at + 500])
        rig.wires[1].send(*frames[at : at + 500])
        wait_until(lambda: rig.switch.port(1, "counters")["rx_packets"] == expected, "the frames")


@pytest.mark.parametrize("length", [0, 128, 2000])
def test_a_buffered_packet_is_cut_to_max_len_and_can_be_sent_once(rig, length):
    rig.switch.add_flows(f"actions=controller:{length}")
    packet_in = packet_in_for(rig, LONG)
    assert (packet_in.total_len, packet_in.data) == (len(LONG), LONG[:length])
    assert packet_in.buffer_id not in (0, ofp.OFP_NO_BUFFER)
    rig.channel.apply(release(packet_in, 2))
    assert rig.channel.error_for(release(packet_in, 3)) == (ofp.OFPET_BAD_REQUEST, ofp.OFPBRC_BUFFER_EMPTY)
    assert rig.collect() == {2: [LONG]}


def test_a_packet_in_goes_only_to_connections_with_the_actions_controller_id(rig, open_channel):
    helper = open_channel()
    helper.apply(message(ofp.OFPT_EXPERIMENTER, struct.pack("!II6xH", 0x2320, 20, 7)))
    rig.switch.add_flows("udp,tp_dst=7,actions=controller(id=7)\nudp,tp_dst=8,actions=controller")
    rig.wires[1].send(udp(7), udp(8), udp(7))
    assert [helper.expect(parser.OFPPacketIn).data for _ in range(2)] == [udp(7)] * 2
    assert rig.channel.expect(parser.OFPPacketIn).data == udp(8)
    assert helper.barrier() == rig.channel.barrier() == []


def test_a_flow_mod_takes_its_buffer_on_from_the_table_that_sent_it(rig):
    rig.switch.add_flows("actions=push_vlan:0x8100,goto_table:1", "table=1,priority=0,actions=controller:64")
    buffer = packet_in_for(rig, udp()).buffer_id
    rig.channel.apply(flow(2, table_id=1, buffer_id=buffer))
    assert rig.collect() == {2: [udp(ether=ETHER / Dot1Q(vlan=0))]}
    assert rig.channel.error_for(flow(3, table_id=2, buffer_id=buffer))[1] == ofp.OFPBRC_BUFFER_EMPTY
    assert rig.flows("table=2") == ["table=2, actions=output:3"]


@pytest.mark.parametrize("count", [0, 2])
def test_without_a_free_buffer_the_frame_goes_whole(make_rig, count):
    rig = make_rig(f"--buffers={count}")
    assert rig.channel.ask(parser.OFPFeaturesRequest(DATAPATH), parser.OFPSwitchFeatures).n_buffers == count
    rig.switch.add_flows("actions=controller:64")
    rig.wires[1].send(*[LONG] * 3)
    sizes = [len(rig.channel.expect(parser.OFPPacketIn).data) for _ in range(3)]
    assert sizes == [64] * count + [len(LONG)] * (3 - count)


@pytest.mark.parametrize(
    "rule, reason",
    [
        ("priority=0,actions=controller", ofp14.OFPR_TABLE_MISS),
        ("actions=controller", ofp14.OFPR_APPLY_ACTION),
        ("actions=write_actions(controller)", ofp14.OFPR_ACTION_SET),
        ("actions=group:1", ofp14.OFPR_GROUP),
    ],
)
def test_each_version_gives_its_own_reasons(rig, open_channel, rule, reason):
    newer = open_channel(DATAPATH_1_4)
    rig.switch.add_groups("group_id=1,type=all,bucket=controller")
    rig.switch.add_flows(rule)
    assert packet_in_for(rig, udp()).reason == min(reason, ofp.OFPR_ACTION)
    assert newer.expect(newer.parser.OFPPacketIn).reason == reason


def test_an_expired_ttl_goes_only_to_a_controller_that_asks(own_rig):
    rig, expiring = own_rig, bytes(ETHER / IP(src="192.0.2.1", dst="192.0.2.2", ttl=1) / UDP() / PAYLOAD)
    rig.switch.add_flows("ip,actions=dec_ttl,output:2")
    assert (rig.forward(expiring), rig.drops("ttl_expired")) == ({}, 1)
    asking = rig.open_channel()
    asking.apply(parser.OFPSetAsync(DATAPATH, [1 << ofp.OFPR_INVALID_TTL, 0], [0, 0], [0, 0]))
    asking.apply(parser.OFPSetConfig(DATAPATH, 0, 40))
    rig.wires[1].send(expiring)
    packet_in = asking.expect(parser.OFPPacketIn)
    assert (packet_in.reason, packet_in.data, rig.channel.barrier()) == (
        ofp.OFPR_INVALID_TTL,
        expiring[:40],
        [],
    )


@pytest.mark.parametrize("labels", [[], [MPLS(label=16, ttl=1)]], ids=["ip", "mpls"])
def test_an_expired_ttl_comes_whole_when_misses_are_to_have_no_bytes(own_rig, labels):
    frame = functools.reduce(operator.truediv, [ETHER, *labels, IP(src=IPV4.src, dst=IPV4.dst, ttl=1)])
    expiring = bytes(frame / UDP() / bytes(500))
    own_rig.switch.add_flows("ip,actions=dec_ttl,output:2", "mpls,actions=dec_mpls_ttl,output:2")
    own_rig.switch.ofctl("mod-port", "1", "no-packet-in")
    own_rig.channel.apply(
        parser.OFPSetAsync(DATAPATH, [1 << ofp.OFPR_INVALID_TTL, 0], [0, 0], [0, 0]),
        parser.OFPSetConfig(DATAPATH, 0, 0),
    )
    packet_in = packet_in_for(own_rig, expiring)
    assert (packet_in.buffer_id, packet_in.data) == (ofp.OFP_NO_BUFFER, expiring)


@pytest.mark.parametrize("actions", ["controller", "write_actions(controller)", "group:1"])
def test_no_packet_in_stops_only_table_misses(own_rig, actions):
    rig = own_rig
    rig.switch.add_groups("group_id=1,type=all,bucket=controller")
    rig.switch.add_flows(f"priority=0,actions={actions}", f"dl_dst=01:80:c2:00:00:00,actions={actions}")
    rig.switch.ofctl("mod-port", "1", "no-packet-in")
    traced = [rig.switch.ctl("trace", "in_port=1", frame.hex())["outputs"] for frame in (udp(), BPDU)]
    assert list(map(len, traced)) == [0, 1]
    rig.wires[1].send(udp(), BPDU)
    assert rig.channel.expect(parser.OFPPacketIn).data == BPDU
    wait_until(lambda: rig.drops("port_no_packet_in") == 1, "the miss to be dropped")
    rig.channel.send(packet_out(udp(7), ofp.OFPP_CONTROLLER, in_port=1))
    assert rig.channel.expect(parser.OFPPacketIn).data == udp(7)


def test_fragments_can_be_dropped(own_rig):
    pieces = [bytes(ETHER / piece) for piece in fragment(IPV4 / UDP() / bytes(200), 104)]
    own_rig.switch.add_flows("actions=2")
    own_rig.switch.ofctl("set-frags", "drop")
    assert (own_rig.forward(*pieces, udp()), own_rig.drops("fragment")) == ({2: [udp()]}, 2)
    own_rig.switch.ofctl("set-frags", "normal")
    assert own_rig.forward(*pieces) == {2: pieces}


def test_a_storm_at_a_stalled_controller_starves_no_other_packet_in_and_no_other_channel(make_rig):
    rig = make_rig("--probe-interval=0")
    rig.switch.add_flows("priority=0,actions=controller", "in_port=3,actions=2")
    send_in_batches(rig, [LONG] * 8000)
    assert rig.drops("no_controller") + rig.drops("packet_in_queue_full") > 0
    other = rig.open_channel()
    arp = bytes(ETHER / ARP(hwsrc=ETHER.src, psrc="192.0.2.1", pdst="192.0.2.2")).ljust(60, b"\0")
    rig.wires[1].send(LLDP, arp)
    rig.wires[2].send(udp())
    rig.wires[3].send(LONG)
    assert rig.wires[2].receive() == LONG
    for channel in other, rig.channel:
        missing, n_read = {LLDP, arp, udp()}, 0
        while missing:
            missing.discard(bytes(channel.expect(parser.OFPPacketIn).data))
            n_read += 1
    assert n_read < 1000  # of some three thousand that were waiting


@pytest.fixture
def holding_rig(make_rig):
    rig = make_rig("--hold-repeats=3600000", "--probe-interval=0")
    rig.switch.add_flows("priority=0,actions=controller:128")
    return rig


def test_four_thousand_repeats_make_one_packet_in_and_all_arrive(holding_rig):
    rig, first = holding_rig, udp()
    frames = [first[:-4] + serial.to_bytes(4, "big") for serial in range(4000)]
    send_in_batches(rig, frames)
    buffer = rig.channel.expect(parser.OFPPacketIn).buffer_id
    rig.channel.send(flow(2, buffer_id=buffer))
    assert [rig.wires[2].receive() for _ in frames] == frames
    assert rig.channel.barrier() == []


def test_an_answer_in_an_earlier_table_gets_the_buffer_and_its_repeats(holding_rig):
    rig = holding_rig
    rig.switch.add_flows("priority=0,actions=goto_table:1", "table=1,priority=0,actions=controller:128")
    rig.wires[1].send(udp(), udp(), udp(1))
    first, _ = (rig.channel.expect(parser.OFPPacketIn) for _ in range(2))
    rig.channel.apply(flow(2, priority=1, buffer_id=first.buffer_id))
    assert [rig.wires[2].receive() for _ in range(2)] == [udp()] * 2


def test_repeats_follow_a_packet_out_and_other_flows_are_not_held(holding_rig):
    rig = holding_rig
    pings = [bytes(ETHER / IPV4 / ICMP(seq=serial) / PAYLOAD) for serial in range(5)]
    rig.wires[1].send(*pings, udp(1), udp(2))
    firsts = [bytes(rig.channel.expect(parser.OFPPacketIn).data) for _ in range(3)]
    assert firsts == [pings[0], udp(1), udp(2)]
    rig.channel.send(packet_out(pings[0], 3))
    assert [rig.wires[3].receive() for _ in pings] == pings


@pytest.mark.parametrize(
    "rule, frame", [("actions=controller", LLDP), ("actions=controller,output:2", udp())]
)
def test_discovery_frames_and_copies_are_never_held(holding_rig, rule, frame):
    holding_rig.switch.add_flows(rule)
    assert [packet_in_for(holding_rig, frame).data for _ in range(3)] == [frame] * 3


def test_an_unanswered_flow_is_repeated_and_then_given_up(make_rig):
    rig = make_rig("--hold-repeats=50")
    rig.switch.add_flows("actions=controller")
    rig.wires[1].send(*[udp()] * 300)
    arrived = []

    def all_are_accounted_for():
        arrived.extend(rig.channel.barrier())
        return len(arrived) + rig.drops("hold_expired") == 300

    wait_until(all_are_accounted_for, "each frame to arrive or be dropped")
    assert 4 <= len(arrived) < 300
