"""Replacement by age, live. The table replaces at 493.047 hours."""

from datetime import UTC, datetime

import pytest

from agent.core import events
from agent.core.status import forecasts, standing
from agent.site.secrets import read_secrets
from policytables.compiler import compile_model, parse_model
from policytables.errors import InputError
from tests.support import models
from tests.support.histories import fitted
from tests.support.rig import DOWN, WALL, Rig, make_site
from wearwatch.checks.doubts import doubts_about
from wearwatch.journal.export import export_for_fit

HOUR = 3600
RUNNING = 'running.topic = "r"\n'
METER = 'sensor.age.topic = "h"\n'
NEW = "initial_age = 0\n"


def aged(settings=""):
    return Rig("age-seal", "resend_after = 1e9\noverdue_after = 1e10\n" + settings)


def pass_hours(rig, hours):
    """Only the core's own timers wake it."""
    end = rig.now + hours * HOUR
    while (due := max(rig.core.next_due, rig.now)) < end:
        rig.now = due
        rig.tell(events.Tick())
    rig.now = end
    rig.tell(events.Tick())


def test_with_no_sensor_the_age_is_calendar_time_and_costs_few_writes():
    rig = aged('initial_age = "400h"')
    commits = rig.disk.commits
    pass_hours(rig, 93)
    assert (rig.state, rig.actions) == ({"age": 493.0, "down": 0}, [])
    assert rig.disk.commits - commits <= 2
    pass_hours(rig, 1)
    assert [command["state"]["age"] for command in rig.commands] == [493.047]
    pass_hours(rig, 10)
    rig.ack("done")
    assert (rig.state["age"], rig.outcomes, rig.alerts) == (0, ["completed"], set())
    pass_hours(rig, 100)
    rig.ack("done")
    rig.restart()
    pass_hours(rig, 394)
    assert [command["state"]["age"] for command in rig.commands] == [493.047] * 2


def test_only_running_time_counts_and_it_outlasts_a_kill():
    rig = aged(RUNNING)
    rig.say("r", 1)
    commits = rig.disk.commits
    pass_hours(rig, 300)
    assert rig.disk.commits - commits < 4.1 * 300
    rig.say("r", 0)
    pass_hours(rig, 1000)
    rig.say("r", 1)
    pass_hours(rig, 100)
    rig.restart()
    assert (rig.state["age"], rig.actions) == (400, [])
    pass_hours(rig, 94)
    assert rig.actions == ["replace"]


def test_an_age_whose_clock_cannot_be_seen_is_unknown():
    rig = aged(RUNNING)
    pass_hours(rig, 1)
    assert (rig.state["age"], rig.alerts) == (None, {"running_unknown"})
    rig = aged(METER + 'sensor.age.stale_after = "1h"\n' + DOWN)
    rig.say("h", 100)
    pass_hours(rig, 2)
    assert "age is unknown: it was last heard" in rig.sentence
    rig.say("d", 1)
    assert rig.actions == ["replace"]


def test_a_meter_that_is_never_set_back():
    rig = aged(METER + 'initial_age = "400h"')
    rig.say("h", 12_000, 12_093)
    assert (rig.state["age"], rig.actions) == (493, [])
    rig.say("h", "12094 h")
    rig.restart()
    rig.ack("done")
    rig.say("h", 12_100, 12_500)
    assert (rig.state["age"], rig.actions) == (406, ["replace"])


def test_a_meter_is_saved_four_times_an_hour_and_a_kill_loses_nothing():
    rig = aged(METER)
    rig.say("h", 0)
    commits = rig.disk.commits
    for minute in range(1, 601):
        rig.now += 60
        rig.say("h", minute / 60)
    assert rig.disk.commits - commits <= 41
    rig.say("h", 10.1)
    rig.restart()
    rig.say("h", 10.2)
    assert rig.state["age"] == 10.2


