"""Knit or Open vSwitch, driven in the same way over lasting connections, and what comes out of it."""

import collections
import contextlib
import re
import select
import struct
import subprocess
from typing import NamedTuple

from conftest import MARKER
from os_ken.ofproto import ofproto_v1_3 as ofp
from peers import Channel, connect, message

from knit.lab.namespace import PATIENCE_SECONDS, run

VERSION = 6  # OpenFlow 1.5
NICIRA, SET_PACKET_IN_FORMAT, RESUME, PACKET_IN2 = 0x2320, 16, 28, 30
PACKET, TABLE, COOKIE, REASON, METADATA, USERDATA, CONTINUATION = 0, 3, 4, 5, 6, 7, 8
IN_PORT, TUNNEL_ID, XREG0 = 0x80000004, 0x80004C08, 0x80010008
SET_ASYNC, PACKET_IN_MASTER = 28, 1
TO_TABLE = struct.pack("!HHI8x", ofp.OFPAT_OUTPUT, 16, ofp.OFPP_TABLE)
MARKER_FLOW = "priority=999,dl_type=0x88b5,actions=output:1,output:2,output:3,in_port,controller"


def of15(kind, body=b""):
    return message(kind, body, VERSION)


def nicira(subtype, body):
    return of15(ofp.OFPT_EXPERIMENTER, struct.pack("!II", NICIRA, subtype) + body)


def match_of(fields=b""):
    return struct.pack("!HH", 1, 4 + len(fields)) + fields + bytes(-(4 + len(fields)) % 8)


def flow_mod(command, table, instructions=b""):
    fixed = struct.pack("!16xBB6x3I4x", table, command, ofp.OFP_NO_BUFFER, ofp.OFPP_ANY, ofp.OFPG_ANY)
    return of15(ofp.OFPT_FLOW_MOD, fixed + match_of() + instructions)


def goto(table):
    return struct.pack("!HHB3x", ofp.OFPIT_GOTO_TABLE, 8, table)


def resubmit(table):
    return struct.pack("!HHIHHB3x", ofp.OFPAT_EXPERIMENTER, 16, NICIRA, 14, 0xFFF8, table)


def packet_out(frame, port, fields=b"", actions=TO_TABLE):
    match = match_of(struct.pack("!II", IN_PORT, port) + fields)
    return of15(
        ofp.OFPT_PACKET_OUT, struct.pack("!IH2x", ofp.OFP_NO_BUFFER, len(actions)) + match + actions + frame
    )


def split_fields(data):
    """Without masks, by which Open vSwitch leaves out half of an xreg if that is zero."""
    while data:
        yield f"{int.from_bytes(data[:3]) & ~1:x}={data[4 : 4 + (data[3] >> (data[2] & 1))].hex()}"
        data = data[4 + data[3] :]


class PacketIn(NamedTuple):
    frame: bytes
    reason: int
    table: int
    cookie: str
    fields: tuple
    userdata: str
    is_paused: bool

    @classmethod
    def parse(cls, data):
        found = {}
        while data:
            kind, size = struct.unpack_from("!HH", data)
            found[kind], data = data[4:size], data[size + -size % 8 :]
        return cls(
            found[PACKET],
            found[REASON][0],
            found[TABLE][0],
            found.get(COOKIE, b"")[-8:].hex(),
            tuple(sorted(split_fields(found[METADATA]))),
            found.get(USERDATA, b"").hex(),
            CONTINUATION in found,
        )

    @property
    def kind(self):
        return "pause" if self.is_paused else "packet-in"

    def __str__(self):
        details = ", ".join(f"{name}={getattr(self, name)}" for name in self._fields[1:-1])
        return f"{self.kind} with {details}: {self.frame.hex()}"


class Output(NamedTuple):
    frame: bytes
    port: int

    kind = "output"

    def __str__(self):
        return f"output to {self.port}: {self.frame.hex()}"


