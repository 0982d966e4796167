"""How a history is to be read, and what a fit may assume of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

AUTO = "auto"
NONE = "none"
UNKNOWN = "unknown"
"""As `start`: no unit was new when its record began."""


@dataclass(frozen=True)
class Options:
    """As the options of `wearwatch fit`."""

    columns: Mapping[str, str] = field(default_factory=dict)
    events: Mapping[str, str] = field(default_factory=dict)
    channels: Sequence[str] = ()
    bands: Sequence[float] = ()
    auto_bands: bool = False
    failures: str | None = None
    """With "events", only a row that says so is a failure."""
    period: str | None = None
    failed_at: float | None = None
    missing: Sequence[str] = ()
    times: str | None = None
    time_unit: str | None = None
    units: int | None = None
    start: str | None = None
    end: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    where: Mapping[str, Sequence[str]] = field(default_factory=dict)
    wide: bool = False
    parts: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """For each part, the words that show it in a column of free text."""
    planned: str | None = None
    """A second file, of planned replacements."""
    retired: Sequence[str] = ()
    """The machines that have left, or `AUTO`, or `NONE`."""
    unit_of_dates: str = "hour"
    """What dates are counted in, where no `time_unit` is given."""
    time_unit_is_the_models: bool = False
    """Then `time_unit` says nothing of how the history is written."""
    model: Mapping[str, Any] = field(default_factory=dict)
    """The keys of the model that is being filled or tested, if there is one. They may be incomplete."""
