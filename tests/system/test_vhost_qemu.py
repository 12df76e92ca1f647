"""A Linux guest under QEMU, whose virtio NIC is a vhost-user port."""

import os
import random
import socket
from pathlib import Path

import pytest
from guest import MEMORY_SIZE, Guest
from guest_image import make_image, needs_guest

from knit.lab import wait_until

pytestmark = needs_guest

DATA = random.Random(1).randbytes(4 << 20)
ADDRESS = "198.51.100.1"
PAGE_SIZE = 4096


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    return make_image(tmp_path_factory)


def boot(lab, image, chardev, *more):
    words = ["-object", f"memory-backend-memfd,id=memory,size={MEMORY_SIZE},share=on"]
    words += ["-numa", "node,memdev=memory"]
    words += ["-chardev", f"socket,id=knit,{chardev}", "-netdev", "vhost-user,id=net,chardev=knit,queues=2"]
    # Without KVM, QEMU 7.2 crashes when a vhost-user NIC gets MSI-X vectors.
    words += ["-device", "virtio-net-pci,netdev=net,mq=on,vectors=0,romfile=", *more]
    return Guest(lab, image, {}, qemu_words=words)


def add_addresses(host, guest):
    host.namespace.ip("address add 198.51.100.2/24 dev eth0")
    guest.run(f"ip link set eth0 up; ip address add {ADDRESS}/24 dev eth0")


def connect_echo(lab, host, guest):
    """One TCP connection, whose other end sends back all that it gets."""
    add_addresses(host, guest)
    with host.namespace.entered(), socket.create_server(("", 7)) as listener:
        listener.settimeout(60)
        guest.run("nc 198.51.100.2 7 -e dd bs=65536 >/dev/null 2>&1 &")
        connection = lab.cleanup.enter_context(listener.accept()[0])
    connection.settimeout(120)
    return connection


def assert_echoes(connection):
    for at in range(0, len(DATA), 1 << 17):
        chunk, echo = DATA[at : at + (1 << 17)], b""
        connection.sendall(chunk)
        while len(echo) < len(chunk):
            echo += connection.recv(1 << 20)
        assert echo == chunk


def assert_uses_offloads(switch, number):
    counts = switch.port(number, "counters")
    assert min(counts[f"{way}_bytes"] / counts[f"{way}_packets"] for way in ("rx", "tx")) > 1514, counts
    device = switch.ctl("devices")["devices"][number - 1]
    assert (device["offloads"], device["queues"]) == (["checksum", "tso"], 2)


def migrate(lab, guest, target, meanwhile):
    target.ask_qemu("migrate-incoming", uri=f"unix:{lab.folder}/migration")
    guest.ask_qemu("migrate", uri=f"unix:{lab.folder}/migration")
    while (status := guest.ask_qemu("query-migrate")["status"]) != "completed":
        assert status != "failed"
        meanwhile()


def read_pages(guest):
    descriptors = Path(f"/proc/{guest.qemu.process.pid}/fd").iterdir()
    with next(path for path in descriptors if "memory-backend" in os.readlink(path)).open("rb") as memory:
        while page := memory.read(PAGE_SIZE):
            yield page


@pytest.mark.parametrize("role", ["client", "server"])
def test_a_connection_outlasts_a_killed_switch(lab, image, role):
    host, path = lab.add_host(1, "p1"), lab.folder / "vm.sock"
    options = "--port=p1", f"--port=vhost:{path},{role}"
    switch = lab.start_switch(*options, listen=False)
    guest = boot(lab, image, f"path={path},{'server=on' if role == 'client' else 'reconnect=1'}")
    connection = connect_echo(lab, host, guest)
    for _ in range(3):
        assert_echoes(connection)
        assert switch.port(2)["carrier"]
        assert_uses_offloads(switch, 2)
        switch.daemon.process.kill()
        switch.daemon.process.wait()
        switch = lab.start_switch(*options, listen=False)


@pytest.mark.parametrize("announces_itself", ["on", "off"])
def test_a_connection_outlasts_a_live_migration(lab, image, announces_itself):
    host, paths = lab.add_host(1, "p1"), [lab.folder / f"vm{n}.sock" for n in (1, 2)]
    switch = lab.start_switch("--port=p1", *(f"--port=vhost:{path},client" for path in paths), listen=False)
    option = "-global", f"virtio-net-pci.guest_announce={announces_itself}"
    guest = boot(lab, image, f"path={paths[0]},server=on", *option)
    connection = connect_echo(lab, host, guest)
    target = boot(lab, image, f"path={paths[1]},server=on", *option, "-incoming", "defer")
    migrate(lab, guest, target, lambda: assert_echoes(connection))
    wait_until(lambda: switch.port(3, "counters")["rx_packets"], "the announcement")
    assert_echoes(connection)
    assert not switch.port(2)["carrier"]
    assert_uses_offloads(switch, 3)


def test_a_migration_copies_every_page_that_the_switch_writes(lab, image):
    host, paths = lab.add_host(1, "p1"), [lab.folder / f"vm{n}.sock" for n in (1, 2)]
    switch = lab.start_switch("--port=p1", *(f"--port=vhost:{path},client" for path in paths), listen=False)
    guest = boot(lab, image, f"path={paths[0]},server=on")
    add_addresses(host, guest)
    target = boot(lab, image, f"path={paths[1]},server=on", "-S", "-incoming", "defer")
    with host.namespace.entered():
        sender = lab.cleanup.enter_context(socket.socket(type=socket.SOCK_DGRAM))
    migrate(lab, guest, target, lambda: sender.sendto(random.randbytes(60_000), (ADDRESS, 9)))
    wait_until(lambda: target.ask_qemu("query-status")["status"] == "paused", "the last pages to arrive")
    assert switch.port(2, "counters")["tx_packets"] > 1000
    pairs = zip(read_pages(guest), read_pages(target), strict=True)
    assert [number for number, (page, copy) in enumerate(pairs) if page != copy] == []
