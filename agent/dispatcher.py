"""Hands events to the core, and carries out its effects on the disk, the broker and webhooks."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from functools import partial
from itertools import count
from typing import Any, Protocol

from agent.clock import Clock
from agent.core import events
from agent.core.core import Core
from agent.core.effects import Acknowledge, Announce, Log, Mark, Notify, Post, Publish, ReadTicket, Receipt, Reply, Save
from agent.core.journal import Entry, JournalEvent
from agent.core.records import Changes, Channel
from agent.logs import Throttle, log, spell_entry
from agent.outbound import notifier
from agent.outbound.links import Links, signing_key
from agent.outbound.message_body import Passage
from agent.outbound.webhook import Refusal, Reports, Webhooks
from agent.site.secrets import Secrets
from agent.storage.store import Store, StoreError
from agent.vitals import Vitals
from devices.commands import Marker, spell_marker
from devices.topics import Message

_SECONDS_TO_FINISH = 3.0


class Outlet(Protocol):
    """What the dispatcher needs of a connection."""

    def ack(self, packets: Sequence[int]) -> None: ...

    def publish(self, message: Message, answered: Callable[[str | None], None] | None = None) -> None: ...


class Dispatcher:
    def __init__(self, core: Core, store: Store, clock: Clock, vitals: Vitals, secrets: Secrets) -> None:
        self._core = core
        self._store = store
        self._clock = clock
        self._vitals = vitals
        self.secrets = secrets
        self.links = Links(core.site, signing_key(core.site, secrets))
        self._notifying: set[asyncio.Task[None]] = set()
        self._notifiers = asyncio.Semaphore(2)  # Each is a process of some 50 MiB.
        self.connection: Outlet | None = None
        self.activity = asyncio.Event()
        """Set when something has happened that may leave work for the next tick."""
        self._webhooks = Webhooks(Reports(core.awaits, self._delivered, self._ticket_read))
        self._throttle = Throttle()
        self._decisions = Throttle()
        self._tickets = count()
        self._replies: dict[int, asyncio.Future[str | None]] = {}

    def tell(self, event: events.Event) -> None:
        """Give the core an event. Its effects wait for the next flush, which the next tick brings at the latest."""
        self._core.handle(event, *self._clock.read())
        self.activity.set()

    def tick(self) -> None:
        """Let the core know the time, and carry out what follows."""
        if (missed := self._clock.take_step()) is not None:
            self.tell(events.ClockSet(missed))
        self.tell(events.Tick())
        self.flush()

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
                case Acknowledge(packets) if self.connection:
                    self.connection.ack(packets)
                case Save(changes):
                    self._save(changes)
                case Publish(message, receipt) if self.connection:
                    self.connection.publish(message, receipt and partial(self._published, receipt, message))
                case Mark(number, edition) if self.connection:
                    # Even a refusal shows that the broker has read all that came before.
                    self.connection.publish(self._marker(number, edition), partial(self._marked, number))
                case Announce(number, edition) if self.connection:
                    self.connection.publish(self._marker(number, edition))
                case Reply(ticket, refusal):
                    self._replies.pop(ticket).set_result(refusal)
                case Post():
                    self._webhooks.post(effect, self._core.site, self.secrets, self.links)
                case ReadTicket():
                    self._webhooks.read(effect, self._core.site, self.secrets)
                case Notify():
                    task = asyncio.create_task(self._notify(effect))
                    self._notifying.add(task)
                    task.add_done_callback(self._notifying.discard)
                case Log(key, text, is_error):
                    self._throttle.log(logging.ERROR if is_error else logging.WARNING, key, text)
        self._vitals.caught_up = self._core.context.live

    def _marker(self, number: int, edition: int) -> Message:
        return Message(self._core.site.topics.sync, spell_marker(Marker(number, edition)), qos=1, retained=True)

    def _marked(self, number: int, _refusal: str | None) -> None:
        self.tell(events.Marked(number))

    def _save(self, changes: Changes) -> None:
        vitals = self._vitals
        try:
            self._store.commit(changes, self._clock.record(), self._core.site.settings.retention)
        except StoreError as error:
            if not vitals.store_problem:
                log.error("%s; nothing is ordered until it can be", error)
            vitals.store_problem = str(error)
            self.tell(events.StoreFailed())
            return
        for entry in changes.journal:
            self._log(entry)
        if vitals.store_problem:
            log.info("the database can be written again")
        vitals.store_problem = ""
        vitals.store_lost |= changes.lost
        vitals.commits += 1
        self.tell(events.Stored())

    def _log(self, entry: Entry) -> None:
        if entry.event == JournalEvent.DECISION:
            if not entry.data["action"]:
                self._decisions.log(logging.WARNING, entry.asset, f"{entry.asset}: {spell_entry(entry)}")
        elif entry.asset and entry.event not in (
            JournalEvent.STATE,
            JournalEvent.INSPECTION,
            JournalEvent.STEP,
            JournalEvent.RUNNING_TIME,
        ):
            level = logging.WARNING if entry.data.get("active") else logging.INFO
            log.log(level, "%s: %s", entry.asset, spell_entry(entry))

    def _published(self, receipt: Receipt, message: Message, refusal: str | None) -> None:
        why = f"the broker refused {message.topic} ({refusal}); check its ACL"
        self._delivered(receipt, Refusal(why, lasting=True) if refusal else "")

    def _delivered(self, receipt: Receipt, result: str | Refusal) -> None:
        if isinstance(result, str):
            self.tell(events.Delivered(receipt, ticket=result))
            if receipt.channel is Channel.WEBHOOK:  # Until that is on disk, a crash would leave the post in doubt.
                self.flush()
            return
        if result.why:  # There is none for a post that was no longer wanted.
            text = f"{receipt.asset}: a {receipt.channel} message failed: {result.why}"
            self._throttle.log(logging.WARNING, text, text)
        self.tell(events.DeliveryFailed(receipt, result.retry_after, result.lasting, result.may_have_arrived))

    def _ticket_read(self, question: ReadTicket, stage: str | Refusal) -> None:
        asset = question.command["asset"]
        if isinstance(stage, Refusal):
            text = f"{asset}: ticket {question.ticket} cannot be read: {stage.why}"
            self._throttle.log(logging.WARNING, text, text)
        self.tell(events.TicketRead(asset, question.command["id"], stage if isinstance(stage, str) else None))

    async def _notify(self, message: Notify) -> None:
        recipient = message.recipient
        passages = [Passage(each.text, self.links.to(each.asset, each.order)) for each in message.paragraphs]
        async with self._notifiers:
            has_arrived, problem = await notifier.notify(
                self.secrets.address_of(recipient), message.title, passages, self.links.to(""), message.may_shorten
            )
        if problem:
            again = "" if has_arrived else ", and will be tried again"
            text = f"a notification to {recipient.label} failed{again}: {problem}"
            self._vitals.notify_problems[recipient.key] = text
            self._throttle.log(logging.WARNING, text, text)
        else:
            self._vitals.notify_problems.pop(recipient.key, None)
        if has_arrived:
            self._vitals.notifications += 1
            log.info("notified %s: %s", recipient.label, message.title)
        self.tell(events.Notified(recipient.key, has_arrived, missed_some=problem is not None))
        self.flush()

    async def finish(self) -> None:
        """Give what is on its way a moment to arrive. Otherwise it would be sent a second time after a restart."""
        if tasks := self._notifying | self._webhooks.tasks:
            await asyncio.wait(tasks, timeout=_SECONDS_TO_FINISH)
