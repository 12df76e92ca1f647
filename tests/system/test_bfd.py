"""BFD, against Open vSwitch, FRR and Knit itself."""

import contextlib


import pytest
from healing import PATIENT_BFD, wait_for_agent_port, wait_for_drops
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser
from peers import Channel, Wire, udp
from scapy.contrib.bfd import BFD
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether
from scapy.utils import wrpcap

from knit.lab import wait_until
from knit.lab.openvswitch import OpenVSwitch

FAILOVER = "group_id=1,type=ff,bucket=watch_port:2,output:2,bucket=watch_port:3,output:3"
MEMIF = "net_memif0,socket={},socket-abstract=no"
ADMIN_DOWN, DOWN, INIT, UP = range(4)
ADMINISTRATIVELY_DOWN = 7


def open_wire(lab, name):
    return Wire.open(lab, lab.core, name)


def control_packet(state, yours=0, ttl=255, **fields):
    fields = {"flags": 0, "len": 24, "min_tx_interval": 60_000_000, "my_discriminator": 7, **fields}
    body = BFD(sta=state, your_discriminator=yours, min_rx_interval=1000, echo_rx_interval=0, **fields)
    headers = Ether(src="02:00:00:00:00:09", dst="00:23:20:00:00:01") / IP(
        src="169.254.1.1", dst="169.254.1.0", ttl=ttl
    )
    return headers / UDP(sport=49152, dport=3784) / body


def next_packet(wire, state):
    while (frame := Ether(wire.receive()))[BFD].sta != state:
        pass
    return frame


def dissect(lab, frames, *fields):
    """What tshark finds in each frame."""
    path = str(lab.folder / "frames.pcap")
    wrpcap(path, [bytes(frame) for frame in frames], linktype=1)
    options = ["-oudp.check_checksum:TRUE", "-Y!_ws.malformed", "-Tfields", *(f"-e{each}" for each in fields)]
    return [line.split("\t") for line in lab.core.run("tshark", "-r", path, *options).splitlines()]


def add_router(lab, address):
    """Cabled to p1."""
    router = lab.add_namespace("router")
    lab.add_link("p1", "eth0", router)
    if ":" in address:
        router.set_kernel_option("net/ipv6/conf/eth0/disable_ipv6", "0")
    router.ip(f"address add {address} dev eth0{' nodad' * (':' in address)}")
    return router


def test_failover_and_port_status_follow_a_link_to_open_vswitch_that_dies_silently(lab):
    """Case 9."""
    for name in "in", "main", "spare":
        lab.add_link(name, f"{name}-far")
    switch = lab.start_switch("--port=in", "--port=main", "--port=spare", "--bfd=main", "--bfd-interval=300")
    switch.add_groups(FAILOVER)
    switch.add_flows("in_port=1,actions=group:1")
    source, spare = open_wire(lab, "in-far"), open_wire(lab, "spare-far")
    assert switch.port(2)["carrier"] and not switch.port(2)["live"]
    peer = OpenVSwitch(lab, ["main-far"])
    peer.vsctl("set interface main-far bfd:enable=true bfd:min_tx=500 bfd:min_rx=500")
    wait_for_agent_port(switch, 2, bfd="up", bfd_detection_us=1_500_000)
    wait_until(lambda: "Forwarding: true" in peer.appctl("bfd/show"), "Open vSwitch's session")
    source.send(*[udp(1)] * 100)  # enough for the path to be cached
    wait_until(lambda: switch.port(2, "counters")["tx_packets"] == 100, "frames on the main link")
    with contextlib.closing(Channel.to(switch)) as channel:
        channel.barrier()
        lab.core.set_silent("main", True)
        status = channel.expect(parser.OFPPortStatus).desc
        assert (status.port_no, status.state) == (2, 0)
        source.send(udp(2))
        assert spare.receive() == udp(2)
        lab.core.set_silent("main", False)
        assert channel.expect(parser.OFPPortStatus).desc.state == ofp.OFPPS_LIVE
    source.send(udp(3))
    wait_until(lambda: switch.port(2, "counters")["tx_packets"] == 101, "a frame on the main link again")


def start_frr(lab, namespace, peer):
    folder = lab.folder / "frr"
    folder.mkdir(exist_ok=True)
    lab.folder.chmod(0o755)
    folder.chmod(0o777)
    (folder / "bfdd.conf").write_text(f"bfd\n peer {peer}\n  transmit-interval 500\n  receive-interval 500\n")
    files = [f"--config_file={folder}/bfdd.conf", f"--pid_file={folder}/pid", f"--bfdctl={folder}/control"]
    options = [f"--vty_socket={folder}", "--vty_port=0", f"--socket={folder}/zebra", "--log=stdout"]
    daemon = lab.spawn(["/usr/lib/frr/bfdd", *files, *options], namespace)

    def vtysh(*commands):
        return namespace.run(
            "vtysh", f"--vty_socket={folder}", "-d", "bfdd", *(f"-c{each}" for each in commands)
        )

    return daemon, vtysh


