"""DPDK devices, mixed with Linux ports."""

import concurrent.futures
import ipaddress
import os
import random

import pytest
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser
from peers import DATAPATH, ETHER, Channel, packet_out, udp
from scapy.layers.inet import IP, UDP
from scapy.utils import RawPcapReader, RawPcapWriter
from traffic import assert_connected

from knit.lab import wait_until

CPUS = sorted(os.sched_getaffinity(0))
TWO_CORES = f"--cores={CPUS[0]},{CPUS[-1]}"
MEMIF = "net_memif0,socket={},socket-abstract=no"
needs_two_cpus = pytest.mark.skipif(len(CPUS) < 2, reason="this needs two CPUs")


def write_capture(lab, name, frames):
    with RawPcapWriter(str(lab.folder / name), linktype=1) as writer:
        for frame in frames:
            writer.write(frame)
    return lab.folder / name


@pytest.mark.parametrize(
    "server, client",
    [
        (MEMIF + ",role=server,bsize=16384", MEMIF + ",role=client,bsize=16384"),
        ("net_vhost0,iface={}", "net_virtio_user0,path={}"),
    ],
    ids=["memif", "vhost-user"],
)
@pytest.mark.core
def test_two_switches_carry_tcp_and_jumbo_frames_over_a_dpdk_link(lab, server, client):
    one, other = lab.add_host(1, "p1", mtu=9000), lab.add_host(2, "p2", mtu=9000)
    path = lab.folder / "link"
    first = lab.start_switch("--port=p1", f"--port=dpdk:{server.format(path)}", "--fail-mode=standalone")
    channel = Channel.to(first)
    assert not first.port(2)["carrier"]
    second = lab.start_switch("--port=p2", f"--port=dpdk:{client.format(path)}", listen=False)
    while channel.expect(parser.OFPPortStatus).desc.state != ofp.OFPPS_LIVE:
        pass
    channel.close()
    assert_connected(one, other)
    one.wait_to_reach(other, "-Mdo", "-s8972")
    assert second.daemon.stop() == 0, second.daemon.log()
    first.wait_for_port(2, live=False)


@pytest.mark.parametrize("leaving", [["server"], ["client"], ["server", "client"]], ids="+".join)
def test_a_memif_link_may_end_in_the_middle_of_a_burst(lab, leaving):
    def n_received(switch):
        return switch.port(2, "counters")["rx_packets"]

    switches = {role: lab.start_switch("--port=dpdk:net_null0") for role in ("server", "client")}
    for switch in switches.values():
        switch.add_flows("in_port=1,actions=output:2", "in_port=2,actions=output:1")
    staying = [switch for role, switch in switches.items() if role not in leaving]
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        for _ in range(30):
            for role, switch in switches.items():
                switch.ctl("add-port", f"2=dpdk:{MEMIF.format(lab.folder / 'link')},role={role}")
            wait_until(lambda: all(map(n_received, switches.values())), "frames both ways")
            list(pool.map(lambda role: switches[role].ctl("del-port", "2"), leaving))
            for switch in staying:
                switch.wait_for_port(2, live=False)
                switch.ctl("del-port", "2")


@pytest.mark.parametrize("socket", ["", ",socket=link"], ids=["default", "named"])
def test_a_memif_socket_ends_with_its_last_port_and_can_be_used_again(lab, socket):
    def add(switch, number, role):
        switch.ctl("add-port", f"{number}=dpdk:net_memif{number},id={number},role={role}{socket}")

    server, client = (lab.start_switch("--port=dpdk:net_null0,no-rx=1") for _ in range(2))
    for _ in range(2):
        for number in 2, 3:
            add(server, number, "server")
        server.ctl("del-port", "2")
        for _ in range(2):
            add(client, 3, "client")
            server.wait_for_port(3)
            client.ctl("del-port", "3")
            server.wait_for_port(3, live=False)
        server.ctl("del-port", "3")
        assert not lab.core.run("ss", "-Hl", "--socket=unix_seqpacket")


def test_memif_refuses_a_frame_that_its_buffers_cannot_hold(lab):
    memif = "--port=dpdk:" + MEMIF.format(lab.folder / "link")
    first, second = lab.start_switch(memif + ",role=server"), lab.start_switch(memif + ",role=client")
    first.wait_for_port(1)
    second.wait_for_port(1)
    channel = Channel.to(first)
    channel.apply(*(packet_out(udp().ljust(size), 1) for size in (2049, 2048)))
    channel.close()
    assert wait_until(lambda: second.port(1, "counters")["rx_bytes"], "a frame") == 2048
    assert first.ctl("counters")["drops"]["too_long"] == 1


