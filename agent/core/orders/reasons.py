"""Why a table decides as it does, in the sensor's own unit. Levels mean little to a crew."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from agent.core import lookup
from agent.core.sources.sensors import Sensors
from agent.site.profile import Profile
from devices.payload import Rejected, number_or_word
from devices.sensor import Sensor
from policytables.index import Signs
from policytables.policy import Span, Variable

_MOST_LISTED = 30
_MOST_SIGNS = 3
_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "ninth", "tenth")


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


def failed_members(sensors: Sensors) -> list[str]:
    """The members of a group that are known to have failed, with 2 before 10."""
    names = sensors.watched.members_not_counted()
    return sorted(names, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(20), name))


def why(profile: Profile, sensors: Sensors, spans: Mapping[str, Span], signs: Signs) -> str:
    """How the asset stands against its limit, in a sentence or two. The table's description chooses the words."""
    policy, failures = profile.table.policy, profile.table.conduct.failures
    if profile.counted:
        return _of_a_count(profile, spans)
    has_failed = lookup.has_failed(profile, spans)
    sentences = []
    if has_failed:
        sentences.append("No server works." if failures.at is None else "It has failed.")
    if members := failed_members(sensors):
        sentences.append(
            f"Servers {_listed(members)} have failed." if members[1:] else f"Server {members[0]} has failed."
        )
    if found := measurement(profile, sensors, spans):
        sentences.append(_of_a_measurement(profile, found, spans.get(policy.along)))
    elif signs:
        sentences.append(_of_signs(profile, signs))
    elif policy.along in spans and not (profile.feeds and sentences):
        sentences.append(_of_a_variable(policy.variable(policy.along), spans[policy.along], _limit(profile, spans)))
    for variable in policy.variables:
        is_said = variable.name == failures.variable and has_failed
        if variable.name in spans and variable.name != policy.along and not (variable.optional or is_said):
            sentences.append(_of_a_variable(variable, spans[variable.name], None))
    return " ".join(filter(None, sentences))


def _limit(profile: Profile, spans: Mapping[str, Span]) -> float | None:
    """A queue is no wear, so its threshold would be misread as a limit."""
    return None if profile.queue else threshold_in(profile, spans)


def _of_a_measurement(profile: Profile, found: Measurement, span: Span | None) -> str:
    if profile.time_unit is not None and span:
        youngest = f"{found._replace(unit='').spell(span[0])} to " * (span[0] != span[1])
        what = f"Its age is {youngest}{found.spell(span[1])}"
    elif found.value is not None:
        what = f"It reads {found.spell(found.value)}"
    elif found.band:
        what = f"It last read {found.band}"
    else:
        return ""
    return f"{what}." if found.limit is None else f"{what}, and the limit is {found.spell(found.limit)}."


def _of_a_count(profile: Profile, spans: Mapping[str, Span]) -> str:
    counted = profile.counted
    if not (counted and counted.counts and counted.name in spans):
        return ""
    count = int(spans[counted.name][1])
    limit = threshold_in(profile, {**spans, counted.counts: (1, 1)})
    what = f"It has had {count or 'no'} breakdown{'s' * (count != 1)}"
    if count and lookup.has_failed(profile, spans):
        what = f"This is its {_ordinal(count)} breakdown"
    if not (limit and count < limit):
        return f"{what}."
    work = profile.table.policy.decide({counted.name: limit, counted.counts: 1})
    return f"{what}; {work.action} it at the {_ordinal(int(limit))}."


def _of_signs(profile: Profile, signs: Signs) -> str:
    moves = []
    for name, (present, new) in list(signs.items())[:_MOST_SIGNS]:
        measure = Measurement(present, profile.channels[name].unit or "", None)
        way = "risen" if present > new else "fallen"
        moves.append(f"{name} has {way} from {measure._replace(unit='').spell(new)} to {measure.spell(present)}")
    return f"Against a new unit, {_listed(moves)}."


def _of_a_variable(variable: Variable, span: Span, limit: float | None) -> str:
    """A variable's meaning names what it counts, or each of its values, or the ends of its scale."""
    low, high = map(int, span)
    number = str(low) if low == high else f"{low} to {high}"
    names = dict(re.findall(r"(?:^|, )(\d+) (\w+)(?=,|$)", variable.meaning))
    if number in names:
        return f"Its {variable.name} is {names[number]}."
    is_a_scale = variable.meaning[:1].isdigit()
    what = f"Its {variable.name} is {number}" if is_a_scale else f"{variable.meaning.capitalize()}: {number}"
    return f"{what}." if limit is None else f"{what}, and the limit is {limit:g}."


def _listed(items: Sequence[str]) -> str:
    if len(items) > _MOST_LISTED:
        items = [*items[:_MOST_LISTED], f"{len(items) - _MOST_LISTED:,} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def _ordinal(number: int) -> str:
    if number <= len(_ORDINALS):
        return _ORDINALS[number - 1]
    return f"{number}{'th' if 11 <= number % 100 <= 13 else {1: 'st', 2: 'nd', 3: 'rd'}.get(number % 10, 'th')}"
