"""Circuits between customers' ports and VLANs."""

import pytest
from services import assert_delivers, cut, dump, make_network, on_both, wait_for_error
from traffic import assert_connected

from knit.lab.services import EXAMPLES, save

pytestmark = pytest.mark.service

HEADINGS = "name,switch a,port a,vlan a,switch b,port b,vlan b\n"
STATIONS, BRIDGES, LLDP = (
    "020000000bbb 020000000aaa",
    "0180c2000000 020000000aaa",
    "0180c200000e 020000000aaa",
)
KINDS = [(STATIONS, "0800"), (STATIONS, "86dd"), (STATIONS, "8847"), (STATIONS, "ffff"), (STATIONS, "ffaa")]
KINDS += [
    (BRIDGES, "002e 424203"),
    (LLDP, "88cc"),
    (STATIONS, "8100 0001 88b5"),
    (STATIONS, "88a8 0002 88b5"),
]


def frame(vlan, kind=KINDS[3], size=50):
    tag = f"8100 {vlan:04x}" if vlan else ""
    return bytes.fromhex(f"{kind[0]} {tag} {kind[1]}") + bytes(size)


def assert_carry(network, circuits, strays=(), kinds=KINDS):
    """A circuit is two ends, and an end is a host's number and a VLAN. What `strays` send must go nowhere."""
    directions = [*circuits, *(ends[::-1] for ends in circuits)]
    sent, expected = (
        [
            (ends[side][0], frame(ends[side][1], kind, 50 + index))
            for index, ends in enumerate(directions)
            for kind in kinds
        ]
        for side in (0, 1)
    )
    assert_delivers(network, [*((host, frame(vlan)) for host, vlan in strays), *sent], expected)


def start(network, path):
    network.start_service("knit.apps.l2vpn", KNIT_L2VPN=path)
    network.start()
    return network.wait_for_status(bool, "the circuits")


@on_both
def test_any_frame_reaches_only_the_other_end_even_past_a_cut(lab, ovs):
    network = make_network(lab, "ring:3", ovs, 1, 1, 2, 2, 3)
    rows = "whole,1,3,all,2,3,all\nstitched,1,4,100,2,4,200\nsame,1,4,1,3,3,1\nhairpin,2,4,7,2,4,8\n"
    rows += "crossed,2,4,100,3,3,4094\n"
    circuits = [
        ((1, 0), (3, 0)),
        ((2, 100), (4, 200)),
        ((2, 1), (5, 1)),
        ((4, 7), (4, 8)),
        ((4, 100), (5, 4094)),
    ]
    status = start(network, save(lab.folder / "circuits.csv", HEADINGS + rows))
    assert {circuit["state"] for circuit in status["circuits"]} == {"protected"}
    strays = [(host, vlan) for host in (2, 4, 5) for vlan in (0, 2, 3, 4, 5)]  # as the core's tags are
    assert_carry(network, circuits, strays)
    with network.controller_stopped():
        for cable in network.cables:
            with cut(network, cable):
                assert_carry(network, circuits, strays)
    # Last, since the hosts go on sending afterwards: TCP's repeats, and ARP.
    assert_connected(network.hosts[0], network.hosts[2])


@on_both
def test_edits_apply_and_a_bad_one_changes_nothing(lab, ovs):
    network = make_network(lab, "ring:3", ovs, 1, 2, 3)
    path = save(lab.folder / "circuits.csv", HEADINGS + "kept,1,3,10,2,3,20\nmoved,1,3,11,2,3,21\n")
    start(network, path)
    saved = "\r\n".join(
        ["Circuits;;", ";;", HEADINGS.upper().replace(",", ";"), "Kept;1;3;10;2;3;20", "Moved;1;3;11;3;3;ALL"]
    )
    path.write_bytes(saved.encode("utf-16"))
    network.wait_for_status(lambda status: status["circuits"][1]["name"] == "Moved", "the edit")
    circuits, before = [((1, 10), (2, 20)), ((1, 11), (3, 0))], dump(network)
    assert_carry(network, circuits, strays=[(2, 21)])
    for rows, complaint in (
        (
            "a,1,3,10,2,3,20\nb,3,3,5,2,3,20\n",
            "line 3: VLAN 20 on port 3 of switch 2 is already used on line 2",
        ),
        ("a,1,3,10,2,3,20\nb,3,3,5,2,3,all\n", "line 3: port 3 of switch 2 is already used on line 2"),
        ("a,1,3,4095,2,3,20\n", "line 2: 'vlan a' is '4095', which is neither a VLAN from 1 to 4094"),
        ("a,1,3,10,2,1,20\n", "line 2: port 1 of switch 2 is a link to switch 1"),
    ):
        save(path, HEADINGS + rows)
        wait_for_error(network, complaint)
        assert dump(network) == before
    assert_carry(network, circuits)
    save(path, HEADINGS + "typo,1,70000,5,2,3,5\nfine,1,3,12,2,3,22\n")
    status = wait_for_error(network, "there is no port 70000 of switch 1")
    assert [circuit["state"] for circuit in status["circuits"]] == ["down", "protected"]
    assert_carry(network, [((1, 12), (2, 22))], strays=[(2, 5)])
    save(path, HEADINGS)
    network.wait_for_status(lambda status: not status["circuits"] and not status["errors"], "no circuits")
    assert network.count_rules() == (3, 0)


def test_the_example_runs_on_a_ring_of_nine(lab):
    network = make_network(lab, "ring:9", False, 1, 5, 2, 6, 8)
    assert [len(circuit["path"]) for circuit in start(network, EXAMPLES / "circuits.csv")["circuits"]] == [
        5,
        5,
        4,
    ]
    assert_carry(network, [((1, 0), (2, 0)), ((3, 100), (4, 200)), ((3, 101), (5, 101))])