@pytest.mark.core
def test_a_capture_is_replayed_and_runts_are_counted(lab):
    frames = [udp(port, payload=bytes(size)) for port, size in enumerate([18, 1400, 5000])]
    source, sink = write_capture(lab, "in.pcap", [bytes(13), *frames]), lab.folder / "out.pcap"
    ports = [f"--port=dpdk:net_pcap0,rx_pcap={source}", f"--port=dpdk:net_pcap1,tx_pcap={sink}"]
    switch = lab.start_switch(*ports, listen=False)
    wait_until(lambda: switch.port(2, "counters")["tx_packets"] == 3, "the frames to be written")
    assert (switch.port(1, "counters")["rx_errors"], switch.ctl("counters")["drops"]["runt"]) == (1, 1)
    assert switch.daemon.stop() == 0
    assert [frame for frame, _ in RawPcapReader(str(sink))] == frames


def test_a_device_on_a_linux_interface_has_that_interfaces_carrier(make_rig):
    rig = make_rig(kinds=("", "dpdk:net_af_packet0,iface=", ""))
    rig.channel.apply(packet_out(udp(), 2))
    assert rig.collect() == {2: [udp()]}
    rig.set_link(2, False)
    rig.set_link(2, True)
    rig.lab.core.ip("link delete p2")
    rig.switch.wait_for_port(2, live=False)
    assert rig.forward(udp()) == {}
    assert not rig.switch.port(2)["carrier"]


def thread_cpus(switch, prefix):
    folder = f"/proc/{switch.daemon.process.pid}/task"
    names = {int(thread): open(f"{folder}/{thread}/comm").read() for thread in os.listdir(folder)}
    return sorted(
        sorted(os.sched_getaffinity(thread)) for thread, name in names.items() if name.startswith(prefix)
    )


@needs_two_cpus
def test_a_polling_core_is_left_to_its_thread(lab):
    switch = lab.start_switch(f"--cores={CPUS[-1]}")
    assert thread_cpus(switch, "forward") == [CPUS[-1:]]
    assert thread_cpus(switch, "knitd") == [CPUS[:-1]]


@needs_two_cpus
def test_a_device_with_rss_gets_a_queue_for_each_core(lab):
    switch = lab.start_switch(
        TWO_CORES, "--port=dpdk:net_null0", f"--port=dpdk:net_pcap0,tx_pcap={lab.folder}/out"
    )
    assert [switch.port(number)["queues"] for number in (1, 2)] == [2, 1]
    assert thread_cpus(switch, "forward") == [CPUS[:1], CPUS[-1:]]


@needs_two_cpus
def test_two_cores_lose_nothing_and_count_exactly_while_rules_change(lab):
    def route(command, address, length, port=3):
        match = parser.OFPMatch(
            eth_type=0x0800, ipv4_dst=(address >> 32 - length << 32 - length, -1 << 32 - length & 0xFFFFFFFF)
        )
        actions = [parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, [parser.OFPActionOutput(port)])]
        return parser.OFPFlowMod(
            DATAPATH, 0, 0, 1, command, 0, 0, length, ofp.OFP_NO_BUFFER, ofp.OFPP_ANY, ofp.OFPG_ANY,
            ofp.OFPFF_SEND_FLOW_REM, match, actions,
        )  # fmt: skip

    rng = random.Random(1)
    addresses = [198 << 24 | 18 << 16 | rng.getrandbits(16) for _ in range(64)]
    frames = [
        bytes(ETHER / IP(src="192.0.2.1", dst=str(ipaddress.ip_address(address))) / UDP())
        for address in addresses
    ]
    source = write_capture(lab, "in.pcap", frames)
    sources = [f"--port=dpdk:net_pcap{n},rx_pcap={source},infinite_rx=1" for n in (1, 2)]
    switch = lab.start_switch(TWO_CORES, *sources, "--port=dpdk:net_null0,no-rx=1", "--probe-interval=0")
    switch.add_flows("table=1,priority=0,actions=3", "table=0,actions=goto_table:1")
    channel, routes, counted = Channel.to(switch), set(), 0
    for _ in range(30):
        for _ in range(20):
            length = rng.randint(16, 32)
            prefix = (rng.choice(addresses) >> 32 - length << 32 - length, length)
            channel.send(route(ofp.OFPFC_DELETE_STRICT if prefix in routes else ofp.OFPFC_ADD, *prefix))
            routes ^= {prefix}
        counted += sum(removed.packet_count for removed in channel.barrier())
    for port in "12":
        switch.ofctl("mod-port", port, "no-receive")
    entry, *others = channel.items(parser.OFPFlowStatsRequest(DATAPATH))
    channel.close()
    assert counted > 0 and len(others) == len(routes) + 1
    assert entry.packet_count == counted + sum(flow.packet_count for flow in others)
    assert entry.packet_count == switch.port(3, "counters")["tx_packets"]


