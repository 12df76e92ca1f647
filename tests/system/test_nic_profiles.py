"""Ports on the model NIC, with the restrictions of each real driver."""

import contextlib
import os
import random

import pytest
from offloading import NICS, PROFILES, broadcast, model_rig, nic_rig
from peers import ETHER, packet_out, udp
from scapy.layers.inet import IP, TCP, UDP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import Dot1AD, Dot1Q
from vhost_guest import OFFLOADS, PLAIN, Header, VhostGuest, unfinished

from knit.lab import LabError, wait_until

CPUS = sorted(os.sched_getaffinity(0))
TWO_CORES = f"--cores={CPUS[0]},{CPUS[-1]}"
needs_two_cpus = pytest.mark.skipif(len(CPUS) < 2, reason="this needs two CPUs")
every_profile = pytest.mark.parametrize("profile", PROFILES)


def limits(rig):
    return " ".join(row["limit"] for row in rig.ctl("devices")["limits"] if row["port"] == 1)


def assert_forwards(rig, port=1, to=2):
    frame = broadcast(udp())
    assert rig.forward(frame, port=port) == {to: [frame]}


@pytest.mark.core
@every_profile
def test_a_port_carries_every_frame_or_says_that_it_cannot(lab, profile):
    rig = model_rig(lab, profile=profile, mtu=9100)
    rig.add_flows("actions=2")
    tags = Dot1AD(vlan=1) / Dot1Q(vlan=2)
    for frame in udp(), udp(payload=bytes(8972)), bytes(ETHER / tags / IP() / bytes(8980)):
        assert rig.forward(broadcast(frame)) == {2: [broadcast(frame)]}
    for size in range(14, 20):
        rig.channel.apply(packet_out(udp()[:size], 2))
        assert wait_until(rig.collect, "the runt") == {2: [udp()[:size].ljust(60, b"\0")]}
    if profile == "ena":
        assert "net_ena refuses promiscuous mode" in limits(rig) and limits(rig) in rig.switch.daemon.log()
    else:
        multicast = b"\x01\x00\x5e\0\0\1" + udp()[6:]
        assert rig.forward(udp(), multicast) == {2: [udp(), multicast]}
    for live in False, True, False, True:
        rig.set_link(3, live)


@every_profile
def test_a_late_port_keeps_receiving_while_every_ring_keeps_its_mbufs(lab, profile):
    rig = model_rig(lab, "--dpdk-mtu=1500", profile=profile)
    for number in range(4, 11):
        lab.add_link(f"p{number}", f"w{number}", rig.outside)
        rig.ctl("add-port", f"{number}=dpdk:net_pcap{number},iface=p{number}")
    wire = rig.open_wire(10)
    rig.add_flows("actions=all")
    wait_until(
        lambda: wire.send(*[broadcast(udp())] * 100)
        or min(rig.counts("tx_packets")[n] for n in range(1, 10)) > 1500,
        "full rings",
    )
    assert rig.ctl("counters")["mbufs"]["shortages"] == 0
    # mlx5's pools cannot grow, so there the first ports restart with larger ones.
    assert (rig.panel.n_starts > 10) == ("larger pool" in rig.switch.daemon.log()) == (profile == "mlx5")


@every_profile
def test_running_out_of_mbufs_is_counted_logged_and_recovered_from(lab, profile):
    rig = model_rig(lab, "--dpdk-mtu=1500", profile=profile)
    rig.add_flows("actions=2")
    size = rig.ctl("counters")["mbufs"]["total"]
    rig.panel.hoards = 1
    rig.switch.daemon.wait_for_log("has run out, and cannot grow")
    rig.wires[1].send(*[broadcast(udp(9))] * 100)
    wait_until(lambda: rig.counts("rx_dropped")[1] + rig.received_on(1) == 100, "the losses to be counted")
    rig.panel.hoards = 0
    mbufs = rig.ctl("counters")["mbufs"]
    assert mbufs["shortages"] > 0 and (mbufs["total"] > size or profile == "mlx5")
    before = rig.counts("tx_packets")[2]
    wait_until(
        lambda: rig.wires[1].send(broadcast(udp())) or rig.counts("tx_packets")[2] > before, "it to forward"
    )


@pytest.mark.parametrize(
    "profile, order, words",
    [
        ("iavf", "ports_to_fail", "has been reset"),
        ("ixgbevf", "ports_to_fail", "has been reset"),
        ("ena", "ports_to_fail", "has been reset"),
        ("ena", "ports_to_fail_silently", "a fatal fault"),
        ("bnxt", "ports_to_fail", "is recovering"),
        ("mlx5", "ports_to_fail", "has been removed"),
    ],
)
@pytest.mark.parametrize("stays_away", [False, True])
def test_a_reset_or_removal_takes_the_port_down_and_brings_it_back(lab, profile, order, words, stays_away):
    rig = nic_rig(lab, profile=profile, mtu=9000)
    rig.add_flows("in_port=2,actions=3", "in_port=1,actions=2")
    states = rig.states()
    for _ in range(2):
        n_starts = rig.panel.n_starts
        rig.panel.absent_ports = 0b010 * stays_away
        setattr(rig.panel, order, 0b010)
        rig.switch.daemon.wait_for_log(words)
        if stays_away:
            wait_until(lambda: not rig.ctl("devices")["devices"][1]["driver"], "the device to go")
            assert not rig.switch.port(2)["live"]
            rig.panel.absent_ports = 0
        wait_until(lambda: rig.panel.n_starts > n_starts and rig.switch.port(2)["live"], "the port to return")
        wait_until(lambda: rig.states() == states, "the flows to be placed again")
        jumbo = broadcast(udp(payload=bytes(8000)))
        assert rig.forward(jumbo, port=2) == {3: [jumbo]}
        assert_forwards(rig)
    assert "port 2 (net_pcap1): link down" in rig.switch.daemon.log() and rig.received_on(2) == 2


