"""A dump loads back with the same meaning, whichever tool and version made it, or else it is refused."""

import itertools
import json
import os
import random
import re
import struct

import pytest
from os_ken.ofproto import ofproto_v1_3 as ofp
from peers import DATAPATH, DATAPATH_1_4, ETHER, connect, flow, message, udp
from pipelines import IPV4S, MACS, N_GROUPS, PORTS, VLANS, random_frame, random_match, random_pipeline, some
from scapy.layers.l2 import Dot1Q

from knit.lab import LabError
from knit.lab.namespace import run

FIRST_SEED = int(os.environ.get("KNIT_SEED", 0))
SEEDS = range(FIRST_SEED, FIRST_SEED + 4)
KINDS = "meters", "groups", "flows"
N_METERS = 4


def loose_actions(rng):
    """OpenFlow 1.0's, which adapt to the packet."""
    choices = [
        f"mod_vlan_vid:{rng.choice(VLANS)}",
        f"mod_vlan_pcp:{rng.randrange(8)}",
        "strip_vlan",
        f"mod_dl_src:{rng.choice(MACS)}",
        f"mod_nw_src:{rng.choice(IPV4S)}",
        f"mod_nw_dst:{rng.choice(IPV4S)}",
        "mod_nw_tos:40",
        f"mod_tp_src:{rng.choice(PORTS)}",
        f"mod_tp_dst:{rng.choice(PORTS)}",
    ]
    return some(rng, choices, 3)


def random_meter(rng, number):
    has_burst = rng.random() < 0.5
    bands = [
        f"type={kind} rate={rng.randint(1, 10**9)}"
        + f" burst_size={rng.randrange(1000)}" * has_burst
        + f" prec_level={rng.randrange(3)}" * (kind == "dscp_remark")
        for kind in some(rng, ["drop", "dscp_remark"], 2)
    ]
    flags = [rng.choice(["kbps", "pktps"]), *["burst"] * has_burst, *some(rng, ["stats"], 1)]
    return " ".join([f"meter={number}", *flags, "bands=" + " ".join(bands)])


def random_settings(rng):
    choices = [f"cookie={rng.getrandbits(63)}", "idle_timeout=9000", "hard_timeout=9999", "no_byte_counts"]
    return some(rng, choices, 2)


def loose_flow(rng, priority, instructions):
    protocol = rng.choice(["", "", "ip", "ipv6", "tcp", "udp", "icmp", "arp"])
    tagging = rng.choice([[], [], ["dl_vlan=0xffff"], [f"dl_vlan={rng.choice(VLANS)}"]])
    match = random_match(rng, protocol, False) + tagging
    head = [
        f"priority={priority}",
        *random_settings(rng),
        *match,
        f"in_port={rng.randint(1, 3)}" * ("in_port" not in str(match)),
    ]
    return ",".join([*head, "actions=" + ",".join(instructions)])


def random_tables(rng):
    groups, flows = random_pipeline(rng)
    for number in range(N_GROUPS, N_GROUPS + 3):
        buckets = (
            ",".join(
                [
                    f"bucket=weight:{rng.randrange(4)}",
                    *some(rng, ["push_vlan:0x88a8"], 1),
                    *loose_actions(rng),
                    "all",
                ]
            )
            for _ in range(3)
        )
        groups.append(",".join([f"group_id={number}", "type=select", *buckets]))
    for priority in range(21, 51):
        tags = some(rng, ["push_vlan:0x88a8", "push_mpls:0x8847", "pop_mpls:0x0800", "mod_nw_ecn:1"], 1)
        output = rng.choice(["all", "enqueue:2:1", "controller:64", f"group:{rng.randrange(len(groups))}"])
        instructions = [
            *some(rng, [f"meter:{rng.randint(1, N_METERS)}"], 1),
            *loose_actions(rng),
            *tags,
            *loose_actions(rng),
            output,
            *some(rng, [f"write_actions({','.join([*loose_actions(rng), 'in_port'])})"], 1),
            *some(rng, ["goto_table:1"], 1),
        ]
        flows.append(loose_flow(rng, priority, instructions))
    meters = [random_meter(rng, number) for number in range(1, N_METERS + 1)]
    return meters, rng.sample(groups, len(groups)), flows


