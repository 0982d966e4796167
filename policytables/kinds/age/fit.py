"""Fits an age model to work orders or to life data."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from policytables.errors import InputError, quote
from policytables.fitting.estimates import Estimates, Fit, Picture
from policytables.fitting.fitter import Finding, Fitter, short
from policytables.fitting.statistics import FEW, warn_if_few
from policytables.history import History, Needs
from policytables.history.options import Options
from policytables.history.parts import mixed_parts
from policytables.kinds.age.likelihood import Estimate, Likelihood
from policytables.kinds.age.lives import Lives, lives_in
from policytables.kinds.age.model import Age
from policytables.kinds.age.plot import draw_weibull_plot
from policytables.units import time_scale, use_unit
from policytables.weibull import Weibull

NEEDS = Needs(("time",), ("start", "failure", "repaired", "replaced", "end"), plain_event="failure", life_data=True)
_KEYS = ("shape", "scale")


def fit_age(history: History, options: Options) -> Fit:
    warnings: list[str] = []
    lives = lives_in(history, options, warnings).watched()
    guess = guess_in(options.model, history.time_unit)
    if not (lives.failed.any() or (guess and len(lives.age))):
        hint = [] if guess else ["To start from a guess, give the model the key `guess`, and use --into."]
        raise InputError(
            " ".join(["has no life that ends in a failure.", *warnings, *history.left_out.sentences(), *hint])
        )
    fit = fit_lives(lives, guess, history.time_unit)
    fit.warnings[:0] = [*warnings, *_about_mixed_parts(history)]
    if history.dated or history.is_use:
        fit.kept_options["ages"] = "calendar" if history.dated else "use"
    return fit


def guess_in(model: Mapping[str, Any], time_unit: str | None) -> Weibull | None:
    """A model's guess, in a history's unit. The model may lack its other keys still."""
    if model.get("guess") is None:
        return None
    own = {key: model[key] for key in ("kind", "time_unit", "guess") if key in model}
    life = Age.parse({"kind": "age", **own, "replacement_cost": 1, "failure_cost": 1}).life
    return Weibull(life.shape, life.scale * time_scale(model.get("time_unit"), time_unit))


def _about_mixed_parts(history: History) -> list[str]:
    words = mixed_parts(history.hints)
    if not words or "part" in history.account.columns:
        return []
    return [
        f"{quote(history.hints.free_text)} speaks of {', '.join(words)}. If those are different parts, "
        "each needs a model of its own: see --part, and `wearwatch setup`."
    ]


def fit_lives(lives: Lives, guess: Weibull | None, time_unit: str | None) -> Fit:
    fit = Fit()
    likelihood = Likelihood(lives, guess)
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
    fit.picture = Picture("Weibull plot", partial(draw_weibull_plot, lives, estimate, time_unit))
    warn_if_few(fit, "shape", failures)
    if guess:
        fit.evidence["guess"] = {"shape": guess.shape, "scale": guess.scale}
    fit.finding = _what_the_shape_shows(estimate.life.shape, *fit.intervals["shape"])
    if guess and failures < FEW:
        fit.finding = f"With {failures} failures this rests mostly on your guess. {fit.finding}"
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

    def options_from_model(self, options: Options) -> Options:
        guess_in(options.model, None)  # A bad guess is the model's fault, so it is refused before any history.
        return options

    def finding(self, fit: Fit) -> Finding:
        lowest_shape, _ = fit.intervals["shape"]
        return Finding(fit.finding, is_promising=lowest_shape > 1)

    def key_for(self, key: str, estimate: Any, old: Any, scale: float) -> Any:
        return short(estimate * scale if key == "scale" else estimate)

    def changes_to(self, model: Mapping[str, Any], fit: Fit) -> dict[str, Any]:
        # A unit of use cannot be mistaken for one that the model's author had in mind, so the model can take it.
        unit = {"time_unit": fit.time_unit} if use_unit(fit.time_unit) and "time_unit" not in model else {}
        return unit | super().changes_to({**model, **unit}, fit) | {"mean_life": None} | fit.kept_options


FITTER = AgeFitter()
