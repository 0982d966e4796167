"""What every kind's `fit.py` provides."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from policytables.errors import InputError
from policytables.fitting.estimates import Estimates, Fit
from policytables.history import History, Needs
from policytables.history.options import Options
from policytables.units import spell_unit, time_scale
from policytables.words import figure

ESTIMATE_COLUMNS = ("", "estimate", "95% interval")


class Finding(NamedTuple):
    """What `fit auto` says of one kind."""

    shows: str
    """What a fit shows, in a sentence or two."""
    is_promising: bool
    """Whether a table of this kind is likely to be worth having."""


class Listing(NamedTuple):
    """Estimates as `fit` prints them."""

    header: Sequence[str]
    rows: list[list[str]]
    remark: str = ""


class Fitter(ABC):
    """All that one kind does with histories. The defaults serve a kind whose estimates are plain numbers."""

    needs: Needs
    quiet_evidence: tuple[str, ...] = ()
    """The keys of a fit's evidence that only --json gives."""

    @abstractmethod
    def fit(self, history: History, options: Options) -> Fit: ...

    @abstractmethod
    def finding(self, fit: Fit) -> Finding:
        """For `fit auto`. It raises `InputError` if the history has too little that this kind could use."""

    def options_from_model(self, options: Options) -> Options:
        """The options, with those that `options.model` has kept from an earlier fit."""
        return options

    def options_to_try(self, history: History, options: Options) -> Options:
        """The options with which `fit auto` tries this kind."""
        return options

    def keys_for(self, model: Mapping[str, Any], estimates: Estimates, time_unit: str | None) -> dict[str, Any]:
        """The model's keys as some estimates would have them. `time_unit` is that of the estimates."""
        scale = time_scale(time_unit, model.get("time_unit"))
        return {key: self.key_for(key, estimate, model.get(key), scale) for key, estimate in estimates.items()}

    def key_for(self, key: str, estimate: Any, old: Any, scale: float) -> Any:
        """One key's new value. Times `scale`, a time is in the model's unit. Its name tells a time or a rate."""
        if key.endswith("_time"):
            return short(estimate * scale)
        return short(estimate / scale if key.endswith("_rate") else estimate)

    def changes_to(self, model: Mapping[str, Any], fit: Fit) -> dict[str, Any]:
        """For `fit --into`: all that a fit changes in a model. None removes a key."""
        changes = self.keys_for(model, fit.estimates, fit.time_unit)
        check_time_unit(model, fit)
        return changes

    def listing(self, estimates: Estimates, intervals: Estimates) -> Listing:
        return Listing(ESTIMATE_COLUMNS, [estimate_row(key, estimates[key], intervals[key]) for key in estimates])

    def example_history(self) -> str | None:
        """For `init`: a made-up history as CSV, where the kind's model cannot be written by hand."""
        return None


def check_time_unit(model: Mapping[str, Any], fit: Fit) -> None:
    """Refuse to put times of a known unit beside the model's own, whose unit is not known."""
    if fit.time_unit and "time_unit" not in model:
        unit = spell_unit(fit.time_unit)
        raise InputError(f'the estimates are in {unit}, so it needs a line such as time_unit = "hour"')


def short(value: float) -> float:
    """A number with as many digits as a model's file needs."""
    return float(f"{value:.7g}")


def estimate_row(name: str, estimate: float, interval: Sequence[float]) -> list[str]:
    return [name, figure(estimate), f"{interval[0]:.5g} to {interval[1]:.5g}"]
