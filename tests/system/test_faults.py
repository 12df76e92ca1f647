"""What a root remembers: faults, history, the state folder, expected devices and the inventory."""

import csv
import io
import json
import shutil
import subprocess
import time
from pathlib import Path

import pytest
from healing import PATIENT_BFD
from hybrids import drawn, start_hybrid
from scraping import PORT, Scrape, wait_for_metric

from knit.lab import find_program, wait_until
from knit.lab.namespace import LabError, run
from knit.lab.network import Network
from knit.topology import Link, Topology

SAMPLE = Path(__file__).parent / "samples" / "network-1.json"
KITE = (1, 2), (1, 3), (2, 4), (3, 4), (4, 5), (5, 6)  # 5 and 6 are behind 4


def mac(number):
    return number.to_bytes(6).hex(":")


def number(identifier):
    return int(identifier[-2:], 16)


def events(root, after=0):
    return [event for event in root.ctl("history")["events"] if event["serial"] > after]


def node_events(root, after=0):
    return sorted((number(event["id"]), event["event"]) for event in events(root, after) if "id" in event)


def last_serial(root):
    return events(root)[-1]["serial"]


def wait_for_faults(root, nodes, links):
    """Nodes are by number, and links by the numbers of their ends."""

    def faults():
        found = root.ctl("faults")
        states = {number(node["id"]): node["state"] for node in found["nodes"]}
        ends = {(number(link["source"]), number(link["target"])): link["state"] for link in found["links"]}
        return found if (states, ends) == (nodes, links) and "awaited" not in found else None

    return wait_until(faults, f"the faults to be {nodes} and {links}")


def start_agents(lab, pairs, *options):
    topology = drawn(*pairs)
    kinds = {**dict.fromkeys(range(len(topology.names)), "agent"), 0: "root"}
    network = Network(lab, topology, kinds, [PATIENT_BFD], {"root": options})
    network.start()
    network.wait_for_map()
    root = network.nodes[0].program
    wait_until(lambda: len(node_events(root)) == len(kinds), "every node to be in the history")
    return network, root


def start_lone_root(lab, *options):
    return lab.start_agent("knit-root", f"--listen=punix:{lab.folder}/switches", *options)


def text(root, *words):
    return run(root.ctl_argv(*words))


