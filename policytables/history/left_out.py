"""The rows that a fit does not use, each with its reason."""

from collections.abc import Iterator, Sequence

from policytables.history.sheet.reshape import spell_row

ADDED = 0
"""Stands for the number of a row that is not in the file, such as the end of a work order."""

_ROWS_NAMED = 3


class LeftOut:
    def __init__(self, sheets: Sequence[str] = ()) -> None:
        self._sheets = sheets
        self._lines: dict[str, list[int]] = {}

    def add(self, reason: str, *lines: int) -> None:
        if in_the_file := [line for line in lines if line != ADDED]:
            self._lines.setdefault(reason, []).extend(in_the_file)

    def add_all(self, other: "LeftOut", are_planned: bool = False) -> None:
        for reason, lines in other._lines.items():
            self.add(reason, *(-line if are_planned else line for line in lines))

    def spell(self, line: int) -> str:
        """A negative number is that of a row in the file of planned replacements."""
        if line < 0:
            return f"{-line} of the planned"
        return spell_row(int(line), self._sheets)

    def counts(self) -> dict[str, int]:
        return {reason: len(lines) for reason, lines in self._lines.items()}

    def rows(self) -> dict[str, list[int | str]]:
        """Every row's number. Where several sheets were read, it is text that names the sheet too."""

        def spell(line: int) -> int | str:
            return self.spell(line) if len(self._sheets) > 1 or line < 0 else int(line)

        return {
            reason: [spell(line) for line in sorted(set(lines), key=_in_order)] for reason, lines in self._lines.items()
        }

    def sentences(self) -> Iterator[str]:
        for reason, lines in self._lines.items():
            numbers = sorted(set(lines), key=_in_order)
            some = ", ".join(map(self.spell, numbers[:_ROWS_NAMED]))
            if len(numbers) > _ROWS_NAMED:
                some += ", ..."
            rows = "rows" if len(lines) > 1 else "row"
            yield f"Left out {len(lines):,} {rows} ({some}): {reason}."


def _in_order(line: int) -> tuple[bool, int]:
    return line < 0, abs(line)
