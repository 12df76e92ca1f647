"""Where OpenFlow 1.0 asks for something else than later versions do."""

import pytest
from os_ken.ofproto import ofproto_v1_0 as ofp
from os_ken.ofproto import ofproto_v1_0_parser as parser
from peers import DATAPATH_1_0, ETHER, udp

from knit.lab import wait_until

pytestmark = pytest.mark.core

BPDU = bytes.fromhex("0180c2000000 020000000001 0026 424203").ljust(60, b"\0")
LLDP = bytes.fromhex("0180c200000e 020000000001 88cc").ljust(60, b"\0")


def flow_mod(port=2, match=None, **settings):
    actions = [parser.OFPActionOutput(port)]
    return parser.OFPFlowMod(DATAPATH_1_0, match or parser.OFPMatch(), actions=actions, **settings)


def flows(channel, table=0xFF):
    return channel.items(parser.OFPFlowStatsRequest(DATAPATH_1_0, 0, parser.OFPMatch(), table, ofp.OFPP_NONE))


def test_an_addition_resets_the_counters_and_a_modification_keeps_them(rig, open_channel):
    channel = open_channel(DATAPATH_1_0)
    channel.apply(flow_mod())
    rig.forward(udp())
    for command, count in (ofp.OFPFC_MODIFY, 1), (ofp.OFPFC_MODIFY_STRICT, 1), (ofp.OFPFC_ADD, 0):
        channel.apply(flow_mod(3, command=command))
        [flow] = flows(channel)
        assert (flow.packet_count, flow.byte_count) == (count, count * len(udp()))


def test_a_modification_changes_the_cookie_unless_it_gives_the_reserved_one(open_channel):
    channel = open_channel(DATAPATH_1_0)
    for cookie, expected in (2**64 - 1, 0), (5, 5), (2**64 - 1, 5), (6, 6):
        channel.apply(flow_mod(command=ofp.OFPFC_MODIFY, cookie=cookie))
        assert [flow.cookie for flow in flows(channel)] == [expected]


@pytest.mark.parametrize(
    "fields, expected",
    [
        ({"nw_proto": 58, "tp_src": 135, "tp_dst": 0}, "icmp6,icmp_type=135,icmp_code=0"),
        ({"nw_tos": 0, "nw_proto": 0, "nw_src": 0, "nw_dst": 0}, "ipv6"),
    ],
    ids=["meant", "as-pox-sends-it"],
)
def test_zeros_in_a_match_on_ipv6(rig, open_channel, fields, expected):
    open_channel(DATAPATH_1_0).apply(flow_mod(match=parser.OFPMatch(dl_type=0x86DD, **fields)))
    assert [flow["match"] for flow in rig.switch.ctl("dump-flows")["flows"]] == [expected]


@pytest.mark.parametrize("vlan", [ofp.OFP_VLAN_NONE, 5])
@pytest.mark.parametrize(
    "fields",
    [
        {"dl_type": 0x800, "nw_proto": 17, "nw_src": 1, "nw_dst": 2, "tp_src": 3, "tp_dst": 4},
        {"dl_type": 0x800, "nw_proto": 1, "nw_src": 1, "nw_dst": 2, "tp_src": 8},
        {"dl_type": 0x800, "nw_proto": 47, "nw_src": 1, "nw_dst": 2},
        {"dl_type": 0x806, "nw_proto": 1, "nw_src": 1, "nw_dst": 2},
        {"dl_type": 0x88B6},
    ],
    ids=["udp", "icmp", "gre", "arp", "other"],
)
def test_an_exact_match_reads_back_with_no_wildcard(rig, open_channel, vlan, fields):
    channel = open_channel(DATAPATH_1_0)
    match = parser.OFPMatch(in_port=1, dl_src=ETHER.src, dl_dst=ETHER.dst, dl_vlan=vlan, **fields)
    match.wildcards = 0
    channel.apply(flow_mod(match=match, priority=1, flags=ofp.OFPFF_SEND_FLOW_REM))
    [flow] = flows(channel)
    assert (flow.match.to_jsondict(), flow.priority) == (match.to_jsondict(), 0xFFFF)

    removal = channel.ask(flow_mod(match=match, command=ofp.OFPFC_DELETE_STRICT), parser.OFPFlowRemoved)
    assert removal.match.to_jsondict() == match.to_jsondict()

    channel.apply(flow_mod(match=match))
    saved = rig.switch.ofctl("-O OpenFlow10 dump-flows")
    rig.switch.ctl("add-flows", "-", stdin="delete\n" + saved)
    assert [flow.match.to_jsondict() for flow in flows(channel)] == [match.to_jsondict()]


