"""From a parsed message to a reading: its value, how old it may be, and whether to take it at all."""

from agent.core.asset.asset import Asset
from agent.core.connection import Connection
from agent.core.context import LONG_AGO, NEVER, Context
from agent.core.records import OutdatedReading
from agent.core.routes import Route
from agent.core.sources.news import REPLAYED, Availability, Heard, Reading, Replayed, Skipped, Unreadable, Untimely
from agent.core.sources.source import Device, Source
from devices.decoder import Role, is_online, missing_field
from devices.feed import Feed
from devices.payload import ABSENT, Blameless, Rejected, find
from devices.timestamps import CLOCKS_MAY_DIFFER, parse_timestamp
from devices.topics import Message
from policytables.units import spell_duration

_OLDEST_LIVE = 3600.0  # For a sensor with no stale_after.
_UNHEARD = Device()


class Intake:
    def __init__(self, context: Context, connection: Connection) -> None:
        self._context = context
        self._connection = connection

    def read(self, route: Route, document: object, message: Message) -> Heard:
        """What a message tells one sensor. If its payload could not be parsed, `document` is the rejection."""
        tap = route.tap
        source = route.asset.sensors.sources[route.variable]
        is_counter = source.sensor.minus and tap.role is not Role.AVAILABILITY
        member = tap.role if is_counter else tap.member_in(message.topic)
        if isinstance(document, Rejected):
            return Unreadable(member, document)
        try:
            return self._read(route, source, member, document, message)
        except Rejected as rejection:
            return Unreadable(member, rejection)

    def _read(self, route: Route, source: Source, member: str, document: object, message: Message) -> Heard:
        asset, variable, tap = route
        raw = find(document, tap.field)
        if raw is ABSENT:
            # Partial messages are normal. A path that has never matched, or a payload with no fields, is not.
            ever_matched = asset.sensors.quality[variable].ever_read or source.span
            if not ever_matched or not isinstance(document, dict | list):
                raise missing_field(tap, document)
            return Skipped()
        if tap.role is Role.AVAILABILITY:
            return Availability(member, is_online(raw))
        if isinstance(source.decoder, Feed):
            return self._read_feed(route, source, source.decoder, raw, document, message)
        device = source.devices.get(member, _UNHEARD)
        value, band = source.decoder.read(raw, device.band)
        if message.retained and not self._connection.in_backlog:
            if not tap.timestamp and self._is_outdated(asset, OutdatedReading(variable, member, value), device):
                return Skipped(REPLAYED)
            skipped = self._screen_retained(source, member, message, ever_ordered=asset.orders.last is not None)
            if skipped is not None:
                return skipped
        elif asset.outdated.record and not self._context.replaying:
            asset.outdated.forget(variable, member)
        # A session's backlog looks live, but may be as old as our absence.
        heard = LONG_AGO if message.retained else self._connection.last_heard
        reading = Reading(member, value, band, raw, heard, message.qos > 0)
        if tap.timestamp:
            is_counted = variable == asset.shape.counted_from and not member
            return self._date(reading, find(document, tap.timestamp), source, message, is_counted)
        return Replayed(reading) if self._context.replaying else reading

    def _read_feed(
        self, route: Route, source: Source, feed: Feed, node: object, document: object, message: Message
    ) -> Heard:
        """Each reading of a feed counts, so one that may have been heard before is taken only if it has a time."""
        try:
            sample = feed.sample(node, message.payload)
        except Blameless as rejection:
            if rejection.reason == "missing_field" and route.asset.sensors.quality[route.variable].ever_read:
                return Skipped()
            raise
        reading = Reading("", len(sample.values), None, sample, self._connection.last_heard, message.qos > 0)
        if route.tap.timestamp:
            return self._date(reading, find(document, route.tap.timestamp), source, message, is_counted=False)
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
        if sensor.stale_after:
            return Skipped("only a retained reading of unknown age has been heard" if device.latest is None else "")
        if device.kept and message.qos and self._connection.unbroken:  # We already hold the latest reading.
            return Skipped()
        return None

    def _date(self, reading: Reading, raw_stamp: object, source: Source, message: Message, is_counted: bool) -> Heard:
        """Date a reading by the device's own clock. If its rises are counted, `Chronology` sees to their order."""
        context = self._context
        device = source.devices.get(reading.member, _UNHEARD)
        if raw_stamp is ABSENT:
            raise Rejected("bad_timestamp", "the message has the value but not its timestamp")
        stamp = parse_timestamp(raw_stamp, source.sensor.timezone, context.wall)
        age = context.wall - stamp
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
