"""What --state-dir costs, and how soon a large state is back."""

from __future__ import annotations

import statistics
import tempfile
import time

from knit.benchmarks import forwarders
from knit.benchmarks.changes import host_route
from knit.benchmarks.channel import ADD
from knit.lab import Lab

ROUNDS = 5
DISK = "/var/tmp"  # /tmp is often in memory
N_RESTORED = 1_000_000
FLOWS_BY_BATCH = {100_000: 100_000, 1000: 100_000, 1: 2000}  # a barrier follows each batch


def measure_rate(batches: list[bytes], n_flows: int, is_stored: bool) -> float:
    with tempfile.TemporaryDirectory(dir=DISK) as folder, Lab() as lab:
        switch = lab.start_switch(*[f"--state-dir={folder}"] * is_stored)
        return n_flows / sum(map(forwarders.connect(lab, switch).apply, batches))


def measure_return() -> None:
    with tempfile.TemporaryDirectory(dir=DISK) as folder, Lab() as lab:
        switch = lab.start_switch(f"--state-dir={folder}")
        forwarders.connect(lab, switch).apply(b"".join(host_route(ADD, n) for n in range(N_RESTORED)))
        size = switch.ctl("show")["state"]["bytes"]
        switch.daemon.process.kill()
        switch.daemon.process.wait()
        began = time.monotonic()
        switch = lab.start_switch(f"--state-dir={folder}")
        seconds = time.monotonic() - began
        print(f"After SIGKILL: {switch.count_flows():,} flows, {size / 1e6:.0f} MB, back in {seconds:.2f} s")


def bench_state() -> None:
    for size, n_flows in FLOWS_BY_BATCH.items():
        batches = [
            b"".join(host_route(ADD, n) for n in range(first, first + size))
            for first in range(0, n_flows, size)
        ]
        rounds = [[measure_rate(batches, n_flows, each) for each in (True, False)] for _ in range(ROUNDS)]
        stored, plain = (statistics.median(rates) for rates in zip(*rounds))
        print(
            f"Flow-mods a second, with a barrier after every {size:,}: {stored:,.0f} with --state-dir,"
            f" {plain:,.0f} without, ratio {stored / plain:.2f}"
        )
    measure_return()
