"""Headers that lie beyond a frame's first 2,048 bytes, and options that change what checksums cover."""

import socket
import struct

import pytest
from conftest import Rig, checked_lab
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser
from peers import ETHER, IPV4, PAYLOAD, flow, packet_out
from scapy.layers.inet import TCP, UDP
from scapy.layers.sctp import SCTP
from scapy.utils import checksum
from test_dpdk_ports import MEMIF
from test_linux_ports import require_linux

pytestmark = pytest.mark.core

MACS = bytes(ETHER)[:12]
HOP_BY_HOP, ROUTING, DESTINATION_OPTIONS = 0, 43, 60
PROTOCOLS = {"tcp": 6, "udp": 17, "icmp": 58, "sctp": 132}
CHECKSUM_AT = {"tcp": 16, "udp": 6, "icmp": 2, "sctp": 8}
NEEDS_CHECKSUM, GSO_TCP4, GSO_TCP6 = 1, 1, 4


def v4(host):
    return socket.inet_aton(f"192.0.2.{host}")


def v6(host, network=0):
    return socket.inet_pton(socket.AF_INET6, f"2001:db8:{network}::{host}")


def transport(kind, ends, port=53, data=PAYLOAD, sequence=0, finished=True):
    """With a checksum for these two addresses. An unfinished one is what a sender leaves to its NIC."""
    if kind == "sctp":
        return bytes(SCTP(sport=1, dport=port, chksum=None if finished else 0) / data)
    if kind == "icmp":
        plain = bytes([128, 0, 0, 0, 0, 0, 0, 0]) + data
    else:
        header = TCP(seq=sequence, flags="A") if kind == "tcp" else UDP()
        header.sport, header.dport, header.chksum = 1, port, 0
        plain = bytes(header / data)
    pseudo = ends + struct.pack("!HH", PROTOCOLS[kind], len(plain))
    total = checksum(pseudo + plain) if finished else checksum(pseudo) ^ 0xFFFF
    return plain[: CHECKSUM_AT[kind]] + struct.pack("!H", total) + plain[CHECKSUM_AT[kind] + 2 :]


