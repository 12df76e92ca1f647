"""Reactive forwarding on any topology, in the manner of ONOS's fwd or ifwd; KNIT_REACTIVE chooses.

Other applications can listen for EventNewFlow, which comes once for a flow however many packet-ins it takes.
"""

from __future__ import annotations

import dataclasses
import itertools
import time
from typing import Any, NamedTuple

from os_ken.controller import ofp_event
from os_ken.controller.event import EventBase
from os_ken.controller.handler import MAIN_DISPATCHER, register_service, set_ev_cls
from os_ken.lib import hub
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from knit.apps.hddp_frame import is_hddp
from knit.apps.messages import send_frame
from knit.paths import Hop, Place
from knit.services.event_filter import EventFilter
from knit.services.rules import ARP, TO_CONTROLLER, Rules, Treatment, select
from knit.services.service import Json, Service, choice_from

PRIORITY, IDLE_SECONDS, INSTALL_SECONDS = 100, 60, 5
MAX_HOSTS, MAX_FLOWS, MAX_FLOODS = 65536, 65536, 4096
TAG_TYPES, LEAST_ETHERTYPE, WHOLE_COOKIE = (0x8100, 0x88A8), 0x600, (1 << 64) - 1

register_service(__name__)


class FlowKey(NamedTuple):
    source: str
    destination: str
    eth_type: int | None  # None for any, as with ifwd


class EventNewFlow(EventBase):
    def __init__(self, key: FlowKey, switches: list[int], frame: bytes) -> None:
        super().__init__()
        self.key, self.switches, self.frame = key, switches, frame


@dataclasses.dataclass
class Route:
    ingress: Place
    hops: list[Hop]
    egress: Place
    cookie: int
    installed_at: float | None = None

    def departures(self) -> list[Place]:
        return [*(hop.departure for hop in self.hops), self.egress]


@dataclasses.dataclass
class Flood:
    switches: set[int] = dataclasses.field(default_factory=set)  # that have flooded the frame
    awaited: set[Place] = dataclasses.field(default_factory=set)  # where a copy has yet to arrive


def eth_type_of(frame: bytes) -> int | None:
    """Behind any tags. None for an 802.3 length."""
    types = (int.from_bytes(frame[at : at + 2]) for at in itertools.count(12, 4))
    eth_type = next(each for each in types if each not in TAG_TYPES)
    return eth_type if eth_type >= LEAST_ETHERTYPE else None


def remember(table: dict[Any, Any], key: Any, value: Any, capacity: int) -> None:
    """The oldest entry makes room."""
    table.pop(key, None)
    table[key] = value
    if len(table) > capacity:
        del table[next(iter(table))]


