"""In-band control on links that are not perfect, and with controllers that die."""

import shutil
import socket
from pathlib import Path

import pytest
from healing import PATIENT_BFD, UNPROBED, accept, count_connections, wait_for_agent_port
from os_ken.ofproto import ofproto_v1_3_parser as parser
from peers import DATAPATH, Wire, flow, listen
from scapy.layers.l2 import Ether

from knit.lab import wait_until
from knit.lab.network import Network
from knit.scapy_layers import ETDP, ETHERTYPE, GROUP_MAC, Position, Stamp
from knit.topology import load_topology


def assert_long_messages_pass(channel, first=0):
    channel.apply(*(flow(2, priority=priority) for priority in range(first, first + 500)))
    assert len(channel.items(parser.OFPFlowStatsRequest(DATAPATH))) == first + 500


def problems(root):
    return [each["text"] for node in root.ctl("topology")["nodes"] for each in node.get("problems", ())]


def speak_as_old_node(wire, node, serial=1):
    stamp = Stamp(flags="wants_answer", node=node, nonce=int(node[-2:], 16), serial=serial)
    frame = ETDP(pdu="topoUpdate", tlvs=[stamp, Position()])
    wire.send(bytes(Ether(src=node, dst=GROUP_MAC, type=ETHERTYPE) / frame))


@pytest.mark.core
def test_openflow_crosses_a_link_whose_mtu_shrinks_at_either_end(lab):
    server = listen(lab)
    (lab.folder / "key").write_text("sixteen or more characters")
    network = Network(
        lab,
        load_topology("line:3"),
        {0: "root", 1: "agent"},
        [PATIENT_BFD, f"--key-file={lab.folder}/key"],
        {"switch": UNPROBED},
    )
    network.start()
    channel, (_, agent, switch) = accept(lab, server), network.nodes
    for turn, (node, port, mtu) in enumerate([(agent, 2, 1450), (switch, 1, 576), (agent, 2, 256)]):
        node.namespace.ip(f"link set {node.interface(port)} mtu {mtu}")
        assert_long_messages_pass(channel, 500 * turn)
        wait_for_agent_port(switch.program, 1, path_mtu=mtu)
    assert count_connections(switch.program) == 1


def test_probes_find_a_small_mtu_that_neither_end_knows_of(lab):
    server, middle = listen(lab), lab.add_namespace("middle")
    middle.ip("link add hub up type bridge group_fwd_mask 0x4000")
    for name in "rs":
        lab.add_link(name, f"to-{name}", middle)
        middle.ip(f"link set to-{name} master hub mtu 1300")
    switch = lab.start_switch("--port=s", *UNPROBED, PATIENT_BFD)
    lab.start_agent("knit-root", "--iface=r", "--controller=tcp:127.0.0.1", PATIENT_BFD)
    assert_long_messages_pass(accept(lab, server))
    wait_for_agent_port(switch, 1, path_mtu=1280)


def test_links_that_cannot_work_are_named_in_the_log_and_on_the_map(lab):
    lab.add_link("p1", "w1", mtu=1450)
    lab.add_link("p2", "w2", mtu=200)
    lab.add_link("p3", "w3")
    (lab.folder / "key").write_text("sixteen or more characters")
    root = lab.start_agent("knit-root", "--iface=p1", "--iface=p2", "--iface=p3", "--period=200")
    lab.start_agent("knit-agent", "--iface=w3", f"--key-file={lab.folder}/key")
    speak_as_old_node(Wire.open(lab, lab.core, "w1"), "02:00:00:00:00:09")
    for port, words in enumerate(["cannot split frames", "too small for eTDP", "another key"], 1):
        wait_until(lambda: any(words in text for text in problems(root)), f"the map to say '{words}'")
        assert any(
            f"warning: port {port}" in line and words in line for line in root.daemon.log().splitlines()
        )
    lab.core.ip("link set p2 mtu 1500")
    wait_until(lambda: not any("too small" in text for text in problems(root)), "the problem to go")


@pytest.fixture
def join_hub(lab):
    lab.core.ip("link add hub up type bridge group_fwd_mask 0x4000")

    def join(name):
        namespace = lab.add_namespace(name)
        lab.add_link(f"to-{name}", name, namespace)
        lab.core.ip(f"link set to-{name} master hub")
        return namespace

    return join


