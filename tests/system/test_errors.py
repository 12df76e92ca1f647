"""A malformed or unsupported message gets the specification's error and changes nothing."""

import random
import struct

import pytest
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser
from peers import DATAPATH, Channel, encode, message, packet_out, udp

pytestmark = pytest.mark.core

ANY = 0xFFFFFFFF


def oxm(field, value, mask="", oxm_class=0x8000):
    payload = bytes.fromhex(value + mask)
    return struct.pack("!HBB", oxm_class, field << 1 | bool(mask), len(payload)) + payload


def match(fields=b"", kind=1):
    return struct.pack("!HH", kind, 4 + len(fields)) + fields + bytes(-(4 + len(fields)) % 8)


def tlv(kind, body=b""):
    body += bytes(-(4 + len(body)) % 8)
    return struct.pack("!HH", kind, 4 + len(body)) + body


def output(port):
    return tlv(ofp.OFPAT_OUTPUT, struct.pack("!IH", port, 0))


def to_group(number):
    return tlv(ofp.OFPAT_GROUP, struct.pack("!I", number))


def flow_mod(rest, table=0, command=0, buffer=ANY, flags=0):
    return message(
        ofp.OFPT_FLOW_MOD, struct.pack("!16xBB4xHIIIH2x", table, command, 5, buffer, ANY, ANY, flags) + rest
    )


def matching(*fields):
    return flow_mod(match(b"".join(fields)))


def instructing(*instructions, table=0):
    return flow_mod(match() + b"".join(instructions), table)


def nicira(subtype, body=""):
    return tlv(0xFFFF, struct.pack("!IH", 0x2320, subtype) + bytes.fromhex(body))


def applying(*actions):
    return instructing(tlv(ofp.OFPIT_APPLY_ACTIONS, bytes(4) + output(2) + b"".join(actions)))


def setting(field):
    return applying(tlv(ofp.OFPAT_SET_FIELD, field))


def bucket(actions=b"", watch_port=ANY, watch_group=ANY):
    return struct.pack("!HHII4x", 16 + len(actions), 0, watch_port, watch_group) + actions


def group_mod(number, buckets=b"", command=ofp.OFPGC_ADD, kind=ofp.OFPGT_ALL):
    return message(ofp.OFPT_GROUP_MOD, struct.pack("!HBxI", command, kind, number) + buckets)


def multipart(kind, body=b"", flags=0):
    return message(ofp.OFPT_MULTIPART_REQUEST, struct.pack("!HH4x", kind, flags) + body)


def band(kind=ofp.OFPMBT_DROP, rate=100):
    return tlv(kind, struct.pack("!II", rate, 0))


def meter_mod(number, bands, command=ofp.OFPMC_ADD, flags=ofp.OFPMF_KBPS):
    return message(ofp.OFPT_METER_MOD, struct.pack("!HHI", command, flags, number) + bands)


def table(number, properties=b""):
    return struct.pack("!HB61x", 64 + len(properties), number) + properties


def features(*tables):
    return multipart(ofp.OFPMP_TABLE_FEATURES, b"".join(tables))


def raw_packet_out(actions, frame=udp(), buffer=ANY, in_port=1, length=None):
    return message(
        ofp.OFPT_PACKET_OUT, struct.pack("!IIH6x", buffer, in_port, length or len(actions)) + actions + frame
    )


