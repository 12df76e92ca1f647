"""knitctl's commands for ports, tracing and capturing, and its help."""

import contextlib
import json
import re
import shlex
import signal
import socket
from pathlib import Path

import pytest
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser
from peers import Channel, connect, udp
from scapy.layers.l2 import Ether
from scapy.utils import RawPcapReader
from traffic import assert_connected

from knit.lab import LabError, find_program, wait_until
from knit.lab.namespace import run
from knit.lab.switch import CHECKOUT

pytestmark = pytest.mark.core


@pytest.mark.parametrize("kind", ["", "xdp:"])
def test_ports_come_and_go_while_the_switch_runs(lab, kind):
    one, other = lab.add_host(1, "p1"), lab.add_host(2, "p2")
    switch = lab.start_switch("--port=p1", "--fail-mode=standalone")
    channel = Channel.to(switch)
    for _ in range(2):
        assert wait_until(lambda: try_adding(switch, f"{kind}p2"), "the interface to be free")["number"] == 2
        switch.ctl("set-queue", "2:1,max=1M")
        assert_connected(one, other)
        switch.ctl("del-port", "p2")
        assert not one.reaches(other)
    events = [
        (status.reason, status.desc.name)
        for status in channel.barrier()
        if isinstance(status, parser.OFPPortStatus)
    ]
    assert [event for event in events if event[0] != ofp.OFPPR_MODIFY] == [(0, b"p2"), (1, b"p2")] * 2
    channel.close()


def try_adding(switch, spec):
    """Linux frees an AF_XDP queue a moment after its socket has closed."""
    try:
        return switch.ctl("add-port", spec)
    except LabError as error:
        assert "busy" in str(error)


def test_a_dpdk_device_can_be_added_removed_and_added_again(lab):
    one, other = lab.add_host(1, "p1"), lab.add_host(2, "p2")
    first, second = (lab.start_switch(f"--port={name}", listen=False) for name in ("p1", "p2"))
    memif = f"9=dpdk:net_memif0,socket={lab.folder}/link,socket-abstract=no"
    for _ in range(2):
        first.ctl("add-port", f"{memif},role=server")
        second.ctl("add-port", f"{memif},role=client")
        assert_connected(one, other)
        for switch in second, first:
            switch.ctl("del-port", "9")


@pytest.mark.parametrize(
    "words, cause",
    [
        ("add-port p1", "is port 1 already"),
        ("add-port 2=tap:spare", "there is a port 2 already"),
        ("add-port absent", "no such interface"),
        ("add-port dpdk:net_absent0", "cannot use the device"),
        ("del-port 9", "there is no port '9'"),
        ("del-queue 1:1", "there is no queue"),
        ("capture 9 --write /dev/null", "there is no port '9'"),
        ("capture --write /dev/null --filter tcp&&", "--filter"),
        ("capture --write /absent/file", "cannot write /absent/file"),
        ("trace udp", "add in_port"),
        ("trace in_port=1 abc", "not a frame"),
        ("show --strict", "does not take --strict"),
        ("add-flow in_port=1 actions=2", "with quotes"),
    ],
)
def test_a_bad_command_names_its_cause_and_changes_no_port(rig, words, cause):
    before = rig.switch.ctl("show")["ports"]
    with pytest.raises(LabError, match=cause):
        run(rig.switch.ctl_argv(*words.split()))
    assert rig.switch.ctl("show")["ports"] == before


def test_a_selection_of_the_wrong_type_deletes_nothing(rig):
    rig.switch.add_flows("actions=2")
    with connect(rig.switch.control_path) as client, client.makefile() as replies:
        for arguments in "in_port=1", [1], ["a", "b"]:
            client.sendall(json.dumps({"command": "del-flows", "arguments": arguments}).encode() + b"\n")
            assert list(json.loads(replies.readline())) == ["error"]
    assert rig.switch.count_flows() == 1


def test_a_trace_explains_each_table_group_and_action_and_counts_nothing(rig):
    rig.switch.ctl("add-meter", "meter=4,kbps,bands=type=drop,rate=1")
    rig.switch.add_groups("group_id=1,type=ff,bucket=watch_port:9,output:9,bucket=watch_port:2,output:2")
    rig.switch.add_flows(
        "tcp,tp_dst=80,actions=meter:4,dec_ttl,write_actions(output:1),write_metadata:5,goto_table:3",
        "table=3,metadata=5,actions=group:1",
    )
    assert run(rig.switch.ctl_argv("trace", "in_port=p1,tcp,tp_dst=80")).splitlines() == [
        "table=0, priority=32768,tcp,tp_dst=80 actions=meter:4,dec_ttl,write_actions(output:1),"
        "write_metadata:0x5,goto_table:3",
        "meter 4: taken to be within its rates",
        "  dec_ttl",
        "table=3, priority=32768,metadata=0x5 actions=group:1",
        "  group:1",
        "    group 1 (ff), bucket 0 is not live",
        "    group 1 (ff), bucket 1",
        "      output:2",
        "        sent to port 2",
        "action set",
        "  output:1",
        "    dropped: output_to_ingress",
    ]
    assert rig.switch.ctl("trace", "in_port=1,udp")["steps"][-1]["text"] == "dropped: table_miss"
    assert [item["packets"] for item in rig.switch.ctl("dump-flows")["flows"]] == [0, 0]
    assert rig.collect() == {}


