"""What a service manager relies on: --check-config, notifications, reloads, and few capabilities."""

import contextlib
import shutil
import signal
import socket
import subprocess
from pathlib import Path

import pytest
from peers import Channel, flow, listen, udp
from test_startup import assert_one_line, attempt
from test_tls import keys

from knit.lab import LabError, find_program, wait_until
from knit.lab.namespace import run
from knit.lab.switch import Program

DAEMONS = {"knitd": "port = p1", "knit-agent": "iface = p1", "knit-root": "iface = p1"}


@pytest.fixture
def config(lab):
    return lab.folder / "daemon.conf"


def start(lab, program, config, text, wrapper=()):
    config.write_text(text)
    control = lab.folder / f"{program}.ctl"
    argv = [*wrapper, find_program(program), f"--config={config}", f"--ctl={control}"]
    lab.agents.append(Program(lab.spawn(argv), control))
    lab.agents[-1].wait_until_ready()
    return lab.agents[-1]


def ports(program):
    return [(port["number"], port["name"]) for port in program.ctl("show")["ports"]]


@pytest.mark.parametrize("program", DAEMONS)
def test_checking_the_options_starts_nothing_and_names_the_nearest_key(lab, config, program):
    config.write_bytes(f"{DAEMONS[program]}\r\n".encode("utf-16"))
    done = attempt(lab, program, "--check-config", f"--config={config}")
    assert (done.returncode, done.stdout, done.stderr) == (0, "the options are valid\n", "")
    for wrong, nearest in (
        ("bfd_intreval", "bfd-interval"),
        ("Protocol", "protocols"),
        ("loglevel", "log-level"),
    ):
        config.write_text(f"{DAEMONS[program]}\n{wrong} = 1")
        done = attempt(lab, program, f"--config={config}", "--check-config")
        assert_one_line(done, f"line 2: unknown key '{wrong}'", f"nearest is '{nearest}'")
        assert_one_line(attempt(lab, program, f"--{wrong}=1"), f"nearest is --{nearest}")


@pytest.mark.parametrize(
    "program, arguments, cause",
    [
        ("knitd", "--queue=9:1,max=1M", "no port 9"),
        ("knitd", "--listen=pssl:7000 --private-key=/none --certificate=/none --ca-cert=/none", "/none"),
        ("knit-root", "--listen=pssl:7000 --private-key=/none --certificate=/none --ca-cert=/none", "/none"),
    ],
)
def test_checking_finds_what_a_start_would(lab, program, arguments, cause):
    assert_one_line(attempt(lab, program, "--check-config", *arguments.split()), cause)


@pytest.mark.parametrize("program", DAEMONS)
def test_the_service_manager_hears_of_each_stage(lab, config, program):
    lab.add_link("p1", "w1")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(lab.folder / "notify"))
        manager.settimeout(60)
        wrapper = ["env", f"NOTIFY_SOCKET={lab.folder}/notify"]
        daemon = start(lab, program, config, DAEMONS[program], wrapper).daemon
        assert manager.recv(1000) == b"READY=1"
        for text, status in ("nonsense", b"A reload was refused; see the log"), (DAEMONS[program], b""):
            config.write_text(text)
            daemon.process.send_signal(signal.SIGHUP)
            assert manager.recv(1000).startswith(b"RELOADING=1\nMONOTONIC_USEC=")
            assert manager.recv(1000) == b"READY=1\nSTATUS=" + status
        assert (daemon.stop(), manager.recv(1000)) == (0, b"STOPPING=1")
    assert "the old settings stay: " in daemon.log() and "line 1: not understood" in daemon.log()


