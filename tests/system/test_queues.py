"""Queues on a running switch. The unit tests check their rates, under a clock of their own."""

import time

import pytest
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser
from peers import DATAPATH, udp
from traffic import assert_connected

from knit.lab import wait_until


def queue(rig, number):
    return next(row for row in rig.switch.ctl("dump-queues")["queues"] if row["queue"] == number)


@pytest.mark.core
def test_a_queue_delays_its_frames_in_order_and_loses_none(make_rig):
    rig = make_rig("--queue=2:1,max=800k")
    rig.switch.add_flows("actions=set_queue:1,output:2")
    frames = [udp(port, payload=bytes(958)) for port in range(50)]
    began = time.monotonic()
    rig.wires[1].send(*frames)
    assert [rig.wires[2].receive() for _ in frames] == frames
    assert time.monotonic() - began > 0.45  # a slow machine only makes it longer
    [counts] = rig.channel.items(parser.OFPQueueStatsRequest(DATAPATH, 0, 2, 1))
    assert (counts.tx_packets, counts.tx_bytes, counts.tx_errors) == (50, 50000, 0)


def test_a_full_queue_drops_and_holds_up_no_other(make_rig):
    rig = make_rig("--queue=2:1,max=1k")
    rig.switch.add_flows(
        "udp,tp_dst=1,actions=set_queue:1,output:2", "udp,tp_dst=2,actions=set_queue:9,output:2"
    )
    slow = udp(1, payload=bytes(1400))
    assert udp(2) in rig.forward(*[slow] * 200, udp(2))[2]
    counts = queue(rig, 1)
    assert counts["tx_packets"] + counts["waiting_bytes"] // len(slow) + counts["dropped"] == 200
    assert counts["dropped"] == rig.drops("queue_full") > 0
    rig.switch.ctl("del-queue", "2:1")
    wait_until(lambda: rig.switch.port(2, "counters")["tx_bytes"] > 120000, "queue 0 to send what waited")


@pytest.mark.parametrize("version", ["OpenFlow10", "OpenFlow13", "OpenFlow14"])
def test_each_version_reports_queues(own_rig, version):
    own_rig.switch.ctl("set-queue", "2,max=100M")
    own_rig.switch.ctl("set-queue", "2:7,min=10M,max=25Mbit")
    config = own_rig.switch.ofctl(f"-O {version} queue-get-config", "2")
    assert "queue 7: min_rate:10.0%" + ("\n" if version == "OpenFlow10" else " max_rate:25.0%") in config
    assert "port 2 queue 7: bytes=0" in own_rig.switch.ofctl(f"-O {version} queue-stats")
    own_rig.switch.ctl("del-queue", "2")
    error = own_rig.channel.error_for(parser.OFPQueueStatsRequest(DATAPATH, 0, 2, 7))
    assert error == (ofp.OFPET_QUEUE_OP_FAILED, ofp.OFPQOFC_BAD_QUEUE)


def test_tcp_crosses_shaped_ports(lab):
    one, other = lab.add_host(1, "p1"), lab.add_host(2, "p2")
    switch = lab.start_switch(
        "--port=p1", "--port=p2", "--queue=1,max=200M", "--queue=2:0,max=200M", listen=False
    )
    assert_connected(one, other)
    assert all(row["tx_bytes"] > 4 << 20 for row in switch.ctl("dump-queues")["queues"])
