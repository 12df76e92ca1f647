"""For the build: writes a man page from a template and from what the program's --help prints.

In a template, @HELP@ stands for that help, @COMMANDS@ for the help of each command that it lists, and @NAME@
for a value given with --set. A line `.so FILE` brings in a file that lies beside the template.
"""

from __future__ import annotations

import argparse
import contextlib
import io
import os
import re
import runpy
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from unittest.mock import MagicMock

Ask = Callable[[list[str]], str]
ARGUMENTS = r"(?: (?:[^\sa-z]\S*|\S*\|\S*))*"  # words that no description starts with


def ask_program(path: str) -> Ask:
    return lambda words: subprocess.run([path, *words], check=True, stdout=subprocess.PIPE, text=True).stdout


def ask_module(module: str) -> Ask:
    """Works without NetworkX, which a build does not otherwise need."""

    def ask(words: list[str]) -> str:
        sys.argv[1:] = words
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            try:
                runpy.run_module(module, run_name="__main__")
            except SystemExit as end:
                if end.code:
                    raise
        return printed.getvalue()

    sys.modules["networkx"] = MagicMock()
    os.environ["COLUMNS"] = "10000"  # so that argparse wraps nothing
    return ask


def escape(text: str) -> str:
    for plain, special in ("\\", r"\e"), ("-", r"\-"), ("'", r"\(aq"), ('"', r"\(dq"), ("^", r"\(ha"):
        text = text.replace(plain, special)
    return r"\&" + text if text.startswith(".") else text


def breakable(text: str) -> str:
    """A long list of choices may be broken after any comma."""
    return re.sub(r",(?=\S)", r",\\:", escape(text))


def render_table(lines: list[str]) -> Iterator[str]:
    """A row is a term and its meaning. That follows two spaces, or one after a long term, or is below."""
    for line in lines:
        text = line.strip()
        if line.startswith(" " * 8):
            yield breakable(text)
            continue
        row = re.fullmatch(r"(.*?) {2,}(.*)", text) or re.fullmatch(rf"(\S+{ARGUMENTS}) ?(.*)", text)
        assert row
        yield from (".TP", rf"\fB{breakable(row[1])}\fR", *([breakable(row[2])] if row[2] else []))


def blocks_of(text: str) -> Iterator[list[str]]:
    """Runs of lines that are all indented or all not. A heading, which ends in a colon, stands alone."""
    for found in re.finditer(r"(?:^ .*\n)+|^\S.*:\n|(?:^\S.*[^:\n]\n)+", text + "\n", re.MULTILINE):
        yield found[0].splitlines()


def render_body(text: str, program: str, heading: str) -> Iterator[str]:
    """`heading` formats a title."""
    is_table = False
    for lines in blocks_of(text):
        if not lines[0].startswith(" "):
            is_table = lines[0].endswith(":") and lines[0] != "Examples:"
            if lines[0].endswith(":"):
                yield heading.format(escape(lines[0][:-1].upper()))
            else:
                yield from (".PP", *map(escape, lines))
        elif is_table and not lines[0].startswith(f"  {program} "):
            yield from render_table(lines)
        else:
            yield ".PP"
            for line in lines:
                yield from (".RS 4", rf"\fB{breakable(line.strip())}\fR", ".RE")


def split_usage(text: str) -> tuple[str, str]:
    usage, _, rest = text.partition("\n")
    return breakable(usage.partition(": ")[2].strip()), rest


def render_help(text: str, program: str) -> Iterator[str]:
    usage, rest = split_usage(text)
    yield from (".SH SYNOPSIS", usage, ".SH DESCRIPTION")
    yield from render_body(rest, program, '.SH "{}"')


def render_commands(ask: Ask, program: str) -> Iterator[str]:
    """knitctl lists its commands under a heading, and argparse by a deeper indent."""
    overview = ask(["--help"])
    if listed := re.search(r"^Commands:\n((?: .*\n)+)", overview, re.MULTILINE):
        questions = [["help", name] for name in re.findall(r"^  (?!help )(\S+)", listed[1], re.MULTILINE)]
    else:
        questions = [[name, "--help"] for name in re.findall(r"^    (\S+)", overview, re.MULTILINE)]
    for words in questions:
        usage, rest = split_usage(ask(words))
        yield from (f'.SS "{escape(words[words[0] == "help"])}"', usage)
        yield from render_body(rest.lstrip(" "), program, ".PP\n{}")


def render_page(template: Path, ask: Ask, settings: list[str]) -> str:
    program, section, _ = template.name.split(".")
    values = {name: escape(value) for name, _, value in (each.partition("=") for each in settings)}
    values["PROGRAM"] = escape(program)
    values["HELP"] = "\n".join(render_help(ask(["--help"]), program))
    values["COMMANDS"] = "\n".join(render_commands(ask, program))
    page = f'.TH {program.upper()} {section} "" "Knit @VERSION@" "Knit manual"\n.nh\n.ad l\n'
    for line in template.read_text().splitlines(keepends=True):
        page += template.with_name(line.split()[1]).read_text() if line.startswith(".so ") else line
    return re.sub(r"@([A-Z]+)@", lambda name: values[name[1]], page)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("template", type=Path, help="named PROGRAM.SECTION.in")
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE")
    parser.add_argument("--output", type=Path, required=True)
    parser.add_argument("--depfile", type=Path, required=True, help="gets the page's sources, for Ninja")
    subject = parser.add_mutually_exclusive_group(required=True)
    subject.add_argument("--program", type=ask_program, dest="ask")
    subject.add_argument("--module", type=ask_module, dest="ask")
    arguments = parser.parse_args()
    arguments.output.write_text(render_page(arguments.template, arguments.ask, arguments.set))
    sources = (str(path).replace(" ", r"\ ") for path in Path(__file__).parent.rglob("*.py"))
    arguments.depfile.write_text(f"{arguments.output}: {' '.join(sources)}\n")


if __name__ == "__main__":
    main()
