"""Carrier reaches forwarding, the agents and the offload device whatever else goes on."""

import contextlib
import os
import select
import socket

import pytest
from healing import PATIENT_BFD, wait_for_agent_port
from offloading import FAILOVER, RIGS
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser
from peers import Wire, udp
from scapy.contrib.bfd import BFD
from scapy.layers.l2 import Ether
from stalling import find_thread, stalled

from knit.lab import wait_until

BFD_PATH_DOWN = 5
PROGRAMS = ["knitd", "knit-agent", "knit-root"]


def add_failover(switch):
    switch.add_groups(FAILOVER)
    switch.add_flows("in_port=1,actions=group:1")


def set_link(rig, number, up):
    """Without asking the switch."""
    rig.outside.set_link(f"w{number}", up)
    rig.wires[number].socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)


def has_frame(wire):
    return bool(select.select([wire.socket], [], [], 0)[0])


def wait_for_traffic_on(rig, number):
    wire = rig.wires[number]
    while has_frame(wire):
        wire.receive()
    wait_until(lambda: rig.wires[1].send(udp()) or has_frame(wire), f"traffic on port {number}")
    assert wire.receive() == udp()


@pytest.mark.parametrize("kind", ["", "xdp:", "dpdk:net_af_packet0,iface="], ids=["linux", "af_xdp", "dpdk"])
@pytest.mark.core
def test_traffic_fails_over_and_back_while_the_control_thread_stalls(make_rig, kind):
    rig = make_rig(kinds=("", kind, ""))
    add_failover(rig.switch)
    rig.forward(*[udp()] * 100)  # enough for the path to be cached
    with stalled(rig.switch.daemon):
        for up, number in (False, 3), (True, 2), (False, 3):
            set_link(rig, 2, up)
            wait_for_traffic_on(rig, number)
    status = rig.channel.expect(parser.OFPPortStatus).desc
    assert (status.port_no, status.state) == (2, ofp.OFPPS_LINK_DOWN)


def test_a_flap_that_the_control_thread_missed_leaves_the_port_live_and_its_stations_forgotten(own_rig):
    rig = own_rig
    add_failover(rig.switch)
    rig.switch.add_flows("in_port=2,actions=normal", "in_port=3,actions=normal")
    station, to_station = Ether(src="02:00:00:00:00:22"), udp(ether=Ether(dst="02:00:00:00:00:22"))
    rig.forward(udp(ether=station), port=2)
    assert list(rig.forward(to_station, port=3)) == [2]
    with stalled(rig.switch.daemon):
        for up, number in (False, 3), (True, 2):
            set_link(rig, 2, up)
            wait_for_traffic_on(rig, number)
    assert rig.switch.port(2)["carrier"] and rig.switch.port(2)["live"]
    wait_until(lambda: 1 in rig.forward(to_station, port=3), "a flood")


def test_traffic_leaves_a_deleted_interface_while_the_control_thread_stalls(own_rig):
    add_failover(own_rig.switch)
    with stalled(own_rig.switch.daemon):
        own_rig.outside.ip("link delete w2")
        wait_for_traffic_on(own_rig, 3)


def test_traffic_leaves_a_polled_device_while_the_control_thread_stalls(make_rig, lab):
    memif = f"dpdk:net_memif0,socket={lab.folder / 'link'},socket-abstract=no"
    rig = make_rig()
    rig.switch.ctl("del-port", "2")
    rig.switch.ctl("add-port", f"2={memif},role=server")
    peer = lab.start_switch(f"--port={memif},role=client")
    rig.switch.wait_for_port(2)
    add_failover(rig.switch)
    with stalled(rig.switch.daemon):
        peer.daemon.stop()
        wait_for_traffic_on(rig, 3)


@pytest.mark.parametrize("device", RIGS)
def test_the_offload_device_fails_over_while_the_control_thread_stalls(lab, device):
    rig = RIGS[device](lab)
    add_failover(rig.switch)
    wait_until(lambda: set(rig.states().values()) == {"offloaded"}, "offload")
    with stalled(rig.switch.daemon):
        set_link(rig, 2, False)
        wait_for_traffic_on(rig, 3)
    assert rig.n_offloaded() > 0


def test_a_busy_offload_device_does_not_hold_up_software(lab):
    rig = RIGS["nic"](lab, switched_ports=0, marking_ports=0)
    add_failover(rig.switch)
    with stalled(rig.switch.daemon), stalled(rig.switch.daemon, "offload-live"):
        for up, number in (False, 3), (True, 2):
            set_link(rig, 2, up)
            wait_for_traffic_on(rig, number)


