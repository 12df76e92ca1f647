"""Random multi-table pipelines as flow text, and random frames for them.

They keep clear of the differences from Open vSwitch that docs/openflow.md lists.
"""

from scapy.contrib.mpls import MPLS
from scapy.layers.inet import ICMP, IP, TCP, UDP
from scapy.layers.inet6 import ICMPv6EchoRequest, IPv6
from scapy.layers.l2 import ARP, Dot1AD, Dot1Q, Ether
from scapy.layers.sctp import SCTP

N_TABLES, N_GROUPS = 5, 6
MACS = [f"02:00:00:00:0{high}:0{low}" for high in (0, 1) for low in (1, 2)]
IPV4S = [f"10.{high}.0.{low}" for high in (0, 1) for low in (1, 2)]
IPV6S = [f"2001:db8:{high}::{low}" for high in (0, 1) for low in (1, 2)]
PORTS = [1000, 1001, 1002, 2000]
VLANS = [1, 2, 300]
LABELS = [16, 1000000]

# What a protocol lets a flow match and set: each field with its values, and masks for matching.
LINK = [("eth_src", MACS, ["ff:ff:ff:ff:ff:00"]), ("eth_dst", MACS, ["00:00:00:00:00:03"])]
MARKS = [("ip_dscp", [0, 10], []), ("ip_ecn", [0, 1], [])]
IPV4 = MARKS + [("ip_src", IPV4S, ["16", "255.0.0.255"]), ("ip_dst", IPV4S, ["8", "31"])]
IPV6 = MARKS + [("ipv6_src", IPV6S, ["48"]), ("ipv6_dst", IPV6S, ["127"]), ("ipv6_label", [0, 5], ["4"])]
PROTOCOLS = {
    "": [],
    "ip": IPV4,
    "ipv6": IPV6,
    "icmp": IPV4 + [("icmp_type", [0, 8], [])],
    "arp": [
        ("arp_op", [1, 2], []),
        ("arp_spa", IPV4S, ["16"]),
        ("arp_tpa", IPV4S, []),
        ("arp_sha", MACS, []),
    ],
    "mpls": [("mpls_label", LABELS, []), ("mpls_tc", [0, 3], [])],
    **{
        name + version: network + [(f"{name}_src", PORTS, ["0xfffe"]), (f"{name}_dst", PORTS, ["0x400"])]
        for name in ("tcp", "udp", "sctp")
        for version, network in (("", IPV4), ("6", IPV6))
    },
}


def random_frame(rng, serial):
    frame = Ether(src=rng.choice(MACS), dst=rng.choice(MACS))
    for tag in rng.choice([[], [], [Dot1Q], [Dot1AD, Dot1Q]]):
        frame /= tag(vlan=rng.choice(VLANS), prio=rng.choice([0, 5]))
    kind, ttl, tos = rng.choice("4446666am"), rng.choice([9, 64]), rng.choice([0, 1, 40])
    payload = f"{serial:041}".encode()
    if kind == "a":
        addresses = {"psrc": rng.choice(IPV4S), "pdst": rng.choice(IPV4S), "hwsrc": rng.choice(MACS)}
        return bytes(frame / ARP(op=rng.choice([1, 2]), **addresses) / payload)
    if kind == "m":
        frame /= MPLS(label=rng.choice(LABELS), cos=rng.choice([0, 3]), ttl=ttl)
    if kind == "6":
        frame /= IPv6(src=rng.choice(IPV6S), dst=rng.choice(IPV6S), hlim=ttl, tc=tos, fl=rng.choice([0, 5]))
    else:
        frame /= IP(src=rng.choice(IPV4S), dst=rng.choice(IPV4S), ttl=ttl, tos=tos)
    transports = [each(sport=rng.choice(PORTS), dport=rng.choice(PORTS)) for each in (TCP, UDP, SCTP)]
    return bytes(frame / rng.choice([*transports, ICMPv6EchoRequest() if kind == "6" else ICMP()]) / payload)


def some(rng, choices, most):
    return rng.sample(choices, rng.randint(0, min(most, len(choices))))


def random_assignments(rng, fields):
    return [f"set_field:{rng.choice(values)}->{name}" for name, values, _ in some(rng, fields, 3)]


def random_output(rng, n_groups):
    return rng.choice(
        ["output:1", "output:2", "output:3", "in_port", "all", *(f"group:{n}" for n in range(n_groups))]
    )


