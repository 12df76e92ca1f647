"""The flows that let packets into a tunnel."""

from __future__ import annotations

from ipaddress import IPv4Network

from os_ken.ofproto import ofproto_v1_3 as ofp

from knit.paths import Place
from knit.services.rules import ARP, IPV4, Actions, Rules, Treatment, select

INGRESS_PRIORITY = 1000


def admit_ipv4(
    rules: Rules,
    ingress: Place,
    source: IPv4Network,
    destination: IPv4Network,
    actions: Actions,
    arp_actions: Actions | None = None,
) -> None:
    """Untagged IPv4, and ARP between the same addresses. The longest destination wins, and then source."""
    priority = INGRESS_PRIORITY + 33 * destination.prefixlen + source.prefixlen
    common = {"in_port": ingress.port, "vlan_vid": ofp.OFPVID_NONE}
    flows = rules[ingress.switch]
    flows[select(priority, eth_type=IPV4, ipv4_src=source, ipv4_dst=destination, **common)] = Treatment(
        actions
    )
    flows[select(priority, eth_type=ARP, arp_spa=source, arp_tpa=destination, **common)] = Treatment(
        actions if arp_actions is None else arp_actions
    )
