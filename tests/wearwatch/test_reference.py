"""The reference pages against the code, both ways: nothing is left out, and nothing is listed that does not exist."""

import re
import tomllib
from typing import Annotated, get_args

import pytest
import yaml
from pydantic import BaseModel, TypeAdapter

from agent.core.asset.alerts import ALERTS
from agent.site.settings import AssetSettings, Broker, Crew, HomeAssistantSettings, Recipient, SiteSettings
from agent.vitals import Vitals
from agent.web.metrics import Metrics
from devices.actuator import Actuator, Follow
from devices.binary import Binary
from devices.commands import Command
from devices.running import Running
from devices.sensor import Availability, Minus, Poll, Quality, Sensor
from policytables.kinds import KINDS, model_class
from tests.support.models import ROOT
from tests.support.rig import WEAR, Rig

SECTIONS_OF_A_SITE = {
    "Top level": SiteSettings,
    "`[mqtt]`": Broker,
    "`[[asset]]`": AssetSettings,
    "`[asset.sensor.VARIABLE]`": Sensor,
    "`binary`": Binary,
    "`minus`": Minus,
    "`availability`": Availability,
    "`quality`": Quality,
    "`poll`": Poll,
    "`[asset.running]`": Running,
    "`[asset.action.NAME]`": Actuator,
    "`follow`": Follow,
    "`[[notify]]`": Recipient,
    "`[crew]`": Crew,
    "`[home_assistant]`": HomeAssistantSettings,
}
"""The schema that each heading of docs/site.md describes."""

KEYS_OF_EVERY_MODEL = {"kind", "time_unit"}


def page(name):
    return (ROOT / "docs" / name).read_text()


def sections(text):
    """The text below each heading, as far as the next heading of any level."""
    return dict(part.split("\n", 1) for part in re.split(r"^##+ ", text, flags=re.MULTILINE)[1:])


def rows(text, column):
    """The rows of every table that has this column. Each row maps the table's column titles to its cells."""
    found = []
    for table in re.findall(r"(?:^\|.*\n)+", text, re.MULTILINE):
        titles, _, *body = ([cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines())
        if column in titles:
            found += [dict(zip(titles, cells, strict=True)) for cells in body]
    return found


def names_in(cell):
    return re.findall(r"`([^`]+)`", cell)


def listed(text, column):
    """The names in a column. They are sorted and not a set, so that a name that is listed twice fails too."""
    return sorted(name for row in rows(text, column) for name in names_in(row[column]))


def keys_of(schema):
    return {field.alias or name for name, field in schema.model_fields.items()}


def schemas_within(schema):
    """The schemas of the sections that this one holds, at any depth."""
    found = set()
    annotations = [field.annotation for field in schema.model_fields.values()]
    while annotations:
        annotation = annotations.pop()
        if isinstance(annotation, type) and issubclass(annotation, BaseModel):
            found |= {annotation, *schemas_within(annotation)}
        annotations += get_args(annotation)
    return found


def alert_rules():
    groups = yaml.safe_load((ROOT / "monitoring/alerts.yml").read_text())["groups"]
    return {rule["alert"]: rule for group in groups for rule in group["rules"]}


def test_the_site_page_has_a_heading_for_each_section_and_for_no_other():
    # A site holds its assets and their gates as plain keys until the table is known, so no annotation names those two.
    schemas = {SiteSettings, AssetSettings, Running, *schemas_within(SiteSettings), *schemas_within(AssetSettings)}
    assert set(SECTIONS_OF_A_SITE.values()) == schemas
    headings = {heading for heading, text in sections(page("site.md")).items() if rows(text, "Key")}
    assert headings == SECTIONS_OF_A_SITE.keys()


@pytest.mark.parametrize("heading", SECTIONS_OF_A_SITE)
def test_the_site_page_lists_exactly_the_keys_of_each_section(heading):
    schema = SECTIONS_OF_A_SITE[heading]
    keys = keys_of(Running) - keys_of(Sensor) if schema is Running else keys_of(schema)
    assert listed(sections(page("site.md"))[heading], "Key") == sorted(keys)


@pytest.mark.parametrize("heading", SECTIONS_OF_A_SITE)
def test_the_site_page_gives_the_true_defaults(heading):
    for row in rows(sections(page("site.md"))[heading], "Key"):
        for key in names_in(row["Key"]):
            field = SECTIONS_OF_A_SITE[heading].model_fields[key]
            if field.is_required():
                assert row["Default"].startswith("Required"), key
                continue
            default = field.get_default(call_default_factory=True)
            if literal := re.fullmatch(r"`([^`]+)`", row["Default"]):
                reader = TypeAdapter(Annotated[field.annotation, field])
                documented = reader.validate_python(tomllib.loads(f"value = {literal[1]}")["value"])
                assert documented == default, key
            elif not isinstance(default, BaseModel):  # A section's defaults stand under its own heading.
                assert not default, f"the page must give the default of {key}"


def test_each_kind_of_model_has_a_page():
    assert sorted(path.stem for path in (ROOT / "docs/models").glob("*.md")) == sorted(KINDS)


@pytest.mark.parametrize("kind", KINDS)
def test_each_models_page_lists_exactly_its_keys(kind):
    text, schema = page(f"models/{kind}.md"), model_class(kind)
    keys_within_lists = {key for each in schemas_within(schema) for key in keys_of(each)}
    # These may have a row of their own. If they do not, models.md or the row of their list explains them.
    optional_rows = KEYS_OF_EVERY_MODEL | keys_within_lists
    assert set(listed(text, "Key")) - optional_rows == keys_of(schema) - optional_rows
    assert keys_within_lists <= set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", text))))


def test_the_monitoring_page_lists_exactly_the_metrics_that_the_agent_serves():
    core = Rig("wear-tijms", WEAR).core
    scrape = "".join(Metrics().render(core, core.context, Vitals()))
    served = re.findall(r"^# TYPE (wearwatch_\w+)", scrape, re.MULTILINE)
    assert listed(page("monitoring.md"), "Metric") == sorted(served)


def test_the_monitoring_page_lists_exactly_the_alerts_of_an_asset():
    assert listed(page("monitoring.md"), "Alert") == sorted(ALERTS)


def test_the_monitoring_page_lists_exactly_the_prometheus_rules():
    assert listed(page("monitoring.md"), "Rule") == sorted(alert_rules())


def test_each_alert_of_an_asset_stands_beside_its_own_rule():
    rules = alert_rules()
    for row in rows(page("monitoring.md"), "Alert"):
        (alert,), (rule,) = names_in(row["Alert"]), names_in(row["Rule"])
        assert f'alert="{alert}"' in rules[rule]["expr"]


def test_the_commands_page_lists_exactly_the_fields_of_a_command():
    assert listed(sections(page("commands.md"))["Commands"], "Field") == sorted(Command.__annotations__)
