"""Benchmarks of knitd.

  rate      packets a second on one core, beside OVS-DPDK and testpmd, with a chart
  churn     that rate while rules change
  cores     that rate on two cores
  install   flow-mods a second, beside Open vSwitch
  scale     a million rules: memory, time to load, and forwarding during a dump
  bundles   what a bundle, and a request for a few flows, cost among 10,000 flows and among a million
  state     flow-mods a second with --state-dir and without, and the time to restore a million
  tcp       TCP between namespaces, beside the kernel's bridge
  xdp       forwarding between veths with XDP offload, without it, and by the kernel's bridge
  idle      the cost of idle switches
  limits    the accuracy of meters and queues
  echo      echoes during a load of rules
  repair    how long a cut interrupts in-band control
  failover  how long a cut interrupts data through a fast-failover group, beside Open vSwitch
  stalls    that interruption, and the slowest echo, while the switch works on a million flows
  hydra     HYDRA's rules, messages and recovery, beside per-flow protection and path restoration
  l2vpn     how soon circuits are up, after a start and after an edit
  cool      COOL's balancers on two exits, and how long the failure of one interrupts data
"""

from __future__ import annotations

import argparse
import contextlib
import functools
import statistics
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from random import Random

from knit.benchmarks import classbench
from knit.benchmarks.agent import bench_agent
from knit.benchmarks.bundles import bench_bundles
from knit.benchmarks.changes import bench_churn, bench_install
from knit.benchmarks.control import bench_echo, bench_limits
from knit.benchmarks.cool import bench_cool
from knit.benchmarks.cores import bench_cores
from knit.benchmarks.forwarders import MAX_FLOWS, hugepages
from knit.benchmarks.healing import bench_failover, bench_repair, wakeful_cpus
from knit.benchmarks.hydra import bench_hydra
from knit.benchmarks.l2vpn import bench_l2vpn
from knit.benchmarks.rate import bench_rate
from knit.benchmarks.scale import bench_scale
from knit.benchmarks.stalls import bench_stalls
from knit.benchmarks.state import bench_state
from knit.benchmarks.stolen_time import warning_of_stolen_time
from knit.benchmarks.workloads import WORKLOADS, Workload
from knit.benchmarks.xdp import bench_xdp
from knit.command import add_version_option, chart_path, positive, run_command
from knit.lab import Lab, LabError, Switch
from knit.topology import load_topology

TCP_ROUNDS = 3
IDLE_SWITCHES = 50
IDLE_SECONDS = 10


def measure_tcp(through_knit: bool) -> float:
    with Lab() as lab:
        client, server = lab.add_host(1, "p1"), lab.add_host(2, "p2")
        if through_knit:
            lab.start_switch("--port=p1", "--port=p2", listen=False)
        else:
            lab.core.ip("link add br0 up type bridge", "link set p1 master br0", "link set p2 master br0")
        client.wait_to_reach(server)
        return lab.measure_tcp(client, server, "--time=3")["bits_per_second"] / 1e9


def bench_tcp() -> None:
    rounds = [(measure_tcp(True), measure_tcp(False)) for _ in range(TCP_ROUNDS)]
    knit, bridge = (statistics.median(rates) for rates in zip(*rounds))
    print(
        f"TCP over veth: Knit {knit:.1f} Gbit/s, kernel bridge {bridge:.1f} Gbit/s, ratio {knit / bridge:.2f}"
    )


def resident_megabytes(switch: Switch) -> float:
    return switch.resident_bytes() / 1e6


def report_idle(label: str, switches: list[Switch]) -> None:
    time.sleep(2)  # for the timers that follow a start or traffic
    before = [switch.cpu_seconds() for switch in switches]
    time.sleep(IDLE_SECONDS)
    busiest = max(switch.cpu_seconds() - then for switch, then in zip(switches, before)) / IDLE_SECONDS
    largest = max(map(resident_megabytes, switches))
    print(f"{label}: at most {busiest:.3%} of a core and {largest:.1f} MB resident")


def bench_idle() -> None:
    with Lab() as lab:
        first, last = lab.add_host(1, "left1"), lab.add_host(2, f"right{IDLE_SWITCHES}")
        starts = []
        for n in range(1, IDLE_SWITCHES):
            lab.add_link(f"right{n}", f"left{n + 1}")
        for n in range(1, IDLE_SWITCHES + 1):
            began = time.monotonic()
            lab.start_switch(f"--port=left{n}", f"--port=right{n}", "--", "--no-huge", listen=False)
            starts.append(time.monotonic() - began)
        first.wait_to_reach(last)
        print(
            f"Start without hugepages: median {statistics.median(starts):.2f} s, slowest {max(starts):.2f} s"
        )
        report_idle(f"Each of {IDLE_SWITCHES} idle switches in a row", lab.switches)
    with Lab() as lab:
        report_idle(
            "An idle switch with a DPDK port", [lab.start_switch("--port=dpdk:net_ring0", "--", "--no-huge")]
        )


def flow_count(text: str) -> int:
    if not text.isdecimal() or not 1 <= int(text) <= MAX_FLOWS:
        raise argparse.ArgumentTypeError(f"'{text}' is not a number from 1 to {MAX_FLOWS}")
    return int(text)


def table_size(text: str) -> int:
    if not text.isdecimal() or not 10_000 <= int(text) <= 4_000_000:
        raise argparse.ArgumentTypeError(f"'{text}' is not a number from 10000 to 4000000")
    return int(text)


