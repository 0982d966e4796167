"""Checks the crew's token, and makes wrong ones known."""

import hmac
import logging
import time
from collections import deque
from urllib.parse import urlsplit

from agent.logs import Throttle
from agent.vitals import Vitals
from agent.web.http import Request, Response, refusal

_FREE_MISTAKES = 10
_FORGIVEN_AFTER = 600.0


class Gatekeeper:
    """Behind a proxy all callers share one address, so to hold a guesser back would shut the crew out too.

    The token's length is what protects it.
    """

    def __init__(self, vitals: Vitals) -> None:
        self._vitals = vitals
        self._mistakes: deque[float] = deque(maxlen=_FREE_MISTAKES)
        self._throttle = Throttle()

    def refusal_of(self, request: Request, token: str) -> Response | None:
        scheme, _, given = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() != "bearer":
            return refusal(401, "this needs the crew's token", ("WWW-Authenticate", "Bearer"))
        if hmac.compare_digest(given.strip().encode("latin-1"), token.encode()):
            return None
        self._vitals.wrong_tokens += 1
        self._throttle.log(logging.WARNING, "token", "an HTTP request had a wrong token")
        now = time.monotonic()
        are_many = len(self._mistakes) == _FREE_MISTAKES and now < self._mistakes[0] + _FORGIVEN_AFTER
        self._mistakes.append(now)
        if are_many:
            return refusal(429, "the token is wrong, as many have been", ("Retry-After", "5"))
        return refusal(401, "the token is wrong", ("WWW-Authenticate", "Bearer"))


def is_cross_site(request: Request, own_url: str) -> bool:
    """Whether a browser says that another site's page has made the request."""
    if (site := request.headers.get("sec-fetch-site")) is not None:
        return site not in ("same-origin", "none")
    origin = request.headers.get("origin")
    own_hosts = (request.headers.get("host"), urlsplit(own_url).netloc)
    return origin is not None and origin.partition("://")[2] not in own_hosts
