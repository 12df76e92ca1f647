"""COOL's tables at a border switch.

Table 0 takes what is for the speaker, and lets other IPv4 in. Tables 1 and 2 look up the source's AS and the
destination's route, and write both in the metadata. Table 3 has the policies, then the balanced flows, and
then each route's best path.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from ipaddress import IPv4Network
from typing import Any

from os_ken.lib.packet import icmp
from os_ken.ofproto import ofproto_v1_3 as ofp

from knit.paths import Fabric, Place
from knit.services.cool.files import Neighbour, Policy
from knit.services.cool.multipath import Flow, FlowKey
from knit.services.cool.rib import PREFIX_CODE_BITS, Rib, Route, code_of
from knit.services.cool.speaker import BGP_PORT
from knit.services.discovery import SOURCE_MAC
from knit.services.rules import ARP, ICMP, IPV4, TCP, TO_CONTROLLER, Actions, Rules, Treatment, select
from knit.services.tunnels import Tunnels, Way, Ways

SOURCES, DESTINATIONS, CHOICES = 1, 2, 3
ROUTE_MASK = (1 << PREFIX_CODE_BITS) - 1
AS_MASK = (1 << 64) - 1 - ROUTE_MASK
UNICAST = "00:00:00:00:00:00", "01:00:00:00:00:00"
PROBE_PRIORITY, SPEAKER_PRIORITY, ENTRY_PRIORITY = 3000, 2000, 1000
FIRST_POLICY_PRIORITY, FLOW_PRIORITY, BEST_PRIORITY = 60000, 100, 1

Keep = Callable[[Hashable, Callable[[], Ways | None]], Ways | None]


class Pipeline:
    """Writes one set of rules."""

    def __init__(
        self,
        rules: Rules,
        fabric: Fabric,
        tunnels: Tunnels,
        keep: Keep,
        rib: Rib,
        macs: Mapping[Neighbour, str],
    ) -> None:
        self.rules, self.fabric, self.tunnels, self.keep = rules, fabric, tunnels, keep
        self.rib, self.macs = rib, macs
        self.borders = sorted({neighbour.place.switch for neighbour in rib.domain.neighbours})
        self.exits: dict[tuple[Any, ...], Actions] = {}

    def _tunnel(self, near: Place, far: Place) -> Actions:
        last = (Way(far.port),)
        ways = self.keep((near, far), lambda: self.tunnels.lay(self.fabric, near.switch, far.switch, last))
        return self.tunnels.enter(self.rules, ways, near.port) if ways else ()

    def _admit(self, place: Place, priority: int, actions: Actions, **match: Any) -> None:
        selector = select(priority, in_port=place.port, vlan_vid=ofp.OFPVID_NONE, **match)
        self.rules[place.switch][selector] = Treatment(actions)

    def add_neighbour(self, neighbour: Neighbour) -> None:
        domain, place, address = self.rib.domain, neighbour.place, str(neighbour.address)
        inward, outward = self._tunnel(place, domain.speaker), self._tunnel(domain.speaker, place)
        self._admit(domain.speaker, SPEAKER_PRIORITY, outward, eth_type=ARP, arp_tpa=address)
        self._admit(domain.speaker, SPEAKER_PRIORITY, outward, eth_type=IPV4, ipv4_dst=address)
        self._admit(place, SPEAKER_PRIORITY, TO_CONTROLLER + inward, eth_type=ARP, arp_spa=address)
        between = {"eth_type": IPV4, "ipv4_src": address, "ipv4_dst": str(neighbour.own_address)}
        self._admit(place, SPEAKER_PRIORITY, inward, ip_proto=ICMP, **between)
        if neighbour.is_peer:
            self._admit(place, SPEAKER_PRIORITY, inward, ip_proto=TCP, tcp_dst=BGP_PORT, **between)
        for field, kind in ("ipv4_dst", icmp.ICMP_ECHO_REPLY), ("ipv4_src", icmp.ICMP_ECHO_REQUEST):
            probe = {"eth_type": IPV4, "ip_proto": ICMP, "icmpv4_type": kind, field: str(domain.router_id)}
            self._admit(place, PROBE_PRIORITY, TO_CONTROLLER, **probe)
        self._admit(place, ENTRY_PRIORITY, (("ttl", None), ("goto", SOURCES)), eth_type=IPV4, eth_dst=UNICAST)

    def _way_out(self, neighbour: Neighbour) -> Ways:
        return (
            Way(neighbour.place.port, rewrites=(("eth_src", SOURCE_MAC), ("eth_dst", self.macs[neighbour]))),
        )

    def _lay_exit(self, border: int, primary: Neighbour, backup: Neighbour | None = None) -> Ways | None:
        last, far = self._way_out(primary), primary.place.switch
        if backup:
            last += (
                self.tunnels.lay(self.fabric, far, backup.place.switch, self._way_out(backup), False) or ()
            )
        return self.tunnels.lay(self.fabric, border, far, last)

    def _leave_by(self, border: int, choices: Sequence[Neighbour]) -> Actions:
        """By the first that can be reached, with the next as its backup. With none, packets are dropped."""
        known = [each for each in dict.fromkeys(choices) if each in self.macs]
        near = self.fabric.distances(border)
        chosen = ([each for each in known if each.place.switch in near] or known)[:2]
        if (key := (border, *chosen)) not in self.exits:
            ways = self.keep(key, lambda: self._lay_exit(border, *chosen)) if chosen else None
            self.exits[key] = self.tunnels.enter(self.rules, ways, None) if ways else ()
        return self.exits[key]

    def _choose(
        self,
        priority: int,
        route: Route,
        first: Sequence[Neighbour],
        also: Actions = (),
        cookie: int = 0,
        **match: Any,
    ) -> None:
        """The route's other paths follow `first`."""
        source_bits, source_mask = match.pop("metadata", None) or (0, 0)
        metadata = source_bits | code_of(route.prefix), source_mask | ROUTE_MASK
        selector = select(priority, CHOICES, metadata=metadata, eth_type=IPV4, **match)
        for border in self.borders:
            actions = self._leave_by(border, [*first, *(path.neighbour for path in route.paths)])
            self.rules[border][selector] = Treatment(also + actions, cookie=cookie)

    def _add_everywhere(self, actions: Actions, priority: int, table: int, **match: Any) -> None:
        selector = select(priority, table, eth_type=IPV4, **match)
        for border in self.borders:
            self.rules[border][selector] = Treatment(actions)

    def add_routes(self, balanced: set[IPv4Network]) -> None:
        """The controller gets a copy of what goes to a balanced prefix and is in no flow yet."""
        self._add_everywhere((("goto", DESTINATIONS),), 0, SOURCES)
        for code, route in self.rib.routes.items():
            onward = ("metadata", (code, ROUTE_MASK)), ("goto", CHOICES)
            self._add_everywhere(onward, route.prefix.prefixlen, DESTINATIONS, ipv4_dst=route.prefix)
            self._choose(BEST_PRIORITY, route, (), TO_CONTROLLER if route.prefix in balanced else ())

    def add_flows(self, flows: Mapping[FlowKey, Flow]) -> None:
        for (source, destination), flow in flows.items():
            route = self.rib.routes[code_of(destination)]
            self._choose(
                FLOW_PRIORITY + source.prefixlen, route, [flow.exit], cookie=flow.cookie, ipv4_src=source
            )

    def add_policies(
        self,
        policies: Sequence[Policy],
        as_codes: dict[int, int],
        is_suspect: Callable[[IPv4Network, Neighbour], bool],
    ) -> None:
        """`as_codes` grows, so that an AS keeps its code from one set of rules to the next."""
        for priority, policy in zip(range(FIRST_POLICY_PRIORITY, 0, -1), policies):
            match: dict[str, Any] = {"ipv4_src": policy.source, "ipv4_dst": policy.destination}
            if policy.source_as:
                code = as_codes.setdefault(policy.source_as, len(as_codes) + 1)
                match["metadata"] = code << PREFIX_CODE_BITS, AS_MASK
            if not policy.via and not policy.destination_as:
                self._add_everywhere((), priority, CHOICES, **match)
                continue
            for route in self.rib.routes.values():
                if policy.destination_as in (None, route.origin_as) and route.prefix.overlaps(
                    policy.destination
                ):
                    via = [path.neighbour for path in route.paths if path.neighbour in policy.via]
                    if not policy.via:
                        self._choose(priority, route._replace(paths=[]), (), **match)
                    elif via := [peer for peer in via if not is_suspect(route.prefix, peer)]:
                        self._choose(priority, route, via, **match)
        for route in self.rib.routes.values() if any(policy.source_as for policy in policies) else ():
            bits = as_codes.get(route.origin_as or 0, 0) << PREFIX_CODE_BITS
            onward = ("metadata", (bits, AS_MASK)), ("goto", DESTINATIONS)
            self._add_everywhere(onward, 1 + route.prefix.prefixlen, SOURCES, ipv4_src=route.prefix)
