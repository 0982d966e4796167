"""Printing: JSON, CSV, tables and progress."""

import csv
import json
import math
import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

from policytables.errors import InputError

T = TypeVar("T")
R = TypeVar("R")

_PLAIN_PROGRESS_SECONDS = 2.0
# In many countries a spreadsheet splits a line at semicolons, whatever its quotes say.
_START_OF_A_FORMULA = re.compile(r'^(?=[\t\r])|(?:^|(?<=[;\t\r\n]))(?=[ "]*[=+\-@])')


def one_format(**chosen: bool) -> None:
    if len(names := [f"--{name.replace('_', '-')}" for name, on in chosen.items() if on]) > 1:
        raise InputError(f"{' and '.join(names)} cannot go together; choose one")


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(value: object) -> None:
    print(json.dumps(_finite(value)))


def print_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    def safe(cell: object) -> object:
        """A spreadsheet would run such text as a formula."""
        return _START_OF_A_FORMULA.sub("'", cell) if isinstance(cell, str) else cell

    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(map(safe, header))
    writer.writerows(map(safe, row) for row in rows)


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], numbers_from: int = 1) -> None:
    """Plain columns, which never wrap or cut a figure and stay easy to grep."""
    lines = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = (c.rjust(widths[n]) if n >= numbers_from else c.ljust(widths[n]) for n, c in enumerate(line))
        print("  ".join(cells).rstrip())


def figure(value: object) -> str:
    """A value of a result, for people to read."""
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e5 <= abs(value) < 1e15 else f"{value + 0.0:,.6g}"
    if isinstance(value, dict):
        return ", ".join(f"{key} {figure(item)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(figure, value)) + "]"
    return "never" if value is None else str(value)


def progress(items: Iterable[T], total: int, label: str) -> Iterator[T]:
    """On standard error: a bar on a terminal, and otherwise a line now and then."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import track

        yield from track(items, label, total, console=Console(stderr=True), transient=True)
        return
    last = time.monotonic()
    for done, item in enumerate(items, 1):
        yield item
        if done == total or time.monotonic() - last > _PLAIN_PROGRESS_SECONDS:
            print(f"{label}: {done} of {total}", file=sys.stderr)
            last = time.monotonic()


def on_every_core(work: Callable[[T], R], items: Sequence[T], label: str) -> list[R]:
    import signal
    from concurrent.futures import ProcessPoolExecutor

    # Ctrl-C ends the workers at once and quietly.
    pool = ProcessPoolExecutor(initializer=signal.signal, initargs=(signal.SIGINT, signal.SIG_DFL))
    try:
        return list(progress(pool.map(work, items, chunksize=1 + len(items) // 200), len(items), label))
    finally:
        pool.shutdown(cancel_futures=True)
