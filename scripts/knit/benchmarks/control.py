"""Benchmarks of what a controller sets up: rate limits, and answers during a load of rules."""

from __future__ import annotations

import socket
import struct
import subprocess
import time
from collections.abc import Callable

from knit.benchmarks.channel import ECHO_REPLY, ECHO_REQUEST, message
from knit.benchmarks.forwarders import connect
from knit.lab import Lab, Switch, wait_until

FRAME_SIZES = (64, 512, 1514)
KILOBITS_PER_SECOND = 100_000
MEASURING_SECONDS = 5
N_RULES = 100_000


def measure_sent_kilobits(switch: Switch) -> float:
    def sample() -> tuple[float, int]:
        before = time.monotonic()
        n_bytes = switch.port(2, "counters")["tx_bytes"]
        return (before + time.monotonic()) / 2, n_bytes

    time.sleep(0.5)  # for the first burst to pass
    start, bytes_at_start = sample()
    time.sleep(MEASURING_SECONDS)
    end, bytes_at_end = sample()
    return (bytes_at_end - bytes_at_start) * 8 / 1000 / (end - start)


def bench_limits() -> None:
    """DPDK's null device offers frames as fast as the switch takes them."""
    for size in FRAME_SIZES:
        with Lab() as lab:
            switch = lab.start_switch(f"--port=dpdk:net_null0,size={size}", "--port=dpdk:net_null1,no-rx=1")
            switch.ctl("add-meter", f"meter=1,kbps,bands=type=drop,rate={KILOBITS_PER_SECOND}")
            switch.ctl("set-queue", f"2:1,max={KILOBITS_PER_SECOND}k")
            ratios = []
            for limit in "meter:1", "set_queue:1":
                switch.ctl("add-flow", f"actions={limit},output:2")
                ratios.append(measure_sent_kilobits(switch) / KILOBITS_PER_SECOND)
        print(f"{size}-byte frames: a meter passes {ratios[0]:.3f} of its rate, a queue {ratios[1]:.3f}")


def report_echoes(label: str, make_argv: Callable[[Switch, str], list[str]]) -> None:
    with Lab() as lab:
        switch = lab.start_switch()
        path = lab.folder / "flows"
        addresses = (socket.inet_ntoa(struct.pack("!I", 10 << 24 | n)) for n in range(N_RULES))
        path.write_text("".join(f"ip,nw_dst={address},actions=2\n" for address in addresses))
        channel = connect(lab, switch)
        began, delays = time.monotonic(), []
        with subprocess.Popen(make_argv(switch, str(path))) as loader:
            while loader.poll() is None:
                sent = time.monotonic()
                channel.socket.sendall(message(ECHO_REQUEST))
                channel.wait_for(ECHO_REPLY)
                delays.append(time.monotonic() - sent)
                time.sleep(0.001)
        took = time.monotonic() - began
        wait_until(lambda: switch.count_flows() == N_RULES, "the rules")
        print(
            f"{label}: {took:.2f} s, slowest echo {max(delays) * 1000:.1f} ms, ratio {max(delays) / took:.3f}"
        )


def bench_echo() -> None:
    def ofctl(*options: str) -> Callable[[Switch, str], list[str]]:
        words = ["ovs-ofctl", "-O", "OpenFlow14", "--no-names", "-vpoll_loop:off", *options, "add-flows"]
        return lambda switch, path: [*words, f"unix:{switch.openflow_path}", path]

    report_echoes(f"{N_RULES:,} flow-mods", ofctl())
    report_echoes("The same as one bundle", ofctl("--bundle"))
    report_echoes("The same through knitctl", lambda switch, path: switch.ctl_argv("add-flows", path))
