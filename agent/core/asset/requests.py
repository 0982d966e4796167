"""Takes what people send about an asset: answers to its commands, and instructions."""

from typing import Any

from agent.core.asset.asset import Asset
from agent.core.context import Context
from agent.core.journal import JournalEvent
from agent.core.records import Answer
from agent.core.sources.counters import CounterDifference
from devices import acks
from devices.acks import Ack, Instruction, Pause, Resume, SetAge, SetCount, UnorderedWork, refusal
from devices.payload import Rejected
from devices.topics import Message
from policytables.errors import quote
from policytables.units import spell_time

_ANSWERS_KEPT = 8


def take_from_broker(asset: Asset, message: Message, context: Context) -> None:
    """Act on a message on the asset's ack topic. Raises `Rejected` with the reason if it cannot be."""
    document = acks.parse_document(message.payload)
    request = acks.request_id(document)
    if request and any(answer.request == request for answer in asset.answers):
        return
    why_not = None
    try:
        content = acks.read_ack(document, context.wall)
        signature = acks.read_signature(document)
        if isinstance(content, Ack):
            # A retained ack comes again with each connection, and its note must not.
            with asset.journal.signed({} if message.retained else signature):
                _take_ack(asset, content, message.retained)
        elif message.retained:
            raise refusal("it is retained, so it would be obeyed again at each connection; send it without that")
        elif context.replaying:
            if isinstance(content, SetCount | SetAge | UnorderedWork):
                asset.tracker.cast_doubt()
            raise refusal("the broker is replaying old messages, and this may be one; if it is not, send it again")
        else:
            with asset.journal.signed(signature):
                _obey(asset, content, context)
    except Rejected as rejection:
        why_not = str(rejection)
        raise
    finally:
        if request:
            asset.answers = (*asset.answers, Answer(request, why_not))[-_ANSWERS_KEPT:]


def take_local(asset: Asset, document: dict[str, Any], context: Context) -> None:
    """Act on a request from an operator on this machine. Raises `Rejected` with the reason if it cannot be."""
    content = acks.read_ack(document, context.wall)
    if not context.storing:
        raise refusal("the agent cannot write its database, so nothing was changed")
    waiting = asset.tracker.why_set_must_wait()
    if isinstance(content, SetAge | SetCount) and waiting and not context.live:
        raise refusal(f"the agent has not caught up with the broker, so {waiting} that wait there would count on top")
    with asset.journal.signed(acks.read_signature(document)):
        if isinstance(content, Ack):
            _take_ack(asset, content, retained=False)
        else:
            _obey(asset, content, context)


def take_ticket(asset: Asset, command_id: str, number: str, now: float) -> None:
    """A webhook has answered a command with the number of its ticket."""
    asset.journal.write(JournalEvent.TICKET, id=command_id, ticket=number)
    order = asset.orders.last
    if order and order.command["id"] == command_id:
        asset.tickets.made(command_id, number, order.decision.action, now)
    asset.deliveries.cancel_late_ticket(command_id, number)


def take_stage(asset: Asset, command_id: str, stage: str | None) -> None:
    """A ticket's new stage counts as its crew's answer."""
    status, order = asset.tickets.read(command_id, stage), asset.orders.last
    if status and order and order.command["id"] == command_id:
        with asset.journal.signed({"name": f"ticket {asset.tickets.number_of(command_id)}"}):
            _take_ack(asset, Ack(command_id, status), retained=False)


def _take_ack(asset: Asset, ack: Ack, retained: bool) -> None:
    if ack.did:
        _check_work(asset, ack.did)
    order = asset.orders.last
    if order is None or order.command["id"] != ack.command_id:
        was_for_a_cancel = asset.deliveries.answered(ack.command_id)
        if not was_for_a_cancel:
            raise refusal(f"{quote(ack.command_id)} is not its last command")
        return
    if not asset.orders.fits(order):  # It was called off when the kind of model changed.
        if ack.status == "done" and not asset.orders.open:
            asset.take_other_work(ack.did or order.decision.action)
        return
    # A retained deferral comes again with each connection, and must not start its time afresh.
    if not (retained and ack.status == "deferred" and order.deferred_until):
        asset.answer(ack)
    asset.deliveries.answered(ack.command_id)


def _obey(asset: Asset, instruction: Instruction, context: Context) -> None:
    match instruction:
        case Pause(seconds):
            asset.pause.begin(seconds, context.now)
            asset.journal.write(
                JournalEvent.PAUSE, until=None if seconds is None else spell_time(context.wall + seconds)
            )
        case Resume():
            if asset.pause.active:
                asset.resume()
        case SetCount(variable, value) if isinstance(source := asset.sensors.sources.get(variable), CounterDifference):
            _set_queue(asset, source, value, context)
        case SetCount(variable) if variable == asset.profile.queue != asset.tracker.variable:
            raise refusal(f"{quote(variable)} cannot be set: its sensor reads it, and is not two counters with minus")
        case SetCount() | SetAge():
            asset.set(instruction)
        case UnorderedWork(action):
            _take_unordered_work(asset, action)


def _set_queue(asset: Asset, counters: CounterDifference, value: int, context: Context) -> None:
    variable = counters.variable
    if not context.live:
        raise refusal("the agent has not caught up with the broker, so counts that wait there would come on top")
    was = asset.state()[variable]
    asset.sensors.set_queue(counters, value, context.now)
    asset.journal.write(JournalEvent.SET, variable=variable, value=value, was=was)


def _take_unordered_work(asset: Asset, action: str) -> None:
    _check_work(asset, action)
    if order := asset.orders.open:
        raise refusal(f"a command is open, so give its id, {order.command['id']}")
    asset.take_other_work(action)


def _check_work(asset: Asset, action: str) -> None:
    if action not in asset.profile.work:
        raise refusal(f"did: found {quote(action)}; expected {' or '.join(asset.profile.work)}")
