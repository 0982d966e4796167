"""Shows the variable that tells of failures to the parts that watch it: the count, the drift and the orders.

During a pause it holds the changes back, and at the end shows how things then stand.
"""

from dataclasses import dataclass

from agent.core.asset.drift import Drift
from agent.core.asset.failure_count import FailureCount
from agent.core.asset.follow_up import FollowUp
from agent.core.asset.pause import Pause
from agent.core.asset.watched import Watched
from agent.core.sources.news import Change
from agent.core.work_order import WorkOrders


@dataclass(slots=True)
class Observer:
    _watched: Watched
    _pause: Pause
    _count: FailureCount | None
    _drift: Drift
    _orders: WorkOrders
    _follow_up: FollowUp

    def take(self, change: Change) -> None:
        if self._watched.is_told_by(change):
            self._take(change)

    def _take(self, change: Change) -> None:
        if self._pause.active:
            self._pause.swallow(change)
        else:
            self._show(change)

    def _show(self, change: Change) -> None:
        self._drift.observe(change, order_is_open=self._orders.open is not None)
        if self._count and not change.member:
            self._count.observe(down=bool(change.value))
        self._follow_up.carry_out(self._orders.observe(change))

    def review(self) -> None:
        """Show the value as it stands. One from disk, or one that was stale as a pause ended, is no change."""
        # Work that is seen to be done resets a health index, which is one more change.
        while change := self._watched.update():
            self._take(change)
        if self._pause.active:
            self._confirm_during_pause()
            return
        span = self._watched.source.span
        if self._count and span and span[0] == span[1]:
            self._count.observe(down=bool(span[0]))
        self._follow_up.carry_out(self._orders.observe(None))

    def _confirm_during_pause(self) -> None:
        """Work that a crew has reported is confirmed even in a pause. A fault after that is a new one."""
        if not self._orders.awaits_good_reading:
            return
        self._follow_up.carry_out(self._orders.observe(None))
        if not self._orders.awaits_good_reading:
            self.catch_up()

    def catch_up(self) -> None:
        """Show all that the pause has held back, as one change from its start to now."""
        for change in self._pause.catch_up(self._watched.source):
            self._show(change)
