"""The ack, set, pause and resume commands. Each sends a request to the agent, and waits for the answer.

A request goes over the agent's local socket, or on the asset's ack topic if a crew's login is given.
"""

import asyncio
import time
import uuid
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from agent import control
from agent.core.records import AssetRecord, Phase
from agent.core.work_order import OPEN, OUTCOMES, TRANSITIONS, Event
from agent.mqtt import Inbox, LinkError, connect
from agent.secrets import read_secrets
from agent.site import Shape, Site
from agent.store import read_record
from devices.acks import read_ack
from devices.commands import encode
from devices.payload import Rejected
from devices.topics import Message, check_name
from policytables.errors import Failure, InputError, quote
from policytables.units import parse_duration
from wearwatch.agent_client.status import ask_agent, load_running_site, not_running

_SEND_SECONDS = 3.0
_ANSWER_SECONDS = 3.0
_LOCAL_SECONDS = 30.0


class _Line:
    """The way to one asset of the running agent."""

    def __init__(self, site: Path, asset: str, username: str | None, password_file: Path | None) -> None:
        loaded, whole = load_running_site(site)
        self.site = logged_in(loaded, username, password_file)
        self._as_crew = bool(username or password_file)
        self.asset = check_name(asset)
        # The agent may still be running an earlier site file, which had this asset.
        if whole and asset not in loaded.assets and not self._is_in_running_agent():
            loaded.asset(asset)

    def _is_in_running_agent(self) -> bool:
        report = ask_agent(self.site, "?" + urlencode({"search": self.asset}))
        return report is not None and any(each["name"] == self.asset for each in report["assets"])

    def record(self) -> AssetRecord:
        return read_record(self.site.state_dir, self.asset) or AssetRecord()

    def instruct(self, document: dict[str, Any]) -> None:
        """Send an instruction only to a running agent. Left with the broker, it would take effect when nobody knew."""
        _check(document)
        if self._send_locally(document):
            return
        if ask_agent(self.site, "?limit=0") is None:
            raise Failure(f"{not_running(self.site)}; nothing was changed")
        self._send_by_broker(document)

    def send(self, document: dict[str, Any]) -> None:
        """Return once the agent has stored the request's effect. If it is not running, the broker keeps the request."""
        if not self._send_locally(document):
            self._send_by_broker(document)

    def _send_locally(self, document: dict[str, Any]) -> bool:
        """Returns whether there was an agent to take it."""
        if self._as_crew:
            return False
        try:
            refusal = control.ask(self.site.state_dir, {"asset": self.asset, "document": document}, _LOCAL_SECONDS)
        except control.NotRunning:
            return False
        if refusal:
            raise InputError(f"{self.asset}: {refusal}")
        return True

    def _send_by_broker(self, document: dict[str, Any]) -> None:
        self.record()  # If the database cannot be read, fail before anything is sent.
        request = uuid.uuid4().hex
        message = Message(self.site.topics.ack(self.asset), encode({**document, "request": request}), qos=1)
        asyncio.run(self._publish(message))
        # A broker that forbids a message may still say that it took it, so only the agent's record is proof.
        deadline = time.monotonic() + _ANSWER_SECONDS
        while not (answers := [each for each in self.record().answers if each.request == request]):
            if time.monotonic() > deadline:
                raise Failure(
                    "it was sent, but the agent has not recorded it: either the agent is not running, and will get "
                    "it on starting, or the broker lets only a crew send acks (use --username and --password-file)"
                )
            time.sleep(0.05)
        if answers[0].refusal:
            raise InputError(f"{self.asset}: {answers[0].refusal}")

    async def _publish(self, message: Message) -> None:
        try:
            async with connect(self.site.settings.mqtt, read_secrets(self.site, webhooks=False), Inbox()) as link:
                await link.deliver(message, _SEND_SECONDS)
        except (LinkError, InputError) as error:
            if self._as_crew:
                raise
            raise Failure(f"the agent is not running, and this cannot be left with the broker: {error}") from None


def logged_in(site: Site, username: str | None, password_file: Path | None) -> Site:
    if not (username or password_file):
        return site
    login = {"username": username, "password_file": password_file and str(password_file.absolute())}
    broker = site.settings.mqtt.parse(site.settings.mqtt.model_dump() | login)
    return replace(site, settings=site.settings.model_copy(update={"mqtt": broker}))


def _check(document: dict[str, Any]) -> None:
    """Refuse here what the agent would refuse whatever its state."""
    try:
        read_ack(document, time.time())
    except Rejected as rejection:
        text = str(rejection)
        raise InputError(f"--{text}" if text.startswith(("for:", "until:")) else text) from None


