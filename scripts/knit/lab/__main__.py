"""Starts a topology as real daemons in network namespaces, and then reads commands from standard input."""

from __future__ import annotations

import argparse
from pathlib import Path
from random import Random

from knit.command import add_version_option, run_command
from knit.lab import CONTROLLER, Lab, LabError
from knit.lab.demos import DEMOS
from knit.lab.hybrid import DEVICE_KINDS, HybridNetwork
from knit.lab.network import Network
from knit.lab.shell import HELP, Shell
from knit.topology import GENERATORS, Topology, load_topology

MAX_NODES = 1000
TREE_OPTIONS = ("roots", "root_beside", "agents", "bfd_interval", "key_file")
HYBRID_OPTIONS = ("ovs", "device", "hello", "loss")


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="knit-lab",
        description=__doc__,
        epilog=f"NODES are numbers or names with commas, 'all', or a share such as 30%.\n\ncommands:\n{HELP}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add_version_option(parser)
    add = parser.add_argument
    add("topology", nargs="?", help=f"a GML or GraphML file, the JSON of knitctl topology, or {GENERATORS}")
    add("--demo", choices=DEMOS, help="in place of a topology: show a service or planner on its example")
    add("--roots", metavar="NODES", help="run knit-root in place of these nodes")
    add(
        "--root-beside",
        metavar="NODES",
        help="cable a further root to each (default: to the most central node)",
    )
    add("--agents", metavar="NODES", help="run knit-agent on these; all others are switches")
    add("--hosts", metavar="NODES", help="cable a host to each")
    add(
        "--app",
        default="knit.apps.roster",
        help="the os-ken application to run, or none (default: %(default)s)",
    )
    add("--controller", default=CONTROLLER, metavar="TARGET", help="for the roots (default: %(default)s)")
    add("--bfd-interval", metavar="MS", help="for every daemon")
    add("--key-file", metavar="FILE", help="for every daemon")
    add("--period", metavar="MS", help="for the roots")
    add("--http", type=int, metavar="PORT", help="serve the root's page on this loopback port")
    add("--seed", type=int, default=1, help="for generated networks and shares")
    add("--folder", type=Path, default=Path(), help=argparse.SUPPRESS)
    add = parser.add_argument_group("a network that HDDP maps").add_argument
    add("--sdn", metavar="NODES", help="these are switches; all others are agents on Linux bridges")
    add("--ovs", metavar="NODES", help="these of the switches are Open vSwitch")
    add(
        "--device",
        action="append",
        metavar="KIND=NODES",
        help=f"these of the others are: {', '.join(DEVICE_KINDS)}",
    )
    add("--hello", metavar="MS", help="for devices with a radio (default: time-out mode)")
    add("--loss", type=float, metavar="PERCENT", help="of frames on the air")
    arguments = parser.parse_args()
    if arguments.demo:
        for name, value in vars(arguments).items():
            if name not in ("demo", "folder") and value != parser.get_default(name):
                parser.error("--demo brings its own network; give nothing else")
    elif not arguments.topology:
        parser.error("give a topology, or --demo")
    for name in TREE_OPTIONS if arguments.sdn else HYBRID_OPTIONS:
        if getattr(arguments, name) is not None:
            parser.error(
                f"--{name.replace('_', '-')} {'does not go with' if arguments.sdn else 'needs'} --sdn"
            )
    if arguments.loss and not 0 <= arguments.loss <= 100:
        parser.error("--loss: give a percentage from 0 to 100")
    if arguments.http is not None and not 1 <= arguments.http <= 65535:
        parser.error("--http: give a port from 1 to 65535")
    return arguments


def choose(text: str | None, topology: Topology, among: list[int], seed: int) -> list[int]:
    if text == "all":
        return among
    if text and text.endswith("%") and text[:-1].isdecimal():
        if int(text[:-1]) > 100:
            raise LabError(f"{text} is more than all; give a share up to 100%")
        return sorted(Random(seed).sample(among, round(len(among) * int(text[:-1]) / 100)))
    if text in topology.names:  # a name may have commas of its own
        return [topology.find(text or "")]
    return [topology.find(word.strip()) for word in text.split(",")] if text else []


def cast(arguments: argparse.Namespace, topology: Topology) -> tuple[Topology, dict[int, str]]:
    """Returns the topology with any further roots, and the nodes that are not switches."""
    linked = sorted({end for link in topology.links for end in link.ends})
    roots = choose(arguments.roots, topology, linked, arguments.seed)
    agents = choose(
        arguments.agents, topology, [node for node in linked if node not in roots], arguments.seed
    )
    if both := set(roots) & set(agents):
        raise LabError(f"node {min(both) + 1} is given as a root and as an agent; choose one")
    kinds = {**dict.fromkeys(agents, "agent"), **dict.fromkeys(roots, "root")}
    beside = choose(arguments.root_beside, topology, list(range(len(topology.names))), arguments.seed)
    for count, node in enumerate(beside or ([] if roots else topology.most_central()), 1):
        kinds[len(topology.names)] = "root"
        topology = topology.with_node_beside(node, f"root{count}")
    return topology, kinds


