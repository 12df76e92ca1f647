"""Table features, eviction, vacancy and flow monitors."""

import re
import struct

import pytest
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser
from os_ken.ofproto import ofproto_v1_4 as ofp14
from os_ken.ofproto import ofproto_v1_4_parser as parser14
from peers import DATAPATH, DATAPATH_1_4, ETHER, encode, flow, message, udp

pytestmark = pytest.mark.core

EVERY_CHANGE = ofp14.OFPFMF_ADD | ofp14.OFPFMF_REMOVED | ofp14.OFPFMF_MODIFY


def table(number, size=100):
    matches = parser.OFPTableFeaturePropOxm(ofp.OFPTFPT_MATCH, oxm_ids=[parser.OFPOxmId("in_port")])
    return parser.OFPTableFeaturesStats(number, b"t%d" % number, 0xFF, 0xF, 0, size, [matches])


def features_request(tables, xid=5, more=False):
    request = parser.OFPTableFeaturesStatsRequest(DATAPATH, int(more), tables)
    request.set_xid(xid)
    return request


def test_features_for_many_tables_are_written_in_parts_and_read_back(own_rig):
    rig = own_rig
    rig.switch.add_flows("actions=goto_table:1", "table=1,actions=2", "table=200,actions=3")
    rig.channel.send(
        *(features_request(list(map(table, range(at, at + 50))), more=True) for at in (0, 50, 100))
    )
    tables = rig.channel.items(features_request([table(150, size=2)]))
    assert [(each.table_id, each.name) for each in tables] == [(n, b"t%d" % n) for n in range(151)]
    assert (tables[7].metadata_match, tables[7].metadata_write, tables[7].max_entries) == (0xFF, 0xF, 100)
    assert [oxm.type for oxm in tables[7].properties[0].oxm_ids] == ["in_port"]
    assert (rig.switch.count_flows(), rig.forward(udp())) == (2, {2: [udp()]})
    assert rig.channel.error_for(flow(2, table_id=200))[1] == ofp.OFPFMFC_BAD_TABLE_ID
    assert (
        rig.channel.error_for(*(flow(2, table_id=150, priority=n) for n in range(3)))[1]
        == ofp.OFPFMFC_TABLE_FULL
    )
    rig.switch.ctl("reset-tables")
    rig.channel.apply(flow(2, table_id=200), flow(2, table_id=150))


def test_the_switchs_own_features_can_be_written_back(own_rig):
    channel = own_rig.channel
    parts = [bytes(part.buf[8:]) for part in channel.parts(features_request([]))]
    channel.send(*(message(ofp.OFPT_MULTIPART_REQUEST, part) for part in parts[:-1]))
    echoed = channel.parts(message(ofp.OFPT_MULTIPART_REQUEST, parts[-1]))
    assert len(parts) > 1 and [bytes(part.buf[8:]) for part in echoed] == parts


def test_features_name_the_fields_of_the_extensions(rig):
    listed = {each.type: each for each in rig.channel.items(features_request([]))[0].properties}
    matches, settable = (
        {oxm.type for oxm in listed[kind].oxm_ids} for kind in (ofp.OFPTFPT_MATCH, ofp.OFPTFPT_APPLY_SETFIELD)
    )
    assert {"reg15", "xxreg0", "pkt_mark", "in_port_nxm"} <= settable
    assert {"conj_id", "ip_frag", "in_port"} <= matches - settable
    assert max(listed) == ofp.OFPTFPT_APPLY_SETFIELD_MISS


@pytest.mark.parametrize("version", ["OpenFlow13", "OpenFlow15"])
def test_ovs_ofctl_prints_the_features(rig, version):
    text = rig.switch.ofctl(f"-O {version} dump-table-features")
    assert re.search(r"arbitrary mask: .*reg0\.\.\.reg15 xreg0\.\.\.xreg7 .* ip_frag ", text)
    assert re.search(r"exact match or wildcard: conj_id .*actset_output ", text)
    assert bool(re.search(r"instructions: meter", text)) == (version == "OpenFlow13")


