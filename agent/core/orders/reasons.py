"""Why a table decides as it does, in the sensor's own unit. Levels mean little to a crew."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from agent.core import lookup
from agent.core.sources.sensors import Sensors
from agent.site.profile import Profile
from devices.commands import spell_state
from devices.payload import Rejected, number_or_word
from devices.sensor import Sensor
from policytables.policy import Span


class Measurement(NamedTuple):
    value: float | None
    """None while it is unknown."""
    unit: str
    limit: float | None
    """The reading at which the table calls for work."""
    band: str = ""
    """The range that the level stands for, such as "2.8 to 4.5 mm/s". A stop or a restart keeps only the level."""

    def spell(self, number: float) -> str:
        digits = f"{number:.4g}" if abs(number) < 1000 else f"{number:,.0f}"
        return f"{digits} {self.unit}".strip()


def threshold_in(profile: Profile, spans: Mapping[str, Span]) -> float | None:
    """The threshold along the table's main variable, given the others."""
    policy = profile.table.policy
    if len(spans) < len(policy.variables):
        return None
    return policy.thresholds[policy.row_of({name: span[0] for name, span in spans.items()})]


def banded_sensor(profile: Profile) -> Sensor | None:
    """The sensor of the table's main variable, if it measures something."""
    sensor = profile.sensors.get(profile.table.policy.along)
    return sensor if sensor and sensor.bands and not sensor.count else None


def measurement(profile: Profile, sensors: Sensors, spans: Mapping[str, Span]) -> Measurement | None:
    """For a sensor with bands, or for an age. Other variables are their own measure."""
    along, threshold = profile.table.policy.along, threshold_in(profile, spans)
    if (unit := profile.time_unit) is not None:
        plural = f"{unit.removesuffix('s')}s" if len(unit) > 2 else unit
        return Measurement(spans[along][1] if along in spans else None, plural, threshold)
    if not (sensor := banded_sensor(profile)):
        return None
    has_an_edge = threshold is not None and 1 <= threshold <= len(sensor.bands)
    limit = sensor.bands[int(threshold or 0) - 1] if has_an_edge else None
    seen = (each.unit for each in sensors.units.record if each.variable == along and sensor.scale == 1)
    found = Measurement(latest_reading(profile, sensors), sensor.unit or next(seen, ""), limit)
    span = spans.get(along)
    if span is None or span[0] != span[1] or span[0] > len(sensor.bands):
        return found
    return found._replace(band=_spell_band(found, sensor.bands, int(span[0]), profile.decoders[along].falls_with_wear))


def _spell_band(measurement: Measurement, bands: Sequence[float], level: int, falls_with_wear: bool) -> str:
    low, *high = sorted(bands[max(level - 1, 0) : level + 1])
    if high:
        return f"{measurement._replace(unit='').spell(low)} to {measurement.spell(high[0])}"
    is_lowest = (level == 0) != falls_with_wear
    return f"{'under' if is_lowest else 'over'} {measurement.spell(low)}"


def latest_reading(profile: Profile, sensors: Sensors) -> float | None:
    """Of the sensor with bands. It is None after a restart too, since only the level is saved."""
    source = sensors.sources[profile.table.policy.along]
    device, sensor = source.devices.get(""), source.sensor
    if device is None or source.span is None or device.band is None:
        return None
    try:
        number = number_or_word(device.raw, sensor.decimal, sensor.unit)
    except Rejected:
        return None
    return None if isinstance(number, str) else number * sensor.scale


def why(profile: Profile, sensors: Sensors, spans: Mapping[str, Span]) -> str:
    """The reading and its limit, as a sentence or two."""
    state, along = spell_state(lookup.state_of(profile, spans)), profile.table.policy.along
    found, threshold = measurement(profile, sensors, spans), threshold_in(profile, spans)
    if found and found.value is not None:
        what = f"The age is {found.spell(found.value)}"
        if profile.time_unit is None:
            what = f"The reading is {found.spell(found.value)} ({state})"
    elif found and found.band:
        what = f"The last reading was {found.band} ({state})"
    else:
        what = f"The state is {state}"
    if found and found.limit is not None:
        what += f", and the limit is {found.spell(found.limit)}"
    elif threshold is not None:
        what += f", and the limit is {spell_state({along: threshold})}"
    has_failed = lookup.has_failed(profile, spans)
    failure = "No server works. " if profile.table.conduct.failures.at is None else "The unit has failed. "
    return f"{failure * has_failed}{what}."
