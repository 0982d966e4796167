"""The pages that notifications' links open. They have no script, so they work in any browser and in a mail app."""

from collections.abc import Iterable
from html import escape

from agent.core.asset.alerts import ALERTS
from agent.core.asset.asset import Asset
from agent.core.context import Context
from agent.core.orders.transitions import OPEN
from agent.core.records import Phase
from agent.core.status import standing
from agent.outbound.links import Links
from agent.web.http import HTML, Response
from policytables.units import spell_duration

_MOST_LISTED = 300
_GOOD_AFTER_CLOSING = 7 * 86400.0
_LABELS = {"accepted": "Accept", "done": "Done", "no_fault": "No fault", "deferred": "Defer"}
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


def answers_to(asset: Asset, context: Context) -> list[str]:
    """What a link may say now. Once a person has closed the order, an old link must not undo that."""
    order = asset.orders.last
    if order and order.phase in OPEN:
        return [status for status in _LABELS if status != order.phase or status == "deferred"]
    is_recent = order is not None and context.now < order.closed + _GOOD_AFTER_CLOSING
    return ["done", "no_fault"] if order and order.phase is Phase.SEEMS_DONE and is_recent else []


def page(asset: Asset, context: Context, status: int = 200, problem: str = "") -> Response:
    order = asset.orders.last
    assert order is not None
    progress = _STANDINGS[order.phase]
    if order.phase is Phase.DEFERRED and order.deferred_until:
        progress = f"It is deferred for {spell_duration(max(order.deferred_until - context.now, 0))} more."
    ticket = asset.tickets.number_of(order.command["id"])
    opened = f"{'Advised' if order.advised else 'Ordered'} {spell_duration(max(context.now - order.opened, 0))} ago."
    parts = [
        _paragraph(problem, "warning"),
        _paragraph(f"{opened} {progress}", "standing"),
        _paragraph(order.why),
        _paragraph(standing.life_left(asset) if asset.orders.open else ""),
        _paragraph(ticket and f"Ticket {ticket}"),
        _paragraph(asset.profile.settings.instructions, "instructions"),
        _form(answers_to(asset, context)),
    ]
    return _document(f"{asset.name}: {order.decision}", parts, status, "work" if asset.orders.open else "ok")


def asset_page(asset: Asset, context: Context) -> Response:
    """It only shows. A link that never ends must not answer orders that are yet to come."""
    parts = [
        *(_paragraph(ALERTS[alert], "warning") for alert in asset.alerts.active),
        _paragraph(standing.sentence(asset, context), "standing"),
        _paragraph(standing.why(asset) if asset.decision else ""),
        _paragraph(asset.profile.settings.instructions, "instructions"),
    ]
    return _document(asset.name, parts, 200, standing.need(asset, context))


def site_page(name: str, assets: Iterable[Asset], context: Context, links: Links) -> Response:
    """The assets that need something, with the failed ones first."""
    needs = {asset: need for asset in assets if (need := standing.need(asset, context)) not in ("ok", "paused")}
    listed = sorted(needs, key=lambda asset: (not standing.has_failed(asset), standing.NEEDS.index(needs[asset])))
    parts = [_paragraph(f"Assets that need attention: {len(listed):,}.", "standing")]
    for asset in listed[:_MOST_LISTED]:
        failure = "It has failed. " if standing.has_failed(asset) else ""
        link = f'<a href="{escape(links.to(asset.name))}">{escape(asset.name)}</a>'
        parts.append(f"<p>{link}: {failure}{escape(standing.sentence(asset, context))}</p>")
    if len(listed) > _MOST_LISTED:
        parts.append(_paragraph(f"The status page has the other {len(listed) - _MOST_LISTED:,}."))
    return _document(name, parts, 200, min(needs.values(), key=standing.NEEDS.index, default="ok"))


def notice(status: int, text: str) -> Response:
    return _document("wearwatch", [_paragraph(text)], status, "blind")


def _paragraph(text: str, style: str = "") -> str:
    return text and f'<p class="{style}">{escape(text)}</p>'


def _form(answers: list[str]) -> str:
    if not answers:
        return ""
    buttons = {status: f'<button name="status" value="{status}">{_LABELS[status]}</button>' for status in answers}
    defer = buttons.pop("deferred", "")
    if defer:
        options = "".join(f'<option value="{value}">for {label}</option>' for value, label in _DEFERRALS.items())
        defer = f'<div class="buttons">{defer}<select name="for" aria-label="For how long">{options}</select></div>'
    return (
        # The Enter key presses a form's first button, and must give no answer by itself.
        '<form method="post"><button disabled hidden></button>'
        '<label>Your name <input name="name" maxlength="100" autocomplete="name"></label>'
        '<label>Note <textarea name="note" maxlength="1000" rows="2"></textarea></label>'
        f'<div class="buttons">{"".join(buttons.values())}</div>{defer}</form>'
    )


def _document(title: str, parts: Iterable[str], status: int, tone: str) -> Response:
    head = (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1"><meta name="robots" content="noindex">'
        f'<title>{escape(title)}</title><link rel="icon" href="data:,"><link rel="stylesheet" href="../../page.css">'
        f'<body class="order"><article class="{tone}"><h1>{escape(title)}</h1>'
    )
    return Response([head, *parts, "</article></body></html>\n"], HTML, status)
