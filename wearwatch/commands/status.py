"""`wearwatch status`: what the running agent knows and is doing."""

from pathlib import Path
from typing import Any

import click

from policytables.errors import Failure
from wearwatch import options
from wearwatch.output import print_json, print_table

_MOST_ASSETS_NAMED = 20


@click.command("status")
@options.site
@options.as_json
def command(site_path: Path, as_json: bool) -> None:
    """Show what the running agent knows and is doing."""
    from wearwatch.agent_client.status import ask_agent, commands_left_open, load_running_site, not_running

    site, _ = load_running_site(site_path)
    report = ask_agent(site)
    if report is None:
        message = not_running(site)
        if left_open := commands_left_open(site):
            message += f"; it left commands open for {', '.join(left_open[:_MOST_ASSETS_NAMED])}"
        raise Failure(message)
    if as_json:
        print_json(report)
    else:
        _print_report(report)


def _print_report(report: dict[str, Any]) -> None:
    needs = ", ".join(f"{count} {need}" for need, count in report["needs"].items() if count)
    print(f"{report['site']}: {needs}")
    for problem in report["problems"]:
        print(f"PROBLEM: {problem}")
    print()
    rows = [
        [asset["name"], asset["need"], " ".join([asset["sentence"], *asset["alerts"].values()])]
        for asset in report["assets"]
    ]
    print_table(["asset", "need", "decision"], rows, numbers_from=3)
