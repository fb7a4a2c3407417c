"""Tables of numbers from spreadsheets, scripts and text editors."""

import csv
import math
import re
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from risctl.arrays import Floats
from risctl.errors import InputError
from risctl.files.atomic import PathLike
from risctl.files.text import MEGABYTE, read_text

MAX_BYTES = 16 * MEGABYTE

_NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
# A spreadsheet's `#DIV/0!` or `#N/A` is a bad value, not a comment.
_COMMENT = re.compile(r"\s*(%|#(?!N/A|[A-Z/0]+[!?]))")
_NO_VALUE = re.compile(r"[-+]?(nan|inf)|#?n/?a|#[a-z/0]+[!?]", re.IGNORECASE)

_Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Table:
    """A rectangle of finite numbers, the header above it (if any) and each row's line.

    `one_column` is the other reading of rows such as `1,5`, whose comma may be a decimal one.
    """

    path: PathLike
    values: Floats
    header: tuple[str, ...]
    lines: tuple[int, ...]
    one_column: Floats | None = None

    def holding(self, count: int) -> Self:
        """The reading that has `count` values, if only the other one does."""
        if self.one_column is not None and len(self.one_column) == count:
            return replace(self, values=self.one_column, one_column=None)
        return self

    def place(self, flat_index: int) -> str:
        """Where a value stands in the file, for an error message."""
        row, column = divmod(flat_index, self.values.shape[1])
        suffix = f", column {column + 1}" if self.values.shape[1] > 1 else ""
        return f"{self.path}, row {self.lines[row]}{suffix}"


def read_table(path: PathLike) -> Table:
    """Read numbers split by commas, semicolons, tabs or blanks, below any title or header."""
    text = read_text(path, MAX_BYTES).replace("\N{MINUS SIGN}", "-")
    lines = [
        (number, line)
        for number, line in enumerate(text.split("\n"), start=1)
        if re.search(r'[^\s,;|"]', line) and not _COMMENT.match(line)
    ]
    header, body = _split(path, lines, _delimiter([line for _, line in lines]))
    for number, cells in body:
        if len(cells) != len(body[0][1]):
            raise InputError(
                f"{path}, row {number}: {len(cells)} values, where row {body[0][0]} has "
                f"{len(body[0][1])}. Give every row the same number."
            )
    values = np.array([[_number(path, number, cell) for cell in cells] for number, cells in body])
    _require_one_decimal_mark(path, body)
    numbers = tuple(number for number, _ in body)
    counts_rows = (
        values.shape[1] > 1 and len(values) > 2 and (values[1:, 0] == values[:-1, 0] + 1).all()
    )
    if counts_rows and header[:1] == [""]:  # The index that pandas and R write.
        return Table(path, values[:, 1:], tuple(header[1:]), numbers)
    one_column, texts = None, dict(lines)
    may_be_one = values.shape[1] == 2 and len(header) < 2 and not counts_rows
    if may_be_one and all(_NUMBER.fullmatch(texts[number].strip()) for number in numbers):
        one_column = np.array([[_number(path, n, texts[n].strip())] for n in numbers])
    return Table(path, values, tuple(header), numbers, one_column)


def _delimiter(lines: list[str]) -> str | None:
    """Judged from the rows that begin with a digit. None stands for blanks."""
    rows = [line.strip() for line in lines if re.match(r'[\s"+.-]*\d', line)]
    for mark in ";\t|":
        if rows and mark in rows[-1]:
            return mark
    words = [row.split() for row in rows]
    if all(_NUMBER.fullmatch(word) and word[-1] != "," for row in words for word in row):
        # Rows such as `1,5` are left as two columns, unless a row such as `2` shows otherwise.
        return "," if all(len(row) == 1 and "," in row[0] for row in words) else None
    return "," if "," in rows[-1] else None


def _split(
    path: PathLike, lines: list[tuple[int, str]], delimiter: str | None
) -> tuple[list[str], list[_Row]]:
    rows = [(number, _cells(path, number, line, delimiter)) for number, line in lines]
    first = next((i for i, (_, cells) in enumerate(rows) if _is_data(cells)), None)
    if first is None:
        raise InputError(f"{path} holds no rows of numbers. Check that it is the right file.")
    return rows[first - 1][1] if first else [], rows[first:]


def _cells(path: PathLike, number: int, line: str, delimiter: str | None) -> list[str]:
    try:
        words = line if delimiter else " ".join(line.split())
        cells = next(csv.reader([words], delimiter=delimiter or " ", skipinitialspace=True))
    except csv.Error:
        raise InputError(f"{path}, row {number} is not a row of a table. Correct it.") from None
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_data(cells: list[str]) -> bool:
    """A row with one slip in it is still data, and is reported. It is not taken for a header."""
    numbers = sum(bool(_NUMBER.fullmatch(cell) or _NO_VALUE.fullmatch(cell)) for cell in cells)
    numbered_columns = cells == ["", *map(str, range(len(cells) - 1))]  # As pandas writes them.
    return 2 * numbers > len(cells) and not numbered_columns


def _number(path: PathLike, line: int, cell: str) -> float:
    value = float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else math.nan
    if not math.isfinite(value):
        raise InputError(f"{path}, row {line}: {cell[:40]!r} is not a finite number. Correct it.")
    return value


def _require_one_decimal_mark(path: PathLike, body: list[_Row]) -> None:
    """Beside decimal points `1,250` has a thousands separator, and beside commas so has `1.250`."""
    marks = {mark for _, cells in body for cell in cells for mark in ".," if mark in cell}
    for number, cells in body if len(marks) > 1 else ():
        for cell in filter(_GROUPED.fullmatch, cells):
            raise InputError(
                f"{path}, row {number}: the table mixes points and commas, so {cell!r} could mean "
                "thousands. Use one decimal mark and no thousands separator."
            )
