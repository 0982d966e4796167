"""What the agent serves: metrics, health, the API and the status page."""

import json
from collections.abc import Iterator
from dataclasses import asdict
from importlib.resources import files

from agent import metrics
from agent.core import report
from agent.core.asset.asset import Asset
from agent.core.context import Context
from agent.core.core import Core
from agent.health import Health
from agent.http import Response
from agent.logs import spell_entry
from agent.store import Store
from devices.commands import spell_time

_JSON = "application/json"
_PAGE = {
    "/": ("index.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
    "/map.js": ("map.js", "text/javascript"),
}
_RECENT = 6


class Web:
    def __init__(self, core: Core, health: Health, store: Store, agent_metrics: metrics.Metrics) -> None:
        self._core, self._health, self._store, self._metrics = core, health, store, agent_metrics

    def answer(self, path: str, query: dict[str, str], context: Context) -> Response:
        """Answer a request. `context` is the core's, with the time of the request."""
        health = self._health
        if path in _PAGE:
            name, kind = _PAGE[path]
            return Response([files("agent").joinpath("page", name).read_text("utf-8")], f"{kind}; charset=utf-8")
        if path == "/metrics":
            return Response(self._metrics.render(self._core, context, health), metrics.CONTENT_TYPE)
        if path == "/healthz":
            return Response([f"{health.store_problem or 'ok'}\n"], status=503 if health.store_problem else 200)
        if path == "/readyz":
            return (
                Response(["ready\n"]) if health.ready else Response(["\n".join([*health.problems(), ""])], status=503)
            )
        if path == "/api/assets":
            numbers = [query.get("offset", "0"), query.get("limit", "1000000")]
            if not all(number.isascii() and number.isdigit() and len(number) < 10 for number in numbers):
                return Response(["offset and limit must be whole numbers\n"], status=400)
            offset, limit = map(int, numbers)
            return Response(self._assets(context, query.get("search", ""), query.get("need"), offset, limit), _JSON)
        if path.startswith("/api/tables/"):
            for shape in self._core.site.assets.values():
                if shape.table.id == path.removeprefix("/api/tables/"):
                    return Response([json.dumps(asdict(shape.table.policy))], _JSON)
        return Response(["not found\n"], status=404)

    def _assets(self, context: Context, search: str, need: str | None, offset: int, limit: int) -> Iterator[str]:
        search = search.casefold()
        by_need: dict[str, list[Asset]] = {each: [] for each in report.NEEDS}
        for asset in list(self._core.assets.values()):
            if search in asset.name.casefold():
                by_need[report.need(asset, context)].append(asset)
            yield ""
        found = [asset for each, assets in by_need.items() if need in (None, each) for asset in assets]
        head = {
            "site": self._core.site.settings.name,
            "problems": self._health.problems(),
            "needs": {each: len(assets) for each, assets in by_need.items()},
            "total": len(found),
        }
        yield json.dumps(head)[:-1] + ', "assets": ['
        for number, asset in enumerate(found[offset : offset + limit]):
            recent = [
                {"time": spell_time(entry.time), "event": entry.event, "text": spell_entry(entry), **entry.data}
                for entry in self._store.recent_orders(asset.name, _RECENT)
            ]
            yield ("," if number else "") + json.dumps({**report.detail(asset, context), "recent": recent})
        yield "]}\n"
