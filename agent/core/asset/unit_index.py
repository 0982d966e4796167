"""The health index of the unit that is in service now, and what becomes of it when the unit is replaced.

- Once the index has reached the threshold it is held there, so that one good reading cannot take the work back.
- It is let go when the crew finds no fault, or when the unit has read as new for some steps.
- A replacement starts it afresh. The old unit's index is kept for a while, in case it was never really replaced.
"""

from agent.core.records import IndexRecord, UnitRecord
from policytables.index import IndexRule, Row, Track, Wear
from policytables.table import Table

_STEPS_TO_LOOK_NEW = 3


class UnitIndex:
    def __init__(self, table: Table, rule: IndexRule, record: IndexRecord | None) -> None:
        self._rule = rule
        self._table_id = table.id
        self._threshold = table.policy.whole_thresholds[0] or 0
        self._new_up_to = next(each.effect.high or 0 for each in table.policy.decisions if each.effect)
        self.renewed_for = record.renewed_for if record else None
        """The last order that put a new unit in. Empty if such work had no order, and None if there has been none."""
        self._before = record.before if record else None
        self._take_over(record.unit if record else None)

    def _take_over(self, unit: UnitRecord | None) -> None:
        """Under a refitted table the averages still hold, but the old peak is on another scale."""
        tracks = dict(zip(unit.channels, unit.tracks, strict=True)) if unit else {}
        self.wear = Wear(unit.steps if unit else 0, [tracks.get(name) or Track() for name in self._rule.names])
        self._peak = unit.peak if unit and unit.table == self._table_id else 0
        self._level = self._rule.level(self.wear) if self.wear.steps else None
        self._looks_new_for = 0
        self._looks_new_since = 0.0

    def unit_record(self) -> UnitRecord:
        return UnitRecord(self._table_id, self._rule.names, tuple(self.wear.tracks), self.wear.steps, self._peak)

    @property
    def before(self) -> UnitRecord | None:
        return self._before if self.is_young else None

    @property
    def is_young(self) -> bool:
        """Whether the unit is too new to be worn."""
        return self.renewed_for is not None and self.wear.steps <= self._rule.youngest

    @property
    def level(self) -> int | None:
        if not self.wear.steps:
            return None if self.renewed_for is None else 0
        if self._level is not None and self._peak >= self._threshold:
            return max(self._level, self._threshold)
        return self._level

    @property
    def looks_new(self) -> bool:
        return self._level is not None and self._level <= self._new_up_to

    @property
    def calls_for_work(self) -> bool:
        return self._peak >= self._threshold

    def start_afresh(self) -> None:
        self._take_over(None)

    def step(self, row: Row, running_time: float, settle: float) -> None:
        """A machine that coasts down may read as new, so that must last for `settle` before it is believed."""
        self.wear = self._rule.advance(self.wear, row)
        level = self._level = self._rule.level(self.wear)
        if level is not None and level > self._peak:
            self._peak = level
        if not (self.calls_for_work and self.looks_new):
            self._looks_new_for = 0
            return
        if not self._looks_new_for:
            self._looks_new_since = running_time
        self._looks_new_for += 1
        if self._looks_new_for >= _STEPS_TO_LOOK_NEW and running_time >= self._looks_new_since + settle:
            self.let_go()

    def machine_stopped(self) -> None:
        self._looks_new_for = 0

    def let_go(self) -> None:
        self._peak = 0

    def renew(self, order: str) -> bool:
        """Returns whether this is news. The sensors, a `down` sensor and the crew may each tell of the same work."""
        if order and order == self.renewed_for:
            return False
        is_news = self.wear.steps > 0 or self.renewed_for is None
        if is_news:
            self._before = self.unit_record()
            self.start_afresh()
        self.renewed_for = order or self.renewed_for or ""
        return is_news

    def undo_renewal(self, order: str) -> bool:
        """Returns whether there was one to undo."""
        if order != self.renewed_for or self.before is None:
            return False
        level = self.level
        self._take_over(self.before)
        self._peak = max(self._peak, level or 0)  # The readings since then are the old unit's too.
        self._before = None
        self.renewed_for = None
        return True
