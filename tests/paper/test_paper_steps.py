"""Each step against the paper's equations, written out here with none of the solver's code."""

import itertools

import numpy as np
import pytest
from scipy.optimize import minimize

from risctl.network.channels import Channels
from risctl.network.limits import Limits
from risctl.solver.paper.model import Point, Streams
from risctl.solver.paper.pairing import rcs_pairing
from risctl.solver.paper.power_step import DinkelbachStep, PowerStep
from risctl.solver.paper.projection import project
from risctl.solver.paper.surface_step import SurfaceStep
from risctl.solver.problem import Problem

NOISE_W, FULL_D2D_W, FULL_CU_W = 0.05, 2.0, 3.0


def hops(seed, links, users, elements=3):
    random = np.random.default_rng(seed)

    def draw(scale, *shape):
        return scale * (random.normal(size=shape) + 1j * random.normal(size=shape))

    return {
        "tx_rx": draw(1, links),
        "cu_bs": draw(1, users),
        "tx_bs": draw(0.4, links),
        "cu_rx": draw(0.4, links, users),
        "tx_ris": draw(0.3, links, elements),
        "cu_ris": draw(0.3, users, elements),
        "ris_rx": draw(0.5, links, elements),
        "ris_bs": draw(0.5, elements),
    }


class Pair:
    """One link on one user's resource, in watts and the paper's symbols.

    Index 0 is the link and 1 the user. Each minimum SINR is `tightness` of the present one.
    """

    def __init__(self, seed, tightness):
        h = hops(seed, 1, 1)
        self.wanted = [
            (h["ris_rx"][0] * h["tx_ris"][0], h["tx_rx"][0]),
            (h["ris_bs"] * h["cu_ris"][0], h["cu_bs"][0]),
        ]
        self.unwanted = [
            (h["ris_rx"][0] * h["cu_ris"][0], h["cu_rx"][0, 0]),
            (h["ris_bs"] * h["tx_ris"][0], h["tx_bs"][0]),
        ]
        self.full_w = np.array([FULL_D2D_W, FULL_CU_W])
        self.point = Point(np.array([0.6, 0.3]), 0.7 * np.exp(1j * np.arange(3.0)))
        self.p, self.theta = self.point.powers * self.full_w, self.point.reflection.conj()
        self.q, self.q_tilde = (
            np.array([abs(np.vdot(self.theta, omega) + direct) ** 2 for omega, direct in paths])
            for paths in (self.wanted, self.unwanted)
        )
        self.a = self.p[::-1] * self.q_tilde + NOISE_W
        self.gamma = self.p * self.q / self.a
        self.gamma_min = tightness * self.gamma
        limits = Limits(FULL_D2D_W, FULL_CU_W, *np.log2(1 + self.gamma_min), NOISE_W)
        self.streams = Streams.of(Problem(Channels.from_hops(**h), limits), (0,))

    def lower_bound(self, p):
        """R^lb in bps/Hz at powers of shape (..., 2), or minus infinity where QoS fails."""
        a = p[..., ::-1] * self.q_tilde + NOISE_W
        nats = np.log(p * self.q + a) - np.log(self.a) - (a - self.a) / self.a
        feasible = (p * self.q / a >= self.gamma_min).all(axis=-1)
        return np.where(feasible, nats.sum(axis=-1) / np.log(2), -np.inf)

    def power_grid(self):
        steps = np.geomspace(1e-3, 1, 700)
        return np.stack(np.meshgrid(steps, steps), axis=-1) * self.full_w

    def qcqp(self):
        """(B, e, C) of the objective of (P1.2.Q), then of its two constraints."""
        b_1, e_1, constraints = 0, 0, []
        for i in range(2):
            (omega, h), (omega_i, h_i) = self.wanted[i], self.unwanted[i]
            p, p_i, eta = self.p[i], self.p[1 - i], self.gamma[i]
            b_own = p * np.outer(omega, omega.conj())
            b_other = p_i * np.outer(omega_i, omega_i.conj())
            e_own, e_other = p * h.conj() * omega, p_i * h_i.conj() * omega_i
            amplitude = np.vdot(self.theta, omega) + h
            y = np.sqrt((1 + eta) * p) * amplitude / (p * self.q[i] + self.a[i])
            x = np.sqrt(p) * amplitude / self.a[i]
            b_1 += abs(y) ** 2 * (b_own + b_other)
            e_1 += np.sqrt((1 + eta) * p) * y.conj() * omega - abs(y) ** 2 * (e_own + e_other)
            c = 2 * np.sqrt(p) * (x.conj() * h).real - abs(x) ** 2 * (p_i * abs(h_i) ** 2 + NOISE_W)
            e = np.sqrt(p) * x.conj() * omega - abs(x) ** 2 * e_other
            constraints.append((abs(x) ** 2 * b_other, e, c))
        return (b_1, e_1, 0), constraints


