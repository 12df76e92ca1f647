"""Plans for a network: what reactive forwarding would cost it, and where its network functions should run."""

from __future__ import annotations

import argparse
import json
import signal
from collections.abc import Callable
from pathlib import Path

from knit.command import add_version_option, chart_path, positive, run_command
from knit.plan import chains, control_traffic, placement, tables
from knit.plan.checker import find_faults
from knit.text_file import InputError
from knit.topology import GENERATORS, Topology, load_topology

TOPOLOGY_HELP = f"a GML or GraphML file, the JSON of knitctl topology, or {GENERATORS}"
MAX_NODES, MAX_COUNT = 5000, 10**12
PAPERS_POPS = [16, 32, 64, 128, 256]


def up_to(most: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if len(text) > len(str(most)) or positive(text) > most:
            raise argparse.ArgumentTypeError(f"'{text}' is not a whole number from 1 to {most}")
        return int(text)

    return parse


def percentage(text: str) -> float:
    if not 0 < float(text.removesuffix("%")) <= 100:
        raise argparse.ArgumentTypeError(f"'{text}' is not a percentage above 0 and up to 100")
    return float(text.removesuffix("%")) / 100


def add_control_traffic_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("topology", nargs="?", help=f"{TOPOLOGY_HELP}; without one, the POP model")
    parser.add_argument("--between", nargs=2, metavar="NODE", help="default: the mean and the longest path")
    add, count = parser.add_argument_group("the POP model").add_argument, up_to(MAX_COUNT)
    add("--pops", nargs="+", type=count, metavar="N", help="default: 16 32 64 128 256")
    add("--users", type=count, metavar="N", help="of the whole ISP (default: 16777216)")
    add("--users-per-router", type=count, metavar="N", help="default: 32768")
    add("--active", type=percentage, metavar="PERCENT", help="of the users at a time (default: 9)")


def add_place_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("topology", help=TOPOLOGY_HELP)
    demand = parser.add_mutually_exclusive_group(required=True).add_argument
    demand("--chains", type=Path, metavar="FILE", help="a CSV file of the chains to serve")
    demand("--scenario", type=str.upper, choices=chains.SCENARIOS, help="or random ones, as in the thesis")
    add(
        "--method",
        nargs="+",
        type=str.lower,
        choices=[*placement.METHODS, "all"],
        default=["tap"],
        help="default: tap",
    )
    add("--cpu", type=up_to(chains.MAX_CPU), default=100, metavar="UNITS", help="of each node (default: 100)")
    add("--nodes", type=Path, metavar="FILE", help="a CSV file of the nodes that have another amount")
    add(
        "--paths", type=up_to(10**6), default=500, metavar="N", help="that a heuristic tries (default: 500)"
    )
    add("--seconds", type=up_to(10**6), default=60, metavar="N", help="that the ILP may take (default: 60)")
    add("--check", type=Path, metavar="FILE", help="only check this placement, written earlier by --json")
    add = parser.add_argument_group("for a scenario").add_argument
    add("--load", type=percentage, metavar="PERCENT", help="of all CPU that the chains need (default: 80)")
    add("--runs", type=up_to(1000), metavar="N", help="each with the next seed (default: 1)")


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="knit-plan", description=__doc__)
    add_version_option(parser)
    parser.add_argument("--folder", type=Path, default=Path(), help=argparse.SUPPRESS)
    commands = parser.add_subparsers(dest="command", required=True)
    for name, what, add_options in (
        (
            "control-traffic",
            "bounds on the messages, bytes and rules that a new flow costs",
            add_control_traffic_options,
        ),
        ("place", "places chains of network functions on nodes", add_place_options),
    ):
        command = commands.add_parser(name, help=what, description=f"{what.capitalize()}.")
        add_options(command)
        command.add_argument("--seed", type=int, default=1, help="for what is generated")
        command.add_argument("--json", action="store_true", help="print JSON in place of a table")
        command.add_argument("--plot", metavar="FILE", help="also draw an .svg, .png or .pdf file")
    arguments = parser.parse_args()
    try:
        arguments.plot = arguments.plot and chart_path(str(arguments.folder / arguments.plot))
    except argparse.ArgumentTypeError as error:
        parser.error(f"--plot: {error}")
    return arguments


