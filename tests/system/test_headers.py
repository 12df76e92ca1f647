"""Matching and rewriting each header. Scapy builds the expected frames, checksums included."""

import pytest
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser
from peers import DATAPATH, ETHER, IPV4, PAYLOAD, packet_out, udp
from scapy.contrib.mpls import MPLS
from scapy.layers.inet import ICMP, IP, TCP, UDP, IPOption_NOP, fragment, in4_chksum
from scapy.layers.inet6 import (
    ICMPv6EchoRequest,
    ICMPv6ND_NA,
    ICMPv6ND_NS,
    ICMPv6NDOptDstLLAddr,
    ICMPv6NDOptSrcLLAddr,
    IPv6,
    IPv6ExtHdrFragment,
    IPv6ExtHdrHopByHop,
    IPv6ExtHdrRouting,
    in6_chksum,
)
from scapy.layers.l2 import ARP, Dot1AD, Dot1Q, Ether
from scapy.layers.sctp import SCTP, SCTPChunkData

pytestmark = pytest.mark.core

IPV6 = IPv6(src="2001:db8::1", dst="2001:db8::2")
MAC = "0a:0b:0c:0d:0e:0f"
INNER = IPV4 / UDP(sport=1111, dport=2222) / PAYLOAD
TRANSPORTS = {
    "tcp": TCP(sport=1111, dport=2222) / PAYLOAD,
    "udp": UDP(sport=1111, dport=2222) / PAYLOAD,
    "sctp": SCTP(sport=1111, dport=2222) / SCTPChunkData(data=PAYLOAD),
}
FRAMES = {
    **{name: ETHER / IPV4 / transport for name, transport in TRANSPORTS.items()},
    **{name + "6": ETHER / IPV6 / transport for name, transport in TRANSPORTS.items()},
    "tcp,nw_tos=0": ETHER
    / IP(src="192.0.2.1", dst="192.0.2.2", options=[IPOption_NOP()] * 4)
    / TRANSPORTS["tcp"],
    "udp6,nw_tos=0": ETHER / IPV6 / IPv6ExtHdrHopByHop() / TRANSPORTS["udp"],
    "icmp": ETHER / IPV4 / ICMP(type=8) / PAYLOAD,
    "icmp6": ETHER / IPV6 / ICMPv6EchoRequest(data=PAYLOAD),
    "icmp6,icmp_type=135": ETHER / IPV6 / ICMPv6ND_NS(tgt="2001:db8::2") / ICMPv6NDOptSrcLLAddr(),
    "icmp6,icmp_type=136": ETHER / IPV6 / ICMPv6ND_NA(tgt="2001:db8::2") / ICMPv6NDOptDstLLAddr(),
    "arp": ETHER / ARP(hwsrc=ETHER.src, psrc="192.0.2.1", pdst="192.0.2.2"),
    "mpls": ETHER / MPLS(label=16, s=1, ttl=9) / INNER,
    "udp,vlan_tci=0x1000/0x1000": ETHER / Dot1Q(vlan=5, prio=1) / INNER,
}

# For each layer: the field and a value in ovs-ofctl's terms, then in scapy's.
FIELDS = {
    Dot1Q: [("vlan_vid", 0x1000 + 77, "vlan", 77), ("vlan_pcp", 6, "prio", 6)],
    MPLS: [("mpls_label", 1000000, "label", 1000000), ("mpls_tc", 5, "cos", 5)],
    ARP: [
        ("arp_op", 2, "op", 2),
        ("arp_spa", "198.51.100.1", "psrc", "198.51.100.1"),
        ("arp_tpa", "198.51.100.2", "pdst", "198.51.100.2"),
        ("arp_sha", MAC, "hwsrc", MAC),
        ("arp_tha", MAC, "hwdst", MAC),
    ],
    IP: [
        ("ip_src", "198.51.100.255", "src", "198.51.100.255"),
        ("ip_dst", "203.0.113.7", "dst", "203.0.113.7"),
        ("ip_dscp", 46, "tos", 46 << 2),
        ("ip_ecn", 3, "tos", 3),
    ],
    IPv6: [
        ("ipv6_src", "2001:db8:ffff::9", "src", "2001:db8:ffff::9"),
        ("ipv6_dst", "2001:db8:1:2:3:4:5:6", "dst", "2001:db8:1:2:3:4:5:6"),
        ("ip_dscp", 46, "tc", 46 << 2),
        ("ip_ecn", 3, "tc", 3),
        ("ipv6_label", 0xABCDE, "fl", 0xABCDE),
    ],
    TCP: [("tcp_src", 65535, "sport", 65535), ("tcp_dst", 80, "dport", 80)],
    UDP: [("udp_src", 65535, "sport", 65535), ("udp_dst", 80, "dport", 80)],
    SCTP: [("sctp_src", 65535, "sport", 65535), ("sctp_dst", 80, "dport", 80)],
    ICMP: [("icmp_type", 0, "type", 0), ("icmp_code", 3, "code", 3)],
    ICMPv6EchoRequest: [("icmpv6_type", 129, "type", 129), ("icmpv6_code", 3, "code", 3)],
    ICMPv6ND_NS: [("nd_target", "2001:db8::77", "tgt", "2001:db8::77")],
    ICMPv6NDOptSrcLLAddr: [("nd_sll", MAC, "lladdr", MAC)],
    ICMPv6NDOptDstLLAddr: [("nd_tll", MAC, "lladdr", MAC)],
    Ether: [("eth_src", MAC, "src", MAC), ("eth_dst", MAC, "dst", MAC)],
}


