"""A topology as real daemons, each in a namespace of its own, with failures to order."""

from __future__ import annotations

import dataclasses
import signal
from collections.abc import Mapping, Sequence
from typing import Any

import networkx

from knit.lab.lab import CONTROLLER, Host, Lab
from knit.lab.namespace import LabError, Namespace, wait_until
from knit.lab.switch import Program
from knit.topology import Topology

MAX_HOSTS = 254
MAX_NAME_SIZE = 63
End = tuple[str, int]  # a node's ID and a port


@dataclasses.dataclass(eq=False)
class Node:
    """A switch, agent or root. Its ID, and a switch's datapath ID, is its number."""

    number: int
    name: str
    kind: str
    namespace: Namespace
    n_ports: int = 0
    edge_ports: list[int] = dataclasses.field(default_factory=list)
    started: Program | None = None
    is_powered: bool = True

    @property
    def id(self) -> str:
        return self.number.to_bytes(6).hex(":")

    @property
    def is_running(self) -> bool:
        return self.started is not None and self.started.daemon.process.poll() is None

    @property
    def program(self) -> Program:
        if not self.started or not self.is_running:
            raise LabError(f"node {self.number} is not running; start it first")
        return self.started

    def interface(self, port: int) -> str:
        return f"n{self.number}p{port}"

    def interfaces(self) -> list[str]:
        return [self.interface(port) for port in range(1, self.n_ports + 1)]

    def add_port(self) -> int:
        self.n_ports += 1
        return self.n_ports


@dataclasses.dataclass(eq=False)
class Cable:
    ends: tuple[tuple[Node, int], tuple[Node, int]]
    is_unplugged: bool = False
    is_silenced: bool = False

    @property
    def works(self) -> bool:
        return (
            not self.is_unplugged and not self.is_silenced and all(node.is_running for node, _ in self.ends)
        )

    @property
    def places(self) -> list[End]:
        return sorted((node.id, port) for node, port in self.ends)


def list_links(mapped: Mapping[str, Any]) -> list[list[End]]:
    """Those of a root's map, in the form of `Cable.places`."""
    return sorted(
        sorted((link[end], link[f"{end}_port"]) for end in ("source", "target")) for link in mapped["links"]
    )


