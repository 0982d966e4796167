"""The health index: one number, learnt from many channels, that rises as a unit nears failure.

This is plain Python, because the agent runs it. `backtest` and `forecast` run the very same code.
"""

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

USUAL_PEAK = 1000
"""The index that a typical unit reaches just before it fails. A typical new unit is at 0."""
TOP = 2 * USUAL_PEAK
FAILED = TOP + 1

FAR = 2.0
"""A reading this many times the learnt range outside that range is taken for a fault of the sensor."""
OUTLYING = 0.5
"""One that is this far outside is believed only if the reading before it was too. Alone, it is a spike."""
_MOST_SIGNAL_LOST = 1 / 3
_LEAP_IN_SCATTERS = 1.5
_LEAP_IN_RANGES = 0.25
_NEARLY_DUE = 0.6  # As a share of the threshold.
_STEPS_TO_KNOW_A_UNIT = 3
_SHORT_STANDSTILLS = 30  # A coarse sensor's `stuck_after` may be this long.

Row = Sequence[float | None]
"""One step's reading of each channel, with None for a missing one."""
Signs = Mapping[str, tuple[float, float]]
"""For each channel that shows the wear, what it reads, and what a new unit reads."""


class Weighting(NamedTuple):
    """How one channel adds to a score. Each weight is for a distance from the reading of a new unit."""

    latest: float
    fast: float
    slow: float
    baseline: float
    share: float
    """How much of the score's rise, from new to worn, comes from this channel."""


@dataclass(frozen=True, slots=True)
class Channel:
    name: str
    low: float
    high: float
    """The range that was learnt from. A reading outside it counts as its nearer end."""
    new: float
    worn: float
    """What a typical unit reads when it is new, and just before it fails."""
    baseline_low: float
    baseline_high: float
    silent_after: int
    stuck_after: int
    """The channel is dead after this many steps with no reading, or with the same one."""
    index: Weighting
    life: Weighting

    @property
    def familiar(self) -> tuple[float, float]:
        margin = FAR * (self.high - self.low)
        return self.low - margin, self.high + margin

    def is_familiar(self, reading: float) -> bool:
        lowest, highest = self.familiar
        return lowest <= reading <= highest

    @property
    def usual(self) -> tuple[float, float]:
        margin = OUTLYING * (self.high - self.low)
        return self.low - margin, self.high + margin

    @property
    def leap(self) -> float:
        """How far a reading must be from the recent ones for neither noise nor wear to explain it."""
        scatter = self.new - self.low if self.worn >= self.new else self.high - self.new
        return max(_LEAP_IN_SCATTERS * scatter, _LEAP_IN_RANGES * (self.high - self.low))


@dataclass(slots=True)
class Track:
    """What is remembered of one channel in one unit's life. It is never changed, only replaced."""

    latest: float = 0.0
    fast: float = 0.0
    slow: float = 0.0
    baseline: float = 0.0
    fast_weight: float = 0.0
    slow_weight: float = 0.0
    readings: int = 0
    silent_for: int = 0
    stuck_for: int = 0
    raw: float = 0.0
    """The latest reading before it was cut to the learnt range."""
    outlying: bool = False
    """Whether the latest reading, used or not, was outside the usual range."""


class Wear(NamedTuple):
    """All that is remembered of one unit's life."""

    steps: int
    tracks: Sequence[Track]
    leaps: Mapping[str, float] = {}
    """The channels whose latest reading was a leap, each with that reading."""


