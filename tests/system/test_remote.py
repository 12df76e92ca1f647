"""knitctl --node: commands, logs and metrics through the control tree."""

import contextlib
import json
import re
import shutil
import signal
import socket
import subprocess

import pytest
from healing import PATIENT_BFD
from scapy.layers.l2 import Ether
from scapy.utils import RawPcapReader
from scraping import PORT, Scrape, wait_for_metric

from knit.lab import find_program, wait_until
from knit.lab.namespace import PATIENCE_SECONDS, run
from knit.lab.network import Network
from knit.scapy_layers import Parcel
from knit.topology import load_topology

pytestmark = pytest.mark.core

COMMAND_KIND = 5
MAX_STREAMS = 32
POLL = "knit_root_node_poll_success"


def start(lab, source, kinds, *options, **kind_options):
    """Node 1 is the root, and no node has a controller."""
    kind_options = {"root": [], "switch": ["--protocols=etdp"], **kind_options}
    network = Network(lab, load_topology(source), {0: "root", **kinds}, [PATIENT_BFD, *options], kind_options)
    network.start()
    network.wait_for_map()
    return network


def key_option(lab):
    key = lab.folder / "key"
    key.write_text("sixteen or more characters")
    key.chmod(0o600)
    return f"--key-file={key}"


def attempt(program, *words, stdin=""):
    argv = program.ctl_argv(*words)
    return subprocess.run(argv, input=stdin, capture_output=True, text=True, timeout=5 * PATIENCE_SECONDS)


def refusal(program, *words, status=1, stdin=""):
    done = attempt(program, *words, stdin=stdin)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (status, "", 1), done
    return done.stderr


def metric(program, name, **labels):
    [family] = [each for each in program.ctl("metrics")["families"] if each["name"] == name]
    return next(each["value"] for each in family["samples"] if each["labels"] == labels)


def wait_for_streams(program, count, direction="in"):
    wait_until(
        lambda: metric(program, "knit_remote_streams", direction=direction) == count, f"{count} open streams"
    )


def connect(lab, root, node):
    """A connection to the root's socket, and the reply to its request for the node."""
    with socket.socket(socket.AF_UNIX) as client:
        client.settimeout(3 * PATIENCE_SECONDS)
        client.connect(str(root.control_path))
        lines = client.makefile("rw")
    lab.cleanup.callback(lines.close)
    print(json.dumps({"command": "connect", "arguments": [node]}), file=lines, flush=True)
    return lines, json.loads(lines.readline())


def test_with_a_key_every_command_runs_on_a_far_switch_as_it_does_there(lab):
    network = start(lab, "line:4", {1: "agent"}, key_option(lab), agent=["--remote-commands=read"])
    root, agent, near, far = (node.program for node in network.nodes)
    flows = "".join(f"priority=9,tcp,tp_dst={port} actions=output:1\n" for port in range(1, 5001))

    root.ctl("add-flows", "-", "--node=4", stdin=flows)
    assert 'root 00:00:00:00:00:01 runs add-flows ["standard input"]' in far.daemon.log()
    assert len(far.ctl("dump-flows")["flows"]) == 5000 and near.ctl("dump-flows")["flows"] == []
    for words in ["dump-flows", "--no-stats"], ["trace", "in_port=1,tcp,tp_dst=80"], ["devices"], ["log"]:
        assert run(root.ctl_argv("--node=4", *words)) == run(far.ctl_argv(*words)) != ""
    for name in "00:00:00:00:00:04", "0000000000000004":
        assert root.ctl("top", "--count=1", "--interval=1", "--node", name)["tables"][0]["flows"] == 5000
    assert refusal(root, "--node=4", "add-flow", "nonsense") == refusal(far, "add-flow", "nonsense")
    assert root.ctl("topology", "--node=1")["nodes"] == root.ctl("topology")["nodes"]
    assert "--remote-commands all" in refusal(root, "--node=2", "reload")
    assert metric(far, "knit_remote_commands_total", kind="change") == 2

    # Standard input is read once, and the nodes that fail do not hide the others.
    network.nodes[3].program.ctl("add-meter", "meter=1,kbps,bands=type=drop,rate=1")
    done = attempt(
        root, "--json", "--node=all", "add-meters", "-", stdin="meter=1,kbps,bands=type=drop,rate=9"
    )
    rows = json.loads(done.stdout)["nodes"]
    assert done.returncode == 1 and "1 of 2 nodes" in done.stderr
    assert [(row["id"], "error" in row, "result" in row) for row in rows] == [
        (node.id, node.number == 4, node.number != 4) for node in network.nodes if node.kind == "switch"
    ]
    assert len(near.ctl("dump-meters")["meters"]) == len(far.ctl("dump-meters")["meters"]) == 1
    rates = json.loads(attempt(root, "--json", "--node=all", "top", "--count=2", "--interval=1").stdout)
    _, of_far = rates["nodes"]
    assert [each["tables"][0]["flows"] for each in of_far["result"]] == [5000, 5000]
    text = run(root.ctl_argv("--node=all", "agents"))
    assert re.findall(r"^== (\S+).* ==$", text, re.MULTILINE) == [node.id for node in network.nodes]
    for program in agent, near, far:
        wait_for_streams(program, 0)


