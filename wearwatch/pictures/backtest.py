"""The picture of a backtest: each unit's path, the threshold, the orders and the failures."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from policytables.backtest.ledger import Outcome
from policytables.backtest.summary import Summary
from policytables.backtest.trial import TABLE, Play
from policytables.units import spell_unit
from wearwatch.pictures.saving import save

Point = tuple[float, float]

_MOST_PATHS = 150
_MOST_POINTS = 1000
_BLUE = "#0072b2"
_GREY = "#c3cad2"
_ORANGE = "#d55e00"
_BLACK = "#332f35"


@dataclass
class _Marks:
    """Where the orders and the failures are in the picture."""

    orders: list[Point] = field(default_factory=list)
    prevented: list[Point] = field(default_factory=list)
    missed: list[Point] = field(default_factory=list)

    def add_ending(self, play: Play, end: Point) -> None:
        if play.results[TABLE].outcome is Outcome.MISSED:
            self.missed.append(end)
        elif play.life.failed:
            self.prevented.append(end)


def plot_replay(plays: Sequence[Play], summary: Summary, time_unit: str | None, title: str, path: Path) -> None:
    figure = Figure(figsize=(9, 7), layout="constrained")
    paths, costs = figure.subplots(2, height_ratios=[3, 1])
    shown = plays[:: 1 + (len(plays) - 1) // _MOST_PATHS]
    if plays[0].table.conduct.life:
        _draw_lives(paths, shown)
    else:
        _draw_paths(paths, shown)
    some = f" ({len(shown)} of {len(plays):,} lives)" if len(shown) < len(plays) else ""
    paths.set_title(title + some, loc="left", weight="bold")
    paths.set_xlabel(f"age, in {spell_unit(time_unit)}" if time_unit else "age, in the history's unit of time")
    _draw_costs(costs, summary)
    costs.set_xlabel(f"cost per {time_unit or 'unit of time'}, with its 95% interval")
    for axes in (paths, costs):
        axes.spines[["top", "right"]].set_visible(False)
    save(figure, path)


def _draw_paths(axes: Axes, plays: Sequence[Play]) -> None:
    """Draw each life's level against its age: blue until the order, and grey after it."""
    marks = _Marks()
    for play in plays:
        life = play.life
        levels = play.replay.levels
        row = play.replay.order_row
        ages = life.times - life.start
        stride = 1 + len(ages) // _MOST_POINTS
        axes.plot(ages[: row + 1][::-stride], levels[: row + 1][::-stride], color=_BLUE, linewidth=0.7, alpha=0.45)
        axes.plot(ages[row:][::-stride], levels[row:][::-stride], color=_GREY, linewidth=0.7, zorder=1)
        if row < len(ages):
            marks.orders.append((ages[row], levels[row]))
        marks.add_ending(play, (life.length, np.nan_to_num(levels[-1])))
    thresholds = {play.table.policy.thresholds[0] or 0 for play in plays}
    for number, threshold in enumerate(sorted(thresholds)):
        label = "threshold" if len(thresholds) == 1 else "threshold of each half"
        axes.axhline(threshold, color=_BLACK, linestyle="--", linewidth=1, label=None if number else label)
    _draw_marks(axes, marks, plays[0].table.policy.along)


def _draw_lives(axes: Axes, plays: Sequence[Play]) -> None:
    """A table that goes by age alone has no path to show, so each life is a line, and the longest is on top."""
    marks = _Marks()
    for place, play in enumerate(sorted(plays, key=lambda play: play.life.readings[-1, 0]), 1):
        ages = play.life.readings[:, 0]
        row = play.replay.order_row
        axes.plot(ages[: row + 1], np.full_like(ages[: row + 1], place), color=_BLUE, linewidth=0.9, alpha=0.6)
        axes.plot(ages[row:], np.full_like(ages[row:], place), color=_GREY, linewidth=0.9, zorder=1)
        if row < len(ages):
            marks.orders.append((ages[row], place))
        marks.add_ending(play, (ages[-1], place))
    axes.set_xlim(left=0)
    _draw_marks(axes, marks, "lives, in order of length")


def _draw_marks(axes: Axes, marks: _Marks, label: str) -> None:
    for points, marker, colour, size, name in (
        (marks.orders, "o", _BLUE, 14, "order"),
        (marks.prevented, "x", "#7d8792", 18, "failure, prevented"),
        (marks.missed, "X", _ORANGE, 60, "failure, missed"),
    ):
        if points:
            x, y = np.transpose(points)
            axes.scatter(x, y, size, colour, marker=marker, linewidths=1, zorder=3, label=f"{name} ({len(points)})")
    axes.set_ylabel(label)
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=4, frameon=False)


def _draw_costs(axes: Axes, summary: Summary) -> None:
    standings = list(summary.rules.values())[::-1]
    colours = [_BLUE if standing.rule == TABLE else _GREY for standing in standings]
    axes.barh([standing.rule for standing in standings], [standing.cost_rate for standing in standings], color=colours)
    for place, standing in enumerate(standings):
        axes.plot(standing.cost_interval, [place, place], color=_BLACK, linewidth=1)
        end = (max(*standing.cost_interval, 0.0), place)
        axes.annotate(f"{standing.cost_rate:.4g}", end, (4, 0), textcoords="offset points", va="center")
    axes.margins(x=0.12)
