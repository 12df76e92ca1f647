"""HDDP's rounds at a controller: what its switches must send, and the chart of what comes back.

It does no I/O, so no green thread is switched in the middle of a change. Times are in seconds.
"""

from __future__ import annotations

import dataclasses
import hashlib
import itertools
import math
from collections import Counter
from typing import NamedTuple

from knit.apps import hddp_frame, hddp_keys
from knit.apps.hddp_chart import Chart, Place
from knit.apps.hddp_frame import CHANGED, HELLO, REPLY, REQUEST, SDN, SEALED, Device, Frame, Loss, Trailer
from knit.apps.hddp_neighbours import Neighbours

# A change brings a round forward: late enough for both ends to have seen it, and not too often.
EARLY_DELAY, EARLY_GAP = 0.02, 0.25

FRESH_ROUNDS = 4  # With keys, a frame counts only in its own round and the next three.

MAX_PORTS, MAX_ROUND = 65536, (1 << 32) - 1
GROUP_BIT, LOCAL_BIT = 1 << 40, 1 << 41


class Transmission(NamedTuple):
    """The switch must send the frame on each of these ports, from that port's address."""

    switch_id: int
    macs_by_port: dict[int, int]
    frame: bytes


class Switch:
    def __init__(self, period_ms: int) -> None:
        # Of the ports that are up. Each has an address of its own, which tells parallel links apart.
        self.macs_by_port: dict[int, int] = {}
        self.ports_by_mac: dict[int, int] = {}
        self.neighbours = Neighbours(period_ms)


def invent_mac(switch_id: int, port: int) -> int:
    digest = hashlib.blake2s(switch_id.to_bytes(8) + port.to_bytes(4), digest_size=6).digest()
    return int.from_bytes(digest) & ~GROUP_BIT | LOCAL_BIT


