"""A monotonic clock that carries on across restarts, so that timers can be stored."""

import time
from dataclasses import dataclass
from pathlib import Path

_LONGEST_OUTAGE = 400 * 86400.0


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


class Clock:
    def __init__(self, saved: ClockRecord | None) -> None:
        self._boot = _boot_id()
        self._offset = 0.0
        self.unbroken = False
        """It has measured all the time since it was saved."""
        if saved is None:
            return
        if self._boot and saved.boot == self._boot and time.monotonic() + saved.offset >= saved.now:
            self._offset = saved.offset
            self.unbroken = True
        else:
            # Only the wall clock saw the outage. If it tells an unlikely tale, no time has passed.
            outage = time.time() - saved.wall
            self._offset = saved.now + (outage if 0 <= outage <= _LONGEST_OUTAGE else 0.0) - time.monotonic()

    def read(self) -> tuple[float, float]:
        """Our own time, and the wall clock's."""
        return time.monotonic() + self._offset, time.time()

    def record(self) -> ClockRecord:
        return ClockRecord(self._boot, self._offset, *self.read())