@pytest.mark.core
def test_nodes_on_one_segment_are_all_neighbours_and_the_death_of_one_spares_the_rest(lab, join_hub):
    server, bfd = listen(lab), "--bfd-interval=500"
    lab.add_link("up", "down", first := join_hub("a"))
    root = lab.start_agent("knit-root", "--iface=up", "--controller=tcp:127.0.0.1", bfd)
    lab.start_agent("knit-agent", "--iface=a", "--iface=down", bfd, namespace=first)
    mortal = lab.start_agent("knit-agent", "--iface=b", bfd, namespace=join_hub("b"))
    switch = lab.launch_switch("--port=c", *UNPROBED, bfd, namespace=join_hub("c"))
    channel = accept(lab, server)

    def shared_links():
        links = root.ctl("topology")["links"]
        return [(link["source_port"], link["target_port"]) for link in links if link.get("shared")]

    wait_until(lambda: shared_links() == [(1, 1)] * 3, "a link for each pair")
    wait_until(
        lambda: [row["bfd"] for row in switch.ctl("agents")["ports"]] == [None, "up", "up"],
        "a session for each",
    )
    mortal.daemon.process.kill()
    mortal.daemon.process.wait()
    switch.daemon.wait_for_log("has stopped answering BFD")
    wait_until(lambda: len(shared_links()) == 1, "the dead node's links to go")
    assert_long_messages_pass(channel)
    assert switch.port(1)["live"] and count_connections(switch) == 1
    speak_as_old_node(Wire.open(lab, join_hub("d"), "d"), "02:00:00:00:00:09")
    wait_until(
        lambda: any("release that cannot" in text for text in problems(root)), "the old node to be named"
    )


@pytest.mark.parametrize("near, far", [("192.0.2.1", "198.51.100.1"), ("2001:db8:1::1", "2001:db8:2::1")])
def test_an_island_reaches_its_root_across_a_router(lab, near, far):
    server, router, island = listen(lab), lab.add_namespace("router"), lab.add_namespace("island")
    is_ipv6 = ":" in near
    for namespace in lab.core, router, island:
        namespace.set_kernel_option("net/ipv6/conf/default/disable_ipv6", str(int(not is_ipv6)))
        namespace.set_kernel_option("net/ipv6/conf/default/accept_dad", "0")
    router.set_kernel_option("net/ipv6/conf/all/forwarding" if is_ipv6 else "net/ipv4/ip_forward", "1")
    for name, namespace, address in ("near", lab.core, near), ("far", island, far):
        lab.add_link("wan", name, router, mtu=1280, namespace=namespace)
        router.ip(f"address add {address[:-1]}2/{64 if is_ipv6 else 24} dev {name}")
        namespace.ip(
            f"address add {address}/{64 if is_ipv6 else 24} dev wan", f"route add default via {address[:-1]}2"
        )
    near, far = (f"[{address}]" if is_ipv6 else address for address in (near, far))
    lab.add_link("a", "b", island, namespace=island)
    root = lab.start_agent("knit-root", f"--tunnel={far}:7000", "--controller=tcp:127.0.0.1", PATIENT_BFD)
    lab.start_agent("knit-agent", "--iface=b", PATIENT_BFD, namespace=island)
    options = ["--port=a", *UNPROBED, f"--tunnel={near}", "--tunnel-port=7000", PATIENT_BFD]
    switch = lab.launch_switch(*options, namespace=island)
    assert_long_messages_pass(accept(lab, server))
    wait_for_agent_port(switch, 65280, name="tunnel1", state="parent", bfd="up")
    wait_until(
        lambda: sorted(link.get("tunnel", False) for link in root.ctl("topology")["links"]) == [False, True],
        "the map",
    )
    with router.entered(), socket.socket(
        socket.AF_INET6 if is_ipv6 else socket.AF_INET, socket.SOCK_DGRAM
    ) as stray:
        stray.sendto(b"stray", (near.strip("[]"), 6653))
    root.daemon.wait_for_log("belongs to no tunnel")


