"""Prints the result of `fit auto`: which kinds a history can feed, and what to run next."""

import shlex
import textwrap
from pathlib import Path
from typing import Any

from policytables.kinds.base import rounded
from wearwatch.analysis.account import account_of
from wearwatch.analysis.choosing import Candidate, Choice
from wearwatch.history_options import spell_flags
from wearwatch.output import print_json
from wearwatch.printing.account import print_account


def print_choice_as_json(choice: Choice, path: Path) -> None:
    kinds: list[dict[str, Any]] = [
        {
            "kind": candidate.kind,
            "can_feed": True,
            "shows": candidate.finding.shows,
            "warnings": candidate.warnings,
            "commands": _next_commands(candidate, path),
        }
        for candidate in choice.candidates
    ]
    kinds += [{"kind": kind, "can_feed": False, "why_not": why_not} for kind, why_not in choice.refusals.items()]
    account = account_of(path, choice.candidates[0].history)
    print_json(rounded({"reading": account.as_document(), "kinds": kinds}))


def print_choice(choice: Choice, path: Path) -> None:
    history = choice.candidates[0].history
    print_account(account_of(path, history))
    for warning in history.warnings:
        print(f"Warning: {warning}\n")
    print("It can feed these kinds. The likeliest to pay is first.")
    for candidate in choice.candidates:
        print()
        print(textwrap.fill(f"{candidate.kind}: {candidate.finding.shows}", 110, subsequent_indent="  "))
        for command in _next_commands(candidate, path):
            print(f"    {command}")
    print("\nBetween the two commands, put your own costs into the model.")
    if choice.refusals:
        print(f"\nIt cannot feed these:\n{spell_refusals(choice)}")


def spell_refusals(choice: Choice) -> str:
    """A line for each reason, with the kinds that it holds for."""
    kinds_by_reason: dict[str, list[str]] = {}
    for kind, why_not in choice.refusals.items():
        kinds_by_reason.setdefault(why_not, []).append(kind)
    return "\n".join(f"  {', '.join(kinds)}: {why_not}" for why_not, kinds in kinds_by_reason.items())


def _next_commands(candidate: Candidate, path: Path) -> list[str]:
    kind = candidate.kind
    fit = ["wearwatch", "fit", kind, str(path), *spell_flags(candidate.options), "--into", f"{kind}/model.toml"]
    return [f"wearwatch init {kind} {kind}", shlex.join(fit)]
