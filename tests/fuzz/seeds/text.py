"""Requests and files for fuzz_text.c."""

import json
from collections.abc import Iterator

from .samples import FLOWS, FRAMES, GROUPS, METERS, UDP_FRAME
from .script import step

COMMAND, FILE_OF, BYTES, OPTIONS, FRAME, PAUSE = range(6)

REQUESTS = [
    *"show counters offload agents topology dump-queues reset-tables reset-generation".split(),
    "add-port\t4=tap:p4",
    "add-port\tdpdk:0000:03:00.0,key=1",
    "del-port\tp3",
    "add-port\tvhost:/run/vm0.sock,client",
    "pin-rxq\t1\t0\t0",
    "unpin-rxq\t1\t0",
    "rebalance",
    "workers",
    "devices",
    "set-queue\t2:1,min=1M,max=1.5G",
    "del-queue\t3:1",
    "capture\tp1\t2",
    "mod-flows\tudp,actions=2",
    "del-flows\tpriority=32768,udp,out_group=1",
    "dump-flows\tcookie=0/1,out_port=2",
    f"mod-group\t{GROUPS[0]}",
    "add-group\tgroup_id=9,type=select,bucket=group:3",
    "add-meter\tmeter=controller,pktps,bands=type=drop,rate=9",
    "del-groups\tall",
    "dump-groups\tgroup_id=1",
    f"mod-meter\t{METERS[0]}",
    "del-meters\t1",
    "dump-meters\tmeter=1",
]
EXTENSIONS = [
    "reg0=5/7,xreg1[3..9]=1,xxreg2=0x10000000000000001,pkt_mark=1,conj_id=2,actset_output=unset,actions=exit",
    "tcp,tcp_flags=+syn-ack,nw_frag=not_later,nw_ttl=9,actions=fin_timeout(idle_timeout=1)",
    "tcp6,tcp_flags=syn|[200],NXM_NX_IP_FRAG[0]=0,actions=dec_ttl(1,2),enqueue:2q1,note:01.02",
    "icmp6,icmp_type=136,nd_reserved=1,nd_options_type=2,actions=resubmit(,1),resubmit:2,resubmit(p1,3)",
    "ip,actions=load:5->reg0[4..7],load:0x100a->NXM_OF_VLAN_TCI[0..12],set_field:10.0.0.0/8->ip_dst,2",
    "mpls,mpls_ttl=3,actions=set_field:any->in_port,set_field:1/0x11->xxreg0,move:eth_src->eth_dst",
    "actions=push:in_port,clone(pop:reg0[0..15],clone(output:reg0)),output(port=2,max_len=20)",
    "actions=output(field=reg0,max_len=9),check_pkt_larger(99)->reg1[0]",
    "ip,vlan_tci=0x2000/0x2000,actions=conjunction(1,1/2),conjunction(2,3/3)",
    "actions=multipath(symmetric_l3l4+udp,1,iter_hash,3,4,reg0),bundle(eth_src,0,hrw,ofport,members:1,2)",
    "actions=bundle_load(nw_src,0,active_backup,ofport,reg0,slaves:p2),write_actions(resubmit(,2))",
    "actions=2,meter:1,controller(reason=no_match,max_len=9,id=1,userdata=01.02,pause,meter_id=1)",
    "actions=learn(table=2,limit=3,fin_idle_timeout=1,delete_learned,result_dst=reg0[0],cookie=1)",
    "udp,actions=learn(vlan_tci[0..11],eth_type=0x800,ip_dst=ip_src,in_port=1,load:5->reg0,output:in_port)",
]
AGENT = (
    "protocols = etdp,hddp\nid = 02:00:00:00:00:01\nethertype = 88b6\nedge = 2,c*\n"
    "bfd = 1\nbfd-interval = 3.3\nbfd-address = a=10.0.0.1,10.0.0.2\nbfd-address = b=fe80::1,fe80::2\n"
)
CONFIGURATIONS = [
    "[knitd]\ndpid = 0x1\nport = 1=tap:a\nport = xdp:b\nport = dpdk:0000:03:00.0 # a NIC\n"
    "queue = 1:1,min=1M\nlocal-port = none\nopenflow = 1.0,OpenFlow13\ncores = 2,4-7\n"
    "offload = xdp\noffload-limit = 9\nfail-mode = secure\neal = '--no-huge -m 64'\nctl = control\n",
    "controller = tcp:[::1]:6653\ncontroller = unix:path\nlisten = ptcp:6654:127.0.0.1\nbuffers = 9\n"
    "controller = ssl:name\nprivate-key = key\ncertificate = own\nca-cert = authority\n",
    f"port = a\nport = b\ncontroller = inband\n{AGENT}key-file = key\n",
    "port = a\nprotocols = hddp\nhddp-part = device\nwireless = a\nlog-level = info\n",
    "protocols = hddp\ndevice-type = sensor\nname = a\nhello = 500\nhddp-timeout = 50\n",
    "mbufs = 4096\ndpdk-mtu = 1500\nhold-repeats = 9\nprobe-interval = 0\nmax-backoff = 9\npeer-name = a\n",
]
ROOT_CONFIGURATIONS = [
    f"[knit-root]\niface = 1=a\niface = b\nebpf = tc\nperiod = 100\ncontroller = tcp:name:1\n{AGENT}",
    "listen = pssl:1\nprivate-key = key\ncertificate = own\nca-cert = authority\nhttp = [::1]:8080\n",
]


def seeds() -> Iterator[bytes]:
    meters = step(FILE_OF, "\n".join(METERS), 2)
    groups = step(FILE_OF, "\n".join(GROUPS), 1)
    for flow in *FLOWS, *EXTENSIONS:
        needed = groups * ("group" in flow) + meters * ("meter" in flow)
        yield needed + step(COMMAND, f"add-flow\t{flow}") + step(COMMAND, "trace\tin_port=1,udp,udp_src=53")
    for name, frame in FRAMES.items():
        tracing = step(COMMAND, f"trace\tin_port=p2,{name}") + step(
            COMMAND, f"trace\tin_port=1\t{frame.hex()}"
        )
        yield step(COMMAND, f"add-flow\t{name},actions=dec_ttl,normal") + tracing
    filled = meters + groups + step(COMMAND, f"add-flow\t{FLOWS[8]}")
    for request in REQUESTS:
        yield filled + step(COMMAND, request, "priority" in request) + step(FRAME, UDP_FRAME)
    lines = f"OFPST_FLOW reply\n# comment\n{FLOWS[1]}\nmodify_strict {FLOWS[3]}\r\ndelete udp\n"
    for encoding in "utf-8-sig", "utf-16", "utf-32-be":
        yield step(FILE_OF, lines.encode(encoding)) + step(PAUSE, argument=99)
    yield step(BYTES, json.dumps({"command": "dump-flows", "arguments": ["ip"], "no-stats": True}) + "\n{}\n")
    yield from (step(OPTIONS, text) for text in CONFIGURATIONS)
    yield from (step(OPTIONS, text, 1) for text in ROOT_CONFIGURATIONS)
