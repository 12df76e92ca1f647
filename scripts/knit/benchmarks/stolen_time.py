"""Tells when a virtual machine's host has held its CPUs back, which lowers rates and lengthens gaps."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path

HARMLESS_SHARE = 0.02


def _read_ticks(statistics: Path) -> tuple[int, int]:
    """Of all CPUs: those that were stolen, and all."""
    *others, stolen = map(int, statistics.read_text().split()[1:9])
    return stolen, stolen + sum(others)


@contextlib.contextmanager
def warning_of_stolen_time(name: str, statistics: Path = Path("/proc/stat")) -> Iterator[None]:
    before = _read_ticks(statistics)
    yield
    stolen, total = (late - early for early, late in zip(before, _read_ticks(statistics)))
    if stolen > HARMLESS_SHARE * total > 0:
        print(
            f"bench: warning: the host took {stolen / total:.1%} of this machine's CPU time during {name}, "
            "so its rates may be low and its times long",
            file=sys.stderr,
        )
