"""The operator's way to a running agent: a Unix socket in the state folder, for the agent's own user and for root.

A caller sends one line of JSON, and gets one back: `{"refusal": null}` once it has taken effect, or the reason why not.
"""

import asyncio
import contextlib
import json
import os
import socket
from collections.abc import Awaitable, Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from policytables.errors import Failure

FILE = "agent.sock"
_REQUEST_SECONDS = 5.0


class Answer(NamedTuple):
    """How the agent has taken a request."""

    refusal: str | None
    remarks: Sequence[str] = ()
    """What else the caller should know of its effect."""


Handler = Callable[[dict[str, Any]], Awaitable[Answer]]


class NotRunning(Failure):
    """No agent listens in that state folder."""


@contextlib.contextmanager
def _address(folder: Path) -> Iterator[str]:
    """A socket's path may be only about 100 bytes long, so a longer one goes by way of the open folder."""
    if len(os.fsencode(folder / FILE)) < 100:
        yield str(folder / FILE)
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        yield f"/proc/self/fd/{descriptor}/{FILE}"
    finally:
        os.close(descriptor)


async def serve(folder: Path, handler: Handler) -> asyncio.Server:
    """Call this only while holding the state folder's lock. Raises OSError if the folder cannot hold a socket."""

    async def caller(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with contextlib.closing(writer), contextlib.suppress(OSError, ValueError, RecursionError):
            request = json.loads(await asyncio.wait_for(reader.readline(), _REQUEST_SECONDS))
            if isinstance(request, dict):
                writer.write(json.dumps((await handler(request))._asdict()).encode() + b"\n")

    (folder / FILE).unlink(missing_ok=True)
    listener = socket.socket(socket.AF_UNIX)
    with _address(folder) as address:
        listener.bind(address)
    (folder / FILE).chmod(0o600)  # Nobody can connect before it listens.
    return await asyncio.start_unix_server(caller, sock=listener)


def is_served(folder: Path) -> bool:
    """Whether an agent listens in this state folder. It raises PermissionError where that cannot be told."""
    try:
        with socket.socket(socket.AF_UNIX) as sock, _address(folder) as address:
            sock.settimeout(_REQUEST_SECONDS)
            sock.connect(address)
    except PermissionError:
        raise
    except OSError:
        return False
    return True


def ask(folder: Path, request: dict[str, Any], timeout: float) -> Answer:
    """Send a request to the agent that uses this state folder."""
    with socket.socket(socket.AF_UNIX) as sock:
        sock.settimeout(timeout)
        try:
            with _address(folder) as address:
                sock.connect(address)
        except PermissionError:
            raise Failure(f"no permission to use {folder / FILE}; run this as the agent's user, or with sudo") from None
        except OSError:
            raise NotRunning(f"no agent is running with the state folder {folder}") from None
        try:
            sock.sendall(json.dumps(request).encode() + b"\n")
            with sock.makefile("rb") as stream:
                answer = json.loads(stream.readline())
        except (OSError, ValueError):
            raise Failure("the agent did not answer; `wearwatch history` will show whether it took effect") from None
    return Answer(answer["refusal"], answer.get("remarks", ()))
