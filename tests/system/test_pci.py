"""PCI NICs that QEMU emulates, under Debian's kernel. The machine is set up only as knitctl doctor says."""

import json
import random
import shlex

import pytest
from guest import Guest, GuestSwitch
from guest_image import make_image, needs_guest
from peers import udp

pytestmark = needs_guest

# Each is also the number of the switch's port. The last two share an IOMMU group.
VIRTIO, E1000E, E1000, NEIGHBOUR = 16, 24, 80, 81
NICS = {
    VIRTIO: "virtio-net-pci,disable-legacy=on,iommu_platform=on",
    E1000E: "e1000e",
    E1000: "e1000",
    NEIGHBOUR: "e1000",
}
IOMMU = "intel-iommu,intremap=on"
OPERATOR = "setpriv --reuid 1000 --regid 1000 --init-groups sh"
SIZES = [60, 61, 64, 127, 1000, 1514, 2048, 2049, 4500, 9014]


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    return make_image(tmp_path_factory)


def ports(*numbers):
    return [f"{n}=dpdk:{Guest.address(n)}" for n in numbers]


def start_switch(guest, numbers, options="", shell="sh"):
    given = " ".join(f"--port {port}" for port in ports(*numbers))
    return GuestSwitch(guest, f"--fail-mode secure {given} {options}", shell)


def examine(guest, words, shell="sh"):
    """The findings that are not ok."""
    command = shlex.join(["knitctl", "--json", "doctor", *words])
    status, output = guest.attempt(f"echo {shlex.quote(command)} | {shell} 2>/dev/null")
    report = json.loads(output)
    assert status == (report["faults"] > 0)
    return [finding for finding in report["findings"] if finding["verdict"] != "ok"]


def verdicts(findings):
    return {(finding["check"], finding["verdict"]) for finding in findings}


def apply(guest, findings, kind="commands"):
    for finding in findings:
        for command in finding[kind]:
            guest.run(command)


def assert_forwards(guest, switch, one, other):
    """Each way, enough frames to go round the rings, a few at a time so that the emulation keeps up."""
    chance = random.Random(one + other)
    for ingress, egress in (one, other), (other, one):
        switch.wait_for_port(ingress)
        switch.wait_for_port(egress)
        switch.ctl("add-flow", f"in_port={ingress},actions=output:{egress}")
        before = [switch.port(n, "counters") for n in (ingress, egress)]
        rounds = 120
        for _ in range(rounds):
            frames = [udp(payload=chance.randbytes(size - 42)) for size in SIZES]
            guest.wires[ingress].send(*frames)
            assert [guest.wires[egress].receive() for _ in frames] == frames
        for way, number, old in zip(("rx", "tx"), (ingress, egress), before):
            new = switch.port(number, "counters")
            added = [new[f"{way}_{name}"] - old[f"{way}_{name}"] for name in ("packets", "bytes", "errors")]
            assert added == [rounds * len(SIZES), rounds * sum(SIZES), 0]
    assert not any(switch.ctl("counters")["drops"].values())


def by_flow(frames):
    """Sorted by UDP port alone, so that each flow keeps its order."""
    return sorted(frames, key=lambda frame: frame[36:38])


def assert_follows_carrier(guest, switch, *numbers):
    for number in numbers:
        for up in False, True:
            guest.set_carrier(number, up)
            switch.wait_for_port(number, up)
            assert switch.port(number)["carrier"] == up


def test_from_a_fresh_machine_to_forwarding_through_vfio(lab, image):
    words = [*ports(VIRTIO, E1000E), "--cores=1"]
    guest = Guest(lab, image, NICS, IOMMU, "intel_iommu=off")
    findings = examine(guest, words)
    assert verdicts(findings) == {
        ("hugepages", "advice"),
        ("iommu", "fault"),
        ("drivers", "fault"),
        ("cores", "advice"),
    }
    with pytest.raises(AssertionError, match="DPDK cannot use the device"):
        start_switch(guest, [VIRTIO])
    apply(guest, findings)
    apply(guest, findings, "dangerous_commands")
    kernel_words = guest.run("cat /boot/cmdline")
    guest.qemu.stop()

    guest = Guest(lab, image, NICS, IOMMU, kernel_words)
    findings = examine(guest, words)
    assert verdicts(findings) == {("hugepages", "advice"), ("drivers", "fault")}
    apply(guest, findings)
    assert examine(guest, words) == []
    switch = start_switch(guest, [VIRTIO, E1000E], "--cores 1")
    assert switch.ctl("show")["hugepages"]
    assert_forwards(guest, switch, VIRTIO, E1000E)
    assert_follows_carrier(guest, switch, VIRTIO, E1000E)

    # vfio lets go of a device only once the switch has closed it.
    guest.run(f"echo {Guest.address(E1000E)} >/sys/bus/pci/drivers/vfio-pci/unbind")
    switch.wait_for_port(E1000E, live=False)
    guest.run(f"echo {Guest.address(E1000E)} >/sys/bus/pci/drivers/vfio-pci/bind")
    assert_forwards(guest, switch, VIRTIO, E1000E)

    # One more NIC, whose group has another that carries the default route.
    name = guest.run(f"ls /sys/bus/pci/devices/{Guest.address(NEIGHBOUR)}/net")
    guest.run(f"ip link set {name} up; ip address add 192.0.2.1/24 dev {name}")
    guest.run("ip route add default via 192.0.2.2")
    words = [*ports(E1000), "--cores=1"]
    shared, unbound = examine(guest, words)
    assert shared["warnings"] == [
        f"{name} carries this machine's default route; unbinding it may cut you off"
    ]
    apply(guest, [shared])
    assert name in guest.run("ip route")
    apply(guest, [shared], "dangerous_commands")
    apply(guest, [unbound])
    assert examine(guest, words) == []
    for address in Guest.address(E1000), Guest.address(E1000).removeprefix("0000:").upper():
        switch.ctl("add-port", f"{E1000}=dpdk:{address}")
        assert_forwards(guest, switch, VIRTIO, E1000)
        assert_follows_carrier(guest, switch, E1000)
        switch.ctl("del-port", str(E1000))
    switch.stop()


