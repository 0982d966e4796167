"""A simulated unit with a Weibull life. Its replacement takes no time, as in the model."""

import math

from policytables.kinds.age.model import Age
from policytables.kinds.plant import Plant
from policytables.policy import Decision, Policy

_REPORTS_IN_A_LIFE = 10
_LIVELY_LIFE = 8.0  # Seconds.


class AgePlant(Plant[Age]):
    _threshold = math.inf

    def reset(self) -> None:
        self.age = 0.0
        self.down = 0
        self.work = None
        self._fails_at = self.random.weibullvariate(self.model.life.scale, self.model.life.shape)

    def stop_at_thresholds(self, policy: Policy) -> None:
        self._threshold = policy.thresholds[0] or math.inf

    def state(self) -> dict[str, float]:
        return {"age": self.age, "down": self.down}

    @property
    def lively_pace(self) -> float:
        return min(self._threshold, self.model.life.mean) / _LIVELY_LIFE

    @property
    def is_broken(self) -> bool:
        return bool(self.down)

    def can_do(self, work: Decision) -> bool:
        return True

    def advance(self, until: float) -> bool:
        if self.work:
            self.cost += self.model.failure_cost if self.down else self.model.replacement_cost
            self.reset()
            self._finish()
            return True
        if self.down:
            self.time = until
            return False
        next_age = self._next_event()
        happens = self.time + next_age - self.age <= until
        running_time = next_age - self.age if happens else until - self.time
        self.time += running_time
        self.weight += running_time
        self.age = next_age if happens else self.age + running_time
        if happens and self.age >= self._fails_at:
            self.down = 1
            self.failures += 1
        return happens

    def _next_event(self) -> float:
        """The age at which the unit fails, or reaches the threshold, or its hour meter reports."""
        interval = min(self._threshold, self.model.life.mean) / _REPORTS_IN_A_LIFE
        next_report = (math.floor(self.age / interval + 1e-9) + 1) * interval
        ahead = [age for age in (self._threshold, next_report) if age > self.age]
        return min(self._fails_at, *ahead)


PLANT = AgePlant
