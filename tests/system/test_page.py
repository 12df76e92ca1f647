"""knit-root --http: the server, and its page in headless Chromium."""

import contextlib
import http.client
import itertools
import json
import shutil
import signal
import socket
import subprocess
import time

import networkx
import pytest
from browser import D3, PAGE, MockRoot, open_browser
from conftest import checked_lab
from healing import PATIENT_BFD
from hybrids import make_hybrid
from selenium.webdriver import Keys

from knit.lab import find_program, wait_until
from knit.lab.namespace import PATIENCE_SECONDS
from knit.lab.network import Network, list_links
from knit.topology import Link, Topology

PORT = 8080
MAX_CONNECTIONS, MAX_FOLLOWERS = 64, 32
MARKUP = "<img src=x onerror=alert(1)></text><script>alert(2)</script>"
REVERSING = "a\u202eb&amp;\"'"


def mac(number):
    return number.to_bytes(6).hex(":")


def start_lone_root(lab, address=PORT):
    """Its map is empty."""
    return lab.start_agent("knit-root", f"--listen=punix:{lab.folder}/switches", f"--http={address}")


def ask(lab, path, method="GET", address="127.0.0.1", **headers):
    with lab.core.entered():
        connection = http.client.HTTPConnection(address, PORT, timeout=PATIENCE_SECONDS)
        connection.request(method, path, headers=headers)
    return lab.cleanup.enter_context(connection.getresponse())


def dial(lab):
    with lab.core.entered():
        return lab.cleanup.enter_context(socket.create_connection(("127.0.0.1", PORT), PATIENCE_SECONDS))


def read_to_end(connection):
    received = b""
    with contextlib.suppress(ConnectionResetError):
        while more := connection.recv(1 << 16):
            received += more
    return received


def events_of(stream):
    return (json.loads(line[6:]) for line in stream if line.startswith(b'data: {"'))


def test_every_file_is_served_as_it_is_and_under_a_strict_policy(lab):
    start_lone_root(lab)
    files = {f"/{path.name}".replace("index.html", ""): path for path in PAGE.iterdir()}
    for route, path in files.items():
        reply = ask(lab, route)
        assert reply.read() == path.read_bytes()
        assert reply.headers["X-Content-Type-Options"] == "nosniff"
        assert reply.headers["Content-Security-Policy"].startswith("default-src 'none'; script-src 'self';")
    assert ask(lab, "/d3.js").read().strip() == D3.read_bytes().strip()
    assert json.load(ask(lab, "/topology.json?fresh"))["nodes"] == []
    network = json.load(ask(lab, "/network.json"))
    assert network["topology"]["nodes"] == network["faults"]["nodes"] == []
    assert json.load(ask(lab, "/revision.json")) == {"revision": network["revision"]}
    assert [ask(lab, path).status for path in ("/nothing", "/../meson.build", "/page/main.js")] == [404] * 3


def test_the_server_outlasts_every_command_of_knitctl(lab):
    root = start_lone_root(lab)
    for command in "show", "agents", "topology":
        root.ctl(command)
        assert ask(lab, "/topology.json").status == 200


def test_the_server_only_reads(lab):
    start_lone_root(lab)
    for method in "POST", "PUT", "DELETE", "OPTIONS":
        reply = ask(lab, "/topology.json", method)
        assert (reply.status, reply.headers["Allow"]) == (405, "GET, HEAD")
    for path in b"/", b"/events":
        connection = dial(lab)
        connection.sendall(b"HEAD %s HTTP/1.1\r\nHost: localhost\r\n\r\n" % path)
        head, _, body = read_to_end(connection).partition(b"\r\n\r\n")
        assert head.startswith(b"HTTP/1.1 200") and body == b""


