"""Runs BFD, eTDP and SHP, or HDDP, on simulated networks, and fails if any check does.

  discover   without loss: the map is exact, and the frames of a round meet the formula
  repair     each link and each node fails alone: the frames and the time of each repair
  shake      schedules of overlapping failures, with loss and reordering; on small graphs if none is given

With --protocol hddp, discover gives the rounds and messages that a whole map takes, and shake also moves
wireless nodes.
"""

from __future__ import annotations

import argparse
import json
import os
import statistics
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from random import Random
from typing import Any

import networkx

from knit.command import add_version_option, positive, run_command
from knit.lab import LabError, find_program
from knit.lab.namespace import run
from knit.topology import GENERATORS, Topology, load_topology

PAPER_PDUS = ("topoRequest", "echoReply", "topoReply")
HDDP_MESSAGES = ("packet_out", "packet_in", "request", "reply", "hello")
MAX_DIAMETER_US = 100_000
LONGEST_RUN_SECONDS = 24 * 3600


def simulate(scenario: str, topology: Topology | None, roots: list[int], *options: str) -> Any:
    rows: list[Any] = []
    if topology:
        links = ((*link.ends, link.delay_us) for link in topology.links)
        rows = [(len(topology.names), len(topology.links), len(roots)), *links, roots]
    argv = [find_program("knit-sim"), f"--scenario={scenario}", *options]
    return json.loads(run(argv, "\n".join(" ".join(map(str, row)) for row in rows), LONGEST_RUN_SECONDS))


def expected_frames(topology: Topology, roots: list[int]) -> dict[str, int]:
    """Of a round: 2E - (N - C) requests and echoes, and N - C reports, in the parts that have a root."""
    graph = topology.graph()
    reached = graph.subgraph(set().union(*(networkx.node_connected_component(graph, root) for root in roots)))
    n_reports = len(reached) - len(roots)
    n_requests = 2 * reached.number_of_edges() - n_reports
    return dict(zip(PAPER_PDUS, (n_requests, n_requests, n_reports)))


def discover(topology: Topology, roots: list[int], seed: int) -> dict[str, float]:
    figures = simulate("discover", topology, roots, f"--seed={seed}")
    expected = expected_frames(topology, roots)
    for name in "first_round", "second_round":
        counted = {**{pdu: figures[name][pdu] for pdu in PAPER_PDUS}, "topoReply": figures[name]["reports"]}
        if counted != expected:
            raise LabError(f"the {name.replace('_', ' ')} took {counted}, and the formula gives {expected}")
    first = figures["first_round"]
    n_switches = max(1, expected["topoReply"])
    by_switches = figures["first_round_by_switches"]
    return {
        **{pdu: first[pdu] for pdu in PAPER_PDUS},
        "split": first["topoReply"] - first["reports"],
        "ack": first["ack"],
        "per switch": sum(by_switches[pdu] for pdu in PAPER_PDUS) / n_switches,
        "with acks": (sum(by_switches[pdu] for pdu in PAPER_PDUS) + by_switches["ack"]) / n_switches,
    }


def repair(topology: Topology, roots: list[int], seed: int) -> dict[str, float]:
    """Means. A small failure is that of a node of the least degree that can carry a path."""
    repairs = simulate("repair", topology, roots, f"--seed={seed}")
    least = min((row["degree"] for row in repairs if row["kind"] == "node" and row["degree"] > 1), default=0)
    figures: dict[str, float] = {}
    for label, rows in {
        "link": [row for row in repairs if row["kind"] == "link"],
        "small node": [row for row in repairs if row["kind"] == "node" and row["degree"] == least],
        "any node": [row for row in repairs if row["kind"] == "node"],
    }.items():
        rows = rows or [{"frames": {"ack": 0}}]
        totals = [
            sum(count for pdu, count in row["frames"].items() if pdu not in ("parcel", "reports"))
            for row in rows
        ]
        figures[label] = statistics.mean(totals) - statistics.mean(row["frames"]["ack"] for row in rows)
        figures[f"{label}, with acks"] = statistics.mean(totals)
    figures["% involved"] = (
        100 * statistics.mean(row["involved"] for row in repairs or [{"involved": 0}]) / len(topology.names)
    )
    figures["slowest ms"] = max((row["repair_us"] for row in repairs), default=0) / 1000
    return figures


def discover_hybrid(topology: Topology, switches: list[int], seed: int, *options: str) -> dict[str, float]:
    """The messages are those of a round once the map is whole."""
    figures = simulate("discover", topology, switches, "--protocol=hddp", f"--seed={seed}", *options)
    last = figures["last_period"]
    summary = {"rounds": figures["rounds"], **{name: last[name] for name in HDDP_MESSAGES}}
    if steadiness := figures.get("steadiness"):
        share = 100 / steadiness["periods"]
        summary["% of periods exact"] = share * steadiness["exact"]
        summary["% of links missing"] = share * steadiness["links_missing"] / max(1, figures["links"])
    return summary


