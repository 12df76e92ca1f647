"""Whether adding a port gets slower with the number of ports."""

from __future__ import annotations

import statistics
import time

from knit.lab import Lab, Switch
from knit.soak.control import ask

N_PORTS = 500
TRIALS = 51


def time_adding(switch: Switch) -> float:
    start = time.perf_counter()
    port = ask(switch, "add-port", "added")
    seconds = time.perf_counter() - start
    ask(switch, "del-port", str(port["number"]))
    return seconds


def time_first_and_last() -> tuple[float, float]:
    """Medians, in seconds. An empty switch and a full one take turns, so that other load meets both alike."""
    with Lab() as lab:
        names = ["added", *(f"p{number}" for number in range(1, N_PORTS))]
        lab.core.ip(*(f"link add name {name} up type veth peer name far-{name}" for name in names))
        lab.core.ip(*(f"link set far-{name} up" for name in names))
        empty, full = (lab.start_switch("--local-port=none", "--", "--no-huge") for _ in range(2))
        for name in names[1:]:
            ask(full, "add-port", name)
        firsts, lasts = zip(*((time_adding(empty), time_adding(full)) for _ in range(TRIALS)))
    return statistics.median(firsts), statistics.median(lasts)
