"""Hands events to the core, and carries out its effects on the disk, the broker and webhooks."""

import asyncio
import logging
from functools import partial
from itertools import count
from typing import Any

from agent.clock import Clock
from agent.core import events
from agent.core.core import Core
from agent.core.effects import Acknowledge, Log, Mark, Post, Publish, Receipt, Reply, Save
from agent.core.records import Changes, Entry
from agent.health import Health
from agent.link import Link
from agent.logs import Throttle, log, spell_entry
from agent.secrets import Secrets
from agent.store import Store, StoreError
from agent.webhook import Refusal, Webhooks
from devices.commands import spell_marker
from devices.topics import Message


class Dispatcher:
    def __init__(self, core: Core, store: Store, clock: Clock, health: Health, secrets: Secrets) -> None:
        self._core = core
        self._store = store
        self._clock = clock
        self._health = health
        self.secrets = secrets
        self.link: Link | None = None
        self.activity = asyncio.Event()
        """Set when something has happened that may leave work for the next tick."""
        self._webhooks = Webhooks(core.awaits, self._delivered)
        self._throttle = Throttle()
        self._decisions = Throttle()
        self._tickets = count()
        self._replies: dict[int, asyncio.Future[str | None]] = {}

    def tell(self, event: events.Event) -> None:
        """Give the core an event. Its effects wait for the next flush, which the next tick brings at the latest."""
        self._core.handle(event, *self._clock.read())
        self.activity.set()

    async def request(self, asset: str, document: dict[str, Any]) -> str | None:
        """Give the core an operator's request. Returns its refusal, or None once the effect is on disk."""
        ticket = next(self._tickets)
        self._replies[ticket] = asyncio.get_running_loop().create_future()
        reply = self._replies[ticket]
        self.tell(events.LocalRequest(ticket, asset, document))
        self.flush()
        return await asyncio.shield(reply)

    def flush(self) -> None:
        """Carry out all that the core has to give."""
        self.activity.set()
        while effect := self._core.next_effect():
            match effect:
                case Acknowledge(packets) if self.link:
                    self.link.ack(packets)
                case Save(changes):
                    self._save(changes)
                case Publish(message, receipt) if self.link:
                    self.link.publish(message, receipt and partial(self._published, receipt, message))
                case Mark(number) if self.link:
                    self._publish_marker(self.link, number)
                case Reply(ticket, refusal):
                    self._replies.pop(ticket).set_result(refusal)
                case Post(actuator):
                    self._webhooks.send(effect, self.secrets.headers.get(actuator.secret_file or ""))
                case Log(key, text, is_error):
                    self._throttle.log(logging.ERROR if is_error else logging.WARNING, key, text)
        self._health.caught_up = self._core.context.live

    def _publish_marker(self, link: Link, number: int) -> None:
        marker = Message(self._core.site.topics.sync, spell_marker(number), qos=1, retained=True)
        # Even a refusal shows that the broker has read all that came before.
        link.publish(marker, lambda _refusal: self.tell(events.Marked(number)))

    def _save(self, changes: Changes) -> None:
        health = self._health
        try:
            self._store.commit(changes, self._clock.record(), self._core.site.settings.retention)
        except StoreError as error:
            if not health.store_problem:
                log.error("%s; nothing is ordered until it can be", error)
            health.store_problem = str(error)
            self.tell(events.StoreFailed())
            return
        for entry in changes.journal:
            self._log(entry)
        if health.store_problem:
            log.info("the database can be written again")
        health.store_problem = ""
        health.commits += 1
        self.tell(events.Stored())

    def _log(self, entry: Entry) -> None:
        if entry.event == "decision":
            if not entry.data["action"]:
                self._decisions.log(logging.WARNING, entry.asset, f"{entry.asset}: {spell_entry(entry)}")
        elif entry.asset and entry.event not in ("state", "inspection", "step"):
            level = logging.WARNING if entry.data.get("active") else logging.INFO
            log.log(level, "%s: %s", entry.asset, spell_entry(entry))

    def _published(self, receipt: Receipt, message: Message, refusal: str | None) -> None:
        why = f"the broker refused {message.topic} ({refusal}); check its ACL"
        self._delivered(receipt, Refusal(why, lasting=True) if refusal else None)

    def _delivered(self, receipt: Receipt, refusal: Refusal | None) -> None:
        if refusal is None:
            self.tell(events.Delivered(receipt))
            return
        text = f"{receipt.asset}: a {receipt.channel} message failed, and will be tried again: {refusal.why}"
        self._throttle.log(logging.WARNING, (receipt.asset, receipt.channel), text)
        self.tell(events.DeliveryFailed(receipt, refusal.retry_after, refusal.lasting))
