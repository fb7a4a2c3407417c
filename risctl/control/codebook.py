"""`sweep_beams`: read the power under each beam of a codebook."""

from collections.abc import Callable, Sequence

import numpy as np

from risctl.arrays import Floats
from risctl.boards.board import Board
from risctl.control import run
from risctl.control.steering import Beam


def sweep_beams(
    board: Board,
    read_dbm: Callable[[], float],
    beams: Sequence[Beam],
    *,
    progress: run.Progress | None = None,
) -> Floats:
    """The power under each beam from `steer`. The board's earlier pattern is then put back.

    `read_dbm` returns a fresh reading, and is called once the pattern has settled.
    """
    powers_dbm: list[float] = []
    with run.keeping_pattern(board):
        for beam in beams:
            board.push_states(beam.states, beam.table)
            board.settle()
            powers_dbm.append(run.checked_level(read_dbm()))
            if progress:
                progress(len(powers_dbm), len(beams))
    return np.array(powers_dbm)
