"""Steady traffic from another process, and the longest interruption that it meets."""

from __future__ import annotations

import contextlib
import itertools
import multiprocessing
import os
import socket
import time
from collections.abc import Callable, Iterator

from knit.benchmarks.healing import BEFORE_SECONDS, PAUSE_SECONDS, arrival_times
from knit.lab import LabError, wait_until

QUIET_SECONDS = 0.3  # after the action, in which the benchmark itself does nothing


@contextlib.contextmanager
def in_background(work: Callable[[], None]) -> Iterator[None]:
    """`work` runs until it is killed."""
    process = multiprocessing.get_context("fork").Process(target=work)
    process.start()
    try:
        yield
        if not process.is_alive():
            raise LabError("the traffic has stopped")
    finally:
        process.kill()
        process.join()


def longest_gap(
    send: Callable[[], object],
    receiver: socket.socket,
    action: Callable[[], None],
    settle: Callable[[], object],
) -> float:
    """Between two arrivals, from before the action until after `settle`. The receiver has timestamps on."""

    def stream() -> None:
        with contextlib.suppress(PermissionError):
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
        while True:
            send()
            time.sleep(PAUSE_SECONDS)

    arrival_times(receiver)
    with in_background(stream):
        wait_until(lambda: arrival_times(receiver), "the traffic")
        time.sleep(BEFORE_SECONDS)
        times = wait_until(lambda: arrival_times(receiver), "the traffic")[-1:]
        action()
        time.sleep(QUIET_SECONDS)
        settle()
        times += arrival_times(receiver)
        times += wait_until(lambda: arrival_times(receiver), "the traffic to return")
    return max(later - earlier for earlier, later in itertools.pairwise(sorted(times)))
