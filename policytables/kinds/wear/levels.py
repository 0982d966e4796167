"""How a history's readings become levels of wear, and which level means failed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import stdtrit

from policytables.arrays import Array
from policytables.errors import InputError
from policytables.history import History, LeftOut
from policytables.history.lives import lives_in
from policytables.history.options import Options
from policytables.kinds.wear.keys import levels_priced_in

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
        """The level of each reading."""
        levels = values
        if self.edges:
            sign = _direction(self.edges)
            bands = np.searchsorted(np.multiply(sign, self.edges), sign * values, side="right")
            levels = np.where(np.isnan(values), np.nan, bands)
        worst = self.failed - 1 if self.by_events else self.failed
        return np.minimum(levels, worst)

    def applied_to(self, history: History) -> History:
        return replace(history, table=history.table | {"value": self.of(history.table["value"])})

    def keys(self) -> dict[str, Any]:
        """The keys that say the same in a model file."""
        return {"bands": list(self.edges) or None, "failures": "events" if self.by_events else None}


def _direction(edges: Sequence[float]) -> int:
    """1 where readings rise with wear, and -1 where they fall."""
    return -1 if edges[0] > edges[-1] else 1


def choose_levels(history: History, options: Options, warnings: list[str], of_table: int | None = None) -> Levels:
    """`of_table` is the number of working levels of the table that is to be replayed, if there is one."""
    wanted = of_table or levels_priced_in(options.model)
    by_events = options.failures == "events"
    if by_events and options.failed_at:
        raise InputError("--failed-at and --failures events cannot go together; keep one")
    if options.auto_bands:
        levels = _automatic(history, options, wanted, warnings)
    elif edges := _given_edges(history, options):
        # The band past the last edge means failed, unless only a row can say so.
        failed = len(edges) + 1 if by_events else len(edges)
        levels = Levels(edges, _failed_level(options) or failed, by_events)
    else:
        levels = Levels((), _failed_value(history, options, wanted, warnings), by_events)
    if levels.failed > MAX_LEVELS:
        raise InputError(f"has {levels.failed} levels; the limit is {MAX_LEVELS}")
    return levels


def _given_edges(history: History, options: Options) -> tuple[float, ...]:
    """The edges from --bands, or else the model's own if the values are not levels already."""
    edges = options.bands
    if not edges and not _are_levels(history, options):
        edges = _model_bands(options)
    if not all(_direction(edges) * low < _direction(edges) * high for low, high in pairwise(edges)):
        raise InputError("--bands must all rise, or all fall")
    return tuple(edges)


def _model_bands(options: Options) -> Sequence[float]:
    bands = options.model.get("bands")
    return bands if isinstance(bands, list) else ()


def _are_levels(history: History, options: Options) -> bool:
    """Whether the values are levels already, as in the agent's journal, even if the model has bands."""
    values = history.table["value"][~np.isnan(history.table["value"])]
    return bool(np.all((values % 1 == 0) & (values >= 0) & (values <= len(_model_bands(options)) + 1)))


def _failed_level(options: Options) -> int | None:
    """The level that --failed-at names, if it is given."""
    if options.failed_at is None:
        return None
    if options.failed_at < 1 or options.failed_at % 1:
        raise InputError(f"--failed-at: found {options.failed_at:g}; expected a level of 1 or more")
    return int(options.failed_at)


def _check_are_levels(history: History) -> None:
    values = history.table["value"]
    is_no_level = ~np.isnan(values) & ((values % 1 != 0) | (values < 0) | (values > MAX_LEVELS))
    if is_no_level.any():
        lines = history.table["line"][is_no_level]
        first_value = values[is_no_level][lines.argmin()]
        found = f"row {lines.min()}: {first_value:g} is not a level, 0 to {MAX_LEVELS}"
        raise InputError(f"{found}; cut readings into levels with --bands auto, or name a placeholder with --missing")


