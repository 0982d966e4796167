"""The pages that notifications' links open. They have no script, so they work in any browser and in a mail app."""

from collections.abc import Iterable, Iterator, Mapping
from html import escape
from typing import NamedTuple

from agent.core.asset.alerts import ALERTS
from agent.core.asset.asset import Asset
from agent.core.context import Context
from agent.core.journal import Entry, JournalEvent
from agent.core.orders.transitions import OPEN
from agent.core.records import Phase
from agent.core.status import forecasts, standing
from agent.outbound.links import Links
from agent.web.http import HTML, Response
from policytables.units import parse_duration, spell_duration

_MOST_LISTED = 300
_GOOD_AFTER_CLOSING = 7 * 86400.0
_LABELS = {
    "accepted": "Accept",
    "done": "Done",
    "no_fault": "No fault",
    "failed": "Could not do it",
    "deferred": "Defer",
}
_QUESTIONS = {
    "done": "Is the work finished? That closes the order.",
    "no_fault": "Have you looked, and found nothing wrong? That closes the order.",
    "failed": "Do you give this order back? If the work is still needed, it will be ordered again.",
}
_SAID = {
    "accepted": "accepted it",
    "done": "reported it done",
    "no_fault": "found no fault",
    "failed": "could not do it",
    "rejected": "rejected it",
    "deferred": "deferred it",
}
_DEFERRALS = {"4h": "4 hours", "1d": "1 day", "3d": "3 days", "7d": "1 week", "30d": "30 days"}
_STANDINGS = {
    Phase.SENT: "Nobody has answered yet.",
    Phase.ACCEPTED: "It is accepted.",
    Phase.DEFERRED: "It is deferred.",
    Phase.RELAPSED: "It is open again, since the wear is back.",
    Phase.DONE: "It is reported done. The sensors have yet to show that.",
    Phase.UNCONFIRMED: "It was reported done, but the sensors do not show that.",
    Phase.SEEMS_DONE: "The sensors show that it is done.",
    Phase.WORN_AGAIN: "It is done.",
    Phase.COMPLETED: "It is done.",
    Phase.FAILED: "It has failed.",
    Phase.REJECTED: "It was rejected.",
    Phase.CANCELLED: "It is cancelled, so do not do it.",
    Phase.FALSE_ALARM: "It is closed, with no fault found.",
    Phase.NO_FAULT: "It is closed, with no fault found.",
}


class Visit(NamedTuple):
    name: str
    """The one that this browser last answered with."""
    journal: list[Entry]
    """The asset's latest lines about orders, with the newest first."""


def answers_to(asset: Asset, context: Context) -> list[str]:
    """What a link may say now. Once a person has closed the order, an old link must not undo that."""
    order = asset.orders.last
    if order and order.phase in OPEN:
        return [status for status in _LABELS if status != order.phase or status == "deferred"]
    is_recent = order is not None and context.now < order.closed + _GOOD_AFTER_CLOSING
    return ["done", "no_fault"] if order and order.phase is Phase.SEEMS_DONE and is_recent else []


def page(asset: Asset, context: Context, visit: Visit, status: int = 200, problem: str = "") -> Response:
    order = asset.orders.last
    assert order is not None
    progress = _STANDINGS[order.phase]
    if order.phase is Phase.DEFERRED and order.deferred_until:
        progress = f"It is deferred for {spell_duration(max(order.deferred_until - context.now, 0))} more."
    ticket = asset.tickets.number_of(order.command["id"])
    opened = f"{'Advised' if order.advised else 'Ordered'} {spell_duration(max(context.now - order.opened, 0))} ago."
    is_open = asset.orders.open is not None
    has_failed = is_open and standing.has_failed(asset)
    present = standing.why(asset) if asset.decision and context.live else "The present state is not known."
    parts = [
        _paragraph(problem, "warning"),
        _paragraph(f"{opened} {progress}", "standing"),
        _paragraph(present if is_open else "", "warning" * has_failed),
        _paragraph(standing.life_left(asset) if is_open else ""),
        _paragraph(f"When it was ordered: {order.why}" if order.why and not (is_open and order.why == present) else ""),
        _paragraph(ticket and f"Ticket {ticket}"),
        _paragraph(asset.profile.settings.instructions, "instructions"),
        _form(answers_to(asset, context), visit.name),
        *(_paragraph(line) for line in _what_people_said(visit.journal, order.command["id"], context)),
    ]
    tone = "alert" if has_failed else "work" if is_open else "ok"
    return _document(f"{asset.name}: {order.decision}", parts, status, tone)


