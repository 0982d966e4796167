"""What a period has cost at the model's own prices, beside what the model expects. All of it is an estimate."""

from typing import NamedTuple

from policytables.compiler import parse_model
from policytables.table import Table
from wearwatch.report.logbook import Job, Logbook, Period, State

_NO_QUEUE = "Its estimated cost lacks the cost of the queue, which the journal does not hold. The other two have it."


class Costs(NamedTuple):
    incurred: float
    forecast: float | None
    run_to_failure: float | None
    remark: str
    """Why the three cannot be compared, if they cannot."""
    of_waiting: float = 0.0
    """The part of `incurred` for which a failed unit waited for its crew. The model's figures have no such part."""

    @property
    def compare(self) -> bool:
        return not self.remark and None not in self


class Pricer:
    """For one table. Pricing a policy can take seconds, so its assets share that."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._model = parse_model(table.model)
        self._rate, self._rate_to_failure = self._model.expected_costs(table)

    def costs(self, logbook: Logbook, period: Period, steps: float | None) -> Costs:
        """`steps` is how much of the model's time has passed, if that is known."""
        done = [job for job in logbook.jobs if job.is_done and job.closed is not None and period.holds(job.closed)]
        incurred = sum(map(self._job_cost, done))
        if steps is None:
            return Costs(incurred, None, None, "Its model has no unit of time, so only its jobs are priced.")
        of_waiting = 0.0
        watched = logbook.watched_seconds
        for values, seconds in logbook.seconds_in.items():
            state = self._whole(dict(values))
            cost = steps * seconds / watched * self._model.state_cost(state) if seconds else 0.0
            incurred += cost
            if self._table.conduct.inspected and logbook.has_failed(state) and self._table.policy.decide(state).effect:
                of_waiting += cost
        forecast, rival = (None if rate is None else rate * steps for rate in (self._rate, self._rate_to_failure))
        has_queue = logbook.profile.queue and not self._table.conduct.life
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