@pytest.mark.parametrize(
    "own, peer, option",
    [
        ("192.0.2.1", "192.0.2.0", "--bfd-address=p1=192.0.2.1,192.0.2.0"),
        ("169.254.1.1", "169.254.1.0", "--bfd=1"),
    ],
)
def test_a_session_with_frr_comes_back_after_frr_is_killed(lab, own, peer, option):
    """Case 11."""
    router = add_router(lab, f"{peer}/31")
    switch = lab.start_switch("--port=p1", option, "--bfd-interval=300")
    switch.add_flows("udp,tp_dst=3784,actions=drop", "arp,actions=drop")
    for _ in range(2):
        daemon, vtysh = start_frr(lab, router, own)
        wait_for_agent_port(switch, 1, bfd="up", bfd_detection_us=1_500_000)
        wait_until(lambda: "Status: up" in vtysh("show bfd peers"), "FRR's session")
        switch.wait_for_port(1)
        daemon.process.kill()
        switch.wait_for_port(1, live=False)
    assert [row["packets"] for row in switch.ctl("dump-flows")["flows"]] == [0, 0]


def link_two_switches(lab, kind):
    """Returns the two ends, as port specifications."""
    if kind == "memif":
        return [f"dpdk:{MEMIF.format(lab.folder / 'link')},role={role}" for role in ("server", "client")]
    lab.add_link("left", "right")
    return [f"{kind}left", f"{kind}right"]


@pytest.mark.parametrize("kind", ["", "xdp:", "memif"])
def test_a_session_holds_while_its_port_is_flooded_and_its_tables_drop_everything(lab, kind):
    """Case 10. One switch sends as fast as it can, and the other is slowed to take less."""
    one, other = link_two_switches(lab, kind)
    options = ["--bfd=1", "--bfd-interval=300"]
    sender = lab.start_switch(f"--port={one}", "--port=dpdk:net_null0", *options)
    receiver = lab.start_switch(f"--port={other}", *options)
    for switch in sender, receiver:
        wait_for_agent_port(switch, 1, bfd="up", bfd_detection_us=900_000)
    receiver.add_groups("group_id=1,type=all," + ",".join(["bucket=dec_ttl,output:9"] * 200))
    receiver.add_flows("actions=group:1")
    sender.add_flows("in_port=2,actions=output:1")
    heard = receiver.ctl("agents")["received"]["bfd"]
    sent = sender.ctl("agents")["sent"]["bfd"]
    wait_until(lambda: sender.ctl("agents")["sent"]["bfd"] > sent + 10, "three detection times")
    assert sender.port(1, "counters")["tx_dropped"] + receiver.port(1, "counters")["rx_dropped"] > 0
    assert [switch.port(1, "agents")["bfd_failures"] for switch in (sender, receiver)] == [0, 0]
    assert kind == "xdp:" or receiver.ctl("agents")["received"]["bfd"] > heard + 5


@pytest.mark.core
def test_packets_follow_the_rfcs_and_bad_ones_are_counted_and_change_nothing(lab):
    lab.add_link("p1", "w1")
    wire = open_wire(lab, "w1")
    agent = lab.start_agent("knit-agent", "--iface=p1", "--protocols=none", "--bfd=p1", "--bfd-interval=3.3")
    first = next_packet(wire, DOWN)
    mine = first[BFD].my_discriminator
    assert (first[IP].ttl, first[BFD].min_tx_interval, first[BFD].min_rx_interval) == (255, 1_000_000, 3300)
    assert (
        first[UDP].sport >= 49152 and first[IP].chksum == IP(bytes(IP(bytes(first[IP]), chksum=None))).chksum
    )
    wire.send(control_packet(DOWN))
    assert next_packet(wire, INIT)[BFD].your_discriminator == 7
    wire.send(control_packet(UP, mine, flags="P"))
    answers = [next_packet(wire, UP)[BFD] for _ in range(2)]
    assert [(str(each.flags), each.min_tx_interval) for each in answers] == [("F", 3300), ("P", 3300)]
    bad = [
        {"ttl": 254},
        {"version": 2},
        {"detect_mult": 0},
        {"my_discriminator": 0},
        {"len": 20},
        {"len": 28},
    ]
    bad += [{"flags": "M"}, {"flags": "A"}]
    wire.send(*(control_packet(DOWN, mine, **fields) for fields in bad), bytes(control_packet(DOWN))[:50])
    wire.send(control_packet(DOWN, mine ^ 1))
    wait_for_drops(agent, "unproven", 1)
    assert agent.ctl("agents")["drops"]["malformed"] == len(bad) + 1
    assert agent.port(1, "agents")["bfd"] == "up"
    wire.send(control_packet(ADMIN_DOWN, mine))
    assert next_packet(wire, DOWN)[BFD].diag == 3


