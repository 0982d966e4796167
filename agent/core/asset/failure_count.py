"""How a failure is counted, for a table that decides by the number of failures since new.

- Each time that the machine goes down is one failure, even if the agent hears of it late.
- During a pause the asset passes no failure on. A machine that is still down at its end is counted then.
- Work that renews the machine starts the count again. So does a crew's word that it did such work.
- A false alarm is taken out again, and a person can set the count.
- A broker that replays its past puts the count in doubt, until a person sets it. `chronology.py` has that case, and
  readings whose timestamps are out of order.
"""

from dataclasses import replace

from agent.core.records import CountRecord


class FailureCount:
    __slots__ = ("record",)

    def __init__(self, record: CountRecord) -> None:
        self.record = record

    @property
    def failures(self) -> int:
        return self.record.failures

    def observe(self, down: bool) -> None:
        """Count a failure when the machine goes down. A repeated "down" is the same failure."""
        record = self.record
        if down and not record.was_down:
            self.record = replace(record, failures=record.failures + 1, since_order=record.since_order + 1)
        if down != record.was_down:
            self.record = replace(self.record, was_down=down)

    def add_late_failure(self) -> None:
        """Count a failure that was over before the latest reading."""
        self.record = replace(self.record, failures=self.record.failures + 1)

    def cast_doubt(self) -> None:
        self.record = replace(self.record, in_doubt=True)

    def order_opened(self) -> None:
        self.record = replace(self.record, since_order=0, cleared=None)

    def work_done(self, renews: bool) -> None:
        """The last order's work is done. A crew may correct what that was, so this may come more than once."""
        record = self.record
        if not renews:
            self.undo_renewal()
        elif record.cleared is None:  # `cleared` remembers what the reset took off, so that it can be undone.
            # Failures since the order was opened are the new machine's.
            kept = min(record.since_order, record.failures)
            self.record = replace(record, failures=kept, cleared=record.failures - kept)

    def undo_renewal(self) -> None:
        record = self.record
        if record.cleared is not None:
            self.record = replace(record, failures=record.failures + record.cleared, cleared=None)

    def false_alarm(self) -> None:
        """The failure that the last order was for never took place, and neither did its work."""
        self.undo_renewal()
        self.record = replace(self.record, failures=max(self.record.failures - 1, 0))

    def set(self, failures: int) -> None:
        """A person gives the count. No later correction of an earlier renewal may add to it."""
        cleared = None if self.record.cleared is None else 0
        self.record = replace(self.record, failures=failures, since_order=0, cleared=cleared, in_doubt=False)
