"""State files for fuzz_state.c, written from docs/state.md."""

import struct
from collections.abc import Iterator
from pathlib import Path

from .fields import FIELDS
from .samples import FLOWS, FRAMES, GROUPS, UDP_FRAME
from .script import step

BLOCK, BYTES, DAMAGE, CUT, FRAME, PAUSE, LINE = range(7)
SAMPLES = Path(__file__).parents[2] / "system" / "samples"
HEADER_SIZE = 24
ANY = 0xFFFFFFFF
LOOSE = 0x80
SPELLING = 127
OTHER_CLASS = 127 << 1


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


def register(number: int, has_mask: bool = False) -> bytes:
    return struct.pack("!BHBB", OTHER_CLASS | has_mask, 1, number, 4)


def bits(count: int, offset: int = 0, field: bytes = register(1)) -> bytes:
    return struct.pack("!HH", count, offset) + field


def data(contents: bytes) -> bytes:
    return struct.pack("!H", len(contents)) + contents


def extension_actions() -> Iterator[bytes]:
    choice = struct.pack("!BHB", 1, 7, 1)
    specs = [
        b"\0\0" + bits(48, field=b"\6") + bits(48, field=b"\x08"),
        b"\1\1" + bits(4, 4) + b"\0\4" + b"\1\5",
        b"\2\0\0\0" + bits(32, field=b"\0"),
    ]
    yield bytes([SPELLING, 1, 25]) + register(2) + bytes(4)
    yield b"\x1c" + bits(8) + bits(8, 8)
    yield struct.pack("!BI", 29, 1)
    yield b"\x20" + register(1) + b"\1\2" + b"\2\1\xff"
    yield struct.pack("!BHB", 33, 0xFFF8, 1)
    yield from (bytes([number]) + bits(16) for number in (34, 35))
    yield b"\x24" + bits(16) + b"\0\x80"
    yield struct.pack("!BHI", 37, 2, 20)
    yield b"\x26" + counted("!H", [b"\x26" + counted("!H", [b"\x12", output(3)]), output(2)])
    yield b"\x27" + data(bytes(range(22)))
    yield b"\x28"
    yield struct.pack("!BIBB", 41, 9, 0, 2)
    yield struct.pack("!BBBHQHHHHI", 42, 7, 1, 5, 6, 1, 2, 3, 4, 9) + bits(1, 31) + counted("!H", specs)
    yield struct.pack("!BHH", 43, 1, 2)
    yield b"\x2c" + choice + bits(8) + struct.pack("!HI", 3, 0)
    yield from (b"\x2d" + choice + destination + data(b"\0\2\0\3") for destination in (b"\0\0", bits(16)))
    yield struct.pack("!BH", 46, 60) + bits(1)
    yield b"\x2f" + data(b"\0\1\0\2")
    yield struct.pack("!BHHBBI", 48, 64, 0, 1, 1, 1) + data(b"user")


def format_2_records() -> Iterator[bytes]:
    for action in extension_actions():
        yield flow(place(), [action])
    key = struct.pack("!BHB", 0, 9, 1) + register(3, has_mask=True) + struct.pack("!II", 0, 0xF0)
    yield flow(key, [output(2)]) + b"\2" + key + flow(key, [output(3)])
    selection = struct.pack("!BQ", 1, 7) + counted("!H", [register(1) + b"\0\0\0\xff", b"\x14\xff"])
    buckets = [struct.pack("!IHHIB", 9 - n, n, 0xFFFF, ANY, 0) + counted("!H", [output(n)]) for n in (2, 3)]
    selecting = struct.pack("!BIBH", 8, 1, 1, 2) + selection + b"".join(buckets)
    yield selecting + flow(place(), [struct.pack("!BI", 22, 1)])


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
    for ending in step(CUT, argument=3), step(BYTES, b"torn"), step(DAMAGE, b"\3", 11):
        yield blocks(meter) + step(BLOCK, meter) + ending
    yield b"".join(step(LINE, line) for line in [*GROUPS, FLOWS[9], "delete udp"])
    for name in "state-1", "state-2":
        yield step(BYTES, (SAMPLES / name / "state").read_bytes()[HEADER_SIZE:]) + arrival
    for records in format_2_records():
        yield blocks(meter, records) + arrival
