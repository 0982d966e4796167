"""All that is saved across a restart.

A record is frozen. The part that owns one replaces it on each change, so an asset can tell what needs saving by
comparing. Times are on the agent's own clock. A new field needs a default, so that older records still open.
"""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Literal, NamedTuple

from agent.core.context import LONG_AGO
from agent.core.journal import Entry
from devices.commands import Command
from policytables.index import Track
from policytables.policy import Decision


class Phase(StrEnum):
    """Where a work order stands. `work_order.py` has what each means, and what leads from one to the next."""

    SENT = "sent"
    ACCEPTED = "accepted"
    DEFERRED = "deferred"
    RELAPSED = "relapsed"
    DONE = "done"
    UNCONFIRMED = "unconfirmed"
    SEEMS_DONE = "seems_done"
    WORN_AGAIN = "worn_again"
    COMPLETED = "completed"
    FAILED = "failed"
    REJECTED = "rejected"
    CANCELLED = "cancelled"
    FALSE_ALARM = "false_alarm"
    NO_FAULT = "no_fault"


@dataclass(frozen=True, slots=True)
class EvidenceRecord:
    """What the sensors have shown of an order's work."""

    seen: bool = False
    awaited: tuple[str, ...] = ()
    """The members that the work should bring back, and has not yet."""
    under_way: bool = False
    """Some members have come back."""
    fingerprint: int | None = None
    """Of the sensor, as it was when `reading` was taken."""
    reading: float | str | None = None
    """The raw value that last showed the need for the work."""
    fault_visible: bool = True
    """False where the sensor reads the unmended unit as sound: it has been changed since the order."""


@dataclass(frozen=True, slots=True)
class Order:
    command: Command
    decision: Decision
    opened: float
    advised: bool = False
    """It was only recorded, in advise mode, and nobody was told."""
    phase: Phase = Phase.SENT
    evidence: EvidenceRecord = EvidenceRecord()
    closed: float = 0.0
    closed_at_running_time: float = 0.0
    deferred_until: float | None = None
    failed_while_open: bool = False
    urgent: bool = False
    relapsed: bool = False
    did: str = ""
    """The action that the crew took instead, if it has said."""
    why: str = ""
    """What called for it, in words. The readings may have changed by the time that someone is told."""
    reopenings: int = 0
    severity: dict[str, float] = field(default_factory=dict)
    """How bad the state was that it is for, or after `no_fault`, that the crew has dismissed."""
    mended_at: float = 0.0
    is_undone: bool = False
    """A reading has shown that its `done` was wrong."""
    repeats_one_done: bool = False
    """It was made because the sensors did not bear out the `done` of the order before."""


@dataclass(frozen=True, slots=True)
class OrdersRecord:
    last: Order | None = None
    setbacks: int = 0
    """Orders in a row that failed or were rejected."""
    backing_off: bool = False
    """The next order waits for a back-off from when the last one closed."""
    unconfirmed: bool = False
    """Work was reported done, and the asset has not been seen mended since."""
    needs_reading_after: float | None = None
    """Older readings may be from before some work, so they order nothing."""
    # These two matter only while the asset's state is lost.
    failure_may_be_on_order: bool = False
    """The unit has not been seen working since the loss."""
    is_told_by_broker: bool = False
    """The state topic has shown which order was open, or that none was."""


class Channel(StrEnum):
    COMMAND = "command"
    DEVICE = "device"
    WEBHOOK = "webhook"


@dataclass(frozen=True, slots=True)
class Delivery:
    """One command on its way through one channel."""

    command: Command
    channel: Channel
    section: str
    """The [asset.action] section to use."""
    sent: bool = False
    answered: bool = False
    dormant: bool = False
    """Its order is closed or deferred, but may open again."""
    awaits_answer: bool = False
    """A webhook's post is on its way."""
    lost_answers: int = 0
    """How many of its posts may have made a ticket without saying so."""
    # A resend is not worth a write to the SD card, so these are saved only along with another change.
    due: float | None = field(default=0.0, compare=False)
    tries: int = field(default=0, compare=False)
    arrived: bool = field(default=False, compare=False)


@dataclass(frozen=True, slots=True)
class DeliveriesRecord:
    pending: tuple[Delivery, ...] = ()
    undelivered: bool = False
    answer_lost: bool = False
    """A webhook may have taken the open order, though it has not said so."""


@dataclass(frozen=True, slots=True)
class TicketRecord:
    command: str
    number: str
    section: str
    """The [asset.action] section whose webhook made it."""
    stage: str | None = None
    """What its system last said of it."""


