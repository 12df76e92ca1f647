"""Knit and Open vSwitch side by side. Everything is done to both, and they must answer alike."""

import collections
import json
import re
import struct

from compared_switch import ComparedSwitch, Output, finish_ofctls, flow_mod, flows_in, goto, of15, packet_out
from conftest import MARKER, Rig
from extension_actions import LEARN_GATE, LEARNED_GATE, METER, PORTS
from os_ken.ofproto import ofproto_v1_5 as ofp
from peers import Wire, connect
from pipeline_traits import PLAIN_VERSION

from knit.lab.openvswitch import OpenVSwitch

MOST_RESUMES, MOST_SHOWN = 100, 8
# After a packet-out, Open vSwitch gives every output to the controller the reason for packet-outs.
AFTER_PACKET_OUT = dict.fromkeys(
    [ofp.OFPR_TABLE_MISS, ofp.OFPR_APPLY_ACTION, ofp.OFPR_ACTION_SET, ofp.OFPR_GROUP], ofp.OFPR_PACKET_OUT
)
IDLE_METER = f"meter={METER},pktps,burst,band=type=drop,rate=1000000,burst_size=100000"
EMPTY_TABLES = (
    flow_mod(ofp.OFPFC_DELETE, ofp.OFPTT_ALL),
    of15(ofp.OFPT_GROUP_MOD, struct.pack("!H2xI4xI", ofp.OFPGC_DELETE, ofp.OFPG_ALL, 0xFFFFFFFF)),
)


class Mismatch(AssertionError):
    pass


def start_open_vswitch(lab, outside):
    for n in PORTS:
        lab.add_link(f"o{n}", f"x{n}", outside)
    ovs = OpenVSwitch(lab, [f"o{n}" for n in PORTS])
    ovs.vsctl("set bridge br0 other_config:controller-queue-size=512")
    # Otherwise it runs, and counts, the later actions for both answers.
    ovs.appctl("dpif/set-dp-features br0 check_pkt_len false")
    return ovs, {n: Wire.open(lab, outside, f"x{n}") for n in PORTS}


