"""One asset's story, step by step: storms of faults, each followed by a calm in which people put things right."""

import json
import tempfile
from collections import defaultdict
from pathlib import Path
from random import Random
from typing import NamedTuple

from agent.site import AssetSettings, Site, SiteSettings, make_profile
from tests.support import models
from tests.support.rig import WALL
from tests.world.computer import Computer
from tests.world.faults import DAY, FAULTS
from tests.world.instruments import DEBOUNCE
from tests.world.network import Broker
from tests.world.parts import CASES, NEED_A_PERSON
from tests.world.people import Crew, do_what_the_alerts_say
from tests.world.promises import Broken, Promises

STORM, CALM = 40, 50
_LAST_STEPS_OF_A_CALM = 6
_STEPS = 4 * (STORM + CALM)
_LENGTHS_OF_A_STEP = (DAY / 3, 2 * DAY, 7 * DAY)
_SITE = SiteSettings.parse({"name": "s", "asset": [{}]})


class Story(NamedTuple):
    """All that is needed to play a run again."""

    case: str
    seed: int
    faults: tuple[tuple[int, str], ...]
    """The step at which each begins, and its name."""
    steps: int = _STEPS

    @classmethod
    def of(cls, case, seed, calm=False):
        luck = Random(f"{case} {seed} faults")
        share = 0 if calm else luck.choice([0.1, 0.25, 0.6])
        steps = [step for step in range(_STEPS) if step % (STORM + CALM) < STORM and luck.random() < share]
        # A story with only a few sorts of fault piles those on top of one another, which an even mix seldom does.
        sorts = luck.sample(list(FAULTS), luck.choice([4, 10, len(FAULTS)]))
        names = luck.choices(sorts, k=len(steps))
        return cls(case, seed, tuple(zip(steps, names, strict=True)))


