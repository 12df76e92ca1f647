"""Placement one chain at a time: TAP-VNF (the thesis's algorithm 4), and first, best and worst fit."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence

from knit.paths import Fabric
from knit.plan.chains import Chain, Function, Problem, Route

# Ranks a node by its spare CPU and by whether it runs the function already. The earliest of the least wins.
Preference = Callable[[int, bool], tuple[int, ...]]
PREFERENCES: dict[str, Preference] = {
    "tap": lambda spare, has_it: (0, 0) if has_it else (1, -spare),
    "first": lambda spare, has_it: (),
    "best": lambda spare, has_it: (spare,),
    "worst": lambda spare, has_it: (-spare,),
}


def _fit_in_order(functions: Sequence[Function], spares: list[int]) -> bool:
    """Taking the earliest node with room never spoils it for a later function, so this is exact."""
    remaining = iter(spares)
    spare = 0
    for function in functions:
        while spare < function.cpu:
            if (spare := next(remaining, -1)) < 0:
                return False
        spare -= function.cpu
    return True


class Placer:
    def __init__(self, problem: Problem, method: str, max_paths: int) -> None:
        self.fabric = Fabric.of(problem.topology, by_delay=True)
        self.prefer, self.max_paths = PREFERENCES[method], max_paths
        self.spares = list(problem.capacities)
        self.instances: set[tuple[int, str]] = set()

    def _place_along(self, chain: Chain, path: list[int]) -> Route:
        """Each function goes no earlier than the one before it, and leaves room for those after it."""
        stops: list[int] = []
        for index, function in enumerate(chain.functions, 1):

            def leaves_room(stop: int) -> bool:
                spares = [self.spares[node] for node in path[stop:-1]]
                spares[0] -= function.cpu
                return spares[0] >= 0 and _fit_in_order(chain.functions[index:], spares)

            stop = min(
                filter(leaves_room, range(stops[-1] if stops else 1, len(path) - 1)),
                key=lambda stop: self.prefer(
                    self.spares[path[stop]], (path[stop], function.name) in self.instances
                ),
            )
            stops.append(stop)
            self.spares[path[stop]] -= function.cpu
            self.instances.add((path[stop], function.name))
        return Route(path, stops)

    def place(self, chain: Chain) -> Route | None:
        """On the quickest path that has room between its ends."""
        for path in itertools.islice(self.fabric.simple_paths(chain.ingress, chain.egress), self.max_paths):
            if self.fabric.cost_of(path) > chain.budget_us:
                break
            if _fit_in_order(chain.functions, [self.spares[node] for node in path[1:-1]]):
                return self._place_along(chain, path)
        return None
