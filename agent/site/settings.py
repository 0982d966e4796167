"""The keys of a site file. See docs/site.md."""

import contextlib
import re
import zlib
from datetime import UTC, date, datetime
from fnmatch import fnmatchcase
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from devices.acks import MAX_COUNT, read_age
from devices.actuator import Actuator, check_url
from devices.sensor import Sensor, parse_path
from devices.topics import Name, Topic
from policytables.errors import InputError, about, quote, suggest
from policytables.schema import Duration, Section, Wait

NoticeKind = Literal["order", "alert", "forecast", "closed", "advice"]

EACH_READING = "reading"
GIVE_A_BROKER = 'put mqtt.url = "mqtt://HOST" in place of mqtt = false'
_PORTS = {"mqtt": 1883, "mqtts": 8883}


def _broker_url(url: str) -> str:
    if "@" in url:
        raise InputError("the address holds a user or password; use username and password_file")
    try:
        parts = urlsplit(url)
        if parts.scheme in _PORTS and parts.hostname and parts.hostname.encode("idna") and parts.port != 0:
            return url
    except ValueError:
        pass
    raise InputError(f'found {quote(url)}; expected an address such as "mqtt://127.0.0.1:1883" or "mqtts://host"')


def _listen(address: str) -> str:
    host, _, port = address.rpartition(":")
    if not (host and port.isascii() and port.isdigit() and int(port) < 65536):
        raise InputError(f'found {quote(address)}; expected an address and port such as "127.0.0.1:9464"')
    return address


class _Period(Section):
    seconds: Duration


def _period_or_reading(value: object) -> float | str:
    if isinstance(value, str) and value.strip().lower() == EACH_READING:
        return EACH_READING
    try:
        return _Period.parse({"seconds": value}).seconds
    except InputError:
        raise InputError(f'found {quote(value)}; expected a time such as "8h", or "{EACH_READING}"') from None


def channel_keys(channels: dict[str, Any], name: str) -> dict[str, Any]:
    """Each channel is the field or the metric of its name, within the `field` or `metric` of them all."""
    if "sparkplug" in channels:
        folder = str(channels.get("metric", "")).removesuffix("/")
        return {**channels, "metric": f"{folder}/{name}" if folder else name}
    with about("channels.field"):
        within = parse_path(channels["field"]) if "field" in channels else ()
    return {**channels, "field": [*within, name]}


def _has_no_topic(keys: object) -> bool:
    return isinstance(keys, dict) and not keys.keys() & {"topic", "sparkplug"}


def _borrowing(keys: dict[str, Any], channels: dict[str, Any], name: str) -> dict[str, Any]:
    """A channel with `binary` lies within the data of them all, and one with `where` in an item of its own."""
    has_no_field_of_its_name = "sparkplug" not in channels and (
        "binary" in keys or ("where" in keys and "each" in channels)
    )
    return (channels if has_no_field_of_its_name else channel_keys(channels, name)) | keys


class Broker(Section):
    url: Annotated[str, AfterValidator(_broker_url)] = "mqtt://127.0.0.1:1883"
    username: str | None = None
    password_file: str | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    protocol: Annotated[Literal["3.1.1", "5"], BeforeValidator(lambda v: str(v).removesuffix(".0"))] = "3.1.1"
    keepalive: Annotated[Duration, Field(ge=1, le=3600)] = 30.0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.password_file and not self.username:
            raise InputError("password_file needs username")
        if self.key_file and not self.cert_file:
            raise InputError("key_file needs cert_file")
        if (self.ca_file or self.cert_file) and not self.tls:
            raise InputError("ca_file and cert_file need an mqtts:// url")
        return self

    @property
    def tls(self) -> bool:
        return urlsplit(self.url).scheme == "mqtts"

    @property
    def address(self) -> tuple[str, int]:
        parts = urlsplit(self.url)
        return parts.hostname or "", parts.port or _PORTS[parts.scheme]


def check_notify_url(url: str) -> str:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9+]*://\S+", url):
        raise InputError("expected an Apprise address, such as one for ntfy or mail, with no space in it")
    return url


def _as_list(value: object) -> object:
    return [value] if isinstance(value, str) else value


class Recipient(Section):
    url: Annotated[str, AfterValidator(check_notify_url)] | None = Field(default=None, repr=False)
    url_file: str | None = None
    on: Annotated[list[NoticeKind], BeforeValidator(_as_list)] = Field(default=["order", "alert"], min_length=1)
    assets: Annotated[list[str], BeforeValidator(_as_list)] = Field(default=["*"], min_length=1)
    after: Wait = 0.0
    ahead: Duration = 7 * 86400.0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.url is None) == (self.url_file is None):
            raise InputError("expected either url or url_file")
        if "ahead" in self.model_fields_set and "forecast" not in self.on:
            raise InputError('ahead needs "forecast" in on')
        return self

    @property
    def key(self) -> str:
        """It names the recipient in the database, which must not hold an address that is a secret."""
        return f"{zlib.crc32((self.url or self.url_file or '').encode()):08x}+{self.after:g}"

    @property
    def label(self) -> str:
        """It names the recipient in a log, with nothing that may be a secret."""
        return self.url_file or f"{(self.url or '').partition('://')[0]}://..."

    def covers(self, asset: str) -> bool:
        return any(fits(asset, pattern) for pattern in self.assets)


def fits(asset: str, pattern: str) -> bool:
    """A name always fits itself, even if it holds a character that is special in a pattern."""
    return asset == pattern or fnmatchcase(asset, pattern)


