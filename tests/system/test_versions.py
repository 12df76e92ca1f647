"""OpenFlow 1.0, 1.4 and 1.5 over the same tables as 1.3."""

import random

import pytest
from os_ken.ofproto import ofproto_v1_0 as ofp10
from os_ken.ofproto import ofproto_v1_0_parser as parser10
from peers import DATAPATH_1_0, DATAPATH_1_4, ETHER, IPV4, PAYLOAD, encode, flow, message, udp
from scapy.layers.inet import IP, TCP, UDP
from scapy.layers.l2 import Dot1Q

pytestmark = pytest.mark.core

IN_1_0 = "-O OpenFlow10 --flow-format=OpenFlow10"


def flow_1_0(*actions, match=None, **settings):
    return parser10.OFPFlowMod(
        DATAPATH_1_0, parser10.OFPMatch(**match or {}), actions=list(actions), **settings
    )


@pytest.mark.parametrize("version", [IN_1_0, "-O OpenFlow14", "-O OpenFlow15"])
@pytest.mark.parametrize(
    "command, expected",
    [
        ("show", "3(p3): addr:"),
        ("dump-desc", "Manufacturer: Knit"),
        ("dump-tables", "active=1"),
        ("dump-ports", "port  3: rx pkts="),
        ("dump-ports-desc", "10GB-FD"),
        ("dump-aggregate", "flow_count=1"),
    ],
)
def test_ovs_ofctl_understands_the_reply(rig, version, command, expected):
    rig.switch.add_flows("actions=2")
    printed = rig.switch.ofctl(f"{version} {command}")
    assert expected in printed and "***" not in printed


@pytest.mark.parametrize(
    "rule",
    [
        "in_port=LOCAL,dl_vlan=5,dl_vlan_pcp=3,dl_src=02:00:00:00:00:01,dl_dst=02:00:00:00:00:02"
        " actions=strip_vlan",
        "tcp,nw_src=10.0.0.0/8,nw_dst=192.0.2.1,nw_tos=32,tp_src=1,tp_dst=2"
        " actions=mod_tp_src:3,mod_tp_dst:4",
        "icmp,icmp_type=8,icmp_code=0 actions=mod_nw_src:10.0.0.1,mod_nw_dst:10.0.0.2,mod_nw_tos:16,IN_PORT",
        "arp,arp_spa=10.0.0.0/31,arp_op=2 actions=mod_dl_src:02:00:00:00:00:03,CONTROLLER:50",
        "vlan_tci=0x0000 actions=mod_vlan_vid:7,mod_vlan_pcp:2,enqueue:2:5,output:3",
        "ipv6 actions=FLOOD",
    ],
)
def test_a_flow_of_1_0_reads_back_unchanged(rig, rule):
    rig.switch.ofctl(f"{IN_1_0} add-flow", rule)
    assert rig.switch.ofctl(f"{IN_1_0} --no-stats dump-flows").strip() == rule
    assert len(rig.flows()) == 1
    rig.switch.ofctl(f"{IN_1_0} --strict del-flows", rule.split()[0])
    assert rig.flows() == []


def test_actions_of_1_0_need_no_prerequisites(rig, open_channel):
    setting = parser10.OFPActionVlanVid(7), parser10.OFPActionSetTpDst(9), parser10.OFPActionSetNwTos(32)
    open_channel(DATAPATH_1_0).apply(flow_1_0(*setting, parser10.OFPActionOutput(2)))
    marked = IP(src=IPV4.src, dst=IPV4.dst, tos=32)
    sent = rig.forward(
        ETHER / IPV4 / UDP(dport=1) / PAYLOAD, ETHER / Dot1Q(vlan=3, prio=2) / IPV4 / TCP() / PAYLOAD
    )
    assert sent[2] == [
        bytes(ETHER / Dot1Q(vlan=7) / marked / UDP(dport=9) / PAYLOAD),
        bytes(ETHER / Dot1Q(vlan=7, prio=2) / marked / TCP(dport=9) / PAYLOAD),
    ]


def test_a_miss_goes_only_to_controllers_of_1_0(rig, open_channel):
    channel = open_channel(DATAPATH_1_0)
    rig.wires[1].send(udp(payload=bytes(500)))
    packet_in = channel.expect(parser10.OFPPacketIn)
    assert (packet_in.reason, packet_in.in_port, packet_in.total_len, len(packet_in.data)) == (0, 1, 542, 128)
    assert rig.channel.barrier() == []


def test_in_1_0_a_modification_may_add_and_a_removal_is_reported(rig, open_channel):
    channel, output = open_channel(DATAPATH_1_0), parser10.OFPActionOutput(2)
    channel.apply(flow_1_0(output, match={"in_port": 1}, command=ofp10.OFPFC_MODIFY, cookie=5, flags=1))
    assert rig.forward(udp()) == {2: [udp()]}
    removal = channel.ask(flow_1_0(command=ofp10.OFPFC_DELETE), parser10.OFPFlowRemoved)
    assert (removal.cookie, removal.match.in_port, removal.reason, removal.packet_count) == (5, 1, 2, 1)


