"""The report's figures, on journals whose story is known."""

import re
from dataclasses import replace
from datetime import datetime

import pytest

from agent.core.journal import Entry
from policytables.compiler import parse_model
from tests.support import models, pumps
from tests.support.rig import DOWN, STANDBY, WALL, WEAR, Rig
from tests.support.servers import Client, asset, eventually, wearwatch
from wearwatch.journal.export import export_for_fit
from wearwatch.journal.walk import walk
from wearwatch.report import gathering
from wearwatch.report.costs import Pricer
from wearwatch.report.logbook import Logbook, Period
from wearwatch.report.page import Row, page

DAY = 86400


def logbook_of(rig, period, entries=None, is_running=True):
    journal = walk(rig.site, ["a"], rig.disk.journal if entries is None else entries, rig.wall if is_running else None)
    return Logbook(journal.stories["a"], period)


def test_jobs_failures_and_costs():
    rig = Rig("wear-tijms", WEAR + 'inspect_every = "1d"\nrelapse_within = 0')
    for level in (3, 4):
        rig.say("w", 0)
        rig.wait(10 * DAY - 600)
        rig.say("w", level)
        rig.wait(DAY)
        rig.ack("accepted", name="Day shift")
        rig.wait(600)
        rig.ack("done")
    rig.say("w", 0)
    rig.disconnect()
    rig.wait(50 * DAY)
    period = Period(WALL, rig.wall)
    logbook = logbook_of(rig, period)
    assert [(job.outcome, job.names) for job in logbook.jobs] == [("completed", ["Day shift"])] * 2
    assert (logbook.failures, logbook.jobs[1].answered - logbook.jobs[1].opened) == (1, pytest.approx(DAY))
    assert logbook.watched_seconds == pytest.approx(22 * DAY)
    costs = Pricer(rig.asset.profile.table).costs(logbook, period, 22)
    assert costs[:3] == pytest.approx((5 + 10, 22 * 0.43379, 22 * 0.512821), rel=1e-5)
    later = Period(WALL + 12 * DAY, rig.wall)
    assert Pricer(rig.asset.profile.table).costs(logbook_of(rig, later), later, 10)[0] == 10


def test_the_months_add_up_and_have_the_sites_currency(monkeypatch):
    rig = Rig("wear-tijms", WEAR + 'inspect_every = "1d"\nrelapse_within = 0')
    for days in (10, 30, 30):
        rig.say("w", 0)
        rig.wait(days * DAY - 7200)
        rig.say("w", 4)
        rig.wait(7200)
        rig.ack("done")
    monkeypatch.setattr(gathering, "read_journal", lambda _: rig.disk.journal)
    monkeypatch.setattr(gathering, "read_records", lambda _: {})
    site = replace(rig.site, settings=rig.site.settings.model_copy(update={"currency": "<€>"}))
    html = gathering.report_page(site, WALL, rig.wall, rig.wall, is_running=True)
    assert "<dt>Downtime</dt><dd>6 h" in html
    bars = re.findall(r'class="(ours|rival)".*?\u00a0([\d.]+) &lt;€&gt;', html)
    assert [cost for bar, cost in bars if bar == "ours"] == ["10"] * 3
    assert sum(float(cost) for bar, cost in bars if bar == "rival") == pytest.approx(70 * 0.512821, abs=1)
    assert re.findall(r"<b>(\w+) 2026", html) == ["Jan", "Feb", "Mar"]


def priced(rig, steps, entries=None):
    period = Period(WALL, rig.wall)
    logbook = logbook_of(rig, period, entries)
    return logbook, Pricer(rig.asset.profile.table).costs(logbook, period, steps)


@pytest.mark.parametrize("table", ["age-seal", "failures-worsening"])
def test_downtime_is_the_time_that_it_stood_failed(table):
    rig = Rig(table, DOWN)
    for down, seconds in ((0, 500), (1, 3600), (0, 900)):
        rig.say("d", down)
        rig.wait(seconds)
    assert priced(rig, None)[0].seconds_down == pytest.approx(3600)


def test_a_replacement_that_resets_a_count_has_its_price():
    rig = Rig("failures-worsening", DOWN + "initial_failures = 50")
    rig.say("d", 0, 1, 0)
    rig.ack("done")
    assert (rig.actions, priced(rig, None)[1].incurred) == (["replace"], 30000)


def test_a_failed_unit_that_waits_for_its_crew_is_priced_apart():
    rig = Rig("standby-repair", STANDBY + 'inspect_every = "1d"')
    rig.say("s", 5)
    rig.say("w", 4)
    rig.wait(DAY / 4)
    rig.ack("done")
    logbook, costs = priced(rig, 0.25)
    assert (costs.incurred, costs.of_waiting) == pytest.approx((14 + 250, 250))
    html = page("s", Period(WALL, rig.wall), [Row(logbook, costs)], [], {}, "")
    assert ("250 is for time in which" in html, "replace, after a failure" in html, "Ticket" in html) == (
        True,
        True,
        False,
    )


def test_a_pause_is_no_running_time():
    rig = Rig("wear-tijms", WEAR)
    rig.say("w", 0)
    rig.request({"do": "pause", "for": "2d"})
    rig.wait(5 * DAY, step=DAY / 4)
    assert priced(rig, None)[0].watched_seconds == pytest.approx(3 * DAY)


