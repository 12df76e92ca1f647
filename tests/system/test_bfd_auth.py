"""BFD's authentication. The peer is BIRD, since Debian's FRR has none."""

import hashlib
import struct
import subprocess

import pytest
from healing import PATIENT_BFD, wait_for_agent_port, wait_for_drops
from scapy.contrib.bfd import BFD
from scapy.layers.inet import UDP
from scapy.packet import Raw
from test_bfd import DOWN, INIT, UP, add_router, control_packet, dissect, open_wire

from knit.lab import LabError, find_program, wait_until

KEYED, METICULOUS = 4, 5
BIRD = """
router id 192.0.2.0;
protocol device {{}}
protocol bfd {{
    interface "eth0" {{
        interval 500 ms;
        authentication {kind};
        password "first secret" {{ id 1; }};
        password "twenty bytes exactly" {{ id 2; }};
    }};
    neighbor {own} dev "eth0" local {peer};
}}
"""


@pytest.mark.parametrize(
    "kind, in_bird, own, peer",
    [
        ("keyed-sha1", "keyed sha1", "192.0.2.1", "192.0.2.0"),
        ("meticulous-sha1", "meticulous keyed sha1", "fe80::1", "fe80::2"),
    ],
)
def test_a_session_with_bird_outlives_a_change_of_key_but_not_a_wrong_secret(lab, kind, in_bird, own, peer):
    def bird_is_up():
        return " Up " in router.run("birdc", "-s", f"{lab.folder}/bird.ctl", "show bfd sessions")

    router = add_router(lab, f"{peer}/{64 if ':' in peer else 31}")
    keys, config = lab.folder / "keys", lab.folder / "bird.conf"
    first, second = f"1 {kind} first secret\n", f"2 {kind} hex:{b'twenty bytes exactly'.hex()}\n"
    keys.write_text(first + second)
    config.write_text(BIRD.format(kind=in_bird, own=own, peer=peer))
    switch = lab.start_switch(
        "--port=p1", f"--bfd-address=p1={own},{peer}", f"--bfd-key-file={keys}", "--bfd-interval=400"
    )
    lab.spawn(["bird", "-f", "-c", str(config), "-s", f"{lab.folder}/bird.ctl"], router)
    wait_for_agent_port(switch, 1, bfd="up", bfd_peer="up", bfd_peer_key=1)
    keys.write_text(second + first)
    switch.ctl("reload")
    sent = switch.ctl("agents")["sent"]["bfd"]
    wait_until(lambda: switch.ctl("agents")["sent"]["bfd"] > sent + 5, "more than a detection time")
    assert bird_is_up() and switch.port(1, "agents")["bfd_failures"] == 0
    assert switch.ctl("agents")["drops"]["unauthentic"] == 0
    keys.write_text(f"1 {kind} another\n")
    switch.ctl("reload")
    switch.wait_for_port(1, live=False)
    wait_until(lambda: not bird_is_up(), "BIRD's session to go down")
    assert "with key 1: its digest is wrong" in switch.daemon.log()


@pytest.mark.core
def test_two_nodes_go_from_no_key_to_one_and_on_to_another_without_a_failure(lab):
    lab.add_link("p1", "w1")
    keys, nodes = lab.folder / "keys", []
    for program, name in ("knit-root", "p1"), ("knit-agent", "w1"):
        (lab.folder / name).write_text("")
        nodes.append(
            lab.start_agent(program, f"--iface={name}", "--bfd-interval=400", f"--config={lab.folder / name}")
        )
    wait_for_agent_port(nodes[0], 1, bfd="up", bfd_peer="up", bfd_peer_key=None)
    for name in "p1", "w1":
        (lab.folder / name).write_text(f"bfd-key-file = {name}={keys}\n")
    old, new = "1 meticulous-sha1 old", "2 keyed-sha1 new"
    for lines, signer in [
        (["none", old], None),
        ([old, "none"], 1),
        ([old, new], 1),
        ([new, old], 2),
        ([new], 2),
    ]:
        keys.write_text("\r\n".join(lines), encoding="utf-16")
        for node, other in nodes, nodes[::-1]:
            node.ctl("reload")
            wait_for_agent_port(other, 1, bfd="up", bfd_peer_key=signer)
    keys.write_text("3 keyed-sha1 newer\n3 keyed-sha1 again\n")
    with pytest.raises(LabError, match="line 2: it repeats a key ID"):
        nodes[0].ctl("reload")
    heard = nodes[1].ctl("agents")["received"]["bfd"]
    wait_until(lambda: nodes[1].ctl("agents")["received"]["bfd"] > heard, "a packet with the key that stays")
    for node in nodes:
        assert (node.port(1, "agents")["bfd_failures"], node.ctl("agents")["drops"]["unauthentic"]) == (0, 0)


