"""HYDRA's rules, messages and recovery time, beside per-flow protection and path restoration."""

from __future__ import annotations

import itertools
import statistics
from random import Random

from knit.apps.hydra import SCHEMES
from knit.benchmarks.healing import open_wire, summarise
from knit.benchmarks.streams import longest_gap
from knit.lab import Lab, LabError
from knit.lab.hydra_flows import frame_of, list_flows
from knit.lab.network import Cable
from knit.lab.services import ServiceNetwork, save
from knit.lab.wiretap import Wiretap
from knit.services.rules import IPV4
from knit.topology import Topology

FLOWS_PER_PAIR, MAX_PAIRS = 10, 110


class Rig:
    def __init__(self, lab: Lab, topology: Topology) -> None:
        self.network, self.tap, self.path = (
            ServiceNetwork(lab, topology),
            Wiretap(lab),
            lab.folder / "flows.csv",
        )
        hosts = self.network.add_hosts(*range(1, len(topology.names) + 1))
        self.wires = {host.number: open_wire(lab, host.namespace, "eth0", IPV4) for host in hosts}
        self.network.start()

    def count_changes(self) -> int:
        counts = self.tap.take()
        return counts["flow_mod"] + counts["group_mod"]

    def set_pairs(self, pairs: list[tuple[int, int]]) -> None:
        save(self.path, list_flows(self.network, pairs, FLOWS_PER_PAIR))
        self.network.wait_for_status(
            lambda status: len(status["flows"]) == len(pairs) * FLOWS_PER_PAIR, "the flows"
        )

    def flows_to_probe(self, cable: Cable) -> list[str]:
        """Those that cross it, unless it has no way round it."""
        cable.is_unplugged = True
        has_detour = cable.ends[1][0] in self.network.joined_to(cable.ends[0][0])
        cable.is_unplugged = False
        ends, flows = {node.number for node, _ in cable.ends}, self.network.status()["flows"]
        return [
            flow["name"]
            for flow in flows
            if has_detour and any(ends == set(hop) for hop in itertools.pairwise(flow["path"]))
        ]

    def time_flow(self, name: str, cable: Cable | None) -> float:
        one, other, k = map(int, name.split("-"))
        frame = frame_of(one, other, k)
        return longest_gap(
            lambda: self.wires[one].send(frame),
            self.wires[other],
            lambda: self.network.cut(cable) if cable else None,
            self.network.wait_for_map,
        )

    def measure(self, scheme: str, pairs: list[tuple[int, int]], random: Random) -> None:
        network = self.network
        save(self.path, list_flows(network, []))
        network.start_service("knit.apps.hydra", KNIT_HYDRA=self.path, KNIT_HYDRA_SCHEME=scheme)
        network.wait_for_map()
        n_at_rest, _ = network.count_rules()
        self.count_changes()
        print(scheme)
        for n_pairs in sorted({-(-len(pairs) // 11), -(-len(pairs) // 2), len(pairs)}):
            self.set_pairs(pairs[:n_pairs])
            n_flows, n_groups = network.count_rules()
            print(f"  {n_pairs * FLOWS_PER_PAIR} flows: {n_flows - n_at_rest} entries, {n_groups} groups")
        print(f"  {self.count_changes()} flow-mods and group-mods to install them")
        gaps, undisturbed, messages = [], [], []
        for cable in network.cables:
            if names := self.flows_to_probe(cable):
                undisturbed.append(self.time_flow(name := random.choice(names), None))
                self.count_changes()
                gaps.append(self.time_flow(name, cable))
                messages.append(self.count_changes())
                network.mend(cable)
                network.wait_for_map()
        if not gaps:
            raise LabError("no link of this network has a way round it; give one with loops")
        print(f"  {statistics.mean(messages):.0f} more after a cut, on average")
        summarise("  interruption by a cut", gaps)
        summarise("  the same with no cut", undisturbed)


def bench_hydra(topology: Topology, seed: int) -> None:
    pairs = [(one, other) for one, other in itertools.permutations(range(1, len(topology.names) + 1), 2)]
    Random(seed).shuffle(pairs)
    with Lab() as lab:
        rig = Rig(lab, topology)
        for scheme in SCHEMES:
            rig.measure(scheme, pairs[:MAX_PAIRS], Random(seed))
