"""Networks of real daemons: the map, in-band control, and repair."""

import contextlib
import io
import json
import socket
from pathlib import Path

import networkx
import pytest
from healing import PATIENT_BFD, count_connections, published, wait_for_agent_port
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser
from peers import DATAPATH, Channel, flow, listen

from knit.lab import CONTROLLER, LabError, find_program, wait_until
from knit.lab.namespace import run
from knit.lab.network import Network
from knit.topology import Link, Topology, load_topology

MEMIF = "dpdk:net_memif0,socket={},socket-abstract=no"


def with_root(lab, topology, *options, kinds=None):
    kinds = {**(kinds or {}), len(topology.names): "root"}
    return Network(lab, topology.with_node_beside(topology.most_central()[0], "root"), kinds, options)


@pytest.mark.parametrize("name", ["atlanta", "sun", "pioro40"])
def test_the_thesis_s_networks_are_mapped_exactly(lab, name):
    topology = published(f"sndlib/{name}.gml")
    kinds = {node: "agent" for node in range(len(topology.names)) if node % 8}
    network = Network(lab, topology, {**kinds, topology.most_central()[0]: "root"}, [PATIENT_BFD])
    network.start()
    network.wait_for_map()
    mapped = networkx.node_link_graph(network.roots()[0].program.ctl("topology"))
    assert networkx.is_isomorphic(mapped, topology.graph())


@contextlib.contextmanager
def controller_hears_of(controller, ends):
    """That these ports have died, which shows that their switches' connections still work."""
    lines = [f"switch {node.number} reports port {port} dead" for node, port in ends]
    counts = [controller.log().count(line) for line in lines]
    yield
    for line, count in zip(lines, counts):
        wait_until(lambda: controller.log().count(line) > count, line)


@pytest.mark.parametrize("source", ["grid:2x3", "sndlib/atlanta.gml"])
def test_no_single_failure_drops_a_survivor_s_connection_to_os_ken(lab, source):
    topology = published(source) if "/" in source else load_topology(source)
    controller = lab.start_controller("knit.apps.roster")
    network = with_root(lab, topology, PATIENT_BFD)
    *switches, root = network.nodes
    network.start(*switches)
    lab.wait_for_controller(controller)
    network.start(root)
    for node in switches:
        controller.wait_for_log(f"switch {node.number} has connected")
    for cable in network.cables[:-1]:
        with controller_hears_of(controller, cable.ends):
            network.cut(cable)
        network.wait_for_map()
        network.mend(cable)
        network.wait_for_map()
        assert "has left" not in controller.log()
    n_starts = dict.fromkeys(switches, 1)
    for node in switches:
        if not network.cables_between(node, root):
            ends = [end for cable in network.cables if node in dict(cable.ends) for end in cable.ends]
            joined = {end for end in ends if end[0] is not node}
            with controller_hears_of(controller, joined):
                network.kill(node)
            network.wait_for_map()
            network.start(node)
            n_starts[node] += 1
            wait_until(
                lambda: controller.log().count(f"switch {node.number} has connected") == 2, "it to return"
            )
            network.wait_for_map()
    for node in switches:
        assert controller.log().count(f"switch {node.number} has connected") == n_starts[node]
        assert count_connections(node.program) == 1


def accept(lab, server):
    return lab.cleanup.enter_context(contextlib.closing(Channel(server.accept()[0])))


