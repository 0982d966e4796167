"""What is true of the part in service, for each kind of model. None of this looks at the agent."""

import functools
import math
from datetime import UTC, datetime

from policytables.index import FAILED
from tests.support import models, pumps
from tests.world.instruments import Alarm, Channels, Counters, HourMeter, Number, Switch

_CODES = {"map": {"0": 0}, "otherwise": 1}
_STEPS_TO_THE_LIMIT = 60


class Part:
    has_gate = False
    has_a_bare_contact = False
    shows_any_work = True
    """Whether its sensors can show all of the work that is done on it."""

    def __init__(self, world, luck):
        self.world = world
        self.luck = luck
        self.is_running = True
        self.instruments = {}
        self._topics = f"plant/{world.step}/"
        self._is_dated = luck.random() < 0.4

    def switch(self, name, variable, read, values, **options):
        self.instruments[name] = Switch(self.world, self._topics + name, variable, read, values, **options)
        return self.instruments[name]

    def fit_down_sensor(self, debounced=True):
        self.has_a_bare_contact = not debounced
        down = self.switch(
            "down", "down", lambda: int(self.has_failed), [0, 17], debounced=debounced, dated=self._is_dated
        )
        down.faults = (*dict.fromkeys([*down.faults, "bounce"]), "false_trip")

    def fit_gate(self):
        self.has_gate = True
        self.switch("running", "running", lambda: int(self.is_running), ["OFF", "ON"])

    def settings(self):
        """Its section of the site, as a person who knows the truth would write it today."""
        keys = {name: each.keys() for name, each in self.instruments.items()}
        if "down" in keys and "off_after" not in keys["down"]:
            keys["down"] |= _CODES
        running = {"running": keys.pop("running") | {"settle": 5}} if self.has_gate else {}
        return {"sensor": keys, **running}

    def start_or_stop(self, must_run):
        """Returns whether it has."""
        if not self.has_gate or (must_run and self.is_running):
            return False
        if must_run or self.luck.random() < (0.15 if self.is_running else 0.6):
            self.is_running = not self.is_running
            return True
        return False

    def refit(self, luck):
        """Take another table for the same plant."""

    def work_for(self, state, strictly=True):
        """What the table calls for in a true state, or None. Strictly, the state leaves no room for doubt."""
        decision = self.table.policy.decide(state)
        return decision if decision.effect else None

    @property
    def need(self):
        return self.work_for(self.state())

    @property
    def is_as_new(self):
        """Whether a crew would see at a glance that it has just been seen to."""
        return not self.work_for(self.state(), strictly=False) and self.world.steps_since_work < 20

    def corrections(self):
        """What `wearwatch set` can be told."""
        return {}

    def agrees_with(self, believed):
        return believed == self.state()

    def is_mistaken_for_the_last_unit(self, believed):
        """Ask this only where the wrong belief would fade before a calm has ended."""
        return False

    def some_work(self, luck):
        """Work that a crew might do with no order."""
        return self.need.as_dict() if self.need else {"action": "replace"}


class WornUnit(Part):
    """Wear-limit."""

    def __init__(self, world, luck):
        super().__init__(world, luck)
        self.table = self._table()
        self.wear = luck.randrange(3)
        self._has_down_sensor = luck.random() < 0.5
        level = lambda: min(self.wear, 4 - self._has_down_sensor)  # noqa: E731
        self.switch("wear", "wear", level, [1.5, 3.5, 6, 9, 14], dated=self._is_dated).faults += ("false_trip",)
        if self._has_down_sensor:
            self.fit_down_sensor()
        if luck.random() < 0.6:
            self.fit_gate()

    def _table(self, **changes):
        return models.table("wear-tijms", **changes)

    def refit(self, luck):
        self.table = self._table(failure_periods=luck.choice([2, 3]))

    def settings(self):
        keys = super().settings()
        keys["sensor"]["wear"] |= {"bands": [2.8, 4.5, 7.1, 11], "valid": [0.5, 50]}
        return keys | {"inspect_every": "reading"}

    def state(self):
        return {"wear": self.wear}

    @property
    def has_failed(self):
        return self.wear == 4

    def live(self):
        if self.is_running and self.luck.random() < 0.2:
            self.wear = min(self.wear + self.luck.choice([1, 1, 1, 2]), 4)

    def undergo(self, work):
        self.wear = min(self.wear, work.get("to", 0))


