"""Draining a link and changing the key, on a running network."""

import pytest
from healing import PATIENT_BFD, UNPROBED, accept, count_connections, numbered_frames, wait_for_agent_port
from offloading import nic_rig, xdp_rig
from peers import Wire, listen, udp

from knit.lab import LabError, wait_until
from knit.lab.network import Network
from knit.topology import Link, Topology, load_topology

FAILOVER = "group_id=1,type=ff,bucket=watch_port:{0},output:{0},bucket=watch_port:{1},output:{1}"
SELECT = "group_id=1,type=select,bucket=watch_port:2,output:2,bucket=watch_port:3,output:3"


@pytest.mark.parametrize(
    "make, group",
    [
        (None, FAILOVER.format(2, 3)),
        (None, SELECT),
        (xdp_rig, FAILOVER.format(2, 3)),
        (nic_rig, FAILOVER.format(2, 3)),
    ],
    ids=["failover", "select", "xdp", "nic"],
)
def test_groups_avoid_a_drained_port_unless_it_is_their_last(lab, make_rig, make, group):
    rig = make(lab) if make else make_rig()
    rig.switch.add_groups(group)
    rig.switch.add_flows("in_port=1,actions=group:1")
    frames = [udp(port) for port in range(1, 33)]
    assert 2 in rig.forward(*frames)
    assert rig.switch.ctl("drain", "2") == {"this_end": "drained", "other_end": "not drained"}
    assert rig.switch.port(2)["drained"] and rig.switch.port(2)["live"]
    assert rig.forward(*frames) == {3: frames}
    assert "is drained" in str(rig.switch.ctl("trace", "in_port=1"))
    rig.set_link(3, False)
    rig.wires[1].send(*frames)
    assert [rig.wires[2].receive() for _ in frames] == frames
    if make:
        rig.forget_sent()
    rig.set_link(3, True)
    rig.switch.ctl("undrain", "2")
    assert 2 in rig.forward(*frames)


@pytest.mark.core
def test_a_drained_link_is_cut_without_loss_and_stays_drained_until_told(lab):
    """The root is beside a, which has a link to b and a longer way by c. Only b is told to drain."""
    server = listen(lab)
    topology = Topology(list("rabc"), [Link(ends) for ends in [(1, 2), (1, 3), (2, 3), (0, 1)]])
    network = Network(lab, topology, {0: "root"}, [PATIENT_BFD], {"switch": UNPROBED})
    root, a, b, c = network.nodes
    hosts = [network.add_host(node) for node in (a, b)]
    network.start()
    channels = [accept(lab, server) for _ in range(3)]
    network.wait_for_map()
    a.program.add_groups(FAILOVER.format(1, 2))
    a.program.add_flows("in_port=4,udp,actions=group:1")
    c.program.add_flows("in_port=1,udp,actions=2")
    b.program.add_flows("udp,actions=3")
    wires = [Wire.open(lab, host.namespace, "eth0") for host in hosts]
    with numbered_frames(*wires) as wait_for_more:
        wait_for_more()
        assert b.program.ctl("drain", b.interface(1)) == {"this_end": "drained", "other_end": "drained"}
        assert b.program.ctl("agents")["parent"] == c.id and a.program.port(1)["drained"]
        assert [link["source"] for link in root.program.ctl("topology")["links"] if link.get("drained")] == [
            a.id
        ]
        network.cut(network.cables[0], silently=True)
        wait_for_more()
        network.mend(network.cables[0])
        network.cut(network.cables[0])
        network.mend(network.cables[0])
        wait_for_agent_port(a.program, 1, neighbour=b.id, drained="by the neighbour", state="standby")
        with pytest.raises(LabError, match="drained at its other end"):
            a.program.ctl("undrain", "1")
        b.program.ctl("undrain", "1")
        wait_until(lambda: "drained" not in a.program.port(1), "the other end to follow")
        wait_for_more()
    for channel in channels:
        channel.barrier()


def test_the_only_way_to_a_node_cannot_be_drained(lab):
    network = Network(lab, load_topology("line:2"), {0: "root", 1: "agent"}, [PATIENT_BFD])
    network.start()
    network.wait_for_map()
    root, agent = (node.program for node in network.nodes)
    for port, cause in ("9", "there is no port '9'"), ("1", "no other way than this link"):
        with pytest.raises(LabError, match=cause):
            root.ctl("drain", port)
    wait_until(
        lambda: all("drained" not in each.port(1, "agents") for each in (root, agent)),
        "the drain to be undone",
    )


