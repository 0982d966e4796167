"""The process that `notifier` starts. It reads one request as JSON, and prints how it went."""

import copy
import json
import logging
import os
import re
import ssl
import sys
import time
from typing import Any
from urllib.parse import unquote

from agent.outbound.message_body import Passage, as_markdown, lay_out, size_of

_SHORTEST_SECRET = 3
_MOST_BYTES = {"ntfy": 3900}  # Apprise's own figure is twice what the server takes.
_SHOW_TEXT_AS_MARKDOWN = ("Discord", "Mattermost")
_MARGIN = 8  # Apprise may join the title to the body.
_SHORTER = (1500, 500, 0)
_BEFORE_A_SECOND_TRY = 2.0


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


def _targets(service: Any) -> list[Any]:
    """The service, once for each person or topic in its address. Of several, Apprise does not say which one failed."""
    for name in ("targets", "topics"):
        everyone = getattr(service, name, None)
        if isinstance(everyone, list) and len(everyone) == len(service) > 1:
            copies = [copy.copy(service) for _ in everyone]
            for each, target in zip(copies, everyone, strict=True):
                setattr(each, name, [target])
            return copies
    return [service]


def _send(service: Any, request: dict[str, Any]) -> bool:
    import apprise

    formats = service.notify_format if isinstance(service.notify_format, tuple) else (service.notify_format,)
    # Apprise would escape the link too, which breaks it. For HTML, its own escaping does no harm.
    takes_only_markdown = formats == (apprise.NotifyFormat.MARKDOWN,)
    body_format = apprise.NotifyFormat.MARKDOWN if takes_only_markdown else apprise.NotifyFormat.TEXT
    shows_markdown = takes_only_markdown or str(service.service_name) in _SHOW_TEXT_AS_MARKDOWN
    escape = as_markdown if shows_markdown else str
    title = request["title"][: service.title_maxlen] if service.title_maxlen > 0 else escape(request["title"])
    room = min(service.body_maxlen, _MOST_BYTES.get(str(service.service_name), service.body_maxlen))
    room -= size_of(title) + _MARGIN
    passages = [Passage(*each) for each in request["passages"]]
    rooms = [room, *(less for less in _SHORTER if less < room and request["may_shorten"])]
    bodies = dict.fromkeys(lay_out(passages, request["site_link"], each, escape) for each in rooms)
    return any(apprise.Apprise(service).notify(title=title, body=body, body_format=body_format) for body in bodies)


def _outcome(request: dict[str, Any]) -> tuple[bool, str | None]:
    """Whether anyone has the message, and what has gone wrong."""
    try:
        import apprise
    except ModuleNotFoundError:
        return False, "the package apprise is not installed"
    warnings = _Warnings()
    logging.getLogger("apprise").addHandler(warnings)
    services = apprise.Apprise()
    if not services.add(request["url"]):
        return False, "Apprise does not know that kind of address, or a part of it is missing"
    if "passages" not in request:
        return False, None
    targets = [target for service in services for target in _targets(service)]
    missed = [target for target in targets if not _send(target, request)]
    has_arrived = len(missed) < len(targets)
    if missed and has_arrived:
        # The agent will not send it again, since the others would then get it twice.
        time.sleep(_BEFORE_A_SECOND_TRY)
        missed = [target for target in missed if not _send(target, request)]
    if not missed:
        return True, None
    why = _without_secrets(" ".join(dict.fromkeys(warnings.texts)), request["url"]) or "the service did not take it"
    return has_arrived, f"{len(missed)} of its {len(targets)} recipients did not get it: {why}" if has_arrived else why


def _trust_the_systems_authorities() -> None:
    """Apprise would otherwise know only the public ones, and so refuse a server under the plant's own."""
    paths = ssl.get_default_verify_paths()
    if store := paths.cafile or paths.capath:
        os.environ.setdefault("REQUESTS_CA_BUNDLE", store)


if __name__ == "__main__":
    _trust_the_systems_authorities()
    print(json.dumps(_outcome(json.load(sys.stdin))))
