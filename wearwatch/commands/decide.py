"""`wearwatch decide`: look up one state in a table."""

import re
from collections.abc import Sequence
from pathlib import Path

import click

from policytables.errors import InputError, about, quote
from policytables.policy import Policy
from policytables.table import load_table
from wearwatch import options
from wearwatch.output import print_json

_NUMBER = re.compile(r"-?[0-9]{1,100}(\.[0-9]*)?")


@click.command("decide")
@click.argument("table", type=options.FILE)
@click.argument("pairs", metavar="NAME=VALUE...", nargs=-1)
@options.as_json
def command(table: Path, pairs: tuple[str, ...], as_json: bool) -> None:
    """Look up one state, such as queue=5 working=2."""
    policy = load_table(table).policy
    with about(table):
        decision = policy.decide(_parse_state(pairs, policy))
    if as_json:
        print_json(decision.as_dict())
    else:
        print(decision)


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
