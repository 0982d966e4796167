"""What one cell of a history means. What a cell leaves open, the rest of its column settles, or the user."""

from policytables.history.cells.names import plain_name
from policytables.history.cells.numbers import decimal_mark, parse_number

__all__ = ["decimal_mark", "parse_number", "plain_name"]
