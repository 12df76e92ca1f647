"""A network of switches under one of the services in knit.apps, which they reach out of band."""

from __future__ import annotations

import contextlib
import json
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from knit import home
from knit.lab.hybrid import OpenVSwitchProgram
from knit.lab.lab import Host, Lab
from knit.lab.namespace import Daemon, LabError, Namespace, wait_until
from knit.lab.network import Cable, Network, Node
from knit.lab.openvswitch import OpenVSwitch
from knit.lab.switch import Switch
from knit.paths import Place
from knit.topology import Topology

EXAMPLES = home.EXAMPLES
Status = dict[str, Any]


def save(path: Path, content: str | bytes) -> Path:
    """Atomically, so that a service never reads a part of it."""
    draft = path.with_name(f"{path.name}.new")
    draft.write_bytes(content.encode() if isinstance(content, str) else content)
    return draft.replace(path)


class ServiceNetwork(Network):
    """The nodes in `ovs` are Open vSwitch, and the others knitd. Node N has datapath ID N."""

    def __init__(self, lab: Lab, topology: Topology, ovs: Collection[int] = ()) -> None:
        super().__init__(lab, topology, dict.fromkeys(ovs, "ovs"))
        self.topology = topology
        self.target = f"unix:{lab.share_port(6653)}"
        self.status_path = lab.folder / f"{self.nodes[0].namespace.name}.json"
        self.switches: dict[Node, Switch | OpenVSwitch] = {}
        self.controller: Daemon | None = None
        self.places: dict[int, Place] = {}  # by the host's number

    def add_host(self, node: Node) -> Host:
        host = super().add_host(node)
        self.places[host.number] = Place(node.number, node.n_ports)
        self.finish_checksums(host.namespace, "eth0")
        return host

    def add_hosts(self, *numbers: int) -> list[Host]:
        return [self.add_host(self.nodes[number - 1]) for number in numbers]

    def finish_checksums(self, namespace: Namespace, interface: str) -> None:
        """For an interface that leads to a switch, since Open vSwitch passes unfinished ones on."""
        if any(node.kind == "ovs" for node in self.nodes):
            namespace.run("ethtool", "-K", interface, "tx", "off")

    def _launch(self, node: Node) -> None:
        if node.kind == "ovs":
            switch = self.switches[node] = OpenVSwitch(self.lab, node.interfaces(), namespace=node.namespace)
            switch.connect(node.number, self.target)
            node.started = OpenVSwitchProgram(switch.daemon, switch.folder)
        else:
            options = [
                f"--controller={self.target}",
                "--max-backoff=250",
                "--probe-interval=0",
                *self.options,
            ]
            node.started = self._launch_knitd(node, options)
            self.switches[node] = self.lab.switches[-1]

    def start_service(self, application: str, **variables: str | Path) -> None:
        """In place of any earlier one. Does not wait for it."""
        if self.controller:
            self.controller.stop()
        self.status_path.unlink(missing_ok=True)
        settings = {name: str(value) for name, value in variables.items()}
        self.controller = self.lab.start_controller(
            application, KNIT_STATUS=str(self.status_path), **settings
        )

    def status(self) -> Status:
        """Empty until the service has written one."""
        if not self.controller or self.controller.process.poll() is not None:
            last_words = self.controller.log().splitlines()[-1:] if self.controller else []
            raise LabError(f"the controller has ended: {' '.join(last_words)}")
        status: Status = json.loads(self.status_path.read_text()) if self.status_path.exists() else {}
        return status

    def wait_for_status(self, condition: Callable[[Status], object], what: str) -> Status:
        """Until the switches have their rules for the network as it is, and the condition holds."""

        def fitting_status() -> Status:
            status = self.status()
            ends = (
                [(node.number, port) for node, port in cable.ends] for cable in self.cables if cable.works
            )
            links = sorted([*min(pair), *max(pair)] for pair in ends)
            switches = [node.number for node in self.nodes if node.is_running]
            fits = status.get("settled") and (status["switches"], status["links"]) == (switches, links)
            return status if fits and condition(status) else {}

        return wait_until(fitting_status, what)

    def wait_for_map(self) -> None:
        self.wait_for_status(bool, "the service to settle")

    def cable(self, one: int, other: int) -> Cable:
        """By the numbers of its nodes."""
        return self.cables_between(self.nodes[one - 1], self.nodes[other - 1])[0]

    def count_rules(self) -> tuple[int, int]:
        """Flows and groups, as the switches themselves list them."""
        flows = sum(each.ofctl("--no-stats dump-flows").count("actions=") for each in self.switches.values())
        return flows, sum(each.ofctl("dump-groups").count("group_id=") for each in self.switches.values())

    def controller_stopped(self) -> contextlib.AbstractContextManager[None]:
        self.status()
        assert self.controller
        return self.controller.paused()
