"""What every measuring run shares: showing a pattern, checking a reading, and the record."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from numbers import Integral
from typing import Any, Generic, TypeVar

import numpy as np

from risctl.arrays import Complexes, Ints
from risctl.boards.board import Board
from risctl.control.switches import Switches
from risctl.errors import InputError, RisctlError, warn
from risctl.files.atomic import PathLike
from risctl.files.journal import Journal
from risctl.files.settings import Settings
from risctl.network.shapes import MAX_GAIN

Progress = Callable[[int, int], None]

# No signal at all is stored as the negative of this level.
LEVEL_LIMIT_DB = 300.0


class Panel:
    """A board with the states in use on it."""

    def __init__(self, board: Board, bits: int | None) -> None:
        self.board, self.table = board, board.states(bits)
        self.switches = Switches(board.hardware, self.table.reflection)

    def show(self, states: Ints) -> None:
        """Push a state for each element, and wait until it can be measured."""
        self.board.push_states(states, self.table)
        self.board.settle()

    def describe(self) -> dict[str, Any]:
        """All that must be the same for two runs' readings to belong together.

        Defaults are left out, so that a later release with more settings can resume the run.
        """
        board = self.board
        return {
            "board_serial": board.serial,
            "simulation": board.truth and board.truth.setup.model_dump(exclude_defaults=True),
            "hardware": board.hardware.model_dump(exclude_defaults=True),
            "calibration": self.table.source,
            "bits": self.table.bits,
        }


class Entry(Settings):
    """A reading, and each element's state when it was taken."""

    states: tuple[int, ...]


_Entry = TypeVar("_Entry", bound=Entry)


class Record(Generic[_Entry]):
    """The readings of a run, from any earlier sitting too. With a journal, each is saved."""

    def __init__(self, journal: Journal | None, entries: list[_Entry]) -> None:
        self._journal, self.entries = journal, entries

    def add(self, entry: _Entry) -> None:
        if self._journal is not None:
            self._journal.append(entry.model_dump())
        self.entries.append(entry)

    def damaged(self, index: int) -> InputError:
        return InputError(
            f"{self._journal and self._journal.path}: reading {index + 1} does not belong to this "
            "run. Delete its line and the lines after it, then resume."
        )


@contextmanager
def open_record(
    path: PathLike | None,
    kind: str,
    model: type[_Entry],
    panel: Panel,
    inputs: Mapping[str, Any],
    resume: bool,
) -> Iterator[Record[_Entry]]:
    if path is None:
        if resume:
            raise InputError("There is nothing to resume from. Name the `journal`.")
        yield Record(None, [])
        return
    with Journal(path, kind, panel.describe() | dict(inputs), resume) as journal:
        record = Record[_Entry](journal, [])
        for index, stored in enumerate(journal.entries):
            try:
                entry = model.parse(stored)
            except InputError:
                raise record.damaged(index) from None
            fits = len(entry.states) in (0, panel.board.hardware.elements)
            if not fits or not set(entry.states) <= set(range(panel.switches.choices)):
                raise record.damaged(index)
            record.entries.append(entry)
        yield record


@contextmanager
def tidying(tidy: Callable[[], object], what: str) -> Iterator[None]:
    """If the block fails or is interrupted, `tidy` the board without hiding that error."""
    try:
        yield
    except BaseException:
        try:
            tidy()
        except RisctlError as error:
            warn(f"The board does not hold {what}. {error}")
        raise


@contextmanager
def keeping_pattern(board: Board) -> Iterator[None]:
    """Put back what the board holds now, however the block ends."""
    earlier = board.status()
    with tidying(lambda: board.restore(earlier), "its earlier pattern"):
        yield
    board.restore(earlier)


def require_count(name: str, value: object, least: int, most: int) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        raise InputError(f"{name} is {value!r}. Give a whole number from {least} to {most:,}.")
    return int(value)


def checked_level(value: object) -> float:
    """A reader's power in dB. Minus infinity stands for no signal."""
    level = _numbers(value, "iuf", 1, "one power in dBm")[0].real
    if not level < LEVEL_LIMIT_DB:
        raise InputError(f"The reader returned {level:g}. It must return one power in dBm.")
    return max(float(level), -LEVEL_LIMIT_DB)


def checked_gains(value: object, paths: int) -> Complexes:
    """A reader's complex amplitude gains."""
    wanted = "one complex gain" + f" for each of {paths} paths" * (paths > 1)
    gains = _numbers(value, "iufc", paths, wanted)
    if not (np.abs(gains) < MAX_GAIN).all():
        raise InputError(f"The reader returned a gain that is not finite. It must return {wanted}.")
    return gains


def _numbers(value: object, kinds: str, count: int, wanted: str) -> Complexes:
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in kinds or array.size != count:
        found = f"{array.size} values" if array.size != count else f"{value!r:.40}"
        raise InputError(f"The reader returned {found}. It must return {wanted}.")
    return array.astype(complex).ravel()
