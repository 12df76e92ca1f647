"""Point-to-point Ethernet circuits over protected paths. KNIT_L2VPN names their CSV file."""

from __future__ import annotations

from pathlib import Path
from typing import Any, NamedTuple

from os_ken.ofproto import ofproto_v1_3 as ofp

from knit import sheet
from knit.paths import Place
from knit.services.classify import INGRESS_PRIORITY
from knit.services.rules import Rules, Treatment, select
from knit.services.service import Json, Service, path_from
from knit.services.tunnels import MAX_TAG, Way

COLUMNS = "name", "switch a", "port a", "vlan a", "switch b", "port b", "vlan b"


class End(NamedTuple):
    place: Place
    vlan: int | None  # None takes the whole port


class Circuit(NamedTuple):
    name: str
    ends: tuple[End, End]


def parse_vlan(text: str) -> int | None:
    try:
        return None if text.casefold() == "all" else sheet.whole(1, MAX_TAG)(text)
    except ValueError:
        raise ValueError(f"is neither a VLAN from 1 to {MAX_TAG} nor the word all") from None


def read_circuits(path: Path) -> dict[Circuit, sheet.Row]:
    rows = sheet.read_sheet(path, COLUMNS)
    sheet.check_unique(rows, "name")
    circuits = {}
    lines: dict[Place, dict[int | None, int]] = {}
    for row in rows:
        one, other = (
            End(sheet.place(row, f"switch {side}", f"port {side}"), row.get(f"vlan {side}", parse_vlan))
            for side in "ab"
        )
        for place, vlan in one, other:
            taken = lines.setdefault(place, {})
            # A frame with two tags leaves a whole port with one, which must not be another customer's.
            if clashes := [line for used, line in taken.items() if used == vlan or None in (used, vlan)]:
                what = f"VLAN {vlan} on {place}" if vlan in taken and vlan else str(place)
                raise row.error(f"{what} is already used on line {clashes[0]}")
            taken[vlan] = row.line
        circuits[Circuit(row.get("name", sheet.name), (one, other))] = row
    return circuits


class L2vpn(Service):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.circuits: list[Circuit] = []
        path = path_from("KNIT_L2VPN", "a CSV file of circuits")
        self.follow(lambda: self._load(path), path)

    def _load(self, path: Path) -> None:
        circuits = read_circuits(path)
        self.set_edges({end.place: row for circuit, row in circuits.items() for end in circuit.ends})
        self.circuits = list(circuits)

    def _plan_direction(self, rules: Rules, name: str, near: End, far: End) -> Json:
        # An end that passes to another circuit gets new tags, so the old circuit's frames cannot follow.
        last = (Way(far.place.port, vlan=far.vlan, owner=near),)
        source, port = near.place
        ways = self.keep((near, far), lambda: self.tunnels.lay(self.fabric, source, far.place.switch, last))
        if ways:
            vlan = near.vlan and ofp.OFPVID_PRESENT | near.vlan
            selector = select(INGRESS_PRIORITY + bool(vlan), in_port=port, vlan_vid=vlan)
            rules[source][selector] = Treatment(self.tunnels.enter(rules, ways, port, is_tagged=bool(vlan)))
        return self.describe(name, (near, far), near.place, far.place)

    def plan(self, rules: Rules) -> Json:
        described = []
        for name, (one, other) in self.circuits:
            both = self._plan_direction(rules, name, one, other), self._plan_direction(
                rules, name, other, one
            )
            state = min((each["state"] for each in both), key=["down", "up", "protected"].index)
            described.append({**both[0], "state": state})
        return {"circuits": described}
