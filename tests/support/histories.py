"""Fits a history with the options of a command line, without starting a process."""

import shlex

import pytest

from policytables.fitting import fit_history, read_for
from wearwatch.analysis.reading import to_options
from wearwatch.commands.fit import command as fit_command
from wearwatch.history_options import parse_flags


def options_of(arguments):
    given = fit_command.make_context("fit", ["kind", "file", *shlex.split(arguments)]).params
    others = ("kind", "history", "into", "samples", "seed", "plot", "as_json")
    return to_options(parse_flags({key: value for key, value in given.items() if key not in others}))


def read(kind, path, arguments=""):
    return read_for(kind, path, options_of(arguments))


def fitted(kind, path, arguments=""):
    return fit_history(kind, read(kind, path, arguments), options_of(arguments))


def numbers_in(value):
    if isinstance(value, dict):
        return [number for key in sorted(value) for number in numbers_in(value[key])]
    return [number for item in value for number in numbers_in(item)] if isinstance(value, list) else [value]


def assert_same_estimates(ours, theirs):
    assert ours.estimates.keys() == theirs.estimates.keys()
    assert numbers_in(ours.estimates) == pytest.approx(numbers_in(theirs.estimates), rel=1e-6)


def rows_of(history):
    """Each as its unit, its time and its event."""
    return [(history.spellings[row.unit], history.spell_moment(row.time), row.event) for row in history.rows()]