def test_a_state_that_has_aged_out_of_the_journal_loses_no_time_and_no_failure():
    rig = Rig("wear-tijms", WEAR)
    rig.say("w", 1)
    rig.wait(30 * DAY)
    rig.say("w", 4)
    kept = [entry for entry in rig.disk.journal if entry.time > WALL + DAY]
    logbook, _ = priced(rig, None, [Entry(WALL + DAY, "other", "resume", {}), *kept])
    assert (logbook.watched_seconds, logbook.failures) == (pytest.approx(29 * DAY), 1)


def exported_days(rig, entries, alive_at):
    _, rows = export_for_fit(rig.site, [], entries, alive_at)
    signs = {"start": -1, "end": 1}
    return sum(signs.get(event, 0) * datetime.fromisoformat(time).timestamp() for _, time, event, _ in rows) / DAY


STARTS = [(0, "", "started"), (0, "", "listening"), (0, "a", "state")]
STARTS_AGAIN = [(12, *line) for _, *line in STARTS]
ANOTHER_ASSET = (2, "b", "resume")


@pytest.mark.parametrize(
    ("lines", "is_running", "days"),
    [
        pytest.param([ANOTHER_ASSET, *STARTS_AGAIN], True, 2 + 3, id="a crash, and ten days off"),
        pytest.param([ANOTHER_ASSET], False, 2, id="a crash, and no start since"),
        pytest.param([ANOTHER_ASSET], True, 15, id="a quiet plant"),
        pytest.param([(2, "", "stopped"), *STARTS_AGAIN], True, 2 + 3, id="a clean stop"),
        pytest.param([(2, "", "paused"), (7, "", "listening")], True, 2 + 8, id="no broker"),
        pytest.param([(2, "a", "pause"), (6, "a", "resume")], True, 2 + 9, id="a pause"),
        pytest.param([ANOTHER_ASSET, *STARTS_AGAIN[:2]], True, 2, id="a sensor that is silent after the start"),
    ],
)
def test_the_report_and_the_export_watch_the_same_days(lines, is_running, days):
    rig = Rig("failures-worsening", DOWN)
    rig.wait(15 * DAY, step=DAY)
    data = {"state": {"failures": 0, "down": 0}}
    entries = [Entry(WALL + day * DAY, asset, event, data) for day, asset, event in [*STARTS, *lines]]
    logbook = logbook_of(rig, Period(WALL, rig.wall), entries, is_running)
    assert logbook.watched_seconds / DAY == pytest.approx(days)
    assert exported_days(rig, entries, rig.wall if is_running else None) == pytest.approx(days, abs=1e-6)


def test_work_that_leaves_the_level_as_it_was_ends_no_watch():
    rig = Rig("wear-tijms", WEAR)
    rig.say("w", 0)
    rig.wait(DAY)
    rig.request({"status": "done", "did": "replace"})
    rig.say("w", 0)
    rig.wait(4 * DAY)
    logbook, _ = priced(rig, None)
    assert ([job.origin for job in logbook.jobs], logbook.watched_seconds) == (["unordered"], pytest.approx(5 * DAY))


def test_running_time_lies_between_the_daily_totals():
    totals = [Entry(day * DAY, "a", "running_time", {"seconds": day * DAY / 2}) for day in range(10)]
    logbook = logbook_of(Rig("wear-tijms", WEAR), Period(2.5 * DAY, 11 * DAY), totals)
    assert logbook.running_seconds(11 * DAY, 5.5 * DAY) == pytest.approx(4.25 * DAY)


@pytest.mark.parametrize(("example", "rate"), [("standby-cold", 4.69), ("group-liu", 70.75)])
def test_a_discounted_model_is_priced_by_its_average(example, rate):
    table = models.table(example)
    assert parse_model(table.model).average_cost(table.policy) == pytest.approx(rate, rel=1e-3)


def test_a_health_table_is_priced_without_its_history():
    table, model = pumps.table(), parse_model(pumps.model_keys())
    logbook = logbook_of(Rig(table, 'channels.topic = "p"'), Period(0, 1), [])
    costs = Pricer(table).costs(logbook, Period(0, 1), 1)
    assert costs.forecast == table.result["cost_rate"]
    assert costs.run_to_failure == pytest.approx(model.price(model.rule([None])).cost, rel=0.1)


def test_the_page_of_a_real_agent(mosquitto, start_agent, running, tmp_path):
    plant = running(Client(mosquitto.port))
    agent = start_agent(mosquitto.port, asset("wear-tijms", WEAR + 'inspect_every = "1s"')).ready()
    plant.say("w", 0, 4)
    plant.say("wearwatch/s/a/ack", {"id": eventually(plant.ids)[0], "status": "no_fault", "note": "<script>x</script>"})
    eventually(lambda: agent.assets()["a"]["command"] is None)
    assert wearwatch("report", agent.site, "--since", "90d", cwd=tmp_path).stdout == "Wrote report.html\n"
    page = (tmp_path / "report.html").read_text()
    assert "<dt>Failures</dt><dd>0</dd>" in page
    assert ("no fault" in page, "&lt;script&gt;" in page, "<script" in page, "Cost (estimates)" in page) == (
        True,
        True,
        False,
        True,
    )
    assert wearwatch("report", agent.site, "-o", agent.site).returncode == 2
