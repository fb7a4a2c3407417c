"""Tables of numbers from spreadsheets, scripts and text editors."""

import csv
import math
import re
from dataclasses import dataclass

import numpy as np

from risctl.arrays import Floats
from risctl.errors import InputError
from risctl.files.atomic import PathLike
from risctl.files.text import MEGABYTE, read_text

MAX_BYTES = 32 * MEGABYTE

_NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?")


@dataclass(frozen=True)
class Table:
    """A rectangle of finite numbers, the header above it (if any) and each row's line."""

    path: PathLike
    values: Floats
    header: tuple[str, ...]
    lines: tuple[int, ...]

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
        if line.strip(" \t,;") and not line.lstrip().startswith(("#", "%"))
    ]
    delimiter = _delimiter(lines[-1][1]) if lines else None
    rows = [(number, _cells(line, delimiter)) for number, line in lines]
    first = next((i for i, (_, cells) in enumerate(rows) if _is_data(cells)), None)
    if first is None:
        raise InputError(f"{path} holds no rows of numbers. Check that it is the right file.")
    body = rows[first:]
    for number, cells in body:
        if len(cells) != len(body[0][1]):
            raise InputError(
                f"{path}, row {number}: {len(cells)} values, where row {body[0][0]} has "
                f"{len(body[0][1])}. Give every row the same number."
            )
    values = [[_number(path, number, cell) for cell in cells] for number, cells in body]
    header = tuple(rows[first - 1][1]) if first else ()
    return Table(path, np.array(values), header, tuple(number for number, _ in body))


def _delimiter(line: str) -> str | None:
    return next((mark for mark in ";\t," if mark in line), None)


def _cells(line: str, delimiter: str | None) -> list[str]:
    cells = next(csv.reader([line], delimiter=delimiter)) if delimiter else line.split()
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_data(cells: list[str]) -> bool:
    return bool(cells) and (bool(_NUMBER.fullmatch(cells[0])) or cells[0].lower() == "nan")


def _number(path: PathLike, line: int, cell: str) -> float:
    value = float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else math.nan
    if not math.isfinite(value):
        raise InputError(f"{path}, row {line}: {cell[:40]!r} is not a finite number. Correct it.")
    return value
