"""Plain interfaces, taps and AF_XDP."""

import platform
import re
import struct

import pytest
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser
from peers import DATAPATH, ETHER, IPV4, PAYLOAD, Wire, packet_out, udp
from scapy.contrib.mpls import MPLS
from scapy.layers.inet import IP, TCP, UDP, fragment, in4_pseudoheader
from scapy.layers.inet6 import IPv6, in6_pseudoheader
from scapy.layers.l2 import Dot1AD, Dot1Q
from scapy.layers.sctp import SCTP
from scapy.utils import checksum
from traffic import assert_connected, assert_tcp_carries

from knit.lab import Host, wait_until

pytestmark = pytest.mark.core

LOCAL = 65534
EACH_KIND = pytest.mark.parametrize("kind", ["", "xdp:"], ids=["linux", "xdp"])


def require_linux(version, feature):
    if tuple(map(int, re.findall(r"\d+", platform.release())[:2])) < version:
        pytest.skip(f"{feature} needs Linux {version[0]}.{version[1]}")


@pytest.mark.parametrize("kinds", [("", ""), ("", "xdp:"), ("xdp:", "xdp:")], ids="+".join)
@pytest.mark.parametrize("mtu", [1500, 9000])
def test_tcp_crosses_veth_with_the_offloads_left_on(lab, kinds, mtu):
    if "xdp:" in kinds and mtu > 1500:
        require_linux((6, 6), "a jumbo frame in AF_XDP")
    one, other = lab.add_host(1, "p1", mtu), lab.add_host(2, "p2", mtu)
    lab.start_switch(f"--port={kinds[0]}p1", f"--port={kinds[1]}p2", listen=False)
    assert_connected(one, other)
    one.wait_to_reach(other, "-Mdo", f"-s{mtu - 28}")


def test_gso_frames_cross_whole_and_survive_rewrites(lab):
    one, other = lab.add_host(1, "p1"), lab.add_host(2, "p2")
    lab.add_link("p3", "p4")
    switch = lab.start_switch(*(f"--port=p{n}" for n in (1, 2, 3, 4)))
    one.namespace.ip(f"neighbour add 192.0.2.99 lladdr {other.mac} dev eth0")
    switch.add_flows(
        "priority=0,arp,in_port=1,actions=2",
        "priority=0,arp,in_port=2,actions=1",
        "ip,in_port=1,actions=mod_nw_dst:192.0.2.2,push_vlan:0x8100,set_field:4101->vlan_vid,3",
        "dl_vlan=5,in_port=4,actions=pop_vlan,2",
        "ip,in_port=2,actions=mod_nw_src:192.0.2.99,dec_ttl,1",
    )
    assert_tcp_carries(one, other, "192.0.2.99")
    counts = switch.port(2, "counters")
    assert counts["tx_bytes"] / counts["tx_packets"] > 1518


@pytest.mark.parametrize("tunnel", [None, "udpcsum", "noudpcsum"])
def test_tcp_crosses_over_ipv6_and_inside_vxlan(lab, tunnel):
    one, other = lab.add_host(1, "p1"), lab.add_host(2, "p2")
    lab.start_switch("--port=p1", "--port=p2", listen=False)
    interface = "tunnel" if tunnel else "eth0"
    for host, peer in ((one, other), (other, one)):
        if tunnel:
            host.namespace.ip(
                f"link add tunnel up type vxlan id 1 dstport 4789 dev eth0 remote {peer.address} {tunnel}"
            )
        host.namespace.set_kernel_option(f"net/ipv6/conf/{interface}/disable_ipv6", "0")
        host.namespace.ip(f"address add 2001:db8::{host.number}/64 dev {interface} nodad")
    assert_tcp_carries(one, other, "2001:db8::2")


