"""A sensor as a site file describes it. See docs/site.md."""

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from devices.payload import Path, split_path
from devices.topics import Filter
from policytables.errors import InputError, quote
from policytables.policy import Variable
from policytables.schema import Duration, Section

MAX_MEMBERS = 10_000
DOWN = Variable("down", 1, "0 working, 1 failed")
"""The sensor that may report a failure beside a table's wear or health index."""


def parse_path(value: object) -> Path:
    if isinstance(value, str) and value:
        return split_path(value)
    if isinstance(value, list) and value and all(type(key) is str or (type(key) is int and key >= 0) for key in value):
        return tuple(value)
    raise InputError(f'found {quote(value)}; expected a path such as "ENERGY.Power.0", or a list of keys')


def _scalar(value: object) -> object:
    if not isinstance(value, str | int | float) or (isinstance(value, float) and not abs(value) < 1e300):
        raise InputError(f"found {quote(value)}; expected a word, a number, true or false")
    return value


def _flatten(where: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML turns a dotted key into nested tables."""
    for key, value in where.items():
        yield from _flatten(value, f"{prefix}{key}.") if isinstance(value, dict) else [(prefix + key, value)]


def _members(value: object) -> int | tuple[str, ...]:
    if type(value) is int and 0 < value <= MAX_MEMBERS:
        return value
    if isinstance(value, list) and 0 < len(value) <= MAX_MEMBERS and all(type(name) in (str, int) for name in value):
        names = tuple(map(str, value))
        if len(set(names)) == len(names) and all(name.isprintable() and re.fullmatch("[^+#]+", name) for name in names):
            return names
    raise InputError(f"found {quote(value)}; expected 1 to {MAX_MEMBERS:,}, or that many different names")


def _zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(f'found {quote(name)}; expected a time zone such as "Europe/Berlin" or "UTC"') from None
    return name


FieldPath = Annotated[Any, PlainValidator(parse_path)]
Scalar = Annotated[Any, PlainValidator(_scalar)]
Where = Annotated[dict[str, Scalar], BeforeValidator(lambda w: dict(_flatten(w)) if isinstance(w, dict) else w)]


class Source(Section):
    """A second place to read from. A plain string is its topic."""

    topic: Filter | None = None
    field: FieldPath = ()
    where: Where | None = None

    @model_validator(mode="before")
    @classmethod
    def _topic_alone(cls, data: Any) -> Any:
        return {"topic": data} if isinstance(data, str) else data


class Poll(Section):
    topic: Filter
    payload: Scalar = ""
    every: Annotated[Duration, Field(ge=0.1)]
    reply: Filter | None = None
    """Where the answer comes, if not on the sensor's topic."""
    within: FieldPath = ()
    """The key that the answer is wrapped in."""

    def answer(self) -> tuple[str, Path] | None:
        if self.reply:
            return self.reply, self.within
        if self.topic.lower().endswith("/status") and str(self.payload) in ("8", "10", "11"):  # Tasmota's
            levels = self.topic.split("/")[:-1]
            if "cmnd" in levels:
                levels[levels.index("cmnd")] = "stat"
                wrapper = "StatusSTS" if str(self.payload) == "11" else "StatusSNS"
                return "/".join([*levels, f"STATUS{self.payload}"]), (wrapper,)
        return None


class Sensor(Section):
    topic: Filter
    field: FieldPath = ()
    where: Where = Field(default_factory=dict)
    map: dict[str, int] = Field(default_factory=dict)
    decimal: Literal[".", ","] | None = None
    scale: float = 1.0
    valid: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None
    bands: list[float] = Field(default_factory=list)
    hysteresis: float = Field(default=0.0, ge=0)
    debounce: Duration | None = None
    new_level: int = Field(default=0, ge=0)
    count: Annotated[list[Scalar], Field(min_length=1)] | None = None
    members: Annotated[Any, PlainValidator(_members)] = None
    minus: Source | None = None
    timestamp: FieldPath = ()
    timezone: Annotated[str, AfterValidator(_zone)] | None = None
    availability: Source | None = None
    stale_after: Duration | None = None
    poll: Poll | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        steps = {(high > low) - (high < low) for low, high in pairwise(self.bands)}
        narrowest = min((abs(high - low) for low, high in pairwise(self.bands)), default=float("inf"))
        problems = {
            "bands must all rise, or all fall": 0 in steps or len(steps) > 1,
            "hysteresis needs bands": self.hysteresis and not self.edges,
            "hysteresis must be less than the narrowest band": self.hysteresis >= narrowest,
            "valid must be [lowest, highest]": self.valid and self.valid[0] > self.valid[1],
            "scale cannot be 0": not self.scale,
            'members needs count: the values that count, such as ["running"]': self.members and not self.count,
            "count needs one + in the topic, standing for each member": self.count and not _one_member(self.topic),
            "minus takes two counters, so not count, map or bands": self.minus
            and (self.count or self.map or self.bands),
            "minus needs its own topic, field or where": self.minus
            and (self.minus.topic or self.topic, self.minus.field, self.minus.where or self.where)
            == (self.topic, self.field, self.where),
            "timestamp needs field, since a bare payload has no time": self.timestamp and not self.field,
            "timezone needs timestamp": self.timezone and not self.timestamp,
            "availability needs a topic": self.availability and not self.availability.topic,
            "poll.every must be shorter than stale_after": self.poll
            and self.poll.every >= (self.stale_after or float("inf")),
            "poll.topic can hold + only where members lists names": self.poll
            and re.search("[+#]", self.poll.topic)
            and not (isinstance(self.members, tuple) and _one_member(self.poll.topic)),
            "poll.reply needs one +, as the topic has": self.count
            and self.poll
            and not _one_member((self.poll.answer() or [self.topic])[0]),
        }
        for problem, found in problems.items():
            if found:
                raise InputError(problem)
        return self

    @property
    def edges(self) -> list[float]:
        """The readings at which the level changes."""
        return self.bands

    @property
    def size(self) -> int | None:
        """How many members there are, where that is fixed."""
        return len(self.members) if isinstance(self.members, tuple) else self.members

    @property
    def lasting(self) -> bool:
        """A reading may well outlast a restart, so it is worth keeping on disk."""
        return self.stale_after is None or self.stale_after >= 86400

    def check_fits(self, variable: Variable, *, shows_failure: bool = True) -> None:
        """A sensor that need not show a failure may lack the last of the bands."""
        high = variable.high
        if self.count:
            if high is not None and self.size is None:
                raise InputError(f"members is missing; {variable.name} runs from {variable.extent}")
            if high is not None and self.size != high:
                raise InputError(f"members: found {self.size}; the table's {variable.name} runs from {variable.extent}")
            return
        if self.bands and high is not None and len(self.bands) not in (high, high - (not shows_failure)):
            raise InputError(f"bands: found {len(self.bands)} edges; expected {high}, for levels {variable.extent}")
        for word, value in self.map.items():
            if not variable.holds(value):
                raise InputError(f"map: found {value} for {quote(word)}; expected {variable.extent}")


def _one_member(topic: str) -> bool:
    return topic.count("+") == 1 and "#" not in topic
