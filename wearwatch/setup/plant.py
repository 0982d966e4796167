"""Sets a plant up: reads its export, fits each part, and writes the models, their tables, the site and the page."""

import os
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from agent.site import MAX_ASSETS, Site, load_site
from agent.storage.store import FILE, read_journal
from policytables.compiler import read_model_keys
from policytables.errors import InputError, about, quote, suggest
from policytables.files import write_atomically
from policytables.fitting.into import write_into
from policytables.history import History
from policytables.history.unit_names import key_of
from policytables.kinds.age.model import Age
from policytables.service import ServiceRecord
from policytables.table import load_table
from policytables.units import spell_duration, spell_unit, time_scale, unit_seconds
from wearwatch.analysis.account import Account, account_of
from wearwatch.analysis.reading import ReadingOptions, to_options
from wearwatch.journal.walk import walk
from wearwatch.parallel import on_every_core
from wearwatch.setup import memory as memories
from wearwatch.setup import site_file
from wearwatch.setup.asking import COST_REMINDER, Costs, Interview, Keywords, merged
from wearwatch.setup.earlier import add_earlier, refuse_if_older
from wearwatch.setup.memory import SITE, Memory, relative_to, unique_name
from wearwatch.setup.parts import Job, Part, fit_part
from wearwatch.setup.records import (
    ONLY_PART,
    Export,
    Life,
    Records,
    as_arrays,
    fingerprint,
    read_export,
    since_the_export,
)

EVERY_PART = ""
"""It stands for the part in a cost that names none."""
_STALE = 30 * 86400.0
_MOST_HINTS = 12
_NEW_MODEL = """\
# Written by `wearwatch setup`, which fits shape and scale again each time. It keeps whatever you change.
kind = "age"
time_unit = "{time_unit}"
"""


class Asset(NamedTuple):
    name: str
    machine: str
    part: str
    age: float | None
    """Today, in its model's unit. With a meter, at its machine's last reading. None where it is unknown."""


@dataclass
class Plant:
    folder: Path
    records: Records
    account: Account | None
    """None where the export has gone, and the kept records stand in."""
    warnings: list[str]
    parts: list[Part] = field(default_factory=list)
    """The one that saves most is first."""
    assets: list[Asset] = field(default_factory=list)
    earlier_limits: dict[str, float | None] = field(default_factory=dict)
    """The limit that each part had before, if it had a table."""

    def assets_of(self, part: Part) -> list[Asset]:
        return [asset for asset in self.assets if asset.part == part.name]

    @property
    def saving_period(self) -> tuple[float, str]:
        """A year in the records' unit, with its name. Nothing says how much a machine with a meter is used in one."""
        if self.records.is_use:
            return 1000.0, f"per 1,000 {spell_unit(self.records.time_unit)}"
        return time_scale("year", self.records.time_unit), "a year"

    def saving_of(self, part: Part) -> float:
        """Over all of the part's assets."""
        length = self.saving_period[0] * time_scale(self.records.time_unit, part.table.model["time_unit"])
        return part.saving * length * len(self.assets_of(part))


def set_up(
    folder: Path, export_path: Path | None, given: Keywords, costs: Mapping[str, Costs], interview: Interview
) -> Plant:
    """Nothing is written until every question has its answer, and every part its table."""
    memory = memories.load(folder)
    plant, export = _read(folder, memory, export_path, given, interview)
    records = plant.records
    models = _models(folder, memory, records, export, costs, interview)
    sections = _sections(memory, records)
    served = _served(folder)
    later = _seen_by_the_agent(memory, records, served, plant.warnings)
    jobs = [
        Job(name, as_arrays([*lives, *later[name]]), records.time_unit, models[name].keys, models[name].is_the_users)
        for name, lives in records.lives.items()
    ]
    plant.parts = on_every_core(fit_part, jobs, "fitting")
    if (folder / SITE).exists():
        site = site_file.updated_site(folder / SITE, sections, records.is_use)
    else:
        site = site_file.new_site(folder, sections, records.is_use)

    for part in plant.parts:
        _write_part(plant, memory, part, models[part.name])
    for section in sections:
        section.memory.installed = section.installed
    memories.save(folder, memory)
    write_atomically(folder / SITE, site.encode())
    plant.assets = _assets(memory, records, load_site(folder / SITE), served)
    plant.parts.sort(key=lambda part: (-plant.saving_of(part), -part.failures))
    _warn_of_ages(plant)
    return plant


# The records


