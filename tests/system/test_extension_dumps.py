"""For each form of a field or an action, ovs-ofctl dumps the same from Knit as from Open vSwitch."""

import re

import pytest
from conftest import checked_lab

from knit.lab.openvswitch import OpenVSwitch

VERSIONS = "OpenFlow10", "OpenFlow13", "OpenFlow14", "OpenFlow15"

MATCHES = """
in_port=LOCAL,dl_vlan=5,dl_vlan_pcp=3
dl_dst=01:00:00:00:00:00/01:00:00:00:00:00
metadata=5/0xff,tun_id=0x10/0xf0
reg0=1,reg1=2/0xf,reg15=0xffffffff
reg3=7
xreg2=0x100000002
xxreg3=0x1000000020000000300000004/0xf0000000f0000000f0000000f
pkt_mark=4/6
conj_id=9
actset_output=2
actset_output=UNSET
vlan_tci=0x1000/0x1000
vlan_tci=0x7005
ip,nw_tos=32,nw_ecn=1,nw_ttl=9
ip,ip_frag=no
ipv6,ip_frag=later
ip,ip_frag=first,nw_src=10.0.0.1/255.0.255.255
tcp,tcp_flags=+syn-ack,tp_dst=0x100/0xff00
tcp6,tcp_flags=0x12,ipv6_src=2001:db8::/32,ipv6_label=5
sctp,tp_src=9
arp,arp_op=2,arp_sha=02:00:00:00:00:01,arp_tpa=10.0.0.0/8
icmp6,icmp_type=135,nd_target=fe80::1,nd_sll=02:00:00:00:00:01
icmp6,icmp_type=136,icmp_code=0,nd_reserved=0x60000000,nd_options_type=2
mpls,mpls_label=5,mpls_tc=1,mpls_bos=1,mpls_ttl=3
"""

ACTIONS = """
actions=resubmit:1,resubmit(,2),resubmit(LOCAL,3)
actions=load:1->reg0[],load:5->reg1[4..7],load:0x100000002->xreg1[],load:3->xxreg1[63..64]
actions=set_field:1->reg0,set_field:2->xreg1,set_field:3->xxreg1,set_field:4->pkt_mark,set_field:5->metadata
actions=set_field:0x101/0xf0f->reg2,set_field:1/1->metadata
actions=load:1->NXM_OF_ETH_SRC[],set_field:02:00:00:00:00:02->eth_dst,mod_dl_src:02:00:00:00:00:03
actions=load:2->NXM_OF_IN_PORT[],set_field:LOCAL->in_port
dl_vlan=5,actions=set_field:0x3005->vlan_tci,load:0->NXM_OF_VLAN_TCI[]
actions=set_field:0->vlan_tci
dl_vlan=5,actions=mod_vlan_vid:6,mod_vlan_pcp:1,set_field:4103->vlan_vid,strip_vlan
actions=set_tunnel:1,set_tunnel64:2,set_tunnel:0x100000000,set_field:3->tun_id,load:4->NXM_NX_TUN_ID[]
ip,actions=load:1->NXM_OF_IP_SRC[],set_field:10.0.0.2->ip_dst,mod_nw_src:10.0.0.3
ip,actions=mod_nw_tos:8,mod_nw_ecn:1,set_field:3->ip_dscp,set_field:16->nw_tos
ip,actions=mod_nw_ttl:9,set_field:8->nw_ttl,dec_ttl,dec_ttl(0),dec_ttl(1,2,3,4,5,6,7,8,9)
udp,actions=mod_tp_src:1,set_field:2->udp_dst,load:3->NXM_OF_UDP_SRC[]
sctp,actions=set_field:2->sctp_dst
ipv6,actions=set_field:2001:db8::1->ipv6_dst,set_field:5->ipv6_label
arp,actions=set_field:2->arp_op,move:NXM_NX_ARP_SHA[]->NXM_NX_ARP_THA[],set_field:10.0.0.1->arp_spa
icmp6,icmp_type=135,icmp_code=0,actions=set_field:2->nd_options_type,set_field:7->nd_reserved
ip,actions=push_mpls:0x8847,set_mpls_label:5,set_mpls_tc:1,set_mpls_ttl:9,dec_mpls_ttl,set_field:6->mpls_label
mpls,actions=set_field:3->mpls_ttl,pop_mpls:0x0800
actions=move:NXM_OF_ETH_SRC[]->NXM_OF_ETH_DST[],move:reg0[0..3]->xreg2[40..43],move:xxreg0[]->xxreg1[]
actions=move:actset_output[]->reg0[],move:in_port[]->reg1[0..15],move:OXM_OF_IN_PORT[]->reg2[]
tcp,actions=move:tcp_flags[]->reg0[0..11],push:tcp_flags[1..2]
actions=push:reg0[],push:xxreg1[],pop:xxreg2[],pop:NXM_OF_ETH_SRC[8..39]
actions=output:reg0[0..15],output:actset_output[],output(port=2,max_len=100)
actions=clone(load:1->reg0[],clone(output:1),clone()),output:2,exit
actions=note:01.02,note:00.01.02.03.04.05.06.07.08.09.0a.0b.0c.0d.0e.0f.10.11
ip,actions=conjunction(7,1/2),conjunction(8,64/64),note:01
tcp,actions=fin_timeout(idle_timeout=5,hard_timeout=9)
actions=multipath(symmetric_l4,50,iter_hash,16,3,reg0[4..11]),multipath(nw_dst,0,hrw,1,0,metadata[])
actions=bundle(eth_src,1,hrw,ofport,members:1,2,3,4,5),bundle(nw_src,0,active_backup,ofport,members:)
actions=bundle_load(symmetric_l3,9,hrw,ofport,reg0[16..31],members:1,LOCAL)
actions=check_pkt_larger(1500)->reg0[3]
actions=controller,controller(max_len=9,id=7),controller(reason=no_match),controller(reason=invalid_ttl,id=1)
actions=controller(userdata=01.02.03,pause),controller(max_len=5,id=6,reason=group,meter_id=1)
actions=set_queue:1,output:2,set_queue:2,normal
actions=group:1
actions=output:1,write_metadata:5/0xf
actions=learn()
actions=learn(table=9,priority=7,idle_timeout=1,hard_timeout=2,cookie=5,send_flow_rem,delete_learned)
actions=learn(NXM_OF_VLAN_TCI[0..11],NXM_OF_ETH_DST[]=NXM_OF_ETH_SRC[],output:NXM_OF_IN_PORT[])
tcp,actions=learn(fin_idle_timeout=3,fin_hard_timeout=4,eth_type=0x800,nw_proto=6,tcp_dst=tcp_src)
actions=learn(limit=5,result_dst=reg0[7],eth_type=0x86dd,ipv6_src=::1,load:9->reg1[0..4],load:reg2[]->reg3[])
actions=learn(limit=5,reg1[3..20]=0x21001)
"""

