"""Flow tables as a controller sees them."""

import struct

import pytest
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser
from peers import DATAPATH, ETHER, Channel, message, packet_out, udp
from scapy.layers.l2 import Dot1Q, Ether

from knit.lab import wait_until

FLOWS = [
    "cookie=0x12, idle_timeout=500, hard_timeout=600, send_flow_rem priority=0 actions=CONTROLLER:65535",
    "priority=65535,in_port=LOCAL,dl_src=01:00:00:00:00:00/01:00:00:00:00:00 actions=drop",
    "table=1, ip,metadata=0x10/0xf0,nw_src=10.0.0.0/8,nw_dst=10.0.0.1/255.0.255.255 actions=dec_ttl,NORMAL",
    "table=2, tcp6,ipv6_dst=2001:db8::/32,ipv6_label=0x00005,tp_dst=0x400/0xfc00 actions=IN_PORT,FLOOD,ALL",
    "table=3, arp,dl_vlan=9,dl_vlan_pcp=2,arp_op=1 actions=pop_vlan,clear_actions,"
    "write_actions(output:2,set_field:2->arp_op),write_metadata:0x1/0x3,goto_table:253",
    "table=253, sctp,tun_id=0x7,nw_tos=8,tp_src=5 actions=set_field:0x9->tun_id,LOCAL",
]


def statistics(rig):
    return rig.channel.items(parser.OFPFlowStatsRequest(DATAPATH))


@pytest.mark.core
def test_ovs_ofctl_adds_dumps_and_deletes_flows(rig):
    for flow in FLOWS:
        rig.switch.ofctl("add-flow", flow)
    assert rig.flows() == sorted(FLOWS)
    rig.switch.ofctl("del-flows", "tcp6")
    assert rig.flows() == sorted(FLOWS[:3] + FLOWS[4:])
    rig.switch.ofctl("del-flows")
    assert rig.flows() == []


@pytest.mark.parametrize(
    "command, expected",
    [
        ("show", "dpid:0000000000000abc\nn_tables:254"),
        ("show", "LOCAL(knitabc)"),
        ("dump-desc", "Manufacturer: Knit"),
        ("dump-tables", "table 0:"),
        ("dump-table-features", "next tables: 1-253"),
        ("dump-group-features", "Types:  0xf"),
        ("dump-aggregate", "flow_count=0"),
        ("dump-ports", "4 ports"),
        ("meter-features", "max_meter:1048576"),
        ("queue-stats", "0 queues"),
        ("get-frags", "normal"),
    ],
)
def test_ovs_ofctl_understands_the_reply(rig, command, expected):
    printed = rig.switch.ofctl(command)
    assert expected in printed
    assert "***" not in printed


@pytest.mark.core
def test_the_highest_priority_wins_and_the_next_takes_over(rig):
    rig.switch.add_flows("priority=1,udp,actions=1", "priority=3,udp,actions=3", "priority=2,ip,actions=2")
    assert rig.forward(udp()) == {3: [udp()]}
    rig.switch.ofctl("--strict del-flows", "priority=3,udp")
    assert rig.forward(udp()) == {2: [udp()]}


@pytest.mark.parametrize(
    "command, selection, survivors",
    [
        ("del-flows", "ip", [4]),
        ("del-flows", "ip,nw_dst=10.0.0.0/8", [1, 4]),
        ("del-flows", "table=1", [1, 2, 4]),
        ("del-flows", "out_port=2", [1, 4]),
        ("del-flows", "cookie=0x1/0x1", [2, 4]),
        ("--strict del-flows", "priority=2,ip,nw_dst=10.0.0.0/8", [1, 3, 4]),
        ("--strict del-flows", "priority=9,ip,nw_dst=10.0.0.0/8", [1, 2, 3, 4]),
    ],
)
@pytest.mark.core
def test_requests_select_flows(rig, command, selection, survivors):
    rig.switch.add_flows(
        "cookie=1,priority=1,ip,actions=1",
        "cookie=2,priority=2,ip,nw_dst=10.0.0.0/8,actions=2",
        "cookie=3,table=1,tcp,nw_dst=10.1.0.0/16,actions=write_actions(output:2)",
        "cookie=4,arp,actions=3",
    )
    if command == "del-flows":
        assert len(rig.flows(selection)) == 4 - len(survivors)
    rig.switch.ofctl(command, selection)
    assert sorted(flow.cookie for flow in statistics(rig)) == survivors


