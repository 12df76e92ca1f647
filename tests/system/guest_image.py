"""An initramfs with this build's knitd and knitctl, for the kernel that scripts/fetch-guest has unpacked."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from knit.lab.namespace import run
from knit.lab.switch import find_program

UNPACKED = Path(os.environ.get("KNIT_GUEST", ""))

needs_guest = pytest.mark.skipif(
    not os.environ.get("KNIT_GUEST"),
    reason="this boots virtual machines; set KNIT_GUEST to a folder that scripts/fetch-guest has filled",
)

MODULES = "e1000 e1000e virtio_pci virtio_net tun vfio-pci vfio_iommu_type1 uio_pci_generic".split()
DPDK_DRIVERS = "bus_pci bus_vdev mempool_ring net_e1000 net_virtio".split()
# The doctor's commands are for these, not for BusyBox's lesser ones, which its shell would prefer.
TOOLS = {"bin/sh": "dash", "sbin/modprobe": "kmod", "sbin/setpriv": "setpriv", "sbin/install": "install"}

SCRIPTS = {
    "init": """
        /bin/busybox --install -s /bin
        export PATH=/sbin:/bin
        mount -t proc proc /proc
        mount -t sysfs sysfs /sys
        mount -t devtmpfs dev /dev
        modprobe -a e1000 e1000e virtio_pci virtio_net tun
        chmod 666 /dev/net/tun
        exec </dev/ttyS1 >/dev/ttyS1
        stty raw -echo
        echo ready
        sh /dev/ttyS1
    """,
    # QEMU is the boot loader here, and takes the kernel's command line from this file.
    "sbin/update-grub": """
        for file in /etc/default/grub.d/*.cfg; do . "$file"; done
        echo "$GRUB_CMDLINE_LINUX" >/boot/cmdline
    """,
}
FILES = {
    "etc/passwd": "root:x:0:0::/:/bin/sh\noperator:x:1000:1000::/:/bin/sh\n",
    "etc/group": "root:x:0:\noperator:x:1000:\n",
    # What udev would do.
    "etc/modprobe.d/vfio.conf": "install vfio modprobe --ignore-install vfio && chmod 666 /dev/vfio/vfio\n",
}


class Image:
    def __init__(self, unpacked, folder):
        [self.kernel] = unpacked.glob("boot/vmlinuz-*")
        self.initramfs = folder / "initramfs"
        self.tree = folder / "tree"
        for name in "proc sys dev run tmp boot etc/default/grub.d etc/modprobe.d sbin".split():
            (self.tree / name).mkdir(parents=True)
        self._copy(unpacked / "bin/busybox", "bin/busybox")
        self._add_programs()
        self._add_modules(unpacked)
        for name, text in SCRIPTS.items():
            (self.tree / name).write_text("#!/bin/sh" + text)
            (self.tree / name).chmod(0o755)
        for name, text in FILES.items():
            (self.tree / name).write_text(text)
        names = "\n".join([".", *(str(path.relative_to(self.tree)) for path in sorted(self.tree.rglob("*")))])
        with self.initramfs.open("wb") as archive:
            argv = [unpacked / "bin/busybox", "cpio", "-o", "-H", "newc"]
            subprocess.run(argv, input=names.encode(), stdout=archive, cwd=self.tree, check=True)

    def _copy(self, source, name):
        target = self.tree / str(name).lstrip("/")
        if not target.exists():
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(source, target)

    def _add_library(self, path):
        """Its other names are links, since a second copy of a driver would be loaded too."""
        real, link = path.resolve(), self.tree / path.relative_to("/")
        self._copy(real, real)
        if not os.path.lexists(link):
            link.parent.mkdir(parents=True, exist_ok=True)
            link.symlink_to(real)

    def _add_programs(self):
        programs = {f"sbin/{name}": find_program(name) for name in ("knitd", "knitctl")}
        programs.update({place: shutil.which(name) for place, name in TOOLS.items()})
        for place, program in programs.items():
            self._copy(program, place)
        folder = Path(run(["pkg-config", "--variable=libdir", "libdpdk"]).strip())
        loaded = [path for name in DPDK_DRIVERS for path in folder.glob(f"dpdk/pmds-*/librte_{name}.so.*.*")]
        # DPDK opens itself by its full name to learn that it has drivers, and glibc ends threads with libgcc.
        loaded += [*folder.glob("librte_eal.so.*"), folder / "libgcc_s.so.1"]
        linked = re.findall(r"(/\S+) \(0x", run(["ldd", *programs.values(), *map(str, loaded)]))
        for library in {*loaded, *map(Path, linked)}:
            self._add_library(library)

    def _add_modules(self, unpacked):
        release = self.kernel.name.removeprefix("vmlinuz-")
        argv = ["modprobe", "-C/dev/null", f"-d{unpacked}", f"-S{release}", "--show-depends", "-a", *MODULES]
        modules = [Path(path) for path in re.findall(r"^insmod (.*\.ko\S*)", run(argv), re.M)]
        for path in [*modules, *unpacked.glob("lib/modules/*/modules.*"), *unpacked.glob("boot/config-*")]:
            self._copy(path, path.relative_to(unpacked))


def make_image(tmp_path_factory):
    assert shutil.which("qemu-system-x86_64"), "QEMU is missing; run scripts/setup pci"
    assert any(UNPACKED.glob("boot/vmlinuz-*")), f"there is no kernel; run scripts/fetch-guest {UNPACKED}"
    return Image(UNPACKED.resolve(), tmp_path_factory.mktemp("image"))
