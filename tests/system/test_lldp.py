"""LLDP against lldpd, the sensors in a neighbour table, and both on HDDP's map."""

import json
import time

import pytest
from healing import PATIENT_BFD
from offloading import xdp_rig
from peers import Wire, udp
from scapy.contrib import lldp
from scapy.layers.l2 import Ether
from scraping import PORT, wait_for_metric

from knit.lab import LabError, find_program, wait_until
from knit.lab.namespace import run

GROUP = "01:80:c2:00:00:0e"
ROOT, GATEWAY, BOX = (f"00:00:00:00:00:0{number}" for number in (1, 2, 3))
PRINTER = "02:00:00:00:77:01"


class Lldpd:
    def __init__(self, lab, namespace, name, interface="eth0"):
        # Debian's lldpcli runs as lldpd's own user.
        folder = lab.folder / name
        folder.mkdir()
        lab.folder.chmod(0o711)
        self.socket = str(folder / "socket")
        (folder / "lldpd.conf").write_text(
            f"configure system hostname {name}\nconfigure lldp tx-interval 1\n"
        )
        files = ["-u", self.socket, "-p", f"{folder}/pid", "-O", f"{folder}/lldpd.conf"]
        self.daemon = lab.spawn(["lldpd", "-d", "-I", interface, *files], namespace)
        self.daemon.wait_for_log("resume operations")

    def neighbours(self):
        [shown] = json.loads(run(["lldpcli", "-u", self.socket, "-f", "json0", "show", "neighbors"]))["lldp"]
        return shown.get("interface", [])


def announcement(chassis=PRINTER, ttl=3600, name=None):
    subtype, chassis = (7, chassis) if isinstance(chassis, bytes) else (4, chassis)
    frame = Ether(src="02:00:00:00:77:ff", dst=GROUP) / lldp.LLDPDUChassisID(subtype=subtype, id=chassis)
    frame = frame / lldp.LLDPDUPortID(subtype=5, id=b"lan") / lldp.LLDPDUTimeToLive(ttl=ttl)
    return bytes(
        (frame / lldp.LLDPDUSystemName(system_name=name) if name else frame) / lldp.LLDPDUEndOfLLDPDU()
    )


def wait_for_carrier(program):
    wait_until(lambda: program.port(1, "agents")["state"] != "dead", "the agent to see the carrier")


def wait_for_attached(program, *ids):
    def listed():
        status = program.ctl("agents")
        return status if [device["id"] for device in status["attached"]] == list(ids) else None

    return wait_until(listed, f"the attached devices to be {ids}")["attached"]


def wait_for_lldp_drops(program, reason, count):
    wait_until(lambda: program.ctl("agents")["lldp"]["drops"][reason] == count, f"{count} {reason} frames")


@pytest.mark.parametrize(
    "program, capability", [("knitd", "Bridge"), ("knit-agent", "Station"), ("knit-root", "Station")]
)
def test_lldpd_and_each_program_see_each_other(lab, program, capability):
    host = lab.add_host(1, "p1")
    lab.core.ip("address add 192.0.2.1/24 dev p1")
    lldpd = Lldpd(lab, host.namespace, "printer")
    options = ["--protocols=lldp", f"--id={BOX}"]
    if program == "knitd":
        node = lab.start_switch("--port=p1", *options)
    else:
        node = lab.start_agent(program, "--iface=p1", *options)

    [device] = wait_for_attached(node, host.mac)
    assert abs(device.pop("last_seen_ms") / 1000 - time.time()) < 3600
    assert host.address in device.pop("addresses") and device.pop("kind") in ("host", "gateway")
    assert device == {"port": 1, "id": host.mac, "found_by": "lldp", "name": "printer", "port_name": "eth0"}

    def addresses():
        return [
            each["value"] for seen in lldpd.neighbours() for each in seen["chassis"][0].get("mgmt-ip", [])
        ]

    lab.core.set_kernel_option("net/ipv6/conf/p1/disable_ipv6", "0")
    lab.core.ip("address add 2001:db8::1/64 dev p1 nodad")
    wait_until(lambda: addresses() == ["192.0.2.1", "2001:db8::1"], "lldpd to learn both addresses")
    [seen] = lldpd.neighbours()
    [chassis], [port] = seen["chassis"], seen["port"]
    assert chassis["id"] == [{"type": "mac", "value": BOX}]
    assert chassis["name"] == [{"value": run(["hostname"]).strip()[:63]}]
    assert chassis["capability"] == [{"type": capability, "enabled": True}]
    assert port["id"] == [{"type": "ifname", "value": "p1"}]
    assert node.daemon.stop() == 0
    wait_until(lambda: not lldpd.neighbours(), "lldpd to forget the node before its TTL of two minutes")


