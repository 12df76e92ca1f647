"""Conversations for fuzz_openflow.c, encoded by os-ken."""

import struct
from collections.abc import Iterator
from typing import Any

from os_ken.ofproto.ofproto_protocol import ProtocolDesc

from . import extensions
from .fields import FIELDS, padded_tlv
from .samples import FLOWS, FRAMES, GROUPS, MAC_1, MAC_2, METERS, UDP_FRAME
from .script import step

MESSAGE, BYTES, HANG_UP, FRAME, FLAP, PAUSE, LINE, LAG, RESTART = range(9)
NO_BUFFER = ANY = 0xFFFFFFFF
NICIRA = 0x2320

ARRIVALS = step(FRAME, UDP_FRAME) * 2
LINES = [step(LINE, line) for line in METERS + GROUPS + FLOWS]

IPV4 = {"eth_type": 0x800, "ipv4_src": ("10.0.0.0", "255.0.0.0"), "ipv4_dst": "10.0.0.2"}
IPV6 = {"eth_type": 0x86DD, "ipv6_src": "fd00::1", "ipv6_dst": ("fd00::", "ffff::")}
ND = {"eth_type": 0x86DD, "ip_proto": 58, "ipv6_nd_target": "fd00::2"}
MATCHES: dict[str, dict[str, Any]] = {
    "udp": {**IPV4, "ip_proto": 17, "udp_src": 53, "udp_dst": 80, "ip_dscp": 0, "ip_ecn": 0},
    "tcp,dl_vlan=5": {**IPV4, "vlan_vid": 0x1005, "vlan_pcp": 3, "ip_proto": 6, "tcp_src": 53, "tcp_dst": 80},
    "sctp": {**IPV4, "ip_proto": 132, "sctp_src": 53, "sctp_dst": 80},
    "icmp": {**IPV4, "ip_proto": 1, "icmpv4_type": 8, "icmpv4_code": 0},
    "arp": {"eth_type": 0x806, "arp_op": 1, "arp_spa": "10.0.0.1", "arp_tpa": "10.0.0.2", "arp_sha": MAC_1},
    "tcp6": {**IPV6, "ipv6_flabel": 0, "ipv6_exthdr": (0, 1)},
    "icmp6,icmpv6_type=135": {**ND, "icmpv6_type": 135, "icmpv6_code": 0, "ipv6_nd_sll": MAC_1},
    "icmp6,icmpv6_type=136": {**ND, "icmpv6_type": 136, "ipv6_nd_tll": MAC_1},
    "mpls": {"eth_type": 0x8847, "mpls_label": 16, "mpls_tc": 0, "mpls_bos": 0},
    "eth_type=0x88e7": {"eth_type": 0x88E7, "pbb_isid": 100},
    "in_port=1": {"in_port": 1, "in_phy_port": 1, "metadata": (0, 3), "tunnel_id": 0, "eth_dst": MAC_2},
}


def encode(message: Any) -> bytes:
    if isinstance(message, bytes):
        return message
    message.serialize()
    return bytes(message.buf)


def say(*messages: Any, by: int = 0) -> bytes:
    return b"".join(step(MESSAGE, encode(message), by) for message in messages)


def raw(version: int, kind: int, body: bytes = b"") -> bytes:
    return struct.pack("!BBHI", version, kind, 8 + len(body), 0) + body


def flow_dump(version: int) -> bytes:
    datapath = ProtocolDesc(version)
    parser = datapath.ofproto_parser
    if version == 1:
        return encode(parser.OFPFlowStatsRequest(datapath, 0, parser.OFPMatch(), 0xFF, 0xFFFF))
    return encode(parser.OFPFlowStatsRequest(datapath))


def common_seeds(version: int) -> Iterator[bytes]:
    hello = raw(version, 0, struct.pack("!HHI", 1, 8, 1 << version))
    controller_id = raw(version, 4, struct.pack("!II6xH", NICIRA, 20, 7))
    yield step(BYTES, hello + raw(version, 2, b"echo") + raw(version, 1, bytes(8))) + step(PAUSE, argument=99)
    yield say(raw(version, 5), raw(version, 7), raw(version, 9, b"\0\1\0\x20")) + ARRIVALS + step(HANG_UP)
    yield say(controller_id) + step(LINE, FLOWS[0]) + ARRIVALS + step(FLAP)
    yield say(raw(version, 5)) + step(LINE, FLOWS[0]) + step(LAG) + ARRIVALS + step(LAG)
    for line in LINES[len(METERS + GROUPS) :]:
        yield LINES[0] + b"".join(LINES[2:5]) + line + say(flow_dump(version)) + ARRIVALS
    for kind, body in extensions.flow_mods(version):
        yield LINES[0] + LINES[2] + say(raw(version, kind, body)) + step(FRAME, FRAMES["tcp,dl_vlan=5"])