IPV4, GOTO_1 = oxm(5, "0800"), tlv(ofp.OFPIT_GOTO_TABLE, b"\1")
CASES = {
    "OFPET_BAD_REQUEST": [
        ("OFPBRC_BAD_VERSION", message(ofp.OFPT_FEATURES_REQUEST, version=1)),
        ("OFPBRC_BAD_TYPE", message(99)),
        ("OFPBRC_BAD_TYPE", message(ofp.OFPT_PACKET_IN, bytes(32))),
        ("OFPBRC_BAD_MULTIPART", multipart(77)),
        ("OFPBRC_BAD_EXPERIMENTER", message(ofp.OFPT_EXPERIMENTER, bytes(8))),
        ("OFPBRC_BAD_EXPERIMENTER", multipart(0xFFFF, bytes(8))),
        ("OFPBRC_BAD_LEN", message(ofp.OFPT_FEATURES_REQUEST, bytes(4))),
        ("OFPBRC_BAD_LEN", flow_mod(b"")),
        ("OFPBRC_BAD_LEN", multipart(ofp.OFPMP_PORT_STATS)),
        ("OFPBRC_BAD_LEN", raw_packet_out(output(2), length=800)),
        ("OFPBRC_BUFFER_UNKNOWN", flow_mod(match(), buffer=7)),
        ("OFPBRC_BUFFER_UNKNOWN", raw_packet_out(output(2), buffer=7)),
        ("OFPBRC_BAD_TABLE_ID", multipart(ofp.OFPMP_FLOW, b"\xfe" + bytes(31) + match())),
        ("OFPBRC_BAD_PORT", raw_packet_out(output(2), in_port=ofp.OFPP_FLOOD)),
        ("OFPBRC_BAD_PORT", multipart(ofp.OFPMP_PORT_STATS, struct.pack("!I4x", 99))),
        ("OFPBRC_BAD_PACKET", raw_packet_out(output(2), frame=bytes(13))),
        ("OFPBRC_MULTIPART_BUFFER_OVERFLOW", multipart(ofp.OFPMP_DESC, flags=1)),
    ],
    "OFPET_BAD_ACTION": [
        ("OFPBAC_BAD_TYPE", applying(tlv(5))),
        ("OFPBAC_BAD_TYPE", raw_packet_out(output(2) + tlv(99))),
        ("OFPBAC_BAD_LEN", applying(bytes(8))),
        ("OFPBAC_BAD_LEN", applying(tlv(ofp.OFPAT_OUTPUT))),
        ("OFPBAC_BAD_LEN", applying(tlv(ofp.OFPAT_POP_VLAN, bytes(12)))),
        ("OFPBAC_BAD_EXPERIMENTER", applying(tlv(0xFFFF))),
        ("OFPBAC_BAD_EXPERIMENTER", applying(nicira(8, b"incomplete".hex()))),
        ("OFPBAC_BAD_EXP_TYPE", applying(nicira(99))),
        ("OFPBAC_BAD_TYPE", applying(tlv(29, bytes(4)))),  # OpenFlow 1.5's meter
        ("OFPBAC_BAD_LEN", applying(nicira(7))),  # load
        ("OFPBAC_BAD_LEN", applying(nicira(21, "0009 00000000 0001"))),  # dec_ttl with too few IDs
        ("OFPBAC_BAD_LEN", applying(nicira(42, "00" * 6 + "0000 0010 00000001"))),  # in a clone
        ("OFPBAC_BAD_ARGUMENT", applying(nicira(7, "0003 00010004 0000000000000010"))),  # 16 in four bits
        ("OFPBAC_BAD_ARGUMENT", applying(nicira(37, "00" * 6 + "0009 0004"))),  # a controller's property
        ("OFPBAC_BAD_SET_LEN", applying(nicira(7, "005f 00010004" + "00" * 8))),  # reg0[1..32]
        ("OFPBAC_BAD_SET_TYPE", applying(nicira(7, "001f 0001fe04" + "00" * 8))),
        ("OFPBAC_BAD_OUT_PORT", applying(output(0))),
        ("OFPBAC_BAD_OUT_PORT", applying(output(ANY))),
        ("OFPBAC_BAD_OUT_PORT", applying(output(0x10002))),
        ("OFPBAC_BAD_OUT_PORT", applying(output(ofp.OFPP_TABLE))),
        ("OFPBAC_BAD_OUT_PORT", group_mod(9, bucket(output(ofp.OFPP_TABLE)))),
        ("OFPBAC_BAD_ARGUMENT", applying(tlv(ofp.OFPAT_PUSH_VLAN, b"\x08\x00"))),
        ("OFPBAC_BAD_ARGUMENT", applying(tlv(ofp.OFPAT_PUSH_MPLS, b"\x81\x00"))),
        ("OFPBAC_TOO_MANY", applying(output(3) * 2048)),
        ("OFPBAC_BAD_QUEUE", applying(tlv(ofp.OFPAT_SET_QUEUE, b"\xff" * 4))),
        ("OFPBAC_BAD_OUT_GROUP", applying(to_group(9))),
        ("OFPBAC_BAD_OUT_GROUP", group_mod(1, bucket(to_group(9)), ofp.OFPGC_MODIFY)),
        ("OFPBAC_MATCH_INCONSISTENT", setting(oxm(12, "0a000001"))),
        ("OFPBAC_BAD_SET_TYPE", setting(oxm(0, "00000001"))),
        ("OFPBAC_BAD_SET_TYPE", setting(oxm(99, "00"))),
        ("OFPBAC_BAD_SET_LEN", setting(oxm(3, "0102"))),
        ("OFPBAC_BAD_SET_ARGUMENT", setting(oxm(6, "2000"))),
        ("OFPBAC_BAD_SET_ARGUMENT", setting(oxm(6, "1000", "1000"))),
    ],
    "OFPET_BAD_INSTRUCTION": [
        ("OFPBIC_UNKNOWN_INST", instructing(tlv(9))),
        ("OFPBIC_UNSUP_INST", instructing(GOTO_1, GOTO_1)),
        ("OFPBIC_BAD_TABLE_ID", instructing(GOTO_1, table=1)),
        ("OFPBIC_BAD_TABLE_ID", instructing(tlv(ofp.OFPIT_GOTO_TABLE, b"\xfe"))),
        ("OFPBIC_BAD_EXPERIMENTER", instructing(tlv(0xFFFF))),
        ("OFPBIC_BAD_LEN", instructing(tlv(ofp.OFPIT_WRITE_METADATA))),
        ("OFPBIC_BAD_LEN", instructing(GOTO_1[:5])),
    ],
    "OFPET_BAD_MATCH": [
        ("OFPBMC_BAD_TYPE", flow_mod(match(kind=0))),
        ("OFPBMC_BAD_LEN", flow_mod(struct.pack("!HH4x", 1, 200))),
        ("OFPBMC_BAD_LEN", matching(oxm(5, "08"))),
        ("OFPBMC_BAD_LEN", matching(IPV4[:5])),
        ("OFPBMC_BAD_WILDCARDS", matching(IPV4, oxm(12, "0a000001", "ff000000"))),
        ("OFPBMC_BAD_FIELD", matching(oxm(99, "00"))),
        ("OFPBMC_BAD_FIELD", matching(oxm(0, "0001", oxm_class=2))),
        ("OFPBMC_BAD_FIELD", matching(oxm(30, "00" * 8, oxm_class=1))),  # NXM_NX_COOKIE
        ("OFPBMC_BAD_FIELD", matching(oxm(42, "000023200000", oxm_class=0xFFFF))),
        ("OFPBMC_BAD_VALUE", matching(oxm(0, "fffffff7"))),  # only actset_output may be unset
        ("OFPBMC_BAD_VALUE", matching(IPV4, oxm(5, "01", oxm_class=0))),  # an ECN bit in NXM_OF_IP_TOS
        ("OFPBMC_BAD_VALUE", matching(oxm(44, "00010800"))),  # a packet type other than Ethernet
        ("OFPBMC_BAD_MASK", matching(oxm(37, "00000001", "000000ff", oxm_class=1))),  # conj_id
        ("OFPBMC_BAD_PREREQ", matching(IPV4, oxm(34, "0002", oxm_class=1))),  # tcp_flags
        ("OFPBMC_DUP_FIELD", matching(oxm(0, "00000001"), oxm(0, "0001", oxm_class=0))),
        ("OFPBMC_DUP_FIELD", matching(oxm(0, "00" * 8, oxm_class=0x8001), oxm(1, "00" * 4, oxm_class=1))),
        ("OFPBMC_BAD_VALUE", matching(IPV4, oxm(8, "40"))),
        ("OFPBMC_BAD_VALUE", matching(oxm(5, "8847"), oxm(34, "00100000"))),
        ("OFPBMC_BAD_MASK", matching(oxm(5, "0800", "ff00"))),
        ("OFPBMC_BAD_PREREQ", matching(oxm(12, "0a000001"))),
        ("OFPBMC_BAD_PREREQ", matching(IPV4, oxm(10, "11"), oxm(14, "0050"))),
        ("OFPBMC_BAD_PREREQ", matching(oxm(6, "0000"), oxm(7, "01"))),
        ("OFPBMC_BAD_PREREQ", matching(oxm(1, "00000001"))),
        ("OFPBMC_DUP_FIELD", matching(IPV4, IPV4)),
    ],
    "OFPET_FLOW_MOD_FAILED": [
        ("OFPFMFC_BAD_TABLE_ID", flow_mod(match(), table=254)),
        ("OFPFMFC_BAD_TABLE_ID", flow_mod(match(), table=255, command=ofp.OFPFC_MODIFY)),
        ("OFPFMFC_BAD_TABLE_ID", flow_mod(match(), table=254, command=ofp.OFPFC_DELETE)),
        ("OFPFMFC_OVERLAP", flow_mod(match(IPV4), flags=ofp.OFPFF_CHECK_OVERLAP)),
        ("OFPFMFC_BAD_COMMAND", flow_mod(match(), command=5)),
        ("OFPFMFC_BAD_FLAGS", flow_mod(match(), flags=1 << 9)),
    ],
    "OFPET_GROUP_MOD_FAILED": [
        ("OFPGMFC_GROUP_EXISTS", group_mod(1)),
        ("OFPGMFC_INVALID_GROUP", group_mod(ofp.OFPG_ALL)),
        ("OFPGMFC_INVALID_GROUP", group_mod(9, bucket() * 2, kind=ofp.OFPGT_INDIRECT)),
        ("OFPGMFC_OUT_OF_BUCKETS", group_mod(9, bucket() * 4001)),
        ("OFPGMFC_LOOP", group_mod(1, bucket(to_group(2)), ofp.OFPGC_MODIFY)),
        ("OFPGMFC_UNKNOWN_GROUP", group_mod(9, command=ofp.OFPGC_MODIFY)),
        ("OFPGMFC_CHAINED_GROUP", group_mod(1, command=ofp.OFPGC_DELETE)),
        ("OFPGMFC_BAD_TYPE", group_mod(9, kind=4)),
        ("OFPGMFC_BAD_COMMAND", group_mod(9, command=3)),
        ("OFPGMFC_BAD_BUCKET", group_mod(9, bucket(output(2))[:-8])),
        ("OFPGMFC_BAD_WATCH", group_mod(9, bucket(watch_group=8), kind=ofp.OFPGT_FF)),
        ("OFPGMFC_BAD_WATCH", group_mod(9, bucket(watch_port=ofp.OFPP_FLOOD), kind=ofp.OFPGT_FF)),
    ],
    "OFPET_PORT_MOD_FAILED": [
        ("OFPPMFC_BAD_PORT", encode(parser.OFPPortMod(DATAPATH, 99))),
        ("OFPPMFC_BAD_HW_ADDR", encode(parser.OFPPortMod(DATAPATH, 1, config=1, mask=1))),
    ],
    "OFPET_TABLE_MOD_FAILED": [("OFPTMFC_BAD_TABLE", encode(parser.OFPTableMod(DATAPATH, 254, 0)))],
    "OFPET_QUEUE_OP_FAILED": [("OFPQOFC_BAD_PORT", encode(parser.OFPQueueGetConfigRequest(DATAPATH, 99)))],
    "OFPET_SWITCH_CONFIG_FAILED": [("OFPSCFC_BAD_FLAGS", encode(parser.OFPSetConfig(DATAPATH, 2, 0)))],
    "OFPET_ROLE_REQUEST_FAILED": [("OFPRRFC_BAD_ROLE", encode(parser.OFPRoleRequest(DATAPATH, 4, 0)))],
    "OFPET_METER_MOD_FAILED": [
        ("OFPMMFC_METER_EXISTS", meter_mod(1, band())),
        ("OFPMMFC_INVALID_METER", meter_mod(0, band())),
        ("OFPMMFC_INVALID_METER", instructing(tlv(ofp.OFPIT_METER, b"\xff\xff\xff\xfe"))),
        ("OFPMMFC_UNKNOWN_METER", instructing(tlv(ofp.OFPIT_METER, b"\0\0\0\2"))),
        ("OFPMMFC_UNKNOWN_METER", meter_mod(2, band(), ofp.OFPMC_MODIFY)),
        ("OFPMMFC_BAD_COMMAND", meter_mod(1, band(), 3)),
        ("OFPMMFC_BAD_FLAGS", meter_mod(1, band(), ofp.OFPMC_MODIFY, flags=3)),
        ("OFPMMFC_BAD_RATE", meter_mod(1, band() + band(rate=0), ofp.OFPMC_MODIFY)),
        ("OFPMMFC_BAD_BAND", meter_mod(2, band(kind=3))),
        ("OFPMMFC_OUT_OF_BANDS", meter_mod(2, band() * 17)),
    ],
    "OFPET_TABLE_FEATURES_FAILED": [
        ("OFPTFFC_BAD_TABLE", features(table(0), table(0))),
        ("OFPTFFC_BAD_TABLE", features(table(0), table(254))),
        ("OFPTFFC_BAD_TABLE", features(table(1))),
        ("OFPTFFC_BAD_TYPE", features(table(0, tlv(9)))),
        ("OFPTFFC_BAD_LEN", features(bytes(64))),
        ("OFPTFFC_BAD_ARGUMENT", features(table(0, tlv(ofp.OFPTFPT_NEXT_TABLES, bytes(4))))),
        ("OFPTFFC_BAD_ARGUMENT", features(table(0, tlv(ofp.OFPTFPT_MATCH, b"\x80\0\x7e\1")))),
    ],
}


