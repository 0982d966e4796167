"""Sends a crew's ack, once it has worked out which order the ack is about and whether that order can take it."""

from typing import Any

from agent.core.orders.transitions import OPEN, OUTCOMES, TRANSITIONS, Event
from agent.core.records import AssetRecord, Phase, Renewal
from agent.site import Profile
from policytables.errors import InputError, quote
from wearwatch.agent_client.requests import AssetClient, check_request


def send_ack(client: AssetClient, status: str, did: str | None, deferral: dict[str, Any]) -> str:
    """Send an ack about the asset's last order, or about work that nobody ordered. Returns what to tell the user."""
    profile = client.site.assets.get(client.asset)
    ack: dict[str, Any] = {"status": status, **deferral}
    if did:
        did = did.strip().lower()
        _check_work(did, status, profile)
        ack["did"] = did
    record = client.record()
    if did and not _is_about_last_order(record, did):
        client.send(ack)
        return f"{did} is done, with no order"

    order = record.orders.last
    no_such_order = f"{client.asset} has no open command that can be {status}"
    hint = "; to report work that nobody ordered, add --did ACTION" if status == "done" else ""
    if order is None:
        raise InputError(no_such_order + hint)
    work = did or order.did or order.decision.action
    command_id = order.command["id"]
    if did or _can_answer(record, status, profile):
        ack = {"id": command_id, **ack}
        check_request(ack)
        client.send(ack)
        return f"{work} is {status}, id {command_id}"
    phase = order.phase if order.phase in (*OPEN, Phase.DONE) else OUTCOMES[order.phase]
    if phase == status:
        return f"{work} is already {status}, id {command_id}"
    raise InputError(f"{no_such_order}; its last one, {order.decision.action}, is {phase}{hint}")


def _check_work(did: str, status: str, profile: Profile | None) -> None:
    if status != "done" or (profile and did not in profile.work):
        expected = " or ".join(profile.work) if profile else "an action"
        raise InputError(f"--did: found {quote(did)}; expected {expected}, with the status done")


def _is_about_last_order(record: AssetRecord, did: str) -> bool:
    """Whether `done --did` answers or corrects the last order. Otherwise it reports work that nobody ordered."""
    order = record.orders.last
    if order is None or OUTCOMES.get(order.phase) == "no_fault":
        return False
    if Event.DONE in TRANSITIONS[order.phase] and order.phase is not Phase.SEEMS_DONE:
        return True
    # With no failure since the order, to name other work than was done is to correct it.
    count = record.tracked.count
    has_not_failed_since = count is not None and not count.since_order
    return has_not_failed_since and did != (order.did or order.decision.action)


def _can_answer(record: AssetRecord, status: str, profile: Profile | None) -> bool:
    """Whether the last order, in its present phase, takes an ack with this status."""
    order = record.orders.last
    if order is None:
        return False
    if status == "deferred" and order.phase not in OPEN and not (profile and profile.relapse_within):
        return False  # The order cannot open again, so there is nothing to defer.
    # Completed advice may still need the crew's word to reset a count.
    renewal = record.tracked.life.renewal
    if status == "done" and order.phase is Phase.COMPLETED and order.decision.resets and not order.did:
        return renewal is Renewal.NOT_MADE
    if status == "failed" and order.phase is Phase.COMPLETED:
        return renewal.may_be_taken_back
    return Event(status) in TRANSITIONS[order.phase]
