"""CSV files as spreadsheets save them. Every complaint names its file, line and column."""

from __future__ import annotations

import csv
import dataclasses
import difflib
import io
import ipaddress
import re
from collections.abc import Callable, Iterator, Sequence
from ipaddress import IPv4Address, IPv4Network
from pathlib import Path
from typing import TypeVar

from knit.paths import Place
from knit.text_file import InputError, printable, read_text

DELIMITERS = ",;\t|"
REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks", "description")
MAX_ROWS, MAX_TITLE_ROWS, MAX_TITLE_CELLS = 10_000, 50, 2
MAX_PORT, MAX_AS = 0xFFFFFF00, 0xFFFFFFFF
EVERYWHERE = IPv4Network("0.0.0.0/0")

Value = TypeVar("Value")
Record = tuple[int, list[str]]  # the line that it starts on, and its cells


@dataclasses.dataclass(frozen=True)
class Row:
    path: Path
    line: int
    cells: dict[str, str]

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}: {cause}")

    def get(self, column: str, parse: Callable[[str], Value]) -> Value:
        """`parse` raises ValueError with the end of a sentence about the cell."""
        if not (cell := self.cells.get(column)):
            raise self.error(f"'{column}' is empty")
        try:
            return parse(cell)
        except ValueError as error:
            raise self.error(f"'{column}' is {cell[:80]!r}, which {error}") from error

    def optional(self, column: str, parse: Callable[[str], Value]) -> Value | None:
        return (
            self.get(column, parse) if self.cells.get(column, "").casefold() not in ("", "*", "any") else None
        )


def _records(text: str, delimiter: str) -> Iterator[Record]:
    """Without blank rows and comments. A csv.Error gains the line as its second argument."""
    lines = ("\n" if line.startswith("# ") else line for line in io.StringIO(text))
    reader, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True), 1
    try:
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            if any(cells) and not cells[0].startswith("# "):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise csv.Error(str(error), line) from error


def _headings(cells: list[str]) -> list[str]:
    return [re.sub(r"[\s_-]+", " ", cell.casefold()) for cell in cells]


def _find_headings(text: str, known: Sequence[str]) -> tuple[str, int]:
    """The delimiter and the line that give the most known headings; the line is 0 if none does."""
    best = 0, DELIMITERS[0], 0
    for delimiter in DELIMITERS:
        try:
            for _, (line, cells) in zip(range(MAX_TITLE_ROWS), _records(text, delimiter)):
                if (score := len(set(_headings(cells)) & set(known))) > best[0]:
                    best = score, delimiter, line
        except csv.Error:
            continue
    return best[1:]


def _check_headings(row: Row, headings: list[str], required: Sequence[str], known: Sequence[str]) -> None:
    for heading in filter(None, headings):
        if heading not in known and heading not in REMARKS:
            near = difflib.get_close_matches(heading, known, 1)
            advice = f"did you mean '{near[0]}'?" if near else f"the columns are {', '.join(known)} and note"
            raise row.error(f"there is no column {heading[:80]!r}; {advice}")
        if headings.count(heading) > 1 and heading in known:
            raise row.error(f"the column '{heading}' comes twice")
    if missing := [name for name in required if name not in headings]:
        raise row.error(f"the column '{missing[0]}' is missing")


def read_sheet(path: Path, required: Sequence[str], optional: Sequence[str] = ()) -> list[Row]:
    text, known = read_text(path), [*required, *optional]
    delimiter, heading_line = _find_headings(text, known)
    if not heading_line:
        raise InputError(f"{path}, line 1: there are no headings; start with {','.join(required)}")
    rows: list[Row] = []
    headings: list[str] = []
    try:
        for line, cells in _records(text, delimiter):
            row = Row(path, line, dict(zip(headings, cells)))
            if line == heading_line:
                headings = _headings(cells)
                _check_headings(row, headings, required, known)
            elif line < heading_line:
                if sum(map(bool, cells)) > MAX_TITLE_CELLS:
                    raise row.error(f"this row comes before the headings, which are on line {heading_line}")
            elif stray := [
                cell for at, cell in enumerate(cells) if cell and not "".join(headings[at : at + 1])
            ]:
                raise row.error(f"{stray[0][:80]!r} is under no heading")
            elif len(rows) == MAX_ROWS:
                raise row.error(f"there are more than {MAX_ROWS} rows")
            elif any(row.cells.get(name) for name in known) and _headings(cells) != headings:
                rows.append(row)
    except csv.Error as error:
        raise Row(path, error.args[1], {}).error(f"a quoted cell is broken: {error.args[0]}") from error
    return rows


def check_unique(rows: Sequence[Row], column: str) -> None:
    lines: dict[str, int] = {}
    for row in rows:
        value = row.get(column, name)
        if (first := lines.setdefault(value.casefold(), row.line)) != row.line:
            raise row.error(f"the {column} {value!r} is on line {first} too")


def name(text: str) -> str:
    return printable(" ".join(text.split()))


def whole(least: int, most: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        found = re.fullmatch(r"([0-9]{1,20})([.,]00?)?", text)
        if not found or not least <= int(found[1]) <= most:
            raise ValueError(f"is not a whole number from {least} to {most}")
        return int(found[1])

    return parse


def amount(text: str) -> float:
    """With a decimal point or comma. '1,000' could be either of two numbers."""
    if not re.fullmatch(r"[0-9]{1,12}([.,][0-9]{1,12})?", text) or re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
        raise ValueError("is not a plain number such as 1000 or 2.5")
    return float(text.replace(",", "."))


def one_of(*words: str) -> Callable[[str], str]:
    def parse(text: str) -> str:
        if text.casefold() not in words:
            raise ValueError(f"is not one of {', '.join(words)}")
        return text.casefold()

    return parse


def as_number(text: str) -> int:
    return whole(1, MAX_AS)(re.sub(r"(?i)^as\s*", "", text))


def datapath_id(text: str) -> int:
    """Decimal, unless it has 0x or the 16 digits that knitctl shows."""
    if re.fullmatch(r"(?i)0x[0-9a-f]{1,16}|[0-9a-f]{16}|([0-9a-f]{2}:){7}[0-9a-f]{2}", text):
        return int(text.replace(":", ""), 16)
    try:
        return whole(0, 10**15 - 1)(text)
    except ValueError:
        raise ValueError("is not a datapath ID such as 10, 0xa or 000000000000000a") from None


def place(row: Row, switch_column: str = "switch", port_column: str = "port") -> Place:
    return Place(row.get(switch_column, datapath_id), row.get(port_column, whole(1, MAX_PORT)))


def address(text: str) -> IPv4Address:
    try:
        return IPv4Address(text)
    except ValueError:
        raise ValueError("is not an IPv4 address") from None


def prefix(text: str) -> IPv4Network:
    try:
        interface = ipaddress.IPv4Interface(text)
    except ValueError:
        raise ValueError("is not an IPv4 prefix such as 192.0.2.0/24") from None
    if interface.ip != interface.network.network_address:
        raise ValueError(f"has bits set beyond its length; did you mean {interface.network}?")
    return interface.network


def list_of(parse: Callable[[str], Value]) -> Callable[[str], list[Value]]:
    """Parted by spaces or arrows, or by commas or semicolons with a space or a letter after them."""

    def parse_all(text: str) -> list[Value]:
        items = list(filter(None, re.split(r"[,;]?\s+|-?>|;|,(?=\D)", text)))
        try:
            return [parse(item) for item in items or [text]]
        except ValueError as error:
            raise ValueError(f"has an item that {error}") from None

    return parse_all
