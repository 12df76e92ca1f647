"""The soak's os-ken application. It answers each packet-in, adds flows that expire, and polls statistics."""

from __future__ import annotations

from typing import Any

from os_ken.base.app_manager import OSKenApp
from os_ken.controller import ofp_event
from os_ken.controller.handler import CONFIG_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from knit.apps.messages import add_flow, to_controller
from knit.soak.frames import EGRESS, Kind

UDP = {"eth_type": 0x0800, "ip_proto": 17}
PACKETS_PER_FLOW, PACKETS_PER_POLL = 10, 500


class Answering(OSKenApp):  # type: ignore[misc]
    OFP_VERSIONS = [ofp.OFP_VERSION]

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.n_packets = 0

    @set_ev_cls(ofp_event.EventOFPSwitchFeatures, CONFIG_DISPATCHER)  # type: ignore[misc]
    def on_switch(self, event: Any) -> None:
        in_part = [parser.OFPActionOutput(ofp.OFPP_CONTROLLER, 128)]
        add_flow(event.msg.datapath, 1, to_controller(), udp_dst=Kind.ASKING.value, **UDP)
        add_flow(event.msg.datapath, 1, in_part, udp_dst=Kind.BUFFERED.value, **UDP)

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)  # type: ignore[misc]
    def on_packet(self, event: Any) -> None:
        asked, switch = event.msg, event.msg.datapath
        output = [parser.OFPActionOutput(EGRESS)]
        frame = asked.data if asked.buffer_id == ofp.OFP_NO_BUFFER else None
        switch.send_msg(parser.OFPPacketOut(switch, asked.buffer_id, asked.match["in_port"], output, frame))
        self.n_packets += 1
        if self.n_packets % PACKETS_PER_FLOW == 0:
            unused_port = 1000 + self.n_packets % 10_000
            add_flow(switch, 1, output, 1, ofp.OFPFF_SEND_FLOW_REM, udp_dst=unused_port, **UDP)
        if self.n_packets % PACKETS_PER_POLL == 0:
            switch.send_msg(parser.OFPFlowStatsRequest(switch, table_id=0))
            switch.send_msg(parser.OFPPortStatsRequest(switch))
