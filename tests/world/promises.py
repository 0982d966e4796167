"""The six promises, held to what is true of the plant and to what the agent has published."""

from itertools import product

from devices.commands import work_of
from tests.world.instruments import Instrument

_MAY_TAKE = 4
"""Steps in which a need may go unnoticed. A sensor is taken for dead after two and a half."""
_NOT_YET_REPORTED = -1
"""The sensors report at the start of a step, so an agent that begins to watch in that step has not heard them."""
_ABOUT_THE_PLANT = {"urgent", "wait", "breakdown"}
"""These alerts state a fact about the plant, and are no doubt."""
_ABOUT_A_CREW = {"overdue", "failed"}


class Broken(AssertionError):
    def __init__(self, promise, what):
        super().__init__(f"promise {promise}: {what}")
        self.promise = promise


class Promises:
    def __init__(self, world):
        self._world = world
        self._possible = {}
        """For each variable, every value that it has had, or has been lied about, since the agent could last see it."""
        self._lies = set()
        self._told_a_lie = set()
        self._could_be_done = set()
        self._needed_for = self._failed_for = self._removed_for = self._seen_working_for = 0
        self._is_failure_excused = False
        self._was_taken_for_new = False
        self._orders = []
        self._completed_early = []
        self.count = 0

    # What the world tells

    def note_state(self):
        for variable, value in self._world.part.state().items():
            self._possible.setdefault(variable, set()).add(value)

    def note_lie(self, variable, value):
        self._lies.add(variable)
        self._could_be_done.update(self._world.crew.jobs)
        policy = self._world.part.table.policy
        if variable == "down" and variable not in self._possible:
            variable, value = policy.along, value and policy.variable(policy.along).high
        if variable in self._possible and variable != "working":
            self._possible[variable].add(value)

    def note_work(self):
        self._was_taken_for_new = False
        self._could_be_done.update(self._world.crew.jobs)

    def note_blindness(self):
        """A crew has dismissed what the sensors show, or the database is lost. So a failure that they show next may be
        the one that was dismissed, or one that is on order, unless they first show the machine working."""
        self._is_failure_excused = True
        self._seen_working_for = _NOT_YET_REPORTED

    def was_a_lie(self, command):
        return command["id"] in self._told_a_lie

    def forget_the_part(self):
        self._orders = []
        self._possible = {}
        self._needed_for = self._failed_for = 0

    # Promises 1 to 3 are checked as the agent acts.

    def see_in_the_journal(self, entry):
        job = self._world.crew.jobs.get(entry.data.get("id"))
        if job and entry.event == "reopened":
            job.is_completed = False
            # With no `debounce`, a contact is believed at once. The order must then be open again within the step.
            if job.command["id"] in self._completed_early and self._world.part.has_a_bare_contact:
                self._completed_early.remove(job.command["id"])
        if job and entry.event == "outcome" and entry.data["outcome"] == "completed":
            job.is_completed = True
            if not ("done" in job.said or job.command["id"] in self._could_be_done | self._told_a_lie):
                self._completed_early.append(job.command["id"])

    def see_order(self, command):
        world = self._world
        self.count += 1
        for job in world.crew.jobs.values():
            if job.is_outstanding:
                raise Broken(2, f"{command['id']} is ordered while {job.command['id']} is still with the crew")
        if self._lies or world.is_misled:
            self._told_a_lie.add(command["id"])
        if not world.part.work_for(world.part.state(), strictly=False):
            self._could_be_done.add(command["id"])  # It was done before the agent could know.
        states = [dict(zip(self._possible, each, strict=True)) for each in product(*self._possible.values())]
        called_for = [work for state in states if (work := world.part.work_for(state, strictly=False))]
        if not world.is_misled:
            self._orders.append((command, called_for))

    def _judge_order(self, command, called_for):
        world = self._world
        if work_of(command).as_dict() in [work.as_dict() for work in called_for]:
            return
        # A doubt must not hide a failure, so with an alert the lesser work will do.
        if called_for and command["action"] == "repair" and world.alerts_of_this_step - _ABOUT_THE_PLANT:
            return
        raise Broken(3, f"{command['text']} is ordered, and the truth is {world.part.state()}")

    # The rest are checked after each step.

    def check(self):
        world = self._world
        for command_id in self._completed_early:
            raise Broken(1, f"{command_id} is completed, though no work was done")
        for command, called_for in self._orders:
            self._judge_order(command, called_for)
        self._orders = []
        self._forget_what_is_over()
        self._check_removal()
        if world.is_watched:
            self._check_needs()
            self._check_that_a_new_unit_stays_new()
        else:
            self._needed_for = self._failed_for = 0
            self._seen_working_for = _NOT_YET_REPORTED
        if not world.has_faults:
            self._check_no_doubt_or_delay()
        elif world.has_calmed_down:
            self._check_agreement()

    def _forget_what_is_over(self):
        world = self._world
        if not world.is_watched or world.crew.outgoing:
            return
        part, instruments = world.part, world.part.instruments.values()
        hidden = {each.variable for each in instruments if not each.is_truthful}
        if not part.is_running or "running" in hidden:
            hidden.add("wear")
        if "down" in hidden:
            hidden |= set(part.state())
        self._lies &= hidden
        for variable, value in part.state().items():
            if variable not in hidden:
                self._possible[variable] = {value}

    def _check_removal(self):
        world = self._world
        self._removed_for = 0 if world.is_in_site or not world.computer.is_live else self._removed_for + 1
        for job in world.crew.jobs.values():
            if job.is_outstanding and self._removed_for > 1:
                raise Broken(5, f"{job.command['id']} is still with the crew, though its asset has been removed")

    def _check_needs(self):
        world, part, shown = self._world, self._world.part, self._world.shown
        instruments = part.instruments.values()
        is_seen_working = not part.has_failed and part.is_running and all(each.is_truthful for each in instruments)
        self._seen_working_for = self._seen_working_for + 1 if is_seen_working else 0
        if self._seen_working_for > part.instruments.get("down", Instrument).lag:
            self._is_failure_excused = False
        is_hidden = (
            world.is_misled or bool(world.computer.clock_error) or any(each.lies_steadily for each in instruments)
        )
        is_hidden |= not part.is_running and "wear" in part.instruments and "down" not in part.instruments
        is_waiting_on_a_done = any(job.is_in_hand and "done" in job.said for job in world.crew.jobs.values())
        job = world.crew.jobs.get(shown["command"]["id"]) if shown["command"] else None
        is_seen_to = (job and job.part is part) or is_waiting_on_a_done or is_hidden or not part.need
        # An asset that stays undecided is reported to its people as blind.
        is_explained = shown["alerts"] or shown["decision"] is None or (not part.is_running and not part.has_failed)
        self._needed_for = 0 if is_seen_to or is_explained else self._needed_for + 1
        if self._needed_for > _MAY_TAKE:
            raise Broken(4, f"the truth is {part.state()}, and there is neither an order nor an alert")

        is_reported = part.has_failed and part.is_running and all(each.is_truthful for each in instruments)
        is_excused = self._is_failure_excused or {"failed", "unconfirmed"} & set(shown["alerts"])
        # With no server working, it is the length of the queue that calls for the work.
        is_excused = is_excused or ("queue_in_doubt" in shown["alerts"] and "working" in shown["state"])
        self._failed_for = self._failed_for + 1 if is_reported and not (is_seen_to or is_excused) else 0
        if self._failed_for > _MAY_TAKE:
            raise Broken(4, "a failure has been reported, and has no order")

    def _check_that_a_new_unit_stays_new(self):
        world, part = self._world, self._world.part
        is_mistaken = part.is_mistaken_for_the_last_unit(world.shown["state"])
        is_undisturbed = not (self._lies or any(each.fault for each in part.instruments.values()))
        if is_mistaken and self._was_taken_for_new and is_undisturbed:
            raise Broken(5, f"the new unit has been given the old one's {world.shown['state']}")
        is_settled = world.shown["decision"] and not (is_mistaken or world.shown["command"])
        self._was_taken_for_new = is_undisturbed and is_settled and world.steps_since_work < 4

    def _check_agreement(self):
        world, shown = self._world, self._world.shown
        if not all(each.is_truthful for each in world.part.instruments.values()) or world.worked_lately:
            return
        if doubts := set(shown["alerts"]) - _ABOUT_THE_PLANT - _ABOUT_A_CREW - world.standing_alerts:
            raise Broken(5, f"the faults are over, and {sorted(doubts)} will not end")
        if not (world.part.agrees_with(shown["state"]) or world.standing_alerts & set(shown["alerts"])):
            raise Broken(5, f"the agent believes {shown['state']}, and the truth is {world.part.state()}")
        job = world.crew.jobs.get(shown["command"]["id"]) if shown["command"] else None
        if job and job.part is not world.part:
            raise Broken(5, f"{job.command['id']} is still open, though it was for another kind of model")

    def _check_no_doubt_or_delay(self):
        world, shown = self._world, self._world.shown
        if doubts := world.alerts_of_this_step - _ABOUT_THE_PLANT:
            raise Broken(6, f"there is no fault, yet there are the alerts {sorted(doubts)}")
        if not (world.part.is_running and all(each.is_truthful for each in world.part.instruments.values())):
            return
        if not (world.part.agrees_with(shown["state"]) or world.worked_lately):
            raise Broken(6, f"the agent believes {shown['state']}, and the truth is {world.part.state()}")
        if world.part.need and not (shown["command"] or world.worked_lately):
            raise Broken(6, f"the truth is {world.part.state()}, and the order is late")
