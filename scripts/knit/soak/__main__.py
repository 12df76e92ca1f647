"""scripts/soak: runs the rounds, prints the figures, and fails if a check does."""

from __future__ import annotations

import argparse
import time
from collections.abc import Mapping, Sequence

from knit.command import positive, run_command
from knit.lab import Lab, LabError
from knit.soak import many_ports, rounds
from knit.soak.audit import Books, audit
from knit.soak.rounds import MIB, Usage
from knit.soak.site import Site

ROUND_SECONDS = 60
MOST_PORT_RATIO = 1.5

# If one of these stayed at zero, the soak has not been what it claims to be.
SIGNS_OF_ABUSE = {
    "frames lost to overload on arrival": "knit_rx_dropped_total",
    "packet-ins that a controller left unread": "knit_packet_ins_abandoned_total",
    "repairs of the switch's way to the root": "knit_tree_repairs_total",
    "log lines left out": "knit_log_lines_left_out_total",
}


def print_counts(heading: str, counts: Mapping[str, float]) -> None:
    print(heading)
    for name, count in counts.items():
        print(f"  {count:14,.0f}  {name}")


def report_books(books: Books) -> None:
    totals = books.totals
    print_counts(
        f"Frames in: {books.frames_in:,}",
        {"received": totals["rx_packets"], "packet-outs": totals["packet_outs"], "copies": books.copies},
    )
    print_counts(
        f"Frames out: {books.frames_out:,}",
        {"sent": totals["tx_packets"], "packet-ins": totals["packet_ins"]},
    )
    print_counts(f"Drops: {sum(books.drops.values()):,}", {name: n for name, n in books.drops.items() if n})
    print_counts("Mbufs", books.mbufs)


def judge_abuse(site: Site) -> list[str]:
    metrics = site.scrape("knitd")
    signs = {what: metrics[series] for what, series in SIGNS_OF_ABUSE.items()}
    print_counts("Abuse", {**dict(sorted(site.done.items())), **signs})
    return [f"there were no {what}" for what, count in signs.items() if not count]


def judge_usage(histories: Mapping[str, Sequence[Usage]]) -> list[str]:
    faults = []
    print("In use after a round: the medians of the first half and of the second")
    for name, history in histories.items():
        early, late = rounds.compare_halves(history)
        print(
            f"  {name:10}  {early.resident_bytes / MIB:.2f} and {late.resident_bytes / MIB:.2f} MiB,"
            f" {early.descriptors} and {late.descriptors} descriptors"
        )
        if not rounds.is_flat(early, late):
            faults.append(f"{name} keeps growing")
    return faults


def soak(minutes: int) -> list[str]:
    """Returns the faults that did not end it at once."""
    with Lab() as lab:
        site = Site(lab)
        histories: dict[str, list[Usage]] = {name: [] for name in site.programs}
        start = time.monotonic()
        for number in range(1, minutes + 1):
            rounds.run_round(site, ROUND_SECONDS)
            books = audit(site)
            for name, history in histories.items():
                history.append(rounds.measure(site, name))
            memory = ", ".join(
                f"{name} {h[-1].resident_bytes / MIB:.2f} MiB" for name, h in histories.items()
            )
            stored = sum(file.stat().st_size for file in site.state_folder.iterdir()) / MIB
            print(
                f"Round {number}: {books.frames_in:,} frames accounted for; {memory}; {stored:.1f} MiB stored"
            )
        seconds = time.monotonic() - start
        print(
            f"In {seconds:.0f} s, knitd took {site.scrape('knitd')['process_cpu_seconds_total']:.0f} s of CPU"
        )
        report_books(books)
        faults = judge_abuse(site)
        if minutes >= rounds.LEAST_ROUNDS_TO_JUDGE:
            faults += judge_usage(histories)
        else:
            print(f"Memory is judged only in runs of {rounds.LEAST_ROUNDS_TO_JUDGE} minutes or more")
        rounds.stop(site)
    return faults


def judge_many_ports() -> list[str]:
    first, last = many_ports.time_first_and_last()
    print(
        f"Adding the first port takes {first * 1000:.2f} ms, and the {many_ports.N_PORTS}th"
        f" {last * 1000:.2f} ms: {last / first:.2f} times as long"
    )
    return ["adding a port gets slower with their number"] if last > first * MOST_PORT_RATIO else []


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="soak",
        description="Keeps a switch under traffic, churn, failures and overload, in namespaces of its own. "
        "Fails on a crash, on growing memory, or on a frame or an mbuf that is not accounted for.",
    )
    parser.add_argument("--minutes", type=positive, default=20, metavar="N", help="how long (default: 20)")
    if faults := soak(parser.parse_args().minutes) + judge_many_ports():
        raise LabError("; ".join(faults))
    print("Passed")


if __name__ == "__main__":
    run_command("soak", main)