def dump(rig, kind, dumper):
    options = ["--no-stats"] * (kind == "flows")
    if dumper == "knitctl":
        return run(rig.switch.ctl_argv(f"dump-{kind}", *options))
    return rig.switch.ofctl(" ".join([f"-O {dumper}", *options, f"dump-{kind}"]))


def in_any_order(text):
    return sorted(text.splitlines())


def load(rig, texts):
    for kind in reversed(KINDS):
        rig.switch.ctl(f"del-{kind}")
    for kind, text in zip(KINDS, texts):
        rig.switch.ctl(f"add-{kind}", "-", stdin=text)


def fates(rig, seed):
    """For each of some random frames: the ports and queues that it leaves by, and its bytes there."""
    rng, outputs = random.Random(seed), []
    with connect(rig.switch.control_path) as client, client.makefile() as replies:
        for serial in range(200):
            arguments = [f"in_port={1 + serial % 3}", random_frame(rng, serial).hex()]
            client.sendall(json.dumps({"command": "trace", "arguments": arguments}).encode() + b"\n")
            outputs.append(json.loads(replies.readline())["result"]["outputs"])
    assert sum(map(bool, outputs)) > 20
    for output in itertools.chain(*outputs):
        if output["port"] == ofp.OFPP_CONTROLLER & 0xFFFF:
            del output["queue"]  # it has none
    return outputs


@pytest.mark.parametrize("seed", SEEDS)
def test_dump_load_and_dump_is_a_fixed_point_and_forwards_alike(rig, seed):
    original = list(map("\n".join, random_tables(random.Random(seed))))
    load(rig, original)
    expected = fates(rig, seed)
    for dumper in "knitctl", "OpenFlow13", "OpenFlow14":
        load(rig, original)
        saved = [dump(rig, kind, dumper) for kind in KINDS]
        load(rig, saved)
        assert [in_any_order(dump(rig, kind, dumper)) for kind in KINDS] == list(map(in_any_order, saved))
        assert fates(rig, seed) == expected


def flow_mods_from_statistics(channel):
    """Each flow's match and instructions, byte for byte."""
    version, mods = channel.datapath.ofproto.OFP_VERSION, []
    channel.send(channel.parser.OFPFlowStatsRequest(channel.datapath))
    has_more = True
    while has_more:
        reply = channel.read_bytes()
        has_more, items = reply[11] & ofp.OFPMPF_REPLY_MORE, reply[16:]
        while items:
            length, table, priority, idle, hard, flags, cookie = struct.unpack_from("!HB9xHHHH4xQ", items)
            head = struct.pack("!Q8xBxHHHi8xH2x", cookie, table, idle, hard, priority, -1, flags)
            mods.append(message(ofp.OFPT_FLOW_MOD, head + items[48:length], version))
            items = items[length:]
    return sorted(mods)


@pytest.mark.parametrize("datapath", [DATAPATH, DATAPATH_1_4], ids=["1.3", "1.4"])
@pytest.mark.parametrize("seed", SEEDS[:2])
def test_a_controller_can_send_back_what_it_has_read(rig, open_channel, datapath, seed):
    load(rig, map("\n".join, random_tables(random.Random(seed))))
    channel, expected = open_channel(datapath), fates(rig, seed)
    saved = flow_mods_from_statistics(channel)
    rig.switch.ctl("del-flows")
    channel.apply(*saved)
    assert (flow_mods_from_statistics(channel), fates(rig, seed)) == (saved, expected)