@needs_two_cpus
def test_a_core_without_a_queue_hands_its_frames_to_one_that_has(make_rig):
    rig = make_rig(TWO_CORES, kinds=("xdp:", "", ""))
    frames = [udp(port) for port in range(200)]
    rig.switch.add_flows("actions=1")
    rig.wires[2].send(*frames)
    assert [rig.wires[1].receive() for _ in frames] == frames


def test_a_dump_gets_through_a_storm_of_packet_ins(lab):
    switch = lab.start_switch("--port=dpdk:net_null0,size=1000", "--probe-interval=0")
    channel = Channel.to(switch)
    switch.add_flows(*(f"table=1,metadata={n},actions=1" for n in range(10_000)), "actions=controller")
    wait_until(lambda: switch.ctl("counters")["drops"]["no_controller"], "the channel to fill")
    channel.send(parser.OFPFlowStatsRequest(DATAPATH), parser.OFPBarrierRequest(DATAPATH))
    kinds = []
    while ofp.OFPT_BARRIER_REPLY not in kinds[-1:] and len(kinds) < 1_000_000:
        kinds.append(channel.read_bytes()[1])
    channel.close()
    assert kinds[-1] == ofp.OFPT_BARRIER_REPLY
    assert kinds.count(ofp.OFPT_MULTIPART_REPLY) > 10


def read_addresses(switch):
    shown = switch.ctl("show")
    macs = [port["mac"] for port in shown["ports"] if port["kind"] == "dpdk"]
    return [int(shown["dpid"], 16), *(int(mac.replace(":", ""), 16) for mac in macs)]


@pytest.mark.parametrize(
    "device",
    [
        "net_vhost{number},iface={stem}",
        "net_memif{number},role=server,socket-abstract=no,socket={stem}",
        "net_memif{number},role=server,id={number}",
        "net_pcap{number},tx_pcap={stem}",
        "net_pcap{number},iface=p{number}",
    ],
)
def test_made_up_addresses_differ_between_switches_and_outlast_restarts(lab, device):
    def start_and_read(namespace):
        ports = [device.format(number=n, stem=lab.folder / f"{namespace.name[-1]}{n}") for n in (1, 2)]
        switch = lab.launch_switch(*(f"--port=dpdk:{port}" for port in ports), namespace=namespace)
        switch.wait_until_ready()
        dpid, *macs = read_addresses(switch)
        assert switch.daemon.stop() == 0
        assert dpid == macs[0] and all(mac >> 40 & 3 == 2 for mac in macs)
        return macs

    namespaces = [lab.add_namespace(name) for name in "ab"]
    for namespace in namespaces:
        lab.add_link("p1", "p2", namespace, namespace=namespace)
    one, other = map(start_and_read, namespaces)
    assert len({*one, *other}) == 4
    assert start_and_read(namespaces[0]) == one


def test_the_two_ends_of_a_vhost_link_differ_and_keep_their_addresses(lab):
    server = lab.start_switch(f"--port=dpdk:net_vhost0,iface={lab.folder / 'link'}")
    found = []
    for _ in range(2):
        client = lab.start_switch(f"--port=dpdk:net_virtio_user0,path={lab.folder / 'link'}")
        found.append(read_addresses(client))
        assert client.daemon.stop() == 0
        server.wait_for_port(1, live=False)
    assert found[0] == found[1] != read_addresses(server)


def test_the_same_socket_on_another_machine_gives_another_address(lab):
    found = set()
    for name in "one", "other":
        renamed = [
            "unshare",
            "--uts",
            "sh",
            "-c",
            f'echo {name} >/proc/sys/kernel/hostname && exec "$@"',
            "-",
        ]
        switch = lab.start_switch(f"--port=dpdk:net_vhost0,iface={lab.folder / 'vm'}", wrapper=renamed)
        found.add(read_addresses(switch)[0])
        switch.daemon.stop()
    assert len(found) == 2


@pytest.mark.parametrize("device", ["net_null0,no-rx=1", "net_ring0"])
def test_switches_with_the_same_unattached_device_differ(lab, device):
    one, other = (read_addresses(lab.start_switch(f"--port=dpdk:{device}")) for _ in range(2))
    assert not {*one} & {*other}


@pytest.mark.parametrize(
    "device",
    [
        "net_memif0,role=server,mac=02:00:00:00:00:2a",
        "net_pcap0,iface=p1,phy_mac=1",
        "net_af_packet0,iface=p1",
    ],
)
def test_an_address_that_is_not_made_up_stays(lab, device):
    lab.add_link("p1", "w1")
    lab.core.ip("link set p1 address 02:00:00:00:00:2a")
    assert read_addresses(lab.start_switch(f"--port=dpdk:{device}")) == [0x02000000002A] * 2
