"""Which answer each path gets."""

import json
from dataclasses import asdict, replace
from importlib.resources import files

from agent.clock import Clock
from agent.core.context import Context
from agent.core.core import Core
from agent.dispatcher import Dispatcher
from agent.vitals import Vitals
from agent.web import metrics
from agent.web.api import Api
from agent.web.crew import CrewDesk
from agent.web.http import JSON, Request, Response

_SCRIPTS = ("page", "parts", "fleet", "asset", "actions", "map", "trend")
_PAGE = {"": ("index.html", "text/html"), "page.css": ("page.css", "text/css")}
_PAGE |= {f"{name}.js": (f"{name}.js", "text/javascript") for name in _SCRIPTS}
_NOT_FOUND = Response(["not found\n"], status=404)


class Web:
    def __init__(
        self,
        core: Core,
        clock: Clock,
        vitals: Vitals,
        dispatcher: Dispatcher,
        agent_metrics: metrics.Metrics,
        api: Api,
        crew_desk: CrewDesk,
    ) -> None:
        self._core = core
        self._clock = clock
        self._vitals = vitals
        self._dispatcher = dispatcher
        self._metrics = agent_metrics
        self._api = api
        self._crew_desk = crew_desk

    async def answer(self, request: Request) -> Response:
        now, wall = self._clock.read()
        context = replace(self._core.context, now=now, wall=wall)
        token, links = self._dispatcher.secrets.crew_token, self._dispatcher.links
        match request.method, request.path:
            case "POST", ["api", "assets", name, "ack"] if token:
                return await self._crew_desk.take_ack(request, name, token, links)
            case "GET" | "HEAD" | "POST", ["order", order, signature] if token:
                return await self._crew_desk.answer_link(request, order, signature, links, context)
            case "GET" | "HEAD", _:
                return self._show(request, context)
        return Response(["nothing can be changed here\n"], status=405, headers=(("Allow", "GET, HEAD"),))

    def _show(self, request: Request, context: Context) -> Response:
        vitals = self._vitals
        match request.path:
            case [file] if file in _PAGE:
                name, kind = _PAGE[file]
                return Response(
                    [files("agent.web").joinpath("page", name).read_text("utf-8")], f"{kind}; charset=utf-8"
                )
            case ["metrics"]:
                return Response(self._metrics.render(self._core, context, vitals), metrics.CONTENT_TYPE)
            case ["healthz"]:
                return Response([f"{vitals.store_problem or 'ok'}\n"], status=503 if vitals.store_problem else 200)
            case ["readyz"] if vitals.ready:
                return Response(["ready\n"])
            case ["readyz"]:
                return Response(["\n".join([*vitals.problems(), ""])], status=503)
            case ["api", "assets"]:
                return self._assets(request.query, context)
            case ["api", "assets", name] if asset := self._core.fleet.named(name):
                return Response([json.dumps(self._api.asset(asset, context)), "\n"], JSON)
            case ["api", "coming"]:
                return Response(self._api.coming(), JSON)
            case ["api", "tables", table]:
                return self._table(table)
        return _NOT_FOUND

    def _assets(self, query: dict[str, str], context: Context) -> Response:
        numbers = [query.get("offset", "0"), query.get("limit", "1000000")]
        if not all(number.isascii() and number.isdigit() and len(number) < 10 for number in numbers):
            return Response(["offset and limit must be whole numbers\n"], status=400)
        offset, limit = map(int, numbers)
        return Response(self._api.assets(context, query.get("search", ""), query.get("need"), offset, limit), JSON)

    def _table(self, table_id: str) -> Response:
        for profile in self._core.site.assets.values():
            if profile.table.id == table_id:
                return Response([json.dumps(asdict(profile.table.policy))], JSON)
        return _NOT_FOUND
