"""Open vSwitch's extension fields and actions as text: knitctl means by them what ovs-ofctl does."""

import re

import pytest

from knit.lab import LabError
from knit.lab.namespace import run

pytestmark = pytest.mark.core

MATCHES = """
    reg0=0,reg1=5/0xf,reg15=0xffffffff
    xreg1=0x100000002,xreg7=0x10/0xf000000f0
    xxreg1=0x0123456789abcdef0011223344556677,xxreg3=0x10000000000000000/0xf0000000000000001
    xxreg0=18446744073709551615,xxreg1=010
    reg0[0..3]=5,reg0[8]=1,NXM_NX_REG1[]=010,xxreg1[60..67]=0xa5,OXM_OF_METADATA[010..20]=9
    ip,eth_dst[40]=1,nw_dst[0..7]=5,in_port[0..15]=65534
    pkt_mark=5/7,conj_id=4294967295
    actset_output=unset
    actset_output=LOCAL,in_port_oxm=3
    tcp,tcp_flags=+syn-ack
    tcp6,tcp_flags=syn|ack|ns
    tcp,tcp_flags=0
    tcp,tcp_flags=0xfff
    tcp,tcp_flags=0x812/0xf12
    tcp,tcp_flags=-[200]+[800]
    ip,ip_frag=no,nw_ttl=255,nw_tos=32
    ip,ip_frag=yes
    ipv6,nw_frag=first
    ip,nw_frag=later
    ip,nw_frag=not_later
    ip,ip_frag[1]=1
    ip,NXM_NX_IP_FRAG[0]=0
    vlan_tci=0x3005
    vlan_vid[0..3]=5
    mpls,mpls_ttl=4
    icmp6,icmp_type=136,nd_reserved=0xe0000000,nd_options_type=2
    rarp,arp_op=3,arp_spa=10.0.0.0/8,arp_tha=02:00:00:00:00:01
    eth,ip
""".split()
# OXM cannot say these.
NXM_MATCHES = ["vlan_tci=0x2000/0x2000", "vlan_tci=0x5005/0x5fff", "vlan_tci=0xe000/0xe000"]

