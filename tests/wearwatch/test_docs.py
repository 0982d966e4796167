"""The manual against the product. The reference, tutorial, recipes and public data have tests of their own."""

import re
import shlex

import pytest

from tests.support.models import ROOT
from tests.support.servers import wearwatch

DOCS = ROOT / "docs"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)


@pytest.mark.parametrize("page", [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))], ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https://)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.long
def test_the_commands_about_health_run(tmp_path):
    commands = "".join(blocks("models/health.md", "sh") + blocks("backtest.md", "sh")).splitlines()
    assert len(commands) == 7
    for command in commands:
        run = wearwatch(*shlex.split(command)[1:], cwd=tmp_path)
        assert run.returncode == 0, run.stderr


def test_the_wear_limit_example_compiles(tmp_path):
    (tmp_path / "model.toml").write_text(*blocks("models/wear-limit.md", "toml"))
    assert "limit: " in wearwatch("compile", tmp_path / "model.toml").stdout


@pytest.mark.long
def test_the_commands_about_models_run(tmp_path):
    commands = "".join(blocks("models.md", "sh")).replace("--simulate", "--simulate --events 5000").splitlines()
    assert len(commands) == 7
    for command in commands:
        run = wearwatch(*shlex.split(command)[1:], cwd=tmp_path)
        assert run.returncode == 0, run.stderr
