"""Carries IPv4 flows over protected shortest paths. KNIT_HYDRA names their CSV file.

KNIT_HYDRA_SCHEME chooses a scheme to compare with: per-flow protection, or path restoration.
"""

from __future__ import annotations

import functools
from ipaddress import IPv4Network
from pathlib import Path
from typing import Any, NamedTuple

from knit import sheet
from knit.paths import Fabric, Hop, Place
from knit.services.classify import admit_ipv4
from knit.services.rules import Actions, Rules, Treatment, select
from knit.services.service import Json, Service, choice_from, path_from
from knit.services.tunnels import Way

SCHEMES = "hydra", "per-flow", "restoration"
PATHS_TABLE, WHOLE_METADATA = 1, (1 << 64) - 1


class Flow(NamedTuple):
    name: str
    ingress: Place
    egress: Place
    source: IPv4Network
    destination: IPv4Network


def read_flows(path: Path) -> dict[Flow, sheet.Row]:
    columns = "name", "from switch", "from port", "to switch", "to port", "destination"
    rows = sheet.read_sheet(path, columns, ["source"])
    sheet.check_unique(rows, "name")
    flows = {}
    lines: dict[tuple[Place, IPv4Network, IPv4Network], int] = {}
    for row in rows:
        flow = Flow(
            row.get("name", sheet.name),
            sheet.place(row, "from switch", "from port"),
            sheet.place(row, "to switch", "to port"),
            row.optional("source", sheet.prefix) or sheet.EVERYWHERE,
            row.get("destination", sheet.prefix),
        )
        if (packets := (flow.ingress, flow.source, flow.destination)) in lines:
            raise row.error(f"line {lines[packets]} takes the same packets")
        flows[flow], lines[packets] = row, row.line
    return flows


class Hydra(Service):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.scheme = choice_from("KNIT_HYDRA_SCHEME", *SCHEMES)
        self.flows: list[Flow] = []
        self.links_ever_seen: dict[Hop, int] = {}
        self.egress_codes: dict[Place, int] = {}
        path = path_from("KNIT_HYDRA", "a CSV file of flows")
        self.follow(lambda: self._load(path), path)

    def _load(self, path: Path) -> None:
        flows = read_flows(path)
        self.set_edges({place: row for flow, row in flows.items() for place in (flow.ingress, flow.egress)})
        self.flows = list(flows)

    def _share(self, rules: Rules, flow: Flow, actions: Actions) -> Actions:
        """Flows with the same ends enter their path by one entry, so a restoration need not touch each."""
        code = self.egress_codes.setdefault(flow.egress, len(self.egress_codes) + 1)
        switch, port = flow.ingress
        rules[switch][select(1, PATHS_TABLE, in_port=port, metadata=code)] = Treatment(actions)
        return ("metadata", (code, WHOLE_METADATA)), ("goto", PATHS_TABLE)

    def plan(self, rules: Rules) -> Json:
        fabric, described = self.fabric, []
        if self.scheme == "per-flow":  # It protects, and never restores.
            self.links_ever_seen |= fabric.costs
            fabric = Fabric(self.switches, self.links_ever_seen)
        lay = functools.cache(
            functools.partial(self.tunnels.lay, fabric, protect=self.scheme != "restoration")
        )
        for flow in self.flows:
            last = (Way(flow.egress.port, owner=None if self.scheme == "hydra" else flow),)
            ways = self.keep(flow, lambda: lay(flow.ingress.switch, flow.egress.switch, last))
            actions = self.tunnels.enter(rules, ways, flow.ingress.port) if ways else ()
            if self.scheme == "hydra":
                actions = self._share(rules, flow, actions)
            admit_ipv4(rules, flow.ingress, flow.source, flow.destination, actions)
            described.append(self.describe(flow.name, flow, flow.ingress, flow.egress))
        return {"flows": described}
