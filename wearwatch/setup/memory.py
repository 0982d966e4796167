"""What `setup` keeps in a plant's folder: the answers, the records so far, and what it has written."""

import json
import os
import re
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from policytables.errors import InputError, about
from policytables.files import MIB, read_text, write_atomically
from wearwatch.setup.records import Records

SITE = "site.toml"
_ANSWERS = "setup/answers.json"
_RECORDS = "setup/records.json"
_VERSION = 1
_MAX_BYTES = 1024 * MIB
_LONGEST_NAME = 100
_NOT_IN_A_NAME = re.compile(r"[^\w.()&,-]+")
_NO_FILE_NAMES = {"site", "con", "prn", "aux", "nul"}  # Windows keeps the last four for itself.


@dataclass
class PartMemory:
    file: str
    """The name of its model, without .toml."""
    life: list[float] | None = None
    """The shape and the scale as they were written. If the model has others, those are the user's."""
    assets: dict[str, str] = field(default_factory=dict)
    """The asset's name for each machine. One that the site lacks was taken out by the user."""
    installed: dict[str, str] = field(default_factory=dict)
    """For each asset, the value that was written."""


@dataclass
class Memory:
    export: str = ""
    """It is relative to the folder, so that the two can move together. So is the file of planned work."""
    reading: dict[str, Any] = field(default_factory=dict)
    costs: list[float] | None = None
    """For a part that has no model yet."""
    fingerprint: str = ""
    read_at: float = 0.0
    """When an export with that fingerprint was first read."""
    parts: dict[str, PartMemory] = field(default_factory=dict)
    records: Records | None = None
    earlier: Records | None = None
    """The records as they were before the present export."""

    def part(self, name: str) -> PartMemory:
        if name not in self.parts:
            taken = {each.file.casefold() for each in self.parts.values()} | _NO_FILE_NAMES
            self.parts[name] = PartMemory(unique_name(name.replace(".", "-").lower(), taken))
        return self.parts[name]


def unique_name(wanted: str, taken: set[str]) -> str:
    """A name that serves in a topic, a shell and a file system. It is added to `taken`, which is in lower case."""
    stem = _NOT_IN_A_NAME.sub("-", wanted).strip("-.")[: _LONGEST_NAME - 8] or "unnamed"
    name = stem
    number = 1
    while name.casefold() in taken:
        number += 1
        name = f"{stem}-{number}"
    taken.add(name.casefold())
    return name


def relative_to(folder: Path, path: str | Path) -> str:
    return os.path.relpath(Path(path).resolve(), folder.resolve())


def load(folder: Path) -> Memory:
    if not (folder / _ANSWERS).exists():
        if (folder / SITE).exists():
            raise InputError(f"{folder / SITE} was not written by setup; choose another folder")
        return Memory()
    with about(folder / _ANSWERS):
        try:
            keys = json.loads(read_text(folder / _ANSWERS, _MAX_BYTES))
            if keys.pop("version") > _VERSION:
                raise InputError("is from a later wearwatch; upgrade this one")
            memory = Memory(**{**keys, "parts": {name: PartMemory(**own) for name, own in keys["parts"].items()}})
            if (folder / _RECORDS).exists():
                kept = json.loads(read_text(folder / _RECORDS, _MAX_BYTES))
                memory.records, memory.earlier = (each and Records.from_dict(each) for each in kept)
        except InputError:
            raise
        except (ValueError, TypeError, KeyError, AttributeError, IndexError):
            raise InputError("is damaged, or records.json is; mend it, or set up another folder") from None
    return memory


def save(folder: Path, memory: Memory) -> None:
    kept = [each and vars(each) for each in (memory.records, memory.earlier)]
    write_atomically(folder / _RECORDS, json.dumps(kept).encode())
    answers = {key: value for key, value in vars(memory).items() if key not in ("records", "earlier")}
    answers["parts"] = {name: asdict(part) for name, part in memory.parts.items()}
    write_atomically(folder / _ANSWERS, json.dumps({"version": _VERSION, **answers}, indent=1).encode())