def test_a_fault_in_a_late_part_changes_no_table(rig):
    requests = features_request([table(0)], more=True), features_request([table(1), table(0)])
    assert rig.channel.error_for(*requests) == (ofp.OFPET_TABLE_FEATURES_FAILED, ofp.OFPTFFC_BAD_TABLE)
    assert [each.name for each in rig.channel.items(features_request([]))] == [b""] * 254


def test_a_full_table_evicts_its_oldest_least_important_flow(make_rig):
    def flow_of(port, importance):
        settings = {"importance": importance, "flags": ofp.OFPFF_SEND_FLOW_REM, "match": {"in_port": port}}
        return flow(2, datapath=DATAPATH_1_4, **settings)

    rig = make_rig("--max-flows=4")
    channel = rig.open_channel(DATAPATH_1_4)
    channel.apply(flow(datapath=DATAPATH_1_4, priority=0), flow_of(11, 9), flow_of(12, 5), flow_of(13, 5))
    assert channel.error_for(flow_of(14, 7))[1] == ofp.OFPFMFC_TABLE_FULL
    rig.switch.ofctl("-O OpenFlow14 mod-table", "0", "evict")
    assert channel.error_for(flow_of(14, 4))[1] == ofp.OFPFMFC_TABLE_FULL
    removal = channel.ask(flow_of(14, 7), parser14.OFPFlowRemoved)
    assert (removal.match["in_port"], removal.reason) == (12, ofp14.OFPRR_EVICTION)
    assert rig.channel.expect(parser.OFPFlowRemoved).reason == ofp.OFPRR_DELETE
    assert [each.importance for each in channel.items(parser14.OFPFlowStatsRequest(DATAPATH_1_4))] == [
        0,
        9,
        5,
        7,
    ]


def test_vacancy_is_reported_once_at_each_threshold(make_rig):
    rig = make_rig("--max-flows=10")
    channel = rig.open_channel(DATAPATH_1_4)
    rig.switch.ofctl("-O OpenFlow14 mod-table", "1", "vacancy:30,60")
    assert "vacancy_down=30% vacancy_up=60% vacancy=100%" in rig.switch.ofctl("-O OpenFlow14 dump-table-desc")
    rig.switch.add_flows(*(f"table=1,in_port={port},actions=2" for port in range(1, 11)))
    rig.switch.ctl("add-flows", "-", stdin="delete in_port=1\ndelete in_port=2")
    for port in range(3, 11):
        rig.switch.ctl("del-flows", f"in_port={port}")
    events = [
        (each.reason, each.table.table_id, each.table.properties[1].vacancy) for each in channel.barrier()
    ]
    assert events == [(ofp14.OFPTR_VACANCY_DOWN, 1, 20), (ofp14.OFPTR_VACANCY_UP, 1, 70)]
    assert rig.channel.barrier() == []


def test_the_pbb_uca_bit_is_matched_and_set(rig, open_channel):
    def pbb(first_byte):
        return bytes(ETHER)[:12] + bytes([0x88, 0xE7, first_byte, 0, 0, 1]) + udp()

    clearing = parser14.OFPActionSetField(pbb_uca=0)
    channel = open_channel(DATAPATH_1_4)
    channel.apply(flow(clearing, 2, datapath=DATAPATH_1_4, match={"eth_type": 0x88E7, "pbb_uca": 1}))
    assert rig.forward(pbb(0xE8), pbb(0xF0)) == {2: [pbb(0xE0)]}
    assert channel.items(parser14.OFPFlowStatsRequest(DATAPATH_1_4))[0].match["pbb_uca"] == 1


def monitor(flags, number=1, **settings):
    return parser14.OFPFlowMonitorRequest(DATAPATH_1_4, 0, number, monitor_flags=flags, **settings)


def read_updates(reply):
    """Each as its event and its cookie or xid. os-ken's parser refuses all but initial updates."""
    at = 16
    while at < len(reply):
        size, event = struct.unpack_from("!HH", reply, at)
        yield event, int.from_bytes(reply[at + 16 : at + 24] if size > 8 else reply[at + 4 : at + 8], "big")
        at += size