@pytest.mark.parametrize(
    ("readings", "age"),
    [
        ([12_000, 12_100, 0, 0, 12_101], 101),
        ([12_000, 12_100, 65_535, 65_535, 12_101], 101),
        ([12_000, 12_100, 12_300, 12_101], 101),
        ([12_000, 12_090, 12_100, 12_080, 12_085, 12_101], 101),
        ([12_000, 12_100, 1, 2], 102),
        ([12_000, 12_100, 9_000, 9_002], 102),
        ([12_000, 12_100, "nan", "ON", -1, 12_101], 101),
    ],
)
def test_a_meters_glitches_and_restarts(readings, age):
    rig = aged(METER + NEW)
    rig.say("h", *readings)
    assert (rig.state["age"], rig.actions, rig.alerts) == (age, [], set())


@pytest.mark.parametrize("steps", [("done", 0, 5), (0, "done", 5), (0, 5), (0, 5, "done"), ("done", 5)])
def test_a_meter_that_is_set_back_with_each_replacement(steps):
    rig = aged(METER)
    rig.say("h", 480, 490, 500)
    for step in steps:
        rig.ack(step) if step == "done" else rig.say("h", step)
    assert (rig.state["age"], rig.outcomes, rig.actions, rig.alerts) == (5, ["completed"], ["replace"], set())


@pytest.mark.parametrize(("readings", "span"), [([12_000, 12_200], [200, 12_200]), ([390, 400, 0, 200], [200, 600])])
def test_an_age_in_doubt_orders_nothing_on_a_guess(readings, span):
    rig = aged(METER)
    rig.say("h", *readings)
    assert (rig.state["age"], rig.actions, rig.alerts) == (span, [], {"age_in_doubt"})
    assert "wearwatch set" in rig.sentence
    rig.say("h", readings[-1] + 300)
    assert rig.actions == ["replace"]
    rig.request({"do": "set", "age": "10d"})
    assert (rig.state["age"], rig.actions, rig.alerts) == (240, ["replace", "cancel"], set())


def test_a_failure_orders_at_once_and_its_end_renews():
    rig = aged(DOWN + "initial_age = 100")
    rig.say("d", 0, 1)
    rig.restart()
    pass_hours(rig, 5)
    rig.say("d", 0)
    pass_hours(rig, 7)
    rig.ack("done")
    assert (rig.state["age"], rig.actions, rig.outcomes, rig.asset.drift.seen) == (7, ["replace"], ["completed"], 0)


def test_a_failure_makes_planned_work_urgent():
    rig = aged(DOWN + "initial_age = 500")
    rig.say("d", 0, 0)
    assert rig.outcomes == []
    rig.say("d", 1)
    assert (rig.actions, rig.alerts, rig.asset.drift.seen) == (["replace"], {"urgent"}, 1)
    rig.ack("done")
    assert (rig.actions, rig.outcomes) == (["replace"], [])
    rig.say("d", 0)
    assert (rig.state["age"], rig.outcomes) == (0, ["completed"])


def test_a_down_sensor_that_never_speaks_holds_nothing_up():
    rig = aged(DOWN + "initial_age = 500")
    rig.ack("done")
    rig.request({"status": "done", "did": "replace"})
    pass_hours(rig, 494)
    assert (rig.actions, rig.alerts) == (["replace"] * 2, set())


@pytest.mark.parametrize("steps", [(1, "no_fault", 0), (1, 0, "no_fault")])
def test_a_false_alarm_gives_the_age_back(steps):
    rig = aged(DOWN + "initial_age = 300")
    for step in steps:
        rig.ack(step) if step == "no_fault" else rig.say("d", step)
    assert (rig.state, rig.actions, rig.alerts) == ({"age": 300, "down": 0}, ["replace"], set())


@pytest.mark.parametrize("acks", [["done", "failed"], ["no_fault"], ["rejected"]])
def test_planned_work_that_was_not_done_is_ordered_again(acks):
    rig = Rig("age-seal", "initial_age = 500")
    for status in acks:
        rig.ack(status, "id-1")
    pass_hours(rig, 1)
    assert (rig.state["age"], rig.actions, rig.alerts) == (501, ["replace"] * 2, {"failed"})


