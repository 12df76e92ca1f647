"""What is done to the switch. Each runs for one round in a thread of its own, and leaves the site whole."""

from __future__ import annotations

import contextlib
import itertools
import os
import random
import signal
import socket
import struct
import threading
import time
from collections.abc import Callable, Iterator

from knit.lab import LabError, Program, wait_until
from knit.soak.control import ask
from knit.soak.frames import EGRESS, FLAPPING, INGRESS, PLUGGED, SHAPED, FarEnd, Kind, make_frame
from knit.soak.site import Site

FRAMES_PER_BATCH, BATCHES_PER_SECOND = 200, 25
OVERLOAD_FRAMES_PER_SECOND = 2500  # of the round; they are all sent at once, twice in it
RULES_PER_BATCH, BATCHES_KEPT = 200, 10
HELLO, ECHO_REQUEST, MULTIPART_REQUEST = 0, 2, 18


class Round:
    """A stretch of time, which ends early once `is_over` is set."""

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self.start = time.monotonic()
        self.is_over = threading.Event()

    @property
    def fraction(self) -> float:
        return (time.monotonic() - self.start) / self.seconds

    def wait_for(self, fraction: float) -> None:
        self.is_over.wait(max(0.0, (fraction - self.fraction) * self.seconds))

    def ticks(self, period: float, until: float = 1) -> Iterator[int]:
        """At least one. A late one is not made up for."""
        for count in itertools.count():
            due = time.monotonic() + period
            yield count
            if self.is_over.wait(max(0.0, due - time.monotonic())) or self.fraction >= until:
                return


def mix_frames() -> list[bytes]:
    """Mostly routed, with some of every other fate. The longest take several mbufs, and fit only EGRESS."""
    chance = random.Random(1)
    mix = [make_frame(Kind.ROUTED, host=chance.getrandbits(16)) for _ in range(2400)]
    mix += [make_frame(Kind.PLUGGED, source_port=port) for port in PLUGGED] * 200
    for kind in Kind.PROTECTED, Kind.COPIED, Kind.METERED, Kind.QUEUED:
        mix += [make_frame(kind, size) for size in [64] * 40 + [1400] * 9 + [8000]] * 8
    for kind in Kind.ASKING, Kind.BUFFERED, Kind.DISCARDED:
        mix += [make_frame(kind, 300)] * 25
    mix += [make_frame(Kind.ROUTED, ttl=1)] * 25
    chance.shuffle(mix)
    return mix


