"""The command line. It only wires: each command is the module of its name in `wearwatch.commands`."""

import io
import os
import sys
from importlib import import_module

import click

from policytables.errors import Failure, InputError
from wearwatch.commands import TASKS

_NAMES = [name for summaries in TASKS.values() for name in summaries]


class _Commands(click.Group):
    """A group that imports only the command that is run, and lists the commands by task."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return _NAMES

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _NAMES:
            # Click suggests the nearest of the commands that it has, so a misspelt name loads them all.
            for name in _NAMES:
                self.add_command(_load(name))
            return None
        return _load(cmd_name)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, _NAMES))
        for task, summaries in TASKS.items():
            with formatter.section(task):
                formatter.write_dl([(name.ljust(width), summary) for name, summary in summaries.items()])


def _load(name: str) -> click.Command:
    command: click.Command = import_module(f"wearwatch.commands.{name}").command
    return command


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="For a command's options: wearwatch COMMAND --help",
)
@click.version_option(package_name="wearwatch")
def cli() -> None:
    """Tells a plant when to repair and when to replace, and orders the work. Start with: wearwatch demo"""


def main() -> None:
    """Run a command, and turn the errors that a user can mend into one message and an exit status."""
    # Our matrices are small, and many models are spread over processes: BLAS's own threads only get in the way.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        cli(prog_name="wearwatch")
    except (InputError, Failure) as error:
        click.echo(f"Error: {error}", err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except ModuleNotFoundError as error:
        missing = (error.name or "").partition(".")[0]
        click.echo(
            f"Error: this needs the package {missing}, which an install of the agent alone leaves out. "
            "Run it on a machine with the whole of wearwatch (pip install .)",
            err=True,
        )
        sys.exit(1)
