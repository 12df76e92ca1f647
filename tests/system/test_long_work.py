"""Requests that take many slices, beside echoes and other controllers, and controllers that read slowly."""

import contextlib
import socket
import struct
import time

import pytest
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser
from peers import DATAPATH, Channel, encode, flow, listen, message, packet_out, udp

from knit.benchmarks.channel import COMMIT, open_bundle
from knit.lab import CONTROLLER, wait_until

MANY = 200000
DELETE_ALL = parser.OFPFlowMod(
    DATAPATH, table_id=ofp.OFPTT_ALL, command=ofp.OFPFC_DELETE, out_port=ofp.OFPP_ANY, out_group=ofp.OFPG_ANY
)
BARRIER, ECHO = message(ofp.OFPT_BARRIER_REQUEST), message(ofp.OFPT_ECHO_REQUEST, b"here")


def numbered_flows(count, **settings):
    template = encode(flow(2, match={"metadata": 0x0102030405060708}, **settings))
    return [template.replace(bytes(range(1, 9)), n.to_bytes(8, "big")) for n in range(1, count + 1)]


def load(channel, count, **settings):
    channel.is_recorded = False
    channel.apply(b"".join(numbered_flows(count, **settings)))


def kinds_until(channel, last):
    kinds = []
    while last not in kinds[-1:]:
        kinds.append(channel.read_bytes()[1])
    return kinds


def test_an_echo_passes_a_long_request_once_and_never_a_barrier(make_rig):
    channel = make_rig("--probe-interval=0").channel
    load(channel, MANY, flags=ofp.OFPFF_SEND_FLOW_REM)
    channel.send(DELETE_ALL, ECHO, BARRIER, ECHO)
    kinds = kinds_until(channel, ofp.OFPT_BARRIER_REPLY)
    assert (kinds.count(ofp.OFPT_FLOW_REMOVED), kinds.count(ofp.OFPT_ECHO_REPLY)) == (MANY, 1)
    assert kinds.index(ofp.OFPT_ECHO_REPLY) < MANY
    channel.send(BARRIER)
    assert kinds_until(channel, ofp.OFPT_BARRIER_REPLY) == [ofp.OFPT_ECHO_REPLY, ofp.OFPT_BARRIER_REPLY]


def test_others_see_a_long_bundle_whole_and_their_packet_outs_do_not_spoil_it(make_rig):
    rig = make_rig("--probe-interval=0")
    loader = rig.open_channel()
    load(loader, MANY // 2)
    redirect = encode(flow(3, command=ofp.OFPFC_MODIFY))
    loader.apply(open_bundle([message(ofp.OFPT_FLOW_MOD, each[8:], xid=0) for each in [redirect] * 2]))
    loader.send(COMMIT)
    rig.channel.is_recorded = False
    counts = set()

    def is_redirected():
        rig.channel.send(*[packet_out(udp(), 1)] * 20)
        request = parser.OFPAggregateStatsRequest(
            DATAPATH, 0, ofp.OFPTT_ALL, 3, ofp.OFPG_ANY, 0, 0, parser.OFPMatch()
        )
        counts.add(rig.channel.parts(request)[0].body.flow_count)
        return MANY // 2 in counts

    wait_until(is_redirected, "the bundle")
    assert counts <= {0, MANY // 2}


def test_what_a_controller_sent_before_it_left_is_all_done(make_rig):
    rig = make_rig("--probe-interval=0")
    load(rig.channel, MANY)
    with contextlib.closing(Channel.to(rig.switch)) as leaver:
        leaver.is_recorded = False
        leaver.send(DELETE_ALL, *numbered_flows(500))
    wait_until(lambda: rig.switch.count_flows() == 500, "the flows that came after the deletion")


def test_the_switch_stops_cleanly_amid_a_long_request(make_rig):
    rig = make_rig("--probe-interval=0")
    load(rig.channel, MANY, flags=ofp.OFPFF_SEND_FLOW_REM)
    rig.channel.send(DELETE_ALL)
    assert rig.channel.read_bytes()[1] == ofp.OFPT_FLOW_REMOVED
    assert rig.switch.daemon.stop() == 0


@pytest.mark.parametrize("kernel_room", [4096, 8 << 20], ids=["in the switch", "in the kernel"])
def test_a_controller_that_reads_slowly_gets_every_flow_removed(lab, kernel_room):
    """It takes several probe intervals over a backlog, and sends nothing but answers."""
    count, interval, force_receive_room = 12000, 1, 33
    server = listen(lab)
    server.setsockopt(socket.SOL_SOCKET, force_receive_room, struct.pack("i", kernel_room))
    lab.start_switch(f"--controller={CONTROLLER}", f"--probe-interval={1000 * interval}")
    with contextlib.closing(Channel(server.accept()[0])) as channel:
        load(channel, count, flags=ofp.OFPFF_SEND_FLOW_REM)
        channel.send(DELETE_ALL)
        for n in range(count):
            assert isinstance(channel.read(), parser.OFPFlowRemoved)
            if n % 100 == 0:
                time.sleep(4 * interval * 100 / count)
        assert channel.barrier() == []
