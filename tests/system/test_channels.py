"""Connections: versions, keep-alive, reconnection and the fail modes."""

import contextlib
import re
import socket
import struct

import pytest
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser
from peers import DATAPATH, Channel, encode, flow, listen, message, packet_out, udp

from knit.lab import CONTROLLER, wait_until


def accept(lab, server):
    return lab.cleanup.enter_context(contextlib.closing(Channel(server.accept()[0])))


def datapath_id(channel):
    channel.send(parser.OFPFeaturesRequest(DATAPATH))
    return channel.expect(parser.OFPSwitchFeatures).datapath_id


def hello(version, *offered):
    bitmap = struct.pack("!HHI", 1, 8, sum(1 << number for number in offered)) if offered else b""
    return message(ofp.OFPT_HELLO, bitmap, version)


@pytest.mark.parametrize(
    "first, version",
    [*((hello(n), n) for n in (1, 4, 5, 6)), (hello(7), 6), (hello(7, 1, 4, 7), 4), (hello(3, 1, 3), 1)],
)
@pytest.mark.core
def test_the_highest_common_version_is_chosen(rig, first, version):
    with contextlib.closing(Channel.to(rig.switch, greet=False)) as channel:
        assert channel.read_bytes()[:2] == bytes([6, ofp.OFPT_HELLO])  # before the peer has spoken
        channel.send(first, message(ofp.OFPT_FEATURES_REQUEST, version=version))
        reply = channel.read_bytes()
    assert (reply[0], reply[1], reply[8:16]) == (version, ofp.OFPT_FEATURES_REPLY, (0xABC).to_bytes(8, "big"))


@pytest.mark.parametrize(
    "offered, highest, refused", [("1.3", 4, 1), ("OpenFlow10,1.4", 5, 4), ("OpenFlow15", 6, 5)]
)
def test_the_versions_on_offer_can_be_narrowed(lab, offered, highest, refused):
    with contextlib.closing(Channel.to(lab.start_switch(f"--openflow={offered}"), greet=False)) as channel:
        channel.send(hello(refused))
        greeting, error = iter(channel.read_bytes, b"")
    assert (greeting[0], error[0], error[1]) == (highest, refused, ofp.OFPT_ERROR)


@pytest.mark.parametrize("first", [hello(2), hello(7, 2, 3, 7), message(ofp.OFPT_FEATURES_REQUEST)])
def test_another_peer_is_told_why_and_dropped(rig, first):
    with contextlib.closing(Channel.to(rig.switch, greet=False)) as channel:
        channel.send(first)
        _, error = iter(channel.read_bytes, b"")
    assert (error[1], error[8:12]) == (ofp.OFPT_ERROR, bytes(4))
    assert b"the peer" in error


def test_an_impossible_length_ends_only_that_connection(rig):
    with contextlib.closing(Channel.to(rig.switch)) as channel:
        channel.send(struct.pack("!BBHI", 4, ofp.OFPT_ECHO_REQUEST, 3, 9))
        error = channel.expect(parser.OFPErrorMsg)
        assert (error.type, error.code, channel.read_bytes()) == (
            ofp.OFPET_BAD_REQUEST,
            ofp.OFPBRC_BAD_LEN,
            b"",
        )
    assert datapath_id(rig.channel) == 0xABC


def test_messages_may_arrive_in_any_pieces_and_are_answered_after_a_half_close(rig):
    large = bytes(range(256)) * 255
    with contextlib.closing(Channel.to(rig.switch)) as channel:
        for byte in encode(parser.OFPEchoRequest(DATAPATH, b"small")):
            channel.send(bytes([byte]))
        channel.send(parser.OFPEchoRequest(DATAPATH, large), parser.OFPTableFeaturesStatsRequest(DATAPATH))
        channel.socket.shutdown(socket.SHUT_WR)
        small_reply, large_reply, *features = iter(channel.read_bytes, b"")
    assert (small_reply[8:], large_reply[8:]) == (b"small", large)
    assert (features[-1][1], features[-1][11]) == (ofp.OFPT_MULTIPART_REPLY, 0)


@pytest.mark.parametrize(
    "target, address, family",
    [
        ("tcp:127.0.0.1", ("127.0.0.1", 6653), socket.AF_INET),
        ("tcp:[::1]:7000", ("::1", 7000), socket.AF_INET6),
        ("unix:{}", None, socket.AF_UNIX),
    ],
)
@pytest.mark.core
def test_the_switch_connects_and_reconnects(lab, target, address, family):
    path = str(lab.folder / "controller")
    lab.start_switch("--dpid=fedcba9876543210", f"--controller={target.format(path)}")
    server = listen(lab, address or path, family)
    for _ in range(2):
        channel = accept(lab, server)
        assert datapath_id(channel) == 0xFEDCBA9876543210
        channel.close()


