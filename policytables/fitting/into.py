"""Puts a fit into a model: what the model tells the fit, which keys change, and how its file is rewritten."""

import codecs
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import tomlkit

from policytables.compiler import MAX_MODEL_BYTES
from policytables.files import marked_encoding, read_bytes, write_atomically
from policytables.fitting import fitter_of
from policytables.fitting.estimates import Fit
from policytables.history.options import Options
from policytables.units import spell_unit


def options_for(model: Mapping[str, Any], options: Options) -> Options:
    """Add to the options what the model says of time, levels and costs, so that the user need not say it again."""
    options = replace(options, model=model)
    if (unit := model.get("time_unit")) is not None:
        spell_unit(str(unit))  # This refuses a unit that is not known.
        if not options.time_unit:
            options = replace(options, time_unit=unit, time_unit_is_the_models=True)
    return fitter_of(model["kind"]).options_from_model(options)


def fitted_keys(model: Mapping[str, Any], fit: Fit) -> dict[str, Any]:
    """All that a fit changes in a model. None removes a key."""
    return {"kind": model["kind"], **fitter_of(model["kind"]).changes_to(model, fit)}


def filled(model: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """The model's keys with these changes made."""
    return {key: value for key, value in {**model, **changes}.items() if value is not None}


def write_into(path: Path, changes: Mapping[str, Any]) -> None:
    """Set these keys, and remove those that are None. Comments, layout, encoding and line endings stay as they were."""
    data = read_bytes(path, MAX_MODEL_BYTES)
    encoding = marked_encoding(data)
    if encoding == "utf-8-sig" and not data.startswith(codecs.BOM_UTF8):
        encoding = "utf-8"
    text = data.decode(encoding, "surrogateescape")
    line_ending = "\r\n" if "\r\n" in text else "\n"
    document = tomlkit.parse(text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\0\x1a"))
    for key, value in changes.items():
        _change(document, key, value)
    text = tomlkit.dumps(document).replace("\n", line_ending)
    write_atomically(path.resolve(), text.encode(encoding, "surrogateescape"))


def _change(document: tomlkit.TOMLDocument, key: str, value: Any) -> None:
    if value is None:
        document.pop(key, None)
    elif isinstance(value, dict):
        document.pop(key, None)
        document[key] = _section(value)
    elif _is_a_matrix(value) and not _is_list_of(len(value), document.get(key)):
        document[key] = tomlkit.item(value).multiline(True)
    else:
        _set(document, key, value)


def _is_list_of(length: int, value: Any) -> bool:
    return isinstance(value, list) and len(value) == length


def _is_a_matrix(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(row, list) for row in value)


def _section(keys: Mapping[str, Any]) -> Any:
    section = tomlkit.table()
    section.comment("Written by `wearwatch fit`. Fit again to change it.")
    for key, value in keys.items():
        has_lines = isinstance(value, list) and all(isinstance(line, list | str) for line in value)
        section[key] = tomlkit.item(value).multiline(True) if has_lines else value
    return section


def _set(holder: Any, key: Any, value: Any) -> None:
    """Set an item of a table or a list. One of the same shape is set part by part, since comments hang on the parts."""
    old = holder[key] if isinstance(holder, list) or key in holder else None
    if isinstance(value, dict) and isinstance(old, dict):
        for name, item in value.items():
            _set(old, name, item)
    elif isinstance(value, list) and _is_list_of(len(value), old):
        for index, item in enumerate(value):
            _set(old, index, item)
    elif old != value:
        holder[key] = value