@pytest.mark.parametrize("loader", ["knitctl", "ovs-ofctl"])
@pytest.mark.parametrize("seed", SEEDS)
def test_a_flow_that_1_0_does_not_mark_loads_back_alike(rig, seed, loader):
    rng = random.Random(seed)
    flows = {0: "priority=0,actions=drop"}  # a miss would go to an ovs-ofctl that is still connected
    for priority in range(1, 80):
        extras = some(rng, ["dec_ttl", "set_queue:1", "push_vlan:0x88a8", "set_tunnel:1", "mod_nw_ecn:1"], 1)
        outputs = [rng.choice(["flood", "enqueue:2:1", "controller:64", "3"]), "write_actions(in_port)"]
        instructions = loose_actions(rng) + extras * (priority % 2) + outputs[: rng.randint(1, 2)]
        flows[priority] = loose_flow(rng, priority, instructions)
    load(rig, ["", "", "\n".join(flows.values())])
    marked = re.findall(r"priority=(\d+).*note:", dump(rig, "flows", "OpenFlow10"))
    assert 0 < len(marked) < 20
    if loader == "ovs-ofctl":  # it sends a load of ECN only with a match on IP
        marked += [str(priority) for priority, text in flows.items() if "mod_nw_ecn" in text]
    load(rig, ["", "", "\n".join(text for priority, text in flows.items() if str(priority) not in marked)])
    saved, expected = dump(rig, "flows", "OpenFlow10"), fates(rig, seed)
    rig.switch.ctl("del-flows")
    if loader == "knitctl":
        rig.switch.ctl("add-flows", "-", stdin=saved)
    else:
        rig.switch.ofctl("-O OpenFlow10 add-flows", "-", stdin=saved)
    assert (in_any_order(dump(rig, "flows", "OpenFlow10")), fates(rig, seed)) == (
        in_any_order(saved),
        expected,
    )


@pytest.mark.parametrize(
    "rule",
    [
        "actions=meter:1",
        "actions=clear_actions",
        "actions=write_actions(output:2),goto_table:1",
        "actions=clone(push_vlan:0x88a8)",
        "mpls,actions=copy_ttl_in",
        "dl_type=0x88e7,pbb_isid=5,actions=drop",
        "dl_type=0x88e7,actions=move:pbb_isid[]->reg0[0..23]",
    ],
)
def test_a_flow_that_1_0_cannot_say_is_not_loaded_as_another(rig, rule):
    load(rig, ["meter=1 kbps bands=type=drop rate=1", "", rule])
    before, saved = dump(rig, "flows", "knitctl"), dump(rig, "flows", "OpenFlow10")
    assert "actions=drop" not in saved
    with pytest.raises(LabError, match="not show whole"):
        rig.switch.ctl("add-flows", "-", stdin=saved)
    with pytest.raises(LabError, match="OFPBAC_BAD_VENDOR"):
        rig.switch.ofctl("-O OpenFlow10 add-flows", "-", stdin=saved)
    assert dump(rig, "flows", "knitctl") == before


def test_1_0_shows_metadata_before_a_goto_in_an_order_that_ovs_ofctl_can_read(rig):
    rig.switch.ctl("add-flow", "actions=write_metadata:5/0xf,goto_table:1")
    assert dump(rig, "flows", "OpenFlow10").strip() == "actions=load:0x5->OXM_OF_METADATA[0..3],resubmit(,1)"


def test_a_controller_without_extensions_is_shown_queues_by_standard_actions(rig):
    rig.switch.ctl("add-flow", "actions=enqueue:2:3,set_queue:4,output:3")
    assert "actions=enqueue:2:3,enqueue:3:4" in rig.switch.ofctl("-O OpenFlow10 -F OpenFlow10 dump-flows")
    assert "actions=enqueue:2:3,set_queue:4,output:3" in dump(rig, "flows", "OpenFlow10")
    assert "actions=set_queue:3,output:2,set_queue:0,set_queue:4,output:3" in dump(rig, "flows", "OpenFlow13")


def test_a_meter_among_the_actions_is_marked_before_1_5(rig):
    load(rig, ["meter=1 kbps bands=type=drop rate=1", "", "actions=output:1,meter:1,output:2"])
    assert dump(rig, "flows", "OpenFlow15").strip() == "actions=output:1,meter:1,output:2"
    assert "actions=output:1,output:2,note:69.6e" in dump(rig, "flows", "OpenFlow14")


@pytest.mark.parametrize("rule", ["pbb_uca=1,actions=drop", "actions=set_field:1->pbb_uca"])
def test_a_flow_that_1_3_cannot_say_is_not_loaded_as_another(rig, rule):
    rig.switch.ctl("add-flow", f"dl_type=0x88e7,{rule}")
    error = rig.channel.error_for(*flow_mods_from_statistics(rig.channel))
    assert error == (ofp.OFPET_BAD_ACTION, ofp.OFPBAC_BAD_EXPERIMENTER)


