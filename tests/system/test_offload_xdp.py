"""XDP on veths, whose peers must suit it."""

import json
import signal
import time

from offloading import CountingRig, xdp_rig
from peers import ETHER, IPV4, udp
from scapy.layers.inet import UDP
from scapy.layers.l2 import Dot1Q
from traffic import assert_connected, assert_tcp_carries

from knit.benchmarks.veth_traffic import DROPPER, running_xdp
from knit.lab import wait_until

WIRE = ["in_port=1,actions=2", "in_port=2,actions=1"]


def describe(namespace, name):
    [link] = json.loads(namespace.run("ip", "-json", "-details", "link", "show", name))
    return link.get("xdp"), link["gro_max_size"], namespace.run("ethtool", "--show-features", name)


def offload_port(switch, number):
    return switch.port(number, "offload")


def is_at_rest(switch):
    before = switch.cpu_seconds()
    time.sleep(0.05)
    return switch.cpu_seconds() == before


def start_between(lab, **settings):
    switch = lab.start_switch("--port=p1", "--port=p2", "--offload=xdp", **settings)
    switch.add_flows(*WIRE)
    return switch


def test_tcp_crosses_between_hosts_with_default_offloads_which_are_put_back_afterwards(lab):
    one, other = lab.add_host(1, "p1"), lab.add_host(2, "p2")
    before = describe(lab.core, "p1"), describe(one.namespace, "eth0")
    switch = start_between(lab)
    assert_connected(one, other)
    for host, far in (one, other), (other, one):
        host.namespace.ip(
            f"link add tunnel up type vxlan id 1 remote {far.address} dstport 4789",
            f"address add 198.51.100.{host.number}/24 dev tunnel",
        )
    assert_tcp_carries(one, other, "198.51.100.2")
    status = switch.ctl("offload")
    assert [port["mode"] for port in status["ports"][:2]] == ["native", "native"]
    assert status["packets"]["offloaded"] > 100 * status["packets"]["software"]
    assert switch.daemon.stop() == 0
    assert (describe(lab.core, "p1"), describe(one.namespace, "eth0")) == before


def test_translated_tcp_has_right_checksums_and_keeps_them_when_a_peer_is_changed_back(lab):
    one, other = lab.add_host(1, "p1"), lab.add_host(2, "p2")
    switch = start_between(lab)
    one.namespace.ip(f"neighbour add 192.0.2.9 lladdr {other.mac} dev eth0")
    switch.add_flows(
        f"priority=40000,in_port=1,tcp,nw_dst=192.0.2.9,actions=dec_ttl,mod_nw_dst:{other.address},2",
        "priority=40000,in_port=2,tcp,actions=mod_nw_src:192.0.2.9,1",
    )
    one.wait_to_reach(other)
    for feature, on, off, ability, remedy in ("tx", "on", "off", "receives", "tx off"), (
        "gro",
        "off",
        "on",
        "sends",
        "gro on",
    ):
        assert_tcp_carries(one, other, "192.0.2.9", 1 << 20)
        one.namespace.run("ethtool", "--features", "eth0", feature, on)
        switch.daemon.wait_for_log(remedy)
        assert not offload_port(switch, 1)[ability] and remedy in offload_port(switch, 1)["reason"]
        assert_tcp_carries(one, other, "192.0.2.9", 1 << 20)
        one.namespace.run("ethtool", "--features", "eth0", feature, off)
        wait_until(lambda: offload_port(switch, 1)[ability], "the port to be offloaded again")
    wait_until(lambda: is_at_rest(switch), "the switch to have read all its notices")


def test_a_peer_that_cannot_be_reached_leaves_its_port_in_software_and_says_so(lab):
    one, other = lab.add_host(1, "p1"), lab.add_host(2, "p2")
    switch = start_between(lab, wrapper=["setpriv", "--bounding-set=-sys_admin", "--inh-caps=-sys_admin"])
    assert "CAP_SYS_ADMIN" in switch.daemon.log() and "CAP_SYS_ADMIN" in offload_port(switch, 1)["reason"]
    assert_connected(one, other)
    assert switch.ctl("offload")["packets"]["offloaded"] == 0


def test_generic_mode_serves_where_the_driver_refuses_and_mixes_with_native(lab):
    """A veth refuses while its peer has more queues than it has."""
    one, other = lab.add_host(1, "p1"), lab.add_host(2, "p2")
    one.namespace.run("ethtool", "--set-channels", "eth0", "tx", "2")
    switch = start_between(lab)
    assert [offload_port(switch, number)["mode"] for number in (1, 2)] == ["generic", "native"]
    assert_connected(one, other)
    assert min(offload_port(switch, number)["rx_packets"] for number in (1, 2)) > 1000


def test_generic_mode_pushes_and_pops_tags(lab):
    rig = CountingRig(lab, "--offload=xdp")
    rig.ctl("del-port", "1")
    rig.outside.run("ethtool", "--set-channels", "w1", "tx", "2")
    rig.ctl("add-port", "1=p1")
    rig.switch.wait_for_port(1)
    assert offload_port(rig.switch, 1)["mode"] == "generic"
    rig.add_flows("dl_vlan=5,actions=pop_vlan,2", "dl_vlan=0xffff,actions=mod_vlan_vid:5,2")
    tagged = udp(ether=ETHER / Dot1Q(vlan=5))
    assert rig.forward_offloaded(udp()) == {2: [tagged]}
    assert rig.forward_offloaded(tagged) == {2: [udp()]}


