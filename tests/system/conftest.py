import concurrent.futures
import contextlib
import os
import signal
import socket

import pytest
import transcript
from isolation import isolate
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser
from peers import DATAPATH, ETHER, Channel, Wire, connect, packet_out
from transcript import Relay
from wire_format import assert_well_formed

from knit.lab import Lab, Switch, wait_until
from knit.lab.namespace import Daemon, run

MARKER = bytes(ETHER)[:12] + b"\x88\xb5" + b"marker".ljust(46)


@pytest.fixture(scope="session", autouse=True)
def own_namespaces():
    """Without root, only the tests that need no lab can pass, and they need no isolation."""
    if os.geteuid() == 0:
        isolate()


@pytest.fixture(scope="session", autouse=True)
def checked_transcript(own_namespaces, tmp_path_factory):
    """Each pytest process checks what its tests exchanged. A fault shows as an error of its last test."""
    yield
    if transcript.from_switch or transcript.to_switch:
        assert_well_formed(tmp_path_factory.mktemp("wire"), transcript.from_switch, transcript.to_switch)


@pytest.fixture(scope="session", autouse=True)
def recorded_ofctl(checked_transcript, tmp_path_factory):
    """ovs-ofctl's messages join the transcript."""
    plain, path = Switch.ofctl, tmp_path_factory.mktemp("relay") / "socket"

    def ofctl(switch, *words, **options):
        path.unlink(missing_ok=True)
        server = socket.create_server(str(path), family=socket.AF_UNIX)
        with contextlib.closing(Relay(server, lambda: connect(switch.openflow_path), switch_dials=False)):
            return plain(Switch(switch.daemon, switch.control_path, path), *words, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Switch, "ofctl", ofctl)
        yield


@contextlib.contextmanager
def checked_lab():
    """Each daemon must stop cleanly, which under the sanitizers also means without a finding."""
    with Lab() as lab, pytest.MonkeyPatch.context() as patch:
        patch.setenv("STATE_DIRECTORY", str(lab.folder))  # for the nodes' default IDs
        yield lab
        programs = [*lab.switches, *lab.agents]
        running = [program.daemon for program in programs if program.daemon.process.returncode is None]
        # Together, since closing a packet socket waits for the kernel.
        with concurrent.futures.ThreadPoolExecutor(32) as pool:
            for daemon, status in zip(running, pool.map(Daemon.stop, running)):
                assert status == 0, daemon.log()
        for program in programs:
            assert program.daemon.process.returncode not in (-signal.SIGSEGV, -signal.SIGABRT)
            assert "Sanitizer" not in program.daemon.log(), program.daemon.log()


@pytest.fixture
def lab():
    with checked_lab() as made:
        yield made


@pytest.fixture(scope="session")
def pki(tmp_path_factory):
    """The authority has signed all but the stranger's certificate."""
    folder = tmp_path_factory.mktemp("pki")

    def issue(name, *options):
        request = ["openssl", "req", "-x509", "-noenc", "-newkey", "rsa:2048", "-subj", f"/CN={name}"]
        run([*request, "-keyout", f"{folder}/{name}.key", "-out", f"{folder}/{name}.pem", *options])

    issue("authority")
    issue("stranger")
    for name in "switch", "controller":
        issue(name, "-CA", f"{folder}/authority.pem", "-CAkey", f"{folder}/authority.key")
    return folder


class Rig:
    """A switch with a wire on each of ports 1 to 3, and a channel."""

    def __init__(self, lab, *options, kinds=("", "", ""), mtu=1500, program="knitd", wrapper=()):
        self.lab = lab
        self.outside = lab.add_namespace("wires")
        for n in (1, 2, 3):
            lab.add_link(f"p{n}", f"w{n}", self.outside, mtu)
        ports = [f"--port={kind}p{n}" for n, kind in enumerate(kinds, 1)]
        # On one CPU, the kernel delivers what the switch's threads send in the order that they sent it.
        one_cpu = ["taskset", "--cpu-list", str(min(os.sched_getaffinity(0)))]
        self.switch = lab.launch_switch(
            "--dpid=abc", *ports, *options, wrapper=[*wrapper, *one_cpu], program=program
        )
        self.switch.wait_until_ready()
        self.wires = {n: self.open_wire(n) for n in (1, 2, 3)}
        self.channel = self.open_channel()

    def open_channel(self, datapath=DATAPATH):
        return self.lab.cleanup.enter_context(contextlib.closing(Channel.to(self.switch, datapath=datapath)))

    def open_wire(self, number):
        self.switch.wait_for_port(number)
        return Wire.open(self.lab, self.outside, f"w{number}")

    def set_link(self, number, up):
        self.outside.ip(f"link set w{number} {'up' if up else 'down'}")
        self.switch.wait_for_port(number, up)
        if up:
            self.wires[number] = self.open_wire(number)

    def received_on(self, number):
        [counts] = self.channel.items(parser.OFPPortStatsRequest(DATAPATH, 0, number))
        return counts.rx_packets

    def collect(self):
        """The frames that have left each port that sent any. A marker, sent last, shows that all are in."""
        ports = self.channel.items(parser.OFPPortDescStatsRequest(DATAPATH))
        working = [p.port_no for p in ports if p.state & ofp.OFPPS_LIVE and not p.config & ofp.OFPPC_NO_FWD]
        self.channel.send(parser.OFPBarrierRequest(DATAPATH), packet_out(MARKER, *working))
        self.channel.expect(parser.OFPBarrierReply)
        frames = {n: list(iter(self.wires[n].receive, MARKER)) for n in working}
        return {n: sent for n, sent in frames.items() if sent}

    def after_sending(self, send, count, port=1):
        before = self.received_on(port)
        send(self.wires[port])
        wait_until(lambda: self.received_on(port) >= before + count, "the switch to receive the frames")
        return self.collect()

    def forward(self, *frames, port=1):
        return self.after_sending(lambda wire: wire.send(*frames), len(frames), port)

    def drops(self, reason):
        return self.switch.ctl("counters")["drops"][reason]

    def flows(self, *selection):
        return sorted(
            line.strip() for line in self.switch.ofctl("--no-stats dump-flows", *selection).splitlines()
        )


@pytest.fixture
def make_rig(lab):
    return lambda *options, **settings: Rig(lab, *options, **settings)


@pytest.fixture
def own_rig(make_rig):
    """For tests that change the ports."""
    return make_rig()


@pytest.fixture(scope="session")
def shared_rig():
    with checked_lab() as lab:
        yield Rig(lab, "--probe-interval=0")


@pytest.fixture
def rig(shared_rig):
    """Has no flows, groups or meters when the test starts."""
    shared_rig.channel.apply(
        parser.OFPFlowMod(
            DATAPATH,
            table_id=ofp.OFPTT_ALL,
            command=ofp.OFPFC_DELETE,
            out_port=ofp.OFPP_ANY,
            out_group=ofp.OFPG_ANY,
        ),
        parser.OFPGroupMod(DATAPATH, ofp.OFPGC_DELETE, group_id=ofp.OFPG_ALL),
        parser.OFPMeterMod(DATAPATH, ofp.OFPMC_DELETE, meter_id=ofp.OFPM_ALL),
    )
    shared_rig.collect()
    return shared_rig


@pytest.fixture
def open_channel(rig):
    """Opens more channels to the shared switch, which end with the test."""
    with contextlib.ExitStack() as opened:
        yield lambda datapath=DATAPATH: opened.enter_context(
            contextlib.closing(Channel.to(rig.switch, datapath=datapath))
        )
    wait_until(lambda: len(rig.switch.ctl("show")["connections"]) == 1, "the switch to see them end")
