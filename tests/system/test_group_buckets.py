"""OpenFlow 1.5's groups: bucket IDs, inserting and removing buckets, and selection methods."""

import re
import struct

import pytest
from conftest import checked_lab
from os_ken.ofproto import ofproto_protocol
from os_ken.ofproto import ofproto_v1_5 as ofp
from os_ken.ofproto import ofproto_v1_5_parser as parser
from peers import ETHER, message, udp
from scapy.layers.inet import IP, UDP

from knit.lab import LabError
from knit.lab.namespace import run
from knit.lab.openvswitch import OpenVSwitch

pytestmark = pytest.mark.core

DATAPATH_1_5 = ofproto_protocol.ProtocolDesc(ofp.OFP_VERSION)
FIELDS = "fields(in_port,reg0=0xff,xxreg1,eth_src,vlan_vid,ip_dst=255.255.255.0,nw_tos,tcp_src,tcp_flags)"
STEPS = [
    ("add-group", "group_id=1,type=all,bucket=bucket_id:5,output:1,bucket=output:2"),
    ("insert-buckets", "group_id=1,command_bucket_id=first,bucket=bucket_id:9,output:3"),
    ("insert-buckets", "group_id=1,command_bucket_id=last,bucket=bucket_id:1,1,bucket=bucket_id:2,2"),
    ("insert-buckets", "group_id=1,command_bucket_id=5,bucket=bucket_id:3,3,bucket=bucket_id:4,in_port"),
    *(("remove-buckets", f"group_id=1,command_bucket_id={which}") for which in (3, "first", "last", "all")),
    ("remove-buckets", "group_id=1,command_bucket_id=first"),
    ("insert-buckets", "group_id=1,command_bucket_id=last,bucket=bucket_id:4294967040,output:1"),
    ("add-group", f"group_id=2,type=select,selection_method=hash,{FIELDS},bucket=weight:0,watch_port:1,1"),
    ("insert-buckets", "group_id=2,command_bucket_id=0,bucket=bucket_id:1,weight:9,output:2"),
    ("mod-group", "group_id=2,type=select,selection_method=hash,fields=in_port_oxm,bucket=output:1"),
    ("mod-group", "group_id=2,type=select,selection_method=dp_hash,selection_method_param=4294967303"),
    ("--may-create mod-group", "group_id=3,type=ff,bucket=watch_group:2,group:2,bucket=watch_port:2,2"),
    ("--may-create mod-group", "group_id=3,type=indirect,bucket=set_field:0x1/0x1->reg0,resubmit(,1)"),
    ("del-groups", "group_id=2"),
]


def groups(switch, *selection, version=15):
    lines = switch.ofctl(f"-O OpenFlow{version} --no-names dump-groups", *selection).splitlines()
    return sorted(line.strip() for line in lines if "group_id" in line)


def texts(switch):
    return [group["text"] for group in switch.ctl("dump-groups")["groups"]]


@pytest.fixture(scope="module")
def reference():
    """What Open vSwitch shows after each step."""
    with checked_lab() as lab:
        ovs, shown = OpenVSwitch(lab, []), []
        for command, text in STEPS:
            ovs.ofctl(f"-O OpenFlow15 {command}", text)
            shown.append((groups(ovs), groups(ovs, "1"), groups(ovs, version=13)))
        return shown


@pytest.mark.parametrize("way", ["ovs-ofctl", "bundle", "knitctl", "knitctl's dump"])
def test_each_command_leaves_what_it_leaves_in_open_vswitch(rig, reference, way):
    switch = rig.switch
    for (command, text), expected in zip(STEPS, reference):
        if way.startswith("knitctl"):
            switch.ctl(*command.split(), text)
        else:
            switch.ofctl(f"-O OpenFlow15 {'--bundle' * (way == 'bundle')} {command}", text)
        if way == "knitctl's dump":
            switch.ctl("add-groups", "-", stdin="\n".join(["delete", *texts(switch)]))
        assert (groups(switch), groups(switch, "1"), groups(switch, version=13)) == expected, text