def test_without_a_key_a_node_only_lets_itself_be_read_and_may_refuse_that(lab):
    network = start(lab, "line:3", {1: "agent"}, agent=["--remote-commands=none"])
    root, agent, switch = (node.program for node in network.nodes)

    assert root.ctl("dump-flows", "--node=3") == {"flows": []}
    assert "--key-file" in refusal(root, "--node=3", "add-flow", "actions=drop")
    assert "--key-file" in refusal(root, "--node=3", "add-flows", "-", stdin="actions=drop\n" * 20000)
    assert switch.ctl("dump-flows") == {"flows": []}
    assert "refused add-flow from root 00:00:00:00:00:01" in switch.daemon.log()
    assert metric(switch, "knit_remote_commands_total", kind="refused") == 2
    assert "refuses remote commands" in refusal(root, "--node=2", "show")
    assert "no node has the ID or name '9'" in refusal(root, "--node=9", "show")
    assert "only knit-root" in refusal(agent, "--node=3", "show")

    for words, remedy in (
        (["--node=3", "doctor"], "leave out --node"),
        (["--node=2", "--node=3", "show"], "give one node"),
        (["--node=all", "top"], "add --count"),
        (["--node=all", "log", "--follow"], "add --count"),
        (["--node=all", "capture", "--count=1"], "add --write"),
    ):
        assert remedy in refusal(root, *words, status=2)

    held = [connect(lab, root, "3") for _ in range(MAX_STREAMS)]
    assert [reply for _, reply in held] == [{"result": {}}] * MAX_STREAMS
    assert f"at most {MAX_STREAMS}" in refusal(root, "--node=3", "show")
    held[0][0].close()
    wait_for_streams(switch, MAX_STREAMS - 1)
    assert root.ctl("show", "--node=3")["dpid"] == "0000000000000003"


def test_a_followed_log_survives_a_repair_and_ends_with_its_node(lab):
    network = start(lab, "ring:4", dict.fromkeys([1, 2, 3], "agent"))
    root, far = network.nodes[0].program, network.nodes[2]
    follower = lab.spawn(root.ctl_argv("--node=3", "log", "--follow"))
    follower.wait_for_log("is ready")

    [parent] = [node["parent"] for node in root.ctl("topology")["nodes"] if node["id"] == far.id]
    [cable] = network.cables_between(network.nodes[0], next(n for n in network.nodes if n.id == parent))
    network.cut(cable)
    far.program.ctl("reload")
    follower.wait_for_log("have been reloaded")
    assert metric(far.program, "knit_remote_commands_total", kind="read") == 1

    assert far.program.daemon.stop() == 0
    assert follower.process.wait(3 * PATIENCE_SECONDS) == 1
    assert "the connection to node 3 was lost" in follower.log()
    wait_for_streams(root, 0, "out")


def test_another_root_s_nodes_answer_and_a_silent_node_is_named(lab):
    network = start(
        lab, "line:4", {1: "agent", 2: "agent", 3: "root"}, "--bfd-interval=0", root=["--period=60000"]
    )
    root = network.nodes[0].program

    for _ in range(2):
        rows = root.ctl("log", "--node=all")["nodes"]
        for node, row in zip(network.nodes, rows, strict=True):
            assert any(f"node {node.id} is ready" in line["text"] for line in row["result"]["lines"])
    with network.nodes[2].program.daemon.paused():
        assert "node 00:00:00:00:00:03 did not answer within 5 s" in refusal(root, "--node=3", "show")
    assert root.ctl("show", "--node=3")["id"] == network.nodes[2].id


