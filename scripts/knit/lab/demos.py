"""What `knit-lab --demo` shows: each service and planner on its example, from start to end."""

from __future__ import annotations

import shlex
import shutil
import sys
from collections.abc import Callable, Collection
from pathlib import Path

from knit.lab.internet import EXITS, PREFIX, SERVER, SOURCES, Internet
from knit.lab.lab import PACKAGE_PARENT, Host, Lab
from knit.lab.namespace import run, wait_until
from knit.lab.services import EXAMPLES, ServiceNetwork, save
from knit.lab.wiretap import Wiretap
from knit.topology import load_topology, read_topology

BACKBONE = EXAMPLES / "backbone.gml"
BURST = 1000


def plan(*words: str | Path) -> str:
    argv = list(map(str, words))
    print(f"$ knit-plan {shlex.join(word.removeprefix(f'{EXAMPLES.parent}/') for word in argv)}")
    # -P, so that no module comes from the user's folder.
    return run(["env", f"PYTHONPATH={PACKAGE_PARENT}", sys.executable, "-BP", "-m", "knit.plan", *argv])


def start(network: ServiceNetwork, application: str, **variables: str | Path) -> None:
    network.start_service(application, **variables)
    network.start()
    network.wait_for_map()


def show_paths(network: ServiceNetwork, member: str) -> None:
    for each in network.wait_for_status(bool, "the paths")[member]:
        print(f"  {each['name']}: {each['state']}, by switches {' > '.join(map(str, each['path']))}")


def show_ping(one: Host, other: Host) -> None:
    one.wait_to_reach(other)
    print(f"  {one.address} reaches {other.address}")


def show_a_cut(network: ServiceNetwork, member: str) -> None:
    print("With the controller stopped, the link from switch 1 to switch 2 is cut.")
    with network.controller_stopped():
        network.cut(network.cable(1, 2))
        show_ping(*network.hosts[:2])
    print("The controller runs again, and restores shortest paths.")
    show_paths(network, member)
    show_ping(*network.hosts[:2])


def show_hydra(lab: Lab) -> None:
    network = ServiceNetwork(lab, read_topology(BACKBONE))
    hosts = network.add_hosts(1, 4)
    print("HYDRA carries the flows of examples/hydra.csv over examples/backbone.gml.")
    start(network, "knit.apps.hydra", KNIT_HYDRA=EXAMPLES / "hydra.csv")
    show_paths(network, "flows")
    show_ping(*hosts)
    show_a_cut(network, "flows")


def show_l2vpn(lab: Lab) -> None:
    network = ServiceNetwork(lab, load_topology("ring:9"))
    one, other, _, _, _, moved = network.add_hosts(1, 5, 2, 6, 8, 7)
    path = Path(shutil.copy(EXAMPLES / "circuits.csv", lab.folder))
    print("The circuits of examples/circuits.csv come up on a ring of nine switches.")
    start(network, "knit.apps.l2vpn", KNIT_L2VPN=path)
    show_paths(network, "circuits")
    show_ping(one, other)
    show_a_cut(network, "circuits")
    print("An edit moves the bakery's far end to switch 7.")
    save(path, path.read_text().replace("5,3,all", "7,3,all"))
    show_ping(one, moved)
    print("A bad edit is refused, and the circuits stay.")
    save(path, path.read_text().replace(",200,", ",5000,"))
    print(" ", *network.wait_for_status(lambda status: status["errors"], "the complaint")["errors"])
    show_ping(one, moved)


def show_cool(lab: Lab) -> None:
    print("COOL makes three switches AS 100, with examples/cool. FRR runs AS 200, 300 and 400.")
    internet = Internet(lab)
    internet.start()

    def ping_from(sources: Collection[str]) -> None:
        for source in sources:
            internet.sources.run("ping", "-c1", "-i0.2", "-w60", "-I", source, SERVER)

    def show_rib() -> None:
        for path in internet.ask("GET", "/rib")[1]["routes"][0]["paths"]:
            print(f"  {PREFIX} by {path['peer']}, AS path {path['as_path']}, {path['state']}")

    print("Over HTTPS, AS 400 gets the paths to its prefix, and asks for round robin.")
    show_rib()
    internet.set_balancer("round-robin")
    ping_from(SOURCES)
    internet.network.wait_for_status(lambda status: status["flows"] == len(SOURCES), "the flows")
    peers = [flow["peer"] for flow in internet.ask("GET", "/flows")[1]["flows"]]
    for as_number, address in EXITS.items():
        print(f"  {peers.count(address)} networks leave by AS {as_number}")
    print("With the controller stopped, the link to AS 200 is cut.")
    with internet.network.controller_stopped():
        internet.routers[200].namespace.set_link("eth0", False)
        ping_from(SOURCES)
        print(f"  all {len(SOURCES)} networks reach {SERVER}")
    print("The controller runs again.")
    internet.wait_for_paths({300: "working"})
    show_rib()


