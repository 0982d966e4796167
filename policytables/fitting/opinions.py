"""How much the decision depends on the fit's luck, by the opinions of models fitted to resampled histories."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from policytables.compiler import compile_model, parse_model
from policytables.errors import InputError
from policytables.policy import Policy

CLOSE = 0.1
"""A threshold that is no whole number agrees with ours if it is within this share of it."""


class Opinion(NamedTuple):
    """What one resampled model makes of the decision."""

    thresholds: Mapping[str, float | None]
    extra_cost: float
    """What our policy would cost over those thresholds, if that model were the truth."""


def second_opinion(job: tuple[dict[str, Any], Policy]) -> Opinion | None:
    """The opinion of a model, given its keys and our policy. None if that model cannot be solved."""
    keys, ours = job
    try:
        model = parse_model(keys)
        table = compile_model(model)
        extra = 0.0 if table.policy == ours else model.price(ours).cost - model.price(table.policy).cost
    except InputError:
        return None
    thresholds, _ = model.headline(table.result)
    return Opinion(thresholds, max(extra, 0.0))


def confidence(ours: Mapping[str, float | None], opinions: Sequence[Opinion]) -> dict[str, Any]:
    """How far the opinions lie from our thresholds, and what that may cost."""
    thresholds = {}
    for name, value in ours.items():
        theirs = [opinion.thresholds[name] for opinion in opinions]
        thresholds[name] = {"value": value, "interval": _interval(theirs), "agree": _share_that_agrees(value, theirs)}
    extra_costs = [opinion.extra_cost for opinion in opinions]
    return {
        "samples": len(opinions),
        "thresholds": thresholds,
        "expected_extra_cost": sum(extra_costs) / len(extra_costs),
        "extra_cost_interval": _interval(extra_costs),
    }


def _interval(values: Sequence[float | None]) -> list[float | None]:
    """The ends of the middle 95% of the values. None means never, and so counts as the largest."""
    ordered = sorted(values, key=lambda value: math.inf if value is None else value)
    skipped = int(len(ordered) * 0.025)
    return [ordered[skipped], ordered[-1 - skipped]]


def _share_that_agrees(ours: float | None, theirs: Sequence[float | None]) -> float:
    if not isinstance(ours, float):
        return theirs.count(ours) / len(theirs)
    # Two fits never give the very same age, so for such a threshold it is enough to come close.
    return sum(each is not None and abs(each / ours - 1) <= CLOSE for each in theirs) / len(theirs)