# As ovs-ofctl prints them.
USUAL_ACTIONS = """
    resubmit:1,resubmit(,1),resubmit(LOCAL,253),resubmit(0,2)
    load:0x5->NXM_NX_REG0[],load:0x1->NXM_OF_ETH_DST[40],load:0xff->OXM_OF_PKT_REG1[28..35]
    load:0x20000000001->NXM_OF_ETH_SRC[],load:0xfffe->NXM_OF_IN_PORT[],load:0x1->NXM_NX_IP_TTL[0]
    set_field:0x5->reg3,set_field:0x1000000000000000000000005->xxreg0,set_field:0x7->pkt_mark
    set_field:32->nw_tos,set_field:9->nw_ttl,set_field:0x100a->vlan_tci,set_field:ANY->in_port
    move:NXM_OF_ETH_SRC[]->NXM_OF_ETH_DST[],move:NXM_NX_REG0[0..5]->OXM_OF_IP_DSCP[]
    push:NXM_OF_IN_PORT[],push:NXM_NX_XXREG0[3..100],pop:NXM_NX_REG2[7],pop:NXM_OF_TCP_SRC[]
    output:NXM_NX_REG0[0..15],output(port=1,max_len=14),output(port=IN_PORT,max_len=100000)
    clone(drop),clone(output:1,clone(resubmit(,2),note:01.02.03.04.05.06),output:2),exit
    conjunction(7,1/2),conjunction(4294967295,64/64),note:00.00.00.00.00.00
    fin_timeout(),fin_timeout(idle_timeout=1,hard_timeout=65535),fin_timeout(hard_timeout=2)
    multipath(eth_src,50,modulo_n,256,0,NXM_NX_REG0[0..7])
    multipath(symmetric_l3l4+udp,0,iter_hash,5,8,NXM_NX_REG1[]),multipath(nw_dst,1,hrw,1,0,NXM_NX_REG2[0])
    multipath(symmetric_l3,0,hash_threshold,2,0,NXM_NX_REG1[])
    bundle(symmetric_l4,7,hrw,ofport,members:1,2,3,4,5,6,7,8,LOCAL),bundle(nw_src,0,hrw,ofport,members:)
    bundle_load(symmetric_l3l4,0,active_backup,ofport,NXM_NX_REG0[16..31],members:4,8)
    check_pkt_larger(1500)->NXM_NX_REG9[10],dec_ttl(0),dec_ttl(1,65535)
    controller(reason=no_match,max_len=5,id=3,userdata=01.ab,pause,meter_id=1),controller(reason=packet_out)
    controller(pause),controller(userdata=00.01.02.03.04.05.06.07.08.09.0a.0b.0c.0d.0e.0f.10)
    learn(table=1)
    learn(table=2,idle_timeout=1,hard_timeout=2,fin_idle_timeout=3,fin_hard_timeout=4,priority=0)
    learn(table=2,send_flow_rem,delete_learned,cookie=0x6,limit=7,result_dst=NXM_NX_REG0[1])
    learn(table=9,NXM_OF_VLAN_TCI[0..11],NXM_OF_ETH_DST[]=NXM_OF_ETH_SRC[],output:NXM_OF_IN_PORT[])
    learn(table=9,eth_type=0x800,ip_src=10.0.0.1,NXM_NX_REG0[4..7]=0x5,in_port=3,eth_src=02:00:00:00:00:01)
    learn(table=9,load:NXM_OF_IN_PORT[]->NXM_NX_REG2[0..15],load:0x10000000000000000->NXM_NX_XXREG1[])
    meter:1,resubmit(,3),write_actions(resubmit(,1),move:NXM_NX_REG0[]->NXM_NX_REG1[]),goto_table:4
""".split()
OTHER_ACTIONS = [
    "resubmit(1),resubmit(1,),resubmit(in_port,2),resubmit(010,010)",
    "load:010->reg0[010..020],load:0->in_port,load:0->vlan_tci,load:0x0a000001->ip_src,load:1->tcp_dst",
    "load:0x1000000000000000000000005->xxreg0[0..99],load:0x100a->NXM_OF_VLAN_TCI[]",
    "set_field:4/4->reg0,set_field:0x11/0x33->metadata,set_field:10.1.0.0/16->nw_dst",
    "set_field:01:00:00:00:00:00/01:00:00:00:00:00->dl_dst,set_field:0x1000/0x1000->vlan_tci",
    "set_nw_ttl:9,enqueue:2q1,enqueue(2,3),dec_ttl(),dec_ttl(1, 010)",
    "move:reg0[0..5]->reg1[26..31],move:tp_src->tp_dst,move:tun_id->xreg1,move:in_port->reg0[0..15]",
    "push:actset_output,push:in_port_oxm,push:nw_frag,pop:reg0[0..5]",
    "output:reg0,output(max_len=99,port=local)",
    "clone(),clone(1, 2),note:,note:0102.03,note:01.02.03.04.05.06.07",
    "conjunction(010, 2/3)",
    "fin_timeout(idle_timeout=010),check_pkt_larger(0100)->reg0[0]",
    "multipath(eth_src, 010, hrw, 010, 010, reg0)",
    "bundle_load(eth_src, 010, hrw, ofport, reg0, slaves:4, 010)",
    "controller(reason=action),controller(userdata=),controller(meter_id=1, reason=invalid_ttl, id=010)",
    "learn()",
    "learn(table=010, priority=010, cookie=010, limit=010, idle_timeout=010, reg0=010, load:010->reg1)",
    "learn(dl_type=0x800,nw_proto=6,tcp_dst=tcp_src,nw_tos=8,ip_frag=first,tcp_flags=syn|ack,in_port=local)",
    "learn(eth_type=0x86dd,ipv6_src=2001:db8::1,eth_dst=eth_src,vlan_vid=5,output:in_port)",
]


