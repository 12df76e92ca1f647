"""The books of a switch at rest, held against each other and against what the far ends have counted."""

from __future__ import annotations

import dataclasses
import time

from knit.lab import LabError
from knit.lab.namespace import PATIENCE_SECONDS
from knit.soak.control import ask
from knit.soak.frames import COPIES, COPYING_GROUP, EGRESS, INGRESS, SHAPED
from knit.soak.site import Site


@dataclasses.dataclass
class Books:
    totals: dict[str, int]
    drops: dict[str, int]
    mbufs: dict[str, int]
    copies: int
    offered: int  # by the far end of INGRESS
    taken: int  # or dropped, by that port
    sent: dict[int, int]  # by the ports that never go away
    arrived: dict[int, int]  # at their far ends

    @property
    def frames_in(self) -> int:
        return self.totals["rx_packets"] + self.totals["packet_outs"] + self.copies

    @property
    def frames_out(self) -> int:
        return self.totals["tx_packets"] + self.totals["packet_ins"]

    def list_faults(self) -> list[str]:
        mbufs = self.mbufs
        equations = [
            ("frames in", self.frames_in, "frames out and drops", self.frames_out + sum(self.drops.values())),
            ("frames offered", self.offered, "frames received or dropped on arrival", self.taken),
            ("mbufs", mbufs["total"], "mbufs free or posted", mbufs["free"] + mbufs["posted"]),
            *(
                (f"frames sent by port {port}", count, "frames that arrived", self.arrived[port])
                for port, count in self.sent.items()
            ),
        ]
        return [
            f"{left:,} {one}, but {right:,} {other}" for one, left, other, right in equations if left != right
        ]


def read_books(site: Site) -> Books:
    counters = ask(site.switch, "counters")
    ports = {row["number"]: row for row in counters["ports"]}
    [group] = ask(site.switch, "dump-groups", str(COPYING_GROUP))["items"]
    return Books(
        totals=counters["totals"],
        drops=counters["drops"],
        mbufs=counters["mbufs"],
        copies=COPIES * group["packets"],
        offered=site.ends[INGRESS].n_sent,
        taken=ports[INGRESS]["rx_packets"] + ports[INGRESS]["rx_dropped"],
        sent={port: ports[port]["tx_packets"] for port in (EGRESS, SHAPED)},
        arrived={port: site.ends[port].count_arrived() for port in (EGRESS, SHAPED)},
    )


def audit(site: Site) -> Books:
    """Waits for the queues to drain: until two readings agree and balance."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    books = read_books(site)
    while True:
        time.sleep(0.1)
        earlier, books = books, read_books(site)
        faults = books.list_faults()
        if books == earlier and not faults:
            return books
        if time.monotonic() > deadline:
            raise LabError(f"the books do not balance: {'; '.join(faults) or 'they never come to rest'}")
