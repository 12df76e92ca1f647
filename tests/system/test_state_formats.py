"""The state file's formats: what the second one holds, and when a file has which."""

import random
import shutil
import struct
import zlib

import pytest
from extension_pipelines import Pipeline
from peers import udp
from pipeline_traits import Traits
from test_startup import assert_one_line, attempt
from test_state import SAMPLE, block, dump, fill, folder, have_file_replaced, kill, small_disk, start

from knit.lab import LabError, wait_until
from knit.lab.namespace import run

__all__ = ["folder", "small_disk", "start"]  # fixtures

SAMPLE_2 = SAMPLE.with_name("state-2")
EXTENDED_FLOW = "priority=1,reg0=1,actions=drop"


def format_of(folder):
    with open(folder / "state", "rb") as file:
        return int.from_bytes(file.read(12)[8:], "big")


def load_sample_texts(switch):
    for kind in "meters", "groups", "flows":
        switch.ctl(f"add-{kind}", str(SAMPLE_2 / f"{kind}.txt"))


def copy_sample(sample, folder):
    folder.mkdir(exist_ok=True)
    shutil.copy(sample / "state", folder)


@pytest.mark.core
def test_every_extension_returns_from_the_log_and_from_a_new_file(start, folder):
    switch = start()
    load_sample_texts(switch)
    switch.ctl("insert-buckets", "group_id=1,command_bucket_id=first,bucket=output:1")
    before = dump(switch)
    assert list(map(len, before)) == [15, 4, 2]
    kill(switch)
    switch = start()
    assert dump(switch) == before
    switch.ctl("del-meters", "meter=2")  # which an action names
    before = dump(switch)
    have_file_replaced(switch, folder)
    kill(switch)
    assert dump(start()) == before and len(before[0]) == 14 and format_of(folder) == 2


def test_random_pipelines_of_extensions_return(lab, start):
    switch, path = start(), lab.folder / "changes"
    switch.ctl("add-meters", "-", stdin="\n".join(f"meter={n},pktps" for n in range(1, 9)))
    for seed in range(6):
        rng = random.Random(seed)
        traits = Traits(rng)
        pipeline = Pipeline(rng, traits)
        command, lines = "bundle", [*pipeline.start(), *pipeline.changes()]
        if traits.is_plain:
            command, lines = "add-flows", [line.removeprefix("flow ") for line in lines]
        path.write_text("\n".join(lines))
        switch.ctl("del-flows")
        switch.ctl("del-groups")
        run(
            [
                "ovs-ofctl",
                "--no-names",
                "-O",
                traits.version,
                command,
                f"unix:{switch.openflow_path}",
                str(path),
            ]
        )
        before = dump(switch)
        kill(switch)
        switch = start()
        assert dump(switch) == before, seed


def test_an_action_keeps_the_form_that_it_came_in(start):
    def shown(switch):
        return [switch.ofctl(f"-O OpenFlow{version} --no-stats dump-flows") for version in (10, 13, 15)]

    switch = start()
    forms = "set_tunnel:1,set_tunnel64:2,set_mpls_label:3,pop_queue,load:4->reg0[],set_field:5->reg1"
    switch.ofctl("-O OpenFlow10 add-flow", f"mpls,actions={forms}")
    switch.ofctl("add-flow", "icmp6,icmp_type=136,actions=set_field:1->nd_reserved,move:reg0->reg1")
    switch.ofctl("-O OpenFlow15 add-flow", "ip,actions=set_field:1/1->reg0,move:reg0->reg1")
    before = shown(switch)
    kill(switch)
    assert shown(start()) == before and "set_tunnel64" in before[0]


@pytest.mark.core
def test_the_stored_sample_of_format_2_opens_whole(lab, folder, make_rig):
    copy_sample(SAMPLE_2, folder)
    rig = make_rig(f"--state-dir={folder}")
    fresh = lab.start_switch()
    load_sample_texts(fresh)
    assert dump(rig.switch) == dump(fresh) and format_of(folder) == 2
    assert rig.forward(udp()) == {2: [udp()]}


