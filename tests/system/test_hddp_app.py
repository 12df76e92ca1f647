"""knit.apps.hddp beside the learning switch, over knitd, Open vSwitch and agents."""

import contextlib
import json
import socket
import stat
import types

import networkx
import pytest
import transcript
from conftest import checked_lab
from healing import PATIENT_BFD
from os_ken.ofproto import ofproto_v1_3 as ofp
from peers import DATAPATH, Channel, connect
from scapy.layers.l2 import Ether

from knit.apps.hddp import Hddp
from knit.apps.messages import send_from_each_port
from knit.lab import wait_until
from knit.lab.openvswitch import OpenVSwitch
from knit.scapy_layers import HDDP, HDDPTrailer

KNIT, OVS, GATEWAY, BRIDGE, SENSOR, ROOT = (f"00:00:00:00:00:0{number}" for number in range(1, 7))
KNIT_IN_ETDP = "02:00:00:00:00:11"
NODES = [
    {"id": KNIT, "kind": "switch", "dpid": "0000000000000001"},
    {"id": OVS, "kind": "switch", "dpid": "abcd000000000002"},
    {"id": GATEWAY, "kind": "gateway", "device_type": 256, "name": "<b>gate?way"},
    {"id": BRIDGE, "kind": "bridge", "device_type": 2, "name": "pont-levé"},
    {"id": SENSOR, "kind": "sensor", "device_type": 77, "name": "probe"},
]
LISTENER = """
import json

from os_ken.base.app_manager import OSKenApp, lookup_service_brick
from os_ken.controller.handler import set_ev_cls

from knit.apps.hddp import EventTopologyChanged


class Listener(OSKenApp):
    @set_ev_cls(EventTopologyChanged)
    def on_change(self, event):
        self.logger.info("heard %s", json.dumps([event.topology, lookup_service_brick("Hddp").topology()]))
"""


def link(source, source_port, target, target_port, **more):
    ends = {"source": source, "target": target, "source_port": source_port, "target_port": target_port}
    return {**ends, "delay_us": None, **more}


LINKS = {
    "k1 o1": link(KNIT, 1, OVS, 1),
    "k2 g1": link(KNIT, 2, GATEWAY, 1),
    "o2 b1": link(OVS, 2, BRIDGE, 1),
    "g2 b2": link(GATEWAY, 2, BRIDGE, 2),
    "g3 s1": link(GATEWAY, 3, SENSOR, 1, wireless=True),
}


class Log(list):
    """Keeps every message that a relay passes, and adds it to the transcript."""

    def __init__(self, distinct):
        self.distinct = distinct

    def add(self, message):
        self.append(message)
        self.distinct.add(message)

    def flow_mods_for_hddp(self):
        return [each for each in self if each[1] == ofp.OFPT_FLOW_MOD and each[30:32] == b"\xff\xff"]

    def frames_out(self):
        """Each packet-out's frame, with the size of its actions."""
        sizes = [(each, int.from_bytes(each[16:18])) for each in self[:] if each[1] == ofp.OFPT_PACKET_OUT]
        return [(Ether(each[24 + size :]), size) for each, size in sizes]


