"""The Weibull plot. Its axes are such that failures from one Weibull distribution lie on a straight line."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from policytables.fitting.statistics import Z
from policytables.kinds.age.likelihood import Estimate
from policytables.kinds.age.lives import Lives
from policytables.units import spell_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PERCENTAGES = np.array([0.001, 0.01, 0.1, 1, 2, 5, 10, 20, 40, 63.2, 90, 99, 99.9])
_MOST_POINTS = 2000
_BLUE = "#0072b2"
_BLACK = "#332f35"


def _height(share_failed: NDArray[Any]) -> NDArray[Any]:
    height: NDArray[Any] = np.log(-np.log1p(-share_failed))
    return height


def shares_failed(lives: Lives) -> tuple[NDArray[Any], NDArray[Any]]:
    """Each age at which a unit failed, and the share that fails by then: the middle of Kaplan and Meier's step."""
    ages, places = np.unique(lives.age[lives.failed], return_inverse=True)
    failures = np.bincount(places, lives.count[lives.failed])

    def lives_below(marks: NDArray[Any]) -> NDArray[Any]:
        order = np.argsort(marks)
        return np.append(0, np.cumsum(lives.count[order]))[np.searchsorted(marks[order], ages)]

    at_risk = lives_below(lives.first_seen) - lives_below(lives.age)
    after = np.cumprod(1 - failures / at_risk)
    before = np.append(1, after)[:-1]
    return ages[before > 0], 1 - (before + after)[before > 0] / 2


def draw_weibull_plot(lives: Lives, estimate: Estimate, time_unit: str | None, axes: "Axes") -> None:
    from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

    life = estimate.life
    ages, shares = shares_failed(lives)
    stride = 1 + len(ages) // _MOST_POINTS
    failures, others = (int(lives.count[each].sum()) for each in (lives.failed, ~lives.failed))
    label = f"{failures:,} failures"
    if others:
        label += f", allowing for {others:,} lives that were cut short"
    if failures:
        axes.scatter(ages[::stride], _height(shares)[::stride], 16, _BLACK, zorder=3, label=label)

    oldest = lives.age.max()
    if not failures:  # There is only a guess to draw.
        shares = np.array([0.01, 0.9])
        ages = np.array([life.time_left(0.0, share) for share in shares])
        oldest = ages[-1]
    line = np.geomspace(ages[0] / 1.3, oldest * 1.3, 100)
    heights = life.shape * np.log(line / life.scale)
    gradient = np.array([heights, np.full_like(heights, -life.shape)])
    margin = Z * np.sqrt(np.einsum("in,ij,jn->n", gradient, estimate.covariance, gradient))
    axes.plot(line, heights, color=_BLUE, label=f"shape {life.shape:.3g}, scale {life.scale:,.5g}")
    axes.fill_between(line, heights - margin, heights + margin, color=_BLUE, alpha=0.15, lw=0, label="95% interval")

    axes.set_xscale("log")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if line[-1] < 1000 * line[0] else (1,)))
    if line[-1] < 5 * line[0]:
        axes.xaxis.set_major_locator(LogLocator(subs=np.arange(1, 10, 0.5 if line[-1] < 2 * line[0] else 1).tolist()))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set_yticks(_height(_PERCENTAGES / 100), [f"{percentage:g}%" for percentage in _PERCENTAGES])
    top = min(max(heights[-1], _height(shares)[-1]) + 0.4, 2.4)
    axes.set(xlim=(line[0], line[-1]), ylim=(_height(shares)[0] - 0.7, top), ylabel="share that has failed")
    axes.set_xlabel(f"age, in {spell_unit(time_unit)}" if time_unit else "age, in the history's unit of time")
    axes.grid(alpha=0.3, which="both")
    axes.legend(loc="upper left", frameon=False)
