"""What peers, frames and flapping ports can do to the log."""

import contextlib
import os
import re

import pytest
from os_ken.ofproto import ofproto_v1_3 as ofp
from peers import Channel, message
from scraping import PORT, Scrape

from knit.lab import wait_until

BURST = 128
SUMMARY = re.compile(r"left out (\d+) of this kind, the last: ")


def count_events(log, text):
    """Those that have a line of their own, and those that were left out."""
    summaries = [SUMMARY.search(line) for line in log.splitlines() if text in line]
    return summaries.count(None), sum(int(found[1]) for found in summaries if found)


def provoke_errors(switch, count):
    with contextlib.closing(Channel.to(switch)) as channel:
        channel.is_recorded = False
        requests = (message(ofp.OFPT_FLOW_MOD, xid=xid) for xid in range(1, count + 1))
        assert len(channel.errors_for(*requests)) == count


def test_a_flood_is_counted_and_summed_up_with_its_last_line_and_hides_nothing_else(own_rig):
    daemon = own_rig.switch.daemon
    provoke_errors(own_rig.switch, 5000)
    own_rig.set_link(1, False)
    daemon.wait_for_log("info: port 1 (p1): link down")
    daemon.wait_for_log(f"xid {5000:#x}")
    shown, left_out = count_events(daemon.log(), "refused the request")
    assert shown + left_out == 5000 and BURST <= shown < 2 * BURST


def test_a_kind_of_line_returns_after_its_summary_and_the_metrics_count_the_gap(lab):
    switch = lab.start_switch(f"--metrics={PORT}")
    provoke_errors(switch, 1000)
    switch.daemon.wait_for_log(f"xid {1000:#x}")
    shown, left_out = count_events(switch.daemon.log(), "refused the request")
    provoke_errors(switch, 1)
    assert count_events(switch.daemon.log(), "refused the request") == (shown + 1, left_out)
    assert Scrape(lab.core)("knit_log_lines_left_out_total") == left_out > 0


def test_a_daemon_that_stops_sums_up_first(lab):
    switch = lab.start_switch()
    provoke_errors(switch, 1000)
    assert switch.daemon.stop() == 0
    shown, left_out = count_events(switch.daemon.log(), "refused the request")
    assert shown + left_out == 1000 and left_out > 0


def test_many_ports_that_fail_together_each_get_a_line(lab):
    numbers = range(1, 49)
    switch = lab.start_switch(*(f"--port=tap:t{number}" for number in numbers))
    lab.core.ip(*(f"link set t{number} down" for number in numbers))
    for number in numbers:
        switch.daemon.wait_for_log(f"info: port {number} (t{number}): link down")


def test_a_flapping_port_leaves_its_last_state_in_the_log(lab):
    switch = lab.start_switch("--port=tap:t1")
    with contextlib.closing(Channel.to(switch)) as channel:
        for count in range(301):
            lab.core.set_link("t1", count % 2 == 1)
            channel.expect(channel.parser.OFPPortStatus)
    wait_until(lambda: sum(count_events(switch.daemon.log(), "(t1): link")) == 301, "every change to be told")
    assert count_events(switch.daemon.log(), "(t1): link")[1] > 0
    assert switch.daemon.log().endswith("port 1 (t1): link down\n")


@pytest.mark.parametrize(
    "name, shown",
    [
        (b"\x1b[2J\x7f\x08", r"\x1b[2J\x7f\x08"),
        ("\x9b2J\x85".encode(), r"\u009b2J\u0085"),
        ("\u202e\u2066\u200f\u061c\u2028".encode(), r"\u202e\u2066\u200f\u061c\u2028"),
        (b"\x9b\xff\xc0\x8a\xe2\x80", r"\x9b\xff\xc0\x8a\xe2\x80"),  # bare, impossible, overlong, cut short
        (b"\xed\xb0\x80\xf4\x90\x80\x80", r"\xed\xb0\x80\xf4\x90\x80\x80"),  # a surrogate, beyond Unicode
        ("é日本ש🧶".encode(), "é日本ש🧶"),
    ],
)
def test_text_is_escaped_where_it_could_mislead_and_only_there(lab, name, shown):
    switch = lab.launch_switch(f"--port={os.fsdecode(name)}")
    assert switch.daemon.process.wait() == 1
    [line] = switch.daemon.log_path.read_bytes().decode().splitlines()
    assert f"port 1 ({shown}): there is no such interface" in line


@pytest.mark.parametrize(
    "wrapper, option, library",
    [
        (["setpriv", "--bounding-set=-bpf,-sys_admin"], "--offload=xdp", "libbpf"),
        (["env", "EVENT_SHOW_METHOD=1"], "--protocols=etdp", "libevent"),
        ([], "--eal=--log-level=debug", "DPDK"),
    ],
)
def test_libraries_write_through_the_log(lab, wrapper, option, library):
    switch = lab.launch_switch(option, "--log-level=debug", wrapper=wrapper)
    switch.daemon.wait_for_log(f"knitd: debug: {library}: ")
    wait_until(lambda: switch.daemon.process.poll() or "is ready" in switch.daemon.log(), "the start to end")
    assert [line for line in switch.daemon.log().splitlines() if not line.startswith("knitd: ")] == []
