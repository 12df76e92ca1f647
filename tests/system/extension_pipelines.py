"""Random pipelines of Open vSwitch's extensions, as files for `ovs-ofctl bundle`.

Flows learn, and learned flows are looked up, only behind two gates that the test opens and shuts.
"""

from dataclasses import replace

import extension_actions as draw
from drawn_frames import PROTOCOLS, TCIS, VLAN_PRESENT, is_ipv4
from extension_actions import ABSENT_PORT, LEARNERS, METER, PORTS, Scope

N_TABLES, N_FLOWS, N_LEARNERS = 5, 9, 4


class Pipeline:
    """No two flows of a table share a priority, but for the clauses of conjunctions."""

    def __init__(self, rng, traits):
        self.rng = rng
        self.traits = traits
        self.n_groups = 0 if traits.is_plain else 4
        self.fields = draw.random_pipeline_fields(rng)
        self.order = [0, *rng.sample(range(1, 10), N_TABLES - 1)]  # a packet only moves on in this order
        self.heads = []  # of the flows that may be changed later
        self.spare_priorities = rng.sample(range(15, 10 + 10 * N_FLOWS, 10), N_FLOWS)
        self.n_cookies = 0

    def scope(self, table):
        later = self.order[self.order.index(table) + 1 :] if table in self.order else []
        protocol = self.rng.choice(["", *self.traits.protocols, *self.traits.protocols])
        if is_ipv4(protocol) and self.rng.random() < 0.2:
            protocol = "ip"
        tagging = self.rng.choice(["any", "any", "any", "tagged", "untagged"])
        groups = range(self.n_groups) if table in self.order[:-1] else range(self.n_groups // 2)
        return Scope(
            self.rng,
            self.traits,
            self.fields,
            protocol,
            tagging,
            tuple(later),
            tuple(groups),
            self.traits.may_pause,
        )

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
        scope = Scope(self.rng, self.traits, self.fields, tables=tables, groups=tuple(range(number)))
        kind = self.rng.choice(
            ["all", "all", "indirect", "ff"] + ["select"] * (self.traits.version == "OpenFlow15")
        )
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
            first = ["push_vlan:0x8100"] * (not self.traits.is_plain and rng.random() < 0.5)
            first.append(f"set_field:{tci:#x}->vlan_tci")
        if scope.tagging == "tagged" and rng.random() < 0.4:
            clearing = ["load:0->vlan_tci[]"] * (not self.traits.has_inner_tags)  # Open vSwitch pops them all
            last = [rng.choice(["pop_vlan", f"load:{tci:#x}->vlan_tci[]", *clearing])]
        if scope.protocol == "mpls" and self.traits.may_pop_mpls and rng.random() < 0.4:
            last.append("pop_mpls:0x0800")
        if scope.protocol in ("ip", "udp") and scope.tagging == "untagged" and rng.random() < 0.3:
            last.append("push_mpls:0x8847,set_field:16->mpls_label,set_field:3->mpls_tc")
        return first, last + [draw.resubmit(scope)] * bool(last)

    def writes(self, table, scope):
        rng = self.rng
        parts = ["clear_actions"] * (rng.random() < 0.05)
        if table != self.order[-1] and rng.random() < 0.3:
            groups = () if self.traits.matches_set_output else scope.groups
            written = self.action_set(replace(scope, tables=tuple(self.order[-1:]), groups=groups))
            parts.append(f"write_actions({written})")
        return parts + [f"write_metadata:{rng.randrange(4)}/3"] * (rng.random() < 0.1)

    def instructions(self, table, scope):
        rng, (first, last) = self.rng, self.retagging(scope)
        # ovs-ofctl thinks that a load into the tag has removed it.
        applied = replace(scope, tagging="any") if "pop_vlan" in last else scope
        parts = (
            [f"meter:{METER}"] * (self.traits.may_meter and rng.random() < 0.1)
            + first
            + applied.actions(5)
            + last
        )
        parts += ["exit"] * (self.traits.may_exit and rng.random() < 0.12)
        parts += self.writes(table, scope) if self.traits.has_action_set else []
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
        return f"{head},actions={draw.learn(scope, serial)}"

    def start(self):
        """The lines that fill empty tables. A packet that has an action set never misses."""
        flows = [self.learner(serial) for serial in range(1, 1 + N_LEARNERS)]
        for table in self.order:
            for priority in range(10, 10 + 10 * N_FLOWS, 10):
                is_conjunctive = self.rng.random() < 0.06
                flows += (
                    self.conjunction(table, priority)
                    if is_conjunctive
                    else [self.plain_flow(table, priority)]
                )
            if not self.traits.has_action_set and table and self.rng.random() < 0.3:
                continue
            # Open vSwitch sees no table miss after an MPLS pop, or after the action set's resubmit.
            priority = int(
                self.traits.may_pop_mpls or (self.traits.has_action_set and table == self.order[-1])
            )
            flows.append(
                self.flow(table, priority, replace(self.scope(table), protocol="", tagging="any"), [])
            )
        groups = [f"group add {self.group(number)}" for number in range(self.n_groups)]
        return groups + [f"flow add {flow}" for flow in flows]

    def changes(self):
        """Few, so that most cached paths stay."""
        rng, lines = self.rng, []
        if rng.random() < 0.2:  # first, since Open vSwitch would spare what the bundle has added
            lines.append(f"flow delete table={rng.choice(self.order)},{rng.choice(self.traits.protocols)}")
        for head, table, scope in rng.sample(self.heads, rng.randint(1, 6)):
            # Open vSwitch may overlook a flow below a clause, if the conjunction has no flow of its own.
            must_stay = head.endswith(("priority=0", "priority=1")) or "conj_id" in head
            if not scope or (rng.random() < 0.5 and not must_stay):
                lines.append(f"flow delete_strict {head}")
            else:
                command = rng.choice(["add", "modify_strict"])
                lines.append(f"flow {command} {head},actions={self.instructions(table, scope)}")
        for _ in range(rng.randrange(3)):
            lines.append(f"flow add {self.plain_flow(rng.choice(self.order), self.spare_priorities.pop())}")
        if self.n_groups and rng.random() < 0.3:
            lines.append(f"group modify {self.group(rng.randrange(self.n_groups))}")
        return lines
