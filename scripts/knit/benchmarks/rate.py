"""Packets a second on one core: Knit beside OVS-DPDK and testpmd."""

from __future__ import annotations

import functools
import itertools
import math
import statistics
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass


from knit.benchmarks import forwarders
from knit.benchmarks.changes import churn
from knit.benchmarks.channel import Channel
from knit.benchmarks.forwarders import Measurement
from knit.benchmarks.workloads import Workload
from knit.lab import Lab, LabError

CHURN = "+churn"  # ends the name of a row that is measured while rules change
MOST_IN_THE_MEAN = 20  # Open vSwitch all but stops on some filter sets


@dataclass
class Row:
    """Rates in Mpps."""

    name: str
    n_flows: int
    knit: float
    openvswitch: float = math.nan
    testpmd: float = math.nan
    tuning: str = ""

    @property
    def ratio(self) -> float:
        return self.knit / self.openvswitch if self.openvswitch else math.inf

    def __str__(self) -> str:
        line = f"{self.name:16}{self.n_flows:8}{self.knit:8.1f}"
        if not self.tuning:
            return line
        line += f"{self.openvswitch:9.3f}{self.testpmd:9.1f}"
        return line + f"{self.ratio:10.1f}{self.knit / self.testpmd:12.0%}  {self.tuning}"


def check_same_split(name: str, knit: Measurement, peer: Measurement, n_flows: int) -> None:
    """A window ends in the middle of the capture, and a slow switch forwards only a sample of it."""
    n_packets = max(1, min(knit.n_packets, peer.n_packets))
    tolerance = 0.005 + 3 / math.sqrt(n_packets) + n_flows / n_packets / 20
    if abs(knit.share_of_port_2 - peer.share_of_port_2) > tolerance:
        raise LabError(
            f"{name}: Knit sent {knit.share_of_port_2:.1%} of the packets to port 2, and Open vSwitch"
            f" {peer.share_of_port_2:.1%}; one of them looks up wrongly"
        )


def measure_row(name: str, workload: Workload, n_flows: int, seconds: float, with_peers: bool) -> Row:
    serials = itertools.count()

    def measure(channel: Channel) -> Measurement:
        if name.endswith(CHURN):
            return forwarders.measure(channel, seconds, functools.partial(churn, channel, serials))
        return forwarders.measure(channel, seconds)

    with forwarders.capture_of(workload, n_flows) as capture:
        with Lab() as lab:
            switch = forwarders.start_knit(lab, capture)
            forwarders.load(switch, workload)
            knit = measure(forwarders.connect(lab, switch))
        if not with_peers:
            return Row(name, n_flows, knit.mpps)
        with Lab() as lab:
            peer = forwarders.start_openvswitch(lab, capture)
            forwarders.load(peer, workload)
            channel = forwarders.connect(lab, peer)
            best, tuning = max((measure(channel), tuning) for tuning in forwarders.tune_openvswitch(peer))
        check_same_split(name, knit, best, n_flows)
        with Lab() as lab:
            return Row(name, n_flows, knit.mpps, best.mpps, forwarders.measure_testpmd(lab, capture), tuning)


def bench_rate(
    workloads: Mapping[str, Workload],
    flow_counts: Sequence[int],
    seconds: float,
    with_peers: bool,
    churned: Collection[str] = (),
) -> list[Row]:
    rows = []
    print(
        "Mpps               flows    Knit"
        + "      OVS  testpmd  Knit/OVS  of testpmd  OVS's best" * with_peers
    )
    for name, workload in workloads.items():
        for suffix, n_flows in itertools.product(["", CHURN] if name in churned else [""], flow_counts):
            rows.append(measure_row(name + suffix, workload, n_flows, seconds, with_peers))
            print(rows[-1])
    if with_peers:
        mean = statistics.geometric_mean(min(row.ratio, MOST_IN_THE_MEAN) for row in rows)
        print(f"Knit/OVS: least {min(row.ratio for row in rows):.1f}, geometric mean {mean:.1f}")
    return rows
