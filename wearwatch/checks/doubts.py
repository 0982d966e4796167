"""Finds what is valid in a site file, but may not be what was meant."""

import math
from collections.abc import Iterator

from agent.site import Profile, Site
from agent.site.secrets import Secrets
from agent.site.settings import fits
from devices.commands import CANCEL
from devices.running import gated_variable
from policytables.units import spell_duration, spell_unit, use_unit

_SHORTEST_SOUND_TOKEN = 16


def doubts_about(site: Site, secrets: Secrets) -> Iterator[str]:
    """A sentence for each doubt. The assets of one section share their doubts, so only the first is named."""
    first_of_each_section = {id(profile): name for name, profile in reversed(site.assets.items())}
    for name in first_of_each_section.values():
        for doubt in _doubts_about_asset(site.assets[name]):
            yield f"asset {name!r}: {doubt}"
    yield from _doubts_about_people(site, secrets)


def _doubts_about_asset(profile: Profile) -> Iterator[str]:
    yield from _doubts_about_devices(profile)
    yield from _doubts_about_steps(profile)
    yield from _doubts_about_stops(profile)
    if profile.table.conduct.life:
        yield from _doubts_about_age(profile)


def _doubts_about_devices(profile: Profile) -> Iterator[str]:
    actions = profile.settings.action
    has_several_assets = len(profile.settings.names or ()) > 1
    places = [sensor.place for sensor in profile.sensors.values()]
    if has_several_assets and places and "{name}" not in str(places):
        yield "no sensor uses {name}, so all of these assets read the same devices"
    used = {CANCEL, *(decision.action for decision in profile.table.policy.decisions)}
    for name, action in actions.items():
        if has_several_assets and action.topic and "{name}" not in f"{action.topic}{action.payload}":
            yield f"action.{name} does not use {{name}}, so all of these assets drive the same device"
        if name not in used:
            yield f"action.{name} is never used by this table"
        if action.ticket and profile.table.conduct.revocable and CANCEL not in actions:
            yield f"there is no action.cancel, so the ticket of action.{name} stays open if its order is called off"


def _doubts_about_steps(profile: Profile) -> Iterator[str]:
    tables_step = profile.table.conduct.step
    sites_step = profile.inspect_every or profile.averaged_over
    if tables_step and sites_step and not math.isclose(tables_step, sites_step, rel_tol=0.1):
        yield f"inspect_every is {spell_duration(sites_step)}, and the table is for {spell_duration(tables_step)}"
    if profile.feeds and profile.table.model.get("period") and not profile.averaged_over:
        yield "each message is one step, but the table was fitted to averages over a --period; see inspect_every"


def _doubts_about_people(site: Site, secrets: Secrets) -> Iterator[str]:
    crew = site.settings.crew
    for recipient in site.settings.notify:
        modes = {profile.settings.mode for name, profile in site.assets.items() if recipient.covers(name)}
        for pattern in recipient.assets:
            if not any(fits(name, pattern) for name in site.assets):
                yield f"notify {recipient.label}: no asset has a name that fits {pattern!r} in its assets"
        if modes == {"advise"} and "advice" not in recipient.on:
            yield f'notify {recipient.label}: its assets only advise, so it hears nothing until "advice" is in on'
    if secrets.crew_token and len(secrets.crew_token) < _SHORTEST_SOUND_TOKEN:
        yield "the crew's token is short enough to guess; make one with: openssl rand -hex 16"
    is_loopback = site.settings.http_address[0] in ("127.0.0.1", "localhost", "::1")
    if site.settings.notify and is_loopback and not (crew and crew.url):
        yield "the links in notifications will open only on this machine; see docs/people.md"


def _doubts_about_age(profile: Profile) -> Iterator[str]:
    meter = profile.hour_meter and profile.hour_meter.sensor
    if profile.initial_age is None and profile.settings.installed is None and not (meter and meter.meter == "part"):
        start = "at the meter's reading" if meter and not meter.meter else "from 0"
        yield f"there is no initial_age, so the age starts {start}; `wearwatch set` can correct it"
    time_unit = profile.table.model.get("time_unit", "hour")
    if (
        meter
        and not meter.model_fields_set & {"scale", "unit"}
        and spell_unit(time_unit) != "hours"
        and not use_unit(time_unit)
    ):
        yield f"the meter's number is taken as {spell_unit(time_unit)}; if it counts hours, give sensor.age a scale"
    ages = profile.table.model.get("ages")
    counts_use = bool(profile.hour_meter or profile.running)
    is_converted = bool(meter and "scale" in meter.model_fields_set)
    if ages == "calendar" and counts_use and not is_converted:
        yield "its model was fitted to calendar time, and this asset counts its use, so work will be ordered too late"
    elif ages == "use" and not counts_use:
        yield "its model was fitted to a meter, and this asset counts calendar time, so work will be ordered too early"
    elif ages is None and not counts_use:
        yield "there is neither [asset.running] nor [asset.sensor.age], so the age is calendar time"


def _doubts_about_stops(profile: Profile) -> Iterator[str]:
    variable = gated_variable(profile.table)
    if profile.feeds and not profile.running:
        yield "there is no [asset.running], so the readings of a stopped machine go into its index; see docs/stops.md"
    if variable and profile.sensors[variable].bands and not profile.running:
        looks_like = "a new unit" if profile.decoders[variable].level_at_rest == 0 else "a failure"
        yield (
            f"sensor.{variable} has bands, but there is no [asset.running], "
            f"so a machine that is only stopped may look like {looks_like}; see docs/stops.md"
        )
