"""`wearwatch set`: correct what the agent has counted."""

from pathlib import Path

import click

from policytables.errors import InputError, quote
from wearwatch import options

_KEYS_OF_THE_REQUEST = ("do", "request")
_MOST_DIGITS = 19


@click.command("set")
@options.site
@options.asset
@click.argument("assignment", metavar="failures=N|age=TIME|queue=N")
@options.username
@options.password_file
def command(site_path: Path, asset: str, assignment: str, username: str | None, password_file: Path | None) -> None:
    """Put an asset's count of failures, its age, or a queue from two counters right."""
    from wearwatch.agent_client.requests import AssetClient

    variable, value = _parse_assignment(assignment)
    AssetClient(site_path, asset, username, password_file).instruct({"do": "set", variable: value})
    print(f"{asset}: {variable} is {value}")


def _parse_assignment(assignment: str) -> tuple[str, int | str]:
    """The variable and its value. An age stays text, since it may have a unit, which the agent reads."""
    name, _, value = (part.strip() for part in assignment.partition("="))
    if name.lower() == "age":
        return "age", value
    is_a_count = value.isascii() and value.isdigit() and len(value) <= _MOST_DIGITS
    if not name or name in _KEYS_OF_THE_REQUEST or not is_a_count:
        raise InputError(
            f"found {quote(assignment)}; expected a count and a whole number, such as failures=6, or age=120h"
        )
    return name.lower(), int(value)