class StandbyUnit(WornUnit):
    def __init__(self, world, luck):
        self.spares = 3
        super().__init__(world, luck)
        self.instruments["spares"] = Number(world, self._topics + "spares", "spares", lambda: self.spares)

    def _table(self, **changes):
        return models.table("standby-repair", **changes)

    def refit(self, luck):
        self.table = self._table(downtime_cost=luck.choice([1000, 500]))

    def state(self):
        return {"spares": self.spares, "wear": self.wear}

    def live(self):
        before = self.wear
        super().live()
        if self.wear == before and self.luck.random() < 0.08:
            self.spares = min(self.spares + 1, 9)

    def undergo(self, work):
        super().undergo(work)
        if work["action"] == "replace":
            self.spares = max(self.spares - 1, 0)


class Queueing(Part):
    def __init__(self, world, luck):
        super().__init__(world, luck)
        self.queue = 2
        topic, read = self._topics + "queue", lambda: self.queue
        self._has_counters = luck.random() < 0.5
        offset = 4800 if world.has_faults and luck.random() < 0.5 else 0
        self.instruments["queue"] = (
            Counters(world, topic, read, offset) if self._has_counters else Number(world, topic, "queue", read)
        )

    def move_queue(self, longest):
        self.queue = min(max(self.queue + self.luck.randint(-2, 2), 0), longest)

    def corrections(self):
        return {"queue": self.queue} if self._has_counters else {}


class Servers(Queueing):
    """Group-replacement."""

    def __init__(self, world, luck):
        super().__init__(world, luck)
        self._example = luck.choice(["group-liu", "group-until-done"])
        self.table = models.table(self._example, servers=4)
        self.working = [1] * 4
        for member in range(4):
            read = functools.partial(self.working.__getitem__, member)
            server = self.switch(f"server/{member}", "working", read, ["fault", "running"])
            server.words = server.words[:-1]  # Among states that are words, one that is not known is a state too.

    def refit(self, luck):
        self.table = models.table(self._example, servers=4, fixed_cost=luck.choice([25, 40]))

    def settings(self):
        keys = super().settings()["sensor"]
        working = keys["server/0"] | {"topic": self._topics + "server/+", "count": ["running"], "members": 4}
        return {"sensor": {"queue": keys["queue"], "working": working}}

    def state(self):
        return {"queue": self.queue, "working": sum(self.working)}

    @property
    def has_failed(self):
        return not any(self.working)

    def live(self):
        if self.luck.random() < 0.25:
            self.working[self.luck.randrange(4)] = 0
        else:
            self.move_queue(longest=14)

    def undergo(self, work):
        self.working[:] = [1] * 4


class Server(Queueing):
    """Repair-rate."""

    def __init__(self, world, luck):
        super().__init__(world, luck)
        self.table = models.table("rate-chen")
        self.condition = 0
        code = self.switch("condition", "condition", lambda: self.condition, [0, 1, 42], dated=self._is_dated)
        code.faults += ("false_trip",)

    def refit(self, luck):
        self.table = models.table("rate-chen", holding_cost=luck.choice([2, 3]))

    def settings(self):
        keys = super().settings()
        keys["sensor"]["condition"] |= {"map": {"0": 0, "1": 1}, "otherwise": 2}
        return keys

    def state(self):
        return {"queue": self.queue, "condition": self.condition}

    @property
    def has_failed(self):
        return self.condition == 2

    def live(self):
        if self.luck.random() < 0.15:
            self.condition = min(self.condition + self.luck.choice([1, 2]), 2)
        else:
            self.move_queue(longest=8)

    def some_work(self, luck):
        return {"action": "repair"}

    def undergo(self, work):
        self.condition = 0


