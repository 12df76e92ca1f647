"""Networks to emulate, simulate or plan, from GML, GraphML, the JSON of knitctl topology, or a generator."""

from __future__ import annotations

import collections
import dataclasses
import itertools
import json
import math
import re
from collections.abc import Callable
from pathlib import Path
from random import Random
from typing import Any
from xml.etree.ElementTree import ParseError

import networkx

from knit import text_file
from knit.errors import LabError
from knit.text_file import decode, printable, read_bytes

MAX_FILE_SIZE, BYTE_ORDER_MARKS = text_file.MAX_FILE_SIZE, text_file.BYTE_ORDER_MARKS
MAX_NODES, MAX_LINKS = 65535, 1_000_000
FIBRE_US_PER_KM, EARTH_RADIUS_KM, UNKNOWN_DELAY_US = 5, 6371, 1000
GENERATORS = "line:N, ring:N, star:N, mesh:N, tree:N, grid:ROWSxCOLUMNS or ba:NODES,LINKS"


@dataclasses.dataclass(frozen=True)
class Link:
    ends: tuple[int, int]
    delay_us: int = UNKNOWN_DELAY_US  # one way


@dataclasses.dataclass(frozen=True)
class Topology:
    """Nodes are indexes into `names`, which may repeat. Links may be parallel, or join a node to itself."""

    names: list[str]
    links: list[Link]
    datapath_ids: list[
        int | None
    ] | None = None  # only in a root's map, where a node without one is no switch
    ids: list[str] = dataclasses.field(default_factory=list)  # only in a root's map

    def datapath_id(self, node: int) -> int | None:
        """Outside a root's map it is the node's number, as in the lab."""
        return node + 1 if self.datapath_ids is None else self.datapath_ids[node]

    def switches_only(self) -> Topology:
        kept = [node for node in range(len(self.names)) if self.datapath_id(node) is not None]
        if len(kept) == len(self.names):
            return self
        index = {node: number for number, node in enumerate(kept)}
        links = [link for link in self.links if link.ends[0] in index and link.ends[1] in index]
        return Topology(
            [self.names[node] for node in kept],
            [Link((index[link.ends[0]], index[link.ends[1]]), link.delay_us) for link in links],
            [self.datapath_id(node) for node in kept],
            [self.ids[node] for node in kept if self.ids],
        )

    def find(self, word: str) -> int:
        """By its number, counted from 1, or else by its ID in a root's map, or by its name."""
        if word.isdecimal() and 1 <= int(word) <= len(self.names):
            return int(word) - 1
        if word.lower() in self.ids:
            return self.ids.index(word.lower())
        found = [node for node, name in enumerate(self.names) if name.casefold() == word.casefold()]
        if len(found) > 1:
            numbers = ", ".join(str(node + 1) for node in found)
            raise LabError(f"several nodes are named {word!r}; give one of their numbers: {numbers}")
        if not found:
            raise LabError(f"there is no node {word!r}; give a name, or a number from 1 to {len(self.names)}")
        return found[0]

    def graph(self) -> Any:
        graph = networkx.MultiGraph()
        graph.add_nodes_from(range(len(self.names)))
        graph.add_edges_from((*link.ends, {"delay_us": link.delay_us}) for link in self.links)
        return graph

    def most_central(self, count: int = 1) -> list[int]:
        """By closeness, as the thesis places controllers. Large networks go by degree, which is quicker."""
        graph = self.graph()
        scores = networkx.closeness_centrality(graph) if len(graph) <= 1000 else dict(graph.degree)
        return sorted(scores, key=lambda node: -float(scores[node]))[:count]

    def with_node_beside(self, node: int, name: str) -> Topology:
        return Topology([*self.names, name], [*self.links, Link((node, len(self.names)))])

    def diameter_us(self) -> int:
        lengths = networkx.all_pairs_dijkstra_path_length(self.graph(), weight="delay_us")
        return max(int(max(from_one.values())) for _, from_one in lengths)

    def scaled(self, factor: float) -> Topology:
        return Topology(
            self.names, [Link(link.ends, max(1, round(link.delay_us * factor))) for link in self.links]
        )


