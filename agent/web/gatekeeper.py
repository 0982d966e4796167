"""Checks the crew's token, and keeps anyone from guessing it quickly."""

import asyncio
import hmac
import time
from collections import deque
from urllib.parse import urlsplit

from agent.web.http import Request, Response, refusal

_FREE_MISTAKES = 10
_FORGIVEN_AFTER = 600.0
_SECONDS_FOR_A_TRY = 1.0
_MOST_WAITING = 5


class Gatekeeper:
    """Mistakes are counted for all callers together, since behind a proxy they share one address.

    After a few, each try takes its turn and waits a second. That holds a guesser back, and shuts no crew out.
    """

    def __init__(self) -> None:
        self._mistakes: deque[float] = deque(maxlen=_FREE_MISTAKES)
        self._turn = asyncio.Lock()
        self._waiting = 0

    async def refusal_of(self, request: Request, token: str) -> Response | None:
        scheme, _, given = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() != "bearer":
            return refusal(401, "this needs the crew's token", ("WWW-Authenticate", "Bearer"))
        too_many = refusal(429, "there have been too many wrong tokens; try again soon", ("Retry-After", "5"))
        is_wary = len(self._mistakes) == _FREE_MISTAKES and time.monotonic() < self._mistakes[0] + _FORGIVEN_AFTER
        if is_wary and self._waiting >= _MOST_WAITING:
            return too_many
        if is_wary:
            await self._wait_for_turn()
        if hmac.compare_digest(given.strip().encode("latin-1"), token.encode()):
            return None
        self._mistakes.append(time.monotonic())
        return too_many if is_wary else refusal(401, "the token is wrong", ("WWW-Authenticate", "Bearer"))

    async def _wait_for_turn(self) -> None:
        self._waiting += 1
        try:
            async with self._turn:
                await asyncio.sleep(_SECONDS_FOR_A_TRY)
        finally:
            self._waiting -= 1


def is_cross_site(request: Request, own_url: str) -> bool:
    """Whether a browser says that another site's page has made the request."""
    if (site := request.headers.get("sec-fetch-site")) is not None:
        return site not in ("same-origin", "none")
    origin = request.headers.get("origin")
    own_hosts = (request.headers.get("host"), urlsplit(own_url).netloc)
    return origin is not None and origin.partition("://")[2] not in own_hosts
