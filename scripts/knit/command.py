"""What the package's commands share."""

from __future__ import annotations

import argparse
import io
import signal
import sys
from collections.abc import Callable
from pathlib import Path

from knit.errors import LabError
from knit.home import VERSION


def add_version_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--version", action="version", version=f"%(prog)s {VERSION}", help="show the version")


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) == 0:
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number above 0")
    return int(text)


def chart_path(text: str) -> Path:
    if Path(text).suffix not in (".svg", ".png", ".pdf") or not Path(text).parent.is_dir():
        raise argparse.ArgumentTypeError(
            f"'{text}' is not an .svg, .png or .pdf file in a folder that exists"
        )
    return Path(text)


def run_command(name: str, main: Callable[[], None]) -> None:
    """Reports a failure in one line. A signal unwinds like Ctrl-C, so that the lab is cleaned up."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for names that the locale cannot show
    try:
        main()
    except LabError as error:
        sys.exit(f"{name}: {error}")
    except KeyboardInterrupt:
        sys.exit(f"{name}: interrupted")
