"""The workers' receive queues: their load, pinning and rebalancing."""

import contextlib
import os
import struct
import threading

import pytest
from peers import udp

from knit.lab import LabError, wait_until

CPUS = sorted(os.sched_getaffinity(0))
TWO_CORES = f"--cores={CPUS[0]},{CPUS[-1]}"
needs_two_cpus = pytest.mark.skipif(len(CPUS) < 2, reason="this needs two CPUs")


def workers_by_port(switch):
    return {row["port"]: row["worker"] for row in switch.ctl("workers")["queues"]}


def test_a_workers_load_is_shown_for_each_queue(lab):
    switch = lab.start_switch("--port=dpdk:net_null0", "--port=dpdk:net_null1,no-rx=1", "--local-port=none")
    switch.add_flows("actions=2")
    shown = wait_until(
        lambda: (shown := switch.ctl("workers"))["queues"][0]["pps"] and shown, "a measurement"
    )
    [worker], [busy, idle] = shown["workers"], shown["queues"]
    assert worker["cpu"] is None and worker["busy_percent"] > 0 and worker["cycles_per_packet"] > 0
    assert busy["cycles_per_packet"] > 0 and (idle["busy_percent"], idle["cycles_per_packet"]) == (0, None)
    for words, cause in ("9 0 0", "no port"), ("1 1 0", "the queue of port 1"), ("1 0 1", "the worker"):
        with pytest.raises(LabError, match=cause):
            switch.ctl("pin-rxq", *words.split())


@needs_two_cpus
@pytest.mark.parametrize("is_asked", [True, False])
def test_busy_queues_are_parted_unless_they_are_pinned(lab, is_asked):
    source = lab.folder / "in.pcap"
    source.write_bytes(struct.pack("=IHH8xII8xII", 0xA1B2C3D4, 2, 4, 65535, 1, *[len(udp())] * 2) + udp())
    sources = [f"--port=dpdk:net_pcap{n},rx_pcap={source},infinite_rx=1" for n in (1, 2)]
    switch = lab.start_switch(TWO_CORES, *sources, "--local-port=none")
    assert workers_by_port(switch) == {1: 0, 2: 1}
    for port in "12":
        switch.ctl("pin-rxq", port, "0", "1")
    assert switch.ctl("rebalance") == {"moved": 0} and workers_by_port(switch) == {1: 1, 2: 1}
    switch.ctl("unpin-rxq", "2", "0")
    wait_until(
        lambda: is_asked and switch.ctl("rebalance") is None or workers_by_port(switch) == {1: 1, 2: 0},
        "a move",
    )
    assert is_asked or "overloaded" in switch.daemon.log()


@needs_two_cpus
@pytest.mark.parametrize(
    "kinds", [("", "", ""), ("xdp:", "xdp:", ""), ("dpdk:net_pcap0,iface=", "dpdk:net_pcap1,iface=", "")]
)
def test_a_flow_keeps_its_order_while_its_queue_moves(make_rig, kinds):
    def move():
        while not is_over.is_set():
            moves.append(rig.switch.ctl("pin-rxq", "1", "0", str(len(moves) % 2)))

    rig = make_rig(TWO_CORES, kinds=kinds)
    rig.switch.add_flows("actions=2")
    is_over, moves, n_sent, head = threading.Event(), [], 0, udp()[:-8]
    mover = threading.Thread(target=move)
    with contextlib.ExitStack() as stack:
        mover.start()
        stack.callback(mover.join)
        stack.callback(is_over.set)
        while len(moves) < 40 and mover.is_alive():
            frames = [head + (n_sent + n).to_bytes(8, "big") for n in range(100)]
            n_sent += len(frames)
            rig.wires[1].send(*frames)
            assert [rig.wires[2].receive() for _ in frames] == frames
    assert len(moves) >= 40
