"""The three load balancers, and the flows that they have placed."""

from __future__ import annotations

import dataclasses
import random
from collections.abc import Callable, Sequence
from ipaddress import IPv4Network
from typing import NamedTuple

from knit.services.cool.files import Neighbour

BALANCERS = "random", "round-robin", "threshold"
DEFAULT_THRESHOLD = 0.95


class FlowKey(NamedTuple):
    source: IPv4Network
    destination: IPv4Network


@dataclasses.dataclass
class Meter:
    """A rate, from a counter that is read now and then."""

    count: int | None = None
    read_at: float = 0
    bits_per_second: float = 0

    def read(self, n_bytes: int, now: float) -> None:
        if self.count is not None and now > self.read_at:
            self.bits_per_second = 8 * max(n_bytes - self.count, 0) / (now - self.read_at)
        self.count, self.read_at = n_bytes, now


@dataclasses.dataclass
class Flow:
    exit: Neighbour
    cookie: int
    active_at: float
    meters: dict[int, Meter] = dataclasses.field(default_factory=dict)  # by the switch that it enters at


@dataclasses.dataclass
class Multipath:
    """A customer's wish for one prefix."""

    customer: str
    balancer: str
    peers: list[Neighbour]  # that may be used, the next in turn first
    threshold: float = DEFAULT_THRESHOLD

    def choose(self, working: Sequence[Neighbour], load_of: Callable[[Neighbour], float]) -> Neighbour:
        """`working` has the best first. A load is a share of the link's rate."""
        if self.balancer == "random":
            return random.choice(working)
        for peer in self.peers:
            if peer in working and (self.balancer == "round-robin" or load_of(peer) <= self.threshold):
                self.peers.remove(peer)
                self.peers.append(peer)
                return peer
        return working[0]
