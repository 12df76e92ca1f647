"""Has Wireshark's dissectors read the OpenFlow messages that the tests exchange."""

import struct

from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto.ofproto_v1_4 import OFPMP_QUEUE_DESC, OFPMP_QUEUE_STATS
from scapy.utils import RawPcapWriter

from knit.lab.namespace import run

EXPORTED_PDU = 252
DISSECTOR_TAG = 12
DISSECTORS = {1: b"openflow_v1\0", 4: b"openflow_v4\0", 5: b"openflow_v5\0"}


def faults(folder, messages):
    """What tshark finds, by message. The frames inside packet-ins and packet-outs are not its business."""
    messages = sorted(message for message in messages if message[0] in DISSECTORS)
    path = folder / "messages.pcap"
    with RawPcapWriter(str(path), linktype=EXPORTED_PDU, snaplen=1 << 17) as writer:
        for message in messages:
            writer.write(struct.pack("!HH12s4x", DISSECTOR_TAG, 12, DISSECTORS[message[0]]) + message)
    argv = ["tshark", "-n", "-r", str(path), "--disable-protocol=eth", "-Tfields", "-eframe.number"]
    argv += ["-e_ws.expert.message", "-Y", "_ws.malformed || _ws.expert.severity == error || !(%s)"]
    argv[-1] %= " || ".join(name[:-1].decode() for name in DISSECTORS.values())
    lines = [line.split("\t") for line in run(argv).splitlines()]
    return {messages[int(number) - 1]: cause for number, cause in lines}


def quoted_request(error):
    request = error[16 if error[8:10] == b"\xff\xff" else 12 :]
    return request[:4] + bytes(4) + request[8:]


def is_misread(message):
    """Sound messages on which tshark 4.0 stumbles. Other tests have ovs-ofctl write or read each kind."""
    version, kind, subtype = message[0], message[1], int.from_bytes(message[8:10], "big")
    if version == 1:
        return kind == ofp.OFPT_FLOW_MOD and len(message) == 72  # it reads past one without actions
    if kind == ofp.OFPT_ERROR:
        return (subtype, message[11]) == (ofp.OFPET_BAD_REQUEST, ofp.OFPBRC_BAD_MULTIPART)  # at the quote
    if kind in (ofp.OFPT_MULTIPART_REQUEST, ofp.OFPT_MULTIPART_REPLY) and subtype == ofp.OFPMP_EXPERIMENTER:
        return True  # it reads past any body that one has
    # It lays out both of 1.4's lists of queues otherwise than the specification.
    return (version, kind) == (5, ofp.OFPT_MULTIPART_REPLY) and subtype in (
        OFPMP_QUEUE_STATS,
        OFPMP_QUEUE_DESC,
    )


def assert_well_formed(folder, from_switch, to_switch):
    """Apart from the requests that were bad on purpose and were refused, and the errors that quote them."""
    errors = {message for message in from_switch if message[1] == ofp.OFPT_ERROR}
    refused = set(map(quoted_request, errors))
    found = faults(folder, from_switch | to_switch | refused)
    excused = refused | {error for error in errors if quoted_request(error) in found}
    excused |= set(filter(is_misread, found))
    lines = [f"{message[:80].hex()}: {found[message]}" for message in found.keys() - excused]
    assert not lines, "\n".join(["tshark finds these messages malformed:", *lines])
