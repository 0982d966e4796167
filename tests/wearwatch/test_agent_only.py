"""requirements-agent.txt against pyproject.toml, and against what the agent imports. `.ci/run` installs from it."""

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions

from tests.support.models import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
LEFT_OUT = {"babel", "iotcore", "matplotlib", "numpy", "python-calamine", "rich", "scipy", "tomlkit"}
"""The dependencies that only fit, compile, draw or run the demo."""


def name_of(requirement):
    return re.match(r"[\w.-]+", requirement)[0].lower().replace("_", "-")


def agent_requirements():
    lines = (ROOT / "requirements-agent.txt").read_text().splitlines()
    return [line for line in lines if line and not line.startswith("#")]


def imported_modules(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.partition(".")[0]


def test_every_dependency_is_copied_exactly_or_left_out_on_purpose():
    dependencies = PROJECT["project"]["dependencies"]
    assert agent_requirements() == [each for each in dependencies if name_of(each) not in LEFT_OUT]
    assert {name_of(each) for each in dependencies} >= LEFT_OUT


def test_the_agent_imports_nothing_that_is_left_out():
    ours = PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    modules = {module for path in (ROOT / "agent").rglob("*.py") for module in imported_modules(path)}
    providers = packages_distributions()
    needed = {name_of(providers[module][0]) for module in modules - sys.stdlib_module_names - set(ours)}
    assert needed
    assert not needed & LEFT_OUT