@pytest.mark.parametrize(
    "sent, expected",
    [
        (flow_1_0(flags=ofp10.OFPFF_EMERG), (ofp10.OFPET_FLOW_MOD_FAILED, ofp10.OFPFMFC_ALL_TABLES_FULL)),
        *(
            (
                flow_1_0(flags=ofp10.OFPFF_EMERG, **{timeout: 1}),
                (ofp10.OFPET_FLOW_MOD_FAILED, ofp10.OFPFMFC_BAD_EMERG_TIMEOUT),
            )
            for timeout in ("idle_timeout", "hard_timeout")
        ),
        (flow_1_0(command=9), (ofp10.OFPET_FLOW_MOD_FAILED, ofp10.OFPFMFC_BAD_COMMAND)),
        (flow_1_0(flags=ofp10.OFPFF_CHECK_OVERLAP), (ofp10.OFPET_FLOW_MOD_FAILED, ofp10.OFPFMFC_OVERLAP)),
        (flow_1_0(parser10.OFPActionOutput(0xFF00)), (ofp10.OFPET_BAD_ACTION, ofp10.OFPBAC_BAD_OUT_PORT)),
        (flow_1_0(parser10.OFPActionVlanVid(4096)), (ofp10.OFPET_BAD_ACTION, ofp10.OFPBAC_BAD_ARGUMENT)),
        (parser10.OFPPortMod(DATAPATH_1_0, 9), (ofp10.OFPET_PORT_MOD_FAILED, ofp10.OFPPMFC_BAD_PORT)),
        (message(22, version=1), (ofp10.OFPET_BAD_REQUEST, ofp10.OFPBRC_BAD_TYPE)),
    ],
)
def test_errors_have_the_numbers_of_1_0(rig, open_channel, sent, expected):
    rig.switch.add_flows("in_port=1,actions=2")
    assert open_channel(DATAPATH_1_0).error_for(sent) == expected


def test_no_flood_keeps_a_port_out_of_flood_but_not_out_of_all(own_rig):
    own_rig.switch.ofctl(f"{IN_1_0} mod-port", "3", "no-flood")
    own_rig.switch.add_flows("udp,tp_dst=1,actions=flood", "udp,tp_dst=2,actions=all")
    assert own_rig.forward(udp(1), udp(2)) == {2: [udp(1), udp(2)], 3: [udp(2)]}


@pytest.mark.parametrize("datapath", [DATAPATH_1_0, DATAPATH_1_4], ids=["1.0", "1.4"])
def test_each_version_changes_a_port_and_hears_of_it(own_rig, datapath):
    channel = own_rig.open_channel(datapath)
    shutting = channel.parser.OFPPortMod(datapath, 2, own_rig.switch.port(2)["mac"], 1, 1)
    status = channel.ask(shutting, channel.parser.OFPPortStatus)
    assert (status.desc.port_no, status.desc.name, status.desc.config) == (2, b"p2", 1)


def requests_of_1_0(made, datapath):
    actions = [
        made.OFPActionVlanVid(1),
        made.OFPActionEnqueue(2, 1),
        made.OFPActionOutput(ofp10.OFPP_CONTROLLER),
    ]
    return [
        flow_1_0(*actions, match={"dl_type": 0x800, "nw_proto": 6, "tp_dst": 80}),
        made.OFPPacketOut(datapath, ofp10.OFP_NO_BUFFER, 1, actions, udp()),
        made.OFPFlowStatsRequest(datapath, 0, made.OFPMatch(), 0xFF, ofp10.OFPP_NONE),
        made.OFPQueueStatsRequest(datapath, 0, ofp10.OFPP_ALL, ofp10.OFPQ_ALL),
        made.OFPQueueGetConfigRequest(datapath, 2),
        made.OFPPortMod(datapath, 1),
    ]


def requests_of_1_4(made, datapath):
    changes = [
        flow(made.OFPActionSetQueue(1), 2, datapath=datapath, match={"in_port": 1}),
        made.OFPMeterMod(datapath, bands=[made.OFPMeterBandDrop(5)]),
        made.OFPGroupMod(datapath, 2),
        made.OFPGroupMod(datapath),
        made.OFPTableMod(datapath, 0, 12, [made.OFPTableModPropVacancy(3, None, 10, 20, 0)]),
    ]
    return [
        *changes,
        *(made.OFPBundleAddMsg(datapath, 1, 0, change, []) for change in changes),
        made.OFPBundleCtrlMsg(datapath, 1, 4, 0, []),
        made.OFPFlowMonitorRequest(datapath, 0, 1, monitor_flags=31),
        made.OFPSetAsync(datapath, [made.OFPAsyncConfigPropReasons(1, mask=1)]),
        made.OFPQueueDescStatsRequest(datapath),
        made.OFPPortMod(datapath, 1, properties=[made.OFPPortModPropEthernet(0, advertise=0)]),
    ]


@pytest.mark.parametrize(
    "datapath, requests", [(DATAPATH_1_0, requests_of_1_0), (DATAPATH_1_4, requests_of_1_4)]
)
def test_damaged_messages_do_the_switch_no_harm(make_rig, datapath, requests):
    rig, rng = make_rig("--queue=2:1,max=1M", "--max-flows=50", "--probe-interval=0"), random.Random(2)
    channel, refused = rig.open_channel(datapath), 0
    channel.is_recorded = False
    barrier = encode(channel.parser.OFPBarrierRequest(datapath))
    seeds = []
    for request in requests(channel.parser, datapath):
        request.xid = 0
        seeds.append(encode(request))
    for _ in range(400):
        for seed in rng.choices(seeds, k=25):
            body = bytearray(seed[8:])
            for _ in range(rng.randrange(3)):
                body[rng.randrange(len(body))] = rng.choice([0, 1, 8, 16, 255, rng.randrange(256)])
            channel.send(
                message(seed[1], body[: rng.randrange(len(body))] if rng.random() < 0.1 else body, seed[0], 0)
            )
        channel.send(barrier)
        while (kind := channel.read_bytes()[1]) != barrier[1] + 1:
            refused += kind == ofp10.OFPT_ERROR
    assert 1000 < refused < 9000
    assert len(rig.switch.ctl("dump-flows")["flows"]) == rig.switch.count_flows() > 0
