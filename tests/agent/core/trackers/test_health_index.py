"""A health index in the core."""

import random

import pytest

from agent.core import events
from agent.core.status import forecasts
from policytables.compiler import compile_model, parse_model
from policytables.errors import InputError
from policytables.index import FAILED
from tests.support import pumps
from tests.support.rig import Rig, make_site
from wearwatch.journal.export import export_for_fit

EACH = 'inspect_every = "reading"\nchannels.topic = "p"\n'
DOWN = 'sensor.down.topic = "d"\n'
GATE = 'running = { field = "current", above = 1, settle = "10s" }\n'


def pump(settings=EACH):
    return Rig(pumps.table(), settings)


def steps(rig):
    return rig.asset.tracker.index.wear.steps


def steps_to_order(rig, readings, each=lambda: None):
    before = len(rig.commands)
    for step, reading in enumerate(readings, 1):
        rig.say("p", reading)
        if len(rig.commands) > before:
            return step
        each()
    return None


@pytest.mark.parametrize("unit", range(1, 9))
def test_it_orders_at_the_step_that_the_backtest_names_however_often_it_restarts(unit):
    rig, luck = pump(), random.Random(unit)
    found = steps_to_order(rig, pumps.readings(unit), lambda: luck.random() < 0.2 and rig.restart())
    assert found == pumps.order_steps()[unit]


@pytest.mark.parametrize("again", [0, 1, 5, 32])
def test_what_the_broker_sends_again_is_no_step(again):
    rig = pump()
    messages = [rig.message("p", reading) for reading in pumps.readings(1)]
    for message in messages[:40]:
        rig.receive(message)
    rig.restart(backlog=[*messages[40 - again : 45], messages[44]._replace(retained=True)])
    assert steps(rig) == 45


def test_a_new_reading_that_equals_an_earlier_one_is_a_step():
    rig, readings = pump(), pumps.readings(1)
    rig.say("p", *readings[:5], readings[4])
    rig.restart(backlog=[rig.message("p", readings[2])])
    assert steps(rig) == 7


def test_a_timestamp_makes_each_reading_count_once():
    rig = pump(EACH + 'channels.timestamp = "t"')
    stamped = [reading | {"t": rig.wall - 9 + n} for n, reading in enumerate(pumps.readings(1)[:6])]
    rig.say("p", *stamped[:4], stamped[3])
    rig.restart(backlog=[*(rig.message("p", each) for each in stamped[1:5]), rig.message("q", 0, retained=True)])
    rig.restart(backlog=[rig.message("p", stamped[5], retained=True)])
    assert steps(rig) == 6


def test_a_flood_waits_for_proof_of_each_batch():
    rig = pump()
    rig.answers_markers = False
    rig.say("p", *pumps.readings(1)[:50])
    assert steps(rig) == 32
    rig.tell(events.Marked(rig.marker))
    assert steps(rig) == 50


def test_a_threshold_that_was_crossed_in_a_backlog_is_acted_on():
    rig, readings = pump(), pumps.readings(1)[: pumps.order_steps()[1]]
    rig.restart(backlog=[rig.message("p", each) for each in [*readings, readings[-20]]])
    assert rig.actions == ["replace"]


def test_a_completed_replacement_starts_the_index_afresh_once():
    rig = pump()
    steps_to_order(rig, pumps.readings(1))
    rig.ack("done")
    assert (rig.outcomes, rig.state) == (["completed"], {"index": 0})
    rig.say("p", *pumps.readings(2)[:10])
    rig.ack("done")
    rig.restart()
    assert 10 + steps_to_order(rig, pumps.readings(2)[10:]) == pumps.order_steps()[2]


def test_work_with_no_order_and_work_with_no_ack_both_start_it_afresh():
    rig = pump()
    rig.say("p", *pumps.readings(1)[:50])
    rig.request({"status": "done", "did": "replace"})
    assert steps_to_order(rig, pumps.readings(2)) == pumps.order_steps()[2]
    rig.say("p", *pumps.readings(3)[:25])
    assert (rig.outcomes, len(rig.commands)) == (["completed"], 1)
    assert steps(rig) < 25


def test_a_stop_with_no_gate_opens_the_same_order_again():
    rig, readings = pump(), pumps.readings(1)
    steps_to_order(rig, readings)
    rig.say("p", *pumps.readings(2)[:16])
    assert rig.outcomes == ["completed"]
    rig.say("p", *readings[-6:], *readings[-6:])
    assert (len(rig.commands), rig.alerts) == (1, {"relapsed"})
    assert steps(rig) > len(readings) - 20


def test_a_stopped_machine_makes_no_steps():
    rig = pump(EACH + GATE)
    rig.say("p", pumps.readings(1)[0])
    rig.wait(11)
    assert steps_to_order(rig, pumps.readings(1)) == pumps.order_steps()[1]
    rig.say("p", *[pumps.AT_REST] * 50)
    rig.wait(3600)
    assert (steps(rig), rig.outcomes, rig.alerts) == (pumps.order_steps()[1], [], set())


