"""What `meson install` gives, used from another folder and at a place that the build did not know of."""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from test_demos import LAST_WORDS

from knit.home import CHECKOUT, VERSION
from knit.lab import find_program
from knit.lab.namespace import run

DAEMONS = ["knitd", "knit-agent", "knit-root"]
PROGRAMS = [*DAEMONS, "knit-bench", "knitctl", "knit-demo", "knit-lab", "knit-plan"]
# systemd's rating, from 0 for a service that can do nothing to 100.
MOST_EXPOSURE = {"knitd": 45, "knit-agent": 32, "knit-root": 32}

pytestmark = pytest.mark.service


class Installation:
    def __init__(self, folder):
        build = Path(find_program("knitd")).parent
        options = json.loads((build / "meson-info/intro-buildoptions.json").read_text())
        [prefix] = (option["value"] for option in options if option["name"] == "prefix")
        self.root, self.elsewhere = folder / "a root", folder / "elsewhere"
        self.elsewhere.mkdir()
        run(["meson", "install", "-C", str(build), "--no-rebuild", "--destdir", str(self.root)])
        self.prefix = self.root / prefix.lstrip("/")
        self.data = self.prefix / "share/knit"

    def program(self, name):
        [path] = self.prefix.glob(f"*bin/{name}")
        return path

    def command(self, *words):
        """With nothing in its environment that leads to a build, a checkout or the prefix."""
        bare = ["env", "-i", f"--chdir={self.elsewhere}", "PATH=/usr/sbin:/usr/bin:/sbin:/bin"]
        return [*bare, *map(str, words)]

    def run(self, name, *words, stdin=""):
        return run(self.command(self.program(name), *words), stdin)

    def page(self, name):
        [path] = self.prefix.glob(f"share/man/man?/{name}.?")
        argv = self.command("MANWIDTH=80", "LC_ALL=C.UTF-8", "man", "--warnings=w", "--local-file", path)
        shown = subprocess.run(argv, capture_output=True, text=True)
        assert (shown.returncode, shown.stderr) == (0, "")
        return shown.stdout


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    return Installation(tmp_path_factory.mktemp("install"))


def assert_page_has(page, help_text):
    def squeezed(text):
        return "".join(text.split()).lower()

    for line in help_text.splitlines():
        assert squeezed(re.sub("^[Uu]sage:|:$", "", line)) in squeezed(page)


def test_these_programs_are_all_and_nothing_lies_outside_the_prefix(installed):
    assert sorted(path.name for path in installed.prefix.glob("*bin/*")) == sorted(PROGRAMS)
    files = [path for path in installed.root.rglob("*") if not path.is_dir()]
    assert all(path.resolve(strict=True).is_relative_to(installed.prefix) for path in files)
    assert not [path for path in files if path.suffix == ".pyc"]


@pytest.mark.parametrize("name", PROGRAMS)
def test_version(installed, name):
    assert installed.run(name, "--version") == f"{name} {VERSION}\n"


def test_debian_has_the_same_version():
    assert re.match(r"knit \((.*?)\)", (CHECKOUT / "debian/changelog").read_text())[1] == VERSION


@pytest.mark.parametrize("name", PROGRAMS)
def test_a_man_page_has_all_of_the_help(installed, name):
    page = installed.page(name)
    assert_page_has(page, installed.run(name, "--help"))
    assert f"Knit {VERSION}" in page
    for path in re.findall(r"/\S*/share/\S+", page):
        assert (installed.root / path.lstrip("/")).exists()


def test_man_pages_have_the_help_of_each_command(installed):
    page, overview = installed.page("knitctl"), installed.run("knitctl", "--help")
    names = re.findall(r"(?m)^  (?!help |knitctl )([a-z]\S*)", overview)
    assert "add-flow" in names
    for name in names:
        assert_page_has(page, installed.run("knitctl", "help", name))
    for name in "control-traffic", "place":
        assert_page_has(installed.page("knit-plan"), installed.run("knit-plan", name, "--help"))


@pytest.mark.parametrize("name", DAEMONS)
def test_an_example_configuration_is_right_as_it_is_and_with_every_line_used(installed, name, pki, tmp_path):
    example = installed.data / f"config/{name}.conf"
    installed.run(name, "--config", example, "--check-config")
    for stem in "switch", "root":
        for suffix in ".key", ".pem":
            shutil.copy(pki / f"switch{suffix}", tmp_path / f"{stem}{suffix}")
    shutil.copy(pki / "authority.pem", tmp_path)
    (tmp_path / "devices.csv").write_text("Denver\n")
    (tmp_path / "network.key").write_text(os.urandom(32).hex())
    text, n_lines = re.subn(r"(?m)^#(?=\w)", "", example.read_text().replace("/etc/knit", str(tmp_path)))
    assert n_lines > 5
    (tmp_path / "all.conf").write_text(text.replace("protocols = hddp", "protocols = etdp,hddp"))
    installed.run(name, "--config", tmp_path / "all.conf", "--check-config")


