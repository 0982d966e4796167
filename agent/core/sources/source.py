"""What every source does: it keeps each device's reading, and knows when that is steady, stale or offline."""

from abc import ABC, abstractmethod

from agent.core.context import LONG_AGO, NEVER
from agent.core.records import ReadingRecord, ValueRecord
from agent.core.sources.debounce import Debouncer, Holds
from agent.core.sources.news import SPEAKS_WHILE_OFFLINE, Change, News, Reading, Unsaved
from devices.decoder import Decoder
from devices.sensor import MAX_MEMBERS
from policytables.policy import WholeSpan
from policytables.units import spell_duration


class Device:
    """One device's reading."""

    __slots__ = (
        "band",
        "debouncer",
        "expires",
        "heard",
        "is_withdrawn",
        "kept",
        "latest",
        "raw",
        "stamp",
        "trusted",
        "value",
    )

    def __init__(self) -> None:
        self.raw: object = None
        self.band: int | None = None
        self.latest: int | None = None
        self.value: int | None = None
        """The latest reading that has lasted."""
        self.trusted: int | None = None
        """The same, while it is fresh and its device is online."""
        self.debouncer: Debouncer | None = None
        self.heard = LONG_AGO
        self.expires = LONG_AGO
        self.stamp: float | None = None
        self.kept = False
        """It is on disk."""
        self.is_withdrawn = False
        """The device has since said that it has no sound value."""

    def speaks_since(self, time: float) -> bool:
        """Whether a reading after this time has shown the value."""
        return self.heard > time and self.debouncer is None


