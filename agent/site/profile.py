"""An [[asset]] section joined with its table: what the assets of that section share."""

from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

from agent.site.settings import EACH_READING, AssetSettings, channel_keys
from devices.commands import CANCEL
from devices.decoder import Decoder
from devices.feed import Feed, check_measurement, feeds_of
from devices.hour_meter import HourMeter
from devices.running import RUNNING, Running, gated_variable, parse_running
from devices.sensor import DOWN, Sensor
from policytables.errors import InputError, about, one, quote, suggest
from policytables.new_unit import periods_before_wear
from policytables.policy import Variable
from policytables.remaining import Forecaster
from policytables.table import Table
from policytables.units import spell_unit, use_unit


@dataclass(frozen=True)
class Profile:
    settings: AssetSettings
    table: Table
    decoders: dict[str, Decoder]
    """One for each variable that has a sensor, for each feed of channels, and for `down` and `running` if given."""
    running: Running | None

    @cached_property
    def feeds(self) -> dict[str, Feed]:
        return {name: decoder for name, decoder in self.decoders.items() if isinstance(decoder, Feed)}

    @cached_property
    def channels(self) -> dict[str, Sensor]:
        return _channels(self.settings, self.table)

    @cached_property
    def hour_meter(self) -> HourMeter | None:
        return next((decoder for decoder in self.decoders.values() if isinstance(decoder, HourMeter)), None)

    @cached_property
    def initial_age(self) -> float | None:
        """In the model's unit of time."""
        given = self.settings.initial_age
        with about("initial_age"):
            return None if given is None else float(given.in_steps(self.step))

    @cached_property
    def has_down_sensor(self) -> bool:
        return _may_have_down_sensor(self.table) and DOWN.name in self.decoders

    @cached_property
    def forecaster(self) -> Forecaster:
        return Forecaster(self.table)

    @cached_property
    def averaged_over(self) -> float | None:
        """Seconds of running time in a step of a health index. None where each reading is a step."""
        if self.settings.inspect_every == EACH_READING or not self.feeds:
            return None
        return self.settings.inspect_every or self.table.conduct.step

    @cached_property
    def restless(self) -> str | None:
        """The variable that changes with nearly every reading, if the table has one: a queue, an age or an index."""
        return self.table.policy.along if self.feeds else self.queue

    @cached_property
    def sensors(self) -> dict[str, Sensor]:
        return {name: decoder.sensor for name, decoder in self.decoders.items()}

    @cached_property
    def gated(self) -> str | None:
        """The variable whose readings the running sensor holds back, if there is one."""
        return gated_variable(self.table) if self.running else None

    @cached_property
    def queue(self) -> str | None:
        """The variable that has no bound and changes all the time, if the table has one: a queue, or an age."""
        policy = self.table.policy
        return None if policy.along in policy.settled_variables else policy.along

    @cached_property
    def counted(self) -> Variable | None:
        """The variable that has no sensor because the agent counts it, if the table has one."""
        return next((variable for variable in self.table.policy.variables if variable.counts), None)

    @cached_property
    def followed(self) -> frozenset[str]:
        """The variables whose every change means something, and not only their present value."""
        counters = [name for name, sensor in self.sensors.items() if sensor.minus]
        return frozenset([self.table.conduct.failures.variable, DOWN.name, RUNNING.name, *counters])

    @cached_property
    def inspection_period(self) -> float | None:
        """Seconds between the inspections that the journal records, where the model or the site says."""
        if not self.table.conduct.inspected:
            return None
        return self.inspect_every or self.table.conduct.step

    @cached_property
    def inspect_every(self) -> float | None:
        """Seconds between decisions on preventive work. None where each reading is decided on."""
        conduct = self.table.conduct
        if self.settings.inspect_every == EACH_READING or not conduct.inspected:
            return None
        return self.settings.inspect_every or conduct.step

    @cached_property
    def step(self) -> float | None:
        """Seconds in the model's step of time, where the model or the site says."""
        return self.table.conduct.step or self.inspect_every or self.averaged_over

    @cached_property
    def first_worn_level(self) -> int | None:
        """The lowest level of wear that ever calls for work."""
        policy = self.table.policy
        starts = (start for runs in policy.rows for start, choice in runs if policy.decisions[choice].effect)
        return min(map(int, starts), default=None) if self.table.conduct.inspected else None

    @cached_property
    def relapse_within(self) -> float:
        """Seconds within which wear that comes back belongs to the old unit. 0 turns that off."""
        if self.settings.relapse_within is not None:
            return self.settings.relapse_within
        if not (self.step and self.first_worn_level):
            return 0.0
        return self.step * periods_before_wear(self.table, self.first_worn_level)

    def renews(self, action: str) -> bool:
        """Whether this work puts a new unit in."""
        decisions = [decision for decision in self.table.policy.decisions if decision.action == action]
        return action == "replace" or any(decision.resets for decision in decisions)

    @cached_property
    def renewed_variable(self) -> str | None:
        """The variable that starts again from 0 with a new unit, and that no sensor shows to have."""
        return next((decision.resets for decision in self.table.policy.decisions if decision.resets), None)

    @cached_property
    def time_unit(self) -> str | None:
        """The unit of the table's main variable, if that is a length of time. It is empty if the model names none."""
        policy = self.table.policy
        return None if policy.variable(policy.along).whole else self.table.model.get("time_unit") or ""

    @cached_property
    def work(self) -> tuple[str, ...]:
        """The actions that the table can order."""
        return tuple(dict.fromkeys(decision.action for decision in self.table.policy.decisions if decision.effect))


