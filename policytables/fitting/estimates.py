"""What comes out of a fit."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from numpy.random import Generator

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Estimates = dict[str, Any]


class Picture(NamedTuple):
    """The fit, drawn beside its history."""

    title: str
    draw: Callable[["Axes"], None]


@dataclass
class Fit:
    estimates: Estimates = field(default_factory=dict)
    """Keyed like the model file. A row of `wear` that the history does not show is None."""
    intervals: Estimates = field(default_factory=dict)
    """The same, with a 95% interval in place of each number."""
    warnings: list[str] = field(default_factory=list)
    evidence: dict[str, Any] = field(default_factory=dict)
    kept_options: dict[str, Any] = field(default_factory=dict)
    """The model's keys that say how this history was read, such as `bands`, so that later ones are read alike."""
    time_unit: str | None = None
    thin: bool = False
    """Some estimate rests on so few events that resampling them understates the doubt."""
    samplers: list[Callable[[Generator, int], list[Estimates]]] = field(default_factory=list, repr=False)
    finding: str = ""
    """What the estimates mean, in plain words."""
    picture: Picture | None = field(default=None, repr=False)

    def resample(self, random: Generator, count: int) -> list[Estimates]:
        """Estimates that other histories of the same plant might have given."""
        parts = [sampler(random, count) for sampler in self.samplers]
        return [{key: value for part in parts for key, value in part[n].items()} for n in range(count)]

    def cannot_show(self, keys: str, why: str) -> None:
        self.warnings.append(f"The history cannot show {keys}: {why}.")