def test_a_controller_may_be_named(lab):
    hosts = lab.folder / "hosts"
    hosts.write_text("127.0.0.1 controller.test\n")
    with_hosts = ["unshare", "--mount", "sh", "-c", 'mount --bind "$0" /etc/hosts && exec "$@"', str(hosts)]
    server = listen(lab)
    lab.start_switch("--dpid=7", "--controller=tcp:controller.test", wrapper=with_hosts)
    assert datapath_id(accept(lab, server)) == 7


def test_attempts_back_off_up_to_the_limit(lab):
    switch = lab.start_switch(f"--controller={CONTROLLER}", "--max-backoff=700", "--log-level=debug")

    def waits():
        return re.findall(r"next attempt in (\d+) ms", switch.daemon.log())

    wait_until(lambda: len(waits()) >= 4, "four attempts")
    assert waits()[:4] == ["250", "500", "700", "700"]
    assert switch.daemon.log().count("Connection refused") == 1


def test_a_silent_controller_is_probed_and_then_given_up(lab):
    server = listen(lab)
    lab.start_switch("--dpid=7", f"--controller={CONTROLLER}", "--probe-interval=1500")
    channel = accept(lab, server)
    probe = channel.read_bytes()
    assert probe[1] == ofp.OFPT_ECHO_REQUEST
    channel.send(message(ofp.OFPT_ECHO_REPLY))
    assert list(iter(channel.read_bytes, b"")) == [probe]
    assert datapath_id(accept(lab, server)) == 7


def test_a_listener_without_an_address_binds_loopback(lab):
    lab.start_switch("--dpid=7", "--listen=ptcp:7000")
    assert (
        lab.core.run("ss", "--listening", "--tcp", "--numeric", "--no-header").split()[3] == "127.0.0.1:7000"
    )
    assert "dpid:0000000000000007" in lab.core.run(
        "ovs-ofctl", "-O", "OpenFlow13", "show", "tcp:127.0.0.1:7000"
    )


@pytest.mark.parametrize("mode, at_start, when_lost", [("secure", [], [3]), ("standalone", [2, 3], [2, 3])])
@pytest.mark.core
def test_the_fail_mode_applies_while_there_is_no_controller(make_rig, mode, at_start, when_lost):
    rig = make_rig(
        f"--controller={CONTROLLER}", f"--fail-mode={mode}", "--max-backoff=50", "--probe-interval=0"
    )

    def wait_for_connections(count):
        wait_until(lambda: rig.switch.ctl("show")["controllers"][1]["connections"] == count, "the controller")

    assert list(rig.forward(udp())) == at_start
    rig.switch.add_flows("udp,actions=3")
    for _ in range(2):
        with listen(rig.lab) as server:
            channel = accept(rig.lab, server)
        wait_for_connections(1)
        assert list(rig.forward(udp())) == [3]
        channel.close()
        wait_for_connections(0)
        assert list(rig.forward(udp())) == when_lost


def test_an_echo_overtakes_another_channels_load_of_rules(rig, open_channel):
    """The load is far more than a socket holds, so it is under way when the echo is sent."""
    loader, template = open_channel(), encode(flow(2, match={"metadata": 0x0102030405060708}))
    loader.is_recorded = False
    rules = [template.replace(bytes(range(1, 9)), n.to_bytes(8, "big")) for n in range(100000)]
    loader.send(*rules[:50000])
    assert rig.channel.ask(parser.OFPEchoRequest(DATAPATH, b"here"), parser.OFPEchoReply).data == b"here"
    loader.send(
        *rules[50000:75000], parser.OFPEchoRequest(DATAPATH, b"amid"), *rules[75000:-1], rules[-1][:9]
    )
    assert loader.expect(parser.OFPEchoReply).data == b"amid"
    loader.socket.sendall(rules[-1][9:])
    assert (loader.barrier(), rig.switch.count_flows()) == ([], 100000)


def test_standalone_with_only_a_listener_learns_what_no_flow_matches(make_rig):
    rig = make_rig("--fail-mode=standalone")
    rig.switch.add_flows("udp,tp_dst=1,actions=3")
    assert rig.forward(udp(1), udp(2)) == {2: [udp(2)], 3: [udp(1), udp(2)]}


def test_a_controller_that_does_not_read_loses_packet_ins_but_is_still_obeyed(make_rig):
    rig = make_rig("--probe-interval=0")
    rig.switch.add_flows("actions=controller")
    for sent in range(500, 8001, 500):
        rig.wires[1].send(*[udp(payload=bytes(1400))] * 500)
        wait_until(lambda: rig.switch.port(1, "counters")["rx_packets"] == sent, "the frames")
    assert rig.drops("no_controller") > 0
    rig.channel.send(packet_out(udp(), 2))
    assert rig.wires[2].receive() == udp()
    delivered = []

    def all_are_accounted_for():
        delivered.extend(reply for reply in rig.channel.barrier() if isinstance(reply, parser.OFPPacketIn))
        return len(delivered) + rig.drops("no_controller") + rig.drops("packet_in_queue_full") == sent

    wait_until(all_are_accounted_for, "each frame to be delivered or counted")
