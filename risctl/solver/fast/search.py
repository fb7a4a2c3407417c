"""The fast solver's strategy: which pairings and starts to try, and how far to take each."""

import itertools
import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from time import monotonic

import numpy as np

from risctl.arrays import Complexes, Ints
from risctl.network.channels import Channels
from risctl.network.limits import Limits
from risctl.network.rates import Allocation
from risctl.solver.allocation import Allocator, Score
from risctl.solver.fast.branching import Tree
from risctl.solver.fast.finishing import Continuous, Discrete
from risctl.solver.fast.linear import value_of
from risctl.solver.fast.network import Candidate, ScaledNetwork
from risctl.solver.fast.objective import Smoothing
from risctl.solver.fast.relaxation import Stage, relax
from risctl.solver.fast.screening import ranked_pairings
from risctl.solver.problem import Pairing, Problem, Solution
from risctl.solver.single_link import strongest_phases, strongest_states
from risctl.surface.states import ideal_phases, select

# A sender that the best powers all but silence would give the surface no reason to null it.
_COARSE = Stage(
    0.3, Smoothing(fade=0.15, stiffness=5.0, reserve=0.1, least_need=1.0), 24, 0.03, 0.8
)
_MIDDLE = Stage(0.15, Smoothing(fade=0.005, stiffness=20.0, reserve=0.08), 30, 0.01, 0.8)
_FINE = Stage(0.0, Smoothing(fade=0.0005, stiffness=100.0, reserve=0.05), 45, 0.002, 0.8)
# Asks for shallower nulls and more room above the minimum rates, which rounding can keep.
_CAUTIOUS = _FINE._replace(smoothing=Smoothing(fade=0.01, stiffness=100.0, reserve=0.2))

_SCREENINGS = 3
_PAIRINGS = 6
_FINALISTS = 3
_BEAM = 320
_WARM_BEAM = 24
# In nats. Rounding that loses more than this a link is done again, with a wider beam.
_HEAVY_LOSS = 0.3
_SAME_OPTIMUM = 0.02
_MOST_BRANCHED_BITS = 32
_BRANCHED_BATCHES = 400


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
    if time_budget_s is not None:
        _load_kernels(problem.table is None)
    search = _Search(problem, time_budget_s)
    stopped = "time budget"
    with suppress(_OutOfTime):
        stopped = search.run(effort, start)
    return Solution(search.allocation, *search.pattern, tuple(search.history), stopped)


@cache
def _load_kernels(continuous: bool) -> None:
    """Solve a toy, so that no time budget is spent on reading kernels from the disk."""
    gains = np.exp(1j * np.arange(16.0) ** 2).reshape(4, 4)
    toy = Problem(Channels(1, 1, gains[0], gains), Limits(1.0, 1.0, 0.1, 0.1, 0.01))
    solve(toy if continuous else replace(toy, table=ideal_phases(1)))


