"""A network namespace, and the commands and daemons that run in it."""

from __future__ import annotations

import contextlib
import ctypes
import fcntl
import os
import shlex
import signal
import socket
import struct
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TypeVar

from knit.errors import LabError as LabError

PATIENCE_SECONDS = 60
CLONE_NEWNET = 0x40000000
SIOCGIFFLAGS, SIOCSIFFLAGS, IFF_UP = 0x8913, 0x8914, 1
INTERFACE_FLAGS = struct.Struct("16sH22x")

Result = TypeVar("Result")


def wait_until(condition: Callable[[], Result], what: str) -> Result:
    """Returns the condition's first true result."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise LabError(f"gave up waiting for {what}")
        time.sleep(0.01)
    return result


def run(argv: Sequence[str], stdin: str = "", seconds: float = 5 * PATIENCE_SECONDS) -> str:
    try:
        done = subprocess.run(argv, input=stdin, capture_output=True, text=True, timeout=seconds)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise LabError(str(error)) from error
    if done.returncode:
        raise LabError(f"{shlex.join(argv)} failed: {(done.stderr or done.stdout).strip()}")
    return done.stdout


class Daemon:
    """A process whose output goes to a log file."""

    def __init__(self, argv: Sequence[str], log_path: Path) -> None:
        self.log_path = log_path
        with log_path.open("wb") as log:
            # Its own session, so that Ctrl-C reaches only the lab, which then stops things in order.
            self.process = subprocess.Popen(
                argv, stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True
            )

    def log(self) -> str:
        return self.log_path.read_text(errors="replace")

    def wait_for_log(self, text: str) -> None:
        wait_until(lambda: self.process.poll() is not None or text in self.log(), f"'{text}' in the log")
        if text not in self.log():
            raise LabError(f"the daemon ended with status {self.process.returncode}: {self.log().strip()}")

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        self.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)

    def stop(self) -> int:
        self.process.terminate()
        try:
            return self.process.wait(PATIENCE_SECONDS)
        except subprocess.TimeoutExpired:
            self.process.kill()
            return self.process.wait()


class Namespace:
    """Starts with loopback alone. IPv6 is off on new interfaces, so that they stay silent."""

    def __init__(self, name: str) -> None:
        self.name = name

    def create(self) -> None:
        run(["ip", "netns", "add", self.name])
        self.ip("link set lo up")
        self.set_kernel_option("net/ipv6/conf/default/disable_ipv6", "1")

    def delete(self) -> None:
        if Path("/run/netns", self.name).exists():
            run(["ip", "netns", "delete", self.name])

    def wrap(self, argv: Sequence[str]) -> list[str]:
        return ["nsenter", f"--net=/run/netns/{self.name}", *argv]

    def run(self, *argv: str, stdin: str = "") -> str:
        return run(self.wrap(argv), stdin)

    def ip(self, *commands: str) -> str:
        return self.run("ip", "-batch", "-", stdin="\n".join(commands) + "\n")

    def set_link(self, name: str, is_up: bool) -> None:
        """Without starting a process, which would disturb what is being timed."""
        with self.entered(), socket.socket() as handle:
            try:
                _, flags = INTERFACE_FLAGS.unpack(
                    fcntl.ioctl(handle, SIOCGIFFLAGS, INTERFACE_FLAGS.pack(name.encode(), 0))
                )
                fcntl.ioctl(
                    handle,
                    SIOCSIFFLAGS,
                    INTERFACE_FLAGS.pack(name.encode(), flags & ~IFF_UP | IFF_UP * is_up),
                )
            except OSError as error:
                raise LabError(f"cannot set {name} {'up' if is_up else 'down'}: {error.strerror}") from error

    def set_silent(self, name: str, is_silent: bool) -> None:
        """A silent interface keeps its carrier, and drops all that it is given to send."""
        self.run(
            "tc",
            "qdisc",
            *(
                ["add", "dev", name, "root", "pfifo", "limit", "0"]
                if is_silent
                else ["del", "dev", name, "root"]
            ),
        )

    def set_kernel_option(self, path: str, value: str) -> None:
        with self.entered():
            Path("/proc/sys", path).write_text(value)

    @contextlib.contextmanager
    def entered(self) -> Iterator[None]:
        """Sockets that this thread makes meanwhile belong to the namespace for good."""
        with open("/proc/thread-self/ns/net") as home, open(f"/run/netns/{self.name}") as there:
            _enter(there.fileno())
            try:
                yield
            finally:
                _enter(home.fileno())


def _enter(descriptor: int) -> None:
    if ctypes.CDLL(None, use_errno=True).setns(descriptor, CLONE_NEWNET) != 0:
        raise LabError(f"cannot enter a namespace: {os.strerror(ctypes.get_errno())}")
