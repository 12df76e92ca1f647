"""A Linux router whose routes come from FRR's BGP."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from knit.lab.lab import Lab
from knit.lab.namespace import LabError, wait_until

PROGRAMS = "/usr/lib/frr"


class Router:
    def __init__(self, lab: Lab, as_number: int) -> None:
        if not Path(PROGRAMS, "bgpd").exists():
            raise LabError("FRR is not installed; install the package frr")
        self.lab, self.as_number = lab, as_number
        self.namespace = lab.add_namespace(f"as{as_number}")
        self.namespace.set_kernel_option("net/ipv4/ip_forward", "1")
        for scope in "all", "default":  # Answers take other paths than questions.
            self.namespace.set_kernel_option(f"net/ipv4/conf/{scope}/rp_filter", "0")
        self.folder = lab.folder / self.namespace.name

    def _spawn(self, program: str, configuration: str) -> None:
        (self.folder / f"{program}.conf").write_text(configuration)
        files = [f"--config_file={self.folder}/{program}.conf", f"--pid_file={self.folder}/{program}.pid"]
        sockets = [f"--vty_socket={self.folder}", "--vty_port=0", f"--socket={self.folder}/zebra"]
        self.lab.spawn([f"{PROGRAMS}/{program}", *files, *sockets, "--log=stdout"], self.namespace)

    def start(self, router_id: str, peers: Mapping[str, int], networks: Sequence[str] = ()) -> None:
        """`peers` gives each address its AS."""
        self.folder.mkdir()
        self.folder.chmod(0o777)  # FRR runs as a user of its own.
        self.lab.folder.chmod(0o711)
        self._spawn("zebra", "")
        wait_until((self.folder / "zebra").exists, "FRR's zebra to start")
        lines = [f"router bgp {self.as_number}", f"bgp router-id {router_id}", "no bgp ebgp-requires-policy"]
        lines += ["no bgp network import-check", "coalesce-time 0"]
        for address, as_number in peers.items():
            lines += [f"neighbor {address} remote-as {as_number}", f"neighbor {address} timers connect 1"]
        lines += ["address-family ipv4 unicast", *(f"network {network}" for network in networks)]
        self._spawn("bgpd", "\n".join(lines) + "\n")

    def vtysh(self, *commands: str) -> str:
        words = (word for command in commands for word in ("-c", command))
        return self.namespace.run("vtysh", f"--vty_socket={self.folder}", "-d", "bgpd", *words)

    def paths_to(self, prefix: str) -> list[str]:
        """Their AS paths."""
        shown: dict[str, Any] = json.loads(self.vtysh(f"show bgp ipv4 unicast {prefix} json"))
        return sorted(path["aspath"]["string"] for path in shown.get("paths", ()))

    def has_route(self, prefix: str) -> bool:
        return bool(self.namespace.run("ip", "route", "show", prefix))
