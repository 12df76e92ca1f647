"""Frames for fuzz_bfd.c, fuzz_etdp.c and fuzz_hddp.c, built by scapy."""

import struct
from collections.abc import Iterator
from typing import Any

from scapy.contrib.bfd import BFD
from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import ICMPv6ND_NA, ICMPv6ND_NS, ICMPv6NDOptDstLLAddr, ICMPv6NDOptSrcLLAddr, IPv6
from scapy.layers.l2 import ARP, Ether

from knit import scapy_hddp as hddp
from knit import scapy_layers as layers

from .openflow import raw
from .samples import MAC_1, MAC_2
from .script import step


def bfd_seeds() -> Iterator[bytes]:
    frame, control, flap, pause, stall, signed, icmpv6, keys = range(8)

    def packet(state: int, flags: str = "") -> Any:
        intervals = {"min_tx_interval": 10000, "min_rx_interval": 10000, "echo_rx_interval": 0}
        return BFD(sta=state, flags=flags, my_discriminator=7, your_discriminator=int(state > 1), **intervals)

    for port in range(3):
        up = step(control, packet(1), port) + step(control, packet(3, "P"), port)
        for ending in step(pause, argument=40), step(stall, argument=21) * 2, step(flap, argument=port):
            yield up + step(control, packet(3, "F"), port) + ending
        yield step(control, packet(2, "D"), port) + step(control, packet(0), port) + step(pause, argument=255)
        for destination in MAC_1, "00:23:20:00:00:01", layers.GROUP_MAC:
            headers = Ether(src=MAC_2, dst=destination) / IP(src="10.0.0.2", dst="10.0.0.1", ttl=255)
            yield step(frame, headers / UDP(sport=49152, dport=3784) / packet(1), port)
    for operation in 1, 2:
        arp = ARP(op=operation, hwsrc=MAC_2, psrc="10.0.0.2", pdst="10.0.0.1")
        yield step(frame, Ether(src=MAC_2, dst=MAC_1) / arp)

    def with_section(state: int, sequence: int) -> bytes:
        body = bytearray(bytes(packet(state, "A"))[:24])
        body[3] = 52
        return bytes(body) + struct.pack("!BBBxI20x", 5, 28, 1, sequence)

    for text in b"1 meticulous-sha1 secret", b"# a\n2 keyed-sha1 hex:00ff\nnone\n":
        up = step(signed, with_section(1, 1), 3) + step(signed, with_section(3, 2), 3)
        yield step(keys, text, 3) + up + step(control, with_section(3, 3), 3) + step(pause, argument=40)
    solicitation = ICMPv6ND_NS(tgt="fe80::1", cksum=0) / ICMPv6NDOptSrcLLAddr(lladdr=MAC_2)
    yield step(icmpv6, solicitation, 3)
    yield step(icmpv6, ICMPv6ND_NA(tgt="fe80::2", cksum=0) / ICMPv6NDOptDstLLAddr(lladdr=MAC_2), 3)
    for payload in ICMPv6ND_NS(tgt="fe80::1"), UDP(sport=49152, dport=3784) / with_section(1, 1):
        yield step(
            frame, Ether(src=MAC_2, dst=MAC_1) / IPv6(src="fe80::2", dst="fe80::1", hlim=255) / payload, 3
        )


def node(index: int) -> str:
    return f"02:00:00:00:00:{index + 1:02x}"


def boot(index: int) -> int:
    return 0xB0070000 + index


def etdp(pdu: int, sender: int, *tlvs: Any, flags: str = "wants_answer") -> Any:
    stamp = layers.Stamp(flags=flags, node=node(sender))
    return Ether(src=node(sender)) / layers.ETDP(pdu=pdu, tlvs=[stamp, *tlvs])


def position(flags: str, rank: int = 1 << 49, **more: int) -> Any:
    return layers.Position(flags=flags, root=node(0), root_boot=boot(0), period_ms=1000, rank=rank, **more)


def record(index: int, *neighbours: int, root: int = 0, **more: int) -> list[Any]:
    summary = {"boot": boot(index), "version": 99, "parent_port": 1, **more}
    tlvs = [layers.NodeID(id=node(index)), layers.Record(root=node(root), root_boot=boot(root), **summary)]
    for port, neighbour in enumerate(neighbours, 1):
        tlvs += [layers.NodePort(port=port), layers.NeighbourID(id=node(neighbour))]
        tlvs += [layers.NeighbourPort(port=2 if port == 1 else 1), layers.LinkDelay(delay=200)]
    return tlvs