def signed(state, yours, sequence, kind=METICULOUS, key=1, secret=b"secret", **fields):
    frame = control_packet(state, yours, flags="AC", len=52, **fields)
    body = bytes(frame[BFD])[:24] + struct.pack("!BBBxI", kind, 28, key, sequence % 2**32)
    frame[UDP].remove_payload()
    return frame / Raw(body + hashlib.sha1(body + secret.ljust(20, b"\0")).digest())


@pytest.mark.core
def test_packets_that_fail_are_counted_and_logged_with_their_cause_and_change_nothing(lab):
    for number in 1, 2:
        lab.add_link(f"p{number}", f"w{number}")
    wire, keyless = open_wire(lab, "w1"), open_wire(lab, "w2")
    (lab.folder / "keys").write_text("# the router's\n1 meticulous-sha1 secret\n")
    options = ["--iface=p1", "--iface=p2", "--protocols=none", "--bfd=p*", PATIENT_BFD]
    agent = lab.start_agent("knit-agent", *options, f"--bfd-key-file=1={lab.folder}/keys")
    fields = ["bfd.message_length", "bfd.auth.type", "bfd.auth.key", "bfd.my_discriminator"]
    with_key, without = dissect(lab, [wire.receive(), keyless.receive()], *fields)
    assert (with_key[:3], without[:3]) == (["52", "5", "1"], ["24", "", ""])
    mine = int(with_key[3], 16)
    wire.send(signed(INIT, mine, -2), signed(UP, mine, 7))  # the far end of the window, across the wrap
    bad = [control_packet(DOWN, mine), signed(DOWN, mine, 8, key=2), signed(DOWN, mine, 8, kind=KEYED)]
    bad += [signed(DOWN, mine, 8, kind=3), signed(DOWN, mine, 8, secret=b"guess")]
    bad += [signed(DOWN, mine, sequence) for sequence in (6, 7, 17)] + [
        signed(DOWN, 0, 99, my_discriminator=8)
    ]
    wire.send(*bad)
    keyless.send(signed(DOWN, 0, 1))
    wait_for_drops(agent, "unauthentic", len(bad) + 1)
    assert [(row["bfd"], row["bfd_peer_key"]) for row in agent.ctl("agents")["ports"]] == [
        ("up", 1),
        ("down", None),
    ]
    for cause in (
        "not signed",
        "no such key",
        "type of auth",
        "digest is wrong",
        "out of sequence",
        "has no keys",
    ):
        assert agent.daemon.log().count(cause) == 1
    wire.send(signed(DOWN, mine, 8), signed(DOWN, 0, 99, my_discriminator=8))  # it restarts
    wait_for_agent_port(agent, 1, bfd="init", bfd_failures=1)


@pytest.mark.core
@pytest.mark.parametrize(
    "text, option, cause",
    [
        ("# nothing\n", "--bfd=1", "there is no key"),
        ("hunter2\n", "--bfd=1", "line 1: it does not start with a key ID"),
        ("\n1 hunter2\n", "--bfd=1", "line 2: the key ID is not followed by a type"),
        ("1 keyed-sha1 hunter2hunter2hunter2", "--bfd=1", "has 21 bytes"),
        ("1 keyed-sha1", "--bfd=1", "has 0 bytes"),
        ("1 keyed-sha1 hex:hunter2", "--bfd=1", "not hexadecimal"),
        ("".join(f"{n} keyed-sha1 hunter2\n" for n in range(9)), "--bfd=1", "at most 8"),
        ("none", "--bfd-interval=0", "BFD, which is off"),
        ("none", "--bfd-key-file=p9=keys", "there is no port 'p9'"),
        ("none", "--bfd-address=1=fe80::1,192.0.2.1", "two unicast IPv6 addresses"),
        ("none", "--bfd-address=1=fe80::1,ff02::1", "two unicast IPv6 addresses"),
    ],
)
def test_bad_keys_and_addresses_are_refused_and_no_secret_is_shown(tmp_path, text, option, cause):
    (tmp_path / "keys").write_text(text)
    argv = [find_program("knit-agent"), "--check-config", "--iface=p1", "--bfd-key-file=keys", option]
    result = subprocess.run(argv, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 2 and cause in result.stderr and "hunter2" not in result.stderr