@pytest.mark.parametrize(
    "option, bound, address, for_names",
    [
        ("8080", "127.0.0.1:8080", "127.0.0.1", 403),
        ("[::1]:8080", "[::1]:8080", "::1", 403),
        ("0.0.0.0:8080", "0.0.0.0:8080", "127.0.0.1", 200),
    ],
)
def test_on_loopback_a_name_from_the_dns_is_refused(lab, option, bound, address, for_names):
    root = start_lone_root(lab, option)
    assert lab.core.run("ss", "-Hltn").split()[3::5] == [bound]
    assert ("anyone who can reach" in root.daemon.log()) == (for_names == 200)
    for host in "localhost", "LOCALHOST:9", "127.0.0.1:8080", "[::1]", "[::1]:8080":
        assert ask(lab, "/topology.json", address=address, Host=host).status == 200
    for host in "site.example:8080", "localhost.example", "127.0.0.1.example", "":
        assert ask(lab, "/topology.json", address=address, Host=host).status == for_names


def test_a_server_that_cannot_start_says_why(lab):
    def complaint(value, *wrapper):
        argv = [*wrapper, find_program("knit-root"), f"--ctl={lab.folder}/ctl", f"--http={value}"]
        argv.append(f"--listen=punix:{lab.folder}/other")
        done = subprocess.run(lab.core.wrap(argv), capture_output=True, text=True, timeout=PATIENCE_SECONDS)
        assert done.returncode in (1, 2) and "Sanitizer" not in done.stderr
        return done.stderr

    for value in "::1:80", "localhost:80", ":80", "[::1]", "[127.0.0.1]:80", "1" * 99 + ":80":
        assert f"'{value}' is not [ADDR:]PORT" in complaint(value)
    for value in "0", "65536", "127.0.0.1", "127.0.0.1:":
        assert "TCP port" in complaint(value)
    start_lone_root(lab)
    assert "cannot listen on 127.0.0.1:8080: Address already in use; choose another port" in complaint(PORT)
    assert "choose another address" in complaint("192.0.2.1:80")
    hiding = "unshare", "--mount", "sh", "-c", f'mount -t tmpfs none {D3.parent} && exec "$@"', "sh"
    assert "the page needs d3 from the package libjs-d3" in complaint(8081, *hiding)


def test_clients_can_hold_only_so_much(lab):
    start_lone_root(lab)
    followers = [ask(lab, "/events") for _ in range(MAX_FOLLOWERS)]
    assert {next(events_of(follower))["event"] for follower in followers} == {"start"}
    assert ask(lab, "/events").status == 503
    idle = [dial(lab) for _ in range(MAX_CONNECTIONS)]
    assert ask(lab, "/").status == 200
    assert {read_to_end(connection) for connection in idle[: MAX_FOLLOWERS + 1]} == {b""}
    assert ask(lab, "/events").status == 503
    assert ask(lab, "/", Cookie="x" * 17000).status in (400, 413)

    followers[0].close()

    def follow():
        connection = dial(lab)
        connection.sendall(b"GET /events HTTP/1.1\r\nHost: localhost\r\n\r\n")
        return connection if connection.recv(12) == b"HTTP/1.1 200" else None

    talker = wait_until(follow, "a follower's place to be free")
    with pytest.raises(ConnectionError):
        talker.sendall(bytes(64 << 20))


@pytest.fixture(scope="module")
def home():
    """The lab that the browser is in."""
    with checked_lab() as lab:
        yield lab


@pytest.fixture(scope="module")
def browser(home):
    with open_browser(home) as opened:
        yield opened


