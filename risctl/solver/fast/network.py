"""A problem's channels in the units and layouts that the kernels take."""

from typing import NamedTuple

import numpy as np

from risctl.arrays import Complexes, Floats, Ints
from risctl.network.rates import Allocation
from risctl.solver.allocation import interference_floors, path_scales, rules_of
from risctl.solver.fast.objective import Forms
from risctl.solver.fast.relaxation import Relaxed
from risctl.solver.fast.screening import pair_benefits
from risctl.solver.problem import Pairing, Problem


class Candidate(NamedTuple):
    """One pairing on its way through the stages. `paths` names the path of each form."""

    pairing: Pairing
    paths: Ints
    forms: Forms
    relaxed: Relaxed


class ScaledNetwork:
    """Gains as amplitudes over noise, each sender at its limit or at a lower cap."""

    def __init__(self, problem: Problem, caps: Allocation | None = None) -> None:
        channels = problem.channels
        self.links, self.users = channels.links, channels.users
        self.rules = rules_of(problem)
        scales = path_scales(problem)
        if caps is not None:
            by_kind, noise_w = channels.split(scales), problem.limits.noise_w
            by_kind.tx_rx[:] = by_kind.tx_bs[:] = caps.power_d2d_w / noise_w
            by_kind.cu_bs[:] = by_kind.cu_rx[:] = caps.power_cu_w / noise_w
        roots = np.sqrt(scales)
        self.direct = channels.direct * roots
        self.real = channels.cascaded.real * roots[:, None]
        self.imag = channels.cascaded.imag * roots[:, None]
        self.floor = interference_floors(problem) * scales
        self.power = self.real**2 + self.imag**2
        self.scatter = self.power.sum(axis=1)
        # What a wanted path can hope for when all of them share the surface evenly.
        sharing = self.users + min(self.links, self.users)
        self.hope = np.abs(self.direct) + 0.7 * np.sqrt(self.scatter * channels.elements / sharing)

    def forms(self, pairing: Pairing) -> tuple[Ints, Forms]:
        links, users = self.links, self.users
        rows, sharer = list(range(links, links + users)), [-1] * users
        for n, k in enumerate(pairing):
            if k is not None:
                sharer[k] = len(rows)
                rows += (n, links + users + n, 2 * links + users + n * users + k)
        paths = np.array(rows)
        return paths, Forms(
            self.real.take(paths, axis=0),
            self.imag.take(paths, axis=0),
            self.direct[paths],
            self.floor[paths],
            self.scatter[paths],
            np.array(sharer),
            self.rules.need_d2d,
            self.rules.need_cu,
        )

    def prices_towards(self, gains: Complexes) -> Complexes:
        """A price a path that makes each wanted gain grow in the phase that it has in `gains`."""
        prices: Complexes = 2 * self.hope / (1 + self.hope**2) * np.exp(1j * np.angle(gains))
        prices[self.links + self.users :] = 0
        return prices

    def benefits(self, near: Candidate | None) -> Floats:
        """Each pair's estimated benefit, shape (N, K), judged from a candidate if there is one."""
        wanted = self.links + self.users
        if near is None:
            power = np.abs(self.direct) ** 2 + self.scatter
            power[:wanted] = self.hope[:wanted] ** 2
            ease = self.scatter * self.real.shape[1] / 8
            return pair_benefits(power, ease, self.floor, self.rules)
        relaxed = near.relaxed
        by_re, by_im = (
            np.einsum("pm,cm->pc", a, relaxed.mean, order="C") for a in (self.real, self.imag)
        )
        gains = self.direct + by_re.view(complex)[:, 0] + 1j * by_im.view(complex)[:, 0]
        freedom = (relaxed.spread[0] + relaxed.spread[2]) / (2 * relaxed.temperature)
        ease = np.einsum("pm,m->p", self.power, freedom)
        # Undo the candidate's own nulls, or they would look free.
        nulled = near.paths >= wanted
        gains[near.paths[nulled]] -= ease[near.paths[nulled]] * relaxed.prices.view(complex)[nulled]
        power = np.abs(gains) ** 2
        for link, user in enumerate(near.pairing):
            if user is None:
                power[link] = max(power[link], self.hope[link] ** 2)
        return pair_benefits(power, ease, self.floor, self.rules)
