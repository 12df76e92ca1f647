"""Runs the rounds, and judges what they have used."""

from __future__ import annotations

import concurrent.futures
import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path
from statistics import median_high

from knit.lab import LabError
from knit.soak import disturbances
from knit.soak.site import Site

MIB = 1 << 20
LEAST_ROUNDS_TO_JUDGE = 10
MOST_GROWTH = 0.02
MOST_MORE_DESCRIPTORS = 2  # a client's connection may be closing


@dataclasses.dataclass
class Usage:
    resident_bytes: int
    descriptors: int


def check_running(site: Site) -> None:
    for name, program in site.programs.items():
        if (status := program.daemon.process.poll()) is not None:
            last_words = "\n".join(program.daemon.log().splitlines()[-40:])
            raise LabError(f"{name} has ended with status {status}:\n{last_words}")


def run_round(site: Site, seconds: float) -> None:
    """The first failure ends it. A daemon's death is told rather than what followed from it."""
    this = disturbances.Round(seconds)
    with concurrent.futures.ThreadPoolExecutor(len(disturbances.ALL)) as pool:
        try:
            running = [pool.submit(disturb, site, this) for disturb in disturbances.ALL]
            for finished in concurrent.futures.as_completed(running):
                finished.result()
        finally:
            this.is_over.set()
            check_running(site)


def measure(site: Site, name: str) -> Usage:
    process = Path("/proc", str(site.programs[name].daemon.process.pid))
    pages = int((process / "statm").read_text().split()[1])
    return Usage(pages * os.sysconf("SC_PAGE_SIZE"), len(os.listdir(process / "fd")))


def compare_halves(history: Sequence[Usage]) -> tuple[Usage, Usage]:
    """The median of each. A leak sets them apart, and warming up or the allocator's whims do not."""

    def median(part: Sequence[Usage]) -> Usage:
        return Usage(
            median_high(each.resident_bytes for each in part), median_high(each.descriptors for each in part)
        )

    return median(history[: len(history) // 2]), median(history[len(history) // 2 :])


def is_flat(early: Usage, late: Usage) -> bool:
    return (
        late.resident_bytes <= early.resident_bytes * (1 + MOST_GROWTH)
        and late.descriptors <= early.descriptors + MOST_MORE_DESCRIPTORS
    )


def stop(site: Site) -> None:
    for name, program in site.programs.items():
        if status := program.daemon.stop():
            raise LabError(f"{name} has stopped with status {status}:\n{program.daemon.log()[-4000:]}")
