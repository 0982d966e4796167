"""Knows a QoS 1 message that the broker sends again because our ack did not reach it."""

import struct
from collections import deque
from typing import NamedTuple
from zlib import crc32

from devices.topics import Message

REMEMBERED = 1024


class Repeat(NamedTuple):
    """A message that has been dealt with before, and needs only its ack."""

    packet: int


class Replays:
    """Remembers even messages that changed nothing: replayed after later ones, they would.

    In a flood a broker may have more in flight than we remember. It sends them again in order, so those that we
    do not know are held: if one that we know follows, they came before it, and have been dealt with too.
    """

    def __init__(self, saved: bytes) -> None:
        self._recent = deque((mark for (mark,) in struct.iter_unpack("<I", saved)), maxlen=REMEMBERED)
        self.held: list[Message] = []
        self._holding = False

    def connected(self, resumed: bool) -> None:
        if not resumed:  # Packet ids start again.
            self._recent.clear()
        self.held = []
        self._holding = len(self._recent) == REMEMBERED

    def screen(self, message: Message) -> list[Message | Repeat]:
        """What can be dealt with now that this message has come, in order."""
        if not message.duplicate:
            return [*self.release(), message] if self.held else [message]
        if _mark(message) in self._recent:
            return [Repeat(each.packet) for each in (*self.release(), message)]
        if self._holding:
            self.held.append(message)
            return []
        return [message]

    def release(self) -> list[Message]:
        """Stop holding, and give up the messages that were held."""
        held = self.held
        self.held = []
        self._holding = False
        return held

    def remember(self, message: Message) -> None:
        self._recent.append(_mark(message))

    def dump(self) -> bytes:
        return struct.pack(f"<{len(self._recent)}I", *self._recent)


def _mark(message: Message) -> int:
    # As the CRC's seed, a packet id could cancel out a difference in the first bytes of the topic.
    return crc32(message.payload, crc32(f"{message.packet} {message.topic} ".encode()))
