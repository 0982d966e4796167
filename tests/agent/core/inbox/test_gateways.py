"""What industrial gateways send: tag lists, status words, raw bytes, units and counters that wrap."""

import json

import pytest

from agent.core import events
from policytables.errors import InputError
from tests.support.rig import WALL, Rig, make_site

BANDS = "bands = [2.8, 4.5, 7.1, 11.0]"
WATTS = "bands = [300, 340, 390, 450]"


def wear(keys, more=""):
    return Rig("wear-tijms", f'{more}\n[sensor.wear]\ntopic = "w"\n{keys}')


def down(keys):
    return Rig("failures-worsening", f'[sensor.down]\ntopic = "d"\n{keys}')


def queue(keys):
    return Rig("group-liu", f'sensor.working.topic = "m"\n[sensor.queue]\ntopic = "q"\n{keys}')


def counters(keys=""):
    rig = queue(f'field = "in"\nminus = {{ field = "out" }}\n{keys}')
    rig.say("m", 8)
    return rig


def count(rig, *pairs):
    rig.say("q", *({"in": arrived, "out": left} for arrived, left in pairs))
    return rig.state["queue"]


@pytest.mark.parametrize(
    ("keys", "payload", "value"),
    [
        ("", "0x12C", 300),
        ("", "41C", 41),
        ("", "5A", 5),
        ("", "0050", 50),
        ("", "65 ℃", 65),
        ('unit = "A"', "0A", 0),
        ('unit = "W"', "0.39 kW", 390),
        ('unit = "W"', "390", 390),
        ('unit = "°C"', "212 °F", 100),
        ('unit = "°C"', "300.15K", 27),
        ('unit = "mm/s"', "5 in/s rms", 127),
        ('unit = "kPa"\nscale = 2', "1 bar", 200),
        ('unit = "l/min"', "6 m³/h", 100),
        ('field = "t"', '{"t":4.}', 4),
        ('field = "rms"', "{'rms': 5, 'ok': True, 'by': None, 'say': 'it\\'s \"4.\"'}", 5),
        ('field = "data.rms"', json.dumps({"data": json.dumps({"rms": 5})}), 5),
        ('field = "rms"', json.dumps(json.dumps({"rms": 5})), 5),
        ('each = "."', "[1, 2, 3]", 3),
        ('each = "v"\nfield = "n"', '{"v": {"n": 3}}', 3),
        ('each = "v"\nfield = "n"\nwhere = { dev = "a" }', '{"dev": "a", "v": [{"n": 3}]}', 3),
        ('split = ";"\nfield = [1]', "pump;7;OK", 7),
        ('split = ","\nfield = [1]', '"a, b", 7', 7),
        ('split = " "\nfield = [1]\nwhere = { 0 = "b" }', "b   7\r\na 9\r\n", 7),
        ('each = "line"\nsplit = ";"\nfield = [1]', '{"line": "a;7"}', 7),
        ('format = "influx"\nfield = "n"\nwhere = { site = "a b" }', "m,site=a\\ b n=7i 1\nm,site=c n=9i\nbroken", 7),
        ('format = "influx"\nfield = "n"\nbit = 1', 'm say="a b,c=\\"",n=2u', 1),
        ('format = "senml"\nfield = "urn:a.b/n"', '[{"bn": "urn:a.b/", "bv": 5, "n": "n", "v": 2}]', 7),
        ('format = "senml"\nfield = "n"', '[{"n": "n", "v": 2, "t": -1}, {"n": "n", "v": 9, "t": -5}]', 2),
        ('format = "senml"\nfield = "p"\nunit = "W"', '[{"bu": "kW", "n": "p", "v": 0.39}]', 390),
        ('binary = { type = "uint16", encoding = "hex" }', "012C", 300),
        ('binary = { type = "uint16", encoding = "hex" }', "0050", 80),
        ('binary = { type = "uint16", offset = 1, encoding = "hex" }', "ff 01 2c", 300),
        ('binary = { type = "uint16", order = "BA" }', b"\x2c\x01", 300),
        ('binary = { type = "int16" }\nscale = -1', b"\xff\xfe", 2),
        ('binary = { type = "uint32", order = "CDAB" }', "[-2, 1]", 131070),
        ('binary = { type = "uint64", order = "CDAB" }', "[5, 0, 1, 0]", 2**32 + 5),
        ('binary = { type = "uint8", encoding = "base64" }\nfield = "d"', '{"d": "Bw"}', 7),
        ('binary = { type = "uint16" }\nfield = "d"', '{"d": {"type": "Buffer", "data": [1, 44]}}', 300),
        ('binary = { type = "uint16", encoding = "registers" }', "-2", 65534),
        ('binary = { type = "uint16" }\nbit = 8', b"\x01\x00", 1),
        ("bit = 3", "8", 1),
        ("bit = 3", "0xF7", 0),
        ("bit = 15", "-32768", 1),
        ('field = "a.n"\nabsent = 0', '{"a": {}}', 0),
        ('field = "n"\nabsent = 0', "{}", 0),
        ("map = { 0 = 0 }\notherwise = 1", "17", 1),
        ("map = { 0 = 0 }\notherwise = 1", "E42", 1),
        ("map = { 0 = 0 }\notherwise = 1", "false", 0),
        ("map = { OK = 0 }\notherwise = 1", "3", 1),
    ],
)
def test_a_payload_gives_its_value(keys, payload, value):
    rig = queue(keys)
    rig.say("q", payload)
    assert (rig.state["queue"], rig.reasons) == (value, set())