class Renewal(StrEnum):
    """How the unit in service relates to the last order."""

    AWAITED = "awaited"
    """The order is open, and its work has not renewed the unit."""
    NOT_MADE = "not_made"
    """The order has ended with no renewal. A crew may yet report one."""
    REPORTED = "reported"
    """The unit is new through the order's work, on the crew's word."""
    RECOVERED = "recovered"
    """The same, because it had failed and runs again."""
    SHOWN = "shown"
    """The same, and its meter or its readings have shown that."""
    UNRELATED = "unrelated"
    """The unit has been renewed or set since, so no answer to the order can change it."""

    @property
    def is_of_last_order(self) -> bool:
        return self is Renewal.SHOWN or self.may_be_taken_back

    @property
    def may_be_taken_back(self) -> bool:
        return self in (Renewal.REPORTED, Renewal.RECOVERED)


@dataclass(frozen=True, slots=True)
class LifeRecord:
    renewal: Renewal = Renewal.UNRELATED
    was_down: bool = False
    outage_settled: bool = False
    """A crew has said what the present outage was, so its end replaces nothing."""


@dataclass(frozen=True, slots=True)
class CountRecord:
    failures: int
    since_order: int = 0
    """Failures after the last order was opened. If that order's work renews the unit, they are the new unit's."""
    cleared: int = 0
    """The failures that the last renewal took off the count."""
    in_doubt: bool = False
    awaits_repair: bool = False
    """A failure has been counted, and no work on it has been shown or reported."""
    may_have_missed: bool = False
    """The agent has been blind, or has taken a failure out, since it last saw one or was given the count."""
    is_given_since_order: bool = False
    is_given_blind: bool = False
    """The count was given while the `down` sensor was unknown, so it may have a failure that is yet to be heard."""


@dataclass(frozen=True, slots=True)
class TimelineRecord:
    """Timestamped readings of `down`, oldest first. The times are the device's own."""

    fingerprint: int
    times: tuple[float, ...]
    down: tuple[bool, ...]


@dataclass(frozen=True, slots=True)
class InspectionsRecord:
    next_due: float | None = None
    covered_until: float | None = None
    """Readings up to this time belong to the last inspection."""


@dataclass(frozen=True, slots=True)
class MachineRecord:
    running_seconds: float = 0.0
    running_since: float | None = None
    """The machine was running at this time, up to which `running_seconds` counts."""
    short_runs: int = 0
    unknown_too_long: bool = False


@dataclass(frozen=True, slots=True)
class HeldValue:
    value: int
    band: int | None
    at_rest: bool


@dataclass(frozen=True, slots=True)
class GateRecord:
    fingerprint: int
    stopped: bool | None = None
    """What was last known of the machine."""
    values: dict[str, int] = field(default_factory=dict)
    """Each member's last settled value."""
    held: dict[str, HeldValue] = field(default_factory=dict)
    """Each member's latest value from the stop, for a device that will not send it again."""
    repeats: bool = False
    """The sensor has been seen to report a value that had not changed."""
    reads_failed: bool = False
    breakdown: bool = False


@dataclass(frozen=True, slots=True)
class UnitRecord:
    """The health index of one unit."""

    table: str
    channels: tuple[str, ...]
    tracks: tuple[Track, ...]
    steps: int
    peak: int
    leaps: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class FeedRecord:
    messages: int = 0
    checksums: tuple[int, ...] = ()
    """Of the latest messages, oldest first."""
    stamp: float | None = None


@dataclass(frozen=True, slots=True)
class GatheredRecord:
    """The readings of a step that is not yet complete."""

    feeds: tuple[str, ...] = ()
    sums: dict[str, float] = field(default_factory=dict)
    counts: dict[str, int] = field(default_factory=dict)
    ends_at: float | None = None
    """In running time."""


@dataclass(frozen=True, slots=True)
class ConfirmationRecord:
    """A replacement that a crew has reported, and that the readings have yet to show."""

    since: float
    """In running time."""
    worn_steps: int = 0


@dataclass(frozen=True, slots=True)
class IndexRecord:
    unit: UnitRecord
    before: UnitRecord | None
    """The unit before the last replacement, for as long as that might turn out not to have been one."""
    is_new: bool
    """The unit has been followed since it was put in."""
    feeds: dict[str, FeedRecord]
    gathered: GatheredRecord | None
    unfamiliar: dict[str, int]
    confirmation: ConfirmationRecord | None
    signs: dict[str, tuple[float, float]] | None = None
    """For each channel that showed the wear as the last order opened, what it read then, and what a new unit reads."""


