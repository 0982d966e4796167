"""Records as the database holds them: JSON, with a version. Those of earlier releases are upgraded as they are read."""

import json
from typing import Any

from pydantic import TypeAdapter

from agent.core.orders.transitions import OPEN
from agent.core.records import (
    AgeRange,
    AgeRecord,
    AssetRecord,
    Channel,
    Clock,
    CounterRecord,
    DeliveriesRecord,
    Delivery,
    EvidenceRecord,
    InspectionsRecord,
    LifeRecord,
    Mark,
    MeterRecord,
    Order,
    OrdersRecord,
    Phase,
    ReadingRecord,
    Renewal,
    StopwatchRecord,
    ValueRecord,
)
from policytables.policy import Decision

_NOT_YET = 1e18
"""It stands for a time that an earlier release did not save. Whoever reads it takes the present in its place."""
_ASSET = TypeAdapter(AssetRecord)
_READING: TypeAdapter[ReadingRecord] = TypeAdapter(ReadingRecord)


def encode_record(record: AssetRecord | ReadingRecord) -> str:
    encoded = _ASSET.dump_json(record) if isinstance(record, AssetRecord) else _READING.dump_json(record)
    return encoded.decode()


def decode_asset(text: str) -> AssetRecord:
    """Raises ValueError if the text is no such record."""
    try:
        document = json.loads(text)
        if "version" not in document:
            document = _asset_from_version_1(document)
        return _ASSET.validate_python(_asset_from_version_2(document) if document["version"] == 2 else document)
    except (KeyError, TypeError, AttributeError) as error:
        raise ValueError(f"a record is incomplete: {error!r}") from None


def decode_reading(text: str) -> ReadingRecord:
    """Raises ValueError if the text is no such record."""
    try:
        document = json.loads(text)
        return _upgrade_reading(*document) if isinstance(document, list) else _READING.validate_python(document)
    except TypeError as error:
        raise ValueError(f"a reading is incomplete: {error!r}") from None


# Version 1 had no version field. Its readings were positional lists.


def _upgrade_reading(fingerprint: int, fields: list[Any]) -> ReadingRecord:
    return CounterRecord(fingerprint, *fields) if len(fields) == 4 else ValueRecord(fingerprint, *fields)


def _asset_from_version_1(old: dict[str, Any]) -> dict[str, Any]:
    order = old["order"] and _upgrade_order(old["order"])
    unconfirmed = order is not None and order.phase is Phase.UNCONFIRMED
    orders = OrdersRecord(
        last=order,
        setbacks=old["setbacks"],
        backing_off=order is not None and order.phase in (Phase.FAILED, Phase.REJECTED) and old["setbacks"] > 0,
        unconfirmed=unconfirmed or "unconfirmed" in old["alerts"],
        needs_reading_after=order.closed if unconfirmed else None,
    )
    deliveries = DeliveriesRecord(tuple(map(_upgrade_delivery, old["deliveries"])), "undelivered" in old["alerts"])
    record = AssetRecord(
        orders=orders,
        deliveries=deliveries,
        inspections=InspectionsRecord(old["next_inspection"] or None),
        alerts=tuple(old["alerts"]),
    )
    return {**_ASSET.dump_python(record, mode="json"), "version": 2, "count": _upgrade_count(old)}


def _upgrade_order(old: dict[str, Any]) -> Order:
    return Order(
        command=old["command"],
        decision=Decision.from_dict(old["decision"]),
        opened=old["opened"],
        advised=old["advised"],
        phase=Phase(old["phase"]),
        evidence=EvidenceRecord(old["shown"], tuple(old["awaited"]), old["under_way"]),
        closed=old["closed"],
        did=old["did"],
    )


def _upgrade_delivery(old: dict[str, Any]) -> Delivery:
    return Delivery(
        command=old["command"],
        channel=Channel(old["route"]),
        section=old["via"],
        sent=old["tries"] > 0,
        answered=old["answered"],
        due=None if old["due"] == float("inf") else old["due"],
        tries=old["tries"],
        arrived=old["arrived"],
    )


