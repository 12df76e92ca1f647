"""Frames and rules for fuzz_frames.c."""

import struct
from collections.abc import Iterator
from typing import Any

from os_ken.ofproto import ofproto_v1_4_parser as parser

from .fields import FIELDS
from .samples import FLOWS, FRAMES, GROUPS, METERS, TUNNELLED
from .script import step
from .text import EXTENSIONS

FRAME, KERNEL_FRAME, REWRITES, LINE, FLAP, PAUSE = range(6)
NO_GSO, GSO_TCP_4, GSO_TCP_6, GSO_UDP = 0, 1, 4, 5

EDITS = [
    "output:2",
    "mod_dl_src:02:00:00:00:00:09,dec_ttl,push_vlan:0x8100,mod_vlan_vid:9,output:2",
    "pop_vlan,push_mpls:0x8847,set_mpls_label:5,copy_ttl_out,goto_table:1",
    "dec_mpls_ttl,copy_ttl_in,pop_mpls:0x800,write_actions(mod_nw_ttl:3,output:3),goto_table:1",
    "pop_pbb,mod_nw_dst:10.0.0.9,mod_tp_src:9,mod_nw_tos:8,push_pbb:0x88e7,all",
    "clone(pop_mpls:0x800,resubmit(,1)),load:1->vlan_tci[12],check_pkt_larger(99)->reg0[0],output:reg0[0..1]",
    "push:eth_src,output(port=2,max_len=30),clone(controller(pause),pop:eth_dst,3),dec_ttl(1),resubmit(,0)",
]
SECOND_TABLE = step(LINE, "table=1,ip,nw_dst=10.0.0.0/8,actions=2") + step(
    LINE, "table=1,priority=0,actions=3"
)


def rewrites(*actions: Any) -> bytes:
    encoded = bytearray()
    for action in actions:
        action.serialize(encoded, len(encoded))
    return step(REWRITES, bytes(encoded))


def from_kernel(frame: bytes, gso: int, start: int, offset: int, tag: int = 0) -> bytes:
    header = struct.pack("=BBHHHH", start > 0, gso, 0, 8, start, offset)
    return step(KERNEL_FRAME, struct.pack("!HH", tag, 5) + header + frame)


def seeds() -> Iterator[bytes]:
    tags = rewrites(
        parser.OFPActionPushVlan(),
        parser.OFPActionPopVlan(),
        parser.OFPActionPushMpls(),
        parser.OFPActionCopyTtlOut(),
        parser.OFPActionDecMplsTtl(),
        parser.OFPActionCopyTtlIn(),
        parser.OFPActionPopMpls(),
        parser.OFPActionPushPbb(0x88E7),
        parser.OFPActionPopPbb(),
        parser.OFPActionSetNwTtl(9),
        parser.OFPActionDecNwTtl(),
    )
    rules = [step(LINE, f"actions={edit}") + SECOND_TABLE for edit in EDITS]
    for field in FIELDS:
        yield step(REWRITES, b"".join(field.assignments())) + step(FRAME, FRAMES[field.frame])
    for number, (name, frame) in enumerate(FRAMES.items()):
        yield tags + step(LINE, f"{name},actions={EDITS[number % len(EDITS)]}") + SECOND_TABLE + step(
            FRAME, frame
        )
    groups = b"".join(step(LINE, group) for group in GROUPS)
    for number, flow in enumerate(FLOWS):
        frames = (
            step(FRAME, FRAMES["udp"])
            + step(FLAP, argument=1)
            + step(FRAME, list(FRAMES.values())[number % len(FRAMES)])
        )
        yield groups * ("group" in flow) + step(LINE, METERS[0]) * ("meter" in flow) + step(
            LINE, flow
        ) + frames
    for flow in EXTENSIONS:
        frame = step(FRAME, FRAMES.get(flow.split(",")[0], FRAMES["udp"]))
        yield step(LINE, METERS[0]) + step(LINE, flow) + SECOND_TABLE + frame + step(
            PAUSE, argument=1
        ) + frame
    for rule in rules:
        yield rule + from_kernel(FRAMES["tcp"], GSO_TCP_4, 34, 16, tag=0x8100)
        yield rule + from_kernel(FRAMES["tcp6"], GSO_TCP_6, 0, 0)
        yield rule + from_kernel(FRAMES["udp"], GSO_UDP, 34, 6)
        yield rule + from_kernel(TUNNELLED, GSO_TCP_4, 84, 16)
        yield rule + from_kernel(FRAMES["sctp"], NO_GSO, 34, 8)
    yield rules[0] + step(KERNEL_FRAME, bytes(14) + FRAMES["udp"], 255)
    # Enough rules for each lookup structure.
    for match in (
        "udp,udp_dst={n}",
        "ip,nw_dst=10.0.0.0/{n},priority={n}",
        "udp,nw_src=10.0.0.1/{n},udp_src={n}/{n}",
    ):
        many = b"".join(step(LINE, match.format(n=n) + ",actions=2") for n in range(1, 33))
        yield many + step(PAUSE, argument=20) * 3 + step(FRAME, FRAMES["udp"])