class Site:
    """The agents close a loop through both switches, which only HDDP crosses. Each switch has a host."""

    def __init__(self, lab):
        self.lab, self.map_path, self.root_path = lab, lab.folder / "map.json", lab.folder / "root"
        (lab.folder / "listener.py").write_text(LISTENER)
        self.controller = lab.start_controller(
            f"knit.apps.learning,{lab.folder}/listener.py",  # which brings knit.apps.hddp
            KNIT_HDDP_MAP=str(self.map_path),
            KNIT_HDDP_PERIOD_MS="400",
            KNIT_HDDP_ROOT=str(self.root_path),
        )
        for pair in *LINKS, "k3 r1":
            lab.add_link(*pair.split())
        self.hosts = lab.add_host(1, "k4"), lab.add_host(2, "o3")
        self.add_device(GATEWAY, "g[123]", "--device-type=gateway", "--name=<b>gate\nway", "--wireless=3")
        self.add_device(BRIDGE, "b[12]", "--name=pont-levé")
        self.add_device(SENSOR, "s1", "--device-type=77", "--name=probe", "--wireless=1")
        self.ovs = OpenVSwitch(lab, ["o1", "o2", "o3"])
        self.ovs.vsctl("set bridge br0 other-config:datapath-id=abcd000000000002")
        lab.wait_for_controller(self.controller)
        self.sent = {}
        self.knit = lab.start_switch(
            *(f"--port=k{number}" for number in (1, 2, 3, 4)),
            *("--dpid=1", f"--id={KNIT_IN_ETDP}", "--protocols=etdp", PATIENT_BFD),
            f"--controller={self.relay(KNIT, lab.folder)}",
        )
        self.ovs.vsctl(f"set-controller br0 {self.relay(OVS, self.ovs.folder)}")

    def add_device(self, node_id, interfaces, *options):
        options = ["--protocols=hddp", f"--id={node_id}", f"--iface={interfaces}", *options]
        self.lab.launch_agent("knit-agent", *options)

    def relay(self, switch, folder):
        def dial():
            with self.lab.core.entered():
                return socket.create_connection(("127.0.0.1", 6653))

        self.sent[switch] = Log(transcript.to_switch)
        server = socket.create_server(f"{folder}/relay", family=socket.AF_UNIX)
        relay = transcript.Relay(server, dial, True, (transcript.from_switch, self.sent[switch]))
        self.lab.cleanup.callback(relay.close)
        return f"unix:{folder}/relay"

    def map(self):
        return json.loads(self.map_path.read_text())

    def wait_for_map(self, nodes=NODES, without=()):
        links = sorted(
            (each for name, each in LINKS.items() if name not in without),
            key=lambda each: (each["source"], each["source_port"]),
        )
        wanted = {"directed": False, "multigraph": True, "graph": {}, "nodes": nodes, "links": links}
        try:
            wait_until(lambda: self.map() == wanted, "the map to be exact")
        except Exception as error:
            error.add_note(f"{self.map()}\n{self.controller.log()}")
            raise
        return wanted


@pytest.fixture(scope="module")
def shared_site():
    with checked_lab() as lab:
        yield Site(lab)


@pytest.fixture
def site(shared_site):
    shared_site.wait_for_map()
    yield shared_site
    assert "Traceback" not in shared_site.controller.log()
    assert "refused the request" not in shared_site.knit.daemon.log()


def test_the_map_is_exact_and_reaches_networkx_and_other_applications(site):
    exact = site.wait_for_map()
    graph = networkx.node_link_graph(exact)
    assert (len(graph), graph.number_of_edges()) == (5, 5)
    assert stat.S_IMODE(site.map_path.stat().st_mode) == stat.S_IMODE(site.controller.log_path.stat().st_mode)
    site.controller.wait_for_log(f"heard {json.dumps([exact, exact])}")


@pytest.mark.parametrize("switch, dpid, n_ports", [(KNIT, 1, 4), (OVS, 0xABCD000000000002, 3)])
def test_a_switch_costs_one_flow_mod_and_then_one_packet_out_in_each_round(site, switch, dpid, n_ports):
    def list_requests():
        frames = [(frame, size) for frame, size in site.sent[switch].frames_out() if HDDP in frame]
        assert {frame[HDDP].devices[0].id for frame, _ in frames} == {dpid}  # so no other's was flooded
        return [(frame[HDDPTrailer].round, size) for frame, size in frames if frame[HDDP].opcode == 1]

    wait_until(lambda: [size for _, size in list_requests()[-3:]] == [32 * n_ports] * 3, "three whole rounds")
    rounds = [number for number, _ in list_requests()]
    assert rounds == list(range(rounds[0], rounds[-1] + 1))
    assert len(site.sent[switch].flow_mods_for_hddp()) == 1


