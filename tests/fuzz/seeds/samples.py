"""Frames of every kind that the switch parses, and flows, groups and meters as text."""

from scapy.contrib.mpls import MPLS
from scapy.layers import inet6
from scapy.layers.inet import ICMP, IP, TCP, UDP, IPOption_NOP
from scapy.layers.l2 import ARP, LLC, SNAP, Dot1AD, Dot1Q, Dot3, Ether
from scapy.layers.sctp import SCTP
from scapy.layers.vxlan import VXLAN

MAC_1, MAC_2 = "02:00:00:00:00:01", "02:00:00:00:00:02"
ETHER = Ether(src=MAC_1, dst=MAC_2)
IPV4 = IP(src="10.0.0.1", dst="10.0.0.2")
IPV6 = inet6.IPv6(src="fd00::1", dst="fd00::2")
PORTS = {"sport": 53, "dport": 80}
PAYLOAD = bytes(range(21))

UDP_FRAME = bytes(ETHER / IPV4 / UDP(**PORTS) / PAYLOAD)
TUNNELLED = bytes(ETHER / IPV4 / UDP() / VXLAN() / ETHER / IPV4 / TCP(**PORTS) / PAYLOAD)

# By a match that takes them.
FRAMES = {
    "udp": UDP_FRAME,
    "tcp": bytes(ETHER / IPV4 / TCP(**PORTS) / PAYLOAD),
    "sctp": bytes(ETHER / IPV4 / SCTP(**PORTS) / PAYLOAD),
    "icmp": bytes(ETHER / IP(src="10.0.0.1", dst="10.0.0.2", options=[IPOption_NOP()] * 4) / ICMP()),
    "ip": bytes(ETHER / IP(src="10.0.0.1", dst="10.0.0.2", flags="MF", ttl=1) / UDP(**PORTS)),
    "arp": bytes(ETHER / ARP(hwsrc=MAC_1, psrc="10.0.0.1", pdst="10.0.0.2")),
    "tcp,dl_vlan=5": bytes(ETHER / Dot1Q(vlan=5, prio=3) / IPV4 / TCP(**PORTS)),
    "udp6,dl_vlan=6": bytes(ETHER / Dot1AD(vlan=6) / Dot1Q(vlan=5) / IPV6 / UDP(**PORTS) / PAYLOAD),
    "tcp6": bytes(ETHER / IPV6 / TCP(**PORTS) / PAYLOAD),
    "udp6": bytes(
        ETHER
        / IPV6
        / inet6.IPv6ExtHdrHopByHop()
        / inet6.IPv6ExtHdrDestOpt()
        / inet6.IPv6ExtHdrRouting(addresses=["fd00::3"])
        / inet6.IPv6ExtHdrFragment()
        / UDP(**PORTS)
    ),
    "icmp6,icmpv6_type=135": bytes(
        ETHER / IPV6 / inet6.ICMPv6ND_NS(tgt="fd00::2") / inet6.ICMPv6NDOptSrcLLAddr(lladdr=MAC_1)
    ),
    "icmp6,icmpv6_type=136": bytes(
        ETHER / IPV6 / inet6.ICMPv6ND_NA(tgt="fd00::2") / inet6.ICMPv6NDOptDstLLAddr(lladdr=MAC_1)
    ),
    "mpls": bytes(ETHER / MPLS(label=16, s=0, ttl=9) / MPLS(label=17, ttl=9) / IPV4 / UDP(**PORTS)),
    "eth_type=0x88e7": bytes(Ether(src=MAC_1, dst=MAC_2, type=0x88E7) / b"\0\0\0\x64") + UDP_FRAME,
    "in_port=1": bytes(Dot3(src=MAC_1, dst=MAC_2) / LLC() / SNAP() / IPV4 / UDP(**PORTS)),
}

METERS = [
    "meter=1,kbps,burst,stats,bands=type=dscp_remark,rate=1,burst_size=1,prec_level=1,"
    "type=drop,rate=20,burst_size=6",
    "meter=2 pktps bands=type=drop rate=1",
]
GROUPS = [
    "group_id=1,type=select,bucket=weight:5,watch_port:p2,actions=output:2,bucket=dec_ttl,output:3",
    "group_id=2,type=fast_failover,bucket=watch_group:1,actions=group:1,bucket=watch_port:3,actions=3",
    "group_id=3,type=all,bucket=push_vlan:0x8100,output:2,bucket=group:2,bucket=controller",
    "group_id=4,type=indirect,bucket=mod_dl_dst:02:00:00:00:00:09,output:2",
]
FLOWS = [
    "priority=0,actions=controller,controller(max_len=9),controller(id=7),controller:64",
    "cookie=0xfedcba9876543210,idle_timeout=6,hard_timeout=9,send_flow_rem,in_port=p1,actions=p2,LOCAL",
    "importance=3,check_overlap,reset_counts,no_packet_counts,no_byte_counts,ip,actions=enqueue:3:1",
    "dl_src=02:00:00:00:00:01,dl_dst=01:00:00:00:00:00/01:00:00:00:00:00,actions=flood",
    "dl_vlan=5,dl_vlan_pcp=3,actions=set_field:4102->vlan_vid,pop_vlan,push_vlan:0x88a8,in_port",
    "vlan_tci=0x1000/0x1000,actions=strip_vlan,set_queue:1,normal",
    "dl_vlan=0xffff,tun_id=0x10/0xf0,metadata=7,actions=set_tunnel:9,mod_vlan_vid:7,mod_vlan_pcp:1,all",
    "tp_dst=0x50/0xfff0,nw_src=10.0.0.0/8,nw_dst=10.0.0.1/255.0.0.255,tcp,nw_tos=32,nw_ecn=1 actions=dec_ttl",
    "udp,udp_src=53,actions=set_field:192.0.2.9->ip_dst,set_field:99->udp_dst,mod_nw_ttl:9,group:1",
    "udp,actions=mod_nw_src:10.0.0.9,mod_nw_tos:8,mod_tp_dst:9,load:0x2->NXM_OF_ETH_SRC[],group:3",
    "sctp6,ipv6_src=2001:db8::/32,ipv6_label=0x12345,tp_dst=9,actions=set_field:2001:db8::9->ipv6_dst",
    "ipv6,ipv6_exthdr=0x10/0x1f0,actions=load:7->ipv6_src,output:2",
    "icmp6,icmp_type=135,nd_target=2001:db8::1,nd_sll=02:00:00:00:00:07,actions=drop",
    "icmp,icmp_type=3,icmp_code=4,actions=",
    "arp,nw_src=10.0.0.0/24,arp_op=1,arp_sha=02:00:00:00:00:07,actions=set_field:2->arp_op",
    "mpls,mpls_label=16,mpls_tc=0,mpls_bos=0,actions=dec_mpls_ttl,set_mpls_ttl(4),pop_mpls:0x0800,2",
    "eth_type=0x88e7,pbb_isid=100,pbb_uca=0,actions=pop_pbb,push_pbb:0x88e7,output:2",
    "ip,actions=meter:1,push_mpls:0x8847,copy_ttl_out,clear_actions,write_actions(output:2),"
    "write_metadata:1/3,goto_table:9",
]
