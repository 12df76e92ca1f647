"""Options, the configuration file, errors at start, and rest."""

import json
import re
import socket
import subprocess
from pathlib import Path

import pytest

from knit.lab import find_program, wait_until

HIDING_HUGEPAGES = ["unshare", "--mount", "sh", "-c", 'mount -t tmpfs none /sys/kernel/mm && exec "$@"', "sh"]
CONFIG = """\
# A switch with two taps
[knitd]
dpid = 0x2A
port = 7=tap:first   ; numbered
port = tap:zweiter-ü

    Fail-Mode = Standalone  # indented
local-port = "none"
"""


def attempt(lab, program, *arguments, wrapper=()):
    argv = lab.core.wrap([*wrapper, find_program(program), *arguments])
    return subprocess.run(argv, capture_output=True, text=True, timeout=60)


def assert_one_line(done, *words):
    [line] = done.stderr.splitlines()
    assert done.returncode in (1, 2) and done.stdout == ""
    assert "; " in line, "the line gives no remedy"
    assert all(word in line for word in words), line


@pytest.mark.parametrize(
    "arguments, cause",
    [
        ("--prot eth0", "unknown option '--prot'"),
        ("eth0", "unknown option 'eth0'"),
        ("--dpid", "--dpid needs a value"),
        ("--dpid xyz", "not a datapath ID"),
        ("--dpid 10000000000000000", "not a datapath ID"),
        ("--port absent0", "port 1 (absent0): there is no such interface"),
        ("--port xdp:absent0", "there is no such interface"),
        ("--port lo", "not an Ethernet interface"),
        ("--port tap:lo", "another kind has that name"),
        ("--port 0=tap:a", "port number"),
        ("--port 65280=tap:a", "from 1 to 65279"),
        ("--port 1=tap:a --port 1=tap:b", "number 1 is given twice"),
        ("--port tap:a --port tap:a", "a is given twice"),
        ("--port tap:a-name-that-is-too-long", "cannot name an interface"),
        ("--port vm:a", "no kind of port"),
        ("--port dpdk:", "needs a device"),
        ("--port dpdk:net_nothing0", "DPDK cannot use the device"),
        ("--port dpdk:net_pcap0,rx_pcap=/absent.pcap", "No such file"),
        ("--port dpdk:net_null0 --port dpdk:net_null0", "another port has this device"),
        ("--port dpdk:ffff:ff:1f.7", "no PCI device ffff:ff:1f.7"),
        ("--controller 127.0.0.1", "not a target"),
        ("--controller in-band", "write inband"),
        ("--controller INBAND:ssl", "write inband"),
        ("--controller tcp:127.0.0.1:99999", "TCP port"),
        ("--controller tcp:::1", "[brackets]"),
        ("--controller tcp:300.1.1.1", "not an IP address"),
        ("--controller ssl:127.0.0.1", "need keys"),
        (
            "--listen pssl:7000 --private-key /none --certificate /none --ca-cert /none",
            "/none as the private key",
        ),
        ("--openflow 1.3,1.6", "not a list of versions"),
        ("--queue 1:1,max=fast", "not a rate"),
        ("--queue 1:1,min=2M,max=1M", "min is above max"),
        ("--queue 9:1,max=1M", "no port 9"),
        ("--listen tcp:127.0.0.1", "connects rather than listens"),
        ("--listen ptcp:7000 --listen ptcp:7000:127.0.0.1", "Address already in use"),
        ("--listen punix:/absent/socket", "create its directory"),
        ("--ctl /absent/socket", "create its directory"),
        ("--fail-mode open", "not a fail mode"),
        ("--offload tc", "use xdp, rte_flow or none"),
        ("--offload-limit 9", "add --offload"),
        ("--offload xdp --offload-limit 0", "--offload-limit"),
        ("--cores 3-1", "not a list of CPUs"),
        ("--cores 1000", "CPU 1000 is not available"),
        ("--mbufs 10", "too few"),
        ("--mbufs -1", "give a number"),
        ("--mbufs 900000 -- --no-huge -m 32", "cannot allocate 900000 mbufs"),
        ("--config /absent.conf", "cannot read /absent.conf"),
        ("-- --no-such-option", "check the options after --"),
        ("-- stray", "'stray' is not an option"),
    ],
)
def test_a_bad_start_gives_one_line_with_cause_and_remedy(lab, arguments, cause):
    assert_one_line(attempt(lab, "knitd", *arguments.split()), cause)


def test_missing_privileges_are_named(lab):
    lab.add_link("p1", "p2")
    without = ["setpriv", "--bounding-set=-net_raw", "--inh-caps=-net_raw"]
    assert_one_line(attempt(lab, "knitd", "--port=p1", wrapper=without), "CAP_NET_RAW")


def test_missing_privileges_for_xdp_are_named(lab):
    without = ["setpriv", "--bounding-set=-bpf,-sys_admin", "--inh-caps=-bpf,-sys_admin"]
    assert_one_line(attempt(lab, "knitd", "--offload=xdp", wrapper=without), "CAP_BPF")


def test_a_users_text_cannot_forge_a_log_line(lab):
    assert_one_line(attempt(lab, "knitd", "--fail-mode=a\nknitd: info: %s"), r"'a\x0aknitd: info: %s'")


