"""Every OXM field with values and masks at its edges, which a change of a few bytes would seldom make."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass


def oxm(number: int, size: int, value: int, mask: int | None = None) -> bytes:
    payload = b"".join(part.to_bytes(size) for part in (value, mask) if part is not None)
    return struct.pack("!HBB", 0x8000, number << 1 | (mask is not None), len(payload)) + payload


def padded_tlv(kind: int, body: bytes, counts_padding: bool) -> bytes:
    padding = bytes(-(4 + len(body)) % 8)
    return struct.pack("!HH", kind, 4 + len(body) + counts_padding * len(padding)) + body + padding


@dataclass
class Field:
    number: int
    bits: int
    prerequisites: bytes
    frame: str  # one of the samples that has it

    def values(self) -> list[int]:
        telling = {5: [0x8100, 0x86DD, 0x8847], 6: [5], 10: [6, 58]}.get(self.number, [])
        return [0, (1 << self.bits) - 1, 1 << self.bits - 1, *telling]

    def encode(self, value: int, mask: int | None = None) -> bytes:
        return oxm(self.number, 4 if self.bits == 20 else -(-self.bits // 8), value, mask)

    def matches(self) -> Iterator[bytes]:
        for value in self.values():
            for mask in None, value, value | 1:
                yield padded_tlv(1, self.prerequisites + self.encode(value, mask), counts_padding=False)

    def assignments(self) -> list[bytes]:
        return [padded_tlv(25, self.encode(value), counts_padding=True) for value in self.values()]


def family(frame: str, widths: dict[int, int], *prerequisites: bytes) -> list[Field]:
    return [Field(number, bits, b"".join(prerequisites), frame) for number, bits in widths.items()]


IPV4, IPV6 = oxm(5, 2, 0x800), oxm(5, 2, 0x86DD)
ICMPV6 = IPV6 + oxm(10, 1, 58)
FIELDS = [
    *family("tcp,dl_vlan=5", {0: 32, 2: 64, 3: 48, 4: 48, 5: 16, 6: 13, 38: 64}),
    *family("tcp,dl_vlan=5", {7: 3}, oxm(6, 2, 0x1000, 0x1000)),
    *family("udp", {8: 6, 9: 2, 10: 8, 11: 32, 12: 32}, IPV4),
    *family("tcp6", {13: 16, 14: 16}, IPV6, oxm(10, 1, 6)),
    *family("udp", {15: 16, 16: 16}, IPV4, oxm(10, 1, 17)),
    *family("sctp", {17: 16, 18: 16}, IPV4, oxm(10, 1, 132)),
    *family("icmp", {19: 8, 20: 8}, IPV4, oxm(10, 1, 1)),
    *family("arp", {21: 16, 22: 32, 23: 32, 24: 48, 25: 48}, oxm(5, 2, 0x806)),
    *family("udp6", {8: 6, 10: 8, 26: 128, 27: 128, 28: 20, 39: 9}, IPV6),
    *family("icmp6,icmpv6_type=135", {29: 8, 30: 8}, ICMPV6),
    *family("icmp6,icmpv6_type=135", {31: 128, 32: 48}, ICMPV6, oxm(29, 1, 135)),
    *family("icmp6,icmpv6_type=136", {33: 48}, ICMPV6, oxm(29, 1, 136)),
    *family("mpls", {34: 20, 35: 3, 36: 1}, oxm(5, 2, 0x8847)),
    *family("eth_type=0x88e7", {37: 24, 41: 1}, oxm(5, 2, 0x88E7)),
]
