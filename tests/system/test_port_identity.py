"""What stays the same about a port while ports, interfaces and the switch itself come and go."""

import json

import pytest
from peers import udp

from knit.lab import LabError, wait_until

LOCAL = 65534


def interfaces(lab):
    return {link["ifname"]: link for link in json.loads(lab.core.run("ip", "-json", "address"))}


def numbers(switch):
    return {port["name"]: port["number"] for port in switch.ctl("show")["ports"] if port["number"] != LOCAL}


@pytest.mark.core
def test_a_removed_ports_number_goes_only_to_the_same_device(lab):
    switch = lab.start_switch("--port=tap:a", "--port=tap:b")
    switch.ctl("del-port", "a")
    assert [switch.ctl("add-port", f"tap:{name}")["number"] for name in "ca"] == [3, 1]
    switch.ctl("del-port", "b")
    assert switch.ctl("add-port", "2=tap:d")["number"] == 2


def test_a_reload_leaves_each_port_its_number(lab):
    def list_taps(*names):
        path.write_text("".join(f"port = {name}\n" for name in names))

    path = lab.folder / "knitd.conf"
    list_taps("tap:a", "tap:b", "tap:c")
    switch = lab.start_switch(f"--config={path}")
    list_taps("tap:d", "tap:c", "4=tap:e", "tap:b")
    switch.ctl("reload")
    assert numbers(switch) == {"b": 2, "c": 3, "e": 4, "d": 5}


@pytest.mark.parametrize("kind", ["", "xdp:"])
def test_interfaces_that_swap_names_swap_ports(make_rig, kind):
    rig = make_rig(kinds=(kind, kind, ""))
    macs = [rig.switch.port(number)["mac"] for number in (1, 2)]
    renames = (f"link set {old} name {new}" for old, new in [("p1", "px"), ("p2", "p1"), ("px", "p2")])
    rig.lab.core.ip("link set p1 down", "link set p2 down", *renames, "link set p1 up", "link set p2 up")
    wait_until(lambda: [rig.switch.port(number)["mac"] for number in (2, 1)] == macs, "the ports to follow")
    rig.wires = {1: rig.open_wire(2), 2: rig.open_wire(1), 3: rig.wires[3]}
    rig.switch.add_flows("actions=all")
    assert rig.forward(udp()) == {2: [udp()], 3: [udp()]}


@pytest.mark.parametrize("spec", ["other", "xdp:other", "dpdk:net_af_packet0,iface=other"])
def test_an_interface_is_one_port_under_any_name(make_rig, spec):
    rig = make_rig()
    rig.lab.core.ip("link set p1 down", "link set p1 name other", "link set other up")
    with pytest.raises(LabError, match="is port 1 .* already"):
        rig.switch.ctl("add-port", spec)


@pytest.mark.parametrize("is_killed", [False, True])
def test_the_host_keeps_its_addresses_and_routes_across_a_restart(lab, is_killed):
    host = lab.add_host(1, "p1")
    options = "--port=p1", "--port=tap:used", "--port=tap:unused", "--local-port=br0"
    switch = lab.start_switch(*options, listen=False)
    lab.core.set_kernel_option("net/ipv6/conf/used/disable_ipv6", "0")
    lab.core.ip(
        "link set br0 mtu 1400 up",
        "address add 198.51.100.1/24 dev br0",
        "address add 2001:db8:7::1/64 dev used",
    )
    lab.core.ip("route add 203.0.113.0/24 via 198.51.100.2")
    host.namespace.ip("address add 198.51.100.2/24 dev eth0")
    before = interfaces(lab)
    switch.daemon.process.kill() if is_killed else switch.daemon.stop()
    switch.daemon.process.wait()
    assert ("unused" in interfaces(lab)) == is_killed
    switch = lab.start_switch(*options, listen=False)
    after = interfaces(lab)
    assert all(after[name]["address"] == before[name]["address"] for name in ("br0", "used", "unused"))
    assert all(after[name]["ifindex"] == before[name]["ifindex"] for name in ("br0", "used"))
    assert after["br0"]["mtu"] == 1400 and "203.0.113.0" in lab.core.run("ip", "route")
    lab.core.run("ping", "-c1", "-w30", "198.51.100.2")
    switch.ctl("del-port", "used")
    assert switch.daemon.stop() == 0 and interfaces(lab).keys() & {"br0", "used", "unused"} == {"br0"}


def test_the_local_ports_address_follows_from_the_datapath_id_or_from_a_nic(lab):
    def read_address(*options):
        switch = lab.start_switch(*options)
        mac = switch.port(LOCAL)["mac"]
        assert switch.daemon.stop() == 0
        return mac

    lab.add_link("p1", "p2")
    lab.core.ip("link set p1 address 00:00:5e:00:53:02", "link set p2 address 00:00:5e:00:53:01")
    assert read_address("--dpid=1") == read_address("--dpid=1", "--port=p1") != read_address("--dpid=2")
    assert read_address("--port=xdp:p1", "--port=xdp:p2") == "00:00:5e:00:53:01"


def test_the_local_port_has_the_least_mtu_of_the_others(lab):
    def wait_for_mtu(mtu):
        wait_until(lambda: interfaces(lab)["br0"]["mtu"] == mtu, f"an MTU of {mtu}")

    lab.add_link("p1", "w1", mtu=9000)
    lab.add_link("p2", "w2", mtu=1450)
    switch = lab.start_switch("--port=p1", "--local-port=br0")
    wait_for_mtu(9000)
    switch.ctl("add-port", "p2")
    wait_for_mtu(1450)
    lab.core.ip("link set p2 mtu 2000")
    wait_for_mtu(2000)
    switch.ctl("del-port", "p2")
    wait_for_mtu(9000)


def test_a_tap_that_the_switch_did_not_make_stays_and_hundreds_of_its_own_go(lab):
    lab.core.ip("tuntap add theirs mode tap")
    switch = lab.start_switch("--port=tap:theirs", *(f"--port=tap:t{n}" for n in range(200)))
    assert switch.daemon.stop() == 0
    assert [name for name in interfaces(lab) if name.startswith(("t", "knit"))] == ["theirs"]