@pytest.mark.parametrize(
    "encoding, line_end", [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-16-be", "\r")]
)
def test_the_configuration_file_means_the_same_however_it_is_saved(lab, encoding, line_end):
    path = lab.folder / "knitd.conf"
    path.write_bytes(CONFIG.replace("\n", line_end).encode(encoding))
    shown = lab.start_switch("--config", str(path)).ctl("show")
    assert (shown["dpid"], shown["fail_mode"]) == ("000000000000002a", "standalone")
    assert [(port["number"], port["name"]) for port in shown["ports"]] == [(1, "zweiter-ü"), (7, "first")]


@pytest.mark.core
def test_the_command_line_overrides_and_adds_to_the_file(lab):
    path = lab.folder / "knitd.conf"
    path.write_text(CONFIG)
    shown = lab.start_switch("--dpid=5", "--port=tap:third", f"--config={path}").ctl("show")
    assert (shown["dpid"], len(shown["ports"])) == ("0000000000000005", 3)


@pytest.mark.parametrize(
    "line, cause",
    [
        (b"prot = eth0", "line 2: unknown key 'prot'"),
        (b"port eth0", "line 2: not understood"),
        (b"dpid = xyz", "line 2: dpid: 'xyz'"),
        (b"[other]\ndpid = 1", "line 3: unknown section"),
        (b"\0port = eth0", "not a text file"),
    ],
)
def test_a_wrong_line_in_the_file_is_named(lab, line, cause):
    path = lab.folder / "knitd.conf"
    path.write_bytes(b"dpid = 1\n" + line)
    assert_one_line(attempt(lab, "knitd", f"--config={path}"), cause)


@pytest.mark.core
def test_it_starts_and_forwards_without_hugepages(lab):
    one, other = lab.add_host(1, "p1"), lab.add_host(2, "p2")
    switch = lab.start_switch("--port=p1", "--port=p2", listen=False, wrapper=HIDING_HUGEPAGES)
    one.wait_to_reach(other)
    shown = switch.ctl("show")
    assert not shown["hugepages"]
    assert shown["dpid"] == "0000" + shown["ports"][0]["mac"].replace(":", "")


def test_it_uses_hugepages_where_there_are_any(lab):
    free = Path("/sys/kernel/mm/hugepages/hugepages-2048kB/free_hugepages")
    if not free.exists() or int(free.read_text()) < 64:
        pytest.skip("this machine has no free hugepages")
    assert lab.start_switch().ctl("show")["hugepages"]


def test_an_idle_switch_blocks_until_something_happens(lab):
    one, other = lab.add_host(1, "p1"), lab.add_host(2, "p2")
    switch = lab.start_switch("--port=p1", "--port=xdp:p2", "--port=tap:t3")
    switch.add_flows("actions=NORMAL")
    one.wait_to_reach(other)
    threads = list(Path(f"/proc/{switch.daemon.process.pid}/task").iterdir())

    def waits_without_a_timeout(thread):
        """epoll_wait's fourth argument is its time-out."""
        timeout = "".join((thread / "syscall").read_text().split()[4:5])
        return timeout.endswith("ffffffff") and re.search("epoll|ep_poll", (thread / "wchan").read_text())

    assert len(threads) >= 2
    wait_until(lambda: all(map(waits_without_a_timeout, threads)), "every thread to sleep")


def test_sockets_are_private_and_a_dead_switchs_are_taken_over(lab):
    path = lab.folder / "openflow"
    first = lab.start_switch(f"--listen=punix:{path}")
    assert [file.stat().st_mode & 0o777 for file in (path, first.control_path)] == [0o600, 0o600]
    assert_one_line(attempt(lab, "knitd", f"--listen=punix:{path}"), "Address already in use")
    first.daemon.process.kill()
    first.daemon.process.wait()
    assert lab.start_switch(f"--listen=punix:{path}").daemon.stop() == 0
    assert not path.exists()


def test_a_file_is_never_replaced_by_a_socket(lab):
    path = lab.folder / "notes"
    path.write_text("precious")
    assert_one_line(attempt(lab, "knitd", f"--ctl={path}"), "cannot listen")
    assert path.read_text() == "precious"


def test_knitctl_finds_the_only_switch_and_prints_tables(lab):
    private_run = 'mount -t tmpfs none /run && exec "$@"'
    daemon = lab.spawn(
        ["unshare", "--mount", "sh", "-c", private_run, "sh", find_program("knitd"), "--port=tap:t1"]
    )
    daemon.wait_for_log("is ready")
    beside_it = ["nsenter", "--mount", f"--target={daemon.process.pid}"]
    lines = attempt(lab, "knitctl", "show", wrapper=beside_it).stdout.splitlines()
    heading, first = (line.split() for line in lines[lines.index("ports:") + 1 :][:2])
    assert (heading[:3], first[:3]) == (["number", "name", "kind"], ["1", "t1", "tap"])
    assert_one_line(attempt(lab, "knitctl", "shwo", wrapper=beside_it), "unknown command 'shwo'")
    assert_one_line(attempt(lab, "knitctl", "--ctl=/absent", "show"), "cannot reach /absent")


def test_the_control_socket_answers_each_line_even_a_wrong_one(rig):
    with socket.socket(socket.AF_UNIX) as client:
        client.connect(str(rig.switch.control_path))
        client.sendall(b'\xff{\n[]\n{"command": "show"}\n')
        client.shutdown(socket.SHUT_WR)
        assert [list(json.loads(line)) for line in client.makefile()] == [["error"], ["error"], ["result"]]