def test_a_packet_out_for_thousands_of_ports_is_split_so_that_switches_take_it(site):
    ports, sent = list(range(100, 2200)), []
    recorder = types.SimpleNamespace(**vars(DATAPATH), send_msg=sent.append)
    send_from_each_port(recorder, bytes(1514), {port: port for port in ports})
    assert (len(sent), [action.port for each in sent for action in each.actions[1::2]]) == (3, ports)
    for switch in site.knit, site.ovs:
        with contextlib.closing(Channel(connect(switch.openflow_path))) as channel:
            channel.is_recorded = False
            channel.apply(*sent)


def test_the_learning_switch_carries_traffic_meanwhile_and_learns_nothing_from_hddp(site):
    site.hosts[0].wait_to_reach(site.hosts[1])
    for switch in site.knit, site.ovs:
        learned = [flow for flow in switch.ofctl("dump-flows").splitlines() if "dl_src" in flow]
        assert learned and all(host.mac in flow for flow in learned for host in site.hosts)


def test_the_flow_is_put_back(site):
    for name, switch in (KNIT, site.knit), (OVS, site.ovs):
        n_before = len(site.sent[name].flow_mods_for_hddp())
        switch.ofctl("del-flows", "dl_type=0xffaa")
        flow = "send_flow_rem priority=65535,dl_type=0xffaa actions=CONTROLLER:65535"
        wait_until(lambda: flow in switch.ofctl("dump-flows"), "the flow to be back")
        assert len(site.sent[name].flow_mods_for_hddp()) == n_before + 1


def test_cuts_and_mends_show(site):
    for interface in "k1", "g2":
        site.lab.core.set_link(interface, False)
    site.wait_for_map(without=["k1 o1", "g2 b2"])
    site.lab.core.set_link("g1", False)
    site.wait_for_map([NODES[0], NODES[1], NODES[3]], without=LINKS.keys() - {"o2 b1"})
    for interface in "k1", "g1", "g2":
        site.lab.core.set_link(interface, True)
    site.wait_for_map()


def test_a_root_s_topology_is_merged_in_while_the_root_is_there(site):
    assert "the map goes without the root" in site.controller.log()
    root = site.lab.start_agent("knit-root", f"--id={ROOT}", "--iface=r1", PATIENT_BFD)
    site.root_path.symlink_to(root.control_path)
    in_tree = {"root": ROOT, "name": socket.gethostname(), "takes_commands": True}
    switch = {**NODES[0], "id": KNIT_IN_ETDP, "parent": ROOT, "parent_port": 3, **in_tree}
    nodes = [
        *NODES[1:],
        {"id": ROOT, "kind": "root", "parent": None, "parent_port": None, **in_tree},
        switch,
    ]
    links = [
        link(OVS, 1, KNIT_IN_ETDP, 1),
        LINKS["o2 b1"],
        link(GATEWAY, 1, KNIT_IN_ETDP, 2),
        LINKS["g2 b2"],
        LINKS["g3 s1"],
        link(ROOT, 1, KNIT_IN_ETDP, 3, source_port_name="r1", target_port_name="k3"),
    ]

    def is_merged():
        merged = site.map()
        ports = [[port["name"] for port in node.pop("ports", [])] for node in merged["nodes"]]
        is_named = ports[-2:] == [["r1"], ["k1", "k2", "k3", "k4"]]
        found = [each | {"delay_us": None} for each in merged["links"]]
        return is_named and merged["nodes"] == nodes and found == links

    wait_until(is_merged, "the root's topology")
    assert root.daemon.stop() == 0
    site.wait_for_map()


@pytest.mark.parametrize(
    "name, value, complaint",
    [
        *(
            ("PERIOD_MS", bad, "give milliseconds from 100 to 3600000")
            for bad in ("5s", "99", "3600001", "-1")
        ),
        ("MAP", "{}", "is not a regular file"),
        ("MAP", "{}/absent/map.json", "cannot write .* No such file"),
    ],
)
def test_a_bad_setting_is_explained(monkeypatch, tmp_path, name, value, complaint):
    monkeypatch.setenv(f"KNIT_HDDP_{name}", value.format(tmp_path))
    with pytest.raises(SystemExit, match=f"KNIT_HDDP_{name}: .*{complaint}"):
        Hddp()
