"""What can happen to an order: each step from one phase to the next, and what `WorkOrders` reports of it."""

from enum import StrEnum
from typing import NamedTuple

from agent.core.records import Order, Phase
from devices.acks import Ack
from devices.commands import Command


class Event(StrEnum):
    # A crew's acks.
    ACCEPTED = "accepted"
    DEFERRED = "deferred"
    DONE = "done"
    FAILED = "failed"
    REJECTED = "rejected"
    NO_FAULT = "no_fault"
    # What the sensors show.
    MENDED = "mended"
    RELAPSE = "relapse"
    UNIT_FAILED = "unit_failed"
    NOT_MENDED = "not_mended"
    STILL_WORN = "still_worn"
    WORSE = "worse"
    CALLED_OFF = "called_off"
    # A crew says `failed` of work that nothing but its own word had shown.
    TAKEN_BACK = "taken_back"
    # The asset has left the site, or has another kind of model.
    WITHDRAWN = "withdrawn"
    # Timers.
    DEFERRAL_OVER = "deferral_over"
    CONFIRMATION_OVERDUE = "confirmation_overdue"
    # A person reports work of their own, which makes an earlier order's doubts moot.
    OTHER_WORK = "other_work"


_WHILE_OPEN = {
    Event.DEFERRED: Phase.DEFERRED,
    Event.DONE: Phase.DONE,
    Event.FAILED: Phase.FAILED,
    Event.REJECTED: Phase.REJECTED,
    Event.NO_FAULT: Phase.FALSE_ALARM,
    Event.MENDED: Phase.SEEMS_DONE,
    Event.WITHDRAWN: Phase.CANCELLED,
}
_UNTIL_CONFIRMED = {Event.MENDED: Phase.COMPLETED, Event.FAILED: Phase.FAILED, Event.NO_FAULT: Phase.FALSE_ALARM}
# A crew may still finish work that it had given up, or that was called off too late.
_AFTER_GIVING_UP = {Event.DONE: Phase.DONE, Event.NO_FAULT: Phase.FALSE_ALARM}

# An event that is not listed changes nothing, which is what makes a repeated or late ack harmless.
TRANSITIONS: dict[Phase, dict[Event, Phase]] = {
    # Open: the command goes out until it is answered.
    Phase.SENT: {**_WHILE_OPEN, Event.ACCEPTED: Phase.ACCEPTED, Event.CALLED_OFF: Phase.CANCELLED},
    # Open: the crew has taken it on.
    Phase.ACCEPTED: {**_WHILE_OPEN, Event.CALLED_OFF: Phase.CANCELLED},
    # Open: the crew will do it later. Until then it is silent, never overdue, and never called off.
    Phase.DEFERRED: {
        **_WHILE_OPEN,
        Event.ACCEPTED: Phase.ACCEPTED,
        Event.DEFERRAL_OVER: Phase.SENT,
        Event.UNIT_FAILED: Phase.SENT,
    },
    # Open again: the wear came back. A plain `done` means that the unit had been replaced after all.
    Phase.RELAPSED: {
        **_WHILE_OPEN,
        Event.ACCEPTED: Phase.ACCEPTED,
        Event.DONE: Phase.WORN_AGAIN,
        Event.CALLED_OFF: Phase.CANCELLED,
    },
    # The crew says done. Nothing new is ordered until the sensors agree, or `confirm_within` has passed, or it fails.
    Phase.DONE: {
        **_UNTIL_CONFIRMED,
        Event.CONFIRMATION_OVERDUE: Phase.UNCONFIRMED,
        Event.UNIT_FAILED: Phase.UNCONFIRMED,
    },
    # The sensors have not agreed. A new reading that calls for work orders it under a new id.
    Phase.UNCONFIRMED: _UNTIL_CONFIRMED,
    # Completed on the sensors' word alone. They may have seen only a stop.
    Phase.SEEMS_DONE: {
        Event.DONE: Phase.COMPLETED,
        Event.OTHER_WORK: Phase.COMPLETED,
        Event.RELAPSE: Phase.RELAPSED,
        Event.NOT_MENDED: Phase.SENT,  # A contact has bounced, or a meter's restart was false.
        Event.DEFERRED: Phase.SEEMS_DONE,  # The deferral is remembered, and holds if the order opens again.
        Event.NO_FAULT: Phase.FALSE_ALARM,
    },
    # Completed, but the new unit needs work too. That is ordered under a new id.
    Phase.WORN_AGAIN: {Event.MENDED: Phase.COMPLETED, Event.OTHER_WORK: Phase.COMPLETED},
    # The crew has said done. Where no sensor could show the work at once, that may yet turn out to be wrong.
    Phase.COMPLETED: {
        Event.NO_FAULT: Phase.FALSE_ALARM,
        Event.TAKEN_BACK: Phase.FAILED,
        Event.STILL_WORN: Phase.UNCONFIRMED,
        Event.NOT_MENDED: Phase.DONE,
    },
    # If the work is still called for, it is ordered under a new id after a back-off.
    Phase.FAILED: _AFTER_GIVING_UP,
    Phase.REJECTED: _AFTER_GIVING_UP,
    Phase.CANCELLED: _AFTER_GIVING_UP,
    # The crew found no fault. Nothing is ordered until the sensor stops showing one, or shows a worse one.
    Phase.FALSE_ALARM: dict.fromkeys((Event.MENDED, Event.OTHER_WORK, Event.WORSE), Phase.NO_FAULT),
    Phase.NO_FAULT: {},
}
OPEN = (Phase.SENT, Phase.ACCEPTED, Phase.DEFERRED, Phase.RELAPSED)
OUTCOMES = {
    Phase.SEEMS_DONE: "completed",
    Phase.WORN_AGAIN: "completed",
    Phase.COMPLETED: "completed",
    Phase.UNCONFIRMED: "unconfirmed",
    Phase.FAILED: "failed",
    Phase.REJECTED: "rejected",
    Phase.CANCELLED: "cancelled",
    Phase.FALSE_ALARM: "no_fault",
    Phase.NO_FAULT: "no_fault",
}
"""How the journal and the metrics name the end of an order."""


class Opened(NamedTuple):
    order: Order


class Acked(NamedTuple):
    """An ack has changed the order."""

    order: Order
    ack: Ack


class Silenced(NamedTuple):
    """The order is closed or deferred, so its command must not go out again."""

    order: Order


class Reopened(NamedTuple):
    """The order is due again, under the same id."""

    order: Order
    reason: str


class Ended(NamedTuple):
    order: Order
    outcome: str


class CalledOff(NamedTuple):
    order: Order
    cancel: Command


class WorkDone(NamedTuple):
    order: Order
    crew_says_so: bool


class WorkUndone(NamedTuple):
    """Work that was taken for done was not."""

    order: Order
    crew_says_so: bool


class FalseAlarm(NamedTuple):
    """The fault that the order was for never was."""

    order: Order
    is_disputed: bool
    """The order only repeats one that the crew had reported done, so that work may have been done after all."""


class Adopted(NamedTuple):
    """An order that the database had lost has been taken back from the state topic."""

    order: Order


Happening = Opened | Adopted | Acked | Silenced | Reopened | Ended | CalledOff | WorkDone | WorkUndone | FalseAlarm
