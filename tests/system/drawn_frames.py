"""Header fields with a few values each, and random frames that are made of those values.

The frames are built by hand, since scapy would take longer than the switches do.
"""

import ipaddress
import struct
from dataclasses import dataclass

from scapy.layers.sctp import crc32c
from scapy.utils import checksum


@dataclass(frozen=True)
class Field:
    name: str
    bits: int
    values: tuple
    is_maskable: bool = True
    is_writable: bool = True
    is_readable: bool = True
    takes_any_bits: bool = True  # if not, only one of `values` is ever written to it

    def text(self, value):
        if self.bits == 48:
            return value.to_bytes(6).hex(":")
        if self.name in ("ip_src", "ip_dst", "arp_spa", "arp_tpa"):
            return str(ipaddress.IPv4Address(value))
        if self.name in ("ipv6_src", "ipv6_dst", "nd_target"):
            return str(ipaddress.IPv6Address(value))
        return hex(value)


def addresses(names, bits, first):
    values = tuple(first | high << bits // 2 | low for high in (0, 1) for low in (1, 2))
    return [Field(name, bits, values) for name in names.split()]


def exact(name, bits, *values, **traits):
    return Field(name, bits, values, is_maskable=False, **traits)


def macs(names):
    return addresses(names, 48, 2 << 40)


def ports(protocol):
    return [Field(f"{protocol}_{end}", 16, (1000, 1001, 2000)) for end in ("src", "dst")]


FIN, SYN, RST, ACK = 1, 2, 4, 16
FIRST_FRAGMENT, LATER_FRAGMENT, VLAN_PRESENT = 0x2000, 0x0010, 0x1000
TCIS = (0x0001, 0x0002, 0xA001, 0xA12C)
ETHERNET = macs("eth_src eth_dst")
IP = [
    exact("ip_dscp", 6, 0, 10),
    exact("nw_ecn", 2, 0, 1),
    exact("nw_ttl", 8, 63, 64, 255, takes_any_bits=False),
]
IPV4 = IP + addresses("ip_src ip_dst", 32, 10 << 24)
IPV6 = IP + addresses("ipv6_src ipv6_dst", 128, 0x20010DB8 << 96) + [Field("ipv6_label", 20, (0, 5))]
TCP = ports("tcp") + [Field("tcp_flags", 12, (SYN, ACK, SYN | ACK, FIN | ACK, RST), is_writable=False)]
NEIGHBOUR = addresses("nd_target", 128, 0xFE80 << 112) + [
    exact("nd_reserved", 32, 0, 0x60000000, takes_any_bits=False)
]

# How a flow names each protocol, and the fields that it may then use.
PROTOCOLS = {
    "ip": IPV4,
    "tcp": IPV4 + TCP,
    "udp": IPV4 + ports("udp"),
    "sctp": IPV4 + ports("sctp"),
    "icmp": IPV4 + [exact("icmp_type", 8, 0, 8), exact("icmp_code", 8, 0, 1)],
    "ipv6": IPV6,
    "tcp6": IPV6 + TCP,
    "udp6": IPV6 + ports("udp"),
    "icmp6,icmpv6_type=135,icmpv6_code=0": IPV6
    + NEIGHBOUR
    + macs("nd_sll")
    + [exact("nd_options_type", 8, 1, is_writable=False, is_readable=False)],
    "icmp6,icmpv6_type=136,icmpv6_code=0": IPV6
    + NEIGHBOUR
    + macs("nd_tll")
    + [exact("nd_options_type", 8, 2, is_writable=False, is_readable=False)],
    "arp": [exact("arp_op", 16, 1, 2, takes_any_bits=False)]
    + addresses("arp_spa arp_tpa", 32, 10 << 24)
    + macs("arp_sha arp_tha"),
    "mpls": [
        exact("mpls_label", 20, 16, 1000000),
        exact("mpls_tc", 3, 0, 3),
        exact("mpls_ttl", 8, 63, 64, takes_any_bits=False),
    ],
}


def is_ipv4(protocol):
    return IPV4[-1] in PROTOCOLS.get(protocol, ())


def is_ipv6(protocol):
    return IPV6[-1] in PROTOCOLS.get(protocol, ())


def with_checksum(data, at, covered=b""):
    return data[:at] + (checksum(covered + data) or 0xFFFF).to_bytes(2) + data[at + 2 :]


def transport_of(protocol, values, payload):
    """Its IP protocol, its bytes, and the place of a checksum that covers the pseudo-header."""
    name = protocol.removesuffix("6")
    if name in ("tcp", "udp", "sctp"):
        ends = struct.pack("!HH", values[f"{name}_src"], values[f"{name}_dst"])
    if name == "tcp":
        return 6, ends + struct.pack("!8xHH4x", 0x5000 | values["tcp_flags"], 512) + payload, 16
    if name == "udp":
        return 17, ends + struct.pack("!H2x", 8 + len(payload)) + payload, 6
    if name == "sctp":
        return 132, ends + struct.pack("!4xI", crc32c(ends + bytes(8) + payload)) + payload, None
    if name == "icmp":
        return (
            1,
            with_checksum(struct.pack("!BB6x", values["icmp_type"], values["icmp_code"]) + payload, 2),
            None,
        )
    if "nd_target" in values:
        option = values["nd_options_type"]
        head = struct.pack("!B3xI", 134 + option, values["nd_reserved"]) + values["nd_target"].to_bytes(16)
        link = bytes([option, 1]) + values["nd_sll" if option == 1 else "nd_tll"].to_bytes(6)
        return 58, head + link + bytes([253, (2 + len(payload)) // 8]) + payload, 2
    return 253, payload, None


def ip_packet(protocol, values, payload):
    number, body, checksum_at = transport_of(protocol, values, payload)
    names, size = (("ipv6_src", "ipv6_dst"), 16) if is_ipv6(protocol) else (("ip_src", "ip_dst"), 4)
    ends = b"".join(values[name].to_bytes(size) for name in names)
    if checksum_at:
        body = with_checksum(body, checksum_at, ends + struct.pack("!HH", number, len(body)))
    padding = b""
    if values["fragment"] == LATER_FRAGMENT:  # Open vSwitch would mend a checksum in a longer one's payload
        body, padding = payload[:7], payload[7:]
    tos, ttl = values["ip_dscp"] << 2 | values["nw_ecn"], values["nw_ttl"]
    if is_ipv6(protocol):
        first_word = 6 << 28 | tos << 20 | values["ipv6_label"]
        if fragment := values["fragment"]:
            number, body = 44, struct.pack("!BxH4x", number, fragment >> 13 | fragment << 3 & 0xFFF8) + body
        return struct.pack("!HIHBB", 0x86DD, first_word, len(body), number, ttl) + ends + body + padding
    header = struct.pack("!BBH2xHBB2x", 0x45, tos, 20 + len(body), values["fragment"], ttl, number)
    return b"\x08\x00" + with_checksum(header + ends, 10) + body + padding


def build(protocol, values, payload):
    frame = values["eth_dst"].to_bytes(6) + values["eth_src"].to_bytes(6) + values["tags"]
    if protocol == "arp":
        frame += struct.pack("!HHHBBH", 0x0806, 1, 0x0800, 6, 4, values["arp_op"])
        for name, size in ("arp_sha", 6), ("arp_spa", 4), ("arp_tha", 6), ("arp_tpa", 4):
            frame += values[name].to_bytes(size)
        return frame + payload
    if protocol == "mpls":
        entry = values["mpls_label"] << 12 | values["mpls_tc"] << 9 | 1 << 8 | values["mpls_ttl"]
        return frame + struct.pack("!HI", 0x8847, entry) + ip_packet("udp", values, payload)[2:]
    return frame + ip_packet(protocol, values, payload)


def choices_for(protocol, has_inner_tags, may_expire):
    fields = ETHERNET + PROTOCOLS[protocol] + PROTOCOLS["udp"] * (protocol == "mpls")
    tags = [struct.pack("!HH", 0x8100, tci) for tci in TCIS]
    fragments = [FIRST_FRAGMENT] * (protocol in ("ip", "udp", "tcp", "ipv6", "udp6", "tcp6"))
    fragments += [LATER_FRAGMENT] * (protocol in ("ip", "udp", "tcp", "ipv6"))
    return {
        **{field.name: field.values + (1, 2) * (may_expire and "ttl" in field.name) for field in fields},
        "tags": [b""] * 5 + tags + [b"\x88\xa8\x00\x02" + tags[0]] * has_inner_tags,
        "fragment": [0] * 6 + fragments,
        "size": [46, 46, 174],
    }


def random_frames(rng, protocols, count, has_inner_tags, may_expire):
    """Runs of frames that differ in one thing, which a cache with too small a key would confuse.

    Each payload starts with the frame's place in the list, as in "#07".
    """
    frames = []
    for serial in range(count):
        if serial % 4 == 0:
            protocol = protocols[serial // 4 % len(protocols)]
            choices = choices_for(protocol, has_inner_tags, may_expire)
            values = {name: rng.choice(each) for name, each in choices.items()}
        else:
            name = rng.choice(list(choices))
            values[name] = rng.choice(
                [each for each in choices[name] if each != values[name]] or choices[name]
            )
        frames.append(build(protocol, values, (b"#%02d" % serial).ljust(values["size"], b".")))
    return frames