def changes():
    for kind, frame in FRAMES.items():
        layers = [Ether, MPLS] if kind == "mpls" else frame.layers()
        for layer in layers if kind in ("arp", "udp", "mpls") else layers[1:]:
            for field, value, attribute, scapy_value in FIELDS.get(layer, []):
                changed = frame.copy()
                setattr(changed[layer], attribute, scapy_value)
                yield pytest.param(kind, field, value, bytes(frame), bytes(changed), id=f"{kind}-{field}")


@pytest.mark.parametrize("kind, field, value, before, after", changes())
def test_a_field_is_matched_and_set_with_right_checksums(rig, kind, field, value, before, after):
    wanted = f"{kind},{field}={value}"
    if field == "vlan_vid":
        wanted = f"udp,dl_vlan={value & 0xFFF}"
    rig.switch.add_flows(
        f"priority=2,{wanted},actions=output:3",
        f"priority=1,{kind},actions=set_field:{value}->{field},goto_table:1",
        f"table=1,{wanted},actions=output:2",
    )
    assert rig.forward(before, after) == {2: [after], 3: [after]}


def through(rig, actions, frame, match="in_port=1"):
    rig.switch.add_flows(f"{match},actions={actions},output:2")
    [result] = rig.forward(frame)[2]
    return result


@pytest.mark.parametrize("kind", ["udp", "udp6"])
def test_a_new_protocol_number_goes_into_the_pseudo_header(rig, kind):
    rig.channel.apply(packet_out(FRAMES[kind], parser.OFPActionSetField(ip_proto=136), 2))
    [frame] = rig.collect()[2]
    ip, datagram = Ether(frame).payload, frame[-8 - len(PAYLOAD) :]
    assert (in4_chksum if kind == "udp" else in6_chksum)(136, ip, datagram) == 0


def test_udp_without_a_checksum_stays_without(rig):
    frame = ETHER / IPV4 / UDP(chksum=0) / PAYLOAD
    expected = ETHER / IP(src="192.0.2.1", dst="192.0.2.9") / UDP(dport=9, chksum=0) / PAYLOAD
    assert through(rig, "mod_nw_dst:192.0.2.9,mod_tp_dst:9", frame, "udp") == bytes(expected)


@pytest.mark.parametrize("kind", ["tcp", "udp", "sctp"])
def test_a_rewrite_does_not_hide_damage(rig, kind):
    rewritten = FRAMES[kind].copy()
    rewritten.dport = 9
    damaged = bytes(FRAMES[kind])[:-1] + b"!"
    assert through(rig, "mod_tp_dst:9", damaged, kind) == bytes(rewritten)[:-1] + b"!"


def test_rewritten_fragments_reassemble_with_a_right_checksum(rig):
    def pieces(destination):
        datagram = IP(src="192.0.2.1", dst=destination) / UDP(sport=1, dport=2) / (PAYLOAD * 70)
        return [bytes(ETHER / piece) for piece in fragment(datagram, 1000)]

    rig.switch.add_flows("udp,actions=mod_nw_dst:192.0.2.9,output:2")
    assert rig.forward(*pieces("192.0.2.2")) == {2: pieces("192.0.2.9")}


@pytest.mark.parametrize("kind", [*TRANSPORTS, "icmp", "tcp6", "udp6", "sctp6", "icmp6"])
def test_a_later_fragment_matches_ports_of_zero_which_cannot_be_set(rig, kind):
    whole = Ether(bytes(FRAMES[kind]))
    if kind.endswith("6"):
        later = ETHER / IPV6 / IPv6ExtHdrFragment(nh=whole.nh, offset=9) / PAYLOAD
    else:
        later = ETHER / IP(src="192.0.2.1", dst="192.0.2.2", proto=whole.proto, frag=9) / PAYLOAD
    zeros = "icmp_type=0,icmp_code=0" if "icmp" in kind else "tp_src=0,tp_dst=0"
    field = {"icmp": "icmp_code", "icmp6": "icmpv6_code"}.get(kind, kind.rstrip("6") + "_dst")
    rig.switch.add_flows(
        f"{kind},{zeros},actions=set_field:9->{field},goto_table:1",
        "priority=0,actions=3",
        f"table=1,{kind},{zeros},actions=2",
    )
    assert rig.forward(whole, later) == {2: [bytes(later)], 3: [bytes(whole)]}


