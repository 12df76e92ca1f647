"""Just enough OpenFlow 1.3 to read counters and write rules faster than a switch takes them."""

from __future__ import annotations

import socket
import struct
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

from knit.lab import LabError
from knit.lab.namespace import PATIENCE_SECONDS

HELLO, ERROR, ECHO_REQUEST, ECHO_REPLY, EXPERIMENTER = 0, 1, 2, 3, 4
FLOW_MOD, GROUP_MOD, METER_MOD = 14, 15, 29
MULTIPART_REQUEST, MULTIPART_REPLY, BARRIER_REQUEST, BARRIER_REPLY = 18, 19, 20, 21
ADD, MODIFY, MODIFY_STRICT, DELETE, DELETE_STRICT = range(5)
FLOW_STATISTICS, PORT_STATISTICS, METER_STATISTICS = 1, 4, 9
ETH_DST, ETH_SRC, ETH_TYPE, IP_PROTO, IPV4_SRC, IPV4_DST, TCP_DST, IPV6_DST = 3, 4, 5, 10, 11, 12, 14, 27
ONF, BUNDLE_CONTROL, BUNDLE_ADD = 0x4F4E4600, 2300, 2301
BUNDLE_OPEN, BUNDLE_COMMIT, ATOMIC_AND_ORDERED = 0, 4, 3
ANY, ALL_TABLES, WHOLE_COOKIE = 0xFFFFFFFF, 0xFF, (1 << 64) - 1
HEADER = struct.Struct("!BBHI")


def message(kind: int, body: bytes = b"", xid: int = 0) -> bytes:
    return HEADER.pack(4, kind, HEADER.size + len(body), xid) + body


def field(number: int, value: bytes, mask: bytes = b"") -> bytes:
    return struct.pack("!HBB", 0x8000, number << 1 | bool(mask), len(value + mask)) + value + mask


def match(fields: bytes = b"") -> bytes:
    return struct.pack("!HH", 1, 4 + len(fields)) + fields + bytes(-(4 + len(fields)) % 8)


def prefix_fields(address: bytes, length: int) -> bytes:
    mask = ((1 << length) - 1 << 8 * len(address) - length).to_bytes(len(address))
    eth_type, number = (0x0800, IPV4_DST) if len(address) == 4 else (0x86DD, IPV6_DST)
    return field(ETH_TYPE, eth_type.to_bytes(2)) + field(number, address, mask)


def output(port: int) -> bytes:
    return struct.pack("!HHI8x", 0, 16, port)


def apply_actions(actions: bytes) -> bytes:
    return struct.pack("!HH4x", 4, 8 + len(actions)) + actions


def flow_mod(
    command: int,
    priority: int,
    fields: bytes,
    *,
    instructions: bytes = apply_actions(output(2)),
    table: int = 0,
    cookie: int = 0,
    out_port: int = ANY,
    out_group: int = ANY,
) -> bytes:
    """A cookie other than 0 is set by an addition, and selects for the other commands."""
    mask = WHOLE_COOKIE if cookie and command != ADD else 0
    fixed = struct.pack("!QQBB4xH3I4x", cookie, mask, table, command, priority, ANY, out_port, out_group)
    return message(FLOW_MOD, fixed + match(fields) + instructions * (command < DELETE))


def multipart_request(kind: int, request: bytes) -> bytes:
    return message(MULTIPART_REQUEST, struct.pack("!H6x", kind) + request)


def flow_query(fields: bytes = b"", *, cookie: int = 0, out_port: int = ANY, out_group: int = ANY) -> bytes:
    """The body of a request for flow statistics."""
    mask = WHOLE_COOKIE if cookie else 0
    return struct.pack("!B3xII4xQQ", ALL_TABLES, out_port, out_group, cookie, mask) + match(fields)


def bundle_control(kind: int) -> bytes:
    return message(EXPERIMENTER, struct.pack("!IIIHH", ONF, BUNDLE_CONTROL, 1, kind, ATOMIC_AND_ORDERED))


def open_bundle(messages: Iterable[bytes]) -> bytes:
    """Opens a bundle and fills it. `COMMIT` applies it."""
    head = struct.pack("!III2xH", ONF, BUNDLE_ADD, 1, ATOMIC_AND_ORDERED)
    return bundle_control(BUNDLE_OPEN) + b"".join(message(EXPERIMENTER, head + each) for each in messages)


COMMIT = bundle_control(BUNDLE_COMMIT)


class Channel:
    def __init__(self, path: Path | socket.socket) -> None:
        """To a switch's listener, or on a connection that a switch has made."""
        self.socket = path if isinstance(path, socket.socket) else socket.socket(socket.AF_UNIX)
        self.socket.settimeout(5 * PATIENCE_SECONDS)
        if self.socket is not path:
            self.socket.connect(str(path))
        self.replies = self.socket.makefile("rb", buffering=1 << 20)
        self.socket.sendall(message(HELLO))

    def close(self) -> None:
        self.replies.close()
        self.socket.close()

    def wait_for_any(self, *wanted: int) -> tuple[int, bytes]:
        """The type and the body of the next message of one of these types."""
        while header := self.replies.read(HEADER.size):
            _, kind, length, xid = HEADER.unpack(header)
            body: bytes = self.replies.read(length - HEADER.size)
            if kind in wanted:
                return kind, body
            if kind == ERROR:
                raise LabError(f"the switch refused a request, with error {body[:4].hex(' ', 2)}")
            if kind == ECHO_REQUEST:
                self.socket.sendall(message(ECHO_REPLY, body, xid))
        raise LabError("the switch closed its OpenFlow channel")

    def wait_for(self, wanted: int) -> bytes:
        return self.wait_for_any(wanted)[1]

    def apply(self, messages: bytes) -> float:
        """Returns the seconds until the barrier behind them is answered."""
        began = time.monotonic()
        self.socket.sendall(messages + message(BARRIER_REQUEST))
        self.wait_for(BARRIER_REPLY)
        return time.monotonic() - began

    def multipart(self, kind: int, request: bytes) -> Iterator[bytes]:
        self.socket.sendall(multipart_request(kind, request))
        has_more = True
        while has_more:
            reply = self.wait_for(MULTIPART_REPLY)
            has_more = bool(reply[3] & 1)
            yield reply[8:]

    def count_sent(self) -> dict[int, int]:
        """Packets, by port."""
        rows = b"".join(self.multipart(PORT_STATISTICS, struct.pack("!I4x", ANY)))
        return {port: sent for port, sent in struct.iter_unpack("!I12xQ88x", rows)}

    def dump_flows(self) -> None:
        for _ in self.multipart(FLOW_STATISTICS, flow_query()):
            pass