def _failed_value(history: History, options: Options, wanted: int | None, warnings: list[str]) -> int:
    """The level that means failed, in a history whose values are levels."""
    _check_are_levels(history)
    if given := _failed_level(options) or wanted:
        return given
    values = history.table["value"]
    failures = history.says("failure")
    top = np.nanmax(values, initial=0)
    top_working = np.nanmax(values[~failures], initial=0)
    # A failure with no value of its own lies one level past all that were read.
    if options.failures == "events" or (failures.any() and not (values[failures] == top).any()):
        return int(top_working + 1)
    if not failures.any():
        warnings.append(f"No row says failure, so level {max(1, top):.0f} is taken for it; --failed-at says otherwise.")
    return max(1, int(top))


def _automatic(history: History, options: Options, wanted: int | None, warnings: list[str]) -> Levels:
    """Choose edges that crowd towards failure. One lies just short of where units are last seen working."""
    lives = lives_in(replace(history, left_out=LeftOut()))
    by_events = options.failed_at is None and any(life.failed for life in lives)
    telling = [life for life in lives if life.failed] if by_events else lives
    new = float(np.median([life.readings[0, 0] for life in lives]))
    limit = options.failed_at
    if limit is None:
        limit = float(np.median([life.readings[-1, 0] for life in telling]))
    if options.failed_at is None and not by_events:
        warnings.append(f"No row says failure, so a reading of {limit:g} is taken for it; --failed-at says otherwise.")
    if limit == new:
        raise InputError("--bands auto: units read the same when they fail as when they are new")

    # Progress is the share of the way from a new unit's reading to the limit.
    progress = [(life.readings[:, 0] - new) / (limit - new) for life in telling]
    peaks = [each.max() for each in progress] if by_events else _last_seen_working(progress)
    working_levels = wanted or _USUAL_LEVELS
    edge_count = working_levels - 1 if by_events else working_levels
    edges = _rounded([new + share * (limit - new) for share in _shares_for_edges(peaks, edge_count)])
    if not by_events:
        edges = (*edges[:-1], limit)
    return Levels(edges, working_levels, by_events)


def _last_seen_working(progress: Sequence[Array]) -> list[float]:
    """For each life that reaches the limit, how far it was seen to get before that."""
    peaks = [float(each[: np.argmax(each >= 1)].max()) for each in progress if each[0] < 1 <= each.max()]
    return peaks or [1.0]


def _shares_for_edges(peaks: Sequence[float], count: int) -> list[float]:
    """The progress at each edge. All but the last lead up to the safe share, in ever smaller strides."""
    if count < 2:
        raise InputError("--bands auto needs a model with more levels; give one replacement_cost, and no income")
    safe = _safe_share(peaks)
    leading_up = [safe * (1 - (1 - place / (count - 1)) ** 1.5) for place in range(1, count)]
    return [*leading_up, max(float(np.median(peaks)), 1)]


def _safe_share(peaks: Sequence[float]) -> float:
    """The progress at which nearly every unit is seen at least once before it fails."""
    middle = float(np.median(peaks))
    degrees_of_freedom = max(len(peaks) - 1, 1)
    # Only the peaks below the middle count towards the spread, since only they are a risk.
    spread = math.sqrt(2 * sum(min(peak - middle, 0) ** 2 for peak in peaks) / degrees_of_freedom)
    safe = middle + stdtrit(degrees_of_freedom, _SAFE) * spread * math.sqrt(1 + 1 / len(peaks))
    # Where some failures come with no warning at all, no edge is safe, and the bands should still serve the rest.
    lowest = np.clip(np.quantile(peaks, 0.1) / 2, 0.1, 0.5)
    return float(np.clip(safe, lowest, 0.97))


def _rounded(edges: Sequence[float]) -> tuple[float, ...]:
    """Round the edges to as few digits as keep each near its place."""
    narrowest = min(abs(high - low) for low, high in pairwise(edges))
    digits = 1 - math.floor(math.log10(narrowest))
    return tuple(round(float(edge), digits) for edge in edges)
