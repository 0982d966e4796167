"""The paths of the index as a model file keeps them: a line for each life, such as "failure 192 1: 3=40 9=112"."""

import numpy as np

from policytables.errors import InputError, quote
from policytables.kinds.health.solver import Path

_LATEST_HIGHS = 30
_EARLIER_HIGHS = 30


def spell_path(path: Path) -> str:
    """How the life ended, at what age, its weight, and each age at which the index reached a new high."""
    rises = np.flatnonzero(np.diff(path.highs, prepend=0.0) > 0)
    earlier = rises[:-_LATEST_HIGHS]
    latest = rises[-_LATEST_HIGHS:]
    if len(earlier) > _EARLIER_HIGHS:  # Only the highs near the peak must be exact, and the file must stay small.
        earlier = earlier[np.linspace(0, len(earlier) - 1, _EARLIER_HIGHS).astype(int)]
    highs = "".join(f" {path.ages[row]:.7g}={path.highs[row]:.0f}" for row in (*earlier, *latest))
    return f"{'failure' if path.failed else 'end'} {path.end:.7g} {path.weight:.4g}:{highs}"


def read_path(line: str) -> Path:
    try:
        head, _, tail = line.partition(":")
        ending, end, weight = head.split()
        ages, highs = np.array([pair.split("=") for pair in tail.split()], dtype=float).reshape(-1, 2).T
        in_order = bool(np.all(np.diff(ages) >= 0) and np.all(np.diff(highs) > 0))
        if in_order and ending in ("failure", "end") and 0 < float(end) < 1e15 and 0 < float(weight) < 1e15:
            return Path(ending == "failure", float(end), ages, highs, float(weight))
    except ValueError:
        pass
    raise InputError(f"the line {quote(line)} is damaged")
