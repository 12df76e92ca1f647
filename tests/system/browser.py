"""Headless Chromium on the topology page, and a mock root for networks that would be dear to build."""

import contextlib
import itertools
import json
import threading

# Importing os-ken leaves eventlet's copy of this module in the attribute http.server, and that copy hangs.
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from selenium import webdriver
from selenium.webdriver import ActionChains
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.common.by import By

from knit.lab import wait_until

PAGE = Path(__file__).resolve().parents[2] / "agents" / "root" / "page"
D3 = Path("/usr/share/javascript/d3/d3.min.js")


@contextlib.contextmanager
def open_browser(lab):
    """The browser lives in the lab's core, and so does the calling thread meanwhile."""
    options = webdriver.ChromeOptions()
    # Chromium's sandbox does not start as root.
    for flag in "headless", "no-sandbox", "disable-gpu", "disable-dev-shm-usage", "no-proxy-server":
        options.add_argument(f"--{flag}")
    options.add_argument(f"--user-data-dir={lab.folder}/chromium")
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    options.ignore_local_proxy_environment_variables()
    with lab.core.entered(), webdriver.Chrome(service=Service("chromedriver"), options=options) as driver:
        browser = Browser(driver)
        browser.resize(1400, 860)
        yield browser


class Browser:
    def __init__(self, driver):
        self.driver = driver

    def resize(self, width, height):
        metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)

    def prefer(self, scheme):
        features = [{"name": "prefers-color-scheme", "value": scheme}]
        self.driver.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": features})

    def visit(self, port, n_nodes):
        self.driver.get("about:blank")
        self.errors()
        self.driver.get(f"http://127.0.0.1:{port}/")
        self.wait_for("#status.live")
        self.wait_for("#map .node", n_nodes)

    def errors(self):
        """What the console has reported since the last call."""
        return [entry["message"] for entry in self.driver.get_log("browser")]

    def each(self, selector, expression):
        """The expression's value for each element `e`, all at one instant."""
        script = f"return [...document.querySelectorAll(arguments[0])].map(e => {expression})"
        return self.driver.execute_script(script, selector)

    def texts(self, selector):
        """Without the marks that isolate a name's direction."""
        return self.each(selector, r"e.textContent.replace(/[\u2068\u2069]/g, '')")

    def ids(self, selector):
        return set(self.each(selector, "e.dataset.id"))

    def boxes(self, selector):
        return self.each(selector, "e.getBoundingClientRect().toJSON()")

    def wait_for(self, selector, count=1):
        wait_until(lambda: len(self.each(selector, "0")) == count, f"{count} of {selector}")

    def wait_for_text(self, selector, text):
        wait_until(lambda: text in self.texts(selector), f"'{text}' in {selector}")

    def find(self, selector):
        return self.driver.find_element(By.CSS_SELECTOR, selector)

    def press(self, *keys):
        ActionChains(self.driver, duration=0).send_keys(*keys).perform()

    def point_at(self, selector):
        ActionChains(self.driver, duration=0).move_to_element(self.find(selector)).perform()

    def search(self, *keys):
        """Leaves the pointer where it is."""
        self.each("#find", "[e.focus(), e.select()]")
        self.press(*keys)

    def rows(self):
        """The cells of the table of ports."""
        cells = self.texts("#ports td")
        return [cells[start : start + 4] for start in range(0, len(cells), 4)]

    def stop_clock(self):
        """Marks then stay until the clock is advanced, however slow the machine."""
        self.driver.execute_script("window.testTime = Date.now(); Date.now = () => testTime")

    def advance_clock(self, seconds):
        self.driver.execute_script("testTime += arguments[0] * 1000", seconds)


class MockRoot(ThreadingHTTPServer):
    """Serves the page's source files without a security policy, and any topology."""

    def __init__(self, nodes, links, **more):
        super().__init__(("127.0.0.1", 0), _MockHandler)
        self.revisions = itertools.count()
        self.change(nodes, links, **more)
        threading.Thread(target=self.serve_forever, args=[0.02]).start()

    def change(self, nodes, links, faults=(), awaited=(), history=()):
        self.network = {
            "revision": next(self.revisions),
            "topology": {"nodes": nodes, "links": links},
            "faults": {"nodes": [], "links": [], "problems": [], **dict(faults)},
            "awaited": {"nodes": [], "links": [], **dict(awaited)},
            "history": history,
        }

    def server_close(self):
        self.shutdown()
        super().server_close()


class _MockHandler(SimpleHTTPRequestHandler):
    def translate_path(self, path):
        return str({"/": PAGE / "index.html", "/d3.js": D3}.get(path, PAGE / Path(path).name))

    def log_message(self, *_):
        """Keeps the tests' output clean."""

    def do_GET(self):
        network = self.server.network
        replies = {"/network.json": network, "/revision.json": {"revision": network["revision"]}}
        with contextlib.suppress(ConnectionError):
            if self.path in replies:
                self.send_response(200)
                self.end_headers()
                self.wfile.write(json.dumps(replies[self.path]).encode())
            else:
                super().do_GET()
