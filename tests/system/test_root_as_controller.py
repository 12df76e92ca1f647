"""knit-root as an additional controller."""

import contextlib
import socket
import struct
from random import Random

import pytest
from hybrids import make_hybrid, mapped_nodes, start_hybrid, wait_for_rounds
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser
from peers import Channel, connect, flow, message, packet_out, udp
from test_tls import keys

from knit.lab import wait_until


def ofctl_of(network, node):
    return (network.open_vswitches.get(node) or node.program).ofctl


@pytest.mark.parametrize("kind", ["switch", "ovs"])
def test_the_users_controller_keeps_its_flows_and_its_packet_ins(lab, kind):
    server = lab.cleanup.enter_context(socket.create_server(str(lab.folder / "user"), family=socket.AF_UNIX))
    network = start_hybrid(lab, "line:2", kind, "switch", controller=f"unix:{lab.folder}/user", period=100)
    channels = [lab.cleanup.enter_context(contextlib.closing(Channel(server.accept()[0]))) for _ in range(2)]
    root, ofctl = network.root.program, ofctl_of(network, network.nodes[0])
    for channel in channels:
        channel.is_recorded = False
        channel.ask(parser.OFPRoleRequest(channel.datapath, ofp.OFPCR_ROLE_MASTER, 1), parser.OFPRoleReply)
        channel.send(
            parser.OFPFlowMod(
                channel.datapath, command=ofp.OFPFC_DELETE, out_port=ofp.OFPP_ANY, out_group=ofp.OFPG_ANY
            )
        )
        channel.barrier()
    wait_until(lambda: root.ctl("show")["hddp"]["flow_mods"] == 4, "the root to put its flows back")
    wait_for_rounds(root, 1)
    for channel in channels:
        channel.apply(flow(ofp.OFPP_CONTROLLER, priority=0, cookie=7))
    before = root.ctl("show")["hddp"]["packet_ins"]
    wait_until(lambda: root.ctl("show")["hddp"]["packet_ins"] >= before + 6, "three more rounds")
    for sender, receiver in channels, channels[::-1]:
        sender.send(packet_out(udp(), 1))
        assert receiver.expect(parser.OFPPacketIn).data == udp()
    assert "dl_type=0xffaa" in ofctl("dump-flows")
    assert root.daemon.stop() == 0
    [left] = ofctl("--no-stats dump-flows").splitlines()
    assert "cookie=0x7" in left


@pytest.mark.parametrize("version", ["1.0", "1.3", "1.4"])
@pytest.mark.core
def test_each_version_of_openflow_serves(lab, version):
    network = make_hybrid(lab, "ring:3", "switch", "ovs", switch=[f"--openflow={version}"])
    network.start(*network.nodes[:3])
    network.open_vswitches[network.nodes[1]].vsctl(
        f"set bridge br0 protocols=OpenFlow{version.replace('.', '')}"
    )
    network.start(network.root)
    network.wait_for_map()
    rows = network.root.program.ctl("show")["switches"]
    assert [(row["openflow"], row["controller_id"]) for row in rows] == [(version, True)] * 2
    network.cut(network.cables[0])
    wait_until(
        lambda: [row["ports_up"] for row in network.root.program.ctl("show")["switches"]] == [1, 1],
        "port-status",
    )
    assert network.root.program.daemon.stop() == 0
    assert "refused" not in network.root.started.daemon.log()
    assert network.nodes[0].program.count_flows() == 0


def test_a_switch_connects_over_tls_and_wide_ids_stay_apart(lab, pki):
    root = lab.start_agent("knit-root", "--listen=pssl:6654:127.0.0.1", *keys(pki, "controller"))
    for dpid in "5", "1000000000005":
        lab.start_switch(
            f"--dpid={dpid}", "--local-port=none", "--controller=ssl:127.0.0.1:6654", *keys(pki, "switch")
        )
    wait_until(lambda: len(root.ctl("topology")["nodes"]) == 2, "both switches")
    assert {node["dpid"]: node["id"] for node in root.ctl("topology")["nodes"]} == {
        "0000000000000005": "00:00:00:00:00:05",
        "0001000000000005": "00:01:00:00:00:00:00:05",
    }