def test_a_lock_out_is_no_failure():
    rig = aged(DOWN + "initial_age = 300")
    rig.request({"do": "pause"})
    rig.say("d", 1, 0)
    rig.request({"do": "resume"})
    assert (rig.state["age"], rig.actions) == (300, [])


def test_hours_on_a_meter_are_never_taken_for_a_models_days():
    in_days = models.table("age-seal", time_unit="day", scale=100)
    with pytest.raises(InputError, match="counts in 'h', and the model in days; set scale"):
        Rig(in_days, METER + 'sensor.age.unit = "h"')

    rig = Rig(in_days, METER)
    rig.say("h", "120 h")
    assert rig.asset.decision is None

    rig = Rig(in_days, METER + 'sensor.age.unit = "h"\nsensor.age.scale = 0.0625')
    rig.say("h", "120 h")
    assert rig.state["age"] == 7.5
    assert standing.sentence(rig.asset, rig.core.context).startswith(
        "No work is due. Its age is 7.5 days, and the limit is 49.3 days."
    )


def test_the_age_carries_over_to_another_clock_and_unit_of_time():
    rig = aged()
    pass_hours(rig, 48)
    rig.reload(models.table("age-seal", time_unit="day"), METER + "initial_age = 99")
    rig.say("h", 7, 8)
    assert rig.state["age"] == 3
    rig.reload("wear-tijms", 'sensor.wear.topic = "w"')
    rig.reload("age-seal", RUNNING)
    assert rig.state["age"] == 72


def test_a_damaged_database_leaves_the_age_unknown_until_it_is_set():
    rig = aged()
    rig.disk.assets, rig.disk.lost = {}, True
    rig.restart()
    pass_hours(rig, 600)
    assert (rig.state["age"], rig.actions, rig.alerts) == (None, [], {"state_lost"})
    rig.request({"do": "set", "age": 500})
    assert (rig.actions, rig.alerts) == (["replace"], set())


def test_the_forecast_and_the_failures_expected():
    rig = aged(DOWN)
    pass_hours(rig, 400)
    rig.say("d", 0)
    forecast = forecasts.forecast(rig.asset)
    assert forecast.until_order == pytest.approx(93.047)
    assert forecast.remaining.median == pytest.approx(1000 * (0.4**2.5 + 0.693147) ** 0.4 - 400, abs=0.01)
    assert rig.asset.drift.expected(rig.now) == pytest.approx(0.4**2.5)


def test_the_journal_gives_back_the_lives(tmp_path):
    rig = aged(DOWN + "initial_age = 50")
    for hours, steps in ((150, [1, 0]), (100, [1, 0, "no_fault"]), (400, ["done"]), (300, [1, "done", 0]), (60, [])):
        pass_hours(rig, hours)
        for step in steps:
            rig.ack(step) if isinstance(step, str) else rig.say("d", step)
    header, rows = export_for_fit(rig.site, [], rig.disk.journal)
    assert [(round(time), event) for _, time, event, _ in rows] == [
        *[(50, "start"), (200, "failure"), (0, "start"), (500, "end")],
        *[(0, "start"), (300, "failure"), (0, "start"), (49, "end")],
    ]
    (tmp_path / "h").write_text("\n".join(",".join(map(str, row)) for row in [header, *rows]))
    assert fitted("age", tmp_path / "h").evidence["lives"] == 4


