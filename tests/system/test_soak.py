"""A few seconds of the soak, and that its checks notice what they are for."""

import pytest
from peers import Wire

from knit.lab import wait_until
from knit.soak import rounds
from knit.soak.audit import audit, read_books
from knit.soak.frames import EGRESS, INGRESS, Kind, make_frame
from knit.soak.rounds import MIB, Usage
from knit.soak.site import Site

pytestmark = pytest.mark.service


def test_every_frame_and_mbuf_is_accounted_for_after_a_short_round(lab):
    site = Site(lab)
    rounds.run_round(site, 4)
    books = audit(site)
    assert books.offered > 0 and books.frames_out > 0 and books.copies > 0 and any(books.drops.values())
    assert books.frames_in == books.frames_out + sum(books.drops.values())

    # Past the books: one frame into the switch, and one beside it.
    for namespace, interface in (site.far, f"w{INGRESS}"), (lab.core, f"p{EGRESS}"):
        wire = Wire(namespace, interface)
        wire.send(make_frame(Kind.DISCARDED))
        wire.close()
    wait_until(lambda: len(read_books(site).list_faults()) == 2, "both strays to be noticed")
    books.drops["meter"] -= 1
    books.mbufs["free"] -= 1
    assert [fault.split()[1] for fault in books.list_faults()] == ["frames", "mbufs,"]


@pytest.mark.parametrize(
    "megabytes, descriptors, is_flat",
    [
        ([50, 60, 61, 60, 64, 60], [30] * 6, True),
        ([60, 61, 62, 63, 64, 65], [30] * 6, False),
        ([60] * 6, range(30, 36), False),
    ],
)
def test_warming_up_or_one_peak_is_not_taken_for_a_leak(megabytes, descriptors, is_flat):
    history = [Usage(size * MIB, count) for size, count in zip(megabytes, descriptors)]
    assert rounds.is_flat(*rounds.compare_halves(history)) == is_flat
