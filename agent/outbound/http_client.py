"""One HTTP request on the agent's event loop, through the proxy that the environment names."""

import asyncio
import base64
import functools
import ssl
from typing import NamedTuple
from urllib.parse import SplitResult, unquote, urlsplit

import h11

from agent.site.secrets import tls_context
from devices.payload import MAX_BYTES

Headers = list[tuple[str, str]]


class Request(NamedTuple):
    method: str
    url: str
    headers: Headers
    body: bytes = b""
    wants_body: bool = False


class Answer(NamedTuple):
    status: int
    headers: dict[bytes, bytes]
    body: bytes


class NoAnswer(Exception):
    """Its text holds neither the address nor a header, since both may be secrets."""

    def __init__(self, why: str, was_sent: bool) -> None:
        super().__init__(why)
        self.was_sent = was_sent


class _ProxyRefuses(OSError):
    pass


@functools.cache
def _tls() -> ssl.SSLContext:
    return tls_context()


async def exchange(request: Request, timeout: float) -> Answer:
    """No redirect is followed, since it could take a secret to another host."""
    writer = None
    was_sent = False
    try:
        async with asyncio.timeout(timeout):
            url = urlsplit(request.url)
            proxy = _proxy_for(url)
            reader, writer = await _connect(proxy or url)
            if proxy and url.scheme == "https":
                await _tunnel(reader, writer, url, proxy)
                proxy = None
            http = h11.Connection(h11.CLIENT)
            data = http.send(_head(request, url, proxy)) + http.send(h11.Data(request.body))
            was_sent = True
            writer.write(data)
            response = await _response(reader, http)
            body = await _body(reader, http) if request.wants_body and 200 <= response.status_code < 400 else b""
            return Answer(response.status_code, dict(response.headers), body)
    except TimeoutError:
        raise NoAnswer(f"no answer in {timeout:g} s", was_sent) from None
    except OSError as error:
        raise NoAnswer(str(error), was_sent) from None
    except (h11.ProtocolError, ValueError):
        raise NoAnswer("no valid HTTP answer", was_sent) from None
    finally:
        if writer:
            writer.close()


def _proxy_for(url: SplitResult) -> SplitResult | None:
    from urllib import request  # Only a site with a webhook need pay for it.

    proxies = request.getproxies()
    proxy = proxies.get(url.scheme) or proxies.get("all")
    if not proxy or request.proxy_bypass(url.netloc):
        return None
    parts = urlsplit(proxy if "://" in proxy else f"http://{proxy}")
    if parts.scheme not in ("http", "https"):
        raise _ProxyRefuses("the environment names a proxy that is not an HTTP one")
    return parts


async def _connect(url: SplitResult) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
    tls = await asyncio.to_thread(_tls) if url.scheme == "https" else None
    return await asyncio.open_connection(url.hostname, url.port or (443 if tls else 80), ssl=tls)


def _login(proxy: SplitResult) -> Headers:
    if proxy.username is None:
        return []
    login = f"{unquote(proxy.username)}:{unquote(proxy.password or '')}"
    return [("Proxy-Authorization", f"Basic {base64.b64encode(login.encode()).decode()}")]


async def _tunnel(
    reader: asyncio.StreamReader, writer: asyncio.StreamWriter, url: SplitResult, proxy: SplitResult
) -> None:
    http = h11.Connection(h11.CLIENT)
    target = url.netloc if url.port else f"{url.netloc}:443"
    writer.write(http.send(h11.Request(method="CONNECT", target=target, headers=[("Host", target), *_login(proxy)])))
    status = (await _response(reader, http)).status_code
    if status != 200:
        raise _ProxyRefuses(f"the proxy answered HTTP {status}")
    await writer.start_tls(await asyncio.to_thread(_tls), server_hostname=url.hostname)


def _head(request: Request, url: SplitResult, proxy: SplitResult | None) -> h11.Request:
    target = (url.path or "/") + (f"?{url.query}" if url.query else "")
    headers = [("Host", url.netloc), ("User-Agent", "wearwatch"), ("Connection", "close"), *request.headers]
    headers.append(("Accept-Encoding", "identity"))  # Without it, a server is free to compress its answer.
    if request.method != "GET":
        headers.append(("Content-Length", str(len(request.body))))
    if proxy:
        target = f"http://{url.netloc}{target}"
        headers += _login(proxy)
    return h11.Request(method=request.method, target=target, headers=headers)


async def _response(reader: asyncio.StreamReader, http: h11.Connection) -> h11.Response:
    while not isinstance(event := http.next_event(), h11.Response):
        if event is h11.NEED_DATA:
            http.receive_data(await reader.read(4096))
        elif not isinstance(event, h11.InformationalResponse):
            raise ValueError(event)
    return event


async def _body(reader: asyncio.StreamReader, http: h11.Connection) -> bytes:
    """One that is past the limit is cut just after it, which its reader will notice."""
    body = bytearray()
    while len(body) <= MAX_BYTES and not isinstance(event := http.next_event(), h11.EndOfMessage):
        if isinstance(event, h11.Data):
            body += event.data
        else:
            http.receive_data(await reader.read(65536))
    return bytes(body)
