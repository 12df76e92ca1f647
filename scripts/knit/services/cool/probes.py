"""Frames that test neighbours and paths: ARP for a neighbour, and echoes through it to a customer."""

from __future__ import annotations

import dataclasses
import secrets
from collections.abc import Iterable
from ipaddress import IPv4Address, IPv4Network

from os_ken.lib.packet import arp, ethernet, icmp, ipv4, packet

from knit.services.cool.files import Neighbour
from knit.services.discovery import SOURCE_MAC
from knit.services.rules import ARP, ICMP, IPV4

PATIENCE = 3  # probes without an answer
TOKEN_SIZE, ECHO_HEADER_SIZE = 18, 8
PathKey = tuple[IPv4Network, Neighbour]


def _serialize(frame: packet.Packet) -> bytes:
    frame.serialize()
    return bytes(frame.data)


def arp_probe(neighbour: Neighbour) -> bytes:
    """RFC 5227's, which leaves the neighbour's entry for the speaker as it is."""
    request = arp.arp_ip(arp.ARP_REQUEST, SOURCE_MAC, "0.0.0.0", "00:00:00:00:00:00", str(neighbour.address))
    return _serialize(ethernet.ethernet("ff:ff:ff:ff:ff:ff", SOURCE_MAC, ARP) / request)


@dataclasses.dataclass
class Health:
    token: bytes = dataclasses.field(default_factory=lambda: secrets.token_bytes(TOKEN_SIZE))
    state: str = "untested"  # or working, loops or silent
    n_unanswered: int = 0


class PathProbes:
    def __init__(self, source: IPv4Address) -> None:
        self.source = source
        self.paths: dict[PathKey, Health] = {}

    def watch(self, keys: Iterable[PathKey]) -> None:
        self.paths = {key: self.paths.get(key) or Health() for key in keys}

    def state(self, prefix: IPv4Network, neighbour: Neighbour) -> str:
        return health.state if (health := self.paths.get((prefix, neighbour))) else "untested"

    def is_suspect(self, prefix: IPv4Network, neighbour: Neighbour) -> bool:
        return self.state(prefix, neighbour) in ("loops", "silent")

    def make(self, health: Health, mac: str, target: IPv4Address) -> bytes:
        """The path becomes silent if too many are made with no answer."""
        if health.n_unanswered >= PATIENCE:
            health.state = "silent"
        health.n_unanswered += 1
        header = ipv4.ipv4(proto=ICMP, ttl=64, src=str(self.source), dst=str(target))
        echo = icmp.icmp(data=icmp.echo(data=health.token))
        return _serialize(ethernet.ethernet(mac, SOURCE_MAC, IPV4) / header / echo)

    def hear(self, frame: bytes) -> bool:
        """An answer, or a probe that has come back. True if that changes a path's state."""
        echo = frame[14 + 4 * (frame[14] & 15) :]
        token = echo[ECHO_HEADER_SIZE : ECHO_HEADER_SIZE + TOKEN_SIZE]
        for health in self.paths.values():
            if health.token == token:
                before, health.n_unanswered = health.state, 0
                health.state = "working" if echo[0] == icmp.ICMP_ECHO_REPLY else "loops"
                return health.state != before
        return False