def test_plain_ovs_ofctl_edits_buckets_and_shows_their_ids_and_the_method(rig):
    def ofctl(command, *arguments):
        return run(["ovs-ofctl", "--no-names", command, f"unix:{rig.switch.openflow_path}", *arguments])

    head = "group_id=1,type=select,selection_method=hash,fields(reg0=0xff,ip_dst)"
    ofctl("add-group", f"{head},bucket=bucket_id:5,output:1")
    ofctl("insert-buckets", "group_id=1,command_bucket_id=5,bucket=bucket_id:6,resubmit(,1)")
    ofctl("remove-buckets", "group_id=1,command_bucket_id=first")
    assert ofctl("dump-groups").split()[-1] == f"{head},bucket=bucket_id:6,actions=resubmit(,1)"


@pytest.mark.parametrize("weight", [0, 1, 100])
def test_buckets_that_are_inserted_without_a_weight_get_shares_like_the_others(rig, weight):
    rig.switch.add_groups(f"group_id=1,type=select,bucket=weight:{weight},in_port")
    rig.switch.add_flows("actions=group:1")
    for port in 2, 3:
        bucket = f"bucket=bucket_id:{port},output:{port}"
        rig.switch.ofctl("-O OpenFlow15 insert-buckets", f"group_id=1,command_bucket_id=last,{bucket}")
    shares = rig.forward(*map(udp, range(300)))
    assert [50 < len(shares[port]) < 150 for port in (1, 2, 3)] == [True] * 3
    assert re.findall(r"weight:(\d+)", texts(rig.switch)[0]) == [str(weight)] * 3 * (weight != 1)


def test_knitctl_gives_an_inserted_bucket_a_free_id_and_the_mean_weight(rig):
    lines = [
        "add_or_mod group_id=1,type=select,bucket=bucket_id:1,weight:10,1,bucket=weight:30,2",
        "insert_bucket group_id=1,command_bucket_id=1,bucket=3,bucket=weight:0,4",
        "remove_bucket group_id=1,command_bucket_id=3",
    ]
    rig.switch.ctl("add-groups", "-", stdin="\n".join(lines))
    assert texts(rig.switch) == [
        "group_id=1,type=select,bucket=bucket_id:1,weight:10,actions=output:1,"
        "bucket=bucket_id:2,weight:20,actions=output:3,bucket=bucket_id:0,weight:30,actions=output:2"
    ]
    assert [bucket["id"] for bucket in rig.switch.ctl("dump-groups")["groups"][0]["buckets"]] == [1, 2, 0]


def test_a_group_hashes_only_the_selected_bits_and_its_parameter(rig):
    def outputs(parameter, frames):
        selection = f"selection_method=hash,selection_method_param={parameter},fields(ip_dst=255.255.255.0)"
        rig.switch.ctl("--may-create", "mod-group", f"group_id=1,type=select,{selection},bucket=2,bucket=3")
        rig.switch.add_flows("actions=group:1")
        return rig.forward(*frames)

    one_network = [bytes(ETHER / IP(dst=f"10.0.0.{n}") / UDP(sport=n) / bytes(30)) for n in range(64)]
    networks = [bytes(ETHER / IP(dst=f"10.0.{n}.1") / UDP() / bytes(30)) for n in range(64)]
    assert len(outputs(0, one_network)) == 1
    spread = outputs(0, networks)
    assert len(spread) == 2 and outputs(0, networks) == spread != outputs(1, networks)