def etdp_lies_about_links(child: Any) -> Iterator[tuple[int, Any]]:
    address = layers.DeviceAddress(address=bytes(16))
    details = [
        layers.LinkFlags(flags="drained+shared", real_port=1),
        layers.NodeFlags(flags="takes_commands+lacks_controller"),
        layers.NodeName(text=b"name"),
        layers.NodeAddress(),
        layers.PortDetails(flags="up", problem=2, mac=node(1), port_name=b"eth0"),
        layers.AttachedDevice(id=node(20), device_name=b"host", port_name=b"eth0", addresses=[address]),
    ]
    yield 0, etdp(3, 1, child, layers.Abilities(mtu=300), *record(1, 0), *details)
    yield 3, etdp(6, 1, position("attached+drains"), layers.Abilities(mtu=68, key_print=1))
    inner = bytes(etdp(6, 1, child))
    yield 0, etdp(9, 1, layers.Fragment(size=len(inner)) / inner)
    yield 0, etdp(9, 1, layers.Fragment() / inner)
    for flags in "wants_answer", "is_answer":
        yield 0, etdp(10, 1, layers.Probe(mtu=576), flags=flags)
        yield 0, etdp(11, 9, flags=flags)
        for pdu, tlvs in (11, []), (1, [child, layers.Abilities()]):
            stamp = layers.AddressedStamp(flags=flags, node=node(1), to_node=node(0), to_port=1)
            yield 0, Ether(src=node(1)) / layers.ETDP(pdu=pdu, tlvs=[stamp, *tlvs])
    order = layers.Move(node=node(2), root_boot=boot(0), port=3) / layers.MoveFlags(changes_root=1)
    yield 3, etdp(8, 1, layers.Parcel(kind=2) / order)


def etdp_lies() -> Iterator[tuple[int, Any]]:
    """Each with the end that gets it: 0 is root 0's from switch 1, and 1 the reverse; 3 is switch 2's from
    switch 1, and 4 root 0's from switch 2."""
    child = position("attached+child+reported")
    yield 1, etdp(1, 0, position("attached", 1 << 48, round=9))
    yield 0, etdp(2, 1, position("attached+child+bfd", wanted_rank=1 << 48))
    yield 0, etdp(3, 1, child, *record(1, 0, 8), *record(8, 1, 9), *record(9, 8))
    yield 0, etdp(5, 1, child, *record(1, 0, 2, parts=2), *record(1, 0, parts=2, part=1, failed_port=2))
    yield 2, etdp(5, 2, child, *record(8, 2), flags="is_urgent")
    yield 3, etdp(4, 1, position(""), layers.NodeID(id=node(1)), layers.NodePort(port=1))
    yield 3, etdp(6, 1, position("attached", (1 << 48) + 1), flags="is_answer")
    yield 1, etdp(7, 0)
    yield from etdp_lies_about_links(child)
    routes: list[tuple[int, int, dict[str, Any]]] = [
        (0, 1, {"flags": "climbs"}),
        (1, 0, {}),
        (1, 0, {"ahead": [2], "flags": "traced"}),
    ]
    for end, sender, route in routes:
        for flags in "opens+wants_ack", "wants_resend", "closes":
            segment = layers.Segment(flags=flags, node=node(1), stream=boot(1) << 32 | 1, offset=9)
            yield end, etdp(8, sender, layers.Parcel(**route) / segment / b"data")
    for end, sender, route in routes[:2] + [(1, 0, {"flags": "traced"})]:
        for flags in "opens+wants_ack", "wants_resend", "closes":
            command = layers.Segment(flags=flags, node=node(1), stream=boot(0) << 32 | 1)
            yield end, etdp(8, sender, layers.Parcel(kind=5, **route) / command / b"data")
    yield 3, etdp(8, 1, layers.Parcel(kind=2) / layers.Move(node=node(2), root_boot=boot(0), port=2))
    for kind, tlvs in (3, []), (4, record(8, 3, root=3) + record(3, 2, 8, root=3, kind=1)):
        exchange = layers.MapExchange(root=node(3), root_boot=boot(3), until=boot(0), has_more=1, tlvs=tlvs)
        yield 4, etdp(8, 2, layers.Parcel(kind=kind, flags="climbs+traced", back=[3]) / exchange)


