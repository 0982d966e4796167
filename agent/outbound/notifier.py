"""Sends one notification. Apprise runs in a process of its own, which keeps the agent small and can be ended."""

import asyncio
import json
import sys
from collections.abc import Iterable

from agent.core.effects import Paragraph
from agent.outbound.links import Links

_TIMEOUT = 60.0


def spell_body(paragraphs: Iterable[Paragraph], links: Links) -> str:
    return "\n\n".join(f"{each.text}\n{links.to(each.asset, each.order)}" for each in paragraphs)


async def notify(url: str, title: str, body: str) -> str | None:
    """Returns why it failed, if it did."""
    return await _ask_apprise({"url": url, "title": title, "body": body})


async def check_address(url: str) -> str | None:
    """Returns what is wrong with it, if anything is. Nothing is sent."""
    return await _ask_apprise({"url": url})


async def _ask_apprise(request: dict[str, str]) -> str | None:
    """The address goes by a pipe, since any user can read a command line."""
    pipe = asyncio.subprocess.PIPE
    try:
        process = await asyncio.create_subprocess_exec(
            sys.executable,
            "-P",
            "-m",
            "agent.outbound.apprise_process",
            stdin=pipe,
            stdout=pipe,
            stderr=asyncio.subprocess.DEVNULL,
        )
    except OSError as error:
        return f"Apprise cannot be started: {error.strerror}"
    try:
        async with asyncio.timeout(_TIMEOUT):
            output, _ = await process.communicate(json.dumps(request).encode())
    except TimeoutError:
        return f"no answer in {_TIMEOUT:g} s"
    finally:
        if process.returncode is None:
            process.kill()
            await process.wait()
    return output.decode(errors="replace").strip() or "Apprise has failed" if process.returncode else None