@pytest.mark.parametrize("version", [13, 15])
def test_a_group_that_outgrows_one_message_is_described_in_parts(rig, version):
    rig.switch.ctl("add-group", "group_id=1,type=select,selection_method=hash,fields=reg0")
    insertion = "group_id=1,command_bucket_id=last" + ",bucket=output:1" * 2000
    for _ in range(2):
        rig.switch.ctl("insert-buckets", insertion)
    parts = groups(rig.switch, version=version)
    assert len(parts) == 2 and sum(part.count("bucket=") for part in parts) == 4000
    with pytest.raises(LabError, match="too large"):
        rig.switch.ctl("insert-buckets", "group_id=1,command_bucket_id=last,bucket=output:1")


def bucket(number, properties=b""):
    return struct.pack("!HHI", 8 + len(properties), 0, number) + properties


def selection(name=b"hash", fields=b"", experimenter=0x154D, kind=1):
    body = struct.pack("!HHII4x16sQ", 0xFFFF, 40 + len(fields), experimenter, kind, name, 0) + fields
    return body + bytes(-len(body) % 8)


def group_mod(command, number, buckets=b"", place=ofp.OFPG_BUCKET_ALL, properties=b"", kind=ofp.OFPGT_SELECT):
    header = struct.pack("!HBxIH2xI", command, kind, number, len(buckets), place)
    return message(ofp.OFPT_GROUP_MOD, header + buckets + properties, ofp.OFP_VERSION)


def test_bad_requests_are_refused_and_change_nothing(rig, open_channel):
    channel = open_channel(DATAPATH_1_5)
    add, insert, remove = ofp.OFPGC_ADD, ofp.OFPGC_INSERT_BUCKET, ofp.OFPGC_REMOVE_BUCKET
    last, group, prop, match = ofp.OFPG_BUCKET_LAST, 6, ofp.OFPET_BAD_PROPERTY, ofp.OFPET_BAD_MATCH
    protocol = struct.pack("!HBB", 0x8000, 10 << 1, 1)
    channel.apply(group_mod(add, 1, bucket(7)), group_mod(add, 2, bucket(0), kind=ofp.OFPGT_INDIRECT))
    channel.is_recorded = False
    before = texts(rig.switch)
    for request, *expected in [
        (group_mod(4, 1), group, ofp.OFPGMFC_BAD_COMMAND),
        (group_mod(insert, 9, bucket(1), last), group, ofp.OFPGMFC_UNKNOWN_GROUP),
        (group_mod(insert, 1, bucket(1), 8), group, ofp.OFPGMFC_UNKNOWN_BUCKET),
        (group_mod(remove, 1, place=8), group, ofp.OFPGMFC_UNKNOWN_BUCKET),
        (group_mod(insert, 1, bucket(7), last), group, ofp.OFPGMFC_BUCKET_EXISTS),
        (group_mod(add, 9, bucket(1) * 2), group, ofp.OFPGMFC_BUCKET_EXISTS),
        (group_mod(insert, 1, bucket(1)), group, ofp.OFPGMFC_BAD_BUCKET),
        (group_mod(remove, 1, bucket(7), last), group, ofp.OFPGMFC_BAD_BUCKET),
        (group_mod(add, 9, place=last), group, ofp.OFPGMFC_BAD_BUCKET),
        (group_mod(add, 9, bucket(last)), group, ofp.OFPGMFC_BAD_BUCKET),
        (group_mod(insert, 2, bucket(1), last), group, ofp.OFPGMFC_INVALID_GROUP),
        (group_mod(remove, 2), group, ofp.OFPGMFC_INVALID_GROUP),
        (group_mod(add, 9, bucket(1, struct.pack("!HHI", 3, 8, 0))), prop, ofp.OFPBPC_BAD_TYPE),
        (group_mod(add, 9, bucket(1, struct.pack("!HHI", 1, 6, 0))), prop, ofp.OFPBPC_BAD_LEN),
        (group_mod(add, 9, properties=selection(b"random")), prop, ofp.OFPBPC_BAD_VALUE),
        (group_mod(add, 9, properties=selection(), kind=ofp.OFPGT_ALL), prop, ofp.OFPBPC_BAD_VALUE),
        (group_mod(insert, 1, bucket(1), last, selection()), prop, ofp.OFPBPC_BAD_VALUE),
        (group_mod(add, 9, properties=selection(b"dp_hash", protocol + b"\xff")), prop, ofp.OFPBPC_BAD_VALUE),
        (group_mod(add, 9, properties=selection() * 2), prop, ofp.OFPBPC_DUP_TYPE),
        (group_mod(add, 9, properties=selection(experimenter=1)), prop, ofp.OFPBPC_BAD_EXPERIMENTER),
        (group_mod(add, 9, properties=selection(kind=2)), prop, ofp.OFPBPC_BAD_EXP_TYPE),
        (group_mod(add, 9, properties=selection(fields=protocol + b"\x0f")), match, ofp.OFPBMC_BAD_MASK),
        (
            group_mod(add, 9, properties=selection(fields=(protocol + b"\xff") * 2)),
            match,
            ofp.OFPBMC_DUP_FIELD,
        ),
    ]:
        assert list(channel.error_for(request)) == expected, request.hex()
    assert texts(rig.switch) == before


