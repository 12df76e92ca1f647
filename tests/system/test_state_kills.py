"""SIGKILL at random instants, against a model of what each change does."""

import contextlib
import os
import random
import re
import threading
import time

import pytest
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser
from peers import DATAPATH, Channel, encode
from test_bundles import COMMIT, Bundler

from knit.lab import wait_until

ANY = {"out_port": ofp.OFPP_ANY, "out_group": ofp.OFPG_ANY}
PADDING = parser.OFPBucket(actions=[parser.OFPActionOutput(1)] * 2000)  # so that the file is often made anew


class Model:
    """Each flow, group and meter carries the serial number of the change that made it so."""

    def __init__(self, rng):
        self.rng, self.serial, self.things = rng, 0, {}
        self.padding = encode(parser.OFPGroupMod(DATAPATH, 0, 0, 0, [PADDING]))[16:]

    def ids(self, kind):
        return [number for each, number in self.things if each == kind]

    def drop_flows(self, test):
        self.things = {
            key: value for key, value in self.things.items() if key[0] != "flow" or not test(value)
        }

    def set_flow(self):
        priority, group, meter = self.rng.randrange(1, 200), *(
            self.rng.choice([0, *self.ids(kind)]) for kind in ("group", "meter")
        )
        self.things["flow", priority] = self.serial, group, meter
        actions = [parser.OFPActionSetQueue(self.serial), *[parser.OFPActionGroup(group)] * bool(group)]
        instructions = [parser.OFPInstructionMeter(meter)] * bool(meter)
        instructions.append(parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions))
        return parser.OFPFlowMod(DATAPATH, priority=priority, instructions=instructions)

    def delete_flow(self):
        priority = self.rng.randrange(1, 200)
        self.things.pop(("flow", priority), None)
        return parser.OFPFlowMod(DATAPATH, command=ofp.OFPFC_DELETE_STRICT, priority=priority, **ANY)

    def modify_all_flows(self):
        self.things |= {("flow", priority): (self.serial, 0, 0) for priority in self.ids("flow")}
        apply = parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, [parser.OFPActionSetQueue(self.serial)])
        return parser.OFPFlowMod(DATAPATH, command=ofp.OFPFC_MODIFY, instructions=[apply])

    def set_group(self):
        number = self.rng.randrange(1, 5)
        command = ofp.OFPGC_MODIFY if ("group", number) in self.things else ofp.OFPGC_ADD
        self.things["group", number] = self.serial
        bucket = parser.OFPBucket(actions=[parser.OFPActionSetQueue(self.serial)])
        return parser.OFPGroupMod(DATAPATH, command, ofp.OFPGT_ALL, number, [bucket])

    def set_large_group(self):
        data = encode(self.set_group()) + self.padding
        return data[:2] + len(data).to_bytes(2, "big") + data[4:]

    def delete_group(self):
        number = self.rng.randrange(1, 5)
        self.things.pop(("group", number), None)
        self.drop_flows(lambda flow: flow[1] == number)
        return parser.OFPGroupMod(DATAPATH, ofp.OFPGC_DELETE, group_id=number)

    def set_meter(self):
        number = self.rng.randrange(1, 5)
        command = ofp.OFPMC_MODIFY if ("meter", number) in self.things else ofp.OFPMC_ADD
        self.things["meter", number] = self.serial
        return parser.OFPMeterMod(
            DATAPATH, command, ofp.OFPMF_KBPS, number, [parser.OFPMeterBandDrop(self.serial)]
        )

    def delete_meter(self):
        number = self.rng.randrange(1, 5)
        self.things.pop(("meter", number), None)
        self.drop_flows(lambda flow: flow[2] == number)
        return parser.OFPMeterMod(DATAPATH, ofp.OFPMC_DELETE, meter_id=number)

    def change(self, *extra):
        self.serial += 1
        kinds = [self.set_flow] * 12 + [self.delete_flow, self.set_group, self.set_meter] * 2
        return self.rng.choice(
            [*kinds, self.modify_all_flows, self.delete_group, self.delete_meter, *extra]
        )()

    def step(self, bundler):
        """Messages that apply whole or not at all, and whether a reply will vouch for them."""
        if self.rng.random() < 0.05:
            changes = [bundler.add(self.change()) for _ in range(5)]
            return [*changes, bundler.control(COMMIT)], True
        barriers = [parser.OFPBarrierRequest(DATAPATH)] * (self.rng.random() < 0.1)
        return [self.change(*[self.set_large_group] * 4), *barriers], bool(barriers)


def read_things(switch):
    def number(name, text):
        found = re.search(rf"{name}[:=](\d+)", text)
        return int(found[1]) if found else 0

    things = {}
    for flow in switch.ctl("dump-flows")["flows"]:
        things["flow", flow["priority"]] = tuple(
            number(n, flow["actions"]) for n in ("set_queue", "group", "meter")
        )
    for kind, name, mark in ("group", "group_id", "set_queue"), ("meter", "meter", "rate"):
        for each in switch.ctl(f"dump-{kind}s")[f"{kind}s"]:
            things[kind, number(name, each["text"])] = number(mark, each["text"])
    return things


def change_until_killed(switch, model):
    """Returns the states that may follow: the last one that was acknowledged, and each after it."""
    with contextlib.closing(Channel.to(switch)) as channel:
        states, vouched, data, bundler = [dict(model.things)], [0], b"", Bundler(channel)
        for _ in range(150):
            messages, is_answered = model.step(bundler)
            data += b"".join(map(encode, messages))
            states.append(dict(model.things))
            vouched += [len(states) - 1] * is_answered

        def send():
            with contextlib.suppress(OSError):
                channel.socket.sendall(data)

        sender, n_replies = threading.Thread(target=send), 0
        channel.is_recorded = False
        sender.start()
        kill_after = model.rng.randrange(len(vouched))
        with contextlib.suppress(ConnectionResetError):
            while True:
                if n_replies == kill_after:
                    time.sleep(model.rng.random() ** 3 * 0.005)  # the instant is the point
                    switch.daemon.process.kill()
                if not (reply := channel.read_bytes()):
                    break
                assert reply[1] in (ofp.OFPT_BARRIER_REPLY, ofp.OFPT_EXPERIMENTER)
                n_replies += 1
        sender.join()
    switch.daemon.process.wait()
    return states[vouched[n_replies] :]


@pytest.mark.parametrize("n_kills", [10, pytest.param(200, marks=pytest.mark.large)])
def test_what_was_acknowledged_returns_after_every_kill(lab, n_kills):
    model = Model(random.Random(int(os.environ.get("KNIT_SEED", 0)) + n_kills))
    options, path = [f"--state-dir={lab.folder}/kept", "--local-port=none"], lab.folder / "kept/state"
    switch, sizes = lab.start_switch(*options), []
    # How much is written before a kill varies, so a few may not be enough to have the file made anew.
    while len(sizes) < n_kills or sizes == sorted(sizes):
        assert len(sizes) < n_kills + 100, "the file was never made anew"
        allowed = change_until_killed(switch, model)
        sizes.append(path.stat().st_size)
        if model.rng.random() < 0.1:
            starting = lab.launch_switch(*options).daemon
            wait_until(lambda: "restored" in starting.log(), "the state to be read")
            starting.process.kill()
            starting.process.wait()
        switch = lab.start_switch(*options)
        model.things = read_things(switch)
        assert model.things in allowed
