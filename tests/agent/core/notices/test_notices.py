"""Which notifications go out, and when, in the core."""

import json

import pytest

from agent.core.status import standing
from tests.support import models
from tests.support.rig import DOWN, GAUGES, Rig

PUMP = """
instructions = "Lock out first."
inspect_every = "1d"
sensor.wear = { topic = "w", bands = [2.8, 4.5, 7.1, 11.0], unit = "mm/s" }
"""


def notify(keys=""):
    return f'[[notify]]\nurl = "json://127.0.0.1/{len(keys)}"\n{keys}\n'


def worn(keys="", more=""):
    rig = Rig("wear-tijms", more + PUMP + notify(keys))
    rig.say("w", 8.25)
    return rig


def titles(rig, wait=60):
    rig.wait(wait)
    return [message.title for message in rig.told]


def test_a_message_says_what_to_do_and_why():
    rig = worn()
    assert titles(rig) == ["a: replace"]
    (paragraph,) = rig.told[0].paragraphs
    assert paragraph.text.splitlines() == [
        "It reads 8.25 mm/s, and the limit is 7.1 mm/s.",
        "Left running, half fail within 24 h, and 9 in 10 within 4 d.",
        "Lock out first.",
    ]
    assert paragraph.order == rig.commands[0]["id"]


def test_a_title_tells_of_a_failure():
    rig = Rig("wear-tijms", PUMP + notify())
    rig.say("w", 12)
    assert titles(rig) == ["a: replace after a failure"]


@pytest.mark.parametrize(
    ("bands", "reading", "band"),
    [
        ("2.8, 4.5, 7.1, 11", 1, "under 2.8 bar"),
        ("2.8, 4.5, 7.1, 11", 8, "7.1 to 11 bar"),
        ("2.8, 4.5, 7.1, 11", 12, "over 11 bar"),
        ("9, 7, 5, 3", 10, "over 9 bar"),
        ("9, 7, 5, 3", 6, "5 to 7 bar"),
        ("9, 7, 5, 3", 1, "under 3 bar"),
    ],
)
def test_a_level_whose_reading_is_gone_is_still_told_in_its_own_unit(bands, reading, band):
    rig = Rig("wear-tijms", f'sensor.wear = {{ topic = "w", bands = [{bands}], unit = "bar" }}')
    rig.say("w", reading)
    rig.restart()
    assert f"It last read {band}, and" in standing.why(rig.asset)


def test_a_digest_says_where_it_cuts_the_instructions_short():
    long = PUMP.replace("Lock out first.", "Lock out first. " * 20)
    rig = Rig("wear-tijms", f'names = ["a", "b", "c", "d"]\n{long}' + notify())
    rig.say("w", 8)
    assert titles(rig) == ["s: 4 notifications for 4 assets"]
    assert rig.told[0].paragraphs[0].text.endswith(" ... The link has the rest.")


def test_it_survives_a_restart_and_is_then_sent_once():
    rig = worn()
    rig.restart()
    assert titles(rig) == ["a: replace"]
    assert "8.25" in rig.told[0].paragraphs[0].text
    rig.restart()
    rig.reload("wear-tijms", PUMP + notify('assets = ["a"]').replace("/14", "/0"))
    assert titles(rig, 3600) == ["a: replace"]


def test_it_is_tried_again_until_it_arrives_with_or_without_a_broker():
    rig = worn('on = "order"')
    rig.service_takes = False
    rig.disconnect()
    assert 8 <= len(titles(rig, 3600)) <= 15
    assert [mailbox.is_failing for mailbox in rig.core.notices.mailboxes.values()] == [True]
    rig.service_takes = True
    rig.told.clear()
    assert titles(rig, 3600) == ["a: replace"]


def test_work_that_is_over_before_it_could_be_told_is_not_told():
    rig = worn()
    rig.say("w", 1.0)
    assert titles(rig) == []
    assert rig.disk.saved().notices == {}


@pytest.mark.parametrize(("answer", "expected"), [(None, ["a: replace (no answer for 2 h)"]), ("accepted", [])])
def test_escalation_is_only_for_an_order_that_nobody_has_answered(answer, expected):
    rig = worn('after = "2h"')
    assert titles(rig, 7000) == []
    if answer:
        rig.ack(answer)
    rig.restart()
    assert titles(rig, 400) == expected


def test_a_deferred_order_is_told_again_when_it_is_due():
    rig = worn('on = ["order", "closed"]')
    titles(rig)
    rig.ack("deferred", **{"for": "1h"})
    assert titles(rig, 3700) == ["a: replace"] * 2
    rig.say("w", 1.0)
    assert titles(rig)[2:] == ["a: replace is done"]


def test_whoever_was_told_of_an_order_is_told_that_it_is_off():
    rig = Rig("group-liu", GAUGES + notify() + notify('after = "1h"'))
    rig.say("q", 12)
    rig.say("m", 2)
    titles(rig)
    rig.say("m", 7)
    assert titles(rig, 7200) == ["a: replace", "a: replace is cancelled, so do not do it"]


def test_a_storm_is_one_digest():
    names = [f"pump-{number}" for number in range(500)]
    rig = Rig("failures-worsening", f"names = {json.dumps([*names, 'fan'])}\n{DOWN}" + notify('assets = ["pump-*"]'))
    rig.say("d", 1)
    assert titles(rig) == ["s: 500 failures"]
    body = "".join(paragraph.text for paragraph in rig.told[0].paragraphs)
    assert ("pump-150" in body, "fan" in body) == (True, False)