def updates(channel):
    channel.send(message(ofp.OFPT_BARRIER_REQUEST, version=5))
    replies = iter(channel.read_bytes, message(ofp.OFPT_BARRIER_REPLY, version=5))
    return [update for reply in replies for update in read_updates(reply)]


def test_a_monitor_hears_of_the_flows_that_it_covers(rig, open_channel):
    channel = open_channel(DATAPATH_1_4)
    rig.switch.add_flows("cookie=1,ip,actions=2", "cookie=2,arp,actions=2")
    flags = EVERY_CHANGE | ofp14.OFPFMF_INITIAL | ofp14.OFPFMF_INSTRUCTIONS
    [initial] = channel.items(monitor(flags, match=parser14.OFPMatch(eth_type=0x800)))
    assert (initial.event, initial.cookie, initial.instructions[0].actions[0].port) == (
        ofp14.OFPFME_INITIAL,
        1,
        2,
    )
    rig.switch.ctl("add-flows", "-", stdin="cookie=3,udp,actions=2\nmodify actions=3\ndelete udp")
    assert updates(channel) == [(1, 3), (3, 1), (3, 3), (2, 3)]
    own = flow(2, datapath=DATAPATH_1_4, match={"eth_type": 0x800})
    own.set_xid(77)
    channel.send(own)
    assert updates(channel) == [(ofp14.OFPFME_ABBREV, 77)]
    assert channel.items(monitor(0, command=ofp14.OFPFMC_DELETE)) == []
    rig.switch.ofctl("del-flows")
    assert updates(channel) == []


def test_ovs_ofctl_watches_flows(own_rig):
    own_rig.switch.add_flows("arp,actions=3")
    target, control = f"unix:{own_rig.switch.openflow_path}", f"--unixctl={own_rig.lab.folder}/monitor"
    watcher = own_rig.lab.spawn(["ovs-ofctl", "-O", "OpenFlow14", control, "monitor", target, "watch:!own"])
    watcher.wait_for_log("event=INITIAL table=0 cookie=0 arp actions=output:3")
    own_rig.switch.add_flows("hard_timeout=1,udp,actions=2")
    watcher.wait_for_log("event=ADDED table=0 hard_timeout=1 cookie=0 udp actions=output:2")
    watcher.wait_for_log("event=DELETED reason=hard table=0")


@pytest.mark.parametrize(
    "settings, code",
    [
        ({"number": 1}, ofp14.OFPMOFC_MONITOR_EXISTS),
        ({"command": ofp14.OFPFMC_MODIFY}, ofp14.OFPMOFC_UNKNOWN_MONITOR),
        ({"command": 3}, ofp14.OFPMOFC_BAD_COMMAND),
        ({"flags": 1 << 7}, ofp14.OFPMOFC_BAD_FLAGS),
        ({"table_id": 254}, ofp14.OFPMOFC_BAD_TABLE_ID),
    ],
)
def test_a_bad_monitor_is_refused(open_channel, settings, code):
    channel = open_channel(DATAPATH_1_4)
    channel.items(monitor(EVERY_CHANGE))
    error = channel.error_for(encode(monitor(**{"flags": 0, "number": 2, **settings})))
    assert error == (ofp14.OFPET_FLOW_MONITOR_FAILED, code)


def test_a_monitor_that_falls_behind_is_paused_and_then_told_all(rig, open_channel):
    channel = open_channel(DATAPATH_1_4)
    channel.items(monitor(EVERY_CHANGE))
    rig.switch.ctl(
        "add-flows", "-", stdin="".join(f"cookie={n},metadata={n},actions=2\n" for n in range(30000))
    )
    events, cookies = [], set()
    while ofp14.OFPFME_RESUMED not in events[-1:]:
        for event, cookie in read_updates(channel.read_bytes()):
            events.append(event)
            cookies.add(cookie)
    assert 0 < events.index(ofp14.OFPFME_PAUSED) < 30000
    assert cookies == set(range(30000))
