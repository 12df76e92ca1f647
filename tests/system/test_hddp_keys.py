"""HDDP with keys: forgeries, recordings and changes of key."""

import hmac
import json

import pytest
from hybrids import mapped_nodes, start_hybrid, wait_for_rounds
from peers import Wire
from scapy.layers.l2 import Ether

from knit.lab import CONTROLLER, LabError, find_program, wait_until
from knit.lab.namespace import run
from knit.scapy_hddp import HDDPSignature, HDDPTrailer

OLD, NEW = "an old key, long enough", "a new key, long enough"


class KeyFiles:
    def __init__(self, folder, name):
        self.paths = [folder / f"{name}{number}.key" for number in (1, 2)]
        self.options = [f"--hddp-key-file={path}" for path in self.paths]
        self.write(OLD, OLD)

    def write(self, *keys):
        """As an editor on Windows might, and so that no reader sees half of a file."""
        for path, key in reversed(list(zip(self.paths, keys))):
            path.with_suffix(".new").write_text(f"{key}\r\n", encoding="utf-16")
            path.with_suffix(".new").replace(path)


def drops(program, reason):
    return program.ctl("show")["hddp"]["drops"][reason]


def test_keys_change_on_a_running_network_with_no_frame_refused(lab):
    files = {kind: KeyFiles(lab.folder, kind) for kind in ("root", "knitd", "host")}
    options = {kind: each.options for kind, each in files.items()}
    network = start_hybrid(lab, "line:3", "switch", "knitd", "host", period=100, **options)
    root, programs = network.root.program, {node.kind: node.program for node in network.nodes}
    wait_for_rounds(root, 2)
    assert {link["source_port_name"] for link in root.ctl("topology")["links"]} == {"n1p1", "n2p2"}
    for keys in (OLD, NEW), (NEW, OLD), (NEW, NEW):
        for kind, each in files.items():
            each.write(*keys)
            programs[kind].ctl("reload")
            wait_for_rounds(root, 2)
    assert [programs[kind].ctl("agents")["hddp"]["drops"]["unauthentic"] for kind in files] == [0, 0, 0]
    network.wait_for_map()
    files["host"].write("short", NEW)
    with pytest.raises(LabError, match="fewer than 16 characters"):
        programs["host"].ctl("reload")
    files["host"].write(OLD, OLD)
    programs["host"].ctl("reload")
    wait_until(lambda: 3 not in mapped_nodes(root), "the host with the old key to leave the map")
    assert drops(programs["host"], "unauthentic") > 0


def test_forgeries_are_dropped_and_a_recording_keeps_no_device_on_the_map(lab):
    box, options = lab.add_namespace("box"), ["--protocols=hddp", *KeyFiles(lab.folder, "all").options]
    lab.add_link("r1", "eth0", box)
    near, far = (Wire.open(lab, *end) for end in [(lab.core, "r1"), (box, "eth0")])
    agent = lab.start_agent("knit-agent", "--id=0:0:0:0:0:2", "--name=true", *options, namespace=box)
    root = lab.start_agent("knit-root", "--id=0:0:0:0:0:1", "--iface=r1", "--period=100", *options)
    wait_until(lambda: 2 in mapped_nodes(root), "the device to be mapped")
    reply = next(frame for frame in iter(near.receive, None) if b"Knit" in frame)
    assert Ether(reply)[HDDPSignature].digest == hmac.digest(OLD.encode(), reply[:-16], "sha256")[:16]
    unsigned = Ether(reply)
    unsigned[HDDPTrailer].notes.pop()
    moved = reply[:11] + bytes([reply[11] ^ 1]) + reply[12:]
    far.send(reply.replace(b"true", b"fake"), unsigned, moved, reply + bytes.fromhex("630000"))
    wait_until(lambda: drops(root, "unauthentic") == 4, "the forgeries to be counted")
    assert mapped_nodes(root)[2]["name"] == "true"
    agent.daemon.stop()
    wait_until(lambda: far.send(reply) or 2 not in mapped_nodes(root), "the device to leave the map")
    assert drops(root, "stale") > 0


def test_the_application_signs_verifies_and_follows_its_key_files(lab):
    files, map_path = KeyFiles(lab.folder, "all"), lab.folder / "map.json"
    controller = lab.start_controller(
        "knit.apps.hddp",
        KNIT_HDDP_MAP=str(map_path),
        KNIT_HDDP_PERIOD_MS="100",
        KNIT_HDDP_KEY_FILE=":".join(map(str, files.paths)),
    )
    for number in 1, 2:
        lab.add_link(f"p{number}", f"a{number}")
    keyed = lab.start_agent("knit-agent", "--protocols=hddp", "--iface=a1", "--name=keyed", *files.options)
    lab.start_agent("knit-agent", "--protocols=hddp", "--iface=a2", "--name=stranger")
    lab.wait_for_controller(controller)
    lab.start_switch("--port=p1", "--port=p2", f"--controller={CONTROLLER}")

    def names():
        return [node["name"] for node in json.loads(map_path.read_text())["nodes"] if "name" in node]

    controller.wait_for_log("unauthentic")
    wait_until(lambda: names() == ["keyed"], "only the device with the key to be mapped")
    files.write(NEW, NEW)
    wait_until(lambda: not names(), "the device with the old key to leave the map")
    keyed.ctl("reload")
    wait_until(lambda: names() == ["keyed"], "it to return with the new key")


@pytest.mark.parametrize(
    "words, cause",
    [
        ("knit-agent --iface=a KEY", "HDDP, which is off"),
        ("knit-root --iface=a KEY", "HDDP, which is off"),
        ("knit-agent --protocols=hddp KEY KEY KEY KEY KEY", "at most 4"),
    ],
)
def test_a_bad_use_of_keys_names_its_cause(tmp_path, words, cause):
    program, *options = words.replace("KEY", KeyFiles(tmp_path, "key").options[0]).split()
    with pytest.raises(LabError, match=cause):
        run([find_program(program), *options])