class World:
    def __init__(self, story, folder, has_faults):
        self.story = story
        self.has_faults = has_faults
        self._luck = Random(f"{story.case} {story.seed}")
        self.seconds = self._luck.choice(_LENGTHS_OF_A_STEP)
        self.step = 0
        self.diary = []
        self.broker = Broker(self._overhear)
        self.computer = Computer(folder, self.broker, self._read_journal)
        self.crew = Crew(self, Random(f"{story.seed} crew"))
        self.promises = Promises(self)
        self.name = self.agents_name = "a"
        self.former_name = None
        self.is_in_site = True
        self.is_paused = False
        self.shown = {}
        """What the agent last published on the asset's state topic."""
        self.alerts_of_this_step = set()
        self._plans = defaultdict(list)
        self._in_wait = []
        self._agent_is_down_until = 0
        self._worked_at = -9
        self.install(story.case, Random(f"{story.seed} part"))

    def install(self, case, luck):
        self.case = case
        self.is_misled = False
        """A sensor has lied in a way that leaves a count or an age wrong, and no agent could know."""
        self.misdated = 0.0
        """Seconds of this part's life that an early or late word, of a crew or of the gate, has misplaced."""
        self._is_work_untold = False
        self.part = CASES[case](self, luck)
        self.promises.forget_the_part()
        self.promises.note_state()

    @property
    def wall(self):
        return WALL + self.computer.now

    @property
    def is_watched(self):
        return self.computer.is_live and self.is_in_site and not self.is_paused

    @property
    def has_calmed_down(self):
        return self.step % (STORM + CALM) >= STORM + CALM - _LAST_STEPS_OF_A_CALM

    @property
    def worked_lately(self):
        """An index, or an alarm's silence, takes some steps to show the work."""
        lag = max(each.lag for each in self.part.instruments.values())
        return lag > 0 and self.steps_since_work <= lag

    @property
    def steps_since_work(self):
        return self.step - self._worked_at

    @property
    def standing_alerts(self):
        return {"age_in_doubt"} if self.case in NEED_A_PERSON else set()

    def note(self, text):
        self.diary.append(f"{self.step:4} {text}")

    # What the plant and its people do

    def publish(self, message):
        is_taken = self.broker.publish(message)
        if not message.topic.endswith("/ack"):
            self.note(f"  {message.topic} {message.payload.decode()}")
        self.computer.work()
        return is_taken

    def do_work(self, work, was_reported_early=False):
        self.note(f"WORK: {work['action']}")
        self.part.undergo(work)
        self._worked_at = self.step
        self.misdated *= was_reported_early
        self.promises.note_work()
        self.promises.note_state()

    def note_lie(self, variable, said, truth):
        if said != truth:
            self.promises.note_lie(variable, said)
            if self.part.corrections().keys() - {"queue"}:
                self.mislead()

    def mislead(self):
        self.is_misled = True

    def ask(self, document):
        is_taken = self.is_in_site and self.computer.ask(self.name, document)
        self.note(f"operator: {document}{'' if is_taken else ', not taken'}")
        return is_taken

    def correct(self):
        is_lying = any(each.lies_steadily for each in self.part.instruments.values())
        corrections = self.part.corrections()
        counters = self.part.instruments.get("queue")
        if self.crew.own_up():
            return
        if corrections and self.is_watched and self.ask({"do": "set", **corrections}):
            self.is_misled &= is_lying
            if counters and not counters.is_truthful:  # Their last word stands for `stale_after`.
                self.mislead()
            self.misdated = 0.0

    def resume(self):
        if self.ask({"do": "resume"}):
            self.is_paused = False
        else:
            self.after(1, self.resume)

    def recover_from_damage(self):
        self.note("operator: clears away the damage")
        self.computer.clear_away_the_damage()
        self.reload()

    def after(self, steps, action):
        self._plans[self.step + steps].append(action)

    def take_agent_down(self, steps):
        self.computer.kill()
        self._agent_is_down_until = max(self._agent_is_down_until, self.step + steps)
        self._start_agent()

    def _start_agent(self):
        if self.computer.core is None and self.step >= self._agent_is_down_until:
            self.note("the agent starts")
            self.agents_name = self.name
            self.computer.start(self._site())

    def reload(self):
        if self.computer.core:
            self.agents_name = self.name
        self.computer.reload(self._site())

    def _site(self):
        times = {"resend_after": 3600, "confirm_within": 2.2 * self.seconds, "overdue_after": 12 * self.seconds}
        keys = {"table": "t", "name": self.name, **times, **self.part.settings()}
        table = self.part.table
        if self.former_name:
            keys["was"] = self.former_name
        if not self.is_in_site:
            keys = {"table": "t", "name": "other", "sensor": {"wear": {"topic": "other"}}}
            table = models.table("wear-tijms")
        return Site(Path("site.toml"), _SITE, {keys["name"]: make_profile(AssetSettings.parse(keys), table)})

    # What the agent does

    def _overhear(self, message):
        if message.topic.endswith("/command"):
            command = json.loads(message.payload)
            if command["id"] not in self.crew.jobs:
                self.note(f"agent sends {command['id']}: {command['text']}")
                if command["action"] != "cancel":
                    self.promises.see_order(command)
            self.crew.receive(command)
        elif message.topic == f"wearwatch/s/{self.agents_name}/state" and message.payload:
            self.shown = json.loads(message.payload)
            self.alerts_of_this_step.update(self.shown["alerts"])

    def _read_journal(self, entry):
        if entry.event in ("outcome", "alert", "life", "reopened"):
            self.note(f"agent: {entry.event} {entry.data}")
        if entry.event == "alert" and entry.data["active"]:
            self.alerts_of_this_step.add(entry.data["alert"])
        self.promises.see_in_the_journal(entry)

    # Time

    def play(self):
        faults = dict(self.story.faults)
        with self.computer.switched_on():
            self._start_agent()
            for step in range(self.story.steps):
                self.step = step
                self._take_step(faults.get(step))

    def _take_step(self, fault):
        self.alerts_of_this_step = set(self.shown.get("alerts", ()))
        if self.step:
            self._let_the_plant_live()
        self.computer.skip_to(self.step * self.seconds)
        self._start_agent()
        self.computer.work()
        if self.step or not fault:  # So the very first reading may be a false one.
            self._report()
        for action in self._plans.pop(self.step, []):
            action()
        self._let_faults_strike(fault)
        self._let_people_work()
        is_calm = self.step % (STORM + CALM) >= STORM + CALM // 2
        if self.part.start_or_stop(must_run=is_calm and self.has_faults):
            self._report()
            self._report()  # Only now has the machine settled.
        self.note(f"truth {self.part.state()}; shown {self.shown.get('state')} {self.shown.get('alerts') or ''}")
        self.promises.check()

    def _let_faults_strike(self, name):
        """Some lie in wait until an order is open, since that is when they do the most harm."""
        is_in_a_storm = self.step % (STORM + CALM) < STORM
        striking = [self._in_wait.pop(0)] if self._in_wait and self.crew.in_hand and is_in_a_storm else []
        if name:
            luck = Random(f"{self.story.seed} {self.step}")
            (self._in_wait if luck.random() < 0.3 else striking).append((name, luck))
        for name, luck in striking:
            line = len(self.diary)
            detail = FAULTS[name](self, luck)
            self.diary.insert(line, f"{self.step:4} FAULT: {name}{f' ({detail})' if detail else ''}")
        self.computer.work()

    def _let_the_plant_live(self):
        if hasattr(self.part, "pass_time"):
            self.part.pass_time()
        if not self.is_paused:
            self.part.live()
        is_told_late = self.step == self._worked_at + 1 or self._is_work_untold
        command = self.shown.get("command")
        job = self.crew.jobs.get(command["id"]) if command else None
        self._is_work_untold = is_told_late and bool(self.crew.outgoing or (job and job.is_done))
        gate = self.part.instruments.get("running")
        is_gate_late = gate and not gate.is_truthful and gate.unheard_for <= 3  # Its word stands for `stale_after`.
        if self._is_work_untold or is_gate_late or any("done" in job.said for job in self.crew.in_hand):
            self.misdated += self.seconds
        self.promises.note_state()

    def _report(self):
        for instrument in self.part.instruments.values():
            instrument.report()
        self.computer.wait(3 * DEBOUNCE)

    def _let_people_work(self):
        self.crew.speak()
        before = self._worked_at
        self.crew.work()
        is_in_a_storm = self.step % (STORM + CALM) < STORM
        if not is_in_a_storm:
            self.crew.next_habit = None
        if self.is_watched and self.has_faults and (not is_in_a_storm or self._luck.random() < 0.1):
            do_what_the_alerts_say(self)
        if self._luck.random() < 0.5:
            self.crew.speak()
        if self._worked_at == self.step and (before != self.step or self.has_faults):
            self._report()
        self.crew.speak()
        self.computer.wait(2)


