"""How soon circuits on a ring of nine switches carry frames: after a start, and after an edit."""

from __future__ import annotations

import socket
import time
from collections.abc import Callable

from knit.benchmarks.healing import EXPERIMENTAL_TYPE, arrival_times, open_wire, summarise
from knit.lab import Lab, wait_until
from knit.lab.services import ServiceNetwork, save
from knit.topology import load_topology

ROUNDS, N_SWITCHES, N_CIRCUITS = 10, 9, 100
HEADINGS = "name,switch a,port a,vlan a,switch b,port b,vlan b\n"


def list_circuits(last_switch: int) -> str:
    """All but the last are spread round the ring. That is timed, and goes from switch 1."""
    rows = [(n % N_SWITCHES + 1, (n + 4) % N_SWITCHES + 1, n) for n in range(1, N_CIRCUITS)]
    rows.append((1, last_switch, N_CIRCUITS))
    return HEADINGS + "".join(f"c{vlan},{one},3,{vlan},{other},3,{vlan}\n" for one, other, vlan in rows)


def time_until_carried(action: Callable[[], object], sender: socket.socket, receiver: socket.socket) -> float:
    frame = bytes.fromhex(f"020000000bbb 020000000aaa 8100 {N_CIRCUITS:04x} {EXPERIMENTAL_TYPE:04x}") + bytes(
        46
    )

    def probe() -> list[float]:
        sender.send(frame)
        return arrival_times(receiver)

    arrival_times(receiver)
    began = time.time()
    action()
    return wait_until(probe, "the circuit")[0] - began


def bench_l2vpn() -> None:
    with Lab() as lab:
        network, path = ServiceNetwork(lab, load_topology(f"ring:{N_SWITCHES}")), lab.folder / "circuits.csv"
        hosts = network.add_hosts(*range(1, N_SWITCHES + 1))
        wires = {host.number: open_wire(lab, host.namespace, "eth0") for host in hosts}
        network.start()
        starts, edits = [], []
        for _ in range(ROUNDS):
            save(path, list_circuits(5))
            starts.append(
                time_until_carried(
                    lambda: network.start_service("knit.apps.l2vpn", KNIT_L2VPN=path), wires[1], wires[5]
                )
            )
            network.wait_for_map()
            edits.append(time_until_carried(lambda: save(path, list_circuits(6)), wires[1], wires[6]))
            assert network.controller
            network.controller.stop()
            for switch in network.switches.values():
                switch.ofctl("del-flows")
    summarise(f"From starting the controller to a frame through the last of {N_CIRCUITS} circuits", starts)
    summarise("From an edit to a frame through the changed circuit", edits)
