"""The problem of placing network functions: chains to be served, and the nodes' capacities."""

from __future__ import annotations

import dataclasses
from ipaddress import IPv4Network
from pathlib import Path
from random import Random
from typing import NamedTuple

from knit import sheet
from knit.errors import LabError
from knit.paths import Fabric
from knit.text_file import InputError
from knit.topology import Topology

MAX_CPU, MAX_FUNCTIONS = 1_000_000, 32
KINDS = [f"vnf{number}" for number in range(1, 6)]
# The thesis gives only the mean of these shares, 0.2, and their variance, 0.043.
UNEVEN_POPULARITY = [0.6, 0.2, 0.1, 0.05, 0.05]
SCENARIOS = {"I": (False, False), "II": (True, False), "III": (False, True), "IV": (True, True)}


class Function(NamedTuple):
    name: str
    cpu: int
    processing_us: int = 0


@dataclasses.dataclass(frozen=True)
class Chain:
    name: str
    ingress: int
    egress: int
    functions: tuple[Function, ...]
    max_delay_us: int | None
    source: IPv4Network | None = None
    destination: IPv4Network | None = None

    @property
    def budget_us(self) -> float:
        """What its links may take."""
        limit = float("inf") if self.max_delay_us is None else self.max_delay_us
        return limit - sum(function.processing_us for function in self.functions)


class Problem(NamedTuple):
    topology: Topology
    capacities: list[int]
    chains: list[Chain]


class Route(NamedTuple):
    """How one chain is served."""

    walk: list[int]  # its nodes in order, which may repeat
    stops: list[int]  # for each function, an index into the walk


def _read_node(row: sheet.Row, column: str, topology: Topology) -> int:
    word = row.get(column, sheet.name)
    try:
        return topology.find(word)
    except LabError as error:
        raise row.error(f"'{column}': {error}") from error


def read_capacities(path: Path, topology: Topology, default: int) -> list[int]:
    capacities = [default] * len(topology.names)
    lines: dict[int, int] = {}
    for row in sheet.read_sheet(path, ("node", "cpu")):
        if (node := _read_node(row, "node", topology)) in lines:
            raise row.error(f"that node is on line {lines[node]} too")
        capacities[node], lines[node] = row.get("cpu", sheet.whole(0, MAX_CPU)), row.line
    return capacities


def _microseconds(text: str) -> int:
    return round(1000 * sheet.amount(text))


def _read_functions(row: sheet.Row) -> tuple[Function, ...]:
    names = row.get("functions", sheet.list_of(lambda text: sheet.name(text).casefold()))
    if len(names) > MAX_FUNCTIONS:
        raise row.error(f"there are more than {MAX_FUNCTIONS} functions")
    cpus = row.get("cpu", sheet.list_of(sheet.whole(1, MAX_CPU)))
    times = row.optional("processing ms", sheet.list_of(_microseconds)) or [0]
    for column, values in ("cpu", cpus), ("processing ms", times):
        if len(values) not in (1, len(names)):
            raise row.error(
                f"'{column}' has {len(values)} numbers; give one for all {len(names)} functions, or one each"
            )
    return tuple(map(Function, names, cpus * len(names), times * len(names)))


def read_chains(path: Path, topology: Topology) -> list[Chain]:
    optional = "delay ms", "processing ms", "source", "destination"
    rows = sheet.read_sheet(path, ("name", "from", "to", "functions", "cpu"), optional)
    sheet.check_unique(rows, "name")
    if not rows:
        raise InputError(f"{path} has no chains")
    return [
        Chain(
            row.get("name", sheet.name),
            _read_node(row, "from", topology),
            _read_node(row, "to", topology),
            _read_functions(row),
            row.optional("delay ms", _microseconds),
            row.optional("source", sheet.prefix),
            row.optional("destination", sheet.prefix),
        )
        for row in rows
    ]


def generate_chains(topology: Topology, scenario: str, total_cpu: float, seed: int) -> list[Chain]:
    """The thesis's table 6.3, until the next would need more CPU. The delay limit is twice the diameter."""
    (is_random, is_uneven), random = SCENARIOS[scenario], Random(seed)
    by_hops, nodes = Fabric.of(topology, by_delay=False), range(len(topology.names))
    pairs = [
        (one, other) for other in nodes for one, hops in sorted(by_hops.distances(other).items()) if hops >= 2
    ]
    if not pairs:
        raise InputError("a scenario needs two nodes that are two hops apart; give --chains instead")
    max_delay_us = 2 * topology.diameter_us()
    chains: list[Chain] = []
    while len(chains) < sheet.MAX_ROWS:
        weights, functions = list(UNEVEN_POPULARITY) if is_uneven else [1.0] * len(KINDS), []
        for _ in range(random.randint(2, len(KINDS))):
            [kind] = random.choices(range(len(KINDS)), weights)
            weights[kind] = 0
            functions.append(Function(KINDS[kind], random.randint(1, 20) if is_random else 10))
        total_cpu -= sum(function.cpu for function in functions)
        if total_cpu < 0 and chains:
            return chains
        chains.append(Chain(f"chain{len(chains) + 1}", *random.choice(pairs), tuple(functions), max_delay_us))
    raise InputError(f"that load takes more than {sheet.MAX_ROWS} chains; give less --load or --cpu")
