"""Posts commands to webhooks. The core decides when to try again."""

import asyncio
import functools
import ssl
import time
from collections import defaultdict
from collections.abc import Callable
from email.utils import parsedate_to_datetime
from typing import NamedTuple
from urllib.parse import urlsplit

import h11

from agent.core.effects import Post, Receipt
from devices.commands import encode

_AT_ONCE = 4  # for each host, so that a slow one holds up no other
_LONGEST_RETRY_AFTER = 86400.0


class Refusal(NamedTuple):
    why: str
    retry_after: float = 0.0
    lasting: bool = False


class Webhooks:
    def __init__(self, wanted: Callable[[Receipt], bool], report: Callable[[Receipt, Refusal | None], None]) -> None:
        self._wanted, self._report = wanted, report
        self._hosts: defaultdict[str, asyncio.Semaphore] = defaultdict(lambda: asyncio.Semaphore(_AT_ONCE))
        # One at a time for each asset, so that a cancel cannot overtake its command.
        self._assets: defaultdict[str, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._tasks: set[asyncio.Task[None]] = set()

    def send(self, post: Post, secret: str | None) -> None:
        task = asyncio.create_task(self._send(post, secret))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def _send(self, post: Post, secret: str | None) -> None:
        host = urlsplit(post.actuator.url(post.receipt.asset)).netloc
        async with self._assets[post.receipt.asset], self._hosts[host]:
            if not self._wanted(post.receipt):
                return
            try:
                async with asyncio.timeout(post.actuator.timeout):
                    refusal = _judge(await _exchange(post, secret))
            except TimeoutError:
                refusal = Refusal(f"no answer in {post.actuator.timeout:g} s")
            except OSError as error:
                refusal = Refusal(str(error))
            except (h11.ProtocolError, ValueError):  # their text may quote the address or the secret
                refusal = Refusal("no valid HTTP answer")
            self._report(post.receipt, refusal and refusal._replace(why=f"{host}: {refusal.why}"))


@functools.cache
def _tls() -> ssl.SSLContext:
    return ssl.create_default_context()


async def _exchange(post: Post, secret: str | None) -> h11.Response:
    """No redirect is followed, since it could take the secret to another host."""
    url, body = urlsplit(post.actuator.url(post.receipt.asset)), encode(post.command)
    headers = [
        ("Host", url.netloc),
        ("User-Agent", "wearwatch"),
        ("Content-Type", "application/json"),
        ("Content-Length", str(len(body))),
        ("Idempotency-Key", post.command["id"]),
        ("Connection", "close"),
        *([(post.actuator.header, secret)] if secret else []),
    ]
    tls = await asyncio.to_thread(_tls) if url.scheme == "https" else None
    reader, writer = await asyncio.open_connection(url.hostname, url.port or (443 if tls else 80), ssl=tls)
    try:
        http = h11.Connection(h11.CLIENT)
        target = (url.path or "/") + (f"?{url.query}" if url.query else "")
        writer.write(http.send(h11.Request(method="POST", target=target, headers=headers)) + http.send(h11.Data(body)))
        while not isinstance(event := http.next_event(), h11.Response):
            if event is h11.NEED_DATA:
                http.receive_data(await reader.read(4096))
            elif not isinstance(event, h11.InformationalResponse):
                raise ValueError(event)
        return event
    finally:
        writer.close()


def _judge(response: h11.Response) -> Refusal | None:
    status = response.status_code
    if 200 <= status < 300:
        return None
    header = dict(response.headers).get(b"retry-after", b"0").decode("latin-1")
    try:
        wait = float(header) if header.isdigit() else parsedate_to_datetime(header).timestamp() - time.time()
    except (ValueError, OverflowError):
        wait = 0.0
    lasting = status < 500 and status not in (408, 409, 425, 429)
    return Refusal(f"HTTP {status}", min(max(wait, 0.0), _LONGEST_RETRY_AFTER), lasting)
