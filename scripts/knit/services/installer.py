"""Brings the switches' flows and groups to a wanted state, making each new path before it breaks the old."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import time
from collections.abc import Callable, Iterator
from typing import Any

from os_ken.lib import hub
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from knit.services.rules import Group, Rules, Selector, Treatment, encode_flow, encode_group, encode_removal
from knit.services.rules import encode_wipe

ANSWER_SECONDS = 10
Wanted = dict[Selector, Treatment]
Change = tuple[Any, Callable[[], object]]  # a message, and what to note once the switch has taken it


class InstallError(Exception):
    """A switch has answered with an OpenFlow error, has not answered, or has disconnected."""


Refusal = InstallError  # a released name


@dataclasses.dataclass
class Holdings:
    """What a switch may have. It surely has only the flows with a treatment and the confirmed groups."""

    flows: dict[Selector, Treatment | None] = dataclasses.field(default_factory=dict)
    transit: set[Selector] = dataclasses.field(default_factory=set)
    group_ids: dict[Group, int] = dataclasses.field(default_factory=dict)
    confirmed_groups: set[Group] = dataclasses.field(default_factory=set)
    is_wiped: bool = False


Phase = Callable[[Any, Holdings, Wanted], Iterator[Change]]


@dataclasses.dataclass
class Batch:
    """Messages to one switch, up to a barrier."""

    switch: Any
    notes: dict[int, Callable[[], object]] = dataclasses.field(default_factory=dict)  # by xid
    barrier: int | None = None
    refusal: str = ""
    is_answered: bool = False
    is_over: Any = dataclasses.field(default_factory=hub.Event)


class Installer:
    """`install` and `sweep` wait for the switches, so they need a thread other than the event loop."""

    def __init__(self) -> None:
        self.switches: dict[int, Any] = {}
        self.holdings: dict[int, Holdings] = {}
        self.batches: dict[int, Batch] = {}
        self.group_ids = itertools.count()

    def connect(self, switch: Any) -> None:
        """One that returns may have restarted, so it is given everything again, over what it has."""
        self.disconnect(switch.id)
        self.switches[switch.id] = switch
        holdings = self.holdings.setdefault(switch.id, Holdings())
        holdings.flows, holdings.confirmed_groups = dict.fromkeys(holdings.flows), set()

    def disconnect(self, switch_id: int) -> None:
        self.switches.pop(switch_id, None)
        if batch := self.batches.pop(switch_id, None):
            batch.is_over.set()

    def on_barrier(self, reply: Any) -> None:
        batch = self.batches.get(reply.datapath.id)
        if batch and batch.switch is reply.datapath and batch.barrier == reply.xid:
            for note in batch.notes.values():
                note()
            batch.is_answered = True
            batch.is_over.set()

    def on_error(self, error: Any) -> bool:
        """False if it is about a message from elsewhere."""
        batch = self.batches.get(error.datapath.id)
        if not batch or batch.switch is not error.datapath or error.xid not in batch.notes:
            return False
        if (error.type, error.code) != (ofp.OFPET_GROUP_MOD_FAILED, ofp.OFPGMFC_GROUP_EXISTS):
            del batch.notes[error.xid]
            batch.refusal = batch.refusal or ofp.ofp_error_code_to_str(error.type, error.code)
        return True

    def _send(self, switches: dict[int, Any], changes_for: Phase, rules: Rules) -> None:
        batches = []
        for switch_id, switch in switches.items():
            batch = Batch(switch)
            for message, note in changes_for(switch, self.holdings[switch_id], rules.get(switch_id, {})):
                if self.switches.get(switch_id) is not switch:  # Sending lets other threads run.
                    raise InstallError(f"switch {switch_id} has disconnected")
                self.batches[switch_id] = batch
                batch.notes[switch.set_xid(message)] = note
                switch.send_msg(message)
            if batch.notes or batch.refusal:
                batch.barrier = switch.set_xid(barrier := parser.OFPBarrierRequest(switch))
                switch.send_msg(barrier)
                batches.append(batch)
        deadline = time.monotonic() + ANSWER_SECONDS
        for batch in batches:
            batch.is_over.wait(max(deadline - time.monotonic(), 0.1))
        for batch in batches:
            if batch.refusal:
                raise InstallError(f"switch {batch.switch.id} has refused a rule with {batch.refusal}")
            if not batch.is_answered:
                raise InstallError(f"switch {batch.switch.id} has not confirmed its rules")

    @staticmethod
    def _wipe(switch: Any, holdings: Holdings, _: Wanted) -> Iterator[Change]:
        for message in [] if holdings.is_wiped else encode_wipe(switch):
            yield message, lambda: setattr(holdings, "is_wiped", True)

    def _add_groups(self, switch: Any, holdings: Holdings, wanted: Wanted) -> Iterator[Change]:
        groups = dict.fromkeys(group for treatment in wanted.values() for group in treatment.groups())
        for group in [group for group in groups if group not in holdings.confirmed_groups]:
            if group not in holdings.group_ids:
                holdings.group_ids[group] = next(self.group_ids) % ofp.OFPG_MAX
            message = encode_group(switch, group, holdings.group_ids[group])
            yield message, functools.partial(holdings.confirmed_groups.add, group)

    @staticmethod
    def _add_flows(switch: Any, holdings: Holdings, wanted: Wanted, is_transit: bool) -> Iterator[Change]:
        """Later tables and higher priorities go first, so that a flow follows its exceptions."""
        changed = [
            (selector, treatment)
            for selector, treatment in wanted.items()
            if treatment.is_transit == is_transit and holdings.flows.get(selector) != treatment
        ]
        for selector, treatment in sorted(changed, key=lambda flow: flow[0][:2], reverse=True):
            holdings.flows[selector] = None
            (holdings.transit.add if is_transit else holdings.transit.discard)(selector)
            message = encode_flow(switch, selector, treatment, holdings.group_ids)
            yield message, functools.partial(holdings.flows.__setitem__, selector, treatment)

    @staticmethod
    def _remove_flows(switch: Any, holdings: Holdings, wanted: Wanted, is_transit: bool) -> Iterator[Change]:
        def forget(selector: Selector) -> None:
            holdings.flows.pop(selector, None)
            holdings.transit.discard(selector)

        unwanted = [
            key for key in holdings.flows if key not in wanted and (key in holdings.transit) == is_transit
        ]
        for selector in sorted(unwanted, key=lambda selector: selector[:2]):
            holdings.flows[selector] = None
            yield encode_removal(switch, selector), functools.partial(forget, selector)

    def _switch_over(self, switch: Any, holdings: Holdings, wanted: Wanted) -> Iterator[Change]:
        yield from self._add_flows(switch, holdings, wanted, False)
        yield from self._remove_flows(switch, holdings, wanted, False)

    def _remove_paths(self, switch: Any, holdings: Holdings, wanted: Wanted) -> Iterator[Change]:
        yield from self._remove_flows(switch, holdings, wanted, True)
        used = {group for treatment in wanted.values() for group in treatment.groups()}
        for group in [group for group in holdings.group_ids if group not in used]:
            holdings.confirmed_groups.discard(group)
            message = parser.OFPGroupMod(switch, ofp.OFPGC_DELETE, group_id=holdings.group_ids[group])
            yield message, functools.partial(holdings.group_ids.pop, group, None)

    def install(self, rules: Rules) -> None:
        """No traffic is moved unless all its new paths are in place. Raises InstallError."""
        switches = dict(self.switches)
        add_transit = functools.partial(self._add_flows, is_transit=True)
        phases: list[Phase] = [self._wipe, self._add_groups, add_transit, self._switch_over]
        for phase in phases:
            self._send(switches, phase, rules)

    def sweep(self, rules: Rules) -> None:
        """Removes the paths that the last `install` of these rules has left unused. Raises InstallError."""
        self._send(dict(self.switches), self._remove_paths, rules)
