"""Benchmarks of knitd: TCP beside the kernel's bridge, idle switches, rate limits, and echoes under load."""

from __future__ import annotations

import argparse
import os
import statistics
import time
from pathlib import Path

from knit.bench_control import bench_echo, bench_limits
from knit.command import run_command
from knit.lab import Lab, Switch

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


def cpu_seconds(switch: Switch) -> float:
    threads = Path(f"/proc/{switch.daemon.process.pid}/task").iterdir()
    return sum(int((thread / "schedstat").read_text().split()[0]) for thread in threads) / 1e9


def resident_megabytes(switch: Switch) -> float:
    pages = int(Path(f"/proc/{switch.daemon.process.pid}/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6


def report_idle(label: str, switches: list[Switch]) -> None:
    time.sleep(2)  # for the timers that follow a start or traffic
    before = [cpu_seconds(switch) for switch in switches]
    time.sleep(IDLE_SECONDS)
    busiest = max(cpu_seconds(switch) - then for switch, then in zip(switches, before)) / IDLE_SECONDS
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


def main() -> None:
    benchmarks = {"tcp": bench_tcp, "idle": bench_idle, "limits": bench_limits, "echo": bench_echo}
    parser = argparse.ArgumentParser(prog="scripts/bench", description=__doc__)
    parser.add_argument("name", nargs="?", choices=benchmarks, help="run only this one")
    chosen = parser.parse_args().name
    for name, benchmark in benchmarks.items():
        if chosen in (None, name):
            benchmark()


if __name__ == "__main__":
    run_command("bench", main)
