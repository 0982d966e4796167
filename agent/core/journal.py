"""What a line of the journal can say. See "The journal" in docs/operations.md."""

from enum import StrEnum
from typing import Any, NamedTuple

THE_AGENT = ""
"""It stands for the asset in the lines that are about the agent itself."""


class JournalEvent(StrEnum):
    """What a line is about. The values are stored, and `history --event` takes them."""

    # What is known of an asset.
    STATE = "state"
    INSPECTION = "inspection"
    STEP = "step"
    LIFE = "life"
    RUNNING_TIME = "running_time"
    DECISION = "decision"
    # Its orders.
    COMMAND = "command"
    ADVICE = "advice"
    TICKET = "ticket"
    ACK = "ack"
    REOPENED = "reopened"
    OUTCOME = "outcome"
    # Its alerts.
    ALERT = "alert"
    # What people have done.
    WORK = "work"
    SET = "set"
    PAUSE = "pause"
    RESUME = "resume"
    NOTE = "note"
    RENAMED = "renamed"
    # The agent itself. `PAUSED` is its wait for the broker, and no asset's pause.
    STARTED = "started"
    LISTENING = "listening"
    PAUSED = "paused"
    STOPPED = "stopped"
    SESSION_LOST = "session_lost"
    BROKER_REWOUND = "broker_rewound"
    STATE_LOST = "state_lost"


class LifeChange(StrEnum):
    """The `change` of a line about a unit's life."""

    FIRST_SEEN = "first_seen"
    OLDER = "older"
    SET = "set"
    FAILURE = "failure"
    NO_FAULT = "no_fault"
    REPLACED = "replaced"
    NOT_REPLACED = "not_replaced"


class Entry(NamedTuple):
    """A line of the journal. Its data is what `history --json` prints."""

    time: float
    asset: str
    event: str
    """The value of a `JournalEvent`."""
    data: dict[str, Any]


BROKER_TROUBLES: dict[str, str] = {
    JournalEvent.SESSION_LOST: (
        "the broker has lost the agent's session, and all that was sent while the agent was away"
    ),
    JournalEvent.BROKER_REWOUND: "the broker has come back from an older save, so it may send old messages again",
    JournalEvent.STATE_LOST: "the broker has seen a later database than this one, which is new or from a backup",
}
"""What each of these events means."""


KEPT_FOR_GOOD = (JournalEvent.STEP, JournalEvent.LIFE)
"""These lines do not age out. A life may last years, and the next fit needs all of its steps."""
