import itertools

import numpy as np
import pytest
from scipy.optimize import approx_fprime

import risctl
from risctl.control.power_model import Loss
from risctl.control.tuning import SEARCHES, tune
from tests.control.rooms import Link, failing_after, hardware
from tests.reference import gaussian


def strongest_by_angle(board, link, table):
    """The optimum, by trying many phases of the total gain."""
    terms = link.cascaded[:, None] * board.truth.reflection_in_states(table)
    turns = np.exp(2j * np.pi * np.arange(2000) / 2000)
    return max((link.direct * t).real + (terms * t).real.max(axis=1).sum() for t in turns)


def test_the_loss_has_the_gradient_that_it_states():
    random = np.random.default_rng(0)
    settings, sizes = random.integers(4, size=(30, 5)), random.uniform(0.5, 2, (2, 30))
    loss, point = Loss(gaussian(random, 5, 4), settings, *sizes), random.standard_normal(60)
    assert loss(point)[1] == pytest.approx(approx_fprime(point, lambda x: loss(x)[0]), abs=1e-3)


@pytest.mark.parametrize(("seed", "noise"), [(0, 0.1), (1, 0.8)])
def test_the_model_nears_the_optimum_and_beats_every_baseline(seed, noise):
    gaps_db = {}
    for method in SEARCHES:
        with risctl.connect(f"sim://?seed={seed}", hardware=hardware(6, 8)) as board:
            link = Link(board, noise=noise, seed=seed)
            tuning = tune(board, link.dbm, method=method)
            best = strongest_by_angle(board, link, tuning.table)
            gaps_db[method] = 20 * np.log10(best / abs(link.true_gain()))
        assert tuning.readings == len(link.shown) == 6 * 48
    assert gaps_db["model"] < 0.5
    assert min(gaps_db, key=gaps_db.get) == "model"


@pytest.mark.parametrize(("method", "budget"), [("element-greedy", 120), ("conditional-mean", 600)])
def test_a_baseline_reaches_the_optimum_given_enough_readings(method, budget):
    with risctl.connect(hardware=hardware(2, 4)) as board:
        link = Link(board, direct=10, noise=0)
        tuning = tune(board, link.dbm, method=method, budget=budget)
        assert abs(link.true_gain()) > 0.99 * strongest_by_angle(board, link, tuning.table)


@pytest.mark.parametrize("bits", [1, 2])
def test_a_null_is_deep(bits):
    with risctl.connect(hardware=hardware(6, 10)) as board:
        link = Link(board, noise=0.02)
        tuning = tune(board, link.dbm, null=True, bits=bits)
        assert abs(link.true_gain()) < 0.03 * np.linalg.norm(link.cascaded)
        assert tuning.gain_db < -20


def test_shared_lines_and_dead_elements_reach_the_brute_force_optimum():
    wiring = {"shared": "columns", "dead": [2, 7, 12, 3], "mirror_left_right": True}
    with risctl.connect(hardware=hardware(3, 5, wiring=wiring)) as board:
        link = Link(board, noise=0.01)
        tuning = tune(board, link.dbm, budget=90)
        terms = link.cascaded[:, None] * board.truth.reflection_in_states(tuning.table)
        best = max(
            abs(link.direct + terms[np.arange(15), states * 3].sum())
            for states in itertools.product(range(4), repeat=5)
        )
        assert abs(link.true_gain()) == pytest.approx(best, rel=0.01)


@pytest.mark.filterwarnings("ignore::risctl.RisctlWarning")
@pytest.mark.parametrize("method", SEARCHES)
@pytest.mark.parametrize("null", [False, True])
def test_any_budget_is_kept_exactly_even_with_no_signal(method, null):
    with risctl.connect(hardware=hardware(1, 1)) as board:
        for budget, level in ((4, None), (5, None), (9, -np.inf), (13, -40)):
            link = Link(board)
            read = link.dbm if level is None else lambda: (link.dbm(), level)[1]  # noqa: B023
            tuning = tune(board, read, budget=budget, method=method, null=null)
            assert tuning.readings == len(link.shown) == budget
            assert np.isfinite(tuning.gain_db)


@pytest.mark.parametrize("error", [KeyboardInterrupt, risctl.DeviceError])
@pytest.mark.parametrize("null", [False, True])
def test_a_run_that_stops_leaves_its_best_pattern(error, null):
    with risctl.connect(hardware=hardware()) as board:
        link = Link(board, noise=0)
        with pytest.raises(error):
            tune(board, failing_after(30, link.dbm, error), null=null)
        sizes = np.abs(link.direct + np.array(link.shown) @ link.cascaded)
        assert abs(link.true_gain()) == pytest.approx(sizes.min() if null else sizes.max())


def test_a_run_that_stops_keeps_an_earlier_pattern_that_was_better():
    with risctl.connect(hardware=hardware()) as board:
        link = Link(board, noise=0)
        tuned = tune(board, link.dbm, method="element-greedy").pushed.codes
        with pytest.raises(KeyboardInterrupt):
            tune(board, failing_after(20, link.dbm))
        assert np.array_equal(board.status().codes, tuned)


@pytest.mark.parametrize("method", ["model", "element-greedy"])
def test_a_resumed_run_repeats_no_reading_and_ends_as_an_unbroken_one(tmp_path, method):
    with risctl.connect(hardware=hardware(2, 3)) as board:
        whole = tune(board, Link(board, noise=0).dbm, method=method)
    saved = {"journal": tmp_path / "run", "method": method, "resume": True}
    with risctl.connect(hardware=hardware(2, 3)) as board:
        link = Link(board, noise=0)
        for count in (1, 14, 20):
            with pytest.raises(KeyboardInterrupt):
                tune(board, failing_after(count, link.dbm), **saved)
        with pytest.raises(risctl.InputError, match="budget"):
            tune(board, link.dbm, budget=100, **saved)
        resumed = tune(board, link.dbm, **saved)
    assert len(link.shown) == 36
    assert resumed.to_dict() == whole.to_dict()


@pytest.mark.parametrize("value", [np.nan, np.inf, None, "loud", 1j, [1, 2], [1, [2]], True])
def test_a_reading_that_is_no_power_is_refused(value):
    with (
        risctl.connect(hardware=hardware()) as board,
        pytest.raises(risctl.InputError, match="dBm"),
    ):
        tune(board, lambda: value)


@pytest.mark.parametrize(
    ("words", "budget"), [("--elements 16 --plot tune.png", 96), ("--driver open-source-ris", 600)]
)
def test_the_command_reports_the_gap_and_saves_the_pattern(run_json, tmp_path, words, budget):
    result = run_json("tune", *words.split(), "--budget", budget)
    assert result["readings"] == budget
    assert result["gain_db"] > 0
    assert result["gap_to_optimum_db"] < 0.5
    rows = np.loadtxt(tmp_path / "tuned.csv", delimiter=",")
    assert rows.ravel().tolist() == result["states"]
    assert len((tmp_path / "tuned.csv.journal").read_text().splitlines()) == 1 + budget
