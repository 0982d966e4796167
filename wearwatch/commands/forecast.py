"""The forecast command: from a table and a history, or from a site's running agent."""

import math
import sys
from pathlib import Path
from typing import Any

from policytables.errors import Failure, InputError, about, one
from policytables.units import spell_duration
from wearwatch.output import print_json, print_table

_NOTHING: dict[str, float | None] = {"low": None, "median": None, "high": None}


def forecast(source: Path, history: Path | None, as_json: bool, **given: Any) -> None:
    if history:
        _from_history(source, history, as_json, given)
    elif source.suffix.lower() == ".json":
        raise InputError(
            f"{source}: a table needs a history to forecast from, as in `wearwatch forecast TABLE HISTORY`"
        )
    else:
        _from_agent(source, as_json)


def _from_history(table_path: Path, history: Path, as_json: bool, given: dict[str, Any]) -> None:
    from policytables.backtest.trial import subject_for_table
    from policytables.fitting import into, read_for
    from policytables.fitting.health import POOR_COVERAGE, poor_coverage
    from policytables.fitting.lives import Ending
    from policytables.table import load_table
    from wearwatch.analysis import account
    from wearwatch.analysis.reading import parse_options

    table = load_table(table_path)
    index = table.conduct.index
    if not (index or table.conduct.inspected or table.conduct.life):
        raise InputError(f"{table_path}: {one(table.kind)} table follows no wear, so it has no remaining life")
    options = into.options_for(table.model, parse_options(given))
    with about(history):
        read = read_for(table.kind, history, options)
    with about(history), account.account_on_error(history, read, as_json):
        subject = subject_for_table(read, table, options)
        rows = []
        for life in {life.unit: life for life in subject.lives}.values():
            found = subject.replay(table, life).forecasts.get(len(life.times) - 1)
            row: dict[str, Any] = {"unit": life.unit, "remaining": _NOTHING, "until_order": None}
            if life.failed:
                row |= {"remaining": dict.fromkeys(_NOTHING, 0.0), "until_order": 0.0}
            elif found and life.ending is Ending.RUNNING:
                remaining = {bound: _short(time) for bound, time in found.remaining._asdict().items()}
                row |= {"remaining": remaining, "until_order": _short(found.until_order)}
            if table.conduct.life:
                row["age"] = _short(life.readings[-1, 0])
            rows.append({**row, "ending": life.ending, "last_reading": read.spell_moment(life.times[-1])})
    (account.print_account_aside if as_json else account.print_account)(history, read)
    warnings = list(read.warnings)
    if index and index.coverage < POOR_COVERAGE:
        warnings.append(poor_coverage(index.coverage))
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    if as_json:
        print_json(rows)
        return
    _print_units(rows)
    unit = f"{read.time_unit}s" if read.time_unit else "the history's own unit"
    since = "the end of each unit's record" if table.conduct.life else "each unit's last reading"
    print(f"\nTimes are in {unit}, from {since}.")
    if index:
        print(f"Coverage: the interval held the truth {index.coverage:.0%} of the time, on units kept out of the fit.")


def _short(time: float | None) -> float | None:
    return None if time is None else float(f"{time:.5g}")


def _print_units(rows: list[dict[str, Any]]) -> None:
    def spell(time: float | None) -> str:
        return "?" if time is None else f"{time:,.0f}" if time >= 100 else f"{time:.3g}"

    lines = []
    for row in sorted(rows, key=lambda row: math.inf if row["until_order"] is None else row["until_order"]):
        low, median, high = map(spell, row["remaining"].values())
        name = "".join(filter(str.isprintable, row["unit"]))
        if row["ending"] == "running":
            order = "now" if row["until_order"] == 0 else spell(row["until_order"])
            lines.append([name, order, median, f"{low} to {high}"])
        else:
            lines.append([name, "", "has failed" if row["ending"] == "failure" else "was replaced", ""])
        lines[-1] += [spell(row["age"])] if "age" in row else []
    print_table(["unit", "order in", "remaining life", "80% interval", *["age"] * ("age" in rows[0])], lines)


def _from_agent(site_path: Path, as_json: bool) -> None:
    from wearwatch.agent_client.status import ask_agent, load_running_site, not_running

    site, _ = load_running_site(site_path)
    report = ask_agent(site)
    if report is None:
        raise Failure(not_running(site))
    following_wear = [asset for asset in report["assets"] if "forecast" in asset]
    rows = sorted(map(_coming_work, following_wear), key=_soonest_first)
    if as_json:
        print_json(rows)
        return
    print_table(["asset", "work", "order in", "remaining life", "80% interval"], map(_cells, rows), numbers_from=2)
    print("\nTimes are running time, if nothing is done.")
    if others := len(report["assets"]) - len(rows):
        print(f"{others:,} other assets follow no wear, so they have no forecast.")


def _coming_work(asset: dict[str, Any]) -> dict[str, Any]:
    unknown = {"action": None, "until_order": None, "remaining": _NOTHING, "step_seconds": None}
    return {"asset": asset["name"], **(asset["forecast"] or unknown), "ordered": asset["command"] is not None}


def _soonest_first(row: dict[str, Any]) -> tuple[float, float]:
    """An asset whose steps have no known length is ranked as if each took an hour."""
    times = (0.0 if row["ordered"] else row["until_order"], row["remaining"]["median"])
    until_order, remaining = (math.inf if steps is None else steps * (row["step_seconds"] or 3600) for steps in times)
    return until_order, remaining


def _cells(row: dict[str, Any]) -> list[str]:
    def spell(steps: float | None) -> str:
        if steps is None:
            return "?"
        return spell_duration(steps * row["step_seconds"]) if row["step_seconds"] else f"{steps:,.0f} steps"

    low, median, high = map(spell, row["remaining"].values())
    order = "ordered" if row["ordered"] else "now" if row["until_order"] == 0 else spell(row["until_order"])
    return [row["asset"], row["action"] or "unknown", order, median, f"{low} to {high}"]
