"""Rules in ovs-ofctl's syntax, and traffic that comes in on port 1 and that they send to ports 2 and 3."""

from __future__ import annotations

import ipaddress
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from random import Random

from knit.benchmarks.frames import GATEWAY_MAC, TCP, UDP, Frame

Network = ipaddress.IPv4Network | ipaddress.IPv6Network

# Each length as often as it stands here: roughly the Internet's.
IPV4_LENGTHS = [16, 18, 19, 20, 21, 22, 22, 23, 23] + [24] * 13
IPV6_LENGTHS = [29, 32, 32, 32, 36, 40, 40, 44, 44, 56, 64] + [48] * 11


@dataclass
class Workload:
    flows: list[str]
    make_frame: Callable[[], Frame]
    groups: Sequence[str] = ()


def random_frame(rng: Random, **fields: int) -> Frame:
    bits = 128 if fields.get("is_ipv6") else 32
    frame = Frame(rng.getrandbits(bits), rng.getrandbits(bits), rng.getrandbits(16), rng.getrandbits(16))
    return replace(frame, **fields)


def random_output(rng: Random) -> str:
    """Unevenly, so that a switch that looks up wrongly splits the traffic differently."""
    return "output:2" if rng.random() < 0.7 else "output:3"


def random_mac(rng: Random) -> int:
    return 0x06 << 40 | rng.getrandbits(40)


def mac_text(mac: int) -> str:
    return mac.to_bytes(6).hex(":")


def address_in(rng: Random, network: Network) -> int:
    return int(network.network_address) + rng.randrange(network.num_addresses)


def random_networks(rng: Random, count: int, is_ipv6: bool = False) -> list[Network]:
    """From 1.0.0.0 to 199.255.255.255, or in 2000::/3."""
    networks: dict[Network, None] = {}
    while len(networks) < count:
        if is_ipv6:
            networks[
                ipaddress.IPv6Network((1 << 125 | rng.getrandbits(125), rng.choice(IPV6_LENGTHS)), False)
            ] = None
        else:
            networks[
                ipaddress.IPv4Network((rng.randrange(1 << 24, 200 << 24), rng.choice(IPV4_LENGTHS)), False)
            ] = None
    return list(networks)


def route_match(network: Network) -> str:
    return (
        f"priority={network.prefixlen},{'ip,nw_dst' if network.version == 4 else 'ipv6,ipv6_dst'}={network}"
    )


def next_hops(rng: Random) -> list[str]:
    return [f"set_field:{mac_text(random_mac(rng))}->eth_dst,{random_output(rng)}" for _ in range(64)]


def patch(rng: Random) -> Workload:
    """One rule, from port to port"""
    return Workload(["in_port=1 actions=output:2"], lambda: random_frame(rng))


def macs(rng: Random) -> Workload:
    """100,000 MAC pairs"""
    pairs = [(random_mac(rng), random_mac(rng)) for _ in range(100_000)]

    def make_frame() -> Frame:
        source, destination = rng.choice(pairs)
        return random_frame(rng, source_mac=source, destination_mac=destination)

    return Workload(
        [
            f"in_port=1,dl_src={mac_text(a)},dl_dst={mac_text(b)} actions={random_output(rng)}"
            for a, b in pairs
        ],
        make_frame,
    )


def routes(rng: Random, is_ipv6: bool = False) -> Workload:
    """100,000 IPv4 routes"""
    networks, hops = random_networks(rng, 100_000, is_ipv6), next_hops(rng)
    return Workload(
        [f"{route_match(network)} actions=dec_ttl,{rng.choice(hops)}" for network in networks],
        lambda: random_frame(rng, is_ipv6=is_ipv6, destination=address_in(rng, rng.choice(networks))),
    )


def routes6(rng: Random) -> Workload:
    """100,000 IPv6 routes"""
    return routes(rng, is_ipv6=True)


def labels(rng: Random) -> Workload:
    """50,000 MPLS label swaps"""
    incoming, outgoing = (rng.sample(range(16, 1 << 20), 50_000) for _ in range(2))
    hops = next_hops(rng)
    return Workload(
        [
            f"mpls,mpls_label={old} actions=set_field:{new}->mpls_label,dec_mpls_ttl,{rng.choice(hops)}"
            for old, new in zip(incoming, outgoing)
        ],
        lambda: random_frame(rng, label=rng.choice(incoming)),
    )


def subscribers(rng: Random) -> list[Frame]:
    return [
        random_frame(
            rng,
            vlan=rng.randint(1, 200),
            source_mac=random_mac(rng),
            source=10 << 24 | n,
            protocol=rng.choice((TCP, UDP)),
            destination_port=rng.randrange(100, 1000),
        )
        for n in range(4000)
    ]


def frame_from(rng: Random, host: Frame, destination: int) -> Frame:
    return replace(host, destination=destination, source_port=rng.getrandbits(16))


