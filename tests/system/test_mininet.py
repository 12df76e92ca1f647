"""Mininet's own command and API, with Knit as the switch."""

import re

import pytest

from knit.lab.switch import CHECKOUT

CUSTOM = CHECKOUT / "scripts" / "knit" / "mininet_switch.py"


def mininet(lab, *argv, stdin=""):
    """Mininet changes the machine's limits and kills by name, so it gets its own /proc and /tmp."""
    prepare = """
        cd "$0" && mount -t tmpfs none /tmp && mkdir -p "$0" && mount --no-canonicalize --bind . "$0" &&
        mount --bind -o ro /proc/sys /proc/sys && exec "$@" 2>&1
    """  # the checkout may lie in /tmp
    isolated = ["unshare", "--mount", "--pid", "--kill-child", "--mount-proc", "sh", "-c", prepare]
    isolated.append(str(CHECKOUT))
    return lab.core.run(
        *isolated,
        "env",
        "OVS_RUNDIR=/tmp",
        f"PYTHONPATH={CHECKOUT}/scripts",
        "/usr/bin/python3",
        "-B",
        *argv,
        stdin=stdin,
    )


def mn(lab, *options, stdin=""):
    return mininet(lab, "/usr/bin/mn", "--custom", str(CUSTOM), "--switch", "knit", *options, stdin=stdin)


@pytest.mark.parametrize("options", [[], ["--topo=tree,2"], ["--controller=none", "--topo=linear,3"]])
def test_pingall(lab, options):
    assert "Results: 0% dropped" in mn(lab, "--test=pingall", *options)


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
