"""Random matches and actions from Open vSwitch's extensions, as flow text.

They keep clear of the differences that docs/openflow.md lists, and their results depend on no hash.
"""

from dataclasses import dataclass, replace
from random import Random

from drawn_frames import ETHERNET, PROTOCOLS, TCIS, VLAN_PRESENT, Field, is_ipv4, is_ipv6
from pipeline_traits import Traits

PORTS, ABSENT_PORT, METER = (1, 2, 3), 9, 1
LEARN_GATE, LEARNERS, LEARNED_GATE, LEARNED = 20, 21, 22, 23
SMALL = (0, 0, 1, 2, 3)
HASH_FIELDS = "eth_src symmetric_l4 symmetric_l3l4 symmetric_l3l4+udp nw_src nw_dst symmetric_l3".split()


def random_pipeline_fields(rng):
    """Few enough that one flow reads what another wrote. The registers overlap."""
    wide = rng.randrange(4)
    names = [(f"xxreg{wide}", 128), (f"xreg{2 * wide + 1}", 64), (f"reg{4 * wide + 3}", 32)]
    names += [(f"reg{4 * wide + rng.randrange(3)}", 32), (f"reg{(4 * wide + rng.randrange(4, 16)) % 16}", 32)]
    names += [("metadata", 64), ("pkt_mark", 32), ("tun_id", 64)]
    return [Field(name, bits, SMALL) for name, bits in names]


def bits_of(field, offset, n_bits):
    return f"{field.name}[{offset}..{offset + n_bits - 1}]"


@dataclass
class Scope:
    """What the actions of one flow may use."""

    rng: Random
    traits: Traits
    pipeline_fields: list
    protocol: str = ""
    tagging: str = "any"
    tables: tuple = ()  # to resubmit to, without making a loop
    groups: tuple = ()
    may_pause: bool = False
    depth: int = 0

    def field(self, wanted=lambda field: True):
        headers = ETHERNET + PROTOCOLS.get(self.protocol, [])
        kinds = [self.pipeline_fields, self.pipeline_fields, headers, headers, headers[-3:]]
        suitable = [field for field in self.rng.choice(kinds) if wanted(field)]
        return self.rng.choice(suitable or [field for field in self.pipeline_fields if wanted(field)])

    def range_in(self, field, n_bits):
        """Mostly the lowest bits, which are those that matches tell apart."""
        return bits_of(field, self.rng.choice([0, 0, self.rng.randint(0, field.bits - n_bits)]), n_bits)

    def source(self, n_bits):
        if n_bits <= 16 and self.rng.random() < 0.15:
            return self.range_in(Field(self.rng.choice(["in_port", "vlan_tci"]), 16, ()), n_bits)
        return self.range_in(self.field(lambda field: field.is_readable and field.bits >= n_bits), n_bits)

    def destination(self, n_bits):
        if n_bits <= 12 and self.tagging == "tagged" and self.rng.random() < 0.2:
            return self.range_in(Field("vlan_tci", 12, ()), n_bits)
        field = self.field(lambda field: field.is_writable and field.takes_any_bits and field.bits >= n_bits)
        return self.range_in(field, n_bits)

    def register(self, n_bits):
        return self.range_in(self.rng.choice(self.pipeline_fields), n_bits)

    def width(self):
        return self.rng.choice([1, 2, 2, 3, 8, 12, 16, 32, 48, 64, 128, self.rng.randint(1, 128)])

    def mask(self, field):
        """ovs-ofctl takes an IPv6 mask that starts with a decimal number for a prefix length."""
        anywhere = self.rng.getrandbits(field.bits) | 1 | 0xA << 124
        return self.rng.choice([1, 2, 3, anywhere % (1 << field.bits)])

    def term(self, field):
        value = self.rng.choice(field.values)
        if field.is_maskable and self.rng.random() < 0.6:
            mask = self.mask(field)
            return f"{field.name}={field.text(value & mask)}/{field.text(mask)}"
        return f"{field.name}={value if not field.is_maskable else field.text(value)}"

    def special_terms(self):
        rng = self.rng
        terms = [f"in_port={rng.choice(PORTS)}"]
        terms += [f"actset_output={rng.choice([*PORTS, 'unset'])}"] * self.traits.matches_set_output
        if is_ipv4(self.protocol) or is_ipv6(self.protocol):
            terms += [f"ip_frag={rng.choice(['no', 'yes', 'first', 'not_later'])}"]
            terms += [f"nw_tos={rng.choice([0, 40])}"]
        return terms

    def prerequisites(self):
        tci = self.rng.choice(TCIS) | VLAN_PRESENT
        mask = self.rng.choice([0, 0, 0x0FFF, 0xE000, 0x2003, 0xEFFF]) | VLAN_PRESENT
        tagging = {"any": [], "untagged": ["vlan_tci=0"], "tagged": [f"vlan_tci={tci & mask:#x}/{mask:#x}"]}
        return [self.protocol] * bool(self.protocol) + tagging[self.tagging]

    def match(self):
        """At most one term for the registers, which overlap."""
        terms = [self.term(self.field()), self.rng.choice(self.special_terms()), self.term(ETHERNET[0])]
        chosen = self.rng.choice([terms[:1], terms[:1], terms[:1], terms[1:2], terms[:2], terms[::2], []])
        return self.prerequisites() + chosen

    def actions(self, most):
        return [
            make(self)
            for make in self.rng.choices(list(ACTIONS), ACTIONS.values(), k=self.rng.randint(1, most))
        ]


