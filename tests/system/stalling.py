"""Holds one of a daemon's threads still while the others run."""

import contextlib
import ctypes
import os
from pathlib import Path

from knit.lab import wait_until

PTRACE_DETACH, PTRACE_SEIZE, PTRACE_INTERRUPT = 17, 0x4206, 0x4207
WAIT_FOR_ANY_THREAD = 0x40000000


def ptrace(request, thread):
    if ctypes.CDLL(None, use_errno=True).ptrace(request, thread, None, None) != 0:
        raise OSError(ctypes.get_errno(), f"cannot trace thread {thread}")


def find_thread(daemon, name):
    threads = Path(f"/proc/{daemon.process.pid}/task").iterdir()
    return next(int(thread.name) for thread in threads if (thread / "comm").read_text().strip() == name)


@contextlib.contextmanager
def stalled(daemon, name=None):
    """Without a name, the control thread. It is caught while it sleeps, and so holds no lock."""
    thread = find_thread(daemon, name) if name else daemon.process.pid
    status = Path(f"/proc/{daemon.process.pid}/task/{thread}/status")
    wait_until(lambda: "(sleeping)" in status.read_text(), "the thread to sleep")
    ptrace(PTRACE_SEIZE, thread)
    ptrace(PTRACE_INTERRUPT, thread)
    os.waitpid(thread, WAIT_FOR_ANY_THREAD)
    try:
        yield
    finally:
        ptrace(PTRACE_DETACH, thread)
