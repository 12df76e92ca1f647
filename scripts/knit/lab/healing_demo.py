"""Four switches find an os-ken controller by themselves, and keep it and their traffic through a cut link."""

from __future__ import annotations

import argparse
import re
import signal

from knit.command import add_version_option, run_command
from knit.lab import CONTROLLER, Host, Lab, LabError, Program, Switch, wait_until
from knit.lab.namespace import run

SIZE = 4
PINGS = 2000
PICTURE = """
    controller
         |
       root
         |
    h1 - s1 ---- s2 - h2
         |       |
    h4 - s4 ---- s3 - h3
"""


def id_of(number: int) -> str:
    return number.to_bytes(6).hex(":")


def build_ring(lab: Lab, options: list[str]) -> tuple[list[Host], list[Switch]]:
    numbers = range(1, SIZE + 1)
    hosts = [lab.add_host(n, f"s{n}-host") for n in numbers]
    for n in numbers:
        lab.add_link(f"s{n}-next", f"s{n % SIZE + 1}-previous")
    lab.add_link("s1-root", "root-s1")
    switches = []
    for n in numbers:
        ports = [f"--port=s{n}-{side}" for side in ("host", "next", "previous")]
        words = [
            f"--dpid={n}",
            *ports,
            *(["--port=s1-root"] if n == 1 else []),
            "--controller=inband",
            *options,
        ]
        print("  knitd", *words)
        switches.append(lab.start_switch(*words))
    return hosts, switches


def start_root(lab: Lab, options: list[str]) -> Program:
    words = ["--iface=root-s1", f"--controller={CONTROLLER}", *options]
    print("  knit-root", *words)
    return lab.start_agent("knit-root", *words)


def wait_for_map(root: Program, n_links: int) -> dict[str, str]:
    """Returns each node's parent."""

    def parents() -> dict[str, str]:
        mapped = root.ctl("topology")
        found = {node["id"]: node["parent"] for node in mapped["nodes"] if "parent" in node}
        return found if len(found) == SIZE + 1 and len(mapped["links"]) == n_links else {}

    return wait_until(parents, "the map")


def show_control_path(root: Program, n_links: int) -> None:
    parents, names = wait_for_map(root, n_links), {id_of(n): f"s{n}" for n in range(1, SIZE + 1)}
    path = [id_of(2)]
    while path[-1] in names and len(path) <= SIZE:
        path.append(parents[path[-1]])
    print("  The control path of s2:", *(names.get(node, "root") for node in path))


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
    parser = argparse.ArgumentParser(prog="knit-demo", description=__doc__)
    add_version_option(parser)
    parser.add_argument("--bfd-interval", metavar="MS", help="for every daemon; raise it on a busy machine")
    interval = parser.parse_args().bfd_interval
    options = [f"--bfd-interval={interval}"] if interval else []
    with Lab() as lab:
        print(f"{PICTURE}\nStarting this in network namespaces. No switch is given an address.")
        controller = lab.start_controller("knit.apps.ring", KNIT_RING_SIZE=str(SIZE))
        hosts, switches = build_ring(lab, options)
        lab.wait_for_controller(controller)
        root = start_root(lab, options)
        for host in hosts[1:]:
            hosts[0].wait_to_reach(host)
        wait_for_map(root, SIZE + 1)
        print("\nEvery switch has found the controller. knitctl topology shows:\n")
        print(run(root.ctl_argv("topology")))
        print("The controller has installed fast-failover groups, and h1 reaches every host.")
        show_traffic(lab, hosts, switches)
        show_control_path(root, SIZE + 1)

        print("\nCutting the link from s1 to s2 while h1 pings h2.")
        cut_under_traffic(lab, hosts, switches[0])
        show_traffic(lab, hosts, switches)
        show_control_path(root, SIZE)

        print("\nMending the link.")
        lab.core.ip("link set s1-next up")
        switches[0].wait_for_port(2)
        switches[1].wait_for_port(3)
        show_traffic(lab, hosts, switches)
        show_control_path(root, SIZE + 1)
        n_made = sum(switch.daemon.log().count("inband: connected") for switch in switches)
        print(f"\nOpenFlow connections that had to be made again: {n_made - SIZE}")
    print("Cleaned up.")


if __name__ == "__main__":
    run_command("knit-demo", main)