def shake(
    topology: Topology | None, roots: list[int], seed: int, n_schedules: int, protocol: str = "etdp"
) -> dict[str, float]:
    share = -(-n_schedules // len(os.sched_getaffinity(0)))

    def run_share(start: int) -> Any:
        options = f"--seed={seed + start}", f"--schedules={min(share, n_schedules - start)}"
        return simulate(
            "shake" if topology else "random", topology, roots, f"--protocol={protocol}", *options
        )

    with ThreadPoolExecutor() as pool:
        results = list(pool.map(run_share, range(0, n_schedules, share)))
    return {name: sum(result[name] for result in results) for name in ("schedules", "steps")}


def percent(word: str) -> int:
    if not word.isdecimal() or int(word) > 100:
        raise argparse.ArgumentTypeError(f"{word!r} is not a whole number from 0 to 100")
    return int(word)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="scripts/simulate", description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add_version_option(parser)
    add = parser.add_argument
    add("scenario", choices=["discover", "repair", "shake"])
    add("topologies", nargs="*", metavar="TOPOLOGY", help=f"a GML or GraphML file, or {GENERATORS}")
    add(
        "--roots", type=positive, default=1, metavar="N", help="the most central nodes are roots (default: 1)"
    )
    add(
        "--samples",
        type=positive,
        default=1,
        metavar="N",
        help="give the means over N seeds, and so N generated graphs",
    )
    add("--schedules", type=positive, default=1000, metavar="N", help="for shake (default: 1000)")
    add(
        "--diameter",
        type=positive,
        metavar="US",
        help="scale the delays to this (default: as they are, up to 100000)",
    )
    add("--seed", type=positive, default=1)
    add("--protocol", choices=["etdp", "hddp"], default="etdp", help="(default: etdp)")
    add(
        "--sdn",
        type=percent,
        metavar="PERCENT",
        help="for hddp: draw this share of the nodes, and at least one, as SDN nodes (default: the roots)",
    )
    add("--loss", type=percent, metavar="PERCENT", help="for hddp's discover: of the frames on each link")
    add("--wireless", choices=["hello", "timeout"], help="for hddp's discover: all links are by radio")
    add("--folder", type=Path, default=Path(), help=argparse.SUPPRESS)
    arguments = parser.parse_intermixed_args()
    if not arguments.topologies and arguments.scenario != "shake":
        parser.error(f"{arguments.scenario} needs a topology")
    if arguments.protocol == "hddp" and arguments.scenario == "repair":
        parser.error("hddp repairs nothing; use discover or shake")
    if arguments.sdn is not None and not (arguments.protocol == "hddp" and arguments.topologies):
        parser.error("--sdn needs --protocol hddp and a topology")
    if (arguments.loss or arguments.wireless) and (arguments.protocol, arguments.scenario) != (
        "hddp",
        "discover",
    ):
        parser.error("--loss and --wireless need discover and --protocol hddp")
    return arguments


def choose_roots(arguments: argparse.Namespace, topology: Topology, seed: int) -> list[int]:
    if arguments.sdn is None:
        return topology.most_central(arguments.roots)
    n_nodes = len(topology.names)
    return Random(f"switches {seed}").sample(range(n_nodes), max(1, round(n_nodes * arguments.sdn / 100)))


def run_sample(arguments: argparse.Namespace, source: str, seed: int) -> dict[str, float]:
    topology = load_topology(source, seed, arguments.folder)
    if len(topology.names) <= 1000 and (diameter_us := topology.diameter_us()):
        topology = topology.scaled((arguments.diameter or min(diameter_us, MAX_DIAMETER_US)) / diameter_us)
    roots = choose_roots(arguments, topology, seed)
    size = {"nodes": len(topology.names), "links": len(topology.links)}
    if arguments.scenario == "shake":
        return {**size, **shake(topology, roots, seed, arguments.schedules, arguments.protocol)}
    if arguments.protocol == "hddp":
        options = [
            f"--{name}={value}" for name in ("loss", "wireless") if (value := getattr(arguments, name))
        ]
        return {**size, "SDN nodes": len(roots), **discover_hybrid(topology, roots, seed, *options)}
    return {**size, **(discover if arguments.scenario == "discover" else repair)(topology, roots, seed)}


def report(label: str, figures: dict[str, float]) -> None:
    print(f"{label}: " + "; ".join(f"{name} {round(value, 2):.10g}" for name, value in figures.items()))


def main() -> None:
    arguments = parse_arguments()
    if not arguments.topologies:
        report(
            "small random graphs", shake(None, [], arguments.seed, arguments.schedules, arguments.protocol)
        )
    for source in arguments.topologies:
        try:
            samples = [run_sample(arguments, source, arguments.seed + n) for n in range(arguments.samples)]
        except LabError as error:
            raise LabError(f"{source}: {error}") from error
        figures = {name: statistics.mean(sample[name] for sample in samples) for name in samples[0]}
        if "rounds" in figures:
            figures["most rounds"] = max(sample["rounds"] for sample in samples)
        report(Path(source).stem, figures)


if __name__ == "__main__":
    run_command("simulate", main)
