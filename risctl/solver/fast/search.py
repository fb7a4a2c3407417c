"""The fast solver's strategy: which pairings and starts to try, and how far to take each."""

import math
import time
from contextlib import suppress

import numpy as np

from risctl.arrays import Complexes, Ints
from risctl.network.rates import Allocation
from risctl.solver.allocation import Score, allocate
from risctl.solver.fast.branching import branch
from risctl.solver.fast.finishing import Continuous, Discrete
from risctl.solver.fast.network import Candidate, ScaledNetwork
from risctl.solver.fast.objective import Smoothing
from risctl.solver.fast.relaxation import Stage, relax
from risctl.solver.fast.screening import ranked_pairings
from risctl.solver.problem import Pairing, Problem, Solution
from risctl.solver.single_link import strongest_phases, strongest_states
from risctl.surface.states import select

_COARSE = Stage(0.3, Smoothing(fade=0.05, stiffness=5.0, reserve=0.1), 8, 0.03, 0.8)
_MIDDLE = Stage(0.15, Smoothing(fade=0.005, stiffness=20.0, reserve=0.08), 10, 0.01, 0.8)
_FINE = Stage(0.0, Smoothing(fade=0.001, stiffness=100.0, reserve=0.05), 15, 0.002, 0.8)

_PAIRINGS = 4
_BEAM = 192
_WARM_BEAM = 24
_MOST_BRANCHED_BITS = 32
_NODES = 400_000


class _OutOfTime(Exception):
    pass


def solve(
    problem: Problem,
    *,
    effort: int = 1,
    time_budget_s: float | None = None,
    start: tuple[Complexes, Pairing] | None = None,
) -> Solution:
    """The best plan found. `start` is an earlier plan's reflections and pairing, to refine."""
    search = _Search(problem, effort, time_budget_s)
    stopped = "time budget"
    with suppress(_OutOfTime):
        stopped = search.run(start)
    return Solution(search.allocation, *search.pattern, tuple(search.history), stopped)


