"""The notices for one recipient: it gathers them, has one message on its way at a time, and tries again.

Nothing tells a service that is down from one that refuses this very message. So the notices that have been refused wait
apart from the new ones, and hold none of those up.
"""

from collections import deque
from collections.abc import Iterable
from dataclasses import replace

from agent.core.context import LONG_AGO, NEVER
from agent.core.notices.wording import tells_of_a_failure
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
_LONGEST_WAIT_OF_NEW_ONES = 16.0
_FAILURES_BEFORE_SHORTENING = 2
_FAILURES_BEFORE_ALERT = 4

_Key = tuple[str, str]
"""An asset and a subject."""


class Mailbox:
    def __init__(self, recipient: str, outbox: Outbox) -> None:
        self._recipient = recipient
        self._outbox = outbox
        self.of_asset: dict[str, dict[str, NoticeRecord]] = {}
        """By subject. One that has been sent stays for as long as its cause does, so that it is not sent again."""
        self._unsent: dict[_Key, NoticeRecord] = {}
        self._on_their_way: list[_Key] = []
        self._sent_at: deque[float] = deque(maxlen=_BUSY[0])
        self._not_before = LONG_AGO
        self._refusals: dict[_Key, int] = {}
        self._retry_at = LONG_AGO
        self._failures = 0
        self._missed_some = False
        self._due: float | None = None
        """It is worked out again after each change."""

    @property
    def waiting(self) -> int:
        return len(self._unsent)

    @property
    def is_failing(self) -> bool:
        failures = max([self._failures, *self._refusals.values()])
        return self._missed_some or (failures >= _FAILURES_BEFORE_ALERT and bool(self._unsent))

    @property
    def may_shorten(self) -> bool:
        """Whether the message on its way has been refused so often that its length may be the cause."""
        return any(self._refusals.get(key, 0) >= _FAILURES_BEFORE_SHORTENING for key in self._on_their_way)

    def restore(self, subject: str, notice: NoticeRecord) -> None:
        self.of_asset.setdefault(notice.asset, {})[subject] = notice
        self._unsent.pop((notice.asset, subject), None)
        self._refusals.pop((notice.asset, subject), None)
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
        self._refusals.pop((asset, subject), None)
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
        return max(min(self._new_ones_due(), self._retry_at if self._refusals else NEVER), self._not_before)

    def _new_ones_due(self) -> float:
        if self._due is None:
            self._due = _end_of_gathering(each.due for key, each in self._unsent.items() if key not in self._refusals)
        return self._due

    def take_due(self, now: float) -> list[NoticeRecord]:
        """The notices of the next message, with failures first, and then the other orders."""
        if self.next_due > now:
            return []
        if self._new_ones_due() <= now:
            due = [key for key, notice in self._unsent.items() if notice.due <= now and key not in self._refusals]
        else:
            due = list(self._refusals)
        due.sort(key=lambda key: (not tells_of_a_failure(self._unsent[key]), not self._unsent[key].order))
        is_a_digest = len(due) >= _FEWEST_IN_A_DIGEST or self._is_busy(now)
        self._on_their_way = due if is_a_digest else [min(due, key=lambda key: self._refusals.get(key, 0))]
        return [self._unsent[key] for key in self._on_their_way]

    def _is_busy(self, now: float) -> bool:
        return len(self._sent_at) == _BUSY[0] and now < self._sent_at[0] + _BUSY[1]

    def arrived(self, now: float, missed_some: bool) -> list[_Key]:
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
        self._missed_some = missed_some
        self._retry_at = LONG_AGO
        self._sent_at.append(now)
        self._not_before = now + _WAIT_WHEN_BUSY if self._is_busy(now) else LONG_AGO
        return arrived

    def refused(self, now: float) -> None:
        for key in self._on_their_way:
            if key in self._unsent:
                self._refusals[key] = self._refusals.get(key, 0) + 1
        self._on_their_way = []
        self._due = None
        self._failures += 1
        wait = min(back_off(_FIRST_RETRY, self._failures), _LONGEST_RETRY)
        self._retry_at = now + wait
        self._not_before = now + min(wait, _LONGEST_WAIT_OF_NEW_ONES)


def _end_of_gathering(dues: Iterable[float]) -> float:
    first, *later = sorted(dues) or [NEVER]
    quiet_at = first + _QUIET
    for time in later:
        quiet_at = time + _QUIET if time < quiet_at else quiet_at
    return min(quiet_at, first + _LONGEST_GATHERING)
