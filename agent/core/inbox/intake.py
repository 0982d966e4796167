"""From a record to a reading: its value, how old it may be, and whether to take it at all."""

from typing import cast

from agent.core.asset.asset import Asset
from agent.core.context import LONG_AGO, NEVER, Context
from agent.core.inbox.connection_history import ConnectionHistory
from agent.core.inbox.routes import Gone, Part, Route, Silence
from agent.core.records import OutdatedReading
from agent.core.sources.news import (
    REPLAYED,
    Availability,
    Heard,
    Reading,
    Replayed,
    Skipped,
    Unreadable,
    Untimely,
    Withdrawn,
)
from agent.core.sources.source import Device, Source
from devices.availability import is_online, says_offline
from devices.feed import Feed, Sample
from devices.framing import Record
from devices.locations import Role
from devices.payload import ABSENT, Blameless, Rejected, Void, missing_field, unit_of
from devices.timestamps import CLOCKS_MAY_DIFFER, parse_timestamp
from devices.topics import Message
from policytables.units import spell_duration

_OLDEST_LIVE = 3600.0  # For a sensor with no stale_after.
_UNHEARD = Device()


class Intake:
    def __init__(self, context: Context, connection: ConnectionHistory) -> None:
        self._context = context
        self._connection = connection

    def read(self, part: Part, message: Message) -> Heard:
        """What one part of a message tells its sensor."""
        route, content = part
        location = route.location
        source = route.asset.sensors.sources[route.variable]
        record = content if type(content) is Record else None
        member = ""
        try:
            is_counter = source.sensor.minus and location.role is not Role.AVAILABILITY
            member = location.role if is_counter else location.member_in(message.topic, record)
            if record is not None:
                return self._read(route, source, member, record, message)
            if isinstance(content, Silence):
                return self._switched_off(source, content.member)
            if isinstance(content, Gone):
                return Withdrawn(member, content.why)
            rejection = cast(Rejected, content)
        except Rejected as error:
            rejection = error
        if isinstance(rejection, Void):
            return Withdrawn(member, rejection)
        # Partial messages are normal. A path that has never matched, or a payload with no fields, is not.
        if isinstance(rejection, Blameless) and rejection.reason == "missing_field" and _has_matched(route, source):
            return Skipped()
        return Unreadable(member, rejection)

    def _read(self, route: Route, source: Source, member: str, record: Record, message: Message) -> Heard:
        asset, variable, location = route
        if isinstance(source.decoder, Feed) and location.role is Role.VALUE:
            return self._read_feed(route, source, source.decoder, record, message)
        raw = location.value_in(record)
        if raw is ABSENT:
            if isinstance(record.body, dict | list) and _has_matched(route, source):
                return Skipped()
            raise missing_field(location.field, record.body)
        if location.role is Role.AVAILABILITY:
            return Availability(member, is_online(raw, source.sensor.availability))
        device = source.devices.get(member, _UNHEARD)
        value, band = source.decoder.read(raw, device.band)
        if record.is_restated and _may_be_an_old_alarm(source, device, value):
            off = Reading(member, source.decoder.value_when_off, None, None, self._context.now, durable=False)
            return Skipped() if device.latest is None else off
        if type(raw) not in (int, float) and not source.sensor.unit and (unit := unit_of(raw)):
            asset.sensors.units.check(variable, source.decoder, unit)
        if message.retained and not self._connection.in_backlog:
            if not location.timestamp and self._is_outdated(asset, OutdatedReading(variable, member, value), device):
                return Skipped(REPLAYED)
            skipped = self._screen_retained(source, member, message, ever_ordered=asset.orders.last is not None)
            if skipped is not None:
                return skipped
        elif asset.outdated.record and not self._context.replaying:
            asset.outdated.forget(variable, member)
        # A session's backlog looks live, but may be as old as our absence.
        heard = LONG_AGO if message.retained else self._connection.last_heard
        reading = Reading(member, value, band, raw, heard, message.qos > 0)
        if source.is_offline("" if source.sensor.minus else member) and self._is_fresh(message):
            reading = reading._replace(is_disowned=not says_offline(raw))
        if record.age and not message.retained:
            return self._make_older(reading, record.age, source)
        if location.timestamp:
            is_counted = asset.tracker.counts_rises_of(variable) and not member
            return self._date(reading, record.label(location.timestamp), source, message, is_counted)
        return Replayed(reading) if self._context.replaying else reading

    def _is_fresh(self, message: Message) -> bool:
        return self._context.live and not message.retained

    def _switched_off(self, source: Source, member: str) -> Heard:
        """The silence of a device that is offline, or has a bad quality, says nothing."""
        device = source.devices.get(member, _UNHEARD)
        if source.is_offline(member) or device.is_withdrawn:
            return Skipped()
        # Silence makes no reading any fresher.
        heard = device.heard if source.sensor.stale_after else self._context.now
        raw = device.raw if device.latest == source.decoder.value_when_off else None  # It may have said OFF itself.
        return Reading(member, source.decoder.value_when_off, None, raw, heard, device.kept)

    def _read_feed(self, route: Route, source: Source, feed: Feed, record: Record, message: Message) -> Heard:
        """Each reading of a feed counts, so one that may have been heard before is taken only if it has a time."""
        sample = _without_changed_units(route, feed, feed.sample(route.location, record, message.payload))
        reading = Reading("", len(sample.values), None, sample, self._connection.last_heard, message.qos > 0)
        if source.is_offline("") and self._is_fresh(message):
            reading = reading._replace(is_disowned=True)
        if record.age and not (message.retained or self._context.replaying):
            return self._make_older(reading, record.age, source)
        if route.location.timestamp:
            return self._date(reading, record.label(route.location.timestamp), source, message, is_counted=False)
        if message.retained and not self._connection.in_backlog:
            return Skipped("" if source.span else "only a retained reading of unknown age has been heard")
        return Skipped(REPLAYED) if self._context.replaying else reading

    def _is_outdated(self, asset: Asset, retained: OutdatedReading, device: Device) -> bool:
        """Whether a retained reading is one that came back with a broker's older save."""
        if not self._context.replaying:
            return retained in asset.outdated
        if retained.value != device.value or device.trusted is None:
            asset.outdated.note(retained)
        return False  # While the broker replays, it is marked as `Replayed` like any other reading.

    def _screen_retained(self, source: Source, member: str, message: Message, ever_ordered: bool) -> Skipped | None:
        """A retained reading may be of any age, so it is taken only where nothing better is to be had."""
        sensor = source.sensor
        device = source.devices.get(member, _UNHEARD)
        if source.is_offline(member):
            return Skipped()
        if self._connection.reloaded and device.expires > LONG_AGO:
            return Skipped()
        if sensor.poll and ever_ordered:  # It may be from before the work, and a poll is on its way.
            return Skipped()
        if sensor.timestamp:
            return None
        if sensor.off_after:  # It would sound again at each connection.
            return Skipped()
        if sensor.stale_after:
            return Skipped("only a retained reading of unknown age has been heard" if device.latest is None else "")
        if device.kept and message.qos and self._connection.unbroken:  # We already hold the latest reading.
            return Skipped()
        return None

    def _make_older(self, reading: Reading, age: float, source: Source) -> Heard:
        """For a reading that was already old when it was sent."""
        reading = reading._replace(heard=reading.heard - age)
        if age >= (source.sensor.stale_after or _OLDEST_LIVE):
            old = Rejected("old_timestamp", f"its message says that it is {spell_duration(age)} old")
            return Untimely(reading._replace(too_old=True), old)
        return Replayed(reading) if self._context.replaying else reading

    def _date(self, reading: Reading, raw_stamp: object, source: Source, message: Message, is_counted: bool) -> Heard:
        """Date a reading by the device's own clock. If its rises are counted, `Chronology` sees to their order."""
        context = self._context
        device = source.devices.get(reading.member, _UNHEARD)
        if raw_stamp is ABSENT:
            raise Rejected("bad_timestamp", "the message has the value but not its timestamp")
        stamp = parse_timestamp(raw_stamp, source.sensor.timezone, context.wall, source.sensor.time_format)
        age = context.wall - stamp
        if (off_after := source.sensor.off_after) and reading.value != source.decoder.value_when_off:
            is_long_over = message.retained and age > off_after
            if is_long_over or stamp == device.stamp:  # Only a new time makes it sound again.
                return Skipped()
        if not is_counted and device.stamp is not None and stamp < device.stamp:
            if context.replaying:
                return Skipped()
            behind = spell_duration(device.stamp - stamp)
            raise Rejected("out_of_order", f"the timestamp is {behind} before the last one")
        if age < -CLOCKS_MAY_DIFFER:
            ahead = Rejected(
                "future_timestamp", f"the timestamp is {spell_duration(-age)} ahead; check clocks and timezone"
            )
            # After a power cut it is our clock that is wrong, and nothing else will tell of failures meanwhile.
            clocks_have_agreed = device.heard > LONG_AGO
            if clocks_have_agreed or (context.live and not is_counted):
                raise ahead
            return Untimely(reading._replace(heard=LONG_AGO, stamp=stamp if is_counted else None), ahead)
        # A cached value sent again is no fresher, even if its device's clock runs fast.
        sent_again = stamp == device.stamp and device.heard > LONG_AGO
        reading = reading._replace(stamp=stamp, heard=device.heard if sent_again else context.now - max(age, 0.0))
        limit = source.sensor.stale_after or (_OLDEST_LIVE if context.live and not message.retained else NEVER)
        if age >= limit:
            old = Rejected("old_timestamp", f"the timestamp is {spell_duration(age)} old; check clocks and timezone")
            return Untimely(reading._replace(too_old=True), old)
        return reading


def _may_be_an_old_alarm(source: Source, device: Device, value: int) -> bool:
    """A node holds an alarm's last ON for good, and each birth has it. It is news only after the node's own OFF."""
    return bool(source.sensor.off_after) and value != source.decoder.value_when_off and device.raw is None


def _has_matched(route: Route, source: Source) -> bool:
    return route.asset.sensors.quality[route.variable].ever_read or source.span is not None


def _without_changed_units(route: Route, feed: Feed, sample: Sample) -> Sample:
    """A channel whose unit has changed is left out, as any other without a sound value is."""
    for channel, unit in sample.units:
        try:
            route.asset.sensors.units.check(route.variable, feed, unit, channel)
        except Rejected:
            del sample.values[channel]
            if not sample.values:
                raise
    return sample
