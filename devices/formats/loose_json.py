"""Mends the near-JSON that small devices and scripts send. Text that is torn stays invalid."""

import re

_SLIP = re.compile(
    r"""(?P<string>"(?:[^"\\]|\\.)*+"?)"""
    r"""|'(?P<single>(?:[^'\\]|\\.)*+)(?P<closed>')?"""
    r"|(?P<nan>[+-]?\b(?i:nan|inf|infinity)\b)"
    r"|\b(?P<python>True|False|None)\b"
    r"|(?P<last_point>(?<=[0-9])\.(?![0-9]))"
    r"|(?<![0-9])\.(?=[0-9])",
    re.DOTALL,
)
_PYTHON = {"True": "true", "False": "false", "None": "null"}
_IN_SINGLE_QUOTES = re.compile(r'\\.|"', re.DOTALL)
_ESCAPES = {"\\'": "'", '"': '\\"', "\\x": "\\u00"}


def mend(text: str) -> str:
    return _SLIP.sub(_mended, text)


def _mended(slip: re.Match[str]) -> str:
    if slip["string"]:
        return slip[0]
    if slip["single"] is not None:
        content = _IN_SINGLE_QUOTES.sub(lambda part: _ESCAPES.get(part[0], part[0]), slip["single"])
        return f'"{content}"' if slip["closed"] else f'"{content}'
    if slip["nan"]:
        return "NaN"  # C's printf writes a failed reading so, and it must not spoil the other fields.
    if slip["python"]:
        return _PYTHON[slip["python"]]
    return ".0" if slip["last_point"] else "0."
