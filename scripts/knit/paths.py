"""Paths between switches, for the services and the planners alike."""

from __future__ import annotations

import collections
import itertools
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import networkx

from knit.topology import Topology


class Place(NamedTuple):
    switch: int
    port: int

    def __str__(self) -> str:
        return f"port {self.port} of switch {self.switch}"


class Hop(NamedTuple):
    """One direction of a link."""

    departure: Place
    arrival: Place

    def reversed(self) -> Hop:
        return Hop(self.arrival, self.departure)


class Fabric:
    """Never changes, and so remembers what it has worked out. A tie is always broken the same way."""

    def __init__(self, switches: Iterable[int], costs: Mapping[Hop, int]) -> None:
        """`costs` has each link in one direction or both. They are above 0."""
        self.costs = {**costs, **{hop.reversed(): cost for hop, cost in costs.items()}}
        self.graph = networkx.DiGraph()
        self.graph.add_nodes_from(sorted(switches))
        for hop in sorted(self.costs, key=lambda hop: (self.costs[hop], hop)):
            ends = hop.departure.switch, hop.arrival.switch
            if ends[0] != ends[1]:
                if not self.graph.has_edge(*ends):
                    self.graph.add_edge(*ends, cost=self.costs[hop], hops=[])
                self.graph.edges[ends]["hops"].append(hop)
        self._distances: dict[tuple[int, Hop | None], dict[int, int]] = {}
        self._simple_paths: dict[tuple[int, int], tuple[list[list[int]], Iterator[list[int]]]] = {}

    @classmethod
    def of(cls, topology: Topology, by_delay: bool) -> Fabric:
        """Switches are the topology's nodes, counted from 0. A link costs its microseconds, or else 1."""
        ports = [itertools.count(1) for _ in topology.names]
        costs = {
            Hop(*(Place(end, next(ports[end])) for end in link.ends)): link.delay_us if by_delay else 1
            for link in topology.links
        }
        return cls(range(len(topology.names)), costs)

    @staticmethod
    def _cheapest(hops: list[Hop], without: Hop | None) -> Hop | None:
        return next((hop for hop in hops if without is None or without not in (hop, hop.reversed())), None)

    def distances(self, target: int, without: Hop | None = None) -> dict[int, int]:
        """From each switch that has a path to it, which does not take that link."""

        def cost(_one: int, _other: int, edge: dict[str, list[Hop]]) -> int | None:
            hop = self._cheapest(edge["hops"], without)
            return self.costs[hop] if hop else None

        if target not in self.graph:
            return {}
        if (target, without) not in self._distances:
            found = networkx.single_source_dijkstra_path_length(self.graph, target, weight=cost)
            self._distances[target, without] = found
        return self._distances[target, without]

    def count_distances(self) -> collections.Counter[int]:
        """How many ordered pairs of joined switches are each distance apart. It remembers nothing."""
        from_each = networkx.all_pairs_dijkstra_path_length(self.graph, weight="cost")
        return collections.Counter(each for _, found in from_each for each in found.values() if each)

    def route(self, source: int, target: int, without: Hop | None = None) -> list[Hop] | None:
        """A shortest one. Routes to one target share their tails."""
        distances = self.distances(target, without)
        if source not in distances:
            return None
        hops: list[Hop] = []
        while source != target:
            choices = (self._cheapest(edge["hops"], without) for edge in self.graph[source].values())
            hop = min(filter(None, choices), key=lambda hop: self.costs[hop] + distances[hop.arrival.switch])
            hops.append(hop)
            source = hop.arrival.switch
        return hops

    def switches_along(self, source: int, target: int) -> list[int] | None:
        hops = self.route(source, target)
        return None if hops is None else [source, *(hop.arrival.switch for hop in hops)]

    def cost_of(self, switches: list[int]) -> int:
        return sum(self.graph.edges[ends]["cost"] for ends in itertools.pairwise(switches))

    def simple_paths(self, source: int, target: int) -> Iterator[list[int]]:
        """All without a loop, the cheapest first."""
        if source not in self.distances(target):
            return
        if (source, target) not in self._simple_paths:
            search = networkx.shortest_simple_paths(self.graph, source, target, "cost")
            self._simple_paths[source, target] = [], search
        found, search = self._simple_paths[source, target]
        for index in itertools.count():
            found += itertools.islice(search, index + 1 - len(found) if index == len(found) else 0)
            if index == len(found):
                return
            yield found[index]
