import json
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from devices.payload import ABSENT, Rejected, find, number_or_word, parse, require_number, split_path
from devices.timestamps import parse_timestamp
from tests.support.rig import WALL, Rig


def number(payload, decimal=None):
    return require_number(number_or_word(parse(payload if isinstance(payload, bytes) else payload.encode()), decimal))


@pytest.mark.parametrize(
    ("value", "payloads"),
    [
        (
            41.5,
            ["41.5 °C", "41,5", " 41.5\r\n", '"41.5"', "\ufeff41.5", "41.5\0", "+41.5", "4.15e1", "41.5%", "41.5mm/s"],
        ),
        (41.5, ["41.5 kWh", "41.5 m/s²", "41.5 RPM", b"41.5 \xb0C", "41.5".encode("utf-16"), '"41,5 V"']),
        (4, ["4.", "4", "04", "4 jobs"]),
        (-0.5, ["-.5", "\u22120,5"]),
        (1234.5, ["1,234.5", "1.234,5", "1234,500"]),
        (0.234, ["0,234"]),
        (1234567, ["1,234,567"]),
        (1, ["ON", "on", "true", "True", "Online", '"ON"']),
        (0, ["off", "OFF", "false", "Offline"]),
    ],
)
def test_a_number_however_it_is_spelt(value, payloads):
    assert [number(payload) for payload in payloads] == [value] * len(payloads)


@pytest.mark.parametrize(
    ("reason", "payloads"),
    [
        ("not_finite", ["nan", "NaN", "-nan", "Infinity", "-inf", "1e999", "nan °C"]),
        ("no_value", ["null", "unknown", "Unavailable", "None"]),
        ("empty", ["", " \r\n", '""']),
        ("not_a_number", ["???", "E42", "error 5", "3rd", "404 Not Found", "0x1G", "1_000", "1.2.3", "192.168.1.1"]),
        ("not_a_number", ["12:30", "2026-01-05", "5k", "1 2", "\u0663", "1,2,3", "7e", b"\xff\x00\xfe"]),
        ("ambiguous", ["1,234", "-12,345 W"]),
        ("bad_json", ['{"a": 1', "[1,", '"open']),
        ("not_a_value", ['{"a": 1}', "[1]"]),
        ("too_large", [" " * (256 * 1024 + 1)]),
        ("too_deep", ["[" * 33 + "]" * 33, '{"a":' * 40_000]),
    ],
)
def test_what_is_no_number_is_rejected_with_a_reason(reason, payloads):
    for payload in payloads:
        with pytest.raises(Rejected) as rejection:
            number(payload)
        assert rejection.value.reason == reason, payload[:30]


def test_a_named_decimal_mark_settles_an_ambiguous_number():
    assert (number("1,234", ","), number("1,234", "."), number("1.234", ",")) == (1.234, 1234, 1234)


@pytest.mark.parametrize("bad", [b"nan", b"NaN", b"-inf", b"1e999", b"null", b'"\xff"', b'"a\nb"', b"9" * 5000])
def test_one_bad_field_does_not_spoil_the_others(bad):
    assert parse(b'{"bad": ' + bad + b', "text": "nan [[", "good": 7}')["good"] == 7


@pytest.mark.parametrize(
    "path",
    ["PM2.5", ("PM2.5",), "switch:0.apower", "valve/1", "DS18B20-2.0", "DS18B20-2[0]", ("DS18B20-2", 0), ("1",), (1,)],
)
def test_awkward_keys_are_reachable(path):
    document = {"PM2.5": 7, "switch:0": {"apower": 7}, "valve/1": 7, "DS18B20-2": [7], "1": 7}
    assert find(document, split_path(path) if isinstance(path, str) else path) == 7


def test_a_path_through_the_wrong_shape_is_absent():
    assert [find({"a": [1], "b": 2}, split_path(path)) for path in ("a.1", "a.x", "b.c", "c")] == [ABSENT] * 4


@pytest.mark.parametrize(
    "stamp",
    [
        *("2026-01-05T10:00:00Z", "2026-01-05T10:00:00.000000000Z", "2026-01-05 11:00:00", "2026-01-05T05:00:00-05:00"),
        *(WALL, int(WALL * 1000), str(int(WALL)), int(WALL) * 10**9),
    ],
)
def test_timestamps(stamp):
    assert parse_timestamp(stamp, "Europe/Berlin", WALL) == pytest.approx(WALL, abs=1e-3)


def test_the_hour_that_comes_twice_is_read_as_the_nearer():
    second_time = 1_792_891_800  # 2026-10-25T01:30Z
    assert parse_timestamp("2026-10-25T02:30:00", "Europe/Berlin", second_time) == second_time
    assert parse_timestamp("2026-10-25T02:30:00", "Europe/Berlin", second_time - 3600) == second_time - 3600


SENSORS = [
    "",
    'field = "a"',
    'field = "a"\nscale = 1e300\nbands = [1, 2]\nhysteresis = 0.5',
    'field = "a.0"\nmap = { x = 1 }\nwhere = { b = 1 }',
    'field = "a"\ntimestamp = "b"\nscale = 1e299\nminus.field = "c"\navailability = { topic = "t/x", field = "c" }',
    'count = ["x", 1]\nstale_after = 5\ndebounce = 1',
]
scalars = st.none() | st.booleans() | st.integers() | st.integers(10**300, 10**400) | st.floats() | st.text()
scalars |= st.from_regex(r"[-+]?[0-9.,]{1,9}(e[0-9]{1,4})? ?.?", fullmatch=True) | st.datetimes().map(str)
documents = st.recursive(scalars, lambda inner: st.lists(inner) | st.dictionaries(st.sampled_from("abc"), inner))
records = st.fixed_dictionaries(dict.fromkeys("abc", scalars))
payloads = st.binary() | st.text().map(str.encode) | (documents | records).map(lambda d: json.dumps(d).encode())


@pytest.mark.parametrize("sensor", SENSORS)
@settings(max_examples=150)
@given(st.lists(payloads, max_size=4))
def test_no_payload_raises_or_becomes_a_reading_that_is_not_finite(sensor, messages):
    rig = Rig("group-liu", f'sensor.working.topic = "m"\n[sensor.queue]\ntopic = "t/+"\n{sensor}')
    for payload in messages:
        rig.say("t/x", payload)
        rig.say("wearwatch/s/a/ack", payload)
        queue = rig.state["queue"]
        assert queue is None or (type(queue) is int and math.isfinite(queue) and queue >= 0)
