"""HYDRA's tagged paths: a shortest path, and at each of its links a detour on a fast-failover group.

A frame carries one VLAN tag, which each hop swaps. A tag stands for all that remains to be done with a frame
that arrives at one port, so paths with the same tail share its flows, and a changed path gets new tags while
the old one still works. A detour has no detours of its own, so no set of failures can make a frame loop.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable
from typing import NamedTuple

from os_ken.ofproto import ofproto_v1_3 as ofp

from knit.paths import Fabric, Hop, Place
from knit.services.rules import Actions, Bucket, Rules, Treatment, select

MAX_TAG, TRANSIT_PRIORITY = 4094, 100


class OutOfTags(Exception):
    pass


class Way(NamedTuple):
    """Out of a port: towards the next step, or else out of the network."""

    port: int
    step: Step | None = None
    vlan: int | None = None  # on leaving the network; without one, the tag is taken off
    rewrites: Actions = ()
    owner: Hashable = None  # keeps paths apart that would otherwise share their tags


Ways = tuple[Way, ...]  # The first whose port is live is taken.


@dataclasses.dataclass(eq=False)
class Step:
    arrival: Place
    tag: int
    ways: Ways


def switches_along(switch: int, ways: Ways) -> list[int]:
    """While nothing has failed."""
    switches = [switch]
    while step := ways[0].step:
        switches.append(step.arrival.switch)
        ways = step.ways
    return switches


def is_protected(switch: int, ways: Ways) -> bool:
    """Whether each link on the way to another switch has a detour."""
    while step := ways[0].step:
        if len(ways) == 1 and step.arrival.switch != switch:
            return False
        switch, ways = step.arrival.switch, step.ways
    return True


def _actions_of(way: Way, in_port: int | None, is_tagged: bool) -> Actions:
    tag = way.step.tag if way.step else way.vlan
    retag: Actions
    if tag is None:
        retag = (("pop", None),) if is_tagged else ()
    else:
        retag = (*(() if is_tagged else (("push", None),)), ("vlan_vid", ofp.OFPVID_PRESENT | tag))
    return *retag, *way.rewrites, ("output", ofp.OFPP_IN_PORT if way.port == in_port else way.port)


def actions_for(ways: Ways, in_port: int | None, is_tagged: bool) -> Actions:
    """`is_tagged` if the frame's outer tag is there to be swapped."""
    if len(ways) == 1:
        return _actions_of(ways[0], in_port, is_tagged)
    return (("group", tuple(Bucket(way.port, _actions_of(way, in_port, is_tagged)) for way in ways)),)


class Tunnels:
    def __init__(self) -> None:
        self.steps: dict[tuple[Place, Ways], Step] = {}
        self.tags: dict[Place, set[int]] = {}
        self.last_tags: dict[Place, int] = {}
        self.in_use: set[Step] = set()

    def _allot_tag(self, arrival: Place) -> int:
        """In turn, so that a frame still on its way never meets its tag with a new meaning."""
        taken, last = self.tags.setdefault(arrival, set()), self.last_tags.get(arrival, 0)
        if len(taken) == MAX_TAG:
            raise OutOfTags(f"all {MAX_TAG} tags are in use on {arrival}")
        while (last := last % MAX_TAG + 1) in taken:
            pass
        taken.add(last)
        self.last_tags[arrival] = last
        return last

    def across(self, hop: Hop, ways: Ways) -> Way:
        """Over that hop, and then on by those ways."""
        if not (step := self.steps.get((hop.arrival, ways))):
            step = self.steps[hop.arrival, ways] = Step(hop.arrival, self._allot_tag(hop.arrival), ways)
        return Way(hop.departure.port, step)

    def _follow(self, hops: list[Hop], ways: Ways) -> Ways:
        for hop in reversed(hops):
            ways = (self.across(hop, ways),)
        return ways

    def lay(self, fabric: Fabric, source: int, target: int, last: Ways, protect: bool = True) -> Ways | None:
        """From the source to the target, which goes on by `last`. None if nothing joins them."""
        if (hops := fabric.route(source, target)) is None:
            return None
        ways = last
        for hop in reversed(hops):
            detour = fabric.route(hop.departure.switch, target, without=hop) if protect else None
            ways = (self.across(hop, ways), *(self._follow(detour, last) if detour else ()))
        return ways

    def begin(self) -> None:
        """Starts a new set of rules."""
        self.in_use = set()

    def enter(self, rules: Rules, ways: Ways, in_port: int | None, is_tagged: bool = False) -> Actions:
        """Adds the flows of all that follows, and returns the actions that send a frame there."""
        unvisited = list(ways)
        while unvisited:
            if (step := unvisited.pop().step) and step not in self.in_use:
                self.in_use.add(step)
                switch, port = step.arrival
                selector = select(TRANSIT_PRIORITY, in_port=port, vlan_vid=ofp.OFPVID_PRESENT | step.tag)
                rules[switch][selector] = Treatment(actions_for(step.ways, port, True), is_transit=True)
                unvisited += step.ways
        return actions_for(ways, in_port, is_tagged)

    def free_unused_tags(self) -> None:
        """Once the switches have nothing but the last set of rules."""
        for key, step in list(self.steps.items()):
            if step not in self.in_use:
                del self.steps[key]
                self.tags[step.arrival].remove(step.tag)
