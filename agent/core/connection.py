"""What the history of the connection tells about a message's age."""

from devices.topics import Message

# No broker's queue for a session is shorter, so a backlog below this has lost nothing.
_SHORTEST_BROKER_QUEUE = 100


class Connection:
    def __init__(self, last_heard: float) -> None:
        self.last_heard = last_heard
        """No message that is not retained can be older than this."""
        self.reloaded = False
        """The site was reloaded during this connection, so retained messages come though we never stopped listening."""
        self.in_backlog = False
        """We have not subscribed yet, so even a message that is flagged as retained is one of the backlog."""
        self._resumed = False
        self._backlog = 0

    def connected(self, resumed: bool, now: float) -> None:
        self._resumed = resumed
        self._backlog = 0
        self.reloaded = False
        self.in_backlog = resumed
        if not resumed:
            self.last_heard = now

    def count_backlog(self, message: Message) -> None:
        if self.in_backlog or not message.retained:
            self._backlog += 1

    def still_up(self, keepalive: float, now: float) -> None:
        """The link has answered a ping within two keepalives, or it would have been dropped."""
        self.last_heard = max(self.last_heard, now - 2 * keepalive - 2)

    @property
    def unbroken(self) -> bool:
        """Whether every QoS 1 message since our last connection has reached us."""
        return self._resumed and self._backlog < _SHORTEST_BROKER_QUEUE
