"""Flows and groups as plain values, so that what a switch has can be compared with what it should have."""

from __future__ import annotations

import collections
from ipaddress import IPv4Network
from typing import Any, NamedTuple

from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

ARP, IPV4, VLAN, LLDP = 0x0806, 0x0800, 0x8100, 0x88CC
ICMP, TCP = 1, 6

# A verb and its argument. Any verb but output, group, push, pop, ttl, metadata and goto is a field to set.
Action = tuple[str, Any]
Actions = tuple[Action, ...]
TO_CONTROLLER: Actions = (("output", ofp.OFPP_CONTROLLER),)


class Bucket(NamedTuple):
    watched_port: int
    actions: Actions


Group = tuple[Bucket, ...]  # of type fast-failover; the action that uses it has it as its argument


class Selector(NamedTuple):
    """What tells a switch's flows apart."""

    table: int
    priority: int
    match: tuple[tuple[str, Any], ...]


class Treatment(NamedTuple):
    actions: Actions
    is_transit: bool = False  # Nothing reaches it until another flow leads there, so it is added first.
    cookie: int = 0

    def groups(self) -> list[Group]:
        return [argument for verb, argument in self.actions if verb == "group"]


def select(priority: int, table: int = 0, **match: Any) -> Selector:
    """A prefix becomes an address and a mask, and one that matches everything is left out."""
    fields = {
        field: (str(value.network_address), str(value.netmask)) if isinstance(value, IPv4Network) else value
        for field, value in match.items()
        if value is not None and not (isinstance(value, IPv4Network) and value.prefixlen == 0)
    }
    return Selector(table, priority, tuple(sorted(fields.items())))


Rules = dict[int, dict[Selector, Treatment]]  # by switch


def no_rules() -> Rules:
    return collections.defaultdict(dict)


def without_port(flows: dict[Selector, Treatment], port: int) -> dict[Selector, Treatment]:
    """What would have gone out of it is dropped."""
    return {
        selector: treatment._replace(actions=()) if ("output", port) in treatment.actions else treatment
        for selector, treatment in flows.items()
        if ("in_port", port) not in selector.match
    }


def _encode_action(verb: str, argument: Any, group_ids: dict[Group, int]) -> Any:
    match verb:
        case "output":
            return parser.OFPActionOutput(argument, ofp.OFPCML_NO_BUFFER)
        case "group":
            return parser.OFPActionGroup(group_ids[argument])
        case "push":
            return parser.OFPActionPushVlan(VLAN)
        case "pop":
            return parser.OFPActionPopVlan()
        case "ttl":
            return parser.OFPActionDecNwTtl()
    return parser.OFPActionSetField(**{verb: argument})


def encode_group(switch: Any, group: Group, group_id: int) -> Any:
    buckets = [
        parser.OFPBucket(watch_port=port, actions=[_encode_action(*action, {}) for action in actions])
        for port, actions in group
    ]
    return parser.OFPGroupMod(switch, ofp.OFPGC_ADD, ofp.OFPGT_FF, group_id, buckets)


def _flow_mod(switch: Any, selector: Selector, **members: Any) -> Any:
    match = parser.OFPMatch(**dict(selector.match))
    return parser.OFPFlowMod(
        switch, table_id=selector.table, priority=selector.priority, match=match, **members
    )


def encode_flow(switch: Any, selector: Selector, treatment: Treatment, group_ids: dict[Group, int]) -> Any:
    actions, instructions = [], []
    for verb, argument in treatment.actions:
        if verb == "metadata":
            instructions.append(parser.OFPInstructionWriteMetadata(*argument))
        elif verb == "goto":
            instructions.append(parser.OFPInstructionGotoTable(argument))
        else:
            actions.append(_encode_action(verb, argument, group_ids))
    if actions:
        instructions.insert(0, parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions))
    return _flow_mod(switch, selector, cookie=treatment.cookie, instructions=instructions)


def encode_removal(switch: Any, selector: Selector) -> Any:
    return _flow_mod(
        switch, selector, command=ofp.OFPFC_DELETE_STRICT, out_port=ofp.OFPP_ANY, out_group=ofp.OFPG_ANY
    )


def encode_wipe(switch: Any) -> list[Any]:
    everything = Selector(ofp.OFPTT_ALL, 0, ())
    return [
        _flow_mod(
            switch, everything, command=ofp.OFPFC_DELETE, out_port=ofp.OFPP_ANY, out_group=ofp.OFPG_ANY
        ),
        parser.OFPGroupMod(switch, ofp.OFPGC_DELETE, group_id=ofp.OFPG_ALL),
    ]
