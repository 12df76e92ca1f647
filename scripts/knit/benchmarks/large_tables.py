"""Large tables of several kinds, for the benchmarks that time changes to them."""

from __future__ import annotations

import time
from collections.abc import Callable
from random import Random

from knit.benchmarks.channel import (
    ETH_DST,
    ETH_SRC,
    IP_PROTO,
    IPV4_SRC,
    TCP_DST,
    field,
    prefix_fields,
)
from knit.benchmarks.frames import TCP
from knit.benchmarks.workloads import IPV4_LENGTHS, random_mac
from knit.lab import Switch

QUIET_SECONDS = 0.25  # longer than the rest after which a switch chooses its lookup structures
QUIET_SHARE = 0.02
MOST_QUIET_WINDOWS = 240

Rule = tuple[int, bytes]  # a priority, and the fields of a match


def mac_pair(rng: Random) -> Rule:
    return 1, field(ETH_DST, random_mac(rng).to_bytes(6)) + field(ETH_SRC, random_mac(rng).to_bytes(6))


def destination_of(pair: Rule) -> bytes:
    """The fields of a loose match that selects the MAC pair."""
    return pair[1][: len(pair[1]) // 2]


def random_prefix(rng: Random, length: int) -> bytes:
    return (rng.getrandbits(length) << 32 - length).to_bytes(4)


def route(rng: Random) -> Rule:
    length = rng.choice(IPV4_LENGTHS)
    return length, prefix_fields(random_prefix(rng, length), length)


def access_rule(rng: Random) -> Rule:
    """TCP between two prefixes, half the time to one port: 18 masks, with priorities in no order."""
    source, destination = rng.choices((16, 24, 32), k=2)
    fields = prefix_fields(random_prefix(rng, destination), destination) + field(IP_PROTO, bytes([TCP]))
    fields += field(IPV4_SRC, random_prefix(rng, source), ((1 << 32) - (1 << 32 - source)).to_bytes(4))
    return rng.getrandbits(16), fields + field(TCP_DST, rng.randbytes(2)) * rng.getrandbits(1)


def distinct_rules(make: Callable[[Random], Rule], count: int, seed: int) -> list[Rule]:
    rng = Random(seed)
    rules: dict[Rule, None] = {}
    while len(rules) < count:
        rules[make(rng)] = None
    return list(rules)


def let_settle(switch: Switch) -> None:
    """Waits, for a minute at most, for the work that a switch with no traffic does after a load."""
    for _ in range(MOST_QUIET_WINDOWS):
        before = switch.cpu_seconds()
        time.sleep(QUIET_SECONDS)
        if 0 <= switch.cpu_seconds() - before < QUIET_SHARE * QUIET_SECONDS:
            return
