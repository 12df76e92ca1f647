"""A Linux guest under QEMU, whose virtio NIC is a vhost-user port."""

import os
import random
import socket
from pathlib import Path

import pytest
from guest import MEMORY_SIZE, Guest
from guest_image import make_image, needs_guest
from peers import Wire, udp
from vhost_guest import PAGE

from knit.lab import wait_until

pytestmark = needs_guest

DATA = random.Random(1).randbytes(4 << 20)
ADDRESS = "198.51.100.1"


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


def connect_echo(lab, host, guest):
    """One TCP connection, whose other end sends back all that it gets."""
    host.namespace.ip("address add 198.51.100.2/24 dev eth0")
    guest.run(f"ip link set eth0 up; ip address add {ADDRESS}/24 dev eth0")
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


def start_switch_for_two_guests(lab):
    host, paths = lab.add_host(1, "p1"), [lab.folder / f"vm{n}.sock" for n in (1, 2)]
    switch = lab.start_switch("--port=p1", *(f"--port=vhost:{path},client" for path in paths), listen=False)
    return switch, host, paths


def start_migration(lab, guest, target):
    target.ask_qemu("migrate-incoming", uri=f"unix:{lab.folder}/migration")
    guest.ask_qemu("migrate", uri=f"unix:{lab.folder}/migration")


def count_passes(guest):
    """How often a migration has started to go through the guest's memory."""
    return guest.ask_qemu("query-migrate").get("ram", {}).get("dirty-sync-count", 0)


def read_pages(guest):
    descriptors = Path(f"/proc/{guest.qemu.process.pid}/fd").iterdir()
    with next(path for path in descriptors if "memory-backend" in os.readlink(path)).open("rb") as memory:
        while page := memory.read(PAGE):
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
    switch, host, paths = start_switch_for_two_guests(lab)
    option = "-global", f"virtio-net-pci.guest_announce={announces_itself}"
    guest = boot(lab, image, f"path={paths[0]},server=on", *option)
    connection = connect_echo(lab, host, guest)
    target = boot(lab, image, f"path={paths[1]},server=on", *option, "-incoming", "defer")
    start_migration(lab, guest, target)
    while (status := guest.ask_qemu("query-migrate")["status"]) != "completed":
        assert status != "failed"
        assert_echoes(connection)
    wait_until(lambda: switch.port(3, "counters")["rx_packets"], "the announcement")
    assert_echoes(connection)
    assert not switch.port(2)["carrier"]
    assert_uses_offloads(switch, 3)


def test_a_migration_copies_every_page_that_the_switch_writes(lab, image):
    switch, host, paths = start_switch_for_two_guests(lab)
    guest = boot(lab, image, f"path={paths[0]},server=on")
    target = boot(lab, image, f"path={paths[1]},server=on", "-S", "-incoming", "defer")
    guest.run("ip link set eth0 up")
    switch.wait_for_port(2)
    # With the NIC's interrupt disabled, only the switch writes to the receive buffers.
    guest.run(r"printf '\4' | dd of=/sys/class/net/eth0/device/../config bs=1 seek=5")
    # The migration cannot end while the guest dirties more than can be copied in the allowed downtime.
    guest.run("while dd if=/dev/zero of=/tmp/busy bs=1M count=64 conv=notrunc; do :; done >/dev/null 2>&1 &")
    guest.ask_qemu("migrate-set-parameters", **{"downtime-limit": 1})
    start_migration(lab, guest, target)
    wait_until(lambda: count_passes(guest) > 2, "every page to be copied once")

    frames = [udp(payload=DATA[at : at + 1000]) for at in range(100)]
    Wire.open(lab, host.namespace, "eth0").send(*frames)
    wait_until(lambda: switch.port(2, "counters")["tx_packets"] >= len(frames), "the frames to be written")
    guest.ask_qemu("migrate-set-parameters", **{"downtime-limit": 60_000})
    wait_until(lambda: target.ask_qemu("query-status")["status"] == "paused", "the migration to end")
    pairs = zip(read_pages(guest), read_pages(target), strict=True)
    assert [number for number, (page, copy) in enumerate(pairs) if page != copy] == []
