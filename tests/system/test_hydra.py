"""HYDRA, and what it shares with the other services: discovery, installation and following a file."""

import itertools
import os
import re
import signal
import threading

import networkx
import pytest
from healing import PATIENT_BFD, published
from services import (
    arrivals,
    assert_delivers,
    cut,
    dump,
    make_network,
    on_both,
    wait_for_error,
    wait_for_ports,
)
from traffic import assert_connected

from knit.lab import LabError, wait_until
from knit.lab.hydra_flows import frame_of, list_flows
from knit.lab.services import EXAMPLES, save
from knit.topology import read_topology

pytestmark = pytest.mark.service


def start(network, pairs, n_each=1, **variables):
    path = save(network.lab.folder / "flows.csv", list_flows(network, pairs, n_each))
    network.start_service("knit.apps.hydra", KNIT_HYDRA=path, **variables)
    network.start()
    network.wait_for_map()
    return path


def assert_all_pass(network, pairs):
    frames = {pair: frame_of(*pair) for pair in pairs}
    sent, expected = ([(pair[end], frame) for pair, frame in frames.items()] for end in (0, 1))
    assert_delivers(network, sent, expected)


def assert_shortest(network, pairs):
    graph = networkx.Graph([node.number for node, _ in cable.ends] for cable in network.cables if cable.works)
    paths = [flow["path"] for flow in network.wait_for_status(bool, "the restoration")["flows"]]
    assert all(networkx.is_path(graph, path) for path in paths)
    assert [len(path) for path in paths] == [len(networkx.shortest_path(graph, *pair)) for pair in pairs]


def test_abilene_survives_each_cut_with_the_controller_stopped_and_is_then_restored(lab):
    network = make_network(lab, published("topozoo/Abilene.gml"), False, *range(1, 12))
    pairs = list(itertools.permutations(range(1, 12), 2))
    start(network, pairs)
    assert {flow["state"] for flow in network.status()["flows"]} == {"protected"}
    n_rules = network.count_rules()
    with network.controller_stopped():
        for cable in network.cables:
            with cut(network, cable):
                assert_all_pass(network, pairs)
    with cut(network, network.cables[0]):
        assert_shortest(network, pairs)
        assert_all_pass(network, pairs)
    assert_shortest(network, pairs)
    wait_until(lambda: network.count_rules() == n_rules, "the rules to be as many as before")


@on_both
def test_the_example_is_protected_again_after_a_restoration(lab, ovs):
    network = make_network(lab, read_topology(EXAMPLES / "backbone.gml"), ovs, 1, 4)
    network.start_service("knit.apps.hydra", KNIT_HYDRA=EXAMPLES / "hydra.csv")
    network.start()
    network.wait_for_map()
    assert_connected(*network.hosts)
    with network.controller_stopped():
        network.cut(network.cable(1, 2))
        assert_connected(*network.hosts)
    flows = network.wait_for_status(bool, "the restoration")["flows"]
    assert [flow["path"] for flow in flows] == [[1, 6, 5, 4], [4, 5, 6, 1]]
    with network.controller_stopped():
        network.cut(network.cable(5, 4))
        assert_connected(*network.hosts)


def test_flows_share_a_path_and_the_other_schemes_do_as_their_names_say(lab):
    network, pairs, n_rules = make_network(lab, "ring:4", False, 1, 2), [(1, 2), (2, 1)], {}
    for scheme, state, path_after in (
        ("hydra", "protected", [1, 4, 3, 2]),
        ("per-flow", "protected", [1, 2]),
        ("restoration", "up", [1, 4, 3, 2]),
    ):
        start(network, pairs, 10, KNIT_HYDRA_SCHEME=scheme)
        n_rules[scheme] = network.count_rules()
        assert {flow["state"] for flow in network.status()["flows"]} == {state}
        with cut(network, network.cable(1, 2)):
            assert network.wait_for_status(bool, "the cut")["flows"][0]["path"] == path_after
            assert_all_pass(network, pairs)
    # Four for LLDP, two to let each flow in, and one for each hop of a path or detour and each shared start.
    assert n_rules == {"hydra": (44 + 2 * 5, 2), "per-flow": (44 + 20 * 4, 20), "restoration": (44 + 20, 0)}


