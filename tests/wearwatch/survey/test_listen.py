"""`listen`, `probe` and `check --live`, for gateways."""

import json
import time
import tomllib

import pytest

from devices.topics import Message
from tests.support.rig import WALL, Rig
from tests.support.servers import Client, asset, wearwatch
from wearwatch.survey.survey import Survey


def surveyed(*payloads):
    survey = Survey()
    for number, payload in enumerate(payloads):
        survey.hear(Message("t", payload.encode()), 20.0 * number, WALL)
    return survey.series()


@pytest.mark.parametrize(
    "payloads",
    [
        ["5"],
        ["5 mm/s"],
        ['{"a": {"PM2.5": 5}}'],
        ['{"say \\"x\\"\\u001b": 5}'],
        [json.dumps({"data": json.dumps({"rms": 5})})],
        [f'{{"values": [{{"id": "on", "v": true, "q": true}}, {{"id": "a.rms", "v": 5, "q": true, "t": {WALL}}}]}}'],
        ['[{"bn": "a:", "n": "rms", "v": 5}]'],
        ["modbus,name=a,host=x rms=5\nmodbus,name=b,host=x other=1"],
        ["a;5;OK"],
        ['{"id": 1, "rms": 4.9}', '{"id": 2, "x": 1}', '{"id": 1, "rms": 5}', '{"id": 2, "rms": 12}'],
    ],
)
def test_the_section_that_is_offered_reads_the_value(payloads):
    (series,) = [each for each in surveyed(*payloads) if each.high == 5]
    rig = Rig("wear-tijms", series.section().replace("[asset.", "[").replace("# bands", "bands"))
    rig.say("t", *payloads)
    assert rig.state == {"wear": 2}


def test_ranges_and_rates():
    rms, state, token = surveyed(*(json.dumps({"rms": n, "state": "ok", "api_token": "hunter2"}) for n in (2, 1.5, 3)))
    assert (rms.range, rms.every, state.range, token.range) == ("1.5 to 3", 20, "ok", "(hidden)")
    assert tomllib.loads(rms.section())["asset"]["sensor"]["wear"]["stale_after"] == "80s"


def test_listen_to_a_real_broker(mosquitto, running, tmp_path):
    plant = running(Client(mosquitto.port))
    plant.say("kep", json.dumps({"values": [{"id": "fan.rms", "v": 4.2, "q": True, "t": time.time()}]}), retain=True)
    plant.say("hall/door", "open\x1b[2J", retain=True)
    url = f"mqtt://127.0.0.1:{mosquitto.port}"
    printed = wearwatch("listen", url, "--duration", 0.5).stdout
    assert "v (id=fan.rms)" in printed
    assert "\x1b" not in printed
    assert tomllib.loads(printed[printed.index("[asset.sensor") :])["asset"]["sensor"]["wear"] == {
        "topic": "kep",
        "each": "values",
        "where": {"id": "fan.rms"},
        "field": "v",
        "quality": {"field": "q"},
        "timestamp": "t",
    }
    (tmp_path / "site.toml").write_text(f'name = "s"\n[mqtt]\nurl = "{url}"\n')
    assert "No reading" in wearwatch("listen", tmp_path / "site.toml", "other/#", "--duration", 0.2).stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["broker"], "mqtt://"),
        (["mqtt://me:hunter2@127.0.0.1"], "password_file"),
        (["mqtt://127.0.0.1", "a#"], "FILTER"),
    ],
)
def test_listen_refuses_clearly(arguments, message):
    run = wearwatch("listen", *arguments)
    assert (run.returncode, message in run.stderr, "hunter2" in run.stderr) == (2, True, False)


@pytest.mark.long
def test_check_points_out_the_counters_offset_and_set_mends_it(mosquitto, start_agent, running):
    plant = running(Client(mosquitto.port))
    plant.say("q", json.dumps([{"id": "in", "v": 5002}, {"id": "out", "v": 200}]), retain=True)
    plant.say("m", 8, retain=True)
    queue = 'topic = "q", each = ".", field = "v", where.id = "in", minus = { field = "v", where.id = "out" }'
    agent = start_agent(mosquitto.port, asset("group-liu", f'sensor.working.topic = "m"\nsensor.queue = {{ {queue} }}'))
    agent.ready().reaches(queue=[0, 4802])
    assert "gives 4802 waiting" in wearwatch("check", agent.site, "--live", "--duration", 0.5).stdout
    assert wearwatch("set", agent.site, "a", "queue=2").returncode == 0
    agent.reaches(queue=2)
    assert "gives 2 waiting" in wearwatch("check", agent.site, "--live", "--duration", 0.5).stdout
    rows = wearwatch("probe", agent.site, "q", '[{"id": "in", "v": 1}, {"id": "out", "v": 1}, {"id": "in", "v": "x"}]')
    assert [row.split(": ")[1] for row in rows.stdout.splitlines()] == [
        "1",
        "1 departures",
        "no reading (not_a_number)",
    ]


def test_devices_that_share_a_message_are_listed_apart():
    value = {"Vel": {"Value": 3.1, "SourceTimestamp": "2026-01-05T10:00:00Z"}}
    opc_ua = json.dumps({"Messages": [{"DataSetWriterName": name, "Payload": value} for name in "ab"]})
    survey = Survey()
    survey.hear(Message("opc", opc_ua.encode()), 0.0, 0.0)
    survey.hear(Message("text", b"pump;4.2\nfan;1.1"), 0.0, 0.0)
    sections = {each.name: each.section() for each in survey.series()}
    quality = 'quality = { field = "Payload.Vel.Status.Code", good = [0], absent = "good" }'
    assert quality in sections["Payload.Vel.Value (DataSetWriterName=b)"]
    assert 'where = { 0 = "fan" }' in sections["[1] (0=fan)"]
