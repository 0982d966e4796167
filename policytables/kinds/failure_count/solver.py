"""The best failure to replace at, in a two-state geometric process.

Sums are in Decimal: a^N overflows a float within a few thousand failures, and a ratio near 1 cancels its digits.
"""

import decimal
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal

PRECISE = decimal.Context(prec=80, Emax=decimal.MAX_EMAX, Emin=decimal.MIN_EMIN)
_FARTHEST = 2**50  # No plant counts more failures than this.
_ROUNDING = 1e-40


def _powers(ratio: Decimal, count: int) -> Decimal:
    """ratio + ratio^2 + ... + ratio^count"""
    return Decimal(count) if ratio == 1 else ratio * (ratio**count - 1) / (ratio - 1)


@dataclass(frozen=True)
class GeometricProcess:
    """Run n lasts lambda / a^(n-1), repair n lasts mu / b^n, and a replacement tau. Use it within PRECISE."""

    run: Decimal
    repair: Decimal
    replacement: Decimal
    a: Decimal
    b: Decimal
    reward_rate: Decimal
    repair_cost_rate: Decimal
    replacement_cost: Decimal
    """R' of (15)."""

    def times(self, n: int) -> tuple[Decimal, Decimal]:
        """Time spent running, and under repair, in a life that ends at failure n."""
        return self.run * self.a * _powers(1 / self.a, n), self.repair * _powers(1 / self.b, n - 1)

    def shares(self, n: int | None) -> tuple[Decimal, Decimal, Decimal]:
        """The shares of time running and under repair, and replacements a unit of time. None is n without end."""
        if n is not None:
            running, repairing = self.times(n)
        elif self.a > 1 and (self.b > 1 or not self.repair):  # All the failures fit in a finite time.
            running = self.run * self.a / (self.a - 1)
            repairing = self.repair and self.repair / (self.b - 1)
        else:  # The times that grow faster fill the calendar.
            share = self.run / (self.run + self.repair) if self.a == self.b else Decimal(self.a < self.b)
            return (share, 1 - share, Decimal(0)) if self.repair else (Decimal(1), Decimal(0), Decimal(0))
        life = running + repairing + self.replacement
        return running / life, repairing / life, 1 / life

    def cost_rate(self, n: int | None) -> Decimal:
        """C(N) of (14), or its limit."""
        running, repairing, replacements = self.shares(n)
        return self.repair_cost_rate * repairing - self.reward_rate * running + self.replacement_cost * replacements

    def excess(self, n: int, rate: Decimal) -> Decimal:
        """What a life that ends at failure n costs, over what as long a time costs at this rate."""
        running, repairing = self.times(n)
        cost = self.repair_cost_rate * repairing - self.reward_rate * running + self.replacement_cost
        return cost - rate * (running + repairing + self.replacement)

    def failure_rate(self, n: int | None) -> float:
        """Failures in a unit of time, in the long run."""
        running, repairing, replacements = self.shares(n)
        if n is not None:
            return float(n * replacements)
        # With no replacement, failures come ever more rarely, at a steady rate, or ever faster.
        slowest = min(self.a, self.b) if self.repair else self.a
        if slowest < 1:
            return 0.0
        if slowest > 1:
            return float("inf")
        return float(running / self.run) if running else float(repairing / self.repair)

    @property
    def deteriorates(self) -> bool:
        return self.a >= 1 >= self.b

    @property
    def improves(self) -> bool:
        return self.a <= 1 <= self.b and self.a != self.b

    @property
    def repairs_cost(self) -> bool:
        """Whether bc + ar > 0, which the paper takes for granted."""
        return self.repair_cost_rate + self.reward_rate > 0

    def optimum(self) -> int | None:
        if self.deteriorates and self.repairs_cost:
            return _first(self._stops_falling)  # Theorem 4
        best = min((1, None), key=self.cost_rate)
        if self.improves and self.repairs_cost:
            return best  # Theorem 6: C(N) has no minimum between its ends
        while self.shortfall(best) > _ROUNDING:
            best = self._best_rival(self.cost_rate(best))
        return best

    def _stops_falling(self, n: int) -> bool:
        """Lemma 1, for all three signs of R' + a r tau: g(N) is multiplied out, so nothing is divided by it."""
        a = self.a
        b = self.b
        g0 = self.run * (_powers(a, n) - _powers(b, n - 1)) + self.replacement * a**n
        g0 *= (self.repair_cost_rate + self.reward_rate) * self.repair
        fixed = self.replacement_cost + self.reward_rate * self.replacement
        return g0 >= fixed * (self.run * b**n + self.repair * a**n)

    def _best_rival(self, rate: Decimal) -> int | None:
        """A count that costs less than `rate` if any does, whatever the ratios and signs.

        Going on past failure n adds (bc - rate) mu / b^n - (ar + rate) lambda / a^n to a life's cost over
        `rate`. That changes sign at most once, so the excess is least at one end or where it turns positive.
        If it never does, every count from some point on is as good a witness, so powers of 2 stand for them.
        """
        repair = (self.repair_cost_rate - rate) * self.repair
        run = (self.reward_rate + rate) * self.run
        turn = _first(lambda n: repair / self.b**n >= run / self.a**n)
        return min((turn, *(2**k for k in range(_FARTHEST.bit_length()))), key=self.cost_rate)

    def shortfall(self, n: int | None) -> float:
        """How much, relatively, the best rival undercuts n."""
        rate = self.cost_rate(n)
        rival = min(self.cost_rate(None), self.cost_rate(self._best_rival(rate)))
        return max(0.0, float((rate - rival) / (abs(rate) + abs(self.reward_rate) + self.repair_cost_rate or 1)))


def _first(holds: Callable[[int], bool]) -> int | None:
    """The least n >= 1 from which something holds for good."""
    low = 0
    high = 1
    while not holds(high):
        if high >= _FARTHEST:
            return None
        low = high
        high *= 2
    while high - low > 1:
        middle = (low + high) // 2
        if holds(middle):
            high = middle
        else:
            low = middle
    return high
