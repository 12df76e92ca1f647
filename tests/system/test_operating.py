"""A network that is run from its root alone, and one that mixes this release with an earlier one."""

import os
import subprocess

import networkx
import pytest
from healing import PATIENT_BFD, UNPROBED, accept, count_connections, numbered_frames
from os_ken.ofproto import ofproto_v1_3_parser as parser
from peers import DATAPATH, Wire, flow, listen
from scapy.utils import rdpcap

from knit.lab import CONTROLLER, LabError, wait_until
from knit.lab.namespace import run
from knit.lab.network import Network
from knit.topology import load_topology


def find(rows, **wanted):
    return next((row for row in rows if wanted.items() <= row.items()), None)


def port_to(network, node, other):
    [cable] = network.cables_between(node, other)
    return dict(cable.ends)[node]


@pytest.mark.large
def test_fifteen_switches_are_run_from_the_root(lab):
    """Three rows of five switches, with the root at one corner and two hosts at the opposite one."""
    server, key, new_key = listen(lab), lab.folder / "key", lab.folder / "new"
    key.write_text("the first of two secrets")
    new_key.write_text("the second of two secrets")
    options = {"switch": UNPROBED, "root": [f"--controller={CONTROLLER}", f"--state-dir={lab.folder}/root"]}
    topology = load_topology("grid:3x5").with_node_beside(0, "root")
    network = Network(lab, topology, {15: "root"}, [PATIENT_BFD, f"--key-file={key}"], options)
    *switches, root = network.nodes
    [far, near, *around] = [switches[index] for index in (14, 13, 9, 8)]
    assert networkx.eccentricity(topology.graph(), 15) == networkx.shortest_path_length(
        topology.graph(), 15, 14
    )
    hosts = [network.add_host(node) for node in (far, near)]
    network.start()
    channels = [accept(lab, server) for _ in switches]
    network.wait_for_map()

    def at(node, *words):
        return root.program.ctl(f"--node={node.name}", *words)

    direct, detour = (port_to(network, far, other) for other in (near, around[0]))
    buckets = (f"bucket=watch_port:{port},output:{port}" for port in (direct, detour))
    at(far, "add-group", ",".join(["group_id=1,type=ff", *buckets]))
    at(far, "add-flow", f"in_port={far.n_ports},actions=group:1")
    at(around[0], "add-flow", f"udp,actions={port_to(network, around[0], around[1])}")
    at(around[1], "add-flow", f"udp,actions={port_to(network, around[1], near)}")
    at(near, "add-flow", f"udp,actions={near.n_ports}")
    assert f"port {direct}" in at(far, "trace", f"in_port={far.n_ports},udp")["steps"][-1]["text"]
    wires = [Wire.open(lab, host.namespace, "eth0") for host in hosts]
    with numbered_frames(*wires) as wait_for_more:
        capture = ["capture", str(direct), "--count=5", f"--write={lab.folder}/far.pcap"]
        subprocess.run(
            root.program.ctl_argv(f"--node={far.number}", *capture), check=True, capture_output=True
        )
        assert [frame.haslayer("UDP") for frame in rdpcap(f"{lab.folder}/far.pcap")] == [True] * 5
        at(far, "drain", str(direct))
        network.cut(*network.cables_between(far, near))
        wait_for_more()

    assert len(root.program.ctl("--node=all", "change-key", str(key), str(new_key))["nodes"]) == 16
    assert len({node["result"]["key"] for node in root.program.ctl("--node=all", "agents")["nodes"]}) == 1
    for node in network.nodes:
        node.program.daemon.wait_for_log("previous key is no longer accepted")
    for channel in channels:
        channel.barrier()
    assert [count_connections(node.program) for node in switches] == [1] * 15

    network.kill(victim := switches[6])
    fault = wait_until(
        lambda: find(root.program.ctl("faults")["nodes"], id=victim.id, state="down"), "the fault"
    )
    root.program.daemon.stop()
    network.start(root)
    network.wait_for_map()
    assert find(
        root.program.ctl("faults")["nodes"], name=victim.name, state="down", since_ms=fault["since_ms"]
    )


def test_hosts_that_announce_themselves_are_on_every_root_s_map_and_in_the_inventory(lab):
    network = Network(lab, load_topology("line:3"), {0: "root", 1: "agent", 2: "root"}, [PATIENT_BFD])
    first, agent, second = network.nodes
    host = network.add_host(agent)
    agent.namespace.ip("address add 198.51.100.7/24 dev n2p1")
    network.start()
    network.announce_hosts()
    for root in first.program, second.program:
        wanted = {
            "id": host.mac,
            "name": "h1",
            "kind": "host",
            "found_by": "lldp",
            "addresses": [host.address],
        }
        wait_until(lambda: find(root.ctl("topology")["nodes"], **wanted), "the host")
        mapped = root.ctl("topology")
        ends = {"source_port": 3, "source_port_name": "n2p3", "target_port": 0, "target_port_name": "eth0"}
        assert find(mapped["links"], source=agent.id, target=host.mac, **ends)
        assert find(
            find(mapped["nodes"], name="n2", addresses=["198.51.100.7"])["ports"], number=3, edge=True
        )
        assert host.address in run(root.ctl_argv("inventory", "--format=csv"))
    network.wait_for_map()


@pytest.mark.skipif(
    "KNIT_OLD_BUILD" not in os.environ, reason="KNIT_OLD_BUILD names no earlier release's build"
)
@pytest.mark.parametrize("parity", [0, 1], ids=["old root", "new root"])
@pytest.mark.parametrize("has_key", [False, True])
def test_old_and_new_nodes_map_and_heal_together(lab, monkeypatch, parity, has_key):
    server, topology = listen(lab), load_topology("grid:3x3").with_node_beside(0, "")
    (lab.folder / "key").write_text("sixteen or more characters")
    options = ["--bfd-interval=300", *[f"--key-file={lab.folder}/key"] * has_key]
    network = Network(lab, topology, {9: "root", 2: "agent", 5: "agent"}, options, {"switch": UNPROBED})
    old = [node for node in network.nodes if node.number % 2 == parity]
    with monkeypatch.context() as patch:
        patch.setenv("KNIT_BUILD", os.environ["KNIT_OLD_BUILD"])
        for node in old:
            node.name = ""
        network.start(*old)
    network.start()
    channels = [accept(lab, server) for _ in range(7)]
    network.wait_for_map()
    for turn, cable in enumerate(network.cables[:-1]):
        wait_until(
            lambda: all(node.program.port(port, "agents")["bfd"] == "up" for node, port in cable.ends), "BFD"
        )
        network.cut(cable, silently=turn % 3 == 0)
        network.wait_for_map()
        for channel in channels:
            channel.apply(*(flow(2, priority=priority) for priority in range(100)))
            assert len(channel.items(parser.OFPFlowStatsRequest(DATAPATH))) == 100
        network.mend(cable)
        network.wait_for_map()
    network.kill(network.nodes[4])
    network.wait_for_map()
    assert all(
        count_connections(node.program) == 1
        for node in network.nodes
        if node.kind == "switch" and node.is_running
    )
    root = network.nodes[-1]
    if root not in old:
        assert root.program.ctl(f"--node={network.nodes[7].name}", "show")["dpid"].endswith("8")
        with pytest.raises(LabError, match="release"):
            root.program.ctl("--node=9", "show")
