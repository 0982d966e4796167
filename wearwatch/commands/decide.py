"""`wearwatch decide`: look up one state in a table."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import click

from policytables.errors import InputError, about, quote
from policytables.policy import Decision, Policy
from policytables.table import Table, load_table
from policytables.words import figure
from wearwatch import options
from wearwatch.output import print_json, print_table

_NUMBER = re.compile(r"-?[0-9]{1,100}(\.[0-9]*)?")


@click.command("decide")
@click.argument("path", metavar="TABLE", type=options.FILE)
@click.argument("pairs", metavar="NAME=VALUE...", nargs=-1)
@click.option("--costs", is_flag=True, help="Also give the cost of each action, if the table is followed afterwards.")
@options.as_json
def command(path: Path, pairs: tuple[str, ...], costs: bool, as_json: bool) -> None:
    """Look up one state, such as queue=5 working=2."""
    table = load_table(path)
    with about(path):
        state = _parse_state(pairs, table.policy)
        decision = table.policy.decide(state)
        if costs:
            _print_with_costs(decision, table, state, as_json)
        elif as_json:
            print_json(decision.as_dict())
        else:
            print(decision)


def _print_with_costs(decision: Decision, table: Table, state: Mapping[str, float], as_json: bool) -> None:
    from policytables.evaluation import action_costs  # It brings numpy, which a plain look-up does without.

    costs, are_totals = action_costs(table, state)
    if as_json:
        by_key = {action.key: cost if cost < math.inf else None for action, cost in costs.items()}
        print_json({**decision.as_dict(), "costs": by_key})
        return
    best = min(costs.values())
    header = ["action", "discounted cost", "over the best"] if are_totals else ["action", "over the best"]
    rows = []
    for action, cost in costs.items():
        total = [figure(cost)] if are_totals else []
        rows.append([str(action), *total, figure(cost - best) if cost < math.inf else "without end"])
    print(decision, end="\n\n")
    print_table(header, rows)


def _parse_state(pairs: Sequence[str], policy: Policy) -> dict[str, float]:
    continuous = {variable.name for variable in policy.variables if not variable.whole}
    state: dict[str, float] = {}
    for pair in pairs:
        name, _, number = pair.partition("=")
        whole_part, _, fraction = number.partition(".")
        has_fraction = bool(fraction.strip("0"))
        if not _NUMBER.fullmatch(number) or name in state or (has_fraction and name not in continuous):
            expected = "NUMBER" if name in continuous else "WHOLE_NUMBER"
            raise InputError(f"found {quote(pair)}; expected each variable once, as NAME={expected}")
        state[name] = float(number) if has_fraction else int(whole_part)
    return state
