"""Builds a site's assets, from what was saved or from the assets of the site before a reload."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

from agent.core.asset.asset import Asset
from agent.core.context import Context
from agent.core.departures import Departures
from agent.core.effects import Log
from agent.core.journal import JournalEvent
from agent.core.orders.published import read_published
from agent.core.outbox import Outbox
from agent.core.records import AssetRecord, ReadingKey, ReadingRecord, Saved
from agent.site import Site
from agent.site.profile import Profile
from devices.commands import Command


class Fleet:
    def __init__(self, site: Site, saved: Saved, context: Context, outbox: Outbox) -> None:
        self._context = context
        self._outbox = outbox
        self.departures = Departures(context, outbox)
        self._unclaimed = saved.assets
        """While the assets are being built, the records that none has taken yet."""
        readings: defaultdict[str, dict[tuple[str, str], ReadingRecord]] = defaultdict(dict)
        for key, reading in saved.readings.items():
            readings[key.asset][key.variable, key.member] = reading
        self.assets: dict[str, Asset] = {}
        for name, profile in site.assets.items():
            former_name = self._former_name(name, profile)
            asset = self._add(name, profile, former_name, saved.lost)
            asset.restore(readings.get(former_name, {}))
            readings.pop(name, None)
            self._save_readings_if_renamed(asset, former_name)
            if not saved.lost:
                asset.regain_state()
        for name, unused in readings.items():
            self._outbox.changes.readings |= dict.fromkeys(ReadingKey(name, *key) for key in unused)
        self._see_off({}, left_at=0.0)  # Nobody knows when the site's file was changed.
        self._index_former_names()

    def reload(self, site: Site, state_lost: bool) -> None:
        earlier = self.assets
        self.assets = {}
        self._unclaimed = self.departures.take_back_all()
        self._unclaimed |= {name: record for name, asset in earlier.items() if (record := asset.hand_over())}
        for name in earlier.keys() - site.assets.keys():
            self._outbox.changes.readings |= dict.fromkeys(_reading_keys(earlier[name]))
        for name, profile in site.assets.items():
            former_name = self._former_name(name, profile)
            asset = self._add(name, profile, former_name, state_lost)
            if predecessor := earlier.get(former_name) or earlier.get(profile.settings.was or ""):
                asset.carry_on(predecessor)
                self._save_readings_if_renamed(asset, predecessor.name)
            else:
                asset.restore({})
            if not state_lost:
                asset.regain_state()
        self._see_off(earlier, left_at=self._context.now)
        self._index_former_names()

    def _see_off(self, earlier: Mapping[str, Asset], left_at: float) -> None:
        for name, record in self._unclaimed.items():
            self.departures.add(name, record, earlier[name].profile.settings if name in earlier else None, left_at)
        self._unclaimed = {}

    def lose_state(self, states: Mapping[str, bytes]) -> None:
        """The database is out of date. `states` has what the broker still shows of each asset."""
        told = {name: published for name, payload in states.items() if (published := read_published(payload))}
        for name, asset in self.assets.items():
            was_told = told.pop(asset.profile.settings.was or "", None)
            published = told.pop(name, was_told)
            if published and published.command:
                published = published._replace(command=_renamed(published.command, name))
            asset.lose_state(published)
        for name, published in told.items():
            self.departures.add_lost(name, published)

    def named(self, name: str) -> Asset | None:
        """The asset that has this name, or had it before it was renamed."""
        return self.assets.get(name) or self._renamed.get(name)

    def _former_name(self, name: str, profile: Profile) -> str:
        """The name that the asset's record is under."""
        was = profile.settings.was
        if was is None or was not in self._unclaimed:
            return name
        if name in self._unclaimed:
            text = f"{name} already has a record of its own, so `was` takes nothing over from {was}"
            self._outbox.send_at_once(Log((name, "was"), text))
            return name
        return was

    def _add(self, name: str, profile: Profile, former_name: str, state_lost: bool) -> Asset:
        record = self._unclaimed.pop(former_name, None)
        self.departures.forget_deliveries_of(former_name)
        if record and former_name != name:
            record = _under_new_name(record, name)
            self._outbox.changes.assets |= {former_name: None, name: record}
            self._outbox.journal(name, JournalEvent.RENAMED, was=former_name)
        asset = self.assets[name] = Asset(name, profile, self._context, self._outbox, record)
        if state_lost and record is None:
            asset.lose_state(None)
        return asset

    def _save_readings_if_renamed(self, asset: Asset, former_name: str) -> None:
        if former_name != asset.name:
            for key in _reading_keys(asset):
                self._outbox.changes.readings[key] = asset.sensors.sources[key.variable].record_of(key.member)

    def _index_former_names(self) -> None:
        self._renamed = {
            asset.profile.settings.was: asset for asset in self.assets.values() if asset.profile.settings.was
        }


def _reading_keys(asset: Asset) -> list[ReadingKey]:
    sources = asset.sensors.sources.items()
    return [ReadingKey(asset.name, variable, member) for variable, source in sources for member in source.devices]


def _renamed(command: Command, name: str) -> Command:
    return {**command, "asset": name, "text": name + command["text"].removeprefix(command["asset"])}


def _under_new_name(record: AssetRecord, name: str) -> AssetRecord:
    """The record with its commands under the new name, which fills `{name}` in a relay's topic. Their ids stay."""
    order = record.orders.last
    pending = tuple(replace(each, command=_renamed(each.command, name)) for each in record.deliveries.pending)
    return replace(
        record,
        orders=replace(record.orders, last=order and replace(order, command=_renamed(order.command, name))),
        deliveries=replace(record.deliveries, pending=pending),
    )