def test_os_ken_reads_a_description_and_the_features(rig, open_channel):
    channel = open_channel(DATAPATH_1_5)
    weight = parser.OFPGroupBucketPropWeight(ofp.OFPGBPT_WEIGHT, weight=3)
    buckets = [parser.OFPBucket(8, [parser.OFPActionOutput(2)], [weight])]
    channel.apply(parser.OFPGroupMod(DATAPATH_1_5, ofp.OFPGC_ADD, ofp.OFPGT_SELECT, 1, buckets=buckets))
    [described] = channel.items(parser.OFPGroupDescStatsRequest(DATAPATH_1_5, 0, 1))
    assert [(each.bucket_id, each.properties[0].weight) for each in described.buckets] == [(8, 3)]
    assert channel.items(parser.OFPGroupDescStatsRequest(DATAPATH_1_5, 0, 2)) == []
    [features] = channel.parts(parser.OFPGroupFeaturesStatsRequest(DATAPATH_1_5))
    assert all(actions & 1 << ofp.OFPAT_COPY_FIELD for actions in features.body.actions)


@pytest.mark.parametrize(
    "command, text, cause",
    [
        ("insert-buckets", "group_id=1,bucket=1", "command_bucket_id=ID"),
        ("insert-buckets", "group_id=1,command_bucket_id=all,bucket=1", "first, last or a bucket's ID"),
        ("insert-buckets", "group_id=1,type=all,command_bucket_id=last", "'type' is not understood"),
        ("insert-buckets", "group_id=1,command_bucket_id=0,bucket=bucket_id:0,1", "same bucket_id"),
        ("remove-buckets", "group_id=1,command_bucket_id=5", "no bucket with ID 5"),
        ("remove-buckets", "group_id=1,command_bucket_id=0,bucket=1", "leave out bucket="),
        ("mod-group", "group_id=1,type=all,selection_method=hash", "only a select group"),
        ("mod-group", "group_id=1,type=select,selection_method=coin", "not a selection method"),
        ("mod-group", "group_id=1,type=select,fields(ip_dst)", "need selection_method=hash"),
        ("mod-group", "group_id=1,type=select,fields(ip_dst=10.0.0.0/8)", "itself the mask"),
        ("mod-group", "group_id=1,type=select,fields(ip_dst,nw_dst)", "twice"),
        ("mod-group", "group_id=1,type=select,fields(ip_proto=1)", "with that mask"),
        ("mod-group", "group_id=1,type=select,fields(colour)", "not a field"),
    ],
)
def test_knitctl_names_a_mistake(rig, command, text, cause):
    rig.switch.ctl("add-group", "group_id=1,type=all,bucket=output:1")
    with pytest.raises(LabError, match=cause):
        rig.switch.ctl(command, text)
    assert texts(rig.switch) == ["group_id=1,type=all,bucket=actions=output:1"]
