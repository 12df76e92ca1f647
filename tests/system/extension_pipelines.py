"""Random pipelines of Open vSwitch's extensions, as files for `ovs-ofctl bundle`.

Flows learn, and learned flows are looked up, only behind two gates that the test opens and shuts.
"""

from dataclasses import replace

import extension_actions as draw
from drawn_frames import PROTOCOLS, TCIS, VLAN_PRESENT, is_ipv4
from extension_actions import ABSENT_PORT, LEARNERS, METER, PORTS, Scope

PLAIN_VERSION = "OpenFlow10"  # with Nicira's flow-mods, as ovs-ofctl speaks by default
VERSIONS = ["OpenFlow13", "OpenFlow14", "OpenFlow15"]
N_TABLES, N_FLOWS, N_LEARNERS = 5, 9, 4


class Pipeline:
    """No two flows of a table share a priority, but for the clauses of conjunctions."""

    def __init__(self, rng):
        self.rng = rng
        self.version = rng.choice([*VERSIONS, *VERSIONS, PLAIN_VERSION])
        is_plain = self.version == PLAIN_VERSION
        self.n_groups = 0 if is_plain else 4
        self.protocols = rng.sample(list(PROTOCOLS), 2)
        self.fields = draw.random_pipeline_fields(rng)
        # Open vSwitch 3.1 aborts if a packet that has an action set pauses, or loses its MPLS header.
        self.has_action_set = not is_plain and rng.random() < 0.5
        self.may_pause = not self.has_action_set and rng.random() < 0.6
        self.may_pop_mpls = not self.has_action_set and "mpls" in self.protocols
        self.may_learn = not self.may_pause  # it crashes if a resumed packet learns
        # It hangs on a meter before a nested action, if it also sets ARP or ICMP fields or checks a length.
        has_slow_fields = any(each.startswith(("arp", "icmp")) for each in self.protocols)
        self.may_meter = not is_plain and not has_slow_fields and rng.random() < 0.5
        self.has_inner_tags = rng.random() < 0.5
        self.may_limit = rng.random() < 0.3
        self.order = [0, *rng.sample(range(1, 10), N_TABLES - 1)]  # a packet only moves on in this order
        self.heads = []  # of the flows that may be changed later
        self.n_cookies = 0

    def scope(self, table):
        later = self.order[self.order.index(table) + 1 :] if table in self.order else []
        protocol = self.rng.choice(["", *self.protocols, *self.protocols])
        if is_ipv4(protocol) and self.rng.random() < 0.2:
            protocol = "ip"
        tagging = self.rng.choice(["any", "any", "any", "tagged", "untagged"])
        groups = range(self.n_groups) if table in self.order[:-1] else range(self.n_groups // 2)
        traits = self.has_action_set, self.may_pause, self.may_meter, self.may_pop_mpls, self.may_learn
        return Scope(self.rng, self.fields, protocol, tagging, tuple(later), tuple(groups), *traits)

    def action_set(self, scope):
        plain = replace(scope, protocol="", tagging="any")
        writes = [make(plain) for make in self.rng.choices([draw.set_field, draw.load, draw.move], k=3)]
        ends = [
            make(plain)
            for make in self.rng.choices([draw.output, draw.output, draw.group, draw.resubmit], k=2)
        ]
        return ",".join(writes[: self.rng.randint(0, 3)] + ends[: self.rng.randint(1, 2)])

    def group(self, number):
        """The upper half may resubmit to the last table, which uses only the lower half."""
        tables = tuple(self.order[-1:] * (number >= self.n_groups // 2))
        scope = Scope(self.rng, self.fields, tables=tables, groups=tuple(range(number)))
        kind = self.rng.choice(["all", "all", "indirect", "ff"] + ["select"] * (self.version == "OpenFlow15"))
        watched = {
            "all": [None] * self.rng.randint(1, 3),
            "indirect": [None],
            "ff": self.rng.sample([*PORTS, ABSENT_PORT], 2),
            "select": self.rng.sample([self.rng.choice(PORTS), ABSENT_PORT], 2),
        }[kind]
        buckets = [
            "bucket=" + f"watch_port:{port}," * bool(port) + f"actions={self.action_set(scope)}"
            for port in watched
        ]
        method = ["selection_method=hash", "fields(eth_src,reg0)"] * (kind == "select")
        return ",".join([f"group_id={number}", f"type={kind}", *method, *buckets])

    def retagging(self, scope):
        """Actions for the start and for the end of a list, where the match still says what is there."""
        rng, first, last = self.rng, [], []
        tci = rng.choice(TCIS) | VLAN_PRESENT
        if scope.tagging == "untagged" and rng.random() < 0.5:
            first = ["push_vlan:0x8100"] * (self.version != PLAIN_VERSION and rng.random() < 0.5)
            first.append(f"set_field:{tci:#x}->vlan_tci")
        if scope.tagging == "tagged" and rng.random() < 0.4:
            clearing = ["load:0->vlan_tci[]"] * (not self.has_inner_tags)  # Open vSwitch pops them all
            last = [rng.choice(["pop_vlan", f"load:{tci:#x}->vlan_tci[]", *clearing])]
        if scope.protocol == "mpls" and self.may_pop_mpls and rng.random() < 0.4:
            last.append("pop_mpls:0x0800")
        if scope.protocol in ("ip", "udp") and scope.tagging == "untagged" and rng.random() < 0.3:
            last.append("push_mpls:0x8847,set_field:16->mpls_label,set_field:3->mpls_tc")
        return first, last + [draw.resubmit(scope)] * bool(last)

    def writes(self, table, scope):
        rng = self.rng
        parts = ["clear_actions"] * (rng.random() < 0.05)
        if table != self.order[-1] and rng.random() < 0.3:
            parts.append(f"write_actions({self.action_set(replace(scope, tables=tuple(self.order[-1:])))})")
        return parts + [f"write_metadata:{rng.randrange(4)}/3"] * (rng.random() < 0.1)

    def instructions(self, table, scope):
        rng, (first, last) = self.rng, self.retagging(scope)
        # ovs-ofctl thinks that a load into the tag has removed it.
        applied = replace(scope, tagging="any") if "pop_vlan" in last else scope
        parts = (
            [f"meter:{METER}"] * (self.may_meter and rng.random() < 0.1) + first + applied.actions(5) + last
        )
        # After an exit, Open vSwitch does not run the action set, though its manual says so.
        parts += self.writes(table, scope) if self.has_action_set else ["exit"] * (rng.random() < 0.06)
        if (onward := [each for each in scope.tables if each > table]) and rng.random() < 0.6:
            parts.append(f"goto_table:{onward[0]}")
        return ",".join(parts)

    def flow(self, table, priority, scope, match):
        self.n_cookies += 1
        head = ",".join([f"table={table}", f"priority={priority}", *match])
        self.heads.append((head, table, scope))
        return f"cookie={self.n_cookies:#x},{head},actions={self.instructions(table, scope)}"

    def plain_flow(self, table, priority):
        scope = self.scope(table)
        match = scope.match()
        # No flow for this port resubmits in turn.
        if any(term.startswith("in_port=") for term in match) and self.rng.random() < 0.3:
            return (
                f"table={table},priority={priority},{','.join(match)},actions=resubmit:{ABSENT_PORT},output:2"
            )
        return self.flow(table, priority, scope, match)

    def conjunction(self, table, priority):
        """Each clause tests a field of its own. The two IDs share some flows, and never both match."""
        rng, scope = self.rng, replace(self.scope(table), tagging="any")
        headers = [
            field for field in draw.ETHERNET + PROTOCOLS.get(scope.protocol, []) if len(field.values) > 2
        ]
        first, *others = rng.sample(headers, 2) + rng.sample(self.fields, rng.randrange(2))
        ids, count = (priority, priority + 100), 1 + len(others)
        clauses = {f"{first.name}={first.text(value)}": [(rng.choice(ids), 1)] for value in first.values[:3]}
        for index, field in enumerate(others, 2):
            for _ in range(3):
                clauses[scope.term(field)] = [(each, index) for each in rng.choice([ids, ids, ids[:1]])]
        flows = []
        for term, parts in clauses.items():
            head = ",".join([f"table={table}", f"priority={priority}", *scope.prerequisites(), term])
            flows.append(f"{head},actions=" + ",".join(f"conjunction({n},{k}/{count})" for n, k in parts))
            self.heads.append((head, table, None))
        return flows + [
            self.flow(table, priority + 1 + n, scope, [*scope.prerequisites(), f"conj_id={each}"])
            for n, each in enumerate(ids)
        ]

    def learner(self, serial):
        scope = self.scope(LEARNERS)
        head = ",".join([f"table={LEARNERS}", f"priority={serial}", *scope.match() * (serial > 1)])
        if serial == 1:
            scope = replace(scope, protocol="", tagging="any")
        self.heads.append((head, LEARNERS, None))
        # Open vSwitch takes the type of a neighbour discovery option for TCP's flags.
        may_end = not any(each.startswith("icmp6") for each in self.protocols)
        return f"{head},actions={draw.learn(scope, serial, self.may_limit, may_end)}"

    def start(self):
        """The lines that fill empty tables. Every table ends in a flow that matches all."""
        flows = [self.learner(serial) for serial in range(1, 1 + N_LEARNERS)]
        for table in self.order:
            for priority in range(10, 10 + 10 * N_FLOWS, 10):
                is_conjunctive = self.rng.random() < 0.06
                flows += (
                    self.conjunction(table, priority)
                    if is_conjunctive
                    else [self.plain_flow(table, priority)]
                )
            # For Open vSwitch, a packet that an action set has resubmitted has not missed.
            priority = int(self.has_action_set and table == self.order[-1])
            flows.append(
                self.flow(table, priority, replace(self.scope(table), protocol="", tagging="any"), [])
            )
        groups = [f"group add {self.group(number)}" for number in range(self.n_groups)]
        return groups + [f"flow add {flow}" for flow in flows]

    def changes(self):
        """Few, so that most cached paths stay."""
        rng, lines = self.rng, []
        for head, table, scope in rng.sample(self.heads, rng.randint(1, 6)):
            if not scope or (rng.random() < 0.5 and not head.endswith(("priority=0", "priority=1"))):
                lines.append(f"flow delete_strict {head}")
            else:
                command = rng.choice(["add", "modify_strict"])
                lines.append(f"flow {command} {head},actions={self.instructions(table, scope)}")
        for priority in rng.sample(range(15, 10 + 10 * N_FLOWS, 10), rng.randrange(3)):
            lines.append(f"flow add {self.plain_flow(rng.choice(self.order), priority)}")
        if self.n_groups and rng.random() < 0.3:
            lines.append(f"group modify {self.group(rng.randrange(self.n_groups))}")
        return lines
