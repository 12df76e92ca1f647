"""Knit as a Mininet switch.

    mn --custom scripts/knit/mininet_switch.py --switch knit

Scripts import KnitSwitch. mn runs this file without its package, so it imports nothing from there.
"""

from __future__ import annotations

import contextlib
import errno
import inspect
import json
import os
import runpy
import shlex
import shutil
import socket
import subprocess
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mininet.net
from mininet.log import warn
from mininet.node import Switch
from mininet.util import waitListening

PATIENCE_SECONDS = 60

# Outlives a Mininet that crashes, and a knitd that `mn -c` kills. The log stays until both have ended.
JANITOR = """
folder=$1 link=$2 held_by_knitd=$3
read -u "$held_by_knitd"
[[ $(readlink "$link") == "$folder/openflow" ]] && rm -f "$link"
rm -f "$folder/openflow" "$folder/ctl"
read
rm -rf "$folder"
"""


class KnitError(Exception):
    """knitd or knitctl has failed."""


def find_program(name: str) -> str:
    """From $KNIT_BUILD if that is set, else from this package's own build or prefix, or PATH."""
    sibling = Path(inspect.getfile(find_program)).resolve().with_name("home.py")  # mn sets no __file__
    home = runpy.run_path(str(sibling)) if sibling.exists() else {}  # this file may be a lone copy
    chosen = os.environ.get("KNIT_BUILD")
    usual = [*map(str, home.get("PROGRAM_FOLDERS", ())), os.environ.get("PATH", "")]
    path = shutil.which(name, path=chosen or os.pathsep.join(usual))
    if not path and home.get("IS_INSTALLED") and not chosen:
        raise KnitError(f"{name} is not installed; install it, or name its folder in KNIT_BUILD")
    if not path:
        raise KnitError(f"{name} is not built; run meson setup build && ninja -C build")
    return os.path.abspath(path)


def wait_for_iperf(client: Any, server: str, port: int) -> bool:
    """Mininet 2.3.0 waits for ever for a report on its empty probe, which iperf 2.1 does not give. This adds
    a connection that does get one."""
    is_listening = bool(waitListening(client, server, port))
    client.cmd("iperf --num 100K --client", server, "--port", port)
    return is_listening


def is_abandoned(path: Path) -> bool:
    """Whether it is a socket, or a link to one, on which nothing listens."""
    if not path.is_socket():
        return path.is_symlink() and not path.exists()
    with socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        return probe.connect_ex(str(path)) == errno.ECONNREFUSED


def link_for_ovs_ofctl(link: Path, target: Path) -> None:
    """Leaves alone a socket that another switch listens on."""
    try:
        link.parent.mkdir(parents=True, exist_ok=True)
        if is_abandoned(link):
            link.unlink(missing_ok=True)
        link.symlink_to(target)
    except OSError as error:
        cause = "it belongs to another switch" if os.path.lexists(link) else error.strerror
        warn(f"*** Cannot make {link}: {cause}. Use dpctl, or give ovs-ofctl unix:{target}\n")