def dumps_by_others(version: int) -> bytes:
    one, other = sorted({1, 4, 5} - {version})
    return say(flow_dump(one), by=2) + say(flow_dump(other), by=3)


def with_restarts(seeds: Iterator[bytes]) -> Iterator[bytes]:
    """A restart takes as long as the rest, so only some seeds end with one."""
    for number, seed in enumerate(seeds):
        yield seed + step(RESTART, argument=number // 3 % 2) * (number % 3 == 0)


def seeds_1_0() -> Iterator[bytes]:
    datapath = ProtocolDesc(1)
    ofp, parser = datapath.ofproto, datapath.ofproto_parser
    everything = parser.OFPMatch()
    udp = {"dl_type": 0x800, "nw_proto": 17, "nw_src": "10.0.0.0", "nw_src_mask": 8, "tp_dst": 80}
    matches = [
        parser.OFPMatch(**udp),
        parser.OFPMatch(in_port=1, dl_src=MAC_1, dl_vlan=5, dl_vlan_pcp=3),
        parser.OFPMatch(dl_type=0x806, nw_proto=1, nw_dst="10.0.0.2"),
        parser.OFPMatch(0, 1, MAC_1, MAC_2, 0xFFFF, 0, 0x800, 0, 1, "10.0.0.1", "10.0.0.2", 8, 0),
    ]
    output = parser.OFPActionOutput(2)
    action_lists = [
        [parser.OFPActionVlanVid(7), parser.OFPActionVlanPcp(1), output, parser.OFPActionStripVlan()],
        [parser.OFPActionSetDlSrc(MAC_2), parser.OFPActionSetDlDst(MAC_1), parser.OFPActionEnqueue(3, 1)],
        [parser.OFPActionSetNwSrc("10.0.0.9"), parser.OFPActionSetNwDst("10.0.0.8"), output],
        [parser.OFPActionSetNwTos(8), parser.OFPActionSetTpSrc(1), parser.OFPActionSetTpDst(2), output],
        [parser.OFPActionOutput(ofp.OFPP_CONTROLLER, 20), parser.NXActionController(9, 7, 1)],
        [parser.OFPActionOutput(ofp.OFPP_FLOOD), parser.OFPActionOutput(ofp.OFPP_TABLE)],
    ]

    def flow(match: Any, actions: list[Any], command: int = 0, **settings: int) -> Any:
        return parser.OFPFlowMod(datapath, match, 7, command, actions=actions, **settings)

    yield from common_seeds(1)
    for match in matches:
        for actions in action_lists:
            yield say(flow(match, actions), flow_dump(1)) + ARRIVALS + dumps_by_others(1)
        for command in range(1, 5):
            yield say(flow(match, [output], flags=3), flow(match, action_lists[0], command))
    for actions in action_lists:
        yield say(parser.OFPPacketOut(datapath, NO_BUFFER, 1, actions, UDP_FRAME))
        yield say(raw(1, 18)) + ARRIVALS + say(parser.OFPPacketOut(datapath, 1, 1, actions))
    expiring = flow(everything, [output], idle_timeout=1, hard_timeout=2, flags=1, buffer_id=1)
    yield say(raw(1, 18)) + ARRIVALS + say(expiring) + step(PAUSE, argument=60) * 2
    yield say(parser.OFPPortMod(datapath, 1, MAC_1, 0x75, 0x77, 0)) + ARRIVALS
    for request in (
        parser.OFPDescStatsRequest(datapath, 0),
        parser.OFPAggregateStatsRequest(datapath, 0, matches[0], 0, 2),
        parser.OFPTableStatsRequest(datapath, 0),
        parser.OFPPortStatsRequest(datapath, 0, ofp.OFPP_NONE),
        parser.OFPQueueStatsRequest(datapath, 0, ofp.OFPP_ALL, ANY),
        parser.OFPQueueGetConfigRequest(datapath, 3),
        raw(1, 16, struct.pack("!HH", 13, 0)),
    ):
        yield say(flow(matches[0], [output]), request)


class Later:
    """OpenFlow 1.3 or 1.4, by its number on the wire."""

    def __init__(self, version: int) -> None:
        self.version = version
        self.datapath = ProtocolDesc(version)
        self.ofp, self.parser = self.datapath.ofproto, self.datapath.ofproto_parser
        self.no_properties: list[Any] = [[]] if version == 5 else []

    def message(self, name: str, *arguments: Any, **settings: Any) -> Any:
        return getattr(self.parser, name)(self.datapath, *arguments, **settings)

    def output(self, port: int = 2) -> Any:
        return self.parser.OFPActionOutput(port, 20)

    def flow(self, *actions: Any, match: dict[str, Any] | None = None, **settings: Any) -> Any:
        settings.setdefault("instructions", [self.parser.OFPInstructionActions(4, list(actions))])
        return self.message("OFPFlowMod", match=self.parser.OFPMatch(**match or {}), **settings)

    def group(self, command: int, kind: int, number: int, *actions: Any) -> Any:
        watched = 2 if kind == self.ofp.OFPGT_FF else ANY
        weight = int(kind == self.ofp.OFPGT_SELECT)
        buckets = [self.parser.OFPBucket(weight, watched, ANY, [action]) for action in actions]
        return self.message("OFPGroupMod", command, kind, number, buckets)

    def meter(self, command: int, number: int = 1) -> Any:
        bands = [self.parser.OFPMeterBandDscpRemark(1, 1, 1), self.parser.OFPMeterBandDrop(2, 1)]
        return self.message("OFPMeterMod", command, 0xE, number, bands)

    def packet_out(self, *actions: Any, buffer: int = NO_BUFFER) -> Any:
        return self.message(
            "OFPPacketOut", buffer, 1, list(actions), UDP_FRAME * (buffer == NO_BUFFER) or None
        )

    def port_mod(self) -> Any:
        return self.message("OFPPortMod", 1, MAC_1, 0x65, 0x65, *self.no_properties)

    def bundle(self, *changes: Any, ending: int = 4) -> list[Any]:
        prefix = "OFP" if self.version == 5 else "ONF"
        added = [self.message(f"{prefix}BundleAddMsg", 1, 3, change, []) for change in changes]
        for message in *changes, *added:
            message.set_xid(0)
        opening, closing, end = (self.message(f"{prefix}BundleCtrlMsg", 1, k, 3, []) for k in (0, 2, ending))
        return [opening, *added, closing, end]

    def flows(self) -> Iterator[bytes]:
        parser, ofp = self.parser, self.ofp
        for name, match in MATCHES.items():
            settable = match.keys() - {"in_port", "in_phy_port", "eth_type", "ip_proto", "icmpv6_type"}
            exact = {field: match[field] for field in sorted(settable) if not isinstance(match[field], tuple)}
            actions = [parser.OFPActionSetField(**{field: value}) for field, value in exact.items()]
            flow = self.flow(*actions, self.output(), self.output(ofp.OFPP_CONTROLLER), match=match)
            yield say(flow) + step(FRAME, FRAMES[name]) + dumps_by_others(self.version)
            yield say(self.flow(match=match), self.message("OFPFlowStatsRequest", match=flow.match))
        for actions in (
            [parser.OFPActionPushVlan(), parser.OFPActionPopVlan(), parser.OFPActionSetQueue(1)],
            [parser.OFPActionPushMpls(), parser.OFPActionCopyTtlOut(), parser.OFPActionSetMplsTtl(3)],
            [parser.OFPActionDecMplsTtl(), parser.OFPActionCopyTtlIn(), parser.OFPActionPopMpls()],
            [parser.OFPActionPushPbb(0x88E7), parser.OFPActionPopPbb(), parser.OFPActionSetNwTtl(1)],
            [parser.OFPActionDecNwTtl(), parser.NXActionController(9, 7, 1), self.output(ofp.OFPP_ALL)],
        ):
            instructions = [
                parser.OFPInstructionMeter(1),
                parser.OFPInstructionActions(ofp.OFPIT_CLEAR_ACTIONS, []),
                parser.OFPInstructionActions(ofp.OFPIT_WRITE_ACTIONS, actions),
                parser.OFPInstructionWriteMetadata(1, 3),
                parser.OFPInstructionGotoTable(1),
            ]
            last = self.flow(*actions, self.output(3), table_id=1)
            yield say(self.meter(0), self.flow(instructions=instructions), last) + ARRIVALS
            yield say(last, self.packet_out(*actions, self.output(ofp.OFPP_TABLE)))
        for command in range(5):
            change = self.flow(
                command=command, match=IPV4, cookie_mask=1, out_port=ANY, out_group=ANY, flags=6
            )
            yield say(self.flow(self.output(), match=IPV4, flags=1), change)
        missing = say(self.flow(self.output(ofp.OFPP_CONTROLLER), priority=0)) + ARRIVALS
        expiring = self.flow(self.output(), idle_timeout=1, hard_timeout=2, flags=1, buffer_id=1)
        yield missing + say(self.packet_out(self.output(), buffer=1)) + step(PAUSE, argument=9)
        yield missing + say(expiring, raw(self.version, 20)) + step(PAUSE, argument=60) * 2

    def edges(self) -> Iterator[bytes]:
        head = encode(self.flow())[8:48]
        for field in FIELDS:
            yield say(*(raw(self.version, 14, head + match) for match in field.matches()))
            setting = padded_tlv(4, bytes(4) + b"".join(field.assignments()), counts_padding=True)
            yield say(raw(self.version, 14, head + next(field.matches()) + setting))

    def every_change(self) -> list[Any]:
        to_group = self.parser.OFPActionGroup
        return [
            self.meter(0),
            self.meter(1),
            self.group(0, 1, 1, self.output(), self.output(3)),
            self.group(0, 3, 2, to_group(1), self.output(3)),
            self.group(1, 0, 1, self.output(), self.output(3)),
            self.flow(to_group(2), flags=1),
            self.flow(instructions=[self.parser.OFPInstructionMeter(1)], table_id=1),
            self.packet_out(to_group(2)),
            self.message("OFPTableMod", 0, 0, *self.no_properties),
            self.port_mod(),
            self.group(2, 0, 2),
            self.meter(2),
        ]

    def table_features(self) -> Iterator[bytes]:
        parser = self.parser
        properties = [
            parser.OFPTableFeaturePropInstructions(0, instruction_ids=[parser.OFPInstructionId(4)]),
            parser.OFPTableFeaturePropNextTables(2, table_ids=[1]),
            parser.OFPTableFeaturePropActions(6, action_ids=[parser.OFPActionId(0)]),
            parser.OFPTableFeaturePropOxm(8, oxm_ids=[parser.OFPOxmId("in_port")]),
        ]
        first = parser.OFPTableFeaturesStats(0, b"first", 0, 0, 0, 2, properties)
        second = parser.OFPTableFeaturesStats(1, b"second", 0, 0, 0, 2, [])
        name = "OFPTableFeaturesStatsRequest"
        flows = [self.flow(self.output(), priority=priority) for priority in range(3)]
        yield say(self.flow(table_id=2), self.message(name, 0, [first, second]), *flows, self.message(name))
        yield say(self.message(name, 1, [first]), self.message(name, 0, [second]))

    def roles(self) -> Iterator[bytes]:
        claims = [self.message("OFPRoleRequest", role, 5) for role in range(4)]
        yield say(claims[2]) + say(claims[2], claims[0], by=1) + say(self.flow(), claims[1], claims[3])
        if self.version == 4:
            wishes = [[7, 7], [7, 7], [15, 15]]
        else:
            masks = 0x3F, 7, 0x3F, 7, 0x18, 3
            wishes = [[self.parser.OFPAsyncConfigPropReasons(2 * n + 1, mask=m) for n, m in enumerate(masks)]]
        wishing = say(self.message("OFPSetAsync", *wishes), self.message("OFPGetAsyncRequest"), by=1)
        yield wishing + say(*self.every_change()) + step(FLAP, argument=1)
        if self.version == 5:
            vacancy = self.parser.OFPTableModPropVacancy(3, vacancy_down=96, vacancy_up=98, vacancy=0)
            eviction = self.parser.OFPTableModPropEviction(2, flags=2)
            configuring = self.message("OFPTableMod", 0, 12, [eviction, vacancy])
            flows = [self.flow(priority=number, importance=number, flags=1) for number in range(50)]
            yield wishing + say(configuring, *flows, self.message("OFPTableDescStatsRequest"))

    def statistics(self) -> Iterator[bytes]:
        filled = say(*self.every_change()[:7]) + ARRIVALS
        names = "Desc Table Queue Group GroupDesc GroupFeatures Meter MeterConfig MeterFeatures PortDesc"
        requests = [self.message(f"OFP{name}StatsRequest", 0) for name in names.split()]
        requests.append(self.message("OFPPortStatsRequest", 0, ANY))
        requests.append(
            self.message("OFPAggregateStatsRequest", 0, 0xFF, ANY, ANY, 0, 0, self.parser.OFPMatch())
        )
        if self.version == 4:
            requests.append(self.message("OFPQueueGetConfigRequest", 3))
        else:
            requests.append(self.message("OFPQueueDescStatsRequest"))
            watch, change, cancel = (
                self.message("OFPFlowMonitorRequest", 0, 1, ANY, ANY, 0x7F, 0xFF, n) for n in range(3)
            )
            yield filled + say(watch, by=1) + say(watch, change, *self.every_change()[5:], cancel)
            lagging = step(LAG, argument=1)
            yield filled + say(watch, by=1) + lagging + say(*self.every_change()[5:]) + lagging
        for request in requests:
            yield filled + say(request)

    def seeds(self) -> Iterator[bytes]:
        yield from common_seeds(self.version)
        yield from self.flows()
        yield from self.edges()
        yield from self.table_features()
        yield from self.roles()
        yield from self.statistics()
        yield say(*self.bundle(*self.every_change())) + ARRIVALS
        yield say(*self.bundle(self.flow(), ending=6), *self.bundle(self.flow())[:2]) + step(
            PAUSE, argument=255
        )
        for count in range(0, 12, 3):
            changes = self.every_change()
            failing = self.flow(self.parser.OFPActionGroup(9))
            yield say(*changes[:count], *self.bundle(*changes[count:], failing))
