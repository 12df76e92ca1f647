"""The planners' results as bars. The file's suffix chooses the format."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from knit.text_file import InputError

Json = dict[str, Any]
DARK, LIGHT = "#0b6bcb", "#a9cdf2"
Series = dict[str, list[float]]  # by label. Each is drawn over the one before.


def _draw(labels: list[str], panels: Mapping[str, Series], number_format: str, path: Path) -> None:
    figure = Figure(figsize=(2 + 4 * len(panels), 1.5 + 0.3 * len(labels)), layout="constrained")
    [axes] = figure.subplots(1, len(panels), sharey=True, squeeze=False)
    for panel, (title, all_series) in zip(axes, panels.items()):
        for (label, values), colour in zip(all_series.items(), [LIGHT, DARK][-len(all_series) :]):
            bars = panel.barh(range(len(labels)), values, color=colour, label=label)
            if len(panel.containers) == 1:
                panel.bar_label(bars, fmt=number_format, padding=2, fontsize=8)
        panel.set_xlabel(title)
        panel.margins(x=0.15)
        panel.spines[["top", "right"]].set_visible(False)
        if len(all_series) > 1:
            panel.legend(loc="lower left", bbox_to_anchor=(0, 1), ncol=2, frameon=False, fontsize=8)
    axes[0].set_yticks(range(len(labels)), labels)
    axes[0].set_ylim(len(labels) - 0.4, -0.6)
    try:
        figure.savefig(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error


def plot_control_traffic(rows: list[Json], path: Path) -> None:
    labels = [
        f"{row['manner']}, {row['case']}" + (f", {row['pops']} POPs" if "pops" in row else " path")
        for row in rows
    ]
    panels = {
        f"{what.capitalize()} for each new flow": {
            f"at {end}": [row[what][end] for row in rows] for end in ("most", "least")
        }
        for what in ("messages", "bytes")
    }
    if "pops" in rows[0]:
        devices = {"intermediate switch": "intermediate_switch", "access router": "access_router"}
        panels["Rules in each device"] = {
            label: [row["rules_per_device"][key] for row in rows] for label, key in devices.items()
        }
    _draw(labels, panels, "%.0f", path)


def plot_placements(summary: list[Json], path: Path) -> None:
    titles = {
        "consolidation": "Consolidation: instances for each function served",
        "aggregation": "Aggregation: links for each virtual link",
        "occupancy": "Share of the CPU in use",
    }
    panels = {title: {key: [row[key] or 0 for row in summary]} for key, title in titles.items()}
    _draw([row["method"] for row in summary], panels, "%.3f", path)