@pytest.mark.parametrize(
    "fields",
    [
        "dl_vlan=5,dl_vlan_pcp=3,tcp,nw_src=10.0.0.1,nw_tos=32,tp_dst=80",
        "icmp,icmp_type=8",
        "udp6,ipv6_dst=2001:db8::1,ipv6_label=7,tp_src=53",
        "icmp6,icmp_type=135,nd_target=2001:db8::2,nd_sll=02:00:00:00:00:09",
        "arp,arp_op=2,arp_tpa=10.0.0.2",
        "mpls,mpls_label=1000000",
        "dl_type=0x88e7,pbb_isid=9,dl_src=02:00:00:00:00:09",
    ],
)
def test_a_traced_packet_is_a_sound_frame_with_the_fields_given(rig, fields):
    rig.switch.ctl("add-flow", f"{fields},actions=2")
    [output] = rig.switch.ctl("trace", f"in_port=1,{fields}")["outputs"]
    frame = bytes.fromhex(output["frame"])
    assert rig.forward(frame) == {2: [frame]}
    rebuilt = Ether(frame)
    for layer in rebuilt.iterpayloads():
        for name in {"chksum", "cksum"} & layer.fields.keys() if layer.name != "UDP" else ():
            del layer.fields[name]
        layer.raw_packet_cache = None
    assert bytes(rebuilt) == frame


def start_capture(rig, *words):
    path = rig.lab.folder / f"{len(words)}.pcap"
    capture = rig.lab.spawn(rig.switch.ctl_argv("capture", "--write", str(path), *words))
    capture.wait_for_log("capturing")
    return capture.process, path


def frames_in(path):
    with contextlib.closing(RawPcapReader(str(path))) as reader:
        return [frame for frame, _ in reader]


def test_captures_run_side_by_side_and_end_by_count_or_signal(rig):
    rig.switch.ctl("add-flow", "actions=mod_tp_dst:7,output:2")
    everything, all_path = start_capture(rig)
    chosen, chosen_path = start_capture(rig, "p1", "--direction=in", "--filter=udp dst port 2", "--count=1")
    for port in 1, 2:
        rig.wires[1].send(udp(port))
        assert rig.wires[2].receive() == udp(7)
    assert (chosen.wait(), frames_in(chosen_path)) == (0, [udp(2)])
    wait_until(lambda: all_path.stat().st_size == 24 + 4 * (16 + len(udp())), "four frames in the file")
    everything.send_signal(signal.SIGINT)
    assert (everything.wait(), frames_in(all_path)) == (0, [udp(1), udp(7), udp(2), udp(7)])
    assert run(["tshark", "-r", str(all_path), "-Tfields", "-eudp.dstport"]).split() == ["1", "7", "2", "7"]


def test_a_command_outlasts_being_suspended_in_the_middle_of_an_answer(lab):
    def wait_for_state(letter):
        stat = Path(f"/proc/{client.process.pid}/stat")
        wait_until(lambda: stat.read_text().split()[2] == letter, f"knitctl to be in state {letter}")

    path = lab.folder / "slow.ctl"
    with socket.create_server(str(path), family=socket.AF_UNIX) as server:
        client = lab.spawn([find_program("knitctl"), f"--ctl={path}", "--json", "show"])
        with server.accept()[0] as daemon, daemon.makefile() as requests:
            requests.readline()
            for part in b'{"result": {"answer"', b": 42}}\n":
                wait_for_state("S")
                with client.paused():
                    wait_for_state("T")
                wait_for_state("S")
                daemon.sendall(part)
            assert (client.process.wait(), json.loads(client.log())) == (0, {"answer": 42})


def test_top_shows_rates_and_the_reasons_for_drops(own_rig):
    top = own_rig.lab.spawn(own_rig.switch.ctl_argv("--json", "top", "--interval=20"))
    top.wait_for_log("\n")
    own_rig.wires[1].send(udp())
    top.wait_for_log('"total":1}]}\n')
    samples = [json.loads(line) for line in top.log().split("\n")[:-1]]
    assert sum(sample["ports"][0]["rx_bps"] > 0 for sample in samples) == 1
    printed = run(own_rig.switch.ctl_argv("top", "--interval=1", "--count=2"))
    assert len(re.findall(r"table_miss +0 +1\n", printed)) == 2


def test_each_command_has_help_with_examples_that_work(own_rig):
    overview = run([find_program("knitctl"), "--help"]).split("Commands:\n")[1].split("\n\n")[0]
    commands = [line.split()[0] for line in overview.splitlines()[:-1]]
    assert len(commands) > 20
    for command in commands:
        examples = re.findall(r"^  knitctl (.*)", run([find_program("knitctl"), "help", command]), re.M)
        assert examples and all(command in example for example in examples)
        if re.fullmatch("(add|mod)-(flow|group|meter)|(mod|del|dump)-.*[^p]s|set-queue", command):
            for example in examples:
                own_rig.switch.ctl(*shlex.split(example.split(" > ")[0]))


@pytest.mark.parametrize(
    "typed, offered",
    [
        ("dump-", "dump-queues dump-flows dump-groups dump-meters"),
        ("capture --f", "--filter"),
        ("doctor --co", "--config --cores"),
        ("del-port p", "p1 p2 p3"),
    ],
)
def test_bash_completes_commands_options_and_ports(rig, typed, offered):
    script = 'source "$0"; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1)); _knitctl "$1" "${@: -1}" "${@: -2:1}"'
    argv = ["bash", "-c", script + '; echo "${COMPREPLY[*]}"', str(CHECKOUT / "agents/knitctl/knitctl.bash")]
    assert run([*argv, *rig.switch.ctl_argv(*typed.split())]).strip() == offered