@pytest.mark.parametrize(
    ("keys", "payload", "reason", "words"),
    [
        ("", "012C", "ambiguous", 'encoding = "hex"'),
        ("", "00FF", "ambiguous", "binary"),
        ("", "0E10", "ambiguous", "binary"),
        ('unit = "W"', "5 A", "wrong_unit", "'A' cannot be turned into 'W'"),
        ('unit = "mm/s rms"', "5 mm/s pk", "wrong_unit", ""),
        ('field = "t"', '{"t":4.', "bad_json", ""),
        ('field = "t"', "{'t': 4, 'u': 'torn", "bad_json", ""),
        ('each = "v"', '{"w": [1]}', "missing_field", "w.0"),
        ('each = "."', json.dumps([1] * 10_001), "too_large", "10,000"),
        ('format = "influx"\nfield = "n"', '{"n": 1}', "bad_format", "line protocol"),
        ('format = "senml"\nfield = "n"', '[{"n": "n", "v": 1, "x_": 1}]', "bad_format", "x_"),
        ('binary = { type = "float32" }', b"\x40\xe3", "bad_binary", "needs 4"),
        ('binary = { type = "float32" }', "40E33333", "bad_binary", "encoding"),
        ('binary = { type = "float32" }', b"\x7f\xc0\0\0", "not_finite", ""),
        ('binary = { type = "uint16" }', "offline", "no_value", ""),
        ('binary = { type = "uint16" }', "[70000]", "bad_binary", "16-bit"),
        ('binary = { type = "uint16", encoding = "hex" }', "12C", "bad_binary", "whole bytes"),
        ("bit = 0", "1.5", "not_whole", ""),
        ("bit = 0", "true", "not_a_number", ""),
        ('field = "a.n"\nabsent = 0', '{"join": 1}', "missing_field", ""),
        ('field = "n"\nabsent = 0', "offline", "missing_field", ""),
        ('field = "n"\nabsent = 0', '{"n": null}', "no_value", ""),
        ("map = { 0 = 0 }\notherwise = 1", "nan", "not_finite", ""),
        ("map = { 0 = 0 }\notherwise = 1", "", "empty", ""),
        ("map = { 0 = 0 }\notherwise = 1", "Offline", "unmapped", ""),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_payload_is_rejected_with_its_reason(keys, payload, reason, words):
    rig = queue(keys)
    rig.say("q", payload)
    assert (rig.state["queue"], rig.reasons) == (None, {reason})
    assert words in rig.notices[-1]


@pytest.mark.parametrize(
    ("order", "data"), [("ABCD", "40e33333"), ("CDAB", "333340e3"), ("BADC", "e3403333"), ("DCBA", "3333e340")]
)
def test_a_float32_on_an_edge_is_in_the_worse_band(order, data):
    rig = wear(f'{BANDS}\nbinary = {{ type = "float32", order = "{order}" }}')
    rig.say("w", bytes.fromhex(data))
    assert rig.state == {"wear": 3}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("otherwise = 1", "otherwise needs map"),
        ("map = { 0 = 0 }\notherwise = 9", "otherwise: found 9"),
        ("wraps_at = 65536", "wraps_at needs minus"),
        ('member = "id"', "member needs count"),
        ("absent = 0", "absent needs field"),
        ('off_after = "30s"', "off_after is for a signal that is on or off"),
        ('binary = { type = "uint8" }\nbit = 8', "outside the binary type"),
        ('binary = { type = "real" }', "binary.type"),
        ('field = "v"\ntimestamp = "t"\ntime_format = "%d/%m %H:%M"', "a whole date and time"),
        ('field = "v"\ntimestamp = "t"\ntime_format = "%d/%m/%Y %I:%M"', "a whole date and time"),
        ('sparkplug = "a/b"\nmetric = "m"', "topic cannot go with sparkplug"),
    ],
)
def test_keys_that_cannot_work_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        wear(keys)


