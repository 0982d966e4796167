from collections.abc import Sequence
from typing import TypeVar

from policytables.kinds.failure_count import FailureCount, State
from policytables.kinds.plant import ContinuousPlant, Events
from policytables.policy import Decision

S = TypeVar("S", bound=State)


class FailureCountPlant(ContinuousPlant[FailureCount]):
    """The multistate system itself, not the two-state process that the solver reduces it to."""

    def reset(self) -> None:
        self.count, self.down, self.work = 0, 0, None
        self._run, self._repair = self.model.mean_operating_time, self.model.mean_repair_time
        self._reward, self._repair_cost = self.model.working_states[0].reward_rate, 0.0

    def state(self) -> dict[str, int]:
        return {"failures": self.count, "down": self.down}

    @property
    def lively_pace(self) -> float:
        return self.model.mean_operating_time / 3

    @property
    def is_broken(self) -> bool:
        return bool(self.down)

    def can_do(self, work: Decision) -> bool:
        return bool(self.down)

    def _replacing(self) -> bool:
        return self.work is not None and self.work.action == "replace"

    def cost_rate(self) -> float:
        if not self.down:
            return -self._reward
        return self.model.replacement_cost_rate if self._replacing() else self._repair_cost if self.work else 0.0

    def events(self) -> Events:
        if self.down and not self.work:
            return []
        if self._replacing():
            mean, event = self.model.mean_replacement_time, self._replaced
        else:
            mean, event = (self._repair, self._repaired) if self.down else (self._run, self._fail)
        return [(1 / max(mean, 1e-300), event)]

    def _enter(self, states: Sequence[S]) -> S:
        return self.random.choices(states, [state.probability for state in states])[0]

    def _fail(self) -> None:
        state = self._enter(self.model.failure_states)
        self._repair, self._repair_cost = self._repair / state.ratio, state.cost_rate
        self.down, self.count, self.failures = 1, self.count + 1, self.failures + 1

    def _repaired(self) -> None:
        state = self._enter(self.model.working_states)
        self.down, self._run, self._reward = 0, self._run / state.ratio, state.reward_rate
        self._finish()

    def _replaced(self) -> None:
        self.cost += self.model.replacement_cost
        self.reset()
        self._finish()
