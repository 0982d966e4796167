"""Posts commands to webhooks, and reads how their tickets stand. The core decides when to try again."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Callable, Coroutine
from email.utils import parsedate_to_datetime
from typing import NamedTuple
from urllib.parse import urljoin, urlsplit

from agent.core.effects import Post, ReadTicket, Receipt
from agent.outbound.http_client import Answer, NoAnswer, Request, exchange
from agent.outbound.links import Links
from agent.site import Site
from agent.site.secrets import Secrets
from devices.actuator import Actuator, fill_body, fill_url
from devices.commands import Command, encode
from devices.payload import ABSENT, Path, Rejected, find, missing_field, parse
from policytables.errors import quote

_AT_ONCE = 4  # For each host, so that a slow one holds up no other.
_LONGEST_RETRY_AFTER = 86400.0
_LONGEST_WORD = 100
_SEE_OTHER = 303
_GATEWAY_GAVE_UP = (502, 504)


class Refusal(NamedTuple):
    why: str
    retry_after: float = 0.0
    lasting: bool = False
    may_have_arrived: bool = False


class Reports(NamedTuple):
    """Where the results go."""

    is_wanted: Callable[[Receipt], bool]
    posted: Callable[[Receipt, str | Refusal], None]
    """It gets the ticket, which may be empty, or the refusal."""
    read: Callable[[ReadTicket, str | Refusal], None]
    """It gets the ticket's stage, or the refusal."""


class Webhooks:
    def __init__(self, reports: Reports) -> None:
        self._reports = reports
        self._hosts: defaultdict[str, asyncio.Semaphore] = defaultdict(lambda: asyncio.Semaphore(_AT_ONCE))
        # One at a time for each asset, so that a cancel cannot overtake its command.
        self._assets: defaultdict[str, asyncio.Lock] = defaultdict(asyncio.Lock)
        self.tasks: set[asyncio.Task[None]] = set()
        self._reading: set[str] = set()
        self._reader = asyncio.Semaphore(2)  # Tickets are read apart from the posts, which matter more.
        self._no_reading_until: dict[str, float] = {}
        """For each host that has asked for a rest."""

    def _start(self, job: Coroutine[None, None, None]) -> None:
        task = asyncio.create_task(job)
        self.tasks.add(task)
        task.add_done_callback(self.tasks.discard)

    def post(self, post: Post, site: Site, secrets: Secrets, links: Links) -> None:
        actuator = post.actuator
        values = _values(post.command, site) | {"why": post.why, "link": links.for_command(post.command)}
        url = fill_url(actuator.webhook or secrets.addresses.get(actuator.webhook_file or "", ""), values)
        document = post.command if actuator.body is None else fill_body(actuator.body, values)
        headers = [("Content-Type", "application/json"), ("Idempotency-Key", post.command["id"])]
        headers += _headers(actuator, secrets)
        self._start(
            self._post(post, Request(actuator.method, url, headers, encode(document), bool(actuator.ticket)), secrets)
        )

    async def _post(self, post: Post, request: Request, secrets: Secrets) -> None:
        host = urlsplit(request.url).netloc
        async with self._assets[post.receipt.asset], self._hosts[host]:
            result: str | Refusal = Refusal("")
            if self._reports.is_wanted(post.receipt):
                result = await _result_of_posting(request, post.actuator, secrets)
            if isinstance(result, Refusal) and result.why:
                result = result._replace(why=f"{post.actuator.webhook_file or host}: {result.why}")
            self._reports.posted(post.receipt, result)

    def read(self, question: ReadTicket, site: Site, secrets: Secrets) -> None:
        if question.command["id"] not in self._reading:
            self._reading.add(question.command["id"])
            self._start(self._read(question, _values(question.command, site) | {"ticket": question.ticket}, secrets))

    async def _read(self, question: ReadTicket, values: dict[str, str], secrets: Secrets) -> None:
        follow = question.actuator.follow
        assert follow is not None
        url = fill_url(follow.url, values)
        host = urlsplit(url).netloc
        stage: str | Refusal = Refusal("its server has asked us to wait")
        async with self._reader:
            if time.monotonic() >= self._no_reading_until.get(host, 0.0):
                stage = await _get_word(url, follow.field, question.actuator, secrets)
        if isinstance(stage, Refusal) and stage.retry_after:
            self._no_reading_until[host] = time.monotonic() + stage.retry_after
        self._reading.discard(question.command["id"])
        self._reports.read(question, stage)