def _what_people_said(journal: Iterable[Entry], order_id: str, context: Context) -> Iterator[str]:
    for entry in journal:
        data = entry.data
        if entry.event in (JournalEvent.COMMAND, JournalEvent.ADVICE) and data["id"] == order_id:
            return
        if entry.event == JournalEvent.NOTE or (entry.event == JournalEvent.ACK and data["id"] == order_id):
            what = _SAID.get(data.get("status", ""), "wrote")
            note = f': "{data["note"]}"' if "note" in data else "."
            yield f"{spell_duration(max(context.wall - entry.time, 0))} ago, {data.get('name', 'someone')} {what}{note}"


def question(asset: Asset, answer: Mapping[str, str]) -> Response | None:
    """A page that asks before an answer is taken. None for an answer that is harmless if it was a slip."""
    order, status = asset.orders.last, answer["status"]
    assert order is not None
    text = _doubt_of_a_deferral(asset, answer.get("for", "")) if status == "deferred" else _QUESTIONS.get(status)
    if not text:
        return None
    kept = "".join(f'<input type="hidden" name="{key}" value="{escape(value)}">' for key, value in answer.items())
    buttons = f'<div class="buttons"><button name="back">Back</button><button>Yes: {_LABELS[status]}</button></div>'
    parts = [_paragraph(text, "standing"), f'<form method="post">{kept}{buttons}</form>']
    return _document(f"{asset.name}: {order.decision}", parts, 200, "work")


def _doubt_of_a_deferral(asset: Asset, length: str) -> str | None:
    if standing.has_failed(asset):
        return "It has already failed. Defer it all the same?"
    forecast, step = forecasts.forecast(asset), asset.profile.step
    if not (forecast and forecast.remaining.median and step and length in _DEFERRALS):
        return None
    if parse_duration(length) < forecast.remaining.median * step:
        return None
    life = standing.life_left(asset)
    return f"If it keeps running, it is unlikely to last {_DEFERRALS[length]}. {life} Defer it all the same?"


def asset_page(asset: Asset, context: Context) -> Response:
    """It only shows. A link that never ends must not answer orders that are yet to come."""
    parts = [
        *(_paragraph(ALERTS[alert], "warning") for alert in asset.alerts.active),
        _paragraph(standing.sentence(asset, context), "standing"),
        _paragraph(asset.profile.settings.instructions, "instructions"),
    ]
    return _document(asset.name, parts, 200, standing.need(asset, context))


def site_page(name: str, assets: Iterable[Asset], context: Context, links: Links) -> Response:
    """The assets that need something, with the failed ones first."""
    needs = {asset: need for asset in assets if (need := standing.need(asset, context)) not in ("ok", "paused")}
    listed = sorted(needs, key=lambda asset: (not standing.has_failed(asset), standing.NEEDS.index(needs[asset])))
    parts = [_paragraph(f"Assets that need attention: {len(listed):,}.", "standing")]
    for asset in listed[:_MOST_LISTED]:
        link = f'<a href="{escape(links.to(asset.name))}">{escape(asset.name)}</a>'
        parts.append(f"<p>{link}: {escape(standing.sentence(asset, context))}</p>")
    if len(listed) > _MOST_LISTED:
        parts.append(_paragraph(f"The status page has the other {len(listed) - _MOST_LISTED:,}."))
    return _document(name, parts, 200, min(needs.values(), key=standing.NEEDS.index, default="ok"))


def notice(status: int, text: str) -> Response:
    return _document("wearwatch", [_paragraph(text)], status, "blind")


def _paragraph(text: str, style: str = "") -> str:
    return text and f'<p class="{style}">{escape(text)}</p>'


def _form(answers: list[str], name: str) -> str:
    """A button that does not apply keeps its place, so that no other slides under the finger."""
    if not answers:
        return ""

    def button(status: str) -> str:
        return f'<button name="ask" value="{status}"{" disabled" * (status not in answers)}>{_LABELS[status]}</button>'

    options = "".join(f'<option value="{value}">for {label}</option>' for value, label in _DEFERRALS.items())
    rows = [
        button("accepted") + button("done"),
        button("no_fault") + button("failed"),
        f'{button("deferred")}<select name="for" aria-label="For how long">{options}</select>',
    ]
    return (
        # The Enter key presses a form's first button, and must give no answer by itself.
        '<form method="post"><button disabled hidden></button>'
        f'<label>Your name <input name="name" maxlength="100" autocomplete="name" value="{escape(name)}"></label>'
        '<label>Note <textarea name="note" maxlength="1000" rows="2"></textarea></label>'
        + "".join(f'<div class="buttons">{row}</div>' for row in rows)
        + "</form>"
    )


def _document(title: str, parts: Iterable[str], status: int, tone: str) -> Response:
    head = (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1"><meta name="robots" content="noindex">'
        f'<title>{escape(title)}</title><link rel="icon" href="data:,"><link rel="stylesheet" href="../../page.css">'
        f'<body class="order"><article class="{tone}"><h1>{escape(title)}</h1>'
    )
    return Response([head, *parts, "</article></body></html>\n"], HTML, status)