def _base_url(url: str) -> str:
    if set(check_url(url)) & set("?#"):
        raise InputError("expected an address with no ? or #, since links are added to its end")
    return url.removesuffix("/")


class Crew(Section):
    token_file: str
    url: Annotated[str, AfterValidator(_base_url)] | None = None


class HomeAssistantSettings(Section):
    prefix: Topic = "homeassistant"


UNKNOWN = "unknown"
Installed = datetime | float | Literal["unknown"]
"""When a part was put in: a moment, or the reading of its machine's meter then."""


def _when_installed(value: object) -> Installed:
    if isinstance(value, str) and value.strip().lower() == UNKNOWN:
        return "unknown"
    if isinstance(value, str):
        with contextlib.suppress(ValueError):
            value = datetime.fromisoformat(value.strip())
    if isinstance(value, date) and 1900 < value.year < 3000:
        moment = value if isinstance(value, datetime) else datetime(value.year, value.month, value.day)
        return moment.replace(tzinfo=moment.tzinfo or UTC)
    if isinstance(value, int | float) and not isinstance(value, bool) and 0 <= value < 1e15:
        return float(value)
    raise InputError(f'found {quote(value)}; expected a date such as 2025-03-31, a meter\'s reading, or "{UNKNOWN}"')


def _installed(value: object) -> Installed | dict[str, Installed]:
    if not isinstance(value, dict):
        return _when_installed(value)
    by_name = {}
    for name, own in value.items():
        with about(quote(name)):
            by_name[name] = _when_installed(own)
    return by_name


class AssetSettings(Section):
    name: Name | None = None
    names: Annotated[list[Name], Field(min_length=1)] | None = None
    was: Name | None = None
    table: str
    mode: Literal["act", "advise"] = "act"
    instructions: str = Field(default="", max_length=2000)
    sensor: dict[str, Sensor] = Field(default_factory=dict)
    channels: dict[str, Any] | None = None
    """The sensor keys of a health table's channels. They are left as keys, because only the table has the names."""
    action: dict[str, Actuator] = Field(default_factory=dict)
    running: dict[str, Any] | None = None
    """Left as keys, because they may borrow from a sensor that only the table can name."""
    inspect_every: Annotated[Any, PlainValidator(_period_or_reading)] = None
    resend_after: Duration = 30.0
    confirm_within: Duration = 600.0
    overdue_after: Duration = 86400.0
    relapse_within: Wait | None = None
    steady_for: Wait = 0.0
    initial_failures: int = Field(default=0, ge=0, le=MAX_COUNT)
    initial_age: Annotated[Any, PlainValidator(read_age)] = None
    installed: Annotated[Any, PlainValidator(_installed)] = None
    """An `Installed`, or one for each name."""

    @model_validator(mode="before")
    @classmethod
    def _lend_channels(cls, data: Any) -> Any:
        """A sensor with no topic of its own takes what it lacks from `channels`."""
        if not (isinstance(data, dict) and isinstance(data.get("channels"), dict) and data.get("sensor")):
            return data
        sensors = data["sensor"]
        if isinstance(sensors, dict):
            sensors = {
                name: _borrowing(keys, data["channels"], name) if _has_no_topic(keys) else keys
                for name, keys in sensors.items()
            }
        return {**data, "sensor": sensors}

    @model_validator(mode="after")
    def _named(self) -> Self:
        if (self.name is None) == (self.names is None):
            raise InputError("expected either name or names")
        if self.was and not self.name:
            raise InputError("was needs name, not names; give the renamed asset an [[asset]] section of its own")
        if self.installed is not None and self.initial_age is not None:
            raise InputError("installed and initial_age cannot go together; keep one")
        names = {*(self.names or [self.name or ""])}
        if isinstance(self.installed, dict) and (strays := sorted(self.installed.keys() - names)):
            raise InputError(f"installed: {quote(strays[0])} is not among the names; {suggest(strays[0], names)}")
        return self

    def installed_of(self, name: str) -> Installed | None:
        """None where the site does not say. A name that a table of them lacks is unknown."""
        own: Installed | None = (
            self.installed.get(name, UNKNOWN) if isinstance(self.installed, dict) else self.installed
        )
        return own


def _false_as_none(value: object) -> object:
    if value is True:
        raise InputError("found true; leave the line out for the broker on this machine, or give mqtt.url")
    return None if value is False else value


class SiteSettings(Section):
    name: Name
    state_dir: str = "state"
    listen: Annotated[str, AfterValidator(_listen)] = "127.0.0.1:9464"
    retention: Duration = 90 * 86400.0
    currency: str = Field(default="", max_length=10)
    mqtt: Annotated[Broker | None, BeforeValidator(_false_as_none)] = Field(default_factory=Broker)
    """None for a site that has no broker."""
    notify: Annotated[list[Recipient], BeforeValidator(lambda v: [v] if isinstance(v, dict) else v)] = Field(
        default=[], max_length=100
    )
    crew: Crew | None = None
    home_assistant: HomeAssistantSettings | None = None
    asset: list[dict[str, Any]] = Field(min_length=1)

    @model_validator(mode="after")
    def _can_reach_home_assistant(self) -> Self:
        if self.mqtt is None and self.home_assistant:
            raise InputError(f"home_assistant needs a broker; {GIVE_A_BROKER}")
        return self

    @property
    def broker(self) -> Broker:
        """For what cannot be done without one."""
        if self.mqtt is None:
            raise InputError(f"this needs a broker, and the site has none; {GIVE_A_BROKER}")
        return self.mqtt

    @property
    def http_address(self) -> tuple[str, int]:
        host, _, port = self.listen.rpartition(":")
        return host.strip("[]"), int(port)
