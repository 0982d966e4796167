"""What the history of the connection tells about a message's age."""

from agent.core.context import LONG_AGO
from devices.topics import Message

# No broker's queue for a session is shorter, so a backlog below this has lost nothing.
_SHORTEST_BROKER_QUEUE = 100


class ConnectionHistory:
    def __init__(self, last_heard: float, gap_open: bool) -> None:
        self.last_heard = last_heard
        """No message that is not retained can be older than this."""
        self.reloaded = False
        """The site was reloaded during this connection, so retained messages come though we never stopped listening."""
        self.in_backlog = False
        """We have not subscribed yet, so even a message that is flagged as retained is one of the backlog."""
        self.gap_open = gap_open
        """Messages may have been missed, and the retained ones have not been heard since. It outlasts a connection."""
        self.unbroken = False
        """Every QoS 1 message since we last caught up has reached us."""
        self.live_since = LONG_AGO
        self._backlog = 0

    def connected(self, resumed: bool, now: float) -> None:
        self.unbroken = resumed and not self.gap_open
        self.gap_open = not self.unbroken
        self._backlog = 0
        self.reloaded = False
        self.in_backlog = resumed
        if not resumed:
            self.last_heard = now

    def count_backlog(self, message: Message) -> bool:
        """Returns whether the backlog has just grown so long that the broker may have dropped some of it."""
        if self.in_backlog or not message.retained:
            self._backlog += 1
        if not self.unbroken or self._backlog < _SHORTEST_BROKER_QUEUE:
            return False
        self.unbroken = False
        self.gap_open = True
        return True

    def caught_up(self, now: float) -> None:
        self.gap_open = False
        self.live_since = now
        self.last_heard = now

    def still_up(self, keepalive: float, now: float) -> None:
        """The broker has answered a ping within two keepalives, or the connection would have been dropped."""
        self.last_heard = max(self.last_heard, now - 2 * keepalive - 2)
