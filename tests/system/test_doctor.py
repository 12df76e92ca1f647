"""knitctl doctor on made-up machines. test_pci.py runs its commands on a kernel."""

import json
import re
import shlex
import subprocess

import pytest
from fake_machine import ALL_CAPABILITIES, CPUS, Machine

from knit.lab.namespace import run
from knit.lab.switch import find_program

NIC, OTHER = "0000:03:00.0", "0000:03:00.1"
CORES = "--cores=2-3"
NOBODY = 65534
CHECKS = ["hugepages", "iommu", "drivers", "cores", "permissions"]


def binding(address, driver="vfio-pci"):
    return [
        f"modprobe {driver}",
        f"echo {driver} > /sys/bus/pci/devices/{address}/driver_override",
        f"echo {address} > /sys/bus/pci/devices/{address}/driver/unbind",
        f"echo {address} > /sys/bus/pci/drivers_probe",
    ]


def verdicts(findings):
    return [f"{finding['verdict']} {finding['check']}" for finding in findings]


@pytest.fixture
def machine(tmp_path):
    return Machine(tmp_path / "machine")


@pytest.fixture
def ready(machine):
    machine.add_device(NIC, "vfio-pci", group=7)
    return machine


def test_a_machine_that_is_ready_passes_every_check_and_is_left_alone(ready):
    def snapshot():
        return {path: path.lstat().st_mtime_ns for path in ready.root.rglob("*")}

    before = snapshot()
    done = ready.run_doctor(NIC, CORES, "--strict")
    assert (done.returncode, done.stderr) == (0, "")
    assert list(dict.fromkeys(re.findall(r"^ok +(\w+):", done.stdout, re.M))) == CHECKS
    assert snapshot() == before


def test_it_examines_the_real_machine_without_a_daemon():
    report = json.loads(run([find_program("knitctl"), "--ctl=/nonexistent", "--json", "doctor", "lo"]))
    assert list(dict.fromkeys(finding["check"] for finding in report["findings"])) == CHECKS


def test_advice_fails_only_when_strict(ready):
    assert verdicts(ready.examine(NIC)) == ["advice cores"]
    assert ready.run_doctor(NIC, "--strict").returncode == 1


@pytest.mark.parametrize("port", [NIC, "03:00.0", f"dpdk:{NIC}", "5=dpdk:3:0.0,rxq=2"])
def test_a_nic_under_its_kernel_driver_is_handed_to_vfio(machine, port):
    machine.add_device(NIC, "ixgbe", group=7, interface="eth1")
    machine.add_route("eth10")
    machine.add_ipv6_route("eth1", "fe80", 64)
    [fault] = machine.examine(port, CORES)
    assert (fault["commands"], fault["warnings"]) == (binding(NIC), [])


def test_with_no_port_named_only_nics_that_dpdk_has_are_judged(ready):
    ready.add_device(OTHER, "ixgbe", group=8, interface="eth1")
    ready.add_device("0000:04:00.0", "vfio-pci", group=9, kind=0x030000)
    assert ready.examine() == []
    text = ready.run_doctor().stdout
    assert f"{NIC} is bound to vfio-pci" in text and "as eth1" in text and "04:00.0" not in text


def build_stack(machine):
    machine.add_interface("bond0", lower="eth1")
    machine.add_interface("bond0.7", lower="bond0")
    machine.add_route("bond0.7")


@pytest.mark.parametrize("driver", ["ixgbe", "virtio-pci"])
@pytest.mark.parametrize(
    "use, warning",
    [
        (lambda m: m.add_route("eth1"), "eth1 carries this machine's default route;"),
        (lambda m: m.add_route("eth1", "000200C0", "00FFFFFF"), "eth1 carries routes"),
        (lambda m: m.add_ipv6_route("eth1", "", 0), "default route"),
        (lambda m: m.add_ipv6_route("eth1", "20010db8", 64), "eth1 carries routes"),
        (build_stack, "default route, through bond0.7"),
        (lambda m: m.add_interface("br0", lower="eth1"), "br0 is built on eth1"),
        (lambda m: m.add_interface("eth1", is_up=True), "eth1 is up"),
        (lambda m: m.write(f"sys/bus/pci/devices/{NIC}/sriov_numvfs", 4), "4 virtual functions"),
    ],
)
def test_unbinding_a_nic_in_use_comes_with_a_warning_and_cannot_be_pasted(machine, driver, use, warning):
    machine.add_device(NIC, driver, group=7, interface="eth1")
    use(machine)
    [fault] = machine.examine(NIC, CORES)
    assert len(fault["warnings"]) == 1 and warning in fault["warnings"][0]
    assert (fault["commands"], fault["dangerous_commands"]) == (binding(NIC)[:1], binding(NIC)[1:])
    text = machine.run_doctor(NIC, CORES).stdout
    assert re.search(rf"# WARNING: .*{re.escape(warning)}.*\n( +# echo .*\n){{3}}", text)


