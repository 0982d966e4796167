"""All that the core can ask of the edges."""

from dataclasses import dataclass
from typing import NamedTuple

from agent.core.records import Changes, Channel
from agent.site.settings import Recipient
from devices.actuator import Actuator
from devices.commands import Command
from devices.topics import Message


class Receipt(NamedTuple):
    """Names one delivery. An edge hands it back to say how that went."""

    asset: str
    command: str
    channel: Channel


@dataclass(frozen=True)
class Save:
    """Write these changes in one transaction, and answer with `Stored` or `StoreFailed` before any other event."""

    changes: Changes


@dataclass(frozen=True)
class Publish:
    message: Message
    receipt: Receipt | None = None


@dataclass(frozen=True)
class Post:
    actuator: Actuator
    command: Command
    receipt: Receipt
    why: str = ""


@dataclass(frozen=True)
class ReadTicket:
    """Ask a CMMS how a ticket stands, and answer with `TicketRead`."""

    actuator: Actuator
    command: Command
    ticket: str


class Paragraph(NamedTuple):
    """Part of a notification. The edge ends it with a link to the order, or else the asset, or else the site."""

    text: str
    asset: str
    order: str


@dataclass(frozen=True)
class Notify:
    """Send a message to a person, and answer with `Notified`."""

    recipient: Recipient
    title: str
    paragraphs: list[Paragraph]
    may_shorten: bool = False
    """If the service refuses it once more, shorter forms are to be tried."""


@dataclass(frozen=True)
class Acknowledge:
    """Tell the broker that it may forget these packets."""

    packets: list[int]


@dataclass(frozen=True)
class Mark:
    """Publish this marker, and answer with `Marked` once the broker has taken it."""

    number: int
    edition: int


@dataclass(frozen=True)
class Announce:
    """Publish the last marker again, with a later edition. It proves no acks, so it needs no answer."""

    number: int
    edition: int


@dataclass(frozen=True)
class Reply:
    """Answer a `LocalRequest`. With no refusal, its effect is on disk."""

    ticket: int
    refusal: str | None


@dataclass(frozen=True)
class Log:
    """A line for the log that does not belong in the journal. Repeats of one key may be held back."""

    key: object
    text: str
    is_error: bool = False


Send = Publish | Post | ReadTicket | Notify | Reply
"""These go out only once all that they rest on is on disk."""

Effect = Save | Publish | Post | ReadTicket | Notify | Acknowledge | Mark | Announce | Reply | Log
