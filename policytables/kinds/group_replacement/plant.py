"""A simulated group of servers that share a queue, and are replaced together."""

from policytables.kinds.group_replacement.model import GroupReplacement
from policytables.kinds.plant import ContinuousPlant, Events
from policytables.policy import Decision


class GroupPlant(ContinuousPlant[GroupReplacement]):
    def reset(self) -> None:
        self.queue = 0
        self.working = self.model.servers
        self.work = None

    def state(self) -> dict[str, int]:
        return {"queue": self.queue, "working": self.working}

    @property
    def horizon(self) -> float:
        return 1 / self.model.discount_rate

    @property
    def lively_pace(self) -> float:
        return 1 / max(self.model.servers * self.model.failure_rate, self.model.arrival_rate / 100, 1e-9)

    def can_do(self, work: Decision) -> bool:
        return work.action == "replace" and self.working < self.model.servers

    def cancel(self) -> None:
        if self.model.commitment == "revocable":
            super().cancel()

    def cost_rate(self) -> float:
        return self.model.holding_cost * self.queue

    def events(self) -> Events:
        model = self.model
        return [
            (model.arrival_rate, self._arrive),
            (model.service_rate * min(self.queue, self.working), self._depart),
            (model.failure_rate * self.working, self._fail),
            (model.completion_rate(self.working) if self.work else 0.0, self._restore),
        ]

    def _arrive(self) -> None:
        self.queue += 1

    def _depart(self) -> None:
        self.queue -= 1

    def _fail(self) -> None:
        self.working -= 1
        self.failures += 1

    def _restore(self) -> None:
        self.cost += self.worth * self.model.replacement_cost(self.working)
        self.working = self.model.servers
        self._finish()


PLANT = GroupPlant