class CountedMachine(Part):
    """Failure-count."""

    shows_any_work = False

    def __init__(self, world, luck):
        super().__init__(world, luck)
        self.table = models.table("failures-worsening")
        self.failures = luck.randrange(10)
        self.has_failed = False
        self._rests_until = world.step + 4
        if luck.random() < 0.3:
            self.instruments["down"] = Alarm(world, self._topics + "down", lambda: self.has_failed)
        else:
            self.fit_down_sensor()

    def refit(self, luck):
        self.table = models.table("failures-worsening", replacement_cost=luck.choice([30000, 20000]))

    def settings(self):
        return super().settings() | {"initial_failures": self.failures - self.has_failed}

    def state(self):
        return {"failures": self.failures, "down": int(self.has_failed)}

    def corrections(self):
        return {"failures": self.failures}

    def live(self):
        if not self.has_failed and self.world.step >= self._rests_until and self.luck.random() < 0.3:
            self.has_failed = True
            self.failures += 1

    def undergo(self, work):
        self.has_failed = False
        self._rests_until = self.world.step + 4  # An alarm's silence takes a while to show the repair.
        if work["action"] == "replace":
            self.failures = 0


class AgedPart(Part):
    """Age. `clock` is "calendar", "running", or what an hour meter counts."""

    shows_any_work = False

    def __init__(self, world, luck, clock, declared=False):
        super().__init__(world, luck)
        self._clock = clock
        self.unit = "hour"
        self._failure_cost = 5
        self.age = luck.uniform(0, 0.8) * self.limit
        """In seconds."""
        self.has_failed = False
        self.meter = None
        self.fit_down_sensor(debounced=luck.random() < 0.5)
        if clock in ("running", "run") or (clock != "calendar" and luck.random() < 0.5):
            self.fit_gate()
        if clock not in ("calendar", "running"):
            self.meter = self.instruments["age"] = HourMeter(world, self._topics + "hours", self, clock, declared)

    @property
    def table(self):
        scale = _STEPS_TO_THE_LIMIT / 0.493 * self.world.seconds / (3600 if self.unit == "hour" else 86400)
        return models.table("age-seal", scale=scale, time_unit=self.unit, failure_cost=self._failure_cost)

    @property
    def limit(self):
        return self.table.policy.thresholds[0] * self.table.conduct.step

    def refit(self, luck):
        self._failure_cost = luck.choice([4, 5, 7])
        self.unit = luck.choice(["hour", "day"])

    def settings(self):
        return super().settings() | {"initial_age": f"{self.age:.0f}s"}

    def state(self):
        return {"age": self.age, "down": int(self.has_failed)}

    def corrections(self):
        return {"age": f"{self.age:.0f}s"}

    def work_for(self, state, strictly=True):
        """The docs let work be early by a hundredth of the limit, and late by a twentieth."""
        margin = -0.05 * self.limit * self.world.has_faults if strictly else 0.01 * self.limit
        age = state["age"] + margin + self.world.misdated * (-1 if strictly else 1) - 600 * strictly
        return super().work_for({**state, "age": max(age, 0) / self.table.conduct.step})

    def agrees_with(self, believed):
        if believed["down"] != self.has_failed or not isinstance(believed["age"], int | float):
            return False
        error = abs(believed["age"] * self.table.conduct.step - self.age)
        return error <= 0.05 * self.limit * self.world.has_faults + self.world.misdated + 600

    def pass_time(self):
        if self.is_running:
            self.age += self.world.seconds
            if self.meter:
                self.meter.count(self.world.seconds)

    def live(self):
        is_run_in = self.age > 3 * self.world.seconds
        if self.is_running and is_run_in and self.luck.random() < 0.012:
            self.has_failed = True

    def start_or_stop(self, must_run):
        has_changed = super().start_or_stop(must_run)
        if has_changed and self.is_running and self.meter:
            self.meter.run_started()
        return has_changed

    def undergo(self, work):
        self.age = 0.0
        self.has_failed = False
        if self.meter:
            self.meter.part_replaced()


