"""Scores the health model on public run-to-failure records, which are not part of the project.

python -m benchmarks.public_health FOLDER

See docs/public-data.md. The costs are assumptions.
"""

import csv
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from policytables.backtest import trial
from policytables.backtest.summary import summarise
from policytables.fitting import into, read_for
from policytables.history.options import Options
from policytables.kinds.health.replay import HealthSubject

MODEL = {"kind": "health", "replacement_cost": 1, "failure_cost": 10}
SETS = {
    "engines": ("engines", ()),
    "filters": ("filters", ()),
    "cells": ("cells", ()),
    "cells, no capacity": ("cells", ("v_mean", "v_std", "cc_q", "cv_q", "cv_time", "i_mean")),
    "bearings": ("bearings", ()),
}
SPLITS = 10


class CutShort(HealthSubject):
    """Before each fit, 70% of the lives lose their end, as planned work would have taken it."""

    random = np.random.default_rng(1)

    def refit(self, rows):
        units, times = self.history.table["unit"], self.history.table["time"]
        known = np.unique(units[rows])
        for unit in self.random.choice(known, int(0.7 * len(known)), replace=False):
            own = units == unit
            rows = rows & ~(own & (times > times[own].max() * self.random.uniform(0.4, 0.95)))
        return super().refit(rows)


class MetInMidLife(HealthSubject):
    """Each unit is first seen when 60% of its life is over."""

    def replay(self, table, life):
        unseen = int(0.6 * len(life.times))
        late = super().replay(table, replace(life, times=life.times[unseen:], readings=life.readings[unseen:]))
        return replace(late, order_row=late.order_row + unseen, forecasts={})


class WithHoles(HealthSubject):
    """A fifth of the readings are missing, both in the fit and in the replay."""

    def __init__(self, history, keys, options):
        names, readings = history.channels
        readings = np.where(np.random.default_rng(1).random(readings.shape) < 0.2, np.nan, readings)
        super().__init__(
            replace(history, channels=history.channels._replace(names=names, readings=readings)), keys, options
        )


def summary_of(folder, name, subject=HealthSubject, lead_share=0.0):
    file, channels = SETS[name]
    history = read_for("health", Path(folder, f"{file}.csv"), Options(channels=channels))
    model = MODEL | {"lead_time": round(lead_share * history.rows_read / len(history.names))}
    options = into.options_for(model, Options(channels=channels))
    return summarise(trial.try_model(subject(history, model, options), SPLITS, seed=1))


def remaining_life(folder):
    """The error and the coverage of the forecasts for the engines in service. Both sides are capped at 125 cycles."""
    whole = HealthSubject(read_for("health", Path(folder, "engines.csv"), Options()), MODEL, Options())
    table = whole.refit(np.ones(len(whole.history.table["unit"]), dtype=bool))
    in_service = HealthSubject(read_for("health", Path(folder, "engines-in-service.csv"), Options()), MODEL, Options())
    with Path(folder, "engines-remaining.csv").open() as file:
        truths = {row["unit"]: float(row["rul"]) for row in csv.DictReader(file)}
    errors, inside = [], []
    for life in in_service.lives:
        low, median, high = in_service.replay(table, life).forecasts[len(life.times) - 1].remaining
        errors.append(min(median, 125) - min(truths[life.unit], 125))
        inside.append(low <= truths[life.unit] <= high)
    return float(np.sqrt(np.mean(np.square(errors)))), float(np.mean(inside))


def main(folder):
    def row(label, figures):
        print(f"| {label} | " + " | ".join(figures) + " |", flush=True)

    row("Score", SETS)
    whole = [summary_of(folder, name) for name in SETS]
    row("Whole lives", (f"{each.score:.1f}" for each in whole))
    gaps = [[each.rules[rule].cost_rate for rule in (trial.FIXED_AGE, trial.ALARM, trial.HINDSIGHT)] for each in whole]
    row("The best single alarm", (f"{100 * (age - alarm) / (age - best):.0f}" for age, alarm, best in gaps))
    row("Coverage", (f"{each.coverage:.0%}" for each in whole))
    for subject in (CutShort, MetInMidLife, WithHoles):
        row(subject.__name__, (f"{summary_of(folder, name, subject).score:.0f}" for name in SETS))
    row("A lead time of 2.5% of life", (f"{summary_of(folder, name, lead_share=0.025).score:.0f}" for name in SETS))
    print("Engines in service: RMSE {:.1f}, coverage {:.0%}".format(*remaining_life(folder)))


if __name__ == "__main__":
    main(*sys.argv[1:])
