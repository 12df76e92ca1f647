"""BFD over IPv6, against FRR and Linux's neighbour discovery."""

import pytest
from healing import PATIENT_BFD, wait_for_agent_port
from offloading import nic_rig
from scapy.layers.inet import UDP
from scapy.layers.inet6 import ICMPv6EchoRequest, ICMPv6ND_NA, ICMPv6ND_NS, IPv6
from scapy.layers.l2 import Ether
from test_bfd import add_router, dissect, open_wire, start_frr

from knit.lab import wait_until

PEER_MAC = "02:00:00:00:00:09"


@pytest.mark.parametrize("kind", ["", "xdp:"], ids=["linux", "af_xdp"])
def test_a_session_with_frr_comes_up_and_goes_down_when_frr_is_killed(lab, kind):
    router = add_router(lab, "2001:db8::2/64")
    switch = lab.start_switch(f"--port={kind}p1", "--bfd-address=p1=2001:db8::1,2001:db8::2", PATIENT_BFD)
    daemon, vtysh = start_frr(lab, router, "2001:db8::1 local-address 2001:db8::2")
    wait_for_agent_port(switch, 1, bfd="up")
    wait_until(lambda: "Status: up" in vtysh("show bfd peers"), "FRR's session")
    router.ip("neighbour flush dev eth0")
    wait_until(lambda: "REACHABLE" in router.ip("neighbour show 2001:db8::1"), "an advertisement")
    assert switch.ctl("agents")["drops"]["malformed"] == 0
    daemon.process.kill()
    switch.wait_for_port(1, live=False)


@pytest.mark.parametrize("mode", ["plain", "bridged"])
def test_two_agents_run_a_session_between_link_local_addresses(lab, mode):
    lab.add_link("p1", "w1")
    if mode == "bridged":
        lab.core.ip("link add br0 up type bridge", "link set p1 master br0")
    one, other = (
        lab.start_agent(
            "knit-agent", f"--iface={name}", "--protocols=etdp,hddp", f"--bfd-address=1={pair}", PATIENT_BFD
        )
        for name, pair in [("p1", "fe80::1,fe80::2"), ("w1", "fe80::2,fe80::1")]
    )
    for agent in one, other:
        wait_for_agent_port(agent, 1, bfd="up")
    assert mode == "plain" or one.ctl("agents")["bridged"][0]["ebpf"]


@pytest.mark.parametrize("offload", ["none", "xdp"])
def test_only_bfd_and_solicitations_for_its_own_address_are_taken_from_the_data(lab, offload):
    def solicit(target, source="2001:db8::2"):
        headers = Ether(src=PEER_MAC, dst="33:33:ff:00:00:01") / IPv6(
            src=source, dst="ff02::1:ff00:1", hlim=255
        )
        return bytes(headers / ICMPv6ND_NS(tgt=target))

    def receive(layer):
        while layer not in (frame := Ether(near.receive())):
            pass
        return frame

    for number in 1, 2:
        lab.add_link(f"p{number}", f"w{number}")
    near, far = open_wire(lab, "w1"), open_wire(lab, "w2")
    switch = lab.start_switch(
        "--port=p1", "--port=p2", "--bfd-address=1=2001:db8::1,2001:db8::2", f"--offload={offload}"
    )
    switch.add_flows("in_port=1,actions=output:2")
    asking = receive(ICMPv6ND_NS)
    to_port = Ether(src=PEER_MAC, dst=asking.src) / IPv6(src="2001:db8::2", dst="2001:db8::1", hlim=255)
    near.send(solicit("2001:db8::1"))
    answer = receive(ICMPv6ND_NA)
    near.send(solicit("2001:db8::1", source="::"))
    defence = receive(ICMPv6ND_NA)
    near.send(
        to_port
        / UDP(sport=49152, dport=3784)
        / bytes.fromhex("204003180000000700000000" + "03938700" * 2 + "00000000")
    )
    wait_for_agent_port(switch, 1, bfd="init")
    data = [solicit("2001:db8:1::1"), bytes(to_port / ICMPv6EchoRequest()), bytes(to_port / UDP(dport=3785))]
    while (control := receive(UDP)).dst != PEER_MAC:
        pass
    fields = ["ipv6.dst", "ipv6.hlim", "icmpv6.checksum.status", "icmpv6.nd.na.flag.s", "udp.checksum.status"]
    assert dissect(lab, [asking, answer, defence, control], *fields) == [
        ["ff02::1:ff00:2", "255", "1", "", ""],
        ["2001:db8::2", "255", "1", "1", ""],
        ["ff02::1", "255", "1", "0", ""],
        ["2001:db8::2", "255", "", "", "1"],
    ]
    near.send(*data)
    assert sorted(far.receive() for _ in data) == sorted(data)


def test_a_nic_leaves_bfd_and_neighbour_discovery_to_software(lab):
    rig = nic_rig(lab, "--port=4=tap:router", "--bfd-address=4=2001:db8::1,2001:db8::2", PATIENT_BFD)
    rig.add_flows("in_port=2,actions=3")
    headers = Ether(src=PEER_MAC, dst="02:00:00:00:00:08") / IPv6(
        src="2001:db8::8", dst="2001:db8::9", hlim=255
    )
    other, *reserved = (bytes(headers / each) for each in (UDP(dport=7), UDP(dport=3784), ICMPv6ND_NS()))
    assert rig.forward_offloaded(other, port=2)[3] == [other]
    assert rig.forward_in_software(*reserved, port=2)[3] == reserved
