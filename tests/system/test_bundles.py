"""Bundles, in OpenFlow 1.4 and as an extension of 1.3."""

import contextlib

import pytest
from os_ken.ofproto import ofproto_v1_4 as ofp
from peers import DATAPATH, DATAPATH_1_4, Channel, flow, udp

from knit.lab import LabError, wait_until

pytestmark = pytest.mark.core

OPEN, CLOSE, COMMIT, DISCARD = 0, 2, 4, 6
ONF_FIRST_CODE = 2300


class Bundler:
    def __init__(self, channel):
        self.channel, self.datapath, self.parser = channel, channel.datapath, channel.parser
        self.prefix = "ONF" if self.datapath is DATAPATH else "OFP"

    def control(self, kind, number=1, flags=3):
        return getattr(self.parser, f"{self.prefix}BundleCtrlMsg")(self.datapath, number, kind, flags, [])

    def add(self, request, number=1, flags=3, xid=7):
        wrapped = getattr(self.parser, f"{self.prefix}BundleAddMsg")(
            self.datapath, number, flags, request, []
        )
        request.set_xid(xid)
        wrapped.set_xid(xid)
        return wrapped

    def flow(self, *actions, **settings):
        return flow(*actions, datapath=self.datapath, **settings)

    def errors(self, *requests):
        """A bundle's own errors are given by their codes alone."""

        def simplified(error):
            if self.prefix == "ONF":
                return error.exp_type - ONF_FIRST_CODE if error.type == 0xFFFF else (error.type, error.code)
            return error.code if error.type == ofp.OFPET_BUNDLE_FAILED else (error.type, error.code)

        return list(map(simplified, self.channel.errors_for(*requests)))


@pytest.fixture(params=[DATAPATH, DATAPATH_1_4], ids=["1.3", "1.4"])
def bundler(request, open_channel):
    return Bundler(open_channel(request.param))


def every_kind_of_change(bundler):
    made, datapath = bundler.parser, bundler.datapath
    to_port_3 = [made.OFPActionOutput(3)]
    return [
        made.OFPMeterMod(datapath, ofp.OFPMC_DELETE, meter_id=1),
        made.OFPMeterMod(datapath, meter_id=2, bands=[made.OFPMeterBandDrop(5)]),
        made.OFPGroupMod(datapath, ofp.OFPGC_MODIFY, group_id=1, buckets=[made.OFPBucket(actions=to_port_3)]),
        made.OFPGroupMod(datapath, group_id=2),
        bundler.flow(made.OFPActionGroup(1), 2, match={"in_port": 1}, command=ofp.OFPFC_MODIFY),
        bundler.flow(made.OFPActionGroup(2), match={"in_port": 3}),
        made.OFPPacketOut(datapath, ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER, to_port_3, udp(9)),
    ]


def furnish(rig):
    rig.switch.ofctl("add-meter", "meter=1,kbps,bands=type=drop,rate=1")
    rig.switch.add_groups("group_id=1,type=all,bucket=output:2")
    rig.switch.add_flows("in_port=1,actions=group:1", "in_port=2,send_flow_rem,actions=meter:1")
    assert rig.forward(udp()) == {2: [udp()]}


def state(rig):
    kinds = "flows", "groups", "meters"
    return [
        {**item, "duration": 0}
        for kind in kinds
        for item in rig.switch.ctl(f"dump-{kind}", *(["--no-stats"] if kind == "flows" else []))[kind]
    ]


def test_nothing_shows_before_the_commit_and_everything_after(rig, bundler):
    furnish(rig)
    before = state(rig)
    changes = map(bundler.add, every_kind_of_change(bundler))
    assert bundler.errors(bundler.control(OPEN), *changes, bundler.control(CLOSE)) == []
    assert (state(rig), rig.collect()) == (before, {})
    bundler.channel.send(bundler.control(COMMIT))
    removal, reply = bundler.channel.barrier()
    assert (removal.match["in_port"], reply.type, reply.bundle_id) == (2, COMMIT + 1, 1)
    assert rig.forward(udp()) == {2: [udp()], 3: [udp(9), udp()]}
    assert [(item["match"], item["packets"]) for item in rig.switch.ctl("dump-flows")["flows"]] == [
        ("in_port=1", 2),
        ("in_port=3", 0),
    ]


