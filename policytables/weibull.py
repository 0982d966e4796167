"""The Weibull distribution of a unit's life. This is plain Python, because the agent asks it for forecasts."""

import math
from dataclasses import dataclass

_LARGEST_EXPONENT = 700.0


@dataclass(frozen=True)
class Weibull:
    shape: float
    scale: float

    @property
    def mean(self) -> float:
        return self.scale * math.gamma(1 + 1 / self.shape)

    def hazard_until(self, age: float) -> float:
        """The cumulative hazard. The chance that a new unit reaches this age is exp(-hazard)."""
        if age <= 0:
            return 0.0
        return math.exp(min(self.shape * math.log(age / self.scale), _LARGEST_EXPONENT))

    def time_left(self, age: float, share: float) -> float:
        """The time within which this share of the units that have reached an age will fail."""
        hazard = self.hazard_until(age) - math.log1p(-share)
        oldest = self.scale * math.exp(min(math.log(hazard) / self.shape, _LARGEST_EXPONENT / 2))
        return max(oldest - age, 0.0)
