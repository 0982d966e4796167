"""`wearwatch report`: one page for a manager."""

import time
from pathlib import Path

import click

from policytables.errors import InputError
from policytables.files import write_atomically
from wearwatch import options
from wearwatch.times import parse_moment


@click.command("report")
@options.site
@click.option("--since", default="90d", show_default=True, metavar="WHEN", help="A date, or a time ago.")
@click.option("--until", metavar="WHEN", help="The same, for the end. By default, now.")
@click.option(
    "-o", "--output", type=options.FILE, default="report.html", show_default=True, metavar="FILE", help="The page."
)
def command(site_path: Path, since: str, until: str | None, output: Path) -> None:
    """Write one page for a manager: work done, failures, time to respond, and cost."""
    from agent.site import load_site
    from wearwatch.agent_client.status import is_running
    from wearwatch.report.gathering import report_page

    site = load_site(site_path)
    now = time.time()
    start = parse_moment("--since", since)
    end = min(parse_moment("--until", until), now) if until else now
    if start >= end:
        raise InputError("--since must be before --until, and before now")
    if output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--output: {output} is no .html file")
    write_atomically(output, report_page(site, start, end, now, is_running(site)).encode())
    print(f"Wrote {output}")
