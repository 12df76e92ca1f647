"""Flows, groups and meters as text: knitctl means by it what ovs-ofctl does."""

import codecs
import json
import random

import pytest
from peers import ETHER, connect, udp
from scapy.layers.l2 import Dot1Q

from knit.lab import LabError
from knit.lab.namespace import run

pytestmark = pytest.mark.core

FLOWS = [
    "priority=0,actions=controller,controller(max_len=9),controller(id=7),controller(max_len=9,id=65535)",
    "cookie=0xfedcba9876543210,idle_timeout=600,hard_timeout=900,send_flow_rem,in_port=p1,actions=p2,LOCAL",
    "dl_src=02:00:00:00:00:01,dl_dst=01:00:00:00:00:00/01:00:00:00:00:00,actions=flood,controller:64",
    "dl_vlan=5,dl_vlan_pcp=3,actions=set_field:4102->vlan_vid,pop_vlan,push_vlan:0x88a8,in_port",
    "vlan_tci=0x1000/0x1000,actions=strip_vlan,set_queue:3,normal",
    "dl_vlan=0xffff,tun_id=0x10/0xf0,metadata=7,actions=set_field:9->tun_id,all",
    "tp_dst=0x50/0xfff0,nw_src=10.0.0.0/8,nw_dst=10.0.0.1/255.0.0.255,tcp,nw_tos=32,nw_ecn=1 actions=dec_ttl",
    "udp,udp_src=53,actions=set_field:192.0.2.9->ip_dst,set_field:99->udp_dst,mod_nw_ttl:9,group:1",
    "sctp6,ipv6_src=2001:db8::/32,ipv6_label=0x12345,tp_dst=9,actions=set_field:2001:db8::9->ipv6_dst",
    "icmp6,icmp_type=135,nd_target=2001:db8::1,nd_sll=02:00:00:00:00:07,actions=drop",
    "icmp,icmp_type=3,icmp_code=4,actions=",
    "arp,nw_src=10.0.0.0/24,arp_op=1,arp_sha=02:00:00:00:00:07,actions=set_field:2->arp_op",
    "mpls,mpls_label=1000000,mpls_tc=1,mpls_bos=1,actions=dec_mpls_ttl,set_mpls_ttl(4),pop_mpls:0x0800",
    "table=1,ip,actions=meter:1,push_mpls:0x8847,clear_actions,write_actions(output:2),"
    "write_metadata:1/3,goto_table:9",
]
GROUPS = [
    "group_id=1,type=select,bucket=weight:5,watch_port:p2,actions=output:2,bucket=dec_ttl,output:3",
    "group_id=2,type=fast_failover,bucket=watch_group:1,actions=group:1,bucket=watch_port:3,actions=drop",
    "group_id=3,type=all",
]
METERS = [
    "meter=1,kbps,burst,stats,bands=type=dscp_remark,rate=10,burst_size=5,prec_level=1,"
    "type=drop,rate=20,burst_size=6",
    "meter=2 pktps bands=type=drop rate=7",
]


def knitctl(rig, *words, stdin=""):
    return run(rig.switch.ctl_argv(*words), stdin)


def contents(rig):
    return rig.flows(), rig.switch.ofctl("dump-groups"), rig.switch.ofctl("dump-meters")


def clear(rig):
    for kind in "flows", "groups", "meters":
        knitctl(rig, f"del-{kind}")


@pytest.fixture
def expected(rig):
    """What the switch holds once ovs-ofctl has loaded it all."""
    for meter in METERS:
        rig.switch.ofctl("add-meter", meter)
    rig.switch.ofctl("add-groups", "-", stdin="\n".join(GROUPS))
    rig.switch.ofctl("add-flows", "-", stdin="\n".join(FLOWS))
    return contents(rig)


def load(rig, meters, groups, flows):
    clear(rig)
    for kind, text in ("meters", meters), ("groups", groups), ("flows", flows):
        knitctl(rig, f"add-{kind}", "-", stdin=text)


def test_knitctl_loads_what_ovs_ofctl_would(rig, expected):
    load(rig, *map("\n".join, (METERS, GROUPS, FLOWS)))
    assert contents(rig) == expected


@pytest.mark.parametrize("dumper", ["knitctl", "--names", "--no-names", "-O OpenFlow14"])
def test_a_dump_can_be_pasted_back(rig, expected, dumper):
    commands = "dump-meters", "dump-groups", "dump-flows"
    load(
        rig,
        *(
            knitctl(rig, each) if dumper == "knitctl" else rig.switch.ofctl(f"{dumper} {each}")
            for each in commands
        ),
    )
    assert contents(rig) == expected


