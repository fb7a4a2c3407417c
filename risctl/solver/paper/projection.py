"""Sections IV-D and IV-E: from F1 to the surfaces that can be built."""

import numpy as np

from risctl.arrays import Complexes, Ints
from risctl.solver.problem import Problem
from risctl.surface.states import select


def project(problem: Problem, reflection: Complexes) -> tuple[Complexes, Ints | None]:
    """The reflections on the problem's surface, and their states if it has a table.

    A table's state is the one nearest to the F2 point in the complex plane. For F3 that is the
    nearest phase around the circle.
    """
    if problem.table is None and problem.free_amplitude:
        return reflection, None
    unit = np.exp(1j * np.angle(reflection))
    if problem.table is None:
        return unit, None
    states = np.abs(problem.table - unit[:, None]).argmin(axis=1)
    return select(problem.table, states), states
