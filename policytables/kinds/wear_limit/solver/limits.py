"""The long-run income of a unit that is replaced from a limit of wear, and the paper's search for the best limit."""

from collections.abc import Callable

import numpy as np

from policytables.arrays import Array, rises


def income_by_limit(wear: Array, income: Array, order_costs: Array, order_periods: Array) -> list[float]:
    """The income for a period under each limit from 1 to k, for any wear matrix.

    Raising the limit by one hides one more level inside a unit's life. So the levels are eliminated in turn, as in
    the method of Grassmann, Taksar and Heyman, which never subtracts chances. After each, the row of the new unit says
    at which level its life ends, and what it earns until then.
    """
    levels = len(wear)
    # After the chance of each next level come the income and the periods until then. A unit may also get stuck
    # below the limit for good, so the last two columns are the chance of that, and that times its income rate.
    earned, periods, stuck, stuck_income = range(levels + 1, levels + 5)
    rows = np.zeros((levels + 1, levels + 5))
    rows[:levels, : levels + 1] = wear
    rows[:levels, earned] = income
    rows[:levels, periods] = 1.0
    new_unit = rows[levels]
    new_unit[0] = 1.0

    rates = []
    for level in range(levels):
        row = rows[level]
        leaves = row[level + 1 : levels + 1].sum() + row[stuck]
        if leaves > 0:
            outcome = row / leaves
        else:
            outcome = np.zeros_like(row)
            outcome[stuck] = 1.0
            outcome[stuck_income] = row[earned] / row[periods]
        entering = level + 1 + np.flatnonzero(rows[level + 1 :, level])
        rows[entering, level + 1 :] += np.outer(rows[entering, level], outcome[level + 1 :])

        if new_unit[stuck] > 0:  # Sooner or later one unit gets stuck, and stays for ever.
            rates.append(float(new_unit[stuck_income] / new_unit[stuck]))
        else:
            ends = new_unit[level + 1 : levels + 1]
            life_income = new_unit[earned] - ends @ order_costs[level + 1 :]
            life_periods = new_unit[periods] + ends @ order_periods[level + 1 :]
            rates.append(float(life_income / life_periods))
    return rates


def limit_income(wear: Array, income: Array, cost: float, limit: int) -> float:
    """Theorem 1: C_n = (-R + sum_{j<n} m(j) P_j) / sum_{j<n} P_j, with P_j the periods spent at level j."""
    leaves = 1 - wear.diagonal()[:limit]
    wears_on = wear.diagonal(1)[:limit] / leaves
    reached = np.cumprod(np.append(1.0, wears_on[:-1]))
    periods = reached / leaves
    return float((income[:limit] @ periods - cost) / periods.sum())


def search_limit(wear: Array, income: Array, cost: float, income_at: Callable[[int], float]) -> int:
    """k*, by the bisection of section 3 within the bounds of section 4. Asks for at most log2 k values of C_n."""
    low, high = _bounds(wear, income, cost)
    high += 1  # From here on, low < max(k*, 1) < high.
    while high - low > 2:
        middle = (low + high + 1) // 2
        rate = income_at(middle)
        if rate >= income[middle - 1]:
            high = middle
        elif middle < len(income) and rate < income[middle]:
            low = middle
        else:
            return middle
    never_stays_new = wear[0, 0] == 0
    return 0 if low == 0 and never_stays_new else low + 1


def _bounds(wear: Array, income: Array, cost: float) -> tuple[int, int]:
    """Theorem 4's upper bound on the best limit, and Theorem 5's bounds where failure gets likelier with wear."""
    failed = len(income)
    worn = range(1, failed)
    high = min((n for n in worn if income[n] <= income[0] - cost), default=failed)
    if not rises(wear[:, failed]):
        return 0, high
    low = max((n for n in worn if income[n] > income[0] - cost * wear[0, failed]), default=0)
    too_worn = [n for n in worn if income[n] <= income[n - 1] - cost * (1 - wear[n - 1, n - 1])]
    return low, min([high, *too_worn])
