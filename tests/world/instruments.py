"""The plant's sensors, and the ways in which each goes wrong."""

import json
from collections import deque

from devices.topics import Message
from policytables.index import USUAL_PEAK

DEBOUNCE = 10
_RISES_TO_BE_KNOWN = 7


class Instrument:
    """It reports at each step. A fault lasts for some steps, and only one can be at work at a time."""

    faults = ("silence", "words")
    words = ("timeout", "Comm Fail", "Bad Input", "I/O Timeout", "nan", "Kommunikationsfehler")
    variable = None
    lag = 0
    """The steps that it takes to show that the machine works."""
    qos = 1

    def __init__(self, world, topic):
        self.world = world
        self.topic = topic
        self.fault = None
        self._ends = 0
        self._luck = None
        self._heard_at = world.step
        self.sent = deque(maxlen=12)
        self.is_truthful = False
        """Whether its last report was true, and reached the broker."""

    def begin(self, fault, steps, luck):
        if not self.fault:
            self.fault, self._ends, self._luck = fault, self.world.step + steps, luck

    @property
    def lies_steadily(self):
        """Whether it is doing what no agent could tell from the truth."""
        return False

    def report(self):
        if self.fault and self.world.step >= self._ends:
            self._recover()
        self.is_truthful = False
        if self.fault == "words":
            self.say(self._luck.choice(self.words))
        elif self.fault != "silence":
            self._report()

    def _recover(self):
        self.fault = None

    def payload(self, value):
        return value

    def say(self, value):
        return self.send(self.payload(value))

    def send(self, payload):
        text = payload if isinstance(payload, str) else json.dumps(payload)
        return self.world.publish(Message(self.topic, text.encode(), self.qos))

    def tell_the_truth(self, value):
        self.sent.append(self.payload(value))
        self.is_truthful = self.send(self.sent[-1])
        if self.is_truthful:
            self._heard_at = self.world.step

    @property
    def unheard_for(self):
        return self.world.step - self._heard_at


class Switch(Instrument):
    """It gives one of a few levels: a contact, a code, or a measurement in bands."""

    def __init__(self, world, topic, variable, read, values, debounced=True, dated=False):
        """`read` gives the true level, and `values` what is sent for each level."""
        super().__init__(world, topic)
        self.variable = variable
        self._read, self._values, self._debounced, self._dated = read, values, debounced, dated
        self._stuck_at = None
        self.faults = (*self.faults, "stuck", *["spike", "bounce"] * debounced, *["cached"] * dated)

    def keys(self):
        keys = {"topic": self.topic, "stale_after": 2.5 * self.world.seconds}
        if self._debounced:
            keys["debounce"] = DEBOUNCE
        return keys | {"field": "v", "timestamp": "t"} if self._dated else keys

    def payload(self, value):
        return {"v": value, "t": self.world.wall} if self._dated else value

    @property
    def lies_steadily(self):
        return self.fault in ("stuck", "false_trip")

    def _report(self):
        level, luck = self._read(), self._luck
        if not self.lies_steadily or self._stuck_at is None:
            self._stuck_at = len(self._values) - 1 if self.fault == "false_trip" else level
        if self.lies_steadily:
            self.world.note_lie(self.variable, self._stuck_at, level)
            self.say(self._values[self._stuck_at])
            return
        if self.fault == "spike":
            for _ in range(luck.randint(1, 3)):
                self._blip(luck.choice(self._values))
        if self.fault == "bounce" and (level or self._debounced):
            if not (self._debounced or self.world.computer.is_live):  # In a backlog, nothing shows how short it was.
                self.world.note_lie(self.variable, 0, level)
            for _ in range(luck.randint(1, 3)):
                self._blip(self._values[level])
                self._blip(self._values[0 if level else -1])
        if self.fault == "cached" and self.sent:
            self.send(luck.choice(self.sent))
        self.tell_the_truth(self._values[level])

    def _blip(self, value):
        self.say(value)
        self.world.computer.wait(0.3)

    def begin(self, fault, steps, luck):
        if not self.fault and fault == "false_trip":
            self._stuck_at = None
        super().begin(fault, steps, luck)


