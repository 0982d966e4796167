"""What goes into a source, and what comes out."""

from enum import IntEnum
from typing import NamedTuple

from devices.payload import Rejected

REPLAYED = "the broker has replayed old readings, so a new one is needed"
SPEAKS_WHILE_OFFLINE = "its availability says offline, yet its readings keep coming; check that topic and its map"


class Reading(NamedTuple):
    """One device's value, decoded and dated."""

    member: str
    """Which of the sensor's devices gave it. Empty where there is only one."""
    value: int
    band: int | None
    raw: object
    heard: float
    """The earliest time that it may have been measured."""
    durable: bool
    """It came at QoS 1, so the broker will keep its successors for us while we are away."""
    stamp: float | None = None
    """The device's own time."""
    too_old: bool = False
    """It tells of a failure or a repair that took place, but not of the present."""
    is_disowned: bool = False
    """It is fresh, though its device is said to be offline."""


class Availability(NamedTuple):
    member: str
    online: bool


class Untimely(NamedTuple):
    """A reading whose timestamp is rejected. It is still the latest news of a failure or a repair."""

    reading: Reading
    rejection: Rejected


class Replayed(NamedTuple):
    """A reading with no timestamp, from a broker that is replaying its past. It may be older than the one in hand."""

    reading: Reading


class Skipped(NamedTuple):
    """A sound message that says nothing of the present."""

    why: str = ""


class Unreadable(NamedTuple):
    """A message that makes no sense to the sensor."""

    member: str
    rejection: Rejected


class Withdrawn(NamedTuple):
    """The device's last reading no longer stands."""

    member: str
    why: Rejected | str
    """A rejection where a message says so, and plain words where the device has gone."""


Heard = Reading | Availability | Untimely | Replayed | Skipped | Unreadable | Withdrawn
"""What a message tells one sensor."""


class Change(NamedTuple):
    """A device's value has changed. Even a stale one shows that a failure or a repair took place."""

    variable: str
    member: str
    before: int | None
    value: int


class Unsaved(NamedTuple):
    """A device's reading on disk is out of date."""

    variable: str
    member: str


class Refusal(NamedTuple):
    """The source could make no use of a reading."""

    variable: str
    member: str
    rejection: Rejected


News = list[Change | Unsaved | Refusal]


class Impact(IntEnum):
    """How much has changed."""

    NONE = 0
    VALUE = 1
    """Only one variable's value."""
    MORE = 2
