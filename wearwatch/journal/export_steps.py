"""The journal's steps of a health index, as a history that `fit health` reads."""

from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Any

from agent.core.journal import Entry
from agent.site import Profile
from policytables.units import unit_seconds


def export_steps(profiles: Mapping[str, Profile], entries: Iterable[Entry]) -> tuple[list[str], list[list[Any]]]:
    """A row for each step. The time is running time, in the model's unit, so nights and weekends leave no gaps."""
    own: dict[str, list[dict[str, Any]]] = {name: [] for name in profiles}
    for entry in entries:
        if entry.asset in own and entry.event == "step":
            own[entry.asset].append(entry.data)
        elif entry.asset in own and entry.event == "life":
            _take_change(own[entry.asset], entry.data)
    channels = list(dict.fromkeys(name for profile in profiles.values() for name in profile.channels))
    rows: list[list[Any]] = []
    for name, lines in own.items():
        step_length = _step_length(profiles[name])
        steps = 0
        for before, line in pairwise([{}, *lines]):
            # A failure takes the place of a step. The work that follows it takes no running time.
            if line.get("change") != "replaced":
                steps += 1
            elif not steps or before.get("change") == "replaced":
                continue  # No unit has run since the start, or since the last replacement.
            readings = [line.get("readings", {}).get(channel) for channel in channels]
            rows.append([name, float(f"{steps * step_length:.12g}"), *readings, line.get("change", "")])
    return ["unit", "time", *channels, "event"], rows


def _take_change(lines: list[dict[str, Any]], data: dict[str, Any]) -> None:
    """Add a failure or a replacement to an asset's lines, or take the last one back if this line says so."""
    changes = [place for place, line in enumerate(lines) if "change" in line]
    last = lines[changes[-1]]["change"] if changes else None
    if (data["change"], last) in (("not_replaced", "replaced"), ("no_fault", "failure")):
        del lines[changes[-1]]
    elif data["change"] in ("failure", "replaced"):
        lines.append(data)


def _step_length(profile: Profile) -> float:
    """The length of one step, in the model's unit of time."""
    index = profile.table.conduct.index
    unit = profile.table.model.get("time_unit")
    if profile.averaged_over and unit:
        return profile.averaged_over / unit_seconds(unit)
    return index.step if index else 1.0