def _parse_map(text: str) -> Any:
    mapped = json.loads(text)
    if not all(isinstance(mapped.get(member), list) for member in ("nodes", "links")):
        raise ValueError("it has no lists of nodes and links")
    graph = networkx.MultiGraph()
    for node in mapped["nodes"]:
        graph.add_nodes_from([(node["id"], {"label": node.get("name") or node["id"], **node})])
    for link in mapped["links"]:
        if unknown := [link[end] for end in ("source", "target") if link[end] not in graph]:
            raise ValueError(f"a link ends at {unknown[0]}, which is no node")
        graph.add_edges_from([(link["source"], link["target"], link)])
    return graph


def _parse(text: str) -> Any:
    if text.lstrip().startswith("{"):
        return _parse_map(text)
    if text.lstrip().startswith("<"):
        return networkx.parse_graphml(re.sub(r"^\s*<\?xml[^>]*\?>", "", text), force_multigraph=True)
    # NetworkX takes only ASCII, and refuses parallel links that the file does not announce.
    text = re.sub(r"(?m)^\s*multigraph\s+\d", "", text.encode("ascii", "xmlcharrefreplace").decode())
    text, count = re.subn(r"""(?m)^([^#"\n]*?\bgraph\s*\[)""", r"\1 multigraph 1 ", text, count=1)
    if not count:
        raise networkx.NetworkXError("it has neither 'graph [' nor <graphml>")
    return networkx.parse_gml(text.splitlines(), label=None)


def _number(attributes: dict[str, Any], *names: str) -> float | None:
    for name in names:
        try:
            if math.isfinite(value := float(attributes[name])):
                return value
        except (KeyError, TypeError, ValueError):
            continue
    return None


def _kilometres(link: dict[str, Any], one: dict[str, Any], other: dict[str, Any]) -> float | None:
    if (given := _number(link, "dist")) is not None:
        return given
    places = [
        _number(node, *names)
        for node in (one, other)
        for names in (("Latitude", "lat"), ("Longitude", "lon"))
    ]
    angles = [math.radians(degrees) for degrees in places if degrees is not None]
    if len(angles) < len(places):
        return None
    north, east, other_north, other_east = angles
    across = math.cos(north) * math.cos(other_north) * math.cos(east - other_east)
    return EARTH_RADIUS_KM * math.acos(max(-1, min(1, math.sin(north) * math.sin(other_north) + across)))


def _cables(graph: Any) -> list[tuple[Any, Any, dict[str, Any]]]:
    """In a directed file, two opposite arcs are one cable."""
    unpaired: collections.Counter[tuple[Any, Any]] = collections.Counter()
    cables = []
    for one, other, attributes in graph.edges(data=True):
        if graph.is_directed() and unpaired[other, one] > 0:
            unpaired[other, one] -= 1
        else:
            unpaired[one, other] += 1
            cables.append((one, other, attributes))
    return cables


def _datapath_ids(graph: Any) -> list[int | None] | None:
    nodes = [attributes for _, attributes in graph.nodes(data=True)]
    if not any("kind" in node and "dpid" in node for node in nodes):
        return None
    return [int(str(node["dpid"]), 16) if "dpid" in node else None for node in nodes]


def _delay_us(link: dict[str, Any], one: dict[str, Any], other: dict[str, Any]) -> int:
    if (length := _kilometres(link, one, other)) is not None:
        return max(1, round(length * FIBRE_US_PER_KM))
    round_trip = _number(link, "delay_us") if "source_port" in link else None
    return UNKNOWN_DELAY_US if round_trip is None else max(1, round(round_trip / 2))


