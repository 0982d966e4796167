"""A small trend of each asset's main reading, for the status page. It decides nothing, so losing it does no harm.

A trend has a fixed number of slots. When they are full, neighbours are merged, so the trend grows longer and coarser.
It is sampled on a timer, and so costs a message nothing.
"""

import math
from array import array
from collections.abc import Iterator, Mapping

from agent.core.asset.asset import Asset
from agent.core.orders.reasons import banded_sensor, latest_reading
from agent.core.sources.machine import Motion

SLOTS = 180
STOPPED = -math.inf
UNKNOWN = math.nan

_NARROWEST = 2.0
_WIDEST = _NARROWEST * 2**13  # Then the slots cover 34 days, and the oldest make way.
_ASSETS_AT_A_TIME = 200
_SECONDS_BETWEEN_SAMPLES = 1.9  # An idle agent wakes every two seconds anyway.


class Trend:
    __slots__ = ("fingerprint", "slots", "start", "width")

    def __init__(self, fingerprint: int, start: float, width: float = _NARROWEST, slots: bytes = b"") -> None:
        self.fingerprint = fingerprint
        self.start = start
        self.width = width
        self.slots = array("f", slots)
        """The worst reading in each, or else STOPPED or UNKNOWN."""

    def add(self, value: float, since: float, now: float, lower_is_worse: bool) -> None:
        """The value is taken to have held since the sample before."""
        while now >= self.start + SLOTS * self.width and self.width < _WIDEST:
            pairs = (self.slots[place : place + 2] for place in range(0, len(self.slots), 2))
            self.slots = array("f", [_worse(pair[0], pair[-1], lower_is_worse) for pair in pairs])
            self.width *= 2
        if (excess := int((now - self.start) // self.width) + 1 - SLOTS) > 0:
            del self.slots[:excess]
            self.start += excess * self.width
        first, last = (max(int((time - self.start) // self.width), 0) for time in (since, now))
        filled = len(self.slots)
        self.slots.extend([UNKNOWN] * (last + 1 - filled))
        for place in range(min(max(first, filled), last), last + 1):
            self.slots[place] = _worse(self.slots[place], value, lower_is_worse)


def _worse(one: float, other: float, lower_is_worse: bool) -> float:
    """A reading says more than a stop, and a stop more than nothing."""
    if math.isnan(one) or math.isnan(other):
        return other if math.isnan(one) else one
    return min(one, other) if lower_is_worse and STOPPED not in (one, other) else max(one, other)


class Trends:
    def __init__(self, saved: dict[str, Trend]) -> None:
        self.of_asset = saved
        self._round: Iterator[Asset] = iter(())
        self._round_began = math.inf
        self._last_round_began = math.inf
        self._due = -math.inf

    def keep_only(self, assets: Mapping[str, Asset], now: float) -> None:
        """A trend of another sensor or table would be drawn against the wrong bands."""
        kept = {
            name: self.of_asset.get(name) or self.of_asset.get(each.profile.settings.was or "")
            for name, each in assets.items()
        }
        self.of_asset = {
            name: trend
            for name, trend in kept.items()
            if trend and trend.fingerprint == _fingerprint(assets[name]) and trend.start <= now
        }
        self._round = iter(())

    def sample(self, assets: Mapping[str, Asset], now: float, live: bool) -> None:
        """A large site is sampled a part at a time."""
        if now < self._due:
            return
        self._due = now + _SECONDS_BETWEEN_SAMPLES
        for place in range(_ASSETS_AT_A_TIME):
            asset = next(self._round, None)
            if asset is None and place == 0:
                self._last_round_began = self._round_began
                self._round_began = now
                self._round = iter(list(assets.values()))
                asset = next(self._round, None)
            if asset is None:
                return
            self._sample(asset, _value(asset) if live else UNKNOWN, now)

    def _sample(self, asset: Asset, value: float, now: float) -> None:
        trend = self.of_asset.get(asset.name)
        if trend is None and math.isnan(value):
            return
        if trend is None:
            trend = self.of_asset[asset.name] = Trend(_fingerprint(asset), now)
        decoder = asset.profile.decoders.get(asset.profile.table.policy.along)
        trend.add(value, min(self._last_round_began, now), now, decoder is not None and decoder.falls_with_wear)


def _fingerprint(asset: Asset) -> int:
    along = asset.profile.table.policy.along
    decoder = asset.profile.decoders.get(along)
    return decoder.fingerprint if decoder else sum(along.encode())


def _value(asset: Asset) -> float:
    machine = asset.sensors.machine
    if machine and machine.motion is Motion.STOPPED:
        return STOPPED
    if banded_sensor(asset.profile):
        is_settled = machine is None or machine.motion is Motion.SETTLED
        reading = latest_reading(asset.profile, asset.sensors) if is_settled else None
    else:
        span = asset.spans.get(asset.profile.table.policy.along)
        reading = span[1] if span else None
    return reading if reading is not None and abs(reading) < 1e38 else UNKNOWN