def test_the_checksum_keeps_a_routing_headers_final_destination(rig):
    def routed(next_hop):
        route = IPv6ExtHdrRouting(addresses=["2001:db8::f"], segleft=1)
        return bytes(ETHER / IPv6(src="2001:db8::1", dst=next_hop) / route / TRANSPORTS["udp"])

    assert through(rig, "set_field:2001:db8::9->ipv6_dst", routed("2001:db8::2"), "ipv6") == routed(
        "2001:db8::9"
    )


def ieee_802_3(body, tags="", llc="aaaa03 000000 0800"):
    body = bytes.fromhex(llc) + bytes(body)
    return bytes(ETHER)[:12] + bytes.fromhex(tags) + len(body).to_bytes(2, "big") + body


@pytest.mark.parametrize("tags", ["", "8100 0005", "88a8 0007 8100 0005"])
def test_802_3_matches_the_type_in_snap_or_else_0x05ff(rig, tags):
    others = [ieee_802_3(INNER, tags, llc) for llc in ("aaaa03 00000c 0800", "424203")]
    rig.switch.add_flows("udp,nw_dst=192.0.2.2,tp_dst=2222,actions=2", "dl_type=0x05ff,actions=3")
    assert rig.forward(ieee_802_3(INNER, tags), *others) == {2: [ieee_802_3(INNER, tags)], 3: others}


def test_actions_work_behind_a_snap_header(rig):
    changed = IP(src="192.0.2.1", dst="192.0.2.9", ttl=63) / UDP(sport=1111, dport=9) / PAYLOAD
    labelled = ieee_802_3(MPLS(label=0, s=1, ttl=63) / changed, llc="aaaa03 000000 8847")
    rig.switch.add_flows(
        "udp,dl_vlan=7,actions=pop_vlan,goto_table:1",
        "table=1,udp,dl_vlan=5,actions=pop_vlan,mod_nw_dst:192.0.2.9,mod_tp_dst:9,dec_ttl,goto_table:2",
        "table=2,udp,vlan_tci=0/0x1fff,actions=push_mpls:0x8847,2",
        "mpls,actions=pop_mpls:0x0800,push_vlan:0x8100,goto_table:3",
        "table=3,udp,tp_dst=9,actions=3",
    )
    assert rig.forward(ieee_802_3(INNER, "88a8 0007 8100 0005"), labelled) == {
        2: [labelled],
        3: [ieee_802_3(changed, "8100 0000")],
    }


def test_stacked_tags_are_matched_pushed_and_popped(rig):
    customer = ETHER / Dot1Q(vlan=100, prio=3) / INNER
    provider = ETHER / Dot1AD(vlan=10, prio=3) / Dot1Q(vlan=100, prio=3) / INNER
    rig.switch.add_flows(
        "in_port=1,dl_vlan=100,actions=push_vlan:0x88a8,set_field:4106->vlan_vid,output:2",
        "in_port=2,dl_vlan=10,udp,actions=pop_vlan,output:1,goto_table:1",
        "table=1,dl_vlan=100,dl_vlan_pcp=3,actions=pop_vlan,goto_table:2",
        "table=2,vlan_tci=0/0x1fff,udp,tp_dst=2222,actions=output:3",
    )
    assert rig.forward(customer) == {2: [bytes(provider)]}
    assert rig.forward(provider, port=2) == {1: [bytes(customer)], 3: [udp()]}


def test_a_later_table_matches_a_pushed_tag(rig):
    rig.switch.add_flows(
        "udp,tp_dst=1,actions=push_vlan:0x8100,set_field:4103->vlan_vid,goto_table:1",
        "udp,tp_dst=2222,actions=push_mpls:0x8847,set_field:33->mpls_label,goto_table:1",
        "table=1,dl_vlan=7,udp,tp_dst=1,actions=output:2",
        "table=1,mpls,mpls_label=33,mpls_bos=1,actions=output:3",
    )
    assert rig.forward(udp(1), udp()) == {
        2: [udp(1, ETHER / Dot1Q(vlan=7))],
        3: [bytes(ETHER / MPLS(label=33, s=1, ttl=64) / INNER)],
    }


