"""Pictures of a policy and of a sweep."""

import io
import math
import textwrap
from collections.abc import Callable, Sequence
from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from policytables.errors import InputError
from policytables.files import write_atomically
from policytables.policy import Decision
from policytables.table import Table
from policytables.words import stretches

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
_COLOURS = {"continue": "#e4e9ee", "replace": "#d55e00", "wait": "#332f35"}
_REPAIRS = ("#56b4e9", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#f0e442")
_LABELLED_ROWS = 24
_MOST_LINES = 10

matplotlib.rcParams.update({"text.parse_math": False, "svg.hashsalt": "wearwatch", "font.size": 10})


def check_picture_name(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".svg"):
        raise InputError(f"{path}: expected a picture's name, ending in .png or .svg")


def save(figure: Figure, path: Path) -> None:
    check_picture_name(path)
    picture = io.BytesIO()
    figure.savefig(picture, format=path.suffix[1:].lower(), dpi=130, metadata={"Date": None})
    write_atomically(path, picture.getvalue())


def plot_policy(table: Table, name: str, path: Path) -> None:
    policy, count = table.policy, len(table.policy.rows)
    along, farthest = policy.variable(policy.along), max(runs[-1][0] for runs in policy.rows)
    last: float = along.high if along.high is not None else max(math.ceil(farthest * 1.25), 8)
    half = 0.5  # Each whole number has a cell of its own, which reaches this far to either side.
    if life := table.conduct.life:
        last, half = 1.5 * (farthest or life.mean), 0.0
    figure = Figure(figsize=(8.5, min(6.0, 2.0 + 0.32 * count)), layout="constrained")
    axes, repairs = figure.add_subplot(), iter(_REPAIRS * len(policy.decisions))
    colours = {d: _COLOURS.get(d.action) or next(repairs) for d in policy.decisions}
    bars: dict[Decision, list[tuple[int, float, float]]] = {}
    for row, runs in enumerate(policy.rows):
        for low, high, decision in stretches(policy, runs):
            bars.setdefault(decision, []).append((row, (last if high is None else high) - low + 2 * half, low - half))
            if along.high is None and low and count <= _LABELLED_ROWS:
                axes.text(low - half, row, f" from {low:,}", color="white", va="center", weight="bold")
    for decision, parts in bars.items():
        rows, widths, lefts = zip(*parts, strict=True)
        height = 0.9 if count <= _LABELLED_ROWS else 1.0
        axes.barh(rows, widths, height, lefts, color=colours[decision], linewidth=0, antialiased=False)
    if along.whole and along.high is None and farthest > 5000:
        axes.set_xscale("symlog", linthresh=10)
    else:
        axes.xaxis.set_major_locator(MaxNLocator(12, integer=along.whole, steps=[1, 2, 5, 10]))
    if along.whole and last <= 30:
        axes.vlines(
            [value + 0.5 for value in range(int(last))], -0.5, count - 0.5, color="white", linewidth=0.8, alpha=0.5
        )
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    axes.yaxis.set_major_locator(MaxNLocator(14, integer=True, steps=[1, 2, 5, 10]))
    axes.set(xlim=(-half, last + half), ylim=(-0.5, count - 0.5), xlabel=f"{along.name} ({along.meaning})")
    axes.set_ylabel(
        ", ".join(f"{variable.name}\n({textwrap.fill(variable.meaning, 22)})" for variable in policy.across)
    )
    axes.yaxis.set_visible(bool(policy.across))
    axes.set_title(f"{name}: what to do in each state ({table.kind})", loc="left", weight="bold")
    axes.spines[:].set_visible(False)
    handles = [Patch(color=colours[decision], label=str(decision)) for decision in bars]
    figure.legend(handles=handles, loc="outside lower center", ncols=4, frameon=False)
    save(figure, path)


def plot_fit(draw: Callable[[Axes], None], title: str, path: Path) -> None:
    figure = Figure(figsize=(8.5, 6), layout="constrained")
    axes = figure.add_subplot()
    draw(axes)
    axes.set_title(title, loc="left", weight="bold")
    axes.spines[["top", "right"]].set_visible(False)
    save(figure, path)


def plot_sweep(
    key: str,
    values: Sequence[float],
    lines: dict[str, list[float | None]],
    costs: Sequence[float],
    label: str,
    path: Path,
) -> None:
    figure = Figure(figsize=(8.5, 6), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True)
    # With many thresholds, show an even choice of those that move.
    moving = [name for name, line in lines.items() if len(set(line)) > 1] if len(lines) > _MOST_LINES else list(lines)
    for name in moving[:: math.ceil(len(moving) / _MOST_LINES) or 1]:
        top.plot(values, [math.nan if y is None else y for y in lines[name]], "o-", markersize=3, label=name)
    top.set_title(f"As {key} changes", loc="left", weight="bold")
    top.set_ylabel("threshold (a gap means never)")
    are_whole = not any(isinstance(threshold, float) for line in lines.values() for threshold in line)
    top.yaxis.set_major_locator(MaxNLocator(integer=are_whole, min_n_ticks=1))
    if moving:
        top.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    bottom.plot(values, costs, "o-", markersize=3, color=_COLOURS["wait"])
    bottom.set(xlabel=key, ylabel=label)
    bottom.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    for axes in (top, bottom):
        axes.grid(alpha=0.3)
        axes.spines[["top", "right"]].set_visible(False)
    save(figure, path)
