"""The lives of assets that are replaced at a fixed age, as a history that `fit age` reads."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from agent.core.journal import Entry
from agent.site import Profile
from policytables.errors import InputError


@dataclass
class _Life:
    first_seen: float
    """Its age when the agent first saw it."""
    age: float
    failed: bool = False


def _follow(lives: list[_Life], change: str, age: float, was: float) -> None:
    """Apply one `life` line of the journal. Where a person has set the age, `was` is the age before."""
    if change == "not_replaced" and len(lives) > 1:
        lives.pop()
    if change == "first_seen" or not lives:  # The journal may begin in the middle of a life.
        lives.append(_Life(age, age))
    life = lives[-1]
    if change == "no_fault":
        life.failed = False
    if not life.failed:
        life.age = was if change == "set" else age
        life.failed = change == "failure"
    if change == "set":
        lives.append(_Life(age, age))
    elif change == "replaced":
        lives.append(_Life(0.0, 0.0))


def export_lives(profiles: Mapping[str, Profile], entries: Iterable[Entry]) -> tuple[list[str], list[list[Any]]]:
    """Each life is a unit whose times are its ages. The value beside its start is its age when it was first seen."""
    for name, profile in profiles.items():
        if not profile.has_down_sensor:
            raise InputError(f"{name} has no down sensor, so the journal cannot tell a failure from planned work")
    lives: dict[str, list[_Life]] = {name: [] for name in profiles}
    for entry in entries:
        if entry.event == "life" and entry.asset in lives and "age" in entry.data:
            _follow(lives[entry.asset], entry.data["change"], entry.data["age"], entry.data.get("was", 0.0))
    rows: list[list[Any]] = []
    for name, own in lives.items():
        for number, life in enumerate([life for life in own if life.age > life.first_seen], 1):
            rows.append([f"{name} #{number}", life.first_seen, "start", life.first_seen])
            rows.append([f"{name} #{number}", life.age, "failure" if life.failed else "end", None])
    return ["unit", "time", "event", "value"], rows
