"""A ring of four switches under an os-ken controller: traffic, a cut link, and the failover."""

from __future__ import annotations

import argparse
import re
import signal

from knit.command import run_command
from knit.lab import CONTROLLER, Host, Lab, LabError, Switch, wait_until

SIZE = 4
PINGS = 2000
PICTURE = """
    h1 - s1 ---- s2 - h2
          |      |
    h4 - s4 ---- s3 - h3
"""


def build_ring(lab: Lab) -> tuple[list[Host], list[Switch]]:
    numbers = range(1, SIZE + 1)
    hosts = [lab.add_host(n, f"s{n}-host") for n in numbers]
    for n in numbers:
        lab.add_link(f"s{n}-next", f"s{n % SIZE + 1}-previous")
    switches = []
    for n in numbers:
        ports = [f"--port=s{n}-{side}" for side in ("host", "next", "previous")]
        switches.append(lab.start_switch(f"--dpid={n}", f"--controller={CONTROLLER}", *ports))
    return hosts, switches


def received_counts(switches: list[Switch]) -> list[int]:
    return [sum(port["rx_packets"] for port in switch.ctl("counters")["ports"]) for switch in switches]


def show_traffic(lab: Lab, hosts: list[Host], switches: list[Switch]) -> None:
    before = received_counts(switches)
    rate = lab.measure_tcp(hosts[0], hosts[1], "--time=1")["bits_per_second"]
    carried = [now - then for now, then in zip(received_counts(switches), before)]
    busy = [f"s{n}" for n, count in enumerate(carried, 1) if count > carried[0] / 2]
    print(f"  TCP from h1 to h2: {rate / 1e9:.1f} Gbit/s, carried by {' '.join(busy)}")


def cut_under_traffic(lab: Lab, hosts: list[Host], first: Switch) -> None:
    def sent_past(port: int, count: int) -> bool:
        return bool(first.port(port, "counters")["tx_packets"] > count)

    direct, detour = (first.port(port, "counters")["tx_packets"] for port in (2, 3))
    ping = lab.spawn(["ping", "-q", "-i0.001", hosts[1].address], hosts[0].namespace)
    wait_until(lambda: sent_past(2, direct + PINGS // 2), "pings on the direct link")
    lab.core.ip("link set s1-next down")
    wait_until(lambda: sent_past(3, detour + PINGS // 2), "pings on the detour")
    ping.process.send_signal(signal.SIGINT)
    ping.process.wait()
    counts = re.search(r"(\d+) packets transmitted, (\d+) received", ping.log())
    if not counts:
        raise LabError(f"ping gave no result: {ping.log()}")
    print(f"  {counts[2]} of {counts[1]} pings, sent 1 ms apart, were answered")


def main() -> None:
    argparse.ArgumentParser(prog="scripts/demo", description=__doc__).parse_args()
    with Lab() as lab:
        print(f"Starting {SIZE} switches, their hosts and a controller in network namespaces.\n{PICTURE}")
        controller = lab.start_controller("knit.apps.ring", KNIT_RING_SIZE=str(SIZE))
        hosts, switches = build_ring(lab)
        for host in hosts[1:]:
            hosts[0].wait_to_reach(host)
        print("The controller has installed fast-failover groups, and h1 reaches every host.")
        show_traffic(lab, hosts, switches)

        print("Stopping the controller, then cutting the link from s1 to s2 while h1 pings h2.")
        for host, other in (hosts[:2], hosts[1::-1]):  # nobody will be left to answer ARP
            host.namespace.ip(f"neighbour replace {other.address} lladdr {other.mac} dev eth0")
        controller.stop()
        cut_under_traffic(lab, hosts, switches[0])
        show_traffic(lab, hosts, switches)

        print("Mending the link.")
        lab.core.ip("link set s1-next up")
        switches[0].wait_for_port(2)
        switches[1].wait_for_port(3)
        show_traffic(lab, hosts, switches)
    print("Cleaned up.")


if __name__ == "__main__":
    run_command("demo", main)
