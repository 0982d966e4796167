"""Failures seen, beside failures that the model expects, to show when a plant has drifted from its model."""

from collections.abc import Mapping

from agent.core.records import DriftRecord
from agent.core.sources.news import Change
from policytables.policy import Span
from policytables.table import Table

_SAVE_EVERY = 86400.0


class Drift:
    """`seen` and `expected` count from the agent's start. `under_table` counts for as long as the table has served."""

    __slots__ = (
        "_before",
        "_expected",
        "_failures",
        "_of_order",
        "_rate",
        "_saved_at",
        "_since",
        "_step",
        "_unmended",
        "record",
        "seen",
        "withdrawn",
    )

    def __init__(self, table: Table, step: float | None, record: DriftRecord | None, now: float) -> None:
        self._failures = table.conduct.failures
        self._step = step
        self.record = record if record and record.table == table.id else None
        self._before = self.record or DriftRecord(table.id)
        """What to add to `seen` and `expected` for the whole time under this table."""
        self._saved_at = now
        self.seen = 0
        self.withdrawn = 0
        """Failures that were taken out of `seen` again."""
        self._unmended = 0
        self._of_order = 0
        self._expected = 0.0
        self._rate = 0.0
        self._since = 0.0

    def carry_on(self, earlier: "Drift", now: float) -> None:
        """Take over the figures from before a reload."""
        self.seen = earlier.seen
        self.withdrawn = earlier.withdrawn
        self._unmended = earlier._unmended
        self._of_order = earlier._of_order
        self._expected = earlier.expected(now) or 0.0
        self._saved_at = earlier._saved_at
        has_same_table = earlier._before.table == self._before.table
        self._before = (
            earlier._before if has_same_table else DriftRecord(self._before.table, -self.seen, -self._expected)
        )

    def under_table(self, now: float) -> DriftRecord:
        before = self._before
        return DriftRecord(before.table, max(before.seen + self.seen, 0), before.expected + (self.expected(now) or 0.0))

    def save_if_due(self, now: float) -> None:
        """The expected count grows all the time. It is worth a write only with a failure, or once in a while."""
        seen = max(self._before.seen + self.seen, 0)
        if now >= self._saved_at + _SAVE_EVERY or seen != (self.record.seen if self.record else 0):
            self.save(now)

    def save(self, now: float) -> None:
        self._saved_at = now
        total = self.under_table(now)
        self.record = total if total.seen or total.expected or self.record else None

    def observe(self, change: Change, order_is_open: bool) -> None:
        """Count the failures in a change. A first reading shows no event."""
        if change.before is None:
            return
        failed_at = self._failures.at
        if failed_at is None:
            failures = change.before - change.value
        else:
            failures = int(change.value == failed_at) - int(change.before == failed_at)
        self._unmended = max(self._unmended + failures, 0)
        if failures > 0:
            self.seen += failures
            self._of_order += failures if order_is_open else 0

    def add_late_failure(self) -> None:
        self.seen += 1

    def order_opened(self) -> None:
        self._of_order = self._unmended

    def false_alarm(self) -> None:
        """Take out the failures that the last order was for."""
        self._withdraw(self._of_order)
        self._of_order = 0

    def relapsed(self) -> None:
        """The unit was never replaced. If its failure has been seen a second time, take that out."""
        self._withdraw(min(self._of_order, self._unmended))
        self._of_order = max(self._of_order, self._unmended)

    def _withdraw(self, failures: int) -> None:
        self.seen -= failures
        self.withdrawn += failures

    def expected(self, now: float) -> float | None:
        """None where nobody has said how long the model's step of time is, and no meter has counted any."""
        return self._expected + self._rate * (now - self._since) if self._step or self._expected else None

    def expect_more(self, failures: float) -> None:
        self._expected += failures

    def expect_from(self, spans: Mapping[str, Span] | None, now: float) -> None:
        """From now on, expect failures at the model's rate in this state. With no state, expect none."""
        if not self._step:
            return
        self._expected += self._rate * (now - self._since)
        self._since = now
        self._rate = self._rate_in(spans) / self._step if spans else 0.0

    def _rate_in(self, spans: Mapping[str, Span]) -> float:
        failures = self._failures
        if failures.needs and not failures.needs.holds(spans[failures.needs.variable]):
            return 0.0
        value = int(spans[failures.by][0])
        last = len(failures.rates) - 1
        try:
            return failures.rates[min(value, last)] * failures.growth ** max(value - last, 0)
        except OverflowError:
            return 1e100
