"""Made-up lives of a unit with several sensors: for `init`, the demo, and `simulate`."""

import math
from collections.abc import Iterator, Mapping
from random import Random
from typing import NamedTuple

from policytables.table import Table

_STEEPNESS = 4.0  # Wear is slow at first, and quickens towards the end.


class Behaviour(NamedTuple):
    """What one channel reads when the unit is new and when it is worn out, and how much it scatters."""

    new: float
    worn: float
    noise: float


_PUMP = {
    "vibration": Behaviour(2.0, 7.0, 0.6),
    "temperature": Behaviour(55.0, 68.0, 1.5),
    "current": Behaviour(11.0, 12.2, 0.25),
    "ambient": Behaviour(21.0, 21.0, 2.0),
}
_PUMP_LIFE = 120
_PUMPS = 30


def _life(channels: Mapping[str, Behaviour], usual_steps: float, random: Random) -> Iterator[dict[str, float]]:
    steps = max(round(usual_steps * random.uniform(0.55, 1.45)), 2)
    offsets = {name: random.gauss(0, each.noise / 2) for name, each in channels.items()}
    for step in range(1, steps + 1):
        wear = math.expm1(_STEEPNESS * step / steps) / math.expm1(_STEEPNESS)
        readings = {
            name: new + (worn - new) * wear + offsets[name] + random.gauss(0, noise)
            for name, (new, worn, noise) in channels.items()
        }
        yield {name: float(f"{reading:.6g}") for name, reading in readings.items()}


def pump_history() -> str:
    """A history as CSV. It is the same each time."""
    random = Random(1)
    lines = [",".join(["unit", "time", *_PUMP, "event"])]
    for unit in range(1, _PUMPS + 1):
        rows = list(_life(_PUMP, _PUMP_LIFE, random))
        for time, row in enumerate(rows, 1):
            event = "failure" if time == len(rows) else ""
            lines.append(",".join([f"pump-{unit}", str(time), *(f"{value:.2f}" for value in row.values()), event]))
    return "\n".join(lines) + "\n"


def usual_steps(table: Table) -> float:
    """The mean length of a life, in steps of a health table."""
    index = table.conduct.index
    assert index is not None
    return float(table.result["mean_life"]) / index.step + index.warning


def lives_like(table: Table, random: Random) -> Iterator[Iterator[dict[str, float]]]:
    """Endless lives whose channels go from what the table has learnt of new units to what it has of worn ones."""
    index = table.conduct.index
    assert index is not None
    channels = {each.name: Behaviour(each.new, each.worn, (each.high - each.low) / 50) for each in index.channels}
    while True:
        yield _life(channels, usual_steps(table), random)


PLANT = None
"""A learnt model tells no story with costs, so the simulator plays these lives in place of a plant."""
