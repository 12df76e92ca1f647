"""The eBPF filter of an agent whose interfaces are a Linux bridge's ports."""

import signal

import pytest
from healing import PATIENT_BFD, wait_for_agent_port
from peers import Wire, udp

from knit.lab import find_program, wait_until
from knit.lab.switch import Program

HOOKS = pytest.mark.parametrize("hook", ["tc", "xdp"])
ADDRESSES = bytes.fromhex("ffffffffffff aabbccddeeff")
REQUEST = (ADDRESSES + bytes.fromhex("ffaa 0001 0001 0001 0000000000000009 00000001 00000001")).ljust(
    60, b"\0"
)
PASSED_ON = REQUEST[:17] + b"\x02" + REQUEST[18:]
DATA = udp()


class Box:
    def __init__(self, lab):
        self.lab = lab
        self.namespace = lab.add_namespace("box")
        self.namespace.ip("link add br0 up type bridge mcast_snooping 0")
        for n in 1, 2:
            lab.add_link(f"w{n}", f"e{n}", self.namespace)
            self.namespace.ip(f"link set e{n} master br0")
        wait_until(lambda: self.namespace.run("bridge", "link").count("forwarding") == 2, "the bridge")
        self.near, self.far = (Wire.open(lab, lab.core, f"w{n}") for n in (1, 2))

    def start(self, *options):
        return self.lab.start_agent("knit-agent", "--iface=br0", *options, namespace=self.namespace)

    def bridged(self, *frames):
        """Those of these frames that come out of the other port unchanged."""
        self.near.send(*frames, DATA)
        return [frame for frame in iter(self.far.receive, DATA) if frame in frames]


@pytest.fixture
def box(lab):
    return Box(lab)


@HOOKS
@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL], ids=["stopped", "killed"])
def test_only_the_agents_frames_are_taken_and_only_while_it_runs(box, hook, ending):
    agent = box.start("--protocols=hddp", f"--ebpf={hook}")
    assert [row["ebpf"] for row in agent.ctl("agents")["bridged"]] == [hook, hook]
    box.near.send(REQUEST)
    assert box.far.receive() == PASSED_ON
    others = [
        udp(3784),
        udp(payload=bytes(1400)),
        ADDRESSES + b"\x08\x06" + bytes(46),
        ADDRESSES + b"\xff\xab" + bytes(46),
        ADDRESSES + b"\x81\x00\x00\x05" + REQUEST[12:],
    ]
    assert box.bridged(REQUEST, *others) == others
    agent.daemon.process.send_signal(ending)
    agent.daemon.process.wait()
    wait_until(lambda: box.bridged(REQUEST) == [REQUEST], "the bridge to have its frames back")
    assert "xdp" not in box.namespace.ip("link show")


@HOOKS
def test_etdp_and_bfd_reach_the_agent_and_go_no_further(box, lab, hook):
    agent = box.start("--protocols=etdp,hddp", f"--ebpf={hook}", "--bfd=e1", PATIENT_BFD)
    root = lab.start_agent("knit-root", "--iface=w1", "--bfd=w1", PATIENT_BFD)
    wait_for_agent_port(agent, 1, state="parent", bfd="up")
    wait_until(lambda: len(root.ctl("topology")["links"]) == 1, "the link")
    from_root = box.near.socket.getsockname()[4]
    box.near.send(DATA)
    assert from_root not in [frame[6:12] for frame in iter(box.far.receive, DATA)]


def test_a_flood_is_cut_down_in_the_kernel(box):
    agent = box.start("--protocols=hddp")

    def flood():
        box.near.send(*[REQUEST[:20]] * 5000)
        return agent.ctl("agents")["bridged"][0]["over_rate"]

    wait_until(flood, "the limit to be met")
    assert box.bridged(udp(1)) == [udp(1)]
    assert agent.ctl("agents")["bridged"][1]["over_rate"] == 0


@pytest.mark.parametrize(
    "wrapper, option, cause",
    [([], "off", "--ebpf is off"), (["setpriv", "--bounding-set=-bpf,-sys_admin"], "auto", "grant CAP_BPF")],
    ids=["off", "not allowed"],
)
def test_without_ebpf_it_says_so_and_serves_the_other_ports(box, lab, wrapper, option, cause):
    lab.add_link("w3", "e3", box.namespace)
    options = [f"--ctl={lab.folder}/ctl", "--protocols=hddp", f"--ebpf={option}"]
    agent = Program(
        lab.spawn([*wrapper, find_program("knit-agent"), *options], box.namespace), lab.folder / "ctl"
    )
    agent.wait_until_ready()
    assert "e1 is on a bridge and has no eBPF filter" in agent.daemon.log() and cause in agent.daemon.log()
    assert box.bridged(REQUEST) == [REQUEST]
    root = lab.start_agent("knit-root", "--iface=w3", "--iface=w2", "--protocols=hddp", "--period=100")
    [link] = wait_until(lambda: root.ctl("topology")["links"], "the link")
    assert {link["source_port"], link["target_port"]} == {1, 3}
    assert agent.ctl("agents")["hddp"]["sent"]["request"] == 0