@pytest.mark.core
def test_a_load_of_flows_arrives_whole_across_silent_failures_of_a_link_and_a_node(lab):
    server = listen(lab)
    links = [(0, 1), (0, 2), (0, 3), (1, 4), (2, 4), (3, 4)]
    topology = Topology(list("rabcs"), [Link(ends) for ends in links])
    network = Network(lab, topology, {0: "root", 1: "agent", 2: "agent", 3: "agent"}, ["--bfd-interval=300"])
    network.start()
    channel, switch = accept(lab, server), network.nodes[4].program
    for first, fail in (0, network.cut), (10000, network.kill):
        for number in 1, 2, 3:
            wait_for_agent_port(switch, number, **({"bfd": "up"} if network.cables[number + 2].works else {}))
        [way_up] = [row["number"] for row in switch.ctl("agents")["ports"] if row["state"] == "parent"]
        fail(network.cables[way_up + 2] if fail == network.cut else network.nodes[way_up], silently=True)
        channel.send(*(flow(2, priority=priority) for priority in range(first, first + 2000)))
        channel.barrier()
        network.wait_for_map()
    assert len(channel.items(parser.OFPFlowStatsRequest(DATAPATH))) == 4000


def is_asleep(program):
    """Whether no thread is running or waiting to."""
    threads = Path(f"/proc/{program.daemon.process.pid}/task").iterdir()
    return all((thread / "stat").read_text().rpartition(") ")[2][0] == "S" for thread in threads)


def test_a_controller_that_stops_reading_holds_the_stream_back_and_keeps_no_thread_busy(lab):
    server = listen(lab, str(lab.folder / "c"), socket.AF_UNIX)
    options = {
        "root": [f"--controller=unix:{lab.folder}/c"],
        "switch": ["--controller=inband", "--probe-interval=0"],
    }
    network = Network(lab, load_topology("line:2"), {0: "root"}, ["--bfd-interval=0"], options)
    network.start()
    root, switch = (node.program for node in network.nodes)
    channel = accept(lab, server)
    switch.ctl("add-flows", "-", stdin="\n".join(f"priority={n},actions=2" for n in range(12000)))
    channel.send(parser.OFPFlowStatsRequest(DATAPATH))
    wait_until(lambda: root.ctl("agents")["received"]["parcel"] > 100, "the reply to start")
    for _ in range(20):
        wait_until(lambda: is_asleep(switch) and is_asleep(root), "both to wait for the controller")
    parts = [channel.expect(parser.OFPFlowStatsReply)]
    while parts[-1].flags:
        parts.append(channel.expect(parser.OFPFlowStatsReply))
    assert sum(len(part.body) for part in parts) == 12000


@pytest.mark.core
def test_the_tree_crosses_every_kind_of_port_whatever_the_controller_does_to_them(lab):
    """root - tap - 1 - memif - 2 - AF_XDP - 3 - Linux - 4"""
    server, memif = listen(lab), MEMIF.format(lab.folder / "link")
    lab.add_link("x2", "x3")
    lab.add_link("l3", "l4")
    ports = [["tap:t1", f"{memif},role=server"], [f"{memif},role=client", "xdp:x2"], ["xdp:x3", "l3"], []]
    switches = [
        lab.start_switch(
            f"--dpid={dpid}", "--controller=inband", PATIENT_BFD, *(f"--port={spec}" for spec in specs)
        )
        for dpid, specs in enumerate(ports, 1)
    ]
    switches[-1].ctl("add-port", "l4")
    root = lab.start_agent("knit-root", "--iface=t1", f"--controller={CONTROLLER}", PATIENT_BFD)
    channels = [accept(lab, server) for _ in switches]
    config = ofp.OFPPC_NO_RECV | ofp.OFPPC_NO_FWD
    for switch in switches:
        switch.add_flows("actions=controller,all")
        switch.ctl("set-queue", "1,max=1K")
    for channel in channels:
        port = channel.items(parser.OFPPortDescStatsRequest(DATAPATH))[0]
        channel.send(parser.OFPPortMod(DATAPATH, 1, port.hw_addr, config, config))
    dpids = [
        channel.ask(parser.OFPFeaturesRequest(DATAPATH), parser.OFPSwitchFeatures).datapath_id
        for channel in channels
    ]
    assert sorted(dpids) == [1, 2, 3, 4]
    for switch in switches:
        wait_for_agent_port(switch, 1, bfd="up", state="parent")
        assert [row["packets"] for row in switch.ctl("dump-flows")["flows"]] == [0]
        assert switch.ctl("counters")["drops"]["table_miss"] == 0
    switches[-1].ctl("del-port", "l4")
    wait_until(lambda: len(root.ctl("topology")["nodes"]) == 4, "the last switch to leave the map")


