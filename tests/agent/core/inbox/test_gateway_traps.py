"""Gateways' payloads, and mixtures of keys, that could give a wrong number or a second failure without a word."""

import subprocess
import sys

import pytest

from tests.agent.core.inbox.test_gateways import down, queue, wear
from tests.agent.core.inbox.test_sparkplug import Node
from tests.support import pumps
from tests.support.rig import WALL, Rig


def read(keys, *payloads):
    rig = queue(keys)
    rig.say("q", *payloads)
    return rig.state["queue"]


@pytest.mark.parametrize(
    "text",
    ["300", "7.25", "QOMzMw==", "[]", "[true,false]", '["300"]', '"012C"', "{'a':1}", "ERR timeout", "[null]\0"],
)
def test_text_is_not_taken_for_raw_bytes(text):
    assert read('binary = { type = "uint16" }', text) is None
    assert read('binary = { type = "uint16", encoding = "raw" }', text) == int.from_bytes(text[:2].encode())


@pytest.mark.parametrize(
    ("payload", "value"),
    [("[300.0, 1.0]", 300), ("[300]\0", 300), (b"12", 0x3132), (b"A,x!", 0x412C), (b"[\x01\x02]", 0x5B01)],
)
def test_registers_and_bytes_are_still_read(payload, value):
    assert read('binary = { type = "uint16" }', payload) == value


@pytest.mark.parametrize(("text", "value"), [("812C", None), ("80E1", None), ("-32760", 1), ("8.0", 1), ("0x800A", 1)])
def test_a_status_word_has_no_unit_and_no_exponent(text, value):
    assert read("bit = 3", text) == value


@pytest.mark.parametrize(
    ("delimiter", "text"),
    [("\\t", "\t4\t7"), ("\\t", "\ufeff\t4\t7\r\n\0"), (" ", '"pump 3 a"  4 7'), (";", "a\x1cb;4;7")],
)
def test_cells_keep_their_places(delimiter, text):
    assert read(f'split = "{delimiter}"\nfield = [1]', text) == 4


@pytest.mark.parametrize(
    ("keys", "batch"),
    [
        ('each = "."', [0, 1, 0]),
        ('split = ";"\nfield = [0]', "0\n1\n0"),
        ('each = "v"\nfield = "v"\ntimestamp = "t"', {"t": WALL, "v": [{"v": 0}, {"v": 1}, {"v": 0}]}),
    ],
)
@pytest.mark.parametrize("qos", [0, 1])
def test_a_retained_batch_is_not_counted_at_each_connection(keys, batch, qos):
    rig = down(keys)
    rig.say("d", batch, qos=qos)
    for _ in range(3):
        rig.restart(resumed=False, backlog=[rig.message("d", batch, qos=qos, retained=True)])
    assert rig.state == {"down": 0, "failures": 1}


def alarm_on_a_node():
    rig = Rig("failures-worsening", 'sensor.down = { sparkplug = "Dairy/edge-a/pump3", metric = "A", off_after = 30 }')
    return rig, Node(rig).born({"A": False})


def test_a_birth_does_not_sound_an_old_alarm_again():
    rig, node = alarm_on_a_node()
    node.say("DDATA", {"A": True})
    for interrupt in (lambda: None, rig.restart, lambda: node.say("DDEATH", {})):
        rig.wait(60)
        interrupt()
        node.born({"A": True})
    rig.wait(60)
    assert (rig.state, rig.actions) == ({"down": 0, "failures": 1}, ["repair"])
    node.say("DDATA", {"A": True})
    assert rig.state == {"down": 1, "failures": 2}


def test_a_birth_shows_an_alarm_that_was_last_said_to_be_off():
    rig, node = alarm_on_a_node()
    rig.wait(60)
    node.born({"A": True})
    assert rig.state == {"down": 1, "failures": 1}