def set_field(scope):
    field = scope.field(lambda field: field.is_writable)
    value = scope.rng.choice(field.values)
    if field.is_maskable and scope.rng.random() < 0.5:
        mask = scope.mask(field)
        return f"set_field:{field.text(value & mask)}/{field.text(mask)}->{field.name}"
    return f"set_field:{field.text(value) if field.is_maskable else value}->{field.name}"


def load(scope):
    n_bits = min(scope.width(), 64)
    value = scope.rng.choice([*SMALL, scope.rng.getrandbits(n_bits)]) % (1 << n_bits)
    return f"load:{value:#x}->{scope.destination(n_bits)}"


def move(scope):
    n_bits = scope.width()
    return f"move:{scope.source(n_bits)}->{scope.destination(n_bits)}"


def stack(scope):
    """What is pushed may be popped by another flow, into a field of another size."""
    # Open vSwitch's later lookups would see a port that is popped into a later fragment, which has none.
    popping = replace(scope, protocol="ip") if scope.protocol in ("tcp", "udp") else scope
    push, pop = f"push:{scope.source(scope.width())}", f"pop:{popping.destination(scope.width())}"
    return scope.rng.choice([push, push, pop, f"{push},{pop}", f"{push},{resubmit(scope)},{pop}"])


def output(scope):
    return scope.rng.choice([*(f"output:{port}" for port in 2 * PORTS), "in_port", "all"])


def output_field(scope):
    field = scope.rng.choice(scope.pipeline_fields)
    port = scope.rng.choice([*PORTS, ABSENT_PORT, 0xFFF8])
    whole = bits_of(field, 0, 16)
    return scope.rng.choice([f"output:{scope.source(2)}", f"load:{port}->{whole},output:{whole}"])


def output_truncated(scope):
    """Open vSwitch counts the length from before a pending push or pop, unless an output has come between."""
    return f"all,output(port={scope.rng.choice(PORTS)},max_len={scope.rng.choice([60, 77, 128])})"


def set_in_port(scope):
    port = scope.rng.choice([*PORTS, 0])
    if port and scope.rng.random() < 0.5:
        return scope.rng.choice([f"set_field:{port}->in_port", f"load:{port}->in_port[]"])
    return f"push:in_port[],load:{port}->in_port[],{output(scope) if port else 'output:1'},pop:in_port[]"


def resubmit(scope):
    if not scope.tables:
        return output(scope)
    return f"resubmit({scope.rng.choice(['', '', '', *PORTS])},{scope.rng.choice(scope.tables)})"


def through_gate(scope):
    return f"resubmit(,{scope.rng.choice([LEARNED_GATE] + [LEARN_GATE] * scope.traits.learns_from_ports)})"


def group(scope):
    return f"group:{scope.rng.choice(scope.groups)}" if scope.groups else output(scope)


def cloned(scope, actions):
    """Open vSwitch forgets the table and cookie of a clone that comes first after a pause or an MPLS pop."""
    may_be_frozen = scope.may_pause or scope.traits.may_pop_mpls
    return f"output:{ABSENT_PORT}," * may_be_frozen + f"clone({','.join(actions)})"


def clone(scope):
    if scope.depth == 2:
        return output(scope)
    # Open vSwitch skips all that follows a clone in which the packet pauses, or loses its MPLS header.
    tables = () if scope.may_pause or scope.traits.may_pop_mpls else scope.tables
    inner = replace(scope, depth=scope.depth + 1, tables=tables, may_pause=False)
    return cloned(scope, inner.actions(4))


def note(scope):
    return "note:" + scope.rng.randbytes(scope.rng.choice([0, 6, 9, 30])).hex(".")


def controller(scope):
    rng = scope.rng
    settings = [
        f"reason={rng.choice(['action', 'no_match', 'invalid_ttl'])}",
        f"userdata={rng.randbytes(rng.choice([1, 8, 19])).hex('.')}",
        f"id={rng.choice([0, 0, 5])}",
    ] + [f"meter_id={METER}"] * scope.traits.may_meter
    chosen = [each for each in settings if rng.random() < 0.4]
    chosen += ["pause"] * (scope.may_pause and rng.random() < 0.5)
    return f"controller({','.join(chosen)})" if chosen else "controller"


