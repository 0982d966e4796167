"""A simulated server with a queue, which degrades, breaks down and is repaired at a chosen rate."""

from policytables.kinds.plant import ContinuousPlant, Events
from policytables.kinds.repair_rate.model import DOWN, RepairRate
from policytables.policy import Decision


class RepairRatePlant(ContinuousPlant[RepairRate]):
    def reset(self) -> None:
        self.queue = 0
        self.condition = 0
        self.work = None

    def state(self) -> dict[str, int]:
        return {"queue": self.queue, "condition": self.condition}

    @property
    def lively_pace(self) -> float:
        return 4 / self.model.arrival_rate

    @property
    def is_broken(self) -> bool:
        return self.condition == DOWN

    def can_do(self, work: Decision) -> bool:
        return self.condition == DOWN and bool(work.rate)

    def _repair_rate(self) -> float:
        return (self.work.rate or 0.0) if self.work else 0.0

    def cost_rate(self) -> float:
        return self.model.holding_cost * self.queue + self.model.repair_rate_cost * self._repair_rate()

    def events(self) -> Events:
        model = self.model
        if self.condition == DOWN:
            return [(model.arrival_rate, self._turn_away), (self._repair_rate(), self._repaired)]
        return [
            (model.arrival_rate, self._arrive),
            (model.service_rate if self.queue else 0.0, self._serve),
            (0.0 if self.condition else model.degradation_rate, self._degrade),
        ]

    def _turn_away(self) -> None:
        self.cost += self.model.lost_customer_cost

    def _arrive(self) -> None:
        self.queue += 1

    def _degrade(self) -> None:
        self.condition = 1

    def _serve(self) -> None:
        self.queue -= 1
        chances = self.model.breakdown_probability_normal, self.model.breakdown_probability_degraded
        if self.random.random() < chances[self.condition]:
            self.condition = DOWN
            self.failures += 1

    def _repaired(self) -> None:
        self.condition = 0
        self._finish()


PLANT = RepairRatePlant
