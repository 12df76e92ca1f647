"""How pytest-xdist spreads the system tests over processes.

This is not in system/conftest.py because a plain `pytest` reads that file only after the processes start.
"""

import os
import sys
from pathlib import Path

from xdist.scheduler import LoadFileScheduling

# The tests mostly wait, so a CPU can serve several. Each process costs memory, and seconds to start.
PROCESSES_PER_CPU = 3
MOST_PROCESSES = 12

# These start first, the longest before the others, so that the run does not end with one of them alone.
LONG_FILES = [
    "test_hddp_large.py",
    "test_install.py",
    "test_limits.py",
    "test_healing.py",
]

if sys.dont_write_bytecode:
    os.environ["PYTHONDONTWRITEBYTECODE"] = "1"  # xdist does not pass -B on


def pytest_xdist_auto_num_workers(config):
    """No more than there are files to run. A single file runs in pytest's own process."""
    wanted = min(PROCESSES_PER_CPU * len(os.sched_getaffinity(0)), MOST_PROCESSES)
    paths = {Path(argument.partition("::")[0]) for argument in config.args}
    if all(path.is_file() for path in paths):
        wanted = min(wanted, len(paths))
    return wanted if wanted > 1 else 0


def pytest_xdist_make_scheduler(config, log):
    """A file's tests stay in one process, where they share its fixtures."""
    return LoadFileScheduling(config, log)


def pytest_collection_modifyitems(items):
    ranks = {name: rank for rank, name in enumerate(LONG_FILES)}
    items.sort(key=lambda item: ranks.get(item.path.name, len(ranks)))
