"""Planted channels behind a simulated board, read without the simulated bench."""

import numpy as np

import risctl
from tests.reference import gaussian


def hardware(rows=4, columns=6, **sections):
    panel = {"rows": rows, "columns": columns}
    return risctl.Hardware.parse({"panel": panel, "bias": {"settling_s": 0}} | sections)


class Link:
    """One path. `shown` holds what the panel reflected at each reading."""

    def __init__(self, board, direct=3.0, noise=0.05, seed=0):
        self._board, self._noise, self._random = board, noise, np.random.default_rng(seed)
        self.direct, self.cascaded = direct, gaussian(self._random, board.hardware.elements)
        self.shown = []

    def true_gain(self):
        return self.direct + self.cascaded @ self._board.lab.board.reflection()

    def gain(self):
        self.shown.append(self._board.lab.board.reflection())
        return self.true_gain() + self._noise * gaussian(self._random)

    def dbm(self):
        return 20 * np.log10(abs(self.gain()))


def failing_after(count, read, error=KeyboardInterrupt):
    calls = iter(range(count))

    def failing():
        if next(calls, None) is None:
            raise error("the reader stopped")
        return read()

    return failing