def numbered(flows):
    return [f"priority={n},{flow}" for n, flow in enumerate(flows)]


FLOWS = numbered(
    [f"{match} actions=drop" for match in MATCHES]
    + [f"tcp actions={actions}" for actions in USUAL_ACTIONS + OTHER_ACTIONS]
)


def knitctl(rig, *words, stdin=""):
    return run(rig.switch.ctl_argv(*words), stdin)


def dump(rig):
    flows = knitctl(rig, "dump-flows", "--no-stats").splitlines()
    return sorted(flows, key=lambda flow: int(re.search(r"priority=(\d+)", flow)[1]))


def load(rig, flows):
    """Returns the dump of just these flows."""
    knitctl(rig, "add-flows", "-", stdin="\n".join(["delete", *flows]))
    return dump(rig)


def parsed_by_ovs(flows, options):
    printed = [run(["ovs-ofctl", *options.split(), "parse-flow", flow]) for flow in flows]
    assert all(": ADD " in each for each in printed), [each for each in printed if ": ADD " not in each]
    return [re.search(r": ADD (.*)", each)[1] for each in printed]


@pytest.fixture(autouse=True)
def meter(rig):
    knitctl(rig, "add-meter", "meter=1,pktps,bands=type=drop,rate=7")


@pytest.mark.parametrize(
    "flows, options",
    [(FLOWS, "-O OpenFlow15"), (numbered(f"{match} actions=drop" for match in NXM_MATCHES), "-F NXM")],
    ids=["oxm", "nxm"],
)
def test_ovs_ofctl_takes_a_flow_and_its_dump_for_the_same(rig, flows, options):
    dumped = load(rig, flows)
    assert parsed_by_ovs(dumped, options) == parsed_by_ovs(flows, options)
    assert load(rig, dumped) == dumped
    assert load(rig, [flow.upper() for flow in flows]) == dumped


@pytest.mark.parametrize("version", ["OpenFlow13", "OpenFlow15"])
def test_the_switch_holds_the_same_whichever_tool_loads_it(rig, version):
    def dump_by_ovs():
        return sorted(rig.switch.ofctl(f"-O {version} --no-stats dump-flows").splitlines())

    dumped = load(rig, FLOWS)
    expected = dump_by_ovs()
    assert len(expected) == len(FLOWS)
    for flows in FLOWS, dumped:
        knitctl(rig, "del-flows")
        rig.switch.ofctl(f"-O {version} add-flows", "-", stdin="\n".join(flows))
        assert dump_by_ovs() == expected
    load(rig, expected)
    assert dump_by_ovs() == expected


def test_actions_are_printed_as_ovs_ofctl_prints_them(rig):
    flows = numbered(f"tcp actions={actions}" for actions in USUAL_ACTIONS)
    assert parsed_by_ovs(flows, "-O OpenFlow13") == flows
    assert load(rig, flows) == [f"table=0, {flow}" for flow in flows]


