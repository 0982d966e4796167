"""Hour meters that misbehave, and meters that are declared. The table replaces at 493 hours."""

import pytest

from policytables.errors import InputError
from tests.agent.core.trackers.test_age import HOUR, METER, NEW, RUNNING, aged, pass_hours
from tests.support import models
from tests.support.rig import DOWN, Rig, make_site


def declared(meter, more=""):
    return aged(f'{METER}sensor.age.meter = "{meter}"\n{more}')


def hourly(rig, *readings):
    """As a real meter gives them. Readings that come all at once are those of a simulated one."""
    for reading in readings:
        pass_hours(rig, 1)
        rig.say("h", reading)


PACES = pytest.mark.parametrize("send", [hourly, lambda rig, *readings: rig.say("h", *readings)], ids=["real", "fast"])


@PACES
def test_a_meter_that_restarts_with_each_shift_is_a_doubt_unless_it_is_declared(send):
    undeclared, run = aged(METER), declared("run")
    for rig in (undeclared, run):
        send(rig, *list(range(9)) * 62)
    assert (undeclared.state["age"], undeclared.actions, undeclared.alerts) == ([8, 496], [], {"age_in_doubt"})
    assert (run.state["age"], run.actions, run.alerts) == (496, ["replace"], set())


@PACES
@pytest.mark.parametrize(
    ("meter", "before", "after"),
    [
        ("total", range(9000, 9020), range(9020, 9030)),
        ("part", range(480, 500), range(1, 11)),
        ("run", [*range(10), *range(11)], range(1, 11)),
        ("remaining", range(20, 0, -1), range(500, 489, -1)),
    ],
)
def test_a_declared_meter_that_behaves_needs_no_person(send, meter, before, after):
    rig = declared(meter, "initial_age = 480")
    send(rig, *before)
    assert (rig.state["age"], rig.actions) == (499, ["replace"])
    rig.ack("done")
    send(rig, *after)
    assert (rig.state["age"], rig.actions, rig.outcomes) == (pytest.approx(10, abs=1), ["replace"], ["completed"])
    assert not [line for line in rig.disk.journal if line.event == "alert"]


@PACES
@pytest.mark.parametrize(("meter", "readings"), [("part", [300, 301, 0, 1]), ("remaining", [201, 200, 501, 500])])
def test_a_meter_that_is_set_back_for_each_part_shows_work_that_nobody_ordered(send, meter, readings):
    rig = declared(meter, "initial_age = 300")
    send(rig, *readings)
    assert (rig.state["age"], rig.alerts) == (1, set())


def test_a_total_meter_that_starts_again_completes_nothing():
    rig = declared("total", "initial_age = 500")
    rig.say("h", 500, 0, 1)
    assert (rig.state["age"], rig.outcomes, rig.alerts) == (501, [], set())


@pytest.mark.parametrize("passing", [[], [0]])
def test_a_part_meter_that_is_not_set_back_contradicts_the_crew(passing):
    rig = declared("part")
    rig.say("h", 500)
    rig.ack("done")
    rig.say("h", *passing)
    hourly(rig, *range(501, 531))
    assert (rig.state["age"], rig.actions, rig.alerts) == ([30, 530], ["replace"], {"age_in_doubt"})


@pytest.mark.parametrize("meter", ["", 'sensor.age.meter = "part"'])
@pytest.mark.parametrize("readings", [[499.9], [499.9, 500.1], [480, 490, 500], [0, 501], [300, 301, 502]])
def test_the_old_units_readings_after_done_order_nothing(meter, readings):
    rig = aged(METER + meter)
    rig.say("h", 500)
    rig.ack("done")
    rig.say("h", *readings)
    assert rig.actions == ["replace"]
    assert rig.state["age"] <= 2


@pytest.mark.parametrize("meter", ["", 'sensor.age.meter = "part"'])
@pytest.mark.parametrize("readings", [[0, 510], [0, 100, 510], [0, 250, 500]])
def test_a_simulated_meter_may_go_through_the_next_life_at_once(meter, readings):
    rig = aged(METER + meter)
    rig.say("h", 500)
    rig.ack("done")
    rig.say("h", *readings)
    assert (rig.state["age"], rig.actions, rig.alerts) == (readings[-1], ["replace", "replace"], set())


@pytest.mark.parametrize("meter", ["", 'sensor.age.meter = "part"'])
@pytest.mark.parametrize("dip", [470, 490, 300])
def test_a_dip_neither_completes_an_order_nor_calls_it_off(meter, dip):
    rig = aged(METER + meter)
    rig.say("h", 500)
    rig.ack("accepted")
    rig.say("h", dip, dip + 0.1)
    assert (rig.actions, rig.outcomes) == (["replace"], [])
    rig.say("h", 501)
    assert (rig.state["age"], rig.actions, rig.alerts) == (501, ["replace"], set())


