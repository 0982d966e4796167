"""Holds back the retained messages that subscribing brings, until it is known that nothing newer is on its way.

Some brokers let a retained message overtake earlier ones on its topic. Taken at once, it would make up a change.
"""

from devices.topics import Message


class Snapshots:
    def __init__(self) -> None:
        self._retained: dict[str, Message] = {}
        self._spoken: set[str] = set()

    def holds_back(self, message: Message) -> bool:
        if message.retained:
            self._retained[message.topic] = message._replace(packet=0)  # It gets its ack now, and needs no other.
        else:
            self._spoken.add(message.topic)
        return message.retained

    def still_news(self) -> list[Message]:
        """Those whose topics have had no other message meanwhile."""
        return [message for topic, message in self._retained.items() if topic not in self._spoken]
