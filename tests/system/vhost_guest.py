"""The guest's side of vhost-user and its virtqueues, for tests that see or spoil each descriptor."""

import collections
import mmap
import os
import socket
import struct

from scapy.layers.inet import TCP, UDP, in4_pseudoheader
from scapy.layers.inet6 import IPv6, in6_pseudoheader
from scapy.layers.l2 import Ether
from scapy.utils import checksum

from knit.lab import wait_until
from knit.lab.namespace import PATIENCE_SECONDS

CSUM, GUEST_CSUM, GUEST_TSO4, GUEST_TSO6, HOST_TSO4, HOST_TSO6 = (1 << n for n in (0, 1, 7, 8, 11, 12))
MERGEABLE, MULTIQUEUE, LOG_ALL, INDIRECT, EVENT_INDEX, PROTOCOL, VERSION_1 = (
    1 << n for n in (15, 22, 26, 28, 29, 30, 32)
)
PLAIN = MERGEABLE | INDIRECT | VERSION_1
OFFLOADS = CSUM | GUEST_CSUM | GUEST_TSO4 | GUEST_TSO6 | HOST_TSO4 | HOST_TSO6

GET_FEATURES, SET_FEATURES, SET_OWNER, SET_MEM_TABLE, SET_LOG_BASE = 1, 2, 3, 5, 6
SET_VRING_NUM, SET_VRING_ADDR, SET_VRING_BASE, GET_VRING_BASE, SET_VRING_KICK, SET_VRING_CALL = range(8, 14)
SET_PROTOCOL_FEATURES, SET_VRING_ENABLE, SEND_RARP = 16, 18, 19
GET_PROTOCOL_FEATURES, GET_QUEUE_NUM = 15, 17
MULTIQUEUE_LOG_AND_RARP = 0b111
HAS_NEXT, IS_WRITABLE, IS_INDIRECT = 1, 2, 4

SIZE = 256
PAGE = 4096
SLOT = 1 << 17  # the memory behind each descriptor
RING = (SIZE + 1) * SLOT
PHYSICAL, VIRTUAL = 1 << 32, 1 << 40  # where the memory starts for the guest, and for its hypervisor

Header = collections.namedtuple(
    "Header", "flags gso_type hdr_len gso_size csum_start csum_offset", defaults=[0] * 6
)


def unfinished(packet):
    """Its bytes with only the pseudo-header's sum, and where the checksum starts and lies."""
    packet = Ether(bytes(packet))
    transport = packet[TCP] if TCP in packet else packet[UDP]
    network, size = transport.underlayer, len(transport)
    protocol, offset = (socket.IPPROTO_TCP, 16) if TCP in packet else (socket.IPPROTO_UDP, 6)
    pseudo = (
        in6_pseudoheader(protocol, network, size)
        if IPv6 in packet
        else in4_pseudoheader(protocol, network, size)
    )
    transport.chksum = checksum(bytes(pseudo)) ^ 0xFFFF
    return bytes(packet), len(packet) - size, offset


class Ring:
    def __init__(self, memory, number):
        self.memory, self.start = memory, number * RING
        self.available, self.used = self.start + PAGE, self.start + 2 * PAGE
        self.n_offered = self.n_seen = self.n_descriptors = 0
        self.kick, self.call = (os.eventfd(0, os.EFD_NONBLOCK) for _ in range(2))

    def slot(self, index):
        return self.start + (index + 1) * SLOT

    def describe(self, size, flags=0, data=b"", address=None, following=None):
        index = self.n_descriptors % SIZE
        self.n_descriptors += 1
        self.memory[self.slot(index) : self.slot(index) + len(data)] = data
        address = PHYSICAL + self.slot(index) if address is None else address
        following = (index + 1) % SIZE if following is None else following
        struct.pack_into("<QIHH", self.memory, self.start + 16 * index, address, size, flags, following)
        return index

    def set_index(self, offset, value):
        """In one store, which struct does not promise."""
        with memoryview(self.memory) as view:
            view[offset : offset + 2].cast("H")[0] = value % 65536

    def offer(self, head):
        struct.pack_into("<H", self.memory, self.available + 4 + 2 * (self.n_offered % SIZE), head)
        self.n_offered += 1
        self.set_index(self.available + 2, self.n_offered)

    def n_new(self):
        with memoryview(self.memory) as view:
            return (view[self.used + 2 : self.used + 4].cast("H")[0] - self.n_seen) % 65536

    def take(self):
        head, size = struct.unpack_from("<II", self.memory, self.used + 4 + 8 * (self.n_seen % SIZE))
        self.n_seen += 1
        return self.memory[self.slot(head) : self.slot(head) + size]

    def interrupts(self):
        try:
            return os.eventfd_read(self.call)
        except BlockingIOError:
            return 0


