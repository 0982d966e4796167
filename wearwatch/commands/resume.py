"""`wearwatch resume`: end an asset's pause."""

from pathlib import Path

import click

from wearwatch import options


@click.command("resume")
@options.site
@options.asset
@options.username
@options.password_file
def command(site_path: Path, asset: str, username: str | None, password_file: Path | None) -> None:
    """End an asset's pause."""
    from wearwatch.agent_client.requests import AssetClient

    client = AssetClient(site_path, asset, username, password_file)
    was_paused = client.record().pause is not None
    client.instruct({"do": "resume"})
    print(f"{asset}: resumed" if was_paused else f"{asset} was not paused")