@pytest.mark.parametrize("version", ["OpenFlow10", "OpenFlow13", "OpenFlow14"])
def test_ovs_ofctl_loads_back_a_flow_that_tags_only_untagged_frames(rig, version):
    rig.switch.ctl("add-flow", "actions=mod_vlan_vid:10,mod_vlan_pcp:3,enqueue:2:1")
    saved = dump(rig, "flows", version)
    rig.switch.ctl("del-flows")
    rig.switch.ofctl(f"-O {version} add-flows", "-", stdin=saved)
    sent = rig.forward(udp(), udp(ether=ETHER / Dot1Q(vlan=5)))
    assert sent == {2: [udp(ether=ETHER / Dot1Q(vlan=10, prio=3))] * 2}


@pytest.mark.parametrize(
    "rule, shown",
    [
        ("dl_vlan=5,actions=mod_vlan_vid:10", "set_field:4106->vlan_vid"),
        (
            "dl_vlan=0xffff,actions=mod_vlan_vid:10,mod_vlan_pcp:1",
            "push_vlan:0x8100,set_field:4106->vlan_vid,set_field:1->vlan_pcp",
        ),
        ("udp,actions=mod_nw_src:10.0.0.1,mod_tp_dst:9", "set_field:10.0.0.1->ip_src,set_field:9->udp_dst"),
    ],
)
def test_actions_of_1_0_are_shown_as_standard_ones_where_the_match_allows(rig, rule, shown):
    rig.switch.ctl("add-flow", rule)
    assert [line.split("actions=")[1] for line in rig.flows()] == [shown]


def test_ovs_ofctl_reads_a_vlan_id_that_was_set_without_the_present_bit(rig):
    made = DATAPATH.ofproto_parser
    rig.channel.apply(flow(made.OFPActionPushVlan(), made.OFPActionSetField(vlan_vid=10)))
    assert rig.flows() == ["actions=push_vlan:0x8100,set_field:4106->vlan_vid"]


def test_the_longest_flow_still_fits_in_a_reply(rig):
    for count in 1024, 2048:
        rig.switch.ctl("add-flow", "actions=" + ",".join(["mod_tp_dst:1"] * count))
        assert rig.flows()[0].count("->tcp_dst") == count


def test_a_flow_is_refused_unless_it_fits_in_a_reply_of_every_version(rig):
    def masked_writes(count):  # each is 16 loads before OpenFlow 1.5
        return "actions=" + ",".join(["set_field:0/0x55555555->reg0"] * count)

    with pytest.raises(LabError, match="too many actions"):
        rig.switch.ctl("add-flow", masked_writes(170))
    with pytest.raises(LabError, match="OFPBAC_TOO_MANY"):
        rig.switch.ofctl("-O OpenFlow15 add-flow", masked_writes(170))
    rig.switch.ctl("add-flow", masked_writes(167))
    for version in "OpenFlow10", "OpenFlow13":
        assert dump(rig, "flows", version).count("load:") == 167 * 16


def test_the_longest_standard_flow_is_taken_though_1_0_cannot_show_it(rig):
    rig.switch.ctl("add-flow", "ipv6,actions=" + ",".join(["set_field:::1->ipv6_dst"] * 2048))
    assert rig.flows()[0].count("->ipv6_dst") == 2048
    assert "actions=note:" in dump(rig, "flows", "OpenFlow10")


@pytest.mark.parametrize("dumper", ["ovs-ofctl", "knitctl"])
def test_groups_are_listed_after_those_that_they_name(rig, dumper):
    for number in 1, 2, 3:
        rig.switch.ofctl("add-group", f"group_id={number},type=all")
    rig.switch.ofctl("mod-group", "group_id=1,type=all,bucket=group:2")
    rig.switch.ofctl("mod-group", "group_id=2,type=ff,bucket=watch_group:3,output:1")
    if dumper == "knitctl":
        listed = [group["id"] for group in rig.switch.ctl("dump-groups")["groups"]]
    else:
        listed = list(map(int, re.findall(r"group_id=(\d+)", rig.switch.ofctl("dump-groups"))))
    assert listed == [3, 2, 1]
