"""The tutorial's commands print what it says, and the manual's links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest

from knit.lab.namespace import run
from knit.lab.switch import find_program

pytestmark = [pytest.mark.core, pytest.mark.service]

CHECKOUT = Path(__file__).resolve().parents[2]
PAGES = [CHECKOUT / "README.md", *sorted((CHECKOUT / "docs").rglob("*.md"))]
FENCE = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)
END_OF_STEP = "-- end of step --"


def prose(page):
    return FENCE.sub("", page.read_text())


def anchors(page):
    """As GitHub makes them. A repeated heading gets a number."""
    found = []
    for heading in re.findall(r"^#+ (.*)", prose(page), re.MULTILINE):
        anchor = re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")
        found.append(anchor if anchor not in found else f"{anchor}-{found.count(anchor)}")
    return found


def links(page):
    """Those within the checkout, as the link's text, its file and its anchor."""
    for link in re.findall(r"\]\(([^)\s]+)\)", prose(page)):
        if not re.match(r"https?:", link):
            path, _, anchor = link.partition("#")
            yield link, (page.parent / path).resolve() if path else page, anchor


def broken_links(page):
    return [
        link
        for link, target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]


def test_every_link_leads_somewhere():
    assert {page.name: broken for page in PAGES if (broken := broken_links(page))} == {}


def test_a_missing_page_or_heading_is_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# A `title`\n[a](#a-title) [b](page.md#other) [c\nd](gone.md)\n```sh\n# other\n```\n")
    assert broken_links(page) == ["page.md#other", "gone.md"]


def test_the_index_lists_every_page():
    index = CHECKOUT / "docs/README.md"
    assert set(index.parent.glob("*.md")) - {target for _, target, _ in links(index)} == {index}


def test_the_files_that_pages_name_exist():
    path = re.compile(r"`((?:dataplane|agents|ebpf|include|scripts|tests|docs)/[\w./-]+)`")
    assert [
        name for page in PAGES for name in path.findall(prose(page)) if not (CHECKOUT / name).exists()
    ] == []


def tutorial_steps():
    """Each block of commands, with the output shown for it. The first section only builds."""
    steps = []
    for language, text in FENCE.findall((CHECKOUT / "docs/tutorial.md").read_text().partition("\n## 2.")[2]):
        if language == "sh":
            steps.append([text, ""])
        else:
            steps[-1][1] = text
    return steps


def test_the_tutorial_prints_what_it_shows():
    steps = tutorial_steps()
    script = f"""
        mount -t tmpfs none /run; ip link set lo up; cd {shlex.quote(str(CHECKOUT))}
        PATH={shlex.quote(str(Path(find_program("knitd")).parent))}:$PATH
        set -e
    """
    script += "".join(f"{commands}echo {END_OF_STEP}\n" for commands, _ in steps)
    script += "jobs -p; ip netns list"
    # Whatever a failed step leaves running ends with the PID namespace.
    apart = ["unshare", "--net", "--pid", "--mount-proc", "--kill-child"]
    *outputs, left_over = run([*apart, "bash", "-c", script]).split(END_OF_STEP + "\n")
    assert len(outputs) == len(steps) > 5 and left_over == ""
    for (commands, shown), output in zip(steps, outputs):
        lines = [".*".join(map(re.escape, line.split("..."))) for line in shown.splitlines()]
        assert re.search("(?:\n.*)*?\n".join(f"^{line}$" for line in lines), output, re.MULTILINE), commands
