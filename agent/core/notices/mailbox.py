"""The notices for one recipient: it gathers them, has one message on its way at a time, and tries again."""

from collections import deque
from dataclasses import replace

from agent.core.context import LONG_AGO, NEVER
from agent.core.orders.delivery import back_off
from agent.core.outbox import Outbox
from agent.core.records import NoticeKey, NoticeRecord

_QUIET = 2.0
"""Notices wait until none has come for this long, so that a storm is seen as one."""
_LONGEST_GATHERING = 30.0
_FEWEST_IN_A_DIGEST = 4
_BUSY = (10, 600.0)
"""After so many messages within so many seconds, a recipient gets one digest a minute."""
_WAIT_WHEN_BUSY = 60.0
_FIRST_RETRY = 2.0
_LONGEST_RETRY = 600.0
_FAILURES_BEFORE_ALERT = 4


class Mailbox:
    def __init__(self, recipient: str, outbox: Outbox) -> None:
        self._recipient = recipient
        self._outbox = outbox
        self.of_asset: dict[str, dict[str, NoticeRecord]] = {}
        """By subject. One that has been sent stays for as long as its cause does, so that it is not sent again."""
        self._unsent: dict[tuple[str, str], NoticeRecord] = {}
        self._on_their_way: list[tuple[str, str]] = []
        self._sent_at: deque[float] = deque(maxlen=_BUSY[0])
        self._not_before = LONG_AGO
        self._failures = 0
        self._due: float | None = None
        """It is worked out again after each change."""

    @property
    def waiting(self) -> int:
        return len(self._unsent)

    @property
    def is_failing(self) -> bool:
        return self._failures >= _FAILURES_BEFORE_ALERT and bool(self._unsent)

    def restore(self, subject: str, notice: NoticeRecord) -> None:
        self.of_asset.setdefault(notice.asset, {})[subject] = notice
        self._unsent.pop((notice.asset, subject), None)
        if not notice.sent:
            self._unsent[notice.asset, subject] = notice
        self._due = None

    def put(self, subject: str, notice: NoticeRecord) -> None:
        self.restore(subject, notice)
        self._outbox.changes.notices[NoticeKey(self._recipient, notice.asset, subject)] = notice

    def remove(self, asset: str, subject: str) -> None:
        del self.of_asset[asset][subject]
        if not self.of_asset[asset]:
            del self.of_asset[asset]
        self._unsent.pop((asset, subject), None)
        self._outbox.changes.notices[NoticeKey(self._recipient, asset, subject)] = None
        self._due = None

    def was_told(self, asset: str, order: str) -> bool:
        """Whether a notice of this order has gone out, or may have."""
        notices = self.of_asset.get(asset, {}).items()
        return any(each.order == order and (each.sent or (asset, key) in self._on_their_way) for key, each in notices)

    @property
    def next_due(self) -> float:
        if self._on_their_way or not self._unsent:
            return NEVER
        if self._due is None:
            first, *later = sorted(notice.due for notice in self._unsent.values())
            quiet_at = first + _QUIET
            for time in later:
                quiet_at = time + _QUIET if time < quiet_at else quiet_at
            self._due = min(quiet_at, first + _LONGEST_GATHERING)
        return max(self._due, self._not_before)

    def take_due(self, now: float) -> list[NoticeRecord]:
        """The notices of the next message, with orders first."""
        if self.next_due > now:
            return []
        due = [key for key, notice in self._unsent.items() if notice.due <= now]
        is_a_digest = len(due) >= _FEWEST_IN_A_DIGEST or self._is_busy(now)
        self._on_their_way = due if is_a_digest else due[:1]
        return sorted((self._unsent[key] for key in self._on_their_way), key=lambda notice: not notice.order)

    def _is_busy(self, now: float) -> bool:
        return len(self._sent_at) == _BUSY[0] and now < self._sent_at[0] + _BUSY[1]

    def arrived(self, now: float) -> list[tuple[str, str]]:
        """Returns the asset and the subject of each notice in the message."""
        arrived = self._on_their_way
        for asset, subject in arrived:
            notice = self._unsent.get((asset, subject))
            if notice and notice.is_of_an_event:
                self.remove(asset, subject)
            elif notice:
                self.put(subject, replace(notice, sent=True, text=""))
        self._on_their_way = []
        self._failures = 0
        self._sent_at.append(now)
        self._not_before = now + _WAIT_WHEN_BUSY if self._is_busy(now) else LONG_AGO
        return arrived

    def refused(self, now: float) -> None:
        self._on_their_way = []
        self._failures += 1
        self._not_before = now + min(back_off(_FIRST_RETRY, self._failures), _LONGEST_RETRY)