def _read(
    folder: Path, memory: Memory, path: Path | None, given: Keywords, interview: Interview
) -> tuple[Plant, Export | None]:
    if path is None and not memory.export:
        raise InputError(
            f"{folder} has not been set up yet; give an export too, as in `wearwatch setup {folder} orders.csv`"
        )
    if path is None and not given and memory.records and not (folder / memory.export).exists():
        warning = f"{folder / memory.export} is no longer there, so the lives that were read from it stand in."
        return Plant(folder, memory.records, None, [warning]), None
    source = path or Path(os.path.normpath(folder.resolve() / memory.export))
    saved = dict(memory.reading)
    if "planned" in saved:
        saved["planned"] = os.path.normpath(folder.resolve() / saved["planned"])

    if fingerprint(source, given.get("planned") or saved.get("planned")) != memory.fingerprint:
        # These two were about the span of the earlier export.
        saved.pop("end", None)
        if memory.records and memory.records.dated:
            saved.pop("start", None)

    def read(keywords: Keywords) -> Export:
        return read_export(source, replace(to_options(cast(ReadingOptions, keywords)), unit_of_dates="day"))

    export, keywords = interview.settle(read, merged(saved, given))
    if memory.records and memory.records.is_use != export.records.is_use:
        raise InputError(
            f"{folder} was set up for ages {'by meter' if memory.records.is_use else 'without a meter'}, and its "
            "models and its site cannot count the other way; choose another folder"
        )
    memory.export = relative_to(folder, source)
    memory.reading = keywords | ({"planned": relative_to(folder, keywords["planned"])} if "planned" in keywords else {})
    mark = fingerprint(source, keywords.get("planned"))
    if mark != memory.fingerprint:
        if memory.records and "end" not in keywords:
            with about(source):
                refuse_if_older(export, memory.records)
        memory.fingerprint = mark
        memory.read_at = time.time()
        memory.earlier = memory.records
    plant = Plant(folder, export.records, account_of(source, export.whole), export.warnings)
    if memory.earlier:
        plant.warnings += add_earlier(export, memory.earlier)
    memory.records = export.records
    return plant, export


def _served(folder: Path) -> dict[str, ServiceRecord]:
    """What the agent has seen of each asset. A site that the user has broken is refused here, before any writing."""
    if not (folder / SITE).exists():
        return {}
    site = load_site(folder / SITE)
    if not (site.state_dir / FILE).exists():
        return {}
    return {
        name: story.service for name, story in walk(site, site.assets, read_journal(site.state_dir)).stories.items()
    }


def _seen_by_the_agent(
    memory: Memory, records: Records, served: Mapping[str, ServiceRecord], warnings: list[str]
) -> dict[str, list[Life]]:
    """For each part, the lives in the journal that came after the export."""
    later: dict[str, list[Life]] = {part: [] for part in records.lives}
    unused = 0
    for part, lives in later.items():
        for record in filter(None, map(served.get, memory.part(part).assets.values())):
            if not record.has_down_sensor:
                unused += len(record.lives) > 1
                continue
            scale = time_scale(record.table.model.get("time_unit"), records.time_unit)
            lives += since_the_export(record.lives, scale, records, memory.read_at)
    if unused:
        warnings.append(
            f"The journal has work on {unused:,} assets with no `down` sensor. It cannot tell their failures from "
            "planned work, so the fit takes their lives only from exports."
        )
    return later


# The models


class _Model(NamedTuple):
    keys: dict[str, Any]
    changes: dict[str, Any]
    """Those of the keys that its file lacks, or has otherwise."""
    is_the_users: bool
    """The user has changed its shape or its scale."""


def _models(
    folder: Path,
    memory: Memory,
    records: Records,
    export: Export | None,
    given: Mapping[str, Costs],
    interview: Interview,
) -> dict[str, _Model]:
    parts = {key_of(name): name for name in records.lives}
    if strays := [name for name in given if name != EVERY_PART and key_of(name) not in parts]:
        interview.stop_if_flags_are_missing()
        raise InputError(f"--cost: no part is named {quote(strays[0])}; {suggest(strays[0], records.lives)}")
    of_parts = {parts[key_of(name)]: costs for name, costs in given.items() if name != EVERY_PART}
    if EVERY_PART in given:
        memory.costs = list(given[EVERY_PART])
    models = {}
    lacking = {}
    latest = None
    for name in records.lives:
        path = folder / f"{memory.part(name).file}.toml"
        own = read_model_keys(path) if path.exists() else {}
        costs = of_parts.get(name) or given.get(EVERY_PART)
        if costs is None and not {"replacement_cost", "failure_cost"} <= own.keys():
            hint = _cost_hint(export.parts[name]) if export and name in export.parts else ""
            costs = latest = Costs(*memory.costs) if memory.costs else interview.costs_of(name, hint, latest)
            if costs is None:
                lacking[name] = hint
                continue
        with about(path):
            models[name] = _model(own, costs, records, memory.part(name).life)
    if lacking:
        hints = "".join(f"\n    {name}: {hint}" for name, hint in list(lacking.items())[:_MOST_HINTS] if hint)
        interview.lacks(
            f"What do planned work and a failure cost, for {quote(list(lacking), 200)}? {COST_REMINDER}\n"
            f"    --cost PLANNED,FAILURE for every part, or --cost PART=PLANNED,FAILURE for one{hints}"
        )
    interview.stop_if_flags_are_missing()
    return models