class ComparedSwitch:
    """Each request has its own method to wait for the result, so that two switches can work at once."""

    def __init__(self, lab, openflow_path, wires):
        self.target, self.wires = f"unix:{openflow_path}", wires
        self.channel = lab.cleanup.enter_context(
            contextlib.closing(Channel(connect(openflow_path), greet=False))
        )
        self.channel.is_recorded = False
        self.paused = []
        self.n_resumes = 0  # of the packets that are under way
        self.reasons = {}  # that stand for others
        self.apply(
            of15(ofp.OFPT_HELLO),
            of15(ofp.OFPT_SET_CONFIG, struct.pack("!HH", 0, ofp.OFPCML_NO_BUFFER)),
            nicira(SET_PACKET_IN_FORMAT, struct.pack("!I", 2)),
            of15(SET_ASYNC, struct.pack("!HHI", PACKET_IN_MASTER, 8, 0x3F)),
        )

    def read_until(self, kind):
        while (data := self.channel.read_bytes())[1] != kind:
            assert data[1] != ofp.OFPT_ERROR, run(["ovs-ofctl", "ofp-print", data.hex()])
            assert data[1] != ofp.OFPT_EXPERIMENTER, f"a late packet-in: {PacketIn.parse(data[16:])}"
            if data[1] == ofp.OFPT_ECHO_REQUEST:
                self.channel.send(of15(ofp.OFPT_ECHO_REPLY, data[8:]))
        return data

    def apply(self, *messages):
        self.channel.send(*messages, of15(ofp.OFPT_BARRIER_REQUEST))
        self.read_until(ofp.OFPT_BARRIER_REPLY)

    def discard_backlog(self):
        """Of a seed that has failed, so that the next does not."""
        self.paused, self.n_resumes, self.reasons = [], 0, {}
        self.channel.send(of15(ofp.OFPT_BARRIER_REQUEST))
        while self.channel.read_bytes()[1] != ofp.OFPT_BARRIER_REPLY:
            pass
        for wire in self.wires.values():
            while select.select([wire.socket], [], [], 0)[0]:
                wire.receive()

    def start_ofctl(self, version, command, *arguments):
        argv = [
            "ovs-ofctl",
            "--no-names",
            f"--timeout={PATIENCE_SECONDS}",
            "-O",
            version,
            command,
            self.target,
        ]
        return subprocess.Popen(
            [*argv, *arguments], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
        )

    def until_marker(self):
        """Counts the frames and packet-ins that come before the marker's. Keeps the paused ones for later."""
        seen = collections.Counter()
        while True:
            data = self.read_until(ofp.OFPT_EXPERIMENTER)[16:]
            if (packet_in := PacketIn.parse(data)).frame == MARKER:
                break
            packet_in = packet_in._replace(reason=self.reasons.get(packet_in.reason, packet_in.reason))
            # Open vSwitch names the outermost flow in a pause, and none after a second pause.
            if packet_in.is_paused or self.n_resumes > 1:
                packet_in = packet_in._replace(table=0, cookie="")
            seen[packet_in] += 1
            if packet_in.is_paused:
                self.paused.append((packet_in, data))
        for port, wire in self.wires.items():
            seen.update(Output(frame, port) for frame in iter(wire.receive, MARKER))
        self.n_resumes *= bool(self.paused)
        return seen

    def resume(self):
        self.n_resumes += 1
        self.channel.send(*(nicira(RESUME, data) for _, data in sorted(self.paused)), packet_out(MARKER, 1))
        self.paused = []

    def group_counters(self, with_totals, with_bytes):
        """For each group, its ID, its packets and bytes and then those of its buckets."""
        self.channel.send(
            of15(ofp.OFPT_MULTIPART_REQUEST, struct.pack("!H6xI4x", ofp.OFPMP_GROUP, ofp.OFPG_ALL))
        )
        data, counters = self.read_until(ofp.OFPT_MULTIPART_REPLY)[16:], collections.Counter()
        while data:
            size, number = struct.unpack_from("!H2xI", data)
            pairs = data[16:32] * with_totals + data[40:size]
            counters[number, *struct.iter_unpack("!QQ" if with_bytes else "!Q8x", pairs)] = 1
            data = data[size:]
        return counters


def finish_ofctls(processes):
    texts = [process.communicate()[0] for process in processes]
    for process, text in zip(processes, texts):
        assert process.returncode == 0, f"{' '.join(process.args)}: {text}"
    return texts


def flows_in(dump, with_bytes):
    """Without the marker's flow, and without what depends on the time."""
    assert "error" not in dump, dump
    timeless = re.sub(r" (duration|idle_age|hard_age)=[^,]*,", "", dump)
    timeless = timeless if with_bytes else re.sub(r" n_bytes=\d+,", "", timeless)
    lines = [line.strip() for line in timeless.splitlines()]
    return collections.Counter(line for line in lines if "actions=" in line and "dl_type=0x88b5" not in line)
