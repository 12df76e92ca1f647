"""eTDP and SHP for scapy, bound to EtherType 0x88B5 on import, and HDDP's layers by their own names.

docs/frames.md explains the fields.
"""

from __future__ import annotations

import hmac
from typing import Any

from scapy.fields import (
    BitField,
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
    ShortField,
    StrLenField,
    XByteField,
    XIntField,
    XLongField,
)
from scapy.layers.l2 import Ether
from scapy.packet import Packet, Padding, Raw, bind_layers

from knit.scapy_hddp import (  # noqa: F401
    HDDP,
    HDDP_ETHERTYPE,
    HDDPArrays,
    HDDPDescription,
    HDDPDevice,
    HDDPHeard,
    HDDPLoss,
    HDDPNote,
    HDDPParent,
    HDDPTrailer,
)

ETHERTYPE, GROUP_MAC, PROTOCOL, HEADER_SIZE, SIGNATURE_SIZE = 0x88B5, "01:80:c2:00:00:0e", 0x54, 4, 16
PDU_NAMES = (
    "topoRequest echoReply topoReply topoUpdate replyUpdate ack challenge parcel fragment probe rollCall"
)
PDUS = dict(enumerate(PDU_NAMES.split(), 1))
TOPO_REQUEST, ECHO_REPLY, TOPO_REPLY, PARCEL, FRAGMENT, PROBE = 1, 2, 3, 8, 9, 10


def top_flags(name: str, names: str) -> Any:
    """A byte of flags, named from its highest bit down."""
    return FlagsField(name, 0, 8, {0x80 >> bit: flag for bit, flag in enumerate(names.split())})


def tlv_fields(kind: int, *fields: Any, subtype: int = 1) -> list[Any]:
    return [ByteField("type", kind), ByteField("length", None), ByteField("subtype", subtype), *fields]


class TLV(Packet):
    """One of an unknown type. Dissecting gives the class that the type asks for."""

    fields_desc = tlv_fields(0, StrLenField("value", b"", length_from=lambda tlv: tlv.length - 1))

    def post_build(self, built: bytes, payload: bytes) -> bytes:
        length = bytes([len(built) - 2]) if self.length is None else built[1:2]
        return built[:1] + length + built[2:] + payload

    def extract_padding(self, rest: bytes) -> tuple[bytes, bytes]:
        return b"", rest


class NodeID(TLV):
    fields_desc = tlv_fields(1, MACField("id", None))


class NodePort(TLV):
    fields_desc = tlv_fields(2, ShortField("port", 1))


class NeighbourID(TLV):
    fields_desc = tlv_fields(3, MACField("id", None))


class NeighbourPort(TLV):
    fields_desc = tlv_fields(4, ShortField("port", 1))


class LinkDelay(TLV):
    """Subtypes 1, 2 and 3 are seconds, milliseconds and microseconds."""

    fields_desc = tlv_fields(5, IntField("delay", 0), subtype=3)


class Stamp(TLV):
    fields_desc = tlv_fields(
        16,
        top_flags("flags", "wants_answer is_answer is_urgent"),
        MACField("node", None),
        ShortField("port", 1),
        XLongField("nonce", 1),
        BitField("serial", 1, 48),
        XLongField("peer_nonce", 0),
        BitField("heard", 0, 48),
    )


class AddressedStamp(Stamp):
    """On a shared segment."""

    fields_desc = [
        *Stamp.fields_desc,
        ShortField("from_port", 1),
        MACField("to_node", None),
        ShortField("to_port", 0),
    ]


class Position(TLV):
    fields_desc = tlv_fields(
        17,
        top_flags("flags", "attached child pruned reported bfd drains"),
        MACField("root", None),
        XIntField("root_boot", 0),
        IntField("round", 0),
        IntField("period_ms", 5000),
        XLongField("rank", 1 << 63),
        XLongField("wanted_rank", 0),
    )


class Record(TLV):
    fields_desc = tlv_fields(
        18,
        ByteEnumField("kind", 3, {1: "root", 2: "switch", 3: "agent"}),
        XIntField("boot", 1),
        IntField("version", 1),
        ByteField("part", 0),
        ByteField("parts", 1),
        MACField("root", None),
        XIntField("root_boot", 0),
        IntField("period_ms", 5000),
        ShortField("parent_port", 0),
        ShortField("failed_port", 0),
        XLongField("dpid", 0),
    )


class Signature(TLV):
    fields_desc = tlv_fields(
        19, StrLenField("value", bytes(SIGNATURE_SIZE), length_from=lambda _: SIGNATURE_SIZE)
    )


class LinkFlags(TLV):
    fields_desc = tlv_fields(
        20, top_flags("flags", "drained loses_long_frames shared tunnel"), ShortField("real_port", 0)
    )


class Abilities(TLV):
    fields_desc = tlv_fields(21, ShortField("mtu", 1500), XIntField("key_print", 0))


class NodeFlags(TLV):
    fields_desc = tlv_fields(22, top_flags("flags", "takes_commands lacks_controller"))


class NodeName(TLV):
    fields_desc = tlv_fields(23, StrLenField("text", b"", length_from=lambda tlv: tlv.length - 1))


class NodeAddress(TLV):
    """Four or sixteen bytes."""

    fields_desc = tlv_fields(24, StrLenField("address", bytes(4), length_from=lambda tlv: tlv.length - 1))


def counted_text(name: str) -> list[Any]:
    return [
        FieldLenField(f"{name}_size", None, length_of=name, fmt="B"),
        StrLenField(name, b"", length_from=lambda layer: layer.getfieldval(f"{name}_size")),
    ]


