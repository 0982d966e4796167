"""A variable that no one sensor gives: a health index, or wear together with a `down` sensor."""

from typing import NamedTuple

from agent.core.sources.news import Change
from agent.core.sources.source import Device, Gauge
from devices.decoder import Decoder
from policytables.policy import WholeSpan


class View(NamedTuple):
    """How such a variable stands."""

    span: WholeSpan | None
    heard: float
    raw: object


class Derived(Gauge):
    """It is told its value at each review, and so needs no timers and nothing on disk."""

    __slots__ = ()

    def __init__(self, decoder: Decoder) -> None:
        super().__init__(decoder, None)
        self.devices[""] = Device()

    def show(self, view: View) -> Change | None:
        span, heard, raw = view
        device = self.devices[""]
        self.span = span
        device.trusted = span[0] if span and span[0] == span[1] else None
        device.heard = heard
        device.raw = raw
        if device.trusted is None or device.trusted == device.value:
            return None
        change = Change(self.variable, "", device.value, device.trusted)
        device.latest = device.trusted
        device.value = device.trusted
        return change