@pytest.mark.core
def test_a_reload_moves_ports_queues_and_controllers_and_disturbs_no_others(make_rig, lab, config):
    config.write_text("port = 7=tap:t7\nport = 8=tap:t8\nqueue = 3:1,max=1M\ncontroller = tcp:127.0.0.1:7001")
    rig = make_rig(f"--config={config}")
    switch, servers = rig.switch, [listen(lab, ("127.0.0.1", port)) for port in (7001, 7002)]
    rig.channel.apply(flow(2))
    switch.ctl("add-port", "20=tap:own")
    with contextlib.closing(Channel(servers[0].accept()[0])) as old:
        config.write_text(
            "port = 8=tap:t7\nport = 9=tap:t9\nqueue = 9:2,max=2M\ncontroller = tcp:127.0.0.1:7002\n"
            "listen = ptcp:7003\nfail-mode = standalone\nmax-flows = 1\nlog-level = debug"
        )
        switch.daemon.process.send_signal(signal.SIGHUP)
        switch.daemon.wait_for_log("have been reloaded")
        while old.read_bytes():
            pass
    with contextlib.closing(Channel(servers[1].accept()[0])) as new:
        new.barrier()
        rig.wires[1].send(udp())
        assert rig.wires[2].receive() == udp()
    assert ports(switch)[3:-1] == [(8, "t7"), (9, "t9"), (20, "own")]
    assert [(q["port"], q["queue"]) for q in switch.ctl("dump-queues")["queues"]] == [(9, 0), (9, 2)]
    assert "dpid:0000000000000abc" in lab.core.run("ovs-ofctl", "show", "tcp:127.0.0.1:7003")
    assert switch.ctl("show")["fail_mode"] == "standalone" and rig.channel.errors_for(flow(priority=9))
    switch.daemon.wait_for_log("debug")


WRONG = [
    ("prot = tap:x", "nearest is 'port'"),
    ("dpid = 5", "dpid has changed, which takes a restart"),
    ("controller = inband", "would start eTDP"),
    ("port = 5=absent0", "no such interface"),
    ("port = 20=tap:x", "clashes with port 20"),
    ("queue = 6:1,max=1M", "no port 6"),
    ("listen = punix:/absent/socket", "cannot listen"),
    ("listen = ptcp:7003:127.0.0.1", "Address already in use"),
    ("controller = ssl:127.0.0.1\nprivate-key = /none\ncertificate = /none\nca-cert = /none", "/none"),
    ("\n".join(f"queue = 1:{n},max=1M" for n in range(1, 70)), "queues already"),
]


def test_a_wrong_reload_changes_nothing(lab, config):
    def state():
        shown = switch.ctl("show")
        return ports(switch), shown["controllers"], shown["fail_mode"], switch.ctl("dump-queues")

    switch = start(
        lab, "knitd", config, "port = tap:t1\nport = tap:t2\nqueue = 2:1,max=1M\nlisten = ptcp:7003"
    )
    switch.ctl("add-port", "20=tap:own")
    before = state()
    for wrong, cause in WRONG:
        good = "log-level = debug\nfail-mode = standalone\nport = tap:t1\nport = 3=tap:t3\nlisten = ptcp:7003"
        config.write_text(f"{good}\nlisten = ptcp:7004\n{wrong}")
        with pytest.raises(LabError, match=f"the old settings stay.*{cause}"):
            switch.ctl("reload")
        assert state() == before, wrong
    config.unlink()
    with pytest.raises(LabError, match="cannot read"):
        switch.ctl("reload")
    assert ":7004" not in lab.core.run("ss", "-ltn") and "knitd: debug" not in switch.daemon.log()


def test_options_from_a_pipe_are_not_reloaded_as_empty(lab):
    from_pipe = ["bash", "-c", 'exec "$@" --config <(echo port = tap:t1)', "bash"]
    switch = lab.start_switch(wrapper=from_pipe)
    with pytest.raises(LabError, match="cannot be read again"):
        switch.ctl("reload")
    assert ports(switch)[0] == (1, "t1")


def test_a_reload_reads_the_certificates_again(lab, pki):
    def greets():
        argv = lab.core.wrap(["ovs-ofctl", *keys(pki, "controller"), "show", "ssl:127.0.0.1:7000"])
        return subprocess.run(argv, capture_output=True).returncode == 0

    def install(name):
        for suffix in "key", "pem":
            shutil.copy(pki / f"{name}.{suffix}", lab.folder / f"own.{suffix}")

    install("stranger")
    switch = lab.start_switch("--listen=pssl:7000", *keys(lab.folder, "own")[:2], keys(pki, "switch")[2])
    assert not greets()
    install("switch")
    switch.ctl("reload")
    assert greets()


