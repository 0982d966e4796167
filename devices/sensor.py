"""A sensor as a site file describes it. See docs/site.md."""

import math
import re
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from devices.binary import Binary
from devices.framing import BYTES, JSON, SPARKPLUG, Framing
from devices.payload import ABSENT, SWITCH_WORDS, Path, split_path
from devices.picking import Picking
from devices.timestamps import check_time_format
from devices.topics import Filter
from policytables.errors import InputError, quote
from policytables.policy import Variable
from policytables.schema import Duration, Section

MAX_MEMBERS = 10_000
Counts = Literal["total", "part", "run", "remaining"]
"""What an hour meter counts: the machine's whole life, the part's, the present run, or down to the next service."""
DOWN = Variable("down", 1, "0 working, 1 failed")
"""The sensor that may report a failure beside a table's wear or health index."""

KEYS_OF_THE_DEVICE = (
    "topic",
    "sparkplug",
    "format",
    "each",
    "split",
    "where",
    "availability",
    "stale_after",
    "poll",
    "timestamp",
    "timezone",
    "time_format",
)
"""These say where a device's records are, and not what is read from them."""


def parse_path(value: object) -> Path:
    if isinstance(value, str) and value:
        return split_path(value)
    if isinstance(value, list) and value and all(type(key) is str or (type(key) is int and key >= 0) for key in value):
        return tuple(value)
    raise InputError(f'found {quote(value)}; expected a path such as "ENERGY.Power.0", or a list of keys')


def _list_path(value: object) -> Path:
    """The path to a list of records. A point stands for a message that is itself the list."""
    return () if value in (".", "", []) else parse_path(value)


def _switch(value: object) -> int:
    position = SWITCH_WORDS.get(value.lower()) if isinstance(value, str) else value
    if position not in (0, 1):
        raise InputError(f"found {quote(value)}; expected 1 for online, or 0 for offline")
    return int(position == 1)


def _scalar(value: object) -> object:
    if not isinstance(value, str | int | float) or (isinstance(value, float) and not abs(value) < 1e300):
        raise InputError(f"found {quote(value)}; expected a word, a number, true or false")
    return value


