"""`wearwatch backtest`: how a table would have done on a history."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from wearwatch import options
from wearwatch.history_options import history_options, parse_flags
from wearwatch.output import print_json, print_table

if TYPE_CHECKING:
    from policytables.backtest.summary import Standing
    from wearwatch.analysis.backtest import Scorecard


@click.command("backtest")
@click.argument("rule", metavar="TABLE|MODEL", type=options.FILE)
@click.argument("history", type=options.FILE)
@history_options
@click.option(
    "--splits",
    type=click.IntRange(1, 1000),
    default=10,
    show_default=True,
    help="For a model: how often to split the units in two.",
)
@options.seed
@options.plot
@options.as_json
def command(rule: Path, history: Path, splits: int, seed: int, plot: Path | None, as_json: bool, **flags: Any) -> None:
    """Replay a history through a table, or through a model refitted on other units."""
    from policytables.kinds.base import rounded
    from wearwatch.analysis.backtest import backtest
    from wearwatch.printing.account import not_in_account, print_account, showing_account_on_error

    with showing_account_on_error(as_json):
        result = backtest(rule, history, splits=splits, seed=seed, plot=plot, **parse_flags(flags))
    if as_json:
        print_json(
            {
                "units": [asdict(life) for life in result.units],
                **rounded(result.as_document()),
                "warnings": result.warnings,
                "reading": result.reading.as_document(),
            }
        )
        return
    print_account(result.reading)
    _print_scorecard(result)
    for warning in not_in_account(result.warnings, result.reading):
        print(f"Warning: {warning}")
    if plot:
        print(f"Wrote {plot}")


def _print_scorecard(card: Scorecard) -> None:
    summary = card.summary
    print(f"{summary.lives:,} lives, of which {summary.failures:,} ended in failure.")
    if card.splits:
        print(f"Each rule was fitted on half of them and tried on the rest. Counts are means of {card.splits} splits.")
    else:
        print("The other rules were tuned on these very lives, which flatters them, as it does a table fitted to them.")
    print()
    cost = f"cost per {card.time_unit or 'unit of time'}"
    header = ["rule", "caught", "missed", "life thrown away", cost, "95% interval"]
    rows = [header, *map(_cells, summary.rules.values())]
    if any(standing.needless for standing in summary.rules.values()):
        for row, needless in zip(
            rows, ["needless", *(f"{each.needless:,.4g}" for each in summary.rules.values())], strict=True
        ):
            row.insert(3, needless)
    print_table(rows[0], rows[1:])
    print()
    if summary.score is not None:
        print(f"Score: {summary.score:.0f}, where the best fixed age is 0 and hindsight is 100.")
    print(f"The model expects a {cost} of {summary.expected_cost_rate:.4g}.")
    if summary.coverage is not None:
        print(f"Coverage: the 80% interval of the remaining life held the truth {summary.coverage:.0%} of the time.")
    if summary.cut_short:
        print(
            f"{summary.cut_short:,.4g} records ended before a failure or the work. They count as older lives went on."
        )
    for finding in summary.findings:
        print(finding)


def _cells(standing: Standing) -> list[str]:
    low, high = standing.cost_interval
    return [
        f"{standing.rule} ({standing.setting})" if standing.setting else standing.rule,
        f"{standing.caught:,.4g}",
        f"{standing.missed:,.4g}",
        f"{standing.life_lost:.1%}",
        f"{standing.cost_rate:.4g}",
        f"{low:.4g} to {high:.4g}",
    ]
