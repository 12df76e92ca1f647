"""Random pipelines of extensions give the same frames, packet-ins, counters and dumps in both switches.

Frames on a wire go through Knit's path cache. Packet-outs and `trace` go round it.
"""

import os
import random
import struct

import pytest
from compared_switch import MARKER_FLOW, TO_TABLE, TUNNEL_ID, XREG0, resubmit
from conftest import checked_lab
from drawn_frames import random_frames
from extension_actions import LEARN_GATE, LEARNED, LEARNED_GATE, LEARNERS, PORTS
from extension_pipelines import Pipeline
from pipeline_traits import VERSIONS, Traits
from switch_pair import Mismatch, SwitchPair

USUAL_N_SEEDS, N_FRAMES = 80, 16
FIRST_SEED = int(os.environ.get("KNIT_SEED", 0))
SEEDS = range(FIRST_SEED, FIRST_SEED + int(os.environ.get("KNIT_SEEDS", USUAL_N_SEEDS)))

# Each must be in the dump of some flow that has had packets.
FEATURES = f"""
    ,reg ,metadata= pkt_mark= conj_id= actset_output= nw_ttl= vlan_tci= nw_frag= nw_tos= table={LEARNED},
    resubmit( resubmit: load: set_field: move: push: pop: output:NXM output(port clone( note: exit learn(
    limit= delete_learned result_dst= fin_idle_timeout= fin_timeout( multipath( bundle( bundle_load(
    check_pkt_larger( dec_ttl( reason= userdata= meter_id= pause meter: group: write_actions( pop_mpls
""".split()


@pytest.fixture(scope="module")
def pair():
    with checked_lab() as lab:
        yield SwitchPair(lab)


@pytest.fixture(scope="module")
def features_of_seeds():
    return {}


class Case:
    """All that a seed decides."""

    def __init__(self, seed):
        rng = random.Random(seed)
        traits = Traits(rng)
        pipeline = Pipeline(rng, traits)
        self.version, self.start = traits.version, pipeline.start()
        self.changes, self.more_changes = pipeline.changes(), pipeline.changes()
        self.frames = random_frames(
            rng, traits.protocols, N_FRAMES, traits.has_inner_tags, not traits.has_action_set
        )
        self.prefers_bundle = rng.random() < 0.5
        self.ports = rng.sample(PORTS, 2)
        xreg = struct.pack("!IQ", XREG0 + (rng.randrange(8) << 9), rng.randrange(4))
        self.context = rng.choice([b"", xreg, struct.pack("!IQ", TUNNEL_ID, rng.randrange(4)) + xreg])
        # In a packet-out, Open vSwitch ignores learn's limit. It may crash if the packet learns a flow twice,
        # or also matches it. It resumes a paused packet with the output to TABLE that led to the pause.
        self.action_lists = [resubmit(LEARNERS)] * (not traits.may_limit)
        self.action_lists.append(resubmit(0) if traits.may_pause else TO_TABLE)
        # In OpenFlow 1.0 it drops the masks of later versions' actions.
        self.dump_version = self.version if traits.is_plain else rng.choice(VERSIONS)
        # After an MPLS pop it counts the shorter packet.
        self.counts_bytes = not traits.may_pop_mpls

    def run(self, pair):
        one, other = self.ports
        pair.reset(self.frames)
        pair.change(self.version, [*self.start, f"flow add {MARKER_FLOW}"])
        pair.open_gate(LEARN_GATE)
        for port in one, one:
            pair.send(port)
        pair.open_gate(LEARNED_GATE)
        for port in one, other:
            pair.send(port)
        pair.compare_groups(with_totals=True, with_bytes=self.counts_bytes)
        pair.change(self.version, self.changes, self.prefers_bundle)
        pair.send(one)
        pair.send(other)
        pair.change(self.version, self.more_changes, prefers_bundle=False)
        pair.compare_traces(other, pair.send(other))
        pair.send_packet_outs(one, self.context, self.action_lists)
        # Open vSwitch resets the totals of a group that is modified.
        pair.compare_groups(with_totals=False, with_bytes=self.counts_bytes)
        return pair.compare_flows(self.dump_version, self.counts_bytes)


@pytest.mark.parametrize("seed", SEEDS)
def test_knit_runs_extensions_as_open_vswitch_does(pair, features_of_seeds, seed):
    used = " ".join(flow for flow in Case(seed).run(pair) if "n_packets=0," not in flow)
    features_of_seeds[seed] = {feature for feature in FEATURES if feature in used}


def test_the_seeds_have_reached_every_feature(pair, features_of_seeds):
    if not features_of_seeds.keys() >= set(range(USUAL_N_SEEDS)):
        pytest.skip("not all of the usual seeds have passed")
    assert set(FEATURES).difference(*features_of_seeds.values()) == set()
    n_seeds = len(features_of_seeds)
    assert pair.n_compared["output"] > 100 * n_seeds
    assert pair.n_compared["packet-in"] > 10 * n_seeds and pair.n_compared["pause"] > n_seeds
    assert pair.ask_knit("counters")["cache"]["hits"] > N_FRAMES * n_seeds


@pytest.mark.parametrize(
    "knits, found",
    [
        ("load:1->reg0[],controller,resubmit(,1),load:1->eth_src[0..7],3", "results of frames"),
        ("load:2->reg0[],controller,resubmit(,1),3", "results of frames"),
        ("load:1->reg0[],controller,3", "dumps of flows"),
    ],
    ids=["frame", "packet-in", "counter"],
)
def test_a_difference_is_noticed(pair, knits, found):
    pair.reset(Case(0).frames)
    flows = [MARKER_FLOW, "priority=1,actions=load:1->reg0[],controller,resubmit(,1),3", "table=1,actions="]
    pair.change("OpenFlow15", [f"flow add {flow}" for flow in flows])
    pair.send(1)
    pair.ask_knit("add-flow", f"priority=1,actions={knits}")
    with pytest.raises(Mismatch, match=found):
        pair.send(1)
        pair.change("OpenFlow15", [f"flow add {flows[1]}"])
        pair.compare_flows("OpenFlow15")
