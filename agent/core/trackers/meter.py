"""Turns an hour meter's readings into the range of ages that they allow.

A reading that follows from the last believed one, the *mark*, adds to the age. Any other is a *stray*, and changes
nothing until the meter counts on from it. Then the readings have *forked*, and the age allows for both courses:

| The meter counts on from | The lowest age | The highest age |
|---|---|---|
| Further ahead than it can have counted | Leaves the leap out | Has it |
| Further back | Goes back too | Stays |
| Its start | Is a new unit's, if the meter shows the unit's age | Is the old unit's, unless that is explained |
| More than a life further back | Stays, since this is another meter | Stays |

If the readings come back to a course that they had left, all since then was false, and is taken back.
"""

from dataclasses import replace
from enum import Enum, auto
from typing import NamedTuple

from agent.core.context import LONG_AGO
from agent.core.records import AgeRange, Fork, Given, Mark, MeterRecord, Turn
from devices.sensor import Counts

_RISES_TO_KEEP_TIME = 3
_OUTRUNS_THE_CLOCK = -1
_SIMULATED_WITHIN = 60.0  # A meter that jumps so soon, and has never kept time, is taken for a simulated one.
_RESTARTS_OF_A_HABIT = 2
_MOST_FORKS = 8
_STRAYS_OF_A_WILD_METER = 3


class Scale(NamedTuple):
    """How large things are for one table, in its unit of time."""

    usual: float
    """The age at which most units are replaced."""
    longest: float
    """No unit lives longer."""
    fastest: float | None
    """The most that a real meter counts in a second. None where the model has no unit of time."""

    @property
    def slack(self) -> float:
        """A doubt of this much or less troubles nobody."""
        return self.usual / 20

    @property
    def tolerance(self) -> float:
        """A meter may be this far ahead of the clock."""
        return self.usual / 100


class Sign(Enum):
    """What a reading has shown."""

    NOTHING = auto()
    OLDER = auto()
    DOUBT = auto()
    """The readings have strayed, forked or come back."""
    NEW_UNIT = auto()
    EXPECTED_RESTART = auto()
    OLD_UNIT = auto()
    """The restart that was taken for a new unit was false."""


class Moment(NamedTuple):
    """What else is known as a reading comes."""

    now: float
    earliest: float
    """The reading was not made before this."""
    agreed_at: float
    """When the meter was last heard to show its mark."""
    awaits_work: bool
    ran: float | None
    """Seconds for which the machine may have run since the meter last counted, if there is a gate."""


