"""Dead elements and shared bias lines, hidden from the solvers."""

from dataclasses import replace

import numpy as np

from risctl.arrays import Complexes
from risctl.solver.problem import Problem, Solution
from risctl.surface.hardware import Hardware
from risctl.surface.states import line_means, select


class Lines:
    """Presents each bias line as one element, whose channel is the sum over its living ones."""

    def __init__(self, hardware: Hardware) -> None:
        self._hardware = hardware
        self._alive = hardware.alive
        # Living elements come first, so that one of them stands for its line.
        order = np.argsort(~self._alive, kind="stable")
        _, first = np.unique(hardware.channel_of_element[order], return_index=True)
        self._first = order[first]
        self._line = np.unique(hardware.channel_of_element, return_inverse=True)[1]

    @staticmethod
    def needed(hardware: Hardware) -> bool:
        return bool(hardware.wiring.dead) or hardware.lines < hardware.elements

    def merge(self, problem: Problem) -> Problem:
        cascaded = np.zeros((len(self._first), len(problem.channels.direct)), complex)
        np.add.at(cascaded, self._line[self._alive], problem.channels.cascaded.T[self._alive])
        table = problem.table
        if table is not None and len(table) > 1:
            table = line_means(self._hardware, table)[self._first]
        return replace(
            problem, channels=replace(problem.channels, cascaded=cascaded.T), table=table
        )

    def merge_reflection(self, reflection: Complexes) -> Complexes:
        return reflection[self._first]

    def spread(self, solution: Solution, problem: Problem) -> Solution:
        """A solution of the merged problem, element by element. A dead one reflects nothing."""
        states, reflection = solution.states, solution.reflection[self._line]
        if states is not None and problem.table is not None:
            states = states[self._line]
            reflection = select(problem.table, states)
        return replace(solution, reflection=reflection * self._alive, states=states)
