"""Switches that offload, and the model NIC of tests/model."""

import collections
import ctypes
import itertools
import json
import mmap
import socket

from conftest import Rig
from peers import connect

from knit.lab import wait_until

CALLS = ["validate", "create", "destroy", "query", "flush"]
ACTIONS = {"JUMP": 3, "MARK": 4, "COUNT": 8}  # as rte_flow.h numbers them
ALL_PORTS = 0b111
PROFILES = ["i40e", "ice", "iavf", "ixgbe", "ixgbevf", "mlx5", "bnxt", "virtio", "ena"]
WITH_EMBEDDED_SWITCH = ["ideal", "mlx5", "bnxt"]
NICS = [f"dpdk:net_pcap{n},iface=" for n in range(3)]
FAILOVER = "group_id=1,type=ff,bucket=watch_port:2,output:2,bucket=watch_port:3,output:3"


class PerCall(ctypes.Structure):
    _fields_ = [(call, ctypes.c_uint32) for call in CALLS]


class Panel(ctypes.Structure):
    """As in tests/model/model.h."""

    _fields_ = [
        ("profile", ctypes.c_char * 16),
        *(
            (name, ctypes.c_uint32)
            for name in ("capacity", "n_priorities", "switched_ports", "marking_ports")
        ),
        ("refused_actions", ctypes.c_uint32 * 4),
        ("fails_every", PerCall),
        *((name, ctypes.c_uint32) for name in ("granted_queues", "granted_mtu", "is_untrusted", "hoards")),
        *((name, ctypes.c_uint32) for name in ("ports_to_fail", "ports_to_fail_silently", "absent_ports")),
        ("n_calls", PerCall),
        *(
            (name, ctypes.c_uint32)
            for name in ("n_rules", "ports_down", "n_segmented", "n_summed", "n_starts")
        ),
    ]

    @classmethod
    def in_file(cls, path, profile="ideal", refuses=(), **settings):
        usual = {
            "capacity": 1000,
            "n_priorities": 16,
            "granted_queues": 16,
            "granted_mtu": 9999,
            "marking_ports": ALL_PORTS,
        }
        usual["switched_ports"] = ALL_PORTS if profile in WITH_EMBEDDED_SWITCH else 0
        path.write_bytes(bytes(cls(profile.encode(), **usual | settings)))
        with path.open("r+b") as file:
            panel = cls.from_buffer(mmap.mmap(file.fileno(), 0))
        panel.refused_actions[0] = sum(1 << ACTIONS[name] for name in refuses)
        return panel


class CountingRig(Rig):
    """Knows from the counters how many frames to expect, since a marker could overtake a device's."""

    panel = None  # of a model NIC

    def __init__(self, lab, *options, kinds=("", "", ""), **settings):
        super().__init__(lab, "--local-port=none", "--probe-interval=0", *options, kinds=kinds, **settings)
        self.kinds = kinds
        self.control = lab.cleanup.enter_context(connect(self.switch.control_path))
        self.replies = lab.cleanup.enter_context(self.control.makefile())
        self.n_collected = collections.Counter()

    def ask(self, command, *arguments, **members):
        """What knitctl would be told, without the time that it takes to start."""
        self.control.sendall(
            json.dumps({"command": command, "arguments": arguments, **members}).encode() + b"\n"
        )
        return json.loads(self.replies.readline())

    def ctl(self, command, *arguments, **members):
        reply = self.ask(command, *arguments, **members)
        assert "error" not in reply, reply
        return reply["result"]

    def dump(self, command):
        with connect(self.switch.control_path) as client, client.makefile() as replies:
            client.sendall(json.dumps({"command": command}).encode() + b"\n")
            lines = iter(lambda: json.loads(replies.readline()), None)
            return [line["item"] for line in itertools.takewhile(lambda line: "item" in line, lines)]

    def add_flows(self, *flows):
        for flow in flows:
            self.ctl("add-flow", flow)

    def counts(self, name):
        return {port["number"]: port[name] for port in self.ctl("counters")["ports"]}

    def received_on(self, number):
        return self.counts("rx_packets")[number]

    def collect(self):
        self.others = self.channel.barrier()
        frames = {}
        for number, n_sent in self.counts("tx_packets").items():
            if n_new := n_sent - self.n_collected[number]:
                frames[number] = [self.wires[number].receive() for _ in range(n_new)]
            self.n_collected[number] = n_sent
        return frames

    def forget_sent(self):
        """For when the test has read the wires itself."""
        self.channel.barrier()
        self.n_collected = collections.Counter(self.counts("tx_packets"))

    def set_link(self, number, up):
        """The wire's socket outlasts the cut, and has only to forget it."""
        self.outside.set_link(f"w{number}", up)
        wait_until(lambda: self.ctl("show")["ports"][number - 1]["live"] == up, "the switch to notice")
        self.wires[number].socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)

    def states(self):
        """Of the flows, by their priorities: how each is offloaded, or why it is not."""
        return {
            flow["priority"]: flow["offload"]["reason"] if state == "software" else state
            for flow in self.dump("dump-flows")
            for state in [flow["offload"]["state"]]
        }

    def n_offloaded(self):
        return self.ctl("offload")["packets"]["offloaded"]

    def forward_offloaded(self, *frames, port=1):
        before = self.n_offloaded()
        sent = self.forward(*frames, port=port)
        assert self.n_offloaded() == before + len(frames)
        return sent

    def forward_in_software(self, *frames, port=1):
        before = self.n_offloaded()
        sent = self.forward(*frames, port=port)
        assert self.n_offloaded() == before
        return sent

    def clear(self):
        for command in "del-flows", "del-groups", "del-meters":
            self.ctl(command)
        self.collect()


def broadcast(frame):
    """ENA takes no frame for another station."""
    return b"\xff" * 6 + bytes(frame)[6:]


def xdp_rig(lab, *options):
    return CountingRig(lab, "--offload=xdp", *options)


def model_rig(lab, *options, kinds=NICS, mtu=1500, **model):
    panel = Panel.in_file(lab.folder / "panel", **model)
    wrapper = ["env", f"KNIT_MODEL_PANEL={lab.folder / 'panel'}"]
    options = *options, "--eal=--no-huge -m 768"
    rig = CountingRig(lab, *options, kinds=kinds, mtu=mtu, program="knitd-on-model", wrapper=wrapper)
    rig.panel = panel
    return rig


def nic_rig(lab, *options, **model):
    return model_rig(lab, "--offload=rte_flow", *options, **model)


RIGS = {"xdp": xdp_rig, "nic": nic_rig}