def make_profile(settings: AssetSettings, table: Table) -> Profile:
    """Join the settings with their table, and check that they fit it."""
    decoders = _decoders(settings, table)
    running = None
    if settings.running is not None:
        lender = _lender_for_running(settings, table)
        with about("running"):
            running = parse_running(settings.running, lender)
        decoders[RUNNING.name] = Decoder(running, RUNNING)
    profile = Profile(settings, table, decoders, running)
    _check_actions(profile)
    _check_keys_apply(profile)
    _check_new_level(profile)
    _check_age(profile)
    return profile


def _may_have_down_sensor(table: Table) -> bool:
    return table.conduct.inspected or table.conduct.failure_is_reported


def _decoders(settings: AssetSettings, table: Table) -> dict[str, Decoder]:
    """`down` comes first, so that a message that reports a failure beside its readings makes no step."""
    index, along = table.conduct.index, table.policy.along
    sensed = {variable.name: variable for variable in table.policy.variables if not variable.counts}
    known = list(index.names if index else sensed)
    known += [DOWN.name] * _may_have_down_sensor(table)
    if index or table.conduct.life:  # The agent works these out, so none needs a sensor of its own.
        sensed = {}
    for name in settings.sensor:
        if name == RUNNING.name:
            raise InputError("write [asset.running], not [asset.sensor.running]")
        if name not in known:
            raise InputError(f"sensor {quote(name)} is not one that the table reads; {suggest(name, known)}")
    has_down = _may_have_down_sensor(table) and DOWN.name in settings.sensor
    if has_down:
        sensed = {DOWN.name: DOWN, **sensed}
    for name, variable in sensed.items():
        if name not in settings.sensor:
            raise InputError(f"has no sensor for {name} ({variable.meaning}); add [asset.sensor.{name}] with a topic")
        is_wear = name == table.conduct.failures.variable != DOWN.name
        is_reported = is_wear and (has_down or table.conduct.failure_is_reported)
        with about(f"sensor.{name}"):
            settings.sensor[name].check_fits(variable, shows_failure=not is_reported)
    decoders = {name: Decoder(settings.sensor[name], variable) for name, variable in sensed.items()}
    if table.conduct.life and along in settings.sensor:
        with about(f"sensor.{along}"):
            decoders[along] = HourMeter(settings.sensor[along], along, table.model.get("time_unit"))
    return {**decoders, **feeds_of(_channels(settings, table))} if index else decoders


