"""How long a cut interrupts the control path, and data through a fast-failover group."""

from __future__ import annotations

import contextlib
import multiprocessing
import os
import socket
import statistics
import struct
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from random import Random

from knit.benchmarks.channel import ECHO_REPLY, ECHO_REQUEST, Channel, message
from knit.lab import Lab, LabError, Namespace, Switch, wait_until
from knit.lab.network import Cable, Network, Node
from knit.lab.openvswitch import OpenVSwitch
from knit.topology import Topology

FEATURES_REQUEST, FEATURES_REPLY = 5, 6
SO_TIMESTAMPNS, SO_RCVBUFFORCE, EXPERIMENTAL_TYPE = 35, 33, 0x88B6
PAUSE_SECONDS = 0.0001  # between probes; a busy loop would take one of the CPUs
BEFORE_SECONDS, AFTER_SECONDS = 0.02, 0.08
SETTLE_SECONDS = 0.5
FAILOVER = "group_id=1,type=ff,bucket=watch_port:2,output:2,bucket=watch_port:3,output:3"


def summarise(label: str, seconds: Sequence[float]) -> None:
    in_order = sorted(1000 * each for each in seconds)
    print(
        f"{label}: median {statistics.median(in_order):.2f} ms, 90th percentile "
        f"{in_order[len(in_order) * 9 // 10]:.2f} ms, worst {in_order[-1]:.2f} ms of {len(in_order)}"
    )


def spin(cpu: int, parent: int) -> None:
    """Even at the lowest priority it would now and then keep the CPU for a whole tick, so it also yields."""
    os.setsid()
    with contextlib.suppress(OSError):
        Path("/proc/self/autogroup").write_text("19")
    os.sched_setaffinity(0, {cpu})
    os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
    while os.getppid() == parent:
        os.sched_yield()


@contextlib.contextmanager
def wakeful_cpus() -> Iterator[None]:
    """Gives each CPU work that yields to all else, since an idle virtual CPU takes milliseconds to wake."""
    fork = multiprocessing.get_context("fork")
    spinners = [fork.Process(target=spin, args=(cpu, os.getpid())) for cpu in os.sched_getaffinity(0)]
    with contextlib.ExitStack() as started:
        for spinner in spinners:
            spinner.start()
            started.callback(spinner.join)
            started.callback(spinner.kill)
        yield


@contextlib.contextmanager
def happening_soon(action: Callable[[], None]) -> Iterator[Callable[[], bool]]:
    """Runs it in another process, so that it does not hold up the probes. Yields whether that has ended."""
    ready, done = multiprocessing.Event(), multiprocessing.Event()

    def act() -> None:
        ready.set()
        time.sleep(BEFORE_SECONDS)
        action()
        time.sleep(AFTER_SECONDS)
        done.set()
        time.sleep(BEFORE_SECONDS)  # exiting takes the CPU for milliseconds

    process = multiprocessing.get_context("fork").Process(target=act)
    process.start()
    ready.wait()
    try:
        yield lambda: done.is_set() or not process.is_alive()
    finally:
        process.join()
    if process.exitcode:
        raise LabError("the link could not be cut")


def accept_switches(server: socket.socket, count: int) -> dict[int, Channel]:
    channels: dict[int, Channel] = {}
    while len(channels) < count:
        channel = Channel(server.accept()[0])
        channel.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        channel.socket.sendall(message(FEATURES_REQUEST))
        channels[int.from_bytes(channel.wait_for(FEATURES_REPLY)[:8])] = channel
    return channels


def longest_silence(channels: list[Channel], action: Callable[[], None]) -> float:
    """The longest time from one round of echo replies to the next."""
    longest = 0.0
    with happening_soon(action) as is_over:
        last = time.monotonic()
        while not is_over():
            for channel in channels:
                channel.socket.sendall(message(ECHO_REQUEST))
            for channel in channels:
                channel.wait_for(ECHO_REPLY)
            now = time.monotonic()
            longest, last = max(longest, now - last), now
            time.sleep(PAUSE_SECONDS)
    return longest


def choose_cut(network: Network, random: Random) -> tuple[Cable, Node, list[Node]]:
    """A link of the tree that has a way round it, its upper end, and the switches below it."""
    [root] = network.roots()
    by_id = {node.id: node for node in network.nodes}
    mapped = {by_id[row["id"]]: row for row in root.program.ctl("topology")["nodes"]}
    choices = []
    for cable in network.cables:
        cable.is_unplugged = True
        if len(network.joined_to(root)) == len(network.nodes):
            choices += [(cable, node) for node, port in cable.ends if mapped[node].get("parent_port") == port]
        cable.is_unplugged = False
    if not choices:
        raise LabError("no link of this network has a way round it; give one with loops")
    cable, child = random.choice(choices)
    below = [child]
    for node in below:
        below += [
            other for other, row in mapped.items() if row.get("parent") == node.id and other not in below
        ]
    return cable, by_id[mapped[child]["parent"]], below