# Open vSwitch loses the masks of these if they are added in OpenFlow 1.5 and dumped in 1.0.
PARTS_OF_1_0_FIELDS = """
actions=load:0x100a->NXM_OF_VLAN_TCI[0..12],load:7->NXM_OF_VLAN_TCI[12..15],load:5->NXM_OF_VLAN_TCI[0..11]
ip,actions=load:1->NXM_OF_IP_DST[0..7],load:2->OXM_OF_IP_DSCP[],load:1->ip_ecn[0]
"""

SINCE_1_3 = """
actions=goto_table:1
actions=load:1->reg0[],output:1,goto_table:1
"""

# Open vSwitch's dumps in OpenFlow 1.0 leave out some of these, or cannot be read.
NOT_IN_1_0 = """
actions=meter:1,output:1
actions=meter:1
actions=clear_actions,write_actions(load:1->reg0[0..3],move:reg0[]->reg1[],resubmit(,2)),goto_table:1
actions=write_metadata:5/0xf,goto_table:1
actions=clone(push_vlan:0x88a8,output:1)
"""


@pytest.fixture(scope="module")
def ovs():
    with checked_lab() as lab:
        yield OpenVSwitch(lab, [])


def lines(*texts):
    return "".join(texts).split()


def load(switch, version, forms):
    for command in "del-flows", "del-groups", "del-meters":
        switch.ofctl(command)
    switch.ofctl("add-group", "group_id=1,type=all")
    switch.ofctl("add-meter", "meter=1,kbps,band=type=drop,rate=1000")
    flows = (f"priority={priority},{form}" for priority, form in enumerate(forms))
    switch.ofctl(f"-O {version} --no-names add-flows", "-", stdin="\n".join(flows))


def dump(switch, version, forms):
    """By form."""
    text = switch.ofctl(f"-O {version} --no-names --no-stats dump-flows")
    return {forms[int(re.search(r"priority=(\d+)", line)[1])]: line for line in text.splitlines()}


def compare(rig, ovs, forms, added_in, versions):
    for switch in rig.switch, ovs:
        load(switch, added_in, forms)
    for dumped_in in versions:
        ours = dump(rig.switch, dumped_in, forms)
        assert (len(ours), ours) == (len(forms), dump(ovs, dumped_in, forms)), f"dumped in {dumped_in}"


@pytest.mark.parametrize("added_in", VERSIONS)
def test_each_form_is_dumped_as_open_vswitch_dumps_it(rig, ovs, added_in):
    forms = [f"{match},actions=drop" for match in lines(MATCHES)] + lines(ACTIONS)
    forms += lines(SINCE_1_3) * (added_in != "OpenFlow10")
    compare(rig, ovs, forms, added_in, VERSIONS)
    if added_in == "OpenFlow10":
        compare(rig, ovs, ["actions=set_queue:1,output:2,pop_queue,enqueue:2:3"], added_in, [added_in])
    compare(rig, ovs, lines(PARTS_OF_1_0_FIELDS), added_in, VERSIONS[added_in == "OpenFlow15" :])


@pytest.mark.parametrize("added_in", VERSIONS[1:])
def test_instructions_that_1_0_lacks_are_dumped_alike_in_later_versions(rig, ovs, added_in):
    compare(rig, ovs, lines(NOT_IN_1_0), added_in, VERSIONS[1:])