@pytest.mark.parametrize("network", [IPV4, IPv6(src="2001:db8::1", dst="2001:db8::2")], ids=["ipv4", "ipv6"])
@pytest.mark.parametrize("transport", [TCP, UDP])
def test_a_gso_frame_is_cut_up_for_mpls_and_the_controller(rig, network, transport):
    if transport is UDP:
        require_linux((6, 2), "UDP segmentation in a packet socket")
    data, size, is_ipv4, is_tcp = bytes(range(251)) * 10, 1000, network is IPV4, transport is TCP

    def segment(index, length=size, port=9):
        ip, start = network.copy(), index * size
        if is_ipv4:
            ip.id += index
        last = start + length >= len(data)
        header = TCP(seq=start, flags="PA" if last else "A") if is_tcp else UDP()
        header.dport = port
        return ip / header / data[start : start + length]

    whole = segment(0, len(data), port=80)
    length, proto = len(whole.payload), 6 if is_tcp else 17
    pseudo = (in4_pseudoheader if is_ipv4 else in6_pseudoheader)(
        proto, IP(bytes(whole)) if is_ipv4 else whole, length
    )
    whole[transport].chksum = ~checksum(bytes(pseudo)) & 0xFFFF
    gso_type = 5 if not is_tcp else 1 if is_ipv4 else 4
    header = struct.pack("BBHHHH", 1, gso_type, 0, size, 14 + len(network), 16 if is_tcp else 6)
    kind = transport.__name__.lower() + ("" if is_ipv4 else "6")
    rig.switch.add_flows(f"{kind},actions=mod_tp_dst:9,controller,push_mpls:0x8847,2")
    sent = rig.after_sending(lambda wire: wire.send_with_offloads(header, ETHER / whole), 1)
    assert sent == {2: [bytes(ETHER / MPLS(label=0, s=1, ttl=64) / segment(n)) for n in range(3)]}
    assert [rig.channel.expect(parser.OFPPacketIn).data for _ in range(3)] == [
        bytes(ETHER / segment(n)) for n in range(3)
    ]


def test_an_unfinished_sctp_checksum_is_finished(rig):
    header = struct.pack("BBHHHH", 1, 0, 0, 0, 38, 8)
    unfinished, finished = (ETHER / Dot1Q() / IPV4 / SCTP(chksum=crc) / PAYLOAD for crc in (0, None))
    rig.switch.add_flows("actions=2")
    assert rig.after_sending(lambda wire: wire.send_with_offloads(header, unfinished), 1) == {
        2: [bytes(finished)]
    }


@EACH_KIND
def test_tags_and_fragments_pass_unchanged(make_rig, kind):
    rig = make_rig(kinds=(kind, kind, ""))
    tags = [
        Dot1Q(vlan=0),
        Dot1Q(vlan=9, prio=7, id=1),
        Dot1AD(vlan=1),
        Dot1AD(vlan=1) / Dot1Q(vlan=2) / Dot1Q(vlan=3),
    ]
    frames = [udp(ether=ETHER / tag) for tag in tags]
    frames += [bytes(ETHER / piece) for piece in fragment(IPV4 / UDP() / bytes(3000), 1000)]
    frames += [udp(ether=ETHER / Dot1Q(), payload=bytes(1472)), bytes(ETHER / IPV4 / UDP(chksum=0xBAD))]
    rig.switch.add_flows("actions=2,3")
    assert rig.forward(*frames) == {2: frames, 3: frames}


@EACH_KIND
def test_jumbo_frames_pass_unchanged(make_rig, kind):
    if kind:
        require_linux((6, 6), "a jumbo frame in AF_XDP")
    rig = make_rig(kinds=(kind, kind, ""), mtu=9000)
    frames = [udp(payload=(PAYLOAD * 220)[: size - 42]) for size in (2047, 2048, 2049, 4096, 9014)]
    frames.append(udp(ether=ETHER / Dot1Q(), payload=PAYLOAD * 200))
    rig.switch.add_flows("actions=2,3")
    assert rig.forward(*frames) == {2: frames, 3: frames}


@EACH_KIND
def test_a_frame_beyond_the_mtu_is_counted_and_the_next_is_sent(make_rig, kind):
    rig = make_rig(kinds=("", kind, ""))
    rig.lab.core.ip("link set p2 mtu 1000")
    rig.set_link(3, False)  # its notice follows that of the MTU
    rig.channel.apply(packet_out(udp(payload=bytes(1200)), 2), packet_out(udp(), 2))
    assert rig.collect() == {2: [udp()]}
    assert rig.drops("too_long") == 1


def test_the_hosts_own_frames_are_not_switched(rig):
    rig.switch.add_flows("actions=2")
    own = Wire(rig.lab.core, "p1")
    own.send(udp(1))
    own.close()
    assert rig.forward(udp(2)) == {1: [udp(1)], 2: [udp(2)]}


def next_state(rig, number):
    while (port := rig.channel.expect(parser.OFPPortStatus).desc).port_no != number:
        pass
    return port.state


@EACH_KIND
def test_carrier_is_reported(make_rig, kind):
    rig = make_rig(kinds=("", kind, ""))
    rig.channel.barrier()
    rig.set_link(2, False)
    assert next_state(rig, 2) == ofp.OFPPS_LINK_DOWN
    rig.set_link(2, True)
    assert next_state(rig, 2) == ofp.OFPPS_LIVE


