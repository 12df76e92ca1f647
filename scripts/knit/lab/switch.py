"""Knit's running daemons, and the tools that talk to them."""

from __future__ import annotations

import json
import os
import shutil
from pathlib import Path
from typing import Any

from knit import home
from knit.lab.namespace import Daemon, LabError, run, wait_until

CHECKOUT = home.CHECKOUT


def find_program(name: str) -> str:
    """From $KNIT_BUILD if that is set, else from this package's own build or prefix, or PATH."""
    chosen = os.environ.get("KNIT_BUILD")
    places = chosen or os.pathsep.join([*map(str, home.PROGRAM_FOLDERS), os.environ.get("PATH", "")])
    path = shutil.which(name, path=places)
    if not path and home.IS_INSTALLED and not chosen:
        raise LabError(f"{name} is not installed; install it, or name its folder in KNIT_BUILD")
    if not path:
        raise LabError(f"{name} is not built; run meson setup build && ninja -C build")
    return os.path.abspath(path)


class Program:
    """Any daemon that knitctl can talk to."""

    def __init__(self, daemon: Daemon, control_path: Path) -> None:
        self.daemon = daemon
        self.control_path = control_path

    def wait_until_ready(self) -> None:
        self.daemon.wait_for_log("is ready")

    def ctl_argv(self, *words: str) -> list[str]:
        return [find_program("knitctl"), "--ctl", str(self.control_path), *words]

    def ctl(self, command: str, *arguments: str, stdin: str = "") -> dict[str, Any]:
        result: dict[str, Any] = json.loads(run(self.ctl_argv("--json", command, *arguments), stdin))
        return result

    def port(self, number: int, command: str = "show") -> dict[str, Any]:
        """The port's row in the result of a knitctl command."""
        row: dict[str, Any] = next(row for row in self.ctl(command)["ports"] if row["number"] == number)
        return row


class Switch(Program):
    def __init__(self, daemon: Daemon, control_path: Path, openflow_path: Path) -> None:
        super().__init__(daemon, control_path)
        self.openflow_path = openflow_path

    def ofctl(self, command: str, *arguments: str, stdin: str = "") -> str:
        """`command` may start with options of ovs-ofctl."""
        target = f"unix:{self.openflow_path}"
        return run(["ovs-ofctl", "-O", "OpenFlow13", *command.split(), target, *arguments], stdin)

    def add_flows(self, *flows: str) -> None:
        self.ofctl("--no-names add-flows", "-", stdin="\n".join(flows))

    def add_groups(self, *groups: str) -> None:
        self.ofctl("--no-names add-groups", "-", stdin="\n".join(groups))

    def wait_for_port(self, number: int, live: bool = True) -> None:
        state = "live" if live else "dead"
        wait_until(lambda: bool(self.port(number)["live"]) == live, f"port {number} to be {state}")

    def count_flows(self) -> int:
        return sum(table["flows"] for table in self.ctl("show")["tables"])

    def cpu_seconds(self) -> float:
        threads = Path(f"/proc/{self.daemon.process.pid}/task").iterdir()
        return sum(int((thread / "schedstat").read_text().split()[0]) for thread in threads) / 1e9

    def resident_bytes(self) -> int:
        """Without DPDK's hugepages."""
        pages = int(Path(f"/proc/{self.daemon.process.pid}/statm").read_text().split()[1])
        return pages * os.sysconf("SC_PAGE_SIZE")
