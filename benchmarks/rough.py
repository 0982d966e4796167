"""What a rough plant costs, beside one that never stops and has an instant crew."""

import statistics
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from benchmarks.measure import Figure
from tests.support.year import CASES, RoughRun, clean_run

YEARS = 6


def _year(name, seed):
    return RoughRun(CASES[name], seed).run(days=365)


def _clean_year(name, steps, seed):
    return clean_run(CASES[name], steps, seed)


def _cost(label, years):
    costs = [year.cost / year.steps for year in years]
    yield Figure(f"  {label}: cost a step", statistics.mean(costs), "")
    yield Figure("    its standard error", statistics.stdev(costs) / len(costs) ** 0.5, "")


def rough(_):
    """six simulated years of each kind, through the core"""
    with ProcessPoolExecutor() as pool:
        for name in CASES:
            years = list(pool.map(partial(_year, name), range(1, YEARS + 1)))
            clean = list(pool.map(partial(_clean_year, name, years[0].steps), range(1, YEARS + 1)))
            yield Figure(f"{name}: orders", sum(year.orders for year in years), "")
            for fault in ("doubled", "false", "missed"):
                yield Figure(f"  {fault}", sum(getattr(year, fault) for year in years), "", at_most=0)
            yield Figure("  failures that raised an alert and no order", sum(year.alerted for year in years), "")
            yield from _cost("clean", clean)
            yield from _cost("rough", years)