def _flatten(where: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Give back the dotted keys that TOML has turned into nested tables."""
    for key, value in where.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _with_dotted_keys(where: object) -> object:
    return dict(_flatten(where)) if isinstance(where, dict) else where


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
Where = Annotated[dict[str, Scalar], BeforeValidator(_with_dotted_keys)]


class Source(Section):
    """A second place to read from. A plain string is its topic."""

    topic: Filter | None = None
    field: FieldPath = ()
    where: Where | None = None

    @model_validator(mode="before")
    @classmethod
    def _topic_alone(cls, data: Any) -> Any:
        return {"topic": data} if isinstance(data, str) else data


class Minus(Source):
    """The counter to subtract. In all else it is read as its sensor is."""

    binary: Binary | None = None
    sparkplug: str | None = None
    metric: str | None = None


class Availability(Source):
    """Where a device says whether it is online."""

    map: dict[str, Annotated[int, PlainValidator(_switch)]] = Field(default_factory=dict)
    otherwise: Annotated[int, PlainValidator(_switch)] | None = None


class Quality(Section):
    """Where a device says whether its value is good. A plain string is the field."""

    field: FieldPath
    good: list[Scalar] = Field(default_factory=lambda: [True, 192, "good"], min_length=1)
    absent: Literal["good", "bad"] = "bad"

    @model_validator(mode="before")
    @classmethod
    def _field_alone(cls, data: Any) -> Any:
        return {"field": data} if isinstance(data, str) else data


class Poll(Section):
    """A message that the agent sends again and again, to ask a device for its reading."""

    topic: Filter
    payload: Scalar = ""
    every: Annotated[Duration, Field(ge=0.1)]
    reply: Filter | None = None
    """Where the answer comes, if not on the sensor's topic."""
    within: FieldPath = ()
    """The key that the answer is wrapped in."""

    def answer(self) -> tuple[str, Path] | None:
        """The topic of the answer and the key that wraps it, or None if it comes as the sensor's messages do."""
        if self.reply:
            return self.reply, self.within
        return self._tasmota_answer()

    def _tasmota_answer(self) -> tuple[str, Path] | None:
        """Tasmota answers `cmnd/DEVICE/Status 8` on `stat/DEVICE/STATUS8`, and likewise for 10 and 11."""
        *levels, command = self.topic.split("/")
        number = str(self.payload)
        if command.lower() != "status" or number not in ("8", "10", "11") or "cmnd" not in levels:
            return None
        levels[levels.index("cmnd")] = "stat"
        wrapper = "StatusSTS" if number == "11" else "StatusSNS"
        return "/".join([*levels, f"STATUS{number}"]), (wrapper,)


class Sensor(Section):
    """Where one variable's readings come from, and how to turn them into its values."""

    topic: Filter
    sparkplug: str | None = None
    metric: str | None = None
    format: Literal["json", "senml", "influx"] = "json"
    each: Annotated[Any, PlainValidator(_list_path)] = None
    split: Annotated[str, Field(min_length=1, max_length=8)] | None = None
    field: FieldPath = ()
    where: Where = Field(default_factory=dict)
    member: FieldPath = ()
    quality: Quality | None = None
    absent: Scalar = None
    binary: Binary | None = None
    bit: Annotated[int, Field(ge=0, le=63)] | None = None
    map: dict[str, int] = Field(default_factory=dict)
    otherwise: int | None = None
    decimal: Literal[".", ","] | None = None
    unit: Annotated[str, Field(min_length=1, max_length=40)] | None = None
    scale: float = 1.0
    valid: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None
    bands: list[float] = Field(default_factory=list)
    hysteresis: float = Field(default=0.0, ge=0)
    debounce: Duration | None = None
    new_level: int = Field(default=0, ge=0)
    count: Annotated[list[Scalar], Field(min_length=1)] | None = None
    members: Annotated[Any, PlainValidator(_members)] = None
    minus: Minus | None = None
    wraps_at: Annotated[int, Field(ge=16, le=2**53)] | None = None
    meter: Counts | None = None
    timestamp: FieldPath = ()
    time_format: Annotated[str, AfterValidator(check_time_format)] | None = None
    timezone: Annotated[str, AfterValidator(_zone)] | None = None
    availability: Availability | None = None
    stale_after: Duration | None = None
    off_after: Duration | None = None
    poll: Poll | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_sparkplug(cls, data: Any) -> Any:
        if not isinstance(data, dict) or not data.keys() & {"sparkplug", "metric"}:
            return data
        from devices.sparkplug.names import sparkplug_as_topic  # Other sites do not pay for it.

        cls._refuse_unknown_keys(data)
        return sparkplug_as_topic(data)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._check_levels()
        self._check_counters()
        self._check_members()
        self._check_records()
        self._check_times()
        return self

    def _check_levels(self) -> None:
        widths = [later - earlier for earlier, later in pairwise(self.bands)]
        if not (all(width > 0 for width in widths) or all(width < 0 for width in widths)):
            raise InputError("bands must all rise, or all fall")
        if self.hysteresis and not self.edges:
            raise InputError("hysteresis needs bands")
        if self.hysteresis >= min(map(abs, widths), default=math.inf):
            raise InputError("hysteresis must be less than the narrowest band")
        if self.valid and self.valid[0] > self.valid[1]:
            raise InputError("valid must be [lowest, highest]")
        if not self.scale:
            raise InputError("scale cannot be 0")
        if self.otherwise is not None and not self.map:
            raise InputError("otherwise needs map")

    def _check_counters(self) -> None:
        second = self.second_counter
        if second and (self.count or self.map or self.bands):
            raise InputError("minus takes two counters, so not count, map or bands")
        if second and second.place == self.place:
            raise InputError("minus needs its own topic, field or where")
        if self.wraps_at and not second:
            raise InputError("wraps_at needs minus; it is for the two counters of a queue")
        if self.wraps_at and (self.scale < 1 or self.scale % 1):
            raise InputError("wraps_at needs a scale that is a whole number")

    def _check_members(self) -> None:
        if self.members and not self.count:
            raise InputError('members needs count: the values that count, such as ["running"]')
        if self.member and not self.count:
            raise InputError('member needs count: the values that count, such as ["running"]')
        if self.member and not self.field:
            raise InputError("member needs field, since a bare payload names no member")
        topic_names_the_member = self.count and not self.member
        if topic_names_the_member and not _has_one_plus(self.topic):
            raise InputError("count needs one + in the topic, standing for each member, or else member")
        if not self.poll:
            return
        polls_each_member = isinstance(self.members, tuple) and _has_one_plus(self.poll.topic)
        if re.search("[+#]", self.poll.topic) and not polls_each_member:
            raise InputError("poll.topic can hold + only where members lists names")
        answer = self.poll.answer()
        if topic_names_the_member and answer and not _has_one_plus(answer[0]):
            raise InputError("poll.reply needs one +, as the topic has")

    def _check_records(self) -> None:
        if self.split and self.format != "json" and self.each is None:
            raise InputError("split cannot go with format, unless each names the text to split")
        if self.split and re.search(r'["\r\n]', self.split):
            raise InputError("split cannot hold a quote or a line break")
        if self.absent is not None and not self.field:
            raise InputError("absent needs field")
        if self.bit is not None and self.binary:
            if "float" in self.binary.type:
                raise InputError("bit needs a binary type of whole numbers")
            if self.bit >= self.binary.bits:
                raise InputError("bit lies outside the binary type")
        if self.availability and not self.availability.topic:
            raise InputError("availability needs a topic")

    def _check_times(self) -> None:
        if self.timestamp and not self.field and self.each is None:
            raise InputError("timestamp needs field, since a bare payload has no time")
        if self.timezone and not self.timestamp:
            raise InputError("timezone needs timestamp")
        if self.time_format and not self.timestamp:
            raise InputError("time_format needs timestamp")
        stale_after = self.stale_after or math.inf
        if self.poll and self.poll.every >= stale_after:
            raise InputError("poll.every must be shorter than stale_after")
        if self.off_after and self.off_after >= stale_after:
            raise InputError("off_after must be shorter than stale_after")
        if self.off_after and self.off_after <= (self.debounce or 0):
            raise InputError("off_after must be longer than debounce")

    @property
    def framing(self) -> Framing:
        """How its payloads divide into records."""
        if self.sparkplug:
            return SPARKPLUG
        if self.each is not None or self.format != "json":
            return Framing(self.format, self.each, self.split or "")
        if self.split:
            return Framing("text", None, self.split)
        is_raw = self.binary and self.binary.encoding in (None, "raw") and not (self.field or self.where)
        return BYTES if is_raw else JSON

    @property
    def picking(self) -> Picking | None:
        """How its value is picked from a record, or None if it is taken as it is.

        The quality is left out, because its path may hold the asset's name.
        """
        if self.absent is None and self.binary is None and self.bit is None:
            return None
        return Picking(None, ABSENT if self.absent is None else self.absent, self.binary, self.bit)

    @property
    def place(self) -> tuple[object, ...]:
        """Where its value is. Two sensors with the same place read the same value."""
        return self.topic, self.framing, self.where, self.field, self.binary, self.bit

    @property
    def second_counter(self) -> Self | None:
        """The counter that `minus` describes, as a sensor."""
        if not (minus := self.minus):
            return None
        where = minus.where or self.where
        may_be_bare = minus.topic and not where and self.framing == JSON
        field = minus.field or (() if may_be_bare else self.field)
        own = {"topic": minus.topic or self.topic, "field": field, "where": where, **self.keys_beside(field)}
        return self.model_copy(update={**own, "binary": minus.binary or self.binary, "minus": None})

    def keys_beside(self, field: Path) -> dict[str, Any]:
        """The quality and the timestamp for another field of the same form, where each value has its own."""
        depth = len(self.field) - 1
        if depth < 1 or field[depth:] != self.field[depth:]:
            return {}
        keys: dict[str, Any] = {}
        if self.timestamp[:depth] == self.field[:depth]:
            keys["timestamp"] = field[:depth] + self.timestamp[depth:]
        if self.quality and self.quality.field[:depth] == self.field[:depth]:
            keys["quality"] = self.quality.model_copy(update={"field": field[:depth] + self.quality.field[depth:]})
        return keys

    def given(self, names: Iterable[str]) -> dict[str, Any]:
        """Those of these keys that the site has set, fit to be given to another sensor."""
        derived = ("topic", "field") if self.sparkplug else ()
        given = {name: getattr(self, name) for name in names if name in self.model_fields_set and name not in derived}
        return {name: list(value) if isinstance(value, tuple) else value for name, value in given.items()}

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
        """Whether a reading may well outlast a restart, and so is worth keeping on disk."""
        return self.stale_after is None or self.stale_after >= 86400

    def check_fits(self, variable: Variable, *, shows_failure: bool = True) -> None:
        """Refuse a sensor that cannot give this variable. If it need not show a failure, it may lack one band."""
        high = variable.high
        if self.meter:
            raise InputError("meter applies only to an hour meter, in [asset.sensor.age]")
        if self.off_after and not self.count and high != 1:
            raise InputError(
                f"off_after is for a signal that is on or off; {variable.name} runs from {variable.extent}"
            )
        if self.count:
            if high is not None and self.size is None:
                raise InputError(f"members is missing; {variable.name} runs from {variable.extent}")
            if high is not None and self.size != high:
                raise InputError(f"members: found {self.size}; the table's {variable.name} runs from {variable.extent}")
            return
        if self.bands and high is not None:
            fewest = high if shows_failure else high - 1
            if not fewest <= len(self.bands) <= high:
                raise InputError(f"bands: found {len(self.bands)} edges; expected {high}, for levels {variable.extent}")
        for word, value in self.map.items():
            if not variable.holds(value):
                raise InputError(f"map: found {value} for {quote(word)}; expected {variable.extent}")
        if self.otherwise is not None and not variable.holds(self.otherwise):
            raise InputError(f"otherwise: found {self.otherwise}; expected {variable.extent}")


def _has_one_plus(topic: str) -> bool:
    return topic.count("+") == 1 and "#" not in topic
