"""How a history's readings become levels of wear, and which level means failed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from policytables.errors import InputError
from policytables.fitting.history import History, LeftOut
from policytables.fitting.lives import lives_in
from policytables.fitting.options import Options

Array = NDArray[np.float64]

MAX_LEVELS = 200
_USUAL_LEVELS = 8
_SAFE = 0.005  # So few units should fail before their readings reach the edge from which to replace.


@dataclass(frozen=True)
class Levels:
    edges: tuple[float, ...]
    """Empty where the values are levels already."""
    failed: int
    by_events: bool
    """Only a row that says so is a failure. The worst reading is still a working level."""

    def of(self, values: Array) -> Array:
        levels = values
        if self.edges:
            sign = -1 if self.edges[0] > self.edges[-1] else 1
            bands = np.searchsorted(np.multiply(sign, self.edges), sign * values, side="right")
            levels = np.where(np.isnan(values), np.nan, bands)
        return np.minimum(levels, self.failed - self.by_events)

    def applied_to(self, history: History) -> History:
        return replace(history, table=history.table | {"value": self.of(history.table["value"])})

    def keys(self) -> dict[str, Any]:
        """As a model file has them."""
        return {"bands": list(self.edges) or None, "failures": "events" if self.by_events else None}


def choose_levels(history: History, options: Options, warnings: list[str]) -> Levels:
    by_events = options.failures == "events"
    if by_events and options.failed_at:
        raise InputError("--failed-at and --failures events cannot go together; keep one")
    if options.auto_bands:
        levels = _automatic(history, options, warnings)
    elif edges := tuple(options.bands or (() if _are_levels(history, options) else options.model_bands)):
        sign = -1 if edges[0] > edges[-1] else 1
        if not all(sign * low < sign * high for low, high in pairwise(edges)):
            raise InputError("--bands must all rise, or all fall")
        levels = Levels(edges, _failed_level(options) or len(edges) + by_events, by_events)
    else:
        levels = Levels((), _failed_value(history, options, warnings), by_events)
    if levels.failed > MAX_LEVELS:
        raise InputError(f"has {levels.failed} levels; the limit is {MAX_LEVELS}")
    return levels


def _are_levels(history: History, options: Options) -> bool:
    """The agent's own journal has levels, though its model was fitted to readings."""
    values = history.table["value"][~np.isnan(history.table["value"])]
    return bool(np.all((values % 1 == 0) & (values >= 0) & (values <= len(options.model_bands) + 1)))


def _failed_level(options: Options) -> int | None:
    if options.failed_at is not None and (options.failed_at < 1 or options.failed_at % 1):
        raise InputError(f"--failed-at: found {options.failed_at:g}; expected a level of 1 or more")
    return None if options.failed_at is None else int(options.failed_at)


def _failed_value(history: History, options: Options, warnings: list[str]) -> int:
    values, lines = history.table["value"], history.table["line"]
    if (odd := ~np.isnan(values) & ((values % 1 != 0) | (values < 0) | (values > MAX_LEVELS))).any():
        found = f"row {lines[odd].min()}: {values[odd][lines[odd].argmin()]:g} is not a level, 0 to {MAX_LEVELS}"
        raise InputError(f"{found}; cut readings into levels with --bands auto, or name a placeholder with --missing")
    if given := _failed_level(options) or options.model_levels:
        return given
    failures = history.table["event"] == history.events.index("failure")
    top, working = np.nanmax(values, initial=0), np.nanmax(values[~failures], initial=0)
    # A failure with no value of its own lies one level past all that were read.
    if options.failures == "events" or (failures.any() and not (values[failures] == top).any()):
        return int(working + 1)
    if not failures.any():
        warnings.append(f"No row says failure, so level {max(1, top):.0f} is taken for it; --failed-at says otherwise.")
    return max(1, int(top))


def _automatic(history: History, options: Options, warnings: list[str]) -> Levels:
    """Edges that crowd towards failure. One lies just short of where units are last seen working."""
    lives = lives_in(replace(history, left_out=LeftOut()))
    failed = [life for life in lives if life.failed]
    new = float(np.median([life.readings[0, 0] for life in lives]))
    by_events = bool(failed) and options.failed_at is None
    if by_events:
        limit = float(np.median([life.readings[-1, 0] for life in failed]))
    elif options.failed_at is not None:
        limit = options.failed_at
    else:
        limit = float(np.median([life.readings[-1, 0] for life in lives]))
        warnings.append(f"No row says failure, so a reading of {limit:g} is taken for it; --failed-at says otherwise.")
    if limit == new:
        raise InputError("--bands auto: units read the same when they fail as when they are new")
    progress = [(life.readings[:, 0] - new) / (limit - new) for life in (failed if by_events else lives)]
    peaks = [each.max() for each in progress] if by_events else _last_seen_working(progress)
    count = (options.model_levels or _USUAL_LEVELS) - by_events
    if count < 2:
        raise InputError("--bands auto needs a model with more levels; give one replacement_cost, and no income")
    safe = _safe_share(peaks)
    shares = [*(safe * (1 - (1 - place / (count - 1)) ** 1.5) for place in range(1, count)), max(np.median(peaks), 1)]
    edges = _rounded([new + share * (limit - new) for share in shares])
    return Levels(edges if by_events else (*edges[:-1], limit), count + by_events, by_events)


def _last_seen_working(progress: Sequence[Array]) -> list[float]:
    peaks = [float(each[: np.argmax(each >= 1)].max()) for each in progress if each[0] < 1 <= each.max()]
    return peaks or [1.0]


def _safe_share(peaks: Sequence[float]) -> float:
    """Of the way from new to failed: where nearly every unit is seen at least once before it fails."""
    middle, count = float(np.median(peaks)), len(peaks)
    spread = math.sqrt(2 * sum(min(peak - middle, 0) ** 2 for peak in peaks) / max(count - 1, 1))
    safe = middle + stdtrit(max(count - 1, 1), _SAFE) * spread * math.sqrt(1 + 1 / count)
    # Where some failures come with no warning at all, no edge is safe, and the bands should still serve the rest.
    return float(np.clip(safe, np.clip(np.quantile(peaks, 0.1) / 2, 0.1, 0.5), 0.97))


def _rounded(edges: Sequence[float]) -> tuple[float, ...]:
    """To as few digits as keep each edge near its place."""
    narrowest = min(abs(high - low) for low, high in pairwise(edges))
    return tuple(round(float(edge), 1 - math.floor(math.log10(narrowest))) for edge in edges)