def _upgrade_count(old: dict[str, Any]) -> dict[str, Any] | None:
    if not old["counts"]:
        return None
    ((variable, (failures, was_down)),) = old["counts"].items()
    order = old["order"]
    at_order = order["command"]["state"].get(variable, failures) if order else 0
    count = {"failures": failures, "was_down": bool(was_down)}
    if order and order["reset"]:
        return {**count, "since_order": failures, "cleared": at_order}
    return {**count, "since_order": max(failures - at_order, 0), "cleared": None}


# Version 2 kept the count, the age and the index side by side, each with its own account of the unit's life.


def _asset_from_version_2(old: dict[str, Any]) -> dict[str, Any]:
    order = old["orders"]["last"]
    parts = {name: old[name] for name in ("count", "age", "index") if old.get(name)}
    lives = {name: _life_of(part, order) for name, part in parts.items()}
    tracked = {
        "timeline": old.get("timeline"),
        "count": old.get("count") and {**old["count"], "cleared": old["count"]["cleared"] or 0},
        "age": old.get("age") and _age_of(old["age"], old["machine"]),
        "index": old.get("index") and _index_of(old["index"]),
        # It did not say which of them was at work, or since when, so each waits for its table.
        "shelved": {name: (life, _NOT_YET) for name, life in lives.items()},
    }
    unconfirmed = old["orders"]["unconfirmed"] or "unconfirmed" in old["alerts"]
    orders = {**old["orders"], "unconfirmed": unconfirmed, "failure_may_be_on_order": "state_lost" in old["alerts"]}
    return {**old, "version": 3, "orders": orders, "tracked": tracked}


def _life_of(part: dict[str, Any], order: dict[str, Any] | None) -> LifeRecord:
    if order is None:
        renewal = Renewal.UNRELATED
    elif part.get("renewed_for") == order["command"]["id"]:
        is_unproven = part["confirmation"] or order["phase"] == Phase.SEEMS_DONE
        renewal = Renewal.REPORTED if is_unproven else Renewal.SHOWN
    elif part.get("cleared") is not None:  # It was 0 once a person had given the value, or the unit was renewed again.
        renewal = Renewal.REPORTED if part["cleared"] else Renewal.UNRELATED
    else:
        renewal = Renewal.AWAITED if order["phase"] in OPEN else Renewal.NOT_MADE
    return LifeRecord(renewal, part["was_down"], part.get("outage_settled", False))


def _index_of(old: dict[str, Any]) -> dict[str, Any]:
    confirmation = old["confirmation"]
    is_awaited = confirmation and not confirmation["given_up"]
    return {**old, "is_new": old["renewed_for"] is not None, "confirmation": confirmation if is_awaited else None}


def _age_of(old: dict[str, Any], machine: dict[str, Any]) -> AgeRecord | None:
    """It had the age at one reading of its clock, which was the agent's own, the machine's or the meter's."""
    clock, step, meter, since = Clock(old["clock"]), old["step"], old["meter"], old["since"]
    if since is None:
        return None
    age = AgeRange(old["age"], old["unsure_by"])
    if clock is Clock.CALENDAR:
        stopwatch = StopwatchRecord(since * step, running=True)
    elif clock is Clock.RUNNING:
        running_since = machine["running_since"]
        ran = machine["running_seconds"] - since * step
        stopwatch = StopwatchRecord(running_since or _NOT_YET, running_since is not None, ran)
    else:
        stopwatch = StopwatchRecord(_NOT_YET)
        age = AgeRange(max(age.low + meter["total"] - since, 0.0), age.unsure)
    mark = None if meter["last"] is None else Mark(meter["last"], age, at=None)
    owed = (old["cleared"] or 0.0) if meter["expects_restart"] else None
    before = AgeRange(old["cleared"]) if old["cleared"] else None
    counted = MeterRecord(meter["fingerprint"], mark, owed=owed)
    return AgeRecord(clock, step, age, stopwatch, is_seen=True, is_given=old["is_given"], before=before, meter=counted)