@pytest.mark.core
def test_a_file_of_format_1_is_raised_in_place_and_a_new_file_lowers_it_again(start, folder):
    copy_sample(SAMPLE, folder)
    switch = start()
    switch.ctl("add-flow", "priority=2,ip,actions=set_field:192.0.2.1->ip_dst,output:1")
    switch.ctl("insert-buckets", "group_id=4,command_bucket_id=last,bucket=output:2")
    standard, old = dump(switch), (folder / "state").read_bytes()
    assert format_of(folder) == 1
    switch.ctl("add-flow", EXTENDED_FLOW)
    before = dump(switch)
    assert format_of(folder) == 2 and (folder / "state").read_bytes()[24:].startswith(old[24:])
    kill(switch)
    switch = start()
    assert dump(switch) == before
    switch.ctl("del-flows", "--strict", "priority=1,reg0=1")
    assert format_of(folder) == 2
    have_file_replaced(switch, folder)
    kill(switch)
    assert dump(start()) == standard and format_of(folder) == 1


@pytest.mark.parametrize(
    "command, text",
    [
        ("add-flow", "mpls,mpls_ttl=1,actions=drop"),
        ("add-flow", "actions=write_actions(set_field:1->in_port_oxm)"),
        ("add-flow", "actions=load:0x1->NXM_OF_ETH_SRC[]"),
        ("add-group", "group_id=1,type=all,bucket=resubmit(,1)"),
        ("add-group", "group_id=1,type=all,bucket=bucket_id:1,output:1"),
        ("add-group", "group_id=1,type=select,selection_method=hash"),
        ("add-group", "group_id=1,type=all" + ",bucket=output:1" * 2048),
    ],
    ids=["field", "set-field", "load", "bucket's action", "bucket ID", "selection", "large group"],
)
def test_what_an_earlier_release_cannot_take_raises_the_format(start, folder, command, text):
    switch = start()
    switch.ctl("add-group", "group_id=2,type=all" + ",bucket=output:1" * 2047)
    assert format_of(folder) == 1
    switch.ctl(command, text)
    assert format_of(folder) == 2


def test_a_failed_file_of_flows_does_not_raise_the_format(start, folder):
    switch = start()
    with pytest.raises(LabError, match="nothing was applied"):
        switch.ctl("add-flows", "-", stdin=f"{EXTENDED_FLOW}\nactions=group:1")
    switch.ctl("add-flow", "actions=drop")
    assert format_of(folder) == 1


def test_extensions_can_be_deleted_on_a_full_disk(small_disk, start):
    switch = start()
    load_sample_texts(switch)
    fill(small_disk)
    switch.ctl("del-flows")
    switch.ctl("del-groups")
    kill(switch)
    assert list(map(len, dump(start()))) == [0, 0, 2]


def test_a_record_of_a_later_release_is_not_called_damage(lab, folder):
    folder.mkdir()
    header = struct.pack("!8sIQ", b"KNITSTAT", 2, 24)
    unknown_field = struct.pack("!BHBBH", 0xFE, 1, 105, 2, 0)
    deletion = struct.pack("!BBHB", 2, 0, 1, 1) + unknown_field
    (folder / "state").write_bytes(header + struct.pack("!I", zlib.crc32(header)) + block(deletion))
    assert_one_line(attempt(lab, "knitd", f"--state-dir={folder}"), "byte 40 takes a later release")


LEARN = "actions=learn(table=1,cookie=6,delete_learned,hard_timeout=600,eth_dst=eth_src,output:in_port)"


def test_learned_flows_return_and_stay_tied_to_the_flow_that_taught_them(folder, make_rig):
    rig = make_rig(f"--state-dir={folder}")
    rig.switch.ctl("add-flow", LEARN)
    rig.forward(udp())
    wait_until(lambda: rig.switch.count_flows() == 2, "the flow to be learned")
    rig.switch.ctl("add-flows", "-", stdin=f"delete table=0\n{LEARN}")  # the learned flow outlives this
    before = dump(rig.switch)
    kill(rig.switch)
    switch = rig.lab.start_switch(f"--state-dir={folder}")
    assert dump(switch) == before and len(before[0]) == 2
    switch.ctl("del-flows", "table=0")
    assert switch.count_flows() == 0
