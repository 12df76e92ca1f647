"""Maps switches, and the devices between and behind them, with HDDP. It forwards nothing.

KNIT_HDDP_MAP names a file for the map, KNIT_HDDP_PERIOD_MS is the time between rounds, and KNIT_HDDP_ROOT
names the control socket of a knit-root whose topology is merged in. KNIT_HDDP_KEY_FILE names the files of
the keys that sign HDDP's frames, with colons between them.

Other applications can listen for EventTopologyChanged, or call
`lookup_service_brick("Hddp").topology()`.
"""

from __future__ import annotations

import json
import os
import re
import secrets
import time
from collections import Counter
from pathlib import Path
from typing import Any

from os_ken.base.app_manager import OSKenApp
from os_ken.controller import ofp_event
from os_ken.controller.event import EventBase
from os_ken.controller.handler import DEAD_DISPATCHER, MAIN_DISPATCHER, register_service, set_ev_cls
from os_ken.lib import hub
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from knit.apps.hddp_chart import Place
from knit.apps.hddp_frame import ETHERTYPE, is_hddp
from knit.apps.hddp_keys import read_keys
from knit.apps.hddp_map import Json
from knit.apps.hddp_neighbours import DEFAULT_PERIOD_MS, MAX_PERIOD_MS
from knit.apps.hddp_publisher import Publisher
from knit.apps.hddp_survey import Survey, Transmission
from knit.apps.messages import add_flow, send_from_each_port, to_controller
from knit.text_file import InputError

PRIORITY, MIN_PERIOD_MS, MAX_ROOT_INTERVAL_MS = 65535, 100, 1000
SILENCING = ofp.OFPPC_PORT_DOWN | ofp.OFPPC_NO_RECV | ofp.OFPPC_NO_FWD

register_service(__name__)  # An application that listens for the event then brings this one with it.


class EventTopologyChanged(EventBase):
    """All listeners share `topology`, so none may change it."""

    def __init__(self, topology: Json) -> None:
        super().__init__()
        self.topology = topology


def read_period_ms() -> int:
    text = os.environ.get("KNIT_HDDP_PERIOD_MS") or str(DEFAULT_PERIOD_MS)
    if not re.fullmatch("[0-9]{1,9}", text) or not MIN_PERIOD_MS <= int(text) <= MAX_PERIOD_MS:
        raise SystemExit(
            f"KNIT_HDDP_PERIOD_MS: {text!r} is not valid;"
            f" give milliseconds from {MIN_PERIOD_MS} to {MAX_PERIOD_MS}"
        )
    return int(text)


def read_map_path() -> Path | None:
    if not (text := os.environ.get("KNIT_HDDP_MAP")):
        return None
    if os.path.exists(text) and not os.path.isfile(text):
        raise SystemExit(f"KNIT_HDDP_MAP: {text} is not a regular file; name one that may be replaced")
    return Path(os.path.realpath(text))


