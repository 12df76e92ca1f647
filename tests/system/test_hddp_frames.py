"""HDDP on the wire: real agents, an asker played with scapy, and the dissectors."""

import random
import shutil

import pytest
from conftest import checked_lab
from peers import Wire
from scapy.layers.l2 import Ether
from scapy.utils import RawPcapWriter

from knit.apps import hddp_frame
from knit.lab import wait_until
from knit.lab.namespace import run
from knit.lab.switch import CHECKOUT
from knit.scapy_layers import (
    HDDP,
    HDDPArrays,
    HDDPAttached,
    HDDPDescription,
    HDDPDetails,
    HDDPDevice,
    HDDPHeard,
    HDDPLoss,
    HDDPNote,
    HDDPParent,
    HDDPSignature,
    HDDPTrailer,
)

pytestmark = pytest.mark.core

ASKER, NEAR_PORT = "aa:bb:cc:dd:ee:ff", "02:00:00:00:0a:01"
NEAR, FAR = 0x02000000000A, 0x02000000000B
SWITCH = HDDPDevice(type="switch", id=0x1122334455667788)
# Longer than any test, so that no agent replies because a loaded machine has kept it waiting.
PATIENT = "--hddp-timeout=60000"


def zeros(count):
    return "00" * count


# Written from the formats' descriptions, without the layers.
PAPER_REQUEST = "ffffffffffff aabbccddeeff ffaa 0001 0001  0001 1122334455667788 00000000 00000000"
PAPER_REPLY = (
    "aabbccddeeff 020000000a01 ffaa 0002 0002"
    "0003 000002000000000b 00000007 00000007"
    "0100 000002000000000a 00000002 00000001" + zeros(6)
)
ONOS_REQUEST = (
    f"ffffffffffff aabbccddeeff ffaa 0001 0001  0001 {zeros(60)} 1122334455667788 {zeros(240 + 124 + 124)}"
)
ONOS_REPLY = (
    f"aabbccddeeff 020000000a01 ffaa 0002 0002  0003 0002 {zeros(58)}"
    f"000002000000000b 000002000000000a {zeros(232)}"
    f"00000007 00000002 {zeros(116)}  00000007 00000001 {zeros(116)}"
)
KNIT_REQUEST = PAPER_REQUEST + "4b6e6974 00 020000000099 00000005 0036ee80 0001  02 0006 020000000a01"
KNIT_REPLY = (
    PAPER_REPLY[:-12] + "4b6e6974 00 020000000099 00000005 0036ee80 0002"
    "03 000c 000002000000000b 00 666172    05 0010 000002000000000b 0000 00 0007 02 6237"
    "03 000d 000002000000000a 00 6e656172  05 0015 000002000000000a 0000 00 0001 02 6131 0002 02 6132"
)


def start_agent(lab, number, *options):
    node_id = f"--id={number.to_bytes(6).hex(':')}"
    return lab.start_agent("knit-agent", "--protocols=hddp", node_id, PATIENT, *options)


def open_wire(lab, interface):
    return Wire.open(lab, lab.core, interface)


def add_links(lab, *pairs):
    """An agent takes an interface for dead until Linux has told of its carrier."""
    for pair in pairs:
        lab.add_link(*pair.split())
    wait_until(lambda: lab.core.ip("link show").count("state UP") == 2 * len(pairs), "the carriers")


def counters(agent):
    return agent.ctl("agents")["hddp"]


def request(asker, number, form=HDDP):
    trailer = HDDPTrailer(asker=asker, round=number, period_ms=3_600_000, notes=[HDDPHeard(macs=[NEAR_PORT])])
    return Ether(src=ASKER) / form(devices=[SWITCH]) / trailer


def path_of(reply):
    return [(device.id, device.in_port, device.out_port) for device in Ether(reply)[HDDP].devices]


