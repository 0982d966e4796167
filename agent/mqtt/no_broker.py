"""What stands in for the session where a site has no broker. Nothing is heard, so the agent is live at once."""

import asyncio
from collections.abc import Callable, Sequence

from agent.core import events
from agent.dispatcher import Dispatcher
from agent.logs import log
from agent.vitals import Vitals
from devices.topics import Message


class NoBroker:
    """It is the dispatcher's connection too, and takes each message as a broker with no other client would."""

    def __init__(self, dispatcher: Dispatcher, vitals: Vitals) -> None:
        self._dispatcher = dispatcher
        self._vitals = vitals
        self._reloaded = asyncio.Event()

    def ack(self, packets: Sequence[int]) -> None:
        """Nothing is received, so there is nothing to acknowledge."""

    def publish(self, message: Message, answered: Callable[[str | None], None] | None = None) -> None:
        if answered:
            asyncio.get_running_loop().call_soon(self._answer, answered)

    def _answer(self, answered: Callable[[str | None], None]) -> None:
        answered(None)
        self._dispatcher.flush()

    def reloaded(self, reconnect: bool) -> None:
        self._reloaded.set()

    async def run(self) -> None:
        self._vitals.connected = True
        self._vitals.broker_problem = ""
        self._dispatcher.connection = self
        self._dispatcher.tell(events.Connected(True, None, 0, {}))
        log.info("running with no broker")
        while True:
            self._reloaded.clear()
            self._dispatcher.tell(events.Subscribing())
            self._dispatcher.tell(events.CaughtUp())
            self._dispatcher.flush()
            await self._reloaded.wait()
