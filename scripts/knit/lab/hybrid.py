"""A network of SDN switches and ordinary devices, which a root maps by HDDP as an additional controller."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import networkx

from knit.lab.lab import Host, Lab
from knit.lab.medium import Medium
from knit.lab.namespace import LabError
from knit.lab.network import Cable, Network, Node, list_links
from knit.lab.openvswitch import OpenVSwitch
from knit.lab.switch import Program
from knit.topology import Topology

SDN_KINDS = ("switch", "ovs")
DEVICE_KINDS = ("bridge", "gateway", "host", "sensor", "knitd")  # the last is knitd without a controller
KINDS_ON_MAP = {"ovs": "switch", "knitd": "bridge"}


def name_local_port(node: Node) -> str:
    """The root calls a switch after its LOCAL port, so this is its name, made fit for an interface."""
    letters = unicodedata.normalize("NFKD", node.name).encode("ascii", "ignore").decode()
    name = "-".join(re.findall(r"[\w-]+", letters))[:15]
    is_taken = name.lower() in ("", "all", "default", "lo", "none", *node.interfaces())
    return f"switch{node.number}" if is_taken else name


class OpenVSwitchProgram(Program):
    def wait_until_ready(self) -> None:
        """It was when it had been set up."""

    def ctl_argv(self, *words: str) -> list[str]:
        raise LabError("that node is Open vSwitch, which knitctl cannot talk to; choose another")


class HybridNetwork(Network):
    """A node that is not in `kinds` is a bridge: an agent on a Linux bridge that runs STP.

    A link that has a sensor at either end is wireless, and each node has one radio for all such links.
    The root is a further node, the last, without links. The switches also connect to any `controller`.
    """

    def __init__(
        self,
        lab: Lab,
        topology: Topology,
        kinds: Mapping[int, str],
        kind_options: Mapping[str, Sequence[str]] | None = None,
        controller: str | None = None,
    ) -> None:
        count = len(topology.names)
        kinds = {**dict.fromkeys(range(count), "bridge"), **kinds, count: "root"}
        on_air = [link for link in topology.links if "sensor" in (kinds[end] for end in link.ends)]
        cabled = [link for link in topology.links if link not in on_air]
        super().__init__(lab, Topology([*topology.names, "root"], cabled), kinds)
        self.kind_options = dict(kind_options or {})
        self.root = self.nodes[-1]
        self.root_path = lab.folder / f"{self.nodes[0].namespace.name}.root"
        self.controllers = [f"unix:{self.root_path}", *filter(None, [controller])]
        self.open_vswitches: dict[Node, OpenVSwitch] = {}
        self.host_places: list[tuple[Host, Node, int]] = []  # with the port that each is cabled to
        self.medium = Medium(lab)
        self.radios: dict[Node, int] = {}  # their ports
        for node in self.nodes:
            if node.kind == "sensor" or any(node.number - 1 in link.ends for link in on_air):
                self.radios[node] = node.add_port()
                self.medium.add_station(node.number, node.interface(node.n_ports), node.namespace)
        for one, other in (link.ends for link in on_air if link.ends[0] != link.ends[1]):
            self.set_range(self.nodes[one], self.nodes[other])

    def add_host(self, node: Node) -> Host:
        """It runs an agent, since HDDP finds nothing else. Its ID is its MAC address."""
        host = super().add_host(node)
        self.host_places.append((host, node, node.n_ports))
        options = "--protocols=hddp", "--device-type=host", f"--id={host.mac}", f"--name=h{host.number}"
        self.lab.start_agent("knit-agent", *options, "--iface=eth0", namespace=host.namespace)
        return host

    def set_range(self, one: Node, other: Node, there: bool = True, back: bool = True) -> None:
        """Whether the other hears the one, and whether the one hears the other."""
        for node in one, other:
            if node not in self.radios:
                raise LabError(f"node {node.number} has no radio; choose a sensor or the neighbour of one")
        if one is other:
            raise LabError("a node cannot hear itself; give two nodes")
        self.medium.set_reach(one.number, other.number, there)
        self.medium.set_reach(other.number, one.number, back)

    def radio_links(self) -> list[Cable]:
        """Between nodes that hear each other."""
        reaches = set(self.medium.reaches())
        pairs = [
            (self.nodes[a - 1], self.nodes[b - 1]) for a, b in sorted(reaches) if a < b and (b, a) in reaches
        ]
        return [Cable(((one, self.radios[one]), (other, self.radios[other]))) for one, other in pairs]

    def _launch_device(self, node: Node, interfaces: list[str], options: list[str]) -> Program:
        options += ["--protocols=hddp", f"--name={node.name.encode()[:63].decode(errors='ignore')}"]
        options += [f"--wireless={self.radios[node]}"] if node in self.radios else []
        if node.kind == "knitd":
            return self._launch_knitd(node, options)
        if node.kind == "bridge":
            cabled = [name for port, name in enumerate(interfaces, 1) if port != self.radios.get(node)]
            node.namespace.ip(
                "link add br0 up type bridge stp_state 1 forward_delay 200 mcast_snooping 0",
                *(f"link set {name} master br0" for name in cabled),
            )
        options += [
            f"--id={node.id}",
            f"--device-type={node.kind}",
            *(f"--iface={name}" for name in interfaces),
        ]
        return self.lab.launch_agent("knit-agent", *options, namespace=node.namespace)

    def _launch(self, node: Node) -> None:
        options = list(self.kind_options.get(node.kind, ()))
        if node.kind == "root":
            node.started = self.lab.launch_agent("knit-root", f"--listen=punix:{self.root_path}", *options)
        elif node.kind == "switch":
            options += [f"--controller={to}" for to in self.controllers]
            node.started = self._launch_knitd(node, [f"--local-port={name_local_port(node)}", *options])
        elif node.kind == "ovs":
            switch = self.open_vswitches[node] = OpenVSwitch(
                self.lab, node.interfaces(), namespace=node.namespace
            )
            switch.connect(node.number, *self.controllers)
            node.started = OpenVSwitchProgram(switch.daemon, switch.folder)
        else:
            node.started = self._launch_device(node, node.interfaces(), options)

    def start(self, *nodes: Node) -> None:
        """Devices go first, since a bridge without its agent would flood the requests."""
        for kinds in DEVICE_KINDS, ("root",), SDN_KINDS:
            if chosen := [node for node in nodes or self.nodes if node.kind in kinds]:
                super().start(*chosen)

    def kill(self, node: Node, silently: bool = False) -> None:
        if node.kind == "bridge" and node.is_running:
            node.namespace.ip("link delete br0")
        super().kill(node, silently)

    def working_links(self) -> list[Cable]:
        return [cable for cable in [*self.cables, *self.radio_links()] if cable.works]

    def joined_to(self, root: Node) -> set[Node]:
        """The running switches, and whatever has a path to one."""
        graph = networkx.Graph([node for node, _ in cable.ends] for cable in self.working_links())
        graph.add_edges_from(
            (root, node) for node in self.nodes if node.kind in SDN_KINDS and node.is_running
        )
        graph.add_node(root)
        return set(networkx.node_connected_component(graph, root)) - {root}

    def map_is_exact(self, root: Node, mapped: Mapping[str, Any]) -> bool:
        joined = self.joined_to(root)
        nodes = [(node.id, KINDS_ON_MAP.get(node.kind, node.kind)) for node in joined]
        links = [cable.places for cable in self.working_links() if cable.ends[0][0] in joined]
        for host, node, port in self.host_places:
            if node in joined:
                nodes.append((host.mac, "host"))
                links.append([(node.id, port), (host.mac, 1)])
        mapped_nodes = [(node["id"], node["kind"]) for node in mapped["nodes"]]
        return sorted(mapped_nodes) == sorted(nodes) and list_links(mapped) == sorted(links)