def window_seconds(text: str) -> float:
    if not 0 < float(text) <= 3600:
        raise argparse.ArgumentTypeError(f"'{text}' is not a time above 0 and up to 3600 seconds")
    return float(text)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="scripts/bench",
        description=__doc__,
        epilog="workloads:\n" + "\n".join(f"  {name:10}{make.__doc__}" for name, make in WORKLOADS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add_version_option(parser)
    parser.add_argument(
        "name",
        nargs="?",
        choices=[*ON_HUGEPAGES, *ON_LINUX, *WITH_CUTS, *WITH_ROUND_TRIPS],
        help="run only this one",
    )
    add = parser.add_argument_group("for rate, churn and cores").add_argument
    add(
        "--workload",
        nargs="*",
        choices=WORKLOADS,
        metavar="NAME",
        help="default: all for rate, else routes and edge",
    )
    add("--classbench", nargs="+", type=Path, default=[], metavar="FILE", help="filter sets to add to them")
    add("--flows", nargs="+", type=flow_count, default=[1024, 65536], metavar="N", help="default: 1024 65536")
    add("--seed", type=int, default=1, help="for the rules and the traffic")
    add = parser.add_argument_group("for rate").add_argument
    add("--seconds", type=window_seconds, default=0.5, help="of each of three windows (default: 0.5)")
    add(
        "--churn",
        nargs="*",
        choices=WORKLOADS,
        default=["registers"],
        metavar="NAME",
        help="workloads that, if measured, are also measured while rules change (default: registers)",
    )
    add("--only-knit", action="store_true", help="leave out Open vSwitch and testpmd")
    add("--chart", type=chart_path, default=Path("rates.svg"), metavar="FILE", help="default: rates.svg")
    add = parser.add_argument_group("for bundles and stalls").add_argument
    add("--rules", type=table_size, default=1_000_000, metavar="N", help="in the table (default: 1000000)")
    add = parser.add_argument_group("for repair, failover, stalls, hydra and cool").add_argument
    add("--cuts", type=positive, default=50, metavar="N", help="of each kind (default: 50)")
    add(
        "--idle-cpus",
        action="store_true",
        help="let CPUs go idle, which adds the time that they take to wake",
    )
    add("--topology", default="ba:15,22", help="for repair and hydra, as for knit-lab (default: ba:15,22)")
    return parser.parse_args()


def choose_workloads(arguments: argparse.Namespace, default: Iterable[str]) -> dict[str, Workload]:
    filter_sets = {path: classbench.read_filters(path) for path in arguments.classbench}
    names = default if arguments.workload is None else arguments.workload
    chosen = {name: WORKLOADS[name](Random(arguments.seed)) for name in names}
    for path, filters in filter_sets.items():
        name = str(path) if path.stem in chosen else path.stem
        chosen[name] = classbench.workload_of(filters, Random(arguments.seed))
    if not chosen:
        raise LabError("there is nothing to measure; name a workload or a filter set")
    return chosen


def run_rate(arguments: argparse.Namespace) -> None:
    from knit.benchmarks.chart import draw_chart  # only this needs Matplotlib

    workloads = choose_workloads(arguments, WORKLOADS)
    rows = bench_rate(workloads, arguments.flows, arguments.seconds, not arguments.only_knit, arguments.churn)
    draw_chart(rows, arguments.chart)
    print(f"The chart is in {arguments.chart.resolve()}")


def run_each(benchmark: Callable[[str, Workload, int], None], arguments: argparse.Namespace) -> None:
    for name, workload in choose_workloads(arguments, ["routes", "edge"]).items():
        for n_flows in arguments.flows:
            benchmark(name, workload, n_flows)


ON_HUGEPAGES: dict[str, Callable[[argparse.Namespace], None]] = {
    "rate": run_rate,
    "churn": functools.partial(run_each, bench_churn),
    "cores": functools.partial(run_each, bench_cores),
    "install": lambda _: bench_install(),
    "scale": lambda arguments: bench_scale(arguments.seed),
}
ON_LINUX = {
    "state": bench_state,
    "tcp": bench_tcp,
    "xdp": bench_xdp,
    "idle": bench_idle,
    "limits": bench_limits,
    "echo": bench_echo,
    "agent": bench_agent,
    "l2vpn": bench_l2vpn,
}
WITH_CUTS: dict[str, Callable[[argparse.Namespace], None]] = {
    "repair": lambda arguments: bench_repair(
        load_topology(arguments.topology, arguments.seed), arguments.cuts, arguments.seed
    ),
    "failover": lambda arguments: bench_failover(arguments.cuts),
    "stalls": lambda arguments: bench_stalls(arguments.rules, arguments.cuts, arguments.seed),
    "hydra": lambda arguments: bench_hydra(load_topology(arguments.topology, arguments.seed), arguments.seed),
    "cool": lambda arguments: bench_cool(arguments.cuts, arguments.seed),
}
WITH_ROUND_TRIPS: dict[str, Callable[[argparse.Namespace], None]] = {
    "bundles": lambda arguments: bench_bundles(arguments.rules, arguments.seed),
}


def main() -> None:
    arguments = parse_arguments()
    for name, on_hugepages in ON_HUGEPAGES.items():
        if arguments.name in (None, name):
            with hugepages(), warning_of_stolen_time(name):
                on_hugepages(arguments)
    for name, on_linux in ON_LINUX.items():
        if arguments.name in (None, name):
            with warning_of_stolen_time(name):
                on_linux()
    for name, timed in {**WITH_CUTS, **WITH_ROUND_TRIPS}.items():
        if arguments.name in (None, name):
            cpus = contextlib.nullcontext() if arguments.idle_cpus else wakeful_cpus()
            with cpus, warning_of_stolen_time(name):
                timed(arguments)


if __name__ == "__main__":
    run_command("bench", main)
