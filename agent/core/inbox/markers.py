"""Makes a message that the broker sends twice harmless, and notices a broker that has gone back in time.

A broker sends again whatever it has no ack for. Packet ids and the DUP flag do not show which messages those are,
because brokers use them differently. So a value may change only once the broker is known to have our acks for the
messages before it. Whatever is sent again then repeats the value that we hold.

The proof is a marker: a numbered, retained message that we publish after the acks. When the broker has taken it, it has
taken them. The number is saved with the change. A broker that later shows a lower one has come back from an older save.

A marker also names the edition of the database. One that is behind the broker's has been restored from a backup, or
made anew.
"""

from collections.abc import Hashable
from typing import NamedTuple

from agent.core.context import LONG_AGO, NEVER
from agent.core.effects import Announce
from agent.core.inbox.routes import Route
from agent.core.journal import Entry, JournalEvent
from agent.core.records import MarkerRecord
from agent.core.sources.news import Heard, Reading, Untimely

_PATIENCE = 60.0
_NOT_TO_BE_LOST = frozenset(
    (
        JournalEvent.STATE,
        JournalEvent.COMMAND,
        JournalEvent.TICKET,
        JournalEvent.ACK,
        JournalEvent.REOPENED,
        JournalEvent.OUTCOME,
        JournalEvent.LIFE,
        JournalEvent.WORK,
        JournalEvent.SET,
        JournalEvent.PAUSE,
        JournalEvent.RESUME,
        JournalEvent.STATE_LOST,
    )
)


class Step(NamedTuple):
    """What a message tells of one device, or asks of one asset."""

    subject: Hashable
    value: object


def batch_step(asset: str) -> Step:
    """No batch is the same as the one before it."""
    return Step((asset, "batch"), object())


