"""A simulated unit that wears through levels, and is replaced."""

from policytables.kinds.plant import PeriodicPlant
from policytables.kinds.wear_limit.model import WearLimit
from policytables.policy import Decision


class WearLimitPlant(PeriodicPlant[WearLimit]):
    def reset(self) -> None:
        self.wear = 0
        self.work = None
        self._away = 0
        """The periods until the unit is back in service, while it is being replaced."""
        self._lead = 0
        """The periods until the crew comes, while work is on order."""
        self._matrix = self.model.wear_matrix().tolist()
        self._income = self.model.net_income().tolist()

    def state(self) -> dict[str, int]:
        return {"wear": self.wear}

    @property
    def is_broken(self) -> bool:
        return self.wear == self.model.failed

    def can_do(self, work: Decision) -> bool:
        return work.action == "replace" and self.wear > 0

    def start(self, work: Decision) -> None:
        super().start(work)
        self._lead = 0 if self.is_broken else self.model.lead_periods
        if not self._lead:
            self._take_out_of_service()

    def _take_out_of_service(self) -> None:
        self._lead = 0
        price, self._away = self.model.work_at(self.wear)
        self.cost += price
        self._return_if_ready()

    def _return_if_ready(self) -> None:
        if not self._away:
            self.wear = 0
            self._finish()

    def cancel(self) -> None:
        """Work that awaits its lead time is not called off because the unit reads a little better."""
        if not self._lead:
            super().cancel()

    def end_period(self) -> float:
        if self.work and not self._lead:
            self._away -= 1
            self._return_if_ready()
            return 0.0
        if self.is_broken:
            return 0.0
        income: float = self._income[self.wear]
        self.wear = self.draw(self._matrix[self.wear])
        if self.is_broken:
            self.failures += 1
        if self._lead == 1 or (self._lead and self.is_broken):
            self._take_out_of_service()
        elif self._lead:
            self._lead -= 1
        return -income


PLANT = WearLimitPlant