class Chain:
    """The asker, a gateway and a sensor in a row. Each test reads all the replies that it causes."""

    def __init__(self, lab):
        add_links(lab, "asker a1", "a2 b7")
        lab.core.ip(f"link set a1 address {NEAR_PORT}")
        self.near = start_agent(lab, NEAR, "--iface=a1", "--iface=a2", "--device-type=gateway", "--name=near")
        self.far = start_agent(lab, FAR, "--iface=7=b7", "--device-type=sensor", "--name=far")
        self.wire = open_wire(lab, "asker")

    def ask(self, frame):
        self.wire.send(frame)
        return self.wire.receive()


@pytest.fixture(scope="module")
def chain():
    with checked_lab() as lab:
        yield Chain(lab)


@pytest.mark.parametrize(
    "layers, asked, answered",
    [
        (Ether(src=ASKER) / HDDP(devices=[SWITCH]), PAPER_REQUEST, PAPER_REPLY),
        (Ether(src=ASKER) / HDDPArrays(devices=[SWITCH]), ONOS_REQUEST, ONOS_REPLY),
        (request("02:00:00:00:00:99", 5), KNIT_REQUEST, KNIT_REPLY),
    ],
    ids=["paper", "onos", "knit"],
)
def test_a_chain_answers_in_the_form_that_it_was_asked_in(chain, layers, asked, answered):
    assert bytes(layers) == bytes.fromhex(asked)
    reply = chain.ask(layers)
    assert reply.hex() == bytes.fromhex(answered).hex()
    read = Ether(reply)
    assert (HDDPArrays in read) == (HDDPArrays in layers)
    assert path_of(reply) == [(FAR, 7, 7), (NEAR, 2, 1)]
    read.clear_cache()
    assert bytes(read) == reply == hddp_frame.encode(hddp_frame.decode(reply))


def test_rounds_that_come_back_to_back_are_each_answered(chain):
    chain.wire.send(*[bytes.fromhex(PAPER_REQUEST)] * 10)
    assert [chain.wire.receive() for _ in range(10)] == [bytes.fromhex(PAPER_REPLY)] * 10
    numbers = [0xFFFFFFFE, 0xFFFFFFFF, *range(1, 9)]
    chain.wire.send(*[bytes(request("02:00:00:00:00:01", number)) for number in numbers])
    replies = [chain.wire.receive() for _ in numbers]
    assert [Ether(reply)[HDDPTrailer].round for reply in replies] == numbers
    assert all(path_of(reply) == [(FAR, 7, 7), (NEAR, 2, 1)] for reply in replies)


def malformed_frames():
    paper, knit = bytes.fromhex(PAPER_REQUEST), bytes.fromhex(KNIT_REQUEST)
    ether = Ether(src=ASKER)
    return [
        *(paper[:size] for size in range(15, len(paper))),
        *(knit[:size] for size in range(len(paper) + 4, len(knit)) if size != len(paper) + 21),
        bytes(ether / HDDP(opcode=0, devices=[SWITCH])),
        bytes(ether / HDDP(opcode=4, devices=[SWITCH])),
        bytes(ether / HDDP(count=0, devices=[SWITCH])),
        bytes(ether / HDDP(devices=[HDDPDevice(type=0)])),
        bytes(ether / HDDP(opcode="reply", count=65535, devices=[SWITCH] * 83)),
        bytes(ether / HDDPArrays(opcode="reply", count=32, devices=[SWITCH] * 31)),
        bytes(ether / HDDP(devices=[SWITCH]) / HDDPTrailer(notes=[HDDPNote(length=65535)])),
    ]


def test_bad_frames_are_counted_and_go_no_further(chain):
    malformed = [*malformed_frames(), bytes(Ether(src="03:00:00:00:00:01") / HDDP(devices=[SWITCH]))]
    endless = request("02:00:00:00:00:02", 1)
    endless[HDDP].count = 65535
    unasked = Ether(src=ASKER) / HDDP(opcode="reply", devices=[SWITCH]) / HDDPTrailer(asker=NEAR_PORT)
    unasked.dst = NEAR_PORT
    near, far = counters(chain.near), counters(chain.far)
    chain.wire.send(*malformed, endless, unasked)
    assert chain.ask(bytes.fromhex(PAPER_REQUEST)) == bytes.fromhex(PAPER_REPLY)
    drops = {name: count - near["drops"][name] for name, count in counters(chain.near)["drops"].items()}
    assert {name: n for name, n in drops.items() if n} == dict(
        malformed=len(malformed), too_far=1, no_route=1
    )
    assert counters(chain.far)["received"] == far["received"] | {"request": far["received"]["request"] + 1}
    for frame in malformed:
        with pytest.raises(hddp_frame.Malformed):
            hddp_frame.decode(frame)