def time_repair(network: Network, channels: dict[int, Channel], how: str, random: Random) -> float:
    cable, parent, below = choose_cut(network, random)
    name = parent.interface(next(port for node, port in cable.ends if node is parent))

    def cut() -> None:
        if how == "carrier":
            parent.namespace.set_link(name, False)
        elif how == "silent":
            network.cut(cable, silently=True)

    seconds = longest_silence([channels[node.number] for node in below], cut)
    cable.is_silenced = how == "silent"
    network.mend(cable)
    network.wait_for_map()
    time.sleep(SETTLE_SECONDS)
    return seconds


def bench_repair(topology: Topology, n_cuts: int, seed: int) -> None:
    """The benchmark is the controller, and fails if any connection ends."""
    random = Random(seed)
    with Lab() as lab:
        with lab.core.entered():
            server = lab.cleanup.enter_context(socket.create_server(("127.0.0.1", 6653), backlog=1024))
        server.settimeout(60)
        n_switches = len(topology.names)
        with_root = topology.with_node_beside(topology.most_central()[0], "root")
        for_switches = ["--controller=inband", "--probe-interval=0"]
        network = Network(lab, with_root, {n_switches: "root"}, kind_options={"switch": for_switches})
        network.start()
        network.wait_for_map()
        channels = accept_switches(server, len(network.joined_to(network.nodes[-1])) - 1)
        times: dict[str, list[float]] = {"carrier": [], "silent": [], "none": []}
        for _ in range(n_cuts):
            for how, seconds in times.items():
                seconds.append(time_repair(network, channels, how, random))
        for channel in channels.values():
            channel.apply(b"")
            channel.close()
    summarise("Control path, after a loss of carrier", times["carrier"])
    summarise("Control path, after a silent loss", times["silent"])
    summarise("Control path, with no cut", times["none"])


def prepare_for_arrival_times(receiver: socket.socket) -> socket.socket:
    receiver.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
    receiver.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 32 << 20)
    receiver.setblocking(False)
    return receiver


def open_wire(lab: Lab, namespace: Namespace, name: str, eth_type: int = EXPERIMENTAL_TYPE) -> socket.socket:
    with namespace.entered():
        wire = lab.cleanup.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0))
    prepare_for_arrival_times(wire).bind((name, eth_type))
    return wire


def arrival_times(wire: socket.socket) -> list[float]:
    """The kernel's own, of all that has arrived since the last call."""
    times: list[float] = []
    while True:
        try:
            seconds, nanoseconds = struct.unpack("ll", wire.recvmsg(64, 64)[1][0][2])
            times.append(seconds + nanoseconds / 1e9)
        except BlockingIOError:
            return times
        except OSError:
            continue  # it reports once that the interface has been down


class FailoverRig:
    """A switch whose port 1 leads to a group of ports 2 and 3."""

    def __init__(self, lab: Lab, label: str, start: Callable[[list[str]], Switch | OpenVSwitch]) -> None:
        self.outside = lab.add_namespace(label)
        for number in 1, 2, 3:
            lab.add_link(f"{label}{number}", f"w{number}", self.outside)
        self.switch = start([f"{label}{number}" for number in (1, 2, 3)])
        self.switch.ofctl("add-group", FAILOVER)
        self.switch.ofctl("add-flow", "in_port=1,actions=group:1")
        self.source, self.primary, self.backup = (open_wire(lab, self.outside, f"w{n}") for n in (1, 2, 3))

    def send(self) -> None:
        self.source.send(
            bytes.fromhex("020000000002 020000000001") + EXPERIMENTAL_TYPE.to_bytes(2) + bytes(46)
        )
        time.sleep(PAUSE_SECONDS)

    def probe(self, wire: socket.socket) -> list[float]:
        self.send()
        return arrival_times(wire)

    def time_cut(self) -> float:
        """From the last frame on the first link to the first on the second."""
        wait_until(lambda: self.probe(self.primary), "traffic on the first link")
        time.sleep(SETTLE_SECONDS)
        arrival_times(self.backup)
        with happening_soon(lambda: self.outside.set_link("w2", False)) as is_over:
            while not is_over():
                self.send()
        after = wait_until(lambda: self.probe(self.backup), "traffic on the second link")
        seconds = after[0] - arrival_times(self.primary)[-1]
        self.outside.set_link("w2", True)
        return seconds


def bench_failover(n_cuts: int) -> None:
    with Lab() as lab:

        def start_knit(*options: str) -> Callable[[list[str]], Switch]:
            return lambda names: lab.start_switch(*options, *(f"--port={name}" for name in names))

        rigs = {
            "Knit": FailoverRig(lab, "k", start_knit()),
            "Knit with XDP": FailoverRig(lab, "x", start_knit("--offload=xdp")),
            "Open vSwitch": FailoverRig(lab, "o", lambda names: OpenVSwitch(lab, names)),
        }
        times = [[rig.time_cut() for rig in rigs.values()] for _ in range(n_cuts)]
    for name, seconds in zip(rigs, zip(*times)):
        summarise(f"Fast failover in {name}, after a loss of carrier", seconds)