def test_an_ordinary_user_adds_nics_to_a_switch_without_hugepages(lab, image):
    words = ports(VIRTIO, E1000)
    # Not the e1000e, whose model in QEMU drops a frame if its buffer spans pages that lie apart.
    guest = Guest(lab, image, {n: NICS[n] for n in (VIRTIO, E1000)}, IOMMU, "intel_iommu=on")
    apply(guest, [finding for finding in examine(guest, words) if finding["verdict"] == "fault"])
    *findings, capabilities = [f for f in examine(guest, words, OPERATOR) if f["check"] == "permissions"]
    assert "CAP_IPC_LOCK" in capabilities["text"]
    apply(guest, findings)
    [shell] = capabilities["commands"]
    assert verdicts(examine(guest, words, shell)) == {("hugepages", "advice"), ("cores", "advice")}
    switch = start_switch(guest, [], shell=shell)
    assert not switch.ctl("show")["hugepages"]
    for port in words:
        switch.ctl("add-port", port)
    assert_forwards(guest, switch, VIRTIO, E1000)
    switch.stop()


def test_uio_forwards_where_there_is_no_iommu(lab, image):
    words = [*ports(VIRTIO, E1000E, E1000), "--cores=1"]
    guest = Guest(lab, image, NICS, kernel_words="isolcpus=1 nohz_full=1")
    findings = examine(guest, words)
    assert verdicts(findings) == {("hugepages", "fault"), ("iommu", "advice"), ("drivers", "fault")}
    apply(guest, findings)
    assert verdicts(examine(guest, words)) == {("iommu", "advice")}
    assert "uio_pci_generic" in guest.run(f"readlink /sys/bus/pci/devices/{Guest.address(VIRTIO)}/driver")
    *findings, capabilities = [f for f in examine(guest, words, OPERATOR) if f["check"] == "permissions"]
    apply(guest, findings)
    for shell in "sh", *capabilities["commands"]:
        switch = start_switch(guest, [VIRTIO, E1000E], "--cores 1", shell)
        assert_forwards(guest, switch, VIRTIO, E1000E)
        assert_follows_carrier(guest, switch, VIRTIO, E1000E)
        switch.ctl("add-port", *ports(E1000))
        assert_forwards(guest, switch, VIRTIO, E1000)
        switch.stop()


def test_vfio_needs_the_iommu_to_remap_interrupts(lab, image):
    guest = Guest(lab, image, NICS, "intel-iommu,intremap=off", "intel_iommu=on")
    words = ports(VIRTIO, E1000E)
    apply(guest, examine(guest, words))
    [fault] = [finding for finding in examine(guest, words) if finding["verdict"] == "fault"]
    assert "remap interrupts" in fault["text"]
    with pytest.raises(AssertionError, match="DPDK"):
        start_switch(guest, [VIRTIO, E1000E])
    apply(guest, [fault], "dangerous_commands")
    assert verdicts(examine(guest, words)) == {("cores", "advice")}
    switch = start_switch(guest, [VIRTIO, E1000E])
    assert_forwards(guest, switch, VIRTIO, E1000E)
    switch.stop()


def test_two_cores_share_a_nic_by_rss_and_keep_each_flow_in_order(lab, image):
    one, other, plain = 16, 24, 32
    with_rss = NICS[VIRTIO] + ",mq=on,rss=on,vectors=6"
    guest = Guest(lab, image, {one: with_rss, other: with_rss, plain: "e1000"}, IOMMU, "intel_iommu=on")
    apply(guest, examine(guest, ports(one, other, plain)))
    switch = start_switch(guest, [one, other, plain], "--cores 0-1")
    assert [switch.port(n)["queues"] for n in (one, other, plain)] == [2, 2, 1]
    frames = [udp(port, payload=bytes([serial]) * 100) for serial in range(6) for port in range(32)]
    for ingress, egress in (one, other), (other, one), (one, plain):
        switch.wait_for_port(egress)
        switch.ctl("add-flow", f"in_port={ingress},actions=output:{egress}")
        guest.wires[ingress].send(*frames)
        assert by_flow(guest.wires[egress].receive() for _ in frames) == by_flow(frames)
    switch.stop()