def _values(command: Command, site: Site) -> dict[str, str]:
    profile = site.assets.get(command["asset"])
    own = {key: str(command.get(key, "")) for key in ("id", "action", "to", "rate", "text", "issued", "ticket")}
    instructions = profile.settings.instructions if profile else ""
    return own | {"name": command["asset"], "site": site.settings.name, "instructions": instructions}


def _headers(actuator: Actuator, secrets: Secrets) -> list[tuple[str, str]]:
    secret = secrets.headers.get(actuator.secret_file or "")
    headers = [("Accept", "application/json")] if actuator.ticket else []
    return [*headers, (actuator.header, secret)] if secret else headers


async def _result_of_posting(request: Request, actuator: Actuator, secrets: Secrets) -> str | Refusal:
    try:
        answer = await exchange(request, actuator.timeout)
    except NoAnswer as error:
        return Refusal(str(error), may_have_arrived=error.was_sent)
    if not (200 <= answer.status < 300 or answer.status == _SEE_OTHER):
        return _refusal(answer)
    if not actuator.ticket:
        return ""
    ticket = _word_in(answer, actuator.ticket)
    if isinstance(ticket, str):
        return ticket
    if answer.status == _SEE_OTHER:
        return await _ticket_elsewhere(request.url, answer, actuator, secrets)
    return Refusal(f"HTTP {answer.status}, but with no ticket: {ticket.why}", may_have_arrived=True)


async def _ticket_elsewhere(posted_to: str, answer: Answer, actuator: Actuator, secrets: Secrets) -> str:
    """The post was taken, whether or not its ticket can be found. The secret goes to no other host."""
    try:
        location = urljoin(posted_to, answer.headers.get(b"location", b"").decode("latin-1"))
        is_same_origin = urlsplit(location)[:2] == urlsplit(posted_to)[:2]
    except ValueError:
        return ""
    ticket = await _get_word(location, actuator.ticket, actuator, secrets) if is_same_origin else ""
    return ticket if isinstance(ticket, str) else ""


async def _get_word(url: str, field: Path, actuator: Actuator, secrets: Secrets) -> str | Refusal:
    try:
        answer = await exchange(Request("GET", url, _headers(actuator, secrets), wants_body=True), actuator.timeout)
    except NoAnswer as error:
        return Refusal(str(error))
    return _word_in(answer, field) if 200 <= answer.status < 300 else _refusal(answer)


def _word_in(answer: Answer, field: Path) -> str | Refusal:
    """A ticket's number or stage. Of the rest of the answer only the keys are told, since it may echo a secret."""
    try:
        document = parse(answer.body)
    except Rejected as rejection:
        return Refusal(f"the answer cannot be read ({rejection.reason})")
    found = find(document, field)
    if found is ABSENT:
        return Refusal(str(missing_field(field, document if isinstance(document, dict | list) else "")))
    word = str(int(found) if isinstance(found, float) and found.is_integer() else found).strip()
    # Dots alone would climb a path, once they are in an address.
    is_a_word = isinstance(found, str | int | float) and word.isprintable() and word.strip(".")
    if not is_a_word or len(word) > _LONGEST_WORD:
        return Refusal(f"{quote('.'.join(map(str, field)))} holds neither a number nor a short text")
    return word


def _refusal(answer: Answer) -> Refusal:
    status = answer.status
    header = answer.headers.get(b"retry-after", b"0").decode("latin-1")
    try:
        wait = float(header) if header.isdigit() else parsedate_to_datetime(header).timestamp() - time.time()
    except (ValueError, OverflowError):
        wait = 0.0
    lasting = status < 500 and status not in (408, 409, 425, 429)
    return Refusal(f"HTTP {status}", min(max(wait, 0.0), _LONGEST_RETRY_AFTER), lasting, status in _GATEWAY_GAVE_UP)
