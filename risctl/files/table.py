"""Tables of numbers from spreadsheets, scripts and text editors."""

import csv
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from risctl.arrays import Floats
from risctl.errors import InputError, warn
from risctl.files.atomic import PathLike
from risctl.files.text import MEGABYTE, read_text

MAX_BYTES = 16 * MEGABYTE

_NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
# A spreadsheet's `#DIV/0!` or `#N/A` is a bad value, not a comment.
_COMMENT = re.compile(r"\s*(%|#(?!N/A|[A-Z/0]+[!?]))")
_MEANT_AS_NUMBER = re.compile(
    rf"{_NUMBER.pattern}[a-z]?|[-+]?(nan|inf)|#?n/?a|#[a-z/0]+[!?]", re.IGNORECASE
)

_Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Table:
    """A rectangle of finite numbers, the header above it (if any) and each row's line.

    `others` are further ways to read it, which only the number of values expected can settle:
    without a header or an index of numbers, or with `1,5` as one value.
    """

    path: PathLike
    values: Floats
    header: tuple[str, ...]
    lines: tuple[int, ...]
    others: tuple[Self, ...] = ()
    first_column: int = 1

    def holding(self, count: int) -> Self:
        """The first reading that has `count` values, or else this one."""
        table = next((each for each in (self, *self.others) if each.values.size == count), self)
        if table.lines != self.lines:
            warn(f"{self.path}, row {self.lines[0]} is taken for column numbers, and left out.")
        return table

    def place(self, flat_index: int) -> str:
        """Where a value stands in the file, for an error message."""
        row, column = divmod(flat_index, self.values.shape[1])
        suffix = f", column {column + self.first_column}" if self.values.shape[1] > 1 else ""
        return f"{self.path}, row {self.lines[row]}{suffix}"


def read_table(path: PathLike) -> Table:
    """Read numbers split by commas, semicolons, tabs or blanks, below any title or header."""
    text = read_text(path, MAX_BYTES).replace("\N{MINUS SIGN}", "-")
    lines = [
        (number, line)
        for number, line in enumerate(text.split("\n"), start=1)
        if re.search(r'[^\s,;|"]', line) and not _COMMENT.match(line)
    ]
    delimiter = _delimiter([line for _, line in lines])
    rows = [(number, _cells(path, number, line, delimiter)) for number, line in lines]
    # A sheet's table may begin in any column.
    margin = min((_leading_blanks(cells) for _, cells in rows[-2:]), default=0)
    rows = [(number, cells[min(margin, _leading_blanks(cells)) :]) for number, cells in rows]
    first = next(
        (i for i, (_, cells) in enumerate(rows) if _is_data(cells, len(rows[-1][1]))), None
    )
    if first is None:
        raise InputError(f"{path} holds no rows of numbers alone. Check that it is the right file.")
    header, body = tuple(rows[first - 1][1]) if first else (), rows[first:]
    table = Table(path, _values(path, body), header, tuple(n for n, _ in body), (), margin + 1)
    if header[:1] == ("",) and _has_index(table):
        return _without_index(table)
    if body[-1][0] == text.count("\n") + 1 and _looks_cut(body):
        warn(f"{path} ends in a short number with no line end. Check that it was not cut off.")
    return replace(table, others=tuple(_other_readings(table, dict(lines))))


def _other_readings(table: Table, texts: dict[int, str]) -> Iterator[Table]:
    if _has_index(table):
        yield _without_index(table)
    elif table.values.shape[1] == 2 and all(
        _NUMBER.fullmatch(texts[n].strip()) for n in table.lines
    ):
        column = [[_number(table.path, n, texts[n].strip())] for n in table.lines]
        yield replace(table, values=np.array(column))
    if not table.header and _counts(table.values[0]) and table.values[0].tolist() != [1]:
        yield replace(table, values=table.values[1:], lines=table.lines[1:])


def _counts(values: Floats) -> bool:
    """0, 1, 2, ... or 1, 2, 3, ..."""
    return bool(values[0] in (0, 1) and (values == values[0] + np.arange(len(values))).all())


def _has_index(table: Table) -> bool:
    return min(table.values.shape) > 1 and _counts(table.values[:, 0])


def _without_index(table: Table) -> Table:
    values, header = table.values[:, 1:], table.header[1:]
    return replace(table, values=values, header=header, first_column=table.first_column + 1)


def _looks_cut(body: list[_Row]) -> bool:
    """Whether the last number alone is shorter than the one length that the others share."""
    *others, last = (len(cell) for _, cells in body for cell in cells)
    return len(others) > 3 and last < min(others) == max(others)


def _delimiter(lines: list[str]) -> str | None:
    """Judged from the rows that have digits and no words. None stands for blanks."""
    rows = [line.strip(" ") for line in lines if re.search(r"\d", line)]
    rows = [row for row in rows if not re.search(r"[^\W\deE]", row)] or rows
    for mark in ";\t|":
        if rows and mark in rows[-1]:
            return mark
    words = [row.split() for row in rows]
    if all(_NUMBER.fullmatch(word) and word[-1] != "," for row in words for word in row):
        # Rows such as `1,5` are left as two columns, unless a row such as `2` shows otherwise.
        return "," if all(len(row) == 1 and "," in row[0] for row in words) else None
    return "," if "," in rows[-1] else None


def _leading_blanks(cells: list[str]) -> int:
    return next((index for index, cell in enumerate(cells) if cell), 0)


def _values(path: PathLike, body: list[_Row]) -> Floats:
    for number, cells in body:
        if len(cells) != len(body[0][1]):
            raise InputError(
                f"{path}, row {number}: {len(cells)} values, where row {body[0][0]} has "
                f"{len(body[0][1])}. Give every row the same number."
            )
    values = [[_number(path, number, cell) for cell in cells] for number, cells in body]
    _require_one_decimal_mark(path, body)
    return np.array(values)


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


def _is_data(cells: list[str], width: int) -> bool:
    """A row with one slip in it is still data, and is reported. It is not taken for a title."""
    numbers = sum(bool(_MEANT_AS_NUMBER.fullmatch(cell)) for cell in cells)
    column_numbers = (["", *map(str, range(start, start + width - 1))] for start in (0, 1))
    if not cells or (width > 2 and cells in column_numbers) or cells == ["", "0"]:
        return False
    return numbers == len(cells) or (len(cells) == width and 2 * numbers > width)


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
