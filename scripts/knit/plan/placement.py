"""Runs a method of placement, has the result checked, and measures it."""

from __future__ import annotations

import itertools
import json
import statistics
import time
from pathlib import Path
from typing import Any

from knit.errors import LabError
from knit.paths import Fabric
from knit.plan.chains import Chain, Problem, Route
from knit.plan.checker import find_faults
from knit.plan.heuristics import PREFERENCES, Placer
from knit.text_file import InputError, read_text

Json = dict[str, Any]
METHODS = [*PREFERENCES, "ilp"]
FIGURES = (
    "requested",
    "placed",
    "occupancy",
    "instances",
    "consolidation",
    "aggregation",
    "delay_ms",
    "seconds",
)


def _describe(problem: Problem, fabric: Fabric, chain: Chain, route: Route | None) -> Json:
    walk, stops = route or ([], [])
    processing_us = sum(function.processing_us for function in chain.functions)
    return {
        "name": chain.name,
        "source": chain.source and str(chain.source),
        "destination": chain.destination and str(chain.destination),
        "delay_ms": (fabric.cost_of(walk) + processing_us) / 1000 if route else None,
        "walk": [
            {
                "node": node + 1,
                "name": problem.topology.names[node],
                "dpid": f"{problem.topology.datapath_id(node):016x}",
                "functions": [
                    function.name for function, stop in zip(chain.functions, stops) if stop == index
                ],
            }
            for index, node in enumerate(walk)
        ],
    }


def _measure(problem: Problem, described: list[Json]) -> Json:
    """Equations 6.9 and 6.10, over the chains that are served. A link counts once for both directions."""
    served = [(chain, each) for chain, each in zip(problem.chains, described) if each["walk"]]
    walks = [each["walk"] for _, each in served]
    instances = {(stop["node"], name) for walk in walks for stop in walk for name in stop["functions"]}
    links = {frozenset(stop["node"] for stop in hop) for walk in walks for hop in itertools.pairwise(walk)}
    functions = [function for chain, _ in served for function in chain.functions]
    return {
        "requested": len(problem.chains),
        "placed": len(served),
        "occupancy": sum(function.cpu for function in functions) / max(sum(problem.capacities), 1),
        "instances": len(instances),
        "consolidation": len(instances) / len(functions) if served else None,
        "aggregation": len(links) / (len(functions) + len(served)) if served else None,
        "delay_ms": statistics.mean(each["delay_ms"] for _, each in served) if served else None,
    }


def place(problem: Problem, method: str, max_paths: int, max_seconds: float) -> Json:
    if method == "ilp":
        from knit.plan.exact import place_exactly  # only this needs SciPy

        started_at = time.perf_counter()
        routes, status, gap = place_exactly(problem, max_seconds)
    else:
        started_at = time.perf_counter()
        routes, status, gap = (
            list(map(Placer(problem, method, max_paths).place, problem.chains)),
            "heuristic",
            None,
        )
    seconds, fabric = time.perf_counter() - started_at, Fabric.of(problem.topology, by_delay=True)
    described = [_describe(problem, fabric, chain, route) for chain, route in zip(problem.chains, routes)]
    if faults := find_faults(problem, described):
        raise LabError(f"the checker refuses what {method} has placed: {faults[0]}")
    figures = _measure(problem, described)
    return {
        "method": method,
        "status": status,
        "gap": gap,
        **figures,
        "seconds": seconds,
        "chains": described,
    }


def summarise(results: list[Json]) -> list[Json]:
    """Each method's means over its runs, and the worst of its gaps."""
    rows = []
    for method in dict.fromkeys(result["method"] for result in results):
        runs = [result for result in results if result["method"] == method]
        known = {name: [run[name] for run in runs if run[name] is not None] for name in (*FIGURES, "gap")}
        means = {name: statistics.mean(known[name]) if known[name] else None for name in FIGURES}
        status = ", ".join(sorted({run["status"] for run in runs}))
        rows.append(
            {
                "method": method,
                "runs": len(runs),
                **means,
                "status": status,
                "gap": max(known["gap"], default=None),
            }
        )
    return rows


def read_placed_chains(path: Path) -> list[Any]:
    """From what `knit-plan place --json` has written for one method. Their shape is not checked."""
    try:
        results = json.loads(read_text(path))["results"]
        if len(results) != 1:
            raise InputError(f"{path} has {len(results)} placements; make it with one --method and one seed")
        return list(results[0]["chains"])
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: it is not JSON: {error.msg}") from error
    except (TypeError, LookupError, ValueError, RecursionError) as error:
        raise InputError(f"{path} is not the JSON of knit-plan place") from error