@pytest.mark.parametrize("name", DAEMONS)
def test_a_unit_is_sound_and_confined(installed, name, tmp_path):
    unit = (installed.prefix / f"lib/systemd/system/{name}.service").read_text()
    usual = "/" + str(installed.program(name).relative_to(installed.root))
    [check] = re.findall(rf"(?m)^ExecReload={usual} (.* --check-config)$", unit)
    assert f"\nExecStart={usual} {check.removesuffix(' --check-config')}\n" in unit
    words = [word.replace("/etc/knit", f"{installed.data}/config") for word in check.split()]
    installed.run(name, *(word.replace("/var/lib/knit", str(tmp_path)) for word in words))

    moved = tmp_path / f"{name}.service"
    moved.write_text(unit.replace(usual, f'"{installed.program(name)}"'))
    argv = installed.command(f"MANPATH={installed.prefix}/share/man", "systemd-analyze", "verify", moved)
    verdict = subprocess.run(argv, capture_output=True, text=True)
    assert verdict.returncode == 0 and name not in verdict.stderr, verdict.stderr
    run(["systemd-analyze", "security", "--offline=true", f"--threshold={MOST_EXPOSURE[name]}", str(moved)])


def test_the_demonstration(installed):
    assert installed.run("knit-demo", "--bfd-interval=2000").endswith("Cleaned up.\n")


def test_the_lab_runs_the_installed_programs_on_a_file_of_the_user(installed):
    shutil.copy(installed.data / "examples/backbone.gml", installed.elsewhere / "mine.gml")
    programs = (
        "run 1 sh -c 'for p in $(ip netns pids $(ip netns identify)); do readlink /proc/$p/exe; done; true'"
    )
    shown = installed.run("knit-lab", "mine.gml", "--agents=2", "--bfd-interval=2000", stdin=f"{programs}\n")
    assert re.search(r"\b(\d+) of \1 nodes are on the map", shown)
    assert str(installed.program("knitd")) in shown


@pytest.mark.parametrize("name", LAST_WORDS)
def test_the_labs_demonstrations_find_their_examples(installed, name):
    assert LAST_WORDS[name] in installed.run("knit-lab", "--demo", name)


def test_the_planner_reads_and_writes_in_the_users_folder(installed):
    shutil.copy(installed.data / "examples/chains.csv", installed.elsewhere / "mine.csv")
    words = "place", installed.data / "examples/backbone.gml", "--chains", "mine.csv"
    (installed.elsewhere / "placed.json").write_text(
        installed.run("knit-plan", *words, "--json", "--plot=a.svg")
    )
    assert "order, capacity and delay hold" in installed.run("knit-plan", *words, "--check", "placed.json")
    assert "<svg" in (installed.elsewhere / "a.svg").read_text()


def test_a_missing_library_is_named_in_one_line(installed):
    argv = installed.command("/usr/bin/python3", "-BS", installed.program("knit-plan"), "--help")
    done = subprocess.run(argv, capture_output=True, text=True)
    assert done.returncode == 1
    assert done.stderr == "knit-plan: Python has no module networkx; install python3-networkx\n"


def test_every_module_imports_without_those_that_are_left_out(installed):
    [package] = installed.prefix.glob("lib/*/*/knit")
    paths = (path.relative_to(package.parent).with_suffix("") for path in package.rglob("*.py"))
    names = [".".join(path.parts).removesuffix(".__init__") for path in paths]
    assert "knit.apps.hydra" in names
    script = f"import {', '.join(names)}; print(knit.__file__)"
    shown = run(installed.command(f"PYTHONPATH={package.parent}", "/usr/bin/python3", "-B", "-c", script))
    assert shown == f"{package}/__init__.py\n"


def test_mininet_finds_the_switch(installed, lab):
    """Mininet changes the machine's limits and kills by name, so it gets its own /proc and /tmp."""
    prepare = """
        mount --bind "$0" /mnt && mount -t tmpfs none /tmp && mount --bind -o ro /proc/sys /proc/sys &&
        cd /tmp && OVS_RUNDIR=/tmp exec "$@" 2>&1
    """
    isolated = (
        "unshare",
        "--mount",
        "--pid",
        "--kill-child",
        "--mount-proc",
        "sh",
        "-c",
        prepare,
        installed.prefix,
    )
    mn = "mn", "--custom=/mnt/share/knit/mininet_switch.py", "--switch=knit", "--controller=none"
    assert "Results: 0% dropped" in lab.core.run(*installed.command(*isolated, *mn, "--test=pingall"))


def test_wireshark_loads_both_dissectors(installed, tmp_path):
    plugins = tmp_path / ".local/lib/wireshark/plugins"
    plugins.mkdir(parents=True)
    (plugins / "knit").symlink_to(installed.data / "wireshark")
    listed = run(installed.command(f"HOME={tmp_path}", "tshark", "-G", "protocols"))
    assert "\tetdp\n" in listed and "\thddp\n" in listed
