import re

import pytest

from agent.site import load_site
from agent.site.secrets import read_secrets
from policytables.errors import InputError
from tests.support import models
from tests.support.rig import GAUGES, MEMBERS, WEAR
from tests.support.servers import asset

LIU = asset("group-liu", GAUGES)


@pytest.fixture
def load(tmp_path):
    for name in ("group-liu", "wear-tijms"):
        models.table(name).save(tmp_path / name)
    (tmp_path / "torn").write_bytes(models.table("group-liu").to_bytes()[:300])

    def load(text, encoding="utf-8"):
        (tmp_path / "site.toml").write_bytes(f'name = "s"\n{text}'.encode(encoding))
        site = load_site(tmp_path / "site.toml")
        read_secrets(site)
        return site

    return load


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "asset is missing"),
        (asset("group-liu", 'sensor.queue.topic = "q"'), "asset 'a': has no sensor for working"),
        (
            LIU + 'sensor.wroking.topic = "x"',
            "sensor 'wroking' is not one that the table reads; did you mean 'working'?",
        ),
        (LIU + "sensor.queue.stale = 5", "sensor.queue: unknown key 'stale'"),
        (LIU + 'sensor.queue.stale_after = "soon"', "sensor.queue.stale_after: found 'soon'; expected a time such as"),
        (LIU + 'inspect_every = "1h"', "inspect_every does not apply"),
        (LIU + "initial_failures = 2", "initial_failures does not apply"),
        (LIU + 'action.replce.webhook = "http://127.0.0.1/"', "did you mean 'replace'?"),
        (LIU + 'action.replace.topic = "x"', "topic and payload go together"),
        (LIU + 'action.replace = { topic = "x/+", payload = "ON" }', "cannot hold + or #"),
        (LIU + 'action.replace = { webhook = "http://127.0.0.1/", secret_file = "no" }', "no: cannot be read"),
        (LIU + "running.above = 1", "running: topic is missing, and there is no wear sensor"),
        (LIU + 'sensor.running.topic = "r"', "write [asset.running]"),
        (LIU + 'running = { topic = "r", setle = 5 }', "running: unknown key 'setle'; did you mean 'settle'?"),
        (LIU + 'running = { topic = "r/+", count = ["on"] }', "running: count does not apply"),
        (LIU + "relapse_within = 5", "relapse_within does not apply"),
        (LIU + "steady_for = -1", "steady_for: found -1"),
        (LIU + "sensor.working.new_level = 1", "new_level applies only to a wear sensor"),
        (LIU + 'was = "a"', "the name 'a' is used twice"),
        (asset("wear-tijms", WEAR + "running.settle = 5"), "running: above is missing"),
        (asset("wear-tijms", WEAR + "sensor.wear.new_level = 3"), "new_level: found 3; expected less than 3"),
        (asset("wear-tijms", WEAR + 'inspect_every = "readings"'), 'expected a time such as "8h", or "reading"'),
        (LIU + LIU, "the name 'a' is used twice"),
        (asset("group-liu", GAUGES, "a/b"), "name: found 'a/b'"),
        (asset("torn", GAUGES), "torn: is damaged"),
        (asset("absent", GAUGES), "absent: cannot be read"),
        (asset("tables\\t.json", GAUGES), "write paths with /"),
        (asset("group-liu", MEMBERS.replace("8", "7")), "members: found 7; the table's working runs from 0 to 8"),
        (asset("group-liu", MEMBERS.replace(", members = 8", "")), "members is missing"),
        (asset("group-liu", MEMBERS.replace("8", "10001")), "expected 1 to 10,000"),
        (asset("group-liu", MEMBERS.replace("s/+", "s")), "count needs one +"),
        (asset("wear-tijms", WEAR + "sensor.wear.bands = [1, 2, 3]"), "bands: found 3 edges; expected 4"),
        (asset("wear-tijms", WEAR + "sensor.wear.bands = [1, 3, 2, 4]"), "bands must all rise, or all fall"),
        (asset("wear-tijms", WEAR + "sensor.wear.map = { bad = 5 }"), "map: found 5 for 'bad'; expected 0 to 4"),
        (asset("wear-tijms", 'sensor.wear.topic = "a/{nam}"'), "only {name} is filled in"),
        (asset("wear-tijms", 'sensor.wear.topic = "a/b#"'), "+ must be a whole level"),
        ('listen = "9464"\n' + LIU, "listen: found '9464'"),
        ('mqtt.url = "localhost"\n' + LIU, "mqtt.url: found 'localhost'"),
        ('mqtt.ca_file = "ca"\n' + LIU, "need an mqtts:// url"),
        ('mqtt = { url = "mqtts://127.0.0.1", ca_file = "torn" }\n' + LIU, "not a readable PEM certificate"),
        (f"[[asset]]\nnames = {list(map(str, range(20_001)))}", "has 20,001 assets; the limit is 20,000"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_bad_site_gets_one_message_that_names_the_file_and_key(load, text, message):
    with pytest.raises(InputError, match=rf"site\.toml: .*{re.escape(message)}"):
        load(text)


@pytest.mark.parametrize(
    "text",
    [
        'mqtt.url = "mqtt://me:hunter2@127.0.0.1"\n' + LIU,
        'mqtt.password = "hunter2"\n' + LIU,
        LIU + 'action.replace.webhook = "htps://127.0.0.1/hunter2"',
        LIU + 'action.replace.webhook = "http://me:hunter2@127.0.0.1/"',
        LIU + 'action.replace.webhook = ["http://127.0.0.1/hunter2"]',
        LIU + 'action.replace = "http://127.0.0.1/hunter2"',
        'mqtt = "mqtt://me:hunter2@127.0.0.1"\n' + LIU,
    ],
)
def test_an_error_never_repeats_a_secret(load, text):
    with pytest.raises(InputError) as error:
        load(text)
    assert "hunter2" not in str(error.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_site_saved_on_windows(load, encoding):
    text = asset("wear-tijms", 'sensor.wear.topic = "Kühler/w"', "Pumpe ü").replace('"wear-tijms"', "'.\\wear-tijms'")
    assert load(text.replace("\n", "\r\n"), encoding).assets["Pumpe ü"].settings.sensor["wear"].topic == "Kühler/w"
