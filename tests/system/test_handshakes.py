"""What the common controllers send to a switch that dials them, and what each needs in return.

The sequences are written from descriptions of the controllers; they are not recordings.
"""

import contextlib
import struct

import pytest
from os_ken.ofproto import ofproto_protocol
from os_ken.ofproto import ofproto_v1_0 as ofp10
from os_ken.ofproto import ofproto_v1_0_parser as parser10
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser
from peers import DATAPATH, DATAPATH_1_0, Channel, flow, listen, message, packet_out, udp

from knit.lab import CONTROLLER

pytestmark = pytest.mark.core

NICIRA, BIG_SWITCH = 0x2320, 0x5C16C7
LONG = udp(payload=bytes(500))


@pytest.fixture
def dialled(make_rig):
    """The rig, and a channel on which the controller has not spoken yet."""
    rig = make_rig(f"--controller={CONTROLLER}", "--max-backoff=50", "--probe-interval=0")
    with contextlib.closing(Channel(listen(rig.lab).accept()[0], greet=False)) as channel:
        yield rig, channel


def greet(channel, version, bitmap=0):
    """Returns the switch's features."""
    channel.datapath = DATAPATH_1_0 if version == 1 else ofproto_protocol.ProtocolDesc(version)
    channel.parser = channel.datapath.ofproto_parser
    channel.send(message(ofp.OFPT_HELLO, struct.pack("!HHI", 1, 8, bitmap) if bitmap else b"", version))
    return channel.ask(channel.parser.OFPFeaturesRequest(channel.datapath), channel.parser.OFPSwitchFeatures)


@pytest.mark.parametrize("version", [5, 6], ids=["1.4", "1.5"])
def test_onos(dialled, version):
    rig, channel = dialled
    assert channel.read_bytes()[0] >= version
    assert greet(channel, version, 1 << 1 | 1 << version).datapath_id == 0xABC
    made, datapath = channel.parser, channel.datapath
    assert len(channel.items(made.OFPPortDescStatsRequest(datapath, 0))) == 4
    channel.apply(made.OFPSetConfig(datapath, 0, 0xFFFF))
    assert channel.ask(made.OFPGetConfigRequest(datapath), made.OFPGetConfigReply).miss_send_len == 0xFFFF
    assert channel.items(made.OFPMeterFeaturesStatsRequest(datapath))[0].max_meter > 0
    description = channel.parts(made.OFPDescStatsRequest(datapath, 0))[0].body
    assert (description.mfr_desc, description.hw_desc) == (b"Knit", b"knitd")
    for role in ofp.OFPCR_ROLE_MASTER, ofp.OFPCR_ROLE_SLAVE, ofp.OFPCR_ROLE_MASTER:
        assert (
            channel.ask(made.OFPRoleRequest(datapath, role, generation_id=0), made.OFPRoleReply).role == role
        )
    to_tables = [made.OFPActionOutput(ofp.OFPP_TABLE)]
    origin = {"in_port": 1} if version == 5 else {"match": made.OFPMatch(in_port=1)}
    sending = made.OFPPacketOut(datapath, ofp.OFP_NO_BUFFER, actions=to_tables, data=udp(), **origin)
    channel.apply(flow(2, datapath=datapath), sending)
    assert rig.collect() == {2: [udp()]}
    [counted] = channel.items(made.OFPFlowStatsRequest(datapath))
    assert (counted.packet_count if version == 5 else counted.stats["packet_count"]) == 1


def test_opendaylight(dialled):
    def claim_mastership():
        current = channel.ask(
            parser.OFPRoleRequest(DATAPATH, ofp.OFPCR_ROLE_NOCHANGE, 0), parser.OFPRoleReply
        )
        request = parser.OFPRoleRequest(
            DATAPATH, ofp.OFPCR_ROLE_MASTER, (current.generation_id + 1) % (1 << 64)
        )
        return channel.ask(request, parser.OFPRoleReply).generation_id

    rig, channel = dialled
    greet(channel, 4, 1 << 1 | 1 << 4)
    assert channel.ask(message(ofp.OFPT_BARRIER_REQUEST, xid=0), parser.OFPBarrierReply).xid == 0
    assert channel.parts(parser.OFPGroupFeaturesStatsRequest(DATAPATH))[0].body.types == 15
    assert channel.items(parser.OFPMeterFeaturesStatsRequest(DATAPATH))[0].band_types == 6
    assert (claim_mastership(), claim_mastership()) == (0, 1)
    for kind in "Desc Flow Table Port Queue Group GroupDesc Meter MeterConfig PortDesc TableFeatures".split():
        channel.apply(getattr(parser, f"OFP{kind}StatsRequest")(DATAPATH, 0))
    assert channel.ask(parser.OFPEchoRequest(DATAPATH, b"alive"), parser.OFPEchoReply).data == b"alive"
    rig.switch.ctl("reset-generation")
    assert claim_mastership() == 0


