"""Whether the sensors have shown a piece of work to be done. `work_order.py` says what follows from that."""

from dataclasses import replace

from agent.core.records import EvidenceRecord
from agent.core.sources.news import Change
from agent.core.sources.source import Source
from devices.payload import Rejected
from policytables.policy import Condition


def begin(source: Source) -> EvidenceRecord:
    """The evidence as an order opens."""
    return EvidenceRecord(
        awaited=source.members_not_counted(),
        fingerprint=source.decoder.fingerprint,
        reading=_raw_reading(source),
    )


def weigh(evidence: EvidenceRecord, effect: Condition, source: Source, change: Change | None) -> EvidenceRecord:
    """The evidence after a change in the source, or with no change, as the source now stands."""
    if evidence.fingerprint != source.decoder.fingerprint:
        evidence = _under_changed_sensor(evidence, effect, source)
    if change and change.member:
        evidence = _follow_member(evidence, source, change)
    span = (change.value, change.value) if change and not change.member else source.span
    if span is None or evidence.seen:
        return evidence
    if effect.holds(span):
        return replace(evidence, seen=evidence.fault_visible)
    shows_fault = span[1] < effect.low or (effect.high is not None and span[0] > effect.high)
    if shows_fault and (change or not evidence.fault_visible):
        return replace(evidence, fault_visible=True, reading=_raw_reading(source))
    return evidence


def _follow_member(evidence: EvidenceRecord, source: Source, change: Change) -> EvidenceRecord:
    """It is enough that the failed members come back. The count may never be full: one is mute, or fails meanwhile."""
    awaited = evidence.awaited
    if change.value and change.member in awaited:
        awaited = tuple(member for member in awaited if member != change.member)
        return replace(evidence, awaited=awaited, under_way=True, seen=all(map(source.has_left, awaited)))
    if not change.value and awaited and not evidence.under_way and change.member not in awaited:
        return replace(evidence, awaited=(*awaited, change.member))
    return evidence


def _under_changed_sensor(evidence: EvidenceRecord, effect: Condition, source: Source) -> EvidenceRecord:
    """New bands or a new map may read the same worn unit as new. Then the sensor must first show the fault again."""
    fingerprint = source.decoder.fingerprint
    if evidence.fingerprint is None:  # The first release saved none.
        return replace(evidence, fingerprint=fingerprint)
    try:
        level, _ = source.decoder.read(evidence.reading)
        visible = not source.sensor.count and not effect.holds((level, level))
    except Rejected:
        visible = False
    return EvidenceRecord(fingerprint=fingerprint, reading=evidence.reading, fault_visible=visible)


def _raw_reading(source: Source) -> float | str | None:
    device = source.devices.get("")
    if device is None or device.raw is None or device.latest != device.value:
        return None
    return float(device.raw) if type(device.raw) is int or type(device.raw) is float else str(device.raw)
