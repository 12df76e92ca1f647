"""Fast failover and echoes while the switch works on a large table."""

from __future__ import annotations

import bisect
import contextlib
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from knit.benchmarks import forwarders
from knit.benchmarks.channel import (
    ADD,
    BARRIER_REPLY,
    BARRIER_REQUEST,
    COMMIT,
    DELETE,
    DELETE_STRICT,
    ECHO_REPLY,
    ECHO_REQUEST,
    FLOW_STATISTICS,
    MODIFY_STRICT,
    Channel,
    apply_actions,
    flow_mod,
    flow_query,
    message,
    multipart_request,
    open_bundle,
    output,
)
from knit.benchmarks.healing import FailoverRig
from knit.benchmarks.large_tables import Rule, destination_of, distinct_rules, let_settle, mac_pair
from knit.benchmarks.stall_probes import Probes, Sample
from knit.benchmarks.state import DISK
from knit.lab import Lab, LabError, Switch, wait_until

TABLE = 1  # of the large table, so that deleting all of it leaves the flow to the group
BATCH = 100  # small requests that are sent at once
MOST_SECONDS = 20  # after which a kind of work is not begun again, even if it has had too few cuts
COUNTING_SECONDS = 0.5
LEAST_WASTE = 1 << 20  # bytes, for which the switch rewrites its state file


@dataclass
class Work:
    """When the switch was busy with one kind of work."""

    channel: Channel
    starts: list[float] = field(default_factory=list)
    ends: list[float] = field(default_factory=list)
    own_echoes: list[float] = field(default_factory=list)

    def note(self, began: float) -> None:
        self.starts.append(began)
        self.ends.append(time.time())

    def stream(self, messages: bytes) -> None:
        """For more than the socket holds, where an echo request would only wait in line."""
        began = time.time()
        self.channel.apply(messages)
        self.note(began)

    def request(self, messages: bytes) -> None:
        """Also times an echo request straight behind them."""
        began = time.time()
        self.channel.socket.sendall(messages + message(ECHO_REQUEST) + message(BARRIER_REQUEST))
        for _ in range(2):
            if self.channel.wait_for_any(ECHO_REPLY, BARRIER_REPLY)[0] == ECHO_REPLY:
                self.own_echoes.append(time.time() - began)
        self.note(began)

    def overlaps(self, began: float, seconds: float = 0) -> bool:
        place = bisect.bisect_left(self.ends, began)
        return place < len(self.starts) and self.starts[place] <= began + seconds


# Does one round of the work, which leaves the table as it was. All messages are encoded beforehand.
Round = Callable[[Work], None]


def flow_mods(command: int, rules: Sequence[Rule]) -> list[bytes]:
    return [flow_mod(command, *rule, table=TABLE) for rule in rules]


def idle(work: Work) -> None:
    began = time.time()
    time.sleep(COUNTING_SECONDS)
    work.note(began)


def bulk_adds(spare: Sequence[Rule]) -> Round:
    adds, deletes = (b"".join(flow_mods(command, spare)) for command in (ADD, DELETE_STRICT))

    def run(work: Work) -> None:
        work.stream(adds)
        work.channel.apply(deletes)

    return run


def loose_deletes(rules: Sequence[Rule]) -> Round:
    deletes = b"".join(flow_mod(DELETE, 0, destination_of(rule), table=TABLE) for rule in rules)
    adds = b"".join(flow_mods(ADD, rules))

    def run(work: Work) -> None:
        work.request(deletes)
        work.channel.apply(adds)

    return run


def small_bundles(spare: Sequence[Rule]) -> Round:
    changes = flow_mods(ADD, spare) + flow_mods(DELETE_STRICT, spare)
    bundles = b"".join(open_bundle([change]) + COMMIT for change in changes)
    return lambda work: work.request(bundles)


def large_bundles(spare: Sequence[Rule]) -> Round:
    """Only the commit counts as the work."""
    bundles = [open_bundle(flow_mods(command, spare)) for command in (ADD, DELETE_STRICT)]

    def run(work: Work) -> None:
        for bundle in bundles:
            work.channel.apply(bundle)
            work.request(COMMIT)

    return run


def dump(work: Work) -> None:
    work.request(multipart_request(FLOW_STATISTICS, flow_query()))


def delete_everything(load: bytes) -> Round:
    def run(work: Work) -> None:
        work.request(flow_mod(DELETE, 0, b"", table=TABLE))
        work.channel.apply(load)

    return run


