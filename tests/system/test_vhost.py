"""vhost-user ports: against DPDK's virtio-user, and a guest whose every descriptor the test writes."""

import contextlib
import mmap
import os
import random
import socket
import struct

import pytest
import vhost_guest as virtio
from peers import ETHER, Wire, udp
from scapy.layers.inet import IP, TCP, UDP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import Ether
from traffic import assert_connected
from vhost_guest import OFFLOADS, PLAIN, Header, VhostGuest, unfinished

from knit.lab import LabError, wait_until

CPUS = sorted(os.sched_getaffinity(0))
NEEDS_CHECKSUM, TSO_4, TSO_6 = 1, 1, 4
PATCH = "in_port=1,actions=2", "in_port=2,actions=1"


class Guests:
    """A switch with two patched vhost ports."""

    def __init__(self, lab, *options):
        self.lab = lab
        self.paths = {n: lab.folder / f"vm{n}.sock" for n in (1, 2)}
        self.switch = lab.start_switch(*(f"--port=vhost:{path}" for path in self.paths.values()), *options)
        self.switch.add_flows(*PATCH)

    def boot(self, number, *features, **settings):
        guest = self.lab.cleanup.enter_context(contextlib.closing(VhostGuest(*features, **settings)))
        guest.connect(self.paths[number])
        self.switch.wait_for_port(number)
        return guest


@pytest.fixture
def guests(lab):
    return Guests(lab)


def start_testpmd(lab, devargs):
    """It sends back every frame."""
    eal = [
        "--no-pci",
        "--no-huge",
        "-m",
        "128",
        "--no-shconf",
        "--no-telemetry",
        f"--lcores=(0,1)@{CPUS[-1]}",
    ]
    options = ["--total-num-mbufs=8191", "--rxq=2", "--txq=2", "--stats-period=1000", "--no-flush-rx"]
    return lab.spawn(["dpdk-testpmd", *eal, f"--vdev=net_virtio_user0,queues=2,{devargs}", "--", *options])


def assert_returns_frames(switch, wire):
    def n_returned():
        return switch.port(2, "counters")["rx_packets"]

    switch.add_flows(*PATCH)
    switch.wait_for_port(2)
    wait_until(lambda: switch.port(2)["queues"] == 2, "both queues")
    before = n_returned()
    wait_until(lambda: wire.send(udp()) or n_returned() > before, "testpmd to forward")
    frames = [udp(port, payload=bytes(port)) for port in range(1000, 1100)]
    wire.send(*frames)
    returned = set()
    while not returned >= set(frames):
        returned.add(wire.receive())


@pytest.mark.parametrize("role", ["server", "client"])
def test_testpmd_carries_on_when_either_side_restarts(lab, role):
    path = lab.folder / "vm.sock"
    outside = lab.add_namespace("wires")
    lab.add_link("p1", "w1", outside)
    wire = Wire.open(lab, outside, "w1")
    options = "--port=p1", f"--port=vhost:{path},{role}"
    devargs = f"path={path},server={int(role == 'client')}"
    switch = lab.start_switch(*options)
    assert (switch.port(2)["kind"], switch.port(2)["name"], switch.port(2)["carrier"]) == (
        "vhost",
        "vm",
        False,
    )
    testpmd = start_testpmd(lab, devargs)
    assert_returns_frames(switch, wire)
    for victim in ["switch", "testpmd"]:
        if victim == "switch":
            switch.daemon.process.kill()
            switch.daemon.process.wait()
            switch = lab.start_switch(*options)
        # Only as a server does virtio-user wait for the switch to return.
        if victim == "testpmd" or role == "server":
            testpmd.process.kill()
            testpmd.process.wait()
            switch.wait_for_port(2, live=False)
            if role == "client":
                path.unlink()
            testpmd = start_testpmd(lab, devargs)
        assert_returns_frames(switch, wire)


@pytest.mark.core
def test_tcp_crosses_from_virtio_with_its_offloads_on(lab):
    one, other = lab.add_host(1, "p1"), lab.add_host(2, "p2")
    path = lab.folder / "link"
    first = lab.start_switch("--port=p1", f"--port=vhost:{path}", listen=False)
    second = lab.start_switch("--port=p2", f"--port=dpdk:net_virtio_user0,path={path}", listen=False)
    first.wait_for_port(2)
    assert_connected(one, other)
    assert (
        first.port(2, "counters")["rx_packets"] <= second.port(1, "counters")["rx_packets"]
    )  # none was cut up
    assert second.ctl("devices")["devices"][1]["offloads"] == ["checksum", "tso"]


