"""Writes a plant's site, and later brings it up to date around whatever the user has changed."""

import json
import math
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import tomlkit

from agent.site import MAX_BYTES
from agent.site.settings import UNKNOWN
from policytables.files import read_text
from policytables.units import unit_seconds
from wearwatch.setup.memory import PartMemory, unique_name
from wearwatch.setup.records import Life, Records

_HEAD = """\
# Written by `wearwatch setup`. Change what you like: a later setup keeps it.
name = {name}
{broker}
"""
_NO_BROKER = 'mqtt = false    # With sensors, put mqtt.url = "mqtt://HOST" here.'
_BROKER = 'mqtt.url = "mqtt://127.0.0.1:1883"'
_SECTION = """
[[asset]]
table = {table}
mode = "advise"    # It only says what it would order. Write "act" to have it order the work.
names = [
{names}]
{meter}
# When each part was put in{how}. Correct any that you know better.
[asset.installed]
{installed}"""
_METER = """
[asset.sensor.age]
topic = "plant/{name}/meter"    # Put in your own topic.
meter = "total"
"""


class Section(NamedTuple):
    """The assets of one part."""

    memory: PartMemory
    installed: dict[str, str]
    """For each asset's name, the value as it is written in TOML."""

    @property
    def table(self) -> str:
        return f"{self.memory.file}.table.json"


def spell_installed(life: Life | None, records: Records) -> str:
    if life is None or not (records.dated or records.is_use) or (life.born < 0 and not records.dated):
        return _text(UNKNOWN)
    if not records.dated:
        return f"{life.born:.12g}"
    moment = datetime.fromtimestamp(round(life.born * unit_seconds(records.time_unit)), UTC)
    return moment.replace(tzinfo=None).isoformat().removesuffix("T00:00:00")


def _text(value: str) -> str:
    return json.dumps(value, ensure_ascii=False)


def new_site(folder: Path, sections: list[Section], has_meters: bool) -> str:
    name = unique_name(folder.resolve().name, set())
    head = _HEAD.format(name=_text(name), broker=_BROKER if has_meters else _NO_BROKER)
    return head + "".join(_spell_section(section.table, section.installed, has_meters) for section in sections)


def _spell_section(table: str, installed: Mapping[str, str], has_meters: bool) -> str:
    if not installed:
        return ""
    return _SECTION.format(
        table=_text(table),
        names="".join(f"    {_text(name)},\n" for name in installed),
        meter=_METER if has_meters else "",
        how=", by its machine's meter" if has_meters else "",
        installed="".join(f"{_text(name)} = {value}\n" for name, value in installed.items()),
    )


def updated_site(path: Path, sections: list[Section], has_meters: bool) -> str:
    """The site with new assets added, retired ones taken out, and newer dates. The user's own lines stay."""
    text = read_text(path, MAX_BYTES)
    if all(section.installed == section.memory.installed for section in sections):
        return text
    document = tomlkit.parse(text)
    written: list[Any] = document.get("asset", [])
    holders = {name: each for each in written for name in each.get("names") or [each.get("name")]}
    added = ""
    for section in sections:
        for name, before in section.memory.installed.items():
            if name in holders and section.installed.get(name) != before:
                _change(holders[name], name, before, section.installed.get(name))
        new = {name: value for name, value in section.installed.items() if name not in section.memory.installed}
        new = {name: value for name, value in new.items() if name not in holders}
        own = [each for each in written if each.get("table") == section.table and _has_a_date_each(each)]
        if not own:
            added += _spell_section(section.table, new, has_meters)
            continue
        for name, value in new.items():
            own[0]["names"].append(name)
            own[0]["installed"][name] = tomlkit.value(value)
    return tomlkit.dumps(document) + added


def _has_a_date_each(section: Any) -> bool:
    return "names" in section and isinstance(section.get("installed"), dict)


def _change(section: Any, name: str, before: str, now: str | None) -> None:
    """Give an asset a new date, or with None take it out. The user's own date stays until there is a later one."""
    dates = section.get("installed")
    if not isinstance(dates, dict) or name not in dates:
        return
    is_the_users = dates[name] != tomlkit.value(before)
    if is_the_users and (now is None or _position(now) <= _position(str(dates[name]))):
        return
    if now is not None:
        dates[name] = tomlkit.value(now)
    elif len(section.get("names", ())) > 1:
        section["names"].remove(name)
        del dates[name]


def _position(installed: str) -> float:
    """A date or a meter's reading, as a number to compare. What is unknown comes before all else."""
    with suppress(ValueError):
        return float(installed)
    with suppress(ValueError):
        moment = datetime.fromisoformat(installed)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    return -math.inf
