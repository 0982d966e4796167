"""Where one asset's sensor listens: its topics and paths, with the asset's name filled in."""

from collections.abc import Iterator, Mapping
from enum import StrEnum
from typing import NamedTuple

from devices.framing import JSON, Framing, Record
from devices.payload import ABSENT, Path, Rejected, Void, find, missing_field, split_path
from devices.picking import Picking, QualityRule
from devices.sensor import Sensor
from devices.topics import fill
from policytables.errors import quote

_LONGEST_MEMBER = 200


class Role(StrEnum):
    """What a sensor hears at one place: its value, the counter to subtract, or whether its device is online."""

    VALUE = "value"
    MINUS = "minus"
    AVAILABILITY = "availability"


class Location(NamedTuple):
    """One place where a sensor listens."""

    topic: str
    role: Role
    field: Path
    where: tuple[tuple[Path, object], ...] = ()
    timestamp: Path = ()
    member: str | int | Path = ""
    """The member's name, or the level of the topic or the field that holds it. Empty for a sensor with no members."""
    framing: Framing = JSON
    picking: Picking | None = None

    def member_in(self, topic: str, record: Record | None) -> str:
        """The name of the member that a message is about."""
        if isinstance(self.member, str):
            return self.member
        if isinstance(self.member, int):
            return topic.split("/")[self.member]
        if record is None:
            return ""
        name = record.label(self.member)
        if name is ABSENT:
            raise missing_field(self.member, record.body)
        if isinstance(name, float) and name.is_integer():
            name = int(name)
        if type(name) not in (str, int) or not 0 < len(str(name)) <= _LONGEST_MEMBER or not str(name).isprintable():
            raise Rejected("bad_member", f"{quote(name)} is not the name of a member")
        return str(name)

    def value_in(self, record: Record) -> object:
        """The raw value, or ABSENT if the record says nothing of it. Raises `Void` if it says that there is none."""
        if record.envelope is not None and self.role is Role.AVAILABILITY:
            return record.label(self.field)
        raw = self.picking.value(record, self.field) if self.picking else find(record.body, self.field)
        if type(raw) is Void:
            raise Void(raw.reason, str(raw))  # One that is raised again and again would grow its traceback.
        return raw


def locations(sensor: Sensor, asset: str) -> Iterator[Location]:
    """Every place where this sensor of this asset listens."""
    value = _location(sensor, asset, Role.VALUE)
    yield from _with_answer(value, sensor, asset)
    if second := sensor.second_counter:
        yield from _with_answer(_location(second, asset, Role.MINUS), sensor, asset)
    yield from _availability_locations(sensor, asset, value.framing)


def _availability_locations(sensor: Sensor, asset: str, framing: Framing) -> list[Location]:
    source = sensor.availability
    if not (source and source.topic):
        return []
    if (source.topic, source.field, source.where or sensor.where) == (sensor.topic, sensor.field, sensor.where):
        return []  # A member whose own value says "offline" is known, and not working.
    location = Location(
        fill(source.topic, asset), Role.AVAILABILITY, _filled(source.field, asset), _wanted(source.where, asset)
    )
    if source.topic == sensor.topic and source.field:
        return _member_locations(location._replace(framing=framing), sensor)
    if sensor.member and "+" in sensor.topic:
        return [location]  # Its + stands for a gateway, as that of the sensor's topic does.
    return [location._replace(topic=topic, member=member) for topic, member in for_members(sensor, location.topic)]


def _location(sensor: Sensor, asset: str, role: Role) -> Location:
    framing = sensor.framing
    if framing.each:
        framing = framing._replace(each=_filled(framing.each, asset))
    picking = sensor.picking
    if quality := sensor.quality:
        rule = QualityRule(_filled(quality.field, asset), tuple(quality.good), quality.absent == "good")
        picking = (picking or Picking())._replace(quality=rule)
    return Location(
        topic=fill(sensor.topic, asset),
        role=role,
        field=_filled(sensor.field, asset),
        where=_wanted(sensor.where, asset),
        timestamp=_filled(sensor.timestamp, asset) if sensor.field or role is Role.VALUE else (),
        framing=framing,
        picking=picking,
    )


def _filled(path: Path, asset: str) -> Path:
    if any("{name}" in str(key) for key in path):
        return tuple(fill(key, asset) if isinstance(key, str) else key for key in path)
    return path  # It is shared, which matters with thousands of assets.


def _wanted(where: Mapping[str, object] | None, asset: str) -> tuple[tuple[Path, object], ...]:
    pairs = (where or {}).items()
    return tuple((split_path(key), fill(value, asset) if isinstance(value, str) else value) for key, value in pairs)


def _with_answer(location: Location, sensor: Sensor, asset: str) -> Iterator[Location]:
    """The location, and its twin for a poll whose answer comes on another topic."""
    yield from _member_locations(location, sensor)
    answer = sensor.poll.answer() if sensor.poll else None
    if not answer:
        return
    answer_topic, wrap = answer
    if location.topic == fill(sensor.topic, asset) and answer_topic != sensor.topic:
        for twin in _member_locations(location._replace(topic=fill(answer_topic, asset)), sensor):
            yield _wrapped(twin, wrap)


def _wrapped(location: Location, wrap: Path) -> Location:
    """The same location, for a message that lies under this key."""
    if location.framing.each is not None:
        return location._replace(framing=location.framing._replace(within=wrap))
    picking = location.picking
    if picking and picking.quality:
        picking = picking._replace(quality=picking.quality._replace(field=wrap + picking.quality.field))
    return location._replace(
        field=wrap + location.field,
        where=tuple((wrap + path, value) for path, value in location.where),
        timestamp=location.timestamp and wrap + location.timestamp,
        member=wrap + location.member if isinstance(location.member, tuple) else location.member,
        picking=picking,
    )


def _member_locations(location: Location, sensor: Sensor) -> list[Location]:
    if not sensor.member:
        return [location._replace(topic=topic, member=member) for topic, member in for_members(sensor, location.topic)]
    if isinstance(sensor.members, tuple):
        return [
            location._replace(where=(*location.where, (sensor.member, name)), member=name) for name in sensor.members
        ]
    return [location._replace(member=sensor.member)]


def for_members(sensor: Sensor, topic: str) -> list[tuple[str, str | int]]:
    """The topics to use, each with its member."""
    if not sensor.count or "+" not in topic:
        return [(topic, "")]
    if isinstance(sensor.members, tuple):
        return [(topic.replace("+", member), member) for member in sensor.members]
    return [(topic, topic.split("/").index("+"))]