def test_each_switch_connects_to_each_of_a_root_s_controllers(lab):
    ports = 7001, 7002, 7003
    options = {
        "root": [f"--controller=tcp:127.0.0.1:{port}" for port in ports],
        "switch": [*UNPROBED, "--max-backoff=200"],
    }
    network = Network(lab, load_topology("line:2"), {0: "root"}, [PATIENT_BFD], options)
    servers = [listen(lab, ("127.0.0.1", port)) for port in ports[1:]]
    network.start()
    channels = [accept(lab, server) for server in servers]
    root = network.nodes[0].program
    wait_until(
        lambda: [row["state"] for row in root.ctl("show")["controllers"]] == ["dead", "up", "up"],
        "their states",
    )
    channels.append(accept(lab, listen(lab, ("127.0.0.1", ports[0]))))
    channels.pop(0).close()
    channels.append(accept(lab, servers[0]))
    for turn, channel in enumerate(channels):
        assert_long_messages_pass(channel, 500 * turn)


@pytest.mark.parametrize("failure", ["refuses", "hangs"])
def test_switches_move_to_another_root_when_their_controller_is_dead(lab, failure):
    network = Network(lab, load_topology("line:5"), {0: "root", 2: "agent", 4: "root"}, [PATIENT_BFD])
    first, *_, second = network.nodes
    dying, living = listen(lab), listen(lab, ("127.0.0.1", 7002))
    network.start(*network.nodes[:4])
    channels = [accept(lab, dying) for _ in range(2)]
    network.kind_options["root"] = ["--controller=tcp:127.0.0.1:7002"]
    network.start()
    network.wait_for_map()
    for each in [dying, *channels] if failure == "refuses" else channels:
        each.close()
    for _ in range(2):
        accept(lab, living).barrier()
    assert {node.program.ctl("agents")["root"] for node in network.nodes[1:]} == {second.id}
    assert "does not answer" in first.program.daemon.log()


def test_the_period_grows_while_nothing_changes_and_a_change_brings_it_back(lab):
    options = {"root": ["--period=100", "--max-period=3600000"]}
    network = Network(
        lab, load_topology("line:3"), {0: "root", 1: "agent", 2: "agent"}, [PATIENT_BFD], options
    )
    network.start()
    agent = network.nodes[1].program
    wait_until(lambda: (agent.ctl("agents")["period_ms"] or 0) >= 1600, "the period to grow")
    wire = Wire.open(lab, network.nodes[1].namespace, "n2p1")
    network.cut(network.cables[1])
    while Position not in (frame := Ether(wire.receive())) or frame[Position].period_ms != 100:
        pass
    network.wait_for_map()


@pytest.mark.parametrize("program, option", [("knit-agent", "--iface"), ("knitd", "--port")])
def test_a_default_id_outlasts_a_change_of_interfaces_and_is_never_shared(lab, program, option):
    for number in 1, 2, 3:
        lab.add_link(f"p{number}", f"w{number}")
        lab.core.ip(f"link set p{number} address 02:00:00:00:07:0{number}")

    def start(*interfaces):
        options = ["--protocols=etdp", *(f"{option}={name}" for name in interfaces)]
        node = lab.start_switch(*options) if program == "knitd" else lab.start_agent(program, *options)
        return node, node.ctl("agents")["id"]

    node, first = start("p1", "p2")
    assert first == "02:00:00:00:07:01"
    node.daemon.stop()
    node, second = start("p2")
    assert second == first and start("p1")[1] != first
    node.daemon.stop()
    lab.core.ip("link delete p1", "link delete p2")
    assert start("p3")[1] == first


def test_a_stored_id_is_taken_only_on_the_machine_that_stored_it(lab):
    """The sample names the interfaces 02:00:00:00:07:01 and 02:00:00:00:07:02."""
    shutil.copy(
        Path(__file__).parent / "samples" / "default-id-1", lab.folder / "id-knit-agent-02:00:00:00:07:01"
    )
    lab.add_link("p1", "w1")
    for mac, wanted in ("02:00:00:00:08:01", "02:00:00:00:08:01"), ("02:00:00:00:07:02", "02:00:00:00:07:01"):
        lab.core.ip(f"link set p1 address {mac}", f"link set w1 address {mac[:-1]}f")
        agent = lab.start_agent("knit-agent", "--iface=p1")
        assert agent.ctl("agents")["id"] == wanted
        agent.daemon.stop()