class Clock(StrEnum):
    """What a unit's age follows."""

    CALENDAR = "calendar"
    RUNNING = "running"
    METER = "meter"


class AgeRange(NamedTuple):
    low: float
    """It is below 0 while a meter reads less than it did when the unit was new."""
    unsure: float = 0.0
    """The unit may be older by this much."""


class Given(NamedTuple):
    """How a unit that has an hour meter was given an age."""

    at: float
    unheard: float | None
    """For how many seconds before that the meter had not been heard. None if it was known to be silent or stuck."""


class Mark(NamedTuple):
    """A reading of an hour meter that is believed, and the unit's age at it."""

    reading: float
    age: AgeRange
    at: float | None
    """The earliest time at which the meter may have shown it, if that is known."""
    given: Given | None = None
    """It is there if the unit was given that age after the reading."""


class Turn(StrEnum):
    """A way in which a meter's readings can leave their course."""

    JUMP = "jump"
    """Forward, and believed."""
    LEAP = "leap"
    """Forward by more than it can have counted."""
    FALL = "fall"
    RESTART = "restart"
    RENEWAL = "renewal"
    """A restart that was taken for a new unit."""


class Fork(NamedTuple):
    """Where the readings left their course. If they come back to it, all since then was false."""

    turn: Turn
    left: Mark
    to: float


@dataclass(frozen=True, slots=True)
class MeterRecord:
    fingerprint: int = 0
    mark: Mark | None = None
    last_rise: float = 0.0
    pace: int = 0
    """For how many rises in a row it has kept to the clock, or -1 for a simulated meter, which outruns it."""
    stray: Mark | None = None
    """The latest reading, if it does not follow from the mark."""
    strays: int = 0
    """How many different strays there have been since the meter last counted."""
    forks: tuple[Fork, ...] = ()
    owed: float | None = None
    """The old unit's age, while the meter is expected to be set back for the new one."""
    restarts: int = 0
    """How often it has started again with no replacement to explain that."""


@dataclass(frozen=True, slots=True)
class StopwatchRecord:
    at: float
    running: bool | None = None
    """What has been known of the machine since then."""
    ran: float = 0.0
    unseen: float = 0.0
    """Up to then, the seconds in which it surely ran, and in which it may have."""


@dataclass(frozen=True, slots=True)
class AgeRecord:
    clock: Clock
    step: float | None
    """Seconds in the unit of time that ages and readings are in."""
    age: AgeRange
    """When the stopwatch was started."""
    stopwatch: StopwatchRecord
    is_seen: bool = False
    """The journal has had its first line."""
    is_given: bool = False
    """A person or a replacement has settled the age."""
    before: AgeRange | None = None
    """The age of the unit before this one, at its end."""
    meter: MeterRecord = MeterRecord()
    installed: str | None = None
    """The site's key of that name, as it was last taken in."""


@dataclass(frozen=True, slots=True)
class DriftRecord:
    """The failures under one table, beside those that its model expects."""

    table: str
    seen: int = 0
    expected: float = 0.0


@dataclass(frozen=True, slots=True)
class TrackedRecord:
    """All that an asset's trackers keep."""

    kept_by: str | None = None
    """The name of the tracker that is at work."""
    life: LifeRecord = LifeRecord()
    shelved: dict[str, tuple[LifeRecord, float]] = field(default_factory=dict)
    """For each tracker that the asset had earlier, its unit's life, and when it stopped."""
    count: CountRecord | None = None
    timeline: TimelineRecord | None = None
    index: IndexRecord | None = None
    age: AgeRecord | None = None


@dataclass(frozen=True, slots=True)
class PauseRecord:
    until: float | None


@dataclass(frozen=True, slots=True)
class Answer:
    """How the agent took a request, for the command line that is waiting to hear."""

    request: str
    refusal: str | None


@dataclass(frozen=True, slots=True)
class OutdatedReading:
    """A retained reading that a broker has brought back from an older save."""

    variable: str
    member: str
    value: int


@dataclass(frozen=True, slots=True)
class MeasureRecord:
    """The unit of measure that a sensor with no `unit` first sent."""

    variable: str
    channel: str
    fingerprint: int
    unit: str


