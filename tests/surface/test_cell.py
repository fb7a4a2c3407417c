"""The cell against values worked out elsewhere: the data sheet's table and the circuit's own."""

import numpy as np
import pytest

from risctl.surface.cell import Cell
from risctl.surface.hardware import Hardware
from risctl.surface.response import Response, response_of

CELL = Cell()


def reflection_at(volts, frequency_hz=2.4e9):
    return CELL.reflection(CELL.capacitance_pf(np.asarray(volts, float)), frequency_hz)


@pytest.mark.parametrize(
    ("volts", "picofarads"),
    [(0, 2.320), (0.12, 2.213), (1, 1.614), (2.5, 1.064), (5, 0.693), (8.83, 0.522), (15, 0.460)],
)
def test_capacitance(volts, picofarads):
    assert CELL.capacitance_pf(np.array(volts)) == pytest.approx(picofarads, abs=5e-4)


@pytest.mark.parametrize(
    ("picofarads", "size", "degrees"),
    [
        (0.47, 0.9979, 164.00),
        (1.0, 0.9494, 146.07),
        (1.3, 0.4823, 83.75),
        (1.4, 0.2135, -38.78),
        (1.5, 0.5354, -113.37),
        (2.0, 0.9241, -163.69),
        (2.35, 0.9551, -170.25),
    ],
)
def test_reflection_of_a_capacitance(picofarads, size, degrees):
    reflection = CELL.reflection(np.array(picofarads), 2.4e9)
    assert abs(reflection) == pytest.approx(size, abs=5e-5)
    assert np.angle(reflection, deg=True) == pytest.approx(degrees, abs=5e-3)


@pytest.mark.parametrize(
    ("volts", "size", "degrees"),
    [
        (0.12, 0.9467, -168.30),
        (1.0, 0.7493, -138.65),
        (1.5, 0.1981, -7.02),
        (2.0, 0.7673, 118.02),
        (3.0, 0.9625, 149.24),
        (5.0, 0.9919, 159.67),
        (8.83, 0.9970, 163.19),
    ],
)
def test_reflection_of_a_bias(volts, size, degrees):
    reflection = response_of(Hardware(), None).at(np.array([volts]))[0]
    assert abs(reflection) == pytest.approx(size, abs=5e-5)
    assert np.angle(reflection, deg=True) == pytest.approx(degrees, abs=5e-3)


@pytest.mark.parametrize(("frequency_hz", "span_deg"), [(2.4e9, 331.5), (3.5e9, 295), (5.8e9, 15)])
def test_phase_span(frequency_hz, span_deg):
    phase = np.unwrap(np.angle(reflection_at(np.linspace(0.12, 8.83, 20_000), frequency_hz)))
    assert np.degrees(np.ptp(phase)) == pytest.approx(span_deg, abs=0.6)


def test_the_circuit_follows_the_amplitude_law_of_abeywickrama_and_others():
    reflection = CELL.reflection(np.linspace(0.47, 2.35, 2000), 2.4e9)
    law = 0.8 * ((np.sin(np.angle(reflection) - 0.43 * np.pi) + 1) / 2) ** 1.6 + 0.2
    assert np.abs(np.abs(reflection) - law).max() < 0.032


def test_a_lossless_cell_reflects_everything():
    lossless = Cell(resistance_ohm=0).reflection(np.linspace(0.4, 2.4, 50), 2.4e9)
    assert np.abs(lossless) == pytest.approx(1)


def test_a_response_interpolates_each_elements_own_curve():
    response = Response(np.array([1.0, 2.0, 4.0]), np.array([[0, 1, 1j], [1j, -1, 1]]))
    at = response.at(np.array([[1.5, 4.0], [3.0, 1.0]]))
    assert at == pytest.approx(np.array([[0.5, 1j], [0, 1j]]))
