"""HDDP's devices, wired and wireless, as knit-root maps them."""

import json
import subprocess

import networkx
import pytest
from healing import PATIENT_BFD
from hybrids import drawn, make_hybrid, mapped_nodes, start_hybrid, wait_for_rounds

from knit.lab import LabError, find_program, wait_until
from knit.lab.namespace import run
from knit.lab.network import Network, list_links
from knit.lab.switch import CHECKOUT
from knit.topology import load_topology

NO_MORE_ROUNDS = 3_600_000
MODES = pytest.mark.parametrize("mode", [["--hello=100"], ["--hddp-timeout=20"]], ids=["hello", "time-out"])


def test_every_kind_of_node_is_mapped_through_loops_cuts_and_deaths(lab):
    topology = drawn(
        (1, 2), (1, 2), (2, 3), (3, 4), (3, 4), (4, 1), (4, 5), (5, 3), (5, 6), (6, 7), (4, 8), (3, 3)
    )
    network = start_hybrid(
        lab, topology, "switch", "ovs", "bridge", "bridge", "knitd", "gateway", "sensor", "host"
    )
    mapped = network.root.program.ctl("topology")
    assert [node.get("device_type") for node in mapped["nodes"]] == [None, None, 2, 2, 2, 256, 3, 257]
    assert [node["name"] for node in mapped["nodes"][2:]] == topology.names[2:]
    assert [link["target"][-1] for link in mapped["links"] if link.get("wireless")] == ["7"]
    for cable, silently in (network.cables[0], False), (network.cables[8], True):
        network.cut(cable, silently)
        network.wait_for_map()
        network.mend(cable)
        network.wait_for_map()
    for node in network.nodes[3], network.nodes[0], network.root:
        network.kill(node)
        network.wait_for_map()
        network.start(node)
        network.wait_for_map()


def test_a_change_of_carrier_is_told_without_waiting_for_a_round(lab):
    network = start_hybrid(lab, "line:4", "switch", period=NO_MORE_ROUNDS)
    follow = network.root.program.ctl_argv("--json", "events", "--count=4")
    with subprocess.Popen(follow, stdout=subprocess.PIPE) as follower:
        lab.cleanup.callback(follower.kill)
        assert json.loads(follower.stdout.readline())["nodes"] == 4
        for change in network.cut, network.mend:
            change(network.cables[2])
            network.wait_for_map()
        events = [json.loads(line)["event"] for line in follower.stdout]
    assert events == ["link-removed", "node-removed", "node-added", "link-added"]


@MODES
def test_the_papers_third_figure_a_sensor_moves(lab, mode):
    topology = drawn((1, 2), (2, 3), (2, 4), (3, 4))
    network = start_hybrid(lab, topology, "switch", "sensor", "sensor", "sensor", sensor=mode)
    s1, e1, e2, e3, root = network.nodes
    assert len(root.program.ctl("topology")["links"]) == 4
    network.set_range(e1, e3, False, False)
    network.wait_for_map()
    links = list_links(root.program.ctl("topology"))
    assert links == [[(one.id, 1), (other.id, 1)] for one, other in ((s1, e1), (e1, e2), (e2, e3))]
    network.set_range(e2, e3, False, False)
    network.set_range(s1, e3)
    network.wait_for_map()
    assert (e3.program.ctl("agents")["hddp"]["sent"]["hello"] > 0) == ("--hello=100" in mode)


@MODES
def test_a_link_that_works_one_way_is_never_shown(lab, mode):
    network = make_hybrid(lab, "line:4", "switch", "sensor", "sensor", "sensor", period=100, sensor=mode)
    switch, near, _, far, root = network.nodes
    network.set_range(switch, far, back=False)
    network.set_range(far, near, back=False)
    network.start()
    network.wait_for_map()
    for _ in range(8):
        wait_for_rounds(root.program, 1)
        assert list_links(root.program.ctl("topology")) == sorted(
            link.places for link in network.radio_links()
        )


def test_a_mesh_with_a_tenth_of_its_frames_lost_is_found_whole(lab):
    network = make_hybrid(
        lab, "grid:4x4", "switch", *["sensor"] * 15, period=100, sensor=["--hddp-timeout=20"]
    )
    network.medium.loss = 0.1
    network.start()
    wait_until(lambda: network.medium.n_lost > 50, "frames to be lost")
    network.wait_for_map()


def test_an_agent_follows_interfaces_as_they_come_and_go(lab):
    box = lab.add_namespace("box")
    lab.add_link("r1", "first", box)
    root = lab.start_agent("knit-root", "--iface=r*", "--id=0:0:0:0:0:1", "--protocols=hddp", "--period=200")
    agent = lab.start_agent("knit-agent", "--protocols=hddp", "--device-type=77", namespace=box)

    def wait_for_ports(*pairs):
        def ports():
            return [(link["source_port"], link["target_port"]) for link in root.ctl("topology")["links"]]

        wait_until(lambda: ports() == list(pairs), f"the links {pairs}")

    wait_for_ports((1, 1))
    assert [(node["kind"], node.get("device_type")) for node in root.ctl("topology")["nodes"]] == [
        ("root", None),
        ("sensor", 77),
    ]
    lab.add_link("r2", "second", box)
    wait_for_ports((1, 1), (2, 2))
    box.ip("link delete first")
    wait_for_ports((2, 2))
    lab.add_link("r1", "first", box)
    box.ip("link add br0 up type bridge mcast_snooping 0", "link set first master br0")
    wait_until(lambda: [row["ebpf"] for row in agent.ctl("agents").get("bridged", ())] == ["tc"], "a filter")
    wait_for_ports((1, 1), (2, 2))