class _Search:
    def __init__(self, problem: Problem, effort: int, time_budget_s: float | None) -> None:
        self._deadline = math.inf if time_budget_s is None else time.monotonic() + time_budget_s
        self._problem = problem
        self._effort = effort
        table = problem.table
        self._surface = Continuous(problem) if table is None else Discrete(problem, table)
        self._fine = _FINE._replace(heat=self._surface.heat)
        self._score = Score(-math.inf, 0, 0.0)
        self._finished: set[Pairing] = set()
        self.history: list[float] = []

    def run(self, start: tuple[Complexes, Pairing] | None) -> str:
        problem, channels = self._problem, self._problem.channels
        first = np.ones(channels.elements, complex) if start is None else start[0]
        self._offer(*self._surface.nearest(first))
        if not channels.users:
            return "optimal"
        if (channels.links, channels.users) == (0, 1):
            self._solve_single_link()
            return "optimal"
        if start is not None:
            self._use(capped=problem.objective == "ee")
            served = sum(user is not None for user in start[1])
            self._refine(first, start[1], _WARM_BEAM)
            if self._score.met == 0 and (self._score.served >= served or not self._needs_links()):
                return "converged"
        self._use(capped=False)
        self._solve_cold()
        if problem.objective == "ee":
            # At the efficient powers the best phases are those of the highest rate.
            self._use(capped=True)
            self._solve_cold()
            self._use(capped=True)
            self._refine(self.pattern[0], self.allocation.pairing, _BEAM)
        return "optimal" if self._branch() else "converged"

    def _needs_links(self) -> bool:
        return self._problem.limits.min_rate_d2d > 0

    def _use(self, capped: bool) -> None:
        """Plan at full power, or at about the powers that are efficient for the best plan."""
        caps = None
        if capped:
            best, limits = self.allocation, self._problem.limits
            water_w = 1 / (math.log(2) * self._score.objective + 1e-12)
            caps = Allocation(
                best.pairing,
                np.minimum(np.maximum(1.1 * best.power_d2d_w, water_w), limits.p_max_d2d_w),
                np.minimum(np.maximum(1.1 * best.power_cu_w, water_w), limits.p_max_cu_w),
            )
        self._network = ScaledNetwork(self._problem, caps)
        self._finished.clear()

    def _offer(self, reflection: Complexes, states: Ints | None) -> None:
        allocation, score = allocate(self._problem, reflection)
        if score > self._score:
            self._score, self.allocation, self.pattern = score, allocation, (reflection, states)
        self.history.append(self._score.objective)

    def _require_time(self) -> None:
        if time.monotonic() > self._deadline:
            raise _OutOfTime

    def _solve_single_link(self) -> None:
        channels, table = self._problem.channels, self._problem.table
        if table is None:
            self._offer(strongest_phases(channels.direct[0], channels.cascaded[0]), None)
        else:
            states = strongest_states(channels.direct[0], channels.cascaded[0], table)
            self._offer(select(table, states), states)

    def _solve_cold(self) -> None:
        """Try to serve all links, then one more than proved possible, and then that many."""
        network = self._network
        most = min(int(network.rules.allowed.any(axis=1).sum()), network.users)
        sizes: list[int] = []
        size: int | None = most
        while size is not None:
            sizes.append(size)
            self._contest(size)
            served = sum(user is not None for user in self.allocation.pairing)
            size = next((s for s in (served + 1, served) if s <= most and s not in sizes), None)
        while self.allocation.pairing not in self._finished:
            self._refine(self.pattern[0], self.allocation.pairing, _BEAM)

    def _contest(self, size: int) -> None:
        """Successive halving over pairings of `size` links and over starting phases."""
        network, effort = self._network, self._effort
        prices = network.prices_towards(network.direct)
        guess = ranked_pairings(network.benefits(None), size, 1)[0]
        leader = self._begin(guess, prices, _COARSE)
        if self._deadline < math.inf and not self._finished:
            self._finish(self._advance(leader, _MIDDLE), _WARM_BEAM)
        prices[leader.paths] = leader.relaxed.prices.view(complex)

        # Few elements for the paths make a rugged objective, and also a cheap one.
        crowding = math.ceil(16 * len(leader.paths) / network.real.shape[1])
        tries = effort * min(crowding, 6)
        pairings = ranked_pairings(network.benefits(leader), size, _PAIRINGS * tries)
        field = [leader if p == guess else self._begin(p, prices, _COARSE) for p in pairings]
        random = np.random.default_rng([self._problem.seed, size]) if tries > 1 else None
        for restart in range(_PAIRINGS * (tries - 1)):
            assert random is not None
            phases = np.exp(2j * np.pi * random.random(len(prices)))
            pairing = _best(field, _PAIRINGS)[restart % min(_PAIRINGS, len(field))].pairing
            field.append(self._begin(pairing, network.prices_towards(phases), _COARSE))
        field = [self._advance(candidate, _MIDDLE) for candidate in _best(field, 2 * tries)]
        for candidate in _best(field, tries):
            self._finish(candidate, _BEAM * effort)

    def _refine(self, reflection: Complexes, pairing: Pairing, width: int) -> None:
        prices = self._network.prices_towards(self._problem.channels.gains(reflection))
        self._finish(self._begin(pairing, prices, _MIDDLE), width * self._effort)

    def _begin(self, pairing: Pairing, prices: Complexes, stage: Stage) -> Candidate:
        self._require_time()
        paths, forms = self._network.forms(pairing)
        relaxed = relax(forms, self._surface.relaxed_table, prices[paths].view(float), stage)
        return Candidate(pairing, paths, forms, relaxed)

    def _advance(self, candidate: Candidate, stage: Stage) -> Candidate:
        self._require_time()
        table, prices = self._surface.relaxed_table, candidate.relaxed.prices
        return Candidate(*candidate[:3], relax(candidate.forms, table, prices, stage))

    def _finish(self, candidate: Candidate, width: int) -> None:
        for pattern in self._surface.finish(self._advance(candidate, self._fine), width):
            self._offer(*pattern)
        self._finished.add(candidate.pairing)

    def _branch(self) -> bool:
        """Search a small surface's every pattern. True if the best plan is thus proved optimal."""
        table, elements = self._problem.table, self._problem.channels.elements
        if table is None or elements * math.log2(table.shape[1]) > _MOST_BRANCHED_BITS:
            return False
        network = ScaledNetwork(self._problem)
        order = np.argsort(-(network.power / (1 + network.hope[:, None] ** 2)).sum(axis=0))
        cascaded = (network.real + 1j * network.imag).T
        moves = (table[:, :, None] * cascaded[:, None, :])[order]
        middles = moves.mean(axis=1)
        moves -= middles[:, None]
        radii = np.abs(moves).max(axis=1)
        reach = np.maximum(radii.sum(axis=0) - radii.cumsum(axis=0), 0)
        reach[-1] = 0
        fixed = (network.direct + middles.sum(axis=0), moves, reach, network.floor, network.rules)
        found, path = np.full(elements, -1), np.array([0] + [-1] * (elements - 1))
        # A node costs about this many times a paper-sized one that maximizes the rate.
        cost = max(network.links * network.users / 8, 1) * (200 if network.rules.static_w else 1)
        batch = math.ceil(1000 / cost)
        for _ in range(self._effort * _NODES // 1000):
            self._require_time()
            to_beat = (self._score.met, self._score.served, self._score.objective + 1e-10)
            if branch(*fixed, to_beat, found, path, batch) > to_beat:
                states = found[np.argsort(order)]
                self._offer(select(table, states), states)
            if path[0] == table.shape[1]:
                return True
        return False


def _best(field: list[Candidate], count: int) -> list[Candidate]:
    return sorted(field, key=lambda c: -c.relaxed.value - c.relaxed.entropy_bonus)[:count]
