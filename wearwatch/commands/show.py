"""`wearwatch show`: explain a table. It needs only the table, and so loads neither numpy nor pydantic."""

from collections.abc import Sequence
from pathlib import Path
from string import ascii_lowercase

import click

from policytables.errors import one
from policytables.policy import Policy
from policytables.table import Table, load_table
from policytables.words import figure, like_rows, sentences, spell_range
from wearwatch import options
from wearwatch.output import print_json, print_table
from wearwatch.printing.solution import print_conditions, print_result

_WIDEST_GRID = 30
_MARKS = {"continue": ".", "replace": "R", "wait": "W"}


@click.command("show")
@click.argument("path", metavar="TABLE", type=options.FILE)
@options.plot
@options.as_json
def command(path: Path, plot: Path | None, as_json: bool) -> None:
    """Explain a table, in words and as a grid."""
    table = load_table(path)
    policy = table.policy
    if plot:
        from wearwatch.pictures.policy import plot_policy

        plot_policy(table, path.name.removesuffix(".table.json"), plot)
    if as_json:
        print_json({"kind": table.kind, "id": table.id, "policy": list(sentences(policy)), "result": table.result})
        return
    print(f"{path}: {one(table.kind)} table, id {table.id}")
    for variable in policy.variables:
        print(f"  {variable.name}: {variable.extent} ({variable.meaning})")
    print("", *sentences(policy), "", sep="\n")
    _print_grid(policy)
    _print_group_thresholds(table)
    _print_channels(table)
    print_result(table.result)
    print_conditions(table.result)
    if plot:
        print(f"\nWrote {plot}")


def _print_grid(policy: Policy) -> None:
    """Print a column for each value, or where those are too many, for each value at which something changes."""
    along = policy.variable(policy.along)
    changes_at = sorted({start for runs in policy.rows for start, _ in runs})
    last = changes_at[-1] + 1 if along.high is None else along.high
    has_each_value = last < _WIDEST_GRID and along.whole
    values = list(range(int(last) + 1)) if has_each_value else changes_at
    if len(values) > _WIDEST_GRID:
        return
    header = [along.name if has_each_value else f"{along.name} from", *map(str, values)]
    if values[-1] != along.high:
        header[-1] += "+"
    marks = _marks(policy)
    rows = [[label, *(marks[_choice_at(value, runs)] for value in values)] for label, runs in like_rows(policy)]
    print_table(header, rows)
    print("   ".join(f"{mark} {policy.decisions[choice]}" for choice, mark in marks.items()), end="\n\n")


def _marks(policy: Policy) -> dict[int, str]:
    """The sign that stands for each decision in the grid. Each repair gets a letter of its own."""
    letters = iter(ascii_lowercase)
    choices = sorted({choice for runs in policy.rows for _, choice in runs})
    return {choice: _MARKS.get(policy.decisions[choice].action) or next(letters, "?") for choice in choices}


def _choice_at(value: float, runs: Sequence[tuple[float, int]]) -> int:
    return next(choice for start, choice in reversed(runs) if start <= value)


def _print_group_thresholds(table: Table) -> None:
    """Print a group's rule in both of the ways that its paper does: by working servers, and by queue."""
    steps = table.result.get("server_thresholds")
    if not steps:
        return
    print("q*(m): with m servers working, replace from this queue")
    rows = []
    for label, runs in like_rows(table.policy):
        replace_from = next((start for start, choice in runs if choice), None)
        rows.append([label.replace("working", " "), figure(replace_from)])
    print_table(["  m", "q*"], rows)

    print("\nm*(q): with a queue of q, replace when this many servers or fewer are working")
    ends = [*(start - 1 for start, _ in steps[1:]), None]
    rows = [[f"  {spell_range(start, end)}", figure(most)] for (start, most), end in zip(steps, ends, strict=True)]
    print_table(["  q", "m*"], rows)
    print()


def _print_channels(table: Table) -> None:
    if not table.conduct.index:
        return
    channels = sorted(table.conduct.index.channels, key=lambda channel: -channel.index.share)
    rows = [[each.name, f"{each.index.share:.0%}", f"{each.low:.4g} to {each.high:.4g}"] for each in channels]
    print_table(["channel", "share of the signal", "learnt range"], rows)
    print()
