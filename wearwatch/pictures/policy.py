"""The picture of a policy: a bar for each row of the table, coloured by what to do.

Where the model can say what waiting costs in each state, that stands beside it.
"""

import math
import textwrap
from itertools import cycle
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, TwoSlopeNorm
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from policytables.arrays import Array
from policytables.compiler import parse_model
from policytables.errors import InputError
from policytables.policy import Decision, Policy
from policytables.table import Table
from policytables.words import stretches
from wearwatch.output import warn
from wearwatch.pictures.saving import save

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
_COLOURS = {"continue": "#e4e9ee", "replace": "#d55e00", "wait": "#332f35"}
_REPAIR_COLOURS = ("#56b4e9", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#f0e442")
# The colour leaps at 0, so that the smallest loss and the smallest saving can still be told apart.
_SAVES_TO_LOSES = LinearSegmentedColormap.from_list(
    "waiting", [(0.0, "#3c9fd9"), (0.5, "#e6f3fb"), (0.5, "#fde9d9"), (1.0, "#e8833a")]
).with_extremes(bad="#c3cad2")
_MOST_NUMBERED_CELLS = 14  # Along either side.
_MOST_CELLS_IN_A_ROW = 2000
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
    waiting = _waiting_costs(table, extent)
    height = min(6.0, 2.0 + 0.32 * len(policy.rows))
    figure = Figure(figsize=(8.5, height) if waiting is None else (14.5, max(height, 4.0)), layout="constrained")
    halves = figure.subfigures(1, 1 if waiting is None else 2, squeeze=False)[0]
    axes = halves[0].add_subplot()
    legend = _draw_bars(axes, policy, extent)
    _draw_axes(axes, policy, extent)
    _show_readings(axes, table)
    axes.set_title(f"{name}: what to do in each state ({table.kind})", loc="left", weight="bold")
    halves[0].legend(handles=legend, loc="outside lower center", ncols=4, frameon=False)
    if waiting is not None:
        _draw_waiting(halves[1], waiting, policy, extent)
    save(figure, path)


def _waiting_costs(table: Table, extent: _Extent) -> Array | None:
    try:
        costs = parse_model(table.model).waiting_costs(table.policy, int(extent.last_value) + 1)
    except InputError as error:
        warn(f"the picture leaves out what waiting costs, since the model {error}")
        return None
    return None if costs is None else np.array(costs)


def _draw_waiting(figure: SubFigure, costs: Array, policy: Policy, extent: _Extent) -> None:
    """Colour each state by what continuing costs over the best work: orange where it loses, blue where it saves."""
    axes = figure.add_subplot()
    known = costs[np.isfinite(costs)]
    # Each side has a scale of its own, since a queue can make one a thousand times the other.
    slight = 1e-6 * np.abs(known).max(initial=0.0) or 1.0
    lowest = known.min(initial=-slight)
    highest = known.max(initial=slight)
    scale = TwoSlopeNorm(0.0, lowest, highest)
    # A picture has no room for a cell for each of very many values.
    values = np.unique(np.geomspace(1, costs.shape[1], _MOST_CELLS_IN_A_ROW).round().astype(int)) - 1
    edges = np.append(values, costs.shape[1]) - 0.5
    rows = np.arange(len(costs) + 1) - 0.5
    cells = axes.pcolormesh(edges, rows, costs[:, values], cmap=_SAVES_TO_LOSES, norm=scale, rasterized=True)
    if max(costs.shape) <= _MOST_NUMBERED_CELLS:
        for (row, value), cost in np.ndenumerate(costs):
            if np.isfinite(cost):
                axes.text(value, row, _spell_cost(cost), ha="center", va="center", size=8)
    _draw_axes(axes, policy, extent)
    axes.set_title("What waiting costs, over the best work now", loc="left", weight="bold")
    ticks = [tick for tick in (lowest, lowest / 2, 0.0, highest / 2, highest) if not 0 < abs(tick) <= slight]
    bar = figure.colorbar(cells, ax=axes, location="bottom", aspect=50, ticks=ticks)
    bar.set_ticklabels([_spell_cost(tick) for tick in ticks])
    bar.set_label("below 0, waiting saves money; a grey state has no such choice")


def _spell_cost(cost: float) -> str:
    if abs(cost) < 1:
        return f"{cost:.2g}"
    return f"{cost:,.0f}" if 100 <= abs(cost) < 1e6 else f"{cost:.3g}"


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


def _show_readings(axes: Axes, table: Table) -> None:
    """Where the model knows the bands of its sensor, mark the reading at which each level begins."""
    bands = table.model.get("bands") or []
    failed = table.conduct.failures.at or 0
    # Where only an event means failure, no reading begins the last level.
    if not bands or len(bands) != failed - table.conduct.failure_is_reported:
        return
    every = math.ceil(len(bands) / _MOST_NUMBERED_CELLS)
    edges = range(0, len(bands), every)
    readings = axes.secondary_xaxis("top")
    readings.set_xticks([edge + 0.5 for edge in edges], [f"{bands[edge]:.4g}" for edge in edges])
    readings.set_xlabel("the sensor's reading")
    readings.spines[:].set_visible(False)