class Survey:
    def __init__(self, asker: int, period_ms: int) -> None:
        """The asker is 48 bits that no other has, nor an earlier life of this one."""
        self.asker, self.period_ms = asker, period_ms
        self.round = 0
        self.period_ends_at = self.asked_at = -math.inf
        self.ask_early_at = math.inf
        self.switches: dict[int, Switch] = {}
        self.chart = Chart()
        self.drops: Counter[str] = Counter()
        # The caller may change these at any time. The offset, added to the time, gives Unix time.
        self.keys: list[bytes] = []
        self.calendar_offset = 0.0

    @property
    def deadline(self) -> float:
        """When `run` is next due. Any other call may bring it forward."""
        return min(self.period_ends_at, self.ask_early_at)

    def ask_early(self, now: float) -> None:
        self.ask_early_at = min(self.ask_early_at, max(now + EARLY_DELAY, self.asked_at + EARLY_GAP))

    def add_switch(self, switch_id: int, now: float) -> None:
        self.switches[switch_id] = Switch(self.period_ms)
        self.chart.set_controlled(switch_id, True)
        self.ask_early(now)

    def remove_switch(self, switch_id: int, now: float) -> None:
        del self.switches[switch_id]
        self.chart.set_controlled(switch_id, False)
        self.ask_early(now)

    def set_port(self, place: Place, mac: int, is_up: bool, now: float) -> None:
        """An address that cannot be a source, or that another of the switch's ports has, is replaced."""
        switch = self.switches[place.id]
        was_up = place.port in switch.macs_by_port
        if was_up:
            switch.ports_by_mac.pop(switch.macs_by_port.pop(place.port), None)
        if is_up and len(switch.macs_by_port) < MAX_PORTS:
            if not mac or mac & GROUP_BIT or mac in switch.ports_by_mac:
                mac = invent_mac(*place)
            switch.macs_by_port[place.port], switch.ports_by_mac[mac] = mac, place.port
        elif was_up:
            self.chart.lose(Loss(*place))
        if was_up != (place.port in switch.macs_by_port):
            self.ask_early(now)

    def _start_trailer(self) -> Trailer:
        return Trailer(self.asker, self.round, self.period_ms)

    def _transmit(
        self, switch_id: int, macs_by_port: dict[int, int], frame: Frame, asked_at_ms: int = 0
    ) -> list[Transmission]:
        """A signature covers the source address, so each port then needs a frame of its own."""
        if not self.keys:
            return [Transmission(switch_id, dict(macs_by_port), hddp_frame.encode(frame))]
        return [
            Transmission(
                switch_id,
                {port: mac},
                hddp_keys.sign(self.keys[0], dataclasses.replace(frame, source=mac), asked_at_ms),
            )
            for port, mac in macs_by_port.items()
        ]

    def _is_stale(self, frame: Frame) -> bool:
        if not self.keys or not frame.trailer or frame.opcode == HELLO:
            return False
        return (self.round - frame.trailer.round) & MAX_ROUND >= FRESH_ROUNDS

    def _see(self, sender: Place, receiver: Place, is_both_ways: bool) -> None:
        if not self.chart.see(sender, receiver, is_both_ways):
            self.drops["table_full"] += 1

    def _receive_request(self, place: Place, mac: int, request: Frame) -> list[Transmission]:
        if request.count == 1:
            origin_id = request.devices[0].id
            if (origin := self.switches.get(origin_id)) and request.source in origin.ports_by_mac:
                self._see(Place(origin_id, origin.ports_by_mac[request.source]), place, False)
            return []
        if hddp_frame.names_parent(request, mac):
            return []
        reply = Frame(
            REPLY,
            [Device(SDN, place.id, place.port, place.port)],
            self._start_trailer() if request.trailer else None,
            has_arrays=request.has_arrays,
            destination=request.source,
        )
        return self._transmit(place.id, {place.port: mac}, reply)

    def _is_credible(self, device: Device, port: int) -> bool:
        """What a switch has said of itself outweighs a reply, which may have been on its way meanwhile."""
        known = self.switches.get(device.id)
        return port in known.macs_by_port if known else device.type != SDN

    def _receive_reply(self, place: Place, reply: Frame, now: float) -> None:
        trailer = reply.trailer or self._start_trailer()
        last = [] if trailer.flags & SEALED else [Device(SDN, place.id, place.port, 0)]
        for sender, receiver in itertools.pairwise(reply.devices + last):
            if self._is_credible(sender, sender.out_port) and self._is_credible(receiver, receiver.in_port):
                self._see(Place(sender.id, sender.out_port), Place(receiver.id, receiver.in_port), True)
                self.chart.set_type(sender.id, sender.type)
                self.chart.set_type(receiver.id, receiver.type)
        for description in hddp_frame.read_descriptions(trailer):
            if description.id not in self.switches:
                self.chart.describe(description)
        for loss in hddp_frame.read_losses(trailer):
            if loss.id not in self.switches:
                self.chart.lose(loss)
        if trailer.flags & CHANGED:
            self.ask_early(now)

    def receive(self, place: Place, data: bytes, now: float) -> list[Transmission]:
        try:
            frame = hddp_frame.decode(data)
        except hddp_frame.Malformed:
            self.drops["malformed"] += 1
            return []
        if self.keys and not hddp_keys.is_authentic(self.keys, frame, data):
            self.drops["unauthentic"] += 1
            return []
        switch = self.switches[place.id]
        mac = switch.macs_by_port.get(place.port)
        if mac is None or (frame.trailer and frame.opcode != HELLO and frame.trailer.asker != self.asker):
            return []
        if self._is_stale(frame):
            self.drops["stale"] += 1
            return []
        if frame.opcode != REQUEST or frame.count > 1:  # Other switches never read the list.
            switch.neighbours.hear(frame, now)
        if frame.opcode == REQUEST:
            return self._receive_request(place, mac, frame)
        if frame.opcode == REPLY and frame.destination == mac:
            self._receive_reply(place, frame, now)
        return []

    def _ask(self, switch_id: int, switch: Switch, now: float) -> list[Transmission]:
        trailer = self._start_trailer()
        trailer.notes = switch.neighbours.notes(now)
        request = Frame(REQUEST, [Device(SDN, switch_id, 0, 0)], trailer)
        asked_at_ms = max(int((now + self.calendar_offset) * 1000), 0)
        return self._transmit(switch_id, switch.macs_by_port, request, asked_at_ms)

    def run(self, now: float) -> list[Transmission]:
        if now < self.deadline:
            return []
        if now >= self.period_ends_at:
            self.period_ends_at = now + self.period_ms / 1000
            self.chart.age()
        self.round = self.round % MAX_ROUND + 1
        self.asked_at, self.ask_early_at = now, math.inf
        senders = [(key, switch) for key, switch in self.switches.items() if switch.macs_by_port]
        return [each for key, switch in senders for each in self._ask(key, switch, now)]
