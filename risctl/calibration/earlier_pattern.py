"""Puts back what the board held before a run, even if that run was killed in between."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from risctl.boards.board import Board
from risctl.boards.results import BoardStatus
from risctl.calibration.readings import Readings
from risctl.errors import RisctlError, warn

# A DAC's corrections part the codes of one bias by less than this share of its span.
_SAME_BIAS = 0.02


@contextmanager
def keeping_pattern(board: Board, readings: Readings) -> Iterator[None]:
    earlier, starts, ends = board.status(), readings.of("start"), readings.of("restored")
    unrestored = starts and (not ends or ends[-1].sitting < starts[-1].sitting)
    if unrestored and len(starts[-1].codes) == len(earlier.codes) and _left_over(board, earlier):
        earlier = replace(earlier, codes=np.array(starts[-1].codes))
    readings.add("start", codes=tuple(earlier.codes.tolist()))
    try:
        yield
    except BaseException:
        try:
            board.restore(earlier)
        except RisctlError as error:
            warn(f"The board is not back at its earlier pattern. {error}")
        else:
            readings.add("restored")
        raise
    board.restore(earlier)
    readings.add("restored")


def _left_over(board: Board, status: BoardStatus) -> bool:
    """False if someone has since made the board safe, or sent what no run would: three biases."""
    hardware = board.hardware
    codes = status.codes[hardware.channel_of_element][hardware.alive]
    from_ends = np.minimum(codes - codes.min(), codes.max() - codes)
    return status.latched_by != "safe" and from_ends.max() <= _SAME_BIAS * (1 << hardware.dac.bits)