def test_neighbours_come_and_go_and_are_bounded(lab):
    outside = lab.add_namespace("outside")
    lab.add_link("p1", "w1", outside)
    agent = lab.start_agent("knit-agent", "--iface=p1", "--edge=1", f"--metrics={PORT}")
    wait_for_carrier(agent)
    wire = Wire.open(lab, outside, "w1")
    wire.send(
        announcement(b"dpid:0000000000000001"), announcement()[:25], announcement(name=b"a\x1b\xc2\x9bb")
    )
    [device] = wait_for_attached(agent, PRINTER)
    assert (device["name"], device["port_name"], device["kind"]) == ("a??b", "lan", "host")
    drops = {"malformed": 1, "ignored": 1, "table_full": 0, "over_rate": 0}
    assert agent.ctl("agents")["lldp"] == {"sends": False, "sent": 0, "received": 1, "drops": drops}
    for ttl in 0, 1:
        wire.send(announcement())
        wait_for_attached(agent, PRINTER)
        wire.send(announcement(ttl=ttl))
        wait_for_attached(agent)
    wire.send(*(announcement(f"02:00:00:01:{n >> 8:02x}:{n & 255:02x}") for n in range(260)))
    scrape = wait_for_metric(lab.core, "knit_lldp_drops_total", 4, reason="table_full")
    assert scrape("knit_attached_devices", found_by="lldp") == 256
    outside.set_link("w1", False)
    wait_for_attached(agent)


def test_a_port_that_has_had_an_etdp_neighbour_ignores_lldp_until_it_loses_carrier(lab):
    outside = lab.add_namespace("outside")
    lab.add_link("p1", "w1", outside)
    agent = lab.start_agent("knit-agent", "--iface=p1", PATIENT_BFD)
    wait_for_carrier(agent)
    wire = Wire.open(lab, outside, "w1")
    wire.send(announcement())
    wait_for_attached(agent, PRINTER)
    root = lab.start_agent("knit-root", "--iface=w1", PATIENT_BFD, namespace=outside)
    wait_for_attached(agent)
    root.daemon.stop()
    wait_until(lambda: not agent.port(1, "agents")["neighbour"], "the neighbour to go")
    wire.send(announcement())
    wait_for_lldp_drops(agent, "ignored", 1)
    outside.set_link("w1", False)
    wait_until(lambda: agent.port(1, "agents")["state"] == "dead", "the agent to lose the port")
    outside.set_link("w1", True)
    wire = Wire.open(lab, outside, "w1")
    wait_until(lambda: wire.send(announcement()) or agent.ctl("agents")["attached"], "LLDP to count again")


@pytest.mark.parametrize("way", ["socket", "diverted", "xdp"])
def test_a_switch_forwards_the_lldp_that_it_learns_from(lab, make_rig, way):
    options = ["--protocols=etdp", "--edge=p*"]
    kinds = ["xdp:" if way == "diverted" else "", "", ""]
    rig = xdp_rig(lab, *options) if way == "xdp" else make_rig(*options, kinds=kinds)
    rig.switch.add_flows("in_port=1,actions=output:2")
    if way == "xdp":
        wait_until(lambda: rig.forward(udp()) and rig.n_offloaded(), "the flow to be offloaded")
    wait_for_carrier(rig.switch)
    rig.wires[1].send(announcement())
    assert rig.wires[2].receive() == announcement()
    wait_for_attached(rig.switch, PRINTER)
    assert rig.switch.ctl("agents")["lldp"]["received"] == 1


class Site:
    """A root, and a gateway whose bridge has a port to each of three hosts."""

    def __init__(self, lab, *options):
        self.namespace = lab.add_namespace("gateway")
        lab.add_link("r1", "up", self.namespace)
        self.hosts = [lab.add_host(n, f"lan{n}", namespace=self.namespace) for n in (1, 2, 3)]
        self.address = self.hosts[0].address.rpartition(".")[0] + ".254"
        self.namespace.ip(
            "link add br0 up address 02:00:00:00:bb:01 type bridge",
            *(f"link set lan{n} master br0" for n in (1, 2, 3)),
            f"address add {self.address}/24 dev br0",
        )
        self.gateway = lab.start_agent(
            *(
                "knit-agent",
                f"--id={GATEWAY}",
                "--device-type=gateway",
                "--iface=9=up",
                "--iface=br0",
                *options,
            ),
            namespace=self.namespace,
        )
        self.root = lab.start_agent(
            "knit-root", f"--id={ROOT}", "--iface=r*", "--protocols=hddp,lldp", "--period=200"
        )

    def wait_for_map(self, *ids):
        def whole():
            mapped = self.root.ctl("topology")
            return mapped if {node["id"] for node in mapped["nodes"]} == {ROOT, GATEWAY, *ids} else None

        mapped = wait_until(whole, f"the map to have {ids}")
        return {node["id"]: node for node in mapped["nodes"]}, {
            link["target"]: link for link in mapped["links"]
        }