@pytest.mark.parametrize(
    "spec", ["vhost:{},client", "dpdk:net_vhost0,iface={},client=1", "vhost:{}", "dpdk:net_vhost0,iface={}"]
)
def test_a_running_guest_has_its_link_and_its_place_in_the_rings_after_the_switch_is_killed(lab, spec):
    path = lab.folder / "vm"
    guest = lab.cleanup.enter_context(contextlib.closing(VhostGuest()))
    if "client" in spec:
        listener = lab.cleanup.enter_context(socket.create_server(str(path), family=socket.AF_UNIX))
    for round in range(3):
        switch = lab.start_switch(f"--port={spec.format(path)}")
        switch.add_flows("actions=in_port")
        guest.start(listener.accept()[0]) if "client" in spec else guest.connect(path)
        switch.wait_for_port(1)
        for port in range(100):
            guest.send(udp(100 * round + port))
        assert [guest.receive() for _ in range(100)] == [udp(100 * round + port) for port in range(100)]
        switch.daemon.process.kill()
        switch.daemon.process.wait()


@pytest.mark.core
@pytest.mark.parametrize(
    "features, buffer_size", [(PLAIN, 100), (PLAIN, 1536), (virtio.VERSION_1, 9100), (0, 9100)]
)
def test_frames_of_any_size_cross_however_the_buffers_are_cut(guests, features, buffer_size):
    sender, receiver = guests.boot(1, features), guests.boot(2, features, buffer_size=buffer_size)
    for size, cuts in (60, []), (1514, [5, 12]), (2048, []), (2049, []), (9014, [10, 2060, 2061, 7000]):
        frame = udp(payload=random.Random(size).randbytes(size - 42))
        sender.send(frame, cuts=cuts)
        assert receiver.receive() == frame


def test_an_indirect_table_is_followed(guests):
    sender, receiver = guests.boot(1), guests.boot(2)
    ring = sender.rings[1]
    parts = [ring.describe(0, data=data) for data in (bytes(12), udp())]
    table = struct.pack("<QIHH", virtio.PHYSICAL + ring.slot(parts[0]), 12, virtio.HAS_NEXT, 1)
    table += struct.pack("<QIHH", virtio.PHYSICAL + ring.slot(parts[1]), len(udp()), 0, 0)
    ring.offer(ring.describe(len(table), virtio.IS_INDIRECT, table))
    assert receiver.receive() == udp()


@pytest.mark.parametrize("network", [IP, IPv6])
@pytest.mark.parametrize("takes_offloads", [True, False])
def test_checksums_and_segments_are_left_to_a_guest_that_takes_them(guests, network, takes_offloads):
    sender, receiver = guests.boot(1, PLAIN | OFFLOADS), guests.boot(2, PLAIN | OFFLOADS * takes_offloads)
    guests.switch.add_flows("priority=40000,in_port=1,tcp,actions=set_field:9.9.9.9->ip_src,2")
    edited = {"src": "9.9.9.9", "dst": "10.0.0.2"} if network is IP else {"src": "::1", "dst": "::2"}
    given = edited | ({"src": "10.0.0.1"} if network is IP else {})
    data = random.Random(1).randbytes(40_000)

    frame, start, offset = unfinished(ETHER / network(**given) / TCP(flags="A") / data)
    gso = Header(NEEDS_CHECKSUM, TSO_4 if network is IP else TSO_6, start + 20, 1000, start, offset)
    sender.send(frame, gso)
    if takes_offloads:
        assert receiver.receive_with_header() == (
            gso,
            unfinished(ETHER / network(**edited) / TCP(flags="A") / data)[0],
        )
    for n in range(0 if takes_offloads else 40):
        header = network(**edited, **({"id": 1 + n} if network is IP else {}))
        assert receiver.receive() == bytes(
            ETHER / header / TCP(flags="A", seq=1000 * n) / data[1000 * n :][:1000]
        )

    for transport, size in (TCP(), 1200), (UDP(), 1200), (TCP(), 30):
        frame, start, offset = unfinished(ETHER / network(**given) / transport / data[:size])
        header = Header(NEEDS_CHECKSUM, csum_start=start, csum_offset=offset)
        sender.send(frame, header)
        expected = ETHER / network(**edited if transport.name == "TCP" else given) / transport / data[:size]
        is_left = takes_offloads and size > 100
        assert receiver.receive_with_header() == (
            (header, unfinished(expected)[0]) if is_left else (Header(), bytes(expected))
        )


