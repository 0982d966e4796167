"""Fits an age model to work orders or to life data."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from policytables.errors import InputError
from policytables.fitting.estimates import Estimates, Fit, Picture
from policytables.fitting.fitter import Finding, Fitter, short
from policytables.fitting.statistics import warn_if_few
from policytables.history import History, Needs
from policytables.history.options import Options
from policytables.kinds.age.likelihood import Estimate, Likelihood
from policytables.kinds.age.lives import lives_in
from policytables.kinds.age.plot import draw_weibull_plot

NEEDS = Needs(("time",), ("start", "failure", "repaired", "replaced", "end"), plain_event="failure", life_data=True)
_KEYS = ("shape", "scale")


def fit_age(history: History, options: Options) -> Fit:
    fit = Fit()
    lives = lives_in(history, options, fit.warnings).watched()
    if not lives.failed.any():
        raise InputError(
            " ".join(["has no life that ends in a failure.", *fit.warnings, *history.left_out.sentences()])
        )
    likelihood = Likelihood(lives)
    estimate = likelihood.peak()
    fit.estimates = {"shape": estimate.life.shape, "scale": estimate.life.scale}
    fit.intervals = dict(zip(_KEYS, likelihood.intervals(estimate), strict=True))
    failures = int(lives.count[lives.failed].sum())
    fit.evidence = {
        "lives": int(lives.count.sum()),
        "failures": failures,
        "lives_cut_short": int(lives.count.sum()) - failures,
        "mean_life": estimate.life.mean,
    }
    fit.samplers.append(partial(_resample, estimate))
    fit.picture = Picture("Weibull plot", partial(draw_weibull_plot, lives, estimate, history.time_unit))
    warn_if_few(fit, "shape", failures)
    fit.finding = _what_the_shape_shows(estimate.life.shape, *fit.intervals["shape"])
    if fit.intervals["shape"][0] <= 1:
        fit.warnings.append(fit.finding)
    return fit


def _resample(estimate: Estimate, random: Generator, count: int) -> list[Estimates]:
    logs = random.multivariate_normal(np.log([estimate.life.shape, estimate.life.scale]), estimate.covariance, count)
    return [dict(zip(_KEYS, pair, strict=True)) for pair in np.exp(logs).tolist()]


def _what_the_shape_shows(shape: float, low: float, high: float) -> str:
    spelt = f"the shape is {shape:.3g} ({low:.3g} to {high:.3g})"
    if high < 1:
        return (
            f"Planned replacement cannot pay: {spelt}, so a new unit is more likely to fail than an old one. "
            "Run to failure, and look into the parts and how they are installed."
        )
    if shape <= 1:
        return f"Planned replacement cannot pay: {spelt}, so failures come at random, whatever the age. Run to failure."
    if low <= 1:
        return f"Planned replacement may not pay: {spelt}, and at 1 or less it cannot pay. More failures would tell."
    return f"Units wear out: {spelt}. Planned replacement pays if a failure costs enough more than it."


class AgeFitter(Fitter):
    needs = NEEDS

    def fit(self, history: History, options: Options) -> Fit:
        return fit_age(history, options)

    def finding(self, fit: Fit) -> Finding:
        lowest_shape, _ = fit.intervals["shape"]
        return Finding(fit.finding, is_promising=lowest_shape > 1)

    def key_for(self, key: str, estimate: Any, old: Any, scale: float) -> Any:
        return short(estimate * scale if key == "scale" else estimate)

    def changes_to(self, model: Mapping[str, Any], fit: Fit) -> dict[str, Any]:
        return super().changes_to(model, fit) | {"mean_life": None}


FITTER = AgeFitter()