class Hddp(OSKenApp):
    OFP_VERSIONS = [ofp.OFP_VERSION]
    _EVENTS = [EventTopologyChanged]

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.survey = Survey(secrets.randbits(48), read_period_ms())
        self.switches: dict[int, Any] = {}
        self.barriers: dict[int, int] = {}  # the xid that follows each switch's flow-mod
        self.tellers_of_liveness: set[int] = set()
        self.is_due_sooner = hub.Event()
        self.wakes_at = self.survey.deadline
        self.workers: list[Any] = []
        names = os.environ.get("KNIT_HDDP_KEY_FILE")
        self.key_paths = [Path(name) for name in names.split(":")] if names else []
        self.key_complaint = ""
        try:
            self.survey.keys = read_keys(self.key_paths)
        except InputError as error:
            raise SystemExit(f"KNIT_HDDP_KEY_FILE: {error}") from error
        path = read_map_path()
        try:
            self.publisher = Publisher(self.survey.chart, path, self._announce)
        except OSError as error:
            raise SystemExit(
                f"KNIT_HDDP_MAP: cannot write {path}: {error.strerror}; check its folder"
            ) from error

    def topology(self) -> Json:
        """A copy of the map, as of the last event."""
        copy: Json = json.loads(self.publisher.text)
        return copy

    def start(self) -> None:
        super().start()
        self.workers = [hub.spawn(self._ask_for_ever), hub.spawn(self.publisher.publish_for_ever)]
        if root := os.environ.get("KNIT_HDDP_ROOT"):
            interval = min(self.survey.period_ms, MAX_ROOT_INTERVAL_MS) / 1000
            self.workers.append(hub.spawn(self.publisher.follow_root_for_ever, root, interval))

    def stop(self) -> None:
        for worker in self.workers:
            hub.kill(worker)
        super().stop()

    def _announce(self) -> None:
        self.send_event_to_observers(EventTopologyChanged(self.topology()))

    def _follow_up(self, transmissions: list[Transmission] | None = None) -> None:
        """After each call of the survey."""
        self.publisher.notice_changes()
        if self.survey.deadline < self.wakes_at:
            self.is_due_sooner.set()
        for switch_id, macs_by_port, frame in transmissions or ():
            if switch := self.switches.get(switch_id):  # It may have left while another's queue was full.
                send_from_each_port(switch, frame, macs_by_port)

    def _reload_keys(self) -> None:
        """A controller has no reload of its own, so the files are read before each round."""
        try:
            keys, self.key_complaint = read_keys(self.key_paths), ""
        except InputError as error:
            if str(error) != self.key_complaint:
                self.logger.warning("HDDP's old keys stay: %s", error)
            self.key_complaint = str(error)
            return
        if keys != self.survey.keys:
            self.survey.keys = keys
            self.logger.info("HDDP's keys have been reloaded")

    def _ask_for_ever(self) -> None:
        logged: Counter[str] = Counter()
        while True:
            self._reload_keys()
            self.survey.calendar_offset = time.time() - time.monotonic()
            self._follow_up(self.survey.run(time.monotonic()))
            drops, logged = self.survey.drops - logged, self.survey.drops.copy()
            for reason, count in drops.items():
                self.logger.warning("HDDP has dropped %d more as %s", count, reason)
            self.is_due_sooner.clear()
            self.wakes_at = self.survey.deadline
            self.is_due_sooner.wait(max(self.wakes_at - time.monotonic(), 0.001))

    def _is_current(self, switch: Any) -> bool:
        """A switch that reconnects leaves a connection that may take a while to end."""
        return self.switches.get(switch.id) is switch

    def _install_flow(self, switch: Any) -> None:
        add_flow(switch, PRIORITY, to_controller(), flags=ofp.OFPFF_SEND_FLOW_REM, eth_type=ETHERTYPE)
        barrier = parser.OFPBarrierRequest(switch)
        self.barriers[switch.id] = switch.set_xid(barrier)
        switch.send_msg(barrier)

    def _set_port(self, switch_id: int, port: Any, exists: bool = True) -> None:
        if port.port_no > ofp.OFPP_MAX:
            return
        # Not every switch sets OFPPS_LIVE, so its absence counts only with one that has.
        if port.state & ofp.OFPPS_LIVE:
            self.tellers_of_liveness.add(switch_id)
        is_live = port.state & ofp.OFPPS_LIVE or switch_id not in self.tellers_of_liveness
        is_down = port.state & ofp.OFPPS_LINK_DOWN or port.config & SILENCING
        mac = int(port.hw_addr.replace(":", ""), 16)
        is_up = bool(exists and is_live and not is_down)
        self.survey.set_port(Place(switch_id, port.port_no), mac, is_up, time.monotonic())

    def _forget(self, switch_id: int) -> None:
        del self.switches[switch_id], self.barriers[switch_id]
        self.tellers_of_liveness.discard(switch_id)
        self.survey.remove_switch(switch_id, time.monotonic())

    @set_ev_cls(ofp_event.EventOFPStateChange, [MAIN_DISPATCHER, DEAD_DISPATCHER])
    def on_connection(self, event: Any) -> None:
        switch = event.datapath
        if event.state == MAIN_DISPATCHER:
            if switch.id in self.switches:
                self.logger.warning("a second connection has datapath ID %016x; HDDP uses it", switch.id)
                self._forget(switch.id)
            self._install_flow(switch)
            self.switches[switch.id] = switch
            self.survey.add_switch(switch.id, time.monotonic())
            for port in sorted(switch.ports.values(), key=lambda port: not port.state & ofp.OFPPS_LIVE):
                self._set_port(switch.id, port)
        elif self._is_current(switch):
            self._forget(switch.id)
        self._follow_up()

    @set_ev_cls(ofp_event.EventOFPBarrierReply, MAIN_DISPATCHER)
    def on_barrier(self, event: Any) -> None:
        """Until now, the switch may have missed what its neighbours sent."""
        if self._is_current(switch := event.msg.datapath) and self.barriers[switch.id] == event.msg.xid:
            self.survey.ask_early(time.monotonic())
            self._follow_up()

    @set_ev_cls(ofp_event.EventOFPFlowRemoved, MAIN_DISPATCHER)
    def on_flow_removed(self, event: Any) -> None:
        flow = event.msg
        is_ours = (flow.table_id, flow.priority, flow.match.items()) == (
            0,
            PRIORITY,
            [("eth_type", ETHERTYPE)],
        )
        if is_ours and self._is_current(flow.datapath):
            self._install_flow(flow.datapath)

    @set_ev_cls(ofp_event.EventOFPPortStatus, MAIN_DISPATCHER)
    def on_port(self, event: Any) -> None:
        if self._is_current(switch := event.msg.datapath):
            self._set_port(switch.id, event.msg.desc, exists=event.msg.reason != ofp.OFPPR_DELETE)
            self._follow_up()

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def on_packet(self, event: Any) -> None:
        if is_hddp(event.msg.data) and self._is_current(switch := event.msg.datapath):
            place = Place(switch.id, event.msg.match["in_port"])
            self._follow_up(self.survey.receive(place, bytes(event.msg.data), time.monotonic()))
