"""Reading files as people save them, and writing files that a power cut cannot tear."""

import codecs
import os
import re
import tomllib
from pathlib import Path
from typing import Any

from policytables.errors import InputError

MIB = 1 << 20
MAX_KEY_PARTS = 32
# UTF-32 comes first: its little-endian mark starts like that of UTF-16.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]|\\.|"(?!""))*+"*|"(?:[^"\\\n]|\\.)*+"?' r"|'''(?:[^']|'(?!''))*+'*|'[^'\n]*+'?|#[^\n]*+", re.DOTALL
)
_LONG_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{MAX_KEY_PARTS}}}")


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if len(data) > limit:
        raise InputError(f"is larger than the limit of {limit // MIB} MiB")
    return data


def marked_encoding(data: bytes) -> str:
    """The encoding that the first bytes show, or else UTF-8."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:200]
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8-sig"


def read_text(path: Path, limit: int) -> str:
    """The file's text. Bytes of an unnamed code page become U+FFFD, for the caller to judge."""
    data = read_bytes(path, limit)
    text = data.decode(marked_encoding(data), errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\0\x1a")


def parse_toml(text: str) -> dict[str, Any]:
    # The parser's memory grows with the square of a dotted key's length.
    if _LONG_KEY.search(_STRING_OR_COMMENT.sub("text", text)):
        raise InputError(f"has a dotted key with more than the limit of {MAX_KEY_PARTS} parts")
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise InputError("is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"is not valid TOML: {error}{_toml_hint(text, str(error))}") from None
    # A legacy code page does no harm in a comment. In a topic or a name it would be a guess.
    if "\ufffd" in text and "\ufffd" in repr(document):
        line = next(n for n, line in enumerate(text.split("\n"), 1) if "\ufffd" in line and line.lstrip()[0] != "#")
        raise InputError(f"line {line} is not UTF-8; save the file as UTF-8")
    return document


def _toml_hint(text: str, error: str) -> str:
    if "\ufffd" in text:
        return "; save the file as UTF-8"
    if "\u00a0" in text:
        return "; use plain spaces, not the non-breaking ones that come with pasted text"
    if "\\" in error or "hex value" in error:
        return "; write paths with / or in 'single quotes'"
    if any(mark in text for mark in "\u201c\u201d\u2018\u2019"):
        return '; use straight quotes (")'
    if "Expected newline" in error:
        return "; write numbers as 1234.5, and put anything with a unit in quotes"
    return ""


def write_atomically(path: Path, data: bytes) -> None:
    temporary = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with temporary.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
        sync_folder(path.parent)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def sync_folder(folder: Path) -> None:
    """Make a rename in the folder survive a power cut."""
    if os.name != "posix":
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
