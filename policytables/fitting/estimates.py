"""What comes out of a fit."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from numpy.random import Generator

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Estimates = dict[str, Any]


@dataclass
class Fit:
    estimates: Estimates = field(default_factory=dict)
    """Keyed like the model file. A row of `wear` that the history does not show is None."""
    intervals: Estimates = field(default_factory=dict)
    """The same, with a 95% interval in place of each number."""
    warnings: list[str] = field(default_factory=list)
    evidence: dict[str, Any] = field(default_factory=dict)
    levels: dict[str, Any] = field(default_factory=dict)
    """The model's keys `bands` and `failures`, where the fit has used them."""
    kept_options: dict[str, Any] = field(default_factory=dict)
    """A health model's keys `channels` and `period`, where the fit was given them."""
    time_unit: str | None = None
    thin: bool = False
    """Some estimate rests on so few events that resampling them understates the doubt."""
    samplers: list[Callable[[Generator, int], list[Estimates]]] = field(default_factory=list, repr=False)
    replaces: tuple[str, ...] = ()
    """The keys of a model that say in another way what the estimates do, and so must go."""
    finding: str = ""
    """What the estimates mean, in plain words."""
    draw: Callable[["Axes"], None] | None = field(default=None, repr=False)
    """Draws the fit beside the history."""

    def resample(self, random: Generator, count: int) -> list[Estimates]:
        """Estimates that other histories of the same plant might have given."""
        parts = [sampler(random, count) for sampler in self.samplers]
        return [{key: value for part in parts for key, value in part[n].items()} for n in range(count)]

    def cannot_show(self, keys: str, why: str) -> None:
        self.warnings.append(f"The history cannot show {keys}: {why}.")
