"""Whether the readings bear out a crew's word that a new unit is in.

A crew may say `done` early, and a message from the old unit may come late. Such a reading must not order the work a
second time. So until the index has once looked new, a step that calls for work is taken for the old unit's. Only if
such steps go on for `confirm_within` is the work ordered again.
"""

from dataclasses import replace

from agent.core.records import ConfirmationRecord

_WORN_STEPS_TO_GIVE_UP = 3


class Confirmation:
    __slots__ = ("_within", "record")

    def __init__(self, within: float, record: ConfirmationRecord | None) -> None:
        self._within = within
        self.record = record

    @property
    def is_awaited(self) -> bool:
        return self.record is not None and not self.record.given_up

    @property
    def is_doubted(self) -> bool:
        return self.record is not None and self.record.worn_steps > 0 and not self.record.given_up

    @property
    def has_failed(self) -> bool:
        return self.record is not None and self.record.given_up

    def begin(self, running_time: float) -> None:
        self.record = ConfirmationRecord(running_time)

    def end(self) -> None:
        self.record = None

    def note_worn_step(self, running_time: float) -> None:
        assert self.record is not None
        steps = self.record.worn_steps + 1
        given_up = steps >= _WORN_STEPS_TO_GIVE_UP and running_time >= self.record.since + self._within
        self.record = replace(self.record, worn_steps=steps, given_up=given_up)
