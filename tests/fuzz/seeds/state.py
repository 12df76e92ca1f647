"""State files for fuzz_state.c, written from docs/state.md."""

import struct
from collections.abc import Iterator
from pathlib import Path

from .fields import FIELDS
from .samples import FLOWS, FRAMES, GROUPS, UDP_FRAME
from .script import step

BLOCK, BYTES, DAMAGE, CUT, FRAME, PAUSE, LINE = range(7)
SAMPLE = Path(__file__).parents[2] / "system" / "samples" / "state-1" / "state"
HEADER_SIZE = 24
ANY = 0xFFFFFFFF
LOOSE = 0x80


def counted(form: str, items: list[bytes]) -> bytes:
    return struct.pack(form, len(items)) + b"".join(items)


def stored_fields(oxms: bytes) -> list[bytes]:
    fields = []
    while oxms:
        number, size = oxms[2], oxms[3]
        fields.append(oxms[2:3] + oxms[4 + 2 * (number == 0) : 4 + size])  # a port takes two bytes
        oxms = oxms[4 + size :]
    return fields


def output(port: int, controller_id: int = 0) -> bytes:
    return struct.pack("!BHHH", 0, port, 0, controller_id)


def place(oxms: bytes = b"", table: int = 0) -> bytes:
    return struct.pack("!BH", table, 9) + counted("!B", stored_fields(oxms))


def flow(where: bytes, actions: list[bytes], effects: bytes = b"\0", hard_timeout: int = 0) -> bytes:
    settings = struct.pack("!QBHHHQ", 7, 1, 2, 3, hard_timeout, 1 << 62)
    return b"\1" + where + settings + effects + counted("!H", actions)


def group(number: int, kind: int, *actions: bytes, watched: int = ANY) -> bytes:
    terms = struct.pack("!HHIB", kind == 1, 2 if kind == 3 else 0xFFFF, watched, watched != ANY)
    return struct.pack("!BIB", 3, number, kind) + counted("!H", [terms + counted("!H", [a]) for a in actions])


def configuration(features: bytes = b"") -> bytes:
    tables = counted("!B", [bytes([0, 3, 10, 20])])
    body = b"\1\0\x20" + tables + counted("!H", [struct.pack("!H16sI", 2, b"p2", 0x21)]) + features
    return struct.pack("!BI", 7, len(body)) + body


def blocks(*records: bytes) -> bytes:
    return b"".join(step(BLOCK, record, 1) for record in records)


def seeds() -> Iterator[bytes]:
    arrival = step(FRAME, UDP_FRAME)
    for field in FIELDS:
        first, second = (field.encode(value) for value in field.values()[:2])
        setting = [b"\x19" + each for each in stored_fields(second)]
        plain = flow(place(field.prerequisites), [*setting, output(2)])
        masked = flow(place(field.prerequisites + field.encode(1, 1), table=1), [])
        yield blocks(plain, flow(place(field.prerequisites + first), [])) + step(FRAME, FRAMES[field.frame])
        yield blocks(masked)
    meter = struct.pack("!BIH", 5, 1, 0xE) + counted("!B", [struct.pack("!HIIB", 2, 1, 1, 1)])
    every_effect = struct.pack("!BIQQB", 31, 1, 1, 3, 1)
    yield blocks(
        meter, flow(place(), [output(2)], every_effect) + counted("!H", [output(3)]), meter
    ) + arrival
    yield blocks(meter, struct.pack("!BI", 6, 1), flow(place(), []), b"\2" + place())
    to_group = struct.pack("!BI", 22, 1)
    for kind in range(4):
        groups = (
            group(1, kind, output(2)),
            group(2, 3, to_group, output(3), watched=1),
            group(1, 0, output(3)),
        )
        yield blocks(*groups, flow(place(), [to_group]), struct.pack("!BI", 4, 2)) + arrival
    tags = [
        b"\x11\x81\x00",
        b"\x12",
        b"\x13\x88\x47",
        b"\x0f\x09",
        b"\x14\x08\x00",
        b"\x18",
        output(0xFFFD, 7),
    ]
    old = [
        bytes([25 | LOOSE, 12, 0x10, 5]),
        struct.pack("!BI", 21, 1),
        output(3),
        bytes([21 | LOOSE, 0, 0, 0, 0]),
    ]
    yield blocks(flow(place(), tags, hard_timeout=1), flow(place(table=1), old)) + arrival + step(
        PAUSE, argument=40
    )
    yield blocks(flow(place(), [bytes([25 | LOOSE, 4]) + bytes(8)]))
    table = struct.pack("!HB5x32sQQII", 72, 0, b"first", 0, 0, 0, 2) + struct.pack("!HHI", 8, 8, 0x80000004)
    yield blocks(configuration(), flow(place(), [output(2)]))
    yield blocks(flow(place(), []), configuration(table))
    for ending in step(CUT, argument=3), step(BYTES, b"torn"), step(DAMAGE, b"\2", 11):
        yield blocks(meter) + step(BLOCK, meter) + ending
    yield b"".join(step(LINE, line) for line in [*GROUPS, FLOWS[9], "delete udp"])
    yield step(BYTES, SAMPLE.read_bytes()[HEADER_SIZE:]) + arrival
