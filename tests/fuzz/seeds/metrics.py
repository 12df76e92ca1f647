"""Nodes' results of the command `metrics`."""

import json
from collections.abc import Iterator
from typing import Any

from .script import step


def family(name: str, *labels: dict[str, str], value: float = 1, text: str = "Help.") -> dict[str, Any]:
    return {"name": name, "help": text, "samples": [{"labels": each, "value": value} for each in labels]}


def seeds() -> Iterator[bytes]:
    result, failure, forget = range(3)
    for families in (
        [family("knit_own_total", {"port": "1"}, {"port": "2"}), family("process_seconds", {}, value=0.25)],
        [family("knit_text", {"name": 'a"b\\c\n\u202e'}, text="one\ntwo \\", value=-1e300)],
        [family("knit_clash", {"node": "b", "node_name": ""}), family("knit_root_node_poll_success", {})],
        [family("knit_clash", {"node": "b", "exported_node": "c"})],
        [family("knit_twice", {"a": "1", "b": "2"}, {"b": "2", "a": "1", "c": ""})],
        [family("knit_twice", {}), family("knit_twice", {})],
        [family("not a name", {})],
        [family("knit_label", {"__name__": "other"})],
    ):
        text = json.dumps({"families": families})
        yield step(result, text) + step(result, text, 1)
        yield step(result, text) + step(result, text, 1) + step(failure) + step(forget, argument=1)
