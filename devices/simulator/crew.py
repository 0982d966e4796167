"""A simulated crew: it acts once on each command id, and says how the work goes."""

from typing import Any

from devices.commands import CANCEL, Command, work_of
from policytables.kinds.plant import Plant
from policytables.policy import Decision

_MOST_ANSWERS_KEPT = 10_000
_UNASKED = "unasked"  # It stands for an id while the crew does work that nobody ordered.

Answer = dict[str, Any]
"""An ack, as it goes over the wire."""


class Crew:
    def __init__(self, plant: Plant[Any]) -> None:
        self._plant = plant
        self._job: str | None = None
        self._finished = plant.finished
        self._unasked_work = ""
        self.answers: dict[str, str] = {}
        """The last status given for each id. A repeated command gets it again."""

    @property
    def job(self) -> str | None:
        """The id of the order that the crew has in hand."""
        return self._job

    def mend_unasked(self, work: Decision) -> None:
        """Do work that nobody has ordered, unless an order is in hand, and report it afterwards."""
        if not self.job:
            self._job = _UNASKED
            self._unasked_work = work.action
            self._plant.start(work)

    def receive(self, command: Command) -> list[Answer]:
        """Act on a command, and return the acks to send."""
        command_id = command["id"]
        if command_id in self.answers:
            return [{"id": command_id, "status": self.answers[command_id]}]
        if command["action"] == CANCEL:
            if command["cancels"] == self._job:
                self._plant.cancel()
                if not self._plant.work:  # Some work cannot be called off once it has begun.
                    self._job = None
            self.answers.setdefault(command["cancels"], "rejected")  # The cancel may have overtaken its command.
            return [self._answer(command_id, "done")]
        work = work_of(command)
        if self._job or not self._plant.can_do(work):
            return [self._answer(command_id, "rejected")]
        self._job = command_id
        self._plant.start(work)
        return [self._answer(command_id, "accepted")]

    def report(self) -> list[Answer]:
        """The ack for work that has been finished since the last call."""
        if self._job is None or self._plant.finished == self._finished:
            return []
        job = self._job
        self._job = None
        self._finished = self._plant.finished
        if job == _UNASKED:
            return [{"status": "done", "did": self._unasked_work}]
        return [self._answer(job, "done")]

    def _answer(self, command_id: str, status: str) -> Answer:
        self.answers[command_id] = status
        if len(self.answers) > _MOST_ANSWERS_KEPT:
            del self.answers[next(iter(self.answers))]
        return {"id": command_id, "status": status}