# Units


def test_a_change_of_unit_is_rejected_even_after_a_restart():
    rig = wear(WATTS)
    rig.say("w", "390 W", "0.39 kW")
    assert (rig.state, rig.reasons) == ({"wear": 3}, {"wrong_unit"})
    rig.restart()
    rig.say("w", "0.1 kW")
    assert (rig.state, rig.reasons, rig.outcomes) == ({"wear": 3}, {"wrong_unit"}, [])
    assert 'unit = "W"' in rig.notices[-1]
    rig.reload("wear-tijms", f'[sensor.wear]\ntopic = "w"\n{WATTS}\nunit = "W"')
    rig.say("w", "0.39 kW")
    assert rig.state == {"wear": 3}


def test_another_spelling_of_the_unit_is_no_change():
    rig = wear("bands = [50, 60, 70, 85]")
    rig.say("w", "51 °C", "61C", "71 ℃", "52")
    assert (rig.state, rig.reasons) == ({"wear": 1}, set())


# Lists


TAGS = 'each = "values"\nwhere = { id = "fan" }\nfield = "v"\n'


def tags(*items):
    return {"values": [{"id": "fan", **item} for item in items]}


def test_each_item_is_a_message_of_its_own():
    rig = down(TAGS)
    rig.say("d", tags({"v": 1}, {"v": 0}, {"id": "other", "v": 1}, {"v": 1}, {"v": 0}))
    assert (rig.state, rig.commands) == ({"down": 0, "failures": 2}, [])


def test_an_item_feels_the_hysteresis_of_the_one_before():
    rig = wear(f"{TAGS}{BANDS}\nhysteresis = 0.5")
    rig.say("w", tags({"v": 4.6}, {"v": 4.4}))
    assert rig.state == {"wear": 2}


def test_a_batch_that_the_broker_sends_again_counts_once_and_its_twin_counts_too():
    rig = down(TAGS)
    rig.answers_markers = False
    batch = rig.message("d", tags({"v": 1}, {"v": 0}))
    rig.receive(batch)
    rig.answers_markers = True
    rig.restart(backlog=[batch])
    assert rig.state["failures"] == 1
    rig.say("d", tags({"v": 1}, {"v": 0}))
    assert rig.state["failures"] == 2
    rig.restart(backlog=[batch])  # The ack of the last was proved, so this one is new.
    assert rig.state["failures"] == 3


