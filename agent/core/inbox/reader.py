"""Gives one asset its parts of a message, in order, once it is safe to. The asset is reviewed only after them all."""

import zlib
from collections.abc import Callable, Sequence

from agent.core.asset.asset import Asset
from agent.core.context import Context
from agent.core.inbox.connection_history import ConnectionHistory
from agent.core.inbox.intake import Intake
from agent.core.inbox.markers import Markers, Step, batch_step, step_of
from agent.core.inbox.routes import Part, Route, Silence
from agent.core.inbox.routing import Routing
from agent.core.reviews import Reviews
from agent.core.sources.news import Availability, Heard, Impact, Reading, Skipped, Untimely
from devices.feed import Sample
from devices.topics import Message

Onlooker = Callable[[Part, Heard, Message], None]


class AwaitsProof(Exception):
    """The item in hand has changed nothing, and must be taken again after the next marker."""


class Reader:
    def __init__(
        self,
        routing: Routing,
        reviews: Reviews,
        context: Context,
        connection: ConnectionHistory,
        markers: Markers,
        can_wait_for_proof: Callable[[], bool],
    ) -> None:
        self._routing = routing
        self._reviews = reviews
        self._context = context
        self._connection = connection
        self._intake = Intake(context, connection)
        self._markers = markers
        self._can_wait_for_proof = can_wait_for_proof
        self.onlooker: Onlooker | None = None

    def hear(self, message: Message, parts: Sequence[Part]) -> None:
        route, content = parts[0]
        asset = route.asset
        if type(content) is Silence and self._routing.silences.has_sounded_since(route, content.member):
            return
        if message.retained and len(parts) > 1:
            parts = self._without_history(parts, message)
        told = []
        steps = []
        for part in parts:
            heard = self._intake.read(part, message)
            told.append(heard)
            if step := step_of(part[0], heard):
                steps.append(step)
        if steps and not self._may_take(asset, steps, message):
            return
        needs_review = False
        joined = _joined_samples(parts, told) if len(parts) > 1 and asset.profile.feeds else None
        for place, part in enumerate(parts):
            # What an item means may depend on those before it, through hysteresis or the order of their times.
            is_later_item = place and part[1] is not parts[0][1]
            heard = self._intake.read(part, message) if is_later_item else told[place]
            if joined:
                heard = joined.get(place, heard)
            impact = self._tell(part, heard, message)
            if impact is Impact.VALUE:
                self._reviews.state_topics.queue_moved(asset.name)
            elif impact:
                needs_review = True
        if needs_review:
            self._reviews.review(asset)

    def _without_history(self, parts: Sequence[Part], message: Message) -> list[Part]:
        """A retained batch comes again at each connection. Of the readings that no time tells apart, keep the last."""
        kept = []
        later = set()
        for part in reversed(parts):
            route = part[0]
            heard = self._intake.read(part, message)
            reading = heard.reading if isinstance(heard, Untimely) else heard
            if isinstance(reading, Reading) and route.variable not in route.asset.profile.feeds:
                moment = (route.variable, reading.member, reading.stamp)
                if moment in later:
                    continue
                later.add(moment)
            kept.append(part)
        return kept[::-1]

    def _tell(self, part: Part, heard: Heard, message: Message) -> Impact:
        route = part[0]
        is_alarm = route.asset.sensors.sources[route.variable].sensor.off_after and type(part[1]) is not Silence
        impact = self._time_alarm(route, heard) if is_alarm else Impact.NONE
        impact = max(impact, route.asset.hear(route.variable, heard))
        if self.onlooker:
            self.onlooker(part, heard, message)
        return impact

    def _time_alarm(self, route: Route, heard: Heard) -> Impact:
        """Start an alarm's silence afresh. In a backlog, only the device's own times can show one that has passed."""
        reading = heard.reading if isinstance(heard, Untimely) else heard
        if isinstance(reading, Reading | Availability):
            self._routing.silences.heard(route, reading.member, self._context.now)
        if not isinstance(reading, Reading) or reading.stamp is None:
            return Impact.NONE
        source = route.asset.sensors.sources[route.variable]
        device = source.devices.get(reading.member)
        if not (device and device.stamp is not None and source.sensor.off_after):
            return Impact.NONE
        ended = device.stamp + source.sensor.off_after
        # What the device sent while nobody could hear it may have filled the gap.
        may_have_sounded = self._context.live and device.heard < self._connection.live_since
        if reading.stamp <= ended or may_have_sounded:
            return Impact.NONE
        off = reading._replace(value=source.decoder.value_when_off, band=None, raw=None, stamp=ended)
        route.asset.hear(route.variable, off)
        return Impact.MORE

    def _may_take(self, asset: Asset, steps: list[Step], message: Message) -> bool:
        """False for a batch that the broker has sent again. Raises `AwaitsProof` as `check_steps` does."""
        if len(steps) == 1 or not (message.qos and message.packet and _is_a_batch(asset, steps)):
            self.check_steps(asset.name, steps, message)
            return True
        # Whatever is sent again must then start with the batch, and not with a message before it.
        self.check_steps(asset.name, [Step(step.subject, object()) for step in steps], message._replace(qos=0))
        self.check_steps(asset.name, [batch_step(asset.name), *steps], message)
        checksum = zlib.crc32(message.topic.encode() + message.payload)
        is_new = not self._markers.has_taken_batch(asset.name, checksum)
        self._markers.take_batch(asset.name, checksum)
        return is_new

    def check_steps(self, asset: str, steps: list[Step], message: Message) -> None:
        """Raises `AwaitsProof` if an earlier message, sent again, could undo these steps."""
        markers = self._markers
        if markers.is_unproven(asset) or any(map(markers.must_wait, steps)):
            if self._can_wait_for_proof():
                raise AwaitsProof
            markers.outran()
        if message.qos and message.packet:
            markers.take(steps)


def _joined_samples(parts: Sequence[Part], told: Sequence[Heard]) -> dict[int, Heard]:
    """What to tell instead, by place, where a message spreads a feed's channels over records. Those are one step."""
    joined: dict[int, Heard] = {}
    latest: dict[str, tuple[int, Sample]] = {}
    for place, ((route, _), heard) in enumerate(zip(parts, told, strict=True)):
        if not (isinstance(heard, Reading) and isinstance(sample := heard.raw, Sample)):
            continue
        earlier_place, earlier = latest.get(route.variable, (place, sample))
        if earlier.values.keys().isdisjoint(sample.values):
            sample = sample._replace(values=earlier.values | sample.values)
            joined[earlier_place] = Skipped()
            joined[place] = heard._replace(value=len(sample.values), raw=sample)
        latest[route.variable] = (place, sample)
    return joined


def _is_a_batch(asset: Asset, steps: list[Step]) -> bool:
    """Whether a message changes one value more than once. For a health index, even a like reading is one more step."""
    changes = steps if asset.profile.feeds else set(steps)
    return len(changes) > len({step.subject for step in steps})