def show_reactive(lab: Lab) -> None:
    network, tap = ServiceNetwork(lab, read_topology(BACKBONE)), Wiretap(lab)
    one, other = network.add_hosts(1, 4)
    print("examples/new_flows.py listens for new flows on examples/backbone.gml, which has loops.")
    start(network, str(EXAMPLES / "new_flows.py"), KNIT_REACTIVE="ifwd")
    one.namespace.ip(f"neighbour add {other.address} lladdr {other.mac} dev eth0")
    other.reaches(Host(other.namespace, 254))  # Its ARP request makes it known, and opens no flow.
    tap.take()
    with network.controller_stopped():
        one.namespace.run(
            "socat", "-u", "-b1", f"/dev/zero,readbytes={BURST}", f"UDP-SENDTO:{other.address}:9"
        )
    assert network.controller
    network.controller.wait_for_log("new flow")
    show_ping(one, other)
    print(
        f"A burst of {BURST} packets and a ping made {tap.take()['packet_in']} packet-ins, and these events:"
    )
    wait_until(lambda: network.controller and network.controller.log().count("new flow") > 1, "the events")
    print(*(f"  {line}" for line in network.controller.log().splitlines() if "new flow" in line), sep="\n")


def show_control_traffic(lab: Lab) -> None:
    print(plan("control-traffic", BACKBONE, "--between", "Madrid", "Berlin"))
    network, tap = ServiceNetwork(lab, read_topology(BACKBONE)), Wiretap(lab)
    hosts = network.add_hosts(1, 4)
    print("Captured on the wire, for a first ping from Madrid to Berlin:")
    for manner in "fwd", "ifwd":
        start(network, "knit.apps.reactive", KNIT_REACTIVE=manner)
        for host in hosts:
            host.namespace.ip("neighbour flush all")
        counts = tap.count_first_ping(*hosts)
        kinds = ", ".join(f"{count} {name.replace('_', '-')}" for name, count in counts.items())
        print(f"  {manner}: {counts.total()} messages ({kinds})")


def show_place(lab: Lab) -> None:
    words = "place", BACKBONE, "--chains", EXAMPLES / "chains.csv"
    print(plan(*words, "--method", "all"))
    path = save(lab.folder / "placed.json", plan(*words, "--json"))
    network = ServiceNetwork(lab, read_topology(BACKBONE))
    hosts = network.add_hosts(1, 4)
    functions = {"firewall": network.nodes[1], "nat": network.nodes[2], "cache": network.nodes[2]}
    for name, node in functions.items():
        lab.add_link(node.interface(node.add_port()), name, namespace=node.namespace)
    reflector = lab.start_switch(*(f"--port={name}" for name in functions), "--", "--no-huge")
    reflector.ofctl("add-flow", "actions=in_port")
    print(
        "That placement is installed as flows. A switch that returns each frame stands in for the functions."
    )
    start(network, "knit.apps.chains", KNIT_CHAINS=path, KNIT_CHAINS_PORTS=EXAMPLES / "chain_ports.csv")
    show_paths(network, "chains")
    show_ping(*hosts)
    for port, name in enumerate(functions, 1):
        print(f"  packets through the {name}: {reflector.port(port, 'counters')['rx_packets']}")


DEMOS: dict[str, Callable[[Lab], None]] = {
    "hydra": show_hydra,
    "l2vpn": show_l2vpn,
    "cool": show_cool,
    "reactive": show_reactive,
    "control-traffic": show_control_traffic,
    "place": show_place,
}
