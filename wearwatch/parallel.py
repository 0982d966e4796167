"""Spreads long work over the machine's cores, and shows how far it has come."""

import signal
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_SECONDS_BETWEEN_LINES = 2.0
_MOST_CHUNKS = 200


def on_every_core(work: Callable[[Item], Result], items: Sequence[Item], label: str) -> list[Result]:
    """Do the work for each item in a pool of processes. The results are in the order of the items."""
    from concurrent.futures import ProcessPoolExecutor

    # Ctrl-C ends the workers at once and quietly.
    pool = ProcessPoolExecutor(initializer=signal.signal, initargs=(signal.SIGINT, signal.SIG_DFL))
    try:
        results = pool.map(work, items, chunksize=1 + len(items) // _MOST_CHUNKS)
        return list(_with_progress(results, len(items), label))
    finally:
        pool.shutdown(cancel_futures=True)


def _with_progress(items: Iterable[Item], total: int, label: str) -> Iterator[Item]:
    """Pass the items on, and show progress on standard error: a bar on a terminal, or else a line now and then."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import track

        yield from track(items, label, total, console=Console(stderr=True), transient=True)
        return
    last_line_at = time.monotonic()
    for done, item in enumerate(items, 1):
        yield item
        if done == total or time.monotonic() - last_line_at > _SECONDS_BETWEEN_LINES:
            print(f"{label}: {done} of {total}", file=sys.stderr)
            last_line_at = time.monotonic()
