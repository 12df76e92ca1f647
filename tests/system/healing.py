"""What the tests of the agents share."""

import contextlib
import itertools
import threading
from pathlib import Path

import pytest
from peers import Channel, udp

from knit.lab import wait_until
from knit.topology import read_topology

# Slow enough that a test machine which stalls is not taken for a dead link.
PATIENT_BFD = "--bfd-interval=1000"
# A test reads a channel only when it wants something, and so would miss the switch's echo requests.
UNPROBED = ["--controller=inband", "--probe-interval=0"]
TOPOLOGIES = Path(__file__).resolve().parents[3] / "shared" / "data" / "topologies"


def published(name):
    if not (TOPOLOGIES / name).exists():
        pytest.skip(f"the public data set has not been put in {TOPOLOGIES}")
    return read_topology(TOPOLOGIES / name)


def wait_for_agent_port(program, number, **wanted):
    def row():
        found = program.port(number, "agents")
        return found if wanted.items() <= found.items() else None

    return wait_until(row, f"port {number} to have {wanted}")


def wait_for_drops(program, reason, count):
    wait_until(lambda: program.ctl("agents")["drops"][reason] >= count, f"{count} drops as {reason}")


def count_connections(switch):
    """All that it has ever made in-band."""
    return switch.daemon.log().count("inband: connected")


def accept(lab, server):
    return lab.cleanup.enter_context(contextlib.closing(Channel(server.accept()[0])))


@contextlib.contextmanager
def numbered_frames(source, sink):
    """One at a time, so that only a real loss fails. Yields a function that waits for some more."""
    received, stop = [], threading.Event()

    def run():
        for number in itertools.takewhile(lambda _: not stop.is_set(), itertools.count()):
            source.send(frame := udp(payload=number.to_bytes(32)))
            while sink.receive() != frame:
                pass
            received.append(number)

    def wait_for_more():
        wanted = len(received) + 20
        wait_until(lambda: len(received) >= wanted or not thread.is_alive(), "more frames")
        assert thread.is_alive()

    thread = threading.Thread(target=run)
    thread.start()
    try:
        yield wait_for_more
    finally:
        stop.set()
        thread.join()
