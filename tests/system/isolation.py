"""Keeps one pytest process's tests apart from those of the others, and from the machine."""

import ctypes
import os

from knit.lab.namespace import CLONE_NEWNET, run

CLONE_NEWNS = 0x20000


def isolate():
    """Gives the calling thread, and all that it starts, an empty network namespace and an empty /run.

    /run holds the names of network namespaces, the default control sockets, and the files of DPDK, Open
    vSwitch and FRR. The namespaces that the tests make therefore cannot outlast the tests' processes.
    """
    if ctypes.CDLL(None, use_errno=True).unshare(CLONE_NEWNET | CLONE_NEWNS) != 0:
        raise OSError(ctypes.get_errno(), "cannot make namespaces for the tests")
    run(["mount", "--make-rprivate", "/"])
    run(["mount", "-t", "tmpfs", "-o", "mode=755", "none", "/run"])
    os.mkdir("/run/netns")
