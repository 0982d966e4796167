"""The show and decide commands, which need only the table."""

import re
import textwrap
from pathlib import Path
from typing import Any

from policytables.errors import InputError, about, one, quote
from policytables.policy import Policy
from policytables.table import Table, load_table
from policytables.words import like_rows, sentences, spell_range
from wearwatch.output import figure, print_json, print_table

_WIDEST_GRID = 30
_NUMBER = re.compile(r"-?[0-9]{1,100}(\.[0-9]*)?")
_IN_THE_GRID = ("actions", "server_thresholds", "conditions")


def decide(table: Path, state: tuple[str, ...], as_json: bool) -> None:
    policy, values = load_table(table).policy, {}
    with about(table):
        for pair in state:
            name, _, value = pair.partition("=")
            whole, _, fraction = value.partition(".")
            may_have_fraction = any(variable.name == name and not variable.whole for variable in policy.variables)
            if not _NUMBER.fullmatch(value) or name in values or (fraction.strip("0") and not may_have_fraction):
                number = "NUMBER" if may_have_fraction else "WHOLE_NUMBER"
                raise InputError(f"found {quote(pair)}; expected each variable once, as NAME={number}")
            values[name] = float(value) if fraction.strip("0") else int(whole)
        decision = policy.decide(values)
    if as_json:
        print_json(decision.as_dict())
    else:
        print(decision)


def show(table: Path, plot: Path | None, as_json: bool) -> None:
    loaded = load_table(table)
    policy = loaded.policy
    if plot:
        from wearwatch.pictures.policy import plot_policy

        plot_policy(loaded, table.name.removesuffix(".table.json"), plot)
    if as_json:
        words = list(sentences(policy))
        return print_json({"kind": loaded.kind, "id": loaded.id, "policy": words, "result": loaded.result})
    print(f"{table}: {one(loaded.kind)} table, id {loaded.id}")
    for variable in policy.variables:
        print(f"  {variable.name}: {variable.extent} ({variable.meaning})")
    print("", *sentences(policy), "", sep="\n")
    _print_grid(policy)
    _print_two_views(loaded)
    _print_channels(loaded)
    print_result(loaded.result)
    return print(f"\nWrote {plot}") if plot else None


def _print_grid(policy: Policy) -> None:
    """A column for each value, or where those are too many, for each value at which something changes."""
    starts, high = sorted({start for runs in policy.rows for start, _ in runs}), policy.variable(policy.along).high
    last = starts[-1] + 1 if high is None else high
    has_each_value = last < _WIDEST_GRID and policy.variable(policy.along).whole
    values = list(range(int(last) + 1)) if has_each_value else starts
    if len(values) > _WIDEST_GRID:
        return
    marks, letters = {}, iter("abcdefghijklmnopqrstuvwxyz")
    for choice in sorted({choice for runs in policy.rows for _, choice in runs}):
        decision = policy.decisions[choice]
        plain = {"continue": ".", "replace": "R", "wait": "W"}
        marks[choice] = plain.get(decision.action) or next(letters, "?")
    header = [f"{value}{'+' * (value == values[-1] and value != high)}" for value in values]
    rows = [
        [label, *(marks[next(c for start, c in reversed(runs) if start <= value)] for value in values)]
        for label, runs in like_rows(policy)
    ]
    print_table([policy.along + ("" if has_each_value else " from"), *header], rows)
    print("   ".join(f"{mark} {policy.decisions[choice]}" for choice, mark in marks.items()), end="\n\n")


def _print_two_views(table: Table) -> None:
    if not (steps := table.result.get("server_thresholds")):
        return
    print("q*(m): with m servers working, replace from this queue")
    firsts = (
        (label, next((start for start, choice in runs if choice), None)) for label, runs in like_rows(table.policy)
    )
    print_table(["  m", "q*"], [[label.replace("working", " "), figure(first)] for label, first in firsts])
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


def print_result(result: dict[str, Any]) -> None:
    for key, value in result.items():
        if key not in _IN_THE_GRID:
            print(textwrap.fill(f"{key}: {figure(value)}", 100, subsequent_indent="  ", max_lines=8))
    if not result["conditions"]:
        return
    print("\nThe paper's conditions:")
    for condition, holds in result["conditions"].items():
        print(f"  {'holds' if holds else 'FAILS'}  {condition}")
    if not all(result["conditions"].values()):
        print("The table is optimal all the same: the solver does not rely on a condition that fails.")