@EACH_KIND
@pytest.mark.parametrize("how", ["deleted", "moved"])
def test_an_interface_that_vanishes_and_returns_is_picked_up_again(make_rig, kind, how):
    rig = make_rig(kinds=("", kind, ""))
    rig.switch.add_flows("in_port=1,actions=2", "in_port=2,actions=1")
    rig.channel.barrier()
    rig.lab.core.ip("link delete p2" if how == "deleted" else f"link set p2 netns {rig.outside.name}")
    assert next_state(rig, 2) == ofp.OFPPS_LINK_DOWN
    assert rig.forward(udp()) == {}
    if how == "deleted":
        rig.lab.add_link("p2", "w2", rig.outside)
    else:
        rig.outside.ip(f"link set p2 netns {rig.lab.core.name}")
    rig.wires[2] = rig.open_wire(2)
    assert rig.forward(udp()) == {2: [udp()]}
    assert rig.forward(udp(), port=2) == {1: [udp()]}


def test_an_xdp_port_can_be_opened_again_after_a_kill(lab):
    one, other = lab.add_host(1, "p1"), lab.add_host(2, "p2")
    killed = lab.start_switch("--port=xdp:p1", "--port=p2").daemon.process
    killed.kill()
    killed.wait()
    assert "xdp" not in lab.core.ip("link show p1")
    lab.start_switch("--port=xdp:p1", "--port=p2", listen=False)
    assert_connected(one, other)


def host_behind_tap(lab, number, tap, mtu=1500):
    host = Host(lab.add_namespace(f"h{number}"), number)
    lab.core.ip(f"link set {tap} down", f"link set {tap} mtu {mtu} netns {host.namespace.name} name eth0")
    host.configure()
    return host


def test_a_tap_works_from_another_namespace_with_jumbo_frames(lab):
    one = lab.add_host(1, "p1", mtu=9000)
    switch = lab.start_switch("--port=p1", "--port=tap:t2", listen=False)
    other = host_behind_tap(lab, 2, "t2", mtu=9000)
    assert_connected(one, other)
    other.namespace.ip("link delete eth0")
    switch.wait_for_port(2, live=False)
    lab.core.ip("tuntap add t2 mode tap")
    switch.wait_for_port(2)
    assert_connected(one, host_behind_tap(lab, 3, "t2", mtu=9000))


def test_the_local_port_joins_the_host_to_the_switch(lab):
    outside, here = lab.add_host(1, "p1"), Host(lab.core, 2)
    switch = lab.start_switch("--dpid=2a", "--port=p1")
    switch.add_flows("in_port=1,actions=LOCAL", "in_port=LOCAL,actions=1")
    lab.core.set_kernel_option("net/ipv4/conf/p1/arp_ignore", "1")
    assert not switch.port(LOCAL)["live"]
    lab.core.ip("link set knit2a up", f"address add {here.address}/24 dev knit2a")
    assert_connected(outside, here)
    assert switch.port(LOCAL, "counters")["tx_bytes"] > 4 << 20


@pytest.mark.parametrize(
    "port, setting, undo, outputs, reason",
    [
        (1, "no-receive", "receive", [], "port_no_receive"),
        (2, "no-forward", "forward", [3], "port_no_forward"),
        (1, "no-packet-in", "packet-in", [2, 3], "port_no_packet_in"),
        (2, "down", "up", [3], "port_down"),
    ],
)
def test_port_mod(own_rig, port, setting, undo, outputs, reason):
    rig = own_rig
    rig.switch.add_flows("priority=0,actions=controller,2,3")
    rig.channel.barrier()
    rig.switch.ofctl("mod-port", str(port), setting)
    assert rig.channel.expect(parser.OFPPortStatus).desc.config != 0
    assert ("LOWER_UP" in rig.outside.ip(f"link show w{port}")) == (setting != "down")
    assert list(rig.forward(udp())) == outputs
    assert rig.drops(reason) == 1
    rig.switch.ofctl("mod-port", str(port), undo)
    wait_until(lambda: "state UP" in rig.outside.ip(f"link show w{port}"), "the peer's link")
    assert list(rig.forward(udp())) == [2, 3]


@pytest.mark.parametrize(
    "change, code",
    [({"config": 3, "mask": 3}, ofp.OFPPMFC_BAD_CONFIG), ({"advertise": 1}, ofp.OFPPMFC_BAD_ADVERTISE)],
)
def test_a_refused_port_mod_changes_nothing(rig, change, code):
    [error] = rig.channel.errors_for(parser.OFPPortMod(DATAPATH, 1, rig.switch.port(1)["mac"], **change))
    assert (error.type, error.code) == (ofp.OFPET_PORT_MOD_FAILED, code)
    assert rig.switch.port(1)["live"]
