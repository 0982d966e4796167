"""Sends one notification. Apprise runs in a process of its own, which keeps the agent small and can be ended."""

import asyncio
import json
import sys
from typing import NamedTuple

from agent.outbound.message_body import Passage

_TIMEOUT = 60.0


class Outcome(NamedTuple):
    has_arrived: bool
    """At least one of the address's recipients has it."""
    problem: str | None


async def notify(url: str, title: str, passages: list[Passage], site_link: str, may_shorten: bool = False) -> Outcome:
    message = {"title": title, "passages": passages, "site_link": site_link, "may_shorten": may_shorten}
    return await _ask_apprise({"url": url, **message})


async def check_address(url: str) -> str | None:
    """Returns what is wrong with it, if anything is. Nothing is sent."""
    return (await _ask_apprise({"url": url})).problem


async def _ask_apprise(request: dict[str, object]) -> Outcome:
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
        return Outcome(False, f"Apprise cannot be started: {error.strerror}")
    try:
        async with asyncio.timeout(_TIMEOUT):
            output, _ = await process.communicate(json.dumps(request).encode())
    except TimeoutError:
        return Outcome(False, f"no answer in {_TIMEOUT:g} s")
    finally:
        if process.returncode is None:
            process.kill()
            await process.wait()
    return Outcome(False, "Apprise has failed") if process.returncode else Outcome(*json.loads(output.splitlines()[-1]))