def test_ovs_ofctl_reads_knitctls_dumps(rig, expected):
    meters, groups, flows = (knitctl(rig, f"dump-{kind}") for kind in ("meters", "groups", "flows"))
    clear(rig)
    for meter in meters.splitlines():
        rig.switch.ofctl("add-meter", meter)
    rig.switch.add_groups(groups)
    rig.switch.add_flows(flows)
    assert contents(rig) == expected


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.upper().encode(),
        lambda text: ("# caf\xe9\n\n" + text.replace("\n", "  # why\n \t\n\t")).encode("latin-1"),
        lambda text: text.replace(" ", "\xa0").encode(),
    ],
    ids=["crlf", "bom", "utf-16", "utf-16-be", "upper", "comments", "no-break"],
)
def test_a_file_means_the_same_however_it_was_saved(rig, expected, tmp_path, saved):
    (tmp_path / "flows").write_bytes(saved("\n".join(FLOWS)))
    knitctl(rig, "del-flows")
    assert rig.switch.ctl("add-flows", str(tmp_path / "flows")) == {"applied": len(FLOWS)}
    assert contents(rig) == expected


@pytest.mark.parametrize(
    "line, cause",
    [
        ("tcp,tp_dts=80,actions=2", "'tp_dts' is not a field"),
        ("tp_dst=80,actions=2", "tp_dst needs its protocol"),
        ("tcp,udp,actions=2", "contradicts"),
        ("ip,nw_src=10.0.0.256,actions=2", "'10.0.0.256' is not valid"),
        ("ip,nw_src=10.0.0.0/33,actions=2", "from 0 to 32"),
        ("dl_src=02:00:00:00:00:011,actions=2", "is not valid"),
        ("dl_type=0x800/0xff00,actions=2", "takes no mask"),
        ("priority=65536,actions=2", "from 0 to 65535"),
        ("priority=1,priority=2,actions=2", "given twice"),
        ("in_port=p9,actions=2", "'p9' is not a port"),
        ("in_port=1", "no actions"),
        ("tcp,tp_dst=080,actions=2", "a leading 0 makes '080' octal.*write 80"),
        ("ip,actions=mod_nw_tos:5", "low two bits are ECN"),
        ("arp,tp_dst=0,actions=2", "tp_dst needs its protocol"),
        ("actions=controller(id=65536)", "from 0 to 65535"),
        ("actions=submit(,1)", "'submit' is neither"),
        ("actions=write_actions(2", "no partner"),
        ("actions=goto_table:1,output:2", "comes too late"),
        ("actions=drop,output:2", "drop stands beside"),
        ("actions=set_field:1->tcp_dst", "match on its protocol"),
        ("actions=group:77", "add the group first"),
        ("table=3,actions=goto_table:2", "leads back"),
        ("check_overlap,actions=2", "overlaps"),
        ("delete priority=5", "--strict"),
        ("actions=\x1b[2J", r"\\x1b\[2J"),
    ],
)
def test_a_wrong_line_is_named_and_nothing_is_applied(rig, line, cause):
    rig.switch.add_flows("udp,actions=2")
    with pytest.raises(LabError, match=f"standard input, line 5: .*{cause}.*nothing was applied"):
        knitctl(
            rig,
            "add-flows",
            "-",
            stdin=f"# first\r\n\r\ndelete udp\r\nip,actions=3\r\n{line}\r\narp,actions=3",
        )
    assert (rig.flows(), rig.forward(udp())) == (["udp actions=output:2"], {2: [udp()]})


# Each has a place for a number. ovs-ofctl reads some in base 10, and others with C's prefixes.
NUMBERED_FLOWS = [
    *(
        f"{head},actions=drop"
        for head in """
        table={} priority={} cookie={} idle_timeout=1{} hard_timeout=0{}00 importance={} in_port={}
        metadata={}/{} tun_id={} dl_type={} dl_vlan={} vlan_vid={} vlan_tci={}/0xfff ip,nw_tos={}0
        ip,ip_dscp={} ip,nw_proto={} ip,nw_src={}.0.0.{} ip,nw_dst=255.255.0.0/{}
        ip,nw_dst=255.255.0.0/255.{}.0.0 ipv6,ipv6_src=ffff::/{} ipv6,ipv6_label={} tcp,tp_src={}
        udp,udp_dst={}/{} icmp,icmp_type={} icmp6,icmp_code={} arp,arp_op={} arp,arp_spa=255.255.0.0/{}
        mpls,mpls_label={}
        """.split()
    ),
    *(
        f"tcp,dl_vlan=1,actions={action}"
        for action in """
        {} output:{} controller:{} controller(max_len={},id={}) enqueue:{}:{} set_queue:{} group:{} meter:{}
        goto_table:{} write_metadata:{}/{} mod_vlan_vid:{} set_vlan_vid:{} mod_nw_tos:{}0 mod_nw_ttl:{}
        mod_tp_dst:{} set_tunnel:{} set_field:{}->tcp_src set_field:{}->ip_dscp
        push_mpls:0x8847,set_mpls_label:{},set_mpls_ttl({})
        """.split()
    ),
]