def test_a_dead_node_is_told_from_those_behind_it(lab):
    network, root = start_agents(lab, KITE, f"--metrics={PORT}")
    assert text(root, "faults").startswith("All is well")
    start, before = last_serial(root), time.time()
    network.kill(network.nodes[3])
    faults = wait_for_faults(
        root,
        {4: "down", 5: "unreachable", 6: "unreachable"},
        {(2, 4): "down", (3, 4): "down", (4, 5): "unreachable", (5, 6): "unreachable"},
    )
    [dead] = [node for node in faults["nodes"] if node["state"] == "down"]
    assert before - 0.001 <= dead["since_ms"] / 1000 <= time.time()
    assert node_events(root, start) == [(4, "node-down"), (5, "node-unreachable"), (6, "node-unreachable")]
    assert time.strftime("%F %T", time.localtime(dead["since_ms"] // 1000)) in text(root, "faults")
    assert f"{mac(4)}" in next(line for line in root.daemon.log().splitlines() if dead["reason"] in line)

    scrape = Scrape(lab.core)
    assert [scrape("knit_root_node_up", id=mac(n)) for n in range(1, 7)] == [1, 1, 1, 0, 0, 0]
    assert [scrape("knit_root_node_unreachable", id=mac(n)) for n in (3, 4, 5)] == [0, 0, 1]
    assert scrape("knit_root_node_change_time_seconds", id=mac(4)) == dead["since_ms"] / 1000
    assert [scrape("knit_root_link_up", source=mac(n), target=mac(m)) for n, m in KITE] == [1, 1, 0, 0, 0, 0]

    start = last_serial(root)
    network.start(network.nodes[3])
    wait_for_faults(root, {}, {})
    wait_until(lambda: {(n, "node-up") for n in (4, 5, 6)} <= set(node_events(root, start)), "the returns")
    assert len(text(root, "history", "--count=2").splitlines()) == 2


def test_the_roots_only_link_is_one_fault(lab):
    network, root = start_agents(lab, [(1, 2), (2, 3)])
    network.cut(network.cables[0])
    faults = wait_for_faults(
        root, {2: "unreachable", 3: "unreachable"}, {(1, 2): "down", (2, 3): "unreachable"}
    )
    assert {node["reason"] for node in faults["nodes"]} == {"the root has lost its only link"}


def test_faults_outlive_a_killed_root_and_can_be_forgotten(lab, tmp_path):
    network, root = start_agents(lab, [(1, 2), (1, 3), (2, 3), (2, 4), (3, 5)], f"--state-dir={tmp_path}")
    network.kill(network.nodes[3])
    [dead] = wait_for_faults(root, {4: "down"}, {(2, 4): "down"})["nodes"]
    history = events(root)
    wait_until(lambda: json.loads((tmp_path / "network.json").read_text())["history"] == history, "the write")
    network.kill(network.nodes[0], silently=True)
    network.kill(network.nodes[4])
    network.start(network.nodes[0])
    root = network.nodes[0].program
    assert root.ctl("faults")["nodes"][0] == dead
    faults = wait_for_faults(root, {4: "down", 5: "down"}, {(2, 4): "down", (3, 5): "down"})
    assert faults["nodes"][0] == dead and events(root)[: len(history)] == history
    assert [(event["event"], event.get("while_root_was_down")) for event in events(root)[len(history) :]] == [
        ("root-started", None),
        ("link-down", True),
        ("node-down", True),
    ]

    for words, complaint in {
        ("2",): "is on the map",
        ("9",): "no node has",
        ("2", "1"): "is up",
        ("2", "9"): "no link is known",
    }.items():
        with pytest.raises(LabError, match=complaint):
            root.ctl("forget", *words)
    network.cut(network.cables[2])
    wait_for_faults(root, {4: "down", 5: "down"}, {(2, 3): "down", (2, 4): "down", (3, 5): "down"})
    root.ctl("forget", mac(4))
    root.ctl("forget", "3", "2")
    wait_for_faults(root, {5: "down"}, {(3, 5): "down"})
    stored = json.loads((tmp_path / "network.json").read_text())
    assert sorted(number(node["members"]["id"]) for node in stored["nodes"]) == [1, 2, 3, 5]
    assert [event["event"] for event in stored["history"][-2:]] == ["node-forgotten", "link-forgotten"]


def test_a_stored_file_of_format_1_opens(lab, tmp_path):
    shutil.copy(SAMPLE, tmp_path / "network.json")
    root = start_lone_root(lab, f"--state-dir={tmp_path}", "--period=60000")  # so Seattle stays awaited
    faults = root.ctl("faults")["nodes"]
    assert [(node["name"], node["state"], node["since"]) for node in faults] == [
        ("Denver", "down", "2026-01-01T00:01:00Z"),
        ("Kansas City", "unreachable", "2026-01-01T00:01:00Z"),
    ]
    assert [(event["serial"], event["event"]) for event in events(root)[2:4]] == [
        (43, "node-unreachable"),
        (44, "root-started"),
    ]
    assert "Seattle  2 (eth2)     Denver" in text(root, "faults")
    root.ctl("forget", "seattle", "eth2")
    root.ctl("forget", "kansas city")
    assert root.ctl("faults")["nodes"][0] == faults[0] and "Kansas" not in text(root, "inventory")


@pytest.mark.parametrize(
    "old, new, complaint",
    [
        ('"format": 1', '"format": 2', "has format 2.*run the newer"),
        ("]\n}", "", "damaged at byte"),
        ('"target": "00:00:00:00:00:03"', '"target": "00:00:00:00:00:09"', 'item 2 of "links"'),
    ],
)
def test_a_damaged_or_newer_file_is_left_alone(lab, tmp_path, old, new, complaint):
    spoilt = SAMPLE.read_text().replace(old, new)
    (tmp_path / "network.json").write_text(spoilt)
    with pytest.raises(LabError, match=f"status 1.*network.json.*{complaint}"):
        start_lone_root(lab, f"--state-dir={tmp_path}")
    assert (tmp_path / "network.json").read_text() == spoilt


def test_a_folder_is_for_one_root_and_a_failed_write_is_retried(lab, tmp_path):
    obstacle = tmp_path / "network.json.new"
    obstacle.mkdir()
    root = start_lone_root(lab, f"--state-dir={tmp_path}", f"--metrics={PORT}")
    with pytest.raises(LabError, match="another knit-root is using"):
        start_lone_root(lab, f"--state-dir={tmp_path}")
    wait_for_metric(lab.core, "knit_root_state_failing", 1)
    obstacle.rmdir()
    wait_for_metric(lab.core, "knit_root_state_failing", 0)
    assert root.daemon.log().count("cannot write") == 1
    assert json.loads((tmp_path / "network.json").read_text())["history"] == events(root)


def missing(root):
    return [(node["id"], node["name"]) for node in root.ctl("faults")["nodes"] if node["state"] == "missing"]


def test_expected_devices_are_read_as_people_and_spreadsheets_write_them(lab, tmp_path):
    path = tmp_path / "devices"
    path.write_text("New York\n")
    root = start_lone_root(lab, f"--expect={path}", f"--metrics={PORT}")
    first = root.ctl("faults")["nodes"][0]
    wanted = [(None, "New York"), (mac(10), None), (mac(11), "Washington, DC")]
    for content, encoding in (
        (f'# Ours\nNew York  # hub\n\n{mac(10).upper()}\n11, "Washington, DC"\nnew york', "utf-8"),
        (f'id,name,kind\r\n,New York,\r\n{mac(10)},,host\r\n{mac(11)},"Washington, DC",\r\n', "utf-8-sig"),
        (f'sep=;\nName;ID;Note\nNew York;;"a\nb"\n;{mac(10)}\nWashington, DC;{mac(11)}\n;;\n', "utf-8"),
        (f"id\tname\r\n\tNew York\r\n00-00-00-00-00-0a\t\r\n{mac(11)}\tWashington, DC\r\n", "utf-16"),
    ):
        path.write_bytes(content.encode(encoding))
        root.ctl("reload")
        assert missing(root) == wanted and root.ctl("faults")["nodes"][0] == first
    for content, complaint in {
        b"a\n00:00:00:00:0g:01\n": "line 2: '00:00:00:00:0g:01' is not an ID",
        b"Washington, DC\n": "put quotes around a name",
        b"Our devices\nid,name\n": "line 2: a heading must come first",
        b'"Denver\n': "never closed",
        b"M\xe1laga\n": "save the file as UTF-8",
    }.items():
        path.write_bytes(content)
        with pytest.raises(LabError, match=complaint):
            root.ctl("reload")
    assert missing(root) == wanted and Scrape(lab.core)("knit_root_node_missing", name="New York") == 1
    with pytest.raises(LabError, match="is only expected"):
        root.ctl("forget", "New York")


def test_the_inventory_is_safe_in_a_spreadsheet_and_can_be_expected(lab, tmp_path):
    names = ["core", '=cmd|"a",b', "printer #2"]
    path = tmp_path / "devices.csv"
    path.write_text("PRINTER\n1\n")
    topology = Topology(names, [Link((0, 1)), Link((0, 2))])
    network = start_hybrid(lab, topology, "switch", "host", "host", root=[f"--expect={path}"])
    root = network.root.program
    assert missing(root) == [(None, "PRINTER")]
    wait_until(lambda: len(node_events(root)) == 3, "every node to be in the history")
    network.kill(network.nodes[2])
    wait_until(lambda: f"host printer #2 ({mac(3)}) is down" in root.daemon.log(), "the loss to be logged")

    written = subprocess.run(
        root.ctl_argv("inventory", "--format=csv"), capture_output=True, check=True
    ).stdout
    rows = list(csv.DictReader(io.StringIO(written.decode(), newline="")))
    assert written.count(b"\r\n") == 5
    assert [(row["id"], row["name"], row["state"], row["attached_to"], row["port"]) for row in rows[1:]] == [
        (mac(2), "'" + names[1], "up", mac(1), "1"),
        (mac(3), names[2], "down", mac(1), "2"),
        ("", "PRINTER", "missing", "", ""),
    ]
    assert rows[2]["last_seen"] == root.ctl("inventory")["devices"][2]["last_seen"]
    path.write_bytes(written)
    other = start_lone_root(lab, f"--expect={path}")
    assert missing(other)[1:] == [(mac(2), names[1]), (mac(3), names[2]), (None, "PRINTER")]

    with pytest.raises(LabError, match="give table, json or csv"):
        run([find_program("knitctl"), "inventory", "--format=dot", "--ctl", str(root.control_path)])
    for node in network.nodes[:2]:
        with pytest.raises(LabError, match="only knit-root has the map"):
            node.program.ctl("faults")