def read_topology(path: Path) -> Topology:
    try:
        graph = _parse(decode(read_bytes(path), "latin-1"))  # GML's own encoding
        datapath_ids = _datapath_ids(graph)
    except OSError as error:
        raise LabError(f"cannot read {path}: {error.strerror}; give a file, or {GENERATORS}") from error
    except (
        networkx.NetworkXError,
        ParseError,
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        RecursionError,
    ) as error:
        raise LabError(
            f"{path} is not valid GML or GraphML, nor a map in JSON: {str(error)[:200]!r}"
        ) from error
    if not 1 <= len(graph) <= MAX_NODES:
        raise LabError(f"{path} has {len(graph)} nodes; give a network of 1 to {MAX_NODES}")
    index = {key: number for number, key in enumerate(graph)}
    labels = (str(attributes.get("label", key)).strip() for key, attributes in graph.nodes(data=True))
    links = [
        Link((index[one], index[other]), _delay_us(attributes, graph.nodes[one], graph.nodes[other]))
        for one, other, attributes in _cables(graph)
    ]
    is_map = all("kind" in attributes and "id" in attributes for _, attributes in graph.nodes(data=True))
    ids = [str(key).lower() for key in graph if is_map]
    return Topology([printable(label) for label in labels], links, datapath_ids, ids)


def _preferential(random: Random, n_nodes: int, n_links: int) -> list[tuple[int, int]]:
    """Barabási and Albert's model with an exact number of links, which NetworkX's generators cannot give."""
    if not n_nodes - 1 <= n_links <= n_nodes * (n_nodes - 1) // 2:
        raise LabError(f"{n_nodes} nodes take from {n_nodes - 1} to {n_nodes * (n_nodes - 1) // 2} links")
    pairs: list[tuple[int, int]] = []
    ends = [0]
    for node in range(1, n_nodes):
        targets: set[int] = set()
        while len(targets) < min(node, math.ceil((n_links - len(pairs)) / (n_nodes - node))):
            targets.add(random.choice(ends))
        pairs += [(target, node) for target in sorted(targets)]
        ends += [*sorted(targets), *[node] * len(targets)]
    return pairs


def _grid(rows: int, columns: int) -> list[tuple[int, int]]:
    across = [(node, node + 1) for node in range(rows * columns) if (node + 1) % columns]
    return across + [(node, node + columns) for node in range((rows - 1) * columns)]


def generate_topology(kind: str, sizes: list[int], seed: int) -> Topology:
    """Links get delays from 0.1 to 1 ms."""
    random = Random(seed)
    makers: dict[tuple[str, int], Callable[..., list[tuple[int, int]]]] = {
        ("line", 1): lambda n: [(node - 1, node) for node in range(1, n)],
        ("ring", 1): lambda n: [(node, (node + 1) % n) for node in range(n)],
        ("star", 1): lambda n: [(0, node) for node in range(1, n)],
        ("mesh", 1): lambda n: list(itertools.combinations(range(n), 2)),
        ("tree", 1): lambda n: [((node - 1) // 2, node) for node in range(1, n)],
        ("grid", 2): _grid,
        ("ba", 2): lambda n, links: _preferential(random, n, links),
    }
    if (kind, len(sizes)) not in makers:
        raise LabError(f"cannot generate that network; write {GENERATORS}")
    n_nodes = math.prod(sizes) if kind == "grid" else sizes[0]
    n_links = n_nodes * (n_nodes - 1) // 2 if kind == "mesh" else sizes[-1]
    if not 1 <= n_nodes <= MAX_NODES or n_links > MAX_LINKS:
        raise LabError(f"give a network of 1 to {MAX_NODES} nodes and at most {MAX_LINKS} links")
    links = [Link(pair, random.randint(100, 1000)) for pair in makers[kind, len(sizes)](*sizes)]
    return Topology([f"n{number}" for number in range(1, n_nodes + 1)], links)


def load_topology(source: str, seed: int = 1, folder: Path = Path()) -> Topology:
    """`source` is a generator's name with its sizes, or a path that may be relative to `folder`."""
    generated = re.fullmatch(r"([a-z]+):(\d{1,9}(?:[x,]\d{1,9})*)", source)
    if generated and not (folder / source).exists():
        return generate_topology(generated[1], [int(size) for size in re.split("[x,]", generated[2])], seed)
    return read_topology(folder / source)
