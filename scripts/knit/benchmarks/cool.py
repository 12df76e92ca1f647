"""Section 5.2 of the COOL thesis: 50 networks over two exits of 100 Mbit/s, and the failure of one."""

from __future__ import annotations

import heapq
import json
import socket
import statistics
import time
from collections.abc import Callable
from random import Random

from knit.benchmarks.healing import prepare_for_arrival_times, summarise
from knit.benchmarks.streams import in_background, longest_gap
from knit.lab import Lab
from knit.lab.internet import EXITS, SERVER, SOURCES, Internet

FRAME_SIZE, HEADERS_SIZE, EXIT_MEGABITS = 1442, 42, 100
START_APART_SECONDS, SETTLE_SECONDS, WINDOW_SECONDS, ROUNDS = 0.1, 0.5, 1, 3
# The Mbit/s of each network, counting its frames' headers.
WORKLOADS: dict[str, Callable[[Random], list[float]]] = {
    "balanced": lambda random: [4] * 50,
    "unbalanced": lambda random: random.sample([7, 1] * 25, 50),
    "normal": lambda random: [max(random.gauss(4, 1), 0.1) for _ in range(50)],
}


def send_for_ever(senders: list[socket.socket], megabits: list[float]) -> None:
    """The networks begin one after another, so that a balancer can see each one's load."""
    began, payload = time.monotonic(), bytes(FRAME_SIZE - HEADERS_SIZE)
    due = [(began + index * START_APART_SECONDS, index) for index in range(len(senders))]
    while True:
        when, index = due[0]
        if when > time.monotonic():
            time.sleep(0.0005)
        else:
            senders[index].sendto(payload, (SERVER, 9))
            heapq.heapreplace(due, (when + 8 * FRAME_SIZE / megabits[index] / 1e6, index))


def received_bytes(internet: Internet) -> tuple[list[int], float]:
    links = {
        link["ifname"]: link for link in json.loads(internet.server.run("ip", "-json", "-stats", "link"))
    }
    return [links[f"as{number}"]["stats64"]["rx"]["bytes"] for number in EXITS], time.monotonic()


def measure_exits(internet: Internet, senders: list[socket.socket], megabits: list[float]) -> list[float]:
    """What each has delivered, and what was offered."""
    with in_background(lambda: send_for_ever(senders, megabits)):
        time.sleep(len(senders) * START_APART_SECONDS + SETTLE_SECONDS)
        before, began = received_bytes(internet)
        time.sleep(WINDOW_SECONDS)
        after, ended = received_bytes(internet)
    time.sleep(SETTLE_SECONDS)
    return [
        *(8 * (late - early) / (ended - began) / 1e6 for early, late in zip(before, after)),
        sum(megabits),
    ]


def bench_balancers(internet: Internet, senders: list[socket.socket], seed: int) -> None:
    print(f"Mbit/s by AS 200 and by AS 300, as means of {ROUNDS} rounds")
    for balancer in "none", "random", "round-robin", "threshold":
        for name, workload in list(WORKLOADS.items())[: 1 if balancer == "none" else None]:
            rounds, random = [], Random(seed)
            for _ in range(ROUNDS):
                internet.set_balancer("none")
                internet.wait_for_both_exits()
                internet.set_balancer(balancer)
                rounds.append(measure_exits(internet, senders, workload(random)))
            first, second, offered = map(statistics.mean, zip(*rounds))
            print(f"  {balancer:12}{name:11}{first:6.1f}{second:6.1f}, of {offered:.0f} offered")


def bench_exit_failure(
    internet: Internet, sender: socket.socket, receiver: socket.socket, n_cuts: int
) -> None:
    transit = internet.routers[200].namespace
    gaps: dict[bool, list[float]] = {True: [], False: []}
    internet.set_balancer("none")
    for is_cut in [False, True] * n_cuts:
        gaps[is_cut].append(
            longest_gap(
                lambda: sender.sendto(b"", (SERVER, 10)),
                receiver,
                lambda: transit.set_link("eth0", not is_cut),
                lambda: internet.wait_for_paths({300: "working"}) if is_cut else None,
            )
        )
        transit.set_link("eth0", True)
        internet.wait_for_both_exits()
    summarise("Interruption by the failure of the best exit", gaps[True])
    summarise("The same with no failure", gaps[False])


def bench_cool(n_cuts: int, seed: int) -> None:
    with Lab() as lab:
        internet = Internet(lab)
        for number in EXITS:
            limit = f"qdisc add dev eth1 root tbf rate {EXIT_MEGABITS}mbit burst 100k latency 20ms"
            internet.routers[number].namespace.run("tc", *limit.split())
        internet.start()
        senders = [internet.open_udp(internet.sources, source) for source in SOURCES]
        internet.open_udp(internet.server, SERVER, 9)  # so that the server does not answer with errors
        receiver = prepare_for_arrival_times(internet.open_udp(internet.server, SERVER, 10))
        bench_balancers(internet, senders, seed)
        bench_exit_failure(internet, senders[0], receiver, n_cuts)
