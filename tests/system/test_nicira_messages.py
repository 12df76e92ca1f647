"""Nicira's messages, and the ovs-ofctl commands that depend on them, in each version."""

import itertools
import struct

import pytest
from nicira import NICIRA, VERSIONS, monitor, nicira, packed
from os_ken.ofproto import nx_match
from os_ken.ofproto import ofproto_v1_0 as ofp10
from os_ken.ofproto import ofproto_v1_0_parser as parser10
from os_ken.ofproto import ofproto_v1_3 as ofp
from peers import DATAPATH, DATAPATH_1_0, ETHER, message, udp
from scapy.layers.inet import IP, UDP

from knit.errors import LabError

pytestmark = pytest.mark.core

PLAIN = "-O OpenFlow10"
FLOWS = [
    "cookie=0x1, table=3, priority=5,ipv6,ipv6_dst=2001:db8::/32 actions=output:2",
    "cookie=0x2, table=200, priority=6,tcp,reg3=0x10/0xf0,tcp_flags=+syn actions=resubmit(,201)",
    "priority=7,metadata=0x9,dl_dst=01:00:00:00:00:00/01:00:00:00:00:00 actions=output:3",
]


def dump(rig, version="OpenFlow10", *selection):
    lines = rig.switch.ofctl(f"-O {version} --no-stats dump-flows", *selection).splitlines()
    return sorted(line.strip().replace("reset_counts ", "") for line in lines)


def load(rig, version="OpenFlow10"):
    rig.switch.ofctl(f"-O {version} add-flows", "-", stdin="\n".join(FLOWS))


@pytest.mark.parametrize("version", VERSIONS)
def test_ovs_ofctl_reaches_every_table_and_field(rig, tmp_path, version):
    def ofctl(command, *words):
        return rig.switch.ofctl(f"-O {version} {command}", *words)

    load(rig, version)
    assert all(dump(rig, other) == FLOWS for other in VERSIONS)
    assert dump(rig, version, "table=3") == dump(rig, version, "cookie=1/-1") == FLOWS[:1]
    assert "flow_count=1" in ofctl("dump-aggregate", "reg3=0x10/0xf0")
    ofctl("del-flows", "table=3")
    assert dump(rig) == FLOWS[1:]
    # In OpenFlow 1.0, ovs-ofctl will not replace flows from a file that names tables.
    wanted, path = [FLOWS[2].replace("output:3", "output:1")], tmp_path / "flows"
    path.write_text(wanted[0])
    with pytest.raises(LabError, match="reg3=0x10"):
        ofctl("diff-flows", str(path))
    ofctl("replace-flows", str(path))
    assert (dump(rig), ofctl("diff-flows", str(path))) == (wanted, "")
    ofctl("packet-out", f"in_port=1,packet={udp().hex()},actions=output:2")
    assert rig.collect() == {2: [udp()]}


def test_a_nicira_modification_selects_by_cookie_in_all_tables(rig):
    load(rig)
    rig.switch.ofctl(f"{PLAIN} mod-flows", "cookie=2/-1,actions=drop")
    rig.switch.ofctl(f"{PLAIN} mod-flows", "cookie=9/-1,actions=drop")  # selects nothing, and adds nothing
    rig.switch.ofctl(f"{PLAIN} del-flows", "cookie=1/-1")
    assert dump(rig) == [FLOWS[1].replace("resubmit(,201)", "drop"), FLOWS[2]]


def test_os_ken_uses_nxm_and_hears_of_the_removal(rig, open_channel):
    channel, rule = open_channel(DATAPATH_1_0), nx_match.ClsRule()
    rule.set_tun_id(5)
    channel.apply(
        parser10.NXTSetFlowFormat(DATAPATH_1_0, ofp10.NXFF_NXM),
        nicira(ofp10.NXT_FLOW_MOD_TABLE_ID, b"\1" + bytes(7), 1),
        parser10.NXTFlowMod(DATAPATH_1_0, 7, 4 << 8, priority=9, flags=1, rule=rule, actions=[]),
    )
    assert dump(rig, "OpenFlow13") == [
        "cookie=0x7, table=4, send_flow_rem priority=9,tun_id=0x5 actions=drop"
    ]
    rig.switch.ofctl("del-flows")
    removal = channel.read_bytes()
    assert struct.unpack_from("!IIQHBB", removal, 8) == (NICIRA, ofp10.NXT_FLOW_REMOVED, 7, 9, 2, 4 + 1)
    assert (removal[38:40], removal[56:68]) == (b"\0\x0c", bytes.fromhex("00012008 0000000000000005"))
    rig.channel.barrier()


