"""An hour meter, as [asset.sensor.age] describes it."""

import math

from devices.decoder import Decoder
from devices.feed import check_measurement, measurement
from devices.payload import Rejected, unit_of
from devices.sensor import Sensor
from policytables.errors import InputError, quote
from policytables.policy import Variable
from policytables.units import spell_unit, unit_seconds, use_unit

_LARGEST = 1e15


class HourMeter(Decoder):
    """Reads an hour meter.

    Its variable is always 1, which shows that the meter is alive. So a new reading is no write to the SD card.
    """

    def __init__(self, sensor: Sensor, name: str, time_unit: str | None) -> None:
        """`time_unit` is that of the model, if it has one."""
        check_measurement(sensor, "an hour meter", own_keys=("meter",))
        super().__init__(sensor, Variable(name, 1, "1 while the meter is heard"))
        self._time_unit = time_unit
        self._last: tuple[object, float] | None = None
        """The last good value and its reading, since several stages ask for the same one."""
        if mismatch := self._mismatch(sensor.unit or ""):
            raise InputError(f"unit: {mismatch}")

    def _mismatch(self, unit: str) -> str | None:
        """Why a meter in this unit cannot be read as it is.

        To convert it would be a guess: a model's day may be 24 running hours, or a calendar day with 8 of them.
        """
        if not (unit and self._time_unit) or "scale" in self.sensor.model_fields_set:
            return None
        if _is_the_same(unit, self._time_unit) is not False:
            return None
        return (
            f"the meter counts in {quote(unit)}, and the model in {spell_unit(self._time_unit)}; "
            "set scale to the age that one unit on the meter stands for, as docs/models/age.md shows"
        )

    def read(self, raw: object, level: int | None = None) -> tuple[int, int | None]:
        self.reading(raw)
        return 1, None

    def reading(self, raw: object) -> float:
        """What the meter shows, in the model's unit of time."""
        if self._last and self._last[0] is raw:
            return self._last[1]
        if isinstance(raw, bool) or (isinstance(raw, str) and raw.strip().isalpha()):
            raise Rejected("not_a_number", f"{str(raw)[:60]!r} is not the reading of a meter")
        if not self.sensor.unit and (mismatch := self._mismatch(unit_of(raw))):
            raise Rejected("wrong_unit", mismatch)
        number = measurement(raw, self.sensor)
        lowest = -_LARGEST if self.sensor.meter == "remaining" else 0  # A countdown may go on once it is overdue.
        if not lowest <= number <= _LARGEST:
            raise Rejected("out_of_range", f"{number:g} is not the reading of a meter")
        self._last = (raw, number)
        return number


def _is_the_same(unit: str, time_unit: str) -> bool | None:
    """Whether a meter's unit is the model's. None for a unit that is no age, and so says nothing."""
    from devices import measures  # Most sites never need it.

    seconds = measures.convert(1.0, unit, "s")
    if use_unit(unit) or (use_unit(time_unit) and seconds is not None):
        return use_unit(unit) == use_unit(time_unit)
    return None if seconds is None else math.isclose(seconds, unit_seconds(time_unit))
