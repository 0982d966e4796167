"""What a period has cost at the model's own prices, beside what the model expects. All of it is an estimate."""

from typing import NamedTuple

from policytables.compiler import parse_model
from policytables.errors import InputError
from policytables.kinds.base import Model
from policytables.policy import Policy
from policytables.table import Table
from wearwatch.reporting.ledger import Job, Ledger, Period, State

_NO_QUEUE = "Its estimated cost lacks the cost of the queue, which the journal does not hold. The other two have it."


class Costs(NamedTuple):
    incurred: float
    forecast: float | None
    run_to_failure: float | None
    remark: str
    """Why the three cannot be compared, if they cannot."""
    of_waiting: float = 0.0
    """The part of `incurred` for which a failed unit waited for its crew. The model's figures have no such part."""


class Pricer:
    """For one table. Pricing a policy can take seconds, so its assets share that."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._model = model = parse_model(table.model)
        self._rate, self._rate_to_failure = _learnt_rates(table) if table.conduct.index else _rates(model, table)

    def costs(self, ledger: Ledger, period: Period, steps: float | None) -> Costs:
        """`steps` is how much of the model's time has passed, if that is known."""
        done = [job for job in ledger.jobs if job.is_done and job.closed is not None and period.holds(job.closed)]
        incurred = sum(map(self._job_cost, done))
        if steps is None:
            return Costs(incurred, None, None, "Its model has no unit of time, so only its jobs are priced.")
        of_waiting = 0.0
        watched = ledger.watched_seconds
        for values, seconds in ledger.seconds_in.items():
            state = self._whole(dict(values))
            cost = steps * seconds / watched * self._model.state_cost(state) if seconds else 0.0
            incurred += cost
            if self._table.conduct.inspected and ledger.has_failed(state) and self._table.policy.decide(state).effect:
                of_waiting += cost
        forecast, rival = (None if rate is None else rate * steps for rate in (self._rate, self._rate_to_failure))
        has_queue = ledger.profile.queue and not self._table.conduct.life
        return Costs(incurred, forecast, rival, _NO_QUEUE if has_queue else "", of_waiting)

    def _job_cost(self, job: Job) -> float:
        """The journal names the work. Only the table's own decision says what that work resets."""
        decisions = (each for each in self._table.policy.decisions if each.as_dict() == job.work.as_dict())
        return self._model.job_cost(self._whole(job.state), next(decisions, job.work))

    def _whole(self, state: State) -> dict[str, int]:
        """A value that was unknown, or that a later table no longer has, counts as the nearest that it does have."""
        whole = {}
        for variable in self._table.policy.variables:
            value = state.get(variable.name) or 0
            value = int(value[0] if isinstance(value, list) else value)
            whole[variable.name] = value if variable.high is None else min(value, variable.high)
        return whole


def _rates(model: Model, table: Table) -> tuple[float | None, float | None]:
    """The cost of a step with the table, and with no planned work."""
    rivals = (policy for name, policy in model.baselines().items() if name.startswith("run to failure"))
    return _average_cost(model, table.policy), next((_average_cost(model, policy) for policy in rivals), None)


def _learnt_rates(table: Table) -> tuple[float | None, float | None]:
    """A health table does not hold the lives that it was learnt from, but says how early it replaces a unit."""
    result, index = table.result, table.conduct.index
    assert index is not None
    life_given_up = max(index.warning * index.step - table.model["lead_time"], 0.0)
    whole_life = result["mean_life"] + (1 - result["chance_of_failure"]) * life_given_up
    return result["cost_rate"], table.model["failure_cost"] / whole_life


def _average_cost(model: Model, policy: Policy) -> float | None:
    """None where the queue would grow without end."""
    try:
        return model.average_cost(policy)
    except InputError:
        return None