def test_a_restart_that_turns_out_false_opens_the_same_order_again():
    rig = aged(METER)
    rig.say("h", 500, 0, 1, 501)
    assert (rig.state["age"], len(rig.commands), rig.asset.orders.open.command["id"]) == (501, 1, "id-1")


@pytest.mark.parametrize("spike", [[5600], [5600, 5601], [5600, 5700, 5800]])
def test_a_spike_that_was_believed_is_taken_back_with_its_order(spike):
    rig = aged(METER + "initial_age = 100")
    rig.say("h", 5001, *spike, 5002)
    assert (rig.state["age"], rig.actions, rig.alerts) == (101, ["replace", "cancel"], set())


@pytest.mark.parametrize("spike", [[5600], [5600, 5601], [5600, 5700, 5800], [5030, 5031]])
def test_a_meter_that_has_kept_time_is_not_believed_when_it_outruns_the_clock(spike):
    rig = aged(METER + "initial_age = 480")
    hourly(rig, 4998, 4999, 5000, 5001, *spike, 5002)
    assert (rig.state["age"], rig.actions, rig.alerts) == (484, [], set())


def test_old_readings_sent_again_add_nothing():
    rig = aged(METER + NEW)
    rig.say("h", 5000, 5100, 5200, 5300, 5400, 5100, 5200, 5300)
    assert rig.actions == []
    rig.say("h", 5401)
    assert (rig.state["age"], rig.alerts) == (401, set())


def test_a_slow_simulation_is_believed_from_its_second_jump():
    rig = aged(METER + NEW)
    hourly(rig, 0, 250, 500)
    assert (rig.actions, rig.alerts) == (["replace"], set())


@pytest.mark.parametrize(("hours", "age", "alerts"), [(300, 400, set()), (0.001, [400, 700], {"age_in_doubt"})])
def test_what_a_silent_meter_counted_before_the_age_was_set_is_not_added(hours, age, alerts):
    rig = aged(METER + NEW + "sensor.age.stale_after = 2")
    rig.say("h", 5000)
    pass_hours(rig, hours)
    rig.request({"do": "set", "age": "400h"})
    rig.say("h", 5300)
    assert (rig.state["age"], rig.actions, rig.alerts) == (age, [], alerts)


@pytest.mark.parametrize("readings", [[900] * 30, range(900, 870, -1)], ids=["stuck", "counting down"])
def test_a_meter_that_does_not_count_while_the_machine_runs_is_an_alert(readings):
    rig = aged(METER + NEW + RUNNING)
    rig.say("r", 1)
    hourly(rig, *readings)
    assert (rig.actions, rig.alerts) == ([], {"age_in_doubt"})
    assert "The hour meter does not count up" in rig.sentence


@pytest.mark.parametrize(("comes_back_at", "age"), [(940, 40), (901, [1, 41])], ids=["cached", "really stuck"])
def test_the_doubt_of_a_stuck_meter_ends_only_if_it_catches_up(comes_back_at, age):
    rig = aged(METER + NEW + RUNNING)
    rig.say("r", 1)
    hourly(rig, *[900] * 40, comes_back_at)
    assert rig.state["age"] == age


def test_a_meter_that_says_nothing_is_an_alert_once_the_work_may_be_late():
    rig = aged(METER + "initial_age = 300\n" + RUNNING)
    rig.say("r", 1)
    rig.say("h", 900)
    pass_hours(rig, 200)
    assert rig.alerts == set()
    pass_hours(rig, 20)
    assert (rig.actions, rig.alerts) == ([], {"age_in_doubt"})


def test_a_scaled_meter_may_outrun_the_clock_by_its_scale():
    rig = Rig(models.table("age-seal", time_unit="day", scale=100), METER + NEW + "sensor.age.scale = 0.125")
    hourly(rig, *range(400))
    assert (rig.actions, rig.alerts) == (["replace"], set())


@pytest.mark.parametrize(
    ("table", "settings", "message"),
    [
        ("age-seal", METER + 'sensor.age.meter = "lifetime"', "meter: found 'lifetime'"),
        ("age-seal", DOWN + 'sensor.down.meter = "total"', "meter applies only to an hour meter"),
    ],
)
def test_the_key_is_refused_where_it_means_nothing(table, settings, message):
    with pytest.raises(InputError, match=message):
        make_site(table, settings)


def test_a_reading_in_each_second_costs_few_writes():
    rig = declared("total", NEW)
    hourly(rig, 0, 1, 2, 3)
    commits = rig.disk.commits
    for second in range(1, HOUR):
        rig.now += 1
        rig.say("h", 3 + second / HOUR)
    assert rig.disk.commits - commits <= 4