def test_a_leading_zero_means_what_it_does_to_ovs_ofctl(rig):
    meters = ["meter=010,kbps,burst,bands=type=dscp_remark,rate=010,burst_size=010,prec_level=010"]
    groups = [
        "group_id=010,type=all",
        "group_id=012,type=select,bucket=weight:010,watch_port:010,watch_group:010,output:010",
    ]
    flows = [
        flow.replace("{}", "010")
        if flow.startswith("priority")
        else f"priority={100 + n},{flow}".replace("{}", "010")
        for n, flow in enumerate(NUMBERED_FLOWS)
    ]

    def everything():
        return contents(rig), sorted(rig.switch.ofctl("-O OpenFlow14 --no-stats dump-flows").splitlines())

    rig.switch.ofctl("add-meter", *meters)
    rig.switch.add_groups(*groups)
    rig.switch.ofctl("-O OpenFlow14 add-flows", "-", stdin="\n".join(flows))
    expected = everything()
    load(rig, *map("\n".join, (meters, groups, flows)))
    assert everything() == expected

    rig.switch.add_flows("udp,actions=group:10")
    for selection in "table=010", "out_port=010", "out_group=010", "cookie=010/-1":
        assert len(rig.switch.ctl("dump-flows", selection)["flows"]) == len(rig.flows(selection)) > 0
    assert "group:10" in knitctl(rig, "dump-flows", "out_group=010")
    assert "group:10" in rig.switch.ofctl("dump-flows", "out_group=010")
    assert "group_id=10," in knitctl(rig, "dump-groups", "010")
    assert "group_id=10," in rig.switch.ofctl("-O OpenFlow13 dump-group-stats", "group_id=012")


@pytest.mark.parametrize("loader", ["knitctl", "ovs-ofctl"])
@pytest.mark.parametrize(
    "match", ["vlan_vid=10", "vlan_vid=0x100a", "vlan_vid=10/0x1fff", "vlan_vid=10,vlan_pcp=0"]
)
def test_a_vlan_id_matches_with_or_without_the_present_bit(rig, loader, match):
    flows = f"{match},actions=2\nvlan_vid=0,actions=3"
    if loader == "knitctl":
        knitctl(rig, "add-flows", "-", stdin=flows)
    else:
        rig.switch.add_flows(flows)
    tagged = [udp(ether=ETHER / Dot1Q(vlan=vlan)) for vlan in (10, 11)]
    assert rig.forward(*tagged, udp()) == {2: tagged[:1], 3: [udp()]}
    knitctl(rig, "del-flows", "--strict", match)
    assert len(rig.flows()) == 1


def test_a_group_may_come_before_those_that_it_names(rig):
    chain = [f"group_id={n},type=ff,bucket=watch_group:{n + 1},actions=group:{n + 1}" for n in range(5)]
    with pytest.raises(LabError, match="line 5: an action names a group that does not exist"):
        knitctl(rig, "add-groups", "-", stdin="\n".join([*chain, "group_id=9,type=all"]))
    assert knitctl(rig, "dump-groups") == ""
    knitctl(rig, "add-groups", "-", stdin="\n".join([*chain, "group_id=5,type=all"]))
    assert sorted(knitctl(rig, "dump-groups").split()) == [*chain, "group_id=5,type=all"]


def test_flows_are_selected_modified_and_deleted(rig):
    def listed(*selection):
        return [
            (item["match"], item["actions"]) for item in rig.switch.ctl("dump-flows", *selection)["flows"]
        ]

    rig.switch.add_flows(
        "cookie=1,priority=5,ip,actions=2", "tcp,actions=3", "table=4,cookie=1,tcp,actions=drop"
    )
    assert (listed("out_port=p3"), listed("table=4"), listed("arp")) == (
        [("tcp", "output:3")],
        [("tcp", "drop")],
        [],
    )
    knitctl(rig, "mod-flows", "--strict", "priority=5,ip,actions=mod_vlan_vid:7,mod_tp_dst:9,enqueue:1:2")
    assert listed("cookie=1/-1,table=0") == [
        ("ip", "mod_vlan_vid:7,mod_tp_dst:9,set_queue:2,output:1,pop_queue")
    ]
    knitctl(rig, "del-flows", "--strict", "ip")
    knitctl(rig, "del-flows", "cookie=1")
    assert listed() == [("tcp", "output:3")]


def test_damaged_text_does_the_switch_no_harm(rig, expected):
    rng, refused = random.Random(3), 0
    seeds = [("flow", FLOWS), ("group", GROUPS), ("meter", METERS)]
    with connect(rig.switch.control_path) as client, client.makefile() as replies:
        for _ in range(10000):
            kind, lines = rng.choices(seeds, [6, 2, 1])[0]
            text = list(rng.choice(lines))
            for _ in range(rng.randrange(3)):
                at = rng.randrange(len(text) + 1)
                text[at : at + rng.choice([0, 1, 5])] = rng.choice(["", "9", "99999", *',=:/()"- >[]\n'])
            text, command = "".join(text), rng.choice([f"add-{kind}", f"add-{kind}s", "trace"])

            client.sendall(
                json.dumps({"command": command, "arguments": [text], "text": text}).encode() + b"\n"
            )
            refused += "error" in json.loads(replies.readline())
    assert 5000 < refused < 9900
    saved = knitctl(rig, "dump-flows", "--no-stats")
    knitctl(rig, "add-flows", "-", stdin="delete\n" + saved)
    assert knitctl(rig, "dump-flows", "--no-stats") == saved
