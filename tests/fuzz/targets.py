"""Every parser that a payload can reach, behind one call. It raises if any of them does."""

import itertools

from devices.sparkplug import wire
from devices.topics import Message
from tests.support.rig import WALL, Rig
from wearwatch.survey.survey import Survey

SENSORS = {
    "json": 'topic = "t"\nfield = "a.b"\nunit = "W"\ntimestamp = "t"\nquality = { field = "q", absent = "good" }',
    "bare": 'topic = "t"\nmap = { 0 = 0 }\notherwise = 1\navailability = { topic = "t", field = "a" }',
    "number": 'topic = "t"',
    "list": 'topic = "t"\neach = "a"\nmember = "id"\nfield = "b"\ncount = [1]\nbit = 3\nabsent = 0',
    "time": 'topic = "t"\nfield = "a"\ntimestamp = "t"\ntime_format = "%d/%m/%Y %H:%M:%S"',
    "senml": 'topic = "t"\nformat = "senml"\nfield = "a"\nunit = "mm/s"\ntimestamp = "time"',
    "influx": 'topic = "t"\nformat = "influx"\nfield = "a"\nwhere = { b = 1 }',
    "split": 'topic = "t"\nsplit = ";"\nfield = [1]',
    "raw": 'topic = "t"\nbinary = { type = "float32", order = "CDAB" }',
    "hex": 'topic = "t"\nbinary = { type = "int16", offset = 1, encoding = "hex" }',
    "base64": 'topic = "t"\nfield = "a"\nbinary = { type = "uint64", encoding = "base64" }',
    "registers": 'topic = "t"\nfield = "a"\nbinary = { type = "uint32" }',
    "sparkplug": 'sparkplug = "g/n"\nmetric = "a"',
}
SEEDS = [
    b'{"a": {"b": "0.39 kW"}, "t": "2026-01-05 10:00:00 UTC", "q": 192}',
    b"{'a': [{'id': 1, 'b': 8.}, {'id': 'x', 'b': True}], 't': '05/01/2026 10:00:00'}",
    b'{"a": "{\\"b\\": 1}", "t": 1767607200}',
    b'{"a": [1, -2]}',
    b'{"a": 1, "t": "05/01/2026 10:00:00 UTC"}',
    b'{"a": "AAAAAAAAAAc="}',
    b'[{"bn": "", "bt": 1767607200, "bv": 1, "n": "a", "u": "m/s", "v": 0.002}]',
    b'm,b=1 a=7i,s="x y" 1767607200000000000',
    b'a;"7";c',
    b"0x01 2c ff",
    b"7 pcs",
    b"\x33\x33\x40\xe3",
    wire.encode({"a": 7, "b": "text", "bdSeq": 1}, WALL, 1),
]
_SPARKPLUG = itertools.cycle(["spBv1.0/g/NBIRTH/n", "spBv1.0/g/NDATA/n", "spBv1.0/g/NDATA/n", "spBv1.0/g/NDEATH/n"])


class Target:
    """The rig fails on any error that the core logs."""

    def __init__(self, name):
        self._is_sparkplug = name == "sparkplug"
        self.rig = Rig("group-liu", f'sensor.working.topic = "m"\n[sensor.queue]\n{SENSORS[name]}')

    def hear(self, payload):
        self.rig.say(next(_SPARKPLUG) if self._is_sparkplug else "t", payload, qos=0)
        self.rig.notices.clear()
        self.rig.disk.journal.clear()


def survey(payload):
    """Returns the sections that `listen` would offer."""
    heard = Survey()
    for topic in ("t", "spBv1.0/g/NBIRTH/n"):
        heard.hear(Message(topic, payload), 0.0, WALL)
    return [series.section() for series in heard.series() if series.name is not None and series.range]