def test_ports_and_roles_are_named_and_loops_in_the_cabling_cause_no_storm(lab):
    links = [(0, 1), (1, 2), (1, 2), (2, 2), (1, 3), (3, 4)]
    topology = Topology(list("rabcd"), [Link(ends) for ends in links])
    network = Network(
        lab,
        topology,
        {0: "root", **dict.fromkeys(range(1, 5), "agent")},
        ["--bfd-interval=0"],
        {"root": ["--period=3600000"]},
    )
    network.start()
    network.wait_for_map()

    def states():
        found = [node.program.ctl("agents") for node in network.nodes]
        return [(each["role"], *sorted(row["state"] for row in each["ports"])) for each in found]

    expected = [
        ("root", "child"),
        ("core", "child", "parent", "pruned", "standby"),
        ("core", "parent", "standby", "standby", "standby"),
        ("v-leaf", "parent", "pruned"),
        ("leaf", "parent"),
    ]
    wait_until(lambda: states() == expected, "the marks")
    assert sum(sum(node.program.ctl("agents")["sent"].values()) for node in network.nodes) < 400
    network.cut(network.cables[0])
    wait_until(lambda: [each[0] for each in states()] == ["root", *["orphan"] * 4], "all to be orphans")
    assert states()[1] == ("orphan", "dead", "recovering", "recovering", "recovering")
    network.mend(network.cables[0])
    wait_until(lambda: states() == expected, "the marks to return")


def test_two_roots_each_have_the_whole_map_and_a_switch_moves_to_the_survivor(lab):
    server = listen(lab)
    network = Network(lab, load_topology("line:4"), {0: "root", 2: "agent", 3: "root"}, [PATIENT_BFD])
    first, switch, agent, second = network.nodes
    network.start(first, switch)
    old = accept(lab, server)
    old.barrier()
    network.start()
    network.wait_for_map()
    assert switch.program.ctl("agents")["root"] == first.id
    network.kill(first)
    accept(lab, server).barrier()
    assert switch.program.ctl("agents")["root"] == second.id
    network.start(first)
    network.wait_for_map()


def test_a_switch_connects_once_the_controller_listens_and_again_after_either_side_ends(lab):
    network = Network(lab, load_topology("line:2"), {0: "root"}, ["--bfd-interval=0"])
    network.kind_options["switch"] = ["--controller=inband", "--max-backoff=100"]
    root, switch = network.nodes
    network.start()
    root.program.daemon.wait_for_log("Connection refused; switch 00:00:00:00:00:02 will try again")
    server = listen(lab)
    accept(lab, server).close()
    accept(lab, server).barrier()
    network.kill(root, silently=True)
    network.start(root)
    channel = accept(lab, server)
    channel.barrier()
    assert switch.program.daemon.stop() == 0
    assert channel.socket.recv(1) == b""


@pytest.mark.parametrize(
    "options, cause",
    [
        ([], "give --controller"),
        (["--controller=unix:/nowhere"], "No such file"),
        (["--controller=tcp:localhost"], "refused"),
    ],
)
def test_a_root_that_has_no_controller_says_why(lab, options, cause):
    network = Network(lab, load_topology("line:2"), {0: "root"}, kind_options={"root": options})
    network.start()
    root, switch = (node.program for node in network.nodes)
    root.daemon.wait_for_log(cause)
    assert count_connections(switch) == 0


