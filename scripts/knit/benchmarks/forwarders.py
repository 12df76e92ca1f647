"""Knit, Open vSwitch and testpmd, each between a capture replayed from memory and ports that discard."""

from __future__ import annotations

import contextlib
import os
import re
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from knit.benchmarks.channel import Channel
from knit.benchmarks.frames import write_capture
from knit.benchmarks.workloads import Workload
from knit.lab import Lab, LabError, Switch, wait_until
from knit.lab.openvswitch import OpenVSwitch

CONTROL_CPU, FORWARDING_CPU = min(os.sched_getaffinity(0)), max(os.sched_getaffinity(0))
MAX_FLOWS = 250_000
MBUFS = 262_143  # the replaying driver keeps each frame in one
HUGEPAGES = Path("/sys/kernel/mm/hugepages/hugepages-2048kB")
HUGEPAGES_NEEDED = 1024
WARM_UP_PACKETS = 2_000_000
WARM_UP_PATIENCE_SECONDS = 5
N_WINDOWS = 3


@dataclass(order=True)
class Measurement:
    mpps: float
    share_of_port_2: float
    n_packets: int


@contextlib.contextmanager
def hugepages() -> Iterator[None]:
    """Reserves those that are missing, for the time being."""
    total, free = (int((HUGEPAGES / name).read_text()) for name in ("nr_hugepages", "free_hugepages"))
    try:
        (HUGEPAGES / "nr_hugepages").write_text(str(total + max(0, HUGEPAGES_NEEDED - free)))
        if int((HUGEPAGES / "free_hugepages").read_text()) < HUGEPAGES_NEEDED:
            raise LabError(f"there is no room for {HUGEPAGES_NEEDED} hugepages of 2 MiB; free some memory")
        yield
    finally:
        (HUGEPAGES / "nr_hugepages").write_text(str(total))


@contextlib.contextmanager
def capture_of(workload: Workload, n_flows: int) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="knit-") as folder:
        path = Path(folder, "frames.pcap")
        write_capture(path, (workload.make_frame() for _ in range(n_flows)))
        yield path


def devices(capture: Path | None) -> list[str]:
    source = f"net_pcap1,rx_pcap={capture},infinite_rx=1" if capture else "net_null1,no-rx=1"
    return [source, "net_null2,no-rx=1", "net_null3,no-rx=1"]


def start_knit(lab: Lab, capture: Path | None, *options: str) -> Switch:
    ports = (f"--port=dpdk:{device}" for device in devices(capture))
    return lab.start_switch(
        *ports, f"--cores={FORWARDING_CPU}", f"--mbufs={MBUFS}", "--probe-interval=0", *options
    )


def start_openvswitch(lab: Lab, capture: Path | None) -> OpenVSwitch:
    return OpenVSwitch(lab, [], devices(capture), (CONTROL_CPU, FORWARDING_CPU))


def connect(lab: Lab, switch: Switch | OpenVSwitch) -> Channel:
    return lab.cleanup.enter_context(contextlib.closing(Channel(switch.openflow_path)))


def load(switch: Switch | OpenVSwitch, workload: Workload) -> None:
    switch.ofctl("mod-port", "1", "no-receive")
    for command, lines in ("add-groups", workload.groups), ("add-flows", workload.flows):
        switch.ofctl(f"-O OpenFlow14 --no-names --bundle {command}", "-", stdin="\n".join(lines))
    switch.ofctl("mod-port", "1", "receive")


def tune_openvswitch(switch: OpenVSwitch) -> Iterator[str]:
    """Applies in turn each of its caches, with and without AVX-512."""
    has_avx512 = "avx512bw" in Path("/proc/cpuinfo").read_text() and "avx512" in switch.appctl(
        "dpif-netdev/dpif-impl-get"
    )
    for is_wide in [False, True][: 1 + has_avx512]:
        if is_wide:
            switch.appctl("dpif-netdev/dpif-impl-set dpif_avx512")
            switch.appctl("dpif-netdev/miniflow-parser-set study")
            switch.appctl("dpif-netdev/subtable-lookup-prio-set avx512_gather 3")
        for name, exact, signature in ("EMC", 100, "false"), ("SMC", 0, "true"), ("megaflows", 0, "false"):
            switch.vsctl(f"set Open_vSwitch . other_config:emc-insert-inv-prob={exact}")
            switch.vsctl(f"set Open_vSwitch . other_config:smc-enable={signature}")
            switch.appctl("revalidator/purge")
            switch.appctl("upcall/set-flow-limit 200000")
            yield name + " AVX-512" * is_wide


def warm_up(channel: Channel, seconds: float) -> None:
    enough = sum(channel.count_sent().values()) + WARM_UP_PACKETS
    deadline = time.monotonic() + WARM_UP_PATIENCE_SECONDS
    wait_until(lambda: sum(channel.count_sent().values()) >= enough or time.monotonic() > deadline, "traffic")
    time.sleep(2 * seconds)


@contextlib.contextmanager
def window(channel: Channel, windows: list[Measurement]) -> Iterator[None]:
    """Adds to the list what was forwarded meanwhile."""
    before, began = channel.count_sent(), time.monotonic()
    yield
    after, ended = channel.count_sent(), time.monotonic()
    two, three = (after[port] - before[port] for port in (2, 3))
    windows.append(Measurement((two + three) / (ended - began) / 1e6, two / max(1, two + three), two + three))


def measure(channel: Channel, seconds: float, spend: Callable[[float], None] = time.sleep) -> Measurement:
    windows: list[Measurement] = []
    warm_up(channel, seconds)
    for _ in range(N_WINDOWS):
        with window(channel, windows):
            spend(seconds)
    return sorted(windows)[N_WINDOWS // 2]


def measure_testpmd(lab: Lab, capture: Path) -> float:
    """It reports whole seconds. Its first report is of nothing, and the next takes in its start."""
    source, sink, _ = devices(capture)
    eal = [
        "--in-memory",
        "--no-pci",
        f"--lcores=0@{CONTROL_CPU},1@{FORWARDING_CPU}",
        f"--vdev={source}",
        f"--vdev={sink}",
    ]
    daemon = lab.spawn(
        ["dpdk-testpmd", *eal, "--", f"--total-num-mbufs={MBUFS}", "--no-flush-rx", "--stats-period=1"]
    )

    def rates() -> list[int]:
        return [rate for rate in map(int, re.findall(r"Tx-pps:\s*(\d+)\s", daemon.log())) if rate][1:]

    daemon.wait_for_log("Tx-pps")
    wait_until(lambda: len(rates()) >= N_WINDOWS, "testpmd's reports")
    return statistics.median(rates()[:N_WINDOWS]) / 1e6
