"""Makes the switches one BGP router, which keeps every path and lets customers balance their own prefixes.

KNIT_COOL names the folder with neighbours.csv, policies.csv and customers.csv. KNIT_COOL_HTTPS, as
[ADDRESS:]PORT, turns on the customers' interface, with server.pem, server.key and authority.pem from there.
"""

from __future__ import annotations

import itertools
import os
import socket
import time
from pathlib import Path
from typing import Any

from os_ken.controller import ofp_event
from os_ken.controller.handler import MAIN_DISPATCHER, set_ev_cls
from os_ken.lib import hub
from os_ken.ofproto import ofproto_v1_3_parser as parser

from knit.paths import Place
from knit.services.cool.customers import Customers
from knit.services.cool.files import Neighbour, Policy, read_domain, read_policies, read_registry
from knit.services.cool.https import HttpsServer
from knit.services.cool.pipeline import CHOICES, Pipeline
from knit.services.cool.probes import arp_probe
from knit.services.cool.rib import MAX_PREFIXES_PER_PEER
from knit.services.cool.speaker import BGP_PORT, Speaker
from knit.services.cool.steering import Steering
from knit.services.rules import ARP, IPV4, Rules
from knit.services.service import Json, Service, path_from
from knit.text_file import InputError

TICK_SECONDS, TICKS_PER_PROBE, TICKS_PER_ARP = 0.25, 4, 40
ARP_FRAME_SIZE, IPV4_FRAME_SIZE = 42, 34


