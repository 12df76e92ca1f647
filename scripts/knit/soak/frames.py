"""The soak's kinds of traffic, the rules that give each its fate, and the ends that send and count it."""

from __future__ import annotations

import enum
import errno
import socket
import struct
from collections.abc import Iterable

from knit.lab import Namespace

SOL_PACKET, PACKET_STATISTICS, ETH_P_IP = 263, 6, 0x0800
HEADERS = struct.Struct("!12sH BBHHHBBH4s4s HHHH")

# The first three never go away, so their far ends can be held against the switch's counts.
INGRESS, EGRESS, SHAPED, FLAPPING, TO_ROOT, TO_AGENT = range(1, 7)
PLUGGED = range(11, 15)
COPYING_GROUP, COPIES = 2, 3


class Kind(enum.IntEnum):
    """A frame's UDP destination port."""

    ROUTED = 1
    PROTECTED = 2
    COPIED = 3
    METERED = 4
    QUEUED = 5
    PLUGGED = 6
    ASKING = 7
    BUFFERED = 8
    DISCARDED = 9


GROUPS = [
    f"group_id=1,type=ff,bucket=watch_port:{FLAPPING},output:{FLAPPING},"
    f"bucket=watch_port:{EGRESS},output:{EGRESS}",
    f"group_id={COPYING_GROUP},type=all,bucket=output:{FLAPPING}" + f",bucket=output:{EGRESS}" * COPIES,
]
METERS = ["meter=1,pktps,band=type=drop,rate=200"]

# The controller adds the flows for ASKING and BUFFERED, and table 1 is the churn's.
FLOWS = [
    f"udp,tp_dst={Kind.ROUTED:d},actions=dec_ttl,goto_table:1",
    f"udp,tp_dst={Kind.PROTECTED:d},actions=group:1",
    f"udp,tp_dst={Kind.COPIED:d},actions=group:{COPYING_GROUP}",
    f"udp,tp_dst={Kind.METERED:d},actions=meter:1,output:{EGRESS}",
    f"udp,tp_dst={Kind.QUEUED:d},actions=set_queue:1,output:{SHAPED}",
    f"udp,tp_dst={Kind.DISCARDED:d},actions=drop",
    *(f"udp,tp_src={port},tp_dst={Kind.PLUGGED:d},actions=output:{port}" for port in PLUGGED),
]


def make_frame(kind: Kind, size: int = 64, host: int = 0, source_port: int = 1, ttl: int = 64) -> bytes:
    """UDP to an address in 10.0.0.0/16. Nothing reads its checksums, so they are zero."""
    addresses = bytes([192, 0, 2, 1]), bytes([10, 0]) + host.to_bytes(2)
    ip = 0x45, 0, size - 14, 0, 0, ttl, socket.IPPROTO_UDP, 0, *addresses
    macs = bytes.fromhex("020000000002 020000000001")
    return HEADERS.pack(macs, ETH_P_IP, *ip, source_port, kind, size - 34, 0).ljust(size, b"\0")


class FarEnd:
    """Sends frames on an interface, and has Linux count the IP frames that arrive there."""

    def __init__(self, namespace: Namespace, interface: str) -> None:
        with namespace.entered():
            self.socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
            self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 0)  # it is never read
            self.socket.bind((interface, ETH_P_IP))
        self.n_sent = 0
        self._n_arrived = 0

    def send(self, frames: Iterable[bytes]) -> None:
        """For one thread. A frame that Linux has no room for was not sent."""
        for frame in frames:
            try:
                self.socket.send(frame)
                self.n_sent += 1
            except OSError as error:
                if error.errno != errno.ENOBUFS:
                    raise

    def count_arrived(self) -> int:
        with_drops, _ = struct.unpack("II", self.socket.getsockopt(SOL_PACKET, PACKET_STATISTICS, 8))
        self._n_arrived += with_drops
        return self._n_arrived

    def close(self) -> None:
        self.socket.close()
