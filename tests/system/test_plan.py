"""knit-plan."""

import contextlib
import copy
import io
import itertools
import json
import sys
from unittest import mock

import networkx
import pytest
from healing import PATIENT_BFD, TOPOLOGIES, published

from knit.lab import LabError
from knit.lab.network import Network
from knit.lab.services import EXAMPLES
from knit.plan.__main__ import main
from knit.plan.chains import Chain, Function, Problem, generate_chains
from knit.plan.checker import find_faults
from knit.plan.placement import place
from knit.topology import Link, Topology, load_topology

pytestmark = pytest.mark.service

BACKBONE, CHAINS = EXAMPLES / "backbone.gml", EXAMPLES / "chains.csv"


def plan(*words):
    with mock.patch.object(sys, "argv", ["knit-plan", *map(str, words)]):
        with contextlib.redirect_stdout(io.StringIO()) as output:
            main()
    return output.getvalue()


def evenly(generator):
    """With 1 ms on each link."""
    topology = load_topology(generator)
    return Topology(topology.names, [Link(link.ends, 1000) for link in topology.links])


def results(*words):
    return json.loads(plan(*words, "--json"))["results"]


def hosts_of(result):
    return [[stop["node"] for stop in chain["walk"] for _ in stop["functions"]] for chain in result["chains"]]


def test_control_traffic_follows_tables_5_6_and_8():
    fwd, ifwd = results("control-traffic", BACKBONE, "--between", "madrid", "Berlin")
    p, n, e = 4, 6, 7
    assert fwd["messages"] == {"least": 17 * p, "most": 2 * e + n + 15 * p}
    assert ifwd["messages"] == {"least": 8 * p + 6, "most": 2 * e + n + 6 * p + 6}
    assert fwd["bytes"]["least"] == 4 * p * (98 + 104) + 3 * p * (146 + 74 + 74)
    assert (fwd["rules"], ifwd["rules"]) == (3 * p, 2 * p)
    assert [row["path_switches"] for row in results("control-traffic", "line:3")[:2]] == [1 + 8 / 6, 3]
    local, external, *_ = results("control-traffic", "--pops", "16")
    assert (local["switches"], local["links"], local["path_switches"], external["path_switches"]) == (
        36,
        70,
        2,
        3,
    )
    expected = [3 * 0.09 * 2**15, 1.5 * 0.09 * 2**20, 1.5 * 0.09 * 2**20]
    assert list(external["rules_per_device"].values()) == pytest.approx(expected)
    assert local["rules_per_device"]["border_router"] == 0


def test_graphml_gives_what_gml_gives_and_both_planners_draw(tmp_path):
    networkx.write_graphml(networkx.read_gml(BACKBONE), tmp_path / "backbone.graphml")
    plots = tmp_path / "traffic.svg", tmp_path / "placed.svg"
    table = plan("control-traffic", tmp_path / "backbone.graphml", "--plot", plots[0])
    assert table == plan("control-traffic", BACKBONE) and "68 to 80" in table
    table = plan("place", tmp_path / "backbone.graphml", "--chains", CHAINS, "--plot", plots[1])
    assert "Madrid > Paris [firewall] > Amsterdam [nat, cache] > Berlin" in table
    assert "ifwd, longest path" in plots[0].read_text() and "0.600" in plots[1].read_text()


def test_a_roots_map_gives_its_switches_and_their_datapath_ids(lab):
    network = Network(lab, load_topology("line:4"), {0: "root"}, [PATIENT_BFD])
    network.start()
    network.wait_for_map()
    (path := lab.folder / "map.json").write_text(json.dumps(network.nodes[0].program.ctl("topology")))
    longest = results("control-traffic", path)[1]
    assert (longest["switches"], longest["links"], longest["path_switches"]) == (3, 2, 3)
    ends = f"{network.nodes[1].id},{network.nodes[3].name}"
    (lab.folder / "chains.csv").write_text(f"name,from,to,functions,cpu\na,{ends},nat,1\n")
    [placed] = results("place", path, "--chains", lab.folder / "chains.csv")
    assert [int(stop["dpid"], 16) for stop in placed["chains"][0]["walk"]] == [2, 3, 4]


def test_each_heuristic_chooses_as_its_name_says():
    chains = [Chain(name, 0, 4, (Function(name[0], 10),), None) for name in ("a1", "a2", "b")]
    problem = Problem(evenly("line:5"), [100, 40, 30, 45, 100], chains)
    placed = {method: place(problem, method, 10, 60) for method in ("tap", "first", "best", "worst")}
    assert {method: sum(hosts_of(result), []) for method, result in placed.items()} == {
        "tap": [4, 4, 2],
        "first": [2, 2, 2],
        "best": [3, 3, 3],
        "worst": [4, 2, 4],
    }
    assert (placed["tap"]["consolidation"], placed["tap"]["aggregation"]) == (2 / 3, 4 / 6)


