"""Keeps a module's released name working after the module has moved."""

from __future__ import annotations

import importlib
import runpy
import sys


def forward(name: str, present_name: str) -> None:
    """For the module at the earlier name, which gives its `__name__`. Both `import` and `python3 -m` work."""
    if name == "__main__":
        runpy.run_module(present_name, run_name="__main__", alter_sys=True)
    else:
        sys.modules[name] = importlib.import_module(present_name)