def test_a_nic_whose_interface_is_in_another_namespace_is_not_taken_to_be_idle(machine):
    machine.add_device(NIC, "ixgbe", group=7)
    [fault] = machine.examine(NIC, CORES)
    assert "another network namespace" in fault["warnings"][0]


@pytest.mark.parametrize("address, cause", [("0000:09:00.0", "no PCI device"), (OTHER, "not a NIC")])
def test_a_mistyped_address_gets_no_command(machine, address, cause):
    machine.add_device(OTHER, "nvme", group=8, kind=0x010802)
    [fault] = machine.examine(address, CORES)
    assert cause in fault["text"] and not fault["commands"] and not fault["dangerous_commands"]


def test_an_iommu_group_must_be_free_of_the_kernel_drivers(ready):
    ready.add_device("0000:00:1c.0", "pcieport", group=7, kind=0x060400)
    ready.add_device("0000:03:00.3", None, group=7)
    assert ready.examine(NIC, CORES) == []
    ready.add_device(OTHER, "ixgbe", group=7, interface="eth1")
    ready.add_device("0000:03:00.2", "ahci", group=7, kind=0x010601)
    nic, disk = ready.examine(NIC, CORES)
    assert verdicts([nic, disk]) == ["fault iommu"] * 2
    assert nic["commands"] == binding(OTHER)
    assert "ahci" in disk["text"] and not disk["commands"] and not disk["dangerous_commands"]
    assert verdicts(ready.examine(NIC, OTHER, CORES)) == ["fault iommu", "fault drivers"]


@pytest.mark.parametrize("table, words", [("DMAR", "intel_iommu=on iommu=pt"), ("IVRS", "iommu=pt")])
def test_an_iommu_that_is_off_is_turned_on_before_anything_is_bound(machine, table, words):
    machine.remove("sys/firmware/acpi/tables/DMAR")
    machine.write(f"sys/firmware/acpi/tables/{table}")
    machine.add_device(NIC, "ixgbe", interface="eth1")
    iommu, driver = machine.examine(NIC, CORES)
    assert (iommu["verdict"], iommu["kernel_words"], driver["commands"]) == ("fault", words, [])
    assert words in iommu["commands"][0] and iommu["commands"][1] == "update-grub"
    machine.remove("etc/default/grub.d/other.cfg")
    (machine.root / "etc/default/grub.d").rmdir()
    text = machine.run_doctor(NIC, CORES).stdout
    assert f"Add {words} to the kernel's command line" in text and "grub" not in text


def test_without_an_iommu_the_driver_is_one_that_the_kernel_has(machine):
    machine.remove("sys/firmware/acpi/tables/DMAR")
    machine.add_device(NIC, "ixgbe", interface="eth1")
    findings = machine.examine(NIC, CORES)
    assert verdicts(findings) == ["advice iommu", "fault drivers"]
    assert findings[1]["commands"] == binding(NIC, "uio_pci_generic")
    machine.write("proc/sys/kernel/osrelease", "6.8.0")
    machine.write("boot/config-6.8.0", "CONFIG_VFIO=m\nCONFIG_VFIO_NOIOMMU=y")
    commands = machine.examine(NIC, CORES)[1]["commands"]
    assert commands[1].endswith("enable_unsafe_noiommu_mode") and commands[2:] == binding(NIC)


def test_no_iommu_mode_works_but_only_on_hugepages(ready, tmp_path):
    ready.write("sys/kernel/iommu_groups/7/name", "vfio-noiommu")
    ready.write("dev/vfio/noiommu-7")
    ready.remove("dev/vfio/7")
    assert verdicts(ready.examine(NIC, CORES)) == ["advice iommu"]
    (tmp_path / "conf").write_text("eal = --no-huge")
    assert verdicts(ready.examine(NIC, CORES, f"--config={tmp_path}/conf"))[0] == "fault hugepages"
    ready.set_hugepages(0, 0)
    assert verdicts(ready.examine(NIC, CORES)) == ["fault hugepages", "advice iommu"]


