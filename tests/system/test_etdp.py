"""eTDP on the wire: real daemons, a neighbour played with scapy, and the dissectors."""

import random
import select

import pytest
from healing import wait_for_agent_port, wait_for_drops
from peers import Wire
from scapy.layers.l2 import Ether
from scapy.packet import Raw
from scapy.utils import RawPcapWriter

from knit.lab import find_program, wait_until
from knit.lab.namespace import LabError, run
from knit.lab.network import Network
from knit.lab.switch import CHECKOUT
from knit.scapy_layers import (
    ETDP,
    ETHERTYPE,
    GROUP_MAC,
    PDUS,
    TLV,
    AddressedStamp,
    AttachedDevice,
    DeviceAddress,
    Fragment,
    LinkFlags,
    NodeAddress,
    NodeName,
    PortDetails,
    Probe,
    LinkDelay,
    MapExchange,
    Move,
    NeighbourID,
    NeighbourPort,
    NodeID,
    NodePort,
    Parcel,
    Position,
    Record,
    Segment,
    Signature,
    Stamp,
)
from knit.topology import load_topology

pytestmark = pytest.mark.core

KEY = b"sixteen or more characters"
STRANGER, DAEMON = "02:00:00:00:00:99", "02:00:00:00:00:01"
ETHER = Ether(src=STRANGER, dst=GROUP_MAC, type=ETHERTYPE)
ROOT_RANK = 1 << 62


class Neighbour:
    """Plays the node at the other end of a daemon's port."""

    def __init__(self, lab, interface, key=None):
        self.wire = Wire.open(lab, lab.core, interface)
        self.key, self.serial, self.last = key, 0, Stamp(nonce=0, serial=0)

    def build(self, pdu, *tlvs, flags="wants_answer"):
        self.serial += 1
        stamp = Stamp(
            flags=flags, node=STRANGER, serial=self.serial, peer_nonce=self.last.nonce, heard=self.last.serial
        )
        frame = ETDP(pdu=pdu, tlvs=[stamp, *tlvs])
        return bytes(ETHER / (frame.signed(self.key) if self.key else frame))

    def send(self, pdu, *tlvs, **settings):
        self.wire.send(frame := self.build(pdu, *tlvs, **settings))
        return frame

    def expect(self, pdu):
        while ETDP not in (frame := Ether(self.wire.receive())) or PDUS[frame[ETDP].pdu] != pdu:
            pass
        self.last = frame[Stamp]
        return frame[ETDP]


def as_root(root=STRANGER, rank=ROOT_RANK):
    return Position(flags="attached", root=root, root_boot=1, rank=rank, period_ms=3_600_000)


@pytest.fixture
def key_file(lab):
    (lab.folder / "key").write_bytes(b"\xef\xbb\xbf" + KEY + b"\r\n")
    return f"--key-file={lab.folder}/key"


def start_alone(lab, program, *options, key=None):
    lab.add_link("p1", "w1")
    neighbour = Neighbour(lab, "w1", key)
    if program == "knitd":
        return lab.start_switch("--port=xdp:p1", "--protocols=etdp", f"--id={DAEMON}", *options), neighbour
    return lab.start_agent(program, "--iface=p1", f"--id={DAEMON}", *options), neighbour


def test_a_node_joins_the_first_root_reports_as_a_leaf_and_skips_unknown_tlvs(lab):
    agent, neighbour = start_alone(lab, "knit-agent")
    neighbour.send("topoRequest", TLV(type=200, value=b"from a later release"), as_root())
    echo = neighbour.expect("echoReply")
    assert (echo.indicator, echo[NodeID].id, echo[NodePort].port) == ("set", DAEMON, 1)
    report = neighbour.expect("topoReply")
    assert (report.indicator, report[Record].parent_port, report[NeighbourID].id) == ("set", 1, STRANGER)
    assert neighbour.expect("topoReply")[Record].version == report[Record].version  # until it is answered
    assert {"role": "leaf", "root": STRANGER, "period_ms": 3_600_000}.items() <= agent.ctl("agents").items()