class SwitchPair:
    """It prints each step, for pytest to show after a mismatch."""

    def __init__(self, lab):
        rig = Rig(lab, "--local-port=none", "--probe-interval=0")
        rig.channel.close()
        self.ovs, ovs_wires = start_open_vswitch(lab, rig.outside)
        self.knit = ComparedSwitch(lab, rig.switch.openflow_path, rig.wires)
        self.switches = self.knit, ComparedSwitch(lab, self.ovs.openflow_path, ovs_wires)
        self.ovs.ofctl("set-frags", "nx-match")
        self.control = lab.cleanup.enter_context(connect(rig.switch.control_path))
        self.replies = lab.cleanup.enter_context(self.control.makefile())
        self.path = lab.folder / "changes"
        self.frames = []
        self.n_compared = collections.Counter()
        self.ofctl("OpenFlow13", "add-meter", IDLE_METER)

    def ofctl(self, *words):
        return finish_ofctls([switch.start_ofctl(*words) for switch in self.switches])

    def apply(self, *messages):
        for switch in self.switches:
            switch.apply(*messages)

    def ask_knit(self, command, *arguments):
        self.control.sendall(json.dumps({"command": command, "arguments": arguments}).encode() + b"\n")
        return json.loads(self.replies.readline())["result"]

    def reset(self, frames):
        self.frames = frames
        for switch in self.switches:
            switch.discard_backlog()
        self.apply(*EMPTY_TABLES)

    def change(self, version, lines, prefers_bundle=True):
        """A bundle empties Knit's cache. Single flow-mods void only the paths that they concern."""
        command, has_groups = "bundle", any(line.startswith("group ") for line in lines)
        if version == PLAIN_VERSION or not (prefers_bundle or has_groups):
            command, lines = "add-flows", [line.removeprefix("flow ") for line in lines]
        print(f"ovs-ofctl -O {version} {command}:", *lines, sep="\n")
        self.path.write_text("\n".join(lines))
        self.ofctl(version, command, str(self.path))

    def open_gate(self, chosen):
        """Shuts the other one."""
        print(f"Table {chosen} now goes to table {chosen + 1}")
        gates = LEARN_GATE, LEARNED_GATE
        self.apply(*(flow_mod(ofp.OFPFC_ADD, gate, goto(gate + 1) * (gate == chosen)) for gate in gates))

    def explain(self, results, port):
        """Prints both switches' traces of a frame that gave rise to one of these."""
        for serial in [found[0] for each in results if (found := re.search(rb"#\d\d", each.frame))][:1]:
            frame = next(each for each in self.frames if serial in each).hex()
            print(f"Frame {serial.decode()} on port {port}: {frame}")
            print(self.ovs.appctl(f"ofproto/trace br0 in_port={port} {frame}"))
            for step in self.ask_knit("trace", f"in_port={port}", frame)["steps"]:
                print("  " * step["depth"] + step["text"])

    def assert_same(self, what, one, other, port=None, names=("Knit", "Open vSwitch")):
        if one == other:
            return
        lines, extras = [f"{what} differ"], (one - other, other - one)
        for name, extra in zip(names, extras):
            lines += [f"only {name}, {extra[each]}x: {each}" for each in sorted(extra, key=str)[:MOST_SHOWN]]
        if port:
            self.explain([*extras[0], *extras[1]], port)
        raise Mismatch("\n".join(lines))

    def settle(self, what, port, results):
        """Compares, and then resumes paused packets until there are no more."""
        for _ in range(MOST_RESUMES):
            self.assert_same(what, *results, port)
            for each, count in results[0].items():
                self.n_compared[each.kind] += count
            if not self.knit.paused:
                return
            for switch in self.switches:
                switch.resume()
            what, results = "The results of resuming", [switch.until_marker() for switch in self.switches]
        raise Mismatch("a packet pauses for ever")

    def send(self, port):
        """Returns what came out before any resume."""
        print(f"Frames on port {port}")
        for switch in self.switches:
            switch.wires[port].send(*self.frames, MARKER)
        results = [switch.until_marker() for switch in self.switches]
        self.knit.wires[port].send(MARKER)  # a second one, since Knit may reorder a burst
        results[0] += self.knit.until_marker()
        self.settle("The results of frames", port, results)
        return results[0]

    def send_packet_outs(self, port, fields, action_lists):
        """Each list of actions in turn for all frames."""
        print(f"Packet-outs from port {port}, with the fields '{fields.hex()}'")
        messages = [packet_out(frame, port, fields, each) for each in action_lists for frame in self.frames]
        for switch in self.switches:
            switch.reasons = AFTER_PACKET_OUT
            switch.channel.send(*messages, packet_out(MARKER, port))
        self.settle("The results of packet-outs", port, [switch.until_marker() for switch in self.switches])

    def compare_traces(self, port, results):
        traced = collections.Counter(
            Output(bytes.fromhex(output["frame"]), output["port"])
            for frame in self.frames
            for output in self.ask_knit("trace", f"in_port={port}", frame.hex())["outputs"]
            if output["port"] in PORTS
        )
        sent = collections.Counter({each: n for each, n in results.items() if isinstance(each, Output)})
        self.assert_same("Traces and outputs", traced, sent, port, names=("traced", "sent"))

    def compare_groups(self, with_totals, with_bytes):
        counters = (switch.group_counters(with_totals, with_bytes) for switch in self.switches)
        self.assert_same("The counters of groups", *counters)

    def compare_flows(self, version, with_bytes=True):
        """Returns the flows, with their counters."""
        flows = [flows_in(dump, with_bytes) for dump in self.ofctl(version, "dump-flows")]
        self.assert_same(f"The dumps of flows in {version}", *flows)
        return flows[0]
