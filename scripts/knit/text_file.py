"""Reads text files however an editor or a spreadsheet has saved them."""

from __future__ import annotations

import codecs
import re
from pathlib import Path

from knit.errors import LabError

MAX_FILE_SIZE = 64 << 20
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


class InputError(LabError):
    """What a user gave cannot be used. The text says where and why."""


def decode(raw: bytes, legacy_encoding: str) -> str:
    """Lines end in a plain newline afterwards. Raises UnicodeError or LookupError."""
    return re.sub(r"\r\n?", "\n", _decode(raw, legacy_encoding))


def _decode(raw: bytes, legacy_encoding: str) -> str:
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if raw.startswith(mark):
            return raw.decode(encoding)
    if 0 in raw[:2]:
        return raw.decode("utf-16-be" if raw[0] == 0 else "utf-16-le")
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w-]+)""", raw)
    try:
        return raw.decode(declared[1].decode() if declared else "utf-8")
    except UnicodeDecodeError:
        if raw.lstrip().startswith(b"<"):
            raise
        return raw.decode(legacy_encoding)


def read_bytes(path: Path) -> bytes:
    """Raises OSError too."""
    with path.open("rb") as file:
        raw = file.read(MAX_FILE_SIZE + 1)
    if len(raw) > MAX_FILE_SIZE:
        raise InputError(f"{path} is longer than {MAX_FILE_SIZE} bytes; check that it is the right file")
    return raw


def read_text(path: Path) -> str:
    try:
        text = decode(read_bytes(path), "cp1252")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except (UnicodeError, LookupError) as error:
        raise InputError(f"{path} is not text, or is cut short; save it as UTF-8") from error
    if "\0" in text:
        raise InputError(f"{path} is not text; save it as UTF-8")
    return text


def printable(text: str) -> str:
    return "".join(character if character.isprintable() else "?" for character in text)