def test_a_large_mpls_label_dumps_unchanged(rig):
    flow = "mpls,mpls_label=1000000 actions=set_field:1048575->mpls_label,output:2"
    rig.switch.add_flows(flow)
    assert rig.flows() == [flow]


def test_mpls_stacks_grow_and_shrink(rig):
    one = ETHER / MPLS(label=16, cos=2, s=1, ttl=9) / INNER
    two = ETHER / MPLS(label=16, cos=2, s=0, ttl=8) / MPLS(label=16, cos=2, s=1, ttl=9) / INNER
    rig.switch.add_flows(
        "in_port=1,mpls,actions=push_mpls:0x8847,dec_mpls_ttl,output:2",
        "in_port=2,mpls,mpls_bos=0,actions=pop_mpls:0x8847,output:1,pop_mpls:0x0800,goto_table:1",
        "table=1,udp,tp_dst=2222,actions=output:3",
    )
    assert rig.forward(one) == {2: [bytes(two)]}
    assert rig.forward(two, port=2) == {1: [bytes(one)], 3: [udp()]}


@pytest.mark.parametrize(
    "action, outer, inner",
    [
        (parser.OFPActionCopyTtlIn(), 9, 9),
        (parser.OFPActionCopyTtlOut(), 64, 64),
        (parser.OFPActionSetMplsTtl(3), 3, 64),
    ],
)
def test_ttls_are_copied_and_set(rig, action, outer, inner):
    expected = FRAMES["mpls"].copy()
    expected[MPLS].ttl, expected[IP].ttl = outer, inner
    rig.channel.apply(packet_out(FRAMES["mpls"], action, 2))
    assert rig.collect() == {2: [bytes(expected)]}


def test_pbb_wraps_and_unwraps(rig):
    def flow(actions, **match):
        instructions = [parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions)]
        return parser.OFPFlowMod(DATAPATH, match=parser.OFPMatch(**match), instructions=instructions)

    wrap = [
        parser.OFPActionPushPbb(0x88E7),
        parser.OFPActionSetField(pbb_isid=0x123456),
        parser.OFPActionOutput(2),
    ]
    unwrap = [parser.OFPActionPopPbb(), parser.OFPActionOutput(1)]
    rig.channel.apply(flow(wrap, in_port=1), flow(unwrap, in_port=2, eth_type=0x88E7, pbb_isid=0x123456))
    wrapped = udp()[:12] + bytes.fromhex("88e7 00123456") + udp()
    assert rig.forward(udp()) == {2: [wrapped]}
    assert rig.forward(wrapped, port=2) == {1: [udp()]}


@pytest.mark.parametrize("kind, attribute", [("udp", "ttl"), ("udp6", "hlim")])
def test_the_ttl_counts_down_and_runs_out(rig, kind, attribute):
    def with_ttl(ttl):
        frame = FRAMES[kind].copy()
        setattr(frame.payload, attribute, ttl)
        return bytes(frame)

    expired = rig.drops("ttl_expired")
    rig.switch.add_flows(f"{kind},actions=dec_ttl,output:2,mod_nw_ttl:200,output:3")
    assert rig.forward(*map(with_ttl, (255, 2, 1, 0))) == {
        2: [with_ttl(254), with_ttl(1)],
        3: [with_ttl(200)] * 2,
    }
    assert rig.drops("ttl_expired") == expired + 2


def test_a_pop_leaves_no_runt(rig):
    short = udp(payload=b"")
    tagged = udp(ether=ETHER / Dot1Q(vlan=5), payload=b"").ljust(60, b"\0")
    assert through(rig, "pop_vlan", tagged, "dl_vlan=5") == short.ljust(60, b"\0")


def test_malformed_frames_are_counted_and_match_nothing_that_they_lack(rig):
    whole = bytes(FRAMES["tcp"])
    broken = [whole[:20], whole[:40], whole[:14] + b"\x42" + whole[15:], bytes(FRAMES["tcp6"])[:60]]
    broken.append(bytes(ETHER / IP(src="192.0.2.1", dst="192.0.2.2", proto=6) / whole[34:40]))
    errors = rig.switch.port(1, "counters")["rx_errors"]
    rig.switch.add_flows(
        "priority=2,tcp,tp_dst=2222,actions=output:3",
        "priority=2,tcp6,tp_dst=2222,actions=output:3",
        "priority=1,actions=output:2",
    )
    assert rig.forward(whole, *broken) == {2: broken, 3: [whole]}
    [counts] = rig.channel.items(parser.OFPPortStatsRequest(DATAPATH, 0, 1))
    assert counts.rx_errors == errors + len(broken)
