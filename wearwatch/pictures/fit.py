"""The picture of a fit, beside its history."""

from collections.abc import Callable
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wearwatch.pictures.saving import save


def plot_fit(draw: Callable[[Axes], None], title: str, path: Path) -> None:
    figure = Figure(figsize=(8.5, 6), layout="constrained")
    axes = figure.add_subplot()
    draw(axes)
    axes.set_title(title, loc="left", weight="bold")
    axes.spines[["top", "right"]].set_visible(False)
    save(figure, path)
