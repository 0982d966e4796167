"""Keeps each recipient's notices in step with how the assets stand.

A notice exists for as long as its cause does: an open order, an alert, or work that is near. So one whose cause has
gone before it could be sent is never sent, and a restart sends nothing twice. Only the end of an order is an event.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import NamedTuple

from agent.core.asset.asset import Asset
from agent.core.context import LONG_AGO, NEVER, Context
from agent.core.effects import Notify
from agent.core.journal import Entry, JournalEvent
from agent.core.notices import wording
from agent.core.notices.mailbox import Mailbox
from agent.core.notices.wording import Words
from agent.core.outbox import Outbox
from agent.core.records import NoticeKey, NoticeRecord, Order, Phase
from agent.core.status import forecasts
from agent.site import Site
from agent.site.settings import Recipient

_BLIND_FOR = 600.0
_NO_BROKER_FOR = 300.0
_BETWEEN_LIKE_ALERTS = 600.0
_BETWEEN_SWEEPS = 10.0
_ASSETS_IN_A_SWEEP = 200
_UNANSWERED = (Phase.SENT, Phase.RELAPSED)
_SITE = ""


class _Cause(NamedTuple):
    subject: str
    words: Callable[[], Words] | None
    """None where a notice that has been sent must be remembered, and no new one is called for."""
    due: float = 0.0
    order: str = ""


class Notices:
    def __init__(self, saved: Mapping[NoticeKey, NoticeRecord], context: Context, outbox: Outbox) -> None:
        self._context = context
        self._outbox = outbox
        self._site_name = context.topics.site
        self._assets: Mapping[str, Asset] = {}
        self._recipients: dict[str, list[Recipient]] = {}
        self.mailboxes: dict[str, Mailbox] = {}
        for (recipient, _, subject), notice in saved.items():
            self._mailbox(recipient).restore(subject, notice)
        self._lines: list[Entry] = []
        self._to_sweep: list[str] = []
        self._sweep_at = LONG_AGO
        self._blind_since: dict[str, float] = {}
        self._alerted_at: dict[tuple[str, str, str], float] = {}
        self._live_at = context.now

    def _mailbox(self, recipient: str) -> Mailbox:
        if recipient not in self.mailboxes:
            self.mailboxes[recipient] = Mailbox(recipient, self._outbox)
        return self.mailboxes[recipient]

    def use_site(self, site: Site, assets: Mapping[str, Asset], called_off: Mapping[str, Order]) -> None:
        """Sections with the same address and the same `after` are one recipient, who is told each thing once."""
        self._assets = assets
        self._recipients = {}
        for section in site.settings.notify:
            self._recipients.setdefault(section.key, []).append(section)
            self._mailbox(section.key)
        for key, mailbox in list(self.mailboxes.items()):
            for asset, notices in list(mailbox.of_asset.items()):
                if key in self._recipients and (asset == _SITE or asset in assets):
                    continue
                # Whoever was sent to do the work must hear that it is called off.
                if (order := called_off.get(asset)) and mailbox.was_told(asset, order.command["id"]):
                    notice = NoticeRecord(asset, *wording.of_departure(order), self._context.now, is_of_an_event=True)
                    mailbox.put(f"closed {order.command['id']} cancelled", notice)
                for subject, notice in list(notices.items()):
                    if key not in self._recipients or not notice.is_of_an_event:
                        mailbox.remove(asset, subject)
            if key not in self._recipients:
                del self.mailboxes[key]
        self._outbox.reader = self._lines.append if self._recipients else None
        self._to_sweep = []
        self._sweep_at = LONG_AGO

    # Following the assets

    def follow_journal(self) -> None:
        """Call this before each save, so that a notice reaches the disk together with its cause."""
        if not self._lines:
            return
        lines = [entry for entry in self._lines if entry.asset in self._assets and entry.event != JournalEvent.STEP]
        self._lines.clear()
        for entry in lines:
            if entry.event == JournalEvent.OUTCOME:
                self._tell_of_outcome(entry)
        for name in dict.fromkeys(entry.asset for entry in lines):
            self._follow(self._assets[name])

    def _kinds(self, key: str, asset: Asset) -> dict[str, Recipient]:
        """The kinds of notice that a recipient wants of an asset, each with a section that asks for it."""
        is_advising = asset.profile.settings.mode == "advise"
        return {
            kind: section
            for section in self._recipients[key]
            if section.covers(asset.name) and ("advice" in section.on or not is_advising)
            for kind in section.on
        }

    def _tell_of_outcome(self, entry: Entry) -> None:
        asset, order = self._assets[entry.asset], entry.data["id"]
        for key, mailbox in self.mailboxes.items():
            section = self._kinds(key, asset).get("closed")
            was_told = mailbox.was_told(asset.name, order)
            # Whoever was sent to do the work must hear that it is called off.
            if (section and (was_told or not section.after)) or (was_told and entry.data["outcome"] == "cancelled"):
                words = wording.of_outcome(entry)
                if ticket := asset.tickets.number_of(order):
                    words = words._replace(text=f"{words.text}\nTicket {ticket}")
                notice = NoticeRecord(asset.name, *words, due=self._context.now, is_of_an_event=True)
                mailbox.put(f"closed {order} {entry.data['outcome']}", notice)

    def _follow(self, asset: Asset) -> None:
        self._note_blindness(asset)
        for key, mailbox in self.mailboxes.items():
            self._match(mailbox, asset.name, list(self._causes(key, asset)))

    def _match(self, mailbox: Mailbox, asset: str, causes: list[_Cause]) -> None:
        held = dict(mailbox.of_asset.get(asset, {}))
        for cause in causes:
            notice = held.pop(cause.subject, None)
            if notice is None and cause.words:
                mailbox.put(cause.subject, NoticeRecord(asset, *cause.words(), due=cause.due, order=cause.order))
            elif notice and not (cause.words or notice.sent):
                mailbox.remove(asset, cause.subject)
        for subject, notice in held.items():
            if not notice.is_of_an_event:
                mailbox.remove(asset, subject)

    def _causes(self, key: str, asset: Asset) -> Iterator[_Cause]:
        kinds, order = self._kinds(key, asset), asset.orders.last
        if order and (section := kinds.get("advice" if order.advised else "order")):
            yield from self._of_order(key, asset, order, section.after)
        if section := kinds.get("alert"):
            yield from self._of_alerts(key, asset, section.after)
        if section := kinds.get("forecast"):
            yield from self._of_forecast(asset, section.ahead)

    def _of_order(self, key: str, asset: Asset, order: Order, after: float) -> Iterator[_Cause]:
        """An order that opens again is a new cause. Its earlier notices are kept, to know who was told."""
        order_id = order.command["id"]
        subject = f"order {order_id} {order.reopenings}"
        for earlier, notice in self.mailboxes[key].of_asset.get(asset.name, {}).items():
            if notice.order == order_id and earlier != subject:
                yield _Cause(earlier, None)
        is_wanted = order.phase in _UNANSWERED or (order.phase is Phase.ACCEPTED and not after)
        words = partial(wording.of_order, asset, order, after) if is_wanted and not asset.pause.active else None
        now = self._context.now
        yield _Cause(subject, words, max((now if order.reopenings else order.opened) + after, now), order_id)

    def _of_alerts(self, key: str, asset: Asset, after: float) -> Iterator[_Cause]:
        now = self._context.now
        for alert in asset.alerts.active:
            # An alert that comes and goes must not wake anybody again and again.
            earliest = self._alerted_at.get((key, asset.name, alert), LONG_AGO) + _BETWEEN_LIKE_ALERTS
            yield _Cause(f"alert {alert}", partial(wording.of_alert, asset, alert), max(now + after, earliest))
        if asset.name in self._blind_since:
            is_due = now >= self._blind_since[asset.name] + _BLIND_FOR
            yield _Cause("blind", partial(wording.of_blindness, asset) if is_due else None, now + after)

    def _note_blindness(self, asset: Asset) -> None:
        """Nothing is missed of a machine that stands still."""
        is_stopped = asset.sensors.machine is not None and asset.sensors.machine.running is False
        if asset.decision or asset.pause.active or is_stopped:
            self._blind_since.pop(asset.name, None)
        elif self._context.live:
            self._blind_since.setdefault(asset.name, self._context.now)
        else:
            self._blind_since[asset.name] = self._context.now

    def _of_forecast(self, asset: Asset, ahead: float) -> Iterator[_Cause]:
        """Once in each life. It is forgotten only if the work has moved far off, so that it cannot waver."""
        if asset.orders.open:
            return
        last, step = asset.orders.last, asset.profile.step
        subject = f"forecast {last.command['id'] if last else ''}"
        coming = forecasts.as_document(asset) if step and self._context.live else None
        if not (coming and step):
            yield _Cause(subject, None)
            return
        seconds = NEVER if coming["until_order"] is None else coming["until_order"] * step
        if seconds <= 2 * ahead:
            words = partial(wording.of_forecast, asset, coming["action"], seconds)
            yield _Cause(subject, words if 0 < seconds <= ahead else None, self._context.now)

    def _follow_site(self) -> None:
        now = self._context.now
        if self._context.live:
            self._live_at = now
        failing = [key for key, mailbox in self.mailboxes.items() if mailbox.is_failing]
        for key, mailbox in self.mailboxes.items():
            section = next((section for section in self._recipients[key] if "alert" in section.on), None)
            others = [other for other in failing if other != key]
            self._match(mailbox, _SITE, list(self._of_site(now + section.after, others)) if section else [])

    def _of_site(self, due: float, failing: list[str]) -> Iterator[_Cause]:
        if not self._context.live:
            seconds = self._context.now - self._live_at
            yield _Cause("broker", partial(wording.of_lost_broker, seconds) if seconds >= _NO_BROKER_FOR else None, due)
        for key in failing:
            yield _Cause(f"failing {key}", partial(wording.of_failing_address, self._recipients[key][0].label), due)

    # Sending

    @property
    def next_due(self) -> float:
        return min([self._sweep_at, *(each.next_due for each in self.mailboxes.values())]) if self.mailboxes else NEVER

    def tick(self) -> None:
        if not self.mailboxes:
            return
        now = self._context.now
        self.follow_journal()
        self._follow_site()
        if now >= self._sweep_at:
            self._sweep()
        for key, mailbox in self.mailboxes.items():
            if self._context.storing and (notices := mailbox.take_due(now)):
                self._send(key, notices)

    def _sweep(self) -> None:
        """A forecast comes nearer, and a silence grows longer, with no line in the journal."""
        if not self._to_sweep:
            self._to_sweep = list(self._assets)
        for name in self._to_sweep[:_ASSETS_IN_A_SWEEP]:
            self._follow(self._assets[name])
        del self._to_sweep[:_ASSETS_IN_A_SWEEP]
        self._sweep_at = self._context.now + (1.0 if self._to_sweep else _BETWEEN_SWEEPS)

    def _send(self, key: str, notices: list[NoticeRecord]) -> None:
        tickets = [self._assets[each.asset].tickets.number_of(each.order) if each.order else "" for each in notices]
        title, paragraphs = wording.message(self._site_name, notices, tickets)
        self._outbox.send(Notify(self._recipients[key][0], title, paragraphs, self.mailboxes[key].may_shorten))

    def arrived(self, key: str, missed_some: bool) -> None:
        if mailbox := self.mailboxes.get(key):
            for asset, subject in mailbox.arrived(self._context.now, missed_some):
                if subject.startswith("alert "):
                    self._alerted_at[key, asset, subject.removeprefix("alert ")] = self._context.now

    def refused(self, key: str) -> None:
        if mailbox := self.mailboxes.get(key):
            mailbox.refused(self._context.now)
