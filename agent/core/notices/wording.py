"""What notifications say. Their reader may have just been woken, so the title alone must tell what to do."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from agent.core.asset.alerts import ALERTS
from agent.core.asset.asset import Asset
from agent.core.effects import Paragraph
from agent.core.journal import Entry
from agent.core.records import NoticeRecord, Order
from agent.core.status import standing
from devices.commands import work_of
from policytables.units import spell_duration

_AFTER_A_FAILURE = " after a failure"
_IN_FULL = 6
_FAILURES_IN_FULL = 20
_FAILURES_IN_A_TITLE = 3
_LONGEST_IN_A_DIGEST = 200
_LONGEST_LIST = 2400
_OUTCOMES = {
    "completed": "is done",
    "cancelled": "is cancelled, so do not do it",
    "failed": "has failed",
    "rejected": "was rejected",
    "unconfirmed": "was reported done, but the sensors do not show it",
    "no_fault": "is closed, with no fault found",
}


class Words(NamedTuple):
    headline: str
    """It follows the asset's name."""
    text: str


def _lines(*lines: str | None) -> str:
    return "\n".join(filter(None, lines))


def of_order(asset: Asset, order: Order, after: float) -> Words:
    headline = f"advice to {order.decision}" if order.advised else str(order.decision)
    history = None
    if standing.has_failed(asset):
        headline += _AFTER_A_FAILURE
    if after:
        headline += f" (no answer for {spell_duration(after)})"
    if order.relapsed:
        history = "The wear is back, so this order is open again."
    elif order.deferred_until:
        history = "This order was deferred, and is due again."
    mode = "This is only advice: nothing has been ordered." if order.advised else None
    return Words(
        headline, _lines(history, order.why, standing.life_left(asset), asset.profile.settings.instructions, mode)
    )


def tells_of_a_failure(notice: NoticeRecord) -> bool:
    """A unit that fails while its order is open gets no new order, but the alert `urgent`."""
    return _AFTER_A_FAILURE in notice.headline if notice.order else notice.headline == "alert: urgent"


def of_outcome(entry: Entry) -> Words:
    headline = f"{work_of(entry.data)} {_OUTCOMES[entry.data['outcome']]}"
    return Words(headline, f"The order to {headline}.")


def of_departure(order: Order) -> Words:
    headline = f"{order.decision} {_OUTCOMES['cancelled']}"
    return Words(headline, f"The order to {headline}. The asset has left the site.")


def of_alert(asset: Asset, alert: str) -> Words:
    problems = [asset.sensors.quality[variable].problem for variable in asset.sensors.unreadable()]
    details = [f"{problem[:300].capitalize()}." for problem in problems if problem and alert == "unreadable"]
    instructions = asset.profile.settings.instructions if alert == "urgent" else None
    return Words(
        f"alert: {alert.replace('_', ' ')}", _lines(ALERTS[alert], *details, standing.why(asset), instructions)
    )


def of_blindness(asset: Asset) -> Words:
    return Words("alert: undecided", f"Nothing can be ordered, because {asset.doubt()[:500]}.")


def of_lost_broker(seconds: float) -> Words:
    return Words("alert: no broker", f"The agent has had no broker for {spell_duration(seconds)}, and orders nothing.")


def of_failing_address(label: str) -> Words:
    text = f"Notifications to {label} do not all arrive. Tell whoever should get them. The status page says why."
    return Words("alert: notifications are failing", text)


def of_forecast(asset: Asset, action: str, seconds: float) -> Words:
    text = _lines(
        standing.why(asset), standing.life_left(asset), "Nothing is ordered yet.", asset.profile.settings.instructions
    )
    return Words(f"{action} likely in about {spell_duration(seconds)}", text)


def message(site: str, notices: Sequence[NoticeRecord], tickets: Sequence[str]) -> tuple[str, list[Paragraph]]:
    """The title and the body of one notification, or of a digest of several, in which the failures must come first.

    Each notice has its ticket, or an empty one.
    """
    failed = [notice.asset for notice in notices if tells_of_a_failure(notice)]
    in_full = max(_IN_FULL, min(len(failed), _FAILURES_IN_FULL))
    paragraphs = []
    for notice, ticket in zip(notices[:in_full], tickets, strict=False):
        title = f"{notice.asset or site}: {notice.headline}"
        ticket_line = ticket and f"Ticket {ticket}"
        if len(notices) == 1:
            return title, [Paragraph(_lines(notice.text, ticket_line), notice.asset, notice.order)]
        text = notice.text if tells_of_a_failure(notice) else _shortened(notice.text)
        paragraphs.append(Paragraph(_lines(title, text, ticket_line), notice.asset, notice.order))
    if rest := notices[in_full:]:
        paragraphs.append(Paragraph(_list_of(rest), "", ""))
    return f"{site}: {_subject_of_a_digest(notices, failed)}", paragraphs


def _subject_of_a_digest(notices: Sequence[NoticeRecord], failed: Sequence[str]) -> str:
    if not failed:
        assets = len({notice.asset for notice in notices})
        return f"{len(notices):,} notifications for {assets:,} asset{'s' * (assets != 1)}"
    names = f" ({', '.join(failed)})" if len(failed) <= _FAILURES_IN_A_TITLE else ""
    others = len(notices) - len(failed)
    rest = f", and {others:,} other notification{'s' * (others != 1)}" if others else ""
    return f"{len(failed):,} failure{'s' * (len(failed) != 1)}{names}{rest}"


def _shortened(text: str) -> str:
    """Instructions that were cut short without a sign could be taken for the whole."""
    if len(text) <= _LONGEST_IN_A_DIGEST:
        return text
    return f"{text[:_LONGEST_IN_A_DIGEST].rpartition(' ')[0]} ... The link has the rest."


def _list_of(notices: Sequence[NoticeRecord]) -> str:
    names: defaultdict[str, list[str]] = defaultdict(list)
    length = listed = 0
    for notice in notices:
        length += len(notice.asset) + 2 + (0 if notice.headline in names else len(notice.headline) + 3)
        if length > _LONGEST_LIST:
            break
        names[notice.headline].append(notice.asset or "the site")
        listed += 1
    lines = [f"{headline}: {', '.join(assets)}" for headline, assets in names.items()]
    return _lines(*lines, f"and {len(notices) - listed:,} more" if listed < len(notices) else None)
