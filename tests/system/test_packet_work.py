"""The limit on the work for one packet."""

import pytest
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser
from peers import DATAPATH, packet_out, udp
from scraping import PORT, Scrape

LIMIT, COPY, ACTION = 1 << 20, 128, 8
NOWHERE = 99  # an output to it counts as a drop, and needs no wire


def group(number, kind, buckets):
    return f"group_id={number},type={kind}," + ",".join(f"bucket={bucket}" for bucket in buckets)


def load(rig, groups, flows):
    if groups:
        rig.switch.ctl("add-groups", "-", stdin="\n".join(groups))
    rig.switch.ctl("add-flows", "-", stdin="\n".join(flows))


def repeat(action, count):
    return ",".join([action] * count)


def drops_by(rig, act):
    """What `act` adds to the drops for too much work and for the port that does not exist."""

    def count():
        return rig.drops("too_much_work"), rig.drops("no_such_port")

    before = count()
    act()
    return tuple(now - then for now, then in zip(count(), before))


WIDE = group(1, "all", [f"actions={NOWHERE}"] * 1000)
DEAD = group(1, "ff", [f"watch_port:{NOWHERE},actions=2"] * 1000)
EXCESSES = {
    "a chain of groups": ([WIDE, group(2, "all", ["actions=group:1"] * 1000)], ["actions=group:2"]),
    "groups in a flow": ([WIDE], [f"actions={repeat('group:1', 1000)}"]),
    "groups in many tables": ([WIDE], [f"table={n},actions=group:1,goto_table:{n + 1}" for n in range(200)]),
    "outputs": ([], [f"table={n},actions={repeat(str(NOWHERE), 2000)},goto_table:{n + 1}" for n in range(9)]),
    "floods": ([], [f"table={n},actions={repeat('flood', 2000)},goto_table:{n + 1}" for n in range(3)]),
    "rewrites": (
        [],
        [f"table={n},udp,actions={repeat('mod_tp_dst:9', 2000)},goto_table:{n + 1}" for n in range(70)],
    ),
    "dead buckets": (
        [DEAD, group(2, "ff", ["watch_group:1,actions=2"] * 300)],
        [f"actions={repeat('group:2', 1000)}"],
    ),
    "a wide select": (
        [group(1, "select", [f"watch_port:{NOWHERE},actions=2"] * 2000)],
        [f"actions={repeat('group:1', 1000)}"],
    ),
}


@pytest.mark.parametrize("name", EXCESSES)
def test_a_packet_is_stopped_once_and_trace_says_so(rig, name):
    load(rig, *EXCESSES[name])
    for _ in range(2):
        stopped, outputs = drops_by(rig, lambda: rig.forward(udp()))
        assert stopped == 1 and outputs <= LIMIT // COPY + 1
    steps = [step["text"] for step in rig.switch.ctl("trace", "in_port=1", udp().hex())["steps"]]
    assert steps[-1] == "dropped: too_much_work" and steps.count(steps[-1]) == 1


@pytest.mark.parametrize("excess", [0, 1])
def test_the_limit_is_where_the_manual_says_for_packets_and_trace_alike(rig, excess):
    count = LIMIT // (ACTION + COPY) + 1 + excess  # the last output needs no copy
    sizes = [2000, 2000, 2000, count - 6000]
    flows = [f"table={n},actions={repeat(str(NOWHERE), size)}" for n, size in enumerate(sizes)]
    load(rig, [], [f"{text},goto_table:{n + 1}" for n, text in enumerate(flows[:-1])] + flows[-1:])
    assert drops_by(rig, lambda: rig.forward(udp())) == (excess, count - excess)
    last = rig.switch.ctl("trace", "in_port=1", udp().hex())["steps"][-1]
    assert (last["text"] == "dropped: too_much_work") == bool(excess)


def test_4000_buckets_serve_a_jumbo_frame_and_a_flood_follows(make_rig):
    rig, frame = make_rig(mtu=9000), udp(payload=bytes(8900))
    bucket = f"actions=push_vlan:0x8100,set_field:4101->vlan_vid,mod_nw_ttl:9,{NOWHERE}"
    groups = [group(1, "all", [bucket] * 1000), group(2, "all", ["actions=group:1"] * 4)]
    load(rig, groups, ["actions=group:2,flood"])
    assert rig.forward(frame) == {2: [frame], 3: [frame]}
    assert (rig.drops("too_much_work"), rig.drops("no_such_port")) == (0, 4000)


def test_a_group_holds_as_many_outputs_as_the_manual_says(rig):
    load(rig, [group(1, "all", [f"actions={NOWHERE}"] * 2047)], ["actions=group:1"])
    assert drops_by(rig, lambda: rig.forward(udp())) == (0, 2047)


def test_a_packet_out_has_one_limit_for_all_its_walks_and_the_metrics_count_it(make_rig):
    rig = make_rig(f"--metrics={PORT}")
    load(rig, [WIDE], ["actions=group:1"])
    rig.channel.apply(packet_out(udp(), *[ofp.OFPP_TABLE] * 1000))
    outputs = rig.drops("no_such_port")
    assert 8000 <= outputs <= LIMIT // COPY + 1
    [counts] = rig.channel.items(parser.OFPGroupStatsRequest(DATAPATH))
    assert sum(bucket.packet_count for bucket in counts.bucket_stats) == outputs
    assert Scrape(rig.lab.core)("knit_drops_total", reason="too_much_work") == 1
