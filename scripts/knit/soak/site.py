"""What is soaked: a switch in a triangle with a root and an agent, its cables, and its controller."""

from __future__ import annotations

import collections
import contextlib

from knit.lab import CONTROLLER, Lab, Program, wait_until
from knit.soak import frames
from knit.soak.control import ask, scrape
from knit.soak.frames import EGRESS, FLAPPING, INGRESS, SHAPED, TO_AGENT, TO_ROOT, FarEnd

METRICS_PORTS = {"knitd": 9100, "knit-root": 9101, "knit-agent": 9102}
JUMBO_MTU = 9000
BFD = "--bfd-interval=100"


class Site:
    """Port N is the interface pN. The far end of a data port is wN, in the namespace `far`."""

    def __init__(self, lab: Lab) -> None:
        self.lab = lab
        self.far = lab.add_namespace("far")
        self.done: collections.Counter[str] = collections.Counter()  # each kind is counted by one thread
        for port in INGRESS, EGRESS, SHAPED, FLAPPING:
            lab.add_link(f"p{port}", f"w{port}", self.far, JUMBO_MTU if port in (INGRESS, EGRESS) else 1500)
        for ends in (f"p{TO_ROOT}", "root1"), (f"p{TO_AGENT}", "agent1"), ("root2", "agent2"):
            lab.add_link(*ends)
        self.ends = {
            port: lab.cleanup.enter_context(contextlib.closing(FarEnd(self.far, f"w{port}")))
            for port in (INGRESS, EGRESS, SHAPED)
        }
        self.configuration = lab.folder / "knitd.conf"
        self.state_folder = lab.folder / "state"
        self.configure()
        self.switch = lab.start_switch(f"--config={self.configuration}", "--", "--no-huge")
        self.programs: dict[str, Program] = {"knitd": self.switch}
        for name in "root", "agent":
            options = f"--iface={name}1", f"--iface={name}2", f"--metrics={METRICS_PORTS[f'knit-{name}']}"
            self.programs[f"knit-{name}"] = lab.start_agent(f"knit-{name}", *options, BFD)
        for command, lines in ("groups", frames.GROUPS), ("meters", frames.METERS), ("flows", frames.FLOWS):
            ask(self.switch, f"add-{command}", "soak", text="\n".join(lines))
        self.start_controller()
        wait_until(lambda: self.scrape("knitd")["knit_tree_attached"], "the switch to find the root")

    def configure(self, *more_lines: str) -> None:
        lines = [
            "dpid = 50a4",
            f"state-dir = {self.state_folder}",
            *(f"port = {port}=p{port}" for port in range(INGRESS, TO_AGENT + 1)),
            *(f"edge = {port}" for port in range(INGRESS, FLAPPING + 1)),
            f"queue = {SHAPED}:1,max=4M",
            f"controller = {CONTROLLER}",
            "probe-interval = 3000",
            "max-backoff = 500",
            "protocols = etdp",
            BFD.removeprefix("--"),
            f"metrics = {METRICS_PORTS['knitd']}",
        ]
        self.configuration.write_text("\n".join([*lines, *more_lines, ""]))

    def start_controller(self) -> None:
        """Returns once the switch has connected to it."""
        before = self.count_connections()
        self.controller = self.lab.start_controller("knit.soak.controller")
        self.lab.wait_for_controller(self.controller)
        wait_until(lambda: self.count_connections() > before, "the switch to connect to the controller")

    def count_connections(self) -> float:
        return self.scrape("knitd")[f'knit_channel_connections_total{{target="{CONTROLLER}"}}']

    def scrape(self, program: str) -> dict[str, float]:
        return scrape(self.lab.core, METRICS_PORTS[program])