def test_an_agent_follows_an_interface_that_is_removed_and_made_again(lab):
    lab.add_link("a1", "r1")
    root = lab.start_agent("knit-root", "--iface=r1", "--ethertype=0x88B6")
    lab.start_agent("knit-agent", "--iface=7=a1", "--ethertype=88b6")
    for _ in range(2):
        wait_for_agent_port(root, 1, neighbour_port=7, state="pruned")
        lab.core.ip("link delete a1")
        wait_for_agent_port(root, 1, state="dead")
        lab.add_link("a1", "r1")


def test_a_root_warns_of_two_nodes_with_one_id(lab):
    for name in "ab":
        lab.add_link(name, f"to-{name}")
        lab.start_agent("knit-agent", f"--iface={name}", "--id=02:00:00:00:00:07")
    root = lab.start_agent("knit-root", "--iface=to-a", "--iface=to-b", "--period=100")
    root.daemon.wait_for_log("two nodes seem to have the ID 02:00:00:00:00:07")


def test_knitctl_finds_the_right_one_of_a_switch_and_a_root_on_one_machine(lab):
    own_run_folder = ["unshare", "--mount", "sh", "-ec", 'mount --bind "$0" /run; exec "$@"', str(lab.folder)]
    switch = lab.spawn([*own_run_folder, find_program("knitd"), "--port=tap:up", "--controller=inband"])
    switch.wait_for_log("is ready")
    lab.spawn([*own_run_folder, find_program("knit-root"), "--iface=up"]).wait_for_log("is ready")
    assert "dpid" in run([*own_run_folder, find_program("knitctl"), "show"])
    wait_until(lambda: "switch" in run([*own_run_folder, find_program("knitctl"), "topology"]), "the map")


@pytest.mark.core
def test_the_map_comes_in_four_formats_and_its_changes_as_events(lab):
    network = with_root(lab, load_topology("ring:3"), "--bfd-interval=0", kinds={1: "agent", 2: "agent"})
    network.start()
    network.wait_for_map()
    root, ids = network.nodes[-1].program, [node.id for node in network.nodes]

    def topology(form):
        return run(root.ctl_argv("topology", f"--format={form}"))

    mapped = json.loads(topology("json"))
    assert [port["name"] for port in mapped["nodes"][0].pop("ports")] == network.nodes[0].interfaces()
    assert mapped["nodes"][0] == {
        "id": ids[0],
        "kind": "switch",
        "parent": ids[3],
        "parent_port": 3,
        "root": ids[3],
        "dpid": "0000000000000001",
        "name": "n1",
        "takes_commands": True,
    }
    assert mapped["nodes"][3]["parent"] is None
    graph = networkx.read_graphml(io.StringIO(topology("graphml")))
    assert dict(graph.nodes(data="kind")) == {node.id: node.kind for node in network.nodes}
    assert graph.edges[ids[0], ids[3]]["source_port"] == 3
    drawn = run(["dot", "-Tplain"], topology("dot")).splitlines()
    assert sorted(line.split()[-2] for line in drawn if line.startswith("edge")) == ["bold"] * 3 + ["dashed"]
    assert all(node in topology("table") for node in ids)
    with pytest.raises(LabError, match="only knit-root has the map"):
        network.nodes[0].program.ctl("topology")

    events = lab.spawn(root.ctl_argv("--json", "events"))
    events.wait_for_log("start")
    network.kill(network.nodes[2])
    events.wait_for_log("node-removed")
    network.start()
    wait_until(lambda: events.log().count("link-added") >= 2, "the links to return")
    seen = [json.loads(line) for line in events.log().splitlines()]
    assert {(event["id"], event["port"]) for event in seen if event["event"] == "failure"} == {
        (ids[0], 2),
        (ids[1], 2),
    }
    changes = [event["event"] for event in seen if event["event"] not in ("failure", "node-changed")]
    assert changes[:6] == [
        "start",
        "link-removed",
        "link-removed",
        "node-removed",
        "node-added",
        "link-added",
    ]
