"""A simulated sensor: it publishes a value in the very shape that its description reads."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import Enum, auto
from itertools import pairwise
from random import Random

from devices.decoder import Decoder
from devices.locations import Role, for_members, locations
from devices.payload import Rejected, key_of
from devices.sensor import Sensor
from devices.simulator.packing import Said
from devices.topics import Message, fill
from policytables.errors import InputError
from policytables.policy import Variable

_JUNK = (b"nan", b"", b"unavailable", b"???", b"null", b"1e999", b'{"torn": ', b"\xff\x00\xfe")
_HOVERING = 0.04  # A reading near an edge strays from it by up to this share of a band's width.


class Pose(Enum):
    """What a machine is doing, as it shows on a sensor of wear or of working servers."""

    STEADY = auto()
    HOVERING = auto()
    """It runs, and reads just about the edge that it has last crossed."""
    STARTING = auto()
    """It reads as failed."""
    COASTING = auto()
    """It reads as if it were at rest, but still turns."""
    STOPPED = auto()


@dataclass(frozen=True)
class Faults:
    """What goes wrong between the sensors and the broker. Apart from `noise`, each is a share of the messages."""

    noise: float = 0.0
    """The standard deviation of a banded reading, as a share of its band's width."""
    drop: float = 0.0
    duplicate: float = 0.0
    junk: float = 0.0

    def apply_to(self, messages: Iterable[Message], random: Random) -> Iterator[Message]:
        def happens(chance: float) -> bool:
            return chance > 0 and random.random() < chance

        for message in messages:
            if happens(self.junk):
                yield Message(message.topic, random.choice(_JUNK), qos=1)
            if not happens(self.drop):
                copies = 2 if happens(self.duplicate) else 1
                yield from [message] * copies


