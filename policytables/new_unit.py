"""How soon a new unit can plausibly be worn, by a table's own model. Plain Python, since the agent asks."""

from policytables.table import Table

_PLAUSIBLE = 0.05
_MOST_PERIODS = 1000
_MOST_STEPS = 2_000_000  # A model of hundreds of levels must not hold up the agent.


def periods_before_wear(table: Table, level: int) -> int:
    """The most periods within which fewer than one new unit in twenty reaches `level`. It is at least 1."""
    moves = [
        [(later, chance) for later, chance in enumerate(row[:level]) if chance]
        for row in table.model.get("wear", [])[:level]
    ]
    if not moves:
        return 1
    most_periods = min(_MOST_PERIODS, _MOST_STEPS // (1 + sum(map(len, moves))))
    shares = [1.0] + [0.0] * (level - 1)  # The share of units at each level below the one asked for.
    for period in range(most_periods):
        later_shares = [0.0] * level
        for share, row in zip(shares, moves, strict=True):
            for later, chance in row:
                later_shares[later] += share * chance
        shares = later_shares
        if 1 - sum(shares) >= _PLAUSIBLE:
            return max(period, 1)
    return most_periods
