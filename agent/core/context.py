"""What every part of the core may look at: the time, and how the edges are doing. Only `Core` changes it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from devices.commands import SiteTopics

NEVER = math.inf
LONG_AGO = -math.inf


@dataclass
class Context:
    topics: SiteTopics
    new_id: Callable[[], str]
    now: float
    """Seconds on a monotonic clock that carries on across restarts. Ages and timers use it."""
    wall: float
    """Seconds since 1970, only for what people and devices read."""
    live: bool = False
    """The agent is connected, and has heard all that the broker had kept for it."""
    catching_up: bool = False
    """The agent is connected, and what it hears may have waited at the broker."""
    replaying: bool = False
    """The broker may be sending messages from before the latest that we have taken. It ends on going live."""
    storing: bool = True
    """The database can be written."""
