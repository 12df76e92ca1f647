"""--metrics on the three daemons, and the books of frames and mbufs."""

import contextlib
import os
import re
import shutil
import socket
import subprocess
from pathlib import Path

import pytest
from healing import PATIENT_BFD
from offloading import RIGS
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser
from peers import DATAPATH, Channel, flow, listen, packet_out, udp
from scraping import PORT, Scrape, get, wait_for_metric

from knit.lab import CONTROLLER, find_program, wait_until
from knit.lab.namespace import PATIENCE_SECONDS, run

METRICS = f"--metrics={PORT}"
ROOT_PORT, AGENT_PORT = PORT + 1, PORT + 2
PROGRAMS = ["knitd", "knit-agent", "knit-root"]
MAX_CONNECTIONS = 64
PAGE = Path(__file__).resolve().parents[2] / "docs" / "monitoring.md"


def start(lab, program, *options):
    if program == "knitd":
        return lab.start_switch(*options)
    lab.add_link("own", "far")
    return lab.start_agent(program, "--iface=own", *options)


def listening(lab):
    return lab.core.run("ss", "-Hltn").split()[3::5]


@pytest.mark.parametrize("program", PROGRAMS)
@pytest.mark.parametrize(
    "line, bound",
    [("", []), ("metrics = 9100", ["127.0.0.1:9100"]), ("metrics = 0.0.0.0:9100", ["0.0.0.0:9100"])],
)
def test_it_is_off_unless_given_and_on_loopback_unless_told(lab, program, line, bound):
    (lab.folder / "conf").write_text(line + "\n")
    log = start(lab, program, f"--config={lab.folder}/conf").daemon.log()
    assert listening(lab) == bound
    assert ("anyone who can reach 0.0.0.0:9100 can read the metrics" in log) == ("0.0.0.0" in line)
    if bound:
        scrape = Scrape(lab.core)
        assert scrape("knit_build_info", program=program) == 1
        assert scrape("process_resident_memory_bytes") > 1 << 20 and scrape("process_cpu_seconds_total") > 0


@pytest.mark.parametrize("program", PROGRAMS)
def test_a_wrong_or_busy_address_stops_the_start(lab, program):
    lab.add_link("own", "far")
    listen(lab, ("127.0.0.1", PORT))
    argv = [
        find_program(program),
        f"--ctl={lab.folder}/ctl",
        "--port=own" if program == "knitd" else "--iface=own",
    ]
    for value, status, cause in [
        ("localhost:80", 2, "'localhost:80' is not [ADDR:]PORT"),
        (PORT, 1, "--metrics: cannot listen on 127.0.0.1:9100: Address already in use; choose another port"),
    ]:
        wrapped = lab.core.wrap([*argv, f"--metrics={value}"])
        done = subprocess.run(wrapped, capture_output=True, text=True, timeout=PATIENCE_SECONDS)
        assert done.returncode == status and cause in done.stderr and "Sanitizer" not in done.stderr


def test_the_server_has_the_page_s_guards(lab):
    start(lab, "knit-agent", METRICS)
    assert get(lab.core, "/")[0].status == 404
    assert get(lab.core, method="POST")[0].status == 405
    assert get(lab.core, Host="site.example")[0].status == 403
    assert get(lab.core, Cookie="x" * 17000)[0].status in (400, 413)
    response, body = get(lab.core, method="HEAD")
    assert (response.status, body) == (200, "") and int(response.headers["Content-Length"]) > 0
    with lab.core.entered():
        idle = [
            lab.cleanup.enter_context(socket.create_connection(("127.0.0.1", PORT), PATIENCE_SECONDS))
            for _ in range(MAX_CONNECTIONS)
        ]
    assert get(lab.core)[0].status == 200
    assert idle[0].recv(1) == b""


