"""Bucket IDs, the commands for single buckets, and selection methods: as messages, and as text."""

import struct
from collections.abc import Iterator

from .messages import extension, nicira_request, padded, properties
from .openflow import ANY, ARRIVALS, LINE, raw, say
from .script import step
from .text import COMMAND, FILE_OF

INSERT, REMOVE, ADD_OR_MODIFY = 3, 5, 0x8000
FIRST, LAST = 0xFFFFFFFD, 0xFFFFFFFE
HASHED = bytes.fromhex("80001804 ffffff00 00010004 000000ff 80000004 ffffffff")  # ip_dst, reg0 and in_port
LINES = [
    "add_or_mod group_id=1,type=select,selection_method=hash,selection_method_param=7,"
    "fields(ip_dst=255.255.255.0,reg0=0xff,in_port,vlan_vid),bucket=bucket_id:5,weight:9,load:1->reg0[2],2",
    "insert_bucket group_id=1,command_bucket_id=5,bucket=resubmit(,1),bucket=bucket_id:9,watch_port:3,3",
    "remove_bucket group_id=1,command_bucket_id=first",
    "modify group_id=1,type=select,selection_method=dp_hash,bucket=2",
]


def group_mod(version: int, command: int, place: int, numbers: list[int], rest: bytes = b"") -> bytes:
    output = struct.pack("!HHHH", 0, 8, 2, 0) if version == 1 else struct.pack("!HHIH6x", 0, 16, 2, 0)
    buckets = b""
    for number in numbers:
        terms = properties((0, b"\0\3"), (1, struct.pack("!I", 2)), (2, struct.pack("!I", ANY)))
        body = output + terms * (number % 2)
        buckets += struct.pack("!HHI", 8 + len(body), len(output), number) + body
    body = struct.pack("!HBxIH2xI", command, 1, 1, len(buckets), place) + buckets + rest
    return extension(1, 31, body) if version == 1 else raw(version, 15, body)


def message_seeds(version: int) -> Iterator[bytes]:
    """For OpenFlow 1.0 or 1.5."""
    one_group = struct.pack("!I4x", 1)
    dump = nicira_request(8, one_group) if version == 1 else raw(version, 18, b"\0\7" + bytes(6) + one_group)
    for name, fields in (b"hash", HASHED), (b"dp_hash", b""):
        method = padded(struct.pack("!HHII4x16sQ", 0xFFFF, 40 + len(fields), 0x154D, 1, name, 7) + fields)
        start = say(group_mod(version, ADD_OR_MODIFY, ANY, [5, 0], method)) + step(LINE, "actions=group:1")
        for place in FIRST, LAST, 5, ANY:
            edits = group_mod(version, INSERT, place, [2, 3]), group_mod(version, REMOVE, place, [])
            yield start + say(*edits, dump) + ARRIVALS


def text_seeds() -> Iterator[bytes]:
    tracing = step(COMMAND, "add-flow\tactions=group:1") + step(COMMAND, "trace\tin_port=1,udp")
    for count in range(1, 1 + len(LINES)):
        yield step(FILE_OF, "\n".join(LINES[:count]), 1) + tracing
    for command in "insert-buckets", "remove-buckets":
        yield step(FILE_OF, LINES[0], 1) + step(COMMAND, f"{command}\tgroup_id=1,command_bucket_id=last")