class Reactive(Service):
    _EVENTS = [EventNewFlow]

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.manner = choice_from("KNIT_REACTIVE", "fwd", "ifwd")
        self.hosts: dict[str, Place] = {}
        self.floods: dict[int, Flood] = {}  # by a frame's hash
        self.filter: EventFilter[FlowKey, Route] = EventFilter(MAX_FLOWS)
        self.keys: dict[int, FlowKey] = {}  # by cookie
        self.cookies = itertools.count(1)
        self.outdated: dict[int, list[Route]] = {}  # by the switch that may still have them
        self.is_due_a_purge = hub.Event()
        self.jobs.append(self._purge_for_ever)

    def plan(self, rules: Rules) -> Json:
        for switch_id in self.switches:
            rules[switch_id][select(0)] = Treatment(TO_CONTROLLER)
        self.hosts = {mac: place for mac, place in self.hosts.items() if self._is_edge(place)}
        self._forget_outdated()
        return {"manner": self.manner}

    def _is_edge(self, place: Place) -> bool:
        return self.discovery.is_up(place) and not self.discovery.neighbour(place)

    def _is_outdated(self, key: FlowKey, route: Route) -> bool:
        ends = (key.source, route.ingress), (key.destination, route.egress)
        return any(hop not in self.fabric.costs for hop in route.hops) or any(
            self.hosts.get(mac, place) != place or not self._is_edge(place) for mac, place in ends
        )

    def _forget_outdated(self) -> None:
        for route in self.filter.forget(self._is_outdated).values():
            del self.keys[route.cookie]
            for place in route.departures():
                self.outdated.setdefault(place.switch, []).append(route)
        self.is_due_a_purge.set()

    def _purge_for_ever(self) -> None:
        """Apart from `plan`, which must not wait. A switch that is away is purged when it returns."""
        while self.is_due_a_purge.wait():
            self.is_due_a_purge.clear()
            for switch_id, switch in list(self.switches.items()):
                for route in self.outdated.pop(switch_id, []):
                    every = {"out_port": ofp.OFPP_ANY, "out_group": ofp.OFPG_ANY, "command": ofp.OFPFC_DELETE}
                    switch.send_msg(parser.OFPFlowMod(switch, route.cookie, WHOLE_COOKIE, **every))

    def _flood(self, switch: Any, place: Place, frame: bytes) -> None:
        """Each switch floods a frame once, so loops need no spanning tree."""
        if self._is_edge(place):
            remember(self.floods, hash(frame), Flood(), MAX_FLOODS)
        if not (flood := self.floods.get(hash(frame))):
            return
        flood.awaited.discard(place)
        if place.switch not in flood.switches:
            flood.switches.add(place.switch)
            departures = (Place(place.switch, port) for port in switch.ports if port != place.port)
            flood.awaited.update(filter(None, map(self.discovery.neighbour, departures)))
            send_frame(switch, frame, ofp.OFPP_FLOOD, place.port)

    def _is_flooded_copy(self, place: Place, frame: bytes) -> bool:
        """It stays part of its flood, even if the destination has become known meanwhile."""
        flood = self.floods.get(hash(frame))
        return flood is not None and place in flood.awaited

    def _route(self, key: FlowKey) -> Route | None:
        ingress, egress = self.hosts.get(key.source), self.hosts[key.destination]
        if not ingress or (hops := self.fabric.route(ingress.switch, egress.switch)) is None:
            return None
        route = Route(ingress, hops, egress, next(self.cookies))
        self.keys[route.cookie] = key
        return route

    def _install(self, key: FlowKey, route: Route) -> None:
        """From the far end, which alone reports the expiry. A flow that a switch has lost is put back."""
        if route.installed_at is not None and time.monotonic() < route.installed_at + INSTALL_SECONDS:
            return
        route.installed_at = time.monotonic()
        fields = {"eth_src": key.source, "eth_dst": key.destination, "eth_type": key.eth_type}
        for place in reversed(route.departures()):
            if switch := self.switches.get(place.switch):
                output = parser.OFPActionOutput(place.port)
                flow = parser.OFPFlowMod(
                    switch,
                    route.cookie,
                    priority=PRIORITY + bool(key.eth_type),
                    idle_timeout=IDLE_SECONDS,
                    flags=ofp.OFPFF_SEND_FLOW_REM if place == route.egress else 0,
                    match=parser.OFPMatch(**{name: value for name, value in fields.items() if value}),
                    instructions=[parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, [output])],
                )
                switch.send_msg(flow)
                switch.send_msg(parser.OFPBarrierRequest(switch))

    def _forward(self, place: Place, frame: bytes, key: FlowKey) -> None:
        n_events = self.filter.n_events
        if not (route := self.filter.decide(key, lambda: self._route(key))):
            self.send(self.hosts[key.destination], frame)
            return
        departures = route.departures()
        if self.filter.n_events != n_events:
            self.send_event_to_observers(EventNewFlow(key, [each.switch for each in departures], frame))
        onward = [each for each in departures if each.switch == place.switch and self.manner == "fwd"]
        self.send(departure := onward[0] if onward else route.egress, frame)
        if departure == route.egress or route.installed_at is not None:
            self._install(key, route)

    def on_frame(self, place: Place, frame: bytes, packet_in: Any) -> None:
        if len(frame) < 14 or frame[6] & 1 or is_hddp(frame):
            return
        destination, source, eth_type = frame[:6].hex(":"), frame[6:12].hex(":"), eth_type_of(frame)
        if self._is_edge(place):
            has_moved = self.hosts.get(source, place) != place
            remember(self.hosts, source, place, MAX_HOSTS)
            if has_moved:
                self._forget_outdated()
        egress = self.hosts.get(destination)
        if not egress or self._is_flooded_copy(place, frame):
            self._flood(packet_in.datapath, place, frame)
        elif egress in (place, self.hosts.get(source)):
            return
        elif self.manner == "ifwd" and eth_type == ARP:
            self.send(egress, frame)
        else:
            self._forward(
                place, frame, FlowKey(source, destination, eth_type if self.manner == "fwd" else None)
            )

    @set_ev_cls(ofp_event.EventOFPFlowRemoved, MAIN_DISPATCHER)
    def on_flow_removed(self, event: Any) -> None:
        if key := self.keys.pop(event.msg.cookie, None):
            del self.filter.decisions[key]
