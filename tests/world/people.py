"""The crew that does the work, and the engineer who does what each alert says."""

import json
from dataclasses import dataclass, field

from devices.topics import Message

HABITS = ("slow", "early", "late", "silent", "deferred", "failed", "rejected", "no_fault")
_LEFT_BROKEN_FOR = 8


@dataclass
class Job:
    """An order as the crew knows it."""

    command: dict
    part: object
    due: int
    habit: str | None
    is_in_hand: bool = True
    is_done: bool = False
    is_completed: bool = False
    """The agent has taken it for done."""
    said: list = field(default_factory=list)

    @property
    def is_outstanding(self):
        """Whether nothing that the crew did or said could be a reason for a second id."""
        return self.is_in_hand and not self.is_completed and "done" not in self.said


class Crew:
    def __init__(self, world, luck):
        self._world = world
        self._luck = luck
        self.jobs = {}
        self.next_habit = None
        self.outgoing = []
        """What the crew has yet to say, with the step from which it says it. It tries until the broker has it."""
        self._broken_for = 0

    @property
    def in_hand(self):
        return [job for job in self.jobs.values() if job.is_in_hand]

    def receive(self, command):
        if command["action"] == "cancel":
            job = self.jobs.get(command["cancels"])
            self.own_up()
            if job and "done" not in job.said:  # What it has reported as done, it will do.
                job.is_in_hand = False
            self.say({"id": command["id"], "status": "done"})
        elif job := self.jobs.get(command["id"]):
            if job.said and job.said[-1] != "deferred":
                self.answer(job, job.said[-1])
        else:
            self._take_on(command)

    def own_up(self):
        """Asked about it, it reports the last job if it had kept that to itself. Returns whether it had."""
        job = next(reversed(self.jobs.values()), None)
        is_untold = job and job.is_done and job.habit == "silent" and not (job.said or job.is_completed)
        if is_untold:
            self.answer(job, "done")
        return is_untold

    def _take_on(self, command):
        for job in self.in_hand:
            job.is_in_hand = False
        habit, self.next_habit = self.next_habit, None
        wait = self._luck.randrange(4) + 4 * (habit in ("deferred", "early")) + 7 * (habit == "slow")
        job = self.jobs[command["id"]] = Job(command, self._world.part, self._world.step + wait, habit)
        if habit == "deferred":
            self.answer(job, "deferred", **{"for": 3 * self._world.seconds})
        elif habit == "early":
            self.answer(job, "done")
        elif habit != "silent":
            self.answer(job, "accepted")

    def answer(self, job, status, after=0, **more):
        if status == "no_fault":
            self._world.promises.note_blindness()
        if not after:
            job.said.append(status)
        self.say({"id": job.command["id"], "status": status, **more}, after)

    def say(self, document, after=0):
        self.outgoing.append((self._world.step + after, document))

    def speak(self):
        world = self._world
        while ready := next((item for item in self.outgoing if item[0] <= world.step), None):
            if not (world.broker.is_up and world.is_in_site):
                return
            self.outgoing.remove(ready)
            document = self._as_the_command_line_would(ready[1])
            if (job := self.jobs.get(document.get("id"))) and document["status"] not in job.said:
                job.said.append(document["status"])
            world.note(f"crew says {document}")
            world.publish(Message(f"wearwatch/s/{world.agents_name}/ack", json.dumps(document).encode(), 1))

    def _as_the_command_line_would(self, document):
        """`ack done --did` answers the open order, if there is one."""
        command = self._world.computer.is_live and self._world.shown.get("command")
        if not command or "id" in document:
            return document
        job = self.jobs.get(command["id"])
        is_out_of_date = job and job.is_done and "done" in job.said  # The agent has yet to read that answer.
        return document if is_out_of_date else {**document, "id": command["id"]}

    def work(self):
        world = self._world
        for job in self.in_hand:
            if world.step >= job.due and job.part is world.part:
                self._visit(job)
        self._broken_for = self._broken_for + 1 if world.part.has_failed and not self.in_hand else 0
        if self._broken_for > _LEFT_BROKEN_FOR:
            self.work_unasked(self._luck, reports=True)

    def _visit(self, job):
        world = self._world
        job.is_in_hand = False
        if job.habit in ("failed", "rejected", "no_fault"):
            self.answer(job, job.habit)
        elif not world.part.work_for(world.part.state(), strictly=False) and world.promises.was_a_lie(job.command):
            self.answer(job, "no_fault")
        elif world.part.is_as_new and world.has_faults:
            self.answer(job, "rejected")
        else:
            job.is_done = True
            world.do_work(job.command, was_reported_early="done" in job.said)
            if job.habit == "late":
                self.answer(job, "done", after=self._luck.randint(1, 6))
            elif job.habit not in ("silent", "early"):
                self.answer(job, "done")

    def work_unasked(self, luck, reports):
        work = self._world.part.some_work(luck)
        if self.in_hand:  # The crew would simply do the job that it has.
            return
        self._world.do_work(work)
        if reports or not self._world.part.shows_any_work:
            self.say({"status": "done", "did": work["action"]})

    def repeat_itself(self, luck):
        if answered := [job for job in self.jobs.values() if job.said and job.said[-1] != "deferred"]:
            job = luck.choice(answered[-2:])
            self.answer(job, job.said[-1])

    def find_no_fault_at_last(self, luck):
        """It replaces the unit unasked, and only then gets round to closing the last order's paperwork."""
        if self.jobs and not (self.in_hand or self.outgoing or self._world.shown.get("command")):
            self.work_unasked(luck, reports=True)
            self.answer(list(self.jobs.values())[-1], "no_fault", after=2)


def do_what_the_alerts_say(world):
    """As the table of alerts in docs/monitoring.md has it. A fault in a sensor ends by itself."""
    alerts, part, crew = set(world.shown.get("alerts", ())), world.part, world.crew
    if crew.outgoing:  # The engineer asks the crew first, and lets it finish its reports.
        return
    if alerts & {"age_in_doubt", "count_in_doubt", "queue_in_doubt"} or world.is_misled:
        world.correct()
    down = part.instruments.get("down")
    if (
        "state_lost" in alerts
        and not any(job.part is part for job in crew.in_hand)
        and (down is None or down.is_truthful)
        and world.steps_since_work > 2
    ):
        world.recover_from_damage()
    command = world.shown.get("command")
    job = crew.jobs.get(command["id"]) if command else None
    if alerts & {"overdue", "relapsed", "urgent"} and job and not job.is_in_hand and job.part is part:
        crew.answer(job, "done" if job.is_done else "failed")
    is_needed = part.work_for(part.state(), strictly=False)
    if alerts & {"false_alarm", "breakdown", "unconfirmed"} and is_needed and not command:
        crew.work_unasked(None, reports=True)
