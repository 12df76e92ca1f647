"""--state-dir: what comes back, and what happens when the file or its disk is bad."""

import contextlib
import random
import resource
import shutil
import struct
import zlib
from pathlib import Path

import pytest
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser
from peers import DATAPATH, DATAPATH_1_4, Channel, flow, udp
from pipelines import random_pipeline
from test_startup import assert_one_line, attempt
from test_tables import features_request, table

from knit.lab import LabError, wait_until
from knit.lab.namespace import run

SAMPLE = Path(__file__).parent / "samples/state-1"
LARGE_GROUP = "group_id=99,type=all," + ",".join(["bucket=output:1"] * 1000)


@pytest.fixture
def folder(lab):
    return lab.folder / "kept"


@pytest.fixture
def start(lab, folder):
    return lambda *options: lab.start_switch(f"--state-dir={folder}", "--local-port=none", *options)


def kill(switch):
    switch.daemon.process.kill()
    switch.daemon.process.wait()


def dump(switch):
    others = ([each["text"] for each in switch.ctl(f"dump-{kind}")[kind]] for kind in ("groups", "meters"))
    return [run(switch.ctl_argv("dump-flows", "--no-stats")).splitlines(), *others]


def load_sample_texts(switch):
    for kind in "meters", "groups", "flows":
        switch.ctl(f"add-{kind}", str(SAMPLE / f"{kind}.txt"))
    switch.ctl("mod-group", "group_id=3,type=indirect,bucket=group:1")  # now it names a later one


def have_file_replaced(switch, folder):
    first = (folder / "state").stat().st_ino
    switch.ctl("add-group", LARGE_GROUP)
    for _ in range(200):
        switch.ctl("mod-group", LARGE_GROUP)
        if (folder / "state").stat().st_ino != first:
            return switch.ctl("del-groups", "group_id=99")
    pytest.fail("the file only grows")


def channel_to(lab, switch, datapath=DATAPATH):
    return lab.cleanup.enter_context(contextlib.closing(Channel.to(switch, datapath=datapath)))


@pytest.mark.core
def test_every_field_and_action_returns_from_the_log_and_from_a_new_file(start, folder):
    switch = start()
    load_sample_texts(switch)
    switch.ofctl("-O OpenFlow10 add-flow", "priority=3,tcp,actions=mod_vlan_pcp:3,mod_tp_src:7,enqueue:2:3")
    before = dump(switch)
    assert list(map(len, before)) == [13, 4, 3]
    kill(switch)
    switch = start()
    assert dump(switch) == before and "restored 13 flows, 4 groups and 3 meters" in switch.daemon.log()
    have_file_replaced(switch, folder)
    assert switch.daemon.stop() == 0
    assert dump(start()) == before
    assert [path.stat().st_mode & 0o777 for path in (folder, *folder.iterdir())] == [0o700, 0o600]


def test_random_pipelines_return(start):
    switch = start()
    for seed in range(8):
        groups, flows = map("\n".join, random_pipeline(random.Random(seed)))
        switch.ctl("del-groups")
        switch.ctl("add-groups", "-", stdin=groups)
        switch.ctl("add-flows", "-", stdin=flows)
        before = dump(switch)
        kill(switch)
        switch = start()
        assert dump(switch) == before


@pytest.mark.core
def test_the_stored_sample_of_format_1_opens_whole(lab, folder, make_rig):
    folder.mkdir()
    shutil.copy(SAMPLE / "state", folder)
    rig = make_rig(f"--state-dir={folder}")
    fresh = lab.start_switch()
    load_sample_texts(fresh)
    assert dump(rig.switch) == dump(fresh)
    assert rig.forward(udp()) == {2: [udp()]}
    assert "NO_PACKET_IN" in rig.switch.ofctl("dump-ports-desc")
    assert rig.switch.ofctl("get-frags") == "drop\n"
    assert "eviction=on" in rig.switch.ofctl("-O OpenFlow14 dump-table-desc")
    assert [each.name for each in rig.channel.items(features_request([]))] == [b"t0", b"t253"]


