"""The command line. Each command imports what it needs only when it runs, so that all of them start fast."""

import io
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from policytables.errors import Failure, InputError
from policytables.kinds import KINDS

FILE = click.Path(path_type=Path)
SHARE = click.FloatRange(0, 1)
POSITIVE = click.FloatRange(0, 1e12, min_open=True)

kind = click.argument("kind")
site = click.argument("site", type=FILE)
asset = click.argument("asset")
username = click.option("--username", help="Send it through the broker, with this crew's login.")
password_file = click.option("--password-file", type=FILE, metavar="FILE", help="Holds that login's password.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON value.")
as_csv = click.option("--csv", "as_csv", is_flag=True, help="Print CSV.")
plot = click.option("--plot", type=FILE, metavar="FILE", help="Draw a picture, as .png or .svg.")
seed = click.option("--seed", default=1, help="The same seed gives the same random draws.")
duration = click.option("--duration", type=POSITIVE, metavar="SECONDS", help="Stop after this long.")
KIND_HELP = "\b\nKIND is one of:\n  " + "\n  ".join(KINDS)
_HISTORY_OPTIONS = [
    click.option(
        "--column",
        "columns",
        multiple=True,
        metavar="ROLE=NAME",
        help="For unit, time, value, event, finished, downtime or count. A+B joins columns.",
    ),
    click.option(
        "--event",
        "events",
        multiple=True,
        metavar="WORD=EVENT",
        help="Your word for an event, or WORD=ignore. * is any other.",
    ),
    click.option("--where", multiple=True, metavar="COLUMN=A,B", help="Read only the rows with one of these values."),
    click.option("--wide", is_flag=True, help="There is a column for each asset, or for each date."),
    click.option("--channels", multiple=True, metavar="A,B,...", help="For health: use only these columns."),
    click.option("--bands", metavar="A,B,...", help="Cut readings into levels at these edges, or `auto`."),
    click.option("--period", metavar="P", help="One step of the model, such as 250 or 7d."),
    click.option("--failed-at", type=float, metavar="LEVEL", help="The level that means failed; with auto, a reading."),
    click.option("--failures", type=click.Choice(["events"]), help="Only rows that say so are failures."),
    click.option("--missing", multiple=True, metavar="VALUE", help="A value that stands for no reading."),
    click.option(
        "--times", type=click.Choice(["cumulative", "between", "dates"]), help="What times that are numbers mean."
    ),
    click.option("--time-unit", metavar="UNIT", help="The unit of times that are numbers, and of the estimates."),
    click.option(
        "--units", type=click.IntRange(1, 10**6), metavar="N", help="How many there are, with those that never failed."
    ),
    click.option("--start", metavar="TIME", help="When observation began."),
    click.option("--end", metavar="TIME", help="When it ended."),
    click.option("--date-order", type=click.Choice(["dmy", "mdy", "ymd"]), help="For dates such as 01/02/2026."),
    click.option("--decimal", type=click.Choice([".", ","]), help="For numbers such as 1,234."),
    click.option("--encoding", metavar="NAME", help="For a CSV file that is neither Unicode nor Windows-1252."),
    click.option("--sheet", metavar="NAME", help="The sheet of a workbook, or `all`."),
]


def history_options(command: Callable[..., None]) -> Callable[..., None]:
    """The options that say how to read a history."""
    for option in reversed(_HISTORY_OPTIONS):
        command = option(command)
    return command


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="wearwatch")
def cli() -> None:
    """Tells a plant when to repair and when to replace, and orders the work. Start with: wearwatch demo"""


@cli.command()
@duration
@click.option("--port", default=9464, type=click.IntRange(1, 65535), show_default=True, help="For the status page.")
@seed
def demo(**options: Any) -> None:
    """Run a broker, a simulated plant and the agent, all on this machine."""
    from wearwatch.commands.demo import demo

    demo(**options)


@cli.command(epilog=KIND_HELP)
@kind
@click.argument("folder", metavar="[DIR]", type=FILE, default=".")
def init(**options: Any) -> None:
    """Write a commented model, its table, and a site."""
    from wearwatch.commands.init import init

    init(**options)


