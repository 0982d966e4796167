"""A site: one broker, and the assets that one agent looks after. See docs/site.md."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from agent.site.profile import Profile, make_profile
from agent.site.settings import GIVE_A_BROKER, AssetSettings, Broker, SiteSettings
from devices.commands import SiteTopics
from policytables.errors import InputError, about, quote, suggest
from policytables.files import MIB, parse_toml, read_text
from policytables.table import Table, load_table

__all__ = ["AssetSettings", "Broker", "Profile", "Site", "SiteSettings", "load_site", "make_profile"]

MAX_ASSETS = 20_000
MAX_BYTES = 16 * MIB
_SECTION_START = re.compile(r"^(?=[ \t]*\[+[ \t]*[A-Za-z])", re.MULTILINE)


@dataclass(frozen=True)
class Site:
    path: Path
    settings: SiteSettings
    assets: dict[str, Profile]

    @property
    def topics(self) -> SiteTopics:
        return SiteTopics(self.settings.name)

    @property
    def state_dir(self) -> Path:
        return resolve(self.path, self.settings.state_dir)

    def asset(self, name: str) -> Profile:
        if name not in self.assets:
            raise InputError(f"{self.path} has no asset {quote(name)}; {suggest(name, self.assets)}")
        return self.assets[name]


def resolve(site_file: Path, path: str) -> Path:
    """A path in a site file, which may have been written on Windows."""
    if not path.isprintable():
        raise InputError(f"found the path {quote(path)}; write paths with / or in 'single quotes'")
    return site_file.parent / path.replace("\\", "/")


def load_site(path: str | os.PathLike[str]) -> Site:
    path = Path(path)
    with about(path):
        settings = SiteSettings.parse(parse_toml(read_text(path, MAX_BYTES)))
        return _build_site(path, settings, on_fault=_give_up)


def _give_up(error: InputError) -> None:
    raise error


def load_site_despite_faults(path: Path) -> tuple[Site, list[InputError]]:
    """The site without its faulty assets, and what is wrong with those. It is for the operator's commands.

    An agent keeps running its old site when a reload fails, and that is just when someone needs to reach it.
    """
    with about(path):
        text = read_text(path, MAX_BYTES)
        try:
            settings = SiteSettings.parse(parse_toml(text))
        except InputError as error:
            head = _settings_without_assets(text)
            if head is None:
                raise
            return Site(path, head, {}), [error]
        faults: list[InputError] = []
        return _build_site(path, settings, on_fault=faults.append), faults


def _settings_without_assets(text: str) -> SiteSettings | None:
    """The top of a file and its [mqtt] section, where a mistake further down has spoilt the whole."""
    top, *sections = _SECTION_START.split(text)
    brokers = [section for section in sections if re.match(r"\s*\[\s*mqtt\s*\]", section)]
    # If [mqtt] itself is misspelt, the default broker would be a guess.
    if not brokers and any(re.search(r"^\s*url\s*=", section, re.MULTILINE) for section in sections):
        return None
    try:
        return SiteSettings.parse({**parse_toml(top + "".join(brokers)), "asset": [{}]})
    except InputError:
        return None


def _build_site(path: Path, settings: SiteSettings, on_fault: Callable[[InputError], None]) -> Site:
    total = sum(len(names) if isinstance(names := section.get("names"), list) else 1 for section in settings.asset)
    if total > MAX_ASSETS:
        raise InputError(f"has {total:,} assets; the limit is {MAX_ASSETS:,} for one agent")
    site = Site(path, settings.model_copy(update={"asset": []}), {})
    tables: dict[Path, Table] = {}
    taken: set[str] = set()
    for number, section in enumerate(settings.asset, 1):
        try:
            with about(f"asset {quote(section.get('name') or section.get('names') or number, 40)}"):
                profile = _load_profile(path, section, tables)
                if settings.mqtt is None:
                    _check_needs_no_broker(profile)
                site.assets.update(dict.fromkeys(_claim_names(profile.settings, taken), profile))
        except InputError as error:
            on_fault(error)
    return site


def _load_profile(path: Path, section: dict[str, Any], tables: dict[Path, Table]) -> Profile:
    settings = AssetSettings.parse(section)
    table_path = resolve(path, settings.table)
    if table_path not in tables:
        tables[table_path] = load_table(table_path)
    return make_profile(settings, tables[table_path])


def _check_needs_no_broker(profile: Profile) -> None:
    if profile.sensors:
        raise InputError(f"its sensors need a broker; {GIVE_A_BROKER}")
    if any(actuator.topic for actuator in profile.settings.action.values()):
        raise InputError(f"an action with a topic needs a broker; {GIVE_A_BROKER}")


def _claim_names(settings: AssetSettings, taken: set[str]) -> list[str]:
    """The section's names. An old name is claimed too, since its acks and its record go to the renamed asset."""
    names = settings.names or [settings.name or ""]
    for name in [*names, settings.was] if settings.was else names:
        if name in taken:
            raise InputError(f"the name {quote(name)} is used twice")
        taken.add(name)
    return names
