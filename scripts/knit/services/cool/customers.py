"""What customers may see and set: the paths to their own prefixes, and how traffic is spread over them."""

from __future__ import annotations

import hashlib
import json
import time
from collections.abc import Callable, Collection
from http import HTTPStatus
from ipaddress import IPv4Network
from typing import Any

from os_ken.lib import hub

from knit import sheet
from knit.services.cool.files import Neighbour
from knit.services.cool.https import Handler, Rejection
from knit.services.cool.multipath import BALANCERS, DEFAULT_THRESHOLD, Multipath
from knit.services.cool.steering import Steering

Json = dict[str, Any]
WAIT_SECONDS = 60


def _bad(cause: str) -> Rejection:
    return Rejection(HTTPStatus.BAD_REQUEST, cause)


def _allow_only(members: Json, known: Collection[str]) -> None:
    if unknown := [name for name in members if name not in known]:
        raise _bad(f"there is no member {unknown[0][:80]!r}; there are {', '.join(known)}")


class Customers:
    def __init__(self, steering: Steering, on_change: Callable[[], None]) -> None:
        self.steering, self.on_change = steering, on_change
        self.next_change = hub.Event()

    def routes(self) -> dict[tuple[str, str], Handler]:
        return {
            ("GET", "/rib"): self.get_rib,
            ("PUT", "/multipath"): self.set_multipath,
            ("GET", "/flows"): self.get_flows,
        }

    def notify(self) -> None:
        """Call it when the routes may have changed."""
        change, self.next_change = self.next_change, hub.Event()
        change.set()

    def _prefixes(self, name: str, members: Json) -> list[IPv4Network]:
        """The one that is asked for, or else all of the customer's."""
        registry = self.steering.registry
        own = [prefix for prefix in registry if registry[prefix].customer == sheet.name(name).casefold()]
        if not own:
            raise Rejection(HTTPStatus.FORBIDDEN, f"no prefix is registered to {name!r}")
        if "prefix" not in members:
            return own
        try:
            prefix = sheet.prefix(str(members["prefix"]))
        except ValueError as error:
            raise _bad(f"'prefix' {error}") from error
        if prefix not in own:
            raise Rejection(HTTPStatus.FORBIDDEN, f"{prefix} is not registered to {name!r}")
        return [prefix]

    def get_rib(self, name: str, members: Json) -> Json:
        """With `after`, it waits until the version is another."""
        _allow_only(members, ("prefix", "after"))
        deadline = time.monotonic() + WAIT_SECONDS
        while True:
            routes = [self.steering.describe(prefix) for prefix in self._prefixes(name, members)]
            version = hashlib.sha256(json.dumps(routes).encode()).hexdigest()[:16]
            if version != members.get("after") or time.monotonic() >= deadline:
                return {"version": version, "routes": routes}
            self.next_change.wait(max(deadline - time.monotonic(), 0.001))

    def _peers(self, prefix: IPv4Network, addresses: object) -> list[Neighbour]:
        if addresses is None:
            return [each for each in self.steering.rib.domain.neighbours if each.is_peer]
        if not isinstance(addresses, list) or not addresses:
            raise _bad("'peers' is not a list of one or more addresses")
        offered = {str(path.neighbour.address): path.neighbour for path in self.steering.rib.paths_to(prefix)}
        if unknown := [each for each in addresses if not isinstance(each, str) or each not in offered]:
            raise Rejection(HTTPStatus.CONFLICT, f"{str(unknown[0])[:80]!r} has no path to {prefix}")
        return [offered[address] for address in dict.fromkeys(addresses)]

    def set_multipath(self, name: str, members: Json) -> Json:
        _allow_only(members, ("prefix", "balancer", "peers", "threshold"))
        [prefix] = self._prefixes(name, {"prefix": members.get("prefix")})
        balancer, threshold = members.get("balancer"), members.get("threshold", DEFAULT_THRESHOLD)
        if balancer not in (*BALANCERS, "none"):
            raise _bad(f"'balancer' is not one of {', '.join(BALANCERS)} and none")
        if type(threshold) not in (int, float) or not 0 < threshold <= 1:
            raise _bad("'threshold' is not a share above 0 and up to 1")
        peers = self._peers(prefix, members.get("peers"))
        unrated = [peer for peer in peers if not peer.bits_per_second]
        if balancer == "threshold" and unrated:
            raise Rejection(HTTPStatus.CONFLICT, f"the rate of the link to {unrated[0].address} is not known")
        wish = Multipath(self.steering.registry[prefix].customer, str(balancer), peers, threshold)
        self.steering.set_multipath(prefix, None if balancer == "none" else wish)
        self.on_change()
        return self.steering.describe(prefix)

    def get_flows(self, name: str, members: Json) -> Json:
        _allow_only(members, ["prefix"])
        prefixes = self._prefixes(name, members)
        flows = [
            {
                "source": str(key.source),
                "destination": str(key.destination),
                "peer": str(flow.exit.address),
                "bytes": sum(meter.count or 0 for meter in flow.meters.values()),
                "bits_per_second": round(sum(meter.bits_per_second for meter in flow.meters.values())),
            }
            for key, flow in sorted(self.steering.flows.decisions.items())
            if key.destination in prefixes
        ]
        peers = dict.fromkeys(
            path.neighbour for prefix in prefixes for path in self.steering.rib.paths_to(prefix)
        )
        exits = [
            {
                "peer": str(peer.address),
                "load": round(self.steering.load_of(peer), 3) if peer.bits_per_second else None,
            }
            for peer in peers
        ]
        return {"flows": flows, "exits": exits}
