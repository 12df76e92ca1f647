"""Frames for fuzz_lldp.c, built by scapy."""

from collections.abc import Iterator
from typing import Any

from scapy.contrib import lldp
from scapy.layers.l2 import Ether

from .samples import MAC_2
from .script import step


def announcement(chassis: Any, ttl: int, *optional: Any) -> bytes:
    port = lldp.LLDPDUPortID(subtype=5, id=b"eth0")
    frame = Ether(src=MAC_2, dst="01:80:c2:00:00:0e") / chassis / port / lldp.LLDPDUTimeToLive(ttl=ttl)
    for tlv in optional:
        frame /= tlv
    return bytes(frame / lldp.LLDPDUEndOfLLDPDU())


def seeds() -> Iterator[bytes]:
    frame, crowd, flap, ask, sensors, pause = range(6)
    by_mac = lldp.LLDPDUChassisID(subtype=4, id=MAC_2)
    whole = announcement(
        by_mac,
        120,
        lldp.LLDPDUPortDescription(description=b"uplink"),
        lldp.LLDPDUSystemName(system_name="é".encode() * 40),
        lldp.LLDPDUSystemCapabilities(router_available=1, router_enabled=1),
        lldp.LLDPDUManagementAddress(management_address_subtype=1, management_address=bytes(4)),
        lldp.LLDPDUManagementAddress(management_address_subtype=2, management_address=bytes(16)),
        lldp.LLDPDUGenericOrganisationSpecific(org_code=0x0080C2, subtype=1, data=bytes(2)),
    )
    sighting = step(sensors, bytes.fromhex(MAC_2.replace(":", "") + "01 04 c0000201"))
    report = step(ask, argument=1) + step(pause, argument=30)
    for ending in step(frame, announcement(by_mac, 0)), step(flap), step(pause, argument=255), sighting:
        yield sighting + step(frame, whole) + report + ending
    yield step(crowd, announcement(by_mac, 5)) + report + step(pause, argument=60)
    for chassis in b"dpid:0000000000000001", b"printer":
        yield step(frame, announcement(lldp.LLDPDUChassisID(subtype=7, id=chassis), 120))
