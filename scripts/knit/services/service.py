"""What the services share: they know the network, follow their files, and keep their rules installed."""

from __future__ import annotations

import dataclasses
import json
import os
from collections.abc import Callable, Collection, Hashable
from pathlib import Path
from typing import Any

from os_ken.base.app_manager import OSKenApp
from os_ken.controller import ofp_event
from os_ken.controller.handler import DEAD_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from os_ken.lib import hub
from os_ken.ofproto import ofproto_v1_3 as ofp

from knit.apps.hddp_publisher import replace_file
from knit.apps.messages import send_frame
from knit.paths import Fabric, Place
from knit.services.discovery import PERIOD_SECONDS, Discovery
from knit.services.installer import Installer, InstallError
from knit.services.rules import LLDP, TO_CONTROLLER, Rules, Treatment, no_rules, select, without_port
from knit.services.tunnels import OutOfTags, Tunnels, Ways, is_protected, switches_along
from knit.sheet import Row
from knit.text_file import InputError

Json = dict[str, Any]
WATCH_SECONDS = 0.05  # A file is read when it has stayed the same for that long.
DRAIN_SECONDS = 0.1  # for the frames that are still on an old path
RETRY_SECONDS, MAX_UNSWEPT = 2, 10
DISCOVERY_PRIORITY = 10
SILENCING = ofp.OFPPC_PORT_DOWN | ofp.OFPPC_NO_RECV | ofp.OFPPC_NO_FWD


def path_from(variable: str, what: str) -> Path:
    if not (text := os.environ.get(variable)):
        raise SystemExit(f"{variable} is not set; give it {what}")
    return Path(text)


def choice_from(variable: str, *choices: str) -> str:
    """The first is the default."""
    if (text := (os.environ.get(variable) or choices[0]).casefold()) not in choices:
        raise SystemExit(f"{variable}: {text!r} is not valid; give one of {', '.join(choices)}")
    return text


def _signature(path: Path) -> Hashable:
    try:
        facts = path.stat()
    except OSError as error:
        return error.errno
    return facts.st_ino, facts.st_size, facts.st_mtime_ns, facts.st_ctime_ns


@dataclasses.dataclass
class Watch:
    paths: Collection[Path]
    load: Callable[[], None]
    seen: Hashable = None
    loaded: Hashable = None
    error: str = ""

    def signature(self) -> Hashable:
        return tuple(map(_signature, self.paths))