def test_an_agent_moves_to_other_interfaces_and_keeps_its_key(lab, config):
    def neighbours():
        return sorted(port["name"] for port in peer.ctl("show")["ports"] if port["neighbour"])

    for n in 1, 2, 3:
        lab.add_link(f"p{n}", f"w{n}")
    key = lab.folder / "key"
    key.write_text("sixteen or more characters")
    peer = lab.start_agent("knit-root", "--iface=w*", f"--key-file={key}")
    agent = start(lab, "knit-agent", config, f"key-file = {key}\niface = p1\niface = p2")
    wait_until(lambda: neighbours() == ["w1", "w2"], "both links")
    config.write_text(f"key-file = {key}\niface = p3\niface = absent0")
    with pytest.raises(LabError, match="no such interface"):
        agent.ctl("reload")
    assert ports(agent) == [(1, "p1"), (2, "p2")]
    config.write_text(f"key-file = {key}\niface = p[3]\niface = 2=p2")
    agent.ctl("reload")
    assert ports(agent) == [(1, "p3"), (2, "p2")]
    wait_until(lambda: neighbours() == ["w2", "w3"], "the new link")
    key.write_text("too short")
    with pytest.raises(LabError, match="fewer than 16 characters"):
        agent.ctl("reload")


def test_a_root_moves_its_switches_to_another_controller(lab, config):
    lab.add_link("p1", "w1")
    servers = [listen(lab, ("127.0.0.1", port)) for port in (7001, 7002)]
    root = start(lab, "knit-root", config, "iface = w1\ncontroller = tcp:127.0.0.1:7001")
    lab.start_switch("--port=p1", "--controller=inband")
    with contextlib.closing(Channel(servers[0].accept()[0])) as old:
        old.barrier()
        config.write_text("iface = w1\ncontroller = tcp:127.0.0.1:7002")
        root.ctl("reload")
        with contextlib.closing(Channel(servers[1].accept()[0])) as new:
            new.barrier()


def capabilities(program):
    """Those of every thread, which must agree in all their sets."""
    masks = set()
    for thread in Path(f"/proc/{program.daemon.process.pid}/task").iterdir():
        status = dict(line.split(":\t", 1) for line in (thread / "status").read_text().splitlines())
        assert (status["NoNewPrivs"], int(status["CapAmb"], 16)) == ("1", 0)
        masks |= {status[name] for name in ("CapEff", "CapPrm", "CapBnd")}
    [mask] = masks
    names = run(["setpriv", "--list-caps"]).split()
    return {name for number, name in enumerate(names) if int(mask, 16) >> number & 1}


NETWORK = {"net_admin", "net_raw"}
SWITCH = {*NETWORK, "bpf", "ipc_lock", "dac_override"}


@pytest.mark.parametrize(
    "program, text, kept",
    [
        ("knitd", "port = p1\nprotocols = etdp\ncores = 0\nstate-dir = {}/kept", SWITCH),
        ("knitd", "port = p1\noffload = xdp", {*SWITCH, "sys_admin", "sys_ptrace"}),
        ("knit-agent", "iface = p1", {*NETWORK, "bpf", "perfmon"}),
        ("knit-agent", "iface = p1\nebpf = off", NETWORK),
        ("knit-root", "iface = p1\nebpf = off\ncontroller = unix:{}/socket", {*NETWORK, "dac_override"}),
        ("knit-root", "listen = ptcp:700", set()),
    ],
)
def test_each_daemon_keeps_only_the_capabilities_that_it_needs(lab, config, program, text, kept):
    lab.add_link("p1", "w1")
    daemon = start(lab, program, config, text.format(lab.folder))
    assert capabilities(daemon) == kept
    assert daemon.control_path.stat().st_mode & 0o777 == 0o600


def test_files_of_another_user_stay_within_reach(lab, config):
    lab.add_link("p1", "w1")
    shutil.chown(lab.folder, "nobody")
    agent = start(lab, "knit-agent", config, "iface = p1")
    agent.ctl("reload")
    assert agent.daemon.stop() == 0 and not agent.control_path.exists()
