"""Mininet's own command and API, with Knit as the switch."""

import re
from pathlib import Path

import pytest

from knit.lab.switch import CHECKOUT, find_program

CUSTOM = CHECKOUT / "scripts" / "knit" / "mininet_switch.py"


def mininet(lab, *argv, stdin=""):
    """Mininet changes the machine's limits and kills by name, so it gets its own /proc, /tmp and /run."""
    prepare = """
        exec 3<"$KNIT_BUILD" && cd "$0" && mount -t tmpfs none /tmp && mkdir -p "$0" "$KNIT_BUILD" &&
        mount --no-canonicalize --bind . "$0" &&
        mount --no-canonicalize --bind /proc/self/fd/3 "$KNIT_BUILD" && exec 3<&- &&
        mount -t tmpfs none /run && mkdir /run/openvswitch &&
        mount --bind -o ro /proc/sys /proc/sys && exec "$@" 2>&1
    """  # the build and the checkout may lie in /tmp
    isolated = ["unshare", "--mount", "--pid", "--kill-child", "--mount-proc", "sh", "-c", prepare]
    isolated.append(str(CHECKOUT))
    return lab.core.run(
        "env",
        f"KNIT_BUILD={Path(find_program('knitd')).parent}",
        *isolated,
        "env",
        "--unset=OVS_RUNDIR",
        "HOME=/tmp",
        f"PYTHONPATH={CHECKOUT}/scripts",
        "/usr/bin/python3",
        "-B",
        *argv,
        stdin=stdin,
    )


def mn(lab, *options, stdin=""):
    return mininet(lab, "/usr/bin/mn", "--custom", str(CUSTOM), "--switch", "knit", *options, stdin=stdin)


@pytest.mark.parametrize(
    "options",
    [[], ["--topo=tree,2"], ["--controller=none", "--topo=linear,3"], ["--innamespace", "--topo=linear,2"]],
)
def test_pingall(lab, options):
    assert "Results: 0% dropped" in mn(lab, "--test=pingall", *options).split("Starting controller")[1]


def test_iperf(lab):
    assert re.search(r"Results: \['[\d.]+ [MG]bits/sec', '[\d.]+ [MG]bits/sec'\]", mn(lab, "--test=iperf"))


def test_a_link_that_goes_down_is_noticed(lab):
    waiting = "sh until ovs-ofctl show tcp:127.0.0.1:6654 | grep -A2 s1-eth2 | grep LINK_DOWN; do :; done"
    printed = mn(
        lab,
        "--topo=linear,2",
        "--wait",
        stdin=f"pingall\nlink s1 s2 down\n{waiting}\ndpctl dump-desc\nexit\n",
    )
    assert "0% dropped" in printed and "LINK_DOWN" in printed and printed.count("Manufacturer: Knit") == 2


def test_a_script_attaches_a_host_to_a_running_switch(lab):
    script = """
from mininet.net import Mininet
from mininet.topo import SingleSwitchTopo
from knit.mininet_switch import KnitSwitch
net = Mininet(SingleSwitchTopo(1), switch=KnitSwitch, controller=None)
net.start()
late = net.addHost("h2")
net["s1"].attach(net.addLink(late, net["s1"]).intf2)
late.configDefault()
print("lost", net.pingAll(timeout=30))
net["s1"].detach("s1-eth2")
print("lost", net.pingAll(timeout=1))
net.stop()
"""
    assert re.findall(r"lost (\d+)", mininet(lab, "-c", script)) == ["0", "100"]


@pytest.mark.parametrize("options", [[], ["--innamespace"]])
def test_ovs_ofctl_finds_a_switch_by_its_name_and_agrees_with_dpctl(lab, options):
    commands = [
        "sh ovs-ofctl add-flow s1 priority=71,in_port=1,actions=output:2",
        "dpctl add-flow priority=72,in_port=2,actions=output:1",
        "sh ovs-ofctl dump-flows s1",
        "sh ovs-ofctl -O OpenFlow13 dump-flows s1",
        "dpctl dump-flows",
        "switch s1 stop",
        "sh echo left: $(ls /run/openvswitch | grep mgmt).",
        "switch s1 start",
        "sh ovs-ofctl dump-desc s1",
    ]
    printed = mn(lab, *options, stdin="\n".join([*commands, "exit\n"]))
    assert [len(re.findall(rf"n_bytes=.*priority={n}", printed)) for n in (71, 72)] == [3, 3]
    assert "left: ." in printed and "Manufacturer: Knit" in printed


def test_a_live_switchs_socket_is_left_alone_and_an_abandoned_one_is_replaced(lab):
    script = """
import os, socket
from mininet.net import Mininet
from mininet.topo import LinearTopo
from knit.mininet_switch import KnitSwitch
live, abandoned = socket.socket(socket.AF_UNIX), socket.socket(socket.AF_UNIX)
live.bind("/run/openvswitch/s1.mgmt")
live.listen()
abandoned.bind("/run/openvswitch/s2.mgmt")
abandoned.close()
inode = os.stat("/run/openvswitch/s1.mgmt").st_ino
net = Mininet(LinearTopo(2), switch=KnitSwitch, controller=None)
net.start()
print(net["s1"].dpctl("dump-desc"), net["s2"].cmd("ovs-ofctl dump-desc s2"))
net.stop()
assert os.listdir("/run/openvswitch") == ["s1.mgmt"] and os.stat("/run/openvswitch/s1.mgmt").st_ino == inode
"""
    printed = mininet(lab, "-c", script)
    assert printed.count("Manufacturer: Knit") == 2 and "s1.mgmt: it belongs to another switch" in printed


@pytest.mark.parametrize("ending", ["SIGKILL", "SIGSTOP"])
def test_mn_c_leaves_nothing_of_a_mininet_that_has_crashed_or_hangs(lab, ending):
    script = f"""
import glob, os, signal, subprocess
from mininet.net import Mininet
from mininet.topo import LinearTopo
from knit.lab import wait_until
from knit.mininet_switch import KnitSwitch

def count_switches():
    return int(subprocess.run(["pgrep", "--count", "--full", "knitd --dpid"], capture_output=True).stdout)

def sockets():
    return glob.glob("/run/openvswitch/*") + glob.glob("/tmp/knit-s?-*/[!l]*")

if not (child := os.fork()):
    Mininet(LinearTopo(2), switch=KnitSwitch, controller=None).start()
    os.kill(os.getpid(), signal.{ending})
os.waitpid(child, os.WUNTRACED)
assert (count_switches(), len(sockets())) == (2, 6)
subprocess.run(["mn", "-c"], check=True)
assert count_switches() == 0
wait_until(lambda: not sockets(), "the sockets to go")
if "{ending}" == "SIGSTOP":
    os.kill(child, signal.SIGKILL)
wait_until(lambda: not glob.glob("/tmp/knit-s?-*"), "the folders to go")
"""
    # On standard input, or pgrep would find the script's own command line.
    assert "Cleanup complete" in mininet(lab, "-", stdin=script)
