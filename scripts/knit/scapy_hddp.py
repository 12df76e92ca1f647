"""HDDP for scapy, bound to EtherType 0xFFAA on import. docs/frames.md explains the fields."""

from __future__ import annotations

import socket
import struct
from typing import Any

from scapy.fields import (
    ByteEnumField,
    ByteField,
    ConditionalField,
    FieldLenField,
    FieldListField,
    FlagsField,
    IntField,
    LongField,
    MACField,
    PacketListField,
    ShortEnumField,
    ShortField,
    StrField,
    StrFixedLenField,
    StrLenField,
    XLongField,
)
from scapy.layers.l2 import Ether
from scapy.packet import Packet, Padding, bind_bottom_up, bind_top_down

HDDP_ETHERTYPE, MAGIC, ARRAY_LENGTH, REPLY = 0xFFAA, b"Knit", 31, 2
OPCODES = {1: "request", 2: "reply", 3: "hello"}
TYPES = {1: "switch", 2: "bridge", 3: "sensor", 256: "gateway", 257: "host"}
ARRAYS = struct.Struct("!" + "".join(f"{ARRAY_LENGTH}{code}" for code in "HQII"))


class HDDPDevice(Packet):
    fields_desc = [
        ShortEnumField("type", 1, TYPES),
        XLongField("id", 0),
        IntField("in_port", 0),
        IntField("out_port", 0),
    ]

    def extract_padding(self, rest: bytes) -> tuple[bytes, bytes]:
        return b"", rest


def count_listed(frame: Packet) -> int:
    return int(frame.count) if frame.opcode == REPLY else 1


def header_fields() -> list[Any]:
    return [ShortEnumField("opcode", 1, OPCODES), FieldLenField("count", None, count_of="devices")]


class HDDP(Packet):
    """The paper's form. Dissecting gives HDDPArrays for the other."""

    match_subclass = True
    fields_desc = [*header_fields(), PacketListField("devices", [], HDDPDevice, count_from=count_listed)]

    @classmethod
    def dispatch_hook(cls, body: bytes = b"", *args: Any, **kwargs: Any) -> Any:
        if len(body) < 4 + ARRAYS.size:
            return cls
        opcode, count, *types = struct.unpack_from(f"!{2 + ARRAY_LENGTH}H", body)
        n_filled = (types + [0]).index(0)
        has_arrays = n_filled >= (count if opcode == REPLY else 1) and not any(types[n_filled:])
        return HDDPArrays if has_arrays else cls

    def guess_payload_class(self, payload: bytes) -> Any:
        return HDDPTrailer if payload.startswith(MAGIC) else Padding


class DeviceArraysField(PacketListField):
    def addfield(self, frame: Packet, built: bytes, devices: list[Packet]) -> bytes:
        rows = devices + [HDDPDevice(type=0)] * (ARRAY_LENGTH - len(devices))
        values = (row.getfieldval(field.name) for field in HDDPDevice.fields_desc for row in rows)
        return built + ARRAYS.pack(*values)

    def getfield(self, frame: Packet, rest: bytes) -> tuple[bytes, list[Packet]]:
        values = ARRAYS.unpack_from(rest)
        rows = [struct.pack("!HQII", *values[i::ARRAY_LENGTH]) for i in range(count_listed(frame))]
        return rest[ARRAYS.size :], list(map(HDDPDevice, rows))


class HDDPArrays(HDDP):
    """The ONOS application's form, with the same fields."""

    fields_desc = [*header_fields(), DeviceArraysField("devices", [], HDDPDevice)]


def note_fields(kind: int, *fields: Any) -> list[Any]:
    return [ByteField("type", kind), ShortField("length", None), *fields]


class HDDPNote(Packet):
    """One of an unknown type. Dissecting a trailer gives the class that the type asks for."""

    fields_desc = note_fields(255, StrField("value", b""))

    def do_dissect(self, rest: bytes) -> bytes:
        end = 3 + int.from_bytes(rest[1:3])
        super().do_dissect(rest[:end])
        return rest[end:]

    def post_build(self, built: bytes, payload: bytes) -> bytes:
        length: int = len(built) - 3 if self.length is None else self.length
        return built[:1] + length.to_bytes(2) + built[3:] + payload

    def guess_payload_class(self, rest: bytes) -> Any:
        return Padding


class HDDPParent(HDDPNote):
    fields_desc = note_fields(1, MACField("mac", None))