def test_a_remote_capture_does_not_feed_on_its_own_stream(lab):
    lab.add_link("own", "far")
    switch = lab.start_switch(
        "--dpid=2", "--protocols=etdp", "--port=dpdk:net_af_packet0,iface=far", PATIENT_BFD
    )
    root = lab.start_agent("knit-root", "--iface=own", "--period=100", PATIENT_BFD)
    wait_until(lambda: len(root.ctl("topology")["nodes"]) == 2, "the switch to be mapped")
    [node] = [node["id"] for node in root.ctl("topology")["nodes"] if node["kind"] == "switch"]

    done = attempt(root, "--node=all", "capture", "1", "--count=20", f"--write={lab.folder / 'port.pcap'}")
    assert done.returncode == 0
    with contextlib.closing(RawPcapReader(str(lab.folder / f"port-{node.replace(':', '')}.pcap"))) as reader:
        frames = [Ether(data) for data, _ in reader]
    assert len(frames) == 20
    assert [frame for frame in frames if Parcel in frame and frame[Parcel].kind == COMMAND_KIND] == []

    # Ctrl-C keeps what has been gathered.
    endless = lab.spawn(root.ctl_argv("--node=all", "--json", "capture", "--count=999999"))
    endless.wait_for_log("capturing on")
    endless.process.send_signal(signal.SIGINT)
    assert endless.process.wait(PATIENCE_SECONDS) == 0 and '"result": [' in endless.log()
    wait_for_streams(switch, 0)


def test_the_log_keeps_its_latest_lines(lab):
    switch = lab.start_switch("--protocols=etdp", "--log-level=debug")
    settings = lab.folder / "agent.conf"
    settings.write_text("iface = own\n")
    lab.add_link("own", "far")
    agent = lab.start_agent("knit-agent", f"--config={settings}")
    assert any("is ready" in line["text"] for line in switch.ctl("log")["lines"])

    follower = lab.spawn(agent.ctl_argv("--json", "log", "--follow", "--count=1"))
    wait_until(lambda: agent.ctl("reload") == {} and follower.process.poll() == 0, "the next line")
    assert json.loads(follower.log())["text"] == "the settings have been reloaded"

    # Each refused reload logs the value, which is long once it has been escaped.
    for number in range(120):
        settings.write_text(f"iface = own\nid = {number}:" + "\x1b" * 150 + "\n")
        assert attempt(agent, "reload").returncode == 1
    kept = [f"knit-agent: {line['level']}: {line['text']}" for line in agent.ctl("log")["lines"]]
    assert 50 < len(kept) < 120 and kept == agent.daemon.log().splitlines()[-len(kept) :]
    last = run(agent.ctl_argv("log", "--count=2")).splitlines()
    assert [line.split(" ", 2)[2] for line in last] == [line.split(" ", 1)[1] for line in kept[-2:]]


def test_the_root_s_metrics_include_its_nodes(lab):
    polling = [f"--metrics={PORT}", "--node-metrics=1"]
    network = start(lab, "line:3", {1: "agent"}, root=polling)
    root, agent, switch = network.nodes
    switch.program.ctl("add-port", 'tap:a"b\\c')
    switch.program.ctl("add-flow", "actions=drop")
    wait_for_metric(lab.core, POLL, 1, node=agent.id)

    scrape = wait_for_metric(lab.core, "knit_table_flows", 1, node=switch.id, table=0)
    programs = {each.labels.get("node"): each.labels["program"] for each in scrape.select("knit_build_info")}
    assert programs == {None: "knit-root", agent.id: "knit-agent", switch.id: "knitd"}
    assert "node_name" in scrape.select("knit_port_live", node=switch.id, name='a"b\\c')[0].labels
    names = re.findall(r"^# TYPE (\w+) ", scrape.text, re.MULTILINE)
    assert len(set(names)) == len(names) == len(scrape.families)
    if shutil.which("promtool"):
        assert run(["promtool", "check", "metrics"], scrape.text) == ""
    assert 'knit_table_flows{table="0"} 1\n' in run(root.program.ctl_argv("--node=3", "metrics"))

    assert agent.program.daemon.stop() == 0
    network.kind_options["agent"] = ["--remote-commands=none"]
    network.start(agent)
    root.program.daemon.wait_for_log(f"no metrics from node {agent.id}")
    assert wait_for_metric(lab.core, POLL, 0, node=agent.id).select("knit_build_info", node=agent.id) == []
    network.kill(switch)
    wait_until(lambda: not Scrape(lab.core).select(POLL, node=switch.id), "the dead switch's samples to go")


@pytest.mark.parametrize(
    "program, option, remedy",
    [
        ("knit-root", "--node-metrics=5", "needs --metrics"),
        ("knit-agent", "--remote-commands=some", "give all, read"),
    ],
)
def test_wrong_options_are_refused(program, option, remedy):
    argv = [find_program(program), "--iface=lo", "--check-config", option]
    done = subprocess.run(argv, capture_output=True, text=True, timeout=PATIENCE_SECONDS)
    assert done.returncode == 2 and remedy in done.stderr
