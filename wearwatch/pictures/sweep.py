"""The picture of a sweep: the thresholds above, and the cost below."""

import math
from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from wearwatch.analysis.sweep import Point
from wearwatch.pictures.saving import save

_MOST_LINES = 10
_BLACK = "#332f35"


def plot_sweep(key: str, points: Sequence[Point], names: Sequence[str], objective: str, path: Path) -> None:
    """Draw the thresholds of these names, and the cost, against the key's values."""
    figure = Figure(figsize=(8.5, 6), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True)
    values = [point.value for point in points]
    _draw_thresholds(top, values, {name: [point.thresholds.get(name) for point in points] for name in names})
    top.set_title(f"As {key} changes", loc="left", weight="bold")
    bottom.plot(values, [point.cost for point in points], "o-", markersize=3, color=_BLACK)
    bottom.set(xlabel=key, ylabel=objective)
    bottom.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    for axes in (top, bottom):
        axes.grid(alpha=0.3)
        axes.spines[["top", "right"]].set_visible(False)
    save(figure, path)


def _draw_thresholds(axes: Axes, values: Sequence[float], lines: dict[str, list[float | None]]) -> None:
    shown = list(lines)
    if len(shown) > _MOST_LINES:
        # With many thresholds, show an even choice of those that move.
        moving = [name for name, line in lines.items() if len(set(line)) > 1]
        shown = moving[:: math.ceil(len(moving) / _MOST_LINES) or 1]
    for name in shown:
        heights = [math.nan if threshold is None else threshold for threshold in lines[name]]
        axes.plot(values, heights, "o-", markersize=3, label=name)
    axes.set_ylabel("threshold (a gap means never)")
    are_whole = not any(isinstance(threshold, float) for line in lines.values() for threshold in line)
    axes.yaxis.set_major_locator(MaxNLocator(integer=are_whole, min_n_ticks=1))
    if shown:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
