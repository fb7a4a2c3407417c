"""The fast solver against brute force, closed forms and general-purpose optimizers."""

import itertools

import numpy as np
import pytest
from scipy.optimize import minimize

import risctl
from tests import reference
from tests.reference import FULL_W, brute_force, random_hops


def plan_for(hops, **choices):
    return risctl.optimize(risctl.Channels.from_hops(**hops), **choices)


def states_of(plan):
    count = 1 << plan.options.bits
    return plan.table.reflection[0] if plan.table else np.exp(2j * np.pi * np.arange(count) / count)


@pytest.mark.parametrize("min_rate", [0, 0.3, 2.5, 4.5])
@pytest.mark.parametrize(
    ("links", "users", "elements", "surface", "bits"),
    [
        (2, 3, 8, "discrete", 1),
        (2, 2, 6, "discrete", 2),
        (3, 2, 5, "cell", 2),
        (1, 1, 4, "cell", 3),
        (0, 3, 6, "discrete", 2),
    ],
)
def test_small_plans_equal_brute_force(links, users, elements, surface, bits, min_rate):
    for seed in range(8):
        hops = random_hops(seed, links, users, elements)
        plan = plan_for(hops, surface=surface, bits=bits, min_rate=min_rate, bound=True)
        best = brute_force(hops, states_of(plan), min_rate)
        assert plan.feasible == (best is not None)
        assert plan.stopped == "optimal"
        if best:
            assert best[0] == (links - len(plan.links_left_out) if min_rate else 0)
            assert plan.spectral_efficiency == pytest.approx(best[1], abs=1e-6)
        assert brute_force(hops, states_of(plan), 0)[1] <= plan.upper_bound


def test_no_powers_on_a_grid_beat_the_corners_that_brute_force_tries():
    grid = FULL_W * np.logspace(-5, 0, 300)
    for seed in range(20):
        gains = reference.pair_gains(random_hops(seed, 1, 1, 2), 0, 0, np.ones((1, 2)))
        d2d, cu = reference.pair_rates(gains, grid[:, None], grid)
        on_grid = np.where(np.minimum(d2d, cu) >= 1, d2d + cu, -np.inf).max()
        assert on_grid <= reference.best_pair_rate(gains, 1)[0] + 1e-9


@pytest.mark.parametrize(("surface", "bits"), [("discrete", 1), ("discrete", 3), ("cell", 2)])
def test_a_single_link_gets_the_best_pattern(surface, bits):
    for seed in range(10):
        hops = random_hops(seed, 0, 1, 5)
        plan = plan_for(hops, surface=surface, bits=bits, min_rate=0)
        assert plan.spectral_efficiency == pytest.approx(brute_force(hops, states_of(plan), 0)[1])


def test_a_single_link_with_continuous_phases_adds_every_amplitude():
    hops = random_hops(0, 0, 1, 300)
    amplitude = abs(hops["cu_bs"][0]) + np.abs(hops["ris_bs"] * hops["cu_ris"][0]).sum()
    plan = plan_for(hops, surface="continuous", bound=True)
    rate = np.log2(1 + FULL_W * amplitude**2 / reference.NOISE_W)
    assert plan.spectral_efficiency == pytest.approx(rate)
    assert plan.upper_bound == pytest.approx(rate)


@pytest.mark.parametrize("seed", range(4))
def test_continuous_phases_are_a_local_optimum(seed):
    hops = random_hops(seed, 2, 3, 24)
    plan = plan_for(hops, surface="continuous", min_rate=0)

    def loss(phases):
        powers = plan.pairing, plan.power_d2d_w, plan.power_cu_w
        return -sum(map(np.sum, reference.rates(hops, np.exp(1j * phases), *powers)))

    polished = minimize(loss, np.angle(plan.reflection), options={"maxiter": 20})
    assert -polished.fun < plan.spectral_efficiency + 2e-3


@pytest.mark.parametrize("min_rate", [0, 0.3, 3])
@pytest.mark.parametrize("p_max_dbm", [10, 24, 40])
def test_no_other_powers_are_more_efficient(p_max_dbm, min_rate):
    grid = 10 ** (p_max_dbm / 10 - 3) * np.logspace(-6, 0, 500)
    for seed in range(4):
        hops = random_hops(seed, 2, 3, 40)
        plan = plan_for(hops, objective="ee", p_max_dbm=p_max_dbm, min_rate=min_rate)
        assert plan.feasible
        # Powers beat an efficiency only if their rate exceeds it times their cost.
        price = plan.energy_efficiency * 1.001
        surplus = -price * (plan.total_power_w - plan.power_d2d_w.sum() - plan.power_cu_w.sum())
        for k in range(3):
            if k in plan.pairing:
                gains = reference.pair_gains(hops, plan.pairing.index(k), k, plan.reflection)
                each, watts = reference.pair_rates(gains, grid[:, None], grid), grid[:, None] + grid
            else:
                each = [np.log2(1 + grid * reference.user_gain(hops, k, plan.reflection))]
                watts = grid
            met = np.min(each, axis=0) >= min_rate
            surplus += np.where(met, sum(each) - price * watts, -np.inf).max()
        assert -0.2 < surplus < 0


def test_screening_finds_what_trying_every_pairing_finds():
    shares = []
    for seed in range(8):
        channels = risctl.draw_channels(seed=seed)
        every = risctl.optimize(channels, surface="continuous", baseline="exhaustive-pairing")
        plan = risctl.optimize(channels, surface="continuous")
        shares.append(plan.spectral_efficiency / every.spectral_efficiency)
    assert np.mean(shares) > 0.998


def test_finer_surfaces_give_more_and_all_stay_under_the_bound():
    ladder = [("discrete", 1), ("discrete", 2), ("discrete", 3), ("discrete", 7), ("continuous", 2)]
    plans = [
        [
            risctl.optimize(risctl.draw_channels(seed=seed), surface=surface, bits=bits, bound=True)
            for seed in range(5)
        ]
        for surface, bits in ladder
    ]
    shares = [[plan.spectral_efficiency / plan.upper_bound for plan in row] for row in plans]
    assert np.max(shares) < 1
    means = np.mean(shares, axis=1)
    assert all(low < high for low, high in itertools.pairwise(means))
    assert means[0] > 0.87
    assert means[1] > 0.95
