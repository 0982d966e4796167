"""Figures, and how to take them from a process."""

import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple


@dataclass
class Figure:
    label: str
    value: float
    unit: str
    at_most: float | None = None
    at_least: float | None = None

    @property
    def missed(self):
        high, low = self.at_most, self.at_least
        return (high is not None and self.value > high) or (low is not None and self.value < low)

    def __str__(self):
        bounds = {"at most": self.at_most, "at least": self.at_least}
        target = "".join(f"{word} {bound:g}" for word, bound in bounds.items() if bound is not None)
        verdict = target and f"{target}: {'MISSED' if self.missed else 'met'}"
        decimals = 5 if 0 < abs(self.value) < 0.01 else 2
        return f"  {self.label:<66} {self.value:>9.{decimals}f} {self.unit:<6} {verdict}".rstrip()


def cpu_seconds(pid):
    """User and system time, of all threads."""
    return time.clock_gettime(~pid << 3 | 2)  # the id that clock_getcpuclockid(3) gives


def _proc(pid, file, key):
    return next(int(line.split()[1]) for line in Path(f"/proc/{pid}/{file}").open() if line.startswith(key))


def resident_mib(pid):
    return _proc(pid, "status", "VmRSS") / 1024


def peak_mib(pid):
    return _proc(pid, "status", "VmHWM") / 1024


def bytes_written(pid):
    return _proc(pid, "io", "write_bytes")


def settle(pid):
    """Waits until a process has worked off what it was sent. Asking it would add to its work."""
    before = -1
    while (now := cpu_seconds(pid)) - before > 0.002:
        before = now
        time.sleep(0.15)


class Run(NamedTuple):
    seconds: float
    cpu: float
    mib: float
    status: int
    out: str
    errors: str


# A child's peak memory starts at its parent's, so a small process stands between.
_TIMER = """
import os, sys, time
started = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ), 0)
cpu, status = usage.ru_utime + usage.ru_stime, os.waitstatus_to_exitcode(status)
print("\\n", time.perf_counter() - started, cpu, usage.ru_maxrss / 1024, status, end="")
"""


def whole_process(*command, statuses=(0,)):
    timer = subprocess.run([sys.executable, "-c", _TIMER, *map(str, command)], capture_output=True, text=True)
    out, _, figures = timer.stdout.rpartition("\n")
    run = Run(*map(float, figures.split()), out, timer.stderr)
    assert run.status in statuses, run.errors
    return run


def median_run(*command, runs=5):
    return sorted(whole_process(*command) for _ in range(runs))[runs // 2]
