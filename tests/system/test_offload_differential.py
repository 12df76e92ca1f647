"""Random pipelines, frames, changes and cuts give the same bytes, ports and counts, offloaded or not."""

import collections
import os
import random

import pytest
from conftest import checked_lab
from offload_cases import METER, N_GROUPS, RandomFlows, make_frames, random_group
from offloading import CountingRig, broadcast, nic_rig, xdp_rig
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser
from peers import DATAPATH

FIRST_SEED = int(os.environ.get("KNIT_SEED", 0))
N_SEEDS = int(os.environ.get("KNIT_SEEDS", 8))
ROUNDS = 6
FRAMES_AT_ONCE = 50

# How to make each, how many tables its pipelines may have, and the least share of packets that it must take.
DEVICES = {
    "xdp": (xdp_rig, [1, 2, 3, 4], 0.15),
    "small xdp": (lambda lab: xdp_rig(lab, "--offload-limit=8"), [1, 2], 0.03),
    "nic": (nic_rig, [1, 1, 1, 2], 0.05),
    "small nic": (lambda lab: nic_rig(lab, capacity=70, n_priorities=5, switched_ports=0b011), [1], 0.02),
    "mlx5": (lambda lab: nic_rig(lab, profile="mlx5"), [1], 0.02),
    "mlx5 marks": (lambda lab: nic_rig(lab, profile="mlx5", switched_ports=0), [1], 0.05),
    **{
        f"{name} marks": (lambda lab, name=name: nic_rig(lab, profile=name), [1], 0)
        for name in ("i40e", "ice", "iavf")
    },
    # These drivers get no rules, so every packet must reach software.
    **{
        name: (lambda lab, name=name: nic_rig(lab, profile=name), [1], None)
        for name in ("ixgbe", "ixgbevf", "bnxt", "virtio", "ena")
    },
}
SINGLE_COMMANDS = {"add": "add-flow", "modify": "mod-flows", "delete": "del-flows"}


@pytest.fixture(scope="module")
def plain():
    with checked_lab() as lab:
        yield CountingRig(lab)


@pytest.fixture(scope="module")
def frames():
    return {is_xdp: make_frames(random.Random(FIRST_SEED), is_xdp) for is_xdp in (False, True)}


def list_counters(rig):
    counters = rig.ctl("counters")
    counts = collections.Counter({("drop", name): count for name, count in counters["drops"].items()})
    for kind in "ports", "tables":
        for row in counters[kind]:
            counts.update(
                {(kind, row["number"], name): row[name] for name in row.keys() - {"number", "flows"}}
            )
    return counts


class Twin:
    """One of the two switches, and all that a controller or a wire could tell of it."""

    def __init__(self, rig):
        self.rig = rig
        rig.clear()
        self.start = list_counters(rig)

    def change_flows(self, lines, is_bundle):
        if is_bundle:
            return "error" in self.rig.ask("add-flows", "file", text="\n".join(lines))
        for verb, _, flow in (line.partition(" ") for line in lines):
            self.rig.ctl(SINGLE_COMMANDS[verb.split("_")[0]], flow, strict=verb.endswith("strict"))

    def configure(self, number, config):
        mac, mask = self.rig.ctl("show")["ports"][number - 1]["mac"], ofp.OFPPC_NO_FWD | ofp.OFPPC_NO_RECV
        self.rig.channel.send(parser.OFPPortMod(DATAPATH, number, mac, config, mask))
        self.rig.channel.ask(parser.OFPBarrierRequest(DATAPATH), parser.OFPBarrierReply)

    def forward(self, port, frames):
        """In any order, since those for software take longer."""
        sent = {number: sorted(left) for number, left in self.rig.forward(*frames, port=port).items()}
        removals = [message for message in self.rig.others if isinstance(message, parser.OFPFlowRemoved)]
        return sent, sorted(
            (each.table_id, each.priority, each.packet_count, each.byte_count) for each in removals
        )

    def counters(self):
        counts = dict(list_counters(self.rig) - self.start)
        for flow in self.rig.dump("dump-flows"):
            counts["flow", flow["table"], flow["priority"]] = flow["packets"], flow["bytes"]
        for group in self.rig.dump("dump-groups"):
            counts["group", group["id"]] = group["packets"], group["bytes"], group["buckets"]
        return counts


class Pair:
    def __init__(self, rng, *rigs):
        self.rng = rng
        self.twins = [Twin(rig) for rig in rigs]
        self.cut = set()

    def do(self, act):
        plain, offloading = map(act, self.twins)
        assert offloading == plain

    def set_link(self, number, up):
        self.do(lambda twin: twin.rig.set_link(number, up))
        self.cut ^= {number}

    def load(self, flows):
        groups = [random_group(self.rng, number) for number in range(N_GROUPS)]
        self.do(
            lambda twin: [twin.rig.ctl("add-meter", METER), *(twin.rig.ctl("add-group", g) for g in groups)]
        )
        lines, is_bundle = ["add " + flow for flow in flows.first()], self.rng.random() < 0.5
        self.do(lambda twin: twin.change_flows(lines, is_bundle))

    def change(self, flows):
        rng = self.rng
        lines, manner = [flows.change() for _ in range(rng.randint(1, 4))], rng.choice(
            ["one", "all", "failing"]
        )
        self.do(lambda twin: twin.change_flows(lines + ["bad"] * (manner == "failing"), manner != "one"))
        number, group = rng.randint(1, 3), random_group(rng, rng.randrange(N_GROUPS))
        config = rng.choice([0, 0, 0, ofp.OFPPC_NO_FWD, ofp.OFPPC_NO_RECV])
        if rng.random() < 0.3:
            self.do(lambda twin: twin.rig.ctl("mod-group", group))
        if rng.random() < 0.2:
            self.do(lambda twin: twin.configure(number, config))
        if self.cut and rng.random() < 0.5:
            self.set_link(rng.choice(sorted(self.cut)), True)
        elif len(self.cut) < 2 and number not in self.cut and rng.random() < 0.4:
            self.set_link(number, False)

    def compare_traffic(self, frames):
        for port in sorted({1, 2, 3} - self.cut):
            sample = self.rng.sample(frames, FRAMES_AT_ONCE)
            self.do(lambda twin: twin.forward(port, sample))
        self.do(Twin.counters)

    def repair(self):
        for number in sorted(self.cut):
            self.set_link(number, True)
        self.do(lambda twin: [twin.configure(number, 0) for number in (1, 2, 3)])


@pytest.mark.parametrize("device", DEVICES)
def test_offloading_changes_no_packets_fate_and_no_count(lab, plain, frames, device):
    make_rig, table_counts, least_share = DEVICES[device]
    rig = make_rig(lab)
    traffic = [broadcast(frame) for frame in frames[False]] if device == "ena" else frames["xdp" in device]
    for seed in range(FIRST_SEED, FIRST_SEED + (1 if least_share is None else N_SEEDS)):
        print("seed", seed)
        rng = random.Random(f"{device} {seed}")
        pair, flows = Pair(rng, plain, rig), RandomFlows(rng, rng.choice(table_counts))
        try:
            pair.load(flows)
            for _ in range(ROUNDS):
                pair.compare_traffic(traffic)
                pair.change(flows)
        finally:
            pair.repair()
    packets = rig.ctl("offload")["packets"]
    print(packets)
    if least_share is None:
        assert packets["offloaded"] == packets["marked"] == 0
        return
    assert packets["marked" if "marks" in device else "offloaded"] > least_share * (
        packets["offloaded"] + packets["software"]
    )
    assert packets["marked"] > 0 or "xdp" in device or device == "mlx5"  # whose transfer rules cannot mark
