"""The state file is rewritten from its own records, while the tables go on changing."""

import random
import resource
import struct

import test_state
from test_limits import a_group, count_errors
from test_state import LARGE_GROUP, SAMPLE, block, flipped, have_file_replaced
from test_state_room import KINDS, a_flow, assert_it_returns

from knit.lab import wait_until

folder, start = test_state.folder, test_state.start


def test_changes_during_a_rewrite_are_stored_and_the_order_is_kept(start, folder):
    rng, switch = random.Random(1), start()
    assert count_errors(switch, [*map(a_group, range(2000)), *map(a_flow, range(30_000))]) == 0
    inodes = [(folder / "state").stat().st_ino]
    while len(inodes) < 3:
        makers = [a_flow] * 20 + [maker for pair in KINDS.values() for maker in pair]
        count_errors(switch, [rng.choice(makers)(rng.randrange(1, 30_000)) for _ in range(500)])
        if (inode := (folder / "state").stat().st_ino) != inodes[-1]:
            inodes.append(inode)
    assert_it_returns(switch, start)


def test_flows_that_went_with_a_group_or_meter_stay_away_when_its_id_is_used_again(start, folder):
    folder.mkdir()
    delete_all_groups_and_meters = block(b"\4\xff\xff\xff\xfc\6\xff\xff\xff\xff")
    (folder / "state").write_bytes((SAMPLE / "state").read_bytes() + delete_all_groups_and_meters)
    switch = start()
    assert 0 < switch.count_flows() < 12
    switch.ctl("add-group", "group_id=1,type=all")
    switch.ctl("add-meter", "meter=1,kbps")
    have_file_replaced(switch, folder)
    assert_it_returns(switch, start)


def test_a_flow_that_expired_while_the_switch_was_down_leaves_the_file(start, folder):
    cookie = b"expired!"
    record = b"\1\0\0\1\0" + cookie + struct.pack("!BHHHQBH", 0, 0, 0, 5, 0, 0, 0)
    folder.mkdir()
    (folder / "state").write_bytes((SAMPLE / "state").read_bytes() + block(record))
    have_file_replaced(start(), folder)
    assert cookie not in (folder / "state").read_bytes()


def test_changes_that_cannot_be_appended_go_into_a_smaller_file(start, folder):
    switch = start()
    assert count_errors(switch, map(a_flow, range(10_000))) == 0
    size = (folder / "state").stat().st_size
    resource.prlimit(switch.daemon.process.pid, resource.RLIMIT_FSIZE, (size, size))
    switch.ctl("del-flows", "dl_dst=00:00:00:00:00:00/00:00:00:00:20:00")
    assert switch.count_flows() == 10_000 - 8192 and (folder / "state").stat().st_size < size / 2
    assert_it_returns(switch, start)


def test_a_rewrite_does_not_pass_damage_off_as_sound(start, folder):
    switch = start()
    switch.ctl("add-flow", "cookie=0x636f6f6b6965,actions=drop")
    data = (folder / "state").read_bytes()
    with open(folder / "state", "r+b") as file:
        file.write(flipped(data, data.index(b"cookie")))
    switch.ctl("add-group", LARGE_GROUP)

    def has_noticed():
        switch.ctl("mod-group", LARGE_GROUP)
        return "cannot be made smaller" in switch.daemon.log()

    wait_until(has_noticed, "a rewrite")
    assert "is damaged at byte" in switch.daemon.log()