@cli.command(epilog=KIND_HELP)
@kind
@click.argument("history", type=FILE)
@history_options
@click.option("--into", type=FILE, metavar="MODEL", help="Fill this model, and say how sure its decision is.")
@click.option("--samples", type=click.IntRange(0, 10_000), default=100, show_default=True, help="To recompile.")
@seed
@plot
@as_json
def fit(kind: str, **options: Any) -> None:
    """Estimate a model's parameters from a history, in CSV or xlsx. KIND `auto` helps to choose."""
    if kind == "auto":
        from wearwatch.analysis.kinds import fit_auto

        fit_auto(**options)
        return
    from wearwatch.commands.fit import fit_file

    fit_file(kind, **options)


@cli.command()
@click.argument("rule", metavar="TABLE|MODEL", type=FILE)
@click.argument("history", type=FILE)
@history_options
@click.option("--splits", type=click.IntRange(1, 1000), default=10, show_default=True, help="Of a model's units.")
@seed
@plot
@as_json
def backtest(**options: Any) -> None:
    """Replay a history through a table, or through a model refitted on other units."""
    from wearwatch.commands.backtest import backtest

    backtest(**options)


@cli.command()
@click.argument("source", metavar="TABLE|SITE", type=FILE)
@click.argument("history", type=FILE, required=False)
@history_options
@as_json
def forecast(**options: Any) -> None:
    """Give each unit's remaining life from a history, or list a running site's coming work."""
    from wearwatch.commands.forecast import forecast

    forecast(**options)


@cli.command("compile")
@click.argument("models", metavar="MODEL...", nargs=-1, required=True, type=FILE)
@click.option("-o", "--output", metavar="PATH", help="The table's file, or a folder. By default, beside the model.")
@as_json
def compile_(**options: Any) -> None:
    """Turn models into tables of optimal thresholds."""
    from wearwatch.commands.compile import compile_files

    compile_files(**options)


@cli.command()
@click.argument("table", type=FILE)
@plot
@as_json
def show(**options: Any) -> None:
    """Explain a table, in words and as a grid."""
    from wearwatch.commands.show import show

    show(**options)


@cli.command()
@click.argument("table", type=FILE)
@click.argument("state", metavar="NAME=VALUE...", nargs=-1)
@as_json
def decide(**options: Any) -> None:
    """Look up one state, such as queue=5 working=2."""
    from wearwatch.commands.show import decide

    decide(**options)


@cli.command()
@click.argument("model", type=FILE)
@click.option("--thresholds", metavar="A,B,...", help="Also price thresholds of your own; `never` is one.")
@click.option("--simulate", is_flag=True, help="Confirm each cost by simulation.")
@click.option("--events", default=500_000, type=click.IntRange(1, 10**8), show_default=True, help="To simulate.")
@seed
@as_json
def evaluate(**options: Any) -> None:
    """Compare the optimal policy with the usual rules."""
    from wearwatch.commands.evaluate import evaluate_file

    evaluate_file(**options)


@cli.command()
@click.argument("model", type=FILE)
@click.option("--vary", required=True, metavar="KEY=FROM:TO:STEPS", help="Such as fixed_cost=10:100:10.")
@plot
@as_csv
@as_json
def sweep(**options: Any) -> None:
    """See how thresholds and cost move with one key."""
    from wearwatch.commands.sweep import sweep

    sweep(**options)


@cli.command()
@site
@click.option("--live", is_flag=True, help="Also test the broker, and report what each sensor hears.")
@click.option("--notify", is_flag=True, help="Send a trial message to each [[notify]] address.")
@click.option("--duration", type=POSITIVE, default=10, show_default=True, metavar="SECONDS", help="To listen for.")
@as_json
def check(**options: Any) -> None:
    """Validate a site and its tables."""
    from wearwatch.commands.check import check

    check(**options)


@cli.command()
@click.argument("source", metavar="URL_OR_SITE")
@click.argument("topics", metavar="[FILTER]", default="#")
@click.option("--duration", type=POSITIVE, default=10, show_default=True, metavar="SECONDS", help="To listen for.")
@click.option("--username", help="The login for the broker, in place of a site's.")
@password_file
@as_json
def listen(**options: Any) -> None:
    """List what is on a broker, and print a sensor section to paste."""
    from wearwatch.commands.listen import listen

    listen(**options)


@cli.command(context_settings={"ignore_unknown_options": True})  # a payload may be -1
@site
@click.argument("topic")
@click.argument("payload")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON value.")
def probe(**options: Any) -> None:
    """Say what a message would mean. PAYLOAD - reads standard input."""
    from wearwatch.commands.probe import probe

    probe(**options)


