"""A simulated unit that wears, with spares that stand by and a shop that repairs them."""

from policytables.kinds.plant import PeriodicPlant
from policytables.kinds.standby.model import Standby
from policytables.policy import Decision


class StandbyPlant(PeriodicPlant[Standby]):
    def reset(self) -> None:
        self.spares = self.model.units - 1
        self.wear = 0
        self._matrix = self.model.wear_matrix().tolist()

    def state(self) -> dict[str, int]:
        return {"spares": self.spares, "wear": self.wear}

    @property
    def horizon(self) -> float:
        return 1 / (1 - self.model.discount_factor)

    def _price(self, work: Decision) -> float | None:
        """What the work costs now, or None if it cannot be done."""
        if work.action == "replace":
            return self.model.replacement_cost[self.wear - 1] if self.spares and self.wear else None
        for repair in self.model.repairs:
            if repair.level == self.wear and repair.to == work.to:
                return repair.cost
        return None

    @property
    def is_broken(self) -> bool:
        return self.wear == self.model.failed

    def can_do(self, work: Decision) -> bool:
        return self._price(work) is not None

    def start(self, work: Decision) -> None:
        self.cost += self.worth * (self._price(work) or 0.0)
        if work.action == "replace":
            self.spares -= 1
        self.wear = work.to or 0
        self._finish()

    def end_period(self) -> float:
        model = self.model
        shop_finishes_one = self.random.random() < model.repair_probability
        if self.is_broken and not self.spares:
            if shop_finishes_one:
                self.wear = 0  # The repaired unit goes straight into service.
            return model.downtime_cost
        shop_has_one = self.spares < model.units - 1
        self._let_spares_fail()
        if shop_has_one and shop_finishes_one:
            self.spares += 1
        if self.is_broken:  # Nobody has put a spare in.
            return model.downtime_cost
        cost = model.operating_cost[self.wear]
        self.wear = self.draw(self._matrix[self.wear])
        if self.is_broken:
            self.failures += 1
        return cost

    def _let_spares_fail(self) -> None:
        if chance := self.model.standby_failure_probability:
            self.spares -= sum(1 for _ in range(self.spares) if self.random.random() < chance)


PLANT = StandbyPlant
