"""The far ends of a switch's links and channels."""

import contextlib
import socket
import struct

import transcript
from os_ken.ofproto import ofproto_parser, ofproto_protocol
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether

from knit.lab.namespace import PATIENCE_SECONDS

SOL_PACKET, PACKET_AUXDATA, PACKET_VNET_HDR, PACKET_IGNORE_OUTGOING, SO_RCVBUFFORCE = 263, 8, 15, 23, 33
ETH_P_ALL, TP_STATUS_VLAN_VALID = 3, 1 << 4

DATAPATH = ofproto_protocol.ProtocolDesc(ofp.OFP_VERSION)
DATAPATH_1_0 = ofproto_protocol.ProtocolDesc(1)
DATAPATH_1_4 = ofproto_protocol.ProtocolDesc(5)
DATAPATH_1_5 = ofproto_protocol.ProtocolDesc(6)
ETHER = Ether(src="02:00:00:00:00:01", dst="02:00:00:00:00:02")
IPV4 = IP(src="192.0.2.1", dst="192.0.2.2")
PAYLOAD = bytes(range(41))  # odd, and long enough that no frame needs padding


def udp(port=2222, ether=ETHER, payload=PAYLOAD):
    return bytes(ether / IPV4 / UDP(sport=1111, dport=port) / payload)


class Wire:
    """Sends and receives raw frames on an interface."""

    def __init__(self, namespace, interface):
        with namespace.entered():
            self.socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
            self.socket.setsockopt(SOL_PACKET, PACKET_AUXDATA, 1)
            self.socket.setsockopt(SOL_PACKET, PACKET_IGNORE_OUTGOING, 1)
            self.socket.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 8 << 20)
            self.socket.bind((interface, ETH_P_ALL))
        self.socket.settimeout(PATIENCE_SECONDS)

    @classmethod
    def open(cls, lab, namespace, interface):
        """A wire that the lab closes."""
        return lab.cleanup.enter_context(contextlib.closing(cls(namespace, interface)))

    def send(self, *frames):
        for frame in frames:
            self.socket.send(bytes(frame))

    def send_with_offloads(self, virtio_net_header, frame):
        self.socket.setsockopt(SOL_PACKET, PACKET_VNET_HDR, 1)
        self.socket.send(virtio_net_header + bytes(frame))
        self.socket.setsockopt(SOL_PACKET, PACKET_VNET_HDR, 0)

    def receive(self):
        """With the tag that the kernel took out put back."""
        frame, [(_, _, auxiliary)], _, _ = self.socket.recvmsg(1 << 17, 64)
        status, tci, tag_type = struct.unpack("I12xHH", auxiliary)
        if status & TP_STATUS_VLAN_VALID:
            return frame[:12] + struct.pack("!HH", tag_type, tci) + frame[12:]
        return frame

    def close(self):
        self.socket.close()


def message(kind, body=b"", version=ofp.OFP_VERSION, xid=1):
    return struct.pack("!BBHI", version, kind, 8 + len(body), xid) + body


def encode(request):
    if isinstance(request, bytes):
        return request
    request.serialize()
    return bytes(request.buf)


def packet_out(frame, *actions, in_port=ofp.OFPP_CONTROLLER):
    """An action that is a number is an output."""
    actions = [parser.OFPActionOutput(action) if isinstance(action, int) else action for action in actions]
    return parser.OFPPacketOut(DATAPATH, ofp.OFP_NO_BUFFER, in_port, actions, bytes(frame))


def flow(*actions, datapath=DATAPATH, match=None, **settings):
    """For OpenFlow 1.3 or later. An action that is a number is an output."""
    made = datapath.ofproto_parser
    actions = [made.OFPActionOutput(action) if isinstance(action, int) else action for action in actions]
    instructions = [made.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions)]
    return made.OFPFlowMod(
        datapath, match=made.OFPMatch(**match or {}), instructions=instructions, **settings
    )


def connect(path):
    connection = socket.socket(socket.AF_UNIX)
    connection.connect(str(path))
    return connection


def listen(lab, address=("127.0.0.1", 6653), family=socket.AF_INET):
    with lab.core.entered():
        server = lab.cleanup.enter_context(socket.create_server(address, family=family))
    server.settimeout(PATIENCE_SECONDS)
    return server


class Channel:
    """A controller's end of a connection. os-ken encodes and decodes for it."""

    def __init__(self, connected, greet=True, datapath=DATAPATH):
        self.datapath = datapath
        self.parser = datapath.ofproto_parser
        self.is_recorded = True
        self.socket = connected
        self.socket.settimeout(PATIENCE_SECONDS)
        self.reader = connected.makefile("rb")
        self.unclaimed = []
        if greet:
            self.send(message(ofp.OFPT_HELLO, version=datapath.ofproto.OFP_VERSION))
            assert self.read_bytes()[1] == ofp.OFPT_HELLO

    @classmethod
    def to(cls, switch, greet=True, datapath=DATAPATH):
        channel = cls(connect(switch.openflow_path), greet, datapath)
        if greet:
            channel.barrier()
        return channel

    def send(self, *requests):
        data = b"".join(map(encode, requests))
        if self.is_recorded:
            transcript.record(transcript.to_switch, data)
        self.socket.sendall(data)

    def read_bytes(self):
        """The next message, or nothing if the switch has closed the connection."""
        header = self.reader.read(8)
        data = header and header + self.reader.read(int.from_bytes(header[2:4], "big") - 8)
        if self.is_recorded:
            transcript.record(transcript.from_switch, data)
        return data

    def read(self):
        data = self.read_bytes()
        assert data, "the switch closed the connection"
        if data[1] == ofp.OFPT_ECHO_REQUEST:
            self.send(data[:1] + bytes([ofp.OFPT_ECHO_REPLY]) + data[2:])
            return self.read()
        return ofproto_parser.msg(self.datapath, *ofproto_parser.header(data), data)

    def expect(self, kind):
        """The next message of that class. Others are kept for later."""
        while not (found := [reply for reply in self.unclaimed if isinstance(reply, kind)]):
            self.unclaimed.append(self.read())
        self.unclaimed.remove(found[0])
        return found[0]

    def barrier(self):
        """Returns, and forgets, all else that came before the reply."""
        self.send(self.parser.OFPBarrierRequest(self.datapath))
        self.expect(self.parser.OFPBarrierReply)
        others, self.unclaimed = self.unclaimed, []
        return others

    def errors_for(self, *requests):
        self.send(*requests)
        return [reply for reply in self.barrier() if isinstance(reply, self.parser.OFPErrorMsg)]

    def error_for(self, *requests):
        [error] = self.errors_for(*requests)
        return error.type, error.code

    def ask(self, request, kind):
        self.send(request)
        return self.expect(kind)

    def apply(self, *requests):
        assert self.errors_for(*requests) == []

    def parts(self, request):
        self.send(request)
        kind = self.parser.OFPStatsReply if self.datapath is DATAPATH_1_0 else self.parser.OFPMultipartReply
        parts = [self.expect(kind)]
        while parts[-1].flags & ofp.OFPMPF_REPLY_MORE:
            parts.append(self.expect(kind))
        return parts

    def items(self, request):
        return [item for part in self.parts(request) for item in part.body]

    def close(self):
        self.reader.close()
        self.socket.close()
