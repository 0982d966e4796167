"""Collects the core's effects, and hands them out in the one safe order: the disk first, then commands, then acks."""

from collections import Counter, deque
from collections.abc import Callable
from typing import Any

from agent.core.context import LONG_AGO, Context
from agent.core.effects import Acknowledge, Effect, Log, Post, Publish, Reply, Save, Send
from agent.core.journal import Entry, JournalEvent
from agent.core.records import Changes

_RETRY_SECONDS = 2.0
_MOST_UNWRITTEN_LINES = 10_000


class Outbox:
    def __init__(self, context: Context) -> None:
        self._context = context
        self.changes = Changes()
        self.packets: list[int] = []
        """The QoS 1 messages that have been dealt with, and await their acks."""
        self._sends: deque[Send] = deque()
        self._at_once: deque[Publish | Log | Reply] = deque()
        self._retry_at = LONG_AGO
        self.reader: Callable[[Entry], None] | None = None
        """It is shown each line of the journal as that is written."""

    def journal(self, asset: str, event: JournalEvent, **data: Any) -> None:
        entry = Entry(self._context.wall, asset, event, data)
        self.changes.journal.append(entry)
        if self.reader:
            self.reader(entry)

    def send(self, effect: Send) -> None:
        """Send this once all that has changed so far is on disk."""
        self._sends.append(effect)

    def send_at_once(self, effect: Publish | Log | Reply) -> None:
        """Polls, log lines and refusals rest on nothing that is stored, so they go on while the disk fails."""
        self._at_once.append(effect)

    def holds_up(self, command_id: str) -> bool:
        """Whether a failing disk has kept a command from going out."""
        return not self._context.storing and any(_carries(effect, command_id) for effect in self._sends)

    def withdraw(self, command_id: str) -> None:
        """Take back a command that is held up. By the time that the disk is back, it would only mislead."""
        if self.holds_up(command_id):
            self._sends = deque(effect for effect in self._sends if not _carries(effect, command_id))

    def next_effect(self) -> Effect | None:
        if self._at_once:
            return self._at_once.popleft()
        if self.changes:
            # All else waits for the disk. Without its acks, the broker keeps what we cannot.
            return Save(self.changes) if self._context.now >= self._retry_at else None
        if self._sends:
            return self._sends.popleft()
        if self.packets:
            acknowledge = Acknowledge(self.packets)
            self.packets = []
            return acknowledge
        return None

    def stored(self) -> None:
        self.changes = Changes()
        self._retry_at = LONG_AGO

    def store_failed(self) -> None:
        self._retry_at = self._context.now + _RETRY_SECONDS
        if len(self.changes.journal) > 2 * _MOST_UNWRITTEN_LINES:
            self.changes.journal = _latest_of_each_asset(self.changes.journal)


def _carries(effect: Send, command_id: str) -> bool:
    return isinstance(effect, Publish | Post) and effect.receipt is not None and effect.receipt.command == command_id


def _latest_of_each_asset(journal: list[Entry]) -> list[Entry]:
    """Thin the unwritten lines, so that memory does not fill. Lines about orders are few, and are all kept."""
    share = max(1, _MOST_UNWRITTEN_LINES // len({entry.asset for entry in journal}))
    left = Counter(entry.asset for entry in journal)
    kept = []
    for entry in journal:
        if left[entry.asset] <= share or "id" in entry.data:
            kept.append(entry)
        left[entry.asset] -= 1
    return kept
