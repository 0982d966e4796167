"""The health index of one unit, and whether its readings have become those of a new one.

Once the index has reached the threshold it is held there, so that one good reading cannot take the work back.
"""

from agent.core.records import UnitRecord
from policytables.index import IndexRule, Row, Signs, Track, Wear
from policytables.table import Table

_STEPS_TO_LOOK_NEW = 3
_LEAST_SHARE = 0.05  # A channel with less of the signal says nothing of the wear.
_LEAST_RISE = 0.25  # Of the way from a new unit's reading to a worn one's.
_LEAST_WAY_BACK = 1 / 3
_MARGIN = 0.1  # Of the learnt range.


class UnitIndex:
    """One unit's averages, and the index that a table makes of them."""

    def __init__(self, table: Table, rule: IndexRule, unit: UnitRecord | None) -> None:
        """Under a refitted table the averages still hold, but the old peak is on another scale."""
        self._rule = rule
        self._table_id = table.id
        self._threshold = table.policy.whole_thresholds[0] or 0
        self._new_up_to = next(each.effect.high or 0 for each in table.policy.decisions if each.effect)
        known = dict(zip(unit.channels, unit.tracks, strict=True)) if unit else {}
        tracks = [known.get(name) or Track() for name in rule.names]
        self.wear = Wear(unit.steps, tracks, unit.leaps) if unit else Wear(0, tracks)
        self._peak = unit.peak if unit and unit.table == self._table_id else 0
        self._level = rule.level(self.wear) if self.wear.steps else None
        self._looks_new_for = 0
        self._looks_new_since = 0.0

    def record(self) -> UnitRecord:
        steps, tracks, leaps = self.wear
        return UnitRecord(self._table_id, self._rule.names, tuple(tracks), steps, self._peak, dict(leaps))

    @property
    def level(self) -> int | None:
        if self._level is not None and self.calls_for_work:
            return max(self._level, self._threshold)
        return self._level

    @property
    def looks_new(self) -> bool:
        return self._level is not None and self._level <= self._new_up_to

    @property
    def calls_for_work(self) -> bool:
        return self._peak >= self._threshold

    def step(self, row: Row) -> None:
        self.wear = self._rule.follow(self.wear, row, self._threshold)
        self._level = self._rule.level(self.wear)
        self.reach(self._level)

    def reach(self, level: int | None) -> None:
        if level is not None and level > self._peak:
            self._peak = level

    def let_go(self) -> None:
        self._peak = 0

    def signs_of_wear(self) -> dict[str, tuple[float, float]]:
        """They are in the sensors' own units, so they outlast a refit. The most telling is first."""
        channels = sorted(
            zip(self._rule.channels, self.wear.tracks, strict=True), key=lambda each: -each[0].index.share
        )
        return {
            channel.name: (track.fast, channel.new)
            for channel, track in channels
            if track.readings
            and abs(channel.index.share) >= _LEAST_SHARE
            and (track.fast - channel.new) * (channel.worn - channel.new)
            > _LEAST_RISE * (channel.worn - channel.new) ** 2
        }

    def has_lost(self, signs: Signs) -> bool:
        """Whether every live channel that showed the wear now reads as a new unit's does.

        A low index is not enough: a dead sensor or a new table gives one too.
        """
        dead = self._rule.dead_channels(self.wear)
        verdicts = []
        for channel, track in zip(self._rule.channels, self.wear.tracks, strict=True):
            if channel.name in signs and channel.name not in dead:
                worn, new = signs[channel.name]
                margin = _MARGIN * (channel.high - channel.low)
                is_sound = (
                    track.raw != 0 and min(channel.low, new) - margin <= track.raw <= max(channel.high, new) + margin
                )
                verdicts.append(is_sound and (worn - track.fast) / (worn - new) >= _LEAST_WAY_BACK)
        return bool(verdicts) and all(verdicts)

    def stays_new(self, looks_new: bool, running_time: float, settle: float) -> bool:
        """Note how the latest step looks. A machine that coasts down may read as new, so that must last."""
        if not looks_new:
            self._looks_new_for = 0
            return False
        if not self._looks_new_for:
            self._looks_new_since = running_time
        self._looks_new_for += 1
        return self._looks_new_for >= _STEPS_TO_LOOK_NEW and running_time >= self._looks_new_since + settle

    def machine_stopped(self) -> None:
        self._looks_new_for = 0
