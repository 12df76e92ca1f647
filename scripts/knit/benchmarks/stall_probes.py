"""Cuts a link and sends echo requests over and over, while a benchmark gives the switch work.

Each job has a process of its own, so that none waits for another's turn in the interpreter."""

from __future__ import annotations

import contextlib
import multiprocessing
import os
import socket
import struct
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from random import Random
from typing import NamedTuple

from knit.benchmarks.channel import ECHO_REPLY, ECHO_REQUEST, Channel, message
from knit.benchmarks.healing import FailoverRig, arrival_times
from knit.lab import LabError

CUT_PAUSE_SECONDS = 0.005, 0.035  # random between these, so that cuts do not keep step with the work
ECHO_PAUSE_SECONDS = 0.002
POLL_SECONDS = 0.003  # what is read has the kernel's time stamps, so this is not part of a result
PATIENCE_SECONDS = 120
RECORD = struct.Struct("dd")


class Sample(NamedTuple):
    began: float  # by time.time(), which is also the clock of the kernel's time stamps
    seconds: float


class SampleFile:
    """One process adds to it, and another reads."""

    def __init__(self, path: Path) -> None:
        self.path = path
        path.write_bytes(b"")

    def record(self, samples: Iterator[Sample]) -> None:
        with self.path.open("ab", buffering=0) as file:
            for sample in samples:
                file.write(RECORD.pack(*sample))

    def read(self) -> list[Sample]:
        data = self.path.read_bytes()
        return [Sample(*each) for each in RECORD.iter_unpack(data[: len(data) - len(data) % RECORD.size])]


def run_ahead_of_others() -> None:
    """For a process that mostly sleeps, and whose wait for a CPU would be blamed on the switch."""
    with contextlib.suppress(PermissionError):
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))


def send_frames(rig: FailoverRig) -> None:
    run_ahead_of_others()
    while True:
        rig.send()


def first_arrival(wire: socket.socket, since: float) -> float:
    while time.time() < since + PATIENCE_SECONDS:
        time.sleep(POLL_SECONDS)
        for arrival in arrival_times(wire):
            if arrival > since:
                return arrival
    raise LabError("traffic did not move to the link that is up")


def cut_repeatedly(rig: FailoverRig, rng: Random) -> Iterator[Sample]:
    """Each lasts from the last frame on the first link to the first on the second."""
    while True:
        last = first_arrival(rig.primary, time.time())
        time.sleep(rng.uniform(*CUT_PAUSE_SECONDS))
        began = time.time()
        rig.outside.set_link("w2", False)
        first = first_arrival(rig.backup, began)
        yield Sample(began, first - max(arrival_times(rig.primary), default=last))
        rig.outside.set_link("w2", True)


def echo_repeatedly(path: Path) -> Iterator[Sample]:
    channel = Channel(path)
    channel.apply(b"")
    run_ahead_of_others()
    while True:
        began = time.time()
        channel.socket.sendall(message(ECHO_REQUEST))
        channel.wait_for(ECHO_REPLY)
        yield Sample(began, time.time() - began)
        time.sleep(ECHO_PAUSE_SECONDS)


class Probes:
    """They run until `cleanup` is closed."""

    def __init__(self, rig: FailoverRig, folder: Path, seed: int, cleanup: contextlib.ExitStack) -> None:
        self.cuts, self.echoes = SampleFile(folder / "cuts"), SampleFile(folder / "echoes")
        jobs: list[Callable[[], None]] = [
            lambda: send_frames(rig),
            lambda: self.cuts.record(cut_repeatedly(rig, Random(seed))),
            lambda: self.echoes.record(echo_repeatedly(rig.switch.openflow_path)),
        ]
        self.processes = [multiprocessing.get_context("fork").Process(target=job) for job in jobs]
        for process in self.processes:
            process.start()
            cleanup.callback(process.join)
            cleanup.callback(process.kill)

    def catch_up(self) -> None:
        """Waits until the cut and the echo that are under way have been recorded."""
        now = time.time()
        for file in self.cuts, self.echoes:
            while not any(sample.began > now for sample in file.read()[-1:]):
                if not all(process.is_alive() for process in self.processes):
                    raise LabError("a process that cuts links or sends probes has failed")
                time.sleep(0.1)
