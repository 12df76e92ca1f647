"""TCP from senders that leave to hardware all that Linux can: BIG TCP, tunnels and extension headers."""

import os
import socket
import struct

import pytest
from traffic import assert_tcp_carries

DESTINATION_OPTIONS = (socket.IPPROTO_IPV6, socket.IPV6_DSTOPTS, bytes.fromhex("0000010400000000"))
IFLA_GSO_MAX_SIZE, IFLA_GSO_IPV4_MAX_SIZE = 41, 63


def raise_gso_size(namespace, name, size, limits):
    """Debian 12's ip cannot do it for IPv4."""
    set_link, request_with_ack = 19, 5
    with namespace.entered(), socket.socket(socket.AF_NETLINK, socket.SOCK_RAW) as netlink:
        body = struct.pack("=4xi8x", socket.if_nametoindex(name))
        body += b"".join(struct.pack("=HHI", 8, limit, size) for limit in limits)
        netlink.send(struct.pack("=IHH8x", 16 + len(body), set_link, request_with_ack) + body)
        (error,) = struct.unpack_from("=16xi", netlink.recv(4096))
    assert error == 0, f"{name} refuses GSO frames of {size} bytes: {os.strerror(-error)}"


def connect_hosts(lab, kind, is_tunnelled):
    hosts = lab.add_host(1, "p1"), lab.add_host(2, "p2")
    switch = lab.start_switch(f"--port={kind}p1", f"--port={kind}p2", listen=False)
    for n, (host, other) in enumerate([hosts, hosts[::-1]], 1):
        name = "inner" if is_tunnelled else "eth0"
        if is_tunnelled:
            # Without "dev", Linux 6.18 holds the tunnel to GSO frames of 64 KiB.
            host.namespace.ip(
                f"link add inner up type vxlan id 5 remote {other.address} dev eth0 dstport 9999 udpcsum"
            )
        host.namespace.set_kernel_option(f"net/ipv6/conf/{name}/disable_ipv6", "0")
        host.namespace.ip(
            f"address add 198.51.100.{n}/24 dev {name}", f"address add 2001:db8:5::{n}/64 dev {name} nodad"
        )
    return switch, *hosts


def assert_carries_all(switch, one, other):
    for address, option in (
        ("198.51.100.2", None),
        ("2001:db8:5::2", None),
        ("2001:db8:5::2", DESTINATION_OPTIONS),
    ):
        assert_tcp_carries(one, other, address, size=16 << 20, option=option)
    assert switch.ctl("counters")["drops"]["unreadable"] == 0
    statistics = other.namespace.run("nstat", "-asz", "TcpInCsumErrors", "UdpInCsumErrors")
    assert [line.split()[1] for line in statistics.splitlines()[1:]] == ["0", "0"]


@pytest.mark.parametrize("kind", ["", "xdp:"])
def test_tcp_in_a_tunnel_crosses_with_the_peers_offloads_on(lab, kind):
    assert_carries_all(*connect_hosts(lab, kind, is_tunnelled=True))


@pytest.mark.parametrize("is_tunnelled", [False, True])
@pytest.mark.parametrize("size", [66_000, 185_000, 524_280])
def test_big_tcp_crosses(lab, size, is_tunnelled):
    switch, one, other = connect_hosts(lab, "", is_tunnelled)
    raise_gso_size(one.namespace, "eth0", size, [IFLA_GSO_MAX_SIZE, IFLA_GSO_IPV4_MAX_SIZE])
    if is_tunnelled:
        # IPv4 only: Linux 6.18 cuts BIG TCP over IPv6 in a tunnel into bad segments, even with no switch.
        raise_gso_size(one.namespace, "inner", size, [IFLA_GSO_IPV4_MAX_SIZE])
    if size == 185_000:
        switch.ctl(
            "set-queue", "2,max=100G"
        )  # so that the switch segments, and the host checks each checksum
    assert_carries_all(switch, one, other)
