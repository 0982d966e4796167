"""All that the edges can tell the core. A `Message` from the broker is an event too."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from agent.core.effects import Receipt
from agent.core.records import SessionRecord
from agent.site import Site
from devices.topics import Message


@dataclass(frozen=True)
class LocalRequest:
    """An ack or an instruction from an operator on this machine. It gets a `Reply` with the same ticket."""

    ticket: int
    asset: str
    document: dict[str, Any]


class Started:
    pass


class Stopping:
    pass


class Tick:
    """Time has passed. Send one by `Core.next_due`, and again and again while `Core.busy`."""


@dataclass(frozen=True)
class ClockSet:
    """The wall clock has been set. Its new time must be saved, or the next reboot would take the step for an outage."""

    missed: float
    """How much longer the last outage was than it had seemed, if the clock was right before it and is right now."""


@dataclass(frozen=True)
class Reloaded:
    site: Site
    state_lost: bool
    """A lost database is still waiting for a person."""


@dataclass(frozen=True)
class Connected:
    resumed: bool
    """The broker kept our session, and so all that happened while we were away."""
    marker: int | None = None
    """The last of our markers that the broker has, if it has shown one."""
    edition: int = 0
    """The edition of the database that this marker names."""
    states: Mapping[str, bytes] = field(default_factory=dict)
    """Each asset's retained state, if `Core.is_behind` that edition."""


@dataclass(frozen=True)
class Marked:
    """The broker has taken this marker."""

    number: int


class Subscribing:
    """The backlog has all come. Retained messages come next."""


class CaughtUp:
    """The backlog and the retained messages have all come, so what is known is the present."""


class Disconnected:
    pass


@dataclass(frozen=True)
class SessionChanged:
    record: SessionRecord


class Stored:
    """The last `Save` has reached the disk."""


class StoreFailed:
    """The last `Save` could not be written."""


@dataclass(frozen=True)
class Delivered:
    receipt: Receipt
    ticket: str = ""


@dataclass(frozen=True)
class DeliveryFailed:
    receipt: Receipt
    retry_after: float = 0.0
    """Seconds that the other end has asked us to wait."""
    lasting: bool = False
    """It was a refusal, which trying again soon will not mend."""
    may_have_arrived: bool = False


@dataclass(frozen=True)
class TicketRead:
    asset: str
    command: str
    stage: str | None
    """None if it could not be read."""


@dataclass(frozen=True)
class Notified:
    recipient: str
    has_arrived: bool
    missed_some: bool = False
    """The address names several people, and only some of them have it."""


Event = (
    Message
    | LocalRequest
    | Tick
    | Started
    | Stopping
    | ClockSet
    | Reloaded
    | Connected
    | Marked
    | Subscribing
    | CaughtUp
    | Disconnected
    | SessionChanged
    | Stored
    | StoreFailed
    | Delivered
    | DeliveryFailed
    | TicketRead
    | Notified
)
