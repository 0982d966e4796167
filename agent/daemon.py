"""Puts the core and its edges together, and runs them until told to stop."""

import asyncio
import contextlib
import gc
import signal
import time
import uuid
from dataclasses import replace
from typing import Any

from agent import control, systemd
from agent.clock import Clock
from agent.core import events
from agent.core.context import LONG_AGO
from agent.core.core import Core
from agent.core.status.trends import Trends
from agent.dispatcher import Dispatcher
from agent.logs import log
from agent.mqtt.no_broker import NoBroker
from agent.mqtt.session import Session
from agent.outbound.links import Links, signing_key
from agent.site import Site, load_site
from agent.site.secrets import Secrets, read_secrets
from agent.storage import trend_file
from agent.storage.store import Store
from agent.vitals import Vitals
from agent.web import http
from agent.web.api import Api
from agent.web.crew import CrewDesk
from agent.web.metrics import Metrics
from agent.web.routes import Web
from policytables.errors import InputError

_TICK = 0.1
_IDLE_TICK = 2.0
_CATCHING_UP_SECONDS = 10.0
_BETWEEN_SLICES = 0.002  # Long enough for the loop to take several turns, as answering a request needs.


class Daemon:
    def __init__(self, site: Site, secrets: Secrets, store: Store) -> None:
        self._store = store
        self._clock = Clock(store.clock)
        saved = store.take_saved()
        if not self._clock.unbroken:
            saved.last_heard = LONG_AGO
        self._vitals = Vitals(store_lost=saved.lost)
        metrics = Metrics()
        self.core = core = Core(site, saved, lambda: str(uuid.uuid4()), *self._clock.read())
        self._dispatcher = Dispatcher(core, store, self._clock, self._vitals, secrets)
        self._session: Session | NoBroker = NoBroker(self._dispatcher, self._vitals)
        if site.settings.mqtt:
            self._session = Session(core, self._dispatcher, self._clock, self._vitals, metrics, saved.session)
        self._trends = Trends(trend_file.load(store.folder))
        self._trends.keep_only(core.assets, core.context.now)
        api = Api(core, self._vitals, store, self._trends)
        self._web = Web(
            core,
            self._clock,
            self._vitals,
            self._dispatcher,
            metrics,
            api,
            CrewDesk(core, self._submit, self._vitals, store),
        )
        self._reloading = asyncio.Lock()
        self._status = ""
        self.started, self.stop = asyncio.Event(), asyncio.Event()

    async def run(self) -> None:
        loop, stop, reload = asyncio.get_running_loop(), self.stop, asyncio.Event()
        for number, event in ((signal.SIGTERM, stop), (signal.SIGINT, stop), (signal.SIGHUP, reload)):
            loop.add_signal_handler(number, event.set)
        settings = self.core.site.settings
        server = await http.serve(*settings.http_address, self._web.answer)
        log.info("site %s: status page and metrics at http://%s/", settings.name, settings.listen)
        operators = await self._serve_operators()
        if self._vitals.store_lost:
            log.error("%s; see docs/operations.md", self._store.damage or self._vitals.problems()[-1])
        self._dispatcher.tell(events.Started())
        gc.freeze()  # a large site is most of the heap, and scanning it would stall decisions
        async with asyncio.TaskGroup() as group:
            jobs = (self._session.run(), self._tick(), self._reload_on(reload), self._save_trends())
            tasks = [group.create_task(job) for job in jobs]
            systemd.notify("READY=1")  # even with no broker yet: waiting for it is part of the job
            self.started.set()
            await stop.wait()
            systemd.notify("STOPPING=1")
            for task in tasks:
                task.cancel()
        server.close()
        if operators:
            operators.close()
            with contextlib.suppress(OSError):
                (self._store.folder / control.FILE).unlink()
        await self._dispatcher.finish()
        self._dispatcher.tell(events.Stopping())
        self._dispatcher.flush()
        trend_file.save(self._store.folder, self._trends.of_asset)

    async def _save_trends(self) -> None:
        while True:
            await asyncio.sleep(trend_file.seconds_between_saves(len(self.core.assets)))
            await asyncio.to_thread(trend_file.save, self._store.folder, dict(self._trends.of_asset))

    async def _serve_operators(self) -> asyncio.Server | None:
        try:
            return await control.serve(self._store.folder, self._take_request)
        except OSError as error:
            log.error("the operator's commands will need the broker: cannot make %s: %s", control.FILE, error)
            return None

    async def _take_request(self, request: dict[str, Any]) -> control.Answer:
        match request:
            case {"reload": True}:
                refusal = await self._reload()
                return control.Answer(refusal, [] if refusal else self.core.fleet.departures.remarks)
            case {"asset": str(asset), "document": dict(document)}:
                return control.Answer(await self._submit(asset, document))
        return control.Answer("the agent does not know that request; restart it if wearwatch has been upgraded")

    async def _submit(self, asset: str, document: dict[str, Any]) -> str | None:
        await self._let_catch_up()
        return await self._dispatcher.request(asset, document)

    async def _let_catch_up(self) -> None:
        """What waits at the broker took place before an operator's request, so it should be taken first."""
        deadline = time.monotonic() + _CATCHING_UP_SECONDS
        while self._vitals.connected and not self._vitals.caught_up and time.monotonic() < deadline:  # noqa: ASYNC110
            await asyncio.sleep(0.05)

    def _tell_status(self) -> None:
        """Keep the line in `systemctl status` up to date."""
        broker = self.core.site.settings.mqtt
        well = f"{f'connected to {broker.url}' if broker else 'no broker'}, assets: {len(self.core.assets)}"
        status = " ".join("; ".join(self._vitals.problems()).split()) or well
        if status != self._status:
            self._status = status
            systemd.notify(f"STATUS={status}")

    async def _tick(self) -> None:
        """The watchdog is fed from here, so that a stuck event loop starves it."""
        watchdog, fed = systemd.watchdog_interval(), 0.0
        while True:
            self._dispatcher.tick()
            self._trends.sample(self.core.assets, self.core.context.now, self.core.context.live)
            self._tell_status()
            if watchdog and time.monotonic() - fed >= watchdog:
                systemd.notify("WATCHDOG=1")
                fed = time.monotonic()
            await self._rest(min(_IDLE_TICK, watchdog or _IDLE_TICK))

    async def _rest(self, longest: float) -> None:
        """For a tick, and then for as long as there is nothing to do: waking is most of an idle agent's cost."""
        if self.core.busy:
            await asyncio.sleep(_BETWEEN_SLICES)
            return
        activity = self._dispatcher.activity
        activity.clear()
        await asyncio.sleep(_TICK)
        idle_for = min(longest, self.core.next_due - self._clock.read()[0])
        if idle_for > 0:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(idle_for):
                    await activity.wait()

    async def _reload_on(self, asked: asyncio.Event) -> None:
        while await asked.wait():
            asked.clear()
            systemd.notify("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")
            await self._reload()
            systemd.notify("READY=1")

    async def _reload(self) -> str | None:
        """Returns why it failed, if it did."""
        async with self._reloading:
            try:
                self._apply(*await asyncio.to_thread(self._load))
                self._vitals.reload_problem = ""
                log.info("reloaded %s", self.core.site.path)
            except InputError as error:
                self._vitals.reload_problem = str(error)
                log.error("the reload failed, so the old site stays in force: %s", error)
            self._tell_status()
            return self._vitals.reload_problem or None

    def _load(self) -> tuple[Site, Secrets]:
        old = self.core.site
        site = load_site(old.path)
        for key in ("name", "state_dir", "listen"):
            if getattr(site.settings, key) != getattr(old.settings, key):
                raise InputError(f"{old.path}: {key} has changed, which needs a restart")
        if (site.settings.mqtt is None) != (old.settings.mqtt is None):
            raise InputError(f"{old.path}: to add or remove the broker needs a restart")
        return site, read_secrets(site)

    def _apply(self, site: Site, secrets: Secrets) -> None:
        old = self.core.site
        self._dispatcher.links = Links(site, signing_key(site, secrets))
        # An asset that has left the site still needs its webhook, for the cancel of its order.
        kept = self._dispatcher.secrets
        addresses, headers = kept.addresses | secrets.addresses, kept.headers | secrets.headers
        self._dispatcher.secrets = replace(secrets, addresses=addresses, headers=headers)
        self._vitals.notify_problems.clear()
        self._vitals.store_lost = self._store.lost
        self._dispatcher.tell(events.Reloaded(site, self._vitals.store_lost))
        self._dispatcher.flush()
        self._trends.keep_only(self.core.assets, self.core.context.now)
        self._session.reloaded(reconnect=site.settings.mqtt != old.settings.mqtt)


def run(site: Site) -> None:
    secrets = read_secrets(site)
    with contextlib.closing(Store(site.state_dir)) as store:
        asyncio.run(Daemon(site, secrets, store).run())