class Source(ABC):
    __slots__ = ("_holds", "_offline", "_standing", "decoder", "devices", "due", "sensor", "span", "variable")

    def __init__(self, decoder: Decoder, holds: Holds | None) -> None:
        self.decoder = decoder
        self.sensor = decoder.sensor
        self.variable = decoder.variable.name
        self.devices: dict[str, Device] = {}
        self.span: WholeSpan | None = None
        """The lowest and highest that the variable may be now."""
        self.due = NEVER
        """When `tick` may next have work."""
        self._holds = holds
        self._offline: frozenset[str] = frozenset()
        self._standing = False

    @abstractmethod
    def _publish(self, member: str, device: Device, span: WholeSpan | None) -> News:
        """Bring the variable's span up to date with one device's, and set `device.trusted`."""

    def take(self, reading: Reading, now: float) -> News | None:
        """Take a reading. Returns None if it only repeats what is known."""
        device = self.devices.get(reading.member)
        if device is None:
            device = self.devices[reading.member] = Device()
        has_new_time = reading.stamp is not None and reading.stamp != device.stamp
        self._note_time(device, reading)
        device.raw = reading.raw
        keep = reading.durable and self.sensor.lasting and not reading.too_old
        repeated = reading.value == device.latest == device.trusted and reading.band == device.band
        # An alarm may send its last ON again long afterwards, so the time of each one is saved.
        keeps_time = has_new_time and self._has_levels and (reading.value != device.latest or self.sensor.off_after)
        if repeated and keep <= device.kept and not (reading.too_old or keeps_time):
            return None
        news: News = [Unsaved(self.variable, reading.member)] if keep or device.kept or keeps_time else []
        device.kept = keep
        device.band = reading.band
        return news + self._set_latest(reading.member, device, reading.value, now)

    @property
    def _has_levels(self) -> bool:
        """A queue changes too often for the time of each change to be worth a write, and no old one is a failure."""
        return self.decoder.variable.high is not None

    def _note_time(self, device: Device, reading: Reading) -> None:
        device.is_withdrawn = False
        if reading.heard > device.heard:
            device.heard = reading.heard
        if reading.stamp is not None:
            device.stamp = reading.stamp
        stale_after = self.sensor.stale_after
        if reading.too_old:
            device.expires = LONG_AGO
        else:
            device.expires = device.heard + stale_after if stale_after else NEVER

    def _set_latest(self, member: str, device: Device, value: int, now: float) -> News:
        if self._holds and value != device.latest:
            if device.debouncer is None:
                device.debouncer = Debouncer(self._holds, device.trusted, now)
            if device.latest is not None:
                device.debouncer.reading_ended(device.latest, now)
        device.latest = value
        return self._update(member, device, now)

    def _update(self, member: str, device: Device, now: float) -> News:
        """Work out what is known of one device now."""
        news: News = []
        span = self._steady_span(device, now)
        if span and span[0] == span[1] != device.value:
            news.append(Change(self.variable, member, device.value, span[0]))
            device.value = span[0]
            if device.kept:
                news.append(Unsaved(self.variable, member))
        if now >= device.expires or (self.is_offline(member) and not self._standing):
            span = None
        elif device.expires < self.due:
            self.due = device.expires
        return news + self._publish(member, device, span)

    def _steady_span(self, device: Device, now: float) -> WholeSpan | None:
        if device.latest is None:
            return None
        latest = (device.latest, device.latest)
        if device.debouncer is None:
            return latest
        due = device.debouncer.advance(device.latest, now)
        span = device.debouncer.span
        if span == latest:
            device.debouncer = None
        else:
            self.due = min(self.due, due)
        return span

    def tick(self, now: float) -> News:
        self.due = NEVER
        news: News = []
        for member, device in list(self.devices.items()):
            if device.debouncer or (device.trusted is not None and device.expires <= now):
                news += self._update(member, device, now)
            elif device.trusted is not None:
                self.due = min(self.due, device.expires)
        return news

    def distrust(self, member: str, now: float) -> News:
        """The device's reading no longer stands."""
        device = self.devices[member]
        news: News = [Unsaved(self.variable, member)] if device.kept else []
        device.expires = LONG_AGO
        device.kept = False
        return news + self._update(member, device, now)

    def withdraw(self, member: str, now: float) -> News:
        """A device says that its last reading no longer stands, as with a bad quality."""
        if member not in self.devices:
            return []
        self.devices[member].is_withdrawn = True
        return [] if self._standing else self.distrust(member, now)

    def is_offline(self, member: str) -> bool:
        return bool(self._offline) and (member in self._offline or "" in self._offline)

    def set_online(self, member: str, online: bool, now: float) -> News:
        """An empty member stands for them all, as a gateway's last will does."""
        if online != self.is_offline(member):
            return []
        if online:
            self._offline -= {member}
        elif len(self._offline) < MAX_MEMBERS or member in self.devices:
            self._offline |= {member}
        if self._standing:
            return []
        news: News = []
        for name in [member] if member else list(self.devices):
            if name in self.devices:
                news += self._update(name, self.devices[name], now) if online else self.distrust(name, now)
        return news

    def reconnected(self, resumed: bool, first: bool, now: float) -> News:
        """What was kept on disk stands only if the broker kept what came after it."""
        if resumed or not first:
            return []
        return self._distrust_all([name for name, device in self.devices.items() if device.expires > LONG_AGO], now)

    def _distrust_all(self, members: list[str], now: float) -> News:
        return [item for member in members if member in self.devices for item in self.distrust(member, now)]

    def reload(self, decoder: Decoder, holds: Holds | None, now: float) -> News:
        """Keep the readings under a reloaded sensor, whose stale_after, debounce or availability may differ."""
        moved = decoder.sensor.availability != self.sensor.availability
        stale_after = decoder.sensor.stale_after
        ages_differently = stale_after != self.sensor.stale_after and not self._standing
        self.decoder = decoder
        self.sensor = decoder.sensor
        self._holds = holds
        if moved:
            self._offline = frozenset()
        news: News = []
        for member, device in list(self.devices.items()):
            if holds is None:
                device.debouncer = None
            if stale_after and ages_differently:
                device.expires = min(device.expires, device.heard + stale_after)
            news += self._update(member, device, now)
        return news

    def forget_unsteady(self, now: float) -> News:
        """Drop each change that has not yet lasted, as if its readings had never come."""
        news: News = []
        for member, device in list(self.devices.items()):
            if device.debouncer:
                device.debouncer = None
                device.latest = device.value
                device.raw = None
                device.band = None if self.sensor.count or device.band is None else device.value
                device.heard = LONG_AGO
                if device.kept:
                    news.append(Unsaved(self.variable, member))
                news += self._update(member, device, now)
        return news

    def stand(self) -> None:
        """From now on the values that are trusted stay so, however long their devices are silent or offline."""
        self._standing = True
        for device in self.devices.values():
            if device.trusted is not None:
                device.expires = NEVER

    def age_again(self, now: float) -> News:
        """End `stand`. Each device has its whole `stale_after` in which to speak."""
        if not self._standing:
            return []
        self._standing = False
        stale_after = self.sensor.stale_after
        for device in self.devices.values():
            if device.trusted is not None and stale_after:
                device.expires = now + stale_after
                self.due = min(self.due, device.expires)
        gone = [member for member, device in self.devices.items() if self.is_offline(member) or device.is_withdrawn]
        return self._distrust_all(gone, now)

    def record_of(self, member: str) -> ReadingRecord | None:
        device = self.devices.get(member)
        if device is None or not (device.kept or (device.stamp is not None and self._has_levels)):
            return None
        if not device.kept or device.latest is None:
            return ValueRecord(self.decoder.fingerprint, 0, None, None, device.stamp, None, stands=False)
        heard = None if device.heard == LONG_AGO else device.heard
        return ValueRecord(self.decoder.fingerprint, device.latest, device.value, device.band, device.stamp, heard)

    def restore(self, member: str, record: ReadingRecord, now: float) -> News | None:
        """Take back a reading from disk. Returns None if it is of no use to this sensor."""
        if not (isinstance(record, ValueRecord) and self.has_room_for(member)):
            return None
        if not (record.stands and self.sensor.lasting):
            return self._restore_time(member, record.stamp)
        device = self.devices[member] = Device()
        device.latest = record.value
        device.value = record.value
        device.band = record.band
        device.stamp = record.stamp
        device.kept = True
        device.expires = NEVER
        if self.sensor.stale_after:
            device.heard = LONG_AGO if record.heard is None else record.heard
            device.expires = device.heard + self.sensor.stale_after
        return self._update(member, device, now) + self._set_latest(member, device, record.latest, now)

    def _restore_time(self, member: str, stamp: float | None) -> News | None:
        if stamp is None:
            return None
        self.devices[member] = Device()
        self.devices[member].stamp = stamp
        return []

    def restore_value(self, member: str, value: int, trusted: bool, now: float) -> News:
        """Take back a value that a gate has saved. Even an untrusted one tells whether a new reading is better."""
        if not self.has_room_for(member):
            return []
        device = self.devices.setdefault(member, Device())
        if device.value is None:
            device.latest = value
            device.value = value
        if trusted:
            device.expires = NEVER
        return self._update(member, device, now)

    def has_room_for(self, member: str) -> bool:
        return True

    def span_since(self, time: float) -> WholeSpan | None:
        """What would be known without the readings up to this time."""
        return self.span if self.span and self.devices[""].speaks_since(time) else None

    def members_not_counted(self) -> tuple[str, ...]:
        return ()

    def has_left(self, member: str) -> bool:
        """Whether a member is offline, or has given its place to another."""
        return self.is_offline(member) or member not in self.devices

    def doubt(self, problem: str, now: float) -> str:
        """Why the value is unknown or inexact. `problem` is why the last message gave no reading, if it gave none."""
        return self._doubt_about("", problem, now)

    def _doubt_about(self, member: str, problem: str, now: float) -> str:
        device = self.devices.get(member)
        if self.is_offline(member):
            return problem if problem == SPEAKS_WHILE_OFFLINE else "its device is offline"
        if device and device.debouncer and now < device.expires:
            return "its reading has not yet been steady for long enough"
        if device and device.latest is not None and not problem:
            if LONG_AGO in (device.heard, device.expires):
                return "its last reading is too old to trust"
            return f"it was last heard {spell_duration(now - device.heard)} ago"
        return problem or "nothing has been heard"


class Gauge(Source):
    """One device gives the value."""

    __slots__ = ()

    def _publish(self, member: str, device: Device, span: WholeSpan | None) -> News:
        device.trusted = span[0] if span and span[0] == span[1] else None
        self.span = span
        return []