class HDDPHeard(HDDPNote):
    fields_desc = note_fields(2, FieldListField("macs", [], MACField("", None)))


class HDDPDescription(HDDPNote):
    fields_desc = note_fields(
        3,
        XLongField("id", 0),
        FieldLenField("n_radios", None, count_of="radios", fmt="B"),
        FieldListField("radios", [], ShortField("", 0), count_from=lambda note: note.n_radios),
        StrField("device_name", b""),
    )


def names_neighbour(loss: Packet) -> bool:
    return bool(loss.length > 12) if loss.length is not None else loss.fields.get("neighbour") is not None


class HDDPLoss(HDDPNote):
    """Without a neighbour, it is of all on the port."""

    fields_desc = note_fields(
        4,
        XLongField("id", 0),
        IntField("port", 1),
        ConditionalField(XLongField("neighbour", None), names_neighbour),
    )


def counted_text(name: str) -> list[Any]:
    return [
        FieldLenField(f"{name}_length", None, length_of=name, fmt="B"),
        StrLenField(name, b"", length_from=lambda packet: packet.getfieldval(f"{name}_length")),
    ]


class AddressField(StrField):
    """An IPv4 or IPv6 address after its size. One of another size stays as bytes."""

    FAMILIES = {4: socket.AF_INET, 16: socket.AF_INET6}

    def any2i(self, note: Packet, address: str | bytes) -> str | bytes:
        return address

    def addfield(self, note: Packet, built: bytes, address: str | bytes) -> bytes:
        if isinstance(address, str):
            address = socket.inet_pton(socket.AF_INET6 if ":" in address else socket.AF_INET, address)
        return built + bytes([len(address)]) + address

    def getfield(self, note: Packet, rest: bytes) -> tuple[bytes, str | bytes]:
        address = rest[1 : 1 + rest[0]]
        family = self.FAMILIES.get(len(address))
        return rest[1 + rest[0] :], socket.inet_ntop(family, address) if family else address


def address_fields() -> list[Any]:
    return [
        FieldLenField("n_addresses", None, count_of="addresses", fmt="B"),
        FieldListField("addresses", [], AddressField("", b""), count_from=lambda note: note.n_addresses),
    ]


class HDDPPortName(Packet):
    fields_desc = [ShortField("port", 1), *counted_text("port_name")]

    def extract_padding(self, rest: bytes) -> tuple[bytes, bytes]:
        return b"", rest


class HDDPDetails(HDDPNote):
    fields_desc = note_fields(
        5,
        XLongField("id", 0),
        ShortField("n_attached", 0),
        *address_fields(),
        PacketListField("ports", [], HDDPPortName),
    )


class HDDPAttached(HDDPNote):
    fields_desc = note_fields(
        6,
        XLongField("id", 0),
        ShortField("port", 1),
        MACField("mac", None),
        ShortEnumField("device_type", 3, TYPES),
        ByteEnumField("found_by", 1, {1: "lldp", 2: "neighbour-table"}),
        IntField("age_ms", 0),
        *address_fields(),
        *counted_text("device_name"),
        *counted_text("port_name"),
    )


class HDDPSignature(HDDPNote):
    fields_desc = note_fields(7, LongField("asked_at_ms", 0), StrFixedLenField("digest", bytes(16), 16))


KNOWN_NOTES = {kind().type: kind for kind in HDDPNote.__subclasses__()}


def choose_note(trailer: Packet, read: list[Any], last: Packet | None, rest: bytes) -> Any:
    return KNOWN_NOTES.get(rest[0], HDDPNote) if rest and rest[0] else None


class HDDPTrailer(Packet):
    fields_desc = [
        StrFixedLenField("magic", MAGIC, len(MAGIC)),
        FlagsField("flags", 0, 8, {0x80: "sealed", 0x40: "changed", 0x20: "answer"}),
        MACField("asker", None),
        IntField("round", 1),
        IntField("period_ms", 5000),
        ShortField("hops", 1),
        PacketListField("notes", [], next_cls_cb=choose_note),
    ]

    def guess_payload_class(self, payload: bytes) -> Any:
        return Padding


bind_bottom_up(Ether, HDDP, type=HDDP_ETHERTYPE)
for form in HDDP, HDDPArrays:
    bind_top_down(Ether, form, type=HDDP_ETHERTYPE, dst="ff:ff:ff:ff:ff:ff")