class Transmitter:
    """The device behind one sensor. It is told the true value, and says what a real one would."""

    def __init__(self, asset: str, sensor: Sensor, variable: Variable, noise: float, random: Random) -> None:
        self.sensor = sensor
        self._noise = noise
        self._random = random
        self._decoder = Decoder(sensor, variable)
        self._locations = list(locations(sensor, asset))
        self.variable = variable.name
        self.value: int | None = None
        self.pose = Pose.STEADY
        self.lowest_running: float | None = None
        """Where the sensor also tells of a stop, a running machine reads more than this."""
        self._just_changed = False
        self._counters = {Role.VALUE: 0, Role.MINUS: 0}
        self._jobs_so_far = 0
        names = sensor.members if isinstance(sensor.members, tuple) else range(1, (sensor.size or 0) + 1)
        self._members = {str(name): 0 for name in names}
        """The value of each member: 1 while it counts."""
        self.poll_topics: list[str] = []
        if sensor.poll:
            self.poll_topics = [topic for topic, _ in for_members(sensor, fill(sensor.poll.topic, asset))]

    def births(self) -> Iterator[Said]:
        """What the device says on its availability topic when it connects."""
        for member in self._members or [""]:
            yield from self._say(Role.AVAILABILITY, member, "Online")

    def change(self, value: float) -> list[Said]:
        """What the device says unasked when its value changes. A polled one says nothing."""
        value = int(value)
        before = self.value
        self.value = value
        if before == value:
            return []
        self._just_changed = True
        step = value - (before or 0)
        self._counters[Role.VALUE if step > 0 else Role.MINUS] += abs(step)
        changed = self._move_members(step) if self.sensor.count else []
        if self.sensor.poll:
            return []
        if before is None or not changed:
            return self.everything()
        return [said for member in changed for said in self._say_of_member(member)]

    def everything(self) -> list[Said]:
        """All that the device knows, as it would answer a poll."""
        if self.sensor.count:
            return [said for member in self._members or ["job-0"] for said in self._say_of_member(member)]
        if self.sensor.minus:
            order = (Role.MINUS, Role.VALUE)  # Departures go first, so that no queue shows that was never there.
            return [said for role in order for said in self._say(role, "", self._count(role))]
        if self.sensor.off_after and not self.value:
            return []
        return self._say(Role.VALUE, "", self._posed(self.value or 0))

    def _count(self, role: Role) -> float:
        count = self._counters[role] / self.sensor.scale
        return count % self.sensor.wraps_at if self.sensor.wraps_at else count

    def _posed(self, value: int) -> object:
        """The raw value of a gauge, given what its machine is doing."""
        at_rest = self._decoder.level_at_rest
        just_changed = self._just_changed
        self._just_changed = False
        if self.pose is Pose.STOPPED:
            return self._raw(0) if at_rest is None else 0.0
        if at_rest is None or self.pose is Pose.STEADY:
            return self._raw(value)
        if self.pose is Pose.STARTING:
            return self._raw(len(self.sensor.edges))
        if self.pose is Pose.COASTING:
            return self._raw(at_rest)
        if value == 0 or just_changed:
            return self._raw(value)
        stray = self._random.uniform(-_HOVERING, _HOVERING) * self._band_width
        return (self.sensor.edges[value - 1] + stray) / self.sensor.scale

    @property
    def _band_width(self) -> float:
        """The mean width, which is negative for falling bands."""
        edges = self.sensor.edges
        return (edges[-1] - edges[0]) / (len(edges) - 1) if len(edges) > 1 else abs(edges[0]) or 1.0

    def _move_members(self, step: int) -> list[str]:
        """Change the count by a step, and return the members that it took. Jobs come and go, and servers stay."""
        if self.sensor.members:
            new_value = 1 if step > 0 else 0
            old_value = 1 if step < 0 else 0
            able = [member for member, value in self._members.items() if value == old_value]
            changed = self._random.sample(able, abs(step))
            self._members.update(dict.fromkeys(changed, new_value))
        elif step > 0:
            changed = [f"job-{self._jobs_so_far + number}" for number in range(1, step + 1)]
            self._members.update(dict.fromkeys(changed, 1))
            self._jobs_so_far += step
        else:
            changed = list(self._members)[:-step]
            for member in changed:
                del self._members[member]
        return changed

    def _say_of_member(self, member: str) -> list[Said]:
        if member not in self._members:
            return self._say(Role.VALUE, member, self._raw(0) if self.sensor.member else None)
        value = 0 if self.pose is Pose.STOPPED else self._members[member]
        is_silent = self.sensor.off_after and value == self._decoder.value_when_off
        return [] if is_silent else self._say(Role.VALUE, member, self._raw(value))

    def _say(self, role: Role, member: str, raw: object) -> list[Said]:
        # The last location is the one for a poll's answer, where there is one.
        for location in reversed(self._locations):
            is_for_another_member = isinstance(location.member, str) and location.member not in (member, "")
            if location.role is role and not is_for_another_member:
                topic = location.topic.replace("+", member or "1").replace("#", "1")
                return [Said(topic, location, raw, self.sensor, member)]
        return []

    def _raw(self, value: int) -> object:
        """The first of some likely raw values that the sensor's own decoder reads as this value."""
        exact = [(raw, 0.0) for raw in self._likely_exact_values(value)]
        for raw, band_width in [*self._middles_of_bands(), *exact]:
            try:
                decoded, _ = self._decoder.read(raw)
            except Rejected:
                continue
            if decoded == value:
                return raw + self._random.gauss(0, self._noise * band_width) if isinstance(raw, float) else raw
        raise InputError(f"no payload gives {self._decoder.variable.name} {value}, so it cannot be simulated")

    def _middles_of_bands(self) -> list[tuple[object, float]]:
        """The raw value in the middle of each band, with the band's width. The two open bands are given an end."""
        sensor = self.sensor
        if not sensor.edges:
            return []
        direction = 1 if self._band_width > 0 else -1
        open_width = self._band_width + 2 * direction * sensor.hysteresis
        cuts = [sensor.edges[0] - open_width, *sensor.edges, sensor.edges[-1] + open_width]
        if self.lowest_running is not None:
            cuts = [max(cut, self.lowest_running) for cut in cuts]
        return [((low + high) / 2 / sensor.scale, abs((high - low) / sensor.scale)) for low, high in pairwise(cuts)]

    def _likely_exact_values(self, value: int) -> list[object]:
        """The sensor's own words first, then the plain number, and then codes that may reach its `otherwise`."""
        sensor = self.sensor
        likely: list[object] = [*sensor.map, *(sensor.count or ()), "failed"]
        if self._decoder.variable.high == 1 and not sensor.field:
            likely += ["OFF", "ON"]
        likely += [value / sensor.scale, 0, 1, len(sensor.map) + 1]
        if sensor.binary or sensor.bit is not None:  # Bytes and bits can carry only numbers.
            return [key for key in map(key_of, likely) if not isinstance(key, str)]
        return likely


class MeterTransmitter(Transmitter):
    """An hour meter that counts what its key `meter` says. With none, it is set back at each replacement."""

    def __init__(self, asset: str, sensor: Sensor, variable: Variable, longest_life: float, random: Random) -> None:
        super().__init__(asset, sensor, variable, 0.0, random)
        self._longest_life = longest_life
        self._age = 0.0
        self._counted = 10 * longest_life if sensor.meter == "total" else 0.0
        self._reading = 0.0

    def start_a_run(self) -> None:
        if self.sensor.meter == "run":
            self._counted = 0.0

    def change(self, value: float) -> list[Said]:
        """The value is the unit's age."""
        self._counted += value - self._age if value >= self._age else value
        self._age = value
        readings = {"total": self._counted, "run": self._counted, "remaining": self._longest_life - value}
        reading = readings.get(self.sensor.meter or "part", value)
        has_changed = self.value is None or reading != self._reading
        self.value = 1
        self._reading = reading
        return self.everything() if has_changed and not self.sensor.poll else []

    def everything(self) -> list[Said]:
        return self._say(Role.VALUE, "", self._reading / self.sensor.scale)
