"""An asset's situation, in words and figures, for the state topic, the status page and metrics."""

from typing import Any

from agent.core import lookup
from agent.core.asset.alerts import ALERTS
from agent.core.asset.asset import Asset
from agent.core.context import LONG_AGO, NEVER, Context
from agent.core.orders import reasons
from agent.core.records import Order, Phase
from agent.core.sources.machine import Motion
from agent.core.status import forecasts
from devices.topics import fill
from policytables.policy import Decision
from policytables.units import spell_duration, spell_steps, spell_time

NEEDS = ("alert", "work", "blind", "paused", "ok")
"""Most pressing first."""

_MOTIONS = {
    Motion.STOPPED: "The machine is stopped.",
    Motion.SETTLING: "The machine has just started.",
    Motion.UNKNOWN: "It is not known whether the machine is running.",
}


def need(asset: Asset, context: Context) -> str:
    if asset.alerts.active:
        return "alert"
    if asset.pause.active:
        return "paused"
    decision = asset.decision if context.live else None
    if asset.orders.open or (decision and decision.effect):
        return "work"
    return "ok" if decision else "blind"


def threshold(asset: Asset) -> tuple[float, float] | None:
    """The threshold in force along the table's main variable, and the distance to it."""
    value = reasons.threshold_in(asset.profile, asset.spans)
    return None if value is None else (value, value - asset.spans[asset.profile.table.policy.along][1])


def distance_to_work(asset: Asset) -> float | None:
    """None where the threshold only chooses between kinds of repair, for a unit that has yet to fail."""
    if not (limit := threshold(asset)):
        return None
    policy = asset.profile.table.policy
    work = policy.decide({name: span[0] for name, span in asset.spans.items()} | {policy.along: limit[0]})
    return limit[1] if work.effect or work.alert else None


def why(asset: Asset) -> str:
    return reasons.why(asset.profile, asset.sensors, asset.spans, asset.tracker.signs_of_wear())


def has_failed(asset: Asset) -> bool:
    return lookup.has_failed(asset.profile, asset.spans)


def life_left(asset: Asset) -> str:
    """Empty where there is no forecast, or no life left."""
    forecast, step = forecasts.forecast(asset), asset.profile.step
    if forecast is None or not forecast.remaining.median:
        return ""
    _, median, high = (steps and spell_steps(steps, step) for steps in forecast.remaining)
    if high == median:
        return f"Left running, 9 in 10 fail within {high}."
    return f"Left running, half fail within {median}{f', and 9 in 10 within {high}' if high else ''}."


def sentence(asset: Asset, context: Context) -> str:
    """What the agent makes of an asset, and what it is doing about that."""
    if not context.live:
        return "Undecided: the agent is not connected to the broker."
    if asset.pause.active:
        ends = asset.pause.ends
        length = "until it is resumed" if ends == NEVER else f"for {spell_duration(max(ends - context.now, 0))} more"
        return f"Paused {length}. Nothing is counted or ordered."
    decision, order, machine = asset.decision, asset.orders.open, asset.sensors.machine
    if decision is None:
        undecided = f"Undecided: {asset.doubt()}."
        about = [_about_order(order, None, context), _about_ticket(asset, order)] if order else []
        return " ".join(filter(None, [undecided, *about, *asset.tracker.remarks()]))
    parts = [_what_to_do(asset, decision), why(asset)]
    if order:
        parts += [_about_order(order, decision, context), _about_ticket(asset, order)]
    elif decision.effect:
        parts.append(f"Not ordered: {_why_not_ordered(asset, context)}.")
    elif not decision.alert and (limit := threshold(asset)):
        parts += [_outlook(asset, limit[0]), _time_to_order(asset)]
    parts += asset.tracker.remarks()
    if machine and machine.motion in _MOTIONS:
        parts.append(_MOTIONS[machine.motion])
    elif asset.sensors.improving and order:
        parts.append("A better reading is settling.")
    return " ".join(filter(None, parts))


def _what_to_do(asset: Asset, decision: Decision) -> str:
    if not decision.effect:
        return f"{str(decision).capitalize()}." if decision.alert else "No work is due."
    what = "the failed servers" if asset.profile.table.conduct.failures.at is None else "it"
    return f"{decision.action.capitalize()} {what}{str(decision).removeprefix(decision.action)}."


def _about_order(order: Order, decision: Decision | None, context: Context) -> str:
    what = "Advised" if order.advised else "Ordered"
    if order.decision != decision:
        what += f" to {order.decision}"
    what += f" {spell_duration(context.now - order.opened)} ago"
    if order.phase is Phase.DEFERRED:
        return f"{what}; deferred for {spell_duration(max((order.deferred_until or 0) - context.now, 0))} more."
    if order.phase is Phase.ACCEPTED:
        return f"{what}; accepted."
    return f"{what}." if order.advised else f"{what}; no answer yet."


