"""Which part each row is about: by a column that names it, or by the words of a description."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from policytables.errors import InputError, quote
from policytables.history.cells.names import as_written, plain_name
from policytables.history.gathering import Column
from policytables.history.left_out import LeftOut
from policytables.history.record import Hints, Table, select
from policytables.history.unit_names import key_of

MAX_PARTS = 500
_MOST_SUGGESTED = 8
_FEWEST_ROWS = 3
_NEARLY_ALL = 0.9
_NO_PARTS = """
    a about add added adjust adjusted after again all and are around as at back bad been before blown both bottom
    breakdown broke broken burst but by change changed changeout changing check checked clean cleaned crack cracked
    damage damaged due excessive fail failed failing failure fault faulty fit fitted fix fixed for found from front
    gone has high hot in inner inspect inspection install installed into leak leaked leaking leaks left loose lost low
    lower machine main missing needs new no noise noisy not of off oil on one out outer over rear refit remove removed
    renew renewed repair repaired repairs replace replaced replacement required right running seized service shift side
    split stuck swap swapped test the to top trip tripped unit up upper was will with won work working worn
    annual corrective general maintenance monthly planned preventive routine scheduled weekly"""
"""The English words of a work order that say what was wrong or what was done, and not to which part."""
# These scripts put no spaces between words.
_UNSPACED = re.compile(r"[\u0e00-\u0e7f\u3040-\u30ff\u3400-\u9fff]")


def sort_by_part(
    table: Table, column: Column, words: Mapping[str, Sequence[str]], left_out: LeftOut, notes: list[str]
) -> tuple[list[str], Table]:
    """The parts, and the table with a `part` for each row. A row that fits two parts is there twice.

    The table's `part` comes in as the row's cell in `column`.
    """
    names, of_cells = _by_words(column, words) if words else _by_name(column)
    fits = np.array([len(parts) for parts in of_cells])[table["part"]]
    if not fits.any() and not words:  # The column is empty, and so says nothing.
        return [""], table | {"part": np.zeros(len(fits), dtype=int)}
    left_out.add("it fits no --part" if words else "it names no part", *table["line"][fits == 0].tolist())
    if words:
        notes.append(
            f"{(fits == 0).sum():,} rows fit no part. {(fits > 1).sum():,} fit two or more, and count for each."
        )
    if (fits > 1).any():
        notes.append(f"Those with two are such as {column.examples(np.isin(column.codes, table['part'][fits > 1]))}.")
    if not fits.any():
        raise InputError(f"--part: no row has any of those words in {quote(column.title)}")
    parts = [part for cell in table["part"].tolist() for part in of_cells[cell]]
    return names, select(table, np.repeat(np.arange(len(fits)), fits)) | {"part": np.array(parts)}


def _by_name(column: Column) -> tuple[list[str], list[list[int]]]:
    codes: dict[object, int] = {}
    names: list[str] = []
    of_cells = []
    for cell in column.cells:
        key = key_of(cell)
        if key is not None and key not in codes:
            codes[key] = len(names)
            names.append(as_written(cell))
        of_cells.append([] if key is None else [codes[key]])
    return names, of_cells


def _by_words(column: Column, words: Mapping[str, Sequence[str]]) -> tuple[list[str], list[list[int]]]:
    patterns = [_pattern(name, own) for name, own in words.items()]
    texts = map(plain_name, column.cells)
    return list(words), [[part for part, pattern in enumerate(patterns) if pattern.search(text)] for text in texts]


def _pattern(part: str, words: Sequence[str]) -> re.Pattern[str]:
    """It finds any of the words whole, or in the plural. A * at either end lets the word go on there."""
    choices = []
    for word in map(plain_name, words):
        stem = word.strip("*")
        if not stem or "*" in stem:
            raise InputError(f"--part {part}: found {quote(word)}; expected a word, with a * only at its ends")
        is_unspaced = bool(_UNSPACED.search(stem))
        before = "" if word.startswith("*") or is_unspaced else r"(?<![^\W\d])"
        after = "" if word.endswith("*") or is_unspaced else r"(?:e?s)?(?![^\W\d])"
        if stem[-1].isdecimal() and after:
            after = r"(?!\w)"
        choices.append(before + re.escape(stem) + after)
    return re.compile("|".join(choices))


def mixed_parts(hints: Hints) -> dict[str, int]:
    """The commonest words of the free text that may name parts, with their rows. Empty if one is in nearly all."""
    no_parts = set(_NO_PARTS.split())
    texts = [(set(re.findall(r"[^\W\d]{3,}", plain_name(text))) - no_parts, rows) for text, rows in hints.texts.items()]
    known = set().union(*(words for words, _ in texts))
    texts = [
        ({word.removesuffix("s") if word[:-1] in known else word for word in words}, rows) for words, rows in texts
    ]
    found: dict[str, int] = {}
    # Each word is counted in the rows that no commoner one has, so that "shaft seal" suggests only one part.
    while len(found) < _MOST_SUGGESTED:
        counts: Counter[str] = Counter()
        for words, rows in texts:
            counts.update(dict.fromkeys(words, rows))
        word = min(counts, key=lambda each: (-counts[each], each), default="")
        if counts[word] < _FEWEST_ROWS:
            break
        found[word] = counts[word]
        texts = [(words, rows) for words, rows in texts if word not in words]
    is_one_part = max(found.values(), default=0) >= _NEARLY_ALL * sum(hints.texts.values())
    return {} if is_one_part else found