@pytest.mark.core
def test_what_a_controller_configured_returns(lab, start):
    def shown(switch):
        words = "dump-ports-desc", "get-frags", "-O OpenFlow14 dump-table-desc", "dump-table-features"
        return [line for each in words for line in switch.ofctl(each).splitlines() if "addr:" not in line]

    switch = start("--port=tap:t1", "--port=tap:t2")
    plain = shown(switch)
    channel_to(lab, switch).items(features_request([table(0), table(5, size=2)]))
    switch.ofctl("mod-port", "t2", "no-forward")
    switch.ofctl("set-frags", "drop")
    switch.ofctl("-O OpenFlow14 mod-table", "5", "evict")
    before = shown(switch)
    kill(switch)
    switch = start("--port=tap:t1", "--port=tap:t2")
    assert shown(switch) == before != plain
    kill(switch)
    assert "NO_FWD" not in start("--port=tap:t1", "--port=tap:other").ofctl("dump-ports-desc")


def test_a_goto_outlives_its_table_and_a_restart(folder, make_rig):
    rig = make_rig(f"--state-dir={folder}")
    rig.switch.add_flows("priority=2,udp,actions=goto_table:9", "table=9,actions=2", "priority=1,actions=3")
    rig.channel.items(features_request([table(0)]))
    have_file_replaced(rig.switch, folder)
    before = dump(rig.switch)
    assert "goto_table:9" in str(before) and "table=9" not in str(before)
    kill(rig.switch)
    switch = rig.lab.start_switch(f"--state-dir={folder}")
    assert dump(switch) == before
    assert switch.ctl("trace", "in_port=1,udp")["steps"][-1]["text"] == "dropped: table_miss"


def test_a_bucket_does_not_come_to_watch_a_group_that_was_added_later(folder, make_rig):
    rig = make_rig(f"--state-dir={folder}")
    bucket = parser.OFPBucket(watch_port=2, watch_group=0, actions=[parser.OFPActionOutput(2)])
    rig.channel.apply(parser.OFPGroupMod(DATAPATH, ofp.OFPGC_ADD, ofp.OFPGT_FF, 1, [bucket]))
    rig.switch.add_groups("group_id=0,type=ff")
    have_file_replaced(rig.switch, folder)
    before = dump(rig.switch)
    kill(rig.switch)
    switch = rig.lab.start_switch(f"--state-dir={folder}")
    assert dump(switch) == before
    switch.ctl("del-groups", "group_id=0")  # refused if it is watched


def test_no_packet_meets_the_tables_before_they_are_whole(start):
    switch = start()
    flows = [f"priority=1,ip,nw_dst=10.0.{n >> 8}.{n & 255},actions=drop" for n in range(20_000)]
    switch.ctl("add-flows", "-", stdin="\n".join([*flows, "priority=2,in_port=1,actions=drop"]))
    kill(switch)
    switch = start("--port=dpdk:net_null0")  # which has frames from the first moment
    [counts] = wait_until(lambda: [t for t in switch.ctl("counters")["tables"] if t["lookups"]], "frames")
    assert counts["flows"] == 20_001 and switch.ctl("counters")["drops"]["table_miss"] == 0