@functools.cache
def _health_table(failure_cost, shift, left_out):
    """With a shift, it is learnt from pumps that read higher, and so takes a worn one of ours for a new one."""
    rows = [
        row | {name: float(row[name]) + shift * (worn - new) for name, (new, worn, _) in _PUMP.items()}
        for row in pumps.rows()
    ]
    rows = [{name: value for name, value in row.items() if name not in left_out} for row in rows]
    return pumps.table(pumps.as_csv(rows), failure_cost=failure_cost)


_PUMP = {"vibration": (2, 7, 0.6), "temperature": (55, 68, 1.5), "current": (11, 12.2, 0.25), "ambient": (21, 21, 2)}


class Pump(Part):
    """Health. Its true index is a thousand times the share of the way from a new pump's readings to a worn one's."""

    def __init__(self, world, luck):
        super().__init__(world, luck)
        # Where one channel has all of the signal, its faults do the most harm.
        self._left_out = luck.choice([(), ("temperature", "current")])
        self.table = _health_table(10, 0, self._left_out)
        self.has_wrong_table = False
        self.undergo({})
        self._steps = luck.randrange(self._life // 2)
        self._read()
        self.fit_down_sensor(debounced=luck.random() < 0.5)
        self.instruments["channels"] = Channels(world, self._topics + "channels", self)

    def refit(self, luck):
        self.has_wrong_table = luck.random() < 0.4
        self.table = _health_table(luck.choice([10, 30]), 0.7 * self.has_wrong_table, self._left_out)

    def settings(self):
        keys = super().settings()
        return keys | {"channels": keys["sensor"].pop("channels"), "inspect_every": "reading"}

    @property
    def _worn(self):
        return math.expm1(4 * self._steps / self._life) / math.expm1(4)

    @property
    def is_well_worn(self):
        return self._worn > 0.25

    def is_mistaken_for_the_last_unit(self, believed):
        return self._steps < 10 and (believed.get("index") or 0) in range(450, FAILED)

    @property
    def has_failed(self):
        return self._steps >= self._life

    def state(self):
        return {"index": FAILED if self.has_failed else round(1000 * self._worn)}

    def work_for(self, state, strictly=True):
        """The index is learnt from noisy readings, so between these two it may or may not call for work."""
        is_due = state["index"] >= (FAILED if strictly and self.world.has_faults else 950 if strictly else 400)
        return self.table.policy.decide({"index": FAILED}) if is_due else None

    def agrees_with(self, believed):
        index = believed["index"]
        return index is not None and (index == FAILED) == self.has_failed and abs(index - self.state()["index"]) < 450

    def live(self):
        self._steps = min(self._steps + 1, self._life)
        self._read()

    def _read(self):
        self.readings = {
            name: round(new + (worn - new) * self._worn + self.luck.gauss(0, noise), 2)
            for name, (new, worn, noise) in _PUMP.items()
            if name not in self._left_out
        }

    def undergo(self, work):
        self._steps = 0
        self._life = self.luck.randint(66, 110)
        self._read()


class InstalledPart(AgedPart):
    """Its site has the day on which it was put in, and each new site has that of the present part."""

    def __init__(self, world, luck, clock):
        super().__init__(world, luck, clock)
        self._installed = None

    def settings(self):
        keys = super().settings()
        del keys["initial_age"]
        born = self.world.wall - self.age
        if self._installed is None or abs(born - self._installed) > 60:
            self._installed = born
        return keys | {"installed": datetime.fromtimestamp(self._installed, UTC)}


def _aged(clock, declared=False):
    return functools.partial(AgedPart, clock=clock, declared=declared)


CASES = {
    "wear-limit": WornUnit,
    "standby": StandbyUnit,
    "group-replacement": Servers,
    "repair-rate": Server,
    "failure-count": CountedMachine,
    "health": Pump,
    "age/calendar": _aged("calendar"),
    "age/installed": functools.partial(InstalledPart, clock="calendar"),
    "age/running": _aged("running"),
    **{f"age/{meter}": _aged(meter, declared=True) for meter in ("total", "part", "run", "remaining")},
    **{f"age/undeclared-{meter}": _aged(meter) for meter in ("total", "part", "run", "remaining")},
}
NEED_A_PERSON = ("age/undeclared-run", "age/undeclared-remaining")
"""The site should have declared these meters, so they are a fault in themselves."""
