"""`wearwatch pause`: have the agent leave an asset alone."""

from pathlib import Path

import click

from wearwatch import options
from wearwatch.times import parse_length


@click.command("pause")
@options.site
@options.asset
@click.option("--for", "length", metavar="TIME", help="Resume by itself after this long, such as 4h.")
@options.username
@options.password_file
def command(site_path: Path, asset: str, length: str | None, username: str | None, password_file: Path | None) -> None:
    """Count and order nothing for an asset, as in a lock-out."""
    from wearwatch.agent_client.requests import AssetClient

    client = AssetClient(site_path, asset, username, password_file)
    seconds = None if length is None else parse_length("--for", length)
    client.instruct({"do": "pause", "for": seconds})
    how_long = f"for {length}" if length else "until `wearwatch resume`"
    print(f"{asset}: paused {how_long}; nothing is counted or ordered meanwhile")