@pytest.mark.core
def test_ports_tables_and_drops_follow_the_traffic(make_rig):
    rig = make_rig(METRICS)
    core = rig.lab.core
    rig.switch.add_groups("group_id=1,type=indirect,bucket=output:2")
    rig.switch.add_flows(
        "udp,udp_dst=1,actions=goto_table:7", "table=7,actions=group:1", "udp,udp_dst=2,actions="
    )
    rig.wires[1].send(*[udp(1)] * 5, *[udp(2)] * 3, *[udp(3)] * 2)
    wait_for_metric(core, "knit_port_tx_packets_total", 5, name="p2")
    scrape = wait_for_metric(core, "knit_drops_total", 2, reason="table_miss")
    assert scrape("knit_switch_info", dpid="0000000000000abc") == 1
    assert scrape("knit_port_rx_packets_total", port=1, name="p1") == 10
    assert scrape("knit_port_rx_bytes_total", port=1) == 10 * len(udp())
    assert scrape("knit_port_tx_bytes_total", port=2) == 5 * len(udp())
    by_table = {
        table: [
            scrape(f"knit_table_{what}", table=table) for what in ("flows", "lookups_total", "misses_total")
        ]
        for table in (0, 7)
    }
    assert by_table == {0: [2, 10, 2], 7: [1, 5, 0]} and len(scrape.select("knit_table_flows")) == 2
    assert (scrape("knit_groups"), scrape("knit_meters")) == (1, 0)
    drops = {sample.labels["reason"]: sample.value for sample in scrape.select("knit_drops_total")}
    assert drops == rig.switch.ctl("counters")["drops"] and drops["no_output"] == 3

    states = "knit_port_carrier", "knit_port_live", "knit_port_failures_total"
    assert [scrape(series, port=2) for series in states] == [1, 1, 0]
    rig.set_link(2, False)
    rig.wires[1].send(udp(1))
    scrape = wait_for_metric(core, "knit_port_tx_dropped_total", 1, name="p2")
    assert [scrape(series, port=2) for series in states] == [0, 0, 1]


def test_the_totals_keep_removed_ports_and_count_what_controllers_get_and_give(make_rig):
    rig = make_rig(METRICS)
    to_controller = parser.OFPActionOutput(ofp.OFPP_CONTROLLER, 64)
    rig.channel.apply(flow(to_controller))
    rig.wires[1].send(udp(1), udp(2), udp(3))
    first, second, _ = (rig.channel.expect(parser.OFPPacketIn).buffer_id for _ in range(3))
    rig.channel.apply(
        parser.OFPPacketOut(DATAPATH, first, 1, [parser.OFPActionOutput(2)]),
        flow(2, buffer_id=second),
        packet_out(udp(), 3),
        packet_out(udp(), 9),
    )
    for port in "1", "2":
        rig.switch.ctl("del-port", port)
    wanted = {"rx_packets": 3, "rx_dropped": 0, "tx_packets": 3, "packet_ins": 3, "packet_outs": 4}
    scrape, counters = Scrape(rig.lab.core), rig.switch.ctl("counters")
    assert counters["totals"] == wanted == {name: scrape(f"knit_{name}_total") for name in wanted}
    assert {reason: n for reason, n in counters["drops"].items() if n} == {"no_such_port": 1}
    assert not scrape.select("knit_port_live", port=1)


def test_mbufs_are_found_where_they_are(make_rig):
    rig = make_rig(METRICS, "--mbufs=4000", mtu=9000)
    rig.switch.add_flows("actions=all")

    def count():
        scrape = Scrape(rig.lab.core)
        mbufs = {place: scrape(f"knit_mbufs_{place}") for place in ("free", "posted", "passing")}
        return {"total": scrape("knit_mbufs"), "shortages": scrape("knit_mbuf_shortages_total"), **mbufs}

    def at_rest():
        mbufs = count()
        return mbufs if mbufs["free"] + mbufs["posted"] == mbufs["total"] else None

    assert count() == {"total": 4000, "shortages": 0, "free": 4000, "posted": 0, "passing": 0}
    assert len(rig.forward(*[udp(payload=bytes(8000))] * 20)[2]) == 20
    mbufs = wait_until(at_rest, "every mbuf to be free or posted")
    assert mbufs["posted"] > 0 and mbufs == rig.switch.ctl("counters")["mbufs"]
    for number in range(4):
        rig.switch.ctl("add-port", f"dpdk:net_null{number},no-rx=1")
    assert wait_until(at_rest, "the grown pool to be free")["total"] > 4000


