"""Prometheus metrics. See docs/monitoring.md.

The series of assets are read from the core at each scrape, so a message costs nothing here and a removed asset
leaves nothing behind. They are written out directly, a line at a time, because prometheus-client builds the whole
page in one go, which would stall a large site. Names are safe as labels: see `Name`.
"""

from collections.abc import Callable, Iterable, Iterator

import prometheus_client

from agent.core.asset.asset import Asset
from agent.core.context import LONG_AGO, Context
from agent.core.core import Core
from agent.core.orders.transitions import OUTCOMES
from agent.core.status import forecasts, standing
from agent.vitals import Vitals
from devices.commands import CANCEL

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_OUTCOMES = tuple(dict.fromkeys(OUTCOMES.values()))

Samples = Iterable[tuple[str, float]]
"""The labels after `asset`, and the value."""


def _info(asset: Asset, _: Context) -> Samples:
    table = asset.profile.table
    yield f',kind="{table.kind}",table="{table.id}",mode="{asset.profile.settings.mode}"', 1


def _state(asset: Asset, _: Context) -> Samples:
    return [(f',variable="{name}"', low) for name, (low, high) in asset.spans.items() if low == high]


def _bounds(asset: Asset, _: Context) -> Samples:
    for name, (low, high) in asset.spans.items():
        if low != high:
            yield f',variable="{name}",bound="low"', low
            yield f',variable="{name}",bound="high"', high


def _threshold(asset: Asset, _: Context) -> Samples:
    limit = standing.threshold(asset)
    return [(f',variable="{asset.profile.table.policy.along}"', limit[0])] if limit else []


def _threshold_distance(asset: Asset, _: Context) -> Samples:
    distance = standing.distance_to_work(asset)
    return [] if distance is None else [(f',variable="{asset.profile.table.policy.along}"', distance)]


def _decision(asset: Asset, context: Context) -> Samples:
    return [(f',action="{asset.decision.action}"', 1)] if asset.decision and context.live else []


def _ages(asset: Asset, context: Context) -> Samples:
    heard = ((name, quality.heard) for name, quality in asset.sensors.quality.items())
    return [(f',variable="{name}"', round(context.now - time, 3)) for name, time in heard if time > LONG_AGO]


def _rejected(asset: Asset, _: Context) -> Samples:
    for variable, quality in asset.sensors.quality.items():
        for reason, count in quality.rejected.items():
            yield f',variable="{variable}",reason="{reason}"', count


def _running(asset: Asset, _: Context) -> Samples:
    machine = asset.sensors.machine
    return [] if machine is None or machine.running is None else [("", machine.running)]


def _running_seconds(asset: Asset, context: Context) -> Samples:
    machine = asset.sensors.machine
    return [("", round(machine.running_seconds(context.now), 3))] if machine else []


def _outcomes(asset: Asset, _: Context) -> Samples:
    return [(f',outcome="{outcome}"', asset.follow_up.tally["outcome", outcome]) for outcome in _OUTCOMES]


def _command_age(asset: Asset, context: Context) -> Samples:
    order = asset.orders.open
    return [("", round(context.now - order.opened, 3) if order and not order.advised else 0)]


def _issued(what: str) -> Callable[[Asset, Context], Samples]:
    def samples(asset: Asset, _: Context) -> Samples:
        if what == "advice" and asset.profile.settings.mode != "advise":
            return []
        names = (*asset.profile.work, CANCEL) if what == "command" else asset.profile.work
        return [(f',action="{action}"', asset.follow_up.tally[what, action]) for action in names]

    return samples


def _under_table(field: str) -> Callable[[Asset, Context], Samples]:
    def samples(asset: Asset, context: Context) -> Samples:
        is_known = asset.drift.expected(context.now) is not None
        total = asset.drift.under_table(context.now)
        return [(f',table="{total.table}"', getattr(total, field))] if is_known else []

    return samples


def _expected(asset: Asset, context: Context) -> Samples:
    expected = asset.drift.expected(context.now)
    return [] if expected is None else [("", expected)]


def _remaining_steps(asset: Asset, _: Context) -> Samples:
    forecast = forecasts.forecast(asset)
    points = forecast.remaining._asdict().items() if forecast else ()
    return [(f',bound="{bound}"', round(steps, 2)) for bound, steps in points if steps is not None]


def _steps_to_order(asset: Asset, _: Context) -> Samples:
    forecast = forecasts.forecast(asset)
    return [] if forecast is None or forecast.until_order is None else [("", round(forecast.until_order, 2))]


def _in_seconds(in_steps: Callable[[Asset, Context], Samples]) -> Callable[[Asset, Context], Samples]:
    def samples(asset: Asset, context: Context) -> Samples:
        step = asset.profile.step
        return [(labels, round(steps * step, 3)) for labels, steps in in_steps(asset, context)] if step else []

    return samples