def test_ports_that_xdp_cannot_have_are_named_and_forward_in_software(lab):
    one, other = lab.add_host(1, "p1"), lab.add_host(2, "p2")
    lab.add_link("under", "far")
    lab.core.ip("link add stacked link under type macvlan")
    with running_xdp(lab.core, "far", DROPPER):
        switch = lab.start_switch(
            "--port=p1", "--port=p2", "--port=far", "--port=stacked", "--port=tap:t", "--offload=xdp"
        )
        switch.add_flows(*WIRE)
        reasons = [port["reason"] for port in switch.ctl("offload")["ports"]]
        one.wait_to_reach(other)
    assert reasons[:2] == [None, None]
    for reason, expected in zip(reasons[2:], ["another XDP program", "hide VLAN tags", "not a plain Linux"]):
        assert expected in reason


def test_nothing_forwards_once_the_switch_is_killed(lab):
    one, other = lab.add_host(1, "p1"), lab.add_host(2, "p2")
    switch = start_between(lab)
    one.wait_to_reach(other)
    switch.daemon.process.send_signal(signal.SIGSTOP)
    assert one.reaches(other)
    switch.daemon.process.kill()
    switch.daemon.process.wait()
    assert describe(lab.core, "p1")[0] is None and not one.reaches(other, "-W0.1")
    start_between(lab)
    assert_connected(one, other)


def test_an_interface_that_returns_is_offloaded_again_though_its_peer_comes_up_late(lab):
    rig = xdp_rig(lab)
    rig.add_flows("priority=1,actions=2")
    lab.core.ip("link delete p2")
    wait_until(lambda: "does not send to port 2" in rig.states()[1], "the flow to leave the device")
    lab.core.ip(f"link add p2 index 998 type veth peer name w2 index 999 netns {rig.outside.name}")
    wait_until(lambda: offload_port(rig.switch, 2)["reason"] == "its peer has yet to come up", "the new port")
    rig.outside.set_link("w2", True)
    rig.wires[2] = rig.open_wire(2)
    wait_until(lambda: rig.states() == {1: "offloaded"}, "the flow to return")
    assert rig.forward_offloaded(udp()) == {2: [udp()]}


def test_what_the_program_cannot_finish_goes_up_untouched(lab):
    rig = CountingRig(lab, "--offload=xdp", mtu=9000)
    rig.add_flows(
        "actions=dec_ttl,goto_table:1",
        "table=1,udp,udp_dst=1,actions=controller,2",
        "table=1,priority=1,actions=2",
    )
    lowered = ETHER / IPV4.copy()
    lowered.ttl -= 1
    for port, size, forward in (
        (1, 50, rig.forward_in_software),
        (2, 8000, rig.forward_in_software),
        (2, 2000, rig.forward_offloaded),
    ):
        assert forward(udp(port, payload=bytes(size))) == {
            2: [bytes(lowered / UDP(sport=1111, dport=port) / bytes(size))]
        }
    assert [flow["packets"] for flow in rig.dump("dump-flows")] == [3, 1, 2]
    rig.lab.core.ip("link set p2 mtu 1500")
    long_frame = udp(payload=bytes(2000))
    wait_until(lambda: rig.wires[1].send(long_frame) or rig.drops("too_long"), "software to get such frames")


def test_a_table_with_too_many_masks_gives_them_to_the_flows_with_traffic(lab):
    rig = xdp_rig(lab)
    rig.add_flows(
        *(f"priority={mask},udp,udp_dst=0/{mask},actions={2 + mask % 2}" for mask in range(70, 0, -1))
    )
    states = rig.states()
    assert states[7] == "offloaded" and "masks" in states[6]
    assert rig.forward_offloaded(udp(0)) == {2: [udp(0)]}
    assert rig.forward_in_software(udp(0xFFFA)) == {3: [udp(0xFFFA)]}
    rig.clear()
    rig.add_flows(
        *(f"priority={n},in_port={1 + (n > 1)},udp,udp_dst=0/{n},actions=3" for n in range(70, 0, -1))
    )
    assert "masks" in rig.states()[1]
    wait_until(lambda: rig.forward(udp(0)) and rig.states()[1] == "offloaded", "the busy flow to get a mask")


def test_a_qdisc_or_an_address_of_the_hosts_takes_a_port_back_while_it_lasts(lab):
    one, other = lab.add_host(1, "p1"), lab.add_host(2, "p2")
    lab.core.ip("address add 192.0.2.9/24 dev p1")
    switch = start_between(lab)
    assert "has an address" in offload_port(switch, 1)["reason"]
    one.namespace.run("ping", "-c1", "192.0.2.9")
    lab.core.ip("address flush dev p1")
    wait_until(lambda: offload_port(switch, 1)["receives"], "the address to be missed")
    lab.core.set_silent("p2", True)
    switch.daemon.wait_for_log("has a qdisc")
    assert not one.reaches(other, "-W0.1")
    lab.core.set_silent("p2", False)
    wait_until(lambda: offload_port(switch, 2)["sends"], "the qdisc to be missed")
    one.wait_to_reach(other)


def test_an_address_is_noticed_though_its_notice_was_lost_in_a_flood_of_others(lab):
    lab.add_host(1, "p1"), lab.add_host(2, "p2")
    lab.add_link("noisy", "noisy-peer")
    switch = start_between(lab)
    wait_until(lambda: is_at_rest(switch), "the switch to have read its ports")
    assert offload_port(switch, 1)["receives"]
    switch.daemon.process.send_signal(signal.SIGSTOP)
    try:
        lab.core.ip(*(f"link set noisy mtu {1400 + n % 2}" for n in range(3000)))
        lab.core.ip("address add 192.0.2.9/24 dev p1")
    finally:
        switch.daemon.process.send_signal(signal.SIGCONT)
    switch.daemon.wait_for_log("has an address")
