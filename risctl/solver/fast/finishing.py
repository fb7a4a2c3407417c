"""From a relaxed candidate to patterns that the surface can really take."""

from collections.abc import Iterator

import numpy as np

from risctl.arrays import Complexes, Floats, Ints
from risctl.solver.fast.network import Candidate
from risctl.solver.fast.objective import Smoothing
from risctl.solver.fast.polish import polish_phases, polish_states
from risctl.solver.fast.relaxation import Stage, relax
from risctl.solver.fast.rounding import round_states
from risctl.solver.problem import Problem
from risctl.surface.states import select

Pattern = tuple[Complexes, Ints | None]

# A finer table is searched through this many of its states, and then polished in full.
_MOST_STATES = 32
_MOST_PAIRED_MOVES = 100
_EXACT = Smoothing(fade=0.0, stiffness=3000.0, reserve=0.003)


class Continuous:
    """F2, or F1 if the problem's amplitudes are free."""

    heat = 0.03

    def __init__(self, problem: Problem) -> None:
        self.relaxed_table = np.zeros((2, 0, problem.channels.elements))
        self._free_amplitude = problem.free_amplitude

    def nearest(self, reflection: Complexes) -> Pattern:
        if self._free_amplitude:
            return reflection / np.maximum(np.abs(reflection), 1), None
        return np.exp(1j * np.angle(reflection)), None

    def finish(self, candidate: Candidate, width: int) -> Iterator[Pattern]:
        forms, relaxed = candidate.forms, candidate.relaxed
        phase = np.arctan2(relaxed.mean[1], relaxed.mean[0])
        x = np.array([np.cos(phase), np.sin(phase)])
        for smoothing in (_EXACT._replace(stiffness=100.0, reserve=0.03), _EXACT):
            x = polish_phases(forms, x, smoothing, 10 + width // 4)
            yield x[0] + 1j * x[1], None
        if self._free_amplitude:
            for heat, stiffness in ((0.01, 300.0), (0.003, 1000.0), (0.0005, 3000.0)):
                stage = Stage(heat, Smoothing(0.0, stiffness, 9 / stiffness), 25, 1e-5, 0.0)
                relaxed = relax(forms, self.relaxed_table, relaxed.prices, stage)
            yield relaxed.mean[0] + 1j * relaxed.mean[1], None


class Discrete:
    """Any table of states."""

    def __init__(self, problem: Problem, table: Complexes) -> None:
        self._table = table
        count, elements = table.shape[1], problem.channels.elements
        self._planes: Floats = np.array([table.real.T, table.imag.T], order="C")
        self._stride = -(-count // _MOST_STATES)
        coarse = self._planes[:, :: self._stride]
        self.relaxed_table = np.empty((*coarse.shape[:2], elements))
        self.relaxed_table[:] = coarse
        # Closer states differ less in worth, so it takes less heat to keep them in play.
        self.heat = max(0.35 / coarse.shape[1], 0.015)
        powers = 1 << np.arange(count.bit_length() - 1)
        self._jumps = np.arange(1, count) if count <= 8 else np.unique([powers, count - powers])

    def nearest(self, reflection: Complexes) -> Pattern:
        states = np.abs(self._table - reflection[:, None]).argmin(axis=1)
        return select(self._table, states), states

    def finish(self, candidate: Candidate, width: int) -> Iterator[Pattern]:
        forms, relaxed = candidate.forms, candidate.relaxed
        doubt = relaxed.spread[0] + relaxed.spread[2]
        searched = np.argsort(doubt)[-(20 + 6 * len(forms.direct)) :]
        # Last come the elements that disturb the nulls least: they make the finest corrections.
        disturbance = np.einsum(
            "l,lm->m",
            np.maximum(-relaxed.slopes[0], 0),
            forms.real[:, searched] ** 2 + forms.imag[:, searched] ** 2,
        )
        order = searched[np.argsort(doubt[searched] / (disturbance**2 + 1e-60))]
        states = self._stride * round_states(forms, self.relaxed_table, relaxed, order, width, 1.0)
        movable = order if self._stride == 1 else np.arange(len(states))
        in_pairs = len(movable) * len(self._jumps) <= _MOST_PAIRED_MOVES
        polish_states(forms, self._planes, states, movable, self._jumps, in_pairs)
        yield select(self._table, states), states