def cast_hybrid(arguments: argparse.Namespace, topology: Topology) -> dict[int, str]:
    """Returns the nodes that are not bridges."""
    everyone = list(range(len(topology.names)))
    switches = choose(arguments.sdn, topology, everyone, arguments.seed)
    if not switches:
        raise LabError(f"--sdn {arguments.sdn} is no node at all, and HDDP needs one switch; give more")
    kinds = dict.fromkeys(switches, "switch")
    for node in choose(arguments.ovs, topology, switches, arguments.seed):
        if node not in kinds:
            raise LabError(f"node {node + 1} is given to --ovs but not to --sdn; give it to both")
        kinds[node] = "ovs"
    for kind, _, nodes in (text.partition("=") for text in arguments.device or ()):
        if kind.lower() not in DEVICE_KINDS or not nodes:
            raise LabError(f"--device: write KIND=NODES, where KIND is one of {', '.join(DEVICE_KINDS)}")
        for node in choose(nodes, topology, [node for node in everyone if node not in kinds], arguments.seed):
            if kinds.setdefault(node, kind.lower()) != kind.lower():
                raise LabError(f"node {node + 1} is given as a {kinds[node]} and as a {kind}; choose one")
    return kinds


def options_for_roots(arguments: argparse.Namespace) -> list[str]:
    return [f"--{name}={value}" for name in ("period", "http") if (value := getattr(arguments, name))]


def build_hybrid(
    lab: Lab, arguments: argparse.Namespace, topology: Topology, kinds: dict[int, str]
) -> Network:
    options = dict.fromkeys(DEVICE_KINDS, [f"--hello={arguments.hello}"] if arguments.hello else [])
    controller = arguments.controller
    if controller == CONTROLLER:
        controller = None if arguments.app == "none" else f"unix:{lab.share_port(6653)}"
    network = HybridNetwork(
        lab, topology, kinds, {**options, "root": options_for_roots(arguments)}, controller
    )
    network.medium.loss = (arguments.loss or 0) / 100
    for node in choose(arguments.hosts, topology, list(range(len(topology.names))), arguments.seed):
        network.add_host(network.nodes[node])
    return network


def build(lab: Lab, arguments: argparse.Namespace, topology: Topology, kinds: dict[int, str]) -> Network:
    options = [f"--bfd-interval={arguments.bfd_interval}"] if arguments.bfd_interval else []
    options += [f"--key-file={arguments.folder / arguments.key_file}"] if arguments.key_file else []
    for_roots = [f"--controller={arguments.controller}", *options_for_roots(arguments)]
    if arguments.http and list(kinds.values()).count("root") > 1:
        raise LabError("--http serves one root, and there are several; leave out one or the other")
    switches = [node for node in range(len(topology.names)) if node not in kinds]
    with_hosts = choose(arguments.hosts, topology, switches, arguments.seed)
    network = Network(lab, topology, kinds, options, {"root": for_roots})
    for node in with_hosts:
        network.add_host(network.nodes[node])
    return network


def main() -> None:
    arguments = parse_arguments()
    if arguments.demo:
        with Lab() as lab:
            DEMOS[arguments.demo](lab)
        return
    topology = load_topology(arguments.topology, arguments.seed, arguments.folder)
    topology, kinds = (
        (topology, cast_hybrid(arguments, topology)) if arguments.sdn else cast(arguments, topology)
    )
    if len(topology.names) > MAX_NODES:
        raise LabError(f"the lab takes at most {MAX_NODES} nodes; run larger networks in scripts/simulate")
    with Lab() as lab:
        network = (build_hybrid if arguments.sdn else build)(lab, arguments, topology, kinds)
        if arguments.http:
            lab.publish_port(arguments.http)
        if arguments.app != "none":
            lab.wait_for_controller(lab.start_controller(arguments.app))
        network.start()
        network.wait_for_map()
        if arguments.http and not arguments.sdn:
            network.announce_hosts()
        mapped = set().union(*map(network.joined_to, network.roots()))
        print(f"{len(mapped)} of {len(topology.names)} nodes are on the map. Logs are in {lab.folder}.")
        for node in network.nodes[: len(topology.names)]:
            if node not in mapped:
                asker = "switch" if arguments.sdn else "root"
                print(f"Node {node.number} ({node.name}) has no path to a {asker}.")
        if arguments.http:
            print(f"The page is at http://127.0.0.1:{arguments.http}/")
        print(f"Roots and the controller are in the namespace {lab.core.name}. Type help for the commands.")
        Shell(network, Topology([node.name for node in network.nodes], topology.links)).converse()


if __name__ == "__main__":
    run_command("knit-lab", main)