def report_of(node, *links, **fields):
    tlvs = [NodeID(id=node), Record(root=DAEMON, **fields)]
    for port, neighbour, neighbour_port in links:
        tlvs += [
            NodePort(port=port),
            NeighbourID(id=neighbour),
            NeighbourPort(port=neighbour_port),
            LinkDelay(delay=7, subtype=2),
        ]
    return tlvs


def test_a_root_joins_the_parts_of_a_record_ignores_old_versions_and_ages_nodes_out(lab):
    root, neighbour = start_alone(lab, "knit-root")
    far = "02:00:00:00:00:aa"
    neighbour.expect("topoRequest")
    position = Position(flags="attached+child", root=DAEMON, rank=ROOT_RANK + 1)
    lasting = {"version": 5, "parts": 2, "parent_port": 1, "period_ms": 3_600_000}
    neighbour.send("topoReply", position, *report_of(STRANGER, (2, far, 1), part=1, **lasting))
    neighbour.send("topoReply", position, *report_of(STRANGER, (1, DAEMON, 1), part=0, **lasting))
    neighbour.send("topoReply", position, *report_of(STRANGER, version=4))
    events = lab.spawn(root.ctl_argv("events"))
    events.wait_for_log("start")
    neighbour.send("topoReply", position, *report_of(far, (1, STRANGER, 2), parent_port=1, period_ms=100))
    events.wait_for_log(
        f"link-added source={STRANGER} target={far} source_port=2 target_port=1 delay_us=7000"
    )
    events.wait_for_log(f"node-removed id={far}")


@pytest.mark.parametrize("program", ["knit-agent", "knit-root", "knitd"])
def test_truncated_oversized_and_mangled_frames_are_counted_and_do_no_harm(lab, program):
    daemon, neighbour = start_alone(lab, program)
    lab.core.ip("link set p1 mtu 1600", "link set w1 mtu 1600")
    wait_for_agent_port(daemon, 1, state="standby")
    whole = neighbour.build("topoReply", as_root(), *report_of(STRANGER, (1, DAEMON, 1)))
    bad = [whole[:size] for size in range(14, len(whole))] + [whole.ljust(1600, b"\0")]
    bad += [neighbour.build("topoRequest", as_root(rank=rank)) for rank in (0, (1 << 64) - 1)]
    bad += [
        neighbour.build("topoRequest"),
        neighbour.build("topoReply", as_root(), *report_of(STRANGER, part=1)),
    ]
    bad += [neighbour.build("topoReply", as_root(), *report_of(STRANGER, *[(1, DAEMON, 1)] * 33))]
    neighbour.wire.send(*bad)
    wait_for_drops(daemon, "malformed", len(bad))
    assert daemon.port(1, "agents")["neighbour"] is None
    chance = random.Random(1)
    routed = [
        Segment(flags="opens", node=STRANGER) / Raw(bytes(50)),
        Move(node=DAEMON),
        MapExchange(tlvs=report_of(STRANGER)),
    ]
    samples = [
        whole,
        *(
            neighbour.build("parcel", Parcel(flags="traced", kind=kind) / routed[min(kind, 3) - 1])
            for kind in range(1, 5)
        ),
    ]
    neighbour.send("topoRequest", as_root())
    for serial in range(100, 2000):
        frame = bytearray(chance.choice(samples))
        frame[38:44] = serial.to_bytes(6)
        for _ in range(3):
            frame[chance.randrange(58, len(frame))] = chance.choice([0, 1, 255, chance.randrange(256)])
        neighbour.wire.send(frame)
    wait_until(lambda: sum(daemon.ctl("agents")["received"].values()) > 500, "the frames to be read")
    assert program != "knitd" or daemon.ctl("counters")["drops"]["table_miss"] == 0


