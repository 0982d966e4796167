"""The dashboards, alerts and unit, against the real tools where they exist."""

import json
import re
import subprocess
import time
from pathlib import Path
from urllib.parse import urlencode

import pytest
import yaml

from agent.core.asset.alerts import ALERTS
from tests.support import models
from tests.support.mail import MailServer
from tests.support.servers import WEARWATCH, Process, eventually, free_port, get, need

MONITORING = models.ROOT / "monitoring"
DASHBOARDS = [json.loads(path.read_text()) for path in sorted(MONITORING.glob("dashboards/*.json"))]
RULES = {r["alert"]: r for g in yaml.safe_load((MONITORING / "alerts.yml").read_text())["groups"] for r in g["rules"]}


def run(*command, **options):
    return subprocess.run(command, capture_output=True, text=True, **options)


def queries(dashboard):
    yield from (target["expr"] for panel in dashboard["panels"] for target in panel["targets"])
    yield from (annotation["expr"] for annotation in dashboard["annotations"]["list"])
    for variable in dashboard["templating"]["list"][1:]:
        series, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
        yield f"count by ({label}) ({series}) unless on ({label}) vector(1)"  # only values that are not empty


def prometheus(folder, port, agent_port, alertmanager_port):
    config = (MONITORING / "prometheus.yml").read_text().replace("15s", "500ms")
    config = config.replace(":9464", f":{agent_port}").replace(":9093", f":{alertmanager_port}")
    (folder / "prometheus.yml").write_text(config)
    (folder / "alerts.yml").write_text((MONITORING / "alerts.yml").read_text().replace("for: 2m", "for: 1s"))
    flags = [f"--config.file={folder}/prometheus.yml", f"--storage.tsdb.path={folder}/data"]
    return Process([need("prometheus"), *flags, f"--web.listen-address=127.0.0.1:{port}"], folder / "prometheus.log")


def values_of(port, query):
    query = query.replace("$site", "line-1").replace("$asset", ".+").replace("$__rate_interval", "1m")
    query = query.replace("[30d:1h]", "[1m:1s]")
    status, body = get(port, "/api/v1/query?" + urlencode({"query": query}))
    assert status in (200, 503, None), body
    return [row["value"][1] for row in json.loads(body)["data"]["result"]] if status == 200 else []


@pytest.mark.long
def test_an_agent_that_is_down_reaches_a_person_and_shows_no_green(running, tmp_path):
    mail, port, alertmanager_port = running(MailServer()), free_port(), free_port()
    config = (MONITORING / "alertmanager.yml").read_text().replace("30s", "0s")
    config = config.replace("mail.plant.example:587", f"127.0.0.1:{mail.port}\n        require_tls: false")
    (tmp_path / "alertmanager.yml").write_text(config)
    flags = [f"--config.file={tmp_path}/alertmanager.yml", f"--storage.path={tmp_path}/am", "--cluster.listen-address="]
    flags.append(f"--web.listen-address=127.0.0.1:{alertmanager_port}")
    running(Process([need("prometheus-alertmanager"), *flags], tmp_path / "alertmanager.log"))
    running(prometheus(tmp_path, port, free_port(), alertmanager_port))
    (message,) = eventually(lambda: mail.messages, timeout=90)
    assert "WearwatchAgentDown" in message["Subject"]
    panels = [panel for dashboard in DASHBOARDS for panel in dashboard["panels"] if panel["type"] == "stat"]
    for panel in panels:
        steps = panel["fieldConfig"]["defaults"]["thresholds"]["steps"]
        value = max(map(float, values_of(port, panel["targets"][0]["expr"])), default=-1)
        assert [step for step in steps if step["value"] is None or step["value"] <= value][-1]["color"] != "green"


@pytest.mark.long
def test_prometheus_scrapes_the_demo_and_every_dashboard_query_returns_data(running, tmp_path):
    demo_port, port = free_port(), free_port()
    running(prometheus(tmp_path, port, demo_port, free_port()))
    running(Process([*WEARWATCH, "demo", "--port", str(demo_port)], tmp_path / "demo.log", {"TMPDIR": str(tmp_path)}))

    def has_data(query):
        return any(value != "NaN" for value in values_of(port, query.replace('asset="$asset"', 'asset=~".+"')))

    every = [query for dashboard in DASHBOARDS for query in queries(dashboard)]
    # No asset of the demo only advises.
    waiting, deadline = [query for query in every if "advice_total" not in query], time.monotonic() + 90
    while waiting := [query for query in waiting if not has_data(query)]:
        assert time.monotonic() < deadline, waiting
        time.sleep(0.3)
    metrics = eventually(lambda: get(demo_port, "/metrics")[1])
    lint = run(need("promtool"), "check", "metrics", input=metrics)
    assert (lint.returncode, lint.stderr) == (0, "")
    # "or vector(0)" gives data whatever the name, so the names are checked too.
    used = set(re.findall(r"wearwatch_\w+", " ".join([*every, *(rule["expr"] for rule in RULES.values())])))
    assert used <= set(re.findall(r"wearwatch_\w+", metrics))