class Result(NamedTuple):
    years: float
    orders: int
    broken: Broken | None
    step: int
    diary: list[str]


def play(story, has_faults=True):
    with tempfile.TemporaryDirectory() as folder:
        world = World(story, Path(folder), has_faults)
        broken = None
        try:
            world.play()
        except Broken as error:
            broken = error
    return Result(world.step * world.seconds / (365.25 * DAY), world.promises.count, broken, world.step, world.diary)


def shrink(story):
    """The story without each fault that the same promise is broken without."""
    result = play(story)
    size = len(story.faults)
    while size:
        story = story._replace(faults=tuple(each for each in story.faults if each[0] <= result.step))
        size = min(size, len(story.faults) + 1) // 2
        for start in reversed(range(0, len(story.faults) if size else 0, size or 1)):
            shorter = story._replace(faults=story.faults[:start] + story.faults[start + size :], steps=result.step + 1)
            trial = play(shorter)
            if trial.broken and trial.broken.promise == result.broken.promise:
                story, result = shorter, trial
    return story


def tell(story, has_faults=True, last_lines=0):
    """A broken promise in words, with the faults that break it and the command that plays it again."""
    story = shrink(story) if has_faults else story
    result = play(story, has_faults)
    faults = ",".join(f"{step}:{name}" for step, name in story.faults) or "none"
    replay = f"python -m tests.world {story.case} {story.seed} {f'--faults {faults}' if has_faults else '--calm'}"
    lines = [line for line in result.diary[: -last_lines or None] if "FAULT" in line]
    lines += result.diary[-last_lines:] if last_lines else []
    return "\n".join([f"{story.case}, seed {story.seed}, step {result.step}: {result.broken}", *lines, replay])