@pytest.mark.parametrize(
    ("table", "settings", "message"),
    [
        ("age-seal", 'initial_age = "old"', "initial_age: found 'old'"),
        ("age-seal", "initial_age = -1", "expected an age of 0 or more"),
        ("age-seal", METER + "sensor.age.bands = [1]", "bands does not apply; an hour meter"),
        ("age-seal", "initial_failures = 1", "counts no failures"),
        ("failures-worsening", DOWN + "initial_age = 1", "keeps no age"),
        (models.table("age-seal", time_unit=None), "", "needs a line such as time_unit"),
        (models.table("age-seal", time_unit=None), METER + 'initial_age = "1h"', "give a plain number"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_a_site_that_cannot_keep_an_age(table, settings, message):
    with pytest.raises(InputError, match=message):
        make_site(table, settings)


def installed(hours_ago):
    return f"installed = {datetime.fromtimestamp(WALL - hours_ago * HOUR, UTC).isoformat()}\n"


def test_the_day_of_installation_gives_the_age_whenever_the_agent_starts():
    rig = aged(installed(400))
    assert rig.state["age"] == pytest.approx(400, abs=0.5)
    pass_hours(rig, 50)
    rig.restart()
    pass_hours(rig, 45)
    assert rig.actions == ["replace"]


@pytest.mark.parametrize("settings", ['installed = "unknown"', "installed = {}", installed(-100)])
def test_an_age_that_nobody_knows_is_not_0(settings):
    rig = aged(settings)
    assert (rig.state["age"][0], rig.actions, list(rig.asset.alerts.active)) == (0, [], ["age_in_doubt"])
    rig.request({"do": "set", "age": 100})
    rig.restart()
    assert (rig.state["age"], list(rig.asset.alerts.active)) == (100, [])


@pytest.mark.parametrize(("is_replaced", "hours_ago", "age"), [(False, 300, 300), (False, 20, 20), (True, 300, 0)])
def test_a_changed_day_corrects_the_age_but_undoes_no_replacement(is_replaced, hours_ago, age):
    rig = aged(installed(200))
    if is_replaced:
        rig.request({"status": "done", "did": "replace"})
    rig.reload("age-seal", installed(hours_ago))
    assert rig.state["age"] == pytest.approx(age, abs=0.5)


@pytest.mark.parametrize(("reading", "age"), [(18_200, 200), (17_000, None)])
def test_with_a_meter_the_installation_is_a_reading(reading, age):
    rig = aged(METER + 'sensor.age.meter = "total"\ninstalled = 18000')
    rig.say("h", reading)
    assert (rig.state["age"] == age, list(rig.asset.alerts.active)) == (bool(age), [] if age else ["age_in_doubt"])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (installed(1) + NEW, "cannot go together"),
        (installed(1) + RUNNING, "a date gives a calendar age"),
        ("installed = 500", "a number is a meter's reading"),
        ("installed = { b = 2025-01-01 }", "'b' is not among the names"),
        ('installed = "01/02/2025"', "expected a date such as"),
    ],
)
def test_an_installation_that_cannot_give_the_age_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        make_site("age-seal", settings)


def test_kilometres_need_a_meter_that_counts_them():
    table = compile_model(parse_model(models.keys("age-seal", time_unit="km", scale="1000km")))
    with pytest.raises(InputError, match="counts km, so it needs a meter"):
        make_site(table, NEW)
    with pytest.raises(InputError, match="the meter counts in 'mi'"):
        make_site(table, METER + 'sensor.age.unit = "mi"')
    rig = Rig(table, METER + NEW + 'sensor.age.meter = "total"')
    for reading in range(80_000, 80_520, 20):
        rig.say("h", reading)
    assert [command["state"]["age"] for command in rig.commands] == [500]


@pytest.mark.parametrize(
    ("ages", "settings", "warns"),
    [("calendar", METER, True), ("use", "", True), ("use", RUNNING, False), ("calendar", "", False)],
)
def test_check_warns_where_the_site_counts_another_age_than_the_model(ages, settings, warns):
    site = make_site(compile_model(parse_model(models.keys("age-seal", ages=ages))), NEW + settings)
    assert any("was fitted to" in doubt for doubt in doubts_about(site, read_secrets(site))) == warns


def test_drift_is_counted_across_restarts_until_the_table_changes():
    rig = aged(NEW + DOWN)
    for _ in range(3):
        rig.say("d", 0)
        pass_hours(rig, 300)
        rig.say("d", 1, 0)
        rig.restart()
    total = rig.asset.drift.under_table(rig.now)
    assert (total.seen, total.expected) == (3, pytest.approx(3 * 0.3**2.5, rel=0.02))
    rig.reload(compile_model(parse_model(models.keys("age-seal", scale=400))), NEW + DOWN)
    assert rig.asset.drift.under_table(rig.now).seen == 0
