"""The variable that shows failures, and the work that mends them, as the orders see it.

Mostly that is simply one sensor. But a health index is worked out from many, and a `down` sensor overrules the wear.
A unit that is replaced by age may have no `down` sensor at all.
"""

from agent.core.asset.age import Age
from agent.core.asset.health import Health
from agent.core.asset.sensors import Sensors
from agent.core.context import LONG_AGO, NEVER
from agent.core.sources.derived import Derived
from agent.core.sources.news import Change
from agent.core.sources.source import Source
from agent.shape import Shape
from devices.decoder import Decoder
from devices.sensor import DOWN, Sensor


class Watched:
    __slots__ = ("_age", "_failed", "_health", "_sensors", "source")

    def __init__(self, shape: Shape, sensors: Sensors, health: Health | None, age: Age | None) -> None:
        failures = shape.table.conduct.failures
        self._sensors = sensors
        self._health = health
        self._age = age
        self._failed = failures.at or 0
        self.source: Source
        if health or age:
            variable = shape.table.policy.variable(failures.variable)
            self.source = Derived(Decoder(Sensor(topic=variable.name), variable))
        elif shape.has_down_sensor:
            self.source = Derived(shape.decoders[failures.variable])
        else:
            self.source = sensors.sources[failures.variable]

    def carry_on(self, earlier: "Watched") -> None:
        """Take over from before a reload, after the sensors have."""
        if not isinstance(self.source, Derived):
            self.source = self._sensors.sources[self.source.variable]
        elif earlier.source.decoder.fingerprint == self.source.decoder.fingerprint:
            before = earlier.source.devices.get("")
            self.source.devices[""].value = before.value if before else None

    def is_told_by(self, change: Change) -> bool:
        """Whether a sensor's change is this variable's own."""
        return change.variable == self.source.variable and not isinstance(self.source, Derived)

    @property
    def rests_on_the_crews_word(self) -> bool:
        """Whether a unit is taken for new only because a crew has said `done`."""
        if self._age:
            return True
        return self._health is not None and self._health.confirmation.is_awaited

    def update(self) -> Change | None:
        """Work the value out, where it has to be."""
        source, sources = self.source, self._sensors.sources
        if not isinstance(source, Derived):
            return None
        if self._sensors.is_down:
            return source.show((self._failed, self._failed), sources[DOWN.name].devices[""].heard, None)
        if self._age:  # That a unit works needs no reading, so that is never out of date.
            down = int(self._age.is_down)
            return source.show((down, down), LONG_AGO if down else NEVER, None)
        if self._health:
            span = self._health.span
            return source.show(span, self._health.heard, span and span[0])
        wear = sources[source.variable]
        device = wear.devices.get("")
        is_steady = device is not None and device.debouncer is None
        return source.show(wear.span, device.heard if device and is_steady else LONG_AGO, device and device.raw)