def test_a_forged_serial_does_not_shut_the_neighbour_out_for_good(lab):
    agent, neighbour = start_alone(lab, "knit-agent")
    neighbour.serial = 1 << 47
    neighbour.send("topoRequest", as_root())
    neighbour.expect("echoReply")
    neighbour.serial = 0
    wait_for_agent_port(agent, 1, neighbour=None)
    for answer in "challenge", "echoReply":
        neighbour.send("topoRequest", as_root())
        neighbour.expect(answer)
    assert agent.ctl("agents")["root"] == STRANGER


def test_a_routed_message_that_was_overtaken_is_passed_on_once(lab):
    agent, neighbour = start_alone(lab, "knit-agent")
    neighbour.send("topoRequest", as_root())
    neighbour.expect("echoReply")
    first, second, third = (
        neighbour.build("parcel", Parcel(ahead=[1]) / Move(port=n), flags=0) for n in (1, 2, 3)
    )
    neighbour.wire.send(second, first, first, second, third)
    assert [neighbour.expect("parcel")[Move].port for _ in range(3)] == [2, 1, 3]
    assert agent.ctl("agents")["drops"]["stale"] == 2


def test_a_flood_is_cut_to_the_port_s_rate(lab):
    agent, neighbour = start_alone(lab, "knit-agent")
    frame = neighbour.build("topoRequest")

    def is_limited():
        neighbour.wire.send(*[frame] * 10000)
        return agent.ctl("agents")["drops"]["over_rate"]

    wait_until(is_limited, "the limit to apply")


def test_with_a_key_only_signed_and_fresh_frames_count(lab, key_file):
    agent, neighbour = start_alone(lab, "knit-agent", key_file, key=KEY)
    for neighbour.key in None, KEY + b"?":
        neighbour.send("topoRequest", as_root())
    wait_for_drops(agent, "unauthentic", 2)
    neighbour.key = KEY
    recorded = [neighbour.send("topoRequest", as_root())]
    challenge = neighbour.expect("challenge")
    assert challenge[Signature].value == challenge.signed(KEY)[Signature].value
    assert agent.ctl("agents")["root"] is None
    recorded.append(neighbour.send("topoRequest", as_root()))
    neighbour.expect("echoReply")
    neighbour.send("topoUpdate", Position())
    wait_until(lambda: agent.ctl("agents")["root"] is None, "the node to be an orphan")
    neighbour.wire.send(*recorded)
    wait_for_drops(agent, "stale", 2)
    assert agent.ctl("agents")["root"] is None

    assert agent.daemon.stop() == 0
    agent = lab.start_agent("knit-agent", "--iface=p1", f"--id={DAEMON}", key_file)
    neighbour.wire.send(*recorded)
    wait_for_drops(agent, "unproven", 2)
    assert agent.port(1, "agents")["neighbour"] is None


@pytest.mark.parametrize("program", ["knit-agent", "knitd"])
def test_an_edge_port_ignores_a_false_root(lab, program):
    daemon, neighbour = start_alone(lab, program, "--edge=p1")
    neighbour.send("topoRequest", as_root())
    wait_for_drops(daemon, "edge_port", 1)
    status = daemon.ctl("agents")
    assert (status["root"], status["ports"][0]["state"], sum(status["sent"].values())) == (None, "edge", 0)


def test_a_pattern_covers_ports_that_are_added_later(lab):
    switch = lab.start_switch("--protocols=etdp", "--edge=vm*", "--bfd=up?")
    for name in "vm1", "up1", "other":
        switch.ctl("add-port", f"tap:{name}")
    wait_for_agent_port(switch, 1, state="edge", bfd=None)
    wait_for_agent_port(switch, 2, state="dead", bfd="down")
    wait_for_agent_port(switch, 3, state="standby", bfd=None)