def state_rewrite(rules: Sequence[Rule], path: Path) -> Round:
    """Modifies flows until half the file is obsolete. The work lasts from then until there is a new file."""
    change = apply_actions(output(3))
    changes = [flow_mod(MODIFY_STRICT, *rule, table=TABLE, instructions=change) for rule in rules]
    batch, fresh_size = b"".join(changes), path.stat().st_size

    def run(work: Work) -> None:
        inode, status, began = path.stat().st_ino, path.stat(), time.time()
        while status.st_ino == inode and status.st_size <= fresh_size + max(fresh_size, LEAST_WASTE) + 4096:
            began = time.time()
            work.channel.apply(batch)
            status = path.stat()
        wait_until(lambda: path.stat().st_ino != inode, "a new state file")
        work.note(began)

    return run


class Report:
    def __init__(self, n_cuts: int) -> None:
        self.n_cuts = n_cuts
        self.idle_median = 0.0
        print(f"{'':26}{'':5}{'Failover, ms':>18}{'':8}{'Slowest echo, ms':>22}")
        print(f"{'During':26}{'Cuts':>5}{'Median':>9}{'Worst':>9}{'Ratio':>8}{'Other':>11}{'Working':>11}")

    def print_row(self, label: str, cuts: list[Sample], echoes: list[Sample], own: Sequence[float]) -> None:
        def slowest(seconds: Sequence[float]) -> str:
            return f"{1000 * max(seconds):11.1f}" if seconds else f"{'-':>11}"

        failover = f"{'-':>9}{'-':>9}{'-':>8}"
        if gaps := [1000 * cut.seconds for cut in cuts]:
            median = statistics.median(gaps)
            self.idle_median = self.idle_median or median
            failover = f"{median:9.2f}{max(gaps):9.2f}{median / self.idle_median:8.2f}"
        others = [echo.seconds for echo in echoes]
        print(f"{label:26}{len(gaps):5}{failover}{slowest(others)}{slowest(own)}", flush=True)

    def measure(self, label: str, run: Round, channel: Channel, probes: Probes) -> Work:
        work, deadline = Work(channel), time.time() + MOST_SECONDS

        def cuts_inside() -> list[Sample]:
            return [cut for cut in probes.cuts.read() if work.overlaps(cut.began)]

        while len(cuts_inside()) < self.n_cuts and time.time() < deadline:
            next_count = time.time() + COUNTING_SECONDS
            while time.time() < next_count:
                run(work)
        probes.catch_up()
        echoes = [echo for echo in probes.echoes.read() if work.overlaps(*echo)]
        self.print_row(label, cuts_inside(), echoes, work.own_echoes)
        return work


@contextlib.contextmanager
def probed_switch(load: bytes, size: int, seed: int, *options: str) -> Iterator[tuple[Channel, Probes]]:
    """Its traffic goes to the group, and is then looked up in the large table."""
    with Lab() as lab, contextlib.ExitStack() as cleanup:

        def start(names: list[str]) -> Switch:
            return lab.start_switch("--probe-interval=0", *options, *(f"--port={name}" for name in names))

        rig = FailoverRig(lab, "k", start)
        [switch] = lab.switches
        switch.add_flows(f"in_port=1,actions=group:1,goto_table:{TABLE}")
        channel = forwarders.connect(lab, switch)
        channel.apply(load)
        let_settle(switch)
        yield channel, Probes(rig, lab.folder, seed, cleanup)
        if (found := switch.count_flows() - 1) != size:
            raise LabError(f"the large table ends with {found:,} flows where it should have {size:,}")


def bench_stalls(size: int, n_cuts: int, seed: int) -> None:
    rules = distinct_rules(mac_pair, size + size // 10, seed)
    spare, load = rules[size:], b"".join(flow_mods(ADD, rules[:size]))
    kinds: dict[str, Round] = {
        "Idle": idle,
        "Bulk adds": bulk_adds(spare),
        "Loose deletes": loose_deletes(rules[:BATCH]),
        "Bundles of 1": small_bundles(spare[: BATCH // 2]),
        f"Bundles of {len(spare):,}": large_bundles(spare),
        "A dump": dump,
        "A delete of everything": delete_everything(load),
    }
    modified = rules[: size // 100]
    del rules, spare  # so that the garbage collector has little to look at
    print(f"Among {size:,} flows. Echoes are on another connection, and on the working one.")
    report = Report(n_cuts)
    with probed_switch(load, size, seed) as (channel, probes):
        works = [report.measure(label, run, channel, probes) for label, run in kinds.items()]
        cuts = [cut for cut in probes.cuts.read() if not any(work.overlaps(cut.began) for work in works)]
        echoes = [echo for echo in probes.echoes.read() if not any(work.overlaps(*echo) for work in works)]
        report.print_row("The time between those", cuts, echoes, ())
    with tempfile.TemporaryDirectory(dir=DISK) as folder:
        with probed_switch(load, size, seed, f"--state-dir={folder}") as (channel, probes):
            rewrite = state_rewrite(modified, Path(folder, "state"))
            report.measure("A rewrite of the state", rewrite, channel, probes)
