"""Logs one line for each new flow. Listening for the event brings knit.apps.reactive with it.

PYTHONPATH=scripts osken-manager docs/examples/new_flows.py
"""

from __future__ import annotations

from os_ken.base.app_manager import OSKenApp
from os_ken.controller.handler import set_ev_cls

from knit.apps.reactive import EventNewFlow


class NewFlows(OSKenApp):
    @set_ev_cls(EventNewFlow)
    def on_new_flow(self, event: EventNewFlow) -> None:
        source, destination, eth_type = event.key
        what = f"{eth_type:#06x}" if eth_type else "any type"
        self.logger.info(
            "new flow from %s to %s, %s, by switches %s", source, destination, what, event.switches
        )