class VhostGuest:
    def __init__(self, features=PLAIN, n_pairs=1, buffer_size=1536, n_buffers=SIZE):
        self.features, self.buffer_size = features | PROTOCOL | MULTIQUEUE, buffer_size
        self.header_size = 12 if features & (MERGEABLE | VERSION_1) else 10
        self.file = os.memfd_create("guest")
        os.ftruncate(self.file, 2 * n_pairs * RING)
        self.memory = mmap.mmap(self.file, 0)
        self.rings = [Ring(self.memory, number) for number in range(2 * n_pairs)]
        self.socket = None
        for ring in self.rings[::2]:
            self.refill(ring, n_buffers)

    def refill(self, ring, count):
        for _ in range(count):
            ring.offer(ring.describe(self.buffer_size, IS_WRITABLE))

    def tell(self, request, layout="", *values, files=()):
        body = struct.pack("<" + layout, *values)
        socket.send_fds(self.socket, [struct.pack("<III", request, 1, len(body)) + body], files)

    def answer(self):
        *_, size = struct.unpack("<III", self.socket.recv(12, socket.MSG_WAITALL))
        return self.socket.recv(size, socket.MSG_WAITALL) if size else b""

    def settle(self):
        """Returns once the switch has dealt with all earlier messages."""
        self.tell(GET_FEATURES)
        return int.from_bytes(self.answer(), "little")

    def wait_for_burst(self):
        """The switch lets its workers finish their bursts before it changes a queue."""
        self.tell(SET_VRING_ENABLE, "II", 0, 1)
        self.settle()

    def connect(self, path):
        peer = socket.socket(socket.AF_UNIX)
        peer.connect(str(path))
        return self.start(peer)

    def start(self, peer):
        self.disconnect()
        self.socket = peer
        peer.settimeout(PATIENCE_SECONDS)
        assert self.features & ~self.settle() == 0
        self.tell(SET_PROTOCOL_FEATURES, "Q", MULTIQUEUE_LOG_AND_RARP)
        self.tell(SET_OWNER)
        self.tell(SET_FEATURES, "Q", self.features)
        self.tell(SET_MEM_TABLE, "IxxxxQQQQ", 1, PHYSICAL, len(self.memory), VIRTUAL, 0, files=[self.file])
        for number, ring in enumerate(self.rings):
            self.tell(SET_VRING_NUM, "II", number, SIZE)
            self.tell(SET_VRING_BASE, "II", number, (ring.n_seen + ring.n_new()) % 65536)
            self.place(number)
            self.tell(SET_VRING_CALL, "Q", number, files=[ring.call])
            self.tell(SET_VRING_KICK, "Q", number, files=[ring.kick])
            self.tell(SET_VRING_ENABLE, "II", number, 1)
        self.settle()
        return self

    def place(self, number, is_logged=False):
        ring = self.rings[number]
        places = (VIRTUAL + place for place in (ring.start, ring.used, ring.available))
        self.tell(SET_VRING_ADDR, "IIQQQQ", number, is_logged, *places, PHYSICAL + ring.used)

    def send(self, frame, header=Header(), pair=0, cuts=()):
        ring = self.rings[2 * pair + 1]
        data = struct.pack("<BBHHHH", *header).ljust(self.header_size, b"\0") + bytes(frame)
        parts = [data[start:end] for start, end in zip([0, *cuts], [*cuts, None])]
        heads = [ring.describe(len(part), HAS_NEXT * (n < len(cuts)), part) for n, part in enumerate(parts)]
        ring.offer(heads[0])

    def receive_with_header(self, pair=0):
        ring = self.rings[2 * pair]
        wait_until(ring.n_new, "a frame for the guest")
        data = ring.take()
        n_buffers = struct.unpack_from("<H", data, 10)[0] if self.features & MERGEABLE else 1
        data += b"".join(ring.take() for _ in range(n_buffers - 1))
        self.refill(ring, n_buffers)
        return Header(*struct.unpack_from("<BBHHHH", data)), data[self.header_size :]

    def receive(self, pair=0):
        header, frame = self.receive_with_header(pair)
        assert header == Header()
        return frame

    def disconnect(self):
        if self.socket:
            self.socket.close()

    def close(self):
        self.disconnect()
        for descriptor in self.file, *(each for ring in self.rings for each in (ring.kick, ring.call)):
            os.close(descriptor)
