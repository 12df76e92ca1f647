"""Each documented limit, and memory's own, gives an error and leaves the daemon working."""

import contextlib
import itertools
import json
import random
import re
import resource
import struct
import threading
from pathlib import Path

import pytest
from os_ken.ofproto import ofproto_v1_3 as ofp
from peers import Channel, Wire, connect, message
from scapy.layers.l2 import Ether

from knit.benchmarks.channel import ADD, ETH_DST, ETH_TYPE, IPV4_DST, field, flow_mod, prefix_fields
from knit.lab import LabError, wait_until
from knit.scapy_layers import HDDP, HDDPDevice, HDDPTrailer

pytestmark = pytest.mark.large  # the sanitizers' own memory would not fit under a cap

MIB = 1 << 20
OUTPUT = struct.pack("!HHI8x", ofp.OFPAT_OUTPUT, 16, 1)
TABLE_FULL = ofp.OFPET_FLOW_MOD_FAILED, ofp.OFPFMFC_TABLE_FULL
OUT_OF_GROUPS = ofp.OFPET_GROUP_MOD_FAILED, ofp.OFPGMFC_OUT_OF_GROUPS
OUT_OF_METERS = ofp.OFPET_METER_MOD_FAILED, ofp.OFPMMFC_OUT_OF_METERS
BUNDLE_TOO_LARGE = ofp.OFPET_EXPERIMENTER, 2312


