"""When to ask a Sparkplug node for a rebirth. Every listener must then take in all its metrics, so ask seldom."""

from collections.abc import Callable, Sequence

from agent.core.agenda import Agenda
from agent.core.context import LONG_AGO
from devices.sparkplug.host import MOST_DEVICES
from devices.sparkplug.names import Address

_FIRST_WAIT = 5.0
_LONGEST_WAIT = 300.0
_WAIT_AFTER_DEATH = 60.0
_NODES_A_SECOND = 100


class Rebirths:
    def __init__(self) -> None:
        self._agenda: Agenda[Address] = Agenda()
        self._asked: dict[Address, tuple[float, float]] = {}
        """For each node, when it was last asked, and how long the next request must wait."""

    @property
    def next_due(self) -> float:
        return self._agenda.next_due

    def start(self, nodes: Sequence[Address], now: float) -> None:
        """A new connection starts the waits afresh, but for the shortest."""
        self._asked = {node: (asked_at, _FIRST_WAIT) for node, (asked_at, _) in self._asked.items()}
        for place, node in enumerate(nodes):
            self.need(node, now + place // _NODES_A_SECOND, is_alive=True)

    def need(self, node: Address, now: float, is_alive: bool) -> None:
        """A dead node is asked too, later. Some use one bdSeq for every connection, and so may only seem dead."""
        if node not in self._asked and len(self._asked) >= MOST_DEVICES:
            return
        asked_at, wait = self._asked.setdefault(node, (LONG_AGO, _FIRST_WAIT))
        self._agenda.add(node, max(asked_at + wait, now if is_alive else now + _WAIT_AFTER_DEATH))

    def take_due(self, now: float, is_in_step: Callable[[Address], bool]) -> list[Address]:
        """The wait doubles for a node that does not answer, or that falls out of step again and again."""
        nodes = []
        while node := self._agenda.pop(now):
            if is_in_step(node):
                continue
            asked_at, wait = self._asked[node]
            was_calm = now - asked_at > 2 * wait
            wait = _FIRST_WAIT if was_calm else min(2 * wait, _LONGEST_WAIT)
            self._asked[node] = (now, wait)
            self._agenda.add(node, now + wait)
            nodes.append(node)
        return nodes