@pytest.mark.parametrize(
    "profile, host, mtu, words",
    [
        ("ixgbevf", {"granted_mtu": 1500}, 1500, "net_ixgbe_vf refused an MTU of 9000, and has 1500"),
        ("iavf", {"granted_mtu": 1500}, 1500, "net_iavf refused an MTU of 9000"),
        ("virtio", {"granted_mtu": 1450}, 1450, "net_virtio allows an MTU of only 1450"),
        ("ixgbevf", {"is_untrusted": 1}, 9000, "refuses promiscuous mode, so it receives only multicasts"),
        ("iavf", {}, 9000, "trust on spoofchk off"),
        ("mlx5", {}, 9000, "--dpdk-mtu 1500"),
        pytest.param(
            "iavf", {"granted_queues": 1}, 9000, "could start only 1 of 2 queues", marks=needs_two_cpus
        ),
    ],
)
def test_a_port_does_with_less_and_names_the_limit(lab, profile, host, mtu, words):
    rig = model_rig(lab, *[TWO_CORES] * ("granted_queues" in host), profile=profile, **host)
    rig.add_flows("actions=2")
    assert words in limits(rig) and words in rig.switch.daemon.log()
    assert rig.ctl("devices")["devices"][0]["mtu"] == mtu
    assert_forwards(rig)


def test_a_port_that_would_be_deaf_is_refused(lab):
    with pytest.raises(LabError, match="port 1 .*cannot start the device"):
        model_rig(lab, profile="ixgbevf", granted_mtu=1400)


@pytest.mark.parametrize("mtu", [2018, 2019, 2023])
def test_scatter_comes_on_before_any_driver_needs_it(lab, mtu):
    rig = model_rig(lab, f"--dpdk-mtu={mtu}", profile="virtio", mtu=mtu)
    rig.add_flows("actions=2")
    frame = udp(payload=bytes(mtu - 28))
    assert rig.forward(frame) == {2: [frame]} and not limits(rig)


@every_profile
def test_the_nic_sums_and_segments_what_it_can_and_software_the_rest(lab, profile):
    path = lab.folder / "vm"
    rig = model_rig(lab, "--dpdk-mtu=1500", f"--port=4=vhost:{path}", profile=profile)
    guest = lab.cleanup.enter_context(contextlib.closing(VhostGuest(PLAIN | OFFLOADS))).connect(path)
    rig.add_flows("actions=2")
    data = random.Random(1).randbytes(64_000)
    for network, size, mss in (IP, 20_000, 1400), (IPv6, 20_000, 1400), (IP, 64_000, 1400), (IP, 3000, 100):
        frame, start, offset = unfinished(ETHER / Dot1Q() / network() / TCP(flags="PA") / data[:size])
        guest.send(frame, Header(1, 1 if network is IP else 4, 0, mss, start, offset))
        for n, at in enumerate(range(0, size, mss)):
            header = network(id=1 + n) if network is IP else network()
            tcp = TCP(flags="PA" if at + mss >= size else "A", seq=at)
            assert rig.wires[2].receive() == bytes(
                ETHER / Dot1Q() / header / tcp / data[:size][at : at + mss]
            )
    assert rig.panel.n_segmented == {"ena": 1, "bnxt": 2}.get(profile, 3)
    for packet in ETHER / IP() / UDP() / data[:1400], ETHER / IPv6() / TCP() / data[:1400]:
        frame, start, offset = unfinished(packet)
        guest.send(frame, Header(1, csum_start=start, csum_offset=offset))
        assert rig.wires[2].receive() == bytes(packet)
    assert rig.panel.n_summed == 2


@pytest.mark.parametrize("options, offloads", [([], []), (["--nic-offloads=always"], ["checksum", "tso"])])
def test_a_switch_of_nics_alone_keeps_their_fastest_path(lab, options, offloads):
    rig = model_rig(lab, "--dpdk-mtu=1500", *options, profile="i40e")
    assert rig.ctl("devices")["devices"][0]["offloads"] == offloads


@needs_two_cpus
@pytest.mark.parametrize("profile", ["ice", "ixgbevf", "virtio"])
def test_two_workers_get_a_queue_each(lab, profile):
    rig = model_rig(lab, TWO_CORES, "--dpdk-mtu=1500", profile=profile, kinds=(NICS[0], "", ""))
    assert [(row["worker"], row["queue"]) for row in rig.ctl("workers")["queues"] if row["port"] == 1] == [
        (0, 0),
        (1, 1),
    ]
    assert ("rss_hash" in rig.ctl("devices")["devices"][0]["offloads"]) == (profile != "virtio")
    rig.add_flows("actions=2")
    frames = [udp(port) for port in range(50)]
    rig.wires[1].send(*frames)
    assert sorted(rig.wires[2].receive() for _ in frames) == sorted(frames)
