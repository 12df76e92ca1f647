"""Steps as script.h describes them."""

import struct
from typing import SupportsBytes


def step(kind: int, content: str | SupportsBytes = b"", argument: int = 0) -> bytes:
    data = content.encode() if isinstance(content, str) else bytes(content)
    return struct.pack("!BBH", kind, argument, len(data)) + data