@dataclass(frozen=True)
class IndexRule:
    channels: tuple[Channel, ...]
    step: float
    """The time between two steps, in the model's unit."""
    fast_span: float
    slow_span: float
    baseline_steps: int
    per_step: float
    """What each step of age adds to the index. It is 0 unless the channels told less than age does."""
    life_scores: tuple[float, ...]
    life_steps: tuple[tuple[float, float, float], ...]
    """At each of those scores, the 10%, 50% and 90% points of the steps that units had left."""
    coverage: float
    """How often the truth lay between the outer two, for units that were kept out of the fit."""
    youngest: int
    """Wear that is back within this many steps belongs to the old unit."""
    warning: float = 0.0
    """The usual number of steps from the order to the failure that it prevents."""

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "IndexRule":
        channels = tuple(
            Channel(**{**each, "index": Weighting(*each["index"]), "life": Weighting(*each["life"])})
            for each in data["channels"]
        )
        life_steps = tuple((low, median, high) for low, median, high in data["life_steps"])
        scores = tuple(data["life_scores"])
        return cls(**{**data, "channels": channels, "life_scores": scores, "life_steps": life_steps})

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(channel.name for channel in self.channels)

    @cached_property
    def new_unit(self) -> Wear:
        return Wear(0, [Track() for _ in self.channels])

    def follow(self, wear: Wear, row: Row, threshold: float) -> Wear:
        """The unit after one more step in service, where a sensor's fault must not pass for wear.

        A reading that leaps from the recent ones counts only if the one before it did too. It still does not if it
        repeats that one exactly while other channels move, since its sensor has then died or saturated. A unit that is
        nearly due may fail in one step, so its first leap counts.
        """
        leaps = {
            name: raw
            for (name, new, leap), track, raw in zip(self._leaps, wear.tracks, row, strict=True)
            if raw is not None and abs(raw - (track.fast if track.readings else new)) > leap
        }
        if not leaps:
            return self.advance(wear, row)
        may_be_a_spike = (self.level(wear) or 0) < _NEARLY_DUE * threshold
        if wear.steps < _STEPS_TO_KNOW_A_UNIT:  # Units differ from the start, so only a call for work is doubted.
            may_be_a_spike &= (self.level(self.advance(wear, row)) or 0) >= threshold
        channels = list(zip(self.channels, wear.tracks, row, strict=True))
        some_move = any(raw not in (None, track.raw, wear.leaps.get(each.name)) for each, track, raw in channels)
        screened = []
        for channel, _, raw in channels:
            before = wear.leaps.get(channel.name)
            # `advance` must see a first reading that is outlying, and leaves that out itself.
            is_alone = before is None and raw is not None and channel.usual[0] <= raw <= channel.usual[1]
            is_stuck = raw == before and some_move and not self._is_a_setting(channel)
            is_false = channel.name in leaps and ((is_alone and may_be_a_spike) or is_stuck)
            screened.append(None if is_false else raw)
        return self.advance(wear, screened)._replace(leaps=leaps)

    def _is_a_setting(self, channel: Channel) -> bool:
        """Whether it has stood still for long in the history too, as a load does. Such a one changes only by leaps."""
        return channel.stuck_after > max(3 * self.slow_span, _SHORT_STANDSTILLS)

    def advance(self, wear: Wear, row: Row) -> Wear:
        """The unit after one more step. A spike, or a reading far from all that was learnt, counts as missing."""
        fast_decay = 1 - 1 / self.fast_span
        slow_decay = 1 - 1 / self.slow_span
        baseline_steps = self.baseline_steps
        tracks = []
        for channel, (lowest, highest), track, raw in zip(self.channels, self._usual, wear.tracks, row, strict=True):
            outlying = raw is None or not lowest <= raw <= highest
            if raw is None or (outlying and not channel.is_familiar(raw)):
                tracks.append(_after_silence(track, fast_decay, slow_decay, track.outlying))
                continue
            if outlying and not track.outlying:
                tracks.append(_after_silence(track, fast_decay, slow_decay, outlying=True))
                continue
            reading = channel.low if raw < channel.low else channel.high if raw > channel.high else raw
            fast_weight = track.fast_weight * fast_decay + 1.0
            slow_weight = track.slow_weight * slow_decay + 1.0
            fast = track.fast + (reading - track.fast) / fast_weight
            slow = track.slow + (reading - track.slow) / slow_weight
            readings = track.readings + 1
            baseline = track.baseline
            if readings <= baseline_steps:
                baseline += (reading - baseline) / readings
            stuck_for = track.stuck_for + 1 if raw == track.raw else 0
            tracks.append(
                Track(reading, fast, slow, baseline, fast_weight, slow_weight, readings, 0, stuck_for, raw, outlying)
            )
        return Wear(wear.steps + 1, tracks)

    def dead_channels(self, wear: Wear) -> list[str]:
        return [
            channel.name
            for channel, track in zip(self.channels, wear.tracks, strict=True)
            if track.silent_for >= channel.silent_after or track.stuck_for >= channel.stuck_after
        ]

    def outlying_channels(self, wear: Wear) -> list[str]:
        return [name for name, track in zip(self.names, wear.tracks, strict=True) if track.outlying]

    def level(self, wear: Wear) -> int | None:
        """The index, from 0 to `TOP`. None where too much of the signal is missing."""
        score = self._score(wear, self._index_weightings)
        return None if score is None else min(max(math.floor(score), 0), TOP)

    def steps_left(self, wear: Wear) -> tuple[float, float, float] | None:
        """The 10%, 50% and 90% points of the remaining life. None where too much of the signal is missing."""
        score = self._score(wear, self._life_weightings)
        if score is None:
            return None
        scores = self.life_scores
        above = bisect_right(scores, score)
        if above in (0, len(scores)):
            return self.life_steps[min(above, len(scores) - 1)]
        part = (score - scores[above - 1]) / (scores[above] - scores[above - 1])
        pairs = zip(self.life_steps[above - 1], self.life_steps[above], strict=True)
        low, median, high = (before + part * (after - before) for before, after in pairs)
        return low, median, high

    # These are read for every channel at every step, and Python unpacks plain tuples fastest.

    @cached_property
    def _leaps(self) -> list[tuple[str, float, float]]:
        return [(channel.name, channel.new, channel.leap) for channel in self.channels]

    @cached_property
    def _usual(self) -> list[tuple[float, float]]:
        return [channel.usual for channel in self.channels]

    @cached_property
    def _index_weightings(self) -> list[tuple[float, ...]]:
        return [tuple(channel.index) for channel in self.channels]

    @cached_property
    def _life_weightings(self) -> list[tuple[float, ...]]:
        return [tuple(channel.life) for channel in self.channels]

    def _score(self, wear: Wear, weightings: list[tuple[float, ...]]) -> float | None:
        """The live channels stand in for the dead ones, by their shares of the signal."""
        total = 0.0
        share_lost = 0.0
        size_lost = 0.0
        for channel, track, weighting in zip(self.channels, wear.tracks, weightings, strict=True):
            of_latest, of_fast, of_slow, of_baseline, share = weighting
            if not track.readings or track.silent_for >= channel.silent_after or track.stuck_for >= channel.stuck_after:
                share_lost += share
                size_lost += abs(share)
                continue
            # A unit that is first met in mid-life must not have its wear taken for its baseline.
            baseline = track.baseline
            if baseline < channel.baseline_low:
                baseline = channel.baseline_low
            elif baseline > channel.baseline_high:
                baseline = channel.baseline_high
            new = channel.new
            total += of_latest * (track.latest - new) + of_fast * (track.fast - new)
            total += of_slow * (track.slow - new) + of_baseline * (baseline - new)
        if size_lost > _MOST_SIGNAL_LOST:
            return None
        return total / (1 - share_lost) + self.per_step * wear.steps


def _after_silence(track: Track, fast_decay: float, slow_decay: float, outlying: bool) -> Track:
    """The averages stay as they are, but the next reading will count for more in them."""
    return Track(
        track.latest,
        track.fast,
        track.slow,
        track.baseline,
        track.fast_weight * fast_decay,
        track.slow_weight * slow_decay,
        track.readings,
        track.silent_for + 1,
        track.stuck_for,
        track.raw,
        outlying,
    )
