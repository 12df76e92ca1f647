"""The planners' results as text."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

Json = dict[str, Any]


def _number(value: float | None, digits: int = 1) -> str:
    return "-" if value is None else f"{value:,.0f}" if value == int(value) else f"{value:,.{digits}f}"


def _span(bounds: Json, digits: int = 1) -> str:
    return " to ".join(dict.fromkeys(_number(bounds[end], digits) for end in ("least", "most")))


def print_table(rows: Sequence[dict[str, str]]) -> None:
    """Columns of numbers are set to the right."""
    lines = [list(rows[0]), *(list(row.values()) for row in rows)]
    for index, column in enumerate(zip(*lines)):
        is_numeric = all(cell[:1] in "-0123456789" for cell in column[1:])
        for line in lines:
            line[index] = (str.rjust if is_numeric else str.ljust)(line[index], max(map(len, column)))
    print("\n".join("  ".join(line).rstrip() for line in lines))


def print_control_traffic(rows: list[Json]) -> None:
    table = []
    for row in rows:
        cells = {"manner": row["manner"], "case": row["case"]}
        cells |= {name: _number(row[name]) for name in ("pops", "switches", "links") if name in row}
        cells["path"] = _number(row["path_switches"], 2)
        if "pops" not in row:
            cells |= {
                name.replace("_", "-") + "s": _span(row["by_type"][name])
                for name in ("packet_in", "packet_out")
            }
        cells |= {
            "messages": _span(row["messages"]),
            "bytes": _span(row["bytes"], 0),
            "rules": _number(row["rules"]),
        }
        for device, count in row.get("rules_per_device", {}).items():
            cells[f"in {device.split('_')[0]}"] = _number(count, 0)
        table.append(cells)
    print_table(table)


def _walk(chain: Json) -> str:
    stops = (
        stop["name"] + (f" [{', '.join(stop['functions'])}]" if stop["functions"] else "")
        for stop in chain["walk"]
    )
    return " > ".join(stops) or "not placed"


def print_placements(results: list[Json], summary: list[Json]) -> None:
    if len(results) == 1:
        chains = results[0]["chains"]
        print_table(
            [
                {"chain": each["name"], "ms": _number(each["delay_ms"], 2), "walk": _walk(each)}
                for each in chains
            ]
        )
        print()
    print_table(
        [
            {
                "method": row["method"],
                "placed": f"{_number(row['placed'])} of {_number(row['requested'])}",
                "CPU used": f"{row['occupancy']:.0%}",
                "instances": _number(row["instances"]),
                "consolidation": _number(row["consolidation"], 3),
                "aggregation": _number(row["aggregation"], 3),
                "mean ms": _number(row["delay_ms"], 2),
                "seconds": _number(row["seconds"], 3),
                "result": row["status"]
                + (f", gap up to {row['gap']:.1%}" if "time" in row["status"] and row["gap"] else ""),
            }
            for row in summary
        ]
    )
