"""The keys with which HDDP's frames are signed. The first signs, and all verify."""

from __future__ import annotations

import hmac
from collections.abc import Sequence
from pathlib import Path

from knit.apps import hddp_frame
from knit.apps.hddp_frame import DIGEST_SIZE, Frame
from knit.text_file import InputError, read_text

MAX_KEYS, MIN_SECRET_SIZE = 4, 16


def read_keys(paths: Sequence[Path]) -> list[bytes]:
    """As the daemons read them. Raises InputError."""
    if len(paths) > MAX_KEYS:
        raise InputError(f"there are too many keys; give at most {MAX_KEYS}")
    keys = [read_text(path).encode().lstrip(b" \t\n").rstrip() for path in paths]
    for path, key in zip(paths, keys):
        if len(key) < MIN_SECRET_SIZE:
            raise InputError(
                f"the key in {path} has fewer than {MIN_SECRET_SIZE} characters;"
                " make one with openssl rand -hex 32"
            )
    return keys


def _digest(key: bytes, data: bytes) -> bytes:
    return hmac.digest(key, data, "sha256")[:DIGEST_SIZE]


def sign(key: bytes, frame: Frame, asked_at_ms: int) -> bytes:
    """Encodes a frame that has a trailer."""
    signed = hddp_frame.encode(frame, asked_at_ms)[:-DIGEST_SIZE]
    return signed + _digest(key, signed)


def is_authentic(keys: Sequence[bytes], frame: Frame, data: bytes) -> bool:
    """`frame` was decoded from `data`."""
    if not (at := frame.digest_offset):
        return False
    return any(hmac.compare_digest(_digest(key, data[:at]), data[at : at + DIGEST_SIZE]) for key in keys)