class _Search:
    def __init__(self, problem: Problem, time_budget_s: float | None) -> None:
        self._deadline = math.inf if time_budget_s is None else monotonic() + time_budget_s
        self._problem = problem
        table = problem.table
        self._surface = Continuous(problem) if table is None else Discrete(problem, table)
        self._allocator = Allocator(problem)
        self._score = Score(-math.inf, 0, 0.0)
        self._finished: set[Pairing] = set()
        self.history: list[float] = []

    def run(self, effort: int, start: tuple[Complexes, Pairing] | None) -> str:
        channels = self._problem.channels
        first = np.ones(channels.elements, complex) if start is None else start[0]
        self._offer(*self._surface.nearest(first))
        if not channels.users:
            return "optimal"
        if (channels.links, channels.users) == (0, 1):
            self._solve_single_link()
            return "optimal"
        if start is not None and self._solve_warm(*start) and effort == 1:
            return "converged"
        self._solve_cold(1)
        if self._branch(effort):
            return "optimal"
        # Every effort begins with the rounds of the lower ones, so it never ends with less.
        for doubling in range(1, (effort - 1).bit_length() + 1):
            self._solve_cold(min(1 << doubling, effort))
        return "converged"

    def _solve_warm(self, reflection: Complexes, pairing: Pairing) -> bool:
        """Refine an earlier plan. False if a link is left out or a user falls short."""
        self._use(capped=self._problem.objective == "ee")
        self._refine(reflection, pairing, _WARM_BEAM)
        self._settle(_WARM_BEAM)
        served = (_served(each) for each in (pairing, self.allocation.pairing))
        return self._score.met == 0 and min(served) == self._most_links()

    def _solve_cold(self, effort: int) -> None:
        self._use(capped=False)
        self._try_sizes(effort)
        if self._problem.objective == "ee":
            # At the efficient powers the best phases are those of the highest rate.
            self._use(capped=True)
            self._try_sizes(effort)
            self._use(capped=True)
            self._refine(self.pattern[0], self.allocation.pairing, _BEAM * effort)

    def _most_links(self) -> int:
        return min(int(self._allocator.rules.allowed.any(axis=1).sum()), self._network.users)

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
        self._network = ScaledNetwork(self._allocator, caps)
        self._finished.clear()

    def _offer(self, reflection: Complexes, states: Ints | None) -> None:
        allocation, score = self._allocator.best_for(reflection)
        if score > self._score:
            self._score, self.allocation, self.pattern = score, allocation, (reflection, states)
        self.history.append(self._score.objective)

    def _require_time(self) -> None:
        if monotonic() > self._deadline:
            raise _OutOfTime

    def _solve_single_link(self) -> None:
        channels, table = self._problem.channels, self._problem.table
        if table is None:
            self._offer(strongest_phases(channels.direct[0], channels.cascaded[0]), None)
        else:
            states = strongest_states(channels.direct[0], channels.cascaded[0], table)
            self._offer(select(table, states), states)

    def _try_sizes(self, effort: int) -> None:
        """Try to serve all links, then one more than proved possible, and then that many."""
        most = self._most_links()
        sizes: list[int] = []
        size: int | None = most
        while size is not None:
            sizes.append(size)
            self._contest(size, effort)
            served = _served(self.allocation.pairing)
            # A user in need may have to have the whole surface.
            worth_trying = (served + 1, served) if self._score.met == 0 else (0, served)
            size = next((s for s in worth_trying if s <= most and s not in sizes), None)
        self._settle(_BEAM * effort)

    def _settle(self, width: int) -> None:
        """A pattern may suit another pairing better than its own. Then fit it to that one."""
        while self.allocation.pairing not in self._finished:
            self._refine(self.pattern[0], self.allocation.pairing, width)

    def _contest(self, size: int, effort: int) -> None:
        """Successive halving over pairings of `size` links and over starting phases."""
        network = self._network
        # Few elements for the paths make a rugged objective, and also a cheap one.
        crowding = math.ceil(16 * (network.users + 3 * size) / network.real.shape[1])
        tries = effort * min(crowding, 6)
        field = self._screen(size, _PAIRINGS * tries)
        field += self._restarts(field, _PAIRINGS * (tries - 1), [size, effort])
        field = [
            self._advance(candidate, _MIDDLE) for candidate in _best(field, _FINALISTS * tries)
        ]
        field = _distinct(_best(field, len(field)))
        loss = self._finish(field[0], _BEAM * effort)
        for rank, candidate in enumerate(field[1:], start=1):
            # Rounding is partly luck, so where it loses much a runner-up may yet win.
            behind = field[0].relaxed.promise - candidate.relaxed.promise
            if rank < effort or behind < loss / 2:
                self._finish(candidate, _BEAM * effort)
        if loss > _HEAVY_LOSS * (network.users + size):
            for cautious in (False, True):
                self._finish(field[0], 3 * _BEAM * effort, cautious)

    def _screen(self, size: int, count: int) -> list[Candidate]:
        """Rank pairings from the best candidate so far, until that finds no better one."""
        network = self._network
        prices = network.prices_towards(network.direct)
        guess = ranked_pairings(network.benefits(None), size, 1)[0]
        leader = self._begin(guess, prices, _COARSE)
        if self._deadline < math.inf and not self._finished:
            self._finish(self._advance(leader, _MIDDLE), _WARM_BEAM)
        field = {guess: leader}
        for _ in range(_SCREENINGS):
            prices[leader.paths] = leader.relaxed.prices.view(complex)
            for pairing in ranked_pairings(network.benefits(leader), size, count):
                if pairing not in field:
                    field[pairing] = self._begin(pairing, prices, _COARSE)
            earlier, leader = leader, _best(field.values(), 1)[0]
            if leader is earlier:
                break
        return list(field.values())

    def _restarts(self, field: list[Candidate], count: int, seed: list[int]) -> list[Candidate]:
        """The best pairings again, from random phases, and eager or slow to null interference."""
        if not count:
            return []
        network, random = self._network, np.random.default_rng([self._problem.seed, *seed])
        pairings = itertools.cycle(candidate.pairing for candidate in _best(field, _PAIRINGS))
        found = []
        for pairing in itertools.islice(pairings, count):
            phases = np.exp(2j * np.pi * random.random(len(network.direct)))
            fade, least_need = 10 ** random.uniform([-2, -1.5], [0.5, 1])
            smoothing = _COARSE.smoothing._replace(fade=fade, least_need=least_need)
            stage = _COARSE._replace(smoothing=smoothing)
            found.append(self._begin(pairing, network.prices_towards(phases), stage))
        return found

    def _refine(self, reflection: Complexes, pairing: Pairing, width: int) -> None:
        prices = self._network.prices_towards(self._problem.channels.gains(reflection))
        self._finish(self._begin(pairing, prices, _MIDDLE), width)

    def _begin(self, pairing: Pairing, prices: Complexes, stage: Stage) -> Candidate:
        self._require_time()
        paths, forms = self._network.forms(pairing)
        relaxed = relax(forms, self._surface.relaxed_table, prices[paths].view(float), stage)
        return Candidate(pairing, paths, relaxed)

    def _advance(self, candidate: Candidate, stage: Stage) -> Candidate:
        self._require_time()
        paths, forms = self._network.forms(candidate.pairing)
        relaxed = relax(forms, self._surface.relaxed_table, candidate.relaxed.prices, stage)
        return Candidate(candidate.pairing, paths, relaxed)

    def _finish(self, candidate: Candidate, width: int, cautious: bool = False) -> float:
        """Offer the candidate's patterns. Returns the nats by which they miss its promise."""
        stage = (_CAUTIOUS if cautious else _FINE)._replace(heat=self._surface.heat)
        relaxed, value = self._advance(candidate, stage).relaxed, -math.inf
        forms = self._network.forms(candidate.pairing)[1]
        for pattern in self._surface.finish(forms, relaxed, width):
            self._offer(*pattern)
            value = max(value, value_of(forms, pattern[0]))
        self._finished.add(candidate.pairing)
        return relaxed.promise - value

    def _branch(self, effort: int) -> bool:
        """Search a small surface's every pattern. True if the best plan is thus proved optimal."""
        table, elements = self._problem.table, self._problem.channels.elements
        if table is None or elements * math.log2(table.shape[1]) > _MOST_BRANCHED_BITS:
            return False
        tree = Tree(ScaledNetwork(self._allocator), table)
        for _ in range(effort * _BRANCHED_BATCHES):
            self._require_time()
            if (states := tree.better_than(self._score)) is not None:
                self._offer(select(table, states), states)
            if tree.exhausted:
                return True
        return False


def _served(pairing: Pairing) -> int:
    return sum(user is not None for user in pairing)


def _distinct(field: list[Candidate]) -> list[Candidate]:
    """Without those that reached the same optimum as the one before."""
    return [
        this
        for before, this in zip([None, *field], field, strict=False)
        if before is None
        or before.pairing != this.pairing
        or before.relaxed.promise - this.relaxed.promise > _SAME_OPTIMUM
    ]


def _best(field: Iterable[Candidate], count: int) -> list[Candidate]:
    return sorted(field, key=lambda c: -c.relaxed.promise)[:count]
