"""`wearwatch ack`: answer an order, or report work that nobody ordered."""

from pathlib import Path
from typing import Any

import click

from policytables.errors import InputError
from wearwatch import options
from wearwatch.times import parse_length

_STATUSES = ["accepted", "done", "failed", "rejected", "deferred", "no_fault"]


@click.command("ack")
@options.site
@options.asset
@click.argument("status", type=click.Choice(_STATUSES, case_sensitive=False))
@click.option("--did", metavar="ACTION", help="With done: what the crew did instead, or did with no order.")
@click.option("--for", "length", metavar="TIME", help="With deferred: for how long, such as 3d.")
@click.option("--until", metavar="WHEN", help="With deferred: until when, such as 2027-03-01T06:00.")
@options.username
@options.password_file
def command(
    site_path: Path,
    asset: str,
    status: str,
    did: str | None,
    length: str | None,
    until: str | None,
    username: str | None,
    password_file: Path | None,
) -> None:
    """Answer an asset's command, or report work that nobody ordered."""
    from wearwatch.agent_client.acks import send_ack
    from wearwatch.agent_client.requests import AssetClient

    client = AssetClient(site_path, asset, username, password_file)
    outcome = send_ack(client, status, did, _deferral(status, length, until))
    print(f"{asset}: {outcome}")


def _deferral(status: str, length: str | None, until: str | None) -> dict[str, Any]:
    """The keys of the ack that say how long the work is put off."""
    if status != "deferred":
        if length or until:
            raise InputError("--for and --until go with the status deferred")
        return {}
    if bool(length) == bool(until):
        raise InputError("deferred needs either --for, such as --for 3d, or --until, such as --until 2027-03-01T06:00")
    return {"for": parse_length("--for", length)} if length else {"until": until}
