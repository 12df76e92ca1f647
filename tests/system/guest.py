"""A virtual machine under QEMU, with a root shell on a serial line and a tap in the lab behind each NIC."""

import contextlib
import json
import shlex
import socket

from peers import Wire

from knit.lab import wait_until
from knit.lab.namespace import PATIENCE_SECONDS, LabError

END = "-- exit status "
# Not a multiple of 256 KiB: with such a size and without KVM, QEMU before 9.0 loses pages in a migration.
MEMORY_SIZE = "1048584K"


class Guest:
    """`nics` gives QEMU's device for each number, and NIC n sits at address(n). Numbers that differ only in
    the last three bits are functions of one slot, and so share an IOMMU group."""

    def __init__(self, lab, image, nics, iommu=None, kernel_words="", qemu_words=()):
        self.lab = lab
        self.namespace = lab.add_namespace("guest")
        self.stem = lab.folder / self.namespace.name
        argv = ["qemu-system-x86_64", "-nodefaults", "-display", "none", "-no-reboot", "-accel", "tcg"]
        argv += ["-machine", "q35", "-cpu", "Nehalem", "-smp", "2", "-m", MEMORY_SIZE]
        argv += ["-kernel", str(image.kernel), "-initrd", str(image.initramfs)]
        argv += ["-append", f"console=ttyS0 quiet panic=-1 {kernel_words}", "-serial", "file:/dev/stdout"]
        argv += ["-serial", f"unix:{self.stem}.shell", "-qmp", f"unix:{self.stem}.monitor"]
        argv += ["-device", iommu, *qemu_words] if iommu else qemu_words
        for n, device in nics.items():
            kind, queues = ("multi_queue", ",queues=2") if "mq=on" in device else ("", "")
            self.namespace.ip(f"tuntap add w{n} mode tap {kind}", f"link set w{n} mtu 9000 up")
            argv += ["-netdev", f"tap,id=w{n},ifname=w{n},script=no,downscript=no,vnet_hdr=off{queues}"]
            place = f"addr={self.address(n)[-4:]},multifunction=on"
            argv += ["-device", f"{device},id=nic{n},netdev=w{n},{place},romfile="]
        with self._listen("shell") as shell, self._listen("monitor") as monitor:
            self.qemu = lab.spawn(argv, self.namespace)
            self.shell, self.monitor = self._accept(shell), self._accept(monitor)
        self.wires = {n: Wire.open(lab, self.namespace, f"w{n}") for n in nics}
        self._read_line(self.monitor)
        self.ask_qemu("qmp_capabilities")
        assert "-incoming" in qemu_words or self._read_line(self.shell) == "ready\n"

    @staticmethod
    def address(number):
        return f"0000:00:{number >> 3:02x}.{number & 7}"

    def _keep(self, thing):
        return self.lab.cleanup.enter_context(contextlib.closing(thing))

    def _listen(self, name):
        server = socket.create_server(f"{self.stem}.{name}", family=socket.AF_UNIX)
        server.settimeout(PATIENCE_SECONDS)
        return server

    def _accept(self, server):
        try:
            connection = self._keep(server.accept()[0])
        except TimeoutError:
            raise LabError(f"QEMU did not start: {self.qemu.log()}") from None
        connection.settimeout(2 * PATIENCE_SECONDS)
        return self._keep(connection.makefile("rw", errors="replace"))

    def _read_line(self, stream):
        with contextlib.suppress(TimeoutError):
            if line := stream.readline():
                return line
        raise LabError(f"the guest is silent: {self.qemu.log()}")

    def ask_qemu(self, command, **arguments):
        print(json.dumps({"execute": command, "arguments": arguments}), file=self.monitor, flush=True)
        while "event" in (reply := json.loads(self._read_line(self.monitor))):
            pass
        assert "return" in reply, reply
        return reply["return"]

    def set_carrier(self, number, up):
        self.ask_qemu("set_link", name=f"nic{number}", up=up)

    def attempt(self, script):
        """Its exit status, and all that it printed."""
        line = f"sh -ec {shlex.quote(script)} </dev/null 2>&1; printf '\\n%s%d\\n' '{END}' $?"
        print(line, file=self.shell, flush=True)
        output = ""
        while not (line := self._read_line(self.shell)).startswith(END):
            output += line
        return int(line.removeprefix(END)), output.strip()

    def run(self, script):
        status, output = self.attempt(script)
        if status:
            raise LabError(f"{script} failed in the guest: {output}\n{self.qemu.log()}")
        return output


class GuestSwitch:
    """knitd in the guest. `wrapper` is a command that runs the shell script on its standard input."""

    def __init__(self, guest, options, wrapper="sh"):
        self.guest = guest
        script = f"knitd {options} & echo $! >/tmp/pid; wait $!; echo $? >/tmp/status"
        guest.run(f"rm -f /tmp/*; chmod 777 /tmp; echo {shlex.quote(script)} | {wrapper} >/tmp/log 2>&1 &")
        wait_until(lambda: "is ready" in self.log() or self.status(), "knitd to start")
        assert not self.status(), self.log()

    def log(self):
        return self.guest.attempt("cat /tmp/log")[1]

    def status(self):
        """Empty while it runs."""
        return self.guest.attempt("cat /tmp/status 2>/dev/null")[1]

    def ctl(self, *words):
        return json.loads(self.guest.run(shlex.join(["knitctl", "--json", *words])))

    def port(self, number, command="show"):
        return next(row for row in self.ctl(command)["ports"] if row["number"] == number)

    def wait_for_port(self, number, live=True):
        wait_until(lambda: self.port(number)["live"] == live, f"port {number} to change")

    def stop(self):
        self.guest.run("kill $(cat /tmp/pid)")
        assert wait_until(self.status, "knitd to stop") == "0", self.log()