def test_a_bad_quality_makes_the_value_unknown():
    rig = wear(f'{TAGS}{BANDS}\nquality = {{ field = "q", good = [true, 192] }}')
    seen = []
    for item in ({"v": 3, "q": True}, {"v": 0, "q": False}, {"v": 3, "q": 192}, {"id": "fan"}, {"q": 0}, {"v": 3}):
        rig.say("w", tags(item))
        seen.append(rig.state["wear"])
    assert (seen, rig.reasons) == ([1, None, 1, 1, None, None], {"bad_quality"})
    rig.say("w", tags({"v": 12, "q": 1}))
    assert "its quality is 1" in rig.sentence
    rig.restart()
    assert (rig.state, rig.commands) == ({"wear": None}, [])


def test_a_quality_that_went_bad_in_a_stop_leaves_the_wear_unknown_at_the_start():
    rig = wear(f'field = "v"\n{BANDS}\nquality = {{ field = "q", absent = "good" }}', 'running.topic = "r"')
    rig.say("r", 1)
    rig.say("w", {"v": 3})
    rig.say("r", 0)
    rig.say("w", {"v": 0, "q": 0})
    assert rig.state == {"wear": 1}
    rig.say("r", 1)
    rig.wait(5)
    assert rig.state == {"wear": None}


def test_a_stop_later_in_the_same_list_is_no_new_unit():
    rig = wear(f"{TAGS}{BANDS}", 'running = { where = { id = "on" } }')
    rig.say("w", tags({"id": "on", "v": True}, {"v": 8}))
    rig.wait(5)
    rig.say("w", tags({"v": 0}, {"id": "on", "v": False}))
    rig.wait(5)
    assert (rig.state, rig.actions, rig.outcomes) == ({"wear": 3}, ["replace"], [])


@pytest.mark.parametrize("members", [8, list("abcdefgh")])
def test_a_field_may_name_the_member(members):
    keys = f'topic = "m", each = ".", member = "id", field = "s", count = ["run"], members = {json.dumps(members)}'
    rig = Rig("group-liu", f'sensor.queue.topic = "q"\nsensor.working = {{ {keys} }}')
    rig.say("m", [{"id": name, "s": "run"} for name in "abcdefgh"], [{"id": "c", "s": "fault"}, {"s": "fault"}])
    assert (rig.state["working"], rig.reasons) == (7, set())


@pytest.mark.parametrize(
    ("keys", "stamp"),
    [
        ('time_format = "%d/%m/%Y %H:%M:%S"\ntimezone = "Europe/Berlin"', "05/01/2026 11:00:00"),
        ('time_format = "%d/%m/%Y %H:%M:%S"\ntimezone = "Europe/Berlin"', "05/01/2026 10:00:00 UTC"),
        ('time_format = "%Y%m%d%H%M%S"\ntimezone = "UTC"', 20260105100000),
        ('timezone = "Asia/Tokyo"', "2026-01-05 10:00:00 UTC"),
    ],
)
def test_a_devices_own_spelling_of_the_time(keys, stamp):
    rig = queue(f'field = "v"\ntimestamp = "t"\n{keys}')
    rig.say("q", {"v": 1, "t": stamp})
    assert rig.asset.sensors.sources["queue"].devices[""].stamp == WALL


# Counters


@pytest.mark.parametrize(
    "pairs",
    [
        [(65530, 65529), (4, 65535), (4, 2)],
        [(32766, 32765), (-32767, 32767), (-32760, -32762)],
        [(-3, -3), (1, -1)],
        [(4, 2)],
        [(1, 65535)],
        [(60000, 59998), (0, 0), (60001, 59999)],
        [(60000, 59998), (0, 0), (1, 0), (2, 1), (2, 2)],
        [(60000, 59999), (3000, 2999), (3002, 3000)],
        [(65530, 65529), (4, 2), (65530, 65529)],
    ],
    ids=["wrap", "signed", "zero", "plain", "start astride", "glitch", "restart", "wrap unheard", "old message"],
)
def test_counters_that_wrap(pairs):
    rig = counters("wraps_at = 65536")
    assert max(count(rig, pair) or 0 for pair in pairs) <= 5
    assert rig.state["queue"] == 2


