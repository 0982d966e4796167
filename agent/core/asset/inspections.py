"""When an inspection happens, and so when preventive work may be ordered.

- The first is as soon as the state is known. The rest follow at whole periods from then, across restarts.
- One that falls due while the state is unknown, the asset is paused or the agent cannot act waits until that ends.
- One that falls due while the machine is stopped takes place at the first settled reading.
- Readings may come from a round, in which a person walks the plant with a meter. If none has come since the last
  inspection, a round that is a little late still counts as this one.
- With `inspect_every = "reading"`, or with no period, work may be ordered on any reading. The journal still gets an
  inspection in each of the model's periods, for `fit` to learn from.

Work on a failed unit never waits for an inspection, and models with no inspections decide on each change.
"""

import math
from typing import NamedTuple

from agent.core.context import NEVER
from agent.core.records import InspectionsRecord
from agent.core.sources.sensors import Sensors
from agent.site.profile import Profile

# Both are shares of a period: how much later than the last one a round may be, and how late it may be in all.
_LATE_ROUND = 0.1
_LATEST_ROUND = 0.5


class Verdict(NamedTuple):
    took_place: bool
    allows_work: bool


NO_INSPECTION = Verdict(took_place=False, allows_work=False)


class Inspections:
    __slots__ = ("_fell_due", "_profile", "record")

    def __init__(self, profile: Profile, record: InspectionsRecord, now: float) -> None:
        self._profile = profile
        self._fell_due = False
        self.record = record
        period = profile.inspection_period
        if period and record.next_due is not None and record.next_due > now + period:  # The period has been shortened.
            self.record = InspectionsRecord(now + period, now)

    @property
    def next_due(self) -> float:
        return self.record.next_due or NEVER

    def wake(self, now: float) -> None:
        """Let an inspection fall due. Only a timer does this, lest it come between a spares message and a wear one."""
        self._fell_due = self.record.next_due is None or now >= self.record.next_due

    def review(self, sensors: Sensors, now: float) -> Verdict:
        """Inspect if that is due. Called only while the state is known and the agent can act on it."""
        profile = self._profile
        if not profile.table.conduct.inspected:
            return Verdict(took_place=False, allows_work=True)
        if not sensors.are_up_to_date(now):
            return NO_INSPECTION
        period = profile.inspection_period
        heard = sensors.quality[profile.table.policy.along].heard
        if period and self._fell_due:
            self._take_place(period, heard, now)
            return Verdict(took_place=True, allows_work=True)
        return Verdict(took_place=False, allows_work=not profile.inspect_every or self._is_late_round(heard, now))

    def _take_place(self, period: float, heard: float, now: float) -> None:
        """Plan the next inspection, and say until when a late round still belongs to this one."""
        due, covered_until = self.record.next_due, self.record.covered_until
        self._fell_due = False
        if due is None:
            self.record = InspectionsRecord(now + period, now)
            return
        wait_for_round = 0.0
        if heard <= (covered_until or due - period):
            # The next round is expected a period after the last one, which may itself have been late.
            expected_in = max(heard + period - now, 0.0)
            wait_for_round = min(expected_in + _LATE_ROUND * period, _LATEST_ROUND * period)
        overdue_by = math.fmod(now - due, period)
        self.record = InspectionsRecord(now - overdue_by + period, now + wait_for_round)

    def _is_late_round(self, heard: float, now: float) -> bool:
        due, covered_until = self.record.next_due, self.record.covered_until
        period = self._profile.inspection_period
        if due is None or covered_until is None or period is None:
            return False
        return now < covered_until and heard >= due - period
