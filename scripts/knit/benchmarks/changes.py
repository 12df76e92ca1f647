"""What changing rules costs: the speed of installing them, and forwarding meanwhile."""

from __future__ import annotations

import itertools
import statistics
import time
from collections.abc import Callable, Iterator


from knit.benchmarks import forwarders
from knit.benchmarks.channel import ADD, DELETE_STRICT, Channel, flow_mod, prefix_fields
from knit.benchmarks.forwarders import Measurement
from knit.benchmarks.workloads import Workload
from knit.lab import Lab

N_INSTALLED = 100_000
MODS_PER_SECOND = 2000
MODS_AT_ONCE = 20
N_PAIRS = 15
WINDOW_SECONDS = 0.4


def host_route(command: int, serial: int) -> bytes:
    """In 240.0.0.0/4, where next to no traffic goes."""
    return flow_mod(command, 32, prefix_fields((240 << 24 | serial).to_bytes(4), 32))


def bench_install() -> None:
    messages = b"".join(host_route(ADD, serial) for serial in range(N_INSTALLED))
    with Lab() as lab:
        knit = N_INSTALLED / forwarders.connect(lab, forwarders.start_knit(lab, None)).apply(messages)
    with Lab() as lab:
        peer = N_INSTALLED / forwarders.connect(lab, forwarders.start_openvswitch(lab, None)).apply(messages)
    print(f"Flow-mods a second: Knit {knit:,.0f}, OVS {peer:,.0f}, ratio {knit / peer:.1f}")


def compare_with_quiet(channel: Channel, disturb: Callable[[], None], n_pairs: int) -> float:
    """The share of its rate that the switch keeps. Windows alternate, since a machine's speed drifts."""
    quiet: list[Measurement] = []
    disturbed: list[Measurement] = []
    forwarders.warm_up(channel, WINDOW_SECONDS)
    for _ in range(n_pairs):
        with forwarders.window(channel, disturbed):
            disturb()
        time.sleep(WINDOW_SECONDS)
        with forwarders.window(channel, quiet):
            time.sleep(WINDOW_SECONDS)
    return statistics.median(one.mpps / other.mpps for one, other in zip(disturbed, quiet))


def churn(channel: Channel, serials: Iterator[int], seconds: float = WINDOW_SECONDS) -> None:
    began = time.monotonic()
    for n_sent in range(MODS_AT_ONCE, int(MODS_PER_SECOND * seconds) + 1, MODS_AT_ONCE):
        batch = itertools.islice(serials, MODS_AT_ONCE // 2)
        channel.apply(b"".join(host_route(ADD, n + 500) + host_route(DELETE_STRICT, n) for n in batch))
        time.sleep(max(0, began + n_sent / MODS_PER_SECOND - time.monotonic()))


def bench_churn(name: str, workload: Workload, n_flows: int) -> None:
    with Lab() as lab, forwarders.capture_of(workload, n_flows) as capture:
        switch = forwarders.start_knit(lab, capture)
        forwarders.load(switch, workload)
        channel, serials = forwarders.connect(lab, switch), itertools.count()
        kept = compare_with_quiet(channel, lambda: churn(channel, serials), N_PAIRS)
    print(f"{name}, {n_flows} flows: {kept:.2f} of the rate during {MODS_PER_SECOND} flow-mods a second")