@pytest.mark.parametrize(
    "flow, dumped",
    [
        (
            "NXM_NX_REG0=5,OXM_OF_ETH_TYPE=0x800,NXM_OF_IP_SRC=10.0.0.1 actions=drop",
            "ip,nw_src=10.0.0.1,reg0=0x5",
        ),
        ("packet_type=(0,0),actset_output=p2 actions=drop", "actset_output=2 "),
        ("actions=output:1,meter:1,clone(meter:1,output:2)", None),
        ("actions=meter:1,meter:1,output:2", None),
        ("actions=output(field=NXM_NX_REG0[],max_len=64),resubmit:IN_PORT", None),
        ("actions=load:0xff00->NXM_OF_IN_PORT[],learn(table=1,NXM_OF_IN_PORT[]=65280)", None),
        ("actions=learn(in_port=65528)", "NXM_OF_IN_PORT[]=65528"),
        ("ip,actions=set_field:1/5->nw_ttl", "load:0x1->NXM_NX_IP_TTL[0],load:0x0->NXM_NX_IP_TTL[2]"),
        ("actions=multipath(eth_src,0,modulo_n,65536,0,NXM_NX_REG0[0..15])", None),
        ("actions=resubmit(p2,1),bundle(eth_src,0,hrw,ofport,members:p1,p3)", "(2,1),bundle"),
        # Dumps over OpenFlow show OpenFlow 1.0's actions so, in flows that do not ensure the header.
        ("actions=load:0x100a->NXM_OF_VLAN_TCI[0..12]", None),
        ("actions=load:0x7->NXM_OF_VLAN_TCI[12..15]", None),
        ("actions=load:0xa000001->NXM_OF_IP_SRC[]", None),
        ("actions=load:0xa->NXM_OF_VLAN_TCI[0..12]", None),
    ],
)
def test_forms_that_ovs_ofctl_cannot_check(rig, flow, dumped):
    flows = load(rig, [flow])
    assert (dumped or flow) in flows[0]
    assert load(rig, flows) == flows


def test_a_match_may_name_every_bit_of_the_registers_in_turn(rig):
    bits = ",".join(f"xxreg0[{n}]={n % 2}" for n in range(128))
    assert load(rig, [f"{bits} actions=drop"]) == load(rig, [f"xxreg0=0x{'a' * 32} actions=drop"])