def test_a_gateway_puts_its_lldp_neighbours_on_the_map_and_its_own_lldpd_still_hears_them(lab):
    site = Site(lab, "--protocols=hddp,lldp")
    printer, box, _ = site.hosts
    beside_root = lab.add_host(4, "r2")
    own = Lldpd(lab, site.namespace, "gateway", "lan1")
    far = Lldpd(lab, printer.namespace, "printer")
    Lldpd(lab, beside_root.namespace, "camera")
    Lldpd(lab, box.namespace, "box")
    site.wait_for_map(printer.mac, box.mac, beside_root.mac)
    # Its agent has another ID than its lldpd.
    lab.start_agent("knit-agent", "--protocols=hddp", f"--id={BOX}", namespace=box.namespace)
    nodes, links = site.wait_for_map(printer.mac, BOX, beside_root.mac)
    assert (nodes[printer.mac]["name"], nodes[printer.mac]["found_by"]) == ("printer", "lldp")
    assert printer.address in nodes[printer.mac]["addresses"] and "found_by" not in nodes[GATEWAY]
    assert (nodes[GATEWAY]["addresses"], nodes[BOX]["addresses"]) == ([site.address], [box.address])
    names = {key: (link["source_port_name"], link["target_port_name"]) for key, link in links.items()}
    assert names == {
        GATEWAY: ("r1", "up"),
        BOX: ("lan2", "eth0"),
        printer.mac: ("lan1", "eth0"),
        beside_root.mac: ("r2", "eth0"),
    }
    assert links[printer.mac]["target_port"] == 0
    first_seen = nodes[printer.mac]["last_seen_ms"]
    wait_until(
        lambda: site.wait_for_map(*nodes)[0][printer.mac]["last_seen_ms"] > first_seen + 500, "a later sight"
    )
    wait_until(own.neighbours, "the gateway's lldpd to hear the printer")
    far.daemon.stop()
    site.wait_for_map(BOX, beside_root.mac)


def test_sensors_are_merged_placed_and_removed(lab):
    site = Site(lab, "--protocols=hddp", "--sensors=lan[12]")
    one, two, _ = site.hosts
    site.namespace.set_kernel_option("net/ipv6/conf/br0/disable_ipv6", "0")
    for host in site.hosts:
        site.namespace.run("ping", "-c1", "-w30", host.address)
    site.namespace.ip(f"neighbour add 2001:db8::1 lladdr {one.mac} dev br0")
    both = [one.address, "2001:db8::1"]
    wait_until(lambda: site.wait_for_map(one.mac, two.mac)[0][one.mac]["addresses"] == both, "both addresses")
    nodes, links = site.wait_for_map(one.mac, two.mac)
    assert (nodes[two.mac]["kind"], nodes[two.mac]["found_by"]) == ("sensor", "neighbour-table")
    assert abs(nodes[two.mac]["last_seen_ms"] / 1000 - time.time()) < 3600
    assert [links[host.mac]["source_port_name"] for host in (one, two)] == ["lan1", "lan2"]
    # The bridge forgets the first, which stays. The second fails.
    site.namespace.run("bridge", "fdb", "delete", one.mac, "dev", "lan1", "master")
    site.namespace.ip(f"neighbour replace {two.address} dev br0 nud failed")
    site.wait_for_map(one.mac)
    site.namespace.run("bridge", "fdb", "replace", one.mac, "dev", "lan3", "master", "static")
    site.wait_for_map()


def test_more_sensors_than_a_node_keeps_are_named_in_the_log_and_the_rest_are_mapped(lab):
    site = Site(lab, "--protocols=hddp", "--sensors=br0")
    macs = [f"02:00:00:02:{n >> 8:02x}:{n & 255:02x}" for n in range(1030)]
    with site.gateway.daemon.paused():
        site.namespace.run(
            "bridge", "-batch", "-", stdin="".join(f"fdb add {mac} dev lan1 master static\n" for mac in macs)
        )
        site.namespace.ip(
            *(f"neighbour add 10.9.{n >> 8}.{n & 255} lladdr {mac} dev br0" for n, mac in enumerate(macs))
        )
    site.gateway.daemon.wait_for_log("at most 1024 devices")
    _, links = site.wait_for_map(*macs[:1024])
    assert links[macs[0]]["shared"]
    site.namespace.ip("neighbour flush dev br0 nud permanent")
    site.wait_for_map()


def test_a_sensor_port_must_exist():
    with pytest.raises(LabError, match="--sensors: there is no port 'b'"):
        run([find_program("knit-agent"), "--iface=a", "--sensors=b"])