def _deferral(status: str, length: str | None, until: str | None) -> dict[str, Any]:
    if status != "deferred":
        if length or until:
            raise InputError("--for and --until go with the status deferred")
        return {}
    if bool(length) == bool(until):
        raise InputError("deferred needs either --for, such as --for 3d, or --until, such as --until 2027-03-01T06:00")
    return {"for": _length(length)} if length else {"until": until}


def _length(text: str) -> float:
    """Seconds. As in a site file, a plain number is seconds."""
    try:
        return float(text) if text.replace(".", "", 1).isdecimal() else parse_duration(text)
    except InputError as error:
        raise InputError(f"--for: {error}") from None


def _is_about_last_order(record: AssetRecord, did: str) -> bool:
    """Whether `done --did` answers or corrects the last order. Otherwise it reports work that nobody ordered."""
    order, count = record.orders.last, record.count
    if order is None or OUTCOMES.get(order.phase) == "no_fault":
        return False
    if Event.DONE in TRANSITIONS[order.phase] and order.phase is not Phase.SEEMS_DONE:
        return True
    return count is not None and not count.since_order and did != (order.did or order.decision.action)


def _can_answer(record: AssetRecord, status: str, shape: Shape | None) -> bool:
    order = record.orders.last
    if order is None:
        return False
    if status == "deferred" and order.phase not in OPEN and not (shape and shape.relapse_within):
        return False  # The order cannot open again, so there is nothing to defer.
    # Completed advice may still need the crew's word to reset a count.
    unreset = order.decision.resets and not order.did and record.count and record.count.cleared is None
    if status == "done" and order.phase is Phase.COMPLETED and unreset:
        return True
    if status == "failed" and order.phase is Phase.COMPLETED and record.age and record.age.cleared:
        return True  # A crew may take back its `done`, since nothing else showed the work.
    return Event(status) in TRANSITIONS[order.phase]


def ack(
    site: Path, asset: str, status: str, did: str | None, length: str | None, until: str | None, **login: Any
) -> None:
    line = _Line(site, asset, **login)
    shape = line.site.assets.get(asset)
    document: dict[str, Any] = {"status": status, **_deferral(status, length, until)}
    if did:
        did = did.strip().lower()
        document["did"] = did
        if status != "done" or (shape and did not in shape.work):
            work = " or ".join(shape.work) if shape else "an action"
            raise InputError(f"--did: found {quote(did)}; expected {work}, with the status done")
    record = line.record()
    order = record.orders.last
    if did and not _is_about_last_order(record, did):
        line.send(document)
        print(f"{asset}: {did} is done, with no order")
        return
    if order is None:
        raise InputError(f"{asset} has no open command that can be {status}{_hint(status)}")
    work, command_id = did or order.did or order.decision.action, order.command["id"]
    phase = order.phase if order.phase in (*OPEN, Phase.DONE) else OUTCOMES[order.phase]
    if did or _can_answer(record, status, shape):
        _check({**document, "id": command_id})
        line.send({"id": command_id, **document})
        print(f"{asset}: {work} is {status}, id {command_id}")
    elif phase == status:
        print(f"{asset}: {work} is already {status}, id {command_id}")
    else:
        last = f"its last one, {order.decision.action}, is {phase}"
        raise InputError(f"{asset} has no open command that can be {status}; {last}{_hint(status)}")


def _hint(status: str) -> str:
    return "; to report work that nobody ordered, add --did ACTION" if status == "done" else ""


def set_count(site: Path, asset: str, assignment: str, **login: Any) -> None:
    variable, _, value = (part.strip() for part in assignment.partition("="))
    if variable.lower() == "age":
        _Line(site, asset, **login).instruct({"do": "set", "age": value})
        print(f"{asset}: age is {value}")
        return
    if not (variable and value.isascii() and value.isdigit() and len(value) < 20) or variable in ("do", "request"):
        raise InputError(
            f"found {quote(assignment)}; expected a count and a whole number, such as failures=6, or age=120h"
        )
    _Line(site, asset, **login).instruct({"do": "set", variable.lower(): int(value)})
    print(f"{asset}: {variable.lower()} is {int(value)}")


def pause(site: Path, asset: str, length: str | None, **login: Any) -> None:
    _Line(site, asset, **login).instruct({"do": "pause", "for": None if length is None else _length(length)})
    until = f"for {length}" if length else "until `wearwatch resume`"
    print(f"{asset}: paused {until}; nothing is counted or ordered meanwhile")


def resume(site: Path, asset: str, **login: Any) -> None:
    line = _Line(site, asset, **login)
    was_paused = line.record().pause is not None
    line.instruct({"do": "resume"})
    print(f"{asset}: resumed" if was_paused else f"{asset} was not paused")