class Service(OSKenApp):
    """A service owns its switches: it empties each when it first connects."""

    OFP_VERSIONS = [ofp.OFP_VERSION]

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.discovery, self.installer, self.tunnels = Discovery(), Installer(), Tunnels()
        self.switches = self.installer.switches
        self.tellers_of_liveness: set[int] = set()
        self.fabric = Fabric((), {})
        self.laid: dict[Hashable, Ways] = {}
        self.laid_before: dict[Hashable, Ways] = {}
        self.kept: set[Hashable] = set()
        self.watches: list[Watch] = []
        self.is_stale = hub.Event()
        self.jobs: list[Callable[[], None]] = [
            self._install_for_ever,
            self._probe_for_ever,
            self._watch_for_ever,
        ]
        self.workers: list[Any] = []
        self.complaints: list[str] = []
        self.logged: list[str] = []
        self.status_path = Path(os.path.realpath(text)) if (text := os.environ.get("KNIT_STATUS")) else None
        if self.status_path:
            if self.status_path.exists() and not self.status_path.is_file():
                raise SystemExit(f"KNIT_STATUS: {text} is not a regular file; name one that may be replaced")
            if cause := self._publish({}, False):
                raise SystemExit(f"KNIT_STATUS: {cause}")

    def plan(self, rules: Rules) -> Json:
        """Adds the service's rules for `self.fabric`, without waiting. Returns its part of the status."""
        raise NotImplementedError

    def on_frame(self, place: Place, frame: bytes, packet_in: Any) -> None:
        """For packet-ins other than LLDP."""

    def on_port(self, place: Place, is_up: bool) -> None:
        """For a change that a switch has reported."""

    def follow(self, load: Callable[[], None], *paths: Path) -> None:
        """Calls `load` now and after each edit. It raises InputError before it changes anything."""
        watch = Watch(paths, load)
        watch.seen = watch.loaded = watch.signature()
        try:
            load()
        except InputError as error:
            raise SystemExit(str(error)) from error
        self.watches.append(watch)

    def set_edges(self, edges: dict[Place, Row]) -> None:
        """The ports that lead out of the network, and who says so. Call it after a file's other checks."""
        for place, row in edges.items():
            if neighbour := self.discovery.neighbour(place):
                raise row.error(f"{place} is a link to switch {neighbour.switch}")
        self.discovery.set_edges(set(edges))

    def keep(self, key: Hashable, lay: Callable[[], Ways | None]) -> Ways | None:
        """What `lay` gives, or else the key's last path: its switches may only have lost the controller."""
        try:
            ways = lay()
        except OutOfTags as error:
            ways = None
            self.complaints.append(str(error))
        if not ways:
            self.kept.add(key)
        if ways := ways or self.laid_before.get(key):
            self.laid[key] = ways
        return ways

    def describe(self, name: str, key: Hashable, ingress: Place, *other_edges: Place) -> Json:
        """The path that `keep` has under that key."""
        if key in self.kept or not all(map(self.discovery.is_up, (ingress, *other_edges))):
            return {"name": name, "state": "down", "path": []}
        state = "protected" if is_protected(ingress.switch, self.laid[key]) else "up"
        return {"name": name, "state": state, "path": switches_along(ingress.switch, self.laid[key])}

    def send(self, place: Place, frame: bytes) -> None:
        if switch := self.switches.get(place.switch):
            send_frame(switch, frame, place.port)

    def start(self) -> None:
        super().start()
        self.workers = [hub.spawn(job) for job in self.jobs]

    def stop(self) -> None:
        for worker in self.workers:
            hub.kill(worker)
        super().stop()

    def _publish(self, status: Json, is_settled: bool) -> str:
        """Returns why it could not."""
        errors = [*(watch.error for watch in self.watches if watch.error), *dict.fromkeys(self.complaints)]
        links = [[*hop.departure, *hop.arrival] for hop in sorted(self.fabric.costs) if hop[0] < hop[1]]
        common = {
            "settled": is_settled,
            "errors": errors,
            "switches": list(self.fabric.graph),
            "links": links,
        }
        try:
            if self.status_path:
                replace_file(self.status_path, json.dumps({**common, **status}) + "\n")
        except OSError as error:
            return f"cannot write {self.status_path}: {error.strerror}"
        return ""

    def _plan_all(self) -> tuple[Rules, Json]:
        links = dict.fromkeys(self.discovery.links(), 1)
        if (fabric := Fabric(self.switches, links)).costs != self.fabric.costs or (
            list(fabric.graph) != list(self.fabric.graph)
        ):
            self.logger.info("%d switches, %d links", len(self.switches), len(links))
            self.fabric = fabric
        rules = no_rules()
        for switch_id in self.switches:
            probes = select(DISCOVERY_PRIORITY, eth_type=LLDP, vlan_vid=ofp.OFPVID_NONE)
            rules[switch_id][probes] = Treatment(TO_CONTROLLER)
        self.laid_before, self.laid, self.kept, self.complaints = self.laid, {}, set(), []
        self.tunnels.begin()
        status = self.plan(rules)
        for place in sorted(self.discovery.edges):
            # A switch may refuse a rule for a port that it lacks, which would hold up all the others.
            if (switch := self.switches.get(place.switch)) and place.port not in switch.ports:
                self.complaints.append(f"there is no {place}")
                rules[place.switch] = without_port(rules[place.switch], place.port)
        return rules, status

    def _install_for_ever(self) -> None:
        n_unswept, retry = 0, None
        probed: tuple[set[Any], Collection[Place]] = set(), ()
        while True:
            self.is_stale.wait(retry)
            self.is_stale.clear()
            rules, status = self._plan_all()
            present, retry = (set(self.switches.values()), self.discovery.edges), None
            try:
                self.installer.install(rules)
                if present != probed:  # Only now does a new switch pass probes on.
                    probed = present
                    self._probe(self.discovery.unheard())
                # Moving traffic is more urgent than clearing up, but must not put that off for ever.
                if self.is_stale.wait(DRAIN_SECONDS) and (n_unswept := n_unswept + 1) < MAX_UNSWEPT:
                    continue
                hub.sleep(DRAIN_SECONDS if n_unswept >= MAX_UNSWEPT else 0)
                self.installer.sweep(rules)
                self.tunnels.free_unused_tags()
                n_unswept = 0
            except InstallError as error:
                self.complaints.append(str(error))
                retry = RETRY_SECONDS
            cause = self._publish(status, retry is None and not self.is_stale.is_set())
            for complaint in dict.fromkeys([*self.complaints, cause]):
                if complaint and complaint not in self.logged:
                    self.logger.warning("%s", complaint)
            self.logged = [*self.complaints, cause]

    def _probe(self, places: list[Place]) -> None:
        for place in places:
            if place not in self.discovery.edges and (probe := self.discovery.probes.get(place)):
                self.send(place, probe)

    def _probe_for_ever(self) -> None:
        while True:
            hub.sleep(PERIOD_SECONDS)
            if self.discovery.start_round():
                self.is_stale.set()
            self._probe(list(self.discovery.probes))

    def _watch_for_ever(self) -> None:
        self.is_stale.set()
        while self.watches:
            hub.sleep(WATCH_SECONDS)
            for watch in self.watches:
                previous, watch.seen = watch.seen, watch.signature()
                if watch.seen == previous != watch.loaded:
                    watch.loaded, watch.error = watch.seen, ""
                    try:
                        watch.load()
                        self.logger.info("has read %s", ", ".join(map(str, watch.paths)))
                    except InputError as error:
                        watch.error = str(error)
                        self.logger.error("%s; nothing has changed", error)
                    self.is_stale.set()

    def is_current(self, switch: Any) -> bool:
        """A switch that reconnects leaves a connection that may take a while to end."""
        return self.switches.get(switch.id) is switch

    def _set_port(self, switch_id: int, port: Any, exists: bool = True) -> None:
        # Not every switch sets OFPPS_LIVE, so its absence counts only with one that has.
        if port.state & ofp.OFPPS_LIVE:
            self.tellers_of_liveness.add(switch_id)
        is_live = port.state & ofp.OFPPS_LIVE or switch_id not in self.tellers_of_liveness
        is_up = bool(
            exists and is_live and not port.state & ofp.OFPPS_LINK_DOWN and not port.config & SILENCING
        )
        place = Place(switch_id, port.port_no)
        if port.port_no <= ofp.OFPP_MAX and self.discovery.set_port(place, is_up):
            self.is_stale.set()
            self.on_port(place, is_up)
            self._probe([place])

    @set_ev_cls(ofp_event.EventOFPStateChange, [MAIN_DISPATCHER, DEAD_DISPATCHER])
    def on_connection(self, event: Any) -> None:
        switch = event.datapath
        if event.state == DEAD_DISPATCHER and not self.is_current(switch):
            return
        self.installer.disconnect(switch.id)
        self.tellers_of_liveness.discard(switch.id)
        for place in [place for place in self.discovery.probes if place.switch == switch.id]:
            self.discovery.set_port(place, False)
        self.is_stale.set()
        if event.state == MAIN_DISPATCHER:
            self.installer.connect(switch)
            for port in sorted(switch.ports.values(), key=lambda port: not port.state & ofp.OFPPS_LIVE):
                self._set_port(switch.id, port)

    @set_ev_cls(ofp_event.EventOFPPortStatus, MAIN_DISPATCHER)
    def on_port_status(self, event: Any) -> None:
        if self.is_current(switch := event.msg.datapath):
            if event.msg.reason != ofp.OFPPR_MODIFY:
                self.is_stale.set()
            self._set_port(switch.id, event.msg.desc, exists=event.msg.reason != ofp.OFPPR_DELETE)

    @set_ev_cls(ofp_event.EventOFPBarrierReply, MAIN_DISPATCHER)
    def on_barrier(self, event: Any) -> None:
        self.installer.on_barrier(event.msg)

    @set_ev_cls(ofp_event.EventOFPErrorMsg, MAIN_DISPATCHER)
    def on_error(self, event: Any) -> None:
        if not self.installer.on_error(error := event.msg):
            cause = ofp.ofp_error_code_to_str(error.type, error.code)
            self.logger.warning("switch %d has refused a message with %s", error.datapath.id, cause)

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def on_packet(self, event: Any) -> None:
        if not self.is_current(switch := event.msg.datapath):
            return
        place, frame = Place(switch.id, event.msg.match["in_port"]), bytes(event.msg.data)
        if frame[12:14] != LLDP.to_bytes(2):
            self.on_frame(place, frame, event.msg)
        elif self.discovery.hear(place, frame):
            self.is_stale.set()
            self._probe([place])  # The other end may have come up later than this one.
