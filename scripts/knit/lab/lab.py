"""The lab: it makes namespaces, links and daemons, and remembers them in order to remove them."""

from __future__ import annotations

import contextlib
import itertools
import json
import os
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from knit import home
from knit.lab.namespace import Daemon, LabError, Namespace, wait_until
from knit.lab.switch import Program, Switch, find_program

PACKAGE_PARENT = home.PACKAGE.parent
CONTROLLER = "tcp:127.0.0.1:6653"

_serials = itertools.count(1)


@dataclass
class Host:
    """A namespace whose eth0 has the addresses that go with its number."""

    namespace: Namespace
    number: int

    @property
    def address(self) -> str:
        return f"192.0.2.{self.number}"

    @property
    def mac(self) -> str:
        return f"02:00:00:00:00:{self.number:02x}"

    def configure(self) -> None:
        self.namespace.ip(f"link set eth0 address {self.mac} up", f"address add {self.address}/24 dev eth0")

    def reaches(self, other: Host, *ping_options: str) -> bool:
        try:
            self.namespace.run("ping", "-c1", "-W1", *ping_options, other.address)
        except LabError:
            return False
        return True

    def wait_to_reach(self, other: Host, *ping_options: str) -> None:
        wait_until(lambda: self.reaches(other, *ping_options), f"h{self.number} to reach h{other.number}")


class Lab:
    """Switches and controllers run in the namespace `core`, and each host in one of its own."""

    def __init__(self) -> None:
        if os.geteuid() != 0:
            raise LabError("network namespaces need root; run this with sudo")
        self.cleanup = contextlib.ExitStack()
        self.switches: list[Switch] = []
        self.agents: list[Program] = []  # roots too
        self.folder = Path(self.cleanup.enter_context(tempfile.TemporaryDirectory(prefix="knit-")))
        try:
            self.core = self.add_namespace("core")
        except BaseException:
            self.cleanup.close()
            raise

    def __enter__(self) -> Lab:
        return self

    def __exit__(self, *_: object) -> None:
        self.cleanup.close()

    def add_namespace(self, label: str) -> Namespace:
        namespace = Namespace(f"knit-{os.getpid()}-{next(_serials)}-{label}")
        self.cleanup.callback(namespace.delete)
        namespace.create()
        return namespace

    def add_link(
        self,
        name: str,
        peer: str,
        peer_namespace: Namespace | None = None,
        mtu: int = 1500,
        namespace: Namespace | None = None,
    ) -> None:
        """A veth pair with both ends up. An end without a namespace is in the core."""
        far = peer_namespace or self.core
        # Linux holds back the carrier changes of a veth whose peer has the same index, for up to a second.
        index = 1000 + 2 * next(_serials)
        (namespace or self.core).ip(
            f"link add name {name} index {index} mtu {mtu} up type veth"
            f" peer name {peer} index {index + 1} mtu {mtu} netns {far.name}"
        )
        far.set_link(peer, True)

    def add_host(
        self, number: int, interface: str, mtu: int = 1500, namespace: Namespace | None = None
    ) -> Host:
        """Cabled to a new interface in that namespace, or in the core."""
        host = Host(self.add_namespace(f"h{number}"), number)
        self.add_link(interface, "eth0", host.namespace, mtu, namespace)
        host.configure()
        return host

    def spawn(self, argv: Sequence[str], namespace: Namespace | None = None) -> Daemon:
        daemon = Daemon((namespace or self.core).wrap(argv), self.folder / f"{next(_serials)}.log")
        self.cleanup.callback(daemon.stop)
        return daemon

    def launch_switch(
        self,
        *options: str,
        listen: bool = True,
        wrapper: Sequence[str] = (),
        namespace: Namespace | None = None,
        program: str = "knitd",
    ) -> Switch:
        """Does not wait for it."""
        stem = self.folder / f"switch{next(_serials)}"
        control, openflow = stem.with_suffix(".ctl"), stem.with_suffix(".openflow")
        listener = ["--listen", f"punix:{openflow}"] if listen else []
        daemon = self.spawn(
            [*wrapper, find_program(program), "--ctl", str(control), *listener, *options], namespace
        )
        self.switches.append(Switch(daemon, control, openflow))
        return self.switches[-1]

    def start_switch(self, *options: str, listen: bool = True, wrapper: Sequence[str] = ()) -> Switch:
        switch = self.launch_switch(*options, listen=listen, wrapper=wrapper)
        switch.wait_until_ready()
        return switch

    def launch_agent(self, program: str, *options: str, namespace: Namespace | None = None) -> Program:
        """knit-agent or knit-root. Does not wait for it."""
        control = self.folder / f"{program}{next(_serials)}.ctl"
        daemon = self.spawn([find_program(program), "--ctl", str(control), *options], namespace)
        self.agents.append(Program(daemon, control))
        return self.agents[-1]

    def start_agent(self, program: str, *options: str, namespace: Namespace | None = None) -> Program:
        agent = self.launch_agent(program, *options, namespace=namespace)
        agent.wait_until_ready()
        return agent

    def share_port(self, port: int) -> Path:
        """A Unix socket, which any namespace can reach, that leads to this loopback port in the core."""
        path = self.folder / f"port{next(_serials)}"
        self.spawn(["socat", f"UNIX-LISTEN:{path},fork,backlog=1000", f"TCP:127.0.0.1:{port},nodelay"])
        wait_until(path.exists, "socat to listen")
        return path

    def publish_port(self, port: int) -> None:
        """Makes a loopback port in the core one of the caller's own namespace too."""
        ends = f"TCP-LISTEN:{port},bind=127.0.0.1,fork,reuseaddr", f"UNIX:{self.share_port(port)}"
        daemon = Daemon(["socat", "-d", "-d", *ends], self.folder / f"{next(_serials)}.log")
        self.cleanup.callback(daemon.stop)
        daemon.wait_for_log("listening")

    def wait_for_controller(self, controller: Daemon) -> None:
        def has_settled() -> bool:
            return controller.process.poll() is not None or bool(self.core.run("ss", "-Hltn", "sport = 6653"))

        wait_until(has_settled, "the controller to listen")
        if controller.process.poll() is not None:
            raise LabError(f"the controller has ended: {' '.join(controller.log().splitlines()[-1:])}")

    def start_controller(self, application: str, **variables: str) -> Daemon:
        """Runs an os-ken application at CONTROLLER, with these environment variables."""
        settings = [
            f"{name}={value}" for name, value in {"PYTHONPATH": str(PACKAGE_PARENT), **variables}.items()
        ]
        manager = ["/usr/bin/python3", "-B", "/usr/bin/osken-manager", "--ofp-listen-host=127.0.0.1"]
        return self.spawn(["env", *settings, *manager, "--ofp-tcp-listen-port=6653", application])

    def measure_tcp(
        self, client: Host, server: Host, *iperf_options: str, address: str = ""
    ) -> dict[str, float]:
        """What iperf3's receiver counted: `bytes` and `bits_per_second` among others."""
        daemon = self.spawn(["iperf3", "--server", "--one-off", "--forceflush"], server.namespace)
        daemon.wait_for_log("listening")
        argv = ["iperf3", "--json", "--connect-timeout=30000", "--client", address or server.address]
        report = json.loads(client.namespace.run(*argv, *iperf_options))
        daemon.stop()
        if "error" in report:
            raise LabError(f"iperf3: {report['error']}")
        received: dict[str, float] = report["end"]["sum_received"]
        return received