def test_plain_ovs_ofctl_manages_groups(rig):
    group = "group_id=1,type=all,bucket=bucket_id:5,actions=output:2"
    rig.switch.ofctl(f"{PLAIN} add-group", group)
    rig.switch.ofctl(f"{PLAIN} add-flow", "actions=group:1")
    assert rig.forward(udp()) == {2: [udp()]}
    assert group in rig.switch.ofctl(f"{PLAIN} dump-groups")
    assert "ref_count=1,packet_count=1" in rig.switch.ofctl(f"{PLAIN} dump-group-stats")
    assert "Types:  0xf" in rig.switch.ofctl(f"{PLAIN} dump-group-features")
    with pytest.raises(LabError, match="OFPGMFC_GROUP_EXISTS"):
        rig.switch.ofctl(f"{PLAIN} add-group", group)


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize(
    "command, text, error",
    [
        ("add-flow", "actions=group:9", "OFPBAC_BAD_OUT_GROUP"),
        ("add-flow", "table=254,reg0=1,actions=drop", "FMFC_BAD_TABLE_ID"),
        ("dump-aggregate", "table=254,reg0=1", "OFPBRC_BAD_TABLE_ID"),
        ("packet-out", f"in_port=1,packet={udp().hex()},actions=conjunction(1,1/2)", "NXBAC_BAD_CONJUNCTION"),
    ],
    ids=["group", "table", "filter", "conjunction"],
)
def test_ovs_ofctl_names_the_error(rig, version, command, text, error):
    try:
        printed = rig.switch.ofctl(f"-O {version} {command}", text)
    except LabError as failure:
        printed = str(failure)
    assert error in printed


@pytest.mark.parametrize(
    "sent, expected",
    [
        (nicira(999), (ofp.OFPET_BAD_REQUEST, ofp.OFPBRC_BAD_EXP_TYPE)),
        (nicira(16, struct.pack("!I", 3)), (ofp.OFPET_BAD_REQUEST, ofp.OFPBRC_EPERM)),
        (nicira(16), (ofp.OFPET_BAD_REQUEST, ofp.OFPBRC_BAD_LEN)),
        (nicira(10, struct.pack("!I", 3)), (ofp.OFPET_ROLE_REQUEST_FAILED, ofp.OFPRRFC_BAD_ROLE)),
    ],
)
def test_a_bad_message_is_refused(rig, sent, expected):
    assert rig.channel.error_for(sent) == expected


def test_nicira_roles_give_1_0_a_master_and_slaves(rig, open_channel):
    def claim(channel, role):
        return channel.ask(parser10.NXTRoleRequest(DATAPATH_1_0, role), parser10.OFPVendor).data.role

    first, second = open_channel(DATAPATH_1_0), open_channel(DATAPATH_1_0)
    adding = parser10.OFPFlowMod(DATAPATH_1_0, parser10.OFPMatch())
    assert [claim(channel, ofp10.NX_ROLE_MASTER) for channel in (first, second)] == [1, 1]
    assert first.error_for(adding) == (ofp10.OFPET_BAD_REQUEST, ofp10.OFPBRC_EPERM)
    assert claim(first, ofp10.NX_ROLE_OTHER) == 0
    first.apply(adding)


