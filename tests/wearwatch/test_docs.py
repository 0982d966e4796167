"""The manual against the product. The tutorial, recipes and public data have tests of their own."""

import re
import shlex

import pytest

from agent import metrics
from agent.core.alerts import ALERTS
from agent.settings import Crew, HomeAssistantSettings, Recipient
from agent.site import AssetSettings, Broker, SiteSettings
from devices.actuator import Actuator, Follow
from devices.running import Running
from devices.sensor import Sensor
from policytables.kinds import KINDS, model_class
from tests.support.models import ROOT
from tests.support.servers import wearwatch

DOCS = ROOT / "docs"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)


@pytest.mark.parametrize("page", [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))], ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize(
    ("page", "section"),
    [
        *((f"models/{kind}.md", model_class(kind)) for kind in KINDS),
        *(("site.md", section) for section in (SiteSettings, Broker, AssetSettings, Sensor)),
        *(("people.md", section) for section in (Recipient, Crew, HomeAssistantSettings)),
        ("cmms.md", Follow),
        ("cmms.md commands.md", Actuator),
    ],
)
def test_every_key_is_documented(page, section):
    keys = section.model_fields.keys() - {"kind", "time_unit", "mqtt", "asset", "sensor", "action"}
    text = "".join((DOCS / each).read_text() for each in page.split())
    assert keys - set(re.findall(r"[`\n](\w+)(?:`| =)", text)) == set()


def test_every_alert_and_every_key_of_the_gate_is_documented():
    assert ALERTS.keys() <= set(re.findall(r"`(\w+)`", (DOCS / "monitoring.md").read_text()))
    keys = Running.model_fields.keys() - Sensor.model_fields.keys()
    assert keys <= set(re.findall(r"`(\w+)`", (DOCS / "stops.md").read_text()))


def test_every_metric_of_an_asset_is_documented():
    assert metrics._OF_ASSETS.keys() - set(re.findall(r"`(\w+)`", (DOCS / "monitoring.md").read_text())) == set()


def test_the_commands_about_health_run(tmp_path):
    commands = "".join(blocks("models/health.md", "sh") + blocks("backtest.md", "sh")).splitlines()
    assert len(commands) == 7
    for command in commands:
        run = wearwatch(*shlex.split(command)[1:], cwd=tmp_path)
        assert run.returncode == 0, run.stderr


def test_the_wear_limit_example_compiles(tmp_path):
    (tmp_path / "model.toml").write_text(*blocks("models/wear-limit.md", "toml"))
    assert "limit: " in wearwatch("compile", tmp_path / "model.toml").stdout


def test_the_commands_about_models_run(tmp_path):
    commands = "".join(blocks("models.md", "sh")).replace("--simulate", "--simulate --events 5000").splitlines()
    assert len(commands) == 6
    for command in commands:
        run = wearwatch(*shlex.split(command)[1:], cwd=tmp_path)
        assert run.returncode == 0, run.stderr
