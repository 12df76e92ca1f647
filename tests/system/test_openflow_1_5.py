"""The messages that OpenFlow 1.5 adds or changes."""

import struct

import pytest
from os_ken.ofproto import ofproto_v1_5 as ofp
from os_ken.ofproto import ofproto_v1_5_parser as parser
from peers import DATAPATH_1_4, DATAPATH_1_5, encode, flow, message, udp

pytestmark = pytest.mark.core

IN_1_5 = "-O OpenFlow15"


@pytest.fixture
def channel(open_channel):
    return open_channel(DATAPATH_1_5)


def packet_out(port, **context):
    actions = [parser.OFPActionOutput(port, ofp.OFPCML_NO_BUFFER)]
    return parser.OFPPacketOut(DATAPATH_1_5, ofp.OFP_NO_BUFFER, parser.OFPMatch(**context), actions, udp())


def multipart(kind, body=b""):
    return message(ofp.OFPT_MULTIPART_REQUEST, struct.pack("!H6x", kind) + body, ofp.OFP_VERSION)


def tables(*numbers, command=ofp.OFPTFC_REPLACE, features=0, name=b"", max_entries=0):
    items = (struct.pack("!HBBI32s20xI", 64, n, command, features, name, max_entries) for n in numbers)
    return multipart(ofp.OFPMP_TABLE_FEATURES, b"".join(items))


def wish(kind, mask):
    return parser.OFPSetAsync(DATAPATH_1_5, [parser.OFPAsyncConfigPropReasons(kind, mask=mask)])


def test_flows_are_described_counted_and_reported_when_removed(rig, channel):
    settings = {"cookie": 7, "priority": 9, "idle_timeout": 100, "hard_timeout": 200, "importance": 3}
    channel.apply(flow(2, datapath=DATAPATH_1_5, match={"in_port": 1}, flags=1, **settings))
    assert rig.forward(udp(), udp()) == {2: [udp(), udp()]}
    [described] = channel.items(parser.OFPFlowDescStatsRequest(DATAPATH_1_5))
    assert {name: getattr(described, name) for name in settings} == settings
    assert described.instructions[0].actions[0].port == 2
    assert all((0, 0) < described.stats[name] < (100, 0) for name in ("idle_time", "duration"))
    [counted] = channel.items(parser.OFPFlowStatsRequest(DATAPATH_1_5))
    everything = ofp.OFPTT_ALL, ofp.OFPP_ANY, ofp.OFPG_ANY, 0, 0, parser.OFPMatch()
    [aggregate] = channel.parts(parser.OFPAggregateStatsRequest(DATAPATH_1_5, 0, *everything))
    assert aggregate.body.stats["flow_count"] == 1
    rig.switch.ofctl("del-flows")
    removed = channel.expect(parser.OFPFlowRemoved)
    assert (removed.reason, removed.cookie, removed.hard_timeout) == (ofp.OFPRR_DELETE, 7, 200)
    for report in described, counted, removed:
        assert (report.table_id, report.priority, report.match["in_port"]) == (0, 9, 1)
    for report in described, counted, removed, aggregate.body:
        assert (report.stats["packet_count"], report.stats["byte_count"]) == (2, 2 * len(udp()))


def test_a_packet_out_carries_pipeline_fields_into_the_tables(rig, channel):
    rig.switch.add_flows("in_port=3,metadata=5,tun_id=6,actions=output:2,controller")
    packet_in = channel.ask(
        packet_out(ofp.OFPP_TABLE, in_port=3, metadata=5, tunnel_id=6), parser.OFPPacketIn
    )
    assert dict(packet_in.match.items()) == {"in_port": 3, "metadata": 5, "tunnel_id": 6}
    assert rig.collect() == {2: [udp()]}
    rig.channel.barrier()


def test_one_port_can_be_described(channel):
    assert [port.name for port in channel.items(parser.OFPPortDescStatsRequest(DATAPATH_1_5, 0, 2))] == [
        b"p2"
    ]


def test_features_tell_of_bundles_monitors_and_meters(rig, channel):
    features = channel.ask(parser.OFPFeaturesRequest(DATAPATH_1_5), parser.OFPSwitchFeatures)
    assert features.capabilities & ofp.OFPC_BUNDLES and features.capabilities & ofp.OFPC_FLOW_MONITORING
    [bundles] = channel.parts(parser.OFPBundleFeaturesStatsRequest(DATAPATH_1_5))
    assert bundles.body.capabilities == ofp.OFPBF_ATOMIC | ofp.OFPBF_ORDERED
    assert "max_bands:16" in rig.switch.ofctl("-O OpenFlow15 meter-features")


def test_queues_are_described_and_counted(make_rig):
    rig = make_rig("--queue=2:1,max=1M")
    channel = rig.open_channel(DATAPATH_1_5)
    for request in parser.OFPQueueDescStatsRequest, parser.OFPQueueStatsRequest:
        assert (2, 1) in [(queue.port_no, queue.queue_id) for queue in channel.items(request(DATAPATH_1_5))]
    assert "port 2 queue 1: bytes=0" in rig.switch.ofctl(f"{IN_1_5} queue-stats")


