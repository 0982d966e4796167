"""Reviews assets when they are due, a slice at a time."""

from collections.abc import Iterable
from itertools import islice

from agent.core.agenda import Agenda
from agent.core.asset.asset import Asset
from agent.core.context import LONG_AGO, NEVER, Context
from agent.core.fleet import Fleet
from agent.core.sources.news import Impact

# An order takes a millisecond or so to decide, store, log and send. Each slice also costs a commit.
_ASSETS_IN_A_SLICE = 25


_AT_A_TICK = 100
_QUEUES_A_SECOND = 50


class StateTopics:
    """Which retained state topics are out of date. They go out a few at a time, so a busy site does not echo itself."""

    def __init__(self) -> None:
        self._outdated: dict[str, None] = {}
        self._queue_moved: dict[str, None] = {}
        self._queues_due = LONG_AGO

    def changed(self, asset: str) -> None:
        self._outdated[asset] = None

    def queue_moved(self, asset: str) -> None:
        self._queue_moved[asset] = None

    @property
    def next_due(self) -> float:
        return LONG_AGO if self._outdated else self._queues_due if self._queue_moved else NEVER

    def take_due(self, now: float) -> Iterable[str]:
        """The assets to publish now, those that have waited longest first."""
        assets = dict.fromkeys(islice(self._outdated, _AT_A_TICK))
        if self._queue_moved and now >= self._queues_due:
            assets |= dict.fromkeys(islice(self._queue_moved, _QUEUES_A_SECOND))
            self._queues_due = now + 1
        for asset in assets:
            self._outdated.pop(asset, None)
            self._queue_moved.pop(asset, None)
        return assets


class Reviews:
    def __init__(self, fleet: Fleet, context: Context) -> None:
        self._fleet = fleet
        self._context = context
        self.agenda: Agenda[str] = Agenda()
        self.state_topics = StateTopics()
        self.left = _ASSETS_IN_A_SLICE
        """How many more assets the present slice has room for."""

    def start_slice(self) -> None:
        self.left = _ASSETS_IN_A_SLICE

    def forget_assets(self) -> None:
        """A reload has replaced them."""
        self.agenda = Agenda()
        self.state_topics = StateTopics()

    def review(self, asset: Asset) -> None:
        self.left -= 1
        impact = asset.review()
        if impact is Impact.MORE:
            self.state_topics.changed(asset.name)
        elif impact is Impact.VALUE:
            self.state_topics.queue_moved(asset.name)
        self.agenda.add(asset.name, asset.due)

    def review_soon(self, asset: Asset) -> None:
        if self.left > 0:
            self.review(asset)
        else:
            self.agenda.add(asset.name)

    def review_all(self) -> None:
        for name in self._fleet.assets:
            self.agenda.add(name)
        self.review_due(self._context.now)

    def review_due(self, until: float) -> None:
        while self.left > 0 and (name := self.agenda.pop(until)):
            asset = self._fleet.assets[name]
            asset.inspections.wake(self._context.now)
            self.review(asset)
