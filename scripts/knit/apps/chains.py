"""Steers traffic through the chains of functions that knit-plan has placed.

KNIT_CHAINS names the placement's JSON, and KNIT_CHAINS_PORTS a CSV file that says what is on which port.
"""

from __future__ import annotations

from ipaddress import IPv4Network
from pathlib import Path
from typing import Any, NamedTuple

from knit import sheet
from knit.paths import Hop, Place
from knit.plan.placement import read_placed_chains
from knit.services.classify import admit_ipv4
from knit.services.rules import Rules
from knit.services.service import Json, Service, path_from
from knit.services.tunnels import Way, Ways
from knit.text_file import InputError

EDGE = "edge"
Ports = dict[tuple[int, str], sheet.Row]  # by switch and use


class Chain(NamedTuple):
    name: str
    source: IPv4Network
    destination: IPv4Network
    ingress: Place
    walk: tuple[tuple[int, tuple[Place, ...]], ...]  # each switch, with the ports of its functions
    egress: Place


def read_ports(path: Path) -> Ports:
    ports: Ports = {}
    lines: dict[Place, int] = {}
    for row in sheet.read_sheet(path, ("switch", "port", "use")):
        place, use = sheet.place(row), row.get("use", sheet.name).casefold()
        if (line := lines.setdefault(place, row.line)) != row.line:
            raise row.error(f"{place} is already used on line {line}")
        if (first := ports.setdefault((place.switch, use), row)) is not row:
            raise row.error(f"switch {place.switch} has a port for {use!r} on line {first.line} too")
    return ports


def read_chains(path: Path, ports: Ports, ports_path: Path) -> list[Chain]:
    """Those that are placed."""

    def read_chain(placed: Any) -> Chain:
        name = sheet.name(placed["name"])

        def port_for(stop: Any, use: str) -> Place:
            if (key := (int(stop["dpid"], 16), use)) not in ports:
                raise InputError(
                    f"{ports_path} has no port for {use!r} on switch {key[0]}, which {name!r} needs"
                )
            return sheet.place(ports[key])

        stops = placed["walk"]
        walk = (
            (int(stop["dpid"], 16), tuple(port_for(stop, use) for use in stop["functions"])) for stop in stops
        )
        source, destination = (
            IPv4Network(str(placed[end] or sheet.EVERYWHERE)) for end in ("source", "destination")
        )
        return Chain(
            name, source, destination, port_for(stops[0], EDGE), tuple(walk), port_for(stops[-1], EDGE)
        )

    try:
        chains = [read_chain(placed) for placed in read_placed_chains(path) if placed["walk"]]
    except (TypeError, LookupError, ValueError, AttributeError) as error:
        raise InputError(f"{path} is not the JSON of knit-plan place: {str(error)[:200]!r}") from error
    takers: dict[tuple[Place, IPv4Network, IPv4Network], Chain] = {}
    for chain in chains:
        if (first := takers.setdefault((chain.ingress, chain.source, chain.destination), chain)) is not chain:
            raise InputError(
                f"{path}: {first.name!r} and {chain.name!r} take the same packets; give them prefixes"
            )
    return chains


class Chains(Service):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.chains: list[Chain] = []
        path = path_from("KNIT_CHAINS", "the JSON of knit-plan place")
        ports_path = path_from("KNIT_CHAINS_PORTS", "a CSV file of ports")
        self.follow(lambda: self._load(path, ports_path), path, ports_path)

    def _load(self, path: Path, ports_path: Path) -> None:
        ports = read_ports(ports_path)
        chains = read_chains(path, ports, ports_path)
        self.set_edges({sheet.place(row): row for row in ports.values()})
        self.chains = chains

    def _lay(self, chain: Chain) -> Ways | None:
        """Backwards. To a tunnel, a function is a link that ends at the port where it begins."""
        ways: Ways | None = (Way(chain.egress.port),)
        following = chain.egress.switch
        for switch, functions in reversed(chain.walk):
            if not ways or not (ways := self.tunnels.lay(self.fabric, switch, following, ways)):
                return None
            for place in reversed(functions):
                ways = (self.tunnels.across(Hop(place, place), ways),)
            following = switch
        return ways

    def plan(self, rules: Rules) -> Json:
        described = []
        for chain in self.chains:
            switch, port = chain.ingress
            ways = self.keep(chain, lambda: self._lay(chain))
            last = (Way(chain.egress.port),)
            direct = self.keep(
                (chain, "arp"), lambda: self.tunnels.lay(self.fabric, switch, chain.egress.switch, last)
            )
            actions, arp_actions = (
                self.tunnels.enter(rules, each, port) if each else () for each in (ways, direct)
            )
            admit_ipv4(rules, chain.ingress, chain.source, chain.destination, actions, arp_actions)
            functions = (place for _, places in chain.walk for place in places)
            described.append(self.describe(chain.name, chain, chain.ingress, *functions, chain.egress))
        return {"chains": described}
