"""JSON over HTTPS, for callers who show a certificate. Under os-ken the sockets are green."""

from __future__ import annotations

import json
import logging
import re
import socket
import ssl
import urllib.parse
from collections.abc import Callable, Mapping
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from typing import Any

from os_ken.lib import hub

from knit.text_file import InputError

MAX_CONNECTIONS, MAX_PER_ADDRESS, MAX_BODY_SIZE = 256, 32, 65536
REQUEST_SECONDS = 90  # from the connection to the end of the answer

logger = logging.getLogger(__name__)

# Takes the caller's name, and the members of the query or of the body.
Handler = Callable[[str, dict[str, Any]], dict[str, Any]]


class Rejection(Exception):
    def __init__(self, status: HTTPStatus, cause: str) -> None:
        super().__init__(cause)
        self.status = status


class _Request(BaseHTTPRequestHandler):
    server: Any

    def _members(self, query: str) -> dict[str, Any]:
        if self.command == "GET":
            return dict(urllib.parse.parse_qsl(query, keep_blank_values=True))
        if not re.fullmatch("[0-9]{1,18}", length := self.headers.get("Content-Length", "")):
            raise Rejection(HTTPStatus.LENGTH_REQUIRED, "give the body's Content-Length")
        if int(length) > MAX_BODY_SIZE:
            raise Rejection(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, f"the body is over {MAX_BODY_SIZE} bytes")
        try:
            members = json.loads(self.rfile.read(int(length)))
        except (ValueError, RecursionError) as error:
            raise Rejection(HTTPStatus.BAD_REQUEST, f"the body is not JSON: {error}") from error
        if not isinstance(members, dict):
            raise Rejection(HTTPStatus.BAD_REQUEST, "the body is not a JSON object")
        return members

    def _answer(self) -> None:
        subject = self.request.getpeercert()["subject"]
        names = [value for part in subject for key, value in part if key == "commonName"]
        path, _, query = self.path.partition("?")
        try:
            if len(names) != 1:
                raise Rejection(HTTPStatus.FORBIDDEN, "the certificate must have one common name")
            if not (handler := self.server.routes.get((self.command, path))):
                known = ", ".join(" ".join(route) for route in self.server.routes)
                raise Rejection(HTTPStatus.NOT_FOUND, f"there are only {known}")
            status, answer = HTTPStatus.OK, handler(names[0], self._members(query))
        except Rejection as rejection:
            status, answer = rejection.status, {"error": str(rejection)}
        body = json.dumps(answer).encode() + b"\n"
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    do_GET = do_PUT = do_POST = do_DELETE = _answer

    def log_message(self, format: str, *arguments: Any) -> None:
        logger.debug("%s: %r", self.client_address[0], format % arguments)


def _load_certificates(folder: Path) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.verify_mode = ssl.CERT_REQUIRED
    try:
        what = f"{folder / 'server.pem'} with server.key"
        context.load_cert_chain(folder / "server.pem", folder / "server.key", password="")
        what = str(folder / "authority.pem")
        context.load_verify_locations(what)
    except OSError as error:
        raise InputError(f"cannot load {what}: {error.strerror}") from error
    return context


class HttpsServer:
    def __init__(self, where: str, folder: Path, routes: Mapping[tuple[str, str], Handler]) -> None:
        """`where` is [ADDRESS:]PORT, on loopback by default. Raises InputError."""
        self.routes, self.context = routes, _load_certificates(folder)
        self.callers: list[str] = []
        found = re.fullmatch(r"(?:\[?(.+?)\]?:)?([0-9]{1,5})", where)
        if not found or not 1 <= int(found[2]) <= 65535:
            raise InputError(f"{where!r} is not valid; write [ADDRESS:]PORT")
        host = found[1] or "127.0.0.1"
        try:
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            self.listener = socket.create_server((host, int(found[2])), family=family)
        except OSError as error:
            raise InputError(f"cannot listen at {where}: {error.strerror}") from error

    def _converse(self, connection: socket.socket, address: Any) -> None:
        try:
            with hub.Timeout(REQUEST_SECONDS, TimeoutError("it is too slow")), connection:
                with self.context.wrap_socket(connection, server_side=True) as secured:
                    _Request(secured, address, self)  # type: ignore[arg-type]
        except OSError as error:
            logger.debug("%s: %s", address[0], error)
        finally:
            self.callers.remove(address[0])

    def serve_for_ever(self) -> None:
        while True:
            try:
                connection, address = self.listener.accept()
            except OSError as error:
                logger.warning("cannot accept a customer's connection: %s", error.strerror)
                hub.sleep(1)
                continue
            if len(self.callers) >= MAX_CONNECTIONS or self.callers.count(address[0]) >= MAX_PER_ADDRESS:
                connection.close()
            else:
                self.callers.append(address[0])
                hub.spawn(self._converse, connection, address)