def test_counts_outlive_a_change_unless_they_are_reset(rig):
    def counts():
        [flow] = statistics(rig)
        return flow.cookie, flow.packet_count, flow.byte_count // len(udp())

    rig.switch.add_flows("cookie=1,udp,actions=2")
    rig.forward(udp(), udp())
    rig.switch.ofctl("mod-flows", "ip,actions=3")
    assert rig.forward(udp()) == {3: [udp()]}
    assert counts() == (1, 3, 3)
    rig.switch.add_flows("cookie=2,udp,actions=2")
    assert counts() == (2, 3, 3)
    rig.switch.add_flows("cookie=2,reset_counts,udp,actions=2")
    assert counts() == (2, 0, 0)


def test_modifying_nothing_adds_nothing(rig):
    rig.switch.ofctl("mod-flows", "udp,actions=2")
    assert rig.flows() == []


def test_metadata_passes_through_all_254_tables(rig):
    rig.switch.add_flows(
        *(
            f"table={n},metadata={n}/0xff,actions=write_metadata:{n + 1}/0x1ff,goto_table:{n + 1}"
            for n in range(253)
        ),
        "table=253,metadata=253,actions=2",
    )
    assert rig.forward(udp()) == {2: [udp()]}


@pytest.mark.core
def test_an_action_set_merges_and_runs_in_the_specified_order(rig):
    rig.switch.add_flows(
        "udp,actions=write_actions(output:3,set_field:0a:00:00:00:00:01->eth_src),goto_table:1",
        "table=1,udp,tp_dst=1,actions=write_actions(output:2,push_vlan:0x8100,set_field:4101->vlan_vid)",
        "table=1,udp,tp_dst=2,actions=clear_actions",
        "table=1,udp,tp_dst=3,actions=output:2",
    )
    changed = Ether(src="0a:00:00:00:00:01", dst=ETHER.dst)
    assert rig.forward(udp(1), udp(2), udp(3), udp(4)) == {
        2: [udp(1, changed / Dot1Q(vlan=5)), udp(3)],
        3: [udp(3, changed)],
    }


@pytest.mark.parametrize(
    "output, ports",
    [("1", []), ("IN_PORT", [1]), ("FLOOD", [2, 3]), ("ALL", [2, 3]), ("77", []), ("2,3", [2, 3])],
)
@pytest.mark.core
def test_outputs(rig, output, ports):
    rig.switch.add_flows(f"actions={output}")
    assert rig.forward(udp()) == {port: [udp()] for port in ports}


@pytest.mark.core
def test_tables_ports_and_aggregates_count_exactly(rig):
    def counts():
        table = rig.channel.items(parser.OFPTableStatsRequest(DATAPATH))[0]
        port = rig.switch.port(1, "counters")
        return [
            table.lookup_count,
            table.matched_count,
            port["rx_packets"],
            port["rx_bytes"],
            rig.drops("table_miss"),
        ]

    rig.switch.add_flows("udp,tp_dst=1,actions=2", "udp,tp_dst=2,actions=drop")
    before = counts()
    rig.forward(*[udp(1)] * 100, *[udp(2)] * 20, *[udp(3)] * 3)
    assert [now - then for now, then in zip(counts(), before)] == [123, 120, 123, 123 * len(udp()), 3]
    assert f"packet_count=120 byte_count={120 * len(udp())} flow_count=2" in rig.switch.ofctl(
        "dump-aggregate"
    )


@pytest.mark.parametrize(
    "setting, reason", [("idle_timeout", ofp.OFPRR_IDLE_TIMEOUT), ("hard_timeout", ofp.OFPRR_HARD_TIMEOUT)]
)
def test_a_flow_times_out_and_is_reported(rig, setting, reason):
    rig.switch.add_flows(f"arp,{setting}=1,actions=2", f"cookie=5,udp,{setting}=1,send_flow_rem,actions=2")
    removed = rig.channel.expect(parser.OFPFlowRemoved)
    assert (removed.cookie, removed.reason, removed.match["ip_proto"]) == (5, reason, 17)
    assert removed.duration_sec >= 1
    wait_until(lambda: not rig.flows(), "the other flow to go")
    assert rig.channel.barrier() == []