@pytest.mark.parametrize("kind, verdict", [("DMA-FQ", "fault"), ("identity", "advice")])
def test_uio_behind_an_iommu_gives_way_to_vfio(machine, kind, verdict):
    machine.add_device(NIC, "uio_pci_generic", group=7)
    machine.write("sys/kernel/iommu_groups/7/type", kind)
    [finding] = machine.examine(NIC, CORES)
    assert (finding["verdict"], finding["commands"]) == (verdict, binding(NIC))


def test_vfio_needs_interrupts_remapped_or_leave_to_do_without(ready):
    ready.write("proc/interrupts", "  0:   36   IO-APIC    2-edge      timer")
    [fault] = ready.examine(NIC, CORES)
    assert fault["warnings"] and fault["dangerous_commands"][0].endswith("allow_unsafe_interrupts")
    ready.write("sys/module/vfio_iommu_type1/parameters/allow_unsafe_interrupts", "Y")
    assert ready.examine(NIC, CORES) == []


def test_a_bifurcated_nic_keeps_its_driver_and_needs_no_iommu(machine):
    machine.add_device(NIC, "mlx5_core", interface="eth1", vendor=0x15B3)
    [fault] = machine.examine(NIC, CORES)
    assert fault["commands"] == ["modprobe -a ib_uverbs mlx5_ib"]
    machine.write(f"sys/bus/pci/devices/{NIC}/infiniband_verbs/uverbs0/dev")
    machine.write("dev/infiniband/uverbs0")
    assert machine.examine(NIC, CORES) == []
    machine.add_device(OTHER, "vfio-pci", group=8, vendor=0x15B3)
    [fault] = machine.examine(OTHER, CORES)
    assert fault["commands"] == [f"echo > /sys/bus/pci/devices/{OTHER}/driver_override", *binding(OTHER)[2:]]


@pytest.mark.parametrize("node, cores", [(0, CORES), (1, "--cores=6")])
def test_hugepages_are_added_on_the_node_of_the_nic_to_those_in_use(machine, node, cores):
    machine.isolate("2-3,6,10-11,14")
    machine.add_device(NIC, "vfio-pci", group=7, node=node)
    machine.set_hugepages(*([300, 512] if node == 0 else [512, 0]), used=300)
    [advice] = machine.examine(NIC, cores)
    [command] = advice["commands"]
    _, count, _, path = command.split()
    assert path == f"/sys/devices/system/node/node{node}/hugepages/hugepages-2048kB/nr_hugepages"
    machine.set_hugepages(*([int(count), 512] if node == 0 else [512, int(count)]), used=300)
    assert machine.examine(NIC, cores) == []


def test_linux_ports_need_no_hugepages_but_must_exist(machine):
    machine.set_hugepages(0, 0)
    machine.add_interface("eth1")
    assert machine.examine("eth1", "tap:new", "dpdk:net_null0") == []
    assert verdicts(machine.examine("xdp:eth2")) == ["fault drivers"]
    machine.remove("dev/net/tun")
    assert verdicts(machine.examine("eth1")) == ["advice drivers"]
    assert verdicts(machine.examine("tap:new")) == ["fault drivers"]


@pytest.mark.parametrize(
    "cores, verdict, text, words",
    [
        ("16-17", "fault", "CPU 16-17 is not online", None),
        ("2,10", "advice", "CPUs 2,10 are SMT siblings", None),
        ("8", "advice", "CPU 0", None),
        ("1-2", "advice", "on CPU 1,9,", "isolcpus=1-3,9-11 nohz_full=1-3,9-11 rcu_nocbs=1-3,9-11"),
    ],
)
def test_cores_are_online_whole_and_isolated(ready, cores, verdict, text, words):
    [finding] = ready.examine(NIC, f"--cores={cores}")
    assert (finding["verdict"], finding["kernel_words"]) == (verdict, words) and text in finding["text"]


@pytest.mark.parametrize(
    "path, contents, text",
    [
        (f"{CPUS}/cpu3/cpufreq/scaling_governor", "powersave", f"echo performance > /{CPUS}/cpu3/"),
        (f"{CPUS}/nohz_full", "(null)", "tick interrupts CPU 2-3,10-11"),
        (f"sys/bus/pci/devices/{NIC}/local_cpulist", "3-7", "CPU 2 is not; choose among 3-7"),
        ("sys/fs/cgroup/box/cpuset.cpus.effective", "0-2", "CPU 3 is outside"),
        ("sys/kernel/mm/transparent_hugepage/enabled", "always madvise [never]", "echo madvise >"),
    ],
)
def test_what_hinders_polling_is_named(ready, path, contents, text):
    ready.write("proc/self/cgroup", "0::/box")
    ready.write(path, contents)
    assert len(ready.examine(NIC, CORES)) == 1
    assert text in ready.run_doctor(NIC, CORES).stdout


