import numpy as np
import pytest

import risctl
from risctl.network.fading import place


def test_mean_gains_follow_the_path_loss_law():
    # The paper's first user stands at (38, 54), the base station at (0, 0), the panel at (100, 0).
    drawn = [risctl.draw_channels(seed=seed, elements=20) for seed in range(400)]
    direct = np.array([each.split(each.direct).cu_bs[0] for each in drawn])
    cascaded = np.array([each.split(each.cascaded).cu_bs[0] for each in drawn])
    expected = 1e-3 * np.hypot(62, 54) ** -2.2 * 1e-3 * 100**-2 * 10**0.3
    assert np.mean(np.abs(direct) ** 2) / (1e-3 * np.hypot(38, 54) ** -4) == pytest.approx(
        1, abs=0.15
    )
    assert np.mean(np.abs(cascaded) ** 2) / expected == pytest.approx(1, abs=0.03)
    # Each of the two hops has 10 / 11 of its power in the line of sight.
    steady = np.mean(np.abs(cascaded.mean(axis=0)) ** 2) / expected
    assert steady == pytest.approx((10 / 11) ** 2, abs=0.03)


def test_more_users_or_elements_leave_the_others_channels_alone():
    few = risctl.draw_channels(risctl.Scenario(cellular_users=3), elements=10)
    many = risctl.draw_channels(risctl.Scenario(cellular_users=7), elements=30)
    np.testing.assert_allclose(
        many.split(many.cascaded).cu_rx[:, :3, :10], few.split(few.cascaded).cu_rx
    )


def test_a_random_drop_is_uniform_in_the_cell_and_clustered():
    scenario = risctl.Scenario(placement="random", cellular_users=256, d2d_links=256)
    at = place(scenario)
    radii = np.linalg.norm(at.cu_m, axis=1)
    assert max(radii.max(), np.linalg.norm(at.tx_m, axis=1).max()) <= 250
    assert np.mean(radii < 125) == pytest.approx(0.25, abs=0.08)
    assert np.linalg.norm(at.tx_m - at.rx_m, axis=1).max() <= 120
    assert (place(scenario.replace(seed=1)).cu_m != at.cu_m).all()


def test_every_listed_user_is_placed():
    listed = risctl.Scenario().user_positions_m
    assert len(place(risctl.Scenario(cu_positions_m=listed)).cu_m) == 10
