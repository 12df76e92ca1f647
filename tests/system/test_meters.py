"""Meters on a running switch. The unit tests check their rates, under a clock of their own."""

import time

from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser
from peers import DATAPATH, ETHER, PAYLOAD, udp
from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import IPv6

from knit.lab import wait_until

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