def test_the_application_and_an_agent_agree_on_which_damaged_frames_are_malformed(lab):
    add_links(lab, "asker a1")
    agent, wire, chance = start_agent(lab, NEAR, "--iface=a1"), open_wire(lab, "asker"), random.Random(1)
    n_malformed = 0
    for text in [ONOS_REQUEST, ONOS_REPLY, KNIT_REQUEST, KNIT_REPLY] * 40:
        frame = bytearray.fromhex(text)
        for _ in range(3):
            frame[chance.randrange(14, min(len(frame), 100))] = chance.choice([0, 1, 2, 255])
        wire.send(frame)
        try:
            hddp_frame.decode(bytes(frame))
        except hddp_frame.Malformed:
            n_malformed += 1

    def count_all():
        now = counters(agent)
        return now["drops"]["malformed"] + sum(now["received"].values())

    wait_until(lambda: count_all() == 160, "the agent to read them all")
    assert 10 < n_malformed == counters(agent)["drops"]["malformed"] < 150


@pytest.mark.parametrize("asked", [PAPER_REQUEST, KNIT_REQUEST], ids=["paper", "knit"])
def test_a_loop_makes_no_storm_and_shows_each_link(lab, asked):
    add_links(lab, "asker a1", "a2 b1", "b2 c1", "c2 a3")
    lab.core.ip(f"link set a1 address {NEAR_PORT}")
    agents = [start_agent(lab, number, f"--iface={name}[123]") for number, name in enumerate("abc", 1)]
    wire = open_wire(lab, "asker")
    wire.send(bytes.fromhex(asked))
    paths = [path_of(wire.receive()) for _ in range(2)]  # from the two ends of the link where copies met
    links = {
        frozenset([(sender[0], sender[2]), (receiver[0], receiver[1])])
        for path in paths
        for sender, receiver in zip(path, path[1:])
    }
    assert links == set(map(frozenset, [[(1, 2), (2, 1)], [(2, 2), (3, 1)], [(3, 2), (1, 3)]]))
    # Every request has arrived by now, since two replies have, so none is left to go round.
    counts = list(map(counters, agents))
    assert [each["sent"]["request"] for each in counts] == [2, 1, 1]
    assert sum(each["received"]["request"] for each in counts) == 5
    assert sum(each["sent"]["reply"] for each in counts) == sum(map(len, paths))


def record_every_kind(lab):
    add_links(lab, "asker a1", "a2 b1")
    lab.core.ip(f"link set a1 address {NEAR_PORT}")
    lab.core.ip("address add 192.0.2.1/24 dev b1")
    wire = open_wire(lab, "asker")
    start_agent(lab, FAR, "--iface=b1", "--name=far")
    start_agent(lab, NEAR, "--iface=a[12]", "--wireless=1", "--hello=20", "--name=café <b>")
    frames = []

    def record_until(condition):
        while not frames or not condition(Ether(frames[-1])):
            frames.append(wire.receive())

    record_until(lambda frame: HDDPHeard in frame)
    # A second neighbour makes the agent pass requests on over the air, which name its parent.
    hello = HDDP(opcode="hello", devices=[SWITCH]) / HDDPTrailer(period_ms=3_600_000)
    wire.send(Ether(src="02:00:00:00:00:77") / hello, request("02:00:00:00:00:03", 1, HDDPArrays))
    record_until(lambda frame: HDDPParent in frame)
    record_until(lambda frame: frame[HDDP].opcode == 2)
    wire.send(request("02:00:00:00:00:03", 2))
    record_until(lambda frame: frame[HDDP].opcode == 2 and frame[HDDPTrailer].round == 2)
    lab.core.set_link("b1", False)
    record_until(lambda frame: HDDPLoss in frame)
    return frames