def _channels(settings: AssetSettings, table: Table) -> dict[str, Sensor]:
    """The sensor of each channel of a health table."""
    channels = {}
    for name in table.conduct.index.names if table.conduct.index else ():
        if name not in settings.sensor and settings.channels is None:
            raise InputError(f'has no sensor for the channel {quote(name)}; add channels = {{ topic = "..." }}')
        with about(f"sensor.{name}" if name in settings.sensor else "channels"):
            channels[name] = settings.sensor.get(name) or Sensor.parse(channel_keys(settings.channels or {}, name))
            check_measurement(channels[name], "a channel")
    return channels


def _lender_for_running(settings: AssetSettings, table: Table) -> Sensor | None:
    """The sensor whose device tells whether the machine runs, if `running` has no topic of its own."""
    if table.conduct.inspected:
        return settings.sensor[table.conduct.failures.variable]
    channels = _channels(settings, table)
    keys = settings.running or {}
    if len(channels) > 1 and not keys.keys() & {"topic", "field", "sparkplug", "metric", "binary", "where"}:
        raise InputError("running: field is missing; name the channel or field that shows whether the machine runs")
    shared = (sensor for name, sensor in channels.items() if name not in settings.sensor)
    return next(shared, None) or next(iter(channels.values()), None)


def _check_actions(profile: Profile) -> None:
    # A policy may never use an action that its model has, so `repair` stays valid while costs are tuned.
    actions = dict.fromkeys(["repair", *profile.work, CANCEL])
    for name in profile.settings.action:
        if name not in actions:
            raise InputError(f"action {quote(name)} is not a command; {suggest(name, actions)}")


def _check_keys_apply(profile: Profile) -> None:
    settings, table = profile.settings, profile.table
    if settings.inspect_every not in (None, EACH_READING) and not (table.conduct.inspected or profile.feeds):
        raise InputError(f"inspect_every does not apply: {one(table.kind)} table decides on each change")
    if settings.channels is not None and not profile.feeds:
        raise InputError(f"channels does not apply: {one(table.kind)} table has none; give each sensor a section")
    if settings.relapse_within and not (table.conduct.inspected or profile.feeds):
        raise InputError(f"relapse_within does not apply: {one(table.kind)} table has no wear")
    if settings.initial_failures and not profile.counted:
        raise InputError(f"initial_failures does not apply: {one(table.kind)} table counts no failures")


def _check_age(profile: Profile) -> None:
    table = profile.table
    if not table.conduct.life and profile.settings.initial_age is not None:
        raise InputError(f"initial_age does not apply: {one(table.kind)} table keeps no age")
    if profile.settings.installed is not None:
        _check_installed(profile)
    if table.conduct.life and (unit := use_unit(table.model.get("time_unit"))) and not profile.hour_meter:
        raise InputError(f"its model counts {spell_unit(unit)}, so it needs a meter; add [asset.sensor.age]")
    if table.conduct.life and not (profile.step or profile.hour_meter):
        raise InputError('its model needs a line such as time_unit = "hour", or the agent cannot count its age')
    _ = profile.initial_age  # This raises if it has a unit and the model has none.


def _check_installed(profile: Profile) -> None:
    if not profile.table.conduct.life:
        raise InputError(f"installed does not apply: {one(profile.table.kind)} table keeps no age")
    given = profile.settings.installed
    sorts = set(map(type, given.values() if isinstance(given, dict) else [given]))
    meter = profile.hour_meter
    if datetime in sorts and (meter or profile.running):
        raise InputError("installed: a date gives a calendar age, and this asset counts its use; give initial_age")
    if float in sorts and not (meter and meter.sensor.meter == "total"):
        raise InputError(
            'installed: a number is a meter\'s reading, so it needs [asset.sensor.age] with meter = "total"'
        )


def _check_new_level(profile: Profile) -> None:
    conduct = profile.table.conduct
    for name, sensor in profile.settings.sensor.items():
        if not sensor.new_level:
            continue
        if not conduct.inspected or name != conduct.failures.variable:
            raise InputError(f"sensor.{name}: new_level applies only to a wear sensor")
        worn = profile.first_worn_level or conduct.failures.at or 0
        if sensor.new_level >= worn:
            raise InputError(
                f"sensor.{name}: new_level: found {sensor.new_level}; expected less than {worn}, "
                "since the table orders work from that level on"
            )