def ipv4(source, destination, options, kind, payload, number=1):
    size = 20 + len(options)
    start = struct.pack("!BxHH2xBB", 0x40 + size // 4, size + len(payload), number, 64, PROTOCOLS[kind])
    end = source + destination + options
    return MACS + b"\x08\x00" + start + struct.pack("!H", checksum(start + end)) + end + payload


def ipv6(source, destination, extensions, kind, payload, number=None):
    """An extension is its type, and its bytes after the length."""
    following = PROTOCOLS[kind]
    for own_type, body in reversed(extensions):
        payload, following = bytes([following, len(body) // 8]) + body + payload, own_type
    header = struct.pack("!IHBB", 6 << 28, len(payload), following, 64) + source + destination
    return MACS + b"\x86\xdd" + header + payload


def padding(size):
    return [(DESTINATION_OPTIONS, bytes(min(2048, size - at) - 2)) for at in range(0, size, 2048)]


def deep(kind, size, host=2, **more):
    return ipv6(v6(1), v6(host), padding(size), kind, transport(kind, v6(1) + v6(host), **more))


def offloads(kind, start, gso_type=0, segment_size=0):
    return struct.pack("BBHHHH", NEEDS_CHECKSUM, gso_type, 0, segment_size, start, CHECKSUM_AT[kind])


@pytest.fixture(scope="module", params=["", "xdp:"], ids=["linux", "xdp"])
def shared_jumbo_rig(request):
    if request.param:
        require_linux((6, 6), "a jumbo frame in AF_XDP")
    with checked_lab() as lab:
        yield Rig(lab, "--probe-interval=0", kinds=(request.param,) * 2 + ("",), mtu=9000)


@pytest.fixture
def jumbo(shared_jumbo_rig):
    shared_jumbo_rig.switch.ofctl("del-flows")
    return shared_jumbo_rig


@pytest.mark.parametrize("kind", ["tcp", "udp", "sctp"])
def test_ports_behind_long_extension_headers_are_matched_and_set(jumbo, kind):
    sizes = [1968, 1976, 1984, 1992, 2000, 2048, 4040, 8800]
    errors = jumbo.switch.port(1, "counters")["rx_errors"]
    jumbo.switch.add_flows(
        f"{kind}6,tp_dst=53,actions=drop",
        f"{kind}6,tp_dst=54,actions=3,mod_tp_dst:55,set_field:2001:db8::9->ipv6_dst,2",
        "priority=0,actions=2",
    )
    assert jumbo.forward(*[deep(kind, size, port=port) for size in sizes for port in (53, 54)]) == {
        2: [deep(kind, size, host=9, port=55) for size in sizes],
        3: [deep(kind, size, port=54) for size in sizes],
    }
    assert jumbo.switch.port(1, "counters")["rx_errors"] == errors


@pytest.mark.parametrize("kind", ["tcp", "udp", "sctp"])
def test_a_deep_checksum_is_finished(jumbo, kind):
    jumbo.switch.add_flows("actions=2")
    for size in 1976, 1984, 1992, 4000:
        header, frame = offloads(kind, 54 + size), deep(kind, size, finished=False)
        sent = jumbo.after_sending(lambda wire: wire.send_with_offloads(header, frame), 1)
        assert sent == {2: [deep(kind, size)]}


@pytest.mark.parametrize("size", [512, 1976, 4000])
def test_a_gso_frame_with_long_extension_headers_is_matched_set_and_cut_up(jumbo, size):
    jumbo.switch.add_flows("tcp6,tp_dst=53,actions=mod_tp_dst:55,controller")
    header, frame = offloads("tcp", 54 + size, GSO_TCP6, 41), deep(
        "tcp", size, data=PAYLOAD * 2, finished=False
    )
    jumbo.after_sending(lambda wire: wire.send_with_offloads(header, frame), 1, port=3)
    for sequence in 0, 41:
        assert jumbo.channel.expect(parser.OFPPacketIn).data == deep("tcp", size, port=55, sequence=sequence)


def test_a_neighbours_address_is_found_behind_long_options(jumbo):
    def solicitation(size, last_byte):
        options = b"".join(bytes([200, 1]) + bytes(6) for _ in range(size // 8))
        body = bytes(4) + v6(2) + options + bytes([1, 1, 2, 0, 0, 0, 0, last_byte])
        total = checksum(v6(1) + v6(2) + struct.pack("!HHBx", 58, 4 + len(body), 135) + body)
        return ipv6(v6(1), v6(2), [], "icmp", struct.pack("!BxH", 135, total) + body)

    sizes = [1960, 1968, 1976, 6000]
    jumbo.switch.add_flows(
        "icmp6,icmp_type=135,nd_sll=02:00:00:00:00:07,actions=set_field:02:00:00:00:00:08->nd_sll,2"
    )
    sent = jumbo.forward(*[solicitation(size, 7) for size in sizes])
    assert sent == {2: [solicitation(size, 8) for size in sizes]}


def test_headers_are_found_behind_hundreds_of_tags(jumbo):
    def tagged(count, port):
        return MACS + bytes.fromhex("81000005") * count + bytes(ETHER / IPV4 / UDP(dport=port) / PAYLOAD)[12:]

    counts = [500, 503, 508, 509, 510, 2000]
    jumbo.switch.add_flows("dl_vlan=5,udp,tp_dst=53,actions=pop_vlan,mod_tp_dst:55,2", "priority=0,actions=3")
    sent = jumbo.forward(*[tagged(count, 53) for count in counts])
    assert sent == {2: [tagged(count - 1, 55) for count in counts]}


def test_a_snap_header_is_found_across_the_end_of_a_segment(jumbo):
    inner = bytes(IPV4 / UDP(dport=53) / PAYLOAD)
    snap = struct.pack("!H", 8 + len(inner)) + bytes.fromhex("aaaa03 000000 0800") + inner
    frames = [MACS + bytes.fromhex("81000005") * count + snap for count in range(505, 512)]
    jumbo.switch.add_flows("udp,tp_dst=53,actions=2")
    assert jumbo.forward(*frames) == {2: frames}


def test_a_ttl_is_copied_under_the_last_of_hundreds_of_labels(jumbo):
    inner, count = deep("udp", 0), 498  # the first segment ends inside the IPv6 header
    stack = bytes.fromhex("00010040") * count + bytes.fromhex("00010109")
    pops = [parser.OFPActionPopMpls(0x8847)] * count
    frame = MACS + b"\x88\x47" + stack + inner[14:]
    jumbo.channel.apply(
        packet_out(frame, *pops, parser.OFPActionCopyTtlIn(), parser.OFPActionPopMpls(0x86DD), 2)
    )
    assert jumbo.collect() == {2: [inner[:21] + bytes([9]) + inner[22:]]}


@pytest.mark.parametrize("count", [500, 505, 508, 509, 1200])
def test_a_stack_of_hundreds_of_labels_is_popped(jumbo, count):
    inner = deep("udp", 0, data=bytes(3000))
    stack = bytes.fromhex("00010040") * (count - 1) + bytes.fromhex("00010140")
    pops = [parser.OFPActionPopMpls(0x8847)] * (count - 1) + [parser.OFPActionPopMpls(0x86DD)]
    popping = flow(*pops, match={"eth_type": 0x8847})
    popping.instructions.append(parser.OFPInstructionGotoTable(1))
    jumbo.channel.apply(popping)
    jumbo.switch.add_flows("table=1,udp6,tp_dst=53,actions=2")
    assert jumbo.forward(MACS + b"\x88\x47" + stack + inner[14:]) == {2: [inner]}


def test_packet_outs_and_traces_see_deep_headers(jumbo):
    frame, changed = deep("udp", 4000), deep("udp", 4000, port=55)
    jumbo.switch.add_flows("udp6,tp_dst=53,actions=mod_tp_dst:55,2")
    jumbo.channel.apply(packet_out(frame, ofp.OFPP_TABLE, 3))
    assert jumbo.collect() == {2: [changed], 3: [frame]}
    [output] = jumbo.switch.ctl("trace", "in_port=1", frame.hex())["outputs"]
    assert output["frame"] == changed.hex()


@pytest.mark.parametrize(
    "server, client",
    [
        (MEMIF + ",role=server,bsize=16384", MEMIF + ",role=client,bsize=16384"),
        ("net_vhost0,iface={}", "net_virtio_user0,path={}"),
    ],
    ids=["memif", "vhost-user"],
)
def test_deep_headers_leave_and_enter_by_dpdk_ports(make_rig, lab, server, client):
    path = lab.folder / "link"
    far = lab.start_switch(f"--port=4=dpdk:{server.format(path)}")
    rig = make_rig(f"--port=4=dpdk:{client.format(path)}", mtu=9000)
    for switch in far, rig.switch:
        switch.wait_for_port(4)
    far.add_flows("udp6,tp_dst=54,actions=mod_tp_dst:55,in_port")
    rig.switch.add_flows("udp6,tp_dst=53,actions=mod_tp_dst:54,4", "udp6,tp_dst=55,actions=2")
    for size in 1992, 6000:
        rig.wires[1].send(deep("udp", size))
        assert rig.wires[2].receive() == deep("udp", size, port=55)


def test_a_frame_whose_headers_are_too_long_to_read_is_not_sent(make_rig):
    rig = make_rig(mtu=65535)
    rig.switch.add_flows("udp6,tp_dst=53,actions=drop", "priority=0,actions=2")
    readable = deep("udp", 65344, port=54)
    assert rig.forward(deep("udp", 65344), readable, deep("udp", 65352)) == {2: [readable]}
    assert rig.drops("too_long") == 1


def source_route(option_type, pointer):
    return bytes([1, option_type, 11, pointer]) + v4(100) + v4(200)


def route(route_type, left, *addresses, details=bytes(4)):
    return ROUTING, bytes([route_type, left]) + details + b"".join(addresses)


# The options, and the ends that checksums cover, given the addresses in the IP header.
ROUTES = {
    "loose": (ipv4, source_route(131, 4), lambda source, _: source + v4(200)),
    "strict": (ipv4, source_route(137, 8), lambda source, _: source + v4(200)),
    "finished": (ipv4, source_route(131, 12), bytes.__add__),
    "recorded": (ipv4, source_route(7, 4), bytes.__add__),
    "type 0": (ipv6, [route(0, 2, v6(100), v6(200))], lambda source, _: source + v6(200)),
    "type 0, finished": (ipv6, [route(0, 0, v6(100), v6(200))], bytes.__add__),
    "type 2": (ipv6, [(HOP_BY_HOP, bytes(6)), route(2, 1, v6(200))], lambda source, _: source + v6(200)),
    "rpl": (
        ipv6,
        [route(3, 1, v6(200)[10:], bytes(2), details=bytes([0xAA, 0x20, 0, 0]))],
        lambda source, destination: source + destination[:10] + v6(200)[10:],
    ),
    "segments": (
        ipv6,
        [route(4, 1, v6(200), v6(100), details=bytes([1, 0, 0, 0]))],
        lambda source, _: source + v6(200),
    ),
    "segments, finished": (ipv6, [route(4, 0, v6(2), v6(100), details=bytes([1, 0, 0, 0]))], bytes.__add__),
    "home address": (
        ipv6,
        [(DESTINATION_OPTIONS, bytes([1, 2, 0, 0, 201, 16]) + v6(50))],
        lambda _, destination: v6(50) + destination,
    ),
}


@pytest.mark.parametrize("name", ROUTES)
def test_checksums_cover_the_ends_of_a_route_when_addresses_are_set(jumbo, name):
    network, options, covered = ROUTES[name]
    if network is ipv4:
        old, new, kinds = (v4(1), v4(2)), (v4(8), v4(9)), ["tcp", "udp"]
        actions = "ip,actions=mod_nw_src:192.0.2.8,mod_nw_dst:192.0.2.9"
    else:
        old, new, kinds = (v6(1), v6(2)), (v6(8, 7), v6(9, 7)), ["tcp", "udp", "icmp"]
        actions = "ipv6,actions=set_field:2001:db8:7::8->ipv6_src,set_field:2001:db8:7::9->ipv6_dst"

    def frame(addresses, kind, number=1, **more):
        return network(*addresses, options, kind, transport(kind, covered(*addresses), **more), number)

    jumbo.switch.add_flows(f"in_port=1,{actions},2", f"in_port=3,{actions},controller")
    assert jumbo.forward(*[frame(old, kind) for kind in kinds]) == {2: [frame(new, kind) for kind in kinds]}
    start = len(network(*old, options, "tcp", b""))
    for kind in "tcp", "udp":
        header, partial = offloads(kind, start), frame(old, kind, finished=False)
        sent = jumbo.after_sending(lambda wire: wire.send_with_offloads(header, partial), 1)
        assert sent == {2: [frame(new, kind)]}
    header = offloads("tcp", start, GSO_TCP4 if network is ipv4 else GSO_TCP6, len(PAYLOAD))
    large = frame(old, "tcp", data=PAYLOAD * 2, finished=False)
    jumbo.after_sending(lambda wire: wire.send_with_offloads(header, large), 1, port=3)
    for n in 0, 1:
        segment = frame(new, "tcp", 1 + n, sequence=n * len(PAYLOAD))
        assert jumbo.channel.expect(parser.OFPPacketIn).data == segment