class Alarm(Instrument):
    """It sends a dated ON at QoS 0 while the machine is down, and never an OFF."""

    faults = ("cached",)
    variable = "down"
    qos = 0
    lag = 2

    def __init__(self, world, topic, read):
        super().__init__(world, topic)
        self._read = read
        self._sounded_at = world.step

    def keys(self):
        return {"topic": self.topic, "field": "v", "timestamp": "t", "off_after": 1.5 * self.world.seconds}

    def payload(self, value):
        return {"v": value, "t": self.world.wall}

    def _report(self):
        if self._read():
            self._sounded_at = self.world.step
            self.tell_the_truth("ON")
            return
        if self.fault == "cached" and self.sent:
            self.send(self.sent[-1])
        self.is_truthful = self.world.step > self._sounded_at + self.lag


class Number(Instrument):
    """A length of queue, or a stock of spares."""

    def __init__(self, world, topic, variable, read):
        super().__init__(world, topic)
        self.variable = variable
        self._read = read
        self.faults = (*self.faults, "spike")

    def keys(self):
        return {"topic": self.topic, "stale_after": 2.5 * self.world.seconds, "debounce": DEBOUNCE}

    def _report(self):
        if self.fault == "spike":
            self.say(self._luck.choice([0, 9, 65535]))
            self.world.computer.wait(0.3)
        self.tell_the_truth(self._read())


class Counters(Instrument):
    """Arrivals and departures. They need not have started together."""

    variable = "queue"
    faults = ("silence", "zero", "cached")

    def __init__(self, world, topic, read, offset):
        super().__init__(world, topic)
        self._read = read
        self._queue = 0
        self._counts = {"in": 200 + offset, "out": 200}

    def keys(self):
        keys = {"topic": self.topic, "field": "in", "minus": {"field": "out"}, "debounce": DEBOUNCE}
        return keys | {"stale_after": 2.5 * self.world.seconds}

    def _report(self):
        change = self._read() - self._queue
        self._queue += change
        self._counts = {"in": self._counts["in"] + max(change, 0), "out": self._counts["out"] + max(-change, 0)}
        if self.fault == "zero" and self.sent:
            self.send({"in": 0, "out": 0})
        if self.fault == "cached" and self.sent:
            self.send(self.sent[-1])
        self.tell_the_truth(self._counts)