def expected_columns(frame):
    layer = Ether(frame)[HDDP]
    trailers = [layer.payload] if HDDPTrailer in layer else []

    def notes(kind):
        return [note for trailer in trailers for note in trailer.notes if isinstance(note, kind)]

    return {
        "opcode": [layer.opcode],
        "form": ["arrays" if isinstance(layer, HDDPArrays) else "tuples"],
        "device.type": [device.type for device in layer.devices],
        "device.id": [f"{device.id:#018x}" for device in layer.devices],
        "device.in_port": [device.in_port for device in layer.devices],
        "device.out_port": [device.out_port for device in layer.devices],
        "trailer.changed": [int(trailer.flags.changed) for trailer in trailers],
        "trailer.asker": [trailer.asker for trailer in trailers],
        "trailer.round": [trailer.round for trailer in trailers],
        "trailer.hops": [trailer.hops for trailer in trailers],
        "parent": [note.mac for note in notes(HDDPParent)],
        "heard": [mac for note in notes(HDDPHeard) for mac in note.macs],
        "description.radio": [port for note in notes(HDDPDescription) for port in note.radios],
        "description.name": [note.device_name.decode() for note in notes(HDDPDescription)],
        "loss.port": [note.port for note in notes(HDDPLoss)],
        "loss.neighbour": [f"{note.neighbour:#018x}" for note in notes(HDDPLoss) if note.neighbour],
        "details.n_attached": [note.n_attached for note in notes(HDDPDetails)],
        "details.ipv4": [address for note in notes(HDDPDetails) for address in note.addresses],
        "details.port_name": [port.port_name.decode() for note in notes(HDDPDetails) for port in note.ports],
        "attached.mac": [note.mac for note in notes(HDDPAttached)],
        "attached.ipv6": [address for note in notes(HDDPAttached) for address in note.addresses],
        "attached.name": [note.device_name.decode() for note in notes(HDDPAttached)],
        "signature.asked_at_ms": [note.asked_at_ms for note in notes(HDDPSignature)],
        "malformed": [],
    }


def dissect(folder, frames, names, script=CHECKOUT / "scripts" / "wireshark" / "knit.lua"):
    with RawPcapWriter(str(folder / "frames"), linktype=1) as writer:
        for frame in frames:
            writer.write(frame)
    argv = ["tshark", "-n", f"-Xlua_script:{script}", "-r", f"{folder}/frames", "-Tfields"]
    return [line.split("\t") for line in run([*argv, *(f"-e{name}" for name in names)]).splitlines()]


def test_wireshark_and_scapy_read_every_kind_of_frame_that_agents_send(lab):
    notes = [HDDPNote(value=b"from a later release"), HDDPLoss(id=NEAR, port=3, neighbour=FAR)]
    notes += [HDDPAttached(mac=ASKER, addresses=["2001:db8::1"], device_name=b"probe"), HDDPSignature()]
    longest = Ether(src=ASKER) / HDDP(opcode="reply", devices=[SWITCH] * 31) / HDDPTrailer(notes=notes)
    frames = [*record_every_kind(lab), bytes(longest), *map(bytes.fromhex, [PAPER_REPLY, ONOS_REPLY])]
    expected, malformed = list(map(expected_columns, frames)), malformed_frames()
    assert [name for name in expected[0] if not any(each[name] for each in expected)] == ["malformed"]
    assert any("café <b>" in each["description.name"] for each in expected)
    rows = dissect(lab.folder, frames + malformed, [f"hddp.{name}" for name in expected[0]])
    assert rows[: len(frames)] == [[",".join(map(str, cell)) for cell in each.values()] for each in expected]
    assert [bool(row[-1]) for row in rows[len(frames) :]] == [True] * len(malformed)


def test_the_dissector_of_etdp_loads_without_that_of_hddp(tmp_path):
    alone = shutil.copy(CHECKOUT / "scripts" / "wireshark" / "knit.lua", tmp_path)
    frame = bytes(12) + bytes.fromhex("88b5 54 06 0005 00")
    assert dissect(tmp_path, [frame], ["etdp.pdu"], alone) == [["6"]]
