"""All that the core can ask of the edges."""

from dataclasses import dataclass
from typing import NamedTuple

from agent.core.records import Changes, Channel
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


@dataclass(frozen=True)
class Acknowledge:
    """Tell the broker that it may forget these packets."""

    packets: list[int]


@dataclass(frozen=True)
class Mark:
    """Publish this marker, and answer with `Marked` once the broker has taken it."""

    number: int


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


Effect = Save | Publish | Post | Acknowledge | Mark | Reply | Log
