"""Flows for HYDRA between a lab's hosts. The Kth from host A to host B is from 10.A.K.0/24 to 10.B.K.0/24."""

from __future__ import annotations

from collections.abc import Iterable

from os_ken.lib.packet import ethernet, ipv4, udp

from knit.lab.services import ServiceNetwork

HEADINGS = "name,from switch,from port,to switch,to port,source,destination"


def list_flows(network: ServiceNetwork, pairs: Iterable[tuple[int, int]], n_each: int = 1) -> str:
    """As a CSV file, where they are named A-B-K."""
    rows = [
        (
            f"{one}-{other}-{k}",
            *network.places[one],
            *network.places[other],
            f"10.{one}.{k}.0/24",
            f"10.{other}.{k}.0/24",
        )
        for one, other in pairs
        for k in range(n_each)
    ]
    return "\n".join([HEADINGS, *(",".join(map(str, row)) for row in rows)]) + "\n"


def frame_of(one: int, other: int, k: int = 0) -> bytes:
    header = ipv4.ipv4(proto=17, src=f"10.{one}.{k}.1", dst=f"10.{other}.{k}.1")
    frame = ethernet.ethernet("02:00:00:00:ff:02", "02:00:00:00:ff:01") / header / udp.udp(9, 9) / bytes(18)
    frame.serialize()
    return bytes(frame.data)
