"""Sounding that learns what the plan needs.

A plan nulls interference by setting many terms against each other, so a small error in the
state table undoes it. Once a survey has given rough channels, the remaining patterns are plans
made for channels drawn from that estimate's doubt. The final plan will be much like them, and
what the table has wrong about their states is then part of the estimate.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from risctl.arrays import Complexes, Floats, Ints
from risctl.control.estimation import Fit
from risctl.control.switches import Switches
from risctl.network.channels import Channels

Planner = Callable[[Channels], Ints]
"""Gives the setting of the plan for these channels."""

_TEST_PATTERNS = 16
# The weight of a state that no plan has used, in uses.
_UNUSED = 0.02


@dataclass(frozen=True, eq=False)
class Estimate:
    """Channels by switch. `error` is for patterns like those that it was made for."""

    switches: Switches
    size: tuple[int, int]
    direct: Complexes
    cascaded: Complexes
    error: Floats

    def channels(self, shift: Complexes | None = None) -> Channels:
        """By element. `shift` (P, L) moves each coefficient."""
        direct, cascaded = self.direct, self.cascaded
        if shift is not None:
            direct = direct - shift @ self.switches.reflection.mean(axis=1)
            cascaded = cascaded + shift
        return Channels(*self.size, direct, self.switches.share(cascaded.T).T, self.error)

    def likely_plans(self, plan: Planner, random: np.random.Generator) -> Iterator[Ints]:
        """Plans for channels that each lie about one `error` from these."""
        spread = np.sqrt(2 * self.switches.reflection.var(axis=1).sum()) or 1
        paths, count = self.cascaded.shape
        while True:
            draw = random.standard_normal((paths, 2 * count)).view(complex)
            yield plan(self.channels(draw * self.error[:, None] / spread))


def even_estimate(
    fit: Fit, switches: Switches, size: tuple[int, int], random: np.random.Generator
) -> Estimate:
    """For any pattern."""
    direct, cascaded = fit.linear(np.ones(switches.reflection.shape))
    tests = random.integers(switches.choices, size=(_TEST_PATTERNS, switches.count))
    return Estimate(switches, size, direct, cascaded, fit.error_rms(direct, cascaded, tests))


def focused_estimate(
    fit: Fit,
    switches: Switches,
    size: tuple[int, int],
    plans: Ints,
    plan: Planner,
    random: np.random.Generator,
) -> Estimate:
    """For plans like `plans` (T, L), which have been read."""
    usage = np.full(switches.reflection.shape, _UNUSED * 4 / switches.choices)
    np.add.at(usage, (np.arange(switches.count), plans), 1)
    direct, cascaded = fit.linear(usage)
    # The error under patterns that were read flatters, so it only serves to draw new ones.
    rough = Estimate(switches, size, direct, cascaded, fit.error_rms(direct, cascaded, plans))
    unread = rough.likely_plans(plan, random)
    tests = np.array([next(unread) for _ in range(_TEST_PATTERNS)])
    return Estimate(switches, size, direct, cascaded, fit.error_rms(direct, cascaded, tests))
