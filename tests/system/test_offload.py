"""What both back ends promise."""

import collections
import concurrent.futures
import threading
import time

import pytest
from conftest import checked_lab
from healing import wait_for_agent_port
from offloading import FAILOVER, RIGS
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser
from peers import DATAPATH, ETHER, udp
from scapy.layers.inet import IP
from scapy.layers.l2 import ARP

from knit.lab import LabError, wait_until

pytestmark = pytest.mark.core


@pytest.fixture(scope="module", params=RIGS)
def lasting_rig(request):
    with checked_lab() as lab:
        yield RIGS[request.param](lab, "--offload-limit=6")


@pytest.fixture
def rig(lasting_rig):
    lasting_rig.clear()
    return lasting_rig


@pytest.fixture(params=RIGS)
def make_rig(request, lab):
    return lambda *options: RIGS[request.param](lab, *options)


def test_a_controller_sees_offloaded_packets_in_every_count_and_knitctl_shows_them_apart(rig):
    def count_all():
        ports = rig.channel.items(parser.OFPPortStatsRequest(DATAPATH, 0, ofp.OFPP_ANY))
        tables = rig.channel.items(parser.OFPTableStatsRequest(DATAPATH))
        return ports[0].rx_packets, ports[1].tx_bytes, tables[0].matched_count

    rig.switch.add_groups(FAILOVER)
    rig.switch.add_flows("ip,actions=group:1")
    before, fragment = count_all(), bytes(ETHER / IP(frag=3) / bytes(len(udp()) - 34))
    rig.forward_offloaded(udp(), udp(), udp())
    rig.forward_in_software(fragment)
    size = 4 * len(udp())
    assert [now - then for now, then in zip(count_all(), before)] == [4, size, 4]
    assert f"n_packets=4, n_bytes={size}," in rig.switch.ofctl("dump-flows")
    assert f"bucket0:packet_count=4,byte_count={size}" in rig.switch.ofctl("dump-group-stats")
    [flow] = rig.switch.ctl("dump-flows")["flows"]
    assert flow["offload"] == {"state": "offloaded", "reason": None, "packets": 3, "marked_packets": 0}
    assert flow["text"].endswith("# offloaded; n_offloaded=3")
    rig.switch.ctl("add-flows", "-", stdin=flow["text"])
    assert rig.dump("dump-flows")[0]["offload"]["packets"] == 3
    rig.ctl("mod-flows", "ip,reset_counts,actions=2")
    assert rig.dump("dump-flows")[0]["offload"]["packets"] == 0


@pytest.mark.parametrize(
    "flows, reason",
    [
        ("actions=meter:1,2", "meter"),
        ("actions=controller", "controller"),
        ("actions=flood", "floods"),
        ("actions=2,3", "after an output"),
        ("actions=set_queue:1,2", "cannot do set_queue"),
        ("arp,actions=set_field:2->arp_op,2", "cannot set arp_op"),
        ("ip,actions=dec_ttl,dec_ttl,2", "in that order"),
        ("arp,arp_sha=02:00:00:00:00:01,actions=2", "cannot match its arp_sha"),
        ("actions=group:2", "cannot run group 2"),
        ("actions=7", "does not send to port 7"),
        ("in_port=7,actions=2", "does not receive from port 7"),
        ("arp,actions=2 arp,arp_sha=02:00:00:00:00:01,actions=3", "same priority"),
        ("ip,actions=2 priority=40000,ip,actions=3", "has the same match"),
    ],
)
def test_knitctl_says_why_a_flow_is_not_offloaded(rig, flows, reason):
    rig.ctl("add-meter", "meter=1,pktps,bands=type=drop,rate=1000")
    rig.ctl("add-group", "group_id=2,type=select,bucket=output:2,bucket=output:3")
    rig.add_flows(*flows.split())
    offload = rig.dump("dump-flows")[0]["offload"]
    assert offload["state"] != "offloaded" and reason in offload["reason"]


def test_a_flow_in_software_keeps_its_packets_from_an_offloaded_one_below_it(rig):
    rig.add_flows("priority=1,actions=2", "priority=9,arp,arp_sha=02:00:00:00:00:07,actions=3,controller")
    special, ordinary = (bytes(ETHER / ARP(hwsrc=f"02:00:00:00:00:0{n}") / bytes(30)) for n in (7, 8))
    assert rig.forward_in_software(special, ordinary) == {2: [ordinary], 3: [special]}
    assert rig.forward_offloaded(udp()) == {2: [udp()]}
    assert rig.ctl("offload")["guards"] == 1
    rig.ctl("del-flows", "priority=1", strict=True)
    wait_until(lambda: rig.ctl("offload")["entries"] == 0, "the guard to go")