def dec_ttl(scope):
    if scope.protocol == "mpls":
        # Open vSwitch ends the list at a dec_mpls_ttl if the label has gone.
        return scope.rng.choice(["set_mpls_ttl(63)"] + ["dec_mpls_ttl"] * 2 * (not scope.traits.may_pop_mpls))
    if not is_ipv4(scope.protocol) and not is_ipv6(scope.protocol):
        return set_field(scope)
    action = scope.rng.choice(["dec_ttl", "dec_ttl(0)", "dec_ttl(5,0)", "dec_ttl(5)"])
    other = scope.rng.choice(["set_field:40->nw_tos", "mod_nw_tos:0", "mod_nw_ecn:1", "mod_nw_ttl:63"])
    expiring = cloned(scope, [f"set_field:{scope.rng.randrange(3)}->nw_ttl", action, output(scope)])
    return scope.rng.choice([action, action, other] + [expiring] * (not scope.traits.has_action_set))


def hashing(scope):
    return f"{scope.rng.choice(HASH_FIELDS)},{scope.rng.randrange(100)}"


def multipath(scope):
    algorithm = scope.rng.choice(["modulo_n", "hash_threshold", "hrw", "iter_hash"])
    return f"multipath({hashing(scope)},{algorithm},1,{scope.rng.randrange(3)},{scope.register(2)})"


def bundle(scope):
    rng = scope.rng
    algorithm, most = rng.choice([("active_backup", 3), ("hrw", 1)])
    members = rng.sample(PORTS, rng.randint(0, most)) + [ABSENT_PORT]
    rng.shuffle(members)
    head, tail = f"{hashing(scope)},{algorithm},ofport", "members:" + ",".join(map(str, members))
    return rng.choice([f"bundle({head},{tail})", f"bundle_load({head},{scope.register(16)},{tail})"])


def check_pkt_larger(scope):
    """No frame is near these lengths, since Open vSwitch counts a VLAN tag, against its manual."""
    if scope.traits.may_meter:
        return move(scope)
    # Open vSwitch does not pass a result in pkt_mark on to its packet-ins.
    field = scope.rng.choice([field for field in scope.pipeline_fields if field.name != "pkt_mark"])
    return f"check_pkt_larger({scope.rng.choice([50, 170, 170, 400])})->{scope.range_in(field, 1)}"


def fin_timeout(scope):
    if not scope.protocol.startswith("tcp"):
        return load(scope)
    return f"fin_timeout(idle_timeout={scope.rng.choice([0, 500])},hard_timeout={scope.rng.choice([0, 700])})"


def learn_specs(scope):
    rng = scope.rng
    specs = [
        rng.choice(["eth_dst[]=eth_src[]", "eth_src[]", "vlan_tci[0..11]", "in_port[]", "eth_dst[0..1]=1"])
    ]
    if rng.random() < 0.5:
        n_bits = rng.choice([1, 2, 16])
        specs.append(f"{scope.register(n_bits)}={scope.source(n_bits)}")
    if scope.protocol in ("tcp", "udp"):
        ends = f"{scope.protocol}_dst[]={scope.protocol}_src[]"
        specs += [
            "eth_type=0x800",
            f"nw_proto={6 if scope.protocol == 'tcp' else 17}",
            "ip_dst[]=ip_src[]",
            ends,
        ]
    plain, loads = replace(scope, protocol="", tagging="any"), []
    for n_bits in rng.choices([2, 16, 32], k=rng.randrange(3)):
        source = rng.choice([plain.range_in(plain.field(lambda field: field.bits >= n_bits), n_bits), 1])
        loads.append(f"load:{source}->{plain.destination(n_bits)}")
        # If frames of one burst give a flow different actions, any of them may win.
        specs += [source] * (scope.traits.learns_from_ports and source != 1)
    return specs + ["in_port[]"] * scope.traits.learns_from_ports + loads


def learn(scope, serial):
    """Each serial number has a priority of its own, since a tie may go either way."""
    rng = scope.rng
    options = ["idle_timeout=900", "hard_timeout=800", "send_flow_rem", "delete_learned"]
    options += ["fin_idle_timeout=400", "fin_hard_timeout=300"] * scope.traits.learns_fin_timeouts
    settings = [f"table={LEARNED}", f"priority={serial}", f"cookie={0x1000 + serial:#x}"]
    settings += [each for each in options if rng.random() < 0.3]
    if scope.traits.may_limit and rng.random() < 0.7:
        settings.append(f"limit={rng.randint(1, 3)}")
    elif rng.random() < 0.4:
        settings.append(f"result_dst={scope.register(1)}")
    port = bits_of(rng.choice(scope.pipeline_fields), 8, 16)
    specs = learn_specs(scope) + rng.choice([[], ["output:in_port[]"], [f"output:{port}"]])
    return f"load:{rng.choice([*PORTS, 0xFFF8])}->{port},learn({','.join(settings + specs)})"


# With their weights.
ACTIONS = {
    set_field: 5,
    load: 4,
    move: 5,
    stack: 3,
    output: 5,
    output_field: 1.5,
    output_truncated: 1,
    set_in_port: 0.7,
    resubmit: 4,
    through_gate: 2,
    group: 1.5,
    clone: 2,
    note: 0.5,
    controller: 3,
    dec_ttl: 1.5,
    multipath: 0.7,
    bundle: 1.2,
    check_pkt_larger: 1,
    fin_timeout: 1,
}
