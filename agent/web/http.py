"""A small HTTP server that shares the agent's event loop without ever holding it for long."""

import asyncio
import contextlib
import json
import os
import time
from collections.abc import Awaitable, Callable, Iterable
from functools import partial
from http import HTTPStatus
from typing import NamedTuple
from urllib.parse import parse_qsl, unquote

import h11

from policytables.errors import Failure

JSON = "application/json"
HTML = "text/html; charset=utf-8"
MAX_BODY = 16 * 1024

_MOST_CLIENTS = 200
_REQUEST_SECONDS = 5.0
_RESPONSE_SECONDS = 60.0
_LINGER_SECONDS = 1.0
_MOST_READS_TO_DISCARD = 500
_WORK_SECONDS = 0.002
_REST_SECONDS = 0.001
_HEADERS = [
    ("Connection", "close"),
    ("Cache-Control", "no-store"),
    ("X-Content-Type-Options", "nosniff"),
    ("Content-Security-Policy", "default-src 'self'; img-src data:; frame-ancestors 'none'; form-action 'self'"),
    ("Referrer-Policy", "same-origin"),  # The address of an order's page is a secret.
]


class Response(NamedTuple):
    body: Iterable[str]
    """In small parts, between which the agent gets on with its work."""
    content_type: str = "text/plain; charset=utf-8"
    status: int = 200
    headers: tuple[tuple[str, str], ...] = ()


def refusal(status: int, why: str, *headers: tuple[str, str]) -> Response:
    return Response([json.dumps({"error": why}), "\n"], JSON, status, headers)


class Request(NamedTuple):
    method: str
    path: list[str]
    """Its segments."""
    query: dict[str, str]
    headers: dict[str, str]
    read_body: Callable[[], Awaitable[bytes]]
    """Nothing is read of a body until its sender has been let in."""


Handler = Callable[[Request], Awaitable[Response]]


class _BadBody(Exception):
    def __init__(self, response: Response) -> None:
        self.response = response


async def serve(host: str, port: int, handler: Handler) -> asyncio.Server:
    clients: list[asyncio.StreamWriter] = []

    async def client(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if len(clients) >= _MOST_CLIENTS:  # the slowest makes way, so that idle sockets cannot block a scrape
            clients.pop(0).transport.abort()
        clients.append(writer)
        try:
            async with asyncio.timeout(_RESPONSE_SECONDS):
                await _answer(reader, writer, handler)
                writer.close()
                await writer.wait_closed()
        except (TimeoutError, OSError, h11.ProtocolError, asyncio.CancelledError):
            writer.transport.abort()
        finally:
            with contextlib.suppress(ValueError):
                clients.remove(writer)

    try:
        return await asyncio.start_server(client, host, port)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise Failure(f"cannot listen on {host}:{port}: {reason}; stop what uses it, or choose another port") from None


async def _answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter, handler: Handler) -> None:
    http = h11.Connection(h11.SERVER)
    async with asyncio.timeout(_REQUEST_SECONDS):
        while (request := http.next_event()) is h11.NEED_DATA:
            http.receive_data(await reader.read(4096))
    if not isinstance(request, h11.Request):
        return
    path, _, query = request.target.decode().partition("?")
    segments = [unquote(segment) for segment in path.removeprefix("/").split("/")]
    given = {name.decode(): value.decode("latin-1") for name, value in request.headers}
    read_body = partial(_read_body, reader, writer, http, given)
    try:
        response = await handler(Request(request.method.decode(), segments, dict(parse_qsl(query)), given, read_body))
    except _BadBody as bad:
        response = bad.response
    headers = [("Content-Type", response.content_type), *response.headers, *_HEADERS]
    reason = HTTPStatus(response.status).phrase
    writer.write(http.send(h11.Response(status_code=response.status, reason=reason, headers=headers)))
    if request.method != b"HEAD":
        parts, rest_at = [], time.monotonic() + _WORK_SECONDS
        for part in response.body:
            parts.append(part)
            if time.monotonic() > rest_at:
                if text := "".join(parts):
                    writer.write(http.send(h11.Data(text.encode())))
                await writer.drain()
                await asyncio.sleep(_REST_SECONDS)
                parts, rest_at = [], time.monotonic() + _WORK_SECONDS
        if text := "".join(parts):
            writer.write(http.send(h11.Data(text.encode())))
    writer.write(http.send(h11.EndOfMessage()))
    if request.method == b"POST" and http.their_state is h11.SEND_BODY:
        await _let_finish(reader)


async def _let_finish(reader: asyncio.StreamReader) -> None:
    """Closing on a body that is unread would reset the connection, and the sender would never see its refusal."""
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(_LINGER_SECONDS):
            for _ in range(_MOST_READS_TO_DISCARD):
                if not await reader.read(65536):
                    return


async def _read_body(
    reader: asyncio.StreamReader, writer: asyncio.StreamWriter, http: h11.Connection, headers: dict[str, str]
) -> bytes:
    too_large = _BadBody(refusal(413, f"the limit is {MAX_BODY // 1024} KiB"))
    if int(headers.get("content-length", 0)) > MAX_BODY:
        raise too_large
    if http.they_are_waiting_for_100_continue:
        writer.write(http.send(h11.InformationalResponse(status_code=100, headers=[])))
    body = b""
    try:
        async with asyncio.timeout(_REQUEST_SECONDS):
            while not isinstance(event := http.next_event(), h11.EndOfMessage):
                if isinstance(event, h11.Data):
                    body += event.data
                else:
                    http.receive_data(await reader.read(4096))
                if len(body) > MAX_BODY:
                    raise too_large
    except TimeoutError:
        raise _BadBody(refusal(408, "the request came too slowly")) from None
    return body
