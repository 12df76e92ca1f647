"""COOL's three sheets: its neighbours, its policies, and the registry of its customers' prefixes."""

from __future__ import annotations

import dataclasses
from ipaddress import IPv4Address, IPv4Network
from pathlib import Path
from typing import NamedTuple

from knit import sheet
from knit.paths import Place
from knit.text_file import InputError

MAX_NEIGHBOURS = 1000


@dataclasses.dataclass(frozen=True, eq=False)
class Neighbour:
    """A BGP peer, or a router inside the AS whose networks are given."""

    address: IPv4Address
    as_number: int
    place: Place
    own_address: IPv4Address
    is_peer: bool
    bits_per_second: float | None


@dataclasses.dataclass(frozen=True)
class Domain:
    as_number: int
    router_id: IPv4Address
    speaker: Place
    neighbours: list[Neighbour]
    networks: dict[IPv4Network, Neighbour | None]  # that it announces, and who has each
    rows: dict[Place, sheet.Row]


class Policy(NamedTuple):
    source: IPv4Network
    source_as: int | None
    destination: IPv4Network
    destination_as: int | None
    via: frozenset[Neighbour]  # With none, it drops.


class Registration(NamedTuple):
    customer: str  # in lower case
    probe: IPv4Address


def _read_neighbour(row: sheet.Row, own_as: int, is_peer: bool) -> Neighbour:
    as_number = row.get("as", sheet.as_number) if is_peer else row.optional("as", sheet.as_number) or own_as
    if is_peer == (as_number == own_as):
        raise row.error(f"{'a peer cannot' if is_peer else 'an inside router must'} be in AS {own_as}")
    if is_peer and row.cells.get("networks"):
        raise row.error("a peer's networks come by BGP; leave 'networks' empty")
    if (megabits := row.optional("mbit/s", sheet.amount)) == 0:
        raise row.error("'mbit/s' is 0; give the link's rate, or leave it empty")
    address, own_address = (row.get(column, sheet.address) for column in ("address", "own address"))
    return Neighbour(address, as_number, sheet.place(row), own_address, is_peer, megabits and megabits * 1e6)


def read_domain(path: Path) -> Domain:
    rows = sheet.read_sheet(
        path, ("role", "address", "as", "switch", "port", "own address"), ("mbit/s", "networks")
    )
    sheet.check_unique(rows, "address")
    roles = [row.get("role", sheet.one_of("speaker", "peer", "inside")) for row in rows]
    speakers = [row for row, role in zip(rows, roles) if role == "speaker"]
    if not speakers:
        raise InputError(f"{path}: no row has the role speaker")
    if len(speakers) > 1:
        raise speakers[1].error(f"the speaker is on line {speakers[0].line} already")
    own_as, router_id = speakers[0].get("as", sheet.as_number), speakers[0].get("address", sheet.address)
    domain = Domain(own_as, router_id, sheet.place(speakers[0]), [], {}, {})
    for row, role in zip(rows, roles):
        if (first := domain.rows.setdefault(sheet.place(row), row)) is not row:
            raise row.error(f"{sheet.place(row)} is already used on line {first.line}")
        if len(domain.neighbours) == MAX_NEIGHBOURS:
            raise row.error(f"there are more than {MAX_NEIGHBOURS} neighbours")
        neighbour = None if role == "speaker" else _read_neighbour(row, own_as, role == "peer")
        domain.neighbours.extend(filter(None, [neighbour]))
        for network in row.optional("networks", sheet.list_of(sheet.prefix)) or ():
            if domain.networks.setdefault(network, neighbour) is not neighbour:
                raise row.error(f"the network {network} is on an earlier line too")
    if not any(router_id in network for network in domain.networks):
        raise speakers[0].error(f"{router_id} is in none of the networks, so no probe could be answered")
    return domain


def read_policies(path: Path, domain: Domain) -> list[Policy]:
    def parse_via(text: str) -> frozenset[Neighbour]:
        wanted = sheet.address(text) if text.count(".") == 3 else sheet.as_number(text)
        peers = [
            each for each in domain.neighbours if each.is_peer and wanted in (each.address, each.as_number)
        ]
        if not peers:
            raise ValueError("is neither the AS nor the address of a peer")
        return frozenset(peers)

    policies = []
    for row in sheet.read_sheet(
        path, ["action"], ("source", "source as", "destination", "destination as", "via")
    ):
        forwards = row.get("action", sheet.one_of("forward", "drop")) == "forward"
        if not forwards and row.cells.get("via"):
            raise row.error("what is dropped goes nowhere; leave 'via' empty")
        policies.append(
            Policy(
                row.optional("source", sheet.prefix) or sheet.EVERYWHERE,
                row.optional("source as", sheet.as_number),
                row.optional("destination", sheet.prefix) or sheet.EVERYWHERE,
                row.optional("destination as", sheet.as_number),
                row.get("via", parse_via) if forwards else frozenset(),
            )
        )
    return policies


def read_registry(path: Path) -> dict[IPv4Network, Registration]:
    registry: dict[IPv4Network, Registration] = {}
    rows = sheet.read_sheet(path, ("customer", "prefix", "probe"))
    for row in rows:
        prefix, probe = row.get("prefix", sheet.prefix), row.get("probe", sheet.address)
        if prefix in registry:
            raise row.error(f"{prefix} is already registered to {registry[prefix].customer!r}")
        if probe not in prefix:
            raise row.error(f"the probe's address {probe} is not in {prefix}")
        registry[prefix] = Registration(row.get("customer", sheet.name).casefold(), probe)
    for row, (prefix, registration) in zip(rows, registry.items()):
        for wider in (prefix.supernet(new_prefix=length) for length in range(prefix.prefixlen)):
            if wider in registry and registry[wider].customer != registration.customer:
                raise row.error(
                    f"{prefix} is part of {wider}, which is registered to {registry[wider].customer!r}"
                )
    return registry