@dataclass(frozen=True, slots=True)
class AssetRecord:
    version: Literal[3] = 3
    orders: OrdersRecord = OrdersRecord()
    deliveries: DeliveriesRecord = DeliveriesRecord()
    tracked: TrackedRecord = field(default_factory=TrackedRecord)
    inspections: InspectionsRecord = InspectionsRecord()
    machine: MachineRecord = MachineRecord()
    gate: GateRecord | None = None
    pause: PauseRecord | None = None
    outdated: tuple[OutdatedReading, ...] = ()
    unreadable: tuple[str, ...] = ()
    answers: tuple[Answer, ...] = ()
    alerts: tuple[str, ...] = ()
    units: tuple[MeasureRecord, ...] = ()
    ticket: TicketRecord | None = None
    drift: DriftRecord | None = None


@dataclass(frozen=True, slots=True)
class ValueRecord:
    """A device's last reading."""

    fingerprint: int
    latest: int
    value: int | None
    """The same, after debouncing."""
    band: int | None
    stamp: float | None
    heard: float | None
    stands: bool = True
    """False where only its time is worth keeping, by which a cached copy of it is known."""
    kind: Literal["value"] = "value"
    version: Literal[2] = 2


@dataclass(frozen=True, slots=True)
class CounterRecord:
    fingerprint: int
    last: int | None = None
    before_restart: int = 0
    """What it had counted before its restarts, with any correction that a person has made."""
    suspect: int | None = None
    """A fall or a leap, which the next reading will show to be real or a glitch."""
    stands: bool = False
    """The count still holds after a restart of the agent."""
    surplus: int = 0
    """How far the arrivals may have been ahead of the departures from the start, with no queue."""
    kind: Literal["counter"] = "counter"
    version: Literal[2] = 2


ReadingRecord = ValueRecord | CounterRecord


class ReadingKey(NamedTuple):
    asset: str
    variable: str
    member: str


@dataclass(frozen=True)
class SessionRecord:
    """What is known of our session at the broker."""

    subscriptions: tuple[str, ...] = ()
    echoes: bool = False
    """The broker has been seen to return our own message."""


@dataclass(frozen=True)
class MarkerRecord:
    number: int = 0
    """The last marker that the broker has taken. See `markers.py`."""
    may_replay: bool = False
    """The next backlog may hold messages from before the last change."""
    batches: dict[str, int] = field(default_factory=dict)
    """For each asset, the checksum of a message with several of its changes, whose ack is not yet proved."""
    edition: int = 0
    """A broker that shows a higher one has seen a later database than this."""


class NoticeKey(NamedTuple):
    recipient: str
    asset: str
    subject: str


@dataclass(frozen=True, slots=True)
class NoticeRecord:
    asset: str
    """Empty for a notice about the whole site."""
    headline: str
    text: str
    due: float
    order: str = ""
    """The id of the order that its link may answer."""
    is_of_an_event: bool = False
    sent: bool = False
    version: Literal[1] = 1


@dataclass
class Changes:
    """What must be on disk before anything is sent or acknowledged. None deletes a record."""

    assets: dict[str, AssetRecord | None] = field(default_factory=dict)
    readings: dict[ReadingKey, ReadingRecord | None] = field(default_factory=dict)
    journal: list[Entry] = field(default_factory=list)
    notices: dict[NoticeKey, NoticeRecord | None] = field(default_factory=dict)
    session: SessionRecord | None = None
    discovery: dict[str, list[str]] | None = None
    """For each asset, the topics on which it is announced to Home Assistant."""
    lost: bool = False
    """The database has turned out to be new or out of date, and a person must deal with that."""
    # These three change often, and matter only to other changes, so they are written only along with those.
    marker: MarkerRecord = field(default_factory=MarkerRecord)
    last_heard: float = LONG_AGO
    gap_open: bool = False
    connection_changed: bool = False
    """One of those three is worth a write of its own."""

    def __bool__(self) -> bool:
        has_records = self.assets or self.readings or self.notices or self.session or self.discovery is not None
        return bool(has_records or self.journal or self.connection_changed)


@dataclass
class Saved:
    """What the last run left on disk."""

    assets: dict[str, AssetRecord] = field(default_factory=dict)
    readings: dict[ReadingKey, ReadingRecord] = field(default_factory=dict)
    notices: dict[NoticeKey, NoticeRecord] = field(default_factory=dict)
    discovery: dict[str, list[str]] = field(default_factory=dict)
    session: SessionRecord = field(default_factory=SessionRecord)
    marker: MarkerRecord = field(default_factory=MarkerRecord)
    last_heard: float = LONG_AGO
    """Nothing that waits at the broker is older than this."""
    gap_open: bool = False
    """Messages were missed, and the retained ones have not been heard since."""
    lost: bool = False
    """The database was damaged, deleted or out of date, and nobody has dealt with it yet."""