def test_a_wrap_without_the_key_names_it():
    rig = counters()
    count(rig, (65530, 65529), (4, 65535))
    assert "wraps_at = 65536" in rig.notices[-1]


@pytest.mark.parametrize("keys", ["", "wraps_at = 65536", 'debounce = "5s"'])
def test_a_person_puts_the_counters_offset_right(keys):
    rig = counters(keys)
    count(rig, (5002, 200))
    rig.request({"do": "set", "queue": 2})
    assert rig.state["queue"] == 2
    rig.restart()
    count(rig, (5004, 201))
    rig.wait(10)
    assert rig.state["queue"] == 3


@pytest.mark.parametrize(("rig", "why"), [(counters, "no fresh count"), (lambda: queue(""), "not two counters")])
def test_a_queue_that_cannot_be_set(rig, why):
    rig = rig()
    rig.tell(events.LocalRequest(1, "a", {"do": "set", "queue": 2}))
    assert why in rig.replies[0]


# Availability


@pytest.mark.parametrize(
    ("availability", "off", "on"),
    [
        ('"a"', "lost", "ready"),
        ('{ topic = "a", map = { up = 1, 7 = 0 } }', "7", "UP"),
        ('{ topic = "a", map = { RUN = true }, otherwise = "offline" }', "ready", "run"),
    ],
)
def test_a_device_comes_back(availability, off, on):
    rig = wear(f"availability = {availability}")
    rig.say("w", 1)
    rig.say("a", off)
    assert rig.state == {"wear": None}
    rig.say("a", on, "nan")
    rig.say("w", 1)
    assert rig.state == {"wear": 1}


def test_readings_from_a_device_that_is_said_to_be_offline_are_reported():
    rig = wear('availability = "a"')
    rig.say("a", "offline")
    rig.say("w", *[1] * 20)
    assert "yet its readings keep coming" in rig.sentence
    assert (rig.state, rig.alerts) == ({"wear": None}, {"unreadable"})
    rig.say("a", "online")
    rig.say("w", 1)
    assert (rig.state, rig.alerts) == ({"wear": 1}, set())


# Alarms that only send ON


def test_an_alarms_second_failure_is_counted():
    rig = down('off_after = "30s"')
    for _ in range(3):
        rig.say("d", "ON")
        rig.wait(20)
    assert rig.state == {"down": 1, "failures": 1}
    rig.wait(11)
    assert rig.state == {"down": 0, "failures": 1}
    rig.say("d", "ON")
    assert rig.state == {"down": 1, "failures": 2}


def test_silence_counts_only_while_the_agent_listens():
    rig = down('off_after = "30s"')
    rig.say("d", "ON")
    rig.disconnect()
    rig.wait(100)
    rig.restart()
    rig.wait(29)
    assert rig.state["down"] == 1
    rig.wait(2)
    rig.restart(resumed=False, backlog=[rig.message("d", "ON", retained=True)])
    assert rig.state == {"down": None, "failures": 1}
    rig.wait(31)
    assert rig.state == {"down": 0, "failures": 1}


def test_the_times_of_a_backlog_tell_alarms_apart():
    rig = down('off_after = "30s"\nfield = "v"\ntimestamp = "t"')
    rig.disconnect()
    rig.wait(1000)
    rig.connect(backlog=[rig.message("d", {"v": "ON", "t": WALL + time}) for time in (10, 20, 500, 500, 900)])
    assert rig.state["failures"] == 3


def test_readings_that_were_saved_before_these_keys_still_fit():
    site = make_site("wear-tijms", f'[sensor.wear]\ntopic = "w"\nfield = "a.b"\n{BANDS}')
    assert site.assets["a"].decoders["wear"].fingerprint == 3041240331
