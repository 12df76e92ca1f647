"""COOL between FRR routers."""

import concurrent.futures
import contextlib
import itertools
import select
import ssl

import pytest
from conftest import checked_lab
from services import dump, on_both, wait_for_error

from knit.lab import wait_until
from knit.lab.internet import CUSTOMER, EXITS, PREFIX, SERVER, SOURCES, Internet, issue_certificate
from knit.lab.services import save

pytestmark = pytest.mark.service

POLICIES = "source,source as,destination,destination as,action,via\n"
serials = itertools.count()


class Rig(Internet):
    """Sees by which AS a datagram reaches AS 400."""

    def __init__(self, lab, ovs=False):
        super().__init__(lab, range(3) if ovs else ())
        self.server.ip("address add 172.16.0.7/32 dev lo", "address add 172.16.0.200/32 dev lo")
        self.senders = {source: self.open_udp(self.sources, source) for source in SOURCES}
        self.receivers = {self.open_udp(self.server, "", 9, f"as{number}"): number for number in EXITS}
        self.start()

    def send(self, source, destination):
        self.senders[source].sendto(token := next(serials).to_bytes(8), (destination, 9))
        return token

    def receive(self, seconds=0):
        ready = select.select(list(self.receivers), [], [], seconds)[0]
        return {receiver.recv(8): self.receivers[receiver] for receiver in ready}

    def exit_of(self, source=SOURCES[0], destination=SERVER, dropped=()):
        """Datagrams to `dropped` go first, and must not arrive."""
        forbidden, tokens, seen = [self.send(source, each) for each in dropped], [], {}

        def try_once():
            tokens.append(self.send(source, destination))
            while news := self.receive(0 if seen.keys() & set(tokens) else 0.1):
                seen.update(news)
            return next((seen[token] for token in tokens if token in seen), None)

        found = wait_until(try_once, "a datagram")
        assert not seen.keys() & set(forbidden)
        return found

    def place(self, sources):
        """Starts their flows in turn, and returns the exits that those then take."""
        n_before = self.network.status()["flows"]
        for n_flows, source in enumerate(sources, n_before + 1):
            self.exit_of(source)
            wait_until(lambda: len(self.ask("GET", "/flows")[1]["flows"]) == n_flows, "the flow to be placed")
        self.network.wait_for_status(lambda status: status["flows"] == n_before + len(sources), "the flows")
        return [self.exit_of(source) for source in sources]

    def set_policies(self, *rows):
        self.set_balancer("none")
        for text, count in (POLICIES, 0), (POLICIES + "\n".join(rows), len(rows)):
            save(self.folder / "policies.csv", text)
            self.network.wait_for_status(lambda status: status["policies"] == count, "the policies")

    @contextlib.contextmanager
    def configured(self, as_number, command, *inside):
        router = self.routers[as_number]
        router.vtysh("configure", *inside, command)
        try:
            yield
        finally:
            router.vtysh("configure", *inside, f"no {command}")


@pytest.fixture(scope="module")
def shared_internet():
    with checked_lab() as lab:
        yield Rig(lab)


@pytest.fixture
def internet(shared_internet):
    shared_internet.wait_for_both_exits()
    shared_internet.set_policies()
    return shared_internet


@on_both
def test_the_example_routes_balances_and_survives_failures_without_the_controller(lab, ovs):
    internet = Rig(lab, ovs)
    network, exit_link = internet.network, internet.routers[200].namespace
    assert internet.routers[400].paths_to("192.168.1.0/24") == ["200 100", "300 100"]
    internet.sources.run("ping", "-c1", "-W60", "-Mdo", "-s1472", SERVER)
    assert internet.exit_of(dropped=["172.16.0.200"]) == 200
    assert [internet.exit_of(source, "172.16.0.7") for source in SOURCES[5:8]] == [200, 300, 200]
    internet.set_balancer("round-robin")
    assert internet.place(SOURCES[:4]) == [200, 300, 200, 300]
    with network.controller_stopped():
        network.cut(network.cable(1, 3))
        assert [internet.exit_of(source) for source in SOURCES[:2]] == [200, 300]
        network.mend(network.cable(1, 3))
        exit_link.set_link("eth0", False)
        assert [internet.exit_of(source) for source in SOURCES[:5]] == [300] * 5
    internet.wait_for_paths({300: "working"})
    exit_link.set_link("eth0", True)
    internet.wait_for_both_exits()
    assert internet.exit_of(SOURCES[1]) == 300 and internet.exit_of(SOURCES[9]) in EXITS


def test_each_balancer_spreads_the_fifty_networks(internet):
    internet.set_balancer("round-robin")
    assert internet.place(SOURCES) == [200, 300] * 25
    flows = internet.ask("GET", f"/flows?prefix={PREFIX}")[1]["flows"]
    assert [(flow["source"], flow["peer"]) for flow in flows[:2]] == [
        ("192.168.1.0/24", EXITS[200]),
        ("192.168.2.0/24", EXITS[300]),
    ]
    wait_until(
        lambda: all(flow["bytes"] for flow in internet.ask("GET", "/flows")[1]["flows"]), "the counters"
    )
    internet.set_balancer("random")
    exits = internet.place(SOURCES)
    assert set(exits) == set(EXITS) and exits not in ([200, 300] * 25, [300, 200] * 25)
    internet.set_balancer("random", peers=[EXITS[300]])
    assert internet.place(SOURCES[:5]) == [300] * 5


