"""Meters on a running switch. The unit tests check their rates, under a clock of their own."""

import time

import pytest
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser
from peers import DATAPATH, ETHER, PAYLOAD, udp
from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import IPv6
from test_deep_headers import GSO_TCP4, GSO_TCP6, ipv4, ipv6, offloads, transport, v4, v6
from traffic import assert_tcp_carries

from knit.lab import wait_until

pytestmark = pytest.mark.core

FIVE_AT_ONCE = "pktps,burst,stats,bands=type=drop,rate=1,burst_size=5"


def test_meters_read_back_as_they_were_written(rig):
    bands = [parser.OFPMeterBandDrop(2000, 70), parser.OFPMeterBandDscpRemark(1000, 0, 2)]
    rig.channel.apply(parser.OFPMeterMod(DATAPATH, ofp.OFPMC_ADD, ofp.OFPMF_KBPS, 7, bands))
    [config] = rig.channel.items(parser.OFPMeterConfigStatsRequest(DATAPATH, 0, 7))
    assert (config.flags, config.meter_id) == (ofp.OFPMF_KBPS, 7)
    assert list(map(str, config.bands)) == list(map(str, bands))
    rig.switch.ofctl("mod-meter", f"meter=7,{FIVE_AT_ONCE}")
    assert "meter=7 pktps burst stats bands=\ntype=drop rate=1 burst_size=5" in rig.switch.ofctl(
        "dump-meters"
    )


def test_a_band_drops_what_exceeds_its_burst_and_counts_it(rig):
    rig.switch.ofctl("add-meter", f"meter=1,{FIVE_AT_ONCE}")
    rig.switch.add_flows("actions=meter:1,output:2")
    dropped_before, began = rig.drops("meter"), time.monotonic()
    passed = len(rig.forward(*[udp()] * 200)[2])
    assert 5 <= passed <= 6 + time.monotonic() - began
    [counts] = rig.channel.items(parser.OFPMeterStatsRequest(DATAPATH))
    assert (counts.flow_count, counts.packet_in_count, counts.byte_in_count) == (1, 200, 200 * len(udp()))
    assert counts.band_stats[0].packet_band_count == rig.drops("meter") - dropped_before == 200 - passed


def test_a_remark_raises_the_drop_precedence_of_assured_forwarding_alone(rig):
    def frames(*code_points):
        headers = [IP(src="192.0.2.1", dst="192.0.2.2", tos=dscp << 2 | 1) for dscp in code_points]
        headers += [IPv6(src="2001:db8::1", dst="2001:db8::2", tc=dscp << 2 | 1) for dscp in code_points]
        return [bytes(ETHER / header / UDP() / PAYLOAD) for header in headers]

    rig.switch.ofctl(
        "add-meter", "meter=1,kbps,burst,bands=type=dscp_remark,rate=1,burst_size=1,prec_level=1"
    )
    rig.switch.add_flows("actions=meter:1,output:2")
    large = udp(payload=bytes(1400))  # leaves the meter in debt for ten seconds
    sent = rig.forward(large, *frames(10, 20, 38, 0, 8, 46))
    assert sent == {2: [large, *frames(12, 22, 38, 0, 8, 46)]}


@pytest.mark.parametrize(
    "network, address, options, gso_type", [(ipv4, v4, b"", GSO_TCP4), (ipv6, v6, [], GSO_TCP6)]
)
def test_a_band_passes_the_segments_of_a_gso_frame_that_its_burst_allows(
    rig, network, address, options, gso_type
):
    def frame(index, size, **more):
        ends = address(1), address(2)
        segment = transport(
            "tcp", b"".join(ends), data=data[index * 1000 :][:size], sequence=index * 1000, **more
        )
        return network(*ends, options, "tcp", segment, 1 + index)

    data = bytes(range(250)) * 80
    rig.switch.ofctl("add-meter", f"meter=1,{FIVE_AT_ONCE}")
    rig.switch.add_flows("actions=meter:1,goto_table:1", "table=1,actions=controller")
    header = offloads("tcp", len(frame(0, 0)) - 20, gso_type, 1000)
    rig.after_sending(lambda wire: wire.send_with_offloads(header, frame(0, len(data), finished=False)), 1)
    assert [rig.channel.expect(parser.OFPPacketIn).data for _ in range(5)] == [
        frame(n, 1000) for n in range(5)
    ]
    [counts] = rig.channel.items(parser.OFPMeterStatsRequest(DATAPATH))
    assert (counts.packet_in_count, counts.band_stats[0].packet_band_count) == (20, 15)


@pytest.mark.parametrize("tunnel", [False, True])
def test_tcp_stays_intact_through_a_meter_that_cuts_its_gso_frames(lab, tunnel):
    one, other = lab.add_host(1, "p1"), lab.add_host(2, "p2")
    switch = lab.start_switch("--port=p1", "--port=p2")
    for host, peer in ((one, other), (other, one)) if tunnel else ():
        host.namespace.ip(f"link add tunnel up type vxlan id 1 dstport 4789 dev eth0 remote {peer.address}")
        host.namespace.ip(f"address add 198.51.100.{host.number}/24 dev tunnel")
    switch.ofctl("add-meter", "meter=1,pktps,burst,bands=type=drop,rate=1000,burst_size=3")
    switch.add_flows("in_port=1,actions=meter:1,2", "in_port=2,actions=1")
    assert_tcp_carries(one, other, "198.51.100.2" if tunnel else None, size=1 << 18)
    assert switch.ctl("counters")["drops"]["meter"] > 0


def test_deleting_a_meter_removes_its_flows(rig):
    for number in 1, 2:
        rig.switch.ofctl("add-meter", f"meter={number},{FIVE_AT_ONCE}")
    rig.switch.add_flows("in_port=1,send_flow_rem,actions=meter:1", "in_port=2,actions=meter:2")
    rig.switch.ofctl("del-meter", "meter=1")
    assert rig.channel.expect(parser.OFPFlowRemoved).reason == ofp.OFPRR_DELETE
    assert rig.flows() == ["in_port=2 actions=meter:2"]


def test_the_controller_meter_limits_all_packet_ins_and_the_slow_path_meter_only_misses(own_rig):
    def count_packet_ins(frame):
        dropped_before, arrived = rig.drops("meter"), []
        rig.wires[1].send(*[frame] * 200)

        def all_are_accounted_for():
            arrived.extend(rig.channel.barrier())
            return len(arrived) + rig.drops("meter") - dropped_before == 200

        wait_until(all_are_accounted_for, "each frame to arrive or be dropped")
        return len(arrived)

    rig = own_rig
    rig.switch.add_flows("priority=0,actions=controller", "udp,tp_dst=1,actions=controller")
    rig.switch.ofctl("add-meter", f"meter=slowpath,{FIVE_AT_ONCE}")
    assert count_packet_ins(udp(1)) == 200
    assert 5 <= count_packet_ins(udp(2)) < 100
    rig.switch.ofctl("add-meter", f"meter=controller,{FIVE_AT_ONCE}")
    rig.switch.ofctl("del-meters")
    assert 5 <= count_packet_ins(udp(1)) < 100