@pytest.fixture(scope="module")
def network(home):
    """A root, a triangle of agents, and behind the last a gateway with a sensor on its radio.

    The first agent also has an edge port with nothing behind it.
    """
    links = [Link(ends) for ends in [(0, 1), (1, 2), (1, 3), (2, 3)]]
    made = Network(
        home,
        Topology(["top", "Chicago", "Denver", "Seattle"], links),
        {0: "root", 1: "agent", 2: "agent", 3: "agent"},
        [PATIENT_BFD, "--protocols=etdp,hddp"],
        {"root": [f"--http={PORT}", "--period=1000", f"--state-dir={home.folder}/state"]},
    )
    first, last = made.nodes[1], made.nodes[-1]
    first.edge_ports.append(first.add_port())
    home.add_link(first.interface(first.n_ports), "vacant", first.namespace, namespace=first.namespace)
    gateway, sensor = home.add_namespace("gateway"), home.add_namespace("sensor")
    home.add_link(last.interface(last.add_port()), "eth0", gateway, namespace=last.namespace)
    home.add_link("air", "air", sensor, namespace=gateway)
    for namespace, *options in [
        (gateway, f"--id={mac(10)}", "--device-type=gateway", f"--name={MARKUP}", "--iface=2=eth0"),
        (sensor, f"--id={mac(16)}", "--device-type=sensor", f"--name={REVERSING}"),
    ]:
        options += ["--protocols=hddp", "--iface=1=air", "--wireless=1"]
        home.start_agent("knit-agent", *options, namespace=namespace)
    made.start()
    return made


@pytest.fixture
def page(browser, network):
    """Shows the whole network, without marks, and has a clock that stands still."""

    def is_whole():
        topology = network.nodes[0].program.ctl("topology")
        is_measured = [link["delay_us"] is not None for link in topology["links"]]
        return sorted(is_measured) == [False] * 2 + [True] * 4 and all("name" in n for n in topology["nodes"])

    def is_remembered():
        events = network.nodes[0].program.ctl("history")["events"]
        return len({event["id"] for event in events if "id" in event}) == 6

    wait_until(lambda: is_whole() and is_remembered(), "the whole map")
    browser.visit(PORT, 6)
    browser.stop_clock()
    browser.wait_for("#map .tree", 3)
    return browser


def link_id(cable):
    return " ".join(f"{node}/{port}" for node, port in cable.places)


def tree_links(network):
    nodes = network.nodes[0].program.ctl("topology")["nodes"]
    upward = {(node["id"], node.get("parent_port")) for node in nodes}
    return {link_id(cable) for cable in network.cables if upward.intersection(cable.places)}


def node_at(number):
    return f'.node[data-id="{mac(number)}"]'


