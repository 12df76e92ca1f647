"""More conversations for fuzz_openflow.c: OpenFlow 1.5, and the messages of Nicira and the ONF."""

import struct
from collections.abc import Iterator
from typing import Any

from .openflow import ANY, ARRIVALS, IPV4, LAG, LINE, LINES, NICIRA, NO_BUFFER, Later, common_seeds, raw, say
from .samples import UDP_FRAME
from .script import step

ONF = 0x4F4E4600
BRIDGE = b"knit" + bytes(4) + (1).to_bytes(8, "big")  # of the fuzzers' switch
IN_PORT = bytes.fromhex("00000002 0001")
NXM = IN_PORT + bytes.fromhex("00000602 0800 00010108 00000001 00000003")  # also eth_type, and a masked reg0
COOKIE = bytes.fromhex("00013c08 0000000000000007")
RESUBMIT = bytes.fromhex("ffff0010 00002320 000e fff8 01 000000")
PAUSING = [
    step(LINE, "udp,actions=push:udp_src,resubmit(,1),pop:udp_dst,output:2"),
    step(LINE, "table=1,actions=controller(userdata=01.02,meter_id=1,pause),controller(max_len=20)"),
]


def padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 8)


def properties(*items: tuple[int, bytes]) -> bytes:
    return b"".join(padded(struct.pack("!HH", kind, 4 + len(body)) + body) for kind, body in items)


def extension(version: int, subtype: int, body: bytes = b"", vendor: int = NICIRA) -> bytes:
    return raw(version, 4, struct.pack("!II", vendor, subtype) + body)


def nicira_request(subtype: int, body: bytes = b"") -> bytes:
    return raw(1, 16, struct.pack("!HHII4x", 0xFFFF, 0, NICIRA, subtype) + body)


def nicira_flow(command: int, match: bytes = NXM) -> bytes:
    head = struct.pack("!QHHHHIHHH6x", 7, 3 << 8 | command, 9, 0, 5, NO_BUFFER, 0xFFFF, 1, len(match))
    return extension(1, 13, head + padded(match) + RESUBMIT)


def watching(watch: bytes, cancel: bytes) -> Iterator[bytes]:
    lagging, changes = step(LAG), b"".join(LINES[:12])
    yield say(watch) + changes + say(cancel, watch)
    yield say(watch) + lagging + changes + lagging


def seeds_1_0() -> Iterator[bytes]:
    adding = say(extension(1, 12, struct.pack("!I", 2)), extension(1, 15, b"\1" + bytes(7)), nicira_flow(0))
    for command in range(1, 5):
        yield adding + say(nicira_flow(command, NXM + COOKIE))
    for subtype in 0, 1:
        yield adding + say(nicira_request(subtype, struct.pack("!HHB3x", 0xFFFF, 6, 255) + padded(IN_PORT)))
    watch = nicira_request(2, struct.pack("!IHHHB5x", 1, 0x3F, 0xFFFF, 0, 255))
    yield from watching(watch, extension(1, 21, struct.pack("!I", 1)))
    bucket = struct.pack("!HHIHHHH", 16, 8, 0, 0, 8, 2, 0)
    group = extension(1, 31, struct.pack("!HBxIH2xI", 0, 0, 1, len(bucket), ANY) + bucket)
    yield say(group, *(nicira_request(n, struct.pack("!I4x", 1)) for n in (7, 8)), nicira_request(9))


def seeds(version: int) -> Iterator[bytes]:
    for form in 1, 2:
        choice = extension(version, 16, struct.pack("!I", form))
        yield say(choice) + LINES[0] + b"".join(PAUSING) + ARRIVALS
    output = struct.pack("!HHHH", 0, 8, 2, 0) if version == 1 else struct.pack("!HHI8x", 0, 16, 2)
    continuation = properties(
        (0x8000, BRIDGE),
        (0x8001, b"\1\2"),
        (0x8004, b"\1"),
        (0x8005, bytes(12)),
        (0x8006, bytes(4) + RESUBMIT + output),
        (0x8007, bytes(4) + output),
    )
    resume = properties(
        (0, UDP_FRAME), (3, b"\0"), (4, bytes(12)), (6, IN_PORT), (8, bytes(4) + continuation)
    )
    yield say(extension(version, 16, struct.pack("!I", 2))) + PAUSING[1] + say(extension(version, 28, resume))
    claims = [extension(version, 10, struct.pack("!I", role)) for role in range(3)]
    yield say(claims[1]) + say(*claims, by=1) + ARRIVALS
    masks = extension(version, 19, b"\xff" * 24), extension(version, 27, properties((1, b"\0\0\0\7")))
    yield say(*masks, raw(version, 9, b"\0\3\xff\xfe"), raw(version, 7)) + ARRIVALS
    if version == 1:
        yield from seeds_1_0()
    if version == 4:
        watch = raw(4, 18, struct.pack("!H6xIIIHHIB3xHH4x", 0xFFFF, ONF, 1870, 1, 0x3F, 4, ANY, 255, 1, 4))
        yield from watching(watch, extension(4, 1870, struct.pack("!I", 1), ONF))


