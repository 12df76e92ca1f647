"""HDDP's frames, as a controller reads and writes them. docs/frames.md gives the bytes.

Addresses and IDs are integers.
"""

from __future__ import annotations

import struct
from dataclasses import dataclass, field
from typing import NamedTuple

ETHERTYPE, BROADCAST = 0xFFAA, (1 << 48) - 1
REQUEST, REPLY, HELLO = 1, 2, 3
SDN, BRIDGE, GATEWAY, HOST = 1, 2, 256, 257
SEALED, CHANGED = 0x80, 0x40
PARENT, HEARD, DESCRIPTION, LOSS, SIGNATURE = 1, 2, 3, 4, 7
DIGEST_SIZE = 16

MAGIC = b"Knit"
MIN_SIZE, MAX_SIZE, ARRAY_LENGTH, MAX_NAME_SIZE, MAX_RADIOS = 60, 1514, 31, 63, 8
HEADER = struct.Struct("!6s6sHHH")
TUPLE = struct.Struct("!HQII")
ARRAYS = struct.Struct(f"!{ARRAY_LENGTH}H{ARRAY_LENGTH}Q{2 * ARRAY_LENGTH}I")
TRAILER = struct.Struct("!4sB6sIIH")
NOTE_HEADER = struct.Struct("!BH")
SIGNATURE_VALUE = struct.Struct(f"!Q{DIGEST_SIZE}s")


class Malformed(Exception):
    pass


class Device(NamedTuple):
    type: int
    id: int
    in_port: int
    out_port: int


class Description(NamedTuple):
    id: int
    radios: frozenset[int] = frozenset()  # its wireless ports
    name: bytes = b""  # as it came


class Loss(NamedTuple):
    id: int
    port: int
    neighbour: int | None = None  # None for all on the port


@dataclass
class Trailer:
    asker: int
    round: int
    period_ms: int
    flags: int = 0
    hops: int = 1
    notes: list[tuple[int, bytes]] = field(default_factory=list)

    def values_of(self, note_type: int) -> list[bytes]:
        return [value for found, value in self.notes if found == note_type]


@dataclass
class Frame:
    opcode: int
    devices: list[Device]
    trailer: Trailer | None
    count: int = 1  # A request counts the devices that it has passed, and lists only the first.
    has_arrays: bool = False  # as the ONOS application's frames have, in place of the paper's tuples
    destination: int = BROADCAST
    source: int = 0
    digest_offset: int = 0  # in the bytes that were decoded; 0 if they were not signed


def is_hddp(data: bytes) -> bool:
    return int.from_bytes(data[12:14]) == ETHERTYPE


def _has_arrays(body: bytes, n_listed: int) -> bool:
    """31 tuples are as long as the arrays, but only the arrays start with a run of types and then zeros."""
    if len(body) < ARRAYS.size:
        return False
    types = struct.unpack_from(f"!{ARRAY_LENGTH}H", body)
    n_types = ARRAY_LENGTH - types.count(0)
    return n_types >= n_listed and all(types[:n_types])


def _decode_trailer(rest: bytes) -> Trailer | None:
    """Anything else after the devices is padding, and so is a note of type 0."""
    if not rest.startswith(MAGIC):
        return None
    _, flags, asker, number, period_ms, hops = TRAILER.unpack_from(rest)
    trailer, at = Trailer(int.from_bytes(asker), number, period_ms, flags, hops), TRAILER.size
    while at < len(rest) and rest[at]:
        note_type, size = NOTE_HEADER.unpack_from(rest, at)
        at += NOTE_HEADER.size + size
        if at > len(rest):
            raise Malformed
        trailer.notes.append((note_type, rest[at - size : at]))
    return trailer


