"""Lays a notification out in the room that its service gives. Whatever is cut, a link is kept."""

import json
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

_CUT = "... The link has the rest."
_ROOM_FOR_THE_OTHERS = 120
_MARKUP = re.compile(r"[\\`*_~\[\]<>|#]|^[-+]", re.MULTILINE)


class Passage(NamedTuple):
    text: str
    link: str


def size_of(text: str) -> int:
    """Its bytes. ntfy also limits the JSON that carries a message, to twice as many."""
    return max(len(text.encode(errors="replace")), len(json.dumps(text)) // 2)


def as_markdown(text: str) -> str:
    """Text that shows as it was typed, and whose @ calls nobody."""
    return _MARKUP.sub(r"\\\g<0>", text).replace("@", "@\N{ZERO WIDTH SPACE}")


def lay_out(passages: Sequence[Passage], site_link: str, room: int, escape: Callable[[str], str] = str) -> str:
    """The first passages come whole. Of those that find no room, the first lines are listed under the site's link."""
    whole = [_spell(passage, escape) for passage in passages]
    if size_of(body := "\n\n".join(whole)) <= room:
        return body
    if len(passages) == 1:
        return _cut_to(room, passages[0], escape)
    for_the_first = room - size_of(site_link) - _ROOM_FOR_THE_OTHERS
    if for_the_first < size_of(passages[0].link) + _ROOM_FOR_THE_OTHERS:
        return _cut_to(room, Passage(_first_lines(passages, site_link), site_link), escape)
    body = _cut_to(for_the_first, passages[0], escape) + "\n\n"
    taken = 1
    while taken < len(passages) - 1 and size_of(body + whole[taken]) <= for_the_first:
        body += whole[taken] + "\n\n"
        taken += 1
    return body + _cut_to(
        room - size_of(body) - 1, Passage(_first_lines(passages[taken:], site_link), site_link), escape
    )


def _first_lines(passages: Sequence[Passage], site_link: str) -> str:
    """A passage with the site's link is such a list already."""
    return "\n".join(text if link == site_link else text.partition("\n")[0] for text, link in passages)


def _spell(passage: Passage, escape: Callable[[str], str]) -> str:
    return f"{escape(passage.text)}\n{passage.link}".lstrip()


def _cut_to(room: int, passage: Passage, escape: Callable[[str], str]) -> str:
    """Instructions that were cut short without a sign could be taken for the whole."""
    body = _spell(passage, escape)
    text = passage.text
    while text and size_of(body) > room:
        text = text[: min(int(len(text) * 0.97), room)]
        whole_words = text.rpartition(" ")[0] or text
        body = _spell(passage._replace(text=text and f"{whole_words} {_CUT}"), escape)
    return body
