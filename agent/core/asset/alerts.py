"""Conditions of an asset that need a person. Each has a rule in monitoring/alerts.yml."""

from collections.abc import Iterable

ALERTS = {
    "wait": "The system is down, and the table has no work to order.",
    "urgent": "The unit has failed while its order is open.",
    "overdue": "A command has been open for longer than overdue_after.",
    "unconfirmed": "The crew said done, but the sensors did not show it within confirm_within.",
    "relapsed": (
        "The wear came back too soon for a new unit, so its order is open again. "
        "If the unit was replaced before the wear came back, answer done."
    ),
    "false_alarm": (
        "The crew found no fault, but the sensor still shows one. Nothing is ordered until it clears, or gets worse."
    ),
    "failed": "A command failed or was rejected. The work is ordered again after each back-off, until it is done.",
    "undelivered": "A command may not have reached its device or webhook.",
    "ticket_in_doubt": (
        "A webhook's answer was lost, or had no ticket in it. Its system may have made a ticket all the same, "
        "so look there for one that is missing or doubled."
    ),
    "ticket_unread": "The order's ticket cannot be read, so closing it there will not close the order.",
    "breakdown": "The machine stopped just after a reading at the failed level, so it may have broken down.",
    "running_unknown": "It is not known whether the machine is running, so its wear or servers cannot be followed.",
    "down_unknown": "The `down` sensor is silent or offline, so a failure would not be ordered. Check the sensor.",
    "never_settles": "The machine keeps stopping before its readings have settled, so none of them counts.",
    "unreadable": "A sensor's last 20 messages were all rejected, or its last one may or may not report a failure.",
    "dead_channel": "A channel has long been silent, or stuck at one value. The others stand in while they can.",
    "unfamiliar_reading": "A reading lay far outside all that the model has learnt from, and was not used.",
    "count_in_doubt": (
        "A failure may have been missed, or counted twice, so the count may be wrong. "
        "Only repairs are ordered until `wearwatch set` confirms it."
    ),
    "age_in_doubt": (
        "The unit's age is not known well enough: nobody has given it, a meter has misbehaved, or the agent has missed "
        "some of its life. Planned work may come late until `wearwatch set` gives the age."
    ),
    "queue_in_doubt": (
        "The two counters differ by more than a likely queue, so they may not have started together. "
        "Count the queue, and give it with `wearwatch set`."
    ),
    "state_lost": (
        "The database was damaged, deleted or restored from a backup, so work may already be on order. "
        'Only a new failure is ordered. Ask the crews, and follow "A lost database" in docs/operations.md.'
    ),
}


class Alerts:
    """One asset's alerts. Most follow from the state of its parts. The two that do not are kept here."""

    __slots__ = ("active", "state_lost", "waiting_for_spare")

    def __init__(self, active: tuple[str, ...]) -> None:
        self.active = active
        self.state_lost = "state_lost" in active
        self.waiting_for_spare = "wait" in active

    def update(self, troubles: Iterable[str], paused: bool) -> None:
        active = ["state_lost"] if self.state_lost else []
        if not paused:  # In a pause people are at the machine, and know more than its sensors do.
            active += troubles
            if self.waiting_for_spare:
                active.append("wait")
        self.active = tuple(active)