def test_only_the_packets_for_which_flows_tie_are_left_to_software(rig):
    rig.add_flows("priority=5,udp,udp_dst=7,actions=2", "priority=5,in_port=2,actions=3")
    assert rig.forward_offloaded(udp(7)) == {2: [udp(7)]}
    rig.forward_in_software(udp(7), port=2)
    rig.ctl("del-flows", "udp")
    wait_until(lambda: rig.states() == {5: "offloaded"}, "the other flow to be offloaded")


def test_offloaded_packets_keep_a_flow_alive_and_are_in_its_final_count(rig):
    """Nothing asks for counts meanwhile, which would bring them up to date."""
    times = [time.monotonic()]
    rig.add_flows("idle_timeout=1,send_flow_rem,actions=2")
    while times[-1] < times[0] + 1.7:
        rig.wires[1].send(udp())
        times.append(time.monotonic())
        time.sleep(0.02)
    removed = rig.channel.expect(parser.OFPFlowRemoved)
    has_stalled = any(later - earlier > 0.9 for earlier, later in zip(times, times[2:]))
    assert removed.reason == ofp.OFPRR_IDLE_TIMEOUT
    assert removed.packet_count == len(times) - 1 or has_stalled


def test_a_full_device_keeps_the_busiest_flows(rig):
    def has_settled_on(busy):
        rig.forward(*[udp(port) for port in busy] * 10, udp(1))
        states = rig.states()
        return all(states[port] == "offloaded" for port in busy)

    rig.add_flows(*(f"priority={port},in_port=1,udp,udp_dst={port},actions=2" for port in range(1, 21)))
    assert collections.Counter(rig.states().values()) == {"offloaded": 6, "the device is full": 14}
    wait_until(lambda: has_settled_on([1, 15, 16, 17, 18, 19]), "the busy flows to be offloaded")
    assert rig.forward_offloaded(udp(1), udp(19)) == {2: [udp(1), udp(19)]}


def test_a_busy_default_flow_gets_room_for_its_guards(rig):
    rig.add_flows(*(f"priority={port},in_port=2,udp,udp_dst={port},actions=3" for port in range(11, 17)))
    rig.add_flows(*(f"priority={port},in_port=1,udp,udp_dst={port},actions=3" for port in range(21, 24)))
    rig.add_flows("priority=1,in_port=1,actions=2")
    wait_until(lambda: rig.forward(*[udp()] * 10) and rig.states()[1] == "offloaded", "it to be offloaded")
    assert rig.forward(udp(22), udp()) == {2: [udp()], 3: [udp(22)]}


def test_no_packet_slips_through_or_goes_uncounted_while_flows_change(rig):
    """Port 7 is dropped before and after each change, and all else goes to port 2."""
    block, is_over = "priority={},in_port=1,udp,udp_dst=7", threading.Event()
    before = rig.counts("tx_packets")

    def send():
        n_pairs = 0
        while not is_over.is_set() and n_pairs < 4000:
            rig.wires[1].send(udp(7), udp())
            assert rig.wires[2].receive() == udp()
            n_pairs += 1
        return n_pairs

    rig.add_flows(block.format(10) + ",actions=drop", "priority=1,in_port=1,actions=2")
    with concurrent.futures.ThreadPoolExecutor() as pool:
        sending = pool.submit(send)
        try:
            for old, new in [(10, 11), (11, 10)] * 100:
                rig.add_flows(block.format(new) + ",actions=drop")
                rig.ctl("del-flows", block.format(old), strict=True)
                rig.ctl("mod-flows", block.format(new) + ",actions=set_queue:1", strict=True)
                lines = [
                    "delete udp",
                    "add priority=5,in_port=1,udp,udp_dst=7,actions=3",
                    f"add {block.format(new)},actions=drop",
                ]
                rig.ctl("add-flows", "file", text="\n".join(lines))
        finally:
            is_over.set()
    n_pairs = sending.result()
    rig.forget_sent()
    [default] = [flow for flow in rig.dump("dump-flows") if flow["priority"] == 1]
    sent = {port: count - before[port] for port, count in rig.counts("tx_packets").items()}
    assert default["offload"]["packets"] > 0 and sent[1] == sent[3] == 0
    # rte_flow cannot read a count and destroy its rule at once.
    assert default["packets"] == sent[2] and (sent[2] == n_pairs or rig.panel and sent[2] < n_pairs)


