"""Protects a ring with fast-failover groups, so that a cut needs no controller.

Switch N has datapath ID N, host 192.0.2.N (02:00:00:00:00:NN) on port 1, the next switch on port 2 and
the previous one on port 3. KNIT_RING_SIZE says how many there are. A packet sets out the shorter way,
turns back where a link is dead, and then goes all the way round.
"""

from __future__ import annotations

import os
from typing import Any

from os_ken.base.app_manager import OSKenApp
from os_ken.controller import ofp_event
from os_ken.controller.handler import CONFIG_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from os_ken.lib.packet import arp, ether_types, ethernet, packet
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from knit.apps.messages import add_flow, send_frame, to_controller

HOST, NEXT, PREVIOUS = 1, 2, 3


def mac_of(number: int) -> str:
    return f"02:00:00:00:00:{number:02x}"


def add_failover(switch: Any, in_port: int, first: int) -> list[Any]:
    """Returns the actions that use the new group. The TTL ends a packet caught between two cuts."""
    group, second = 10 * in_port + first, NEXT + PREVIOUS - first
    buckets = [
        parser.OFPBucket(
            watch_port=port, actions=[parser.OFPActionOutput(ofp.OFPP_IN_PORT if port == in_port else port)]
        )
        for port in (first, second)
    ]
    switch.send_msg(parser.OFPGroupMod(switch, ofp.OFPGC_ADD, ofp.OFPGT_FF, group, buckets))
    return [parser.OFPActionDecNwTtl(), parser.OFPActionGroup(group)]


class Ring(OSKenApp):
    OFP_VERSIONS = [ofp.OFP_VERSION]

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.size = int(os.environ.get("KNIT_RING_SIZE", "4"))
        self.macs = {f"192.0.2.{number}": mac_of(number) for number in range(1, self.size + 1)}

    @set_ev_cls(ofp_event.EventOFPSwitchFeatures, CONFIG_DISPATCHER)
    def on_switch(self, event: Any) -> None:
        switch, here, ip = event.msg.datapath, event.msg.datapath_id, ether_types.ETH_TYPE_IP
        switch.send_msg(parser.OFPGroupMod(switch, ofp.OFPGC_DELETE, group_id=ofp.OFPG_ALL))
        setting_out = {way: add_failover(switch, HOST, way) for way in (NEXT, PREVIOUS)}
        for there in range(1, self.size + 1):
            way = NEXT if (there - here) % self.size <= self.size // 2 else PREVIOUS
            add_flow(switch, 1, setting_out[way], in_port=HOST, eth_type=ip, eth_dst=mac_of(there))
        add_flow(switch, 1, add_failover(switch, PREVIOUS, NEXT), in_port=PREVIOUS, eth_type=ip)
        add_flow(switch, 1, add_failover(switch, NEXT, PREVIOUS), in_port=NEXT, eth_type=ip)
        add_flow(switch, 2, [parser.OFPActionOutput(HOST)], eth_dst=mac_of(here))
        add_flow(switch, 3, to_controller(), eth_type=ether_types.ETH_TYPE_ARP, arp_op=arp.ARP_REQUEST)

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def answer_arp(self, event: Any) -> None:
        """A broadcast would circle the ring for ever, so the controller answers in the hosts' place."""
        request = packet.Packet(event.msg.data).get_protocol(arp.arp)
        if request is None or request.dst_ip not in self.macs:
            return
        mac = self.macs[request.dst_ip]
        reply = ethernet.ethernet(request.src_mac, mac, ether_types.ETH_TYPE_ARP) / arp.arp_ip(
            arp.ARP_REPLY, mac, request.dst_ip, request.src_mac, request.src_ip
        )
        reply.serialize()
        send_frame(event.msg.datapath, reply.data, event.msg.match["in_port"])
