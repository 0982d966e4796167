"""`wearwatch listen`: what is on a broker, and a sensor section that reads it."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from policytables.errors import about
from policytables.units import spell_duration
from wearwatch import options
from wearwatch.output import print_json, print_table, warn

if TYPE_CHECKING:
    from wearwatch.survey.series import Series

_MOST_ROWS = 200
_WIDEST_CELL = 70


@click.command("listen")
@click.argument("source", metavar="URL_OR_SITE")
@click.argument("topics", metavar="[FILTER]", default="#")
@options.listen_for
@click.option("--username", help="The login for the broker, in place of a site's.")
@options.password_file
@options.as_json
def command(
    source: str, topics: str, duration: float, username: str | None, password_file: Path | None, as_json: bool
) -> None:
    """List what is on a broker, and print a sensor section to paste."""
    from devices.topics import check_filter
    from wearwatch.agent_client.requests import logged_in
    from wearwatch.survey.listening import site_of, survey_broker
    from wearwatch.survey.survey import MAX_SERIES

    site = logged_in(site_of(source), username, password_file)
    with about("FILTER"):
        check_filter(topics)
    print(f"Listening to {topics} on {site.settings.broker.url} for {duration:g} s...", file=sys.stderr, flush=True)
    survey = survey_broker(site, topics, duration)
    for node in survey.silent_nodes():
        warn(f"the Sparkplug node {_safe_cell(str(node))} gave no birth; may this login publish its NCMD?")
    if survey.is_full:
        warn(f"only the first {MAX_SERIES:,} values are listed; give a narrower FILTER")
    series = survey.series()
    if as_json:
        print_json({"messages": survey.messages, "values": [_as_document(each) for each in series]})
    elif series:
        _print_series(series)
    else:
        print("No reading was heard. Check the filter and the broker's ACL, or listen for longer with --duration.")


def _as_document(series: Series) -> dict[str, Any]:
    return {
        **series.place,
        "readings": series.readings,
        "every": series.every,
        "low": series.low,
        "high": series.high,
        "unit": series.unit or None,
        "words": series.words,
        "section": series.section(),
    }


def _print_series(series: list[Series]) -> None:
    rows = []
    for each in series[:_MOST_ROWS]:
        every = spell_duration(each.every) if each.every else ""
        rows.append([*map(_safe_cell, (each.source, each.name, each.range)), f"{each.readings:,}", every])
    print_table(["topic", "field or metric", "range", "readings", "every"], rows, numbers_from=3)
    if len(series) > _MOST_ROWS:
        print(f"... and {len(series) - _MOST_ROWS:,} more. Give a narrower FILTER, or use --json.")
    example = max(series, key=lambda each: each.likeness_to_wear)
    print("\nTo read one of these, put this below an [[asset]] of your site. --json has such a section for each.\n")
    print(example.section())


def _safe_cell(text: str) -> str:
    """A device's text, made short and unable to steer the terminal."""
    text = "".join(sign if sign.isprintable() else "?" for sign in text)
    return text if len(text) <= _WIDEST_CELL else f"{text[:30]}...{text[33 - _WIDEST_CELL :]}"