class Latest(Later):
    """OpenFlow 1.5."""

    def __init__(self) -> None:
        super().__init__(6)
        self.no_properties = [[]]

    def group(self, command: int, kind: int, number: int, *actions: Any) -> Any:
        watch = [self.parser.OFPGroupBucketPropWatch(1, watch=2)] * (kind == self.ofp.OFPGT_FF)
        weight = [self.parser.OFPGroupBucketPropWeight(0, weight=1)] * (kind == self.ofp.OFPGT_SELECT)
        buckets = [self.parser.OFPBucket(n, [action], watch + weight) for n, action in enumerate(actions)]
        return self.message("OFPGroupMod", command, kind, number, buckets=buckets)

    def packet_out(self, *actions: Any, buffer: int = NO_BUFFER) -> Any:
        context = self.parser.OFPMatch(in_port=1, metadata=1, reg0=2)
        return self.message(
            "OFPPacketOut", buffer, context, list(actions), UDP_FRAME * (buffer == NO_BUFFER) or None
        )

    def bundle(self, *changes: Any, ending: int = 4) -> list[Any]:
        added = [self.message("OFPBundleAddMsg", 1, 3, change, []) for change in changes]
        for message in *changes, *added:
            message.set_xid(0)
        return [*added, self.message("OFPBundleCtrlMsg", 1, ending, 3, [])]

    def every_change(self) -> list[Any]:
        metered = self.parser.OFPActionMeter(1), self.parser.OFPActionGroup(1)
        return [
            self.meter(0),
            self.group(0, 1, 1, self.output(), self.output(3)),
            self.group(0, 3, 2, self.output()),
            self.flow(*metered, match=IPV4, flags=1, idle_timeout=9),
            self.flow(
                self.parser.OFPActionCopyField(8, 0, 0, [self.parser.OFPOxmId("reg0")] * 2), table_id=1
            ),
            self.packet_out(
                *metered, self.output(self.ofp.OFPP_TABLE), self.output(self.ofp.OFPP_CONTROLLER)
            ),
            self.port_mod(),
            self.group(5, 1, 1),
            self.meter(2),
        ]

    def seeds(self) -> Iterator[bytes]:
        yield from common_seeds(6)
        yield from self.edges()
        filled = say(*self.every_change()[:5]) + ARRIVALS
        for (
            name
        ) in "FlowDesc Flow PortDesc GroupDesc MeterFeatures BundleFeatures QueueDesc TableFeatures".split():
            yield filled + say(self.message(f"OFP{name}StatsRequest"))
        yield filled + say(
            self.message("OFPAggregateStatsRequest", 0, 0xFF, ANY, ANY, 0, 0, self.parser.OFPMatch())
        )
        for command in range(4):
            tables = b"".join(
                struct.pack("!HBBI32s20xI", 64, n, command, 1, b"name", 2) for n in (command, 9)
            )
            yield filled + say(raw(6, 18, struct.pack("!H6x", 12) + tables))
        wish = struct.pack("!HHI", 11, 8, 3)
        listening = say(raw(6, 28, wish + struct.pack("!HHI", 15, 8, 0)), by=1) + say(raw(5, 28, wish), by=3)
        watch = self.message("OFPFlowMonitorRequest", 0, 1, ANY, ANY, 0x1F, 0xFF, 0)
        yield listening + say(watch, *self.every_change())
        yield listening + say(*self.bundle(*self.every_change())) + ARRIVALS
        claim = self.message("OFPRoleRequest", 2, 7, 5)
        yield say(claim) + say(claim, self.message("OFPRoleRequest", 2, 8, 6), by=1)
