"""BFD and in-band control on congested links and busy segments."""

import contextlib
import socket

import pytest
from healing import wait_for_agent_port, wait_for_drops
from peers import Channel, udp
from scapy.contrib.bfd import BFD
from scapy.layers.l2 import Ether
from test_bfd import DOWN, INIT, UP, control_packet, next_packet, open_wire

from knit.lab import wait_until

# Slow enough that a frame at the back of the queue would wait for minutes.
SHAPERS = {
    "htb": [
        "qdisc add dev w1 root handle 5: htb default 1",
        "class add dev w1 parent 5: classid 5:1 htb rate 8kbit",
    ],
    "tbf": ["qdisc add dev w1 root tbf rate 8kbit burst 2k limit 1m"],
}
# What keeps a queue full, whether or not there is room in it.
FLOOD = """
import socket, sys, time
wire = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
wire.bind((sys.argv[1], 0))
wire.setblocking(False)
wire.setsockopt(socket.SOL_SOCKET, 32, 1 << 24)  # SO_SNDBUFFORCE
print("flooding", flush=True)
while True:
    for _ in range(100):
        try:
            wire.send(bytes.fromhex(sys.argv[2]))
        except OSError:
            pass
    time.sleep(0.01)
"""


def flood(lab, interface, frame):
    daemon = lab.spawn(["/usr/bin/python3", "-c", FLOOD, interface, bytes(frame).hex()])
    daemon.wait_for_log("flooding")
    return daemon


def tc(lab, *commands):
    return lab.core.run("tc", "-s", "-batch", "-", stdin="\n".join(commands) + "\n")


def wait_to_hear(program, count):
    heard = program.ctl("agents")["received"]["bfd"]
    wait_until(lambda: program.ctl("agents")["received"]["bfd"] >= heard + count, f"{count} BFD packets")


@pytest.mark.parametrize("program, shaper", [("knitd", "htb"), ("knit-agent", "tbf")])
def test_control_passes_a_congested_shaper_and_a_cut_is_still_seen(lab, program, shaper):
    lab.add_link("p1", "w1")
    lab.core.ip("link set w1 txqueuelen 1000")
    with lab.core.entered():
        controller = lab.cleanup.enter_context(socket.create_server(("127.0.0.1", 6653)))
    root = lab.start_agent("knit-root", "--iface=p1", "--bfd-interval=400", "--controller=tcp:127.0.0.1:6653")
    if program == "knitd":
        lab.start_switch("--port=w1", "--controller=inband", "--bfd-interval=400")
    else:
        lab.start_agent(program, "--iface=w1", "--bfd-interval=400")
    wait_for_agent_port(root, 1, bfd="up", bfd_detection_us=1_200_000)
    tc(lab, *SHAPERS[shaper])
    flood(lab, "w1", udp(payload=bytes(1400)))
    wait_until(lambda: "dropped 0," not in tc(lab, "qdisc show dev w1"), "the queue to overflow")
    wait_to_hear(root, 5)
    if program == "knitd":
        controller.settimeout(60)
        with contextlib.closing(Channel(controller.accept()[0])) as channel:
            assert channel.barrier() == []
    assert root.port(1, "agents")["bfd_failures"] == 0
    if shaper == "htb":
        tc(lab, "qdisc add dev w1 parent 5:1 pfifo limit 0")
    else:
        tc(lab, "qdisc replace dev w1 root pfifo limit 0")
    wait_for_agent_port(root, 1, state="dead", bfd_failures=1)


def bring_up(wire, program, **fields):
    mine = next_packet(wire, DOWN)[BFD].my_discriminator
    wire.send(control_packet(INIT, mine, **fields))
    wait_for_agent_port(program, 1, bfd="up")
    return mine


@pytest.mark.parametrize("kind, traffic", [("", "data"), ("", "bfd"), ("xdp:", "data")])
def test_a_session_goes_down_when_its_peer_dies_on_a_busy_segment(lab, kind, traffic):
    lab.add_link("p1", "w1")
    wire = open_wire(lab, "w1")
    switch = lab.start_switch(f"--port={kind}p1", "--bfd=1")
    mine = bring_up(wire, switch)
    flood(lab, "w1", udp() if traffic == "data" else control_packet(UP, mine ^ 1))

    def has_failed():
        """The peer's last word is that it sends every 100 ms."""
        row = switch.port(1, "agents")
        if row["bfd_detection_us"] == 180_000_000:
            wire.send(control_packet(UP, mine, min_tx_interval=100_000))
        return row["bfd_failures"] == 1

    wait_until(has_failed, "the session to go down")


@pytest.mark.core
def test_a_third_party_cannot_take_a_session_down_but_a_restarted_peer_is_heard(lab):
    lab.add_link("p1", "w1")
    wire = open_wire(lab, "w1")
    agent = lab.start_agent("knit-agent", "--iface=p1", "--protocols=none", "--bfd=p1")
    bring_up(wire, agent)
    stranger = control_packet(DOWN, my_discriminator=8)
    stranger[Ether].src = "02:00:00:00:00:08"
    wire.send(stranger)
    wait_for_drops(agent, "unproven", 1)
    assert agent.port(1, "agents")["bfd"] == "up"
    wire.send(*[control_packet(DOWN, my_discriminator=9)] * 2)
    assert next_packet(wire, INIT)[BFD].your_discriminator == 9
