"""Open vSwitch's userspace datapath in a lab, for comparison."""

from __future__ import annotations

import tempfile
from collections.abc import Sequence
from pathlib import Path

from knit.lab.lab import Lab
from knit.lab.namespace import run, wait_until


class OpenVSwitch:
    """One bridge in a namespace of its own. Port N is the Nth interface, which moves there from the core."""

    def __init__(self, lab: Lab, interfaces: Sequence[str]) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="ovs-", dir=lab.folder))
        self.environment = ["env", *(f"OVS_{kind}DIR={self.folder}" for kind in ("RUN", "DB", "LOG"))]
        namespace = lab.add_namespace("ovs")
        for name in interfaces:
            lab.core.ip(f"link set {name} netns {namespace.name}")
            namespace.ip(f"link set {name} up")
        run([*self.environment, "ovsdb-tool", "create"])
        lab.spawn([*self.environment, "ovsdb-server", f"--remote=punix:{self.folder}/db.sock"], namespace)
        wait_until((self.folder / "db.sock").exists, "Open vSwitch's database")
        # Its cache follows a change of flows only after the barrier, so it gets none.
        self.vsctl("--no-wait init -- set Open_vSwitch . other_config:flow-limit=0 other_config:vlan-limit=0")
        lab.spawn([*self.environment, "ovs-vswitchd"], namespace)
        self.vsctl("add-br br0 -- set bridge br0 datapath_type=netdev fail_mode=secure")
        for number, name in enumerate(interfaces, 1):
            self.vsctl(f"add-port br0 {name} -- set interface {name} ofport_request={number}")

    def vsctl(self, words: str) -> str:
        return run([*self.environment, "ovs-vsctl", "--retry", "--timeout=60", *words.split()])

    def ofctl(self, command: str, *arguments: str, stdin: str = "") -> str:
        """`command` may start with options of ovs-ofctl."""
        target = f"unix:{self.folder}/br0.mgmt"
        return run(["ovs-ofctl", "-O", "OpenFlow13", *command.split(), target, *arguments], stdin)