def test_tables_are_modified_disabled_and_enabled_one_by_one(own_rig):
    def after(request):
        return {table.table_id: (table.name, table.max_entries) for table in channel.items(request)}

    channel = own_rig.open_channel(DATAPATH_1_5)
    own_rig.switch.add_flows("table=1,actions=2", "table=2,actions=2")
    first = channel.items(parser.OFPTableFeaturesStatsRequest(DATAPATH_1_5))[0]
    assert first.features == ofp.OFPTFF_INGRESS_TABLE
    modified = after(tables(1, command=ofp.OFPTFC_MODIFY, name=b"acl", max_entries=5))
    assert (len(modified), modified[1]) == (254, (b"acl", 5))
    assert after(tables(2, 3, command=ofp.OFPTFC_DISABLE)).keys() == modified.keys() - {2, 3}
    assert own_rig.flows() == ["table=1, actions=output:2"]
    assert after(tables(1, 2, 3, command=ofp.OFPTFC_ENABLE)) == modified
    own_rig.switch.ofctl(f"{IN_1_5} mod-table", "4", "name:routes")
    assert 'table 4 ("routes")' in own_rig.switch.ofctl(f"{IN_1_5} dump-table-features")
    assert after(tables(0, 9)).keys() == {0, 9}


def test_a_short_id_belongs_to_one_connection(channel, open_channel):
    def naming(short_id):
        return parser.OFPRoleRequest(DATAPATH_1_5, ofp.OFPCR_ROLE_NOCHANGE, short_id, 0)

    assert [channel.ask(naming(number), parser.OFPRoleReply).short_id for number in (0, 7, 0)] == [0, 7, 7]
    error = open_channel(DATAPATH_1_5).error_for(naming(7))
    assert error == (ofp.OFPET_ROLE_REQUEST_FAILED, ofp.OFPRRFC_ID_IN_USE)


@pytest.mark.parametrize("version", ["OpenFlow10", "OpenFlow13", "OpenFlow15"])
def test_a_group_mod_is_forwarded_in_the_version_of_each_listener(rig, channel, open_channel, version):
    older = open_channel(DATAPATH_1_4)
    channel.apply(wish(ofp.OFPACPT_REQUESTFORWARD_MASTER, 1))
    older.apply(b"\5" + encode(wish(ofp.OFPACPT_REQUESTFORWARD_MASTER, 1))[1:])
    # With a second bucket, os-ken's parser for 1.5 would never end.
    rig.switch.ofctl(f"-O {version} add-group", "group_id=8,type=all,bucket=output:2")
    for listener in channel, older:
        [forwarded] = listener.barrier()
        assert forwarded.request.group_id == 8
        assert [bucket.actions[0].port for bucket in forwarded.request.buckets] == [2]


@pytest.mark.parametrize(
    "sent, kind, code",
    [
        (packet_out(2, in_port=1, eth_type=0x800), "BAD_REQUEST", "OFPBRC_PIPELINE_FIELDS_ONLY"),
        (packet_out(2, in_port=ofp.OFPP_FLOOD), "BAD_REQUEST", "OFPBRC_BAD_PORT"),
        (parser.OFPPortDescStatsRequest(DATAPATH_1_5, 0, 9), "BAD_REQUEST", "OFPBRC_BAD_PORT"),
        (multipart(ofp.OFPMP_CONTROLLER_STATUS), "BAD_REQUEST", "OFPBRC_BAD_MULTIPART"),
        (
            multipart(ofp.OFPMP_BUNDLE_FEATURES, struct.pack("!I4x", ofp.OFPBF_TIME_SET_SCHED)),
            "BAD_REQUEST",
            "OFPBRC_MULTIPART_BAD_SCHED",
        ),
        (
            parser.OFPBundleCtrlMsg(DATAPATH_1_5, 1, ofp.OFPBCT_COMMIT_REQUEST, ofp.OFPBF_TIME, []),
            "BUNDLE_FAILED",
            "OFPBFC_SCHED_NOT_SUPPORTED",
        ),
        (tables(0, features=ofp.OFPTFF_EGRESS_TABLE), "TABLE_FEATURES_FAILED", "OFPTFFC_BAD_FEATURES"),
        (tables(0, command=4), "TABLE_FEATURES_FAILED", "OFPTFFC_BAD_COMMAND"),
        (tables(0, command=ofp.OFPTFC_DISABLE), "TABLE_FEATURES_FAILED", "OFPTFFC_BAD_TABLE"),
        (wish(ofp.OFPACPT_CONT_STATUS_MASTER, 1), "ASYNC_CONFIG_FAILED", "OFPACFC_UNSUPPORTED"),
    ],
)
def test_what_the_switch_lacks_gets_its_error(rig, channel, sent, kind, code):
    assert channel.error_for(sent) == (getattr(ofp, f"OFPET_{kind}"), getattr(ofp, code))
    assert rig.collect() == {}


def test_knitctl_names_the_version(rig, channel):
    assert "1.5" in [connection["version"] for connection in rig.switch.ctl("show")["connections"]]