def test_faucet(dialled):
    def table(number):
        instructions = [
            parser.OFPInstructionId(kind) for kind in (ofp.OFPIT_APPLY_ACTIONS, ofp.OFPIT_GOTO_TABLE)
        ]
        fields = [parser.OFPOxmId("in_port"), parser.OFPOxmId("eth_dst", hasmask=True)]
        properties = [
            parser.OFPTableFeaturePropInstructions(ofp.OFPTFPT_INSTRUCTIONS, instruction_ids=instructions),
            parser.OFPTableFeaturePropNextTables(
                ofp.OFPTFPT_NEXT_TABLES, table_ids=list(range(number + 1, 9))
            ),
            parser.OFPTableFeaturePropActions(ofp.OFPTFPT_APPLY_ACTIONS, action_ids=[parser.OFPActionId(0)]),
            parser.OFPTableFeaturePropOxm(ofp.OFPTFPT_MATCH, oxm_ids=fields),
        ]
        return parser.OFPTableFeaturesStats(
            number, b"stage%d" % number, 0, 0, 3, 32, properties + properties[:1]
        )

    def meter(command, number):
        return parser.OFPMeterMod(DATAPATH, command, ofp.OFPMF_PKTPS, number, [parser.OFPMeterBandDrop(100)])

    def everything_deleted():
        return flow(
            command=ofp.OFPFC_DELETE, table_id=ofp.OFPTT_ALL, out_port=ofp.OFPP_ANY, out_group=ofp.OFPG_ANY
        )

    rig, channel = dialled
    greet(channel, 4)
    channel.unclaimed.clear()
    virtual_meters = ofp.OFPM_CONTROLLER, ofp.OFPM_SLOWPATH
    channel.send(
        parser.OFPSetConfig(DATAPATH, 0, 0),
        parser.OFPSetAsync(DATAPATH, [1 << ofp.OFPR_ACTION] * 2, [7, 7], [3, 3]),
        flow(3),
        everything_deleted(),
        *(meter(ofp.OFPMC_DELETE, number) for number in (ofp.OFPM_ALL, *virtual_meters)),
        parser.OFPTableFeaturesStatsRequest(DATAPATH, 0, list(map(table, range(9)))),
        *(meter(ofp.OFPMC_ADD, number) for number in virtual_meters),
        *(
            parser.OFPFlowMod(DATAPATH, table_id=n, instructions=[parser.OFPInstructionGotoTable(n + 1)])
            for n in range(8)
        ),
        flow(parser.OFPActionOutput(ofp.OFPP_CONTROLLER, 194), table_id=8),
        packet_out(LONG, ofp.OFPP_TABLE, in_port=1),
    )
    packet_in = channel.expect(parser.OFPPacketIn)
    assert (packet_in.table_id, packet_in.data) == (8, LONG[:194])
    [features] = channel.barrier()
    assert len(features.body) == 9
    assert [each["packets"] for each in rig.switch.ctl("dump-meters")["meters"]] == [1, 0]


def test_ryu(dialled):
    rig, channel = dialled
    assert greet(channel, 4).n_buffers > 0
    channel.apply(parser.OFPPortDescStatsRequest(DATAPATH), flow(ofp.OFPP_CONTROLLER, priority=0))
    rig.wires[1].send(LONG)
    buffer = channel.expect(parser.OFPPacketIn).buffer_id
    assert buffer not in (0, ofp.OFP_NO_BUFFER)
    channel.apply(flow(2, priority=1, match={"in_port": 1}, buffer_id=buffer))
    assert rig.collect() == {2: [LONG]}


def test_floodlight(dialled):
    rig, channel = dialled
    greet(channel, 4, 1 << 1 | 1 << 4)
    [ports] = channel.parts(parser.OFPPortDescStatsRequest(DATAPATH))
    assert len(ports.body) == 4
    channel.apply(parser.OFPSetConfig(DATAPATH, 0, 0xFFFF), parser.OFPDescStatsRequest(DATAPATH))
    first = channel.items(parser.OFPTableFeaturesStatsRequest(DATAPATH))[0]
    [on_miss] = [each for each in first.properties if each.type == ofp.OFPTFPT_APPLY_ACTIONS_MISS]
    assert ofp.OFPAT_OUTPUT in [action.type for action in on_miss.action_ids]
    role = channel.ask(parser.OFPExperimenter(DATAPATH, NICIRA, 10, bytes(4)), parser.OFPExperimenter)
    assert (role.exp_type, role.data) == (11, bytes(4))
    error = channel.error_for(parser.OFPExperimenter(DATAPATH, BIG_SWITCH, 10, bytes(4)))
    assert error == (ofp.OFPET_BAD_REQUEST, ofp.OFPBRC_BAD_EXPERIMENTER)
    channel.apply(flow(parser.OFPActionOutput(ofp.OFPP_CONTROLLER, 0xFFFF), priority=0))
    rig.wires[1].send(LONG)
    assert channel.expect(parser.OFPPacketIn).data == LONG


def test_pox(dialled):
    def release(packet_in, port):
        return parser10.OFPPacketOut(DATAPATH_1_0, packet_in.buffer_id, 1, [parser10.OFPActionOutput(port)])

    rig, channel = dialled
    assert sorted(greet(channel, 1).ports) == [1, 2, 3, ofp10.OFPP_LOCAL]
    channel.apply(
        parser10.OFPDescStatsRequest(DATAPATH_1_0, 0),
        parser10.OFPSetConfig(DATAPATH_1_0, 0, 128),
        parser10.OFPFlowMod(DATAPATH_1_0, parser10.OFPMatch(), command=ofp10.OFPFC_DELETE),
    )
    rig.wires[1].send(LONG, udp())
    first, second = (channel.expect(parser10.OFPPacketIn) for _ in range(2))
    forwarding = parser10.OFPFlowMod(
        DATAPATH_1_0, parser10.OFPMatch(in_port=1), actions=[parser10.OFPActionOutput(2)]
    )
    channel.apply(release(first, ofp10.OFPP_FLOOD), forwarding, release(second, ofp10.OFPP_TABLE))
    assert rig.collect() == {2: [LONG, udp()], 3: [LONG]}
    error = channel.error_for(message(ofp10.OFPT_VENDOR, struct.pack("!I", BIG_SWITCH), 1))
    assert error == (ofp10.OFPET_BAD_REQUEST, ofp10.OFPBRC_BAD_VENDOR)
