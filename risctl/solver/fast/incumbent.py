"""The best plan so far, and the time left to better it."""

import math
from time import monotonic

from risctl.arrays import Complexes, Ints
from risctl.solver.allocation import Allocator, Score
from risctl.solver.problem import Problem, Solution


class OutOfTime(Exception):
    pass


class Incumbent:
    """Every pattern offered is judged with the best pairing and powers for it."""

    def __init__(self, problem: Problem, time_budget_s: float | None) -> None:
        self.deadline = math.inf if time_budget_s is None else monotonic() + time_budget_s
        self.problem = problem
        self.allocator = Allocator(problem)
        self.score = Score(-math.inf, 0, 0.0)
        self._history: list[float] = []

    def offer(self, reflection: Complexes, states: Ints | None) -> None:
        allocation, score = self.allocator.best_for(reflection)
        if score > self.score:
            self.score, self.allocation = score, allocation
            self.reflection, self._states = reflection, states
        self._history.append(self.score.objective)

    def require_time(self) -> None:
        if monotonic() > self.deadline:
            raise OutOfTime

    def solution(self, stopped: str) -> Solution:
        history = tuple(self._history)
        return Solution(self.allocation, self.reflection, self._states, history, stopped)
