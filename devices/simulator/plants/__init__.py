"""Simulated plants, one for each kind of model. They follow the model's own story, and share no solver's code."""

from pkgutil import resolve_name
from random import Random
from typing import Any

from policytables.kinds import PARTS
from policytables.kinds.base import Model
from policytables.kinds.plant import Plant

PLANTS: dict[str, type[Plant[Any]]] = {kind: resolve_name(parts.plant) for kind, parts in PARTS.items() if parts.plant}


def plant_for(model: Model, random: Random) -> Plant[Any]:
    return PLANTS[model.kind](model, random)
