"""Keeps what a table needs and no sensor gives: a count of failures, an age, or a health index.

`tracker_for` is the one place that asks which of them an asset has.
"""

from dataclasses import replace

from agent.core.context import Context
from agent.core.records import LifeRecord, TrackedRecord
from agent.core.sources.sensors import Sensors
from agent.core.trackers.age import Age
from agent.core.trackers.count import FailureCount
from agent.core.trackers.health_index import HealthIndex
from agent.core.trackers.tracker import Tracker, UnitTracker
from agent.site.profile import Profile

_TIME_TO_MEND_A_SITE = 600.0  # An asset that is back so soon had only been left out by mistake.


def tracker_for(profile: Profile, sensors: Sensors, context: Context, saved: TrackedRecord) -> Tracker:
    """The asset's tracker. What it had under another kind of table is kept, since that table may come back."""
    kind = _kind_of(profile)
    if saved.kept_by != (kind.name if kind else None):
        saved = shelve(saved, context.now)
    if kind is None:
        return Tracker(profile, sensors, context, saved)
    shelved = dict(saved.shelved)
    life, shelved_at = shelved.pop(kind.name, (saved.life, context.now))
    tracker = kind(profile, sensors, context, replace(saved, kept_by=kind.name, life=life, shelved=shelved))
    if context.now > shelved_at + _TIME_TO_MEND_A_SITE:
        tracker.lose_track()
    return tracker


def shelve(record: TrackedRecord, now: float) -> TrackedRecord:
    """The record of a unit that nobody follows from now on."""
    if record.kept_by is None:
        return record
    shelved = {**record.shelved, record.kept_by: (record.life, now)}
    return replace(record, kept_by=None, life=LifeRecord(), shelved=shelved)


def _kind_of(profile: Profile) -> type[UnitTracker] | None:
    if profile.table.conduct.index:
        return HealthIndex
    if profile.table.conduct.life:
        return Age
    return FailureCount if profile.counted else None
