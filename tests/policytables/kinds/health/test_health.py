"""Learning a health model, on made-up histories. The public ones are in test_public_data.py."""

import random
from datetime import date, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from policytables.backtest.ledger import Outcome
from policytables.backtest.summary import summarise
from policytables.backtest.trial import TABLE
from policytables.compiler import compile_checked, compile_model, parse_model
from policytables.errors import InputError
from policytables.evaluation import evaluate
from policytables.history.options import Options
from policytables.index import FAILED
from policytables.kinds.health import features, solver
from policytables.kinds.health.plant import pump_history
from policytables.table import load_table
from tests.support import models, pumps

CLEAN = pump_history()


def changed(change):
    """The history with each row put through `change`, which may return None to drop it."""
    return pumps.as_csv([new for row in pumps.rows() if (new := change(dict(row))) is not None])


def missed(table, text):
    return sum(play.results[TABLE].outcome is Outcome.MISSED for play in pumps.backtest(table, text).plays)


def test_it_finds_the_channels_that_carry_the_signal_and_beats_a_calendar():
    signal = pumps.fitted(CLEAN).evidence["signal"]
    assert abs(signal["ambient"]) < 0.03 < 0.2 < min(signal["vibration"], signal["temperature"])
    summary = summarise(pumps.backtest(pumps.table(), CLEAN))
    assert (summary.rules[TABLE].missed, summary.findings) == (0, [])
    assert summary.score > 75
    assert 0.72 < summary.coverage < 0.88


@given(st.lists(st.none() | st.floats(1.5, 7) | st.floats(-20, 30), min_size=1, max_size=60))
def test_the_fit_sees_the_very_averages_that_the_agent_does(readings):
    rule = pumps.table().conduct.index
    channel = rule.channels[0]
    ranges = features.Ranges(np.array([channel.low]), np.array([channel.high]))
    shares = ranges.scaled(np.array([[np.nan if each is None else each] for each in readings]))
    column = channel.low + shares * (channel.high - channel.low)
    expected = features.features_of(column, features.Spans(rule.fast_span, rule.slow_span, rule.baseline_steps))
    wear = rule.new_unit
    for reading, row in zip(readings, expected, strict=True):
        wear = rule.advance(wear, [reading, None, None, None])
        track = wear.tracks[0]
        ours = [track.latest, track.fast, track.slow, track.baseline] if track.readings else [np.nan] * 4
        assert ours == pytest.approx(row[:, 0].tolist(), rel=1e-5, nan_ok=True)


def test_lives_that_were_cut_short_count_for_as_long_as_they_were_seen():
    def path(failed, end, reached_at):
        return solver.Path(failed, end, np.array([reached_at]), np.array([500.0]))

    # One is cut short at 15, so its share goes to the two that were still running then.
    paths = [path(True, 30, 10), path(False, 15, 99), path(True, 40, 20), path(True, 50, 99)]
    outlook = solver.outlook(paths, 0, np.array([500.0]))
    assert outlook.steps[0] == pytest.approx(10 / 4 + (20 + 50) * 3 / 8)
    assert outlook.misses[0] >= 3 / 8


def test_new_costs_and_lead_times_move_the_threshold_with_no_new_fit():
    def threshold(**changes):
        return compile_model(parse_model(pumps.model_keys() | changes)).result["threshold"]

    assert threshold(failure_cost=1000) < threshold() < threshold(failure_cost=1.5)
    assert threshold(lead_time=10) < threshold()
    assert threshold(failure_cost=1) is None
    ours, never, age = evaluate(parse_model(pumps.model_keys()))
    assert ours.performance.cost < age.performance.cost < never.performance.cost


def test_a_lead_time_is_allowed_for():
    assert missed(pumps.table(lead_time=15), CLEAN) == 0
    ignoring = pumps.backtest(pumps.table(), CLEAN).plays
    assert sum(play.life.times[play.replay.order_row] + 15 >= play.life.end for play in ignoring) > 10


def test_the_table_is_small_and_opens_as_it_was_saved(tmp_path):
    def widen(row):
        noise = random.Random(row["unit"] + row["time"])
        return row | {f"a long tag name {n:02} (mm/s)": float(row["vibration"]) + noise.random() for n in range(40)}

    table = pumps.table(changed(widen))
    table.save(tmp_path / "t.json")
    assert (tmp_path / "t.json").stat().st_size < 16 * 1024
    assert load_table(tmp_path / "t.json") == table
    assert b'"format":2' in table.to_bytes()
    assert b'"format":1' in models.table("wear-tijms").to_bytes()


def test_on_pure_noise_it_falls_back_on_age():
    noise = random.Random(1)
    text = changed(lambda row: row | {name: round(noise.gauss(0, 1), 3) for name in pumps.CHANNELS})
    assert "age alone" in pumps.fitted(text).evidence["rule"]
    summary = summarise(pumps.backtest(pumps.table(text), text))
    assert summary.rules[TABLE].missed <= 1
    assert "A calendar would do as well" in summary.findings[0]