def test_knitd_is_a_device_until_it_has_a_controller(lab):
    path = lab.folder / "second"
    network = start_hybrid(
        lab, "line:3", "switch", "knitd", "host", knitd=[f"--controller=unix:{path}", "--max-backoff=100"]
    )
    root = network.root.program
    path.symlink_to(network.root_path)
    wait_until(lambda: mapped_nodes(root).get(2, {}).get("kind") == "switch", "it to be a switch")
    wait_until(lambda: len(root.ctl("topology")["links"]) == 2, "both links")
    assert "hddp" not in network.nodes[1].program.ctl("agents")
    path.unlink()
    network.kill(network.root)
    network.start(network.root)
    network.wait_for_map()


def test_what_both_protocols_find_is_one_map(lab):
    """Node 2 is an in-band switch, node 3 an agent that runs both, and behind it one of HDDP alone."""
    options = {"switch": ["--hddp-part=device"], "root": ["--period=200"]}
    network = Network(
        lab, load_topology("line:3"), {0: "root", 2: "agent"}, [PATIENT_BFD, "--protocols=etdp,hddp"], options
    )
    root, switch, agent = network.nodes
    host = network.add_host(agent)
    network.start()
    network.wait_for_map()
    lab.start_agent(
        "knit-agent", "--protocols=hddp", "--device-type=host", "--id=0:0:0:0:0:4", namespace=host.namespace
    )
    wait_until(lambda: 4 in mapped_nodes(root.program), "the host")
    mapped = root.program.ctl("topology")
    assert [(node["kind"], "parent" in node, node.get("device_type")) for node in mapped["nodes"]] == [
        ("root", True, None),
        ("switch", True, 2),
        ("agent", True, 2),
        ("host", False, 257),
    ]
    assert list_links(mapped) == [
        *(cable.places for cable in network.cables),
        [(agent.id, 2), ("00:00:00:00:00:04", 1)],
    ]


@pytest.mark.parametrize(
    "name, shown",
    [
        ('<b a="1">&amp;\\N"]; Zürich', None),
        ("red\x1b[31m\n\u009b\uffff.", "red?[31m???."),
        ("bad\udcff", "bad?"),
    ],
    ids=["markup", "controls", "not UTF-8"],
)
def test_a_name_stays_text_in_every_format(lab, name, shown):
    lab.add_link("r1", "a1")
    root = lab.start_agent("knit-root", "--iface=r1", "--id=0:0:0:0:0:1", "--protocols=hddp", "--period=100")
    lab.start_agent(
        "knit-agent", "--iface=a1", "--id=0:0:0:0:0:2", "--protocols=hddp", "--wireless=1", f"--name={name}"
    )
    shown = shown or name
    assert wait_until(lambda: mapped_nodes(root).get(2), "the device")["name"] == shown
    graph = networkx.parse_graphml(run(root.ctl_argv("topology", "--format=graphml")))
    assert graph.nodes["00:00:00:00:00:02"] == {"kind": "bridge", "name": shown, "device_type": 2}
    assert [link["wireless"] for *_, link in graph.edges(data=True)] == [True]
    laid_out = json.loads(run(["dot", "-Tjson"], run(root.ctl_argv("topology", "--format=dot"))))
    texts = [step["text"] for step in laid_out["objects"][1]["_ldraw_"] if step["op"] == "T"]
    assert texts == [shown, "00:00:00:00:00:02"]
    assert shown in run(root.ctl_argv("topology"))


def test_knit_lab_moves_a_sensor():
    argv = [str(CHECKOUT / "scripts/knit-lab"), "line:4", "--sdn=1", "--device=sensor=3,4", "--period=100"]
    output = run(argv, "range 2 4\nrange 3 4 one-way\nwait\nlinks\nmap --json\n")
    assert "4 of 4 nodes are on the map" in output and "3 to 4 (wireless, one-way)" in output
    links = json.loads(output[output.index("{") :])["links"]
    assert [link["source"][-1] + link["target"][-1] for link in links] == ["12", "23", "24"]


@pytest.mark.parametrize(
    "words, cause",
    [
        ("knit-agent --protocols=hddp --device-type=1", "not a device type"),
        ("knit-agent --protocols=hddp --device-type=toaster", "not a device type"),
        ("knit-agent --protocols=hddp --hello=5", "from 20"),
        (f"knit-agent --protocols=hddp --name={'n' * 64}", "at most 63"),
        ("knit-agent --protocols=hddp --iface=a --wireless=b", "no port 'b'"),
        ("knit-agent --protocols=hddp --iface=1=a*", "is a pattern"),
        ("knit-agent --protocols=hddp --ebpf=yes", "auto, tc, xdp or off"),
        ("knit-agent --iface=a --hello=100", "HDDP, which is off"),
        ("knitd --hddp-part=device", "HDDP, which is off"),
        ("knit-root", "or --listen"),
        ("knit-root --listen=tcp:127.0.0.1", "connects rather than listens"),
        ("knit-root --listen=pssl:6654", "need keys"),
        ("knit-root --listen=ptcp:6654 --ca-cert=a", "are for --listen pssl:"),
        ("knit-root --listen=ptcp:6654 --controller=tcp:127.0.0.1", "no interface"),
        ("knit-root --listen=punix:/nowhere/socket", "--listen"),
        ("knit-root --iface=a --protocols=none", "must run etdp or hddp"),
    ],
)
def test_a_bad_option_names_its_cause(words, cause):
    program, *options = words.split()
    with pytest.raises(LabError, match=cause):
        run([find_program(program), *options])