def _model(own: dict[str, Any], costs: Costs | None, records: Records, written: list[float] | None) -> _Model:
    changes: dict[str, Any] = {} if "time_unit" in own else {"time_unit": records.time_unit}
    if costs:
        changes |= {"replacement_cost": _plain(costs.planned), "failure_cost": _plain(costs.failure)}
    if records.dated or records.is_use:
        changes["ages"] = "calendar" if records.dated else "use"
    keys = {"kind": "age", **own, **changes}
    if keys["kind"] != "age":
        raise InputError(f"kind: found {quote(keys['kind'])}; setup fits only age models, so move this file away")
    is_the_users = "shape" in own and [own["shape"], own.get("scale")] != written
    # This refuses a fault of the user's now, while its file's name can still be given.
    Age.parse(keys if is_the_users else {**keys, "shape": 1.0, "scale": 1.0, "mean_life": None})
    time_scale(records.time_unit, keys["time_unit"])
    return _Model(keys, changes, is_the_users)


def _plain(cost: float) -> float:
    return int(cost) if cost.is_integer() else cost


def _cost_hint(history: History) -> str:
    """The export's own median costs, where it has a column of them."""
    costs = history.table.get("cost", np.full(len(history.table["time"]), np.nan))
    medians = []
    for event, words in (("replaced", "planned work"), ("failure", "a failure")):
        known = costs[history.says(event) & (costs > 0)]
        if len(known):
            medians.append(f"{np.median(known):,.0f} for {words}")
    return f"The export's median cost is {' and '.join(medians)}." if medians else ""


def _write_part(plant: Plant, memory: Memory, part: Part, model: _Model) -> None:
    own = memory.part(part.name)
    path = plant.folder / f"{own.file}.toml"
    table = plant.folder / f"{own.file}.table.json"
    if table.exists():
        plant.earlier_limits[part.name] = load_table(table).result.get("replace_at")
    if not path.exists():
        write_atomically(path, _NEW_MODEL.format(time_unit=plant.records.time_unit).encode())
    write_into(path, {"kind": "age"} | model.changes | part.changes)
    part.table.save(table)
    if part.changes:
        own.life = [part.changes["shape"], part.changes["scale"]]


# The assets


def _sections(memory: Memory, records: Records) -> list[site_file.Section]:
    taken = {name.casefold() for part in memory.parts.values() for name in part.assets.values()}
    sections = []
    for part in records.lives:
        own = memory.part(part)
        known = {key_of(machine): name for machine, name in own.assets.items()}
        installed = {}
        # Where the records name no machine, one asset stands for the part, for the user to copy.
        for machine, life in (records.in_service(part) or {"": None}).items():
            wanted = machine if machine and list(records.lives) == [ONLY_PART] else f"{machine}-{part}"
            name = known.get(key_of(machine)) or own.assets.setdefault(machine, unique_name(wanted, taken))
            installed[name] = site_file.spell_installed(life, records)
        sections.append(site_file.Section(own, installed))
    if (total := sum(len(section.installed) for section in sections)) > MAX_ASSETS:
        raise InputError(f"that makes {total:,} assets, and the limit is {MAX_ASSETS:,}; choose some with --where")
    return sections


def _assets(memory: Memory, records: Records, site: Site, served: Mapping[str, ServiceRecord]) -> list[Asset]:
    """The assets that the site has, at the ages that it and the agent give them."""
    now = time.time()
    assets = []
    for part in records.lives:
        lives = {key_of(machine): life for machine, life in records.in_service(part).items()}
        for machine, name in memory.part(part).assets.items():
            if name not in site.assets:
                continue
            profile = site.assets[name]
            installed = profile.settings.installed_of(name)
            ages = []
            if isinstance(installed, datetime) and profile.step:
                ages.append(max(now - installed.timestamp(), 0.0) / profile.step)
            elif isinstance(installed, float) and (life := lives.get(key_of(machine))):
                ages.append(life.born + life.age - installed)
            # The agent knows of work that no export has yet.
            seen = served[name].lives if name in served else []
            if len(seen) > 1 and records.dated and profile.step:
                ages.append(seen[-1].age + (now - seen[-1].ended_at) / profile.step)
            assets.append(Asset(name, machine, part, min(ages, default=None)))
    return assets


def _warn_of_ages(plant: Plant) -> None:
    records = plant.records
    if records.dated and (since := time.time() - records.last * unit_seconds(records.time_unit)) > _STALE:
        plant.warnings.append(
            f"The export ends {spell_duration(since)} ago. The ages take it that no part has been replaced since, "
            "so give a newer export if you can."
        )
    if unknown := [asset.name for asset in plant.assets if asset.age is None]:
        plant.warnings.append(
            f"The records do not give the age of {len(unknown):,} of the assets: {quote(unknown, 120)}. The agent will "
            f"ask for each. Or put it into {plant.folder / SITE}, under [asset.installed]."
        )
    if records.is_use:
        plant.warnings.append(
            f"The ages come from meters, so put their topics and your broker into {plant.folder / SITE}."
        )
