"""docs/cli.md against the commands. Each must have all that the other has."""

import re

import click
import pytest

from policytables.kinds import KINDS
from tests.support.models import ROOT
from wearwatch.cli import cli
from wearwatch.commands import TASKS
from wearwatch.history_options import history_options

(PAGE,) = [path.read_text() for path in (ROOT / "docs").rglob("cli.md")]
SECTIONS = dict(re.findall(r"^#+ (.*)\n((?:(?!#).*\n)*)", PAGE, re.MULTILINE))
NAMES = [name for summaries in TASKS.values() for name in summaries]
SHARED = "Reading a history"


def documented_flags(section):
    """Each flag, by all of its spellings: whether it takes a value, its default, and what is said of it."""
    flags = {}
    for spellings, default, meaning in re.findall(r"^\| (`-.*?`) \|(.*?)\| (.*) \|$", section, re.MULTILINE):
        takes_value = re.search(r"-\S+ \[?[A-Z]", spellings) is not None
        flags[tuple(re.findall(r"`(-[\w-]+)", spellings))] = (takes_value, default.strip(), meaning)
    return flags


def default_of(option):
    if option.is_flag or not isinstance(option.default, str | int | float):
        return ""
    return option.default if isinstance(option.default, str) else f"{option.default:g}"


def assert_in_step(documented, command):
    options = {tuple(each.opts): each for each in command.params if isinstance(each, click.Option)}
    assert documented.keys() == options.keys()
    for spellings, option in options.items():
        takes_value, default, meaning = documented[spellings]
        assert (takes_value, default) == (not option.is_flag, default_of(option)), spellings
        assert ("may be repeated" in meaning) == option.multiple, spellings
        assert meaning.startswith("Required") == option.required, spellings
        for choice in getattr(option.type, "choices", ()):
            assert f"`{choice}`" in meaning, spellings


def test_the_page_has_the_same_tasks_and_commands_in_the_same_order():
    headings = [heading for task, summaries in TASKS.items() for heading in (task, *summaries)]
    assert re.findall(r"^##+ (.*)", PAGE, re.MULTILINE) == [*headings, SHARED]
    for task, summaries in TASKS.items():
        assert f"| {task} | {', '.join(f'[{name}](#{name})' for name in summaries)} |" in PAGE


@pytest.mark.parametrize("name", NAMES)
def test_a_command_has_the_arguments_and_flags_of_its_section(name):
    command = cli.get_command(click.Context(cli), name)
    _options, *arguments = command.collect_usage_pieces(click.Context(command))
    assert f"```text\n{' '.join(['wearwatch', name, *arguments])}\n```" in SECTIONS[name]
    documented = documented_flags(SECTIONS[name])
    if "(#reading-a-history)" in SECTIONS[name]:
        documented |= documented_flags(SECTIONS[SHARED])
        for flag in re.findall(r"`(--[\w-]+)`", SECTIONS[name].partition("(#reading-a-history), without")[2]):
            del documented[flag,]
    assert_in_step(documented, command)


def test_the_flags_for_reading_a_history():
    assert_in_step(documented_flags(SECTIONS[SHARED]), click.command("any")(history_options(lambda: None)))


def test_the_opening_names_the_kinds_and_the_flags_of_wearwatch_itself():
    opening = SECTIONS["The command line"]
    assert re.findall(r"`([a-z-]+)`", opening.partition("A `KIND` is one of")[2].partition(".")[0]) == list(KINDS)
    for option in cli.get_params(click.Context(cli)):
        assert all(f"{spelling}`" in opening for spelling in option.opts)