def status_bytes(switch, name):
    lines = Path(f"/proc/{switch.daemon.process.pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(name)) << 10


def capped(lab, room, *options, limit=resource.RLIMIT_DATA):
    """A switch to which the kernel gives no more than that many further bytes."""
    switch = lab.start_switch("--probe-interval=0", *options)
    cap = status_bytes(switch, "VmData" if limit == resource.RLIMIT_DATA else "VmSize") + room
    resource.prlimit(switch.daemon.process.pid, limit, (cap, cap))
    return switch


def a_flow(n):
    return flow_mod(ADD, 1, field(ETH_DST, n.to_bytes(6)))


def a_group(n, actions=OUTPUT, n_buckets=1):
    bucket = struct.pack("!HHII4x", 16 + len(actions), 0, ofp.OFPP_ANY, ofp.OFPG_ANY) + actions
    return message(ofp.OFPT_GROUP_MOD, struct.pack("!HBxI", 0, ofp.OFPGT_ALL, n) + bucket * n_buckets)


def a_meter(n):
    return message(ofp.OFPT_METER_MOD, struct.pack("!HHIHHII4x", 0, ofp.OFPMF_KBPS, n, 1, 16, 1000, 0))


def bundled(n):
    return message(
        ofp.OFPT_EXPERIMENTER, struct.pack("!IIII", 0x4F4E4600, 2301, 1, 0) + a_group(n, OUTPUT, 2000)
    )


def send_until_refused(switch, make, at_once=1000):
    """The error's type and code, and how many were accepted before it."""
    with contextlib.closing(Channel.to(switch)) as channel:
        channel.is_recorded = False
        for first in itertools.count(1, at_once):
            channel.send(*map(make, range(first, first + at_once)), message(ofp.OFPT_BARRIER_REQUEST))
            errors = list(itertools.takewhile(lambda reply: reply[1] == 1, iter(channel.read_bytes, b"")))
            assert switch.daemon.process.poll() is None, switch.daemon.log()
            if errors:
                return struct.unpack_from("!HH", errors[0], 8), first - 1 + at_once - len(errors)


def assert_it_recovers(switch):
    def accepts_a_flow():
        with contextlib.suppress(LabError):
            return switch.ctl("add-flow", "priority=7,actions=drop") == {}

    assert "memory is short" in switch.daemon.log()
    for command in "del-flows", "del-groups", "del-meters":
        switch.ctl(command)
    wait_until(accepts_a_flow, "the memory to be free again")


@pytest.mark.parametrize(
    "make, at_once, error",
    [
        (a_flow, 1000, TABLE_FULL),
        (lambda n: a_group(n, OUTPUT, 2000), 10, OUT_OF_GROUPS),
        (a_meter, 1000, OUT_OF_METERS),
        (bundled, 10, BUNDLE_TOO_LARGE),
    ],
    ids=["flows", "groups", "meters", "a bundle"],
)
def test_under_a_memory_cap_growth_is_refused_in_time(lab, make, at_once, error):
    switch = capped(lab, 96 * MIB, f"--state-dir={lab.folder}/kept")
    answer, n_accepted = send_until_refused(switch, make, at_once)
    assert answer == error and n_accepted > 5 * at_once
    assert_it_recovers(switch)


def test_a_cap_on_address_space_is_heeded(lab):
    switch = capped(lab, 64 * MIB, limit=resource.RLIMIT_AS)
    assert send_until_refused(switch, a_flow)[0] == TABLE_FULL
    assert_it_recovers(switch)


def in_control_group(cap):
    """The files are made up, so nothing but the switch's own care keeps it within them."""
    script = f"""mount -t tmpfs none /sys/fs/cgroup && cd /sys/fs/cgroup && mkdir memory &&
        echo {cap} | tee memory.max > memory/memory.limit_in_bytes && exec "$@" """
    return ["unshare", "--mount", "sh", "-c", script, "sh"]


def test_a_control_groups_limit_is_heeded(lab):
    cap = 128 * MIB
    switch = lab.start_switch(wrapper=in_control_group(cap))
    assert send_until_refused(switch, a_flow)[0] == TABLE_FULL
    assert cap / 2 < status_bytes(switch, "VmHWM") < cap
    assert_it_recovers(switch)


@pytest.mark.parametrize("n_lines", [50_000, 1_000_000])
def test_a_file_too_large_for_memory_is_refused_whole(lab, n_lines):
    switch = capped(lab, 40 * MIB)
    lines = (f"tun_id={n},actions=set_queue:{n}{',1' * 30}" for n in range(n_lines))
    with pytest.raises(LabError, match="memory is short"):
        switch.ctl("add-flows", "-", stdin="\n".join(lines))
    assert switch.count_flows() == 0
    assert_it_recovers(switch)


@pytest.mark.parametrize(
    "make, at_once, error, limit",
    [
        (lambda n: a_group(n, n_buckets=0), 4096, OUT_OF_GROUPS, 1 << 20),
        (a_meter, 4096, OUT_OF_METERS, 1 << 20),
        (bundled, 10, BUNDLE_TOO_LARGE, 256 * MIB // len(a_group(1, OUTPUT, 2000))),
        (
            lambda n: a_group(n, struct.pack("!HHI", ofp.OFPAT_GROUP, 8, n - 1) * (n > 1)),
            1,
            (ofp.OFPET_GROUP_MOD_FAILED, ofp.OFPGMFC_CHAINING_UNSUPPORTED),
            32,
        ),
        (lambda n: a_group(n, b"", 3999 + n), 1, (ofp.OFPET_GROUP_MOD_FAILED, ofp.OFPGMFC_OUT_OF_BUCKETS), 1),
    ],
    ids=["groups", "meters", "a bundle", "a chain", "buckets"],
)
def test_a_fixed_limit_is_where_the_manual_says(lab, make, at_once, error, limit):
    switch = capped(lab, 2048 * MIB)
    assert send_until_refused(switch, make, at_once) == (error, limit)
    assert "memory is short" not in switch.daemon.log()


@pytest.fixture
def many_files():
    usual = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (usual[1], usual[1]))
    yield
    resource.setrlimit(resource.RLIMIT_NOFILE, usual)


def test_one_connection_too_many_is_told_why(lab, many_files):
    switch = capped(lab, 64 * MIB)
    with contextlib.ExitStack() as opened:
        for _ in range(1024):
            opened.enter_context(contextlib.closing(Channel.to(switch)))
        with connect(switch.openflow_path) as surplus:
            error = surplus.recv(1000)
        assert error[1] == ofp.OFPT_ERROR and error[8:12] == b"\0\0\0\1" and b"1024 connections" in error
        for _ in range(1024):
            opened.enter_context(connect(switch.control_path))
        with pytest.raises(LabError, match="1024 clients"):
            switch.ctl("show")

    def has_room():
        with contextlib.suppress(LabError):
            return not switch.ctl("show")["connections"]

    wait_until(has_room, "the connections to end")
    assert "dpid" in switch.ofctl("show")


@pytest.mark.parametrize("room, cause", [(64, "memory is short"), (4096, "longer than 512 MiB")])
def test_a_request_that_is_too_long_is_answered_and_the_next_is_served(lab, room, cause):
    switch = capped(lab, room * MIB)
    with connect(switch.control_path) as client, client.makefile() as replies:
        pieces = [b" " * MIB] * (513 if room > 512 else 100) + [b'\n{"command": "show"}\n']
        sender = threading.Thread(target=lambda: list(map(client.sendall, pieces)))
        sender.start()
        assert cause in json.loads(replies.readline())["error"]
        assert "result" in json.loads(replies.readline())
        sender.join()


def test_too_many_neighbours_on_a_port_are_reported(lab):
    lab.add_link("p1", "w1")
    agent = lab.start_agent("knit-agent", "--protocols=hddp", "--iface=p1")
    hello = HDDP(opcode=3, devices=[HDDPDevice(type="switch", id=1)]) / HDDPTrailer(period_ms=60_000, hops=1)
    with contextlib.closing(Wire(lab.core, "w1")) as wire:
        wire.send(
            *(Ether(src=f"02:00:00:00:01:{n:02x}", dst="ff:ff:ff:ff:ff:ff") / hello for n in range(129))
        )
        agent.daemon.wait_for_log("more than 128 HDDP neighbours")


def a_route(n):
    """Scattered, so that a trie has many nodes. Nine in ten have cookie 1."""
    length = 48 + n % 2 * 16
    data = flow_mod(
        ADD, length, prefix_fields(random.Random(n).randbytes(length // 8).ljust(16, b"\0"), length)
    )
    return data[:15] + bytes([n % 10 > 0]) + data[16:]


def a_filter(n):
    """With so many masks that the table wants a tree."""
    rng, fields = random.Random(n), field(ETH_TYPE, b"\x08\0")
    for number in IPV4_DST - 1, IPV4_DST:
        mask = 0xFFFFFFFF << rng.randrange(16) & 0xFFFFFFFF
        fields += field(number, (rng.getrandbits(32) & mask).to_bytes(4), mask.to_bytes(4))
    return flow_mod(ADD, rng.randrange(60_000), fields)


def count_errors(switch, messages):
    with contextlib.closing(Channel.to(switch)) as channel:
        channel.is_recorded = False
        return len(channel.errors_for(*messages))


@pytest.mark.parametrize(
    "make, deletion, make_next",
    [
        (a_route, ["del-flows"], a_route),
        (a_route, ["del-flows", "cookie=1/1"], a_route),
        (a_route, ["del-flows"], a_meter),
        (a_group, ["del-groups"], a_flow),
    ],
    ids=["all routes", "most routes", "routes for meters", "groups for flows"],
)
def test_deleting_makes_room_after_a_restart_at_the_limit(lab, make, deletion, make_next):
    def start():
        return lab.start_switch(f"--state-dir={lab.folder}/kept", wrapper=in_control_group(80 * MIB))

    switch = start()
    n_accepted = send_until_refused(switch, make)[1]
    assert switch.daemon.stop() == 0
    switch = start()
    switch.ctl(*deletion)
    numbers = itertools.count(1 << 24)
    wait_until(lambda: not count_errors(switch, [make_next(next(numbers))]), "the memory to be free again")
    assert send_until_refused(switch, make_next)[1] > n_accepted / 8
    assert status_bytes(switch, "VmHWM") < 80 * MIB


def limited(option, size):
    return ["prlimit", f"--{option}={size}", "--"]


def starts(lab, wrapper):
    """A switch that does not start must say why."""
    switch = lab.launch_switch("--local-port=none", wrapper=wrapper)
    process = switch.daemon.process
    wait_until(lambda: process.poll() is not None or "is ready" in switch.daemon.log(), "the start to end")
    if process.poll() is not None:
        assert process.returncode == 1 and re.search("error: .*(ulimit|limit on)", switch.daemon.log())
        return False
    count_errors(switch, map(a_route, range(200)))
    assert switch.daemon.stop() == 0
    return True


def find_least_limit(lab, option):
    refused, enough = 64 * MIB, 2048 * MIB
    assert starts(lab, limited(option, enough)) and not starts(lab, limited(option, refused))
    while enough - refused > 4 * MIB:
        middle = (refused + enough) // 2
        refused, enough = (refused, middle) if starts(lab, limited(option, middle)) else (middle, enough)
    return enough


@pytest.mark.parametrize("option", ["as", "data"])
def test_a_switch_started_under_a_limit_refuses_clearly_and_holds_its_flows_again(lab, option):
    wrapper = limited(option, find_least_limit(lab, option) + 80 * MIB)
    for make in a_route, a_filter:
        options = "--local-port=none", f"--state-dir={lab.folder}/{make.__name__}"
        switch = lab.start_switch(*options, wrapper=wrapper)
        error, n_accepted = send_until_refused(switch, make)
        assert error == TABLE_FULL and n_accepted > 10_000
        n_flows = switch.count_flows()
        assert switch.daemon.stop() == 0
        switch = lab.start_switch(*options, wrapper=wrapper)
        assert switch.count_flows() == n_flows
        switch.ctl("del-flows")
        wait_until(lambda: not count_errors(switch, map(make, range(100))), "the memory to be free again")
        assert switch.daemon.stop() == 0


def test_strict_overcommit_is_heeded(lab):
    """The files are made up, and only the switch sees them. DPDK needs the other lines, for hugepages."""
    with open("/proc/meminfo") as real:
        others = "".join(line for line in real if not line.startswith("Commit"))

    def leave(size):
        with open(lab.folder / "meminfo", "r+") as file:
            file.write(f"CommitLimit: {8 << 20} kB\nCommitted_AS: {(8 << 20) - (size >> 10):8} kB\n{others}")

    (lab.folder / "mode").write_text("2\n")
    (lab.folder / "meminfo").touch()
    script = f"""mount --bind {lab.folder}/mode /proc/sys/vm/overcommit_memory &&
        mount --bind {lab.folder}/meminfo /proc/meminfo && exec "$@" """
    wrapper = ["unshare", "--mount", "sh", "-c", script, "sh"]
    leave(MIB)
    assert not starts(lab, wrapper)
    leave(1024 * MIB)
    switch = lab.start_switch(wrapper=wrapper)
    leave(MIB)
    assert send_until_refused(switch, a_flow)[0] == TABLE_FULL
    leave(1024 * MIB)
    assert_it_recovers(switch)
