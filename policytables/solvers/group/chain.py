"""The group-replacement chain on a queue of finite length, under one policy."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from policytables.errors import InputError
from policytables.solvers.gmres import gmres

Vector = NDArray[np.float64]
Mask = NDArray[np.bool_]
Running = Callable[[int], Vector | float]
"""A cost rate at each queue length, given the number of servers working."""

# Rounding leaves this much of the values in doubt. A gain within it is a tie, and a tie orders nothing.
_NOISE = 1e-12


@dataclass
class Group:
    arrival: float
    service: float
    failure: float
    completion: list[float]
    price: list[float]
    holding: float
    discount: float
    until_done: bool
    budget: float = 1.2e10
    """States that may still be visited, a few minutes' worth, so that no model can hang the compiler."""

    @property
    def servers(self) -> int:
        return len(self.price)

    def spend(self, states: int) -> None:
        self.budget -= states
        if self.budget < 0:
            raise InputError("is too large to solve exactly: lower servers, or count jobs in batches")


class _Tridiagonal:
    def __init__(self, down: Vector, diagonal: Vector, up: Vector) -> None:
        # The transpose is dominant by columns, so LAPACK never has to swap its rows.
        *self._factors, _ = lapack.dgttrf(-up[:-1], diagonal, -down[1:])
        self.pivots: Vector = self._factors[1]

    def solve(self, right: Vector) -> Vector:
        solution: Vector = lapack.dgttrs(*self._factors, right, trans="T", overwrite_b=True)[0]
        return solution


