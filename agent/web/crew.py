"""The only requests that change anything: a crew's answers, by its token or by a signed link."""

import asyncio
import json
import re
from collections.abc import Awaitable, Callable
from typing import Any
from urllib.parse import parse_qsl, quote, unquote

from agent.core.asset.asset import Asset
from agent.core.context import Context
from agent.core.core import Core
from agent.outbound.links import ASSET, SITE, TRIAL, Links
from agent.storage.store import Store
from agent.vitals import Vitals
from agent.web import order_page
from agent.web.gatekeeper import Gatekeeper, is_cross_site
from agent.web.http import JSON, Request, Response, refusal
from devices import acks
from devices.payload import Rejected

_SECONDS_TO_STORE = 30.0
_LINES_OF_AN_ORDER = 30
_NAME_COOKIE = "wearwatch-name"
_YEAR = 365 * 86400

Submit = Callable[[str, dict[str, Any]], Awaitable[str | None]]
"""Gives the core a request about an asset. It returns the refusal, or None once the effect is on disk."""


class CrewDesk:
    def __init__(self, core: Core, submit: Submit, vitals: Vitals, store: Store) -> None:
        self._journal_of = store.recent_orders
        self._core = core
        self._submit = submit
        self._gatekeeper = Gatekeeper(vitals)

    async def take_ack(self, request: Request, name: str, token: str, links: Links) -> Response:
        if is_cross_site(request, links.start):
            return refusal(403, "another site's page cannot do this")
        if refused := self._gatekeeper.refusal_of(request, token):
            return refused
        if self._core.fleet.named(name) is None:
            return refusal(404, "there is no such asset")
        try:
            document = acks.parse_document(await request.read_body())
        except Rejected as rejection:
            return refusal(400, str(rejection))
        status, problem = await self._store(name, document)
        return refusal(status, problem) if problem else Response([json.dumps({"stored": True}), "\n"], JSON)

    async def _store(self, name: str, document: dict[str, Any]) -> tuple[int, str | None]:
        try:
            acks.read_ack(document, self._core.context.wall)
            async with asyncio.timeout(_SECONDS_TO_STORE):
                problem = await self._submit(name, document)
        except Rejected as rejection:
            return 400, str(rejection)
        except TimeoutError:
            return 503, "the agent cannot write its database; this will take effect if it soon can"
        return 409 if self._core.context.storing else 503, problem

    async def answer_link(
        self, request: Request, order: str, signature: str, links: Links, context: Context
    ) -> Response:
        """Opening a link only shows its order, since mail scanners open links. A button acts."""
        if order == TRIAL:
            return order_page.notice(200, "This link works, and so will those of orders.")
        if not links.is_signed(order, signature):
            return order_page.notice(
                403, "This link is not valid. It may have been cut short, or the token has changed."
            )
        if order == SITE:
            return order_page.site_page(self._core.site.settings.name, self._core.assets.values(), context, links)
        if order.startswith(ASSET):
            named = self._core.fleet.named(order.removeprefix(ASSET))
            return order_page.asset_page(named, context) if named else order_page.notice(410, "This asset has gone.")
        asset = self._asset_of(order)
        if asset is None:
            return order_page.notice(410, "This order is over, and its link can do no more.")
        visit = order_page.Visit(_remembered_name(request), self._journal_of(asset.name, _LINES_OF_AN_ORDER))
        if request.method != "POST":
            return order_page.page(asset, context, visit)
        if is_cross_site(request, links.start):
            return order_page.notice(403, "Another site's page cannot do this.")
        form = dict(parse_qsl((await request.read_body()).decode(errors="replace"), keep_blank_values=True))
        back_to_the_order = Response([], status=303, headers=(("Location", signature), *_cookie_of(form)))
        if "back" in form:
            return back_to_the_order
        # Only these fields are taken, so that a link can give no instruction, and can name no other order.
        answer = {key: form[key] for key in ("for", "name", "note") if form.get(key)}
        answer["status"] = form.get("ask") or form.get("status", "")
        if answer["status"] not in order_page.answers_to(asset, context):
            return order_page.page(asset, context, visit, 409, "That answer does not fit the order as it stands now.")
        if "ask" in form and (question := order_page.question(asset, answer)):
            return question
        status, problem = await self._store(asset.name, {"id": order, **answer})
        if problem:
            return order_page.page(asset, context, visit, status, f"Nothing was changed: {problem}.")
        return back_to_the_order

    def _asset_of(self, order: str) -> Asset | None:
        has_it = (
            each for each in self._core.assets.values() if each.orders.last and each.orders.last.command["id"] == order
        )
        return next(has_it, None)


def _cookie_of(form: dict[str, str]) -> list[tuple[str, str]]:
    name = acks.read_signature(form).get("name")
    cookie = f"{_NAME_COOKIE}={quote(name or '', safe='')}; Max-Age={_YEAR}; Path=/; HttpOnly; SameSite=Lax"
    return [("Set-Cookie", cookie)] if name else []


def _remembered_name(request: Request) -> str:
    found = re.search(rf"(?:^|; *){_NAME_COOKIE}=([^;]*)", request.headers.get("cookie", ""))
    return unquote(found[1]) if found else ""