def pumps(count, more="", on='"order"'):
    names = json.dumps([f"p{number}" for number in range(count)])
    own = PUMP.replace('"w"', '"{name}"').replace("Lock out first.", "Lock out first. " * 20 + "Then drain it.")
    return Rig("wear-tijms", f"names = {names}\n{own}" + notify(f"on = {on}") + more)


@pytest.mark.parametrize("was_ordered", [False, True])
def test_a_failure_leads_its_digest_in_full(was_ordered):
    rig = pumps(30, on='["order", "alert"]')
    rig.say("p29", 8 if was_ordered else 1)
    rig.wait(60)
    rig.told.clear()
    for number in range(30):
        rig.say(f"p{number}", 12 if number == 29 else 8)
    assert titles(rig) == ["s: 1 failure (p29), and 29 other notifications"]
    first = rig.told[0].paragraphs[0]
    assert (first.asset, first.text.endswith("Then drain it.")) == ("p29", True)


@pytest.mark.parametrize("refused", [1, 3, 10])
def test_what_is_refused_holds_up_nothing_and_raises_an_alert(refused):
    rig = pumps(20, notify('on = "alert"\nassets = "p18"'))
    rig.service_takes = lambda message: not any(each.asset == "p0" for each in message.paragraphs)
    for number in range(refused):
        rig.say(f"p{number}", 8)
    rig.wait(7200, step=5)
    tries = [each.may_shorten for each in rig.told if each.paragraphs[0].asset == "p0"]
    assert (tries[:4], len(tries) < 30) == ([False, False, True, True], True)
    assert titles(rig, 0).count("s: alert: notifications are failing") == 1
    rig.say("p19", 12)
    assert "p19: replace after a failure" in titles(rig, 20)
    assert [mailbox.is_failing for mailbox in rig.core.notices.mailboxes.values()] == [True, False]


def test_a_slow_storm_becomes_a_digest_a_minute():
    names = [f"p{number}" for number in range(100)]
    rig = Rig(
        "failures-worsening", f'names = {json.dumps(names)}\nsensor.down.topic = "{{name}}"\n' + notify('on = "order"')
    )
    for name in names:
        rig.say(name, 1)
        rig.wait(5, step=1)
    assert len(titles(rig)) <= 20
    assert [mailbox.waiting for mailbox in rig.core.notices.mailboxes.values()] == [0]


@pytest.mark.parametrize(("keys", "expected"), [("", []), ('on = ["advice"]', ["a: advice to replace"])])
def test_advice_is_told_only_to_those_who_ask(keys, expected):
    assert titles(worn(keys, 'mode = "advise"')) == expected


def test_an_alert_that_comes_and_goes_is_told_once_in_ten_minutes():
    rig = Rig("wear-tijms", PUMP + notify())
    for _ in range(5):
        rig.say("w", 1.0, *["nan"] * 20)
        rig.wait(60)
    assert titles(rig) == ["a: alert: unreadable"]
    assert "not a finite number" in rig.told[0].paragraphs[0].text


def test_a_silent_sensor_and_a_lost_broker_are_told():
    rig = Rig("wear-tijms", PUMP + notify())
    assert titles(rig, 700) == ["a: alert: undecided"]
    rig.restart()
    titles(rig, 700)
    rig.disconnect()
    assert titles(rig, 3600) == ["a: alert: undecided", "s: alert: no broker"]


def test_a_forecast_is_told_once_in_each_life():
    table = models.table("age-seal")
    rig = Rig(table, 'sensor.down.topic = "d"\n' + notify('on = ["forecast"]\nahead = "2d"'))
    rig.say("d", 0)
    due = table.policy.thresholds[0] * table.conduct.step
    assert titles(rig, due - 3 * 86400) == []
    titles(rig, 2 * 86400)
    rig.restart()
    (title,) = titles(rig, 2 * 86400)
    assert title.startswith("a: replace likely in about")
    rig.ack("done")
    assert len(titles(rig, due - 86400)) == 2


def test_home_assistant_is_told_of_each_asset_and_of_each_that_goes():
    def retained(rig):
        rig.wait(1)
        latest = {message.topic: message.payload for message in rig.sent if message.topic.startswith("homeassistant/")}
        return {topic: json.loads(payload) for topic, payload in latest.items() if payload}

    rig = Rig("wear-tijms", f'names = ["a", "pump 1", "pump.1"]\n{PUMP}[home_assistant]')
    rig.say("w", 8.0)
    configs = retained(rig)
    assert len(configs) == len({config["unique_id"] for config in configs.values()}) == 3 * 8
    assert rig.state_topics["a"]["remaining_life"] == 1
    (done,) = [each for each in configs.values() if (each["name"], each["device"]["name"]) == ("Done", "a")]
    rig.say(done["command_topic"], done["payload_press"])
    assert rig.asset.orders.last.phase == "done"
    rig.reload("wear-tijms", f"{PUMP}[home_assistant]")
    assert {config["device"]["name"] for config in retained(rig).values()} == {"a"}
    rig.site = Rig("wear-tijms", PUMP).site
    rig.restart()
    assert (retained(rig), rig.disk.discovery) == ({}, {})