def _about_ticket(asset: Asset, order: Order) -> str:
    ticket = asset.tickets.number_of(order.command["id"])
    return ticket and f"Ticket {ticket}."


def _why_not_ordered(asset: Asset, context: Context) -> str:
    if hold := asset.orders.hold(asset.situation()):
        return hold
    if not context.storing:
        return "the database cannot be written"
    if asset.profile.inspect_every and context.now < asset.inspections.next_due < NEVER:
        return f"the next inspection is in {spell_duration(asset.inspections.next_due - context.now)}"
    return "waiting for a settled reading"


def _outlook(asset: Asset, limit: float) -> str:
    """What happens from the threshold on, where the limit in `why` does not tell that."""
    profile, policy = asset.profile, asset.profile.table.policy
    work = policy.decide({name: span[0] for name, span in asset.spans.items()} | {policy.along: limit})
    is_a_queue = profile.queue and profile.time_unit is None
    return f"{str(work).capitalize()} from a {policy.along} of {limit:g}." if is_a_queue and work.effect else ""


def _time_to_order(asset: Asset) -> str:
    forecast = forecasts.forecast(asset) if asset.tracker.variable else None
    if forecast is None or not forecast.until_order:
        return ""
    return f"Work is likely in about {spell_steps(forecast.until_order, asset.profile.step)}."


def _open_command(asset: Asset, context: Context) -> dict[str, Any] | None:
    order = asset.orders.open
    if order is None or order.advised:
        return None
    # To a crew, an order that has opened again is one that has been sent and awaits an answer.
    command: dict[str, Any] = {**order.command, "status": Phase.SENT if order.phase is Phase.RELAPSED else order.phase}
    if order.phase is Phase.DEFERRED and order.deferred_until:
        command["until"] = spell_time(round(context.wall + order.deferred_until - context.now))
    if ticket := asset.tickets.number_of(order.command["id"]):
        command["ticket"] = ticket
    return command


def _open_advice(asset: Asset) -> dict[str, Any] | None:
    """Advice is answered as a command is, though nothing was sent."""
    order = asset.orders.open
    if order is None or not order.advised:
        return None
    return {"id": order.command["id"], "action": order.decision.action, "status": order.phase}


def summary(asset: Asset, context: Context) -> dict[str, Any]:
    """What the retained state topic holds."""
    decision = asset.decision if context.live else None
    return {
        "state": asset.state(),
        "decision": decision and decision.as_dict(),
        "reason": None if decision else asset.doubt(),
        "command": _open_command(asset, context),
        "alerts": list(asset.alerts.active),
        "mode": asset.profile.settings.mode,
        "running": asset.sensors.machine and asset.sensors.machine.running,
        "paused": asset.pause.active,
    }


def with_remaining_life(asset: Asset, context: Context) -> dict[str, Any]:
    """The state topic of a site with Home Assistant, which cannot ask for the forecast."""
    forecast = forecasts.as_document(asset)
    return {**summary(asset, context), "remaining_life": forecast and forecast["remaining"]["median"]}


def _about_sensor(asset: Asset, variable: str, now: float) -> dict[str, Any]:
    span = asset.sensors.sources[variable].span
    quality = asset.sensors.quality[variable]
    return {
        "topic": fill(asset.profile.sensors[variable].topic, asset.name),
        "age": None if quality.heard == LONG_AGO else round(now - quality.heard, 1),
        "problem": quality.problem if span and span[0] == span[1] else asset.sensors.doubt(variable, now),
        "rejected": sum(quality.rejected.values()),
    }


def detail(asset: Asset, context: Context) -> dict[str, Any]:
    """What /api/assets holds."""
    limit = threshold(asset)
    reading = reasons.measurement(asset.profile, asset.sensors, asset.spans)
    return {
        "name": asset.name,
        "kind": asset.profile.table.kind,
        "table": asset.profile.table.id,
        "need": need(asset, context),
        "sentence": sentence(asset, context),
        **summary(asset, context),
        "alerts": {alert: ALERTS[alert] for alert in asset.alerts.active},
        "advice": _open_advice(asset),
        "failed": has_failed(asset),
        "threshold": limit and limit[0],
        "reading": reading and reading._asdict(),
        "instructions": asset.profile.settings.instructions,
        **({"forecast": forecasts.as_document(asset)} if asset.tracker.foresees else {}),
        "sensors": {variable: _about_sensor(asset, variable, context.now) for variable in asset.profile.sensors},
    }