def test_bfd_between_routers_passes_through_but_no_flow_can_forge_a_port_s_own(lab):
    for number in 1, 2, 3:
        lab.add_link(f"p{number}", f"w{number}")
    switch = lab.start_switch("--port=p1", "--port=p2", "--port=p3", "--bfd=p3", PATIENT_BFD)
    peer = lab.start_agent("knit-agent", "--iface=w3", "--protocols=none", "--bfd=1", PATIENT_BFD)
    switch.wait_for_port(3)
    switch.add_flows("actions=all")
    receiver = open_wire(lab, "w2")
    open_wire(lab, "w1").send(control_packet(DOWN))
    assert receiver.receive() == bytes(control_packet(DOWN))
    wait_until(lambda: switch.ctl("counters")["drops"]["agent_frame"] == 1, "the copy to be dropped")
    assert peer.port(1, "agents")["bfd_failures"] == 0


def test_a_port_stays_live_while_frr_has_shut_its_session_down_and_frr_is_told_of_a_stop(lab):
    def wait_for_session():
        wait_for_agent_port(switch, 1, bfd="up", bfd_peer="up")
        wait_until(lambda: "Status: up" in vtysh("show bfd peers"), "FRR's session")

    router = add_router(lab, "192.0.2.0/31")
    switch = lab.start_switch("--port=p1", "--bfd-address=p1=192.0.2.1,192.0.2.0", PATIENT_BFD)
    _, vtysh = start_frr(lab, router, "192.0.2.1")
    wait_for_session()
    switch.wait_for_port(1)
    with contextlib.closing(Channel.to(switch)) as channel:
        vtysh("configure terminal", "bfd", "peer 192.0.2.1", "shutdown")
        wait_for_agent_port(switch, 1, bfd="down", bfd_peer="admin-down", state="live")
        vtysh("configure terminal", "bfd", "peer 192.0.2.1", "no shutdown")
        wait_for_session()
        assert channel.barrier() == [] and switch.port(1, "agents")["bfd_failures"] == 0
    assert switch.daemon.stop() == 0
    wait_until(lambda: "Remote diagnostics: administratively down" in vtysh("show bfd peers"), "FRR to hear")


def test_open_vswitch_is_told_of_a_stop(lab):
    lab.add_link("p1", "w1")
    switch = lab.start_switch("--port=p1", "--bfd=p1", "--bfd-interval=10000")
    peer = OpenVSwitch(lab, ["w1"])
    peer.vsctl("set interface w1 bfd:enable=true")
    wait_until(lambda: "Forwarding: true" in peer.appctl("bfd/show"), "Open vSwitch's session")
    assert switch.daemon.stop() == 0
    wait_until(lambda: "Remote Session State: admin_down" in peer.appctl("bfd/show"), "Open vSwitch to hear")


@pytest.mark.parametrize("ending", ["stop", "del-port"])
@pytest.mark.parametrize("kind", ["", "xdp:", "dpdk:net_af_packet0,iface="], ids=["linux", "af_xdp", "dpdk"])
def test_a_switch_ends_its_sessions_with_admin_down(lab, kind, ending):
    lab.add_link("p1", "w1")
    wire = open_wire(lab, "w1")
    switch = lab.start_switch(f"--port={kind}p1", "--bfd=1")
    wire.send(control_packet(INIT, next_packet(wire, DOWN)[BFD].my_discriminator))
    switch.wait_for_port(1)
    if ending == "stop":
        assert switch.daemon.stop() == 0
    else:
        switch.ctl("del-port", "1")
    last = next_packet(wire, ADMIN_DOWN)[BFD]
    assert (last.diag, last.your_discriminator) == (ADMINISTRATIVELY_DOWN, 7)


@pytest.mark.parametrize("program", ["knit-agent", "knit-root"])
@pytest.mark.parametrize("state", ["live", "dead"])
@pytest.mark.core
def test_the_option_decides_whether_a_port_outlives_a_neighbour_that_stops(lab, program, state):
    lab.add_link("p1", "w1")
    switch = lab.start_switch("--port=p1", "--bfd=1", PATIENT_BFD, f"--bfd-admin-down={state}")
    peer = lab.start_agent(program, "--iface=w1", "--bfd=1", PATIENT_BFD)
    wait_for_agent_port(switch, 1, bfd="up")
    assert peer.daemon.stop() == 0
    wait_for_agent_port(switch, 1, bfd_peer="admin-down", state=state)
    assert switch.port(1)["live"] == (state == "live")
    lab.core.set_link("w1", False)
    wait_for_agent_port(switch, 1, bfd_peer="down")
    lab.core.set_link("w1", True)
    wait_until(lambda: switch.port(1)["carrier"], "carrier")
    assert not switch.port(1)["live"]


def test_a_neighbour_in_the_tree_that_stops_takes_the_port_down_at_once(lab):
    lab.add_link("p1", "w1")
    options = ["--protocols=etdp", "--bfd-interval=60000"]  # too slow to time out
    root, switch = lab.start_agent("knit-root", "--iface=p1", *options), lab.start_switch(
        "--port=w1", *options
    )
    wait_for_agent_port(root, 1, bfd="up", state="pruned")
    assert switch.daemon.stop() == 0
    wait_for_agent_port(root, 1, state="dead", bfd_failures=1)
