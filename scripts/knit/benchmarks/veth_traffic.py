"""The far ends of veths: XDP programs that drop or return every frame, and a socket that floods."""

from __future__ import annotations

import contextlib
import ctypes
import json
import os
import socket
import struct
from collections.abc import Callable, Iterator

from knit.lab import LabError, Namespace

PROGRAM_TYPE_XDP, ATTACH_TYPE_XDP = 6, 37
XDP_DROP, XDP_TX = 1, 3
LOAD_WORD, LOAD_HALF, STORE_HALF, COPY, SET, ADD, SKIP_IF_ABOVE, EXIT = (
    0x61,
    0x69,
    0x6B,
    0xBF,
    0xB7,
    0x07,
    0x2D,
    0x95,
)
INSTRUCTION = struct.Struct("<BBhi")


def instruction(code: int, to: int = 0, source: int = 0, offset: int = 0, number: int = 0) -> bytes:
    return INSTRUCTION.pack(code, source << 4 | to, offset, number)


def _reflector() -> bytes:
    """Swaps the MAC addresses of the frame between r2 and r3, and sends it back."""
    swap = [
        instruction(*step)
        for at in (0, 2, 4)
        for step in [
            (LOAD_HALF, 4, 2, at),
            (LOAD_HALF, 5, 2, at + 6),
            (STORE_HALF, 2, 5, at),
            (STORE_HALF, 2, 4, at + 6),
        ]
    ]
    bounds = [
        (LOAD_WORD, 2, 1, 0),
        (LOAD_WORD, 3, 1, 4),
        (COPY, 4, 2),
        (ADD, 4, 0, 0, 12),
        (SKIP_IF_ABOVE, 4, 3, len(swap)),
    ]
    return b"".join(
        [*(instruction(*step) for step in bounds), *swap, instruction(SET, number=XDP_TX), instruction(EXIT)]
    )


DROPPER = instruction(SET, number=XDP_DROP) + instruction(EXIT)
REFLECTOR = _reflector()


@contextlib.contextmanager
def descriptor_from_libbpf(function: str, *arguments: object) -> Iterator[int]:
    descriptor: int = getattr(ctypes.CDLL("libbpf.so.1"), function)(*arguments)
    if descriptor < 0:
        raise LabError(f"{function}: {os.strerror(-descriptor)}; this needs Linux 5.18 or later")
    try:
        yield descriptor
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def running_xdp(namespace: Namespace, interface: str, code: bytes) -> Iterator[None]:
    count = ctypes.c_size_t(len(code) // INSTRUCTION.size)
    with contextlib.ExitStack() as stack:
        program = stack.enter_context(
            descriptor_from_libbpf("bpf_prog_load", PROGRAM_TYPE_XDP, None, b"BSD", code, count, None)
        )
        with namespace.entered():
            index = socket.if_nametoindex(interface)
            stack.enter_context(
                descriptor_from_libbpf("bpf_link_create", program, index, ATTACH_TYPE_XDP, None)
            )
        yield


@contextlib.contextmanager
def sender(namespace: Namespace, interface: str, frame: bytes, count: int) -> Iterator[Callable[[], object]]:
    """Each call sends `count` frames, by one sendmmsg()."""
    data = ctypes.create_string_buffer(frame)
    part = ctypes.create_string_buffer(struct.pack("PN", ctypes.addressof(data), len(frame)))
    messages = ctypes.create_string_buffer(
        struct.pack("PIPNPNi0PI0P", 0, 0, ctypes.addressof(part), 1, 0, 0, 0, 0) * count
    )
    send = ctypes.CDLL(None).sendmmsg
    with namespace.entered():
        wire = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
    with wire:
        wire.bind((interface, 0))
        yield lambda: send(wire.fileno(), messages, count, 0)


def count_received(namespace: Namespace, interface: str) -> int:
    [link] = json.loads(namespace.run("ip", "-json", "-stats", "link", "show", interface))
    return int(link["stats64"]["rx"]["packets"])