@pytest.mark.parametrize(
    "wish",
    [
        lambda mask: nicira(19, struct.pack("!6I", mask, 0, 0, 0, 0, 0), 1),
        lambda mask: nicira(27, packed((1, struct.pack("!I", mask))), 1),
    ],
    ids=["fixed", "properties"],
)
def test_nicira_masks_choose_the_packet_ins_of_1_0(rig, open_channel, wish):
    channel, expiring = open_channel(DATAPATH_1_0), ETHER / IP(src="10.0.0.1", dst="10.0.0.2", ttl=1) / UDP()
    rig.switch.add_flows("ip,in_port=1,actions=dec_ttl,output:2")
    for reason in ofp.OFPR_NO_MATCH, ofp.OFPR_INVALID_TTL:
        channel.apply(wish(1 << reason))
        rig.forward(expiring)
        rig.forward(udp(), port=2)
        assert channel.expect(parser10.OFPPacketIn).reason == reason
        assert channel.barrier() == []


def test_the_fragment_mode_nx_match_is_reported_back(own_rig):
    for mode in "nx-match", "drop", "normal":
        own_rig.switch.ofctl(f"{PLAIN} set-frags", mode)
        assert own_rig.switch.ofctl("get-frags").strip() == mode


def test_ovs_ofctl_asks_for_expired_packets(own_rig):
    own_rig.switch.add_flows("ip,actions=dec_ttl,output:2")
    watcher = monitor(own_rig, "OpenFlow10", "65534", "invalid_ttl")
    own_rig.wires[1].send(ETHER / IP(src="10.0.0.1", dst="10.0.0.2", ttl=1) / UDP())
    watcher.wait_for_log("(via invalid_ttl)")


@pytest.mark.parametrize("version", VERSIONS)
def test_ovs_ofctl_watches_flows(own_rig, version):
    own_rig.switch.add_flows("table=2,reg1=3,actions=3")
    watcher = monitor(own_rig, version, "watch:!own")
    watcher.wait_for_log("table=2 cookie=0 reg1=0x3 actions=output:3")
    own_rig.switch.add_flows("table=1,cookie=5,udp,actions=2")
    watcher.wait_for_log("event=ADDED table=1 cookie=0x5 udp actions=output:2")
    own_rig.switch.ofctl("mod-flows", "table=1,actions=1")
    watcher.wait_for_log("event=MODIFIED table=1 cookie=0x5 udp actions=output:1")
    own_rig.switch.ofctl("del-flows")
    watcher.wait_for_log("event=DELETED reason=delete table=1")


@pytest.mark.parametrize("datapath", [DATAPATH_1_0, DATAPATH], ids=["Nicira", "ONF"])
def test_an_extension_monitor_pauses_resumes_and_is_cancelled(rig, open_channel, datapath):
    channel, version = open_channel(datapath), datapath.ofproto.OFP_VERSION
    if version == 1:
        vendor, (cancel, paused, resumed) = NICIRA, (21, 22, 23)
        watch = message(16, struct.pack("!HHII4xIHHHB5x", 0xFFFF, 0, vendor, 2, 1, 14, 0xFFFF, 0, 255), 1)
    else:
        vendor, (cancel, paused, resumed) = 0x4F4E4600, (1870, 1871, 1872)
        head = struct.pack("!H6xIIIHHIB3x", 0xFFFF, vendor, 1870, 1, 14, 4, ofp.OFPP_ANY, 255)
        watch = message(18, head + struct.pack("!HH4x", 1, 4))

    def extension(subtype, body=b"", xid=0):
        return message(ofp.OFPT_EXPERIMENTER, struct.pack("!II", vendor, subtype) + body, version, xid)

    channel.send(watch)
    assert channel.read_bytes()[1] == watch[1] + 1
    flows = "".join(f"cookie={n},metadata={n},actions=2\n" for n in range(30000))
    rig.switch.ctl("add-flows", "-", stdin=flows)
    news = list(itertools.takewhile(bool, iter(channel.read_bytes, extension(resumed))))
    assert 0 < news.index(extension(paused)) < 30000
    updates = b"".join(each[24:] for each in news)
    assert {int.from_bytes(updates[at + 16 : at + 24], "big") for at in range(0, len(updates), 40)} == set(
        range(30000)
    )
    channel.apply(extension(cancel, struct.pack("!I", 1)))
    rig.switch.ofctl("del-flows")
    assert channel.barrier() == []
    assert len(channel.errors_for(extension(cancel, struct.pack("!I", 1)))) == 1
