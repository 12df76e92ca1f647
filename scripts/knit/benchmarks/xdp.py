"""Forwarding between veths with XDP offload, without it, and by the kernel's bridge."""

from __future__ import annotations

import contextlib
import statistics
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from knit.benchmarks.frames import Frame
from knit.benchmarks.veth_traffic import DROPPER, REFLECTOR, count_received, running_xdp, sender
from knit.lab import Host, Lab, LabError, Switch

ROUNDS, SECONDS = 5, 1.0
N_STATIONS = 1000
FRAMES_IN_FLIGHT = 192  # fewer than a veth's ring holds
WITH_XDP, WITHOUT, BRIDGE = "Knit with XDP", "Knit without", "kernel bridge"


@dataclass
class Setup:
    lab: Lab
    source: Host
    sink: Host
    switch: Switch | None

    def cpu_seconds(self) -> float:
        return self.switch.cpu_seconds() if self.switch else 0

    def frame(self) -> bytes:
        source, sink = (int(host.mac.replace(":", ""), 16) for host in (self.source, self.sink))
        return bytes(Frame(0xC0000201, 0xC0000202, 9, 9, source_mac=source, destination_mac=sink))


@contextlib.contextmanager
def set_up(forwarder: str) -> Iterator[Setup]:
    """Each forwards by the destination's MAC address, among as many."""
    with Lab() as lab:
        source, sink = lab.add_host(1, "p1"), lab.add_host(2, "p2")
        stations = {source.mac: 1, sink.mac: 2}
        stations.update({f"02:00:00:01:{n >> 8:02x}:{n & 255:02x}": 2 for n in range(N_STATIONS - 2)})
        if forwarder == BRIDGE:
            switch = None
            if Path("/proc/sys/net/bridge").exists():
                lab.core.set_kernel_option("net/bridge/bridge-nf-call-iptables", "0")
            lab.core.ip("link add br0 up type bridge", "link set p1 master br0", "link set p2 master br0")
            entries = "".join(f"fdb add {mac} dev p{port} master static\n" for mac, port in stations.items())
            lab.core.run("bridge", "-batch", "-", stdin=entries)
        else:
            switch = lab.start_switch("--port=p1", "--port=p2", *["--offload=xdp"] * (forwarder == WITH_XDP))
            switch.add_flows(
                "priority=0,actions=all", *(f"dl_dst={mac},actions={port}" for mac, port in stations.items())
            )
        source.wait_to_reach(sink)
        yield Setup(lab, source, sink, switch)


def count_crossings(setup: Setup, keep_busy: Callable[[], object]) -> tuple[float, float]:
    """Million frames a second that reach either host, and knitd's share of a CPU."""

    def read() -> tuple[float, float, float]:
        arrived = sum(count_received(host.namespace, "eth0") for host in (setup.source, setup.sink))
        return arrived, setup.cpu_seconds(), time.monotonic()

    before = read()
    while time.monotonic() < before[2] + SECONDS:
        keep_busy()
    arrived, busy, elapsed = (now - then for now, then in zip(read(), before))
    if arrived < 10 * FRAMES_IN_FLIGHT:
        raise LabError("the frames do not cross")
    return arrived / elapsed / 1e6, busy / elapsed


def measure_loop(forwarder: str) -> tuple[float, float]:
    """Both hosts return every frame, so frames cost nothing to make, and arrive as a NIC's do."""
    with set_up(forwarder) as setup, contextlib.ExitStack() as running:
        for host, port in (setup.source, "p1"), (setup.sink, "p2"):
            running.enter_context(running_xdp(host.namespace, "eth0", REFLECTOR))
            setup.lab.core.run("ethtool", "--features", port, "gro", "on")  # or it takes nothing from XDP
        running.enter_context(sender(setup.source.namespace, "eth0", setup.frame(), FRAMES_IN_FLIGHT))()
        result = count_crossings(setup, lambda: time.sleep(SECONDS))
    return result


def measure_flood(forwarder: str) -> tuple[float, float]:
    with set_up(forwarder) as setup, running_xdp(setup.sink.namespace, "eth0", DROPPER):
        with sender(setup.source.namespace, "eth0", setup.frame(), FRAMES_IN_FLIGHT) as send:
            return count_crossings(setup, send)


def measure_tcp(forwarder: str) -> tuple[float, float]:
    with set_up(forwarder) as setup:
        before = setup.cpu_seconds()
        received = setup.lab.measure_tcp(setup.source, setup.sink, f"--time={SECONDS:.0f}")
        return received["bits_per_second"] / 1e9, (setup.cpu_seconds() - before) / received["seconds"]


def report(title: str, unit: str, measure: Callable[[str], tuple[float, float]]) -> None:
    forwarders = [WITH_XDP, WITHOUT, BRIDGE]
    rounds = [[measure(forwarder) for forwarder in forwarders] for _ in range(ROUNDS)]
    print(title)
    for index, forwarder in enumerate(forwarders):
        rate, busy = (statistics.median(each) for each in zip(*(row[index] for row in rounds)))
        ratio = statistics.median(row[0][0] / row[index][0] for row in rounds)
        print(
            f"  {forwarder:14}{rate:6.2f} {unit}"
            + f", knitd {busy:.1%} of a CPU" * (forwarder != BRIDGE)
            + f"; XDP has {ratio:.2f} times that" * (forwarder != WITH_XDP)
        )


def bench_xdp() -> None:
    report("64-byte frames that both hosts return", "Mpps", measure_loop)
    report("64-byte frames from one packet socket", "Mpps", measure_flood)
    report("One TCP connection", "Gbit/s", measure_tcp)