def test_time_outs_go_on_and_what_expired_or_was_evicted_stays_away(lab, start):
    switch = start("--max-flows=3")
    switch.ofctl("-O OpenFlow14 mod-table", "0", "evict")
    switch.ctl("add-flow", "priority=1,idle_timeout=1,actions=drop")
    wait_until(lambda: switch.count_flows() == 0, "the flow to expire")
    channel = channel_to(lab, switch, DATAPATH_1_4)
    settings = [{"priority": 2}, {"priority": 3, "hard_timeout": 600}, {"priority": 4}]
    channel.apply(*(flow(datapath=DATAPATH_1_4, **each) for each in settings))
    channel.apply(flow(datapath=DATAPATH_1_4, priority=5, hard_timeout=60_000))
    kill(switch)
    later = ["env", "DONT_FAKE_MONOTONIC=1", "ASAN_OPTIONS=verify_asan_link_order=0"]
    library = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"))
    wrapper = [*later, "FAKETIME=+1000", f"LD_PRELOAD={library}"]
    switch = lab.start_switch(f"--state-dir={lab.folder}/kept", "--max-flows=1", wrapper=wrapper)
    flows = switch.ctl("dump-flows")["flows"]
    assert [each["priority"] for each in flows] == [4, 5] and flows[1]["duration"] >= 1000


def test_a_failed_bundle_leaves_nothing_and_changes_without_a_barrier_are_stored_soon(lab, start):
    switch = start()
    with pytest.raises(LabError):
        switch.ofctl("--bundle add-flows", "-", stdin="priority=1,actions=drop\npriority=2,actions=group:9")
    channel = channel_to(lab, switch)
    channel.send(flow(priority=3))
    wait_until(
        lambda: switch.count_flows() and not switch.ctl("show")["state"]["unstored_changes"], "a write"
    )
    kill(switch)
    assert [each["priority"] for each in start().ctl("dump-flows")["flows"]] == [3]


def sealed(data):
    return data + struct.pack("!I", zlib.crc32(data))


def block(records):
    return sealed(struct.pack("!QI", len(records), zlib.crc32(records))) + records


def flipped(data, at):
    return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]


