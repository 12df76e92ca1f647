"""Asks daemons without starting a process, which would cost more than most requests do."""

from __future__ import annotations

import http.client
import json
import socket
from typing import Any

from knit.lab import LabError, Namespace, Program
from knit.lab.namespace import PATIENCE_SECONDS


def ask(program: Program, command: str, *arguments: str, text: str | None = None) -> dict[str, Any]:
    """A knitctl command's result. What a dump lists is in `items`."""
    request = {"command": command, "arguments": arguments, **({} if text is None else {"text": text})}
    items = []
    try:
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(PATIENCE_SECONDS)
            connection.connect(str(program.control_path))
            connection.sendall(json.dumps(request).encode() + b"\n")
            with connection.makefile("rb") as lines:
                while "item" in (reply := json.loads(lines.readline())):
                    items.append(reply["item"])
    except (OSError, ValueError) as error:
        raise LabError(f"{command} got no answer: {error}") from error
    if "error" in reply:
        raise LabError(f"{command} was refused: {reply['error']}")
    return {**reply["result"], "items": items}


def scrape(namespace: Namespace, port: int) -> dict[str, float]:
    """Each series, as it is written, with its value."""
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=PATIENCE_SECONDS)
    try:
        with namespace.entered():
            connection.connect()
        connection.request("GET", "/metrics")
        lines = connection.getresponse().read().decode().splitlines()
    except (OSError, http.client.HTTPException) as error:
        raise LabError(f"the metrics on port {port} cannot be read: {error}") from error
    finally:
        connection.close()
    samples = (line.rpartition(" ") for line in lines if not line.startswith("#"))
    return {series: float(value) for series, _, value in samples}
