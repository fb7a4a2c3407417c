"""Algorithms 1 and 2 from end to end."""

import json
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from scipy.special import lambertw

import risctl
from risctl.network.channels import Channels
from risctl.solver.paper import algorithms
from risctl.solver.paper.surface_step import SurfaceStep

FULL_W, NOISE_W = 10**-0.6, 10**-14.4
PAPER = ("optimize", "--solver", "paper", "--elements", 16, "--max-iterations", 3)


def solve(channels, **options):
    return risctl.optimize(channels, **{"solver": "paper", "surface": "ideal"} | options)


def small(seed=0, **scenario):
    return risctl.draw_channels(risctl.Scenario(**scenario), seed=seed, elements=16)


def lone_user(snr):
    """One user and no link, with this SNR at full power once every path is in phase."""
    random = np.random.default_rng(1)
    paths = random.normal(size=9) + 1j * random.normal(size=9)
    paths *= np.sqrt(snr * NOISE_W / FULL_W) / abs(paths).sum()
    return Channels(0, 1, paths[:1], paths[None, 1:])


def test_a_lone_user_reaches_the_coherent_sum():
    channels = replace(lone_user(snr=3), direct=np.zeros(1))
    plan = solve(channels, min_rate=0)
    snr = FULL_W * abs(channels.cascaded).sum() ** 2 / NOISE_W
    assert plan.stopped == "converged"
    assert plan.spectral_efficiency == pytest.approx(np.log2(1 + snr), rel=1e-5)


def test_a_lone_user_gets_the_power_of_the_closed_form():
    channels = lone_user(snr=300)
    plan = solve(channels, objective="ee", min_rate=0, p_max_dbm=40)
    gain = abs(channels.gains(plan.reflection)[0]) ** 2 / NOISE_W
    excess = gain * (plan.total_power_w - plan.power_cu_w[0]) - 1
    best_w = (excess / lambertw(excess / np.e).real - 1) / gain
    assert plan.power_cu_w[0] == pytest.approx(best_w, rel=0.02)


@pytest.mark.parametrize("objective", ["se", "ee"])
@pytest.mark.parametrize("seed", range(2))
def test_history_rises_to_the_plans_own_value_and_stops_at_epsilon(seed, objective):
    plan = solve(small(seed), objective=objective, p_max_dbm=10)
    gains = np.diff(plan.history)
    reached = plan.energy_efficiency if objective == "ee" else plan.spectral_efficiency
    assert plan.feasible
    assert (plan.stopped, plan.notes) == ("converged", ())
    assert (gains[:-1] >= 0.01).all()
    assert 0 <= gains[-1] < 0.01
    assert plan.history[-1] == pytest.approx(reached)


def test_the_scale_of_the_data_changes_nothing():
    channels = small()
    louder = replace(channels, direct=1e7 * channels.direct, cascaded=1e7 * channels.cascaded)
    scaled = solve(louder, scenario=risctl.Scenario(noise_dbm=26), max_iterations=4)
    assert scaled.history == pytest.approx(solve(channels, max_iterations=4).history, rel=1e-4)


def test_a_feasible_start_is_found_where_random_phases_have_none():
    channels = lone_user(snr=3)
    assert not solve(channels, min_rate=1.9, baseline="random-phases").feasible
    plan = solve(channels, min_rate=1.9)
    assert plan.feasible
    assert plan.history[0] >= 1.9


def test_a_link_that_cannot_be_served_is_left_out_and_named():
    channels = small()
    direct, cascaded = channels.direct.copy(), channels.cascaded.copy()
    direct[1], cascaded[1] = 0, 0
    plan = solve(replace(channels, direct=direct, cascaded=cascaded), max_iterations=2)
    assert plan.feasible
    assert [user is not None for user in plan.pairing] == [True, False]
    assert "D2D 1 is not served" in plan.notes[0]


