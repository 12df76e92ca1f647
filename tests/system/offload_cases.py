"""Random flows that a device can mostly run, changes to them, and frames at the edges of what it can take."""

from pipelines import (
    IPV4S,
    IPV6S,
    LINK,
    MACS,
    PROTOCOLS,
    VLANS,
    random_assignments,
    random_frame,
    random_match,
    some,
)
from scapy.layers.inet import IP, TCP, UDP, IPOption_NOP
from scapy.layers.inet6 import ICMPv6ND_NS, IPv6, IPv6ExtHdrDestOpt, IPv6ExtHdrFragment
from scapy.layers.l2 import Dot1AD, Dot1Q, Ether

N_GROUPS = 4
METER = "meter=1,pktps,bands=type=drop,rate=1000000"
COMMON_PROTOCOLS = ["", "", "", "ip", "ip", "ip", "udp", "udp", "tcp", "ipv6"]


def unusual_frames(rng):
    """Well formed, and long enough that losing two tags takes no padding."""
    for tags in [], [Dot1Q], [Dot1AD], [Dot1AD, Dot1Q, Dot1Q]:
        link = Ether(src=rng.choice(MACS), dst=rng.choice(MACS))
        for tag in tags:
            link /= tag(vlan=rng.choice(VLANS), id=rng.randrange(2))
        v4, v6 = ({"src": rng.choice(each), "dst": rng.choice(each)} for each in (IPV4S, IPV6S))
        udp = UDP(sport=1000, dport=2000) / bytes(40)
        for packet in [
            IP(**v4, ttl=1) / udp,
            IP(**v4, ttl=2) / udp,
            IP(**v4, flags="MF") / udp,
            IP(**v4, frag=9) / udp,
            IP(**v4, options=[IPOption_NOP()] * 4) / udp,
            IP(**v4) / UDP(sport=1001, dport=1000, chksum=0) / bytes(40),
            IP(**v4, proto=47) / bytes(40),
            IPv6(**v6, hlim=1) / udp,
            IPv6(**v6) / IPv6ExtHdrDestOpt() / udp,
            IPv6(**v6) / IPv6ExtHdrFragment(m=1) / udp,
            IPv6(**v6) / ICMPv6ND_NS(),
            bytes(60),
        ]:
            yield bytes(link / packet)
        for llc in "aaaa03 000000 0800", "aaaa03 00000c 0800", "424203":
            body = bytes.fromhex(llc) + bytes(IP(**v4) / udp)
            yield bytes(link)[:-2] + len(body).to_bytes(2, "big") + body


def awkward_frames(rng, samples):
    """Damaged, or with a length that matters."""
    for frame in samples:
        damaged = bytearray(frame[: rng.choice([len(frame), rng.randrange(22, len(frame))])])
        damaged[rng.randrange(12, len(damaged))] ^= 1 << rng.randrange(8)
        yield bytes(damaged)
    link, packet = Ether(src=MACS[0], dst=MACS[1]), IP(src=IPV4S[0], dst=IPV4S[1]) / TCP(
        sport=1000, dport=1001
    )
    for size in 58, 60, 62, 64, 1511, 1514:
        for frame in link / packet, link / Dot1Q(vlan=1) / packet:
            yield bytes(frame / bytes(size - len(frame)))


def make_frames(rng, with_awkward_ones):
    frames = [random_frame(rng, serial) for serial in range(400)]
    return frames + [*unusual_frames(rng), *(awkward_frames(rng, frames[:60]) if with_awkward_ones else [])]


def random_exit(rng, n_groups):
    ports = ["output:1", "output:2", "output:3"]
    return rng.choice(
        [*ports * 6, *[f"group:{n}" for n in range(n_groups)] * 3, "in_port", "output:9", "all", "controller"]
    )


def random_tagging(rng, is_tagged):
    vid, pcp = f"set_field:{4096 + rng.choice(VLANS)}->vlan_vid", f"set_field:{rng.choice([0, 5])}->vlan_pcp"
    push = f"push_vlan:{rng.choice(['0x8100', '0x88a8'])}"
    choices = [
        [push],
        [push, vid],
        [push, vid, pcp],
        ["pop_vlan"],
        ["pop_vlan", push, pcp],
        ["mod_vlan_vid:2"],
    ]
    return rng.choice([[]] * 8 + choices + [[vid], [pcp], [vid, "pop_vlan"]] * is_tagged)