def test_each_flow_keeps_to_one_of_the_enabled_queues(guests):
    def spread():
        for sequence in range(2):
            for port in range(40):
                sender.send(udp(port, payload=bytes([sequence]) * 18), pair=port % 3)
        wait_until(lambda: sum(ring.n_new() for ring in receiver.rings[::2]) == 80, "the frames")
        flows = {}
        for pair, ring in enumerate(receiver.rings[::2]):
            for frame in [receiver.receive(pair) for _ in range(ring.n_new())]:
                flows.setdefault(Ether(frame).dport, []).append((pair, frame[-1]))
        assert all(seen == [(seen[0][0], 0), (seen[0][0], 1)] for seen in flows.values())
        return {seen[0][0] for seen in flows.values()}

    sender, receiver = guests.boot(1, n_pairs=3), guests.boot(2, n_pairs=4)
    wait_until(lambda: len(guests.switch.ctl("workers")["queues"]) == 3 + 4 + 1, "the queues to be polled")
    assert spread() == {0, 1, 2, 3}
    for number in range(4, 8):
        receiver.tell(virtio.SET_VRING_ENABLE, "II", number, 0)
    receiver.settle()
    assert spread() == {0, 1}


@pytest.mark.parametrize("features", [PLAIN, PLAIN | virtio.EVENT_INDEX])
def test_a_guest_is_interrupted_only_when_it_asks(guests, features):
    def is_interrupted():
        sender.send(udp())
        receiver.receive()
        receiver.wait_for_burst()
        return ring.interrupts() > 0

    sender, receiver = guests.boot(1), guests.boot(2, features)
    ring = receiver.rings[0]
    ring.interrupts()
    assert is_interrupted()
    ring.set_index(ring.available, 1)
    assert not is_interrupted()
    ring.set_index(ring.available, 0)
    ring.set_index(ring.available + 4 + 2 * virtio.SIZE, ring.n_seen)
    assert is_interrupted()


@pytest.mark.parametrize("query", [virtio.GET_FEATURES, virtio.GET_PROTOCOL_FEATURES, virtio.GET_QUEUE_NUM])
def test_a_query_from_the_hypervisor_costs_no_frame(guests, query):
    def n_dropped():
        return guests.switch.port(2, "counters")["tx_dropped"]

    sender, receiver, frame = guests.boot(1), guests.boot(2), udp()
    for _ in range(virtio.SIZE):
        receiver.tell(query)
        sender.send(frame)
        receiver.answer()
    wait_until(lambda: n_dropped() or receiver.rings[0].n_new() == virtio.SIZE, "the frames")
    assert n_dropped() == 0