class KeyedLine:
    """A root, a switch, an agent and a switch, each with a file of options and a key of its own."""

    def __init__(self, lab, secret):
        self.lab, server = lab, listen(lab)
        self.network = Network(
            lab, load_topology("line:4"), {0: "root", 2: "agent"}, kind_options={"switch": UNPROBED}
        )
        for node in self.network.nodes:
            self.write(node, secret)
            self.network.options = [PATIENT_BFD, f"--config={lab.folder}/{node.number}.conf"]
            self.network.start(node)
        self.channels = [accept(lab, server) for _ in range(2)]
        self.network.wait_for_map()

    def write(self, node, secret):
        key = self.lab.folder / f"{node.number}.key"
        key.write_text(secret or "")
        key.with_suffix(".conf").write_text(f"key-file = {key}" if secret else "")

    def assert_undisturbed(self):
        for channel in self.channels:
            channel.barrier()
        assert "no way to a root" not in "".join(node.program.daemon.log() for node in self.network.nodes)
        assert [count_connections(node.program) for node in self.network.nodes] == [0, 1, 0, 1]


@pytest.mark.parametrize("old", [None, "the first of two secrets"])
def test_a_key_is_changed_or_brought_in_by_one_reload_after_another(lab, old):
    line = KeyedLine(lab, old)
    nodes = line.network.nodes
    for index in 2, 0, 3, 1:
        line.write(nodes[index], "the second of two secrets")
        nodes[index].program.ctl("reload")
        line.assert_undisturbed()
        if index == 2:
            line.write(nodes[index], "a third secret, too early")
            with pytest.raises(LabError, match="finish the last change of key first"):
                nodes[index].program.ctl("reload")
    for node in nodes:
        node.program.daemon.wait_for_log("previous key is no longer accepted")
    line.assert_undisturbed()
    line.network.kill(nodes[3])
    line.write(nodes[3], old)
    line.network.options = [PATIENT_BFD, f"--config={lab.folder}/4.conf"]
    line.network.start(nodes[3])
    wait_until(
        lambda: "another key" in nodes[2].program.port(2, "agents").get("problem", ""),
        "the old key to be refused",
    )


def test_a_key_is_changed_from_the_root_and_stored_on_each_node(lab):
    line = KeyedLine(lab, "the first of two secrets")
    old, new = lab.folder / "old", lab.folder / "new"
    old.write_text("the first of two secrets")
    new.write_text("the second of two secrets")
    root = line.network.nodes[0].program
    with pytest.raises(LabError, match="neither the old nor the new"):
        root.ctl("--node=4", "change-key", str(lab.folder / "1.conf"), str(new))
    wire = Wire.open(lab, line.network.nodes[1].namespace, "n2p1")
    for _ in range(2):
        assert len(root.ctl("--node=all", "change-key", str(old), str(new))["nodes"]) == 4
        line.assert_undisturbed()
    request = next(frame for frame in iter(wire.receive, None) if b"change-key" in frame)
    assert b"second of two" not in request and b"second of two".hex().encode() not in request
    assert len({node.program.ctl("agents")["key"] for node in line.network.nodes}) == 1
    for node in line.network.nodes:
        assert (lab.folder / f"{node.number}.key").read_text() == "the second of two secrets\n"


def test_a_key_is_changed_by_restarts_with_the_previous_one_accepted(lab):
    for name in "old", "new":
        (lab.folder / name).write_text(f"the {name} one of two secrets")
    lab.add_link("a", "b")
    root = lab.start_agent("knit-root", "--iface=a", f"--key-file={lab.folder}/old", PATIENT_BFD)
    both = f"--key-file={lab.folder}/new", f"--previous-key-file={lab.folder}/old"
    agent = lab.start_agent("knit-agent", "--iface=b", *both, PATIENT_BFD)
    wait_for_agent_port(agent, 1, state="parent", key="previous")
    root.daemon.stop()
    lab.start_agent("knit-root", "--iface=a", both[0], PATIENT_BFD)
    wait_until(
        lambda: (row := agent.port(1, "agents"))["state"] == "parent" and "key" not in row, "the new key"
    )
