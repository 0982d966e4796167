"""From a file to clean events. `reading.py` has the steps. See "Reading a history" in docs/architecture.md."""

from policytables.history.left_out import LeftOut
from policytables.history.reading import read_history, read_parts
from policytables.history.record import History, Needs, Row

__all__ = ["History", "LeftOut", "Needs", "Row", "read_history", "read_parts"]