def test_the_threshold_keeps_new_flows_from_a_busy_exit(internet):
    internet.set_balancer("threshold", threshold=0.001)
    assert internet.place(SOURCES[:1]) == [200]
    internet.set_balancer("threshold", threshold=0.001, peers=[EXITS[300], EXITS[200]])
    assert internet.place(SOURCES[:1]) == [300]
    flood = internet.lab.spawn(
        ["ping", "-q", "-i0.002", "-s1400", "-I", SOURCES[0], SERVER], internet.sources
    )
    wait_until(lambda: internet.ask("GET", "/flows")[1]["exits"][1]["load"] > 0.001, "the exit to be busy")
    assert internet.place(SOURCES[1:4]) == [200] * 3
    flood.stop()


def test_policies_go_by_prefix_and_by_as_and_a_bad_edit_changes_nothing(internet):
    internet.set_policies(
        ",,172.16.0.7/32,400,drop,",
        ",300,,,drop,",
        ",,,200,drop,",
        "192.168.2.0/24,,,,forward,AS200",
        ",100,,400,forward,10.0.3.2",
    )

    def assert_they_hold():
        assert [internet.exit_of(source, dropped=["172.16.0.7"]) for source in SOURCES[:3]] == [300, 200, 300]

    assert_they_hold()
    before = dump(internet.network)
    save(internet.folder / "policies.csv", POLICIES + ",,,,drop,\n,,,,forward,500\n")
    wait_for_error(
        internet.network, "line 3: 'via' is '500', which is neither the AS nor the address of a peer"
    )
    assert dump(internet.network) == before
    assert_they_hold()


def test_a_path_that_loops_or_is_silent_is_not_used(internet):
    internet.set_balancer("round-robin")
    assert internet.place(SOURCES[:2]) == [200, 300]
    transit = internet.routers[200].namespace
    transit.set_kernel_option("net/ipv4/conf/eth0/send_redirects", "0")
    for route, state in (f"{SERVER} via 10.0.2.1", "loops"), (f"blackhole {SERVER}", "silent"):
        transit.ip(f"route add {route}")
        internet.wait_for_paths({300: "working", 200: state})
        assert [internet.exit_of(source) for source in SOURCES[:3]] == [300] * 3
        transit.ip(f"route del {route}")
        internet.wait_for_both_exits()


def test_routes_pass_between_peers_and_the_customer_hears_of_a_lost_path(internet):
    with internet.configured(200, "network 198.51.100.0/24", "router bgp 200"):
        wait_until(lambda: "100 200" in internet.routers[300].paths_to("198.51.100.0/24"), "the route")
    wait_until(lambda: not internet.routers[300].paths_to("198.51.100.0/24"), "its withdrawal")
    rib = internet.ask("GET", "/rib")[1]
    assert [path["as_path"] for path in rib["routes"][0]["paths"]] == [[200, 400], [300, 400]]
    with concurrent.futures.ThreadPoolExecutor() as pool:
        waiting = pool.submit(internet.ask, "GET", f"/rib?after={rib['version']}")
        with internet.configured(400, "neighbor 10.4.2.1 shutdown", "router bgp 400"):
            assert waiting.result()[1]["version"] != rib["version"]
            internet.wait_for_paths({300: "working"})
            assert internet.exit_of() == 300


def test_a_customer_touches_only_its_own_prefixes(internet):
    for name in "other", "nobody":
        issue_certificate(internet.folder, name)
    save(
        internet.folder / "customers.csv",
        f"customer,prefix,probe\n{CUSTOMER},{PREFIX},{SERVER}\nother,172.17.0.0/16,172.17.0.1\n",
    )
    wait_until(lambda: internet.ask("GET", "/rib", customer="other")[0] == 200, "the new customer")
    internet.set_balancer("round-robin")
    internet.place(SOURCES[:1])
    wish = {"prefix": PREFIX, "balancer": "none"}
    for customer in "other", "nobody":
        for request in (
            ("GET", f"/rib?prefix={PREFIX}"),
            ("GET", f"/flows?prefix={PREFIX}"),
            ("PUT", "/multipath", wish),
        ):
            assert internet.ask(*request, customer=customer)[0] == 403
    assert internet.ask("GET", "/flows", customer="other") == (200, {"flows": [], "exits": []})
    (forged := internet.folder / "forged").mkdir()
    issue_certificate(forged, CUSTOMER, is_signed=False)
    for customer in None, f"forged/{CUSTOMER}":
        with pytest.raises((ssl.SSLError, ConnectionError)):
            internet.ask("PUT", "/multipath", wish, customer=customer)
    for body, status, cause in (
        ({**wish, "prefix": "172.16.0.0/16"}, 403, "is not registered"),
        ({"balancer": "none"}, 400, "'prefix' is not"),
        ({**wish, "balancer": ["random"]}, 400, "'balancer' is not one of"),
        ({**wish, "threshold": "high"}, 400, "'threshold' is not"),
        ({**wish, "peers": ["10.0.1.2"]}, 409, "has no path"),
        ({**wish, "peer": []}, 400, "there is no member 'peer'"),
        (b"{", 400, "not JSON"),
        (b"[]", 400, "not a JSON object"),
    ):
        answer = internet.ask("PUT", "/multipath", body)
        assert answer[0] == status and cause in answer[1]["error"]
    assert internet.ask("GET", "/rib")[1]["routes"][0]["balancer"] == "round-robin"
    assert "Traceback" not in internet.network.controller.log()
