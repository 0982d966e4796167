"""Reads back what the agent has left on an asset's state topic, for when its database is lost."""

from functools import cache
from typing import NamedTuple, NotRequired

from pydantic import TypeAdapter
from typing_extensions import TypedDict

from devices.commands import CANCEL, Command
from policytables.policy import CONTINUE


class Published(NamedTuple):
    """What an asset's retained state topic shows of its orders."""

    command: Command | None
    status: str
    ticket: str
    was_at_rest: bool
    """The table called for no work, so no crew can have had any in hand."""
    was_paused: bool


class _OpenCommand(Command):
    status: str


class _Decision(TypedDict):
    action: str


class _State(TypedDict):
    command: _OpenCommand | None
    decision: _Decision | None
    alerts: list[str]
    paused: NotRequired[bool]


@cache
def _adapters() -> tuple[TypeAdapter[_State], TypeAdapter[Command]]:
    return TypeAdapter(_State), TypeAdapter(Command)  # Most runs never need them.


def read_published(payload: bytes) -> Published | None:
    """None if the payload is not a state."""
    states, commands = _adapters()
    try:
        state = states.validate_json(payload)
    except ValueError:
        return None
    shown, is_paused = state["command"], state.get("paused", False)
    if shown is None or shown["action"] == CANCEL:
        # An agent that had itself lost its database did not know what was on order either.
        is_at_rest = state["decision"] == {"action": CONTINUE.action} and "state_lost" not in state["alerts"]
        return Published(None, "", "", is_at_rest, is_paused)
    command = commands.validate_python(shown)
    return Published(command, shown["status"], command.pop("ticket", ""), False, is_paused)