def test_a_bundle_that_fails_changes_nothing(rig, bundler):
    furnish(rig)
    before = state(rig)
    shutting = bundler.parser.OFPPortMod(bundler.datapath, 2, rig.switch.port(2)["mac"], 1, 1)
    changes = [*every_kind_of_change(bundler), shutting, bundler.flow(bundler.parser.OFPActionGroup(9))]
    errors = bundler.errors(*map(bundler.add, changes), bundler.control(COMMIT))
    assert errors == [(ofp.OFPET_BAD_ACTION, ofp.OFPBAC_BAD_OUT_GROUP), ofp.OFPBFC_MSG_FAILED]
    assert (state(rig), rig.channel.barrier()) == (before, [])
    assert rig.forward(udp()) == {2: [udp()]}


def test_misuse_gets_the_specifications_errors(rig, bundler):
    control, errors = bundler.control, bundler.errors

    def adding(**settings):
        return bundler.add(bundler.flow(2), **settings)

    assert errors(control(COMMIT), control(CLOSE), control(DISCARD)) == [ofp.OFPBFC_BAD_ID] * 3
    assert errors(control(1), control(OPEN, flags=4)) == [ofp.OFPBFC_BAD_TYPE, ofp.OFPBFC_BAD_FLAGS]
    assert errors(adding(), control(OPEN), control(COMMIT)) == [ofp.OFPBFC_BAD_ID] * 2
    assert errors(adding(), control(CLOSE), adding()) == [ofp.OFPBFC_BUNDLE_CLOSED]
    assert errors(adding(), adding(flags=1)) == [ofp.OFPBFC_BAD_FLAGS]
    assert errors(adding(), control(DISCARD), control(COMMIT)) == [ofp.OFPBFC_BAD_ID]
    assert errors(bundler.add(bundler.parser.OFPBarrierRequest(bundler.datapath))) == [ofp.OFPBFC_MSG_UNSUP]
    assert errors(*(control(OPEN, number) for number in range(257))) == [ofp.OFPBFC_OUT_OF_BUNDLES]
    assert rig.flows() == []


@pytest.mark.parametrize("version", ["OpenFlow13", "OpenFlow14", "OpenFlow15"])
def test_ovs_ofctl_bundles_flows(rig, version):
    flows = "".join(f"udp,tp_dst={port},actions=2\n" for port in range(2000))
    with pytest.raises(LabError, match="OFPBAC_BAD_OUT_GROUP"):
        rig.switch.ofctl(f"-O {version} --bundle add-flows", "-", stdin=flows + "actions=group:1")
    assert rig.switch.count_flows() == 0
    rig.switch.ofctl(f"-O {version} --bundle add-flows", "-", stdin=flows)
    assert rig.forward(udp(1999), udp(2000)) == {2: [udp(1999)]}


def test_a_bundle_left_open_for_a_minute_still_commits(lab):
    """The switch's clock runs sixty times as fast."""
    faster = ["env", "LD_PRELOAD=/usr/$LIB/faketime/libfaketimeMT.so.1", "FAKETIME=+0 x60"]
    switch = lab.start_switch(
        "--probe-interval=0", wrapper=[*faster, "ASAN_OPTIONS=verify_asan_link_order=0"]
    )
    with contextlib.closing(Channel.to(switch, datapath=DATAPATH_1_4)) as channel:
        bundler = Bundler(channel)
        channel.apply(bundler.add(bundler.flow(2)), bundler.flow(3, priority=1, hard_timeout=65))
        wait_until(lambda: switch.count_flows() == 0, "a minute to pass in the switch")
        channel.apply(bundler.control(COMMIT))
    assert switch.count_flows() == 1