def random_edits(rng, protocol, is_tagged):
    edits = random_assignments(rng, LINK + PROTOCOLS[protocol]) if rng.random() < 0.6 else []
    if protocol not in ("", "arp", "mpls"):
        edits += some(rng, ["dec_ttl", "dec_ttl", "mod_nw_ttl:9"], rng.choice([1, 1, 1, 2]))
    return edits + random_tagging(rng, is_tagged)


def random_group(rng, number):
    kind = rng.choice(["ff"] * 6 + ["indirect", "indirect", "all"])
    buckets = []
    for _ in range(1 if kind == "indirect" else rng.randint(1, 3)):
        port = rng.randint(1, 3)
        watch = [f"watch_port:{rng.choice([port, port, port, 2, 9])}"] if kind == "ff" else []
        edits = random_edits(rng, "", False) + ["dec_ttl"] * (rng.random() < 0.1)
        exits = rng.choice([[f"output:{port}"]] * 6 + [[], ["in_port"], [random_exit(rng, number)]])
        buckets.append("bucket=" + ",".join(watch + (edits + exits or ["actions=drop"])))
    return ",".join([f"group_id={number}", f"type={kind}", *buckets])


class RandomFlows:
    """No two flows share a priority, since a tie may go either way."""

    def __init__(self, rng, n_tables):
        self.rng = rng
        self.n_tables = n_tables
        self.priorities = rng.sample(range(1, 1000), 200)
        self.known = []  # the table, priority and match of each, and what its actions may assume

    def instructions(self, table, protocol, is_tagged):
        rng = self.rng
        goes_on = table + 1 < self.n_tables and rng.random() < 0.7
        parts = ["meter:1"] * (rng.random() < 0.03) + random_edits(rng, protocol, is_tagged)
        parts += [
            random_exit(rng, N_GROUPS)
            for _ in range(rng.choice([0] * 19 + [1] if goes_on else [0, 0, 2] + [1] * 12))
        ]
        parts += ["clear_actions"] * (rng.random() < 0.1)
        if rng.random() < (0.3 if goes_on else 0.1):
            written = random_edits(rng, protocol, False) + some(rng, [random_exit(rng, N_GROUPS)] * 3, 2)
            parts += [f"write_actions({','.join(written)})"] * bool(written)
        parts += some(rng, [f"write_metadata:{rng.randrange(4)}/3"], 1)
        return ",".join(
            parts + [f"goto_table:{rng.randrange(table + 1, self.n_tables)}" for _ in range(goes_on)]
        )

    def new(self, table=None, is_default=False):
        rng = self.rng
        table = rng.randrange(self.n_tables) if table is None else table
        protocol = "" if is_default else rng.choice(COMMON_PROTOCOLS * 2 + [*PROTOCOLS])
        is_tagged = not is_default and rng.random() < 0.2
        match = [] if is_default else random_match(rng, protocol, is_tagged) or ["dl_vlan=0xffff"]
        head = ",".join([f"table={table}", f"priority={0 if is_default else self.priorities.pop()}", *match])
        self.known.append((head, table, protocol, is_tagged))
        return f"{head},send_flow_rem,actions={self.instructions(table, protocol, is_tagged)}"

    def first(self):
        tables = range(self.n_tables)
        defaults = [self.new(table, is_default=True) for table in tables if self.rng.random() < 0.8]
        return defaults + [self.new(table) for table in tables for _ in range(self.rng.randint(4, 14))]

    def change(self):
        """A line for a file of flows."""
        head, *assumptions = self.rng.choice(self.known)
        actions = "actions=" + self.instructions(*assumptions)
        table, _, *match = head.split(",")
        return self.rng.choice(
            [
                lambda: "add " + self.new(),
                lambda: "add " + self.new(),
                lambda: f"add {head},send_flow_rem,{actions}",
                lambda: ",".join([f"add {table}", f"priority={self.priorities.pop()}", *match, actions]),
                lambda: f"modify_strict {head},{actions}",
                lambda: f"modify_strict {head},reset_counts,{actions}",
                lambda: f"delete_strict {head}",
                lambda: f"delete {table},out_port={self.rng.randint(1, 3)},udp",
            ]
        )()