def test_an_ordinary_user_is_given_the_group_and_only_the_capabilities_needed(ready):
    ready.set_user(NOBODY, 0)
    group, folder, capabilities = ready.examine(NIC, CORES, user=NOBODY)
    assert group["commands"] == [f"chown {NOBODY} /dev/vfio/7", "chmod u+rw /dev/vfio/7"]
    assert (folder["verdict"], folder["commands"]) == ("advice", [f"install -d -o {NOBODY} /run/knit"])
    assert capabilities["verdict"] == "fault"
    assert "--ambient-caps +net_admin,+ipc_lock " in capabilities["commands"][0]
    ready.write("proc/self/limits", "Max locked memory         unlimited            unlimited   bytes")
    assert verdicts(ready.examine(NIC, CORES)) == ["advice permissions"]


def test_root_in_a_container_is_told_what_the_container_lacks(machine):
    without_net_raw = ALL_CAPABILITIES & ~(1 << 13)
    machine.set_user(0, without_net_raw, without_net_raw)
    machine.add_interface("eth1")
    [fault] = machine.examine("eth1")
    assert re.findall(r"CAP_\w+", fault["text"]) == ["CAP_NET_RAW"] and not fault["commands"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_ports_cores_and_memory_come_from_the_file_of_knitd(ready, tmp_path, encoding):
    lines = [
        "[knitd]",
        "dpid = 2a",
        f"Port = '1=dpdk:{NIC}' # uplink",
        "cores = 16",
        "eal = --socket-mem 64,2048",
    ]
    (tmp_path / "conf").write_bytes("\r\n".join(lines).encode(encoding))
    memory, cores = ready.examine(f"--config={tmp_path}/conf")
    assert verdicts([memory, cores]) == ["fault hugepages", "fault cores"]
    assert "on NUMA node 1, and the switch needs 2048" in memory["text"]
    assert verdicts(ready.examine(f"--config={tmp_path}/conf", CORES, OTHER))[1:] == ["fault drivers"]


@pytest.mark.parametrize(
    "words, contents, cause",
    [
        (["--cores=3-1"], "", "not a list of CPUs"),
        (["0000:03:00.8"], "", "not a port"),
        (["../eth0"], "", "not a port"),
        (["--root=/nonexistent"], "", "check --root"),
        (["--config=/nonexistent"], "", "cannot read"),
        (["--count=1"], "", "does not take --count"),
        ([], "dpid = 1\ncores = all", "line 2: 'all' is not a list"),
        ([], "cores", "line 1: not understood"),
        ([], "[knit-root]\niface = eth1", "give knitd's file"),
    ],
)
def test_wrong_usage_is_told_apart_from_a_fault(machine, tmp_path, words, contents, cause):
    (tmp_path / "conf").write_text(contents)
    done = machine.run_doctor(f"--config={tmp_path}/conf", *words)
    assert (done.returncode, done.stdout) == (2, "") and cause in done.stderr


def test_text_from_the_system_stays_text(machine, tmp_path):
    odd = "$(id)'`id`;*\x1b[2J"
    machine.add_device(NIC, "ixgbe", group=7, interface="a\nid\x1b[2J\udcff")
    machine.add_interface("a\nid\x1b[2J\udcff", is_up=True)
    machine.add_device(OTHER, "mlx5_core", vendor=0x15B3)
    machine.write(f"sys/bus/pci/devices/{OTHER}/infiniband_verbs/{odd}/dev")
    machine.write(f"dev/infiniband/{odd}")
    (tmp_path / "conf").write_text(f"ctl = /run/{odd} x/knitd.ctl")
    words = [NIC, OTHER, CORES]
    _, device, _ = machine.examine(*words, user=NOBODY)
    _, folder = machine.examine(*words, f"--config={tmp_path}/conf")
    for finding, path in (device, f"/dev/infiniband/{odd}"), (folder, f"/run/{odd} x"):
        shown = subprocess.check_output(["sh", "-c", "printf '%s\\n' " + finding["commands"][0]], text=True)
        assert shown.splitlines() == shlex.split(finding["commands"][0]) and shown.endswith(f"\n{path}\n")
    text = machine.run_doctor(*words, user=NOBODY).stdout
    assert "# WARNING: a?id?[2J? is up" in text and "\x1b" not in text
