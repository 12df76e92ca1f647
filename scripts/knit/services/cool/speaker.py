"""os-ken's BGP speaker, for its sessions only.

Its own decision process keeps one path, accepts AS loops, and breaks ties by arrival. So nothing that it
receives enters its table: the Rib chooses, and what is chosen is put there to be announced. It never dials,
since a collision of two connections leaves its session stuck.
"""

from __future__ import annotations

import collections
import logging
from collections.abc import Callable
from ipaddress import IPv4Address, IPv4Network
from typing import Any

from os_ken.lib.packet import bgp
from os_ken.services.protocols.bgp.bgpspeaker import BGPSpeaker
from os_ken.services.protocols.bgp.core_manager import CORE_MANAGER
from os_ken.services.protocols.bgp.info_base.base import PrefixFilter
from os_ken.services.protocols.bgp.info_base.ipv4 import Ipv4Path
from os_ken.services.protocols.bgp.rtconf.neighbors import CONNECT_MODE_PASSIVE

from knit.services.cool.files import Neighbour
from knit.services.cool.rib import BgpPath, Rib

BGP_PORT = 179
COMMUNITIES = bgp.BGPPathAttributeCommunities
NOT_FOR_EXPORT = {COMMUNITIES.NO_EXPORT, COMMUNITIES.NO_ADVERTISE, COMMUNITIES.NO_EXPORT_SUBCONFED}
OWN_ATTRIBUTES = {
    bgp.BGP_ATTR_TYPE_ORIGIN: bgp.BGPPathAttributeOrigin(bgp.BGP_ATTR_ORIGIN_IGP),
    bgp.BGP_ATTR_TYPE_AS_PATH: bgp.BGPPathAttributeAsPath([]),
}


def _quieten_logs() -> None:
    """A peer's echo of this AS's own routes is no error."""
    logging.getLogger("bgpspeaker.api.base").setLevel(logging.WARNING)
    logging.getLogger("bgpspeaker.peer").addFilter(lambda record: "has loops" not in str(record.msg))


def _read_path(peer: Neighbour, attributes: dict[int, Any]) -> BgpPath:
    as_path: list[int | frozenset[int]] = []
    for segment in attributes[bgp.BGP_ATTR_TYPE_AS_PATH].path_seg_list:
        as_path += [frozenset(segment)] if isinstance(segment, set) else segment
    communities = getattr(attributes.get(bgp.BGP_ATTR_TYPE_COMMUNITIES), "communities", ())
    return BgpPath(
        peer,
        tuple(as_path),
        attributes[bgp.BGP_ATTR_TYPE_ORIGIN].value,
        getattr(attributes.get(bgp.BGP_ATTR_TYPE_MULTI_EXIT_DISC), "value", 0),
        None if NOT_FOR_EXPORT & set(communities) else attributes,
    )


class Speaker:
    def __init__(self, rib: Rib, on_change: Callable[[], None]) -> None:
        self.rib, self.on_change = rib, on_change
        self.peers = {each.address: each for each in rib.domain.neighbours if each.is_peer}
        self.announced: dict[IPv4Network, Any] = {}
        self.core: Any = None

    def start(self) -> None:
        _quieten_logs()
        domain = self.rib.domain
        speaker = BGPSpeaker(
            domain.as_number,
            str(domain.router_id),
            bgp_server_hosts=["0.0.0.0"],
            bgp_server_port=BGP_PORT,
            adj_rib_in_change_handler=self._on_update,
            peer_down_handler=self._on_peer_down,
            peer_up_handler=lambda *_: self.on_change(),
        )
        for peer in self.peers.values():
            speaker.neighbor_add(str(peer.address), peer.as_number, connect_mode=CONNECT_MODE_PASSIVE)
            speaker.in_filter_set(str(peer.address), [PrefixFilter("0.0.0.0/0", PrefixFilter.POLICY_DENY)])
        self.core = CORE_MANAGER.get_core_service()
        self.on_change()

    def _on_update(self, event: Any, address: str, _: int) -> None:
        if isinstance(event.path, Ipv4Path):
            peer = self.peers[IPv4Address(address)]
            path = None if event.is_withdraw else _read_path(peer, event.path.pathattr_map)
            self.rib.learn(peer, IPv4Network(event.prefix, strict=False), path)
            self.on_change()

    def _on_peer_down(self, address: str, _: int) -> None:
        self.rib.lose(self.peers[IPv4Address(address)])
        self.on_change()

    def _session(self, peer: Neighbour) -> Any:
        return self.core and self.core.peer_manager.get_by_addr(str(peer.address))

    def is_established(self, peer: Neighbour) -> bool:
        return bool((session := self._session(peer)) and session.in_established())

    def hang_up(self, peer: Neighbour) -> None:
        """Without waiting for the hold time."""
        if self.is_established(peer):
            self._session(peer).connection_lost("its port is down")

    def _announce(self, prefix: IPv4Network, attributes: Any) -> None:
        nlri = bgp.IPAddrPrefix(prefix.prefixlen, str(prefix.network_address))
        if attributes:
            # The empty segment takes this AS. It also lets the path go back to the peer that it came from,
            # which must stop using the one that it was told before.
            segments: list[Any] = [[], *filter(None, attributes[bgp.BGP_ATTR_TYPE_AS_PATH].path_seg_list)]
            attributes = collections.OrderedDict(attributes)
            attributes[bgp.BGP_ATTR_TYPE_AS_PATH] = bgp.BGPPathAttributeAsPath(segments)
        path = Ipv4Path(None, nlri, 1, attributes, "0.0.0.0", is_withdraw=not attributes)
        self.core.table_manager.get_ipv4_table().insert(path).process()
        for peer in () if attributes else self.peers.values():  # The table forgets some whom it has told.
            self._session(peer).communicate_path(path)

    def announce_best_paths(self) -> None:
        if not self.core:
            return
        wanted = {
            route.prefix: route.paths[0].attributes for route in self.rib.routes.values() if route.paths
        }
        wanted |= dict.fromkeys(self.rib.domain.networks, OWN_ATTRIBUTES)
        for prefix in {*wanted, *self.announced}:
            if wanted.get(prefix) is not self.announced.get(prefix):
                self._announce(prefix, wanted.get(prefix))
        self.announced = wanted
