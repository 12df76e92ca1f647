"""Finds the links between switches by LLDP.

Each probe carries a secret, so a host cannot forge a link, and a customer's own LLDP is never taken for one.
"""

from __future__ import annotations

import hmac
import secrets
from collections.abc import Collection

from os_ken.lib.packet import ethernet, lldp

from knit.paths import Hop, Place
from knit.services.rules import LLDP

PERIOD_SECONDS, PATIENCE = 2, 3  # A link is lost when it has missed that many rounds.
SOURCE_MAC = "02:6b:6e:69:74:00"


class Discovery:
    def __init__(self) -> None:
        self.key = secrets.token_bytes(32)
        self.probes: dict[Place, bytes] = {}  # for the ports that are up
        self.origins: dict[bytes, Place] = {}
        self.heard: dict[Place, tuple[Place, int]] = {}  # by where: from where, and in which round
        self.edges: Collection[Place] = ()
        self.round = 0

    def _make_probe(self, place: Place) -> bytes:
        proof = hmac.new(self.key, repr(place).encode(), "sha256").hexdigest()[:32]
        items = [
            lldp.ChassisID(
                subtype=lldp.ChassisID.SUB_LOCALLY_ASSIGNED, chassis_id=b"dpid:%016x" % place.switch
            ),
            lldp.PortID(subtype=lldp.PortID.SUB_LOCALLY_ASSIGNED, port_id=b"%d" % place.port),
            lldp.TTL(ttl=PERIOD_SECONDS * (PATIENCE + 1)),
            lldp.SystemDescription(system_description=proof.encode()),
            lldp.End(),
        ]
        frame = ethernet.ethernet(lldp.LLDP_MAC_NEAREST_BRIDGE, SOURCE_MAC, LLDP) / lldp.lldp(items)
        frame.serialize()
        return bytes(frame.data)

    def is_up(self, place: Place) -> bool:
        return place in self.probes

    def set_port(self, place: Place, is_up: bool) -> bool:
        """True if that is news."""
        if is_up == self.is_up(place):
            return False
        if is_up:
            self.probes[place] = self._make_probe(place)
            self.origins[self.probes[place]] = place
        else:
            del self.origins[self.probes.pop(place)]
            self.heard = {here: there for here, there in self.heard.items() if place not in (here, there[0])}
        return True

    def set_edges(self, edges: Collection[Place]) -> None:
        """They are neither probed nor listened to."""
        self.edges = edges
        self.heard = {
            here: there for here, there in self.heard.items() if here not in edges and there[0] not in edges
        }

    def hear(self, place: Place, frame: bytes) -> bool:
        """True if a probe has come that way for the first time."""
        origin = self.origins.get(frame)
        if (
            not origin
            or origin == place
            or not self.is_up(place)
            or place in self.edges
            or origin in self.edges
        ):
            return False
        is_news = self.neighbour(place) != origin
        self.heard[place] = origin, self.round
        return is_news

    def neighbour(self, place: Place) -> Place | None:
        return self.heard[place][0] if place in self.heard else None

    def unheard(self) -> list[Place]:
        """The ports whose probes have arrived nowhere."""
        heard = {there for there, _ in self.heard.values()}
        return [place for place in self.probes if place not in heard]

    def start_round(self) -> bool:
        """True if a link has been silent for too long."""
        self.round += 1
        silent = [here for here, (_, when) in self.heard.items() if self.round - when > PATIENCE]
        for here in silent:
            del self.heard[here]
        return bool(silent)

    def links(self) -> list[Hop]:
        """Those that work both ways, each once."""
        hops = (Hop(here, there) for here, (there, _) in self.heard.items())
        return sorted(hop for hop in hops if hop[0] < hop[1] and self.neighbour(hop.arrival) == hop.departure)
