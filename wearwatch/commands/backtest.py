"""The backtest command."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from policytables.backtest import trial as trials
from policytables.backtest.summary import Standing, Summary, summarise, verdict
from policytables.backtest.trial import TABLE, Play, Trial
from policytables.compiler import MAX_MODEL_BYTES, read_model_keys
from policytables.errors import InputError, about, quote
from policytables.files import read_text
from policytables.fitting import into, read_for
from policytables.fitting.history import History
from policytables.kinds.base import rounded
from policytables.table import MAX_BYTES, load_table
from wearwatch.analysis import account
from wearwatch.analysis.reading import parse_options
from wearwatch.output import print_json, print_table


def _is_a_table(path: Path) -> bool:
    with about(path):
        return read_text(path, max(MAX_BYTES, MAX_MODEL_BYTES)).lstrip().startswith("{")


def backtest(rule: Path, history: Path, splits: int, seed: int, plot: Path | None, as_json: bool, **given: Any) -> None:
    if plot:
        from wearwatch.pictures.policy import check_picture_name

        check_picture_name(plot)
    table = load_table(rule) if _is_a_table(rule) else None
    keys = table.model if table else read_model_keys(rule)
    options = parse_options(given)
    with about(rule):
        if keys.get("kind") not in trials.KINDS:
            raise InputError(f"kind: found {quote(keys.get('kind'))}; backtest serves {', '.join(trials.KINDS)}")
        options = into.options_for(keys, options)
    with about(history):
        read = read_for(keys["kind"], history, options)
    with about(history), account.account_on_error(history, read, as_json):
        if table:
            trial = trials.try_table(trials.subject_for_table(read, table, options), table)
        else:
            trial = trials.try_model(trials.subject_of(read, keys, options), splits, seed)
    summary = summarise(trial)
    plays = sorted({play.number: play for play in reversed(trial.plays)}.values(), key=lambda play: play.number)
    warnings = [*read.warnings, *read.left_out.sentences()]
    if plot:
        from wearwatch.pictures.backtest import plot_replay

        plot_replay(plays, summary, read.time_unit, f"{rule.name} on {history.name}", plot)
    if as_json:
        units = [_unit(play, read) for play in plays]
        print_json(
            {
                "units": units,
                **rounded(as_document(summary, trial, read)),
                "warnings": warnings,
                "reading": account.as_document(read),
            }
        )
        return
    account.print_account(history, read)
    _print(summary, trial, read)
    print(*(f"Warning: {warning}\n" for warning in read.warnings), sep="", end="")
    if plot:
        print(f"Wrote {plot}")


def _unit(play: Play, history: History) -> dict[str, Any]:
    life, row = play.life, play.replay.order_row
    return {
        "unit": life.unit,
        "ordered_at": history.spell_moment(life.times[row]) if row < len(life.times) else None,
        "outcome": play.results[TABLE].outcome,
        "ended_at": history.spell_moment(life.end),
    }


def as_document(summary: Summary, trial: Trial, history: History) -> dict[str, Any]:
    """The table's own figures stand at the top, and again among those of all the rules."""
    ours = asdict(summary.rules[TABLE])
    return {
        **{key: value for key, value in ours.items() if key not in ("rule", "setting")},
        **asdict(summary),
        "rules": [asdict(standing) for standing in summary.rules.values()],
        "splits": trial.splits,
        "time_unit": history.time_unit,
        "verdict": verdict(summary, history.time_unit),
    }


def _print(summary: Summary, trial: Trial, history: History) -> None:
    print(f"{summary.lives:,} lives, of which {summary.failures:,} ended in failure.")
    if trial.splits:
        print(f"Each rule was fitted on half of them and tried on the rest. Counts are means of {trial.splits} splits.")
    else:
        print("The other rules were tuned on these very lives, which flatters them, as it does a table fitted to them.")
    print()
    cost = f"cost per {history.time_unit or 'unit of time'}"
    header = ["rule", "caught", "missed", "life thrown away", cost, "95% interval"]
    print_table(header, map(_cells, summary.rules.values()))
    print()
    if summary.score is not None:
        print(f"Score: {summary.score:.0f}, where the best fixed age is 0 and hindsight is 100.")
    print(f"The model expects a {cost} of {summary.expected_cost_rate:.4g}.")
    if summary.coverage is not None:
        print(f"Coverage: the 80% interval of the remaining life held the truth {summary.coverage:.0%} of the time.")
    if summary.cut_short:
        print(f"{summary.cut_short:,.4g} records ended before a failure or the work. They add time, but no cost.")
    print(*(f"{finding}\n" for finding in summary.findings), sep="", end="")


def _cells(standing: Standing) -> list[str]:
    low, high = standing.cost_interval
    return [
        standing.rule + (f" ({standing.setting})" if standing.setting else ""),
        f"{standing.caught:,.4g}",
        f"{standing.missed:,.4g}",
        f"{standing.life_lost:.1%}",
        f"{standing.cost_rate:.4g}",
        f"{low:.4g} to {high:.4g}",
    ]