def test_a_node_that_a_false_root_has_lured_to_a_low_rank_still_joins_the_true_one(lab):
    lab.add_link("p2", "r1")
    agent, neighbour = start_alone(lab, "knit-agent", "--iface=p2")
    neighbour.send("topoRequest", as_root(rank=1 << 48))
    neighbour.expect("echoReply")
    lab.start_agent("knit-root", "--iface=r1", "--id=02:00:00:00:00:02")
    lab.core.set_link("w1", False)
    wait_until(lambda: agent.ctl("agents")["root"] == "02:00:00:00:00:02", "the true root")


def record_every_kind(lab, key_file):
    """From the middle link of: root, agent, switch, root."""
    kinds = {0: "root", 1: "agent", 3: "root"}
    network = Network(lab, load_topology("line:4"), kinds, [key_file, "--bfd-interval=0"])
    network.kind_options["root"] = ["--period=500"]
    network.kind_options["switch"] = ["--controller=inband", f"--name={'long' * 15}"]
    _, agent, switch, _ = network.nodes
    frames, kinds_seen = [], set()
    wires = [Wire.open(lab, node.namespace, node.interface(port)) for node, port in ((agent, 2), (switch, 1))]

    def wait_for(*wanted):
        def is_recorded():
            for wire in select.select([wire.socket for wire in wires], [], [], 0)[0]:
                frames.append(wire.recv(2000))
                layer = Ether(frames[-1])[ETDP]
                kind = layer[Parcel].sprintf("%kind%") if Parcel in layer else PDUS[layer.pdu]
                kinds_seen.add(f"{kind} with records" if Record in layer else kind)
            return kinds_seen.issuperset(wanted)

        wait_until(is_recorded, f"frames of the kinds {wanted}")

    network.start(*network.nodes[:3])
    wait_for(
        "topoUpdate", "challenge", "topoRequest", "echoReply", "topoReply with records", "ack", "segment"
    )
    network.start()
    wait_for("map request", "map reply with records")
    network.cut(network.cables[2])
    wait_for("replyUpdate with records")
    agent.namespace.ip(f"link set {agent.interface(2)} mtu 256")
    wait_for("fragment")
    wires[0].send(
        bytes(ETHER / ETDP(pdu="ack", tlvs=[AddressedStamp(node=STRANGER), Position()]).signed(KEY))
    )
    wait_for("rollCall")
    return frames


