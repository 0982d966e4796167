"""Records as the database holds them: JSON, with a version. Those of earlier releases are upgraded as they are read."""

import json
from typing import Any

from pydantic import TypeAdapter

from agent.core.records import (
    AssetRecord,
    Channel,
    CounterRecord,
    CountRecord,
    DeliveriesRecord,
    Delivery,
    EvidenceRecord,
    InspectionsRecord,
    Order,
    OrdersRecord,
    Phase,
    ReadingRecord,
    ValueRecord,
)
from policytables.policy import Decision

_ASSET = TypeAdapter(AssetRecord)
_READING: TypeAdapter[ReadingRecord] = TypeAdapter(ReadingRecord)


def encode_record(record: AssetRecord | ReadingRecord) -> str:
    encoded = _ASSET.dump_json(record) if isinstance(record, AssetRecord) else _READING.dump_json(record)
    return encoded.decode()


def decode_asset(text: str) -> AssetRecord:
    """Raises ValueError if the text is no such record."""
    try:
        document = json.loads(text)
        return _ASSET.validate_python(document) if "version" in document else _upgrade_asset(document)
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


def _upgrade_asset(old: dict[str, Any]) -> AssetRecord:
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
    return AssetRecord(
        orders=orders,
        deliveries=deliveries,
        count=_upgrade_count(old),
        inspections=InspectionsRecord(old["next_inspection"] or None),
        alerts=tuple(old["alerts"]),
    )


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


def _upgrade_count(old: dict[str, Any]) -> CountRecord | None:
    if not old["counts"]:
        return None
    ((variable, (failures, was_down)),) = old["counts"].items()
    order = old["order"]
    at_order = order["command"]["state"].get(variable, failures) if order else 0
    if order and order["reset"]:
        return CountRecord(failures, bool(was_down), since_order=failures, cleared=at_order)
    return CountRecord(failures, bool(was_down), since_order=max(failures - at_order, 0))
