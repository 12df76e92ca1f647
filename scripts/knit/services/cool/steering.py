"""Which exit each route and each balanced flow takes. It does no I/O."""

from __future__ import annotations

import itertools
from ipaddress import IPv4Network
from typing import Any

from knit.services.cool.files import Domain, Neighbour, Registration
from knit.services.cool.multipath import Flow, FlowKey, Meter, Multipath
from knit.services.cool.probes import PathProbes
from knit.services.cool.rib import Rib
from knit.services.event_filter import EventFilter

MAX_FLOWS_PER_PREFIX, IDLE_SECONDS = 1000, 30
MAX_FLOWS = 20 * MAX_FLOWS_PER_PREFIX
LEAST_SOURCE_LENGTH, UNKNOWN_SOURCE_LENGTH = 8, 24


class Steering:
    def __init__(self, domain: Domain) -> None:
        self.rib, self.probes = Rib(domain), PathProbes(domain.router_id)
        self.registry: dict[IPv4Network, Registration] = {}
        self.wishes: dict[IPv4Network, Multipath] = {}
        self.flows: EventFilter[FlowKey, Flow] = EventFilter(MAX_FLOWS)
        self.meters = {neighbour: Meter() for neighbour in domain.neighbours}
        self.cookies = itertools.count(1)

    def set_registry(self, registry: dict[IPv4Network, Registration]) -> None:
        """A prefix that changes hands loses its balancer."""
        self.registry = registry
        for prefix, wish in list(self.wishes.items()):
            if prefix not in registry or registry[prefix].customer != wish.customer:
                self.set_multipath(prefix, None)

    def set_multipath(self, prefix: IPv4Network, wish: Multipath | None) -> None:
        self.flows.forget(lambda key, _: key.destination == prefix)
        self.wishes.pop(prefix, None)
        if wish:
            self.wishes[prefix] = wish

    def load_of(self, peer: Neighbour) -> float:
        return self.meters[peer].bits_per_second / peer.bits_per_second if peer.bits_per_second else 0

    def working_exits(self, prefix: IPv4Network) -> list[Neighbour]:
        """That a balancer may use, the best first."""
        allowed = self.wishes[prefix].peers if prefix in self.wishes else []
        peers = (path.neighbour for path in self.rib.paths_to(prefix))
        return [peer for peer in peers if peer in allowed and self.probes.state(prefix, peer) == "working"]

    def has_room(self, prefix: IPv4Network) -> bool:
        n_flows = sum(key.destination == prefix for key in self.flows.decisions)
        return n_flows < MAX_FLOWS_PER_PREFIX and not self.flows.is_full

    def choose_routes(self) -> set[IPv4Network]:
        """Returns the prefixes whose new flows are to be balanced."""
        self.rib.choose(self.probes.is_suspect)
        self.probes.watch(
            (prefix, path.neighbour)
            for prefix in self.registry
            for path in self.rib.paths_to(prefix)
            if path.neighbour.is_peer
        )
        exits = {prefix: self.working_exits(prefix) for prefix in self.wishes}
        self.flows.forget(lambda key, flow: flow.exit not in exits[key.destination])
        return {prefix for prefix in exits if exits[prefix] and self.has_room(prefix)}

    def place(self, source: int, destination: int, now: float) -> bool:
        """Gives the packet's flow an exit. True if it had none."""
        if not (route := self.rib.look_up(destination)) or route.prefix not in self.wishes:
            return False
        prefix, origin = route.prefix, self.rib.look_up(source)
        is_known = origin and origin.prefix.prefixlen >= LEAST_SOURCE_LENGTH
        key = FlowKey(
            origin.prefix if origin and is_known else IPv4Network((source, UNKNOWN_SOURCE_LENGTH), False),
            prefix,
        )

        def balance() -> Flow | None:
            if not (exits := self.working_exits(prefix)) or not self.has_room(prefix):
                return None
            return Flow(self.wishes[prefix].choose(exits, self.load_of), next(self.cookies), now)

        n_events = self.flows.n_events
        self.flows.decide(key, balance)
        return self.flows.n_events != n_events

    def count(self, switch: int, bytes_by_cookie: dict[int, int], now: float) -> bool:
        """Takes one switch's counters. True if a flow has ended for being idle."""
        for flow in self.flows.decisions.values():
            if flow.cookie in bytes_by_cookie:
                meter = flow.meters.setdefault(switch, Meter())
                if bytes_by_cookie[flow.cookie] != (meter.count or 0):
                    flow.active_at = now
                meter.read(bytes_by_cookie[flow.cookie], now)
        return bool(self.flows.forget(lambda _, flow: now > flow.active_at + IDLE_SECONDS))

    def describe(self, prefix: IPv4Network) -> dict[str, Any]:
        paths = [
            {
                "peer": str(path.neighbour.address),
                "as_path": [sorted(each) if isinstance(each, frozenset) else each for each in path.as_path],
                "state": self.probes.state(prefix, path.neighbour),
            }
            for path in self.rib.paths_to(prefix)
        ]
        balancer = self.wishes[prefix].balancer if prefix in self.wishes else "none"
        return {"prefix": str(prefix), "balancer": balancer, "paths": paths}
