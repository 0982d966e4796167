"""`wearwatch forecast`: remaining lives from a table and a history, or the coming work of a running site."""

from __future__ import annotations

import math
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from policytables.errors import Failure, InputError
from policytables.units import spell_steps, spell_unit
from wearwatch import options
from wearwatch.history_options import history_options, parse_flags
from wearwatch.output import print_json, print_table, warn

if TYPE_CHECKING:
    from wearwatch.analysis.forecast import ForecastResult, UnitForecast
    from wearwatch.analysis.reading import ReadingOptions

_NO_FORECAST = {
    "action": None,
    "until_order": None,
    "remaining": {"low": None, "median": None, "high": None},
    "step_seconds": None,
}
_ASSUMED_STEP_SECONDS = 3600


@click.command("forecast")
@click.argument("source", metavar="TABLE|SITE", type=options.FILE)
@click.argument("history", type=options.FILE, required=False)
@history_options
@options.as_json
def command(source: Path, history: Path | None, as_json: bool, **flags: Any) -> None:
    """Give each unit's remaining life from a history, or list a running site's coming work."""
    if history:
        _from_history(source, history, parse_flags(flags), as_json)
    elif source.suffix.lower() == ".json":
        raise InputError(
            f"{source}: a table needs a history to forecast from, as in `wearwatch forecast TABLE HISTORY`"
        )
    else:
        _from_agent(source, as_json)


def _from_history(table: Path, history: Path, reading: ReadingOptions, as_json: bool) -> None:
    from wearwatch.analysis.forecast import forecast
    from wearwatch.printing.account import print_account, showing_account_on_error

    with showing_account_on_error(as_json):
        result = forecast(table, history, **reading)
    print_account(result.reading, aside=as_json)
    for warning in result.warnings:
        warn(warning)
    if as_json:
        print_json([_unit_as_document(unit, _goes_by_age(result)) for unit in result.units])
    else:
        _print_units(result)


def _goes_by_age(result: ForecastResult) -> bool:
    return any(unit.age is not None for unit in result.units)


def _unit_as_document(unit: UnitForecast, has_age: bool) -> dict[str, Any]:
    document = asdict(unit) | {"remaining": unit.remaining._asdict()}
    if not has_age:
        del document["age"]
    return document


def _print_units(result: ForecastResult) -> None:
    goes_by_age = _goes_by_age(result)
    header = ["unit", "order in", "remaining life", "80% interval"]
    if goes_by_age:
        header.append("age")
    soonest_first = sorted(result.units, key=lambda unit: math.inf if unit.until_order is None else unit.until_order)
    print_table(header, (_unit_cells(unit)[: len(header)] for unit in soonest_first))
    time_unit = spell_unit(result.time_unit) if result.time_unit else "the history's own unit"
    since = "the end of each unit's record" if goes_by_age else "each unit's last reading"
    print(f"\nTimes are in {time_unit}, from {since}.")
    if result.coverage is not None:
        print(f"Coverage: the interval held the truth {result.coverage:.0%} of the time, on units kept out of the fit.")


def _unit_cells(unit: UnitForecast) -> list[str]:
    name = "".join(filter(str.isprintable, unit.unit))
    if unit.ending == "running":
        low, median, high = map(_spell_time, unit.remaining)
        order = "now" if unit.until_order == 0 else _spell_time(unit.until_order)
        cells = [name, order, median, f"{low} to {high}"]
    else:
        cells = [name, "", "has failed" if unit.ending == "failure" else "was replaced", ""]
    return [*cells, _spell_time(unit.age)]


def _spell_time(time: float | None) -> str:
    if time is None:
        return "?"
    return f"{time:,.0f}" if time >= 100 else f"{time:.3g}"


def _from_agent(site_path: Path, as_json: bool) -> None:
    from wearwatch.agent_client.status import ask_agent, load_running_site, not_running

    site, _ = load_running_site(site_path)
    report = ask_agent(site)
    if report is None:
        raise Failure(not_running(site))
    coming = [_coming_work(asset) for asset in report["assets"] if "forecast" in asset]
    coming.sort(key=_urgency)
    if as_json:
        print_json(coming)
        return
    header = ["asset", "work", "order in", "remaining life", "80% interval"]
    print_table(header, map(_work_cells, coming), numbers_from=2)
    print("\nTimes hold if nothing is done. For an asset that knows when it runs, they are running time.")
    if others := len(report["assets"]) - len(coming):
        print(f"{others:,} other assets follow no wear, so they have no forecast.")


def _coming_work(asset: dict[str, Any]) -> dict[str, Any]:
    return {"asset": asset["name"], **(asset["forecast"] or _NO_FORECAST), "ordered": asset["command"] is not None}


def _urgency(work: dict[str, Any]) -> tuple[float, float]:
    """The seconds until the order, and until the failure. A step of no known length is ranked as an hour."""

    def seconds(steps: float | None) -> float:
        return math.inf if steps is None else steps * (work["step_seconds"] or _ASSUMED_STEP_SECONDS)

    until_order = 0.0 if work["ordered"] else seconds(work["until_order"])
    return until_order, seconds(work["remaining"]["median"])


def _work_cells(work: dict[str, Any]) -> list[str]:
    def spell(steps: float | None) -> str:
        if steps is None:
            return "?"
        return spell_steps(steps, work["step_seconds"])

    if work["ordered"]:
        order = "ordered"
    elif work["until_order"] == 0:
        order = "now"
    else:
        order = spell(work["until_order"])
    low, median, high = map(spell, work["remaining"].values())
    return [work["asset"], work["action"] or "unknown", order, median, f"{low} to {high}"]