class Meter:
    """Follows one meter. One that counts down is given its readings negated, so that every meter counts up."""

    __slots__ = ("_counts", "_scale", "record")

    def __init__(self, record: MeterRecord, counts: Counts | None, scale: Scale) -> None:
        self.record = record
        self._counts = counts
        self._scale = scale

    @property
    def _mark(self) -> Mark:
        assert self.record.mark is not None
        return self.record.mark

    @property
    def _keeps_time(self) -> bool:
        return self.record.pace >= _RISES_TO_KEEP_TIME

    @property
    def _is_set_back_for_each_unit(self) -> bool:
        return self._counts in ("part", "remaining")

    @property
    def is_wild(self) -> bool:
        """Whether it keeps giving readings that follow from nothing, as one that counts the wrong way does."""
        return self.record.stray is not None and self.record.strays >= _STRAYS_OF_A_WILD_METER

    @property
    def may_restart_unseen(self) -> bool:
        """Whether what it counts while nobody listens may be gone by the next reading."""
        return self._counts == "run" or (self._counts is None and self.record.restarts >= _RESTARTS_OF_A_HABIT)

    @property
    def has_strayed(self) -> bool:
        """Whether its latest reading is one that it should not give, and that hides what the machine does."""
        record = self.record
        if record.stray:
            return self._counts in (None, "total") or not self._is_at_its_start(record.stray, record.stray.at or 0.0)
        return self._counts == "remaining" and record.mark is not None and record.mark.reading == 0

    # Readings

    def start(self, reading: float, age: AgeRange, moment: Moment) -> None:
        self.record = replace(self.record, mark=Mark(reading, age, _earliest(moment)))

    def take(self, reading: float, moment: Moment) -> Sign:
        record, mark = self.record, self._mark
        stray = record.stray
        if stray and self._is_a_new_run(stray, reading, moment):
            return self._fork(stray, reading, moment)
        if reading == mark.reading:
            self.record = replace(record, stray=None) if stray else record
            return Sign.DOUBT if stray else Sign.NOTHING
        if record.forks and (sign := self._come_back(reading, moment)):
            return sign
        if self._follows(mark, reading, moment.now):
            return self._count(reading, moment)
        if stray and self._counts_on(stray, reading, moment.now):
            return self._fork(stray, reading, moment)
        if stray and reading == stray.reading:
            return Sign.NOTHING if record.owed is None else self._restart_if_expected(stray, moment) or Sign.NOTHING
        stray = Mark(reading, mark.age, _earliest(moment, not_before=mark.at))
        self.record = replace(record, stray=stray, strays=record.strays + 1)
        return self._restart_if_expected(stray, moment) or Sign.DOUBT

    def _most_counted(self, mark: Mark, now: float) -> float:
        """The most that a real meter can have counted since a reading."""
        if mark.at is None or self._scale.fastest is None:
            return self._scale.longest
        return (now - mark.at) * self._scale.fastest

    def _fits_the_clock(self, mark: Mark, reading: float, now: float) -> bool:
        return 0 < reading - mark.reading <= self._most_counted(mark, now) + self._scale.tolerance

    def _follows(self, mark: Mark, reading: float, now: float) -> bool:
        rise = reading - mark.reading
        if not 0 < rise <= self._scale.longest:
            return False
        if self._fits_the_clock(mark, reading, now):
            return True
        if self._counts == "remaining" and reading == 0 and rise > 2 * self.record.last_rise:
            return False  # A meter that has lost its power reads just the same.
        has_just_counted = mark.at is not None and now < mark.at + _SIMULATED_WITHIN
        return self.record.pace == _OUTRUNS_THE_CLOCK or (has_just_counted and self._may_be_simulated)

    @property
    def _may_be_simulated(self) -> bool:
        return not self._keeps_time and self.record.strays < _STRAYS_OF_A_WILD_METER

    def _counts_on(self, stray: Mark, reading: float, now: float) -> bool:
        """A meter that is simulated slowly shows that by outrunning the clock twice in a row."""
        is_ahead_again = 0 < stray.reading - self._mark.reading <= self._scale.longest and self._may_be_simulated
        return self._follows(stray, reading, now) or (
            is_ahead_again and 0 < reading - stray.reading <= self._scale.longest
        )

    def _count(self, reading: float, moment: Moment) -> Sign:
        record, mark = self.record, self._mark
        rise = reading - mark.reading
        is_hasty = not self._fits_the_clock(mark, reading, moment.now)
        pace = record.pace
        if is_hasty:
            pace = _OUTRUNS_THE_CLOCK
        elif mark.at is not None and rise <= self._most_counted(mark, moment.now):
            pace = min(max(pace, 0) + 1, _RISES_TO_KEEP_TIME)
        forks = record.forks and self._forks_still_open(reading)
        if rise > self._scale.slack and (is_hasty or rise > 3 * record.last_rise):
            forks = _with(forks, Fork(Turn.JUMP, mark, reading))
        age = self._aged_by(rise, mark, is_hasty, moment.now)
        if record.strays >= 2 * _STRAYS_OF_A_WILD_METER:  # After so many strays, one that fits may be luck.
            age = AgeRange(mark.age.low, sum(age) - mark.age.low)
        owed = record.owed
        if owed is not None and age.low > self._scale.slack:
            # The crew says that the unit is new, and a meter that is set back for each says that it is not.
            is_contradicted = self._is_set_back_for_each_unit and owed > self._scale.usual / 4
            age = AgeRange(age.low, age.unsure + owed * is_contradicted)
            owed = None
        counted = Mark(reading, age, self._time_of(mark, rise, is_hasty, moment))
        self.record = MeterRecord(record.fingerprint, counted, rise, pace, None, 0, forks, owed, record.restarts)
        return Sign.OLDER if age.unsure == mark.age.unsure and not record.stray else Sign.DOUBT

    def _aged_by(self, rise: float, mark: Mark, is_hasty: bool, now: float) -> AgeRange:
        """Only what the meter has counted since the unit was given its age belongs on top of that."""
        least = most = rise
        given, fastest = mark.given, self._scale.fastest
        if given and fastest and not is_hasty:
            most = min(rise, (now - given.at) * fastest)
            # A meter that turns out to have counted more than it could since then was not showing it before.
            unheard = self._most_counted(mark, given.at)
            if given.unheard is not None and most == rise:
                unheard = given.unheard * fastest
            least = min(max(rise - unheard, 0.0), rise)
            most = max(least, most)
        elif given and given.unheard is None:
            least = 0.0
        return AgeRange(mark.age.low + least, mark.age.unsure + most - least)

    def _time_of(self, mark: Mark, rise: float, is_hasty: bool, moment: Moment) -> float | None:
        """Counting takes time. So readings that come all at once, as from a backlog, share the time that has passed."""
        if is_hasty or mark.at is None or not self._scale.fastest:
            return _earliest(moment)
        return max(mark.at + rise / self._scale.fastest, moment.earliest)

    # Leaving a course

    def _fork(self, stray: Mark, reading: float, moment: Moment) -> Sign:
        record, mark, scale = self.record, self._mark, self._scale
        change = stray.reading - mark.reading
        low, unsure = mark.age
        if change > 0 and not self._fits_the_clock(stray, reading, moment.now) and change <= scale.longest:
            self.record = replace(record, pace=_OUTRUNS_THE_CLOCK)
            self._count(stray.reading, moment)
            sign = Sign.DOUBT
        elif change > 0:
            sign = self._turn(Turn.LEAP, stray, AgeRange(low, unsure + change))
        elif self._is_at_its_start(stray, moment.now):
            sign = self._restart(stray, moment)
        elif change < -scale.longest:
            sign = self._turn(Turn.FALL, stray, mark.age)
        else:
            sign = self._turn(Turn.FALL, stray, AgeRange(low + change, unsure - change))
        self._count(reading, moment)
        return sign

    def _turn(self, turn: Turn, stray: Mark, age: AgeRange) -> Sign:
        record = self.record
        mark = stray._replace(age=age)
        # A meter that has started again will pass through its old jumps in the ordinary way.
        has_restarted = turn in (Turn.RESTART, Turn.RENEWAL)
        forks = tuple(each for each in record.forks if not (has_restarted and each.turn is Turn.JUMP))
        forks = _with(forks, Fork(turn, self._mark, stray.reading))
        self.record = replace(record, mark=mark, stray=None, forks=forks)
        return Sign.DOUBT

    def _since_its_start(self, stray: Mark) -> float:
        """What the meter has counted, if it has started again. One that counts down starts where the unit did."""
        if self._counts != "remaining":
            return stray.reading
        return self._mark.age.low + (self.record.owed or 0.0) + stray.reading - self._mark.reading

    def _is_at_its_start(self, stray: Mark, now: float) -> bool:
        """Whether a reading is what the meter would show if it had started again since its mark."""
        mark, scale, is_expected = self._mark, self._scale, self.record.owed is not None
        counted = self._since_its_start(stray)
        fall = mark.reading - stray.reading
        if self._counts == "remaining" and (fall <= scale.tolerance or counted < -scale.longest):
            return False
        if self._counts == "remaining" and is_expected:  # It may be set to any length.
            return True
        if fall <= 0:
            return False
        most = self._most_counted(mark, now)
        if is_expected and self._keeps_time and counted < scale.usual / 2 and counted <= most:
            return True
        is_nearer_its_mark = counted > fall
        is_a_short_run = self._counts == "run" and counted <= self.record.last_rise
        if is_nearer_its_mark and not is_a_short_run:
            return False
        if self._keeps_time:
            return counted <= most + scale.tolerance
        is_one_report = counted <= min(2 * self.record.last_rise, mark.reading / 4)
        return self._counts in ("part", "run", "remaining") or counted <= scale.slack or is_one_report

    def _restart(self, stray: Mark, moment: Moment) -> Sign:
        mark, counted = self._mark, self._since_its_start(stray)
        new = self._new_units_age(stray, moment)
        if self.record.owed is not None:
            self._turn(Turn.RESTART, stray._replace(given=None), new)
            self.record = replace(self.record, owed=None)
            return Sign.EXPECTED_RESTART
        if self._is_set_back_for_each_unit or (self._shows_the_age and moment.awaits_work):
            self._turn(Turn.RENEWAL, stray._replace(given=None), new)
            return Sign.NEW_UNIT
        self.record = replace(self.record, restarts=min(self.record.restarts + 1, _RESTARTS_OF_A_HABIT))
        if stray.given:  # A person has given the age since that reading, which settles what the restart meant.
            return self._turn(Turn.RESTART, stray, stray.age)
        if self._shows_the_age:  # The unit may be new, or the meter may have lost its count.
            return self._turn(Turn.RESTART, stray, AgeRange(counted, mark.age.unsure + max(mark.age.low, 0.0)))
        return self._turn(Turn.RESTART, stray, self._aged_by(counted, mark, not self._keeps_time, moment.now))

    def _new_units_age(self, stray: Mark, moment: Moment) -> AgeRange:
        """The age at the first reading after a restart, if that was for a new unit."""
        mark = self._mark
        low = high = stray.reading
        if self._counts == "remaining":  # Nothing says from where this countdown began, only how long it can have run.
            unheard = (stray.at or moment.now) - max(moment.agreed_at, mark.at or LONG_AGO)
            seconds = max(unheard if moment.ran is None else min(unheard, moment.ran), 0.0)
            low, high = 0.0, min(seconds * (self._scale.fastest or 0.0), self._scale.longest)
        if self._counts is None and self.record.owed is not None:  # It may have restarted for another reason.
            high += max(mark.age.low, 0.0)
        if mark.given and self.record.owed is None:  # The person may have given the age of this very unit.
            high = max(high, sum(mark.age))
        return AgeRange(low, high - low)

    @property
    def _shows_the_age(self) -> bool:
        mark = self._mark
        return self._counts is None and abs(mark.reading - mark.age.low) <= self._scale.slack

    def _restart_if_expected(self, stray: Mark, moment: Moment) -> Sign | None:
        """After a replacement, a restart needs no second reading to be believed."""
        if self.record.owed is None or not self._is_at_its_start(stray, moment.now):
            return None
        is_small = self._counts == "remaining" or stray.reading < self._scale.usual / 2
        return self._restart(stray, moment) if is_small else None

    def _is_a_new_run(self, stray: Mark, reading: float, moment: Moment) -> bool:
        """Whether a reading that could also follow from the mark, after a passing 0, is of a run that has begun."""
        if self._counts != "run" or not self._is_at_its_start(stray, moment.now):
            return False
        if moment.ran is not None and self._keeps_time and not moment.ran:
            return False
        return self._is_a_usual_step(stray, reading, moment.now)

    def _is_a_usual_step(self, mark: Mark, reading: float, now: float) -> bool:
        if self._keeps_time:
            return self._fits_the_clock(mark, reading, now)
        return 0 < reading - mark.reading <= 1.5 * self.record.last_rise

    # Coming back to it

    def _forks_still_open(self, reading: float) -> tuple[Fork, ...]:
        """Once a restart is beyond doubt, no course from before it can come back."""
        forks: list[Fork] = []
        for fork in self.record.forks:
            if self._is_still_open(fork, reading):
                forks.append(fork)
            elif fork.turn in (Turn.RESTART, Turn.RENEWAL):
                forks.clear()
        return tuple(forks)

    def _is_still_open(self, fork: Fork, reading: float) -> bool:
        """Once the meter has counted a good way on its new course, to meet the old one proves nothing."""
        end = fork.to + self._scale.usual / 4
        if fork.turn is Turn.JUMP:
            return reading < end or not self._keeps_time
        if fork.turn is Turn.FALL:
            return reading < fork.left.reading
        if fork.turn is Turn.LEAP:
            return reading < end and not fork.left.reading <= reading < fork.to
        return reading < min(end, (fork.to + fork.left.reading) / 2)

    def _comes_back(self, fork: Fork, reading: float, now: float) -> bool:
        """It must be past the reading that was left, since to repeat that may only be an old message."""
        left, mark = fork.left, self._mark
        if fork.turn is Turn.JUMP:
            # One near 0 may be a new unit's.
            is_a_restart = 0 <= reading <= self._scale.slack and self._counts != "remaining"
            return left.reading < reading < (left.reading + fork.to) / 2 and not is_a_restart
        if not self._follows(left, reading, now):
            return False
        if _is_after_a_replacement(fork) and not self._fits_the_clock(left, reading, now):
            return False  # A simulated meter is through the next unit's life this soon.
        if fork.turn is Turn.LEAP and left.reading <= mark.reading:
            return reading < min(fork.to, mark.reading)
        # A simulated meter's steps say little, so one that had fallen has come back as soon as it is past its mark.
        steps_tell = self._keeps_time or self._counts == "run" or fork.turn is Turn.LEAP
        return not (steps_tell and self._is_a_usual_step(mark, reading, now))

    def _come_back(self, reading: float, moment: Moment) -> Sign | None:
        forks = self.record.forks
        for place, fork in reversed(list(enumerate(forks))):
            if self._comes_back(fork, reading, moment.now):
                self.record = replace(self.record, mark=fork.left, stray=None, forks=forks[:place])
                if self._counts == "part" and _is_after_a_replacement(fork):  # It has yet to be set back after all.
                    self.record = replace(self.record, owed=fork.left.reading)
                self._count(reading, moment)
                return Sign.OLD_UNIT if any(each.turn is Turn.RENEWAL for each in forks[place:]) else Sign.DOUBT
        return None

    # What people say

    def give_age(self, age: AgeRange, given: Given | None) -> None:
        """The unit has this age, whichever course of readings is the true one. With no `given`, it has at the mark."""
        record = self.record
        # Nobody knows how far another course had got by then.
        unheard = given and given._replace(unheard=None)
        forks = tuple(
            Fork(Turn.RESTART if turn is Turn.RENEWAL else turn, left._replace(age=age, given=unheard), to)
            for turn, left, to in record.forks
            if turn is not Turn.JUMP
        )
        mark = record.mark and record.mark._replace(age=age, given=given)
        stray = record.stray and record.stray._replace(age=age, given=unheard)
        self.record = replace(record, mark=mark, stray=stray, forks=forks, owed=None)

    def renew(self, age: AgeRange, given: Given | None) -> None:
        """A crew has put in a new unit. The meter may be set back for it, a little before or after."""
        mark = self.record.mark
        is_set_back = mark is not None and (self._is_set_back_for_each_unit or self._shows_the_age)
        self.give_age(age, given)
        if mark and is_set_back:
            self.record = replace(self.record, owed=max(mark.age.low, 0.0))

    def widen(self, uncounted: float) -> None:
        """The machine may have run for this long without the meter's counting it."""
        mark = self._mark
        age = AgeRange(mark.age.low, mark.age.unsure + uncounted)
        self.record = replace(self.record, mark=mark._replace(age=age))

    def time_was_missed(self, seconds: float) -> None:
        if (mark := self.record.mark) and mark.at is not None:
            self.record = replace(self.record, mark=mark._replace(at=mark.at - seconds))
            has_lost_its_count = any(each.turn in (Turn.FALL, Turn.RESTART) for each in self.record.forks)
            if self.may_restart_unseen or has_lost_its_count:
                self.widen(seconds * (self._scale.fastest or 0.0))


def _earliest(moment: Moment, not_before: float | None = None) -> float | None:
    earliest = moment.earliest if not_before is None else max(moment.earliest, not_before)
    return earliest if earliest > LONG_AGO else None


def _is_after_a_replacement(fork: Fork) -> bool:
    return fork.turn is Turn.RESTART and fork.left.given is not None and fork.left.age.low == 0


def _with(forks: tuple[Fork, ...], fork: Fork) -> tuple[Fork, ...]:
    """A simulated meter jumps with every reading, so jumps are the first to be forgotten."""
    if len(forks) < _MOST_FORKS:
        return (*forks, fork)
    oldest = next((each for each in forks if each.turn is Turn.JUMP), forks[0])
    return (*(each for each in forks if each is not oldest), fork)