class KnitSwitch(Switch):
    """`failMode` and `protocols` are as for OVSSwitch, and `knitd_options` are passed on.

    With no controller and no fail mode it is a learning switch.
    """

    def __init__(
        self, name: str, failMode: str = "", protocols: str = "", knitd_options: str = "", **params: Any
    ) -> None:
        super().__init__(name, **params)
        self.fail_mode = failMode
        self.options = shlex.split(knitd_options) + ([f"--openflow={protocols}"] if protocols else [])
        self.process: subprocess.Popen[bytes] | None = None
        self.janitor: subprocess.Popen[bytes] | None = None
        self.folder = Path()

    @classmethod
    def setup(cls) -> None:
        find_program("knitd")
        mininet.net.waitListening = wait_for_iperf

    def data_interfaces(self) -> list[Any]:
        """With `inNamespace`, the link to the controller is an interface of the node too."""
        control = getattr(self, "controlIntf", None)
        return [intf for intf in self.intfList() if intf.name != "lo" and intf is not control]

    def launch(self, argv: list[str], link: Path) -> subprocess.Popen[bytes]:
        """`mn -c` kills the processes that have "mininet:" in their command lines."""
        renamed = ["bash", "-c", 'exec -a "$0" "$@"', f"mininet:{self.name}/knitd", *argv]
        with contextlib.ExitStack() as stack:
            watched, held = os.pipe()
            for end in watched, held:
                stack.callback(os.close, end)
            self.janitor = subprocess.Popen(
                ["bash", "-c", JANITOR, "knit-janitor", self.folder, link, str(watched)],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                pass_fds=[watched],
                start_new_session=True,
            )
            log = stack.enter_context((self.folder / "log").open("wb"))
            process: subprocess.Popen[bytes] = self.popen(
                renamed, stdin=subprocess.DEVNULL, stdout=log, stderr=log, pass_fds=[held]
            )
        return process

    def start(self, controllers: Sequence[Any]) -> None:
        self.stop_daemon()
        if self.inNamespace:
            self.cmd("ip link set lo up")  # for the listening port
        self.folder = Path(tempfile.mkdtemp(prefix=f"knit-{self.name}-"))
        argv = [find_program("knitd"), f"--dpid={self.dpid}", f"--local-port={self.name}"]
        argv += [f"--ctl={self.folder}/ctl", f"--listen=punix:{self.folder}/openflow", "--max-backoff=1000"]
        argv += [f"--fail-mode={self.fail_mode or ('secure' if controllers else 'standalone')}"]
        argv += [f"--port={self.ports[intf]}={intf}" for intf in self.data_interfaces()]
        argv += [f"--controller={each.protocol}:{each.IP()}:{each.port}" for each in controllers]
        argv += [f"--listen=ptcp:{self.listenPort}"] if self.listenPort else []
        link = Path(os.environ.get("OVS_RUNDIR") or "/var/run/openvswitch", f"{self.name}.mgmt")
        self.process = process = self.launch(argv + self.options, link)
        log_path = self.folder / "log"
        deadline = time.monotonic() + PATIENCE_SECONDS
        while "is ready" not in (logged := log_path.read_text(errors="replace")):
            if process.poll() is not None or time.monotonic() > deadline:
                self.stop_daemon()
                raise KnitError(f"{self.name} did not start: {logged.strip()}")
            time.sleep(0.01)
        link_for_ovs_ofctl(link, self.folder / "openflow")

    def stop_daemon(self) -> None:
        if self.process:
            self.process.terminate()
            self.process.wait()
            self.process = None
        if self.janitor:
            self.janitor.communicate(b"\n")
            self.janitor = None

    def stop(self, deleteIntfs: bool = True) -> None:
        self.stop_daemon()
        if self.shell:
            self.cmd("ip tuntap delete mode tap name", self.name)  # the LOCAL port's, which stays if it is up
        super().stop(deleteIntfs)

    def terminate(self) -> None:
        self.stop_daemon()
        super().terminate()

    def knitctl(self, *words: str) -> str:
        argv = [find_program("knitctl"), f"--ctl={self.folder}/ctl", *words]
        done = subprocess.run(argv, capture_output=True, text=True)
        if done.returncode:
            raise KnitError(done.stderr.strip())
        return done.stdout

    def dpctl(self, command: str, *arguments: str) -> str:
        """As with OVSSwitch, the words go through the node's shell."""
        target = shlex.quote(f"unix:{self.folder}/openflow")
        return str(self.cmd("ovs-ofctl -O OpenFlow10,OpenFlow13,OpenFlow14", command, target, *arguments))

    def attach(self, intf: Any) -> None:
        self.knitctl("add-port", f"{self.ports[self.intf(intf)]}={intf}")

    def detach(self, intf: Any) -> None:
        self.knitctl("del-port", str(intf))

    def connected(self) -> bool:
        controllers = json.loads(self.knitctl("--json", "show"))["controllers"]
        dialled = [row for row in controllers if not row["target"].startswith("p")]
        return not dialled or any(row["connections"] for row in dialled)


switches = {"knit": KnitSwitch}
