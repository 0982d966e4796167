"""What can happen to a work order, as `WorkOrders` reports it."""

from typing import NamedTuple

from agent.core.records import Order
from devices.acks import Ack
from devices.commands import Command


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