class Chain:
    """With `replace[m, q]` saying where the crew works, the values solve

        (alpha + sigma + s + m beta + r) V(q, m)
            = cost rate + sigma V(q + 1, m) + s V(q - 1, m) + m beta V(q, m - 1) + r (price + V(q, M))

    where s = xi min(q, m), and r = j gamma / (M - m) while the crew works. Given level M, each level is
    one tridiagonal solve from the level below, so only level M is left for GMRES. With "until-done" each
    level has a busy twin in which the crew always works, and V equals the twin's value where work starts.

    Values are held less a constant, `rate` / alpha, so that a tiny alpha costs no digits.
    """

    def __init__(self, group: Group, replace: Mask, *, frozen: bool = False) -> None:
        """A `frozen` queue does not move, which is how a very long one looks."""
        self.group, self.replace = group, replace
        self.size = size = replace.shape[1]
        self.queue = np.arange(size, dtype=float)
        self._up = np.full(size, 0.0 if frozen else group.arrival)
        self._up[-1] = 0.0
        self._service = 0.0 if frozen else group.service
        self._idle = [self._factor(m) for m in range(group.servers + 1)]
        self._busy = [self._factor_busy(m) for m in range(group.servers)] if group.until_done else []
        self.top: Vector = np.zeros(size)
        self.rate = 0.0

    def _rates(self, m: int) -> tuple[Vector, Vector]:
        down = self._service * np.minimum(self.queue, m)
        return down, self._up + down + (self.group.discount + m * self.group.failure)

    def _factor(self, m: int) -> _Tridiagonal:
        down, total = self._rates(m)
        if m == self.group.servers:
            return _Tridiagonal(down, total, self._up)
        acts = self.replace[m]
        if self.group.until_done:
            return _Tridiagonal(down * ~acts, np.where(acts, 1.0, total), self._up * ~acts)
        return _Tridiagonal(down, total + self.group.completion[m] * acts, self._up)

    def _factor_busy(self, m: int) -> _Tridiagonal:
        down, total = self._rates(m)
        return _Tridiagonal(down, total + self.group.completion[m], self._up)

    def change(self, m: int, replace: Mask) -> None:
        self.replace[m] = replace
        self._idle[m] = self._factor(m)

    def _levels(self, top: Vector, running: Running, price: list[float]) -> Iterator[tuple[Vector, Vector]]:
        """The idle and busy values of levels 0 to M, given those of level M."""
        group = self.group
        group.spend((self.size + 1000) * (len(self._idle) + len(self._busy)))
        idle: Vector = np.zeros(self.size)
        busy = idle
        for m, level in enumerate(self._idle):
            cost = running(m)
            right = m * group.failure * idle + cost
            if m < group.servers:
                finish = group.completion[m] * (top + price[m])
                if group.until_done:
                    busy = self._busy[m].solve(m * group.failure * busy + cost + finish)
                    np.copyto(right, busy, where=self.replace[m])
                else:
                    np.add(right, finish, out=right, where=self.replace[m])
            idle = level.solve(right)
            yield idle, busy

    def _through(self, top: Vector, running: Running, price: list[float]) -> Vector:
        for idle, _ in self._levels(top, running, price):  # noqa: B007
            pass
        return idle

    def evaluate(self, running: Running, price: list[float]) -> float:
        """V(0, M). The unknown is level M, with the constant's rate in place of its first value."""
        free, zero = [0.0] * len(price), np.zeros(self.size)
        cycle = self._through(zero, lambda _: 1.0, free)
        walk, discount = self._walk(cycle)
        scale = 1 / float(cycle.max())

        def operator(unknown: Vector) -> Vector:
            top = np.append(0.0, unknown[1:])
            image: Vector = top - self._through(top, lambda _: 0.0, free) + float(unknown[0]) * scale * cycle
            return image

        def rough_inverse(residual: Vector) -> Vector:
            values = residual + walk.solve(residual.copy())
            return np.append(values[0] * discount / scale, values[1:] - values[0])

        guess = np.append(self.rate / scale, self.top[1:])
        solution = gmres(operator, rough_inverse, self._through(zero, running, price), guess)
        self.top, self.rate = np.append(0.0, solution[1:]), float(solution[0]) * scale
        return self.rate / self.group.discount

    def _walk(self, cycle: Vector) -> tuple[_Tridiagonal, float]:
        """A random walk with the drift and spread of the queue over one replacement cycle, and its discount rate.

        Alone, GMRES needs a step for each cycle that it takes to cross the chain. The walk takes them all at once.
        """
        free = [0.0] * self.group.servers
        weight = np.maximum(1 - self.group.discount * cycle, 1e-3)
        mean = self._through(self.queue, lambda _: 0.0, free) / weight
        variance = self._through(self.queue**2, lambda _: 0.0, free) / weight - mean**2
        drift = np.where(weight > 1e-3, mean - self.queue, 0.0)
        spread = np.maximum(np.abs(drift), np.where(weight > 1e-3, variance - drift**2, 0.0))
        up, down = (spread + drift) / 2, (spread - drift) / 2
        up[-1] = down[0] = 0.0
        discount = max(self.group.discount, 1e-7 / float(cycle.max()))
        return _Tridiagonal(down, up + down + discount * cycle / weight, up), discount

    def improve(self, running: Running) -> tuple[bool, float]:
        """Improve the policy last evaluated. Returns whether it changed, and its relative Bellman residual."""
        group = self.group
        scale = float(np.abs(self.top).max()) + max(group.price) + abs(self.rate) / group.completion[0] or 1.0
        changed, residual = False, 0.0
        below: Vector = np.zeros(self.size)
        for m, (idle, busy) in enumerate(self._levels(self.top, lambda m: running(m) - self.rate, group.price)):
            if m == group.servers:
                return changed, max(residual, float(np.abs(idle - self.top).max()) / scale)
            if group.until_done:
                inflow = running(m) - self.rate + m * group.failure * below
                gain, wanted = self._gain_from_starting(m, idle, busy, inflow, _NOISE * scale)
            else:
                gain = idle - self.top - group.price[m]
                wanted = gain > _NOISE * scale
            if (wrong := wanted != self.replace[m]).any():
                changed, residual = True, max(residual, float(np.abs(gain[wrong]).max()) / scale)
                self.change(m, wanted)
                if group.until_done:
                    self._finish_level(m, busy, inflow, _NOISE * scale)
            below = idle
        raise AssertionError("the last level returns")

    def _finish_level(self, m: int, busy: Vector, inflow: Vector, noise: float) -> None:
        """The ends of a row's later runs move one job a round, so give them rounds of their level alone."""
        for _ in range(self.size):
            if np.count_nonzero(np.diff(self.replace[m])) < 2:
                return
            self.group.spend(10 * (self.size + 1000))
            idle = self._idle[m].solve(np.where(self.replace[m], busy, inflow))
            _, wanted = self._gain_from_starting(m, idle, busy, inflow, noise)
            if np.array_equal(wanted, self.replace[m]):
                return
            self.change(m, wanted)

    def _gain_from_starting(
        self, m: int, idle: Vector, busy: Vector, inflow: Vector, noise: float
    ) -> tuple[Vector, Mask]:
        """The gain from calling the crew now, and where to call it.

        Looking one event ahead would raise a threshold by only one job a round. So also compare each queue
        length with waiting until the queue first grows past it, which forward elimination gives for all at once.
        """
        down, total = self._rates(m)
        ahead = inflow + self._up * np.roll(idle, -1) + down * np.roll(idle, 1)
        slow = self.group.discount + m * self.group.failure + self.group.completion[m]
        gain = (ahead - total * busy) / slow
        gain -= 1e-15 * total / slow * np.abs(busy)  # what the subtraction above may have lost
        pivots = _Tridiagonal(down, total, self._up).pivots
        bands = np.stack([pivots, np.append(-down[1:], 0.0)])
        waiting = lapack.dtbtrs(bands, inflow, uplo="L")[0] + self._up / pivots * np.roll(busy, -1)
        pays = (waiting - busy) * pivots / slow > noise
        return gain, (gain > noise) & np.logical_or.accumulate(pays)
