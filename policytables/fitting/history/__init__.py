"""From a sheet's rows to a history: which column is which, and what each row says happened."""

from policytables.fitting.history.left_out import LeftOut
from policytables.fitting.history.reading import read_history
from policytables.fitting.history.record import History, Needs, Row

__all__ = ["History", "LeftOut", "Needs", "Row", "read_history"]
