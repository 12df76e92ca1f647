"""knit-lab --demo, as a user runs it."""

import sys

import pytest

from knit.lab.lab import PACKAGE_PARENT
from knit.lab.namespace import run

LAST_WORDS = {
    "hydra": "Berlin to Madrid: up, by switches 4 > 5 > 6 > 1",
    "l2vpn": "line 3: 'vlan b' is '5000'",
    "cool": "all 50 networks reach 172.16.0.1",
    "reactive": "by switches [4, 3, 2, 1]",
    "control-traffic": "8 flow-mod",
    "place": "packets through the cache: ",
}


@pytest.mark.service
@pytest.mark.parametrize("name", LAST_WORDS)
def test_each_runs_to_its_end(name):
    shown = run(
        ["env", f"PYTHONPATH={PACKAGE_PARENT}", sys.executable, "-B", "-m", "knit.lab", "--demo", name]
    )
    assert LAST_WORDS[name] in shown