def etdp_seeds() -> Iterator[bytes]:
    frame, lie, replug, restart, write, pause, rebuild = range(7)
    formed = step(pause, argument=20) + step(write, argument=1) + step(pause, argument=8)
    for end, told in etdp_lies():
        yield formed + step(lie, told, end) + step(pause, argument=20)
        yield step(frame, told, end) + step(pause, argument=4)
    for end, told in etdp_lies():
        yield step(rebuild, argument=4) + formed + step(lie, told, end) + step(pause, argument=20)
    end, told = next(etdp_lies())
    yield step(rebuild, argument=3) + formed + step(lie, told, end) + step(pause, argument=70)
    for event in step(replug), step(restart), step(restart, argument=5):
        yield formed + step(write, argument=255) + (event + step(pause, argument=90)) * 2


def hddp_frames(destination: str) -> Iterator[Any]:
    def device(number: int, kind: int = 2) -> Any:
        return hddp.HDDPDevice(type=kind, id=number, in_port=1, out_port=1 if kind == 1 else 2)

    def trailer(*notes: Any, flags: str = "") -> Any:
        return hddp.HDDPTrailer(flags=flags, asker="02:00:00:00:aa:00", period_ms=1000, notes=list(notes))

    asking, answering = Ether(src=MAC_2), Ether(src="02:00:00:00:00:03", dst=destination)
    heard = hddp.HDDPHeard(macs=[destination])
    description = hddp.HDDPDescription(id=20, radios=[2], device_name=b"name")
    for form in hddp.HDDP, hddp.HDDPArrays:
        yield asking / form(opcode=1, devices=[device(2, 1)])
        yield answering / form(opcode=2, devices=[device(20, 3), device(21)])
    yield asking / hddp.HDDP(opcode=1, devices=[device(2, 1)]) / trailer(heard)
    yield asking / hddp.HDDP(opcode=1, count=2, devices=[device(2, 1)]) / trailer(hddp.HDDPParent(mac=MAC_2))
    yield answering / hddp.HDDP(opcode=2, devices=[device(2, 1), device(20, 256)]) / trailer(description)
    loss = hddp.HDDPLoss(id=20, port=2, neighbour=21)
    yield answering / hddp.HDDP(opcode=2, devices=[device(20), device(21)]) / trailer(loss, flags="changed")
    yield answering / hddp.HDDP(opcode=2, devices=[device(n) for n in range(20, 100)]) / trailer()
    yield asking / hddp.HDDP(opcode=3, devices=[device(20)]) / trailer(heard)


def switch_port(version: int, number: int) -> bytes:
    mac = bytes([2, 0, 0, 0, version, number & 0xFF])
    if version == 1:
        return struct.pack("!H6s16s24x", number & 0xFFFF, mac, b"port")
    return struct.pack("!IH2x6s2x16sII", number, 40, mac, b"port", 0, 4) + bytes(24 * (version == 4))


def hddp_seeds() -> Iterator[bytes]:
    frame, flap, restart, message, packet_in, stream, hang_up, pause = range(8)
    for port in range(3):
        frames = list(hddp_frames(f"02:00:00:00:01:{port + 1:02x}"))
        for each in frames:
            start = step(restart, argument=port) + step(frame, frames[4 * (each.haslayer("HDDPTrailer") > 0)])
            yield start + step(frame, each, port) + step(pause, argument=30) + step(flap, argument=1)
    request, hello = step(frame, frames[4]), step(frame, frames[-1], 2)
    yield step(restart, argument=1) + request + hello + step(frame, frames[6], 2) + step(
        pause, argument=120
    ) * 2
    greetings = []
    for index, version in enumerate((1, 4, 5)):
        ports = switch_port(version, 1) + switch_port(version, 0xFFFFFFFE)
        messages = [raw(version, 6, struct.pack("!Q16x", index + 1) + ports * (version == 1))]
        messages += [raw(version, 19, struct.pack("!H6x", 13) + ports)] * (version > 1)
        messages.append(raw(version, 19 if version == 1 else 21))
        greetings.append(b"".join(step(message, each, index) for each in messages))
        for news in (
            raw(version, 12, b"\1" + bytes(7) + switch_port(version, 1)),
            raw(version, 11, bytes(40 * (version == 1)) + b"KnitHDDP"),
            raw(version, 10, bytes(18) + struct.pack("!HII4x2x", 12, 0x80000004, 1) + bytes(frames[0])),
            raw(version, 1, bytes(4)),
        ):
            yield greetings[-1] + step(pause, argument=12) + step(message, news, index) + step(
                pause, argument=70
            )
        yield step(stream, raw(version, 0) + messages[0], index) + step(hang_up, argument=index)
    for each in hddp_frames("02:00:00:00:01:01"):
        yield greetings[0] + greetings[1] + step(packet_in, each) + step(pause, argument=64) * 5
