"""Several controllers: roles, generation IDs and asynchronous masks."""

import pytest
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser
from os_ken.ofproto import ofproto_v1_4 as ofp14
from os_ken.ofproto import ofproto_v1_4_parser as parser14
from peers import DATAPATH, DATAPATH_1_4, flow, packet_out, udp

pytestmark = pytest.mark.core

NOCHANGE, EQUAL, MASTER, SLAVE = range(4)
LARGEST = (1 << 64) - 1


@pytest.fixture(autouse=True)
def no_generation(rig):
    rig.switch.ctl("reset-generation")


def claim(channel, role, generation=0):
    made = channel.parser
    reply = channel.ask(made.OFPRoleRequest(channel.datapath, role, generation), made.OFPRoleReply)
    return reply.role, reply.generation_id


def test_generation_ids_may_repeat_rise_and_wrap_but_not_fall(rig, open_channel):
    channel = open_channel()
    assert claim(channel, NOCHANGE, 5) == (EQUAL, LARGEST)
    for generation in LARGEST - 9, LARGEST - 9, LARGEST, 3:
        assert claim(channel, MASTER, generation) == (MASTER, generation)
    for role in MASTER, SLAVE:
        error = channel.error_for(parser.OFPRoleRequest(DATAPATH, role, LARGEST))
        assert error == (ofp.OFPET_ROLE_REQUEST_FAILED, ofp.OFPRRFC_STALE)
    assert (claim(channel, NOCHANGE), claim(channel, EQUAL)) == ((MASTER, 3), (EQUAL, 3))
    assert rig.switch.ctl("show")["generation_id"] == "3"
    rig.switch.ctl("reset-generation")
    assert claim(channel, MASTER, 0) == (MASTER, 0)


def test_a_new_master_makes_the_old_one_a_slave(rig, open_channel):
    old, successor = open_channel(DATAPATH_1_4), open_channel()
    claim(old, MASTER, 1)
    claim(successor, MASTER, 2)
    status = old.expect(parser14.OFPRoleStatus)
    assert (status.role, status.reason, status.generation_id) == (SLAVE, ofp14.OFPCRR_MASTER_REQUEST, 2)
    connections = [(row["version"], row["role"]) for row in rig.switch.ctl("show")["connections"]]
    assert connections == [("1.3", "equal"), ("1.4", "slave"), ("1.3", "master")]


def test_a_slave_may_read_but_not_change_and_hears_of_no_packets(rig, open_channel):
    slave = open_channel()
    claim(slave, SLAVE)
    table = parser.OFPTableFeaturesStats(0, b"", 0, 0, 0, 1, [])
    for change in (
        flow(2),
        packet_out(udp(), 2),
        parser.OFPGroupMod(DATAPATH),
        parser.OFPMeterMod(DATAPATH),
        parser.OFPTableMod(DATAPATH, 0, 0),
        parser.OFPPortMod(DATAPATH, 1),
        parser.OFPTableFeaturesStatsRequest(DATAPATH, 0, [table]),
        parser.ONFBundleAddMsg(DATAPATH, 1, 0, flow(2), []),
    ):
        change.set_xid(9)
        assert slave.error_for(change) == (ofp.OFPET_BAD_REQUEST, ofp.OFPBRC_IS_SLAVE)
    rig.switch.add_flows("send_flow_rem,actions=controller")
    rig.wires[1].send(udp())
    rig.channel.expect(parser.OFPPacketIn)
    assert len(slave.items(parser.OFPFlowStatsRequest(DATAPATH))) == 1
    rig.switch.ofctl("del-flows")
    assert (slave.barrier(), len(rig.channel.barrier())) == ([], 1)


def test_masks_choose_by_role_and_reason(rig, open_channel):
    channel, masks = open_channel(), ([0, 1 << ofp.OFPR_ACTION], [7, 0], [0, 1 << ofp.OFPRR_DELETE])

    def read_masks():
        reply = channel.ask(parser.OFPGetAsyncRequest(DATAPATH), parser.OFPGetAsyncReply)
        return reply.packet_in_mask, reply.port_status_mask, reply.flow_removed_mask

    assert read_masks() == ([3, 0], [7, 7], [15, 0])
    channel.apply(parser.OFPSetAsync(DATAPATH, *masks))
    assert read_masks() == masks
    for role, expected in (MASTER, []), (SLAVE, [parser.OFPPacketIn, parser.OFPFlowRemoved]):
        claim(channel, role)
        rig.switch.add_flows("priority=0,actions=controller", "in_port=1,send_flow_rem,actions=controller")
        for port in 1, 2:
            rig.wires[port].send(udp())
            rig.channel.expect(parser.OFPPacketIn)
        rig.switch.ofctl("del-flows")
        assert list(map(type, channel.barrier())) == expected


def test_group_and_meter_mods_are_forwarded_to_those_that_ask(rig, open_channel):
    def asking_for(mask):
        wish = parser14.OFPAsyncConfigPropReasons(ofp14.OFPACPT_REQUESTFORWARD_MASTER, mask=mask)
        return parser14.OFPSetAsync(DATAPATH_1_4, [wish])

    channel = open_channel(DATAPATH_1_4)
    assert channel.error_for(asking_for(4)) == (ofp14.OFPET_ASYNC_CONFIG_FAILED, ofp14.OFPACFC_INVALID)
    channel.apply(asking_for(3))
    config = channel.ask(parser14.OFPGetAsyncRequest(DATAPATH_1_4), parser14.OFPGetAsyncReply)
    assert [each.mask for each in config.properties] == [0, 59, 7, 7, 0, 63, 7, 7, 0, 24, 0, 3]
    rig.switch.add_groups("group_id=8,type=all")
    rig.switch.ofctl("add-meter", "meter=9,kbps,bands=type=drop,rate=1")
    group, meter = (forwarded.request for forwarded in channel.barrier())
    assert (group.group_id, meter.meter_id) == (8, 9)
