"""Real controllers carry real traffic."""

import pytest

from knit.lab import CONTROLLER
from knit.lab.namespace import run
from knit.lab.switch import CHECKOUT


def start_test_controller(lab):
    control = f"--unixctl={lab.folder}/controller"
    lab.spawn(["ovs-testcontroller", "-O", "OpenFlow13", control, "ptcp:6653:127.0.0.1"])


def start_os_ken(lab):
    lab.start_controller("knit.apps.learning")


@pytest.mark.parametrize("start_controller", [start_test_controller, start_os_ken])
def test_a_controller_carries_ping_and_tcp(lab, start_controller):
    client, server = lab.add_host(1, "p1"), lab.add_host(2, "p2")
    start_controller(lab)
    switch = lab.start_switch("--port=p1", "--port=p2", f"--controller={CONTROLLER}")
    client.wait_to_reach(server)
    assert lab.measure_tcp(client, server, "--bytes=50M")["bytes"] > 25 << 20
    assert "actions=output:2" in switch.ofctl("dump-flows", "in_port=1")
    assert "refused the request" not in switch.daemon.log()


def test_the_demonstration_fails_over_and_cleans_up():
    before = run(["ip", "netns", "list"])
    printed = run([str(CHECKOUT / "scripts" / "demo")])
    carriers = [line.split("carried by ")[1] for line in printed.splitlines() if "carried by" in line]
    assert carriers == ["s1 s2", "s1 s2 s3 s4", "s1 s2"]
    assert run(["ip", "netns", "list"]) == before
