"""Changes some keys of a model file, and leaves the rest of it as it was."""

import codecs
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit

from policytables.compiler import MAX_MODEL_BYTES
from policytables.files import marked_encoding, read_bytes, write_atomically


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
    elif key == "learnt":
        document.pop(key, None)
        document[key] = _learnt_section(value)
    elif key == "wear" and not _is_list_of(len(value), document.get(key)):
        document[key] = tomlkit.item(value).multiline(True)
    else:
        _set(document, key, value)


def _is_list_of(length: int, value: Any) -> bool:
    return isinstance(value, list) and len(value) == length


def _learnt_section(learnt: Mapping[str, Any]) -> Any:
    section = tomlkit.table()
    section.comment("Written by `wearwatch fit`. Fit again to change it.")
    for key, value in learnt.items():
        section[key] = tomlkit.item(value).multiline(True) if key in ("lives", "life_steps") else value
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