def test_a_name_at_another_time_of_a_senml_pack_is_not_absent():
    rig = down('format = "senml"\nfield = "fault"\nabsent = 0')
    rig.say("d", *[[{"n": "temp", "v": 3, "t": -1}, {"n": "fault", "v": 1}]] * 3)
    assert (rig.state, rig.actions) == ({"down": 1, "failures": 1}, ["repair"])
    rig.say("d", [{"n": "temp", "v": 3}])
    assert rig.state["down"] == 0


@pytest.mark.parametrize(
    ("message", "value"),
    [({}, 0), ({"error": ""}, 0), ({"error": "none"}, 0), ({"error": "timeout"}, 5), ({"state": "Offline"}, 5)],
)
def test_nothing_is_absent_from_an_error_or_a_last_will(message, value):
    assert read('field = "n"\nabsent = 0', {"n": 5}, message) == value


@pytest.mark.parametrize(("line", "value"), [("a;;3", 0), ("a", 5)])
def test_an_empty_cell_is_absent_and_a_torn_line_is_not(line, value):
    assert read('split = ";"\nfield = [1]\nabsent = 0', "a;5;3", line) == value


def test_microsofts_spelling_of_nan_is_no_fault_code():
    assert read("map = { 0 = 0 }\notherwise = 1", "0", "nan(ind)") == 0


OPC_UA = 'field = "In.Value"\nquality = { field = "In.Status.Code", good = [0], absent = "good" }\n'


@pytest.mark.parametrize(("status", "value"), [(0, 9), ({}, 9), (2147483648, None), ("Bad", None)])
def test_a_bare_status_is_not_an_absent_quality(status, value):
    assert read(OPC_UA, {"In": {"Value": 9, "Status": status}}) == value


@pytest.mark.parametrize(("code", "value"), [(0, [0, 900]), (2147483648, None)])
def test_the_second_counter_has_the_quality_that_is_beside_it(code, value):
    message = {"In": {"Value": 900}, "Out": {"Value": 0, "Status": {"Code": code}}}
    assert read(OPC_UA + 'minus = { field = "Out.Value" }', message) == value


def test_the_running_sensor_has_the_quality_and_the_time_that_are_beside_it():
    rig = wear(OPC_UA + 'timestamp = "In.Time"', 'running = { field = "Run.Value" }')
    rig.say("w", {"Run": {"Value": True, "Time": WALL}})
    assert rig.asset.sensors.sources["running"].span == (1, 1)
    rig.say("w", {"Run": {"Value": False, "Time": WALL, "Status": {"Code": 2147483648}}})
    assert rig.asset.sensors.sources["running"].span is None


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('each = "."\nwhere.id = "i"\nminus.where.id = "o"', [{"id": "i", "v": 9}, {"id": "o", "v": 2}]),
        ('binary.type = "uint16"\nminus.binary = { type = "uint16", offset = 2 }', {"v": [9, 2]}),
    ],
)
def test_the_second_counter_borrows_the_field(keys, message):
    assert read(f'field = "v"\n{keys}', message) == 7


@pytest.mark.parametrize(("online", "value"), [(True, 9), (False, None)])
def test_availability_may_stand_beside_a_list(online, value):
    keys = 'each = "values"\nfield = "v"\navailability = { topic = "q", field = "online" }'
    assert read(keys, {"online": online, "values": [{"v": 9}]}) == value


@pytest.mark.parametrize(
    ("unit", "text", "value"),
    [
        ("mm/s", "12 MM/S", 12),
        ("mm/s", "12MM/SEC RMS", 12),
        ("MM/S", "0.012 m/s", 12),
        ("mm/s2", "2 M/S²", 2000),
        ("W", "2 KW", 2000),
        ("KW", "2000 w", 2),
        ("W", "2 MW", 2_000_000),
        ("mW", "2 mW", 2),
        ("mA", "12 MA", 12),
        ("V", "2000 MV", 2),
        ("kPa", "2 BAR", 200),
        ("kPa", "2 MPA", 2000),
        ("l/min", "6 M3/H", 100),
        ("Hz", "50hz", 50),
        ("°C", "41 °c", 41),
        ("mg", "2 G", 2000),
        ("W", "2 mw", None),
        ("A", "1a", None),
        ("g", "4G", None),
        ("K", "10 k", None),
    ],
)
def test_a_unit_in_another_case(unit, text, value):
    assert read(f'unit = "{unit}"', text) == value


