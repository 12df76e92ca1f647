"""A made-up /sys, /proc and /dev in a folder, for knitctl doctor --root."""

import json
import os
import subprocess

from knit.lab.switch import find_program

CPUS = "sys/devices/system/cpu"
ALL_CAPABILITIES = (1 << 41) - 1
ROUTE_HEADING = "Iface\tDestination\tGateway \tFlags\tRefCnt\tUse\tMetric\tMask\t\tMTU\tWindow\tIRTT\n"


class Machine:
    """Starts as a well-kept server without NICs. CPUs 0-3 and their SMT siblings 8-11 are on node 0, and the
    rest on node 1. Cores 2 and 3 are isolated."""

    def __init__(self, root):
        self.root = root
        self.write(f"{CPUS}/online", "0-15")
        self.isolate("2-3,10-11")
        for cpu in range(16):
            self.write(f"{CPUS}/cpu{cpu}/topology/thread_siblings_list", f"{cpu % 8},{cpu % 8 + 8}")
        self.set_hugepages(512, 512)
        self.set_user(0, ALL_CAPABILITIES)
        self.write("proc/self/limits", "Max locked memory         8388608              8388608     bytes")
        self.write("proc/interrupts", "  0:   36   IR-IO-APIC    2-edge      timer")
        self.write("proc/net/route", ROUTE_HEADING)
        for path in "sys/firmware/acpi/tables/DMAR", "dev/net/tun", "etc/default/grub.d/other.cfg", "run/x":
            self.write(path)

    def write(self, path, text=""):
        (self.root / path).parent.mkdir(parents=True, exist_ok=True)
        (self.root / path).write_text(f"{text}\n")

    def remove(self, path):
        (self.root / path).unlink()

    def link(self, path, target):
        (self.root / path).parent.mkdir(parents=True, exist_ok=True)
        (self.root / path).symlink_to(target)

    def isolate(self, cpus):
        for name in "isolated", "nohz_full":
            self.write(f"{CPUS}/{name}", cpus)

    def set_user(self, user, capabilities, bound=ALL_CAPABILITIES):
        ids = "\t".join([str(user)] * 4)
        lines = [f"Uid:\t{ids}", f"Gid:\t{ids}", f"CapEff:\t{capabilities:016x}", f"CapBnd:\t{bound:016x}"]
        self.write("proc/self/status", "\n".join(["Name:\tknitctl", *lines]))

    def set_hugepages(self, *by_node, used=0):
        """Pages of 2 MiB. Those that are used are on node 0."""
        pools = [
            (f"sys/devices/system/node/node{n}", count, used * (n == 0)) for n, count in enumerate(by_node)
        ]
        for folder, count, taken in [*pools, ("sys/kernel/mm", sum(by_node), used)]:
            for size, total, free in (2048, count, count - taken), (1048576, 0, 0):
                self.write(f"{folder}/hugepages/hugepages-{size}kB/nr_hugepages", total)
                self.write(f"{folder}/hugepages/hugepages-{size}kB/free_hugepages", free)

    def add_device(self, address, driver, group=None, interface=None, node=0, kind=0x020000, vendor=0x8086):
        folder = f"sys/bus/pci/devices/{address}"
        self.write(f"{folder}/class", f"{kind:#08x}")
        self.write(f"{folder}/vendor", f"{vendor:#06x}")
        self.write(f"{folder}/numa_node", node)
        self.write(f"{folder}/local_cpulist", "4-7,12-15" if node == 1 else "0-3,8-11")
        if driver:
            self.link(f"{folder}/driver", f"../../../bus/pci/drivers/{driver}")
        if group is not None:
            self.link(f"{folder}/iommu_group", f"../../../kernel/iommu_groups/{group}")
            self.write(f"sys/kernel/iommu_groups/{group}/devices/{address}")
            self.write(f"dev/vfio/{group}")
        if interface:
            self.write(f"{folder}/{'virtio3/' * (driver == 'virtio-pci')}net/{interface}/mtu", 1500)
            self.add_interface(interface)

    def add_interface(self, name, is_up=False, lower=None):
        self.write(f"sys/class/net/{name}/flags", "0x1003" if is_up else "0x1002")
        if lower:
            self.link(f"sys/class/net/{lower}/upper_{name}", f"../{name}")

    def add_route(self, interface, destination="00000000", mask="00000000"):
        line = f"{interface}\t{destination}\t010200C0\t0003\t0\t0\t0\t{mask}\t0\t0\t0"
        self.write("proc/net/route", (self.root / "proc/net/route").read_text() + line)

    def add_ipv6_route(self, interface, start, length):
        nothing = "0" * 32
        counts = "00000100 00000001 00000000 00000001"
        line = f"{start.ljust(32, '0')} {length:02x} {nothing} 00 {nothing} {counts} {interface:>8}"
        self.write("proc/net/ipv6_route", line)

    def run_doctor(self, *words, user=None):
        # By its descriptor, since another user may not reach the build or the folder.
        program, root = os.open(find_program("knitctl"), os.O_RDONLY), os.open(self.root, os.O_RDONLY)
        argv = [f"/proc/self/fd/{program}", "doctor", f"--root=/proc/self/fd/{root}", *words]
        try:
            return subprocess.run(
                argv, capture_output=True, text=True, errors="replace", user=user, pass_fds=[program, root]
            )
        finally:
            os.close(program)
            os.close(root)

    def examine(self, *words, user=None):
        """The findings that are not ok."""
        done = self.run_doctor("--json", *words, user=user)
        report = json.loads(done.stdout)
        verdicts = [finding["verdict"] for finding in report["findings"]]
        assert (report["faults"], report["advice"]) == (verdicts.count("fault"), verdicts.count("advice"))
        assert done.returncode == ("fault" in verdicts) and "Sanitizer" not in done.stderr, done.stderr
        return [finding for finding in report["findings"] if finding["verdict"] != "ok"]
