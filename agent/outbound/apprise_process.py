"""The process that `notifier` starts. It reads one request as JSON, and prints why it failed if it did."""

import json
import logging
import re
import sys
from urllib.parse import unquote

_SHORTEST_SECRET = 3


class _Warnings(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.texts: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.texts.append(record.getMessage())


def _without_secrets(text: str, url: str) -> str:
    """Any part of an address may be a secret, and Apprise quotes some of them."""
    parts = re.split(r"[/:@?&=,#]+", url.partition("://")[2])
    for part in sorted({*parts, *map(unquote, parts)}, key=len, reverse=True):
        if len(part) >= _SHORTEST_SECRET:
            text = re.sub(re.escape(part), "...", text, flags=re.IGNORECASE)
    return " ".join(text.split())[:300]


def _problem(request: dict[str, str]) -> str | None:
    try:
        import apprise
    except ModuleNotFoundError:
        return "the package apprise is not installed"
    warnings = _Warnings()
    logging.getLogger("apprise").addHandler(warnings)
    services = apprise.Apprise()
    if not services.add(request["url"]):
        return "Apprise does not know that kind of address, or a part of it is missing"
    if "body" not in request:
        return None
    # As plain text, it is escaped for the services that take markup.
    if services.notify(title=request["title"], body=request["body"], body_format=apprise.NotifyFormat.TEXT):
        return None
    return _without_secrets(" ".join(warnings.texts), request["url"]) or "the service did not take it"


if __name__ == "__main__":
    if problem := _problem(json.load(sys.stdin)):
        print(problem)
        sys.exit(1)