def test_wireshark_and_scapy_read_every_kind_of_frame_that_daemons_send(lab, key_file):
    move = ETDP(pdu="parcel", tlvs=[Stamp(), Parcel(ahead=[4, 5]) / Move(node=DAEMON, port=9)])
    probe = ETDP(pdu="probe", tlvs=[AddressedStamp(to_port=3), Probe(mtu=576) / bytes(9)])
    command = ETDP(pdu="parcel", tlvs=[Stamp(), Parcel(kind="command") / Segment() / b"{}"])
    device = AttachedDevice(device_name=b"sensor", addresses=[DeviceAddress(address=bytes(4))] * 2)
    report = ETDP(pdu="topoReply", tlvs=[Stamp(), Position(), device, LinkFlags(), NodeAddress()])
    built = [bytes(ETHER / frame.signed(KEY)) for frame in (move, probe, command, report)]
    frames = [*built, *record_every_kind(lab, key_file)]
    with RawPcapWriter(str(lab.folder / "frames"), linktype=1) as writer:
        for frame in [*frames, frames[0][:60]]:
            writer.write(frame)
    names = (
        "pdu",
        "stamp.serial",
        "node",
        "delay",
        "parcel.kind",
        "segment.offset",
        "parcel.ahead",
        "name",
        "details.name",
        "device.name",
        "fragment.offset",
        "probe.mtu",
        "stamp.to_port",
        "malformed",
    )
    script = f"lua_script:{CHECKOUT}/scripts/wireshark/knit.lua"
    shown = run(
        [
            "tshark",
            "-X",
            script,
            "-r",
            f"{lab.folder}/frames",
            "-Tfields",
            *(f"-eetdp.{name}" for name in names),
        ]
    )
    *rows, truncated = [line.split("\t") for line in shown.splitlines()]
    assert truncated[-1]
    for frame, row in zip(frames, rows, strict=True):
        layer = Ether(frame)[ETDP]
        tlvs = layer[MapExchange].tlvs if MapExchange in layer else layer.tlvs
        values = [
            [layer.pdu],
            [layer.tlvs[0].serial],
            [tlv.id for tlv in tlvs if isinstance(tlv, NodeID)],
            [tlv.delay for tlv in tlvs if isinstance(tlv, LinkDelay)],
            [layer[Parcel].kind] if Parcel in layer else [],
            [layer[Segment].offset] if Segment in layer else [],
            layer[Parcel].ahead if Parcel in layer else [],
            [tlv.text.decode() for tlv in tlvs if isinstance(tlv, NodeName)],
            [tlv.port_name.decode() for tlv in tlvs if isinstance(tlv, PortDetails)],
            [tlv.device_name.decode() for tlv in tlvs if isinstance(tlv, AttachedDevice)],
            [layer[Fragment].offset] if Fragment in layer else [],
            [layer[Probe].mtu] if Probe in layer else [],
            [layer[AddressedStamp].to_port] if AddressedStamp in layer else [],
            [],
        ]
        assert row == [",".join(map(str, each)) for each in values]
        assert bytes(layer.signed(KEY)) == frame[14:]
    assert {int(row[0]) for row in rows} == set(PDUS)
    assert {row[4] for row in rows} == {"", "1", "2", "3", "4", "5"}


@pytest.mark.parametrize(
    "words, cause",
    [
        ("knit-agent", "give --iface"),
        ("knit-agent --iface=nowhere", "no such interface"),
        ("knit-agent --iface=lo", "not an Ethernet"),
        ("knit-agent --iface=a --iface=a", "repeats"),
        ("knit-agent --iface=a --id=1:2:3", "not a MAC address"),
        ("knit-agent --iface=a --protocols=cdp", "not a protocol"),
        ("knit-agent --iface=a --protocols=none", "nothing to run"),
        ("knit-agent --iface=a --bfd-interval=3.2", "from 3.3"),
        ("knit-agent --iface=a --bfd-interval=nan", "from 3.3"),
        ("knit-agent --iface=a --bfd=a --bfd-interval=0", "turns off"),
        ("knit-agent --iface=a --bfd-address=a=192.0.2.1", "two IPv4 addresses"),
        ("knit-agent --iface=a --ethertype=800", "belongs to"),
        ("knit-agent --iface=a --key-file=/dev/null", "fewer than 16"),
        ("knit-root --iface=a --controller=ptcp:1", "listens rather than connects"),
        ("knit-root --iface=a --period=1", "from 100"),
        ("knit-root --iface=a --max-period=200", "less than the period"),
        ("knit-root --iface=a " + " ".join(f"--controller=unix:/{n}" for n in range(9)), "at most 8"),
        ("knit-agent --tunnel=example.org", "not an IP address"),
        ("knit-agent --tunnel=192.0.2.1 --tunnel=192.0.2.1:6653", "given twice"),
        ("knit-agent --iface=a --tunnel-port=9", "give --tunnel too"),
        ("knitd --tunnel=192.0.2.1", "eTDP, which is off"),
        ("knitd --bfd=7", "no port '7'"),
        ("knitd --port=a --edge=a", "eTDP, which is off"),
        ("knitd --controller=inband --protocols=none", "needs eTDP"),
        ("knitd --controller=inband:ssl", "need keys"),
        ("knitd --controller=inband --controller=inband:tcp", "given twice"),
    ],
)
def test_a_bad_option_names_its_cause(words, cause):
    program, *options = words.split()
    with pytest.raises(LabError, match=cause):
        run([find_program(program), *options])