def state(rig):
    flows = rig.channel.items(parser.OFPFlowStatsRequest(DATAPATH))
    others = [parser.OFPGroupDescStatsRequest(DATAPATH), parser.OFPPortDescStatsRequest(DATAPATH)]
    return str([(flow.match, flow.instructions) for flow in flows] + list(map(rig.channel.items, others)))


def furnish(rig):
    rig.channel.apply(
        group_mod(1, bucket(output(2))),
        group_mod(2, bucket(to_group(1))),
        applying(to_group(1)),
        meter_mod(1, band()),
    )


@pytest.mark.parametrize(
    "kind, code, sent",
    [pytest.param(kind, code, sent, id=code) for kind, cases in CASES.items() for code, sent in cases],
)
def test_a_bad_message_gets_its_error_and_changes_nothing(rig, kind, code, sent):
    furnish(rig)
    before = state(rig)
    [error] = rig.channel.errors_for(sent)
    assert (error.type, error.code) == (getattr(ofp, kind), getattr(ofp, code))
    assert (error.xid, bytes(error.data)) == (int.from_bytes(sent[4:8], "big"), sent)
    assert state(rig) == before
    assert rig.collect() == {}


def test_damaged_messages_do_the_switch_no_harm(own_rig):
    rig, rng = own_rig, random.Random(1)
    rewrites = tlv(ofp.OFPAT_PUSH_MPLS, b"\x88\x47") + tlv(ofp.OFPAT_SET_FIELD, oxm(34, "00000005"))
    valid = [
        applying(rewrites, to_group(1)),
        matching(IPV4, oxm(10, "06"), oxm(12, "0a000000", "ff000000"), oxm(14, "0050")),
        instructing(tlv(ofp.OFPIT_WRITE_ACTIONS, bytes(4) + rewrites + to_group(2)), GOTO_1),
        group_mod(1, bucket(rewrites + output(3), watch_port=3), ofp.OFPGC_MODIFY, ofp.OFPGT_FF),
        encode(packet_out(udp(), ofp.OFPP_TABLE)),
        raw_packet_out(rewrites + to_group(2)),
    ]
    seeds = valid * 20 + [sent for cases in CASES.values() for _, sent in cases if len(sent) < 500]
    seeds = [seed for seed in seeds if seed[1] != ofp.OFPT_ROLE_REQUEST]  # a slave is refused everything
    furnish(rig)
    channel, refused = Channel.to(rig.switch), 0
    channel.is_recorded = False
    for _ in range(200):
        for _ in range(100):
            seed = rng.choice(seeds)
            body = bytearray(seed[8:])
            for _ in range(rng.randrange(3) if body else 0):
                body[rng.randrange(len(body))] = rng.choice([0, 1, 8, 16, 255, rng.randrange(256)])
            channel.send(
                message(seed[1], body[: rng.randrange(len(body) + 1)] if rng.random() < 0.1 else body)
            )
        channel.send(message(ofp.OFPT_BARRIER_REQUEST))
        while (kind := channel.read_bytes()[1]) != ofp.OFPT_BARRIER_REPLY:
            refused += kind == ofp.OFPT_ERROR
    channel.close()
    assert 5000 < refused < 18000
    assert len(rig.channel.items(parser.OFPFlowStatsRequest(DATAPATH))) == rig.switch.count_flows() > 0