def refuse(arguments: argparse.Namespace, why: str, *names: str) -> None:
    for name in names:
        if getattr(arguments, name):
            raise InputError(f"--{name.replace('_', '-')} {why}")


def load_switches(arguments: argparse.Namespace) -> Topology:
    topology = load_topology(arguments.topology, arguments.seed, arguments.folder).switches_only()
    if len(topology.names) > MAX_NODES:
        raise InputError(f"the network has {len(topology.names)} switches; give at most {MAX_NODES}")
    return topology


def run_control_traffic(arguments: argparse.Namespace) -> None:
    if arguments.topology:
        refuse(
            arguments,
            "is for the POP model; leave out the topology",
            "pops",
            "users",
            "users_per_router",
            "active",
        )
        topology = load_switches(arguments)
        ends = arguments.between and (
            topology.find(arguments.between[0]),
            topology.find(arguments.between[1]),
        )
        rows = control_traffic.plan_network(topology, ends)
    else:
        refuse(arguments, "needs a topology", "between")
        model = arguments.users or 1 << 24, arguments.users_per_router or 1 << 15, arguments.active or 0.09
        rows = [
            row
            for n_pops in arguments.pops or PAPERS_POPS
            for row in control_traffic.plan_pop(n_pops, *model)
        ]
    if arguments.plot:
        from knit.plan.plots import plot_control_traffic  # only plots need Matplotlib

        plot_control_traffic(rows, arguments.plot)
    if arguments.json:
        print(json.dumps({"results": rows}))
    else:
        tables.print_control_traffic(rows)


def pose_problems(arguments: argparse.Namespace) -> dict[int | None, chains.Problem]:
    """By their seeds."""
    topology = load_switches(arguments)
    capacities = [arguments.cpu] * len(topology.names)
    if arguments.nodes:
        capacities = chains.read_capacities(arguments.folder / arguments.nodes, topology, arguments.cpu)
    if arguments.chains:
        refuse(arguments, "needs --scenario", "load", "runs")
        return {
            None: chains.Problem(
                topology, capacities, chains.read_chains(arguments.folder / arguments.chains, topology)
            )
        }
    total_cpu = (arguments.load or 0.8) * sum(capacities)
    return {
        seed: chains.Problem(
            topology, capacities, chains.generate_chains(topology, arguments.scenario, total_cpu, seed)
        )
        for seed in range(arguments.seed, arguments.seed + (arguments.runs or 1))
    }


def run_check(arguments: argparse.Namespace) -> None:
    refuse(arguments, "does not go with --check", "runs", "json", "plot")
    [problem], path = pose_problems(arguments).values(), arguments.folder / arguments.check
    placed = placement.read_placed_chains(path)
    try:
        faults = find_faults(problem, placed)
    except (TypeError, LookupError, ValueError) as error:
        raise InputError(f"{path} is not the JSON of knit-plan place") from error
    if faults:
        raise InputError(f"{path} does not hold:\n  " + "\n  ".join(faults))
    n_placed = sum(bool(each["walk"]) for each in placed)
    print(f"{n_placed} of {len(placed)} chains are placed; order, capacity and delay hold.")


def run_place(arguments: argparse.Namespace) -> None:
    methods = placement.METHODS if "all" in arguments.method else dict.fromkeys(arguments.method)
    results = [
        {"seed": seed, **placement.place(problem, method, arguments.paths, arguments.seconds)}
        for seed, problem in pose_problems(arguments).items()
        for method in methods
    ]
    summary = placement.summarise(results)
    if arguments.plot:
        from knit.plan.plots import plot_placements

        plot_placements(summary, arguments.plot)
    if arguments.json:
        print(json.dumps({"summary": summary, "results": results}))
    else:
        tables.print_placements(results, summary)


def main() -> None:
    arguments = parse_arguments()
    (run_control_traffic if arguments.command != "place" else run_check if arguments.check else run_place)(
        arguments
    )


def main_until_a_signal() -> None:
    """Python's handlers would have to wait for the solver, and there is nothing to clean up."""
    for number in signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGPIPE:
        signal.signal(number, signal.SIG_DFL)
    main()


if __name__ == "__main__":
    run_command("knit-plan", main_until_a_signal)