def test_a_learning_switch_goes_on_learning(lab):
    root = lab.start_agent("knit-root", f"--listen=punix:{lab.folder}/root")
    one, other = lab.add_host(1, "p1"), lab.add_host(2, "p2")
    switch = lab.start_switch(
        "--port=p1", "--port=p2", "--fail-mode=standalone", f"--controller=unix:{lab.folder}/root"
    )
    lab.start_agent("knit-agent", "--protocols=hddp", namespace=one.namespace)
    wait_until(lambda: len(root.ctl("topology")["links"]) == 1 and switch.count_flows() == 1, "the host")
    one.wait_to_reach(other)


class PlainSwitch(Channel):
    """It has no extensions. It reads only what a test asks for."""

    def __init__(self, path, dpid):
        super().__init__(connect(path), greet=False)
        self.is_recorded = False
        self.send(message(ofp.OFPT_HELLO), message(ofp.OFPT_FEATURES_REPLY, struct.pack("!Q16x", dpid)))

    def skip_to(self, kind):
        return next(data for data in iter(self.read_bytes, b"") if data[1] == kind)


@pytest.fixture
def open_switch(lab):
    def make(dpid):
        return lab.cleanup.enter_context(contextlib.closing(PlainSwitch(lab.folder / "root", dpid)))

    make.root = lab.start_agent("knit-root", f"--listen=punix:{lab.folder}/root", "--id=0:0:0:0:0:9")
    return make


def test_a_switch_without_controller_ids_gets_a_standard_flow(open_switch):
    switch = open_switch(1)
    xid = int.from_bytes(switch.skip_to(ofp.OFPT_EXPERIMENTER)[4:8])
    error = struct.pack("!HH", ofp.OFPET_BAD_REQUEST, ofp.OFPBRC_BAD_EXPERIMENTER)
    switch.send(message(ofp.OFPT_ERROR, error, xid=xid), message(ofp.OFPT_BARRIER_REPLY, xid=xid))
    data = switch.skip_to(ofp.OFPT_FLOW_MOD)
    given = parser.OFPFlowMod.parser(switch.datapath, 4, ofp.OFPT_FLOW_MOD, len(data), 0, data)
    assert (given.match["eth_type"], given.instructions[0].actions[0].port) == (0xFFAA, ofp.OFPP_CONTROLLER)
    open_switch.root.daemon.wait_for_log("has no controller IDs")


def test_a_repeated_id_is_named_and_the_newer_switch_stays(open_switch):
    old = open_switch(1)
    old.skip_to(ofp.OFPT_EXPERIMENTER)
    open_switch(1), open_switch(9)
    for cause in "has connected again", "has this root's ID":
        open_switch.root.daemon.wait_for_log(cause)
    assert len(old.reader.read()) < 100
    wait_until(lambda: list(mapped_nodes(open_switch.root)) == [1], "one switch")


def test_garbled_messages_are_refused_or_ignored(open_switch):
    switch, random = open_switch(1), Random(1)
    kinds = (
        ofp.OFPT_FEATURES_REPLY,
        ofp.OFPT_PACKET_IN,
        ofp.OFPT_FLOW_REMOVED,
        ofp.OFPT_PORT_STATUS,
        ofp.OFPT_MULTIPART_REPLY,
    )
    for _ in range(3000):
        body = bytes(
            random.choice([0, 0, 0, 1, 4, 13, 255]) for _ in range(random.choice([random.randrange(90), 72]))
        )
        switch.send(message(random.choice(kinds), body))
    switch.send(message(ofp.OFPT_ECHO_REQUEST))
    assert switch.skip_to(ofp.OFPT_ERROR)[8:12] == struct.pack(
        "!HH", ofp.OFPET_BAD_REQUEST, ofp.OFPBRC_BAD_LEN
    )
    switch.skip_to(ofp.OFPT_ECHO_REPLY)
    assert [row["dpid"] for row in open_switch.root.ctl("show")["switches"]] == ["0000000000000001"]
