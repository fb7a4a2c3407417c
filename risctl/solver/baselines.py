"""The paper's three benchmarks."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from risctl.arrays import Complexes, Ints
from risctl.errors import InputError
from risctl.network.rates import evaluate, violations
from risctl.solver.allocation import allocate
from risctl.solver.problem import Pairing, Problem, Solution, links_served
from risctl.surface.states import select

MAX_PAIRINGS = 5000


def no_surface(problem: Problem) -> Solution:
    """The optimal pairing and powers on the direct paths alone."""
    return _with_fixed(problem, np.zeros(problem.channels.elements, complex), None)


def random_phases(problem: Problem) -> Solution:
    """The optimal pairing and powers under one seeded random pattern."""
    random, elements = np.random.default_rng([problem.seed, 0x4A2D]), problem.channels.elements
    if problem.table is None:
        return _with_fixed(problem, np.exp(2j * np.pi * random.random(elements)), None)
    states = random.integers(problem.table.shape[1], size=elements)
    return _with_fixed(problem, select(problem.table, states), states)


def exhaustive_pairing(problem: Problem, solve: Callable[[Problem], Solution]) -> Solution:
    """The best of `solve` under every pairing that serves as many links as there is room for."""
    channels, limits = problem.channels, problem.limits

    def rank(solution: Solution) -> tuple[bool, int, float]:
        allocation = solution.allocation
        rates = evaluate(
            channels, solution.reflection, allocation, limits.noise_w, problem.error_power
        )
        served = links_served(allocation.pairing) * (limits.min_rate_d2d > 0)
        watts = (
            problem.static_power_w + allocation.total_power_w if problem.objective == "ee" else 1
        )
        return not violations(allocation, rates, limits), served, rates.total / watts

    pairings = all_pairings(channels.links, channels.users)
    return max((solve(replace(problem, pairing=pairing)) for pairing in pairings), key=rank)


def all_pairings(links: int, users: int) -> list[Pairing]:
    count = math.perm(max(links, users), min(links, users))
    if count > MAX_PAIRINGS:
        raise InputError(
            f"{links} D2D links and {users} cellular users can pair in more than {MAX_PAIRINGS} "
            "ways, too many to try each. Leave out the exhaustive-pairing baseline."
        )
    if links <= users:
        return list(itertools.permutations(range(users), links))
    return [
        tuple(chosen.index(link) if link in chosen else None for link in range(links))
        for chosen in itertools.permutations(range(links), users)
    ]


def _with_fixed(problem: Problem, reflection: Complexes, states: Ints | None) -> Solution:
    allocation, score = allocate(problem, reflection)
    return Solution(allocation, reflection, states, (score.objective,), "optimal")