def test_down_reports_a_failure_and_its_end_is_a_new_unit():
    rig = pump(EACH + DOWN)
    rig.say("d", 0)
    rig.say("p", *pumps.readings(1)[:30])
    rig.say("d", 1)
    rig.say("p", pumps.AT_REST)
    assert (rig.commands[0]["state"], rig.asset.drift.seen, steps(rig)) == ({"index": FAILED}, 1, 30)
    rig.say("d", 0)
    rig.say("p", *pumps.readings(2)[:5])
    rig.ack("done")
    assert (rig.outcomes, steps(rig)) == (["completed"], 5)


def test_a_false_trip_gives_the_old_unit_its_index_back():
    rig = pump(EACH + DOWN)
    rig.say("p", *pumps.readings(1)[:60])
    rig.say("d", 1, 0)
    rig.ack("no_fault")
    assert 60 + steps_to_order(rig, pumps.readings(1)[60:]) == pumps.order_steps()[1]
    _, rows = export_for_fit(rig.site, [], rig.disk.journal)
    assert {row[-1] for row in rows} == {""}


def test_a_reading_far_outside_what_was_learnt_is_an_alert_and_not_an_order():
    rig, readings = pump(), pumps.readings(1)
    rig.say("p", *readings[:20], *[dict.fromkeys(pumps.CHANNELS, 65535 + n) for n in range(5)])
    assert (rig.commands, rig.alerts) == ([], {"unfamiliar_reading"})
    assert "Far out of range: vibration" in rig.sentence
    rig.say("p", *readings[20:24])
    assert rig.alerts == set()


@pytest.mark.parametrize("dead", [None, "nan", 11.0])
def test_a_dead_channel_is_an_alert_and_the_others_stand_in(dead):
    rig, readings = pump(), pumps.readings(1)
    found = steps_to_order(rig, [*readings[:10], *(each | {"current": dead} for each in readings[10:])])
    assert (rig.alerts, "Dead: current" in rig.sentence) == ({"dead_channel"}, True)
    assert abs(found - pumps.order_steps()[1]) <= 4


def test_with_most_of_the_signal_gone_it_does_not_guess():
    rig, readings = pump(), pumps.readings(1)
    rig.say("p", *readings[:10], *({"ambient": each["ambient"], "current": each["current"]} for each in readings[10:]))
    assert (rig.commands, rig.state, rig.alerts) == ([], {"index": None}, {"dead_channel"})
    assert "no sound readings of vibration, temperature" in rig.sentence


def test_a_silent_feed_makes_the_index_unknown():
    rig = pump(EACH + 'channels.stale_after = "1min"')
    rig.say("p", *pumps.readings(1)[:5])
    rig.wait(61)
    assert (rig.state, "last heard" in rig.sentence) == ({"index": None}, True)


def test_a_channel_may_have_a_field_a_scale_or_a_device_of_its_own():
    rig = pump(EACH + 'sensor.current = { field = "mA", scale = 0.001 }\nsensor.temperature.topic = "t"')
    for step, reading in enumerate(pumps.readings(1), 1):  # noqa: B007
        rig.say(
            "p", {"vibration": reading["vibration"], "ambient": reading["ambient"], "mA": reading["current"] * 1000}
        )
        rig.restart()
        rig.say("t", f"{reading['temperature']} °C")
        if rig.commands:
            break
    assert step == pumps.order_steps()[1]


def test_readings_are_averaged_over_a_period_of_running_time():
    rig = pump('inspect_every = "1h"\nchannels.topic = "p"\nrunning.topic = "r"')
    rig.say("r", 1)
    for step, reading in enumerate(pumps.readings(1), 1):
        for offset in (-0.3, 0.3):
            rig.say("p", reading | {"vibration": reading["vibration"] + offset})
            rig.wait(1800, step=900)
            if step == 7:
                rig.say("r", 0)
                rig.say("p", pumps.AT_REST)
                rig.tell(events.Stopping())
                rig.wait(50_000)
                rig.restart()
                rig.say("r", 1)
        if rig.commands:
            break
    assert step == steps(rig) == pumps.order_steps()[1]


def test_readings_within_a_period_are_not_written_one_by_one():
    rig = pump('inspect_every = "1h"\nchannels.topic = "p"')
    rig.say("p", pumps.readings(1)[0])
    commits = rig.disk.commits
    rig.say("p", *pumps.readings(1)[:50])
    assert rig.disk.commits == commits


def test_the_index_carries_on_under_a_new_table():
    rig, readings = pump(), pumps.readings(1)
    rig.say("p", *readings[:50])
    dearer = compile_model(parse_model(pumps.model_keys() | {"failure_cost": 1000}))
    rig.reload(dearer, EACH)
    expected = pumps.backtest(dearer, pumps.as_csv([row for row in pumps.rows() if row["unit"] == "pump-1"]))
    assert 50 + steps_to_order(rig, readings[50:]) == expected.plays[0].replay.order_row + 1


