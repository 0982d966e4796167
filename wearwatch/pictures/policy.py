"""The picture of a policy: a bar for each row of the table, coloured by what to do."""

import math
import textwrap
from itertools import cycle
from pathlib import Path
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from policytables.policy import Decision, Policy
from policytables.table import Table
from policytables.words import stretches
from wearwatch.pictures.saving import save

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
_COLOURS = {"continue": "#e4e9ee", "replace": "#d55e00", "wait": "#332f35"}
_REPAIR_COLOURS = ("#56b4e9", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#f0e442")
_MOST_LABELLED_ROWS = 24
_MOST_RULED_COLUMNS = 30
_LONGEST_LINEAR_AXIS = 5000


class _Extent(NamedTuple):
    """How far the picture reaches along the table's main variable."""

    last_threshold: float
    last_value: float
    margin: float
    """Each whole number has a cell of its own, which reaches this far to either side of it."""


class _Bar(NamedTuple):
    row: int
    width: float
    left: float


def plot_policy(table: Table, name: str, path: Path) -> None:
    policy = table.policy
    extent = _extent_of(table)
    figure = Figure(figsize=(8.5, min(6.0, 2.0 + 0.32 * len(policy.rows))), layout="constrained")
    axes = figure.add_subplot()
    legend = _draw_bars(axes, policy, extent)
    _draw_axes(axes, policy, extent)
    axes.set_title(f"{name}: what to do in each state ({table.kind})", loc="left", weight="bold")
    figure.legend(handles=legend, loc="outside lower center", ncols=4, frameon=False)
    save(figure, path)


def _extent_of(table: Table) -> _Extent:
    policy = table.policy
    last_threshold = max(start for runs in policy.rows for start, _ in runs)
    if life := table.conduct.life:
        return _Extent(last_threshold, 1.5 * (last_threshold or life.mean), margin=0.0)
    last_value = policy.variable(policy.along).high
    if last_value is None:
        last_value = max(math.ceil(last_threshold * 1.25), 8)
    return _Extent(last_threshold, last_value, margin=0.5)


def _draw_bars(axes: Axes, policy: Policy, extent: _Extent) -> list[Patch]:
    """Draw each stretch of each row in its decision's colour. Returns the entries for the legend."""
    has_few_rows = len(policy.rows) <= _MOST_LABELLED_ROWS
    has_no_end = policy.variable(policy.along).high is None
    bars: dict[Decision, list[_Bar]] = {}
    for row, runs in enumerate(policy.rows):
        for low, high, decision in stretches(policy, runs):
            left = low - extent.margin
            width = (extent.last_value if high is None else high) - low + 2 * extent.margin
            bars.setdefault(decision, []).append(_Bar(row, width, left))
            if has_no_end and has_few_rows and low:
                axes.text(left, row, f" from {low:,}", color="white", va="center", weight="bold")
    repair_colours = cycle(_REPAIR_COLOURS)
    colours = {decision: _COLOURS.get(decision.action) or next(repair_colours) for decision in policy.decisions}
    height = 0.9 if has_few_rows else 1.0
    for decision, own_bars in bars.items():
        rows, widths, lefts = zip(*own_bars, strict=True)
        axes.barh(rows, widths, height, lefts, color=colours[decision], linewidth=0, antialiased=False)
    return [Patch(color=colours[decision], label=str(decision)) for decision in bars]


def _draw_axes(axes: Axes, policy: Policy, extent: _Extent) -> None:
    along = policy.variable(policy.along)
    top = len(policy.rows) - 0.5
    if along.whole and along.high is None and extent.last_threshold > _LONGEST_LINEAR_AXIS:
        axes.set_xscale("symlog", linthresh=10)
    else:
        axes.xaxis.set_major_locator(MaxNLocator(12, integer=along.whole, steps=[1, 2, 5, 10]))
    if along.whole and extent.last_value <= _MOST_RULED_COLUMNS:
        between_cells = [value + 0.5 for value in range(int(extent.last_value))]
        axes.vlines(between_cells, -0.5, top, color="white", linewidth=0.8, alpha=0.5)
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    axes.yaxis.set_major_locator(MaxNLocator(14, integer=True, steps=[1, 2, 5, 10]))
    axes.set_xlim(-extent.margin, extent.last_value + extent.margin)
    axes.set_ylim(-0.5, top)
    axes.set_xlabel(f"{along.name} ({along.meaning})")
    axes.set_ylabel(", ".join(f"{each.name}\n({textwrap.fill(each.meaning, 22)})" for each in policy.across))
    axes.yaxis.set_visible(bool(policy.across))
    axes.spines[:].set_visible(False)
