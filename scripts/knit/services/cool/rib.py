"""Every valid path to every prefix, and their order of merit."""

from __future__ import annotations

from collections.abc import Callable
from ipaddress import IPv4Network
from typing import Any, NamedTuple

from knit.services.cool.files import Domain, Neighbour

MAX_PREFIXES_PER_PEER = 10_000
PREFIX_CODE_BITS = 33


def prefix_code(address: int, length: int) -> int:
    """A number that only this prefix has: its bits behind a leading 1."""
    return 1 << length | address >> (32 - length)


def code_of(prefix: IPv4Network) -> int:
    return prefix_code(int(prefix.network_address), prefix.prefixlen)


class BgpPath(NamedTuple):
    neighbour: Neighbour
    as_path: tuple[int | frozenset[int], ...] = ()  # An aggregate's set counts as one.
    origin: int = 0
    discriminator: int = 0
    attributes: Any = None  # for passing it on, unless its communities forbid that

    def merit(self) -> tuple[object, ...]:
        """The least is the best. RFC 4271, 9.1.2.2, with the lower neighbouring AS breaking a tie."""
        return (
            len(self.as_path),
            self.origin,
            self.neighbour.as_number,
            self.discriminator,
            self.neighbour.address,
        )

    def crosses(self, as_number: int) -> bool:
        return any(as_number in (each if isinstance(each, frozenset) else [each]) for each in self.as_path)


class Route(NamedTuple):
    prefix: IPv4Network
    origin_as: int | None
    paths: list[BgpPath]  # the best first; none for the speaker's own networks


class Rib:
    def __init__(self, domain: Domain) -> None:
        self.domain = domain
        self.received: dict[Neighbour, dict[IPv4Network, BgpPath]] = {each: {} for each in domain.neighbours}
        self.overflowing: set[Neighbour] = set()
        self.routes: dict[int, Route] = {}  # by the prefix's code, as of the last `choose`

    def learn(self, peer: Neighbour, prefix: IPv4Network, path: BgpPath | None) -> None:
        """A path through this AS, or to one of its networks, only withdraws the one before it."""
        paths = self.received[peer]
        paths.pop(prefix, None)
        if (
            not path
            or path.crosses(self.domain.as_number)
            or any(map(prefix.subnet_of, self.domain.networks))
        ):
            return
        if len(paths) < MAX_PREFIXES_PER_PEER:
            paths[prefix] = path
        else:
            self.overflowing.add(peer)

    def lose(self, peer: Neighbour) -> None:
        self.received[peer].clear()
        self.overflowing.discard(peer)

    def choose(self, is_suspect: Callable[[IPv4Network, Neighbour], bool]) -> None:
        """A suspect path comes after all others."""
        by_prefix: dict[IPv4Network, list[BgpPath]] = {}
        for paths in self.received.values():
            for prefix, path in paths.items():
                by_prefix.setdefault(prefix, []).append(path)
        self.routes = {}
        for prefix, found in sorted(by_prefix.items()):
            found.sort(key=lambda path: (is_suspect(prefix, path.neighbour), path.merit()))
            last = found[0].as_path[-1] if found[0].as_path else found[0].neighbour.as_number
            self.routes[code_of(prefix)] = Route(prefix, last if isinstance(last, int) else None, found)
        for prefix, router in self.domain.networks.items():
            self.routes[code_of(prefix)] = Route(
                prefix, self.domain.as_number, [BgpPath(router)] if router else []
            )

    def paths_to(self, prefix: IPv4Network) -> list[BgpPath]:
        return route.paths if (route := self.routes.get(code_of(prefix))) else []

    def look_up(self, address: int) -> Route | None:
        found = (self.routes.get(prefix_code(address, length)) for length in range(32, -1, -1))
        return next(filter(None, found), None)
