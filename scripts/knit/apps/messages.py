"""Short forms for the OpenFlow 1.3 messages that applications send."""

from __future__ import annotations

from typing import Any

from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser


def add_flow(switch: Any, priority: int, actions: list[Any], idle_timeout: int = 0, **match: object) -> None:
    instructions = [parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions)]
    switch.send_msg(
        parser.OFPFlowMod(
            switch,
            priority=priority,
            idle_timeout=idle_timeout,
            match=parser.OFPMatch(**match),
            instructions=instructions,
        )
    )


def to_controller() -> list[Any]:
    return [parser.OFPActionOutput(ofp.OFPP_CONTROLLER, ofp.OFPCML_NO_BUFFER)]


def send_frame(switch: Any, frame: bytes, port: int, in_port: int = ofp.OFPP_CONTROLLER) -> None:
    switch.send_msg(
        parser.OFPPacketOut(switch, ofp.OFP_NO_BUFFER, in_port, [parser.OFPActionOutput(port)], frame)
    )