def send_traffic(site: Site, this: Round) -> None:
    """An overload is a storm for the controllers and the queue, and then more than the switch can copy."""
    end, mix = site.ends[INGRESS], itertools.cycle(mix_frames())
    n_frames = int(OVERLOAD_FRAMES_PER_SECOND * this.seconds)
    overloads = [0.3, 0.7]
    for _ in this.ticks(1 / BATCHES_PER_SECOND):
        end.send(itertools.islice(mix, FRAMES_PER_BATCH))
        if overloads and this.fraction > overloads[0]:
            del overloads[0]
            end.send([make_frame(Kind.ASKING, 8000), make_frame(Kind.QUEUED, 1400)] * (n_frames // 200))
            end.send(itertools.repeat(make_frame(Kind.COPIED), n_frames))
            site.done["overloads"] += 1


def make_rule(chance: random.Random, batch: int) -> str:
    """Prefixes, and masks enough to need a decision tree. Some expire before they are deleted."""
    length = chance.choice([22, 24, 26, 28, 32])
    mask = 0xFFFFFFFF << 32 - length & 0xFFFFFFFF
    address = socket.inet_ntoa((10 << 24 | chance.getrandbits(16) & mask).to_bytes(4))
    more = chance.choice(["", "", ",tp_src=1", ",tp_dst=1", f",in_port={INGRESS}", ",hard_timeout=1"])
    output = f"output:{EGRESS}"
    actions = chance.choice([output, f"group:{batch}", f"meter:{batch},{output}", f"mod_nw_tos:8,{output}"])
    priority = chance.randrange(1, 1000)
    return f"table=1,cookie={batch},priority={priority},udp,nw_dst={address}/{length}{more},actions={actions}"


def churn_rules(site: Site, this: Round) -> None:
    """Each batch of flows comes with a group and a meter, and replaces the oldest."""
    chance = random.Random(site.done["rules added"])
    buckets = f"bucket=output:{EGRESS},bucket=watch_port:{FLAPPING},output:{FLAPPING}"
    for _ in this.ticks(0.2):
        batch = 100 + site.done["rules added"] // RULES_PER_BATCH
        ask(site.switch, "add-group", f"group_id={batch},type=select,{buckets}")
        ask(site.switch, "add-meter", f"meter={batch},kbps,band=type=drop,rate=10000")
        rules = "\n".join(make_rule(chance, batch) for _ in range(RULES_PER_BATCH))
        ask(site.switch, "add-flows", "churn", text=rules)
        oldest = batch - BATCHES_KEPT
        ask(site.switch, "del-groups", str(oldest))
        ask(site.switch, "del-meters", str(oldest))
        ask(site.switch, "del-flows", f"cookie={oldest}")
        site.done["rules added"] += RULES_PER_BATCH


def flap_port(site: Site, this: Round) -> None:
    for _ in this.ticks(0.25):
        site.far.set_link(f"w{FLAPPING}", False)
        this.is_over.wait(0.1)
        site.far.set_link(f"w{FLAPPING}", True)
        site.done["port flaps"] += 1


def cut_control_tree(site: Site, this: Round) -> None:
    """The root's two links in turn, the second without a loss of carrier."""
    core = site.lab.core
    for _ in this.ticks(6):
        core.set_link("root1", False)
        this.is_over.wait(1)
        core.set_link("root1", True)
        this.is_over.wait(1)
        core.set_silent("root2", True)
        this.is_over.wait(1)
        core.set_silent("root2", False)
        site.done["cuts of the control tree"] += 2


def plug_veth(site: Site, this: Round, port: int, kind: str) -> None:
    """Under traffic both ways, the interface vanishes and returns, and then the port is removed."""

    def exercise() -> None:
        with contextlib.closing(FarEnd(site.far, f"w{port}")) as end:
            this.is_over.wait(0.3)
            end.send([make_frame(Kind.PROTECTED)] * 500)

    site.lab.add_link(f"p{port}", f"w{port}", site.far)
    ask(site.switch, "add-port", f"{port}={kind}p{port}")
    exercise()
    site.lab.core.ip(f"link delete p{port}")
    site.lab.add_link(f"p{port}", f"w{port}", site.far)
    exercise()
    ask(site.switch, "del-port", str(port))
    site.lab.core.ip(f"link delete p{port}")


def plug_device(site: Site, this: Round, port: int, spec: str) -> None:
    """It has a queue, in which frames are waiting when it is removed."""
    ask(site.switch, "add-port", f"{port}={spec}")
    this.is_over.wait(0.3)
    ask(site.switch, "set-queue", f"{port},max=20k")
    this.is_over.wait(0.3)
    ask(site.switch, "del-port", str(port))


def plug_ports(site: Site, this: Round) -> None:
    linux, xdp, tap, dpdk = PLUGGED
    for _ in this.ticks(4):
        plug_veth(site, this, linux, "")
        plug_veth(site, this, xdp, "xdp:")
        plug_device(site, this, tap, f"tap:p{tap}")
        plug_device(site, this, dpdk, "dpdk:net_null0,no-rx=1")
        site.done["ports added and removed"] += len(PLUGGED)


def upset_controller(site: Site, this: Round) -> None:
    """It is killed and started again, and later frozen during an overload."""
    this.wait_for(0.1)
    site.controller.process.kill()
    site.controller.process.wait()
    site.start_controller()
    site.done["controller restarts"] += 1
    this.wait_for(0.65)
    with site.controller.paused():
        this.wait_for(0.85)
    site.done["controller freezes"] += 1


def encode(kind: int, body: bytes = b"") -> bytes:
    return struct.pack("!BBHI", 4, kind, 8 + len(body), 1) + body


def play_deaf(site: Site, this: Round) -> None:
    """A controller that never reads. It talks, so as not to be taken for dead, and at last wants dumps."""
    every_flow = struct.pack("!HH4x B3xII4xQQ HH4x", 1, 0, 0xFF, 0xFFFFFFFF, 0xFFFFFFFF, 0, 0, 1, 4)
    with socket.socket(socket.AF_UNIX) as connection:
        connection.connect(str(site.switch.openflow_path))
        connection.setblocking(False)
        connection.send(encode(HELLO))
        for _ in this.ticks(0.5, until=0.95):
            request = encode(MULTIPART_REQUEST, every_flow) if this.fraction > 0.75 else encode(ECHO_REQUEST)
            try:
                connection.send(request)
            except (BlockingIOError, ConnectionError):
                break  # the switch has stopped listening to it
    site.done["controllers that never read"] += 1


def scrape_metrics(site: Site, this: Round) -> None:
    """No counter may fall, other than a port's: ports come and go."""
    last: dict[str, dict[str, float]] = {}
    for _ in this.ticks(1):
        for name in site.programs:
            before, last[name] = last.get(name, {}), site.scrape(name)
            for series, value in last[name].items():
                if "_total" in series and "port=" not in series and value < before.get(series, 0):
                    raise LabError(f"{name}'s {series} has fallen from {before[series]} to {value}")
            site.done["scrapes"] += 1


def hang_up(program: Program, outcome: str) -> None:
    """Sends SIGHUP, and waits for the log to tell of that outcome."""
    with program.daemon.log_path.open(errors="replace") as log:
        log.seek(0, os.SEEK_END)
        program.daemon.process.send_signal(signal.SIGHUP)
        news: list[str] = []

        def has_told() -> bool:
            news.append(log.read())
            return outcome in "".join(news) or program.daemon.process.poll() is not None

        wait_until(has_told, f"'{outcome}' after SIGHUP")


def reload_settings(site: Site, this: Round) -> None:
    """More settings, wrong ones, ones that fail when half applied, and the first again."""
    taken, refused = "have been reloaded", "the old settings stay"
    listener = f"listen = punix:{site.lab.folder}/reloaded"
    steps: list[tuple[list[str], str]] = [
        (["port = 20=tap:p20", listener, f"queue = {SHAPED}:2,max=1M"], taken),
        (["prot = 21=tap:p21"], refused),
        (["port = 21=tap:p21", "port = 22=missing"], refused),
        ([], taken),
    ]
    for _ in this.ticks(5):
        for lines, outcome in steps:
            site.configure(*lines)
            hang_up(site.switch, outcome)
            site.done["SIGHUPs"] += 1
        for name in "knit-root", "knit-agent":
            hang_up(site.programs[name], taken)
            site.done["SIGHUPs"] += 1


ALL: list[Callable[[Site, Round], None]] = [
    send_traffic,
    churn_rules,
    flap_port,
    cut_control_tree,
    plug_ports,
    upset_controller,
    play_deaf,
    scrape_metrics,
    reload_settings,
]
