"""Section 5.2 of the COOL thesis, with each exit on a border switch of its own. It fits docs/examples/cool.

AS 100 is a ring of three switches. Its 50 networks and its speaker are on switch 1, AS 200 on switch 2 and
AS 300 on switch 3. Both of those lead to AS 400, which has the server and is AS 100's customer.
"""

from __future__ import annotations

import http.client
import json
import shutil
import socket
import ssl
from collections.abc import Collection
from pathlib import Path
from typing import Any

from knit.lab.frr import Router
from knit.lab.lab import Lab
from knit.lab.namespace import PATIENCE_SECONDS, LabError, Namespace, run, wait_until
from knit.lab.services import EXAMPLES, ServiceNetwork, Status
from knit.topology import load_topology

PREFIX, SERVER, CUSTOMER, HTTPS_PORT = "172.16.0.0/24", "172.16.0.1", "as400", 8443
SOURCES = [f"192.168.{number}.1" for number in range(1, 51)]
EXITS = {200: "10.0.2.2", 300: "10.0.3.2"}


def issue_certificate(folder: Path, name: str, is_signed: bool = True) -> None:
    """As NAME.pem and NAME.key, signed by the folder's authority or else by itself."""
    request = ["openssl", "req", "-x509", "-noenc", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
    request += ["-subj", f"/CN={name}", "-keyout", f"{folder}/{name}.key", "-out", f"{folder}/{name}.pem"]
    signing = ["-CA", f"{folder}/authority.pem", "-CAkey", f"{folder}/authority.key"]
    signing += ["-addext", "basicConstraints=CA:FALSE", "-addext", "subjectAltName=IP:127.0.0.1"]
    run([*request, *(signing if is_signed else [])])


class Internet:
    def __init__(self, lab: Lab, ovs: Collection[int] = ()) -> None:
        self.lab = lab
        self.folder = Path(shutil.copytree(EXAMPLES / "cool", lab.folder / "cool"))
        self.folder.chmod(0o700)
        for name in "authority", "server", CUSTOMER:
            issue_certificate(self.folder, name, is_signed=name != "authority")
        self.network = ServiceNetwork(lab, load_topology("ring:3"), ovs)
        self.sources = lab.add_namespace("sources")
        self.routers = {as_number: Router(lab, as_number) for as_number in (200, 300, 400)}
        self.server = self.routers[400].namespace
        self._attach(1, lab.core, "speaker", *(f"10.0.{link}.1/30" for link in (1, 2, 3)))
        self._attach(1, self.sources, "eth0", "10.0.1.2/30", *(f"{source}/32" for source in SOURCES))
        self.sources.set_kernel_option("net/ipv4/conf/eth0/arp_announce", "2")  # It asks as a router would.
        self.sources.ip(f"route add default via 10.0.1.1 src {SOURCES[0]}")
        self.server.ip(f"address add {SERVER}/32 dev lo")
        for as_number, address in EXITS.items():
            link, transit = as_number // 100, self.routers[as_number].namespace
            self._attach(link, transit, "eth0", f"{address}/30")
            lab.add_link("eth1", f"as{as_number}", self.server, namespace=transit)
            transit.ip(f"address add 10.4.{link}.1/30 dev eth1")
            self.server.ip(f"address add 10.4.{link}.2/30 dev as{as_number}")

    def _attach(self, switch: int, namespace: Namespace, interface: str, *addresses: str) -> None:
        node = self.network.nodes[switch - 1]
        self.lab.add_link(node.interface(node.add_port()), interface, namespace, namespace=node.namespace)
        namespace.ip(*(f"address add {address} dev {interface}" for address in addresses))
        self.network.finish_checksums(namespace, interface)

    def start_service(self) -> None:
        self.network.start_service("knit.apps.cool", KNIT_COOL=self.folder, KNIT_COOL_HTTPS=str(HTTPS_PORT))

    def start(self) -> None:
        self.start_service()
        for as_number, address in EXITS.items():
            link = as_number // 100
            self.routers[as_number].start(address, {f"10.0.{link}.1": 100, f"10.4.{link}.2": 400})
        self.routers[400].start(SERVER, {"10.4.2.1": 200, "10.4.3.1": 300}, [PREFIX])
        self.network.start()
        self.wait_for_both_exits()

    def wait_for_paths(self, states: dict[int, str]) -> None:
        """Until the customer's prefix has paths by just these ASes, in this order and in these states."""

        def has_them(status: Status) -> bool:
            paths = [
                path for route in status["routes"] if route["prefix"] == PREFIX for path in route["paths"]
            ]
            return [(path["as_path"][0], path["state"]) for path in paths] == list(states.items())

        self.network.wait_for_status(has_them, f"the paths to be {states}")

    def wait_for_both_exits(self) -> None:
        self.wait_for_paths(dict.fromkeys(EXITS, "working"))
        for router in self.routers.values():
            wait_until(
                lambda: router.has_route("192.168.50.0/24"), f"AS {router.as_number} to have its routes"
            )

    def connect(self, customer: str | None = CUSTOMER) -> http.client.HTTPConnection:
        context = ssl.create_default_context(cafile=self.folder / "authority.pem")
        if customer:
            context.load_cert_chain(self.folder / f"{customer}.pem", self.folder / f"{customer}.key")
        connection = http.client.HTTPSConnection(
            "127.0.0.1", HTTPS_PORT, timeout=PATIENCE_SECONDS, context=context
        )
        with self.lab.core.entered():
            connection.connect()
        return connection

    def ask(
        self, method: str, path: str, body: object = None, customer: str | None = CUSTOMER
    ) -> tuple[int, Any]:
        """The status and the JSON of the answer."""
        connection = self.connect(customer)
        try:
            connection.request(
                method, path, body if body is None or isinstance(body, bytes) else json.dumps(body)
            )
            answer = connection.getresponse()
            return answer.status, json.load(answer)
        finally:
            connection.close()

    def set_balancer(self, balancer: str, **members: object) -> None:
        """Returns when the prefix's earlier flows are gone and the new rules are in place."""
        status, answer = self.ask("PUT", "/multipath", dict(members, prefix=PREFIX, balancer=balancer))
        if status != http.HTTPStatus.OK:
            raise LabError(f"cannot set the balancer: {answer['error']}")
        self.network.wait_for_status(
            lambda status: not status["flows"] and answer in status["routes"],
            f"the balancer to be {balancer}",
        )

    def open_udp(
        self, namespace: Namespace, address: str, port: int = 0, interface: str = ""
    ) -> socket.socket:
        with namespace.entered():
            opened = self.lab.cleanup.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
        opened.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, interface.encode())
        opened.bind((address, port))
        return opened