class Cool(Service):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        folder = path_from("KNIT_COOL", "the folder with neighbours.csv, policies.csv and customers.csv")
        try:
            self.domain = read_domain(folder / "neighbours.csv")
        except InputError as error:
            raise SystemExit(str(error)) from error
        self.set_edges(self.domain.rows)
        self.neighbours = {neighbour.place: neighbour for neighbour in self.domain.neighbours}
        self.macs: dict[Neighbour, str] = {}
        self.policies: list[Policy] = []
        self.as_codes: dict[int, int] = {}
        self.steering = Steering(self.domain)
        self.speaker = Speaker(self.steering.rib, self.is_stale.set)
        self.customers = Customers(self.steering, self.is_stale.set)
        policies, customers = folder / "policies.csv", folder / "customers.csv"
        self.follow(lambda: setattr(self, "policies", read_policies(policies, self.domain)), policies)
        self.follow(lambda: self.steering.set_registry(read_registry(customers)), customers)
        self._check_bgp_port()
        self.jobs += [self.speaker.start, self._tick_for_ever]
        if where := os.environ.get("KNIT_COOL_HTTPS"):
            self._serve_customers(where, folder)

    def _check_bgp_port(self) -> None:
        """os-ken's speaker would only log its failure. It can listen only on all addresses or on one."""
        for address in "0.0.0.0", *(str(neighbour.own_address) for neighbour in self.domain.neighbours):
            try:
                socket.create_server((address, BGP_PORT)).close()
            except OSError as error:
                cause = os.strerror(error.errno)
                raise SystemExit(f"cannot listen for BGP at {address}:{BGP_PORT}: {cause}") from error

    def _serve_customers(self, where: str, folder: Path) -> None:
        try:
            self.jobs.append(HttpsServer(where, folder, self.customers.routes()).serve_for_ever)
        except InputError as error:
            raise SystemExit(f"KNIT_COOL_HTTPS: {error}") from error

    def plan(self, rules: Rules) -> Json:
        steering, rib = self.steering, self.steering.rib
        balanced = steering.choose_routes()
        pipeline = Pipeline(rules, self.fabric, self.tunnels, self.keep, rib, self.macs)
        for neighbour in self.domain.neighbours:
            pipeline.add_neighbour(neighbour)
        pipeline.add_routes(balanced)
        pipeline.add_flows(steering.flows.decisions)
        pipeline.add_policies(self.policies, self.as_codes, steering.probes.is_suspect)
        self.speaker.announce_best_paths()
        self.customers.notify()
        for peer in rib.overflowing:
            self.complaints.append(
                f"{peer.address} has more than {MAX_PREFIXES_PER_PEER} prefixes; the rest are ignored"
            )
        neighbours = [
            {
                "address": str(each.address),
                "mac": self.macs.get(each),
                "established": self.speaker.is_established(each),
            }
            for each in self.domain.neighbours
        ]
        routes = [steering.describe(route.prefix) for route in rib.routes.values()]
        return {
            "neighbours": neighbours,
            "routes": routes,
            "policies": len(self.policies),
            "flows": len(steering.flows.decisions),
        }

    def _probe_paths(self, is_due: bool) -> None:
        probes = self.steering.probes
        for (prefix, peer), health in list(probes.paths.items()):
            (
                is_new,
                registration,
            ) = health.state == "untested" and not health.n_unanswered, self.steering.registry.get(prefix)
            if (
                (is_due or is_new)
                and registration
                and peer in self.macs
                and peer.place.switch in self.switches
            ):
                before, frame = health.state, probes.make(health, self.macs[peer], registration.probe)
                if health.state != before:
                    self.is_stale.set()
                self.send(peer.place, frame)

    def _tick_for_ever(self) -> None:
        for tick in itertools.count():
            hub.sleep(TICK_SECONDS)
            for neighbour in self.domain.neighbours:
                if tick % TICKS_PER_ARP == 0 or neighbour not in self.macs:
                    self.send(neighbour.place, arp_probe(neighbour))
            self._probe_paths(tick % TICKS_PER_PROBE == 0)
            for border in {place.switch for place in self.neighbours} if self.steering.registry else ():
                if switch := self.switches.get(border):
                    switch.send_msg(parser.OFPPortStatsRequest(switch))
                    if self.steering.flows.decisions and tick % TICKS_PER_PROBE == 0:
                        switch.send_msg(parser.OFPFlowStatsRequest(switch, table_id=CHOICES))

    def on_port(self, place: Place, is_up: bool) -> None:
        if not is_up and place in self.neighbours:
            self.speaker.hang_up(self.neighbours[place])

    def on_frame(self, place: Place, frame: bytes, packet_in: Any) -> None:
        if not (neighbour := self.neighbours.get(place)):
            return
        eth_type, has_changed = int.from_bytes(frame[12:14]), False
        if eth_type == ARP and len(frame) >= ARP_FRAME_SIZE and not frame[22] & 1:
            has_changed = self.macs.get(neighbour) != frame[22:28].hex(":")
            self.macs[neighbour] = frame[22:28].hex(":")
        elif eth_type == IPV4 and len(frame) >= IPV4_FRAME_SIZE and packet_in.table_id == CHOICES:
            source, destination = int.from_bytes(frame[26:30]), int.from_bytes(frame[30:34])
            has_changed = self.steering.place(source, destination, time.monotonic())
        elif eth_type == IPV4 and len(frame) >= IPV4_FRAME_SIZE:
            has_changed = self.steering.probes.hear(frame)
        if has_changed:
            self.is_stale.set()

    @set_ev_cls(ofp_event.EventOFPPortStatsReply, MAIN_DISPATCHER)
    def on_port_counters(self, event: Any) -> None:
        """Timed by the switch, since an answer may have waited behind packet-ins."""
        for port in event.msg.body:
            if neighbour := self.neighbours.get(Place(event.msg.datapath.id, port.port_no)):
                has_clock = 0 < port.duration_sec + port.duration_nsec and port.duration_sec != 0xFFFFFFFF
                now = port.duration_sec + port.duration_nsec / 1e9 if has_clock else time.monotonic()
                self.steering.meters[neighbour].read(port.tx_bytes, now)

    @set_ev_cls(ofp_event.EventOFPFlowStatsReply, MAIN_DISPATCHER)
    def on_flow_counters(self, event: Any) -> None:
        counts = {flow.cookie: flow.byte_count for flow in event.msg.body}
        if self.steering.count(event.msg.datapath.id, counts, time.monotonic()):
            self.is_stale.set()
