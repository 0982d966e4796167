"""Turns a history into what each asset of a site is to play, for `simulate --replay`."""

import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from agent.site import Profile, Site
from devices.simulator.playback import Recording
from policytables.backtest.subjects import (
    SubjectWithReadings,
    priced_subjects,
)
from policytables.errors import InputError, about
from policytables.fitting import into, read_for
from policytables.history.lives import Ending, Life
from policytables.history.sheet import plain_name
from wearwatch.analysis.account import Account, account_of
from wearwatch.analysis.reading import ReadingOptions, to_options


class Recordings(NamedTuple):
    by_asset: dict[str, list[Recording]]
    warnings: list[str]
    reading: Account


def recordings_for(site: Site, history: Path, reading: ReadingOptions) -> Recordings:
    """Read a history as the site's first table with readings would, and deal it to the assets of that kind."""
    subjects = {kind: each for kind, each in priced_subjects().items() if issubclass(each, SubjectWithReadings)}
    table = next((profile.table for profile in site.assets.values() if profile.table.kind in subjects), None)
    if table is None:
        raise InputError(f"{site.path} has no {' or '.join(sorted(subjects))} asset to play a history to")
    assets = [name for name, profile in site.assets.items() if profile.table.kind == table.kind]
    options = into.options_for(table.model, to_options(reading))
    with about(history):
        read = read_for(table.kind, history, options)
        columns, lives = subjects[table.kind].lives_to_play(read, table, options)
        by_asset = {
            name: list(_recordings(own_lives, columns, site.assets[name]))
            for name, own_lives in _deal(lives, assets).items()
        }
    return Recordings(by_asset, read.warnings, account_of(history, read))


def _deal(lives: Sequence[Life], assets: list[str]) -> dict[str, list[Life]]:
    """Give each unit's lives to the asset of its name. If no names match, the units are dealt out in turn."""
    units = list(dict.fromkeys(life.unit for life in lives))
    by_plain_name = {plain_name(name): name for name in assets}
    asset_of = {unit: by_plain_name[plain_name(unit)] for unit in units if plain_name(unit) in by_plain_name}
    if not asset_of:
        asset_of = {unit: assets[number % len(assets)] for number, unit in enumerate(units)}
    dealt: dict[str, list[Life]] = {}
    for life in lives:
        if life.unit in asset_of:
            dealt.setdefault(asset_of[life.unit], []).append(life)
    return dealt


def _recordings(lives: Sequence[Life], columns: Sequence[str], profile: Profile) -> Iterator[Recording]:
    channels = {plain_name(name): name for name in profile.channels or [profile.table.policy.along]}
    column_of = {
        channels[plain_name(title)]: column for column, title in enumerate(columns) if plain_name(title) in channels
    }
    if not column_of:
        raise InputError(f"has none of the table's channels, such as {next(iter(channels.values()))!r}")
    for life, next_life in zip(lives, [*lives[1:], None], strict=True):
        # Another unit can follow only if this one has made room for it.
        makes_room = life.ending is Ending.RUNNING and next_life is not None and next_life.unit != life.unit
        yield Recording(_rows(life, column_of), Ending.REPLACED if makes_room else life.ending)


def _rows(life: Life, column_of: Mapping[str, int]) -> Iterator[dict[str, float]]:
    for row in life.readings:
        yield {channel: float(row[column]) for channel, column in column_of.items() if not math.isnan(row[column])}
