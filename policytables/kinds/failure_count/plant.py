"""A simulated machine that gets worse, or better, with each repair."""

from collections.abc import Sequence
from typing import TypeVar

from policytables.kinds.failure_count.model import FailureCount, State
from policytables.kinds.plant import ContinuousPlant, Events
from policytables.policy import Decision

S = TypeVar("S", bound=State)


class FailureCountPlant(ContinuousPlant[FailureCount]):
    """The multistate system itself, not the two-state process that the solver reduces it to."""

    def reset(self) -> None:
        self.count = 0
        self.down = 0
        self.work = None
        self._mean_run = self.model.mean_operating_time
        self._mean_repair = self.model.mean_repair_time
        self._reward_rate = self.model.working_states[0].reward_rate
        self._repair_cost_rate = 0.0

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
            return -self._reward_rate
        if self._replacing():
            return self.model.replacement_cost_rate
        return self._repair_cost_rate if self.work else 0.0

    def events(self) -> Events:
        if self.down and not self.work:
            return []
        if self._replacing():
            return [(_rate(self.model.mean_replacement_time), self._replaced)]
        if self.down:
            return [(_rate(self._mean_repair), self._repaired)]
        return [(_rate(self._mean_run), self._fail)]

    def _draw_state(self, states: Sequence[S]) -> S:
        return self.random.choices(states, [state.probability for state in states])[0]

    def _fail(self) -> None:
        state = self._draw_state(self.model.failure_states)
        self._mean_repair /= state.ratio
        self._repair_cost_rate = state.cost_rate
        self.down = 1
        self.count += 1
        self.failures += 1

    def _repaired(self) -> None:
        state = self._draw_state(self.model.working_states)
        self._mean_run /= state.ratio
        self._reward_rate = state.reward_rate
        self.down = 0
        self._finish()

    def _replaced(self) -> None:
        self.cost += self.model.replacement_cost
        self.reset()
        self._finish()


def _rate(mean_time: float) -> float:
    """The rate of an event with this mean wait. Work that takes no time gets a very high one."""
    return 1 / max(mean_time, 1e-300)


PLANT = FailureCountPlant