def test_a_migration_is_logged_stopped_and_announced(guests):
    def is_dirty(offset):
        page = (virtio.PHYSICAL + offset) // virtio.PAGE
        return log[page // 8] >> page % 8 & 1

    other, guest = guests.boot(1), guests.boot(2)
    ring, file = guest.rings[0], os.memfd_create("log")
    os.ftruncate(file, 1 << 20)
    log = mmap.mmap(file, 0)
    guest.tell(virtio.SET_LOG_BASE, "QQ", len(log), 0, files=[file])
    os.close(file)
    guest.answer()
    guest.tell(virtio.SET_FEATURES, "Q", guest.features | virtio.LOG_ALL)
    guest.place(0, is_logged=True)
    guest.settle()
    other.send(udp())
    assert guest.receive() == udp()
    guest.wait_for_burst()
    assert is_dirty(ring.slot(0)) and is_dirty(ring.used) and not is_dirty(ring.slot(1))

    guest.tell(virtio.SEND_RARP, "6sxx", bytes.fromhex("525400123456"))
    assert other.receive()[:14] == bytes.fromhex("ffffffffffff 525400123456 8035")
    guest.tell(virtio.GET_VRING_BASE, "II", 0, 0)
    assert struct.unpack("<II", guest.answer()) == (0, 1)
    guests.switch.wait_for_port(2, live=False)


MISDEEDS = {
    "an address outside its memory": lambda ring: ring.describe(100, address=64),
    "a buffer that runs past its memory": lambda ring: ring.describe(1 << 31),
    "a frame of megabytes": lambda ring: ring.describe(4 << 20),
    "only a header": lambda ring: ring.describe(12),
    "a head beyond the ring": lambda ring: 60_000,
    "a chain in a loop": lambda ring: ring.describe(
        0, virtio.HAS_NEXT, following=ring.n_descriptors % virtio.SIZE
    ),
    "a table that names itself": lambda ring: ring.describe(
        16, virtio.IS_INDIRECT, address=virtio.PHYSICAL + ring.start + 16 * (ring.n_descriptors % virtio.SIZE)
    ),
    "segments of one byte": lambda ring: ring.describe(
        60_012,
        data=struct.pack("<BBHHHHxx", 1, TSO_4, 54, 1, 34, 16) + bytes(ETHER / IP() / TCP() / bytes(59_946)),
    ),
    "a checksum beyond the frame": lambda ring: ring.describe(
        72, data=struct.pack("<BBHHHHxx", 1, 0, 0, 0, 9999, 16) + udp()
    ),
}


@pytest.mark.core
def test_what_a_guest_sends_wrongly_is_counted_and_passed_over(guests):
    sender, receiver = guests.boot(1, PLAIN | OFFLOADS), guests.boot(2)
    for count, (name, describe) in enumerate(MISDEEDS.items(), 1):
        sender.rings[1].offer(describe(sender.rings[1]))
        sender.send(udp(count))
        assert receiver.receive() == udp(count), name
        assert guests.switch.port(1, "counters")["rx_errors"] == count, name
    assert guests.switch.ctl("counters")["mbufs"]["shortages"] == 0


@pytest.mark.parametrize(
    "misdeed", [None, "an address outside its memory", "a chain in a loop", "a wild index"]
)
def test_a_guest_that_takes_no_frames_holds_up_no_other_port(guests, misdeed):
    good, bad = guests.boot(1), guests.boot(2, n_buffers=0)
    guests.switch.add_flows("in_port=1,actions=2,in_port")
    if misdeed == "a wild index":
        bad.rings[0].set_index(bad.rings[0].available + 2, 40_000)
    elif misdeed:
        bad.rings[0].offer(MISDEEDS[misdeed](bad.rings[0]))
    for _ in range(5):
        for port in range(200):
            good.send(udp(port))
        assert [good.receive() for _ in range(200)] == [udp(port) for port in range(200)]
    wait_until(lambda: guests.switch.port(2, "counters")["tx_dropped"] == 1000, "the losses to be counted")


def test_a_port_can_go_under_a_busy_guest_and_a_second_guest_is_turned_away(guests):
    sender, receiver = guests.boot(1), guests.boot(2)
    with contextlib.closing(VhostGuest()) as second, pytest.raises((struct.error, ConnectionError)):
        second.connect(guests.paths[2])
    sender.send(udp())
    assert receiver.receive() == udp()
    sender.rings[1].set_index(sender.rings[1].available + 2, 60_000)
    for number in "21":
        guests.switch.ctl("del-port", number)
    assert not any(path.exists() for path in guests.paths.values())


@pytest.mark.parametrize(
    "spec, cause",
    [
        ("", "needs a socket's path"),
        ("x" * 120, "under 108"),
        ("{}/a,queues=2", "give client or server"),
        ("{}/none/a", "its folder exists"),
        ("{}/file", "no socket"),
        ("{}/vm1.sock,client", "is port 1 already"),
    ],
)
def test_a_bad_socket_is_refused(guests, spec, cause):
    (guests.lab.folder / "file").write_text("kept")
    with pytest.raises(LabError, match=cause):
        guests.switch.ctl("add-port", "vhost:" + spec.format(guests.lab.folder))
    assert (guests.lab.folder / "file").read_text() == "kept"
