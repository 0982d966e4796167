"""Fits one part, and says in plain words what its rule is worth."""

import io
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from policytables.compiler import compile_model
from policytables.errors import InputError
from policytables.fitting import into
from policytables.fitting.estimates import Fit
from policytables.fitting.statistics import FEW
from policytables.kinds.age.fit import fit_lives, guess_in
from policytables.kinds.age.lives import Lives
from policytables.kinds.age.model import SLIGHT_SAVING, Age
from policytables.table import Table
from policytables.units import spell_unit, time_scale

FEWEST_FAILURES = 5
_ANY_SCALE = 1000.0  # For a part that has not been watched at all.
_FARTHEST_DRAWN = 3.0  # A limit that is this many times the oldest age would squeeze the points together.


class Job(NamedTuple):
    name: str
    lives: Lives
    time_unit: str
    model: dict[str, Any]
    """Its keys as they stand, with the costs."""
    keeps_its_life: bool
    """The user has put in a shape and a scale."""


@dataclass
class Part:
    name: str
    lives: int
    failures: int
    changes: dict[str, Any]
    """The keys of its model that the fit changes."""
    table: Table
    is_known: bool
    """Its shape and scale rest on something: on enough failures, or on the user's word."""
    rule: str
    saving: float
    """Over running to failure, for one asset and a unit of the model's time."""
    remarks: list[str] = field(default_factory=list)
    intervals: dict[str, list[float]] = field(default_factory=dict)
    picture: bytes = b""

    @property
    def hardly_pays(self) -> bool:
        return bool(self.saving < SLIGHT_SAVING * (self.saving + self.table.result["cost_rate"]))

    @property
    def replace_at(self) -> float | None:
        limit: float | None = self.table.result["replace_at"]
        return limit


def fit_part(job: Job) -> Part:
    lives = job.lives
    failures = int(lives.count[lives.failed].sum())
    fit, why_not = _fit(job, failures)
    changes: dict[str, Any] = {}
    if not job.keeps_its_life:
        changes = _changes(job, fit, failures)
    model = Age.parse(into.filled(job.model, changes))
    table = compile_model(model)
    to_failure = model.price(model.rule([None])).cost
    is_known = fit is not None or job.keeps_its_life or model.guess is not None
    part = Part(
        name=job.name,
        lives=int(lives.count.sum()),
        failures=failures,
        changes=changes,
        table=table,
        is_known=is_known,
        rule=_rule(model, table, to_failure) if is_known else f"{why_not} It runs to failure until more is known.",
        saving=max(to_failure - table.result["cost_rate"], 0.0) if table.result["replace_at"] else 0.0,
    )
    if fit:
        scale = time_scale(job.time_unit, model.time_unit)
        part.intervals = {"shape": fit.intervals["shape"], "scale": [end * scale for end in fit.intervals["scale"]]}
        part.picture = _picture(fit, part.replace_at and part.replace_at / scale)
    part.remarks = _remarks(job, part, fit, model)
    return part


def _fit(job: Job, failures: int) -> tuple[Fit | None, str]:
    """The fit, or why there is none."""
    guess = guess_in(job.model, job.time_unit)
    if not len(job.lives.age) or (failures < FEWEST_FAILURES and not guess):
        return None, f"Too few failures: {failures} of a known age, and a fit takes {FEWEST_FAILURES}."
    try:
        fit = fit_lives(job.lives, guess, job.time_unit)
    except InputError as error:
        return None, f"Its history {error}."
    fit.time_unit = job.time_unit
    return fit, ""


def _changes(job: Job, fit: Fit | None, failures: int) -> dict[str, Any]:
    if fit is None and "guess" in job.model:
        return dict.fromkeys(("shape", "scale", "mean_life"))
    if fit is None:
        # With a shape of 1 the table orders nothing before a failure, but the agent still keeps each age.
        watched = float(job.lives.count @ (job.lives.age - job.lives.first_seen))
        fit = Fit({"shape": 1.0, "scale": watched / max(failures, 1) or _ANY_SCALE}, time_unit=job.time_unit)
    return into.fitted_keys(job.model, fit)


def _rule(model: Age, table: Table, to_failure: float) -> str:
    limit = table.result["replace_at"]
    if model.life.shape <= 1:
        return "Running to failure is best: this part does not wear out, so a new one is no safer than an old one."
    if limit is None:
        return "Running to failure is best: a failure costs too little more than planned work."
    if table.result["cost_rate"] > (1 - SLIGHT_SAVING) * to_failure:
        return (
            f"Running to failure is best, or as good: to replace at {spell_age(limit, model.time_unit)} saves under 1%."
        )
    share = 1 - table.result["cost_rate"] / to_failure
    return f"Replace at {spell_age(limit, model.time_unit)}. That costs {share:.0%} less than running to failure."


def _remarks(job: Job, part: Part, fit: Fit | None, model: Age) -> list[str]:
    remarks = []
    if job.keeps_its_life:
        fitted = f" The records give a shape of {fit.estimates['shape']:.3g}." if fit else ""
        remarks.append(f"Your own shape and scale are kept.{fitted} Delete both lines to have them fitted.")
    elif not part.is_known:
        remarks.append(
            "To start from what you know, give its model a line such as guess = { shape = 2.5, scale = 500 }."
        )
    elif part.failures < FEW:
        basis = "your guess and " if model.guess else ""
        remarks.append(f"Too few failures to be sure: this rests on {basis}only {part.failures}.")
    if fit and part.replace_at and part.intervals["shape"][0] <= 1:
        remarks.append("It may not pay: the records do not rule out that this part fails at random.")
    oldest = job.lives.age.max(initial=0.0) * time_scale(job.time_unit, model.time_unit)
    if fit and part.replace_at and part.replace_at > oldest:
        remarks.append(f"No part was seen older than {spell_age(oldest, model.time_unit)}, so the limit is a forecast.")
    return remarks


def spell_age(age: float, time_unit: str | None) -> str:
    number = f"{age:,.0f}" if age >= 100 else f"{age:.3g}"
    return f"{number} {spell_unit(time_unit)}" if time_unit else number


def _picture(fit: Fit, limit: float | None) -> bytes:
    from matplotlib.figure import Figure

    assert fit.picture is not None
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.add_subplot()
    fit.picture.draw(axes)
    youngest, oldest = axes.get_xlim()
    if limit and limit < _FARTHEST_DRAWN * oldest:
        axes.axvline(limit, color="#d55e00", linewidth=2, label="replace here")
        axes.set_xlim(min(youngest, limit / 1.1), max(oldest, limit * 1.1))
        axes.legend(loc="upper left", framealpha=0.9, edgecolor="white")
    axes.spines[["top", "right"]].set_visible(False)
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=110, metadata={"Software": None})
    return picture.getvalue()