def clock(unix_ms):
    return time.strftime("%H:%M:%S", time.localtime(unix_ms // 1000))


def wait_for_history(page, root):
    def agrees():
        texts = [event["text"].replace("\u202e", "\ufffd") for event in root.ctl("history")["events"]]
        for number in range(1, 17):
            texts = [text.replace(f"({mac(number)})", f"({number})") for text in texts]
        return page.texts("#log span") == texts[::-1][:200]

    wait_until(agrees, "the log to show the root's history")


def test_the_page_shows_kinds_names_ports_delays_and_the_tree(home, network, page):
    topology = json.load(ask(home, "/topology.json"))
    assert list_links(topology) == list_links(network.nodes[0].program.ctl("topology"))
    shapes = page.each("#map .shape", "[e.getAttribute('d'), getComputedStyle(e).fill]")
    assert [len(set(looks)) for looks in zip(*shapes)] == [4, 4]
    assert page.texts("#kinds li") == ["root1", "agent3", "gateway1", "sensor1"]
    wait_until(lambda: page.ids("#map .tree") == tree_links(network), "the control tree")
    assert page.ids("#map .wireless") == {f"{mac(10)}/1 {mac(16)}/1"}
    assert page.ids("#map .stub") == {f"{mac(2)}/4"}
    assert {node.name for node in network.nodes} < set(page.texts("#labels .name"))
    assert {"n1p1", "n2p1", "n2p4"} < set(page.texts("#labels .port"))
    assert sum(text.endswith((" µs", " ms")) for text in page.texts("#labels .delay")) == len(network.cables)
    page.find(node_at(2)).click()
    assert [row[:3] for row in page.rows()] == [
        ["1 (n2p1)", "top", "1 (n1p1)"],
        ["2 (n2p2)", "Denver", "1 (n3p1)"],
        ["3 (n2p3)", "Seattle", "1 (n4p1)"],
        ["4 (n2p4)", "", ""],
    ]
    assert page.rows()[-1][-1] == "edge, up"
    assert page.errors() == []


def test_names_from_the_network_are_only_text(page):
    assert {MARKUP[:21] + "…", REVERSING.replace("\u202e", "\ufffd")} <= set(page.texts("#labels .name"))
    page.search("<img", Keys.ENTER)
    page.wait_for_text("#details dd", MARKUP)
    assert page.each("body :is(img, script)", "e.outerHTML") == []
    assert page.errors() == []
    attempt = "(() => { try { e.innerHTML = '<b>'; } catch (error) { return error.name; } })()"
    assert page.each("#log", attempt) == ["TypeError"]


def test_a_failure_and_its_repair_show_as_they_happen_and_move_nothing(home, network, page):
    places = page.each("#map .node", "e.getAttribute('transform')")
    tree = page.ids("#map .tree")
    cable = next(cable for cable in network.cables[1:] if link_id(cable) in tree)
    [spare] = set(map(link_id, network.cables)) - tree
    events = events_of(ask(home, "/events"))
    network.cut(cable)
    removals = (list_links({"links": [event]}) for event in events if event["event"] == "link-removed")
    assert [cable.places] in removals
    page.wait_for(f'.link.down[data-id="{link_id(cable)}"]')
    page.wait_for(f'.link.tree.repaired[data-id="{spare}"]')
    page.wait_for_text("header.bad #health", "1 link down")
    assert page.ids("#map .alarmed") == {node.id for node, _ in cable.ends}
    network.mend(cable)
    page.wait_for(f'.link.repaired[data-id="{link_id(cable)}"]')
    page.wait_for("header.good")
    wait_for_history(page, network.nodes[0].program)

    def is_unmarked():
        """The tree may move back at any time, which makes a new mark."""
        page.advance_clock(7)
        return not page.ids("#map :is(.down, .alarmed, .repaired)")

    wait_until(is_unmarked, "the marks to go")
    assert page.each("#map .node", "e.getAttribute('transform')") == places
    assert page.errors() == []


def test_a_dead_node_outlasts_a_reload_and_a_restart_of_the_root(network, page):
    root, _, denver, _ = network.nodes
    network.kill(denver)
    page.wait_for(f"{node_at(3)}.down")
    page.wait_for_text("#health", "1 node down, 2 links down")
    [fault] = root.program.ctl("faults")["nodes"]
    assert root.program.daemon.stop() == 0
    page.wait_for("#status.disconnected")
    network.start(root)
    page.visit(PORT, 6)
    page.wait_for_text("#health", "1 node down, 2 links down")
    assert page.ids("#map .node.down") == {denver.id}
    page.find("#faults button").click()
    [state] = page.texts("#state")
    assert state.startswith("down since ") and state.endswith(clock(fault["since_ms"]))
    assert f"Denver, {state}" in page.texts("#labels .name")
    page.find("#ports button").click()
    assert page.texts("#details h2 span") == ["Chicago"]
    assert page.rows()[1][:2] == ["2 (n2p2)", "Denver"] and page.rows()[1][3].startswith("down since ")

    assert root.program.daemon.stop() == 0
    network.start(denver)
    network.start(root)
    page.wait_for(f"{node_at(3)}.up")
    page.wait_for("header.good")
    wait_for_history(page, root.program)
    assert any("Denver" in text and "while the root was down" in text for text in page.texts("#log span"))


def test_nodes_behind_a_cut_are_unreachable_in_every_tab(network, page):
    first = page.driver.current_window_handle
    for _ in range(6):
        page.driver.switch_to.new_window("tab")
        page.visit(PORT, 6)
    network.cut(network.cables[0])
    for tab in sorted(page.driver.window_handles, key=first.__eq__):
        page.driver.switch_to.window(tab)
        page.wait_for_text("#health", "1 link down, 5 nodes unreachable")
        if tab != first:
            page.driver.close()
    page.wait_for("#map .node.unreachable", 5)
    assert page.ids("#map .down:not(#labels *)") == {link_id(network.cables[0])}
    network.mend(network.cables[0])
    page.wait_for("header.good")


@pytest.mark.parametrize("keeps_state", [True, False])
def test_a_restart_of_the_root_paints_nothing_red(home, network, page, keeps_state):
    root = network.nodes[0]
    page.wait_for("header.good")
    page.find(node_at(4)).click()
    page.driver.execute_script(
        "window.red = []; new MutationObserver(() => red.push(...document.querySelectorAll(arguments[0])))"
        ".observe(document.body, {subtree: true, attributes: true})",
        "#map :is(.down, .unreachable, .alarmed), header.bad",
    )
    assert root.program.daemon.stop() == 0
    page.wait_for("#status.disconnected")
    assert page.find("#lost").is_displayed()
    if not keeps_state:
        shutil.rmtree(home.folder / "state")
    network.start(root)
    page.wait_for("header.good #status.live")
    page.wait_for("#map .node.up", 6)
    page.wait_for(f"{node_at(4)}.chosen")
    assert page.driver.execute_script("return red.map(e => e.outerHTML)") == []
    assert not page.find("#lost").is_displayed()


def test_the_page_says_when_the_root_hangs(home, browser):
    process = start_lone_root(home, PORT + 1).daemon.process
    browser.visit(PORT + 1, 0)
    assert browser.find("#empty").is_displayed() and not browser.find("#lost").is_displayed()
    process.send_signal(signal.SIGSTOP)
    try:
        browser.wait_for("#status.disconnected")
        assert browser.find("#lost").is_displayed()
    finally:
        process.send_signal(signal.SIGCONT)
    browser.wait_for("#status.live")


def test_a_hybrid_lab_shows_its_hosts_and_the_names_of_its_switches(home, browser):
    topology = Topology(["New York", "Zürich"], [Link((0, 1))])
    hybrid = make_hybrid(home, topology, "switch", root=[f"--http={PORT + 2}"])
    for node in hybrid.nodes[:2]:
        hybrid.add_host(node)
    hybrid.start()
    hybrid.wait_for_map()
    browser.visit(PORT + 2, 4)
    names = {"New-York", "Zürich", "h1", "h2"}
    wait_until(lambda: set(browser.texts("#labels .name")) == names, "the names")
    browser.search("h2", Keys.ENTER)
    assert browser.texts("#path button") == ["Zürich", "New-York"]


def describe(graph, kind="switch"):
    """With the tree that a search from node 0 finds."""
    ports = {node: itertools.count(1) for node in graph}
    parents = dict(networkx.bfs_predecessors(graph, 0))
    nodes, links = {node: {"id": mac(node + 1), "kind": kind} for node in graph}, []
    nodes[0]["parent"] = None
    for one, other in graph.edges():
        link = {"source": mac(one + 1), "target": mac(other + 1), "delay_us": 1500}
        links.append({**link, "source_port": next(ports[one]), "target_port": next(ports[other])})
        for child, parent, end in (one, other, "source_port"), (other, one, "target_port"):
            if parents.get(child) == parent:
                nodes[child].update(parent=mac(parent + 1), parent_port=links[-1][end], root=mac(1))
    return list(nodes.values()), links


def count_overlaps(boxes):
    return sum(
        a["left"] < b["right"]
        and b["left"] < a["right"]
        and a["top"] < b["bottom"]
        and b["top"] < a["bottom"]
        for a, b in itertools.combinations(boxes, 2)
    )


def test_200_nodes_stay_readable(browser):
    graph = networkx.barabasi_albert_graph(200, 2, seed=1)
    with MockRoot(*describe(graph)) as root:
        browser.visit(root.server_port, 200)
        browser.point_at("h1")
        browser.wait_for(".dim", 0)
        [window], shapes = browser.boxes("#map"), browser.boxes("#map .shape")
        assert all(count_overlaps([window, shape]) and shape["width"] >= 9 for shape in shapes)
        assert count_overlaps(shapes) == count_overlaps(browser.boxes("#labels text")) == 0
        assert len(browser.texts("#labels .tag")) >= 160 and browser.texts("#labels .port") == []
        assert len(browser.ids("#map .tree")) == 199

        browser.point_at(node_at(200))
        browser.wait_for("#map .node:not(.dim)", 1 + graph.degree[199])
        assert "1.5 ms" in browser.texts("#labels .delay")
        browser.search(mac(100))
        wait_until(
            lambda: browser.ids("#map .node:not(.dim)") == {mac(100)}, "the search to beat the pointer"
        )
        browser.press(Keys.ENTER)
        browser.wait_for(f"{node_at(100)}.chosen")
        assert browser.boxes(f"{node_at(100)} .shape")[0]["width"] > 20
        browser.find("#fit").click()
        wait_until(lambda: browser.boxes("#map .shape") == shapes, "the first view to return")
        assert browser.errors() == []


def test_a_search_ranks_exact_matches_first(browser):
    nodes, links = describe(networkx.path_graph(30))
    for number, name in {1: "an3", 2: "n30", 3: "n19", 4: "N3", 10: "Denver", 11: "twin", 12: "twin"}.items():
        nodes[number - 1]["name"] = name
    nodes[4]["addresses"] = ["192.0.2.5"]
    with MockRoot(nodes, links) as root:
        browser.visit(root.server_port, 30)
        for wanted, labels in {
            "denver": ["Denver"],
            "10": ["Denver"],
            "19": ["switch 19", "switch 5", "n19"],
            "n3": ["N3", "n30", "an3"],
            "twin": ["twin 11", "twin 12"],
            mac(25): ["switch 25"],
        }.items():
            browser.search(wanted)
            assert browser.texts("#found") == [f"{len(labels)} found"]
            for label in labels:
                browser.press(Keys.ENTER)
                assert browser.texts("#details h2 span") == [label]


def test_the_keyboard_reaches_a_node_whose_path_is_lit_and_whose_details_keep_still(browser):
    nodes, links = describe(networkx.path_graph(6))
    with MockRoot(nodes, links) as root:
        browser.visit(root.server_port, 6)
        browser.each("#arrange", "e.focus()")
        browser.press(Keys.TAB * 5)
        assert browser.ids(":focus") == {mac(5)}
        [before] = browser.boxes(f"{node_at(5)} .shape")
        browser.press(Keys.ARROW_RIGHT, Keys.ARROW_DOWN)
        wait_until(lambda: browser.boxes(f"{node_at(5)} .shape")[0]["y"] < before["y"] - 50, "the map to pan")
        assert browser.boxes(f"{node_at(5)} .shape")[0]["x"] < before["x"] - 50

        browser.press(Keys.ENTER, Keys.TAB)
        browser.wait_for("#map .link.path", 4)
        assert browser.ids("#map .dim") == set()
        assert browser.texts("#path button") == [f"switch {number}" for number in (4, 3, 2, 1)]
        browser.each("#facts div:first-child dd", "getSelection().selectAllChildren(e)")
        root.change(nodes, [{**link, "delay_us": 7} for link in links])
        browser.wait_for_text("#ports td", "7 µs")
        assert browser.texts("#ports :focus") == ["switch 4"]
        assert browser.driver.execute_script("return String(getSelection())") == "5"
        browser.press(Keys.ESCAPE)
        assert browser.ids(":focus") == {mac(5)} and not browser.find("#details").is_displayed()


def describe_every_mark():
    nodes, links = describe(networkx.star_graph(9))
    gone = {"since_ms": 1000 * int(time.time()), "reason": "It has gone."}
    for link, trait in zip(links, ["wireless", "shared", "tunnel", "drained"]):
        link[trait] = True
    nodes[0]["ports"] = [
        {"number": 10, "name": "eth10", "state": "up", "edge": True},
        {"number": 11, "name": "eth11", "state": "down", "edge": True},
    ]
    nodes[1] = {"id": mac(2), "kind": "switch", "found_by": "lldp"}
    faults = {
        "nodes": [
            {**nodes[8], **gone, "state": "down"},
            {**nodes[9], **gone, "state": "unreachable"},
            {"id": None, "name": "spare", "kind": None, **gone, "state": "missing"},
        ],
        "links": [{**links[7], **gone, "state": "down"}, {**links[8], **gone, "state": "unreachable"}],
        "problems": [{"id": mac(3), "port": 1, "text": "the MTU is too small"}],
    }
    awaited = {"nodes": [nodes[7]], "links": [links[6]]}
    return {"nodes": nodes[:7], "links": links[:6], "faults": faults, "awaited": awaited}


def test_every_mark_has_its_own_look_and_is_in_the_legend(browser):
    look = (
        "[...e.querySelectorAll('path, circle')].map(part => getComputedStyle(part))"
        ".map(style => [style.fill, style.stroke, style.strokeWidth, style.strokeDasharray]).join()"
    )
    with MockRoot(**describe_every_mark()) as root:
        browser.visit(root.server_port, 11)
        for kind in "node", "link", "stub":
            looks = browser.each(f"#legend .{kind}", look)
            assert len(set(looks)) == len(looks)
            marks = [
                set(" ".join(browser.each(f"#{part} .{kind}", "e.classList.value")).split())
                for part in ("map", "legend")
            ]
            assert marks[0] - {"up", "near", "dim"} == marks[1] - {
                "up",
                "repaired",
                "chosen",
                "path",
                "spare",
            }
        assert browser.texts("header.bad #health") == [
            "1 node down, 1 link down, 1 node missing, 1 problem, 1 node unreachable, 1 node awaited"
        ]
        assert "switch 3 port 1: the MTU is too small" in browser.texts("#faults li")
        browser.search("spare", Keys.ENTER)
        assert browser.texts("#state")[0].startswith("missing since ")
        assert browser.errors() == []


def test_a_phone_shows_the_ports_of_the_chosen_node(browser):
    with MockRoot(**describe_every_mark()) as root, contextlib.ExitStack() as cleanup:
        cleanup.callback(browser.resize, 1400, 860)
        browser.resize(390, 700)
        browser.visit(root.server_port, 11)
        browser.find(node_at(1)).click()
        [table], rows = browser.boxes("#ports"), browser.boxes("#ports tbody tr")
        assert 0 <= table["left"] and table["right"] <= 390 and rows[3]["bottom"] <= 700
        assert browser.each("html", "[e.scrollWidth, e.scrollHeight]") == [[390, 700]]
        assert browser.boxes("#map")[0]["height"] > 250


def test_odd_graphs_are_drawn_and_what_the_root_forgets_goes(browser):
    graph = networkx.MultiGraph([(0, 1), (0, 1), (1, 1), (1, 2)])
    graph.add_node(3)
    nodes, links = describe(graph, "constructor")
    with MockRoot(nodes, links) as root:
        browser.visit(root.server_port, 4)
        browser.stop_clock()
        assert browser.texts("#kinds li") == ["other4"]
        assert len(set(browser.each("#map .line", "e.getAttribute('d')"))) == 4
        assert min(browser.each("#map .line", "e.getTotalLength()")) > 50
        newcomer = {"id": "00:01:" + mac(9), "kind": "host"}
        root.change([*nodes[:2], newcomer], links[:3])
        browser.wait_for("#map .node", 3)
        assert browser.ids("#map .node.repaired") == {newcomer["id"]}
        assert count_overlaps(browser.boxes("#map .shape")) == 0
        assert len(browser.ids("#map .link")) == 3
        assert browser.errors() == []