class PortDetails(TLV):
    fields_desc = tlv_fields(
        25,
        ShortField("port", 1),
        top_flags("flags", "up edge drained"),
        ByteField("problem", 0),
        ShortField("mtu", 1500),
        MACField("mac", None),
        *counted_text("port_name"),
    )


class DeviceAddress(Packet):
    fields_desc = counted_text("address")

    def extract_padding(self, rest: bytes) -> tuple[bytes, bytes]:
        return b"", rest


class AttachedDevice(TLV):
    fields_desc = tlv_fields(
        26,
        ShortField("port", 1),
        MACField("id", None),
        ShortField("device_type", 257),
        ByteEnumField("source", 1, {1: "lldp", 2: "neighbour-table"}),
        IntField("age", 0),
        *counted_text("device_name"),
        *counted_text("port_name"),
        FieldLenField("n_addresses", None, count_of="addresses", fmt="B"),
        PacketListField("addresses", [], DeviceAddress, count_from=lambda tlv: tlv.n_addresses),
    )


KNOWN_TLVS = {
    bytes(kind())[:2]: kind for kind in [*TLV.__subclasses__(), AddressedStamp]
}  # by type and length
TLVS_OF_ANY_LENGTH = {bytes(kind())[0]: kind for kind in (NodeName, NodeAddress, PortDetails, AttachedDevice)}


def choose_tlv(frame: Packet, read: list[Any], last: Packet | None, rest: bytes) -> Any:
    """In a routed message, a fragment and a probe, only the stamp is a TLV."""
    if isinstance(frame, ETDP) and frame.pdu in (PARCEL, FRAGMENT, PROBE) and last is not None:
        return {PARCEL: Parcel, FRAGMENT: Fragment, PROBE: Probe}[frame.pdu]
    return KNOWN_TLVS.get(rest[:2], TLVS_OF_ANY_LENGTH.get(rest[0], TLV)) if rest else None


def count_tlv_bytes(frame: Packet) -> int:
    return int(frame.length) - HEADER_SIZE - {TOPO_REQUEST: 6, ECHO_REPLY: 1, TOPO_REPLY: 1}.get(frame.pdu, 0)


class ETDP(Packet):
    """`indicator` is the association bit of an echoReply, or the pruning bit of a topoReply."""

    fields_desc = [
        XByteField("protocol", PROTOCOL),
        ByteEnumField("pdu", TOPO_REQUEST, PDUS),
        ShortField("length", None),
        ConditionalField(MACField("root", None), lambda frame: frame.pdu == TOPO_REQUEST),
        PacketListField("tlvs", [], next_cls_cb=choose_tlv, length_from=count_tlv_bytes),
        ConditionalField(top_flags("indicator", "set"), lambda frame: frame.pdu in (ECHO_REPLY, TOPO_REPLY)),
    ]

    def post_build(self, built: bytes, payload: bytes) -> bytes:
        length = len(built).to_bytes(2) if self.length is None else built[2:HEADER_SIZE]
        return built[:2] + length + built[HEADER_SIZE:] + payload

    def guess_payload_class(self, payload: bytes) -> Any:
        return Signature if KNOWN_TLVS.get(payload[:2]) is Signature else Padding

    def signed(self, key: bytes) -> Packet:
        unsigned = self.copy()
        unsigned.remove_payload()
        return unsigned / Signature(value=hmac.digest(key, bytes(unsigned), "sha256")[:SIGNATURE_SIZE])


class Fragment(Packet):
    """A piece of a frame of `size` bytes follows. Like a probe, it follows the stamp in `tlvs`."""

    fields_desc = [ShortField("offset", 0), ShortField("size", 1514)]


class Probe(Packet):
    fields_desc = [ShortField("mtu", 1500)]


class Parcel(Packet):
    """A routed message. It follows the stamp in `tlvs`."""

    fields_desc = [
        ByteEnumField("kind", 1, {1: "segment", 2: "move", 3: "map request", 4: "map reply", 5: "command"}),
        top_flags("flags", "climbs traced"),
        ShortField("hops_left", 360),
        FieldLenField("n_ahead", None, count_of="ahead", fmt="B"),
        FieldLenField("n_back", None, count_of="back", fmt="B"),
        FieldListField("ahead", [], ShortField("", 0), count_from=lambda parcel: parcel.n_ahead),
        FieldListField("back", [], ShortField("", 0), count_from=lambda parcel: parcel.n_back),
    ]


class Segment(Packet):
    fields_desc = [
        top_flags(
            "flags", "opens closes wants_ack wants_resend chooses controller_4 controller_2 controller_1"
        ),
        MACField("node", None),
        XLongField("stream", 0),
        BitField("offset", 0, 48),
        BitField("received", 0, 48),
        IntField("window", 65536),
    ]

    def guess_payload_class(self, payload: bytes) -> Any:
        return Raw


class Move(Packet):
    fields_desc = [MACField("node", None), XIntField("root_boot", 0), ShortField("port", 1)]


class MoveFlags(Packet):
    fields_desc = [ByteField("changes_root", 0)]


class MapExchange(Packet):
    fields_desc = [
        MACField("root", None),
        XIntField("root_boot", 0),
        LongField("since", 0),
        LongField("until", 0),
        ByteField("has_more", 0),
        PacketListField("tlvs", [], next_cls_cb=choose_tlv),
    ]


bind_layers(Ether, ETDP, type=ETHERTYPE, dst=GROUP_MAC)
bind_layers(Parcel, Segment, kind=5)
bind_layers(Parcel, Segment, kind=1)
bind_layers(Move, MoveFlags)
bind_layers(Parcel, Move, kind=2)
bind_layers(Parcel, MapExchange, kind=4)
bind_layers(Parcel, MapExchange, kind=3)
