"""The made-up pumps of `init health`: their history, and tables learnt from it."""

import csv
import functools
import io
import tempfile
from pathlib import Path

from policytables.backtest import trial
from policytables.backtest.subjects import subject_class
from policytables.compiler import compile_model, parse_model
from policytables.fitting import fit, into, read_for
from policytables.history.options import Options
from policytables.kinds.health.plant import pump_history

COSTS = {"kind": "health", "replacement_cost": 1, "failure_cost": 10}
CHANNELS = ("vibration", "temperature", "current", "ambient")
AT_REST = {"vibration": 0.0, "temperature": 40.0, "current": 0.0, "ambient": 21.0}


def rows():
    return list(csv.DictReader(io.StringIO(pump_history())))


def ends():
    """The time at which each pump fails."""
    return {row["unit"]: int(row["time"]) for row in rows()}


def as_csv(some_rows):
    text = io.StringIO()
    writer = csv.DictWriter(text, list(some_rows[0]))
    writer.writeheader()
    writer.writerows(some_rows)
    return text.getvalue()


def readings(unit):
    """One pump's messages, up to its failure."""
    own = [row for row in rows() if row["unit"] == f"pump-{unit}" and not row["event"]]
    return [{name: float(row[name]) for name in CHANNELS} for row in own]


def in_a_file(text, use):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "history.csv").write_text(text)
        return use(Path(folder, "history.csv"))


def fitted(text, options=None, **keys):
    return in_a_file(text, lambda path: fit("health", path, into.options_for(COSTS | keys, options or Options())))


@functools.cache
def model_keys(text=None, **keys):
    return into.filled(COSTS | keys, into.fitted_keys(COSTS | keys, fitted(text or pump_history(), **keys)))


@functools.cache
def table(text=None, **keys):
    return compile_model(parse_model(model_keys(text, **keys)))


def backtest(rule, text, options=None):
    options = into.options_for(rule.model, options or Options())
    history = in_a_file(text, lambda path: read_for(rule.kind, path, options))
    return trial.try_table(subject_class(rule.kind).for_table(history, rule, options), rule)


@functools.cache
def order_steps():
    """For each pump, the number of readings after which the table orders."""
    plays = backtest(table(), pump_history()).plays
    return {int(play.life.unit.removeprefix("pump-")): play.replay.order_row + 1 for play in plays}
