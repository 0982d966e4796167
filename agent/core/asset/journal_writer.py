"""Writes one asset's lines in the journal, and only when there is something new to say."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from agent.core.context import LONG_AGO, NEVER
from agent.core.journal import JournalEvent
from agent.core.lookup import state_of
from agent.core.outbox import Outbox
from agent.core.records import MachineRecord
from agent.site.profile import Profile
from devices.commands import Command, for_the_journal
from policytables.policy import Decision, Span

_FIRST_SILENCE = 30.0  # An asset may be undecided for this long after the start before it says why.
_OF_PEOPLE = (JournalEvent.ACK, JournalEvent.WORK, JournalEvent.SET, JournalEvent.PAUSE, JournalEvent.RESUME)
_DAY = 86400.0


class JournalWriter:
    __slots__ = ("_asset", "_decision", "_outbox", "_settled_values", "_signature", "_totalled_at", "explain_at")

    def __init__(self, asset: str, outbox: Outbox, now: float) -> None:
        self._asset = asset
        self._outbox = outbox
        self._settled_values: list[float | None] = []
        self._decision: Decision | None = None
        self.explain_at = now + _FIRST_SILENCE
        self._signature: dict[str, str] | None = None
        self._totalled_at = LONG_AGO

    def carry_on(self, earlier: "JournalWriter") -> None:
        """A reload is no reason to say anything again."""
        self._settled_values = earlier._settled_values
        self._decision = earlier._decision
        self.explain_at = earlier.explain_at

    def write(self, event: JournalEvent, **data: Any) -> None:
        if self._signature and event in _OF_PEOPLE:
            data |= self._signature
            self._signature = None
        self._outbox.journal(self._asset, event, **data)

    @contextmanager
    def signed(self, signature: dict[str, str]) -> Iterator[None]:
        """Put a person's name and note on the line about their request. A note is kept even if nothing changes."""
        self._signature = signature
        try:
            yield
            if self._signature and "note" in signature:
                self.write(JournalEvent.NOTE, **signature)
        finally:
            self._signature = None

    def running_time(self, machine: MachineRecord, saved: MachineRecord, now: float) -> None:
        """Write the total once a day, for reports. It waits for a change that is written anyway."""
        if machine != saved and now >= self._totalled_at + _DAY:
            self._totalled_at = now
            self.write(JournalEvent.RUNNING_TIME, seconds=round(machine.running_seconds))

    def state(self, profile: Profile, spans: Mapping[str, Span]) -> bool:
        """Write the state if it has changed, and say so. A queue or an index changes all the time, which is no news."""
        settled = (spans.get(name) for name in profile.table.policy.settled_variables)
        values = [span[0] if span and span[0] == span[1] else None for span in settled]
        if profile.restless in profile.table.policy.settled_variables:
            values = [value if value in (None, profile.table.conduct.failures.at) else 0 for value in values]
        never_known = not self._settled_values and None in values
        if values == self._settled_values or never_known:
            return False
        self._settled_values = values
        self.write(JournalEvent.STATE, state=state_of(profile, spans))
        return True

    def decision(
        self,
        profile: Profile,
        spans: Mapping[str, Span],
        decision: Decision | None,
        doubt: Callable[[], str],
        now: float,
    ) -> bool:
        """Write the decision if it has changed, or why there is still none, and say so."""
        if decision == self._decision and not (decision is None and now >= self.explain_at):
            return False
        self._decision = decision
        self.explain_at = NEVER
        what = decision.as_dict() if decision else {"action": None, "reason": doubt()}
        self.write(JournalEvent.DECISION, **what, state=state_of(profile, spans))
        return True

    def command(self, event: JournalEvent, command: Command) -> None:
        self.write(event, **for_the_journal(command))

    def alerts(self, before: Sequence[str], after: Sequence[str]) -> None:
        for alert in before:
            if alert not in after:
                self.write(JournalEvent.ALERT, alert=alert, active=False)
        for alert in after:
            if alert not in before:
                self.write(JournalEvent.ALERT, alert=alert, active=True)