def _find_digest(trailer: Trailer, trailer_offset: int) -> int:
    """Nothing signs what follows a signature, so only the last note can be one."""
    notes = trailer.notes
    if not notes or notes[-1][0] != SIGNATURE or len(notes[-1][1]) != SIGNATURE_VALUE.size:
        return 0
    notes_size = sum(NOTE_HEADER.size + len(value) for _, value in notes)
    return trailer_offset + TRAILER.size + notes_size - DIGEST_SIZE


def decode(data: bytes) -> Frame:
    """Raises Malformed, and nothing else."""
    try:
        destination, source, ethertype, opcode, count = HEADER.unpack_from(data)
        body, n_listed = data[HEADER.size :], count if opcode == REPLY else 1
        if has_arrays := _has_arrays(body, n_listed):
            columns, size = ARRAYS.unpack_from(body), ARRAYS.size
            devices = [Device(*columns[i::ARRAY_LENGTH]) for i in range(n_listed)]
        else:
            size = n_listed * TUPLE.size
            devices = [Device(*TUPLE.unpack_from(body, at)) for at in range(0, size, TUPLE.size)]
        trailer = _decode_trailer(body[size:])
    except struct.error as error:
        raise Malformed from error
    if len(data) > MAX_SIZE or ethertype != ETHERTYPE or source[0] & 1:
        raise Malformed
    if opcode not in (REQUEST, REPLY, HELLO) or count == 0 or not all(device.type for device in devices):
        raise Malformed
    addresses = int.from_bytes(destination), int.from_bytes(source)
    digest_offset = _find_digest(trailer, HEADER.size + size) if trailer else 0
    return Frame(opcode, devices, trailer, count, has_arrays, *addresses, digest_offset)


def encode(frame: Frame, asked_at_ms: int | None = None) -> bytes:
    """With a time, it ends in a signature whose digest is zeros."""
    addresses = frame.destination.to_bytes(6), frame.source.to_bytes(6)
    data = HEADER.pack(*addresses, ETHERTYPE, frame.opcode, frame.count)
    if frame.has_arrays:
        rows = frame.devices + [Device(0, 0, 0, 0)] * (ARRAY_LENGTH - len(frame.devices))
        data += ARRAYS.pack(*(value for column in zip(*rows) for value in column))
    else:
        data += b"".join(TUPLE.pack(*device) for device in frame.devices)
    if trailer := frame.trailer:
        asker = trailer.asker.to_bytes(6)
        data += TRAILER.pack(MAGIC, trailer.flags, asker, trailer.round, trailer.period_ms, trailer.hops)
        data += b"".join(NOTE_HEADER.pack(kind, len(value)) + value for kind, value in trailer.notes)
        if asked_at_ms is not None:
            data += NOTE_HEADER.pack(SIGNATURE, SIGNATURE_VALUE.size) + SIGNATURE_VALUE.pack(asked_at_ms, b"")
    return data.ljust(MIN_SIZE, b"\0")


def names_parent(request: Frame, mac: int) -> bool:
    """Whether its sender has locked on that address."""
    parents = request.trailer.values_of(PARENT) if request.trailer else []
    return bool(parents) and parents[0][:6] == mac.to_bytes(6)


def read_descriptions(trailer: Trailer) -> list[Description]:
    """Without those that are malformed."""
    descriptions = []
    for value in trailer.values_of(DESCRIPTION):
        if len(value) > 8 and value[8] <= MAX_RADIOS and len(value) >= (name_at := 9 + 2 * value[8]):
            device_id, *radios = struct.unpack_from(f"!Qx{value[8]}H", value)
            name = value[name_at : name_at + MAX_NAME_SIZE].partition(b"\0")[0]
            descriptions.append(Description(device_id, frozenset(radios), name))
    return descriptions


def read_losses(trailer: Trailer) -> list[Loss]:
    """Without those that are malformed."""
    return [
        Loss(*struct.unpack_from("!QI" if len(value) == 12 else "!QIQ", value))
        for value in trailer.values_of(LOSS)
        if len(value) == 12 or len(value) >= 20
    ]
