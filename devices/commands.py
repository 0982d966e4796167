"""The agent's own topics, and the commands that it sends on them. See docs/commands.md."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, NotRequired

from typing_extensions import TypedDict  # Pydantic reads the standard library's only from Python 3.12.

from policytables.policy import Decision
from policytables.units import spell_time

CANCEL = "cancel"

State = dict[str, int | float | list[int | float] | None]
"""Each variable's value: a number, `[low, high]` for a range, or None while it is unknown."""


class Command(TypedDict):
    """A command as it goes over the wire."""

    id: str
    asset: str
    action: str
    to: NotRequired[int]
    rate: NotRequired[float]
    members: NotRequired[list[str]]
    cancels: NotRequired[str]
    ticket: NotRequired[str]
    state: State
    table: str
    issued: str
    text: str


@dataclass(frozen=True)
class SiteTopics:
    site: str

    @property
    def prefix(self) -> str:
        return f"wearwatch/{self.site}/"

    @property
    def status(self) -> str:
        return f"{self.prefix}status"

    @property
    def sync(self) -> str:
        return f"{self.prefix}sync"

    def command(self, asset: str) -> str:
        return f"{self.prefix}{asset}/command"

    def ack(self, asset: str) -> str:
        return f"{self.prefix}{asset}/ack"

    def state(self, asset: str) -> str:
        return f"{self.prefix}{asset}/state"

    def asset_of_state(self, topic: str) -> str:
        """The asset whose state topic this is. Empty for any other topic."""
        asset = topic.removeprefix(self.prefix).removesuffix("/state")
        return asset if topic == self.state(asset) else ""


def work_command(command_id: str, asset: str, work: Decision, state: State, table: str, wall: float) -> Command:
    """The command that orders a piece of work."""
    command: Command = {
        "id": command_id,
        "asset": asset,
        "action": work.action,
        "state": state,
        "table": table,
        "issued": spell_time(wall),
        "text": f"{asset}: {work} ({spell_state(state)})",
    }
    if work.to is not None:
        command["to"] = work.to
    if work.rate is not None:
        command["rate"] = work.rate
    return command


def cancel_command(command_id: str, cancelled: Command, state: State, table: str, wall: float) -> Command:
    """The command that calls an earlier one off."""
    asset = cancelled["asset"]
    return {
        "id": command_id,
        "asset": asset,
        "action": CANCEL,
        "cancels": cancelled["id"],
        "state": state,
        "table": table,
        "issued": spell_time(wall),
        "text": f"{asset}: cancel {work_of(cancelled)} ({spell_state(state)})",
    }


def work_of(command: Mapping[str, Any]) -> Decision:
    """The work that a command, or a journal's line about one, speaks of."""
    return Decision(command["action"], command.get("to"), command.get("rate"))


def for_the_journal(command: Command) -> dict[str, Any]:
    """The command without what a line of the journal says anyway."""
    return {key: value for key, value in command.items() if key not in ("asset", "issued", "text")}


class Marker(NamedTuple):
    """What the agent leaves, retained, on the sync topic."""

    number: int
    edition: int
    """It rises with each change to the database that must not be lost."""


def spell_marker(marker: Marker) -> bytes:
    return b"marker %d edition %d" % marker


def read_marker(payload: bytes) -> Marker | None:
    """Earlier releases named no edition. That they left a marker at all shows that there was a first."""
    match = re.fullmatch(rb"marker ([0-9]{1,18})(?: edition ([0-9]{1,18}))?", payload)
    return Marker(int(match[1]), int(match[2] or 1)) if match else None


def encode(document: object) -> bytes:
    return json.dumps(document, separators=(",", ":")).encode()


def spell_state(state: Mapping[str, Any]) -> str:
    def spell(value: Any) -> str:
        if isinstance(value, list):
            return f"{spell(value[0])} to {spell(value[1])}"
        if isinstance(value, float):  # It is an age, and nobody needs that to the second.
            return f"{value:.4g}" if value < 1000 else f"{value:.0f}"
        return "unknown" if value is None else str(value)

    return ", ".join(f"{name} {spell(value)}" for name, value in state.items())
