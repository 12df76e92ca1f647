"""Virtqueues and frames for fuzz_offloads.c."""

import struct
from collections.abc import Iterator

from scapy.layers.inet import IP, TCP, UDP
from scapy.layers.inet6 import IPv6, IPv6ExtHdrHopByHop, Jumbo
from scapy.layers.l2 import Ether
from scapy.layers.vxlan import VXLAN

from .samples import FRAMES, TUNNELLED
from .script import step

WRITE, FEATURES, TAKE, FILL, BIG_TCP, FROM_VETH = range(6)
NEXT, INDIRECT = 1, 4
PLACE = 64
ETHER = Ether(dst="02:00:00:00:00:02", src="02:00:00:00:00:01")


def descriptors(*rows: tuple[int, int, int, int]) -> bytes:
    return b"".join(struct.pack("<QIHH", *row) for row in rows)


def offer(*heads: int) -> bytes:
    return step(WRITE, struct.pack(f"<HH{len(heads)}H", 0, len(heads), *heads), 2)


def seeds() -> Iterator[bytes]:
    long_tcp = bytes(ETHER / IP() / TCP() / bytes(3000))
    for frame, gso, start in (FRAMES["tcp"], 0, 34), (long_tcp, 0, 34), (long_tcp, 1, 34), (TUNNELLED, 1, 84):
        data = struct.pack("<BBHHHHxx", 1, gso, 0, 100, start, 16) + frame
        chain = descriptors((16 * PLACE, 12, NEXT, 1), (16 * PLACE + 12, len(frame), 0, 0))
        for table in (
            descriptors((16 * PLACE, len(data), 0, 0)),
            chain,
            descriptors((8 * PLACE, 32, INDIRECT, 0)),
        ):
            yield step(WRITE, table) + step(WRITE, chain, 8) + step(WRITE, data, 16) + offer(0) + step(TAKE)
    buffers = descriptors(*((8000 + 1000 * n, 1000, 0, 0) for n in range(8)))
    for features in 0, 1, 7:
        start_up = step(FEATURES, argument=features) + step(WRITE, buffers) + offer(*range(8))
        yield start_up + step(FILL, FRAMES["udp"], 2) + step(FILL, long_tcp)
    tunnel = IP(len=0) / UDP(len=0) / VXLAN() / ETHER
    for network in (
        IP(len=0),
        IPv6(plen=0),
        IPv6(plen=0) / IPv6ExtHdrHopByHop(options=[Jumbo()]),
        tunnel / IP(len=0),
    ):
        headers = bytes(ETHER / network / TCP())
        yield step(BIG_TCP, struct.pack("!HH", len(headers) - 20, 1400) + headers, 20)
    for frame in *FRAMES.values(), TUNNELLED:
        yield step(FROM_VETH, frame)