DAMAGE = {
    "empty": (lambda data: b"", "no state file of Knit's"),
    "text": (lambda data: b"priority=1,actions=drop\n" * 9, "no state file of Knit's"),
    "header": (lambda data: flipped(data, 19), "its header is damaged"),
    "later format": (lambda data: sealed(data[:11] + b"\3" + data[12:20]) + data[24:], "format 3"),
    "cut": (lambda data: data[:-1], "cut short"),
    "a block's size": (lambda data: flipped(data, 26), "block at byte 24"),
    "middle": (lambda data: flipped(data, len(data) // 2), "damaged in the block"),
    "last byte": (lambda data: flipped(data, len(data) - 1), "damaged in the block"),
    "unknown record": (lambda data: data + block(b"\x63"), "damaged in the record"),
}


@pytest.mark.parametrize("kind", DAMAGE)
def test_a_damaged_file_stops_the_start_and_is_left_as_it_is(lab, folder, kind):
    spoil, cause = DAMAGE[kind]
    folder.mkdir()
    damaged = spoil((SAMPLE / "state").read_bytes())
    (folder / "state").write_bytes(damaged)
    assert_one_line(attempt(lab, "knitd", f"--state-dir={folder}"), f"{folder}/state", cause, "move it away")
    assert [path.read_bytes() for path in folder.iterdir()] == [damaged]


@pytest.mark.parametrize("kept", [3, 16, 20])
def test_a_torn_end_is_reported_and_kept_and_none_of_it_applies(start, folder, kept):
    folder.mkdir()
    delete_all_groups_and_meters = block(b"\4\xff\xff\xff\xfc\6\xff\xff\xff\xff")
    torn = (SAMPLE / "state").read_bytes() + delete_all_groups_and_meters[: kept + 1]
    (folder / "state").write_bytes(torn)
    switch = start()
    assert f"torn end of {kept + 1} bytes" in switch.daemon.log()
    switch.ctl("add-flow", "priority=1,actions=drop")
    before = dump(switch)
    assert list(map(len, before)) == [13, 4, 3]
    kill(switch)
    switch = start()
    assert dump(switch) == before and "torn" not in switch.daemon.log()
    assert (folder / "state.torn.1").read_bytes() == torn


def test_a_folder_that_cannot_serve_is_refused(lab, start, folder):
    start()
    assert_one_line(attempt(lab, "knitd", f"--state-dir={folder}"), "another switch uses it")
    assert_one_line(attempt(lab, "knitd", f"--state-dir={folder}/state"), "Not a directory")
    assert_one_line(attempt(lab, "knitd", f"--state-dir={folder}/a/b"), "create the directory above")
    folder.chmod(0o777)
    assert_one_line(attempt(lab, "knitd", f"--state-dir={folder}"), "anyone may write")


@pytest.fixture
def small_disk(lab, folder):
    folder.mkdir()
    run(["mount", "-t", "tmpfs", "-o", "size=1m,mode=700", "none", str(folder)])
    lab.cleanup.callback(run, ["umount", str(folder)])
    return folder


def fill(disk):
    with contextlib.suppress(OSError):
        (disk / "filler").write_bytes(bytes(1 << 20))


def test_a_full_disk_refuses_additions_until_there_is_room(lab, small_disk, start):
    switch = start()
    load_sample_texts(switch)
    before, channel = dump(switch), channel_to(lab, switch)
    fill(small_disk)
    assert channel.error_for(flow(priority=1)) == (ofp.OFPET_FLOW_MOD_FAILED, ofp.OFPFMFC_TABLE_FULL)
    changes = {
        "mod-flows": "actions=drop",
        "add-group": "group_id=9,type=all",
        "mod-group": "group_id=4,type=all",
        "add-meter": "meter=9,kbps",
        "mod-meter": "meter=1,kbps",
    }
    for command, text in changes.items():
        with pytest.raises(LabError, match="disk of --state-dir is full"):
            switch.ctl(command, text)
    assert "is full" in switch.daemon.log() and "is full" in switch.ctl("show")["state"]["error"]
    assert dump(switch) == before
    kill(switch)
    switch = start()
    assert dump(switch) == before
    (small_disk / "filler").unlink()
    switch.ctl("add-flow", "priority=1,actions=drop")
    assert switch.ctl("show")["state"]["error"] is None


def test_a_file_too_large_for_its_disk_is_refused_whole_and_deleting_makes_room(small_disk, start):
    def load(numbers):
        text = "\n".join(f"ip,nw_dst=10.0.{n >> 8}.{n & 255},actions=output:1" for n in numbers)
        switch.ctl("add-flows", "-", stdin=text)

    switch = start()
    with pytest.raises(LabError, match="is full.*nothing was applied"):
        load(range(40_000))
    assert switch.count_flows() == 0
    for _ in range(3):
        load(range(12_000))
        switch.ctl("del-flows")


def test_a_barrier_fails_while_writes_do_and_the_changes_are_stored_afterwards(lab, start, folder):
    switch = start()
    channel, pid = channel_to(lab, switch), switch.daemon.process.pid
    channel.apply(*(flow(priority=n) for n in range(1000)))
    stored, usual = (folder / "state").read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (len(stored) + 20, usual[1]))
    channel.send(flow(priority=1000), parser.OFPBarrierRequest(DATAPATH))
    error = channel.read()
    assert (error.type, error.code, error.data[1]) == (1, ofp.OFPBRC_EPERM, ofp.OFPT_BARRIER_REQUEST)
    with pytest.raises(LabError, match="full or has failed"):
        switch.ctl("add-flow", "priority=2000,actions=drop")
    with pytest.raises(LabError, match="in force, but not stored.*File too large"):
        switch.ctl("del-flows", "--strict", "priority=0")
    assert "File too large" in switch.daemon.log() and (folder / "state").read_bytes().startswith(stored)
    resource.prlimit(pid, resource.RLIMIT_FSIZE, usual)
    switch.daemon.wait_for_log("up to date again")
    channel.apply(flow(priority=1001))
    kill(switch)
    assert sorted(each["priority"] for each in start().ctl("dump-flows")["flows"]) == list(range(1, 1002))
