"""A small read-only HTTP server that shares the agent's event loop without ever holding it for long."""

import asyncio
import contextlib
import os
import time
from collections.abc import Callable, Iterable
from http import HTTPStatus
from typing import NamedTuple
from urllib.parse import parse_qsl, unquote

import h11

from policytables.errors import Failure

_MOST_CLIENTS = 200
_REQUEST_SECONDS = 5.0
_RESPONSE_SECONDS = 60.0
_WORK_SECONDS = 0.002
_REST_SECONDS = 0.001
_HEADERS = [
    ("Connection", "close"),
    ("Cache-Control", "no-store"),
    ("X-Content-Type-Options", "nosniff"),
    ("Content-Security-Policy", "default-src 'self'; img-src data:; frame-ancestors 'none'"),
]


class Response(NamedTuple):
    body: Iterable[str]
    """In small parts, between which the agent gets on with its work."""
    content_type: str = "text/plain; charset=utf-8"
    status: int = 200


Handler = Callable[[str, dict[str, str]], Response]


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
    if request.method in (b"GET", b"HEAD"):
        response = handler(unquote(path), dict(parse_qsl(query)))
    else:
        response = Response(["nothing can be changed here\n"], status=405)
    headers = [("Content-Type", response.content_type), ("Allow", "GET, HEAD"), *_HEADERS]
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
