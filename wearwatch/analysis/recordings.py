"""Turns a history into what each asset of a site is to play, for `simulate --replay`."""

import math
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from agent.site import Shape, Site
from devices.simulator.playback import Recording
from policytables.backtest.health import HealthSubject
from policytables.errors import InputError, about
from policytables.fitting import into, read_for
from policytables.fitting.lives import Ending, Life, lives_in
from policytables.fitting.sheet import plain_name
from wearwatch.analysis.account import print_account_aside
from wearwatch.analysis.reading import parse_options

KINDS = ("health", "wear-limit")
"""Those whose histories have readings to play."""


def recordings_for(site: Site, history: Path, given: Mapping[str, Any]) -> dict[str, list[Recording]]:
    """A unit goes to the asset of its name. If no names match, the units are dealt out in turn."""
    able = [shape for shape in site.assets.values() if shape.table.kind in KINDS]
    if not able:
        raise InputError(f"{site.path} has no {' or '.join(KINDS)} asset to play a history to")
    table = able[0].table
    shapes = {name: shape for name, shape in site.assets.items() if shape.table.kind == table.kind}
    options = into.options_for(table.model, parse_options(given))
    with about(history):
        read = read_for(table.kind, history, options)
        columns = read.channels.names if read.channels else [table.policy.along]
        # A health table's rows are averaged into steps as they are for a backtest.
        lives = HealthSubject(read, table.model, options).lives if read.channels else lives_in(read)
        dealt = _deal(lives, list(shapes))
        recordings = {name: list(_recordings(lives, columns, shapes[name])) for name, lives in dealt.items()}
    print_account_aside(history, read)
    for warning in read.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    return recordings


def _deal(lives: Sequence[Life], assets: list[str]) -> dict[str, list[Life]]:
    units = list(dict.fromkeys(life.unit for life in lives))
    by_name = {plain_name(name): name for name in assets}
    places = {unit: by_name[plain_name(unit)] for unit in units if plain_name(unit) in by_name}
    if not places:
        places = {unit: assets[number % len(assets)] for number, unit in enumerate(units)}
    dealt: dict[str, list[Life]] = {}
    for life in lives:
        if life.unit in places:
            dealt.setdefault(places[life.unit], []).append(life)
    return dealt


def _recordings(lives: Sequence[Life], columns: Sequence[str], shape: Shape) -> Iterator[Recording]:
    wanted = {plain_name(name): name for name in shape.channels or [shape.table.policy.along]}
    places = {wanted[plain_name(name)]: place for place, name in enumerate(columns) if plain_name(name) in wanted}
    if not places:
        raise InputError(f"has none of the table's channels, such as {next(iter(wanted.values()))!r}")
    for life, later in zip(lives, [*lives[1:], None], strict=True):
        # Another unit can follow only if this one has made room for it.
        makes_room = life.ending is Ending.RUNNING and later is not None and later.unit != life.unit
        yield Recording(_rows(life, places), Ending.REPLACED if makes_room else life.ending)


def _rows(life: Life, places: Mapping[str, int]) -> Iterator[dict[str, float]]:
    for readings in life.readings:
        yield {name: float(readings[place]) for name, place in places.items() if not math.isnan(readings[place])}
