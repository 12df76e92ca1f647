"""Whether a bundle, or a request for a few flows, costs more in a large table than in a small one."""

from __future__ import annotations

import contextlib
import statistics
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from knit.benchmarks import forwarders
from knit.benchmarks.channel import (
    ADD,
    ANY,
    COMMIT,
    DELETE,
    DELETE_STRICT,
    ETH_DST,
    ETH_SRC,
    FLOW_STATISTICS,
    GROUP_MOD,
    METER_MOD,
    METER_STATISTICS,
    MODIFY,
    Channel,
    apply_actions,
    field,
    flow_mod,
    flow_query,
    message,
    multipart_request,
    open_bundle,
    output,
)
from knit.benchmarks.large_tables import Rule, access_rule, distinct_rules, let_settle, mac_pair, route
from knit.lab import Lab, LabError, Switch

SMALL_SIZE = 10_000
BUNDLE_SIZE = 600
ROUNDS = 15
KINDS = {"MAC pairs": mac_pair, "IPv4 routes": route, "access list": access_rule}

# The few flows that requests select, each of which has all of these.
N_SELECTED = 10
COOKIE, GROUP, METER, PORT = 1 << 40, 1, 1, 9
DESTINATION = field(ETH_DST, bytes.fromhex("020000000001"))

DELETE_GROUP = message(GROUP_MOD, struct.pack("!H2xI", 2, GROUP))
DELETE_METER = message(METER_MOD, struct.pack("!H2xI", 2, METER))
REQUESTS = {
    "Read by cookie": multipart_request(FLOW_STATISTICS, flow_query(cookie=COOKIE)),
    "Read by group": multipart_request(FLOW_STATISTICS, flow_query(out_group=GROUP)),
    "Read by output port": multipart_request(FLOW_STATISTICS, flow_query(out_port=PORT)),
    "Read by a loose match": multipart_request(FLOW_STATISTICS, flow_query(DESTINATION)),
    "Read their meter": multipart_request(METER_STATISTICS, struct.pack("!I4x", METER)),
    "Modify by cookie": flow_mod(MODIFY, 0, b"", cookie=COOKIE),
    "Modify by a loose match": flow_mod(MODIFY, 0, DESTINATION),
    "Delete by cookie": flow_mod(DELETE, 0, b"", cookie=COOKIE),
    "Delete by group": flow_mod(DELETE, 0, b"", out_group=GROUP),
    "Delete by output port": flow_mod(DELETE, 0, b"", out_port=PORT),
    "Delete by a loose match": flow_mod(DELETE, 0, DESTINATION),
    "Delete their group": DELETE_GROUP,
    "Delete their meter": DELETE_METER,
}


@dataclass
class LoadedSwitch:
    switch: Switch
    channel: Channel
    size: int
    bytes_before: int

    def bytes_per_rule(self) -> float:
        return (self.switch.resident_bytes() - self.bytes_before) / self.size

    def expect_flows(self, count: int) -> None:
        if (found := self.switch.count_flows()) != count:
            raise LabError(f"the switch has {found:,} flows where it should have {count:,}")


@contextlib.contextmanager
def loaded_switch(rules: Sequence[Rule]) -> Iterator[LoadedSwitch]:
    """Each flow has a cookie of its own, which is the most work for an index."""
    with Lab() as lab:
        switch = lab.start_switch("--probe-interval=0")
        loaded = LoadedSwitch(switch, forwarders.connect(lab, switch), len(rules), switch.resident_bytes())
        loaded.channel.apply(b"".join(flow_mod(ADD, *rule, cookie=n) for n, rule in enumerate(rules, 1)))
        loaded.expect_flows(len(rules))
        let_settle(switch)
        yield loaded


def time_bundle(loaded: LoadedSwitch, rules: Sequence[Rule]) -> float:
    """From its first message to the barrier behind its commit. Its flows are then deleted again."""
    seconds = loaded.channel.apply(open_bundle(flow_mod(ADD, *rule) for rule in rules) + COMMIT)
    loaded.expect_flows(loaded.size + len(rules))
    loaded.channel.apply(b"".join(flow_mod(DELETE_STRICT, *rule) for rule in rules))
    return seconds


def selected_flows() -> bytes:
    """Puts them in, with their group and meter, whatever the last request has left of them."""
    group = struct.pack("!HBxIH2xII4x", ADD, 2, GROUP, 32, ANY, ANY) + output(2)
    meter = struct.pack("!HHIHHI8x", ADD, 1, METER, 1, 16, 1000)
    instructions = struct.pack("!HHI", 6, 8, METER)
    instructions += apply_actions(output(PORT) + struct.pack("!HHI", 22, 8, GROUP))
    flows = (
        flow_mod(
            ADD, 1, DESTINATION + field(ETH_SRC, n.to_bytes(6)), instructions=instructions, cookie=COOKIE
        )
        for n in range(N_SELECTED)
    )
    return b"".join(
        [DELETE_GROUP, DELETE_METER, message(GROUP_MOD, group), message(METER_MOD, meter), *flows]
    )


def time_request(loaded: LoadedSwitch, label: str) -> float:
    loaded.channel.apply(selected_flows())
    seconds = loaded.channel.apply(REQUESTS[label])
    loaded.expect_flows(loaded.size + (0 if label.startswith("Delete") else N_SELECTED))
    return seconds


def print_row(label: str, rounds: Sequence[Sequence[float]]) -> None:
    small, large = (1000 * statistics.median(seconds) for seconds in zip(*rounds))
    print(f"{label:32}{small:11.3f} ms{large:11.3f} ms{large / small:8.1f}", flush=True)


def bench_bundles(size: int, seed: int) -> None:
    """The two switches take turns, since a machine's speed drifts."""
    print(f"{f'Median of {ROUNDS}, among':32}{SMALL_SIZE:14,}{size:14,}{'Ratio':>8}")
    memory = {}
    for kind, make in KINDS.items():
        rules = distinct_rules(make, size + ROUNDS * BUNDLE_SIZE, seed)
        bundles = [rules[first : first + BUNDLE_SIZE] for first in range(size, len(rules), BUNDLE_SIZE)]
        with loaded_switch(rules[:SMALL_SIZE]) as small, loaded_switch(rules[:size]) as large:
            both = small, large
            rounds = [[time_bundle(each, bundle) for each in both] for bundle in bundles]
            print_row(f"Bundle of {BUNDLE_SIZE}, {kind}", rounds)
            for label in REQUESTS if make is mac_pair else ():
                print_row(label, [[time_request(each, label) for each in both] for _ in range(ROUNDS)])
            let_settle(large.switch)
            memory[kind] = large.bytes_per_rule()
    print(f"The requests select {N_SELECTED} MAC pairs. All times include a barrier.")
    for kind, n_bytes in memory.items():
        print(f"Resident bytes a rule among {size:,}, {kind}: {n_bytes:.0f}")