@cli.command()
@site
def run(site: Path) -> None:
    """Run the agent."""
    import signal

    # Until the agent takes these over, a reload has nothing to do and a stop has nothing to save.
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    from agent import daemon
    from agent.logs import start_logging
    from agent.site import load_site

    start_logging()
    daemon.run(load_site(site))


@cli.command()
@site
def reload(**options: Any) -> None:
    """Have the running agent read its site again, and say whether it could."""
    from wearwatch.commands.reload import reload

    reload(**options)


@cli.command()
@site
@click.option("--speed", type=POSITIVE, help="Times real time. By default, each asset runs at a pace to watch.")
@seed
@duration
@click.option("--rough", is_flag=True, help="Shifts, start-up spikes, coast-downs, and crews that are slow or mute.")
@click.option("--noise", type=SHARE, default=0.0, help="Noise on banded readings, as a share of a band's width.")
@click.option("--drop", type=SHARE, default=0.0, help="The share of readings lost.")
@click.option("--duplicate", type=SHARE, default=0.0, help="The share of readings sent twice.")
@click.option("--junk", type=SHARE, default=0.0, help="The share of readings that junk comes before.")
@click.option("--replay", type=FILE, metavar="HISTORY", help="Play this record. The options below say how to read it.")
@history_options
def simulate(**options: Any) -> None:
    """Play a site's devices and crews, on its broker."""
    from wearwatch.simulation import simulate

    simulate(**options)


@cli.command()
@site
@as_json
def status(**options: Any) -> None:
    """Show what the running agent knows and is doing."""
    from wearwatch.agent_client.status import status

    status(**options)


@cli.command()
@site
@click.option("--asset", "assets", multiple=True, metavar="NAME", help="Only this asset; may be repeated.")
@click.option("--event", "events", multiple=True, metavar="EVENT", help="Such as command, ack, outcome, alert, state.")
@click.option("--since", metavar="WHEN", help="A date and time, or a time ago such as 7d.")
@click.option("--until", metavar="WHEN")
@click.option("--limit", type=click.IntRange(1, 10**9), metavar="N", help="Only the last N lines.")
@click.option("--for-fit", is_flag=True, help="Print CSV that `wearwatch fit` reads.")
@as_csv
@as_json
def history(**options: Any) -> None:
    """Print the agent's journal."""
    from wearwatch.commands.history import history

    history(**options)


@cli.command()
@site
@click.option("--since", default="90d", show_default=True, metavar="WHEN", help="A date, or a time ago.")
@click.option("--until", metavar="WHEN")
@click.option("-o", "--output", type=FILE, default="report.html", show_default=True, metavar="FILE")
def report(**options: Any) -> None:
    """Write one page for a manager: work done, failures, time to respond, and cost."""
    from wearwatch.commands.report import report

    report(**options)


@cli.command()
@site
@asset
@click.argument(
    "status",
    type=click.Choice(["accepted", "done", "failed", "rejected", "deferred", "no_fault"], case_sensitive=False),
)
@click.option("--did", metavar="ACTION", help="With done: what the crew did instead, or did with no order.")
@click.option("--for", "length", metavar="TIME", help="With deferred: for how long, such as 3d.")
@click.option("--until", metavar="WHEN", help="With deferred: until when, such as 2027-03-01T06:00.")
@username
@password_file
def ack(**options: Any) -> None:
    """Answer an asset's command, or report work that nobody ordered."""
    from wearwatch.agent_client.requests import ack

    ack(**options)


@cli.command("set")
@site
@asset
@click.argument("assignment", metavar="failures=N|age=TIME|queue=N")
@username
@password_file
def set_(**options: Any) -> None:
    """Put an asset's count of failures, its age, or a queue from two counters right."""
    from wearwatch.agent_client.requests import set_count

    set_count(**options)


@cli.command()
@site
@asset
@click.option("--for", "length", metavar="TIME", help="Resume by itself after this long, such as 4h.")
@username
@password_file
def pause(**options: Any) -> None:
    """Count and order nothing for an asset, as in a lock-out."""
    from wearwatch.agent_client.requests import pause

    pause(**options)


@cli.command()
@site
@asset
@username
@password_file
def resume(**options: Any) -> None:
    """End an asset's pause."""
    from wearwatch.agent_client.requests import resume

    resume(**options)


def main() -> None:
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
