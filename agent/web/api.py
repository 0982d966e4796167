"""The JSON that the status page draws. Each answer is made a little at a time, between the agent's other work."""

import heapq
import json
import math
from collections.abc import Iterator
from typing import Any

from agent.core.asset.asset import Asset
from agent.core.context import Context
from agent.core.core import Core
from agent.core.orders import reasons
from agent.core.status import forecasts, standing
from agent.core.status.trends import STOPPED, Trends
from agent.logs import spell_entry
from agent.storage.store import Store
from agent.vitals import Vitals
from policytables.units import spell_time

_RECENT_IN_A_LIST = 6
_RECENT_OF_ONE = 200
_MOST_COMING = 10
_SECONDS_OF_AN_UNTIMED_STEP = 3600


class Api:
    def __init__(self, core: Core, vitals: Vitals, store: Store, trends: Trends) -> None:
        self._core = core
        self._vitals = vitals
        self._store = store
        self._trends = trends

    def _about_site(self) -> dict[str, Any]:
        settings = self._core.site.settings
        return {"site": settings.name, "problems": self._vitals.problems(), "crew": settings.crew is not None}

    def assets(self, context: Context, search: str, need: str | None, offset: int, limit: int) -> Iterator[str]:
        search = search.casefold()
        by_need: dict[str, list[Asset]] = {each: [] for each in standing.NEEDS}
        for asset in list(self._core.assets.values()):
            if search in asset.name.casefold():
                by_need[standing.need(asset, context)].append(asset)
            yield ""
        for each in ("alert", "work"):  # Among those in like need, the failed come first.
            by_need[each].sort(key=standing.has_failed, reverse=True)
        found = [asset for each, assets in by_need.items() if need in (None, each) for asset in assets]
        head = self._about_site() | {
            "needs": {each: len(assets) for each, assets in by_need.items()},
            "total": len(found),
        }
        yield json.dumps(head)[:-1] + ', "assets": ['
        for number, asset in enumerate(found[offset : offset + limit]):
            detail = {**standing.detail(asset, context), "recent": self._recent(asset, _RECENT_IN_A_LIST)}
            yield ("," if number else "") + json.dumps(detail)
        yield "]}\n"

    def asset(self, asset: Asset, context: Context) -> dict[str, Any]:
        return {
            **self._about_site(),
            **standing.detail(asset, context),
            "recent": self._recent(asset, _RECENT_OF_ONE),
            "trend": self._trend(asset, context),
        }

    def _recent(self, asset: Asset, limit: int) -> list[dict[str, Any]]:
        return [
            {"time": spell_time(entry.time), "event": entry.event, "text": spell_entry(entry), **entry.data}
            for entry in self._store.recent_orders(asset.name, limit)
        ]

    def _trend(self, asset: Asset, context: Context) -> dict[str, Any] | None:
        if not (trend := self._trends.of_asset.get(asset.name)):
            return None
        sensor = reasons.banded_sensor(asset.profile)
        return {
            "start": spell_time(context.wall - (context.now - trend.start)),
            "seconds_each": trend.width,
            "values": [float(f"{value:.5g}") if math.isfinite(value) else None for value in trend.slots],
            "stopped": [place for place, value in enumerate(trend.slots) if value == STOPPED],
            "bands": sensor.bands if sensor else [],
        }

    def coming(self) -> Iterator[str]:
        """The work that is likely to be ordered soonest."""
        coming = []
        for asset in list(self._core.assets.values()):
            forecast = None if asset.orders.open else forecasts.as_document(asset)
            if forecast and forecast["until_order"] is not None:
                coming.append({"name": asset.name, **forecast})
            yield ""
        yield json.dumps(heapq.nsmallest(_MOST_COMING, coming, key=_seconds_to_order)) + "\n"


def _seconds_to_order(forecast: dict[str, Any]) -> float:
    seconds: float = forecast["until_order"] * (forecast["step_seconds"] or _SECONDS_OF_AN_UNTIMED_STEP)
    return seconds
