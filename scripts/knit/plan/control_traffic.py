"""Bounds on the OpenFlow traffic and the rules that a new flow costs under reactive forwarding.

They are properties 1 and 2, and tables 5, 6 and 8, of Bianco and others' study of ONOS's control traffic.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from knit.paths import Fabric
from knit.text_file import InputError
from knit.topology import Topology

Json = dict[str, Any]
MANNERS = "fwd", "ifwd"
RULES_PER_SWITCH = {"fwd": 3, "ifwd": 2}
# With their TCP, IP and Ethernet headers, and without the packets that they carry.
SIZES = {"packet_in": 98, "packet_out": 104, "flow_mod": 146, "barrier_request": 74, "barrier_reply": 74}
POP_PATHS = {"local": 2, "external": 3}


class Bounds(NamedTuple):
    least: float
    most: float


def count_messages(manner: str, path: float, n_switches: int, n_links: int) -> dict[str, Bounds]:
    """For a flow across `path` switches, from its ARP request to the first IP packet each way."""
    unicast = 3 * path if manner == "fwd" else 3
    rules = RULES_PER_SWITCH[manner] * path
    return {
        # The paper's 2E leaves out the packet-in from the host, which only a lone switch has no slack for.
        "packet_in": Bounds(path + unicast, max(2 * n_links, 1) + unicast),
        "packet_out": Bounds(path + unicast, n_switches + unicast),
        **dict.fromkeys(("flow_mod", "barrier_request", "barrier_reply"), Bounds(rules, rules)),
    }


def _cost(manner: str, path: float, n_switches: int, n_links: int) -> Json:
    counts = count_messages(manner, path, n_switches, n_links)
    return {
        "manner": manner,
        "switches": n_switches,
        "links": n_links,
        "path_switches": path,
        "by_type": {name: bounds._asdict() for name, bounds in counts.items()},
        "messages": Bounds(*map(sum, zip(*counts.values())))._asdict(),
        "bytes": Bounds(
            *(sum(SIZES[name] * counts[name][end] for name in counts) for end in (0, 1))
        )._asdict(),
        "rules_per_switch": RULES_PER_SWITCH[manner],
        "rules": RULES_PER_SWITCH[manner] * path,
    }


def plan_network(topology: Topology, ends: tuple[int, int] | None) -> list[Json]:
    """For the flow between those nodes, or else for the mean and the longest of all shortest paths."""
    paths: dict[str, float]
    if ends:
        if not (switches := Fabric.of(topology, by_delay=False).switches_along(*ends)):
            raise InputError(f"no path joins {topology.names[ends[0]]!r} and {topology.names[ends[1]]!r}")
        paths = {"given": len(switches)}
    else:
        lengths = Fabric.of(topology, by_delay=False).count_distances()
        n_hops = sum(length * count for length, count in lengths.items())
        paths = {"mean": 1 + n_hops / max(lengths.total(), 1), "longest": 1 + max(lengths, default=0)}
    sizes = len(topology.names), len(topology.links)
    return [
        {"case": case, **_cost(manner, path, *sizes)} for manner in MANNERS for case, path in paths.items()
    ]


def plan_pop(n_pops: int, n_users: int, users_per_router: int, active_share: float) -> list[Json]:
    """A POP has its access routers, two intermediate switches and two border routers."""
    if n_pops > n_users:
        raise InputError(f"{n_pops} POPs are more than the {n_users} users; give fewer")
    n_routers, users = -(-n_users // (n_pops * users_per_router)), n_users / n_pops
    rows = []
    for manner in MANNERS:
        for case, path in POP_PATHS.items():
            rules = RULES_PER_SWITCH[manner] * active_share * users
            by_device = {
                "access_router": rules / n_routers,
                "intermediate_switch": rules / 2,
                "border_router": rules / 2 if case == "external" else 0,
            }
            cost = _cost(manner, path, 4 + n_routers, 6 + 2 * n_routers)
            rows.append(
                {"case": case, "pops": n_pops, "users_per_pop": users, **cost, "rules_per_device": by_device}
            )
    return rows