@pytest.mark.core
def test_a_deleted_flow_is_reported_with_its_counts(rig):
    rig.switch.add_flows("priority=7,udp,send_flow_rem,actions=2")
    rig.forward(udp(), udp())
    rig.switch.ofctl("del-flows")
    removed = rig.channel.expect(parser.OFPFlowRemoved)
    assert (removed.reason, removed.priority, removed.packet_count) == (ofp.OFPRR_DELETE, 7, 2)


@pytest.mark.parametrize(
    "flow, reason, cookie",
    [
        ("priority=0,actions=controller", ofp.OFPR_NO_MATCH, 9),
        ("priority=0,udp,actions=controller", ofp.OFPR_ACTION, 9),
        ("udp,actions=write_actions(controller)", ofp.OFPR_ACTION, 2**64 - 1),
    ],
)
@pytest.mark.core
def test_a_packet_in_tells_where_it_comes_from(rig, flow, reason, cookie):
    rig.switch.add_flows("actions=write_metadata:0x55,goto_table:4", f"table=4,cookie=9,{flow}")
    rig.forward(udp(), port=2)
    got = rig.channel.expect(parser.OFPPacketIn)
    assert (got.reason, got.cookie, got.table_id, got.buffer_id) == (reason, cookie, 4, ofp.OFP_NO_BUFFER)
    assert (dict(got.match.items()), got.total_len, got.data) == (
        {"in_port": 2, "metadata": 0x55},
        len(udp()),
        udp(),
    )


@pytest.mark.core
def test_a_packet_out_goes_to_ports_and_through_the_tables(rig):
    rig.switch.add_flows("in_port=1,dl_vlan=0,udp,actions=pop_vlan,3")
    rig.channel.apply(
        packet_out(udp(), ofp.OFPP_FLOOD, parser.OFPActionPushVlan(), ofp.OFPP_TABLE, 2, in_port=1)
    )
    assert rig.collect() == {2: [udp(), udp(ether=ETHER / Dot1Q(vlan=0))], 3: [udp(), udp()]}


def host_route(number):
    match = struct.pack("!HHIHII6x", 1, 18, 0x80000A02, 0x0800, 0x80001804, number)
    output = struct.pack("!HH4xHHIH6x", ofp.OFPIT_APPLY_ACTIONS, 24, 0, 16, 2, 0)
    return message(
        ofp.OFPT_FLOW_MOD, struct.pack("!Q14xHI12x", number, 1, ofp.OFP_NO_BUFFER) + match + output
    )


def test_100000_flows_dump_in_parts_that_are_each_valid_alone(rig):
    rig.channel.apply(*map(host_route, range(100_000)))
    parts = rig.channel.parts(parser.OFPFlowStatsRequest(DATAPATH))
    assert len(parts) > 100
    assert all(sum(flow.length for flow in part.body) + 16 == part.msg_len for part in parts)
    assert sorted(flow.cookie for part in parts for flow in part.body) == list(range(100_000))


def test_a_stalled_dump_holds_up_nobody_and_survives_deletions(rig):
    rig.channel.apply(*map(host_route, range(100_000)))
    stalled = Channel.to(rig.switch)
    stalled.send(parser.OFPFlowStatsRequest(DATAPATH), parser.OFPBarrierRequest(DATAPATH))
    assert stalled.read_bytes()[1] == ofp.OFPT_MULTIPART_REPLY
    rig.switch.ofctl("del-flows")
    rest = []
    while (reply := stalled.read_bytes())[1] == ofp.OFPT_MULTIPART_REPLY:
        rest.append(reply)
    stalled.close()
    assert reply[1] == ofp.OFPT_BARRIER_REPLY
    assert [part[11] for part in rest] == [ofp.OFPMPF_REPLY_MORE] * (len(rest) - 1) + [0]
    assert sum(map(len, rest)) < 4 << 20  # the rest had not been written yet


@pytest.mark.core
def test_each_table_gets_the_structure_that_its_rules_allow(rig):
    rig.switch.add_flows(
        *(f"table=0,dl_vlan={n},actions=2" for n in range(1, 100)),
        *(f"table=1,dl_src=02:{n:02x}:00:00:00:{n:02x},actions=2" for n in range(100)),
        *(f"table=2,priority={n % 9},ip,nw_dst=10.{n}.0.0/{16 + n % 9},actions=2" for n in range(100)),
    )
    expected = [["direct"], ["exact"], ["prefix"]]
    wait_until(
        lambda: [table["lookup"] for table in rig.switch.ctl("show")["tables"]] == expected, "the plan"
    )