@pytest.mark.parametrize("objective", ["se", "ee"])
@pytest.mark.parametrize("surface", ["ideal", "continuous", "discrete", "cell"])
def test_every_surface_and_objective(run_json, surface, objective):
    plan = run_json(*PAPER, "--surface", surface, "--objective", objective, "--min-rate", 0)
    reflection = np.array(plan["reflection"]) @ [1, 1j]
    assert len(plan["history"]) == 4
    assert abs(reflection).max() <= 1 + 1e-9
    assert (plan["states"] is None) == (surface in ("ideal", "continuous"))
    if surface == "continuous":
        assert abs(reflection) == pytest.approx(1)
    if surface == "discrete":
        assert reflection == pytest.approx(1j ** np.array(plan["states"]))


def test_a_projection_keeps_the_powers_and_shares_the_run(monkeypatch):
    ideal = solve(small(), max_iterations=2)
    with algorithms.sharing_runs():
        solve(small(), max_iterations=2)
        monkeypatch.delattr(algorithms, "find_start")
        projected = solve(small(), max_iterations=2, surface="continuous")
    assert projected.power_cu_w.tolist() == ideal.power_cu_w.tolist()
    assert projected.power_d2d_w.tolist() == ideal.power_d2d_w.tolist()
    assert np.angle(projected.reflection) == pytest.approx(np.angle(ideal.reflection))


@pytest.mark.parametrize("objective", ["se", "ee"])
@pytest.mark.parametrize(("links", "users"), [(0, 1), (0, 3), (1, 1), (4, 2), (2, 0)])
def test_any_number_of_links_and_users(run_json, tmp_path, links, users, objective):
    (tmp_path / "s.yaml").write_text(
        f"{{placement: random, cell_radius_m: 90, d2d_links: {links}, cellular_users: {users}}}"
    )
    plan = run_json(*PAPER, "s.yaml", "--surface", "ideal", "--objective", objective)
    assert plan["feasible"]
    assert len(plan["pairing"]) == links
    assert len({user for user in plan["pairing"] if user is not None}) == min(links, users)


def test_exhaustive_pairing_is_no_worse_than_rcs():
    channels = small(cellular_users=3, d2d_links=1)
    best = solve(channels, max_iterations=2, baseline="exhaustive-pairing")
    assert best.spectral_efficiency >= solve(channels, max_iterations=2).spectral_efficiency


def test_the_cap_is_reported(run):
    result = run(*PAPER, "--surface", "ideal", "--json")
    assert json.loads(result.stdout)["stopped"] == "iteration cap"
    assert "The iteration cap of 3 ended the run" in result.stderr


def test_an_impossible_minimum_is_infeasible(run_json):
    plan = run_json(*PAPER, "--min-rate", 40, status=3)
    assert (plan["feasible"], plan["stopped"]) == (False, "infeasible")


def test_a_projection_that_breaks_qos_is_said_and_not_pushed(run, tmp_path):
    risctl.save_channels(lone_user(snr=3), tmp_path / "lone.npz")
    command = ("optimize", "--solver", "paper", "--channels", "lone.npz", "--min-rate", 1.9)
    run(*command, "--surface", "ideal")
    result = run(*command, "--bits", 1, "--push", "--trace", "--json", status=3)
    assert "breaks QoS" in result.stderr
    assert "Nothing was sent" in result.stderr
    assert "dac_codes" not in json.loads(result.stdout)


def raise_solver_error(problem, **options):
    raise cp.SolverError


def report_infeasible(problem, **options):
    problem._status = cp.INFEASIBLE


@pytest.mark.parametrize(
    ("failure", "reason"),
    [(raise_solver_error, "found no solution"), (report_infeasible, "reported infeasible")],
)
def test_a_failed_convex_step_is_never_called_convergence(monkeypatch, failure, reason):
    monkeypatch.setattr(cp.Problem, "solve", failure)
    plan = solve(small(), min_rate=0)
    assert plan.stopped == "solver failure"
    assert plan.history[0] == plan.history[-1]
    assert reason in plan.notes[-1]


def test_a_wrong_answer_with_a_good_status_is_left_out(monkeypatch):
    monkeypatch.setattr(SurfaceStep, "__call__", lambda self, point: 0 * point.reflection)
    channels = replace(lone_user(snr=300), direct=np.zeros(1))
    plan = solve(channels, min_rate=0)
    assert plan.stopped == "solver failure"
    assert "lowered the objective" in plan.notes[-1]
    assert abs(plan.reflection) == pytest.approx(1)