ERRORS = {
    "reg16=1": "'reg16' is not a field",
    "reg0=0x100000000": "from 0 to 4294967295",
    f"xxreg0=0x1{'0' * 32}": "at most 128 bits",
    "xxreg0=::1": "at most 128 bits",
    "reg0[0..3]=16": "from 0 to 15",
    "reg0[32]=1": "reg0: bit: '32' is not valid; give a number from 0 to 31",
    "reg0[3..0]=1": "run backwards",
    "reg0[0..3=1": r"write them as reg0\[FIRST..LAST\]",
    "reg0=1,xreg0=0": "contradicts",
    "conj_id=1/1": "takes no mask",
    "ip,nw_ttl[0..3]=1": "takes no mask",
    "in_port[]=65300": "not a port",
    "in_port=unset": "not a port",
    "ip,nw_tos=33": "low two bits are ECN",
    "tcp_flags=+syn": "needs its protocol; add tcp",
    "nw_dst[0..7]=1": "needs its protocol; add ip",
    "tcp,tcp_flags=+syn|ack": "such as",
    "tcp,tcp_flags=": "such as",
    "tcp,tcp_flags=+syn-syn": "syn is given twice",
    "ip,ip_frag=maybe": "use no, yes, first, later or not_later",
    "ct_state=+trk": "'ct_state' is for connection tracking",
    "tun_dst=10.0.0.1": "'tun_dst' is for tunnel ports",
    "actions=ct(commit,nat(src))": "'ct' is for connection tracking",
    "actions=resubmit(,1,ct)": "connection tracking",
    "actions=move:NXM_NX_CT_MARK[]->reg0": "connection tracking",
    "actions=set_field:10.0.0.1->tun_dst": "tunnel ports",
    "actions=resubmit(,)": "a port, a table or both",
    "actions=resubmit(1,2,3)": "a port, a table or both",
    "actions=resubmit(,254)": "from 0 to 253",
    "actions=load:5": "write load:NUMBER->FIELD",
    "actions=load:16->reg0[0..3]": "from 0 to 15",
    "actions=load:1->conj_id": "conj_id cannot be set",
    "ip,actions=load:10.0.0.1->ip_src": "is not valid",
    "ip,actions=load:33->nw_tos": "cannot hold",
    "actions=set_field:1->reg0[0..3]": "give a mask, or use load",
    "ip,actions=mod_nw_src:10.0.0.0/8": "sets a whole field",
    "actions=move:reg0->eth_src": "32 bits and the destination 48",
    "actions=move:ip_src->reg0": "match on its protocol",
    "actions=clone(push:tcp_src)": "match on its protocol",
    "tcp,actions=pop:tcp_flags": "tcp_flags cannot be set",
    "actions=output:reg": "'reg' is not a port",
    "actions=output(port=1)": "lacks an argument",
    "actions=output(port=1,max_len=13)": "at least 14",
    "actions=output(port=flood,max_len=99)": "cannot truncate",
    "actions=output:xxreg0": "at most 64 bits",
    "actions=enqueue:2": "names no queue",
    "actions=push_vlan:0x800": "does not suit the push",
    "actions=clone(goto_table:1)": "cannot be nested",
    f"actions={'clone(' * 101}{')' * 101}": "at most 100 levels",
    "actions=note:123": "pairs of hexadecimal digits",
    "actions=note:" + "00" * 40000: "too long",
    "actions=note:" + b"incomplete".hex("."): "does not show whole",
    "actions=exit:1": "takes no value",
    "actions=conjunction(1)": "names no clause",
    "actions=conjunction(1,1/1)": "at least 2 clauses",
    "actions=conjunction(1,3/2)": "no clause 3; give 1 to 2",
    "actions=conjunction(1,1/65)": "from 0 to 64",
    "actions=conjunction(1,1/2,3)": "too many arguments",
    "actions=conjunction(1,1/2),output:2": "only beside conjunction and note",
    "actions=write_actions(exit)": "cannot be in an action set",
    "actions=goto_table:1,meter:1": "comes too late",
    "actions=fin_timeout(idle=1)": "use idle_timeout or hard_timeout",
    "actions=multipath(l4,0,hrw,2,0,reg0)": "use eth_src, symmetric_l4",
    "actions=multipath(eth_src,0,hrw,0,0,reg0)": "at least 1",
    "actions=multipath(eth_src,0,hrw,3,0,reg0[0])": "cannot hold numbers up to 2",
    "actions=multipath(eth_src,0,hrw)": r"multipath\(FIELDS,.*n_links",
    "actions=bundle(eth_src,0,modulo_n,ofport,members:1)": "use active_backup or hrw",
    "actions=bundle(eth_src,0,hrw,ofport,1,2)": "write members:",
    "actions=bundle(eth_src,0,hrw,ofport,members:flood)": "that port",
    "actions=bundle_load(eth_src,0,hrw,ofport,reg0[0..7],members:1)": "cannot hold numbers up to 65535",
    "actions=check_pkt_larger(1500)->reg0": "sets one bit",
    "actions=check_pkt_larger(1500)": "names no field",
    "ip,actions=dec_ttl(65536)": "from 0 to 65535",
    "actions=controller(reason=why)": "use no_match, action",
    "actions=controller(pause=no)": "takes no value",
    "actions=controller(length=9)": "controller has no 'length'",
    "actions=learn(table=254)": "from 0 to 253",
    "actions=learn(timeout=5)": "learn: 'timeout' is not a field",
    "actions=learn(eth_dst=reg0)": "32 bits and the destination 48",
    "actions=learn(reg0=5/7)": "takes no mask here",
    "actions=learn(eth_type[0..7])": "takes no mask",
    "actions=learn(output:2)": "from a field",
    "actions=learn(result_dst=reg0)": "sets one bit",
    "ip,actions=learn(ip_dst=ip_src)": "put eth_type=0x800",
    "actions=learn(eth_type=0x800,ip_dst=ip_src)": "match on its protocol",
    f"actions=learn({'reg0,' * 129})": "at most 128",
    "actions=unroll_xlate(table=1)": "continuation",
}


def test_an_error_names_the_cause(rig):
    def error_of(text):
        try:
            load(rig, [text if "actions=" in text else f"{text} actions=drop"])
        except LabError as error:
            return str(error).split("line 2: ")[1]
        return "accepted"

    errors = {text: error_of(text) for text in ERRORS}
    assert {text: error for text, error in errors.items() if not re.search(ERRORS[text], error)} == {}
