"""How the commands are wired: what is listed, and what is loaded."""

import subprocess
import sys

from tests.support.models import ROOT
from tests.support.servers import wearwatch
from wearwatch.commands import TASKS

NAMES = [name for summaries in TASKS.values() for name in summaries]


def modules_after(code):
    script = f"{code}\nimport sys\nprint(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True, check=True)
    return set(run.stdout.splitlines()[-1].split())


def asking_for_help(*commands):
    calls = [f"cli({[*command.split(), '--help']}, standalone_mode=False)" for command in commands]
    return "\n".join(["from wearwatch.cli import cli", *calls])


def test_help_lists_each_module_once_under_its_task():
    modules = {path.stem for path in (ROOT / "wearwatch/commands").glob("*.py")} - {"__init__"}
    assert sorted(NAMES) == sorted(modules)
    assert "Make and study a table:\n  compile " in wearwatch("--help").stdout


def test_the_list_of_commands_loads_none_of_them():
    assert not [name for name in modules_after(asking_for_help("")) if name.startswith("wearwatch.commands.")]


def test_no_commands_help_loads_a_large_library():
    loaded = modules_after(asking_for_help(*NAMES))
    assert not loaded & {"numpy", "scipy", "matplotlib", "pydantic", "rich", "tomlkit", "asyncio", "agent"}


def test_run_brings_nothing_of_the_other_commands_into_the_agent():
    ours = {name for name in modules_after(asking_for_help("run")) if name.startswith(("wearwatch.", "policytables."))}
    assert ours == {"wearwatch.cli", "wearwatch.commands", "wearwatch.commands.run", "policytables.errors"}


def test_an_unknown_command_is_bad_input():
    run = wearwatch("compil")
    assert (run.returncode, "No such command 'compil'" in run.stderr) == (2, True)