def quadratic(terms, theta):
    b, e, c = terms
    return (-np.vdot(theta, b @ theta) + 2 * np.vdot(theta, e)).real + c


@pytest.mark.parametrize(("links", "users"), [(1, 1), (2, 4), (3, 3), (4, 2)])
@pytest.mark.parametrize("seed", range(4))
def test_rcs_pairing_is_the_best_of_all_pairings(seed, links, users):
    h = hops(seed, links, users)

    def strength(pairs):
        return sum(
            abs(h["cu_bs"][k] / h["cu_rx"][n, k]) ** 2 + abs(h["tx_rx"][n] / h["tx_bs"][n]) ** 2
            for n, k in pairs
        )

    size = min(links, users)
    every = (
        list(zip(some_links, some_users, strict=True))
        for some_links in itertools.combinations(range(links), size)
        for some_users in itertools.permutations(range(users), size)
    )
    pairing = rcs_pairing(Channels.from_hops(**h), np.ones((links, users), bool))
    assert [(n, k) for n, k in enumerate(pairing) if k is not None] == max(every, key=strength)


@pytest.mark.parametrize("tightness", [0.01, 0.9])
@pytest.mark.parametrize("seed", range(3))
def test_power_step_maximizes_the_lower_bound(seed, tightness):
    pair = Pair(seed, tightness)
    powers, bound = PowerStep(pair.streams)(pair.point)
    assert bound == pytest.approx(pair.lower_bound(powers * pair.full_w))
    assert -1e-4 < bound - pair.lower_bound(pair.power_grid()).max() < 0.02


@pytest.mark.parametrize("tightness", [0.01, 0.9])
@pytest.mark.parametrize("seed", range(3))
def test_dinkelbach_step_maximizes_the_lower_bound_per_watt(seed, tightness):
    pair, static_w = Pair(seed, tightness), 0.5
    powers, _ = DinkelbachStep(pair.streams, static_w)(pair.point)

    def per_watt(p):
        return pair.lower_bound(p) / (static_w + p.sum(axis=-1))

    assert -1e-3 < per_watt(powers * pair.full_w) - per_watt(pair.power_grid()).max() < 0.02


@pytest.mark.parametrize("tightness", [0.01, 0.999])
@pytest.mark.parametrize("seed", range(5))
def test_surface_step_solves_the_papers_qcqp(seed, tightness):
    pair = Pair(seed, tightness)
    objective, constraints = pair.qcqp()

    def slack(theta):
        qos = [quadratic(terms, theta) for terms in constraints] / pair.gamma_min - 1
        return np.concatenate([qos, 1 - abs(theta) ** 2])

    best = minimize(
        lambda x: -quadratic(objective, x.view(complex)),
        pair.theta.view(float),
        method="SLSQP",
        constraints={"type": "ineq", "fun": lambda x: slack(x.view(complex))},
        options={"ftol": 1e-10, "maxiter": 500},
    )
    theta = SurfaceStep(pair.streams)(pair.point).conj()
    assert slack(theta).min() > -1e-9
    assert quadratic(objective, theta) == pytest.approx(-best.fun, abs=2e-4)
    assert -best.fun > quadratic(objective, pair.theta) + 0.01


def test_projection_measures_distance_around_the_circle():
    limits = Limits(1, 1, 0, 0, 1)
    channels = Channels.from_hops(**hops(0, 1, 1, elements=4))
    reflection = np.array([0.2, 1, 0.5, 0.9]) * np.exp(1j * np.radians([350, 181, -44, -46]))
    table = np.array([[1, 1j, -1, -1j]])
    assert project(Problem(channels, limits, table), reflection)[1].tolist() == [0, 2, 0, 3]
    on_circle, _ = project(Problem(channels, limits), reflection)
    assert on_circle == pytest.approx(reflection / abs(reflection))
