"""Checks a placement's JSON against its problem. It shares no code with the methods that place."""

from __future__ import annotations

import collections
from collections.abc import Iterator
from typing import Any

from knit.plan.chains import Chain, Problem


def _faults_of_chain(problem: Problem, chain: Chain, walk: list[Any]) -> Iterator[str]:
    nodes = [stop["node"] - 1 for stop in walk]
    if (nodes[0], nodes[-1]) != (chain.ingress, chain.egress):
        yield "does not run from its ingress to its egress"
    if any(int(stop["dpid"], 16) != problem.topology.datapath_id(stop["node"] - 1) for stop in walk):
        yield "gives a node another's datapath ID"
    if [name for stop in walk for name in stop["functions"]] != [
        function.name for function in chain.functions
    ]:
        yield "does not meet its functions in their order"
    delay_us = sum(function.processing_us for function in chain.functions)
    for step in zip(nodes, nodes[1:]):
        delays = [link.delay_us for link in problem.topology.links if link.ends in (step, step[::-1])]
        if not delays:
            yield f"goes from node {step[0] + 1} to node {step[1] + 1}, which no link joins"
        delay_us += min(delays, default=0)
    if chain.max_delay_us is not None and delay_us > chain.max_delay_us:
        yield f"takes {delay_us / 1000} ms, and may take {chain.max_delay_us / 1000}"


def find_faults(problem: Problem, placed: list[Any]) -> list[str]:
    """A chain may have no walk. Raises TypeError, LookupError or ValueError for JSON of another shape."""
    if [each["name"] for each in placed] != [chain.name for chain in problem.chains]:
        return ["its chains are not those that were asked for"]
    faults, loads = [], collections.Counter[int]()
    for chain, walk in zip(problem.chains, (each["walk"] for each in placed)):
        if any(stop["node"] not in range(1, len(problem.capacities) + 1) for stop in walk):
            faults.append(f"chain {chain.name!r} crosses a node that does not exist")
        elif walk:
            faults += [f"chain {chain.name!r} {fault}" for fault in _faults_of_chain(problem, chain, walk)]
            hosts = (stop["node"] for stop in walk for _ in stop["functions"])
            for node, function in zip(hosts, chain.functions):
                loads[node] += function.cpu
    for node, capacity in enumerate(problem.capacities, 1):
        if loads[node] > capacity:
            faults.append(f"node {node} needs {loads[node]} CPU units, and has {capacity}")
    return faults