def test_the_forecast_falls_as_the_unit_wears():
    rig, readings = pump(), pumps.readings(1)
    rig.say("p", *readings[:20])
    early = forecasts.forecast(rig.asset)
    rig.say("p", *readings[20:-20])
    late = forecasts.forecast(rig.asset)
    assert 0 < late.until_order < late.remaining.median < early.remaining.median
    assert late.remaining.low <= 21 <= late.remaining.high


def test_the_journal_teaches_the_next_model():
    rig = pump(EACH + DOWN)
    for unit in range(1, 13):
        rig.say("d", 0)
        rig.say("p", *pumps.readings(unit))
        rig.say("d", 1)
    header, rows = export_for_fit(rig.site, [], rig.disk.journal)
    result = pumps.fitted(pumps.as_csv([dict(zip(header, row, strict=True)) for row in rows]))
    direct = pumps.fitted(pumps.as_csv([row for row in pumps.rows() if int(row["unit"][5:]) <= 12]))
    assert (result.evidence["failures"], result.evidence["lives"]) == (12, 12)
    assert result.estimates["learnt"]["slow_span"] == direct.estimates["learnt"]["slow_span"]


def test_wear_may_have_a_down_sensor_in_place_of_its_last_band():
    rig = Rig("wear-tijms", 'sensor.wear = { topic = "w", bands = [1, 2, 3] }\n' + DOWN)
    rig.say("w", 1.5)
    rig.say("d", 0, 1)
    rig.say("w", 0)
    assert ([command["state"] for command in rig.commands], rig.outcomes) == ([{"wear": 4}], [])
    rig.restart()
    rig.say("d", 0)
    assert (rig.outcomes, rig.state) == (["completed"], {"wear": 0})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("", "has no sensor for the channel 'vibration'"),
        (EACH + 'sensor.vibraton.field = "v"', "did you mean 'vibration'"),
        (EACH + "channels.bands = [1]", "channels: bands does not apply"),
        (EACH + "running.above = 1", "running: field is missing"),
    ],
)
def test_a_site_that_does_not_fit_the_table_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        make_site(pumps.table(), settings)


def worn_readings():
    """The readings of the first pump that follow its order."""
    return pumps.readings(1)[pumps.order_steps()[1] :]


@pytest.mark.parametrize("ordered", [True, False])
def test_the_old_units_readings_after_done_order_nothing(ordered):
    rig = pump()
    if ordered:
        steps_to_order(rig, pumps.readings(1))
        rig.ack("done")
    else:
        rig.request({"status": "done", "did": "replace"})
    for reading in worn_readings()[-5:]:
        rig.say("p", reading)
        rig.restart()
    assert len(rig.commands) == ordered
    assert "still those of a worn unit" in rig.asset.doubt()
    assert steps_to_order(rig, pumps.readings(2)) == pumps.order_steps()[2]
    assert rig.alerts == set()


def test_a_unit_that_stays_worn_after_done_is_ordered_again_with_an_alert():
    rig = pump()
    steps_to_order(rig, pumps.readings(1))
    rig.ack("done")
    rig.say("p", *worn_readings()[:-1])
    assert len(rig.commands) == 1
    rig.wait(601)
    rig.say("p", worn_readings()[-1])
    assert (rig.actions, rig.alerts) == (["replace", "replace"], {"unconfirmed"})
    assert {row[-1] for row in export_for_fit(rig.site, [], rig.disk.journal)[1]} == {""}
    rig.ack("done")
    assert rig.alerts == set()
    assert steps_to_order(rig, pumps.readings(2)) == pumps.order_steps()[2]


def test_failed_after_done_orders_again_unless_the_new_unit_has_been_seen():
    rig = pump()
    steps_to_order(rig, pumps.readings(1))
    rig.ack("done")
    rig.ack("failed")
    assert (rig.actions, rig.alerts, steps(rig)) == (["replace", "replace"], {"failed"}, pumps.order_steps()[1])
    rig.ack("done")
    rig.say("p", pumps.readings(2)[0])
    rig.ack("failed")
    assert (len(rig.commands), rig.alerts, steps(rig)) == (2, set(), 1)


@pytest.mark.parametrize("before", [0, 20])
def test_a_lone_spike_is_an_alert_but_readings_that_stay_high_are_believed(before):
    rig = pump()
    spike = {channel.name: 2 * channel.high - channel.low for channel in pumps.table().conduct.index.channels}
    rig.say("p", *pumps.readings(1)[:before], spike, pumps.readings(1)[before])
    assert (rig.commands, rig.alerts) == ([], {"unfamiliar_reading"})
    assert rig.state["index"] < 200
    rig.say("p", *[spike] * 8)
    assert rig.actions == ["replace"]