def test_a_longer_path_is_taken_only_within_the_delay():
    for limit_us, expected in (4000, [[6]]), (3999, [[]]):
        chain = Chain("a", 0, 2, (Function("f", 10),), limit_us)
        problem = Problem(evenly("ring:6"), [0, 9, 0, 0, 0, 10], [chain])
        for method in "tap", "ilp":
            assert hosts_of(place(problem, method, 10, 60)) == expected


@pytest.mark.parametrize("seed", range(5))
def test_the_ilp_finds_what_trying_everything_finds(seed):
    topology = evenly("ring:4")
    chains = [
        Chain(chain.name, chain.ingress, chain.egress, chain.functions[:3], 4000)
        for chain in generate_chains(topology, "IV", 200, seed)[:2]
    ]
    functions = [function for chain in chains for function in chain.functions]
    problem = Problem(topology, [30] * 4, chains)

    def cost(hosts):
        rest = iter(hosts)
        walks = [[chain.ingress, *(next(rest) for _ in chain.functions), chain.egress] for chain in chains]
        hops = [sum(min((a - b) % 4, (b - a) % 4) for a, b in itertools.pairwise(walk)) for walk in walks]
        loads = [sum(each.cpu for each, host in zip(functions, hosts) if host == node) for node in range(4)]
        if max(hops) > 4 or max(loads) > 30:
            return float("inf")
        instances = {(each.name, host) for each, host in zip(functions, hosts)}
        return len(instances) / (4 * len({each.name for each in functions})) + sum(hops) / (
            2 * (len(functions) + 2)
        )

    result = place(problem, "ilp", 1, 60)
    best = min(map(cost, itertools.product(range(4), repeat=len(functions))))
    assert result["status"] == "optimal"
    assert cost([node - 1 for node in sum(hosts_of(result), [])]) == pytest.approx(best)


def test_the_checker_finds_each_kind_of_fault():
    chain = Chain("a", 0, 3, (Function("f", 10, 500), Function("g", 10)), 3500)
    problem = Problem(evenly("line:4"), [10] * 4, [chain])
    good = place(problem, "tap", 1, 60)["chains"]
    assert find_faults(problem, good) == []

    def faults(order, *functions):
        walk = [copy.copy(good[0]["walk"][index]) for index in order]
        for stop, names in itertools.zip_longest(walk, functions, fillvalue=""):
            stop["functions"] = list(names)
        return find_faults(problem, [{"name": "a", "walk": walk}])

    assert faults([0, 1, 2, 3], "g", "f") == ["chain 'a' does not meet its functions in their order"]
    assert faults([0, 1, 2, 3], "fg") == ["node 1 needs 20 CPU units, and has 10"]
    assert faults([0, 1, 0, 1, 2, 3], "f", "g") == ["chain 'a' takes 5.5 ms, and may take 3.5"]
    assert faults([0, 1, 3], "f", "g") == ["chain 'a' goes from node 2 to node 4, which no link joins"]
    assert faults([0, 1, 2], "f", "g") == ["chain 'a' does not run from its ingress to its egress"]


def test_a_stored_placement_is_checked_against_its_inputs(tmp_path):
    (path := tmp_path / "placed.json").write_text(plan("place", BACKBONE, "--chains", CHAINS, "--json"))
    assert "2 of 2 chains are placed" in plan("place", BACKBONE, "--chains", CHAINS, "--check", path)
    (tmp_path / "nodes.csv").write_text("Node;CPU\nAmsterdam;70\n")
    with pytest.raises(LabError, match="node 3 needs 80 CPU units, and has 70"):
        plan("place", BACKBONE, "--chains", CHAINS, "--check", path, "--nodes", tmp_path / "nodes.csv")


@pytest.mark.parametrize("name", ["abilene", "atlanta", "janos-us", "pioro40"])
def test_tap_consolidates_best_on_the_networks_of_the_thesis(name):
    published(f"sndlib/{name}.gml")
    words = "--scenario I --load 50 --runs 3 --json --method tap first best worst".split()
    tap, *others = json.loads(plan("place", TOPOLOGIES / f"sndlib/{name}.gml", *words))["summary"]
    assert tap["consolidation"] < min(each["consolidation"] for each in others)