def test_the_emergency_table_is_empty(rig, open_channel):
    channel = open_channel(DATAPATH_1_0)
    channel.apply(flow_mod(), flow_mod(command=ofp.OFPFC_DELETE, flags=ofp.OFPFF_EMERG))
    assert (len(flows(channel)), flows(channel, table=0xFE)) == (1, [])


def test_an_unknown_port_has_no_statistics(open_channel):
    assert open_channel(DATAPATH_1_0).items(parser.OFPPortStatsRequest(DATAPATH_1_0, 0, 99)) == []


def test_bpdus_have_a_no_receive_bit_of_their_own(own_rig):
    rig, channel = own_rig, own_rig.open_channel(DATAPATH_1_0)
    frames = [udp(), BPDU, LLDP]
    channel.apply(flow_mod())
    for config, admitted in [
        (ofp.OFPPC_NO_RECV_STP, [udp(), LLDP]),
        (ofp.OFPPC_NO_RECV | ofp.OFPPC_NO_RECV_STP, []),
        (0, frames),
        (ofp.OFPPC_NO_RECV, [BPDU]),
    ]:
        channel.apply(parser.OFPPortMod(DATAPATH_1_0, 1, rig.switch.port(1)["mac"], config, 0xFF, 0))
        features = channel.ask(parser.OFPFeaturesRequest(DATAPATH_1_0), parser.OFPSwitchFeatures)
        assert (features.ports[1].config, rig.forward(*frames).get(2, [])) == (config, admitted)
        assert [f for f in frames if rig.switch.ctl("trace", "in_port=1", f.hex())["outputs"]] == admitted
    rig.switch.ofctl("-O OpenFlow13 mod-port", "1", "no-receive")
    assert rig.forward(*frames) == {}


def test_no_packet_in_stops_a_miss_but_not_an_output(own_rig):
    channel = own_rig.open_channel(DATAPATH_1_0)
    own_rig.switch.ofctl("-O OpenFlow10 mod-port", "1", "no-packet-in")
    channel.apply(flow_mod(ofp.OFPP_CONTROLLER, parser.OFPMatch(dl_dst="01:80:c2:00:00:00")))
    own_rig.wires[1].send(udp(), BPDU)
    assert channel.expect(parser.OFPPacketIn).data == BPDU
    wait_until(lambda: own_rig.drops("port_no_packet_in") == 1, "the miss to be dropped")


def test_the_settings_for_bpdus_outlast_a_restart(lab):
    for n in 1, 2, 3:
        lab.add_link(f"p{n}", f"w{n}", lab.add_namespace(f"wire{n}"))
    options = f"--state-dir={lab.folder}/kept", "--local-port=none", "--port=p1", "--port=p2", "--port=p3"
    switch = lab.start_switch(*options)
    switch.add_flows("actions=controller")
    for version, port, setting in (
        ("10", "1", "no-receive"),
        ("10", "2", "no-receive-stp"),
        ("13", "3", "no-receive"),
    ):
        switch.ofctl(f"-O OpenFlow{version} mod-port", port, setting)
    assert switch.daemon.stop() == 0
    switch = lab.start_switch(*options)
    admitted = [
        [frame for frame in (udp(), BPDU) if switch.ctl("trace", f"in_port={n}", frame.hex())["outputs"]]
        for n in (1, 2, 3)
    ]
    assert admitted == [[BPDU], [udp()], []]
