"""A monotonic clock that carries on across restarts, so that timers can be stored."""

import math
import time
from dataclasses import dataclass
from pathlib import Path

_LONGEST_OUTAGE = 400 * 86400.0
_SMALLEST_STEP = 5.0


def _boot_id() -> str:
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return ""


@dataclass(frozen=True)
class ClockRecord:
    boot: str
    offset: float
    now: float
    wall: float
    before_reboot: float | None = None
    """How far the wall clock was ahead of ours before the last reboot, until it has been set since."""


class Clock:
    """The agent's own time. Across a reboot only the wall clock can show how much has passed, and it may be wrong."""

    def __init__(self, saved: ClockRecord | None) -> None:
        self._boot = _boot_id()
        self._offset = 0.0
        self._before_reboot: float | None = None
        self.unbroken = False
        """It has measured all the time since it was saved."""
        if saved and self._boot and saved.boot == self._boot and time.monotonic() + saved.offset >= saved.now:
            self._offset = saved.offset
            self._before_reboot = saved.before_reboot
            self.unbroken = True
        elif saved:
            # If the wall clock was behind after an earlier reboot, and was never set, its last time was no true one.
            self._before_reboot = max(saved.wall - saved.now, saved.before_reboot or -math.inf)
            outage = time.time() - self._before_reboot - saved.now
            is_likely = 0 <= outage <= _LONGEST_OUTAGE  # Otherwise no time has passed.
            self._offset = saved.now + (outage if is_likely else 0.0) - time.monotonic()
        now, wall = (saved.now, saved.wall) if saved and self.unbroken else self.read()
        self._lead = wall - now

    def take_step(self) -> float | None:
        """None unless the wall clock has been set. Then, how much of the last outage it may have hidden until now."""
        now, wall = self.read()
        if abs(wall - now - self._lead) < _SMALLEST_STEP:
            return None
        self._lead = wall - now
        missed = 0.0 if self._before_reboot is None else self._lead - self._before_reboot
        if missed < 0:  # It is still behind, so it may be set again.
            return 0.0
        self._before_reboot = None
        return min(missed, _LONGEST_OUTAGE)

    def read(self) -> tuple[float, float]:
        """Our own time, and the wall clock's."""
        return time.monotonic() + self._offset, time.time()

    def record(self) -> ClockRecord:
        return ClockRecord(self._boot, self._offset, *self.read(), self._before_reboot)