def test_captures_and_queues_take_a_port_back_for_as_long_as_they_last(rig):
    rig.add_flows("priority=1,in_port=1,actions=2")
    path = rig.lab.folder / "captured.pcap"
    capture = rig.lab.spawn(rig.switch.ctl_argv("capture", "1", "--count=1", "--write", str(path)))
    capture.wait_for_log("capturing")
    assert rig.ctl("offload")["ports"][0]["reason"] == "it is being captured"
    rig.forward_in_software(udp())
    assert capture.process.wait() == 0 and udp() in path.read_bytes()
    wait_until(lambda: rig.states() == {1: "offloaded"}, "the capture's end")
    rig.ctl("set-queue", "2,max=1G")
    assert rig.forward_in_software(udp()) == {2: [udp()]}
    rig.ctl("del-queue", "2")
    assert rig.forward_offloaded(udp()) == {2: [udp()]}


def test_failover_follows_carrier_without_leaving_the_device(rig):
    rig.ctl("add-group", FAILOVER)
    rig.add_flows(*(f"in_port=1,udp,udp_dst={port},actions=group:1" for port in range(1, 6)))
    created = rig.panel and rig.panel.n_calls.create
    assert rig.forward_offloaded(udp(1)) == {2: [udp(1)]}
    rig.set_link(2, False)
    assert rig.forward_offloaded(udp(2)) == {3: [udp(2)]}
    assert created == (rig.panel and rig.panel.n_calls.create)
    rig.set_link(2, True)
    assert rig.forward_offloaded(udp(3)) == {2: [udp(3)]}


def test_failover_follows_bfd_whose_frames_no_flow_takes(make_rig):
    def send_through(number, frame=udp()):
        before = rig.counts("tx_packets")[number]
        rig.wires[1].send(frame)
        wait_until(lambda: rig.counts("tx_packets")[number] == before + 1, f"a frame on port {number}")

    rig = make_rig("--protocols=etdp", "--bfd-interval=300")
    rig.ctl("add-group", FAILOVER)
    rig.add_flows("priority=2,in_port=1,actions=group:1", "priority=1,in_port=2,actions=drop")
    peer = rig.lab.launch_switch("--port=w2", "--bfd=w2", "--bfd-interval=300", namespace=rig.outside)
    wait_for_agent_port(rig.switch, 2, bfd="up", bfd_detection_us=900_000)
    assert set(rig.states().values()) == {"offloaded"}
    send_through(2)
    send_through(2, udp(3784))  # only software can tell that this is not BFD's
    with peer.daemon.paused():
        rig.switch.wait_for_port(2, live=False)
        send_through(3)
    assert rig.n_offloaded() == 2
    rig.add_flows("priority=3,udp,actions=set_field:3784->udp_dst,3")
    assert "agents" in rig.dump("dump-flows")[-1]["offload"]["reason"]


def test_a_switch_that_has_lost_its_controller_learns_instead(make_rig):
    rig = make_rig("--fail-mode=standalone", "--controller=tcp:127.0.0.1:1")
    rig.add_flows("priority=1,actions=drop")
    assert "no controller" in rig.states()[1]
    assert rig.forward_in_software(udp()) == {2: [udp()], 3: [udp()]}


def test_flows_follow_ports_that_go_and_come(make_rig):
    rig = make_rig()
    rig.add_flows("priority=1,actions=3")
    for number in 3, 1:
        rig.ctl("del-port", str(number))
        assert number != 3 or "does not send to port 3" in rig.dump("dump-flows")[0]["offload"]["reason"]
        rig.ctl("add-port", f"{number}={rig.kinds[number - 1]}p{number}")
        rig.switch.wait_for_port(number)
        rig.forget_sent()
        assert rig.forward_offloaded(udp()) == {3: [udp()]}


def test_knitctl_offload_names_the_option_that_it_needs(shared_rig):
    with pytest.raises(LabError, match="--offload xdp or rte_flow"):
        shared_rig.switch.ctl("offload")


def test_thousands_of_flows_follow_their_group_at_once_and_return_to_the_device(lab):
    rig = RIGS["xdp"](lab)
    rig.ctl("add-group", "group_id=1,type=indirect,bucket=output:2")
    flows = "\n".join(f"in_port=1,udp,udp_dst={port},actions=group:1" for port in range(1, 5001))
    rig.switch.ofctl("-O OpenFlow14 --no-names --bundle add-flows", "-", stdin=flows)
    for port in 3, 2, 3:
        wait_until(lambda: rig.ctl("offload")["flows"]["offloaded"] == 5000, "the flows to be placed")
        rig.ctl("mod-group", f"group_id=1,type=indirect,bucket=output:{port}")
        assert rig.forward(udp(1), udp(5000)).keys() == {port}

    def is_offloaded():
        before = rig.n_offloaded()
        assert rig.forward(udp(1), udp(2500), udp(5000)).keys() == {3}
        return rig.n_offloaded() == before + 3

    wait_until(is_offloaded, "the flows to return")
