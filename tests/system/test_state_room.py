"""--state-dir on a disk that is full: deletions are stored, and make room."""

import contextlib
import struct

import pytest
import test_state
from os_ken.ofproto import ofproto_v1_3 as ofp
from peers import Channel, message
from test_limits import a_group, a_meter, count_errors, send_until_refused
from test_state import SAMPLE, dump, fill, kill

from knit.benchmarks.channel import ADD, DELETE_STRICT, ETH_DST, field, flow_mod
from knit.lab import wait_until

folder, small_disk, start = test_state.folder, test_state.small_disk, test_state.start


def a_flow(n, command=ADD):
    return flow_mod(command, 1, field(ETH_DST, n.to_bytes(6)))


KINDS = {
    "flows": (a_flow, lambda n: a_flow(n, DELETE_STRICT)),
    "groups": (a_group, lambda n: message(ofp.OFPT_GROUP_MOD, struct.pack("!HxxI", ofp.OFPGC_DELETE, n))),
    "meters": (a_meter, lambda n: message(ofp.OFPT_METER_MOD, struct.pack("!HxxI", ofp.OFPMC_DELETE, n))),
}


def fill_with(switch, make):
    """Returns the numbers of those that were added."""
    n_accepted = send_until_refused(switch, make, 1)[1]
    assert "is full" in switch.daemon.log()
    return range(1, n_accepted + 1)


def leave_little_room(disk):
    (disk / "other").write_bytes(bytes(860 << 10))


def assert_it_returns(switch, start):
    before = dump(switch)
    kill(switch)
    switch = start()
    assert dump(switch) == before
    return switch


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("tenths", [1, 5, 9, 10])
def test_deletions_are_stored_and_make_room_when_the_switch_has_filled_the_disk(
    small_disk, start, kind, tenths
):
    add, delete = KINDS[kind]
    leave_little_room(small_disk)
    switch = start()
    numbers = fill_with(switch, add)
    assert count_errors(switch, [delete(n) for n in numbers if n % 10 < tenths]) == 0
    assert count_errors(switch, [add(1 << 20)]) == 0
    assert_it_returns(switch, start)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("restarts", [False, True])
def test_deletions_are_stored_when_another_program_has_filled_the_disk(small_disk, start, kind, restarts):
    add, delete = KINDS[kind]
    switch = start()
    assert count_errors(switch, map(add, range(1, 6001))) == 0
    fill(small_disk)
    if restarts:
        switch = assert_it_returns(switch, start)
    with contextlib.closing(Channel.to(switch)) as channel:
        channel.is_recorded = False
        for n in range(1, 5001):  # each takes a block of its own
            channel.apply(delete(n))
            if n % 1000 == 0:
                with open(small_disk / "more", "ab", buffering=0) as file, contextlib.suppress(OSError):
                    file.write(bytes(1 << 20))
    assert sum(map(len, dump(switch))) == 1000
    assert_it_returns(switch, start)


def test_flows_that_expire_on_a_full_disk_stay_away(small_disk, start):
    switch = start()
    flows = [f"priority=1,idle_timeout=1,tun_id={n},actions=drop" for n in range(1, 9000)]
    switch.ctl("add-flows", "-", stdin="\n".join([*flows, "priority=2,idle_timeout=600,actions=drop"]))
    fill(small_disk)
    wait_until(lambda: switch.count_flows() == 1, "the flows to expire")
    assert count_errors(switch, []) == 0
    kill(switch)
    assert "restored 1 flows" in start().daemon.log()


def test_modifications_do_not_use_up_a_small_disk(small_disk, start):
    switch = start()
    assert count_errors(switch, map(a_flow, range(3000))) == 0
    for port in range(1, 30):
        switch.ctl("mod-flows", f"actions=output:{port}")
    assert_it_returns(switch, start)


def test_a_torn_end_on_a_full_disk_is_cut_off(small_disk, start):
    (small_disk / "state").write_bytes((SAMPLE / "state").read_bytes() + b"torn")
    fill(small_disk)
    switch = start()
    assert "torn end of 4 bytes" in switch.daemon.log() and "cut off" in switch.daemon.log()
    switch.ctl("del-meters")
    assert "torn" not in assert_it_returns(switch, start).daemon.log()
