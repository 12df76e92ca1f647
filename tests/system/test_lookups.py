"""What makes a running switch fast must not show: compiled trees, cached paths and polling cores."""

import os
import random

import pytest
from peers import ETHER
from scapy.layers.inet import IP, UDP

from knit.benchmarks import classbench, forwarders
from knit.benchmarks.frames import write_capture
from knit.benchmarks.rate import Row
from knit.benchmarks.workloads import WORKLOADS
from knit.lab import LabError, wait_until

FILTERS = "".join(
    f"@10.{n}.0.0/{16 + n % 9}\t192.0.2.{n}/{24 + n % 7}\t1024 : 65535\t{n} : {n + 7}\t0x11/0xFF\n"
    for n in range(60)
)


def frame_to(address):
    return bytes(ETHER / IP(src="10.1.0.0", dst=address) / UDP(sport=2000, dport=5)).ljust(60, b"\0")


def wait_for_tree(switch):
    wait_until(lambda: "tree" in switch.ctl("show")["tables"][0]["lookup"], "a tree")


def load_filters(switch, folder):
    (folder / "filters").write_text(FILTERS)
    workload = classbench.workload_of(classbench.read_filters(folder / "filters"), random.Random(1))
    switch.add_flows(*workload.flows)
    return workload


@pytest.mark.core
def test_changes_to_a_compiled_table_are_in_force_at_the_barrier(rig, tmp_path):
    frame, match = frame_to("198.51.100.1"), "priority=65535,udp,nw_dst=198.51.100.0/25,udp_dst=4/0xfffc"
    load_filters(rig.switch, tmp_path)
    wait_for_tree(rig.switch)
    hits = rig.switch.ctl("counters")["cache"]["hits"]
    assert [rig.forward(frame) for _ in range(3)] == [{3: [frame]}] * 3
    assert rig.switch.ctl("counters")["cache"]["hits"] > hits
    rig.switch.add_flows(f"{match},actions=2")
    assert rig.forward(frame) == {2: [frame]}
    wait_until(lambda: len(rig.switch.ctl("show")["tables"][0]["lookup"]) == 1, "the next tree")
    assert rig.forward(frame) == {2: [frame]}
    assert "n_packets=2," in rig.switch.ofctl("dump-flows", "udp,nw_dst=198.51.100.0/25")
    rig.switch.ofctl("--strict del-flows", match)
    assert rig.forward(frame) == {3: [frame]}


@pytest.mark.core
def test_a_cached_path_fails_over_and_back(own_rig):
    rig, frame = own_rig, frame_to("192.0.2.1")
    rig.switch.add_groups(
        "group_id=1,type=ff,bucket=watch_port:9,9,bucket=watch_port:2,2,bucket=watch_port:3,3"
    )
    rig.switch.add_flows("actions=goto_table:1", "table=1,actions=group:1")

    def ports_taken():
        return [port for _ in range(3) for port in rig.forward(frame)]

    assert ports_taken() == [2] * 3
    rig.set_link(2, False)
    assert ports_taken() == [3] * 3
    rig.set_link(2, True)
    assert ports_taken() == [2] * 3
    rig.lab.add_link("p9", "w9", rig.outside)
    rig.switch.ctl("add-port", "9=p9")
    rig.wires[9] = rig.open_wire(9)
    assert ports_taken() == [9] * 3
    rig.switch.ctl("del-port", "9")
    assert ports_taken() == [2] * 3
    assert rig.switch.ctl("counters")["cache"]["hits"] >= 5


def test_a_polling_core_serves_linux_ports_that_have_been_idle(lab):
    one, other = lab.add_host(1, "p1"), lab.add_host(2, "p2")
    ports = "--port=p1", "--port=p2", "--port=dpdk:net_null0,no-rx=1"
    lab.start_switch(*ports, f"--cores={max(os.sched_getaffinity(0))}", listen=False)
    one.wait_to_reach(other)
    assert "10 received" in one.namespace.run("ping", "-c10", "-i0.05", "-W30", other.address)


@pytest.mark.parametrize("name", ["patch", "labels", "edge", "chain", "registers", "filters"])
def test_all_of_a_workloads_frames_match_its_rules(lab, name):
    source = f"--port=dpdk:net_pcap1,rx_pcap={lab.folder}/frames,infinite_rx=1"
    (lab.folder / "filters").write_text(FILTERS)
    filters = classbench.read_filters(lab.folder / "filters")
    workload = WORKLOADS.get(name, lambda rng: classbench.workload_of(filters, rng))(random.Random(1))
    write_capture(lab.folder / "frames", (workload.make_frame() for _ in range(200)))
    switch = lab.start_switch(source, "--port=dpdk:net_null2,no-rx=1", "--port=dpdk:net_null3,no-rx=1")
    switch.ofctl("mod-port", "1", "no-receive")
    before = switch.ctl("counters")["drops"]
    forwarders.load(switch, workload)
    channel = forwarders.connect(lab, switch)
    wait_until(lambda: channel.count_sent()[2] > 1000, "traffic")
    assert {**switch.ctl("counters")["drops"], "port_no_receive": 0} == {**before, "port_no_receive": 0}
    assert switch.port(1, "counters")["rx_errors"] == 0


@pytest.mark.parametrize(
    "text, cause",
    [
        ("", "0 filters"),
        ("@1.2.3.4/33 0.0.0.0/0 0 : 1 0 : 1 0x06/0xFF", "line 1"),
        (FILTERS + "nonsense", "line 61"),
    ],
    ids=["empty", "prefix", "nonsense"],
)
def test_a_bad_filter_set_is_refused(tmp_path, text, cause):
    (tmp_path / "filters").write_text(text)
    with pytest.raises(LabError, match=cause):
        classbench.read_filters(tmp_path / "filters")


def test_the_chart_shows_each_figure_and_names_as_text(tmp_path):
    from knit.benchmarks.chart import draw_chart

    draw_chart([Row("<a$b$>", 7, 12.3, 4.5, 67.8, "EMC")], tmp_path / "chart.svg")
    chart = (tmp_path / "chart.svg").read_text()
    assert all(f">{text}<" in chart for text in ("&lt;a$b$&gt;", "7 flows", "12.3", "4.5", "67.8"))
