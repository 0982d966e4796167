"""Variables that count devices: the members of a group, or the tagged jobs in a queue."""

from agent.core.sources.debounce import Holds
from agent.core.sources.news import News, Reading, Refusal, Unsaved
from agent.core.sources.source import Device, Source
from devices.availability import says_offline
from devices.decoder import Decoder
from devices.payload import Rejected
from devices.sensor import MAX_MEMBERS
from policytables.errors import quote
from policytables.policy import WholeSpan


class Members(Source):
    """The number of members whose value counts. Each unknown member widens it by one."""

    __slots__ = ("_counted", "_known", "_newcomers")

    def __init__(self, decoder: Decoder, holds: Holds | None) -> None:
        super().__init__(decoder, holds)
        self._counted = 0
        self._known = 0
        self._newcomers: dict[str, Reading] = {}
        """Working servers that spoke before a place was free. They may never speak again."""

    @property
    def _places(self) -> int:
        return self.sensor.size or MAX_MEMBERS

    def has_room_for(self, member: str) -> bool:
        return member in self.devices or len(self.devices) < self._places

    def take(self, reading: Reading, now: float) -> News | None:
        if not self.has_room_for(reading.member):
            return self._admit(reading, now)
        news = super().take(reading, now)
        if self._newcomers and says_offline(reading.raw):
            return (news or []) + self._admit_newcomers(now)
        return news

    def _admit(self, reading: Reading, now: float) -> News | None:
        """Let a device with a new id take the place of a member that has gone."""
        self._newcomers.pop(reading.member, None)
        if says_offline(reading.raw) or self.is_offline(reading.member):
            return None  # It is the last word of a server that was replaced.
        if (gone := self._member_that_has_gone()) is not None:
            return self._remove(gone) + (super().take(reading, now) or [])
        if reading.value and self.sensor.size and len(self._newcomers) < self._places:
            self._newcomers[reading.member] = reading
        text = f"{quote(reading.member)} is one more than the {self._places:,} members expected"
        return [Refusal(self.variable, reading.member, Rejected("too_many_members", text))]

    def _member_that_has_gone(self) -> str | None:
        """One that says it is offline is surely gone, so it makes way before one that is only silent."""
        offline = (name for name, device in self.devices.items() if self.is_offline(name) or says_offline(device.raw))
        stale = (name for name, device in self.devices.items() if device.trusted is None and not device.debouncer)
        return next(offline, next(stale, None))

    def _admit_newcomers(self, now: float) -> News:
        news: News = []
        while self._newcomers and not self._standing and self._member_that_has_gone() is not None:
            reading = self._newcomers.pop(next(iter(self._newcomers)))
            if not self.sensor.stale_after or now < reading.heard + self.sensor.stale_after:
                news += self._admit(reading, now) or []
        return news

    def _remove(self, member: str) -> News:
        device = self.devices.pop(member)
        self._count(device, None)
        return [Unsaved(self.variable, member)] if device.kept else []

    def tick(self, now: float) -> News:
        return super().tick(now) + self._admit_newcomers(now)

    def set_online(self, member: str, online: bool, now: float) -> News:
        return super().set_online(member, online, now) + self._admit_newcomers(now)

    def _publish(self, member: str, device: Device, span: WholeSpan | None) -> News:
        self._count(device, span[0] if span and span[0] == span[1] else None)
        return []

    def _count(self, device: Device, trusted: int | None) -> None:
        if device.trusted is not None:
            self._known -= 1
            self._counted -= device.trusted
        if trusted is not None:
            self._known += 1
            self._counted += trusted
        device.trusted = trusted
        unknown = self.sensor.size - self._known if self.sensor.size else 0
        self.span = (self._counted, self._counted + unknown) if self._known else None

    def members_not_counted(self) -> tuple[str, ...]:
        return tuple(member for member, device in self.devices.items() if device.trusted == 0)

    def span_since(self, time: float) -> WholeSpan | None:
        """A member that has not spoken since may have been mended. One that was working is taken to be so still."""
        silent = sum(not self.devices[member].speaks_since(time) for member in self.members_not_counted())
        return self.span and (self.span[0], self.span[1] + silent)

    def doubt(self, problem: str, now: float) -> str:
        if not self._known:
            latest = max(self.devices, key=lambda member: self.devices[member].heard, default="")
            return self._doubt_about(latest, problem, now)
        named = self.sensor.members if isinstance(self.sensor.members, tuple) else self.devices
        mute = [name for name in named if name not in self.devices or self.devices[name].trusted is None]
        examples = f", such as {', '.join(quote(name, 30) for name in mute[:3])}" if mute else ""
        return f"{self._places - self._known} of {self._places} members are unknown{examples}"


class Tags(Members):
    """The number of tagged jobs present. Nobody knows how many tags there are, so a silent one has gone."""

    __slots__ = ("_last_gone",)

    def __init__(self, decoder: Decoder, holds: Holds | None) -> None:
        super().__init__(decoder, holds)
        self._last_gone: str | None = None

    def _publish(self, member: str, device: Device, span: WholeSpan | None) -> News:
        super()._publish(member, device, span)
        if device.debouncer or member not in self.devices:
            return []
        if device.trusted is None and not self.is_offline(member):
            return self._remove(member)
        if device.trusted == 0 and member != self._last_gone:
            # The last tag to go is kept, as the evidence that an empty queue is empty and not unheard.
            earlier = self._last_gone
            self._last_gone = member
            if earlier in self.devices and self.devices[earlier].latest == 0:
                return self._remove(earlier)
        return []

    def reconnected(self, resumed: bool, first: bool, now: float) -> News:
        """Nothing will ever say that a tag went while we could not hear, so count again from retained messages."""
        if self.sensor.stale_after:
            return []
        return self._distrust_all([name for name, tag in self.devices.items() if not (resumed and tag.kept)], now)
