from policytables.kinds.plant import PeriodicPlant
from policytables.kinds.standby import Standby
from policytables.policy import Decision


class StandbyPlant(PeriodicPlant[Standby]):
    def reset(self) -> None:
        self.spares, self.wear = self.model.units - 1, 0
        self._matrix = self.model.wear_matrix().tolist()

    def state(self) -> dict[str, int]:
        return {"spares": self.spares, "wear": self.wear}

    @property
    def horizon(self) -> float:
        return 1 / (1 - self.model.discount_factor)

    def _price(self, work: Decision) -> float | None:
        if work.action == "replace":
            return self.model.replacement_cost[self.wear - 1] if self.spares and self.wear else None
        return next((r.cost for r in self.model.repairs if (r.level, r.to) == (self.wear, work.to)), None)

    @property
    def is_broken(self) -> bool:
        return self.wear == self.model.failed

    def can_do(self, work: Decision) -> bool:
        return self._price(work) is not None

    def start(self, work: Decision) -> None:
        self.cost += self.worth * (self._price(work) or 0.0)
        self.spares -= work.action == "replace"
        self.wear = work.to or 0
        self._finish()

    def end_period(self) -> float:
        model, chance = self.model, self.random.random
        returned = chance() < model.repair_probability
        if self.wear == model.failed and not self.spares:
            self.wear = 0 if returned else self.wear
            return model.downtime_cost
        in_shop = self.spares < model.units - 1
        if model.standby_failure_probability:
            self.spares = sum(chance() >= model.standby_failure_probability for _ in range(self.spares))
        self.spares += returned and in_shop
        if self.wear == model.failed:  # nobody has put a spare in
            return model.downtime_cost
        cost, self.wear = model.operating_cost[self.wear], self.draw(self._matrix[self.wear])
        self.failures += self.wear == model.failed
        return cost