@pytest.mark.parametrize("agent_is_late", [False, True])
def test_the_agents_hear_of_a_flap_while_the_control_thread_stalls(lab, agent_is_late):
    lab.add_link("p1", "w1")
    switch = lab.start_switch("--port=p1", "--bfd=p1", PATIENT_BFD)
    lab.start_agent("knit-agent", "--iface=w1", "--protocols=none", "--bfd=w1", PATIENT_BFD)
    switch.wait_for_port(1)
    with stalled(switch.daemon), contextlib.closing(Wire(lab.core, "w1")) as wire:
        with stalled(switch.daemon, "agent") if agent_is_late else contextlib.nullcontext():
            for up in False, True:
                lab.core.set_link("p1", up)
        wait_until(lambda: Ether(wire.receive())[BFD].diag == BFD_PATH_DOWN, "BFD to report the loss")
    switch.wait_for_port(1)


def test_the_carrier_thread_runs_ahead_of_the_control_thread(lab):
    switch = lab.start_switch()
    thread = find_thread(switch.daemon, "carrier")
    assert os.sched_getscheduler(thread) == os.SCHED_RR or os.getpriority(os.PRIO_PROCESS, thread) == -20


def start(lab, program, *interfaces):
    """Returns it, and a function that waits for a port to be live or dead."""
    if program == "knitd":
        switch = lab.start_switch(*(f"--port={name}" for name in interfaces))
        return switch, switch.wait_for_port
    agent = lab.start_agent(program, *(f"--iface={name}" for name in interfaces))

    def wait_for_port(number, live=True):
        wait_until(lambda: (agent.port(number, "agents")["state"] != "dead") == live, f"port {number}")

    return agent, wait_for_port


def overrun_notices(lab):
    """The daemon must be paused."""
    lab.core.ip(*(f"link set lo alias n{number}" for number in range(3000)))
    sockets = [line.split() for line in lab.core.run("cat", "/proc/net/netlink").splitlines()]
    assert any(int(row[sockets[0].index("Drops")]) for row in sockets[1:])


@pytest.mark.parametrize("program", PROGRAMS)
def test_changes_whose_notices_were_lost_are_found(lab, program):
    for number in 1, 2, 3, 4:
        lab.add_link(f"p{number}", f"w{number}")
    running, wait_for_port = start(lab, program, "p1", "p2", "p3", "p4")
    with running.daemon.paused():
        lab.core.ip("link set p1 alias stale", "link set p2 alias stale", "link set p3 down")
        overrun_notices(lab)
        lab.core.ip("link set w1 down", "link delete p2", "link set p3 up")
    wait_for_port(1, live=False)
    lab.core.set_link("w4", False)  # its notice comes after all stale ones
    for number, live in (4, False), (3, True), (2, False), (1, False):
        wait_for_port(number, live)


@pytest.mark.parametrize("program", PROGRAMS)
@pytest.mark.parametrize("overruns", [False, True])
def test_an_interface_that_returns_unseen_with_its_old_index_works_again(lab, program, overruns):
    away = lab.add_namespace("away")
    lab.add_link("p1", "w1")
    options = ["--bfd=1", PATIENT_BFD]
    lab.start_agent("knit-agent", "--iface=w1", "--protocols=none", *options)
    if program == "knitd":
        running = lab.start_switch("--port=p1", *options)
    else:
        running = lab.start_agent(program, "--iface=p1", *options)
    wait_for_agent_port(running, 1, bfd="up")
    with running.daemon.paused():
        if overruns:
            overrun_notices(lab)
        lab.core.ip(f"link set p1 netns {away.name}")
        away.ip(f"link set p1 netns {lab.core.name}")
        lab.core.set_link("p1", True)
    wait_for_agent_port(running, 1, bfd="up", bfd_failures=1)


def test_interfaces_that_appear_while_notices_are_lost_are_found(lab):
    agent = lab.start_agent("knit-agent", "--iface=p*", "--id=02:00:00:00:00:01")
    with agent.daemon.paused():
        overrun_notices(lab)
        lab.core.ip(*(f"link add p{number} type veth peer name w{number}" for number in range(40)))
    wait_until(lambda: len(agent.ctl("agents")["ports"]) == 40, "all the ports")


@pytest.mark.parametrize("program", PROGRAMS)
@pytest.mark.parametrize(
    "mode, state", [("dormant", "dormant"), ("default", "dormant"), ("default", "testing")]
)
def test_a_link_is_live_only_while_it_is_operational(lab, program, mode, state):
    lab.add_link("p1", "w1")
    wait_until(lambda: "state UP" in lab.core.ip("link show p1"), "the link to come up")
    lab.core.ip(f"link set p1 mode {mode} state {state}")
    _, wait_for_port = start(lab, program, "p1")
    wait_for_port(1, live=False)
    lab.core.ip("link set p1 state up")
    wait_for_port(1)
    lab.core.ip(f"link set p1 state {state}")
    wait_for_port(1, live=False)


def test_a_port_that_leaves_a_bridge_keeps_its_carrier(own_rig):
    own_rig.lab.core.ip("link add br0 type bridge", "link set p2 master br0", "link set p2 nomaster")
    own_rig.set_link(3, False)
    assert own_rig.switch.port(2)["live"]
