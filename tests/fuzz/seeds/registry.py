"""For fuzz_registry.c."""

import json
from collections.abc import Iterator
from pathlib import Path

from .script import step

STATE_FILE, EXPECTED, MAP, PAUSE = range(4)
SAMPLE = Path(__file__).resolve().parents[2] / "system" / "samples" / "network-1.json"
LINKS = bytes.fromhex("011100 122100 232100 133200 363000 244101 345104")
LISTS = (
    "# Devices\n00:00:00:00:00:01\nNew York  # a name\n00-00-00-00-00-09,Denver\n7,seven\n",
    'id,name,kind\n00:00:00:00:00:02,"a ""b"", c",switch\n,\'=1+1,\n',
    "sep=;\n;Name;ID\n;x;00:01:00:00:00:00:00:03\n;;\n",
)


def seeds() -> Iterator[bytes]:
    stored = step(STATE_FILE, json.dumps(json.loads(SAMPLE.read_text()), separators=(",", ":")))
    whole = step(MAP, LINKS, 0xFF) + step(PAUSE, argument=50)
    yield stored + step(PAUSE, argument=150)
    yield stored + whole
    for text in LISTS:
        yield step(EXPECTED, text) + whole
    for nodes in 0x01, 0x03, 0xFB, 0xEF:
        yield whole + step(MAP, LINKS, nodes) + step(PAUSE, argument=5) + whole