def test_it_follows_its_file_its_links_and_its_switches(lab):
    network, pairs = make_network(lab, "ring:4", False, 1, 2, 3), [(1, 2), (2, 1)]
    path = start(network, pairs)
    before = dump(network)
    for text, complaint in (
        (list_flows(network, [(1, 3)]) + "x,1,3,2,3,,10.0.0.1/8\n", "line 3: 'destination' is '10.0.0.1/8'"),
        (list_flows(network, [(1, 3)]) + "x,1,1,2,3,,10.0.0.0/8\n", "line 3: port 1 of switch 1 is a link"),
        ("", "line 1: there are no headings"),
    ):
        save(path, text)
        wait_for_error(network, complaint)
        assert dump(network) == before
    path.unlink()
    wait_for_error(network, "cannot read")
    assert_all_pass(network, pairs)

    save(path, list_flows(network, pairs := [(1, 2), (3, 1)]))
    network.wait_for_status(lambda status: status["flows"][1]["name"] == "3-1-0", "the edit")
    assert_delivers(network, [(2, frame_of(2, 1)), (3, frame_of(3, 1))], [(1, frame_of(3, 1))])

    network.kill(network.nodes[2])
    states = [flow["state"] for flow in network.wait_for_status(bool, "the switch to go")["flows"]]
    assert states == ["up", "down"]
    network.start(network.nodes[2])
    assert network.wait_for_status(bool, "the switch to return")["errors"] == []
    assert_all_pass(network, pairs)

    network.cut(network.cable(1, 2), silently=True)
    assert_shortest(network, pairs)
    assert_all_pass(network, pairs)


def test_bfd_starts_a_detour_and_then_a_restoration(lab):
    network, pairs = make_network(lab, "ring:3", False, 1, 2), [(1, 2), (2, 1)]
    network.options = ["--bfd=1,2", PATIENT_BFD]
    start(network, pairs)
    with network.controller_stopped():
        network.cut(network.cable(1, 2), silently=True)
        wait_for_ports(network, network.cable(1, 2), False)
        assert_all_pass(network, pairs)
    assert_shortest(network, pairs)


def test_no_frame_is_lost_to_a_shorter_path_or_to_a_reconnection(lab):
    network = make_network(lab, "ring:5", False, 1, 2)
    start(network, [(1, 2)])
    network.cut(network.cable(1, 2))
    assert_shortest(network, [(1, 2)])
    is_over, sent, received = threading.Event(), [], []

    def send():
        while not is_over.wait(0.001):
            network.wires[1].send(frame := frame_of(1, 2) + len(sent).to_bytes(4))
            sent.append((2, frame))

    (sender := threading.Thread(target=send)).start()
    try:
        wait_until(lambda: sent, "traffic")
        network.mend(network.cable(1, 2))
        assert_shortest(network, [(1, 2)])
        network.status_path.unlink()
        for relay in lab.core.run("ss", "-Htnp", "dport = 6653").splitlines():
            os.kill(int(re.search(r"pid=(\d+)", relay)[1]), signal.SIGTERM)
        wait_until(
            lambda: all(each.daemon.log().count(": connected") > 1 for each in lab.switches), "them to dial"
        )
        assert_shortest(network, [(1, 2)])
    finally:
        is_over.set()
        sender.join()
    wait_until(lambda: received.extend(arrivals(network)) or len(received) >= len(sent), "every frame")
    assert sorted(received) == sent


@pytest.mark.parametrize(
    ("variables", "complaint"),
    [
        ({}, "KNIT_HYDRA is not set"),
        ({"KNIT_HYDRA": EXAMPLES / "circuits.csv"}, "line 1: there is no column 'switch a'"),
        ({"KNIT_HYDRA_SCHEME": "fast"}, "give one of hydra, per-flow, restoration"),
    ],
)
def test_a_bad_start_is_explained(lab, variables, complaint):
    network = make_network(lab, "line:2", False)
    network.start_service("knit.apps.hydra", **variables)
    with pytest.raises(LabError, match=complaint):
        network.wait_for_map()
    assert "Traceback" not in network.controller.log()