class Markers:
    def __init__(self, saved: MarkerRecord) -> None:
        self._taken = saved.number
        """The last marker that the broker has taken."""
        self._sent = saved.number
        self._wanted = False
        self.overdue_at = NEVER
        """When to stop waiting for the marker that is on its way, if one is."""
        self._in_hand: list[Step] = []
        self._unproven: dict[Hashable, tuple[object, int]] = {}
        """For each subject, its value, and the marker that will prove the acks of its messages."""
        self._outran_until = 0
        """Changes were taken without their proof. This marker will bring it."""
        self._milestone = 0
        """This marker follows a change of our subscriptions."""
        self._batches = saved.batches
        """It is replaced at each change, since a record holds it."""
        self.replaying = saved.may_replay
        """Until the agent has caught up, a message may be one from before the last change."""
        self.edition = max(saved.edition, int(saved.number > 0))  # Earlier releases saved none.
        self._is_connected = False
        self._has_news = False
        self._announced = self.edition

    @property
    def record(self) -> MarkerRecord:
        may_replay = self.replaying or self._outran_until > self._taken
        return MarkerRecord(self._taken, may_replay, self._batches, self.edition)

    def connected(self, resumed: bool, found: int | None, edition: int) -> bool:
        """Start a connection, on which the broker has shown this marker. Returns whether it has gone back in time."""
        went_back = resumed and found is not None and found < self._taken
        self.replaying = resumed and (went_back or self.record.may_replay)
        self._sent = max(self._sent, found or 0)
        self._wanted = True
        self._outran_until = 0
        self._unproven = {}
        self._is_connected = True
        self.edition = max(self.edition, edition)
        return went_back

    def stop_waiting(self) -> None:
        self.overdue_at = LONG_AGO

    def disconnected(self) -> None:
        self._is_connected = False
        self._wanted = False
        self.overdue_at = NEVER
        self._in_hand = []

    def caught_up(self) -> None:
        self.replaying = False
        # A batch of an earlier connection that was not in the backlog has had its ack.
        self._batches = {
            name: each for name, each in self._batches.items() if self.is_unproven(batch_step(name).subject)
        }

    # Editions

    def about_to_save(self, journal: list[Entry]) -> None:
        """The edition rises only on a connection, so that an old database cannot catch up with the broker's unseen."""
        self._has_news = self._has_news or not self.edition or any(line.event in _NOT_TO_BE_LOST for line in journal)
        if self._has_news and self._is_connected:
            self.edition += 1
            self._has_news = False

    def next_announcement(self) -> Announce | None:
        """Call this once all is saved, and before a command goes out that the last edition does not know of."""
        if self._announced == self.edition or not self._is_connected:
            return None
        self._announced = self.edition
        return Announce(self._sent, self.edition)

    # Batches: messages with several changes of one value. Such a message, sent again, would make them all again.

    def has_taken_batch(self, asset: str, checksum: int) -> bool:
        """Ask this only once the batch's step need not wait. A like batch whose ack is proved is then forgotten."""
        return self._batches.get(asset) == checksum

    def take_batch(self, asset: str, checksum: int) -> None:
        self._batches = {**self._batches, asset: checksum}

    # Steps

    def is_unproven(self, subject: Hashable) -> bool:
        return subject in self._unproven

    def must_wait(self, step: Step) -> bool:
        """Whether the step would change a value that the broker may yet send again."""
        earlier = self._unproven.get(step.subject)
        return earlier is not None and earlier[0] != step.value

    def take(self, steps: list[Step]) -> None:
        """Note the steps of the message in hand."""
        self._in_hand += steps

    def message_finished(self) -> None:
        """Its ack will go out before the next marker does."""
        if self._in_hand:
            for subject, value in self._in_hand:
                self._unproven[subject] = (value, self._sent + 1)
            self._in_hand = []
            # Until the proof comes, a batch's twin could be taken for a repeat.
            self._wanted |= bool(self._batches)

    def ask_for_proof(self) -> None:
        if self.overdue_at == NEVER:
            self._wanted = True

    def outran(self) -> None:
        """A step that should have waited is being taken. A backlog before the next proof cannot be trusted."""
        self._outran_until = self._sent + 1
        self._wanted = True

    # Markers

    def ask_for_milestone(self) -> None:
        """Have a marker follow new subscriptions, so that a broker's save from before them shows as an older one."""
        self._milestone = self._sent + 1
        self._wanted = True

    def is_worth_saving(self, number: int) -> bool:
        """Whether this marker, once taken, needs a write of its own: it ends a doubt or a batch, or is a milestone."""
        return bool(self._batches) or any(
            self._taken < awaited <= number for awaited in (self._outran_until, self._milestone)
        )

    def next_to_send(self, now: float) -> int | None:
        """Call this only when all that has changed is saved, and all finished messages are acked."""
        if not self._wanted or self.overdue_at != NEVER:
            return None
        self._wanted = False
        self.overdue_at = now + _PATIENCE
        self._sent += 1
        return self._sent

    def taken(self, number: int) -> None:
        self._taken = number
        self.overdue_at = NEVER
        proved = {subject for subject, entry in self._unproven.items() if entry[1] <= number}
        self._unproven = {subject: entry for subject, entry in self._unproven.items() if entry[1] > number}
        self._batches = {name: each for name, each in self._batches.items() if batch_step(name).subject not in proved}


def step_of(route: Route, heard: Heard) -> Step | None:
    """The step of a reading that would do harm if it were heard again after a newer one.

    It is None where only the last value matters, as for a queue or a number of spares.
    """
    profile, tracker = route.asset.profile, route.asset.tracker
    if route.variable in tracker.hears and (value := tracker.step_value(route.variable, heard)) is not None:
        return Step((route.asset.name, route.variable), value)
    if route.variable not in profile.followed:
        return None
    reading = heard.reading if isinstance(heard, Untimely) else heard
    if not isinstance(reading, Reading):
        return None
    subject = (route.asset.name, route.variable, reading.member)
    if profile.sensors[route.variable].minus:
        # An old count misleads only if it looks like a restart, for which it must be half of the present one or less.
        return Step(subject, reading.value.bit_length())
    return Step(subject, reading.value)


def request_step(asset: str) -> Step:
    """No request is the same as the one before it."""
    return Step(asset, object())