_OF_ASSETS: dict[str, tuple[str, Callable[[Asset, Context], Samples]]] = {
    "asset_info": ("The kind and id of the asset's table, and its mode", _info),
    "state": ("A variable's value; absent while it is unknown or inexact", _state),
    "state_bound": ("The range of a count while some of its members are unknown", _bounds),
    "threshold": ("The threshold in force; absent where there is none", _threshold),
    "threshold_distance": ("The threshold less the state; 0 or less only once work is due", _threshold_distance),
    "remaining_life_steps": ("The model's steps until a failure: the median, and an 80% interval", _remaining_steps),
    "remaining_life_seconds": (
        "The same in running time, where a step's length is known",
        _in_seconds(_remaining_steps),
    ),
    "time_to_order_steps": ("The model's steps until work is likely to be ordered", _steps_to_order),
    "time_to_order_seconds": ("The same in running time, where a step's length is known", _in_seconds(_steps_to_order)),
    "decided": ("1 if the state is known well enough to decide", lambda a, c: [("", bool(a.decision and c.live))]),
    "decision": ("1 for the action that the table gives now", _decision),
    "reading_age_seconds": ("Time since the last reading of known age", _ages),
    "readings_rejected_total": ("Messages that gave no reading", _rejected),
    "running": ("1 while the machine runs, 0 while it is stopped; absent while that is unknown", _running),
    "running_seconds_total": ("The time that the machine has run, kept across restarts", _running_seconds),
    "paused": ("1 while the asset is paused", lambda a, _: [("", a.pause.active)]),
    "command_open": (
        "1 while a command is open",
        lambda a, _: [("", bool(a.orders.open and not a.orders.open.advised))],
    ),
    "command_age_seconds": ("The age of the open command, or 0", _command_age),
    "commands_total": ("Commands issued, not counting resends", _issued("command")),
    "advice_total": ("Commands that advise mode would have issued", _issued("advice")),
    "command_outcomes_total": ("How commands ended", _outcomes),
    "alert": ("1 for each alert that is active", lambda a, _: [(f',alert="{each}"', 1) for each in a.alerts.active]),
    "failures_total": ("Failures that the sensors have shown, less those withdrawn", lambda a, _: [("", a.drift.seen)]),
    "drift_failures_seen": ("Failures for as long as the table has served, across restarts", _under_table("seen")),
    "drift_failures_expected": ("Those that the model expects over that time", _under_table("expected")),
    "failures_withdrawn_total": ("Failures taken back as false alarms", lambda a, _: [("", a.drift.withdrawn)]),
    "failures_expected_total": ("Failures that the model expects in the states seen", _expected),
}


def _header(name: str, text: str) -> str:
    kind = "counter" if name.endswith("_total") else "gauge"
    return f"# HELP wearwatch_{name} {text}.\n# TYPE wearwatch_{name} {kind}\n"


class Metrics:
    def __init__(self) -> None:
        prometheus_client.disable_created_metrics()  # type: ignore[no-untyped-call]
        self._registry = prometheus_client.CollectorRegistry()
        prometheus_client.ProcessCollector(registry=self._registry)
        self.latency = prometheus_client.Histogram(
            "wearwatch_decision_seconds",
            "From reading a batch of messages until its decisions are on disk and its commands are sent.",
            buckets=(0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5),
            registry=self._registry,
        )

    def render(self, core: Core, context: Context, vitals: Vitals) -> Iterator[str]:
        yield prometheus_client.generate_latest(self._registry).decode()
        yield _header("site_info", "The site's name") + f'wearwatch_site_info{{name="{core.site.settings.name}"}} 1\n'
        mailboxes = core.notices.mailboxes.values()
        for name, text, value in (
            ("messages_total", "MQTT messages received", core.messages),
            ("mqtt_connected", "1 while connected to the broker", vitals.connected),
            ("mqtt_connections_total", "Connections made to the broker", vitals.connections),
            ("mqtt_sessions_lost_total", "Times that the broker had lost the agent's session", core.sessions_lost),
            ("mqtt_broker_rewinds_total", "Times that the broker had come back from an older save", core.rewinds),
            ("mqtt_subscriptions_refused", "Topic filters that the broker refused", len(vitals.refused)),
            ("mqtt_evicted", "1 while another agent seems to use this site's name", vitals.evicted),
            (
                "store_healthy",
                "1 unless the database is unwritable, damaged or lost",
                not (vitals.store_problem or vitals.store_lost),
            ),
            ("store_commits_total", "Transactions written to disk", vitals.commits),
            ("notifications_sent_total", "Messages that a service has taken for people", vitals.notifications),
            (
                "notifications_waiting",
                "Notifications that have yet to be sent",
                sum(each.waiting for each in mailboxes),
            ),
            (
                "notifications_failing",
                "Addresses that have refused four tries, or where a recipient was missed",
                sum(each.is_failing for each in mailboxes),
            ),
            ("wrong_tokens_total", "HTTP requests with a wrong crew token", vitals.wrong_tokens),
            ("reload_ok", "0 if the last reload failed", not vitals.reload_problem),
        ):
            if name.startswith("mqtt_") and core.site.settings.mqtt is None:
                continue
            yield f"{_header(name, text)}wearwatch_{name} {value:d}\n"
        assets = list(core.assets.values())
        for name, (text, samples) in _OF_ASSETS.items():
            yield _header(name, text)
            for asset in assets:
                start = f'wearwatch_{name}{{asset="{asset.name}"'
                yield "".join([f"{start}{labels}}} {value + 0}\n" for labels, value in samples(asset, context)])
