"""Where Knit's programs and examples are, whether this package lies in a checkout or is installed.

An installed package has `installed.json`, whose paths are relative to it, so that a whole prefix can move.
"""

from __future__ import annotations

import json
import os
from pathlib import Path

PACKAGE = Path(__file__).resolve().parent
CHECKOUT = PACKAGE.parent.parent
IS_INSTALLED = (PACKAGE / "installed.json").exists()

if IS_INSTALLED:
    _record = json.loads((PACKAGE / "installed.json").read_text())
    VERSION: str = _record["version"]
    PROGRAM_FOLDERS = [Path(os.path.normpath(PACKAGE / folder)) for folder in _record["programs"]]
    EXAMPLES = Path(os.path.normpath(PACKAGE / _record["examples"]))
else:
    VERSION = (CHECKOUT / "VERSION").read_text().strip()
    PROGRAM_FOLDERS = [CHECKOUT / "build"]
    EXAMPLES = CHECKOUT / "docs" / "examples"
