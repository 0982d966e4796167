"""How well one sensor's messages can be read."""

from collections.abc import Container

from agent.core.context import LONG_AGO
from devices.payload import Blameless, Doubtful, Rejected

_REJECTIONS_BEFORE_ALERT = 20


class Quality:
    __slots__ = ("_in_a_row", "ever_read", "heard", "last_rejection", "problem", "rejected")

    def __init__(self, unreadable: bool) -> None:
        self.heard = LONG_AGO
        """The time of the last reading whose age is known."""
        self.ever_read = False
        self.problem = ""
        """Why the last message gave no reading."""
        self.rejected: dict[str, int] = {}
        """How many messages gave no reading, for each reason."""
        self.last_rejection: Rejected | None = None
        self._in_a_row = {"": _REJECTIONS_BEFORE_ALERT} if unreadable else {}
        """Rejections in a row for each member. The empty name has those that belong to no known member."""

    def accept(self, member: str, heard: float) -> bool:
        """Note a good reading. Returns whether that ends a spell of being unreadable."""
        self.problem = ""
        self.note_time(heard)
        if not self._in_a_row:
            return False
        was_unreadable = self.unreadable
        self._in_a_row.pop(member, None)
        self._in_a_row.pop("", None)
        return was_unreadable

    def note_time(self, heard: float) -> None:
        self.ever_read = True
        if heard > self.heard:
            self.heard = heard

    def explain(self, why: str) -> None:
        """Note why a sound message gave no reading, if there is anything to say."""
        self.problem = why or self.problem

    def reject(self, rejection: Rejected) -> None:
        self.rejected[rejection.reason] = self.rejected.get(rejection.reason, 0) + 1
        self.last_rejection = rejection.with_traceback(None)  # A traceback would keep the whole payload alive.
        self.problem = f"the last message gave no reading: {rejection}"

    def blame(self, member: str, rejection: Rejected) -> bool:
        """Count a rejection against its device. Returns whether that has just made the sensor unreadable."""
        if isinstance(rejection, Blameless):
            return False
        before = self._in_a_row.get(member, 0)
        # One that may report a failure may also be the device's only message, so it cannot wait for more.
        self._in_a_row[member] = before + (_REJECTIONS_BEFORE_ALERT if isinstance(rejection, Doubtful) else 1)
        return before < _REJECTIONS_BEFORE_ALERT <= self._in_a_row[member]

    def forget_all_but(self, members: Container[str]) -> None:
        """A member that has given up its place will never send the good reading that ends its spell."""
        if self._in_a_row:
            self._in_a_row = {name: count for name, count in self._in_a_row.items() if not name or name in members}

    @property
    def unreadable(self) -> bool:
        return bool(self._in_a_row) and any(count >= _REJECTIONS_BEFORE_ALERT for count in self._in_a_row.values())
