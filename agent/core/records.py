"""All that is saved across a restart.

A record is frozen. The part that owns one replaces it on each change, so an asset can tell what needs saving by
comparing. Times are on the agent's own clock. A new field needs a default, so that older records still open.
"""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, Literal, NamedTuple

from agent.core.context import LONG_AGO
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
    """False where the sensor reads the unmended unit as sound: it has been changed, or the unit is merely old."""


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


@dataclass(frozen=True, slots=True)
class CountRecord:
    failures: int
    was_down: bool = False
    since_order: int = 0
    """Failures after the last order was opened. If that order's work renews the unit, they are the new unit's."""
    cleared: int | None = None
    """The failures that the last order's work took off the count, or None if it has not reset it."""
    in_doubt: bool = False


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
    given_up: bool = False


@dataclass(frozen=True, slots=True)
class IndexRecord:
    unit: UnitRecord
    before: UnitRecord | None
    """The unit before the last replacement, for as long as that might turn out not to have been one."""
    renewed_for: str | None
    feeds: dict[str, FeedRecord]
    gathered: GatheredRecord | None
    unfamiliar: dict[str, int]
    was_down: bool
    confirmation: ConfirmationRecord | None


class Clock(StrEnum):
    """What a unit's age follows."""

    CALENDAR = "calendar"
    RUNNING = "running"
    METER = "meter"


@dataclass(frozen=True, slots=True)
class MeterRecord:
    fingerprint: int = 0
    total: float = 0.0
    """All that the meter has counted while the agent has followed it."""
    last: float | None = None
    previous: float | None = None
    """The reading before the last rise, which may turn out to have been a spike."""
    suspect: float | None = None
    """A fall or a leap, which the next reading will show to be real or a glitch."""
    expects_restart: bool = False


@dataclass(frozen=True, slots=True)
class AgeRecord:
    clock: Clock
    step: float | None
    """Seconds in the unit of time that all of these figures are in."""
    age: float
    since: float | None = None
    """The clock's reading when the unit had that age."""
    unsure_by: float = 0.0
    """The unit may be older by this much."""
    is_given: bool = False
    """A person or a replacement has settled the age."""
    cleared: float | None = None
    """The age that the last order's work took off, or None if it has not reset it."""
    was_down: bool = False
    outage_settled: bool = False
    """A crew has said what the present outage was, so its end replaces nothing."""
    saved_at: float = 0.0
    # A meter keeps its own count, so its readings are saved only along with another change.
    meter: MeterRecord = field(default=MeterRecord(), compare=False)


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
    version: Literal[2] = 2
    orders: OrdersRecord = OrdersRecord()
    deliveries: DeliveriesRecord = DeliveriesRecord()
    count: CountRecord | None = None
    timeline: TimelineRecord | None = None
    inspections: InspectionsRecord = InspectionsRecord()
    machine: MachineRecord = MachineRecord()
    gate: GateRecord | None = None
    pause: PauseRecord | None = None
    outdated: tuple[OutdatedReading, ...] = ()
    unreadable: tuple[str, ...] = ()
    answers: tuple[Answer, ...] = ()
    alerts: tuple[str, ...] = ()
    index: IndexRecord | None = None
    age: AgeRecord | None = None
    units: tuple[MeasureRecord, ...] = ()
    ticket: TicketRecord | None = None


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


class Entry(NamedTuple):
    """A line of the journal. Its data is what `history --json` prints."""

    time: float
    asset: str
    event: str
    data: dict[str, Any]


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
    # These three change often, and matter only to other changes, so they are written only along with those.
    marker: MarkerRecord = field(default_factory=MarkerRecord)
    last_heard: float = LONG_AGO
    gap_open: bool = False
    link_changed: bool = False
    """One of those three is worth a write of its own."""

    def __bool__(self) -> bool:
        has_records = self.assets or self.readings or self.notices or self.session or self.discovery is not None
        return bool(has_records or self.journal or self.link_changed)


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
    """A damaged database has been set aside, and nobody has dealt with it yet."""