def test_channels_count_connections_requests_and_what_a_deaf_controller_leaves(make_rig, lab):
    server = listen(lab)
    rig = make_rig(METRICS, f"--controller={CONTROLLER}", "--probe-interval=0", mtu=9000)
    core, target = lab.core, {"target": CONTROLLER}
    assert Scrape(core)("knit_channel_connections", **target) == 0
    with contextlib.closing(Channel(server.accept()[0])) as channel:
        channel.is_recorded = False
        channel.apply(flow(parser.OFPActionOutput(ofp.OFPP_CONTROLLER, ofp.OFPCML_NO_BUFFER)))
        assert channel.errors_for(flow(parser.OFPActionGroup(5)))
        scrape = Scrape(core)
        series = "connections", "connections_total", "requests_total", "refusals_total", "unsent_bytes"
        assert [scrape(f"knit_channel_{name}", **target) for name in series] == [1, 1, 4, 1, 0]
        rig.channel.close()

        def is_behind():
            rig.wires[1].send(*[udp(payload=bytes(8000))] * 50)
            return Scrape(core)("knit_drops_total", reason="no_controller") > 0

        wait_until(is_behind, "the controller's backlog to be full")
        scrape = Scrape(core)
        assert scrape("knit_channel_unsent_bytes", **target) > 0
        assert scrape("knit_packet_ins_abandoned_total") == 0
    scrape = wait_for_metric(core, "knit_channel_connections", 0, **target)
    wait_until(lambda: Scrape(core)("knit_packet_ins_abandoned_total") > 0, "the backlog to be counted")
    with contextlib.closing(Channel(server.accept()[0])):
        wait_for_metric(core, "knit_channel_connections_total", 2, **target)


def start_triangle(lab):
    """The switch's port 1 leads to the root, and its port 2 to the agent."""
    for ends in ("s1", "r1"), ("s2", "a1"), ("r2", "a2"):
        lab.add_link(*ends)
    both = "--protocols=etdp,hddp", "--bfd-interval=300"
    root = "--iface=r1", "--iface=r2", f"--metrics={ROOT_PORT}", f"--controller={CONTROLLER}"
    listen(lab)
    lab.start_agent("knit-root", *root, *both)
    lab.start_agent("knit-agent", "--iface=a1", "--iface=a2", f"--metrics={AGENT_PORT}", *both)
    lab.start_switch("--port=s1", "--port=s2", "--controller=inband", "--probe-interval=0", METRICS, *both)
    wait_for_metric(lab.core, "knit_root_links", 3, ROOT_PORT)
    wait_for_metric(lab.core, "knit_bfd_up", 1, name="s1")
    wait_until(lambda: lab.switches[0].port(1, "agents")["state"] == "parent", "the shortest way to the root")


