"""Public histories, which are not part of the project. WEARWATCH_DATA names their folder."""

import json
import os
import re
import shlex
from pathlib import Path

import pytest

from benchmarks import public_health
from tests.support import models
from tests.support.servers import wearwatch

DATA = Path(os.environ.get("WEARWATCH_DATA", "no folder"))
PAGE = (models.ROOT / "docs/public-data.md").read_text()
pytestmark = [pytest.mark.long, pytest.mark.skipif(not DATA.is_dir(), reason="WEARWATCH_DATA is not set")]


def fitted(name):
    """By the very command that the page prints."""
    command = re.search(rf"^wearwatch (fit \S+ {name}\.csv .*)", PAGE.replace("\\\n", ""), re.MULTILINE)[1]
    report = json.loads(wearwatch(*shlex.split(command), "--json", cwd=DATA).stdout)
    return report["estimates"], report["evidence"], " ".join(report["warnings"])


def test_buses():
    _, evidence, warnings = fitted("buses")
    assert evidence["one_period_moves"] == {"0": 1715, "1": 2522, "2": 55}
    assert "Too few failures: none seen" in warnings


def test_cracks():
    _, evidence, warnings = fitted("cracks")
    assert (evidence["units"], "far from exponential: more regular" in warnings) == (68, True)


def test_lasers():
    _, evidence, warnings = fitted("lasers")
    assert (evidence["failures"], evidence["units"]) == (3, 15)
    assert "already failed" in warnings
    assert "Too few failures" in warnings


def test_bridges():
    _, evidence, warnings = fitted("bridges")
    assert (evidence["left_out"]["its value is a placeholder"], "improve with no repair" in warnings) == (239, True)


def test_halfbeak():
    estimates, _, warnings = fitted("halfbeak")
    assert estimates["working_states"][0]["ratio"] == pytest.approx(1.0355, abs=5e-5)
    assert "cannot show mean_repair_time" in warnings


def test_air_conditioners():
    _, evidence, warnings = fitted("air-conditioners")
    assert min(evidence["ratio_by_unit"].values()) < 1 < max(evidence["ratio_by_unit"].values())
    assert "The units disagree" in warnings


def test_gpu_servers():
    estimates, _, warnings = fitted("gpu-servers")
    assert estimates["failure_rate"] == pytest.approx(583 / (400 * 349 - 583 * 5.5), rel=1e-3)
    assert re.search(r"Repair times are far from exponential.*mean 5\.5\d, median 0\.85", warnings)


def test_each_backtest_gives_the_figures_on_the_page(tmp_path):
    (tmp_path / "costs.toml").write_text('kind = "wear-limit"\nreplacement_cost = 1\nfailure_cost = 10\n')
    commands = re.findall(r"^wearwatch backtest costs.toml (.*)", PAGE.replace("\\\n", ""), re.MULTILINE)
    assert len(commands) == 4
    for command in commands:
        run = wearwatch("backtest", tmp_path / "costs.toml", *shlex.split(command), "--json", cwd=DATA)
        report = json.loads(run.stdout)
        ours, never, age = (rule["cost_rate"] for rule in report["rules"][:3])
        assert f"| {ours:.3g} | {age:.3g} | {never:.3g} | {report['score']:.0f} |" in PAGE


@pytest.mark.parametrize(
    ("name", "whole", "cut_short"),
    [("engines", 93, 80), ("filters", 75, 0), ("cells", 90, 60), ("cells, no capacity", 50, 0), ("bearings", 75, 0)],
)
def test_health_reaches_its_targets(name, whole, cut_short):
    folder = DATA / "run-to-failure"
    assert public_health.summary_of(folder, name).score >= whole
    assert public_health.summary_of(folder, name, public_health.CutShort).score >= cut_short


def test_the_remaining_life_of_the_engines_in_service():
    error, coverage = public_health.remaining_life(DATA / "run-to-failure")
    assert error <= 17
    assert 0.72 <= coverage <= 0.88