def edge(rng: Random) -> Workload:
    """5 tables and failover groups"""
    hosts, networks = subscribers(rng), random_networks(rng, 10_000)
    flows = [f"dl_vlan={n} actions=pop_vlan,write_metadata:{n},goto_table:1" for n in range(1, 201)]
    flows += [
        f"table=1,metadata={host.vlan},dl_src={mac_text(host.source_mac)},ip,"
        f"nw_src={ipaddress.IPv4Address(host.source)} actions=goto_table:2"
        for host in hosts
    ]
    flows += [
        f"table=2,priority=2,{kind},tp_dst={n} actions=drop" for kind in ("tcp", "udp") for n in range(50)
    ]
    flows += [f"table=2,priority=1,ip,nw_dst=203.0.{n}.0/24 actions=drop" for n in range(50)]
    flows += [
        "table=2,priority=0 actions=goto_table:3",
        f"table=3,dl_dst={mac_text(GATEWAY_MAC)} actions=goto_table:4",
    ]
    flows += [
        f"table=4,{route_match(network)} actions=dec_ttl,group:{rng.randrange(50)}" for network in networks
    ]
    groups = []
    for number in range(50):
        rewrite = f"set_field:{mac_text(random_mac(rng))}->eth_dst"
        ports = (2, 3) if number < 35 else (3, 2)
        groups.append(
            f"group_id={number},type=ff"
            + "".join(f",bucket=watch_port:{n},{rewrite},output:{n}" for n in ports)
        )
    return Workload(
        flows, lambda: frame_from(rng, rng.choice(hosts), address_in(rng, rng.choice(networks))), groups
    )


def chain(rng: Random) -> Workload:
    """12 tables that write metadata"""
    hosts, networks = subscribers(rng), random_networks(rng, 1000)
    checks = [
        {f"dl_src={mac_text(host.source_mac)}" for host in hosts},
        {f"ip,nw_src={ipaddress.IPv4Address(host.source)}" for host in hosts},
        {f"ip,nw_proto={host.protocol},tp_dst={host.destination_port}" for host in hosts},
        {route_match(network) for network in networks},
    ]
    flows = [
        f"table={table},{match} actions=write_metadata:{rng.randrange(16) << 4 * table}/{15 << 4 * table},"
        f"goto_table:{table + 1}"
        for table in range(11)
        for match in sorted(checks[table % len(checks)])
    ]
    flows += [f"table=11,metadata={value}/0xff actions={random_output(rng)}" for value in range(256)]
    return Workload(flows, lambda: frame_from(rng, rng.choice(hosts), address_in(rng, rng.choice(networks))))


def access_rules(rng: Random, hosts: list[Frame], networks: list[Network]) -> list[str]:
    """Each rule admits some sources to some ports of some networks. Rules that share a term share a flow."""
    clauses: dict[str, list[str]] = {}
    for rule in range(1, 51):
        members = hosts[rule - 1 :: 50]
        terms = [
            {f"ip,nw_src={ipaddress.IPv4Address(host.source)}" for host in members},
            {f"ip,nw_proto={host.protocol},tp_dst={host.destination_port}" for host in members},
            {f"ip,nw_dst={network}" for network in rng.sample(networks, 40)},
        ]
        for clause, matches in enumerate(terms, 1):
            for match in sorted(matches):
                clauses.setdefault(match, []).append(f"conjunction({rule},{clause}/3)")
    flows = [f"table=2,priority=10,{match} actions={','.join(parts)}" for match, parts in clauses.items()]
    flows += [f"table=2,priority=10,ip,conj_id={rule} actions=load:1->reg2[0]" for rule in range(1, 51)]
    return flows


def registers(rng: Random) -> Workload:
    """Registers, resubmits and 50 conjunctions"""
    hosts, networks = subscribers(rng), random_networks(rng, 200)
    stages = ",".join(f"resubmit(,{table})" for table in range(1, 5))
    flows = [f"priority=1,dl_vlan={n} actions=pop_vlan,load:{n}->reg0[0..15],{stages}" for n in range(1, 201)]
    flows += [
        f"table=1,reg0={host.vlan},dl_src={mac_text(host.source_mac)} actions=load:{n}->reg1"
        for n, host in enumerate(hosts, 1)
    ]
    flows += access_rules(rng, hosts, networks)
    flows += [
        f"table=3,{route_match(network)} actions=dec_ttl,load:{random_mac(rng):#x}->xreg2[0..47]"
        for network in networks
    ]
    flows += [
        "table=4,priority=3,reg1=0 actions=drop",
        "table=4,priority=2,reg2=1/1 actions=load:3->reg3,resubmit(,5)",
        "table=4,priority=1 actions=load:2->reg3,resubmit(,5)",
        "table=5 actions=move:eth_dst->eth_src,move:xreg2[0..47]->eth_dst,output:reg3[0..15]",
    ]
    return Workload(flows, lambda: frame_from(rng, rng.choice(hosts), address_in(rng, rng.choice(networks))))


WORKLOADS: dict[str, Callable[[Random], Workload]] = {
    "patch": patch,
    "macs": macs,
    "routes": routes,
    "routes6": routes6,
    "labels": labels,
    "edge": edge,
    "chain": chain,
    "registers": registers,
}