def test_bfd_and_repairs_follow_a_silent_cut(lab):
    start_triangle(lab)
    core = lab.core
    root = wait_for_metric(core, "knit_root_channels", 1, ROOT_PORT)
    assert root("knit_root_nodes") == 3 and root("knit_hddp_sent_frames_total", type="request") > 0
    before = wait_for_metric(core, "knit_tree_neighbours", 2)
    assert before("knit_tree_attached") == 1 and before("knit_agent_received_frames_total", type="bfd") > 0

    core.set_silent("r1", True)
    wait_for_metric(core, "knit_root_links", 2, ROOT_PORT)
    wait_for_metric(core, "knit_bfd_up", 0, name="s1")
    after = wait_for_metric(core, "knit_tree_attached", 1)
    for series, labels in [
        ("knit_bfd_failures_total", {"port": 1}),
        ("knit_port_failures_total", {"port": 1}),
        ("knit_tree_repairs_total", {}),
        ("knit_tree_parents_total", {}),
    ]:
        assert after(series, **labels) > before(series, **labels), series
    states = "knit_port_carrier", "knit_port_live", "knit_agent_port_live"
    assert [after(series, port=1) for series in states] == [1, 0, 0]
    wait_until(
        lambda: Scrape(core, ROOT_PORT)("knit_root_failures_total") > root("knit_root_failures_total"),
        "the root to be told",
    )

    core.set_silent("a1", True)
    orphaned = wait_for_metric(core, "knit_tree_attached", 0)
    core.set_silent("r1", False)
    mended = wait_for_metric(core, "knit_tree_attached", 1)
    assert mended("knit_tree_repair_seconds_total") > orphaned("knit_tree_repair_seconds_total")


@pytest.mark.core
def test_every_family_is_typed_documented_and_written_once(lab):
    start_triangle(lab)
    documented = set(re.findall(r"`(\w+)`", PAGE.read_text()))
    for port in PORT, ROOT_PORT, AGENT_PORT:
        scrape = Scrape(lab.core, port)
        names = re.findall(r"^# TYPE (\w+) (?:counter|gauge)$", scrape.text, re.MULTILINE)
        series = [(sample.name, *sample.labels.items()) for sample in scrape.samples]
        assert len(set(names)) == len(names) == len(scrape.families) and len(set(series)) == len(series)
        assert {name.removeprefix("knit_") for name in names} <= documented


@pytest.mark.skipif(not shutil.which("promtool"), reason="promtool, of the package prometheus, is missing")
def test_promtool_finds_no_fault(lab):
    start_triangle(lab)
    lab.switches[0].ctl("add-port", os.fsdecode(b'tap:"\\\x1b\xe2\x80\xae'))
    for port in PORT, ROOT_PORT, AGENT_PORT:
        assert run(["promtool", "check", "metrics"], Scrape(lab.core, port).text) == ""


def test_no_name_can_break_out_of_its_label(lab):
    name = os.fsdecode(b'a"}\\\xff\x1b\xc3\xa9')
    path = f'{lab.folder}/x"}} 1\nforged 2\u202e'
    lab.start_switch(METRICS, f"--port=tap:{name}", f"--listen=punix:{path}", "--protocols=etdp", PATIENT_BFD)
    scrape = Scrape(lab.core)
    for series in "knit_port_live", "knit_agent_port_live":
        assert scrape.select(series, port=1)[0].labels["name"] == 'a"}\\\\xff\\x1bé'
    assert scrape("knit_channel_connections", target=f'punix:{lab.folder}/x"}} 1\\x0aforged 2\\u202e') == 0
    assert not scrape.select("forged")


@pytest.mark.parametrize("kind", RIGS)
def test_offloaded_packets_are_counted_though_a_scrape_reads_only_some_flows(lab, kind):
    """The last flow is beyond the first slice."""
    rig = RIGS[kind](lab, METRICS)
    rig.add_flows(*(f"in_port=1,udp,udp_dst={port},actions=2" for port in range(1, 301)))
    wait_until(lambda: rig.ctl("offload")["flows"]["offloaded"] == 300, "the flows to be offloaded")
    frames = udp(1), udp(150), udp(300)
    rig.wires[1].send(*frames)
    assert {rig.wires[2].receive() for _ in frames} == set(frames)
    wait_for_metric(lab.core, "knit_table_lookups_total", 3, table=0)
    wait_for_metric(lab.core, "knit_port_tx_packets_total", 3, name=rig.ctl("show")["ports"][1]["name"])
    assert rig.ctl("offload")["packets"]["offloaded"] == 3
