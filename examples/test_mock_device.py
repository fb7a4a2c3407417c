"""Test your own RIS code with no hardware: `pytest examples/test_mock_device.py`.

Installing risctl registers the `ris_sim` and `make_ris_sim` fixtures. The simulated board speaks
the real protocol on a real port, so your code runs unchanged, and `.board` shows what arrived.
"""

import numpy as np
import pytest

import risctl


def apply_gradient(device, top_volts):
    """The code under test: a bias that rises from the left column to the right."""
    with risctl.connect(device) as board:
        panel = board.hardware.panel
        return board.push_volts(np.tile(np.linspace(1, top_volts, panel.columns), (panel.rows, 1)))


def test_the_gradient_reaches_the_board(ris_sim):
    apply_gradient(ris_sim.socket, top_volts=5)

    volts = ris_sim.board.codes.reshape(10, 20) * 10 / 65536
    assert volts[:, 0] == pytest.approx(1, abs=1e-3)
    assert volts[:, -1] == pytest.approx(5, abs=1e-3)


def test_too_high_a_bias_never_reaches_it(ris_sim):
    with pytest.raises(risctl.InputError, match="above this board's limit"):
        apply_gradient(ris_sim.socket, top_volts=12)

    assert ris_sim.board.latches == 0


def test_a_noisy_cable_changes_nothing(make_ris_sim):
    lab = make_ris_sim(elements=16, boot_noise=1)

    pushed = apply_gradient(lab.socket, top_volts=5)

    assert lab.cable.faults["boot noise"] > 0
    assert lab.board.codes.tolist() == pushed.dac_codes.tolist()


def test_an_unplugged_cable_is_reported():
    # In this process, where a time-out takes no time.
    with risctl.connect("sim://") as board:
        board.lab.cable.plugged_in = False
        with pytest.raises(risctl.DeviceError, match="state is unknown"):
            board.safe()


def test_an_open_source_ris(make_ris_sim):
    lab = make_ris_sim(risctl.Hardware(driver="open-source-ris"))
    left_half = np.tile(np.arange(16) < 8, (16, 1))

    with risctl.connect(lab.socket, driver="open-source-ris") as board:
        board.push_states(left_half)

    assert lab.board.receive(b"?Pattern\n") == b"#0X" + b"FF00" * 16 + b"\n"
