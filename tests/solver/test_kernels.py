import itertools
import os
import subprocess
import sys

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import risctl
from risctl.solver.allocation import Allocator
from risctl.solver.assignment import best_partners
from risctl.solver.fast.network import ScaledNetwork
from risctl.solver.fast.objective import Smoothing, smooth_value
from risctl.solver.fast.screening import ranked_pairings
from risctl.solver.pair import fastest_powers, margin
from risctl.solver.problem import Problem


@pytest.mark.parametrize("shape", [(1, 1), (3, 7), (7, 3), (12, 12)])
def test_the_assignment_equals_scipys(shape):
    for seed in range(20):
        benefit = np.random.default_rng(seed).standard_normal(shape)
        partners = best_partners(benefit)
        rows = np.flatnonzero(partners >= 0)
        gains = np.maximum(benefit, 0)
        assert len(set(partners[rows])) == len(rows)
        assert benefit[rows, partners[rows]].sum() == pytest.approx(
            gains[linear_sum_assignment(gains, maximize=True)].sum()
        )


def test_pairings_are_ranked_best_first():
    benefit = np.random.default_rng(0).random((3, 4)) + 1
    every = sorted(itertools.permutations(range(4), 3), key=lambda p: -benefit[range(3), p].sum())
    assert ranked_pairings(benefit, 3, 5) == every[:5]


def test_the_margin_is_where_the_needs_stop_being_met():
    for gains in 10 ** np.random.default_rng(0).uniform(-1, 4, (200, 4)):
        room = margin(*gains, 0.5, 2.0)
        assert fastest_powers(*gains, 0.5 * room * 0.999, 2 * room * 0.999)[0] > 0
        assert fastest_powers(*gains, 0.5 * room * 1.001, 2 * room * 1.001)[0] == 0


@pytest.mark.parametrize("min_rate", [0.3, 9])
def test_slopes_match_central_differences(min_rate):
    problem = Problem(risctl.draw_channels(), risctl.Scenario(min_rate=min_rate).limits)
    forms = ScaledNetwork(Allocator(problem)).forms((0, 3))[1]
    smoothing, slopes = Smoothing(0.01, 20.0, 0.1, zeal=0.5), np.zeros((2, 10))
    gains = 30 * np.random.default_rng(1).standard_normal(20)
    differences = [
        smooth_value(gains + step, forms, smoothing, slopes)
        - smooth_value(gains - step, forms, smoothing, slopes)
        for step in 1e-4 * np.eye(20)
    ]
    smooth_value(gains, forms, smoothing, slopes)
    expected = 2 * np.repeat(slopes[0], 2) * gains
    np.testing.assert_allclose(np.array(differences) / 2e-4, expected, rtol=1e-3, atol=1e-6)


def test_only_a_compilation_announces_itself_and_a_damaged_cache_is_mended(tmp_path):
    script = tmp_path / "toy.py"
    script.write_text(
        "from risctl.solver.compiled import kernel, on_first_compilation\n"
        "@kernel\n"
        "def twice(x): return 2 * x\n"
        "with on_first_compilation(lambda: print('compiling')): print(twice(2), twice(1.5))\n"
    )

    def run():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return subprocess.check_output([sys.executable, script], text=True, env=environment).split()

    assert run() == ["compiling", "4", "3.0"]
    next(tmp_path.rglob("*.nbi")).write_bytes(b"")
    assert run() == ["compiling", "4", "3.0"]
    assert run() == ["4", "3.0"]