def test_another_case_is_no_change_of_unit():
    assert read("", "3 mm/s", "4 MM/S") == 4


def health(keys):
    return Rig(pumps.table(), f'inspect_every = "reading"\nchannels = {{ topic = "h", {keys} }}')


def steps(rig):
    return [entry.data["readings"] for entry in rig.disk.journal if entry.event == "step"]


@pytest.mark.parametrize("time", ["", ', timestamp = "time"'])
def test_channels_on_lines_of_their_own_make_one_step(time):
    rig, plain, rows = health(f'format = "influx"{time}'), health("stale_after = 60"), pumps.readings(1)[:3]
    lines = [f"m {name}={value} {int(WALL) - 9 + n}" for n, row in enumerate(rows) for name, value in row.items()]
    rig.say("h", "\n".join(lines))
    plain.say("h", *rows)
    assert steps(rig) == steps(plain)


def test_items_that_share_a_time_are_each_a_step_once():
    rig = health('each = "rows", timestamp = "t"')
    rig.say("h", *[{"t": WALL, "rows": pumps.readings(1)[:3]}] * 2)
    assert len(steps(rig)) == 3


def test_a_wrapped_answer_to_a_poll_has_the_labels_beside_its_list():
    poll = 'poll = { topic = "p", every = 5, reply = "r", within = "result" }'
    rig = wear(f'each = "values"\nfield = "v"\nwhere.device = "x"\ntimestamp = "t"\n{poll}')
    rig.say("r", {"result": {"device": "x", "t": WALL, "values": [{"v": 2}]}})
    assert rig.state == {"wear": 2}


def test_a_plain_site_loads_no_format_and_no_units():
    script = "import sys, agent.daemon; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert not {"devices.formats", "devices.measures", "devices.sparkplug"} & set(loaded)


@pytest.mark.parametrize("more", ["", 'timestamp = "time"'])
@pytest.mark.parametrize(("seconds", "wear"), [(-5, 3), (-86400, None)])
def test_a_relative_time_in_senml_counts(more, seconds, wear):
    rig = Rig("wear-tijms", f'[sensor.wear]\ntopic = "w"\nformat = "senml"\nfield = "v"\n{more}')
    rig.say("w", [{"n": "v", "v": 3, "t": seconds}])
    assert (rig.state["wear"], bool(rig.actions)) == (wear, wear is not None)


@pytest.mark.parametrize(
    ("beside", "is_taken"),
    [
        ({}, True),
        ({"Status": {"Symbol": "Good"}}, True),
        ({"StatusCode": {"Code": 0, "Symbol": "Good"}}, True),
        ({"StatusCode": None}, True),
        ({"StatusCode": {"Code": 2156658688, "Symbol": "BadSensorFailure"}}, False),
        ({"StatusCode": 2156658688}, False),
        ({"Status": {"Symbol": "BadSensorFailure"}}, False),
        ({"status": "Uncertain"}, False),
        ({"Quality": [1]}, False),
    ],
)
def test_a_status_that_is_not_understood_orders_nothing(beside, is_taken):
    quality = 'quality = { field = "V.Status.Code", good = [0], absent = "good" }'
    rig = Rig("wear-tijms", f'[sensor.wear]\ntopic = "w"\nfield = "V.Value"\n{quality}')
    rig.say("w", {"V": {"Value": 3, **beside}})
    assert bool(rig.actions) == is_taken
