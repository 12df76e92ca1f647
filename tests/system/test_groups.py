"""Groups, and NORMAL."""

import pytest
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser
from peers import DATAPATH, ETHER, udp
from scapy.layers.l2 import Dot1Q, Ether

pytestmark = pytest.mark.core

GROUPS = [
    "group_id=1,type=all,bucket=actions=push_vlan:0x8100,output:2,bucket=actions=output:3",
    "group_id=2,type=select,bucket=weight:3,actions=output:2,bucket=weight:7,actions=output:3",
    "group_id=3,type=indirect,bucket=actions=group:1",
    "group_id=4,type=ff,bucket=watch_port:2,actions=output:2,bucket=watch_group:2,actions=group:2",
]
FAILOVER = "group_id=1,type=ff,bucket=watch_port:2,actions=2,bucket=watch_port:3,actions=3"


def groups(rig):
    return sorted(line.strip() for line in rig.switch.ofctl("dump-groups").splitlines()[1:])


def test_ovs_ofctl_adds_dumps_and_deletes_groups(rig):
    for group in GROUPS:
        rig.switch.ofctl("add-group", group)
    assert groups(rig) == GROUPS
    rig.switch.ofctl("del-groups", "group_id=4")
    assert groups(rig) == GROUPS[:3]
    rig.switch.ofctl("del-groups")
    assert groups(rig) == []


def test_each_bucket_works_on_its_own_copy(rig):
    rig.switch.add_groups(*GROUPS)
    rig.switch.add_flows("actions=group:3,in_port")
    assert rig.forward(udp()) == {1: [udp()], 2: [udp(ether=ETHER / Dot1Q(vlan=0))], 3: [udp()]}


def test_select_spreads_flows_and_keeps_each_on_its_bucket(rig):
    rig.switch.add_groups(GROUPS[1])
    rig.switch.add_flows("actions=group:2")
    frames = [udp(port) for port in range(300)]
    first = rig.forward(*frames)
    assert 0 < len(first[2]) < len(first[3]) == 300 - len(first[2])
    assert rig.forward(*frames) == first
    [counts] = rig.channel.items(parser.OFPGroupStatsRequest(DATAPATH))
    assert (counts.ref_count, counts.packet_count) == (1, 600)
    assert [bucket.packet_count for bucket in counts.bucket_stats] == [2 * len(first[2]), 2 * len(first[3])]


def test_a_modified_group_keeps_its_flows_and_its_count(rig):
    rig.switch.add_groups("group_id=1,type=indirect,bucket=actions=2")
    rig.switch.add_flows("actions=write_actions(group:1,output:2)")
    assert rig.forward(udp()) == {2: [udp()]}
    rig.switch.ofctl("mod-group", "group_id=1,type=all,bucket=actions=3")
    assert rig.forward(udp()) == {3: [udp()]}
    assert "packet_count=2," in rig.switch.ofctl("dump-group-stats")


def test_deleting_a_group_deletes_its_flows(rig):
    rig.switch.add_groups(GROUPS[1])
    rig.switch.add_flows("udp,send_flow_rem,actions=group:2", "arp,actions=2")
    rig.switch.ofctl("del-groups", "group_id=2")
    assert rig.channel.expect(parser.OFPFlowRemoved).reason == ofp.OFPRR_GROUP_DELETE
    assert rig.flows() == ["arp actions=output:2"]


def test_fast_failover_follows_a_cut_and_a_repair_with_no_controller(own_rig):
    rig = own_rig
    rig.switch.add_groups(FAILOVER)
    rig.switch.add_flows("actions=group:1")
    rig.channel.close()
    for serial, (port, up, expected) in enumerate([(3, True, 2), (2, False, 3), (2, True, 2)]):
        rig.set_link(port, up)
        rig.wires[1].send(udp(serial))
        assert rig.wires[expected].receive() == udp(serial)


def test_a_failover_bucket_may_output_to_the_ingress_port(own_rig):
    rig = own_rig
    rig.switch.add_groups(
        "group_id=1,type=ff,bucket=watch_port:2,actions=2,bucket=watch_port:1,actions=in_port"
    )
    rig.switch.add_flows("actions=group:1")
    rig.set_link(2, False)
    assert rig.forward(udp()) == {1: [udp()]}


def test_a_watched_group_dies_with_its_last_bucket(own_rig):
    rig = own_rig
    rig.switch.add_groups(
        FAILOVER,
        "group_id=2,type=ff,bucket=watch_group:1,actions=group:1,bucket=watch_port:1,actions=in_port",
    )
    rig.switch.add_flows("udp,tp_dst=1,actions=group:1", "udp,tp_dst=2,actions=group:2")
    rig.switch.ofctl("mod-port", "2", "down")
    assert rig.forward(udp(1), udp(2)) == {3: [udp(1), udp(2)]}
    rig.set_link(3, False)
    assert rig.forward(udp(1), udp(2)) == {1: [udp(2)]}
    assert rig.drops("no_live_bucket") == 1


def between(source, destination, vlan=None):
    ether = Ether(src=f"02:00:00:00:00:{source:02x}", dst=f"02:00:00:00:00:{destination:02x}")
    return udp(ether=ether / Dot1Q(vlan=vlan) if vlan else ether)


def test_one_normal_rule_makes_a_learning_switch(own_rig):
    rig = own_rig
    rig.switch.add_flows("actions=NORMAL")
    assert list(rig.forward(between(1, 2), port=1)) == [2, 3]
    assert rig.forward(between(2, 1), port=2) == {1: [between(2, 1)]}
    assert rig.forward(between(1, 2), port=1) == {2: [between(1, 2)]}
    assert rig.forward(between(9, 1), port=1) == {}
    assert list(rig.forward(between(2, 1), port=3)) == [1]  # station 2 has moved
    assert list(rig.forward(between(1, 2), port=1)) == [3]
    rig.set_link(3, False)
    assert list(rig.forward(between(1, 2), port=1)) == [2]


def test_normal_learns_each_vlan_apart(own_rig):
    rig = own_rig
    rig.switch.add_flows("actions=NORMAL")
    rig.forward(between(2, 1, vlan=10), port=2)
    rig.forward(between(2, 1, vlan=20), port=3)
    ten, twenty, untagged = between(1, 2, vlan=10), between(1, 2, vlan=20), between(1, 2)
    assert rig.forward(ten, twenty, untagged) == {2: [ten, untagged], 3: [twenty, untagged]}


def test_normal_relays_spanning_tree_but_not_lldp(rig):
    spanning_tree, lldp = (udp(ether=Ether(src=ETHER.src, dst=f"01:80:c2:00:00:{n}")) for n in ("00", "0e"))
    rig.switch.add_flows("actions=NORMAL")
    assert rig.forward(spanning_tree, lldp) == {2: [spanning_tree], 3: [spanning_tree]}
