"""Which readings do harm if an old one is heard again after a newer one. `markers.py` guards those."""

from agent.core.markers import Step
from agent.core.routes import Route
from agent.core.sources.news import Heard, Reading, Untimely


def step_of(route: Route, heard: Heard) -> Step | None:
    """None where only the last value matters, as for a queue or a number of spares."""
    shape, tracker = route.asset.shape, route.asset.tracker
    if route.variable in tracker.hears and (value := tracker.step_value(route.variable, heard)) is not None:
        return Step((route.asset.name, route.variable), value)
    if route.variable not in shape.followed:
        return None
    reading = heard.reading if isinstance(heard, Untimely) else heard
    if not isinstance(reading, Reading):
        return None
    subject = (route.asset.name, route.variable, reading.member)
    if shape.sensors[route.variable].minus:
        # An old count misleads only if it looks like a restart, for which it must be half of the present one or less.
        return Step(subject, reading.value.bit_length())
    return Step(subject, reading.value)


def request_step(asset: str) -> Step:
    """No request is the same as the one before it."""
    return Step(asset, object())