def alert_series(name):
    return {f'wearwatch_alert{{alert="{name}"}}': "1x60"}


TROUBLE = {
    "WearwatchAgentDown": {"up{}": "0x60"},
    "WearwatchBrokerLost": {"wearwatch_mqtt_connected{}": "0x60"},
    "WearwatchBrokerRefuses": {"wearwatch_mqtt_evicted{}": "1x60"},
    "WearwatchSessionLost": {"wearwatch_mqtt_sessions_lost_total{}": "0x30 1x30"},
    "WearwatchBrokerWentBack": {
        "wearwatch_mqtt_broker_rewinds_total{}": "_x30 1x30",
        "process_start_time_seconds{}": "_x30 1800x30",
    },
    "WearwatchDeadChannel": alert_series("dead_channel"),
    "WearwatchUnfamiliarReading": alert_series("unfamiliar_reading"),
    "WearwatchCountInDoubt": alert_series("count_in_doubt"),
    "WearwatchAgeInDoubt": alert_series("age_in_doubt"),
    "WearwatchQueueInDoubt": alert_series("queue_in_doubt"),
    "WearwatchDownUnknown": alert_series("down_unknown"),
    "WearwatchStoreTrouble": {"wearwatch_store_healthy{}": "0x60"},
    "WearwatchReloadFailed": {"wearwatch_reload_ok{}": "0x60"},
    "WearwatchAssetBlind": {"wearwatch_decided{}": "0x60"},
    "WearwatchSystemDown": alert_series("wait"),
    "WearwatchCommandOverdue": alert_series("overdue"),
    "WearwatchCommandUnconfirmed": alert_series("unconfirmed"),
    "WearwatchCommandFailed": alert_series("failed"),
    "WearwatchCommandUndelivered": alert_series("undelivered"),
    "WearwatchTicketInDoubt": alert_series("ticket_in_doubt"),
    "WearwatchTicketUnread": alert_series("ticket_unread"),
    "WearwatchNotificationsFailing": {"wearwatch_notifications_failing{}": "1x60"},
    "WearwatchCommandUrgent": alert_series("urgent"),
    "WearwatchCommandRelapsed": alert_series("relapsed"),
    "WearwatchFalseAlarm": alert_series("false_alarm"),
    "WearwatchBreakdown": alert_series("breakdown"),
    "WearwatchRunningUnknown": alert_series("running_unknown"),
    "WearwatchNeverSettles": alert_series("never_settles"),
    "WearwatchSensorUnreadable": alert_series("unreadable"),
    "WearwatchStateLost": alert_series("state_lost"),
    "WearwatchModelDrift": {"wearwatch_failures_total{}": "0+1x60"},
}
WELL = {
    f"{name}{{}}": "1x60" for name in ("up", "wearwatch_mqtt_connected", "wearwatch_store_healthy", "wearwatch_decided")
}
WELL |= {"wearwatch_failures_total{}": "0+0.25x60", "wearwatch_failures_expected_total{}": "0+0.2x60"}


@pytest.mark.long
def test_each_alert_fires_on_its_own_trouble_and_none_on_a_sound_plant(tmp_path):
    assert {*TROUBLE, "WearwatchPausedLong"} == RULES.keys()
    assert set(re.findall(r'alert="(\w+)"', " ".join(rule["expr"] for rule in RULES.values()))) == ALERTS.keys()

    def case(series, fires, after="60m"):
        labels = '{job="wearwatch",instance="pi",site="s",'
        inputs = [{"series": name.replace("{", labels), "values": values} for name, values in series.items()]
        samples = [{"labels": f'{{alertname="{fires}"}}', "value": 1}] if fires else []
        check = {
            "expr": 'count by (alertname) (ALERTS{alertstate="firing"})',
            "eval_time": after,
            "exp_samples": samples,
        }
        return {"interval": "1m", "input_series": inputs, "promql_expr_test": [check]}

    cases = [case(WELL, None), *(case(WELL | series, name) for name, series in TROUBLE.items())]
    cases.append(case(WELL | {"wearwatch_paused{}": "1x60", "wearwatch_decided{}": "0x60"}, None))
    false_alarm = {
        "wearwatch_failures_total{}": "100x20 101x10 100x30",
        "wearwatch_failures_withdrawn_total{}": "0x31 1x30",
    }
    cases.append(case(false_alarm | {"wearwatch_failures_expected_total{}": "100x60"}, None))
    # No one of these assets is far from its model, but together they are. Those of another table are not.
    for seen, fires in ((1, "WearwatchModelDrift"), (0.3, None)):
        figures = {("seen", "t"): seen, ("expected", "t"): 0.25, ("seen", "u"): 50, ("expected", "u"): 50}
        fleet = {
            f'wearwatch_drift_failures_{what}{{asset="{table}{n}",table="{table}"}}': f"{value}x60"
            for (what, table), value in figures.items()
            for n in range(20)
        }
        cases.append(case(fleet, fires))
    paused_long = case({"wearwatch_paused{}": "1x4400"}, "WearwatchPausedLong", after="73h")
    # Evaluating every rule in each minute of three days would take minutes.
    for interval, tests in (("1m", cases), ("1h", [paused_long])):
        document = {"rule_files": [str(MONITORING / "alerts.yml")], "evaluation_interval": interval, "tests": tests}
        (tmp_path / "test.yml").write_text(json.dumps(document))
        result = run(need("promtool"), "test", "rules", tmp_path / "test.yml")
        assert result.returncode == 0, result.stdout + result.stderr


