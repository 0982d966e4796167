"""All that the edges can tell the core. A `Message` from the broker is an event too."""

from dataclasses import dataclass

from agent.core.effects import Receipt
from agent.core.records import SessionRecord
from agent.site import Site
from devices.topics import Message


class Started:
    pass


class Stopping:
    pass


class Tick:
    """Time has passed. Send one by `Core.next_due`, and again and again while `Core.busy`."""


@dataclass(frozen=True)
class Reloaded:
    site: Site
    state_lost: bool
    """A damaged database is still waiting for a person."""


@dataclass(frozen=True)
class Connected:
    resumed: bool
    """The broker kept our session, and so all that happened while we were away."""


class RedeliveryOver:
    """The broker has sent again all that it is going to."""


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


@dataclass(frozen=True)
class DeliveryFailed:
    receipt: Receipt
    retry_after: float = 0.0
    """Seconds that the other end has asked us to wait."""
    lasting: bool = False
    """It was a refusal, which trying again soon will not mend."""


Event = (
    Message
    | Tick
    | Started
    | Stopping
    | Reloaded
    | Connected
    | RedeliveryOver
    | CaughtUp
    | Disconnected
    | SessionChanged
    | Stored
    | StoreFailed
    | Delivered
    | DeliveryFailed
)
