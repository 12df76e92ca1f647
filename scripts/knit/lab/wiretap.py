"""The OpenFlow messages between a lab's switches and its controller, as captured on the wire."""

from __future__ import annotations

import collections
import contextlib
import dataclasses
import socket
import struct

from knit.lab.lab import Host, Lab
from knit.lab.namespace import PATIENCE_SECONDS, LabError, wait_until

ETH_P_IP, SO_RCVBUFFORCE, CONTROLLER_PORT, SYN = 0x0800, 33, 6653, 2
NAMES = {
    1: "error",
    10: "packet_in",
    11: "flow_removed",
    12: "port_status",
    13: "packet_out",
    14: "flow_mod",
    15: "group_mod",
    20: "barrier_request",
    21: "barrier_reply",
}
PROBE = bytes.fromhex("0180c200000e 026b6e697400 88cc")


@dataclasses.dataclass
class Stream:
    next_number: int
    unread: bytes = b""


class Wiretap:
    """Sees the connections that begin after it."""

    def __init__(self, lab: Lab) -> None:
        with lab.core.entered():
            self.socket = lab.cleanup.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM, 0))
        self.socket.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 256 << 20)
        self.socket.bind(("lo", ETH_P_IP))
        self.socket.setblocking(False)
        self.streams: dict[tuple[int, int], Stream] = {}

    def _take_segment(self, segment: bytes) -> list[bytes]:
        source, destination, number, offset, flags = struct.unpack_from("!HHI4xBB", segment)
        if flags & SYN and CONTROLLER_PORT in (source, destination):
            self.streams[source, destination] = Stream(number + 1)
        data, messages = segment[4 * (offset >> 4) :], []
        if data and (stream := self.streams.get((source, destination))):
            if (n_repeated := (stream.next_number - number) % (1 << 32)) >= 1 << 31:
                raise LabError("the capture has missed a segment")
            stream.unread += data[n_repeated:]
            stream.next_number += len(data[n_repeated:])
            while len(stream.unread) >= (size := max(8, int.from_bytes(stream.unread[2:4]))):
                messages.append(stream.unread[:size])
                stream.unread = stream.unread[size:]
        return messages

    def take(self) -> collections.Counter[str]:
        """Counts what has passed since the last call, without echoes, statistics and the probes for links."""
        messages = []
        with contextlib.suppress(BlockingIOError):
            while packet := self.socket.recv(1 << 17):
                if packet[9] == socket.IPPROTO_TCP:
                    messages += self._take_segment(packet[4 * (packet[0] & 15) :])
        return collections.Counter(
            NAMES[each[1]] for each in messages if each[1] in NAMES and PROBE not in each
        )

    def count_first_ping(self, one: Host, other: Host) -> collections.Counter[str]:
        """From its ARP request, until each packet-in has had a second ping's time to be answered."""
        for host in one, other:  # Linux would otherwise ask again.
            host.namespace.set_kernel_option("net/ipv4/neigh/eth0/delay_first_probe_time", "3600")
            host.namespace.set_kernel_option("net/ipv4/neigh/eth0/retrans_time_ms", "3600000")
        self.take()
        counts = collections.Counter[str]()

        def is_installed() -> bool:
            counts.update(news := self.take())
            return not news and counts["barrier_reply"] == counts["flow_mod"]

        for _ in range(2):
            one.namespace.run("ping", "-c1", f"-W{PATIENCE_SECONDS}", other.address)
            wait_until(is_installed, "the flows to be installed")
        return counts
