"""rte_flow on the model NIC, with the restrictions of each real driver."""

import pytest
from conftest import checked_lab
from offloading import CALLS, FAILOVER, PROFILES, broadcast, nic_rig
from peers import ETHER
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import ARP, Dot1AD, Dot1Q, Ether

from knit.lab import wait_until

# How the switch uses each driver's rules, and words of the reason that knitctl gives.
MODES = {
    **dict.fromkeys(["i40e", "ice", "iavf"], ("mark", "marks only exact matches")),
    **dict.fromkeys(["ixgbevf", "virtio", "ena"], (None, "Function not implemented")),
    "mlx5": ("transfer", ""),
    "ixgbe": (None, "never reports one"),
    "bnxt": (None, "ignores priorities"),
}


def exact_flow(host, actions, priority=9):
    """Of the kind that even a flow director takes."""
    return f"priority={priority},udp,nw_dst=192.0.2.{host},udp_dst=7,actions={actions}"


def frame_to(host):
    return broadcast(ETHER / IP(src="192.0.2.1", dst=f"192.0.2.{host}") / UDP(dport=7) / bytes(18))


SPECIAL, OTHER = frame_to(9), frame_to(200)


@pytest.fixture(scope="module", params=PROFILES)
def lasting_rig(request):
    with checked_lab() as lab:
        rig = nic_rig(lab, profile=request.param)
        yield rig
        assert rig.switch.daemon.stop() == 0 and rig.panel.n_rules == 0


@pytest.fixture
def rig(lasting_rig):
    lasting_rig.clear()
    lasting_rig.ctl("add-group", FAILOVER)
    lasting_rig.add_flows(exact_flow(9, "group:1"), "priority=1,actions=3")
    return lasting_rig


def mode_of(rig):
    return MODES[rig.panel.profile.decode()][0]


def n_taken(rig):
    packets = rig.ctl("offload")["packets"]
    return packets["offloaded"] + packets["marked"]


def wait_for_nic(rig, frame=SPECIAL, to=2):
    """Until the NIC's rules take the frame, if its driver has any. Meanwhile it must be forwarded rightly."""

    def is_in_place():
        before = n_taken(rig)
        assert rig.forward(frame) == {to: [frame]}
        return n_taken(rig) - before == bool(mode_of(rig))

    wait_until(is_in_place, "the NIC to take the flow")


def test_each_driver_gets_the_rules_that_it_can_take_and_knitctl_says_why(rig):
    profile = rig.panel.profile.decode()
    mode, reason = MODES[profile]
    port, before = rig.ctl("offload")["ports"][0], rig.ctl("offload")["packets"]
    assert port["mode"] == mode and reason in (port["reason"] or "")
    assert rig.forward(SPECIAL, OTHER) == {2: [SPECIAL], 3: [OTHER]}
    taken = tuple(rig.ctl("offload")["packets"][kind] - before[kind] for kind in ("offloaded", "marked"))
    assert taken == {"transfer": (2, 0), "mark": (0, 1), None: (0, 0)}[mode]
    assert [(flow["packets"], flow["bytes"]) for flow in rig.dump("dump-flows")] == [(1, len(SPECIAL))] * 2
    assert rig.panel.n_calls.validate == 0 or profile not in ("ixgbe", "bnxt")


def test_a_rule_follows_its_flows_group_and_those_above_it(rig):
    wait_for_nic(rig)
    for live, to in (False, 3), (True, 2):
        rig.set_link(2, live)
        wait_for_nic(rig, to=to)
    rig.add_flows("priority=20,ip,nw_dst=192.0.2.0/28,actions=drop")
    assert rig.forward(SPECIAL, OTHER) == {3: [OTHER]}
    rig.ctl("del-flows", "priority=20,ip,nw_dst=192.0.2.0/28", strict=True)
    wait_for_nic(rig)
    rig.ctl("del-flows", "udp")
    assert rig.forward(SPECIAL) == {3: [SPECIAL]}


def test_rules_follow_ports_that_go_and_come(rig):
    for number in 2, 1:
        rig.ctl("del-port", str(number))
        rig.ctl("add-port", f"{number}={rig.kinds[number - 1]}p{number}")
        rig.switch.wait_for_port(number)
        rig.forget_sent()
        wait_for_nic(rig)


def test_a_full_nic_leaves_the_other_flows_to_software(rig):
    capacity, hosts = rig.panel.capacity, range(10, 30)
    wait_for_nic(rig)
    rig.panel.capacity = rig.panel.n_rules + 6
    rig.add_flows(*(exact_flow(host, 2, priority=host) for host in hosts))
    before, frames = n_taken(rig), sorted(frame_to(host) for host in hosts)
    assert {port: sorted(sent) for port, sent in rig.forward(*frames).items()} == {2: frames}
    assert n_taken(rig) - before < len(frames)
    rig.panel.capacity = capacity
    wait_for_nic(rig, frame_to(hosts[-1]))


def test_traffic_stays_right_whichever_call_fails(rig):
    for call in [call for call in CALLS if call != "flush"]:
        for period in 5, 1, 0:
            setattr(rig.panel.fails_every, call, period)
            for actions, to in ("3", 3), ("group:1", 2):
                rig.ctl("del-flows", "udp")
                rig.add_flows(exact_flow(9, actions))
                rig.wires[1].send(SPECIAL)
                assert rig.wires[to].receive() == SPECIAL
    rig.forget_sent()
    wait_for_nic(rig)


@pytest.mark.parametrize("switched_ports", [0b111, 0])
def test_mlx5_is_not_misled_by_tags(lab, switched_ports):
    rig = nic_rig(lab, profile="mlx5", switched_ports=switched_ports)
    rig.add_flows("priority=3,arp,actions=drop", "priority=2,dl_vlan=5,actions=3", "priority=1,actions=2")
    body = IP() / bytes(40)
    sent = rig.forward(
        *(
            bytes(Ether(bytes(ETHER / tag / load)))
            for tag in (Dot1Q(vlan=5), Dot1AD(vlan=5))
            for load in (body, ARP() / bytes(30))
        )
    )
    assert sent == {3: [bytes(ETHER / tag / body) for tag in (Dot1Q(vlan=5), Dot1AD(vlan=5))]}
