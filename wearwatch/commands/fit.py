"""`wearwatch fit`: estimate a model from a history."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from policytables.errors import InputError
from wearwatch import options
from wearwatch.history_options import history_options, parse_flags

if TYPE_CHECKING:
    from wearwatch.analysis.reading import ReadingOptions


@click.command("fit", epilog=options.KIND_HELP)
@click.argument("kind")
@click.argument("history", type=options.FILE)
@history_options
@click.option("--into", type=options.FILE, metavar="MODEL", help="Fill this model, and say how sure its decision is.")
@click.option(
    "--samples",
    type=click.IntRange(0, 10_000),
    default=100,
    show_default=True,
    help="With --into: how many resampled histories to compile.",
)
@options.seed
@options.plot
@options.as_json
def command(
    kind: str, history: Path, into: Path | None, samples: int, seed: int, plot: Path | None, as_json: bool, **flags: Any
) -> None:
    """Estimate a model's parameters from a history, in CSV or xlsx. KIND `auto` helps to choose."""
    reading = parse_flags(flags)
    if kind == "auto":
        if into or plot:
            raise InputError("--into and --plot need a kind; `fit auto` without them says which")
        _help_to_choose(history, reading, as_json)
        return

    from wearwatch.analysis.fit import fit
    from wearwatch.parallel import on_every_core
    from wearwatch.printing.account import showing_account_on_error
    from wearwatch.printing.fit import print_fit, print_fit_as_json

    mapper = partial(on_every_core, label="recompiling")
    with showing_account_on_error(as_json):
        result = fit(kind, history, into=into, samples=samples, seed=seed, plot=plot, mapper=mapper, **reading)
    chose_bands = reading["bands"] == "auto"
    if as_json:
        print_fit_as_json(result, into, chose_bands)
        return
    print_fit(kind, result, into, chose_bands)
    if plot:
        print(f"\nWrote {plot}")


def _help_to_choose(history: Path, reading: ReadingOptions, as_json: bool) -> None:
    from wearwatch.analysis.choosing import choose_kinds
    from wearwatch.analysis.reading import to_options
    from wearwatch.printing.choice import print_choice, print_choice_as_json, spell_refusals

    choice = choose_kinds(history, to_options(reading))
    if not choice.candidates:
        raise InputError(f"{history}: can feed no kind of model as it is read now.\n{spell_refusals(choice)}")
    if as_json:
        print_choice_as_json(choice, history)
    else:
        print_choice(choice, history)
