"""Traffic between hosts' own network stacks, which check every checksum that they are given."""

import concurrent.futures
import random
import socket

from knit.lab.namespace import PATIENCE_SECONDS


def assert_tcp_carries(client, server, address=None, size=4 << 20, option=None):
    address = address or server.address
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    data = random.Random(1).randbytes(size)
    with server.namespace.entered():
        listener = socket.create_server(("", 0), family=family)
    with client.namespace.entered():
        sender = socket.create_connection((address, listener.getsockname()[1]), PATIENCE_SECONDS)
    if option:
        sender.setsockopt(*option)
    with listener, sender, listener.accept()[0] as receiver, concurrent.futures.ThreadPoolExecutor() as pool:
        receiver.settimeout(PATIENCE_SECONDS)
        pool.submit(sender.sendall, data)
        with receiver.makefile("rb") as stream:
            is_intact = stream.read(size) == data
    assert is_intact


def assert_connected(one, other):
    """Ping, then TCP each way."""
    one.wait_to_reach(other)
    assert_tcp_carries(one, other)
    assert_tcp_carries(other, one)
