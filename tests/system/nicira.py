"""Nicira's messages that os-ken lacks, and ovs-ofctl as a controller."""

import itertools
import struct

from os_ken.ofproto import ofproto_v1_3 as ofp
from peers import message

from knit.lab import wait_until

NICIRA = 0x2320
VERSIONS = ["OpenFlow10", "OpenFlow13", "OpenFlow14", "OpenFlow15"]  # the first is ovs-ofctl's default
SET_PACKET_IN_FORMAT, RESUME = 16, 28
PACKET, FULL_LEN, BUFFER_ID, TABLE_ID, COOKIE, REASON, METADATA, USERDATA, CONTINUATION = range(9)

serials = itertools.count()


def nicira(subtype, body=b"", version=ofp.OFP_VERSION):
    return message(ofp.OFPT_EXPERIMENTER, struct.pack("!II", NICIRA, subtype) + body, version)


def packed(*properties):
    """Each is a type and its bytes."""
    return b"".join(
        struct.pack("!HH", kind, 4 + len(body)) + body + bytes(-(4 + len(body)) % 8)
        for kind, body in properties
    )


def monitor(rig, version, *words, options=()):
    """Returns `ovs-ofctl monitor` once the switch has served all its requests."""
    control = rig.lab.folder / f"monitor{next(serials)}"
    argv = ["ovs-ofctl", "-O", version, "--no-names", f"--unixctl={control}", *options, "monitor"]
    watcher = rig.lab.spawn([*argv, f"unix:{rig.switch.openflow_path}", *words])
    wait_until(lambda: control.exists() or watcher.process.poll() is not None, "ovs-ofctl to start")
    assert control.exists(), watcher.log()
    return watcher