def random_push(rng):
    vlan, priority, kind = 4096 + rng.choice(VLANS), rng.choice([0, 5]), rng.choice(["0x8100", "0x88a8"])
    return f"push_vlan:{kind},set_field:{vlan}->vlan_vid,set_field:{priority}->vlan_pcp"


def random_group(rng, number):
    kind = rng.choice(["all", "indirect", "ff"])
    buckets = []
    for _ in range(1 if kind == "indirect" else rng.randint(1, 3)):
        watch = [f"watch_port:{rng.choice([2, 3, 9])}"] if kind == "ff" else []
        buckets.append(
            "bucket=" + ",".join(watch + random_assignments(rng, LINK) + [random_output(rng, number)])
        )
    return ",".join([f"group_id={number}", f"type={kind}", *buckets])


def random_match(rng, protocol, is_tagged):
    context = [("in_port", [1, 2, 3], []), ("metadata", [0, 1, 2], ["1"]), ("tun_id", [0, 7], [])]
    terms = [protocol] if protocol else []
    for name, values, masks in some(rng, context + LINK + PROTOCOLS[protocol], 2):
        terms.append(f"{name}={rng.choice(values)}" + rng.choice(["", *(f"/{mask}" for mask in masks)]))
    if is_tagged:
        return [
            *terms,
            rng.choice([f"dl_vlan={rng.choice(VLANS)}", "vlan_tci=0x1000/0x1000", "vlan_tci=0xb000/0xf000"]),
        ]
    return terms


def random_actions(rng, protocol, is_tagged, is_untagged, may_pop_mpls):
    actions = random_assignments(rng, LINK + PROTOCOLS[protocol] + [("tun_id", [7], [])])
    actions += [random_output(rng, N_GROUPS) for _ in range(rng.randint(0, 2))]
    if protocol not in ("", "arp"):
        actions += some(
            rng, ["dec_mpls_ttl", "set_mpls_ttl(9)"] if protocol == "mpls" else ["dec_ttl", "mod_nw_ttl:9"], 1
        )
    if is_tagged:
        actions += some(rng, ["pop_vlan", f"set_field:{4096 + rng.choice(VLANS)}->vlan_vid"], 1)
    if is_untagged:
        actions += some(rng, [random_push(rng)], 1)
    rng.shuffle(actions)
    if protocol == "mpls" and may_pop_mpls:
        actions += some(rng, ["pop_mpls:0x0800"], 1)
    elif protocol in ("ip", "udp") and is_untagged:
        actions += some(
            rng, [f"push_mpls:0x8847,set_field:{rng.choice(LABELS)}->mpls_label,set_field:3->mpls_tc"], 1
        )
    return actions


def random_flow(rng, table, priority, has_action_set):
    protocol, tagging = rng.choice(["", *PROTOCOLS]), rng.choice(["any", "any", "tagged", "untagged"])
    match = random_match(rng, protocol, tagging == "tagged") + ["dl_vlan=0xffff"] * (tagging == "untagged")
    instructions = random_actions(
        rng, protocol, tagging == "tagged", tagging == "untagged", not has_action_set
    )
    instructions += ["clear_actions"] * (rng.random() < 0.1)
    if has_action_set and rng.random() < 0.4:
        instructions.append(
            f"write_actions({','.join([random_output(rng, N_GROUPS), *random_assignments(rng, LINK)])})"
        )
    instructions += some(rng, [f"write_metadata:{rng.randrange(4)}/3"], 1)
    if table + 1 < N_TABLES and rng.random() < 0.8:
        instructions.append(f"goto_table:{rng.randrange(table + 1, min(table + 3, N_TABLES))}")
    return ",".join([f"table={table}", f"priority={priority}", *match, "actions=" + ",".join(instructions)])


def random_pipeline(rng):
    """Groups and flows. No two flows of a table share a priority, since a tie may go either way."""
    has_action_set = (
        rng.random() < 0.7
    )  # Open vSwitch 3.1 aborts if a packet that has one loses its MPLS header
    flows = [
        random_flow(rng, table, priority, has_action_set)
        for table in range(N_TABLES)
        for priority in range(1, 21)
    ]
    flows += [f"table={table},priority=0,actions=" for table in range(N_TABLES)]
    return [random_group(rng, number) for number in range(N_GROUPS)], flows