class Network:
    """Roots share the lab's core with the controller. A node that is not in `kinds` is a switch.

    `options` go to every daemon, and `kind_options` to those of one kind.
    """

    def __init__(
        self,
        lab: Lab,
        topology: Topology,
        kinds: Mapping[int, str],
        options: Sequence[str] = (),
        kind_options: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        self.lab = lab
        self.options = options
        self.kind_options: dict[str, Sequence[str]] = {
            "switch": ["--controller=inband"],
            "root": [f"--controller={CONTROLLER}"],
            **(kind_options or {}),
        }
        self.nodes: list[Node] = []
        self.hosts: list[Host] = []
        for index, name in enumerate(topology.names):
            kind = kinds.get(index, "switch")
            namespace = lab.core if kind == "root" else lab.add_namespace(f"n{index + 1}")
            self.nodes.append(Node(index + 1, name, kind, namespace))
        self.cables = [self._lay(*(self.nodes[end] for end in link.ends)) for link in topology.links]

    def _lay(self, one: Node, other: Node) -> Cable:
        near, far = one.add_port(), other.add_port()
        self.lab.add_link(one.interface(near), other.interface(far), other.namespace, namespace=one.namespace)
        return Cable(((one, near), (other, far)))

    def add_host(self, node: Node) -> Host:
        """Before the node starts. Its port is an edge port."""
        if len(self.hosts) == MAX_HOSTS:
            raise LabError(f"there are too many hosts; give at most {MAX_HOSTS}")
        node.edge_ports.append(node.add_port())
        interface = node.interface(node.n_ports)
        self.hosts.append(self.lab.add_host(len(self.hosts) + 1, interface, namespace=node.namespace))
        return self.hosts[-1]

    def _launch_knitd(self, node: Node, options: Sequence[str]) -> Program:
        ports = [f"--port={name}" for name in node.interfaces()]
        return self.lab.launch_switch(
            f"--dpid={node.number:x}", *ports, *options, "--", "--no-huge", namespace=node.namespace
        )

    def _name_options(self, node: Node) -> list[str]:
        return [f"--name={node.name.encode()[:MAX_NAME_SIZE].decode(errors='ignore')}"]

    def _launch(self, node: Node) -> None:
        interfaces = node.interfaces()
        options = [
            *(f"--edge={port}" for port in node.edge_ports),
            *self._name_options(node),
            *self.options,
            *self.kind_options.get(node.kind, ()),
        ]
        if node.kind == "switch":
            node.started = self._launch_knitd(node, options)
        elif not interfaces:
            raise LabError(f"node {node.number} has no link, so it cannot be a {node.kind}; choose another")
        else:
            ports = [f"--iface={name}" for name in interfaces]
            node.started = self.lab.launch_agent(
                f"knit-{node.kind}", f"--id={node.id}", *ports, *options, namespace=node.namespace
            )

    def start(self, *nodes: Node) -> None:
        """Those that are not running; with none given, all."""
        starting = [node for node in nodes or self.nodes if not node.is_running]
        for node in starting:
            self._set_power(node, True)
            self._launch(node)
        for node in starting:
            if node.started:
                node.started.wait_until_ready()

    def _update_carrier(self, cable: Cable) -> None:
        """The end that fails is the one that is set down, so that the other loses carrier."""
        for end, (node, port) in enumerate(cable.ends):
            is_up = node.is_powered and not (cable.is_unplugged and end == 0)
            node.namespace.set_link(node.interface(port), is_up)

    def _set_power(self, node: Node, is_powered: bool) -> None:
        if is_powered != node.is_powered:
            node.is_powered = is_powered
            for cable in self.cables:
                if any(end is node for end, _ in cable.ends):
                    self._update_carrier(cable)

    def kill(self, node: Node, silently: bool = False) -> None:
        """Unless it dies silently, its links lose carrier too."""
        process = node.program.daemon.process
        process.send_signal(signal.SIGKILL)
        if not silently:
            self._set_power(node, False)
        process.wait()

    def cut(self, cable: Cable, silently: bool = False) -> None:
        """A silent cut drops every frame and leaves the carrier."""
        if not silently:
            cable.is_unplugged = True
            self._update_carrier(cable)
        elif not cable.is_silenced:
            cable.is_silenced = True
            for node, port in cable.ends:
                node.namespace.set_silent(node.interface(port), True)

    def mend(self, cable: Cable) -> None:
        for node, port in cable.ends if cable.is_silenced else ():
            node.namespace.set_silent(node.interface(port), False)
        cable.is_unplugged = cable.is_silenced = False
        self._update_carrier(cable)

    def cables_between(self, one: Node, other: Node) -> list[Cable]:
        return [cable for cable in self.cables if {node for node, _ in cable.ends} == {one, other}]

    def roots(self) -> list[Node]:
        return [node for node in self.nodes if node.kind == "root" and node.is_running]

    def joined_to(self, root: Node) -> set[Node]:
        graph = networkx.Graph([node for node, _ in cable.ends] for cable in self.cables if cable.works)
        graph.add_node(root)
        return set(networkx.node_connected_component(graph, root))

    def map_is_exact(self, root: Node, mapped: Mapping[str, Any]) -> bool:
        """Whether it has just the nodes, kinds, links and ports that are joined to the root, all on trees."""
        joined = self.joined_to(root)
        cables = [cable for cable in self.cables if cable.works and cable.ends[0][0] in joined]
        nodes = [(node["id"], node["kind"]) for node in mapped["nodes"] if "parent" in node]
        return (
            len(nodes) == len(mapped["nodes"])
            and sorted(nodes) == sorted((node.id, node.kind) for node in joined)
            and list_links(mapped) == sorted(cable.places for cable in cables)
        )

    def wait_for_map(self) -> None:
        for root in self.roots():
            wait_until(
                lambda: self.map_is_exact(root, root.program.ctl("topology")),
                f"the map of root {root.number} to be exact",
            )