TYPES = """
import type { Dashboard, GraphFieldConfig, Panel, AnnotationQuery } from "@grafana/schema";
import type { Options as stat }
  from "@grafana/schema/dist/esm/raw/composable/stat/panelcfg/x/StatPanelCfg_types.gen";
import type { Options as table }
  from "@grafana/schema/dist/esm/raw/composable/table/panelcfg/x/TablePanelCfg_types.gen";
import type { Options as timeseries }
  from "@grafana/schema/dist/esm/raw/composable/timeseries/panelcfg/x/TimeSeriesPanelCfg_types.gen";
// JSON holds an enum's value, where TypeScript wants its name.
type Json<T> = T extends string ? `${T}` : T extends number ? number : T extends (infer I)[] ? Json<I>[]
  : T extends object ? { [K in keyof T]: Json<T[K]> } : T;
// A panel fills in the options that a dashboard leaves out.
type Some<T> = T extends unknown[] ? T : T extends object ? { [K in keyof T]?: Some<T[K]> } : T;
// The Prometheus data source adds these to an annotation.
type Annotation = AnnotationQuery & { expr: string; step: string; titleFormat: string; textFormat: string };
type Board = Omit<Dashboard, "annotations" | "panels"> & { annotations: { list: Annotation[] }; panels: Panel[] };
"""


def schema_errors(dashboards, tmp_path):
    modules = Path(__file__).parent / "schema/node_modules"
    compiler = need(str(modules / ".bin/tsc"))
    lines = [f"({json.dumps(dashboard)}) satisfies Json<Board>;" for dashboard in dashboards]
    for panel in (panel for dashboard in dashboards for panel in dashboard["panels"]):
        lines.append(f"({json.dumps(panel['options'])}) satisfies Some<Json<{panel['type']}>>;")
        lines.append(
            f"({json.dumps(panel['fieldConfig']['defaults'].get('custom', {}))}) satisfies Json<GraphFieldConfig>;"
        )
    tmp_path.mkdir()
    (tmp_path / "node_modules").symlink_to(modules)
    (tmp_path / "check.ts").write_text(TYPES + "\n".join(lines))
    flags = ["--noEmit", "--strict", "--skipLibCheck", "--moduleResolution", "bundler", "--module", "esnext"]
    return run(compiler, *flags, "check.ts", cwd=tmp_path).stdout


def test_the_dashboards_pass_grafanas_schema_and_misspelt_ones_do_not(tmp_path):
    assert schema_errors(DASHBOARDS, tmp_path / "ours") == ""
    spoilt = (
        json.dumps(DASHBOARDS)
        .replace("gridPos", "gridpos")
        .replace("stepAfter", "step")
        .replace("textMode", "wordMode")
    )
    errors = schema_errors(json.loads(spoilt), tmp_path / "spoilt")
    assert [word for word in ("gridpos", '"step"', "wordMode") if word not in errors] == []


@pytest.fixture
def unit(tmp_path):
    text = (models.ROOT / "systemd/wearwatch.service").read_text()
    (tmp_path / "wearwatch.service").write_text(text.replace("/opt/wearwatch/bin/wearwatch", WEARWATCH[0]))
    return tmp_path / "wearwatch.service"


def test_the_unit_is_valid(unit):
    result = run(need("systemd-analyze"), "verify", "--recursive-errors=no", unit)
    assert (result.returncode, result.stderr) == (0, "")


def test_the_units_exposure_is_2_or_less(unit):
    result = run(need("systemd-analyze"), "security", "--offline=true", unit)
    assert float(re.search(r"exposure level for wearwatch.service: ([\d.]+)", result.stdout)[1]) <= 2.0