class HourMeter(Instrument):
    variable = "age"
    faults = ("silence", "words", "spike", "dip", "zero", "cached", "stuck", "frozen", "reset", "used")

    def __init__(self, world, topic, part, counts, declared):
        """`counts` is what it really counts, as the key `meter` names that."""
        super().__init__(world, topic)
        self._part = part
        self.counts = counts
        self._declared = declared
        self.rises_heard = 0
        self._top = 3 * part.limit / 3600
        self.hours = {"total": 10 * self._top, "part": part.age / 3600, "run": 0.0}.get(
            counts, self._top - part.age / 3600
        )
        if counts == "remaining" or (declared and counts != "total"):
            # Such a meter is the user's word on when a part or a run begins, so it cannot be swapped unnoticed.
            self.faults = tuple(fault for fault in self.faults if fault not in ("reset", "used"))

    def keys(self):
        keys = {"topic": self.topic, "stale_after": 2.5 * self.world.seconds}
        if self._part.unit != "hour":
            keys["scale"] = 1 / 24
        return keys | {"meter": self.counts} if self._declared else keys

    def count(self, seconds):
        if self.fault != "stuck":
            self.hours += (-seconds if self.counts == "remaining" else seconds) / 3600

    def part_replaced(self):
        self.hours = {"part": 0.0, "remaining": self._top}.get(self.counts, self.hours)

    def run_started(self):
        if self.counts == "run":
            self.hours = 0.0

    @property
    def lies_steadily(self):
        if self.fault in ("stuck", "frozen") and not self._part.has_gate:
            return True  # It reads just as that of a machine at rest does.
        # Until a meter has been seen to keep time, a jump may be that of a simulated one.
        return self.rises_heard < _RISES_TO_BE_KNOWN and self.fault not in (None, "silence", "words", "stuck")

    def begin(self, fault, steps, luck):
        if self.fault:
            return
        if fault in ("reset", "used") and self.rises_heard < _RISES_TO_BE_KNOWN:
            self.world.mislead()
        if fault == "reset":
            shows_the_age = not self._declared and abs(self.hours * 3600 - self._part.age) < 0.06 * self._part.limit
            if shows_the_age and self.world.crew.in_hand:  # That is just how it would show the work.
                self.world.note_lie("age", 0.0, self._part.age)
            self.hours = 0.0
        elif fault == "used":
            self.hours = round(luck.uniform(0, 20 * self._top))
        else:
            super().begin(fault, min(steps, 3) if fault in ("spike", "dip", "zero") else steps, luck)
            self._error = luck.choice([0.002, 0.06, 0.3, 1.2, 50]) * self._part.limit / 3600

    def _report(self):
        if self.lies_steadily:
            self.world.mislead()
        if self.fault == "spike":
            self.say(round(self.hours + self._error, 3))
        elif self.fault == "dip":
            self.say(round(max(self.hours - self._error, 0), 3))
        elif self.fault == "zero":
            self.say(0)
        elif self.fault == "frozen" and self.sent:
            self.send(self.sent[-1])
        else:
            if self.fault == "cached":
                first = self._luck.randrange(len(self.sent) + 1)
                for old in list(self.sent)[first : first + 3]:
                    self.send(old)
            has_moved = not self.sent or self.sent[-1] != round(self.hours, 3)
            self.tell_the_truth(round(self.hours, 3))
            is_seen_to_rise = has_moved and (self._declared or self.counts != "remaining")
            self.rises_heard += is_seen_to_rise and self.world.is_watched and not self.fault
            self.is_truthful &= self.fault != "stuck"


class Channels(Instrument):
    """The device behind a health index. Each report is a step, so it speaks once in a step, and only while running."""

    variable = "index"
    lag = 11
    faults = ("silence", "spike", "burst", "stuck", "dead", "saturated", "missing")

    def __init__(self, world, topic, part):
        super().__init__(world, topic)
        self._part = part
        self._reported_at = None

    def keys(self):
        return {"topic": self.topic, "stale_after": 2.5 * self.world.seconds}

    def begin(self, fault, steps, luck):
        if not self.fault:
            # It has already spoken in this step, so a spike is one reading, and a burst is three.
            super().begin(fault, {"spike": 2, "burst": 4}.get(fault, 2 * steps), luck)
            self._channel = luck.choice([*self._part.readings, "vibration"])  # That one has most of the signal.
            self._full_scale = 1.1 * self._highest[self._channel]

    @property
    def _highest(self):
        return {each.name: each.high for each in self._part.table.conduct.index.channels}

    def report(self):
        if self._reported_at != self.world.step:
            self._reported_at = self.world.step
            super().report()

    def _report(self):
        readings = dict(self._part.readings)
        if self.fault in ("spike", "saturated") and self._part.is_well_worn:  # Then it is believed at once.
            self.world.promises.note_lie("index", USUAL_PEAK)
        highest = self._highest
        if self.fault == "spike":
            readings = {name: high + 0.2 for name, high in highest.items()}
        elif self.fault == "burst":
            readings = {name: self._luck.uniform(900, 999) for name in highest}
        elif self.fault == "stuck" and self.sent:
            readings[self._channel] = self.sent[-1][self._channel]
        elif self.fault in ("dead", "saturated", "missing"):
            wrong = {"dead": 0.0, "saturated": self._full_scale, "missing": None}
            readings[self._channel] = wrong[self.fault]
        else:
            self.tell_the_truth(readings)
            return
        self.say(readings)
