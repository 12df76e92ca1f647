"""The thesis's integer program (equations 6.1 to 6.8), solved by SciPy's HiGHS.

Links have no capacity in it, so a virtual link is best on a shortest path. Only the choices of nodes need
therefore be integers, and the walks are rebuilt from them.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable
from typing import Any

from scipy import optimize, sparse

from knit.paths import Fabric
from knit.plan.chains import Chain, Problem, Route
from knit.text_file import InputError

OPTIMAL, OUT_OF_TIME, INFEASIBLE = 0, 1, 2
MAX_VARIABLES = 1_000_000
Terms = dict[Hashable, float]


class Program:
    """Its variables lie between 0 and 1, and are named by their first use."""

    def __init__(self) -> None:
        self.columns: dict[Hashable, int] = {}
        self.entries: list[tuple[float, int, int]] = []
        self.limits: list[tuple[float, float]] = []
        self.costs: Terms = {}
        self.integers: set[Hashable] = set()

    def require(self, terms: Terms, least: float, most: float) -> None:
        for name, factor in terms.items():
            self.entries.append((factor, len(self.limits), self.columns.setdefault(name, len(self.columns))))
        self.limits.append((least, most))

    def solve(self, seconds: float) -> Any:
        factors, rows, columns = zip(*self.entries)
        matrix = sparse.coo_matrix((factors, (rows, columns)), shape=(len(self.limits), len(self.columns)))
        return optimize.milp(
            [self.costs.get(name, 0) for name in self.columns],
            integrality=[name in self.integers for name in self.columns],
            bounds=optimize.Bounds(0, 1),
            constraints=optimize.LinearConstraint(matrix.tocsr(), *zip(*self.limits)),
            options={"time_limit": seconds},
        )


def _add_chain(program: Program, fabric: Fabric, number: int, chain: Chain, cost_per_us: float) -> None:
    """("x", chain, index, node) puts a function there, and ("v", chain, index, arc) a virtual link."""
    graph, n_functions = fabric.graph, len(chain.functions)
    delays: Terms = {}
    for index in range(n_functions):
        program.require({("x", number, index, node): 1 for node in graph}, 1, 1)
        program.integers.update(("x", number, index, node) for node in graph)
    for index in range(n_functions + 1):
        for node in graph:
            terms: Terms = {("v", number, index, (node, other)): 1 for other in graph[node]}
            terms |= {("v", number, index, (other, node)): -1 for other in graph[node]}
            terms |= {("x", number, index - 1, node): -1} if index else {}
            terms |= {("x", number, index, node): 1} if index < n_functions else {}
            supply = (index == 0 and node == chain.ingress) - (index == n_functions and node == chain.egress)
            program.require(terms, supply, supply)
        delays |= {("v", number, index, (one, other)): us for one, other, us in graph.edges(data="cost")}
    program.require(delays, -math.inf, chain.budget_us)
    program.costs |= {name: us * cost_per_us for name, us in delays.items()}


def _add_instances(program: Program, problem: Problem) -> None:
    """("y", function, node) runs it there."""
    kinds = sorted({function.name for chain in problem.chains for function in chain.functions})
    for node, capacity in enumerate(problem.capacities):
        loads: dict[str, Terms] = {kind: {} for kind in kinds}
        for number, chain in enumerate(problem.chains):
            for index, function in enumerate(chain.functions):
                loads[function.name]["x", number, index, node] = function.cpu
                program.require({("y", function.name, node): 1, ("x", number, index, node): -1}, 0, 1)
        program.require({name: cpu for terms in loads.values() for name, cpu in terms.items()}, 0, capacity)
        for kind, terms in loads.items():
            # The others imply this one, but it tightens the bound from which the solver starts.
            program.require({**terms, ("y", kind, node): -capacity}, -math.inf, 0)
            program.costs["y", kind, node] = 1 / (len(kinds) * len(problem.capacities))
            program.integers.add(("y", kind, node))
    for kind in kinds:  # So does the least number of nodes that can hold each kind.
        cpu = sum(each.cpu for chain in problem.chains for each in chain.functions if each.name == kind)
        least = math.ceil(cpu / max(*problem.capacities, 1))
        program.require({("y", kind, node): 1 for node in range(len(problem.capacities))}, least, math.inf)


def _rebuild(fabric: Fabric, chain: Chain, hosts: list[int]) -> Route:
    walk, stops = [chain.ingress], []
    for one, other in itertools.pairwise([chain.ingress, *hosts, chain.egress]):
        walk += (fabric.switches_along(one, other) or [])[1:]
        stops.append(len(walk) - 1)
    return Route(walk, stops[:-1])


def place_exactly(problem: Problem, seconds: float) -> tuple[list[Route | None], str, float | None]:
    """Serves all chains or none. Also returns how the search ended, and its gap."""
    fabric, program = Fabric.of(problem.topology, by_delay=True), Program()
    n_virtual_links = sum(len(chain.functions) + 1 for chain in problem.chains)
    if n_virtual_links * (fabric.graph.number_of_edges() + len(fabric.graph)) > MAX_VARIABLES:
        raise InputError(f"the ILP would have more than {MAX_VARIABLES} variables; use a heuristic")
    cost_per_us = 1 / (n_virtual_links * max(problem.topology.diameter_us(), 1))
    for number, chain in enumerate(problem.chains):
        _add_chain(program, fabric, number, chain, cost_per_us)
    _add_instances(program, problem)
    result = program.solve(seconds)
    status = {OPTIMAL: "optimal", OUT_OF_TIME: "out of time", INFEASIBLE: "infeasible"}.get(result.status)
    if not status:
        raise InputError(f"the solver has failed: {result.message}")
    if result.x is None:
        return [None] * len(problem.chains), status, None

    def host_of(number: int, index: int) -> int:
        shares = [result.x[program.columns["x", number, index, node]] for node in range(len(fabric.graph))]
        return shares.index(max(shares))

    routes: list[Route | None] = [
        _rebuild(fabric, chain, [host_of(number, index) for index in range(len(chain.functions))])
        for number, chain in enumerate(problem.chains)
    ]
    return routes, status, float(result.mip_gap)