@pytest.mark.parametrize("count", [1, 2, 4])
def test_few_failures_make_it_cautious_and_it_says_so(count):
    text = changed(lambda row: row if int(row["unit"][5:]) <= count else None)
    assert f"Too few failures: only {count}" in " ".join(pumps.fitted(text).warnings)
    compiled = compile_checked(parse_model(pumps.model_keys(text)))
    assert "cautious" in compiled.warnings[0]
    assert compiled.table.policy.thresholds[0] < pumps.table().policy.thresholds[0]
    assert missed(compiled.table, CLEAN) <= 3


@pytest.mark.parametrize(
    "spoil",
    [
        lambda row, luck: row | {name: "" for name in pumps.CHANNELS if luck.random() < 0.3},
        lambda row, luck: row | {name: "I/O Timeout" for name in pumps.CHANNELS if luck.random() < 0.02},
        lambda row, luck: row | {name: "9999" for name in pumps.CHANNELS if luck.random() < 0.005},
        lambda row, luck: row | {"vibration": luck.choice(["-9999", "32767"])} if 20 < int(row["time"]) < 28 else row,
        lambda row, luck: row if row["event"] or luck.random() < 0.7 else None,
        lambda row, luck: row | {"time": int(row["time"]) + round(luck.uniform(-0.4, 0.4), 2)},
    ],
    ids=["blanks", "words", "placeholders", "runs of placeholders", "lost rows", "uneven times"],
)
def test_an_untidy_history_still_gives_a_good_rule(spoil):
    luck = random.Random(1)
    text = changed(lambda row: spoil(row, luck))
    summary = summarise(pumps.backtest(pumps.table(text), text))
    assert summary.rules[TABLE].missed == 0
    assert summary.score > 65


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace(",", ";").replace(".", ","),
        "Pumps, line 4\n\n" + CLEAN.replace("unit,time", "Machine,Time").replace("failure", "FAILED"),
        "\n".join([CLEAN.splitlines()[0], *sorted(CLEAN.splitlines()[1:] * 2)]),
        changed(lambda row: row | {"shift": "early", "cycle": row["time"], "flat": 3}),
        CLEAN + "Total,243000,12000,214000,42000,78000,\n",
    ],
    ids=["decimal commas", "title and other words", "repeated, out of order", "text, a clock, a constant", "a total"],
)
def test_another_spelling_gives_the_same_table(text):
    assert pumps.table(text).conduct == pumps.table().conduct


def test_a_column_that_gives_the_answer_away_is_left_out():
    ends = pumps.ends()
    result = pumps.fitted(changed(lambda row: row | {"RUL": min(ends[row["unit"]] - int(row["time"]), 50)}))
    assert "RUL" not in result.evidence["signal"]
    assert "['RUL']" in result.warnings[0]


def test_one_machine_with_many_lives_and_dates():
    rows, day = [], date(2020, 1, 1)
    for row in pumps.rows():
        day += timedelta(days=1)
        rows.append(row | {"unit": "P", "time": day.isoformat()})
    table = pumps.table(pumps.as_csv(rows))
    assert (table.conduct.step, table.model["time_unit"]) == (86400, "hour")
    assert table.result["mean_life"] == pytest.approx(24 * pumps.table().result["mean_life"], rel=0.03)


def test_a_period_averages_the_rows():
    result = pumps.fitted(CLEAN, Options(period="4"))
    assert result.evidence["step"] == 4
    assert result.estimates["learnt"]["slow_span"] == pytest.approx(pumps.table().conduct.index.slow_span / 4, rel=0.01)


@pytest.mark.parametrize("dying", [lambda _: "", lambda _: "11.00"], ids=["silent", "stuck"])
def test_the_others_stand_in_for_a_dead_channel(dying):
    text = changed(lambda row: row | {"current": dying(row)} if int(row["time"]) > 20 else row)
    assert missed(pumps.table(), text) == 0


def test_a_unit_first_met_in_mid_life_is_still_caught():
    ends = pumps.ends()
    assert missed(pumps.table(), changed(lambda row: row if int(row["time"]) > 0.75 * ends[row["unit"]] else None)) == 0


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (CLEAN.replace("failure", ""), Options(), "has no failure to learn from"),
        (CLEAN, Options(channels=["vibraton"]), "did you mean 'vibration'"),
        (CLEAN, Options(bands=[1, 2]), "--bands does not apply"),
        (CLEAN.replace("ambient", "Current"), Options(), "two columns named"),
        ("unit,time,event\na,1,\na,2,failure\n", Options(), "no column of readings"),
        (changed(lambda row: row | {"time": int(row["time"]) // 4}), Options(), "same unit and time"),
    ],
    ids=range(6),
)
def test_what_cannot_be_learnt_from_is_refused(text, options, message):
    with pytest.raises(InputError, match=message):
        pumps.fitted(text, options)


@pytest.mark.parametrize(
    ("learnt", "message"),
    [(None, "has learnt nothing yet"), ({}, "is damaged"), ({"lives": ["failure x"]}, "is damaged")],
)
def test_a_model_that_is_not_fitted_says_what_to_do(learnt, message):
    with pytest.raises(InputError, match=f"{message}.*wearwatch fit health"):
        compile_model(parse_model(pumps.COSTS | {"learnt": learnt}))


def test_a_failed_unit_is_always_replaced():
    never = compile_model(parse_model(pumps.model_keys() | {"failure_cost": 1}))
    assert [never.decide(index=level).action for level in (FAILED - 1, FAILED)] == ["continue", "replace"]
