"""How a history is to be read, and what a fit may assume of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field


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
    model_period: float | None = None
    """Seconds. Stands in for `period` where the history's unit of time is known."""
    costs: tuple[float, float] = (1.0, 10.0)
    """Of planned work and of a failure. With `lead_time`, they decide which health index serves best."""
    lead_time: float = 0.0
    model_bands: Sequence[float] = ()
    """They stand in for `bands` where the values are not levels already."""
    model_levels: int | None = None
    """How many working levels the model's costs are for."""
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
    time_unit_is_the_models: bool = False
    """Then `time_unit` says nothing of how the history is written."""
