"""Random pipelines and frames give the same bytes on the same ports in Knit, its trace, and Open vSwitch."""

import collections
import json
import os
import random

import pytest
from conftest import MARKER, Rig, checked_lab
from peers import Wire, connect
from pipelines import random_frame, random_pipeline

from knit.lab.openvswitch import OpenVSwitch

FIRST_SEED = int(os.environ.get("KNIT_SEED", 0))
MARKER_FLOW = "priority=99,dl_type=0x88b5,actions=all,in_port"
FRAMES_AT_ONCE = 20


@pytest.fixture(scope="module")
def switches():
    with checked_lab() as lab:
        rig = Rig(lab, "--local-port=none", "--probe-interval=0")
        for n in 1, 2, 3:
            lab.add_link(f"o{n}", f"x{n}", rig.outside)
        ovs = OpenVSwitch(lab, ["o1", "o2", "o3"])
        wires = {n: Wire.open(lab, rig.outside, f"x{n}") for n in (1, 2, 3)}
        yield rig, ovs, wires


def outputs_of(wires, port, frames):
    """Two markers in turn, since a switch may reorder a burst."""
    outputs = collections.Counter()
    wires[port].send(*frames)
    for _ in range(2):
        wires[port].send(MARKER)
        outputs.update((n, frame) for n, wire in wires.items() for frame in iter(wire.receive, MARKER))
    return outputs


def traced_outputs(rig, port, frames):
    outputs = collections.Counter()
    with connect(rig.switch.control_path) as client, client.makefile() as replies:
        for frame in frames:
            client.sendall(
                json.dumps({"command": "trace", "arguments": [f"in_port={port}", frame.hex()]}).encode()
                + b"\n"
            )
            traced = json.loads(replies.readline())["result"]["outputs"]
            outputs.update((output["port"], bytes.fromhex(output["frame"])) for output in traced)
    return outputs


@pytest.mark.parametrize("seed", range(FIRST_SEED, FIRST_SEED + 20))
def test_knit_forwards_as_open_vswitch_does(switches, seed):
    (rig, ovs, ovs_wires), rng = switches, random.Random(seed)
    groups, flows = map("\n".join, random_pipeline(rng))
    flows += "\n" + MARKER_FLOW
    for command, text in ("del-flows", ""), ("del-groups", ""), ("add-groups", groups), ("add-flows", flows):
        rig.switch.ctl(command, *["-"] * bool(text), stdin=text)
        ovs.ofctl(command, *["-"] * bool(text), stdin=text)
    n_outputs = 0
    for batch in range(12):
        port, frames = 1 + batch % 3, [random_frame(rng, serial) for serial in range(FRAMES_AT_ONCE)]
        sent = outputs_of(rig.wires, port, frames)
        assert sent == traced_outputs(rig, port, frames)
        assert sent == outputs_of(ovs_wires, port, frames)
        n_outputs += sent.total()
    assert n_outputs > 0
