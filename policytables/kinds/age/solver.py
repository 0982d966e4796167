"""The cost of replacing a unit at an age, and the age at which that is least."""

import math
from dataclasses import dataclass

from scipy.special import gammainc, gammaincc

from policytables.weibull import Weibull

_OLDEST = 1e12  # This many times the scale. A best age beyond it is as good as never.
# These two are sums of the hazard since new.
_FAR_PAST = 600.0
_CERTAIN = 1e12


@dataclass(frozen=True)
class Renewals:
    """One unit after another, each replaced at some age or when it fails. An age of None is never."""

    life: Weibull
    replacement_cost: float
    failure_cost: float

    def chance_of_failure(self, age: float | None) -> float:
        return 1.0 if age is None else -math.expm1(-self.life.hazard_until(age))

    def time_in_service(self, age: float | None) -> float:
        """The mean time between replacements, which is the integral of the survival up to this age."""
        if age is None:
            return self.life.mean
        hazard = self.life.hazard_until(age)
        if hazard < 1e-12:  # With a steep shape the hazard may round to 0, and so would the integral.
            return age
        return self.life.mean * float(gammainc(1 / self.life.shape, hazard))

    def cost_rate(self, age: float | None) -> float:
        fails = self.chance_of_failure(age)
        return (self.replacement_cost * (1 - fails) + self.failure_cost * fails) / self.time_in_service(age)

    def excess_of_running(self, age: float, until: float | None, rate: float) -> float:
        """What a sound unit of this age costs if it runs until another, over what as long a time costs at this rate."""
        before = self.life.hazard_until(age)
        after = math.inf if until is None else self.life.hazard_until(until)
        fails = -math.expm1(before - after) if before < _CERTAIN else 1.0
        if before < 1:
            time = (self.time_in_service(until) - self.time_in_service(age)) * math.exp(before)
        elif before < _FAR_PAST:
            left_before, left_after = gammaincc(1 / self.life.shape, [before, after]).tolist()
            time = self.life.mean * (left_before - left_after) * math.exp(before)
        else:
            # The chance of so great an age rounds to 0. The rest of the life is too short for its hazard to change.
            time = fails * age / (self.life.shape * before)
        return self.replacement_cost * (1 - fails) + self.failure_cost * fails - rate * time

    def cost_of_running_on(self, age: float) -> float:
        """For a unit of time at this age: the failure rate, times what a failure costs more than planned work."""
        failure_rate = self.life.shape * self.life.hazard_until(age) / age
        return failure_rate * (self.failure_cost - self.replacement_cost)

    def best_age(self) -> float | None:
        """The cost rate is least where running on costs just as much. The two cross only once, so halving finds it."""
        low = self.life.scale / _OLDEST**2.5
        high = self.life.scale * _OLDEST
        if self.life.shape <= 1 or self.cost_of_running_on(high) <= self.cost_rate(high):
            return None
        for _ in range(100):
            middle = math.sqrt(low * high)
            if self.cost_of_running_on(middle) < self.cost_rate(middle):
                low = middle
            else:
                high = middle
        return high
