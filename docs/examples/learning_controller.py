"""The tutorial's controller: it learns where each MAC address is, and adds a flow for each pair that talks.

osken-manager docs/examples/learning_controller.py
"""

from __future__ import annotations

from typing import Any

from os_ken.base.app_manager import OSKenApp
from os_ken.controller import ofp_event
from os_ken.controller.handler import CONFIG_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from os_ken.lib.packet.ethernet import ethernet
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser


def add_flow(switch: Any, priority: int, match: parser.OFPMatch, port: int) -> None:
    output = parser.OFPActionOutput(port, ofp.OFPCML_NO_BUFFER)
    instructions = [parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, [output])]
    switch.send_msg(parser.OFPFlowMod(switch, priority=priority, match=match, instructions=instructions))


class LearningController(OSKenApp):
    OFP_VERSIONS = [ofp.OFP_VERSION]

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.ports: dict[tuple[int, str], int] = {}  # by datapath ID and MAC address; never forgotten

    @set_ev_cls(ofp_event.EventOFPSwitchFeatures, CONFIG_DISPATCHER)
    def on_new_switch(self, event: Any) -> None:
        """Has the switch send here whatever no other flow matches."""
        add_flow(event.msg.datapath, 0, parser.OFPMatch(), ofp.OFPP_CONTROLLER)

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def on_packet_in(self, event: Any) -> None:
        """Learns the sender's port, and passes the frame on."""
        switch, in_port, frame = event.msg.datapath, event.msg.match["in_port"], event.msg.data
        header, _, _ = ethernet.parser(frame)
        self.ports[switch.id, header.src] = in_port
        port = self.ports.get((switch.id, header.dst), ofp.OFPP_FLOOD)
        if port != ofp.OFPP_FLOOD:
            add_flow(switch, 1, parser.OFPMatch(eth_src=header.src, eth_dst=header.dst), port)
        output = [parser.OFPActionOutput(port)]
        switch.send_msg(parser.OFPPacketOut(switch, ofp.OFP_NO_BUFFER, in_port, output, frame))
