"""Flow-mods with each of the extensions' fields and actions."""

import struct
from collections.abc import Iterator

from .fields import padded_tlv

NICIRA = 0x2320
NXT_FLOW_MOD = 13
EXPERIMENTER = 0xFFFF

REG0, REG1, XXREG1, ETH_SRC, VLAN_TCI = "00010004", "00010204", "0001e010", "00000406", "00000802"
TCP = "00000602 0800 00000c01 06"
MPLS = "00000602 8847"
MATCHES = [
    f"00000002 0001 {REG0} 00000001 00010308 00000001 00000003 80010208 0000000100000002",
    f"0001e120 {'01' * 16} {'03' * 16} 00014204 00000004 00014a04 00000007 80005604 fffffff7",
    f"80005804 00000000 00000904 1000 3000 {TCP} 00000a01 20 00013a01 09 00013502 0001 00014504 0002 0012",
    f"{TCP} ffff5406 4f4e4600 0002 ffff5608 4f4e4600 00000002",
    "00000602 86dd 00000c01 3a 00012a01 87 10000204 00000001 10000401 01",
    f"{MPLS} 00013c01 03",
    "00013d10 0000000000000001 0000000000000003",  # a cookie
]

MOVE = f"0008 0004 0010 0000 {REG0} {ETH_SRC}"
LEARN = "0001 0002 0003 0000000000000004 {flags:04x} 01 00 0005 0006"
SPECS = f"000c {VLAN_TCI} 0000 {VLAN_TCI} 0000 2808 0009 {REG1} 0004 1010 00000002 0000"
BUNDLE = "0001 0001 0009 00000002 0002"
PROPERTIES = (
    "0000 0008 0009 0000 0001 0008 0007 0000 0002 0005 04 000000 0003 0006 0102 0000 0004 0004 00000000"
)

# By subtype.
FOR_TCP = [
    (1, "0002"),
    (2, "0000 00000005"),
    (4, "0000 00000001"),
    (5, ""),
    (6, f"0080 0000 0000 0001de10 {XXREG1}"),
    (7, f"0107 {REG0} 0000000000000005"),
    (7, f"000c {VLAN_TCI} 000000000000100a"),
    (7, "001f 00000e04 000000000a000009"),
    (8, "01" * 22),
    (9, "000000000000 0000000100000002"),
    (10, f"0001 0032 0000 0003 000f 00000002 0000 0007 {REG0}"),
    (12, f"{BUNDLE} 0000 00000000 00000000 0002 0003"),
    (13, f"{BUNDLE} 000f {REG0} 00000000 0002 0003"),
    (14, "fff8 01"),
    (15, f"000f {REG0} ffff"),
    (16, LEARN.format(flags=3) + SPECS),
    (17, ""),
    (18, ""),
    (19, "0001 0002"),
    (20, "0009 0007 00"),
    (21, "0002 00000000 0000 0007"),
    (22, "000000000000 0000000000000005 000000000000000f"),
    (23, "8847"),
    (27, f"0004 {XXREG1} 0050"),
    (28, f"0000 {ETH_SRC} 0030"),
    (32, "000f ffff ffff5608 4f4e4600"),
    (33, "00010108 00000101 00000f0f"),
    (34, "00 02 00000007"),
    (37, f"000000000000 {PROPERTIES} 0005 0008 00000001"),
    (39, "0002 00000040"),
    (40, "0000 00000001"),
    (42, "000000000000 ffff 0010 00002320 000e fff8 01000000"),
    (45, LEARN.format(flags=4) + f"00000002 0003 0000 {REG0} {SPECS}"),
    (49, f"0040 0003 {REG0}"),
]
FOR_MPLS = [(24, "0800"), (25, "09"), (26, ""), (30, "0000 00000005"), (31, "01")]
STANDARD = [
    (EXPERIMENTER, f"4f4e4600 0c80 0000 {MOVE}"),
    (25, f"{XXREG1} {'01' * 16}"),
    (25, "00000904 3000 f000"),
    (25, "80000d04 1001 1003"),
    (28, MOVE),
    (29, "00000001"),
]


def action(kind: int, body: str) -> bytes:
    return padded_tlv(kind, bytes.fromhex(body), counts_padding=True)


def flow_mod(version: int, match: str, actions: bytes) -> tuple[int, bytes]:
    """The message's type and body."""
    entries = bytes.fromhex(match)
    if version == 1:
        head = struct.pack("!II14xHiH2xH6x", NICIRA, NXT_FLOW_MOD, 9, -1, 0xFFFF, len(entries))
        return 4, head + entries + bytes(-len(entries) % 8) + actions
    head = struct.pack("!22xHiii4x", 9, -1, -1, -1)
    applying = padded_tlv(4, bytes(4) + actions, counts_padding=True)
    return 14, head + padded_tlv(1, entries, counts_padding=False) + applying


def flow_mods(version: int) -> Iterator[tuple[int, bytes]]:
    for match in MATCHES:
        yield flow_mod(version, match, b"")
    for match, actions in (TCP, FOR_TCP), (MPLS, FOR_MPLS):
        for subtype, body in actions:
            yield flow_mod(version, match, action(EXPERIMENTER, f"{NICIRA:08x} {subtype:04x} {body}"))
    for kind, body in STANDARD:
        yield flow_mod(version, TCP, action(kind, body))
